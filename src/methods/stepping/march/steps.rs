//! The three ways through a stage: standing still, by fixed steps, and by adaptive ones.

use super::March;
use crate::base::dense::axpy;
use crate::base::parallel::interrupt;
use crate::methods::control::Action;
use crate::methods::implicit::{History, Implicit, start_up};
use crate::methods::stepping::adaptive::Adaptive;
use crate::methods::stepping::equations::{Difference, Halt, Halting, SolveTolerance, peak};
use crate::methods::stopping::Obstacle;
use crate::numerics::time::{Stage, StepLengths, TimeGrid};
use crate::solution::OutputWeights;

/// A field this large is about to overflow in its squares.
const HUGE: f64 = 1e140;

impl March<'_, '_> {
    /// A steady state is stored as both ends of a step, and its variation stands for its change.
    pub(super) fn stand_still(&mut self, state: &[f64]) -> Halting<Obstacle> {
        let mean = self.context.comm().total(state.iter().sum()) / self.states.unknowns as f64;
        self.enter(0, &History::new(state.to_vec(), 1), &vec![mean; state.len()])?;
        self.record(1, state, &|_| state.to_vec())?;
        self.progress.steps = 1;
        Ok(Obstacle::Exhausted)
    }

    pub(super) fn by_fixed_steps(&mut self, origin: Vec<f64>) -> Halting<Obstacle> {
        let time_grid = &self.context.time_grid;
        let flips = self.context.control.events().into_iter().map(|event| event.time - time_grid.stage.begin);
        flips
            .filter(|&time| time > 0.0)
            .for_each(|time| time_grid.restart_after((time / time_grid.stage.tau()).round() as usize));
        let mut history = self.begin(&origin)?;
        if self.act_at_first(&history.state)? == Action::Ended {
            return self.end_here(time_grid.stage.begin, &history.state);
        }
        for step in self.progress.step + 1..=time_grid.stage.steps {
            if interrupt::requested(&time_grid.comm) {
                return Ok(self.interrupt(&origin, &history));
            }
            self.save_if_due(&origin, &history)?;
            let mut substeps = Vec::new();
            let solved = match time_grid.since_start(step) < time_grid.start_up_steps() {
                true => self.start_up_step(step, &history, &mut substeps),
                false => self.equations.solve(&Implicit::bdf(time_grid, step, &history), SolveTolerance::Bdf(step)),
            };
            let increment = match solved {
                Err(Halt::Interrupted) => return Ok(self.interrupt(&origin, &history)),
                solved => solved?,
            };
            history.advance(increment);
            self.compress(&history.state);
            self.run_along(step, &history, &substeps)?;
            self.enter(step, &history, &origin)?;
            self.progress.steps = step;
            let steps = time_grid.stage.steps;
            self.context.console.progress_at(step as f64 / steps as f64, || format!("step {step} of {steps}"));
            if step >= time_grid.start_up_steps() && self.equations.ruinous_instability().is_some() {
                return Ok(Obstacle::Exhausted);
            }
            if self.sensors.is_some() {
                let time = time_grid.stage.at(step);
                self.count_step();
                match self.act(time, (&history.state, &[]), (&self.difference_at(step), &|lag| history.earlier(lag)))? {
                    Action::None => (),
                    Action::Flipped => time_grid.restart_after(step),
                    Action::Ended => return self.end_here(time, &history.state),
                }
            }
        }
        Ok(Obstacle::OnePass)
    }

    /// A condition that holds at the start of the run acts at once. Any other start has been tested as an end.
    fn act_at_first(&mut self, state: &[f64]) -> Halting<Action> {
        if self.context.stage > 0 || self.context.checkpoint.is_some() {
            return Ok(Action::None);
        }
        self.act(self.context.time_grid.stage.begin, (state, &[]), (&self.difference_at(0), &|_| state.to_vec()))
    }

    /// Its increment. The extrapolation from the finest substeps solves no equation, so it may lead out of their reach.
    /// Where there are running outputs, the `readings` get those of each substep.
    fn start_up_step(&mut self, step: usize, history: &History, readings: &mut Vec<Vec<f64>>) -> Halting<Vec<f64>> {
        let time_grid = &self.context.time_grid;
        let mut finest = Vec::new();
        // After an event the start-up is that of the stage's beginning, but later, and none of its steps is given.
        let since_start = time_grid.since_start(step);
        let restart = step - since_start;
        let delay = time_grid.stage.at(restart) - time_grid.stage.begin;
        let given = self.states.given.slice(ndarray::s![..if restart > 0 { 1 } else { self.states.given.nrows() }, ..]);
        let integrates_given = self.running.is_some() && step < given.nrows();
        let mut solve = |substep: &Implicit| {
            let times = [0, 1].map(|lag| substep.times[lag] + delay);
            let substep = &Implicit {
                time: times[0],
                times: times.into(),
                weights: substep.weights.clone(),
                prediction: Vec::new(),
                ..*substep
            };
            let increment = self.equations.solve(substep, SolveTolerance::StartUp)?;
            finest = substep.history.state.iter().zip(&increment).map(|(state, increment)| state + increment).collect();
            readings.extend(self.read_substep(substep, &finest)?);
            Ok::<_, Halt>(increment)
        };
        if integrates_given {
            let with_substeps = TimeGrid::new(Stage { exact_start: false, ..time_grid.stage }, &time_grid.comm);
            start_up(&with_substeps, step, history, &given.slice(ndarray::s![..1, ..]), &mut solve)?;
        }
        let mut increment = start_up(time_grid, since_start, history, &given, solve)?;
        let beyond = |((increment, state), finest): ((&f64, &f64), &f64)| (state - finest) + increment;
        let extrapolation: Vec<f64> = increment.iter().zip(&history.state).zip(&finest).map(beyond).collect();
        if step >= given.nrows() {
            let mut confined = extrapolation.clone();
            self.equations.confine(time_grid.stage.at(step), &finest, &mut confined);
            axpy(&mut confined, -1.0, &extrapolation);
            axpy(&mut increment, 1.0, &confined);
        }
        Ok(increment)
    }

    pub(super) fn by_adaptive_steps(&mut self, origin: Vec<f64>) -> Halting<Obstacle> {
        let March { context, states, walls, .. } = *self;
        let stage = context.time_grid.stage;
        let comm = context.comm();
        let stored = self.recorder.take_stored();
        let state = self.begin(&origin)?.state;
        if self.act_at_first(&state)? == Action::Ended {
            return self.end_here(stage.begin, &state);
        }
        // Most stored steps need only the outputs, which are interpolated like the state.
        let wall_outputs = walls.through(&states.outputs.linear);
        let mut outputs = History::new(states.outputs_of(&state), StepLengths::HIGHEST_ORDER + 1);
        let mut steps = Adaptive::new(origin, state, &self.progress, self.equations, states, context)?;
        let mut due = self.progress.step + 1;
        while due <= stage.steps {
            if interrupt::requested(comm) {
                return Ok(self.interrupt(&steps.origin, &steps.history));
            }
            self.save_if_due(&steps.origin, &steps.history)?;
            let since = steps.progress.time;
            match steps.advance(self.equations, stage.at(due)) {
                Err(Halt::Interrupted) => return Ok(self.interrupt(&steps.origin, &steps.history)),
                advanced => advanced?,
            }
            self.progress.clone_from(&steps.progress);
            self.check_size(self.progress.time, &steps.history.state)?;
            if steps.has_just_started() {
                self.compress(&steps.history.moved(&[-1.0]));
            }
            self.compress(&steps.history.state);
            outputs.advance(states.outputs_of(steps.history.increments().next().expect("a step")));
            outputs.state = states.outputs_of(&steps.history.state);
            self.run_along_with(&mut steps)?;
            self.count_step();
            let event = self.first_event(&steps, since)?;
            let record = |march: &mut Self, step: usize, time: f64| {
                let weights = steps.interpolation(time);
                if march.recorder.wants_field(step) || march.equations.has_fluxes() {
                    steps.at(time, |state, rate| march.record_between(time, state, &weights, rate))?;
                } else {
                    let mut values = comm.agree(wall_outputs(time))?;
                    axpy(&mut values, 1.0, &outputs.moved(&weights));
                    march.add_data(time, &mut values)?;
                    march.recorder.record_outputs(ndarray::aview1(&values));
                    march.record_running(&weights);
                    march.compressor.iter_mut().for_each(|compressor| compressor.push_step(&weights));
                }
                stored.iter().try_for_each(|stored| march.add_rate_of(stored, &steps, time))
            };
            while due <= stage.steps && stage.at(due) <= event.unwrap_or(steps.clear) {
                record(self, due, stage.at(due))?;
                due += 1;
            }
            if let Some(time) = event {
                let weights = steps.interpolation(time);
                let state = steps.history.moved(&weights);
                if steps.at(time, |state, rate| self.act(time, (state, &weights), rate))? == Action::Ended {
                    if stage.at(due - 1) < time {
                        record(self, due, time)?;
                    }
                    return self.end_here(time, &state);
                }
                self.running.iter_mut().for_each(|running| running.restart_at(&weights));
                steps.restart_at(time, state, self.equations, states)?;
                self.progress.clone_from(&steps.progress);
            }
            let done = (self.progress.time - stage.begin) / stage.span();
            context
                .console
                .progress_at(done, || format!("t = {} after {} steps", self.progress.time as f32, self.progress.steps));
        }
        Ok(Obstacle::OnePass)
    }

    /// Adds to the newest outputs the rate at which the heat `stored` in Dirichlet nodes changes at a `time`. Collective.
    fn add_rate_of(&mut self, stored: &OutputWeights, steps: &Adaptive, time: f64) -> Halting<()> {
        let heat_at = |&time: &f64| {
            let mut field = self.states.field_of(&steps.history.combined(&steps.interpolation(time)));
            let mut heat = vec![0.0; self.states.outputs.names.len()];
            self.walls.add_at(time, &mut field)?;
            stored.add_to(&mut heat, &field);
            Ok(heat)
        };
        let Difference { times, weights } = steps.difference(time);
        let heats: Vec<Vec<f64>> = self.context.comm().agree(times.iter().map(heat_at).collect())?;
        for (pair, weight) in heats.windows(2).zip(weights) {
            let rates: Vec<f64> =
                pair[0].iter().zip(&pair[1]).map(|(after, before)| weight * (after - before)).collect();
            self.recorder.add_to_last_outputs(&rates);
        }
        Ok(())
    }

    fn check_size(&self, time: f64, state: &[f64]) -> Halting<()> {
        if peak(state, self.context.comm()) < HUGE {
            return Ok(());
        }
        let place = self.equations.place_of_largest(state, state);
        Err(Halt::Breakdown(format!(
            "the solution blows up by t = {}, at {place}; check the signs of the sources and the reaction, or end the run earlier",
            time as f32
        )))
    }
}
