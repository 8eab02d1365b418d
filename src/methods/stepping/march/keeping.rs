//! What is kept of a march: its records and accounts, its factors, and its checkpoints.

use super::March;
use crate::base::error::Result;
use crate::base::parallel::memory::BYTES_PER_VALUE;
use crate::methods::Context;
use crate::methods::implicit::History;
use crate::methods::stepping::checkpoint::{Checkpoint, Progress};
use crate::methods::stepping::equations::{Difference, Halting, Rate, StateNorms};
use crate::methods::stopping::Obstacle;
use crate::numerics::lowrank::Target;
use crate::solution::{Compressor, Factors, MOST_STEPPED_RANK, Recorded};

/// The part of the tolerance that stored factors may lose of a fixed step. An adaptive one has a whole one's error anyway.
const FACTORS_SHARE: f64 = 0.03;
/// The part of the memory that they may take.
const FACTORS_MEMORY: f64 = 0.25;

impl<'a> March<'a, '_> {
    /// Accounts for the newest state as a fixed step, and records it.
    pub(super) fn enter(&mut self, step: usize, history: &History, origin: &[f64]) -> Halting<()> {
        let sizes = StateNorms::of(&history.state, origin, self.equations.mass(), self.context.comm());
        let error = self.equations.account(step, &history.state, sizes)?;
        self.global_error.enter(step, sizes.field, sizes.change, &error);
        self.record(step, &history.state, &|lag| history.earlier(lag))
    }

    /// Records a `state` as a step. `earlier` gives the state so many steps before it.
    pub(super) fn record(&mut self, step: usize, state: &[f64], earlier: &dyn Fn(usize) -> Vec<f64>) -> Halting<()> {
        self.record_between(self.context.time_grid.stage.at(step), state, &[], (&self.difference_at(step), earlier))
    }

    /// The first steps after a start have too few before them for the full order.
    pub(super) fn difference_at(&self, step: usize) -> Difference {
        let time = self.context.time_grid.stage;
        Difference::of(self.context.time_grid.since_start(step).min(time.order), time.tau(), |lag| time.at(step - lag))
    }

    /// Records as the next step a `state` at some `time`, which lies off the newest by its increments times these `weights`.
    pub(super) fn record_between(&mut self, time: f64, state: &[f64], weights: &[f64], rate: Rate) -> Halting<()> {
        self.compressor.iter_mut().for_each(|compressor| compressor.push_step(weights));
        let mut fluxes = vec![0.0; self.states.outputs.names.len()];
        self.add_data(time, &mut fluxes)?;
        if self.equations.has_fluxes() {
            self.equations.add_fluxes(time, state, rate, &mut fluxes)?;
        }
        self.recorder.record_at(time, |field| {
            self.states.index_map.embed(state, field);
            self.walls.add_at(time, field)
        })?;
        self.recorder.add_to_last_outputs(&fluxes);
        self.record_running(weights);
        Ok(())
    }

    /// Ends the run with the step that was recorded last, which has this `state` and `time`. Collective.
    pub(super) fn end_here(&mut self, time: f64, state: &[f64]) -> Halting<Obstacle> {
        let mut field = self.states.field_of(state);
        self.context.comm().agree(self.walls.add_at(time, &mut field))?;
        self.context.last_step.set(Some(self.recorder.steps_recorded() - 1));
        self.recorder.end_with(field);
        Ok(Obstacle::OnePass)
    }

    /// Records step 0, or takes up the checkpoint. Returns the history to go on from.
    pub(super) fn begin(&mut self, origin: &[f64]) -> Halting<History> {
        let Context { time_grid, schedule, .. } = self.context;
        self.begin_running(origin)?;
        let Some(checkpoint) = &self.context.checkpoint else {
            let history = History::new(origin.to_vec(), time_grid.stage.order);
            if schedule.adaptive {
                self.record(0, origin, &|_| origin.to_vec())?
            } else {
                self.enter(0, &history, origin)?
            }
            return Ok(history);
        };
        let history = checkpoint.history(time_grid.stage.order, self.states);
        let last = self.progress.step;
        let sizes = StateNorms::of(&history.state, origin, self.equations.mass(), &time_grid.comm);
        self.equations.resume(&self.progress.totals, last, &history, sizes);
        // The steps so far stay those of the earlier file. Later fluxes need the heat that the last few stored.
        let first = (last + 1).saturating_sub(time_grid.stage.order);
        self.recorder.skip_to(first);
        self.compress(&history.state);
        self.compressor.iter_mut().for_each(|compressor| (0..first).for_each(|_| compressor.push_step(&[])));
        let steps_back = |step: usize| if schedule.adaptive { 0 } else { last - step };
        (first..=last)
            .try_for_each(|step| self.record(step, &history.earlier(steps_back(step)), &|_| history.state.clone()))?;
        Ok(history)
    }

    /// Collective.
    pub(super) fn interrupt(&mut self, origin: &[f64], history: &History) -> Obstacle {
        self.checkpoint = Some(self.checkpoint_at(origin, history));
        Obstacle::Interrupted
    }

    /// Leaves a checkpoint if one is due. It works on copies, so the steps do not depend on the clock. Collective.
    pub(super) fn save_if_due(&self, origin: &[f64], history: &History) -> Result<()> {
        let last = self.recorder.steps_recorded() - 1;
        let Some(sink) = self.checkpoints.filter(|sink| self.progress.has_begun() && sink.is_due(last)) else {
            return Ok(());
        };
        let factors = self.factors(self.compressor.clone())?.map(|factors| Ok(Box::new(factors)));
        sink.save(self.checkpoint_at(origin, history), Recorded { factors, ..self.recorder.so_far() })
    }

    /// Collective.
    fn checkpoint_at(&self, origin: &[f64], history: &History) -> Checkpoint {
        let progress = Progress {
            step: self.recorder.steps_recorded() - 1,
            account: self.global_error.account.clone(),
            totals: self.equations.totals(),
            tightening: Some(self.context.attempt.tightening),
            running: self.running.as_ref().map(|running| running.saved()).unwrap_or_default(),
            ..self.progress
        };
        Checkpoint::new(progress, origin, history, self.states)
    }

    /// `None` where no factors are wanted or fit. Fixed steps of a linear problem stay as quick as they can be.
    pub(super) fn compressor_from(&self, first: &[f64]) -> Option<Compressor<'a>> {
        let Context { schedule, settings, time_grid, budget, .. } = self.context;
        let is_wanted =
            self.context.stores_solution && !schedule.steady && (schedule.adaptive || !self.equations.is_linear());
        let bytes = BYTES_PER_VALUE * (MOST_STEPPED_RANK * (first.len() + time_grid.stage.steps)) as f64;
        let fits = !time_grid.comm.any(bytes > FACTORS_MEMORY * budget.bytes);
        let share = if schedule.adaptive { 1.0 } else { FACTORS_SHARE };
        (is_wanted && fits).then(|| Compressor::new(first, share * settings.tolerance, time_grid))
    }

    /// Collective.
    pub(super) fn compress(&mut self, state: &[f64]) {
        self.compressor = self.compressor.take().and_then(|compressor| compressor.with_state(state));
    }

    /// Collective.
    pub(super) fn factors(&self, compressor: Option<Compressor>) -> Result<Option<Factors>> {
        let Some(compressor) = compressor else { return Ok(None) };
        let tolerance = self.context.attempt.data_tolerance;
        let target = Target { tolerance, most_rank: MOST_STEPPED_RANK, most_seconds: f64::INFINITY };
        let Context { time_grid, control, last_step, .. } = self.context;
        let mut walls = self.states.walls.low_rank(time_grid, target)?;
        if let (Some(walls), Some(time), Some(last)) = (&mut walls, control.end.get(), last_step.get()) {
            let values = time_grid.comm.agree(self.states.walls.at(time))?;
            walls.refit(
                time_grid.own_steps().contains(&last).then(|| time_grid.column(last)),
                values,
                &time_grid.comm,
            )?;
        }
        Ok(walls.and_then(|walls| compressor.finish(&walls, &self.states.index_map)))
    }
}
