//! The march through one stage, by fixed steps or by adaptive ones, and what is kept of it.

use super::adaptive::Adaptive;
use super::checkpoint::{Checkpoint, Progress};
use super::equations::{Care, Equations, Halt, Halting, Sizes};
use crate::dense::axpy;
use crate::error::Result;
use crate::lowrank::Target;
use crate::methods::judge::{Convergence, Evidence, Judge, Obstacle, Residuals, Shortfall};
use crate::methods::ledger::Ledger;
use crate::methods::stepper::{History, Implicit, start_up};
use crate::methods::{Answer, Context, Outcome, Work};
use crate::parallel::interrupt;
use crate::problem::{Solver, Stop};
use crate::solution::{Compressor, Factors, MOST_STEPPED_RANK, Recorded, Recorder};
use crate::space::{Assembled, Sampler};
use crate::time::Past;

/// A field this large is about to overflow in its squares.
const HUGE: f64 = 1e140;
/// The part of the tolerance that stored factors may lose of a fixed step. An adaptive one has a whole one's error anyway.
const FACTORS_SHARE: f64 = 0.03;
/// The part of the memory that they may take.
const FACTORS_MEMORY: f64 = 0.25;
/// The factors' memory per vector and per unknown or step: a number, and room for a copy of it.
const FACTOR_BYTES: usize = 16;

pub struct March<'a, 'r> {
    context: &'a Context<'a>,
    assembled: &'a Assembled,
    equations: &'a mut dyn Equations,
    recorder: Recorder<'r>,
    walls: &'a Sampler<'a>,
    ledger: Ledger<'a>,
    /// Until the rank is too high.
    compressor: Option<Compressor<'a>>,
    progress: Progress,
    /// Once it is interrupted.
    checkpoint: Option<Checkpoint>,
}

impl<'a, 'r> March<'a, 'r> {
    pub fn new(
        equations: &'a mut dyn Equations,
        assembled: &'a Assembled,
        walls: &'a Sampler<'a>,
        recorder: Recorder<'r>,
        context: &'a Context<'a>,
    ) -> March<'a, 'r> {
        let ledger = Ledger::new(assembled.outputs.count, context);
        let afresh = || Progress { time: context.mesh.time.begin, ..Progress::default() };
        let progress = context.checkpoint.as_ref().map_or_else(afresh, |checkpoint| checkpoint.progress.clone());
        March { context, assembled, equations, recorder, walls, ledger, compressor: None, progress, checkpoint: None }
    }

    /// From the first state, if that was found. Collective.
    pub fn run(mut self, first: Halting<Vec<f64>>) -> Result<Outcome> {
        let schedule = &self.context.problem.schedule;
        self.compressor = first.as_ref().ok().and_then(|first| self.compressor_from(first));
        let was_compressed = self.compressor.is_some();
        let ending = first.and_then(|first| match () {
            _ if schedule.steady => self.stand_still(&first),
            _ if schedule.adaptive => self.by_adaptive_steps(first),
            _ => self.by_fixed_steps(first),
        });
        let (obstacle, breakdown) = match ending {
            Ok(obstacle) => (obstacle, None),
            Err(Halt::Breakdown(cause)) => (Obstacle::Exhausted, Some(cause)),
            Err(Halt::Error(error)) => return Err(error),
        };
        let too_high = || format!("the steps have a rank above {MOST_STEPPED_RANK}, so only snapshots are stored");
        let factors = self.factors()?.map(Box::new);
        let factors = was_compressed.then(|| factors.ok_or_else(too_high));
        let mut estimates = self.ledger.close(self.assembled, self.context);
        let mut residuals = Residuals { steps: self.equations.conclude(&mut estimates), ..Residuals::default() };
        let mut solver = self.context.problem.solver;
        if schedule.adaptive {
            // Nothing is promised but each step's error, which stands for the residual.
            residuals.steps = self.progress.step_error;
            solver = Solver { stop: Stop::Residual, ..solver };
        }
        let instability = self.equations.ruinous_instability();
        if instability.is_some() {
            estimates.field.error = estimates.field.values;
        }
        let evidence = Evidence {
            obstacle: Some(obstacle),
            instability: instability.unwrap_or(1.0),
            ..Evidence::of_solution(self.progress.steps, residuals, estimates)
        };
        let judged = Judge::new(solver, self.context.attempt).once(evidence);
        let shortfall = if breakdown.is_some() { Some(Shortfall::Breakdown) } else { judged.shortfall };
        let convergence = Convergence { shortfall, breakdown, is_per_step: schedule.adaptive, ..judged };
        let vectors = if schedule.adaptive { Past::HIGHEST_ORDER } else { self.context.mesh.time.order.max(3) } + 4;
        let work = Work { storage: (vectors * self.assembled.operator.traits.size) as f64, ..self.equations.work() };
        Ok(Outcome {
            answer: Answer::Recorded(Recorded { factors, ..self.recorder.finish()? }),
            convergence,
            work,
            checkpoint: self.checkpoint,
        })
    }

    /// `None` where no factors are wanted or fit. Fixed steps of a linear problem stay as quick as they can be.
    fn compressor_from(&self, first: &[f64]) -> Option<Compressor<'a>> {
        let Context { problem, mesh, budget, .. } = self.context;
        let schedule = &problem.schedule;
        let is_wanted =
            problem.output.solution && !schedule.steady && (schedule.adaptive || problem.varying().is_some());
        let bytes = (FACTOR_BYTES * MOST_STEPPED_RANK * (first.len() + mesh.time.steps)) as f64;
        let fits = !mesh.comm.any(bytes > FACTORS_MEMORY * budget.bytes);
        let share = if schedule.adaptive { 1.0 } else { FACTORS_SHARE };
        (is_wanted && fits).then(|| Compressor::new(first, share * problem.solver.tolerance, mesh))
    }

    /// Collective.
    fn compress(&mut self, state: &[f64]) {
        self.compressor = self.compressor.take().and_then(|compressor| compressor.with_state(state));
    }

    /// Collective.
    fn factors(&mut self) -> Result<Option<Factors>> {
        let Some(compressor) = self.compressor.take() else { return Ok(None) };
        let tolerance = self.context.attempt.data_tolerance;
        let target = Target { tolerance, most_rank: MOST_STEPPED_RANK, most_seconds: f64::INFINITY };
        let walls = self.assembled.walls.low_rank(&self.context.mesh, target)?;
        Ok(walls.and_then(|walls| compressor.finish(&walls, &self.assembled.placement)))
    }

    /// A steady state is stored as both ends of a step, and its variation stands for its change.
    fn stand_still(&mut self, state: &[f64]) -> Halting<Obstacle> {
        let mean = self.context.comm().total(state.iter().sum()) / self.assembled.operator.traits.size as f64;
        self.enter(0, state, &vec![mean; state.len()])?;
        self.record(1, state)?;
        self.progress.steps = 1;
        Ok(Obstacle::Exhausted)
    }

    /// Records step 0, or takes up the checkpoint. Returns the history to go on from.
    fn begin(&mut self, origin: &[f64]) -> Halting<History> {
        let Context { mesh, problem, .. } = self.context;
        let Some(checkpoint) = &self.context.checkpoint else {
            if problem.schedule.adaptive {
                self.record(0, origin)?
            } else {
                self.enter(0, origin, origin)?
            }
            return Ok(History::new(origin.to_vec(), mesh.time.order));
        };
        let history = checkpoint.history(mesh.time.order, self.assembled, &mesh.comm);
        let last = self.progress.step;
        let sizes = Sizes::of(&history.state, origin, &self.assembled.operator.mass, &mesh.comm);
        self.equations.resume(&self.progress.totals, last, &history, sizes);
        // The steps so far stay those of the earlier file. Later fluxes need the held values of the last few.
        let first = (last + 1).saturating_sub(mesh.time.order);
        self.recorder.skip_to(first);
        self.compress(&history.state);
        self.compressor.iter_mut().for_each(|compressor| (0..first).for_each(|_| compressor.push_step(&[])));
        (first..=last).try_for_each(|step| self.record(step, &history.state))?;
        Ok(history)
    }

    /// Collective.
    fn interrupt(&mut self, origin: &[f64], history: &History) -> Obstacle {
        let progress = Progress {
            step: self.recorder.steps_recorded() - 1,
            account: self.ledger.account.clone(),
            totals: self.equations.totals(),
            ..self.progress
        };
        self.checkpoint = Some(Checkpoint::new(progress, origin, history, self.assembled));
        Obstacle::Interrupted
    }

    fn by_fixed_steps(&mut self, origin: Vec<f64>) -> Halting<Obstacle> {
        let mesh = &self.context.mesh;
        let mut history = self.begin(&origin)?;
        for step in self.progress.step + 1..=mesh.time.steps {
            if interrupt::requested(&mesh.comm) {
                return Ok(self.interrupt(&origin, &history));
            }
            let increment = if step < mesh.head_steps() {
                start_up(mesh, step, &history, &self.assembled.given, |substep| {
                    self.equations.solve(substep, Care::StartUp)
                })?
            } else {
                self.equations.solve(&Implicit::bdf(mesh, step, &history), Care::Bdf(step))?
            };
            history.advance(increment);
            self.compress(&history.state);
            self.enter(step, &history.state, &origin)?;
            self.progress.steps = step;
            self.show_progress(step);
            if step >= mesh.head_steps() && self.equations.ruinous_instability().is_some() {
                return Ok(Obstacle::Exhausted);
            }
        }
        Ok(Obstacle::OnePass)
    }

    fn by_adaptive_steps(&mut self, origin: Vec<f64>) -> Halting<Obstacle> {
        let March { context, assembled, walls, .. } = *self;
        let stage = context.mesh.time;
        let comm = context.comm();
        let state = self.begin(&origin)?.state;
        // Most stored steps need only the outputs, which are interpolated like the state.
        let held_outputs = walls.through(&assembled.outputs);
        let mut outputs = History::new(self.outputs_of(&state), Past::HIGHEST_ORDER + 1);
        let mut steps = Adaptive::new(origin, state, &self.progress, self.equations, context)?;
        let mut due = self.progress.step + 1;
        while due <= stage.steps {
            if interrupt::requested(comm) {
                return Ok(self.interrupt(&steps.origin, &steps.history));
            }
            steps.advance(self.equations, stage.at(due))?;
            self.progress.time = steps.time;
            self.progress.steps = steps.steps;
            self.progress.step_error = steps.worst;
            self.progress.scale = steps.scale;
            self.check_size(steps.time, &steps.history.state)?;
            if steps.has_just_started() {
                self.compress(&steps.history.moved(&[-1.0]));
            }
            self.compress(&steps.history.state);
            outputs.advance(self.outputs_of(steps.history.increments().next().expect("a step")));
            outputs.state = self.outputs_of(&steps.history.state);
            while due <= stage.steps && stage.at(due) <= steps.clear {
                let weights = steps.interpolation(stage.at(due));

                if self.recorder.wants_field(due) || self.equations.has_fluxes() {
                    self.record_between(due, &steps.history.moved(&weights), &weights)?;
                } else {
                    let mut values = comm.agree(held_outputs(stage.at(due)))?;
                    axpy(&mut values, 1.0, &outputs.moved(&weights));
                    self.recorder.record_outputs(ndarray::aview1(&values));
                    self.compressor.iter_mut().for_each(|compressor| compressor.push_step(&weights));
                }
                due += 1;
            }
            self.show_progress(due - 1);
        }
        Ok(Obstacle::OnePass)
    }

    fn check_size(&self, time: f64, state: &[f64]) -> Halting<()> {
        if super::equations::peak(state, self.context.comm()) < HUGE {
            return Ok(());
        }
        let place = self.equations.place_of_largest(state, state);
        Err(Halt::Breakdown(format!(
            "the solution blows up by t = {}, at {place}; check the signs of the sources and the reaction, or end the run earlier",
            time as f32
        )))
    }

    /// This rank's part of the linear outputs of some values of the unknowns. Collective.
    fn outputs_of(&self, unknowns: &[f64]) -> Vec<f64> {
        if self.assembled.outputs.count == 0 {
            return Vec::new();
        }
        let mut field = vec![0.0; self.assembled.layout.own_nodes().len()];
        self.assembled.placement.embed(unknowns, &mut field);
        self.assembled.outputs.of(&field)
    }

    /// Accounts for a fixed step, and records it.
    fn enter(&mut self, step: usize, state: &[f64], origin: &[f64]) -> Halting<()> {
        let sizes = Sizes::of(state, origin, &self.assembled.operator.mass, self.context.comm());
        let error = self.equations.account(step, state, sizes)?;
        self.ledger.enter(step, sizes.field, sizes.change, &error);
        self.record(step, state)
    }

    /// Records the newest state as a step.
    fn record(&mut self, step: usize, state: &[f64]) -> Halting<()> {
        self.record_between(step, state, &[])
    }

    /// The same for a `state` that lies off the newest by its increments times these `weights`.
    fn record_between(&mut self, step: usize, state: &[f64], weights: &[f64]) -> Halting<()> {
        self.compressor.iter_mut().for_each(|compressor| compressor.push_step(weights));
        let mut fluxes = vec![0.0; self.assembled.outputs.count];
        if self.equations.has_fluxes() {
            self.equations.add_fluxes(step, state, &mut fluxes)?;
        }
        self.recorder.record(|field| {
            self.assembled.placement.embed(state, field);
            self.walls.add_at(self.context.mesh.time.at(step), field)
        })?;
        self.recorder.add_to_last_outputs(&fluxes);
        Ok(())
    }

    fn show_progress(&self, step: usize) {
        let steps = self.context.mesh.time.steps;
        self.context.console.progress_at(step as f64 / steps as f64, || format!("step {step} of {steps}"));
    }
}
