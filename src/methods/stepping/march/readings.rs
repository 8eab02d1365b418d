//! The outputs at any instant of a march, and those that run along with its steps.

use super::March;
use crate::base::dense::axpy;
use crate::base::error::Result;
use crate::methods::implicit::{History, Implicit};
use crate::methods::stepping::adaptive::Adaptive;
use crate::methods::stepping::equations::{Difference, Halting, Rate};
use crate::methods::stepping::running::RunningOutputs;
use crate::space::Sampler;

/// For a march that reads its outputs as it goes.
pub struct MarchReadout<'a> {
    /// The outputs' data, which cannot be tabulated ahead of the switches, nor between the stored steps.
    data: Sampler<'a>,
    /// Whether any output that it needs has the heat which some nodes store in it.
    reads_storage: bool,
}

impl March<'_, '_> {
    /// Makes ready to read the `sensors` and the running outputs, if there are events or any of those. Collective.
    pub(super) fn open_readout(&mut self, sensors: &[usize]) -> Result<()> {
        let March { states, context, .. } = *self;
        if context.control.has_events() || !context.running.is_empty() {
            let mut is_needed = vec![false; states.outputs.names.len()];
            sensors
                .iter()
                .chain(context.running.iter().map(|rule| &rule.0))
                .for_each(|&output| is_needed[output] = true);
            let reads_storage =
                context.comm().any(states.outputs.stored.entries.iter().any(|entry| is_needed[entry.0]));
            self.readout =
                Some(MarchReadout { data: Sampler::new(&states.outputs.data, &context.time_grid)?, reads_storage });
            self.recorder.forget_data();
        }
        Ok(())
    }

    /// Adds this rank's part of the data that the recorder does not have. Collective.
    pub(super) fn add_data(&self, time: f64, outputs: &mut [f64]) -> Result<()> {
        self.readout.iter().try_for_each(|readout| self.context.comm().agree(readout.data.add_at(time, outputs)))
    }

    /// The outputs' readings for a `state` at any time. Collective.
    pub(super) fn readings(&mut self, time: f64, state: &[f64], rate: Rate) -> Halting<Vec<f64>> {
        let March { states, walls, context, .. } = *self;
        let field_at = |time: f64, state: &[f64]| {
            let mut field = states.field_of(state);
            context.comm().agree(walls.add_at(time, &mut field)).map(|()| field)
        };
        let mut parts = vec![0.0; states.outputs.names.len()];
        self.add_data(time, &mut parts)?;
        if self.equations.has_fluxes() {
            self.equations.add_fluxes(time, state, rate, &mut parts)?;
        }
        let (Difference { times, weights }, state_at) = rate;
        if self.readout.as_ref().is_some_and(|readout| readout.reads_storage) && !weights.is_empty() {
            let heat = |(lag, &time): (usize, &f64)| {
                field_at(time, &state_at(lag)).map(|field| states.outputs.stored.of(&field))
            };
            let heats: Vec<Vec<f64>> = times.iter().enumerate().map(heat).collect::<Result<_>>()?;
            for (pair, &weight) in heats.windows(2).zip(weights) {
                parts
                    .iter_mut()
                    .zip(pair[0].iter().zip(&pair[1]))
                    .for_each(|(part, (after, before))| *part += weight * (after - before));
            }
        }
        context.comm().sum(&mut parts);
        axpy(&mut parts, 1.0, &self.recorder.readings(time, &field_at(time, state)?)?);
        Ok(parts)
    }

    /// From the stage's first state, or from the checkpoint. Collective.
    pub(super) fn begin_running(&mut self, origin: &[f64]) -> Halting<()> {
        let context = self.context;
        if !context.running.is_empty() {
            self.running = Some(match context.checkpoint {
                Some(_) => RunningOutputs::resumed(&context.running, &self.progress.running),
                None => {
                    let rate = self.difference_at(0);
                    let readings = self.readings(rate.times[0], origin, (&rate, &|_| origin.to_vec()))?;
                    RunningOutputs::new(&context.running, &context.outputs_before, &readings)
                }
            });
        }
        Ok(())
    }

    /// The readings at the end of a start-up's `substep`, if the running outputs need them. Collective.
    pub(super) fn read_substep(&mut self, substep: &Implicit, end: &[f64]) -> Halting<Option<Vec<f64>>> {
        let rate = Difference { times: substep.times.clone(), weights: substep.weights.clone() };
        let state_at = |lag: usize| if lag == 0 { end.to_vec() } else { substep.history.state.clone() };
        self.running.is_some().then(|| self.readings(substep.time, end, (&rate, &state_at))).transpose()
    }

    /// Takes the running outputs through the fixed step that has just been made, by its `substeps` if it had any. Collective.
    pub(super) fn run_along(&mut self, step: usize, history: &History, substeps: &[Vec<f64>]) -> Halting<()> {
        let Some(mut running) = self.running.take() else { return Ok(()) };
        let (rate, time_grid) = (self.difference_at(step), &self.context.time_grid);
        let readings = self.readings(rate.times[0], &history.state, (&rate, &|lag| history.earlier(lag)))?;
        match substeps {
            [] => running.step(&rate.weights, &readings),
            _ => running.start_up_step(&time_grid.bdf, time_grid.stage.tau(), substeps, &readings),
        }
        self.running = Some(running);
        Ok(())
    }

    /// The same for an adaptive step, after which they have their say on the next. Collective.
    pub(super) fn run_along_with(&mut self, steps: &mut Adaptive) -> Halting<()> {
        let Some(mut running) = self.running.take() else { return Ok(()) };
        for (back, rate) in steps.made.iter().enumerate().rev() {
            let state_at = |lag: usize| steps.history.earlier(back + lag);
            running.step(&rate.weights, &self.readings(rate.times[0], &state_at(0), (rate, &state_at))?);
        }
        let times = &steps.made[0].times;
        let share = (times[0] - times[1]) / self.context.time_grid.stage.span();
        steps.heed(|prediction| running.relative_miss(prediction, share, self.context.first_of_balance));
        self.running = Some(running);
        Ok(())
    }

    /// Gives them to the step that was recorded last, which lies off the newest by its increments times these `weights`.
    pub(super) fn record_running(&mut self, weights: &[f64]) {
        self.running.iter().for_each(|running| self.recorder.replace_last_outputs(running.values(weights)));
    }
}
