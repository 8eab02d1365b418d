//! `NAME.checkpoint.h5`: a copy of the result so far, written at intervals, from which a run that was killed goes on.
//!
//! It is a result file like any other, and so has its name only once it is whole. Writing it changes nothing in the run.

use super::OutputSummary;
use super::files::{checkpoint_path, leftover};
use super::restart::interrupted::RunState;
use super::state::Run;
use super::store::Store;
use crate::base::error::{Result, failed};
use crate::base::parallel::{Phase, timed};
use crate::io::hdf5_has_failed;
use crate::methods::{Checkpoint, CheckpointSink, Context};
use crate::solution::{Recorded, StartField};
use ndarray::Array2;
use std::rc::Rc;

impl Run<'_> {
    /// After so many `steps` of the stage. Collective.
    pub fn checkpoint_is_due(&self, steps: usize) -> bool {
        let last = self.problem.schedule.first_step(self.state.stage) + steps;
        self.clock.is_due(|| self.store.bytes_through(last), self.comm)
    }

    /// With the field that the next one starts from. Collective.
    pub fn save_finished_stages(&self) -> Result<()> {
        self.save(&self.state, self.start.as_slice(), |_| Ok(()))
    }

    /// After a signal in a stage that cannot be continued, `--resume` goes on from the last checkpoint. Collective.
    pub fn abandon_stage(&mut self, was_resumed: bool) -> Result<()> {
        self.needs_checkpoint = was_resumed || self.state.stage > 0;
        if self.state.stage > 0 && !was_resumed && self.start.is_some() && !self.clock.is_off() {
            self.save_finished_stages()?;
        }
        Ok(())
    }

    /// `add` gives the copy the steps of the unfinished stage. A checkpoint that cannot be written ends no run. Collective.
    fn save(
        &self,
        state: &RunState,
        fields: &[Rc<StartField>],
        add: impl FnOnce(&mut Store) -> Result<()>,
    ) -> Result<()> {
        let path = checkpoint_path(&self.problem.output.file);
        let write = || {
            self.comm.on_root(|| match path.exists() && leftover(&path, self.problem).is_none() {
                true => Err(failed!("{} is an input or another result; choose another output.file", path.display())),
                false => Ok(()),
            })?;
            let mut copy = self.store.copy_through(state.last_step(self.problem))?;
            add(&mut copy)?;
            copy.checkpoint(state, fields)?;
            let replacement =
                copy.finish(None, false, &path, || self.report.unfinished(self.problem, state, &path).to_json())?;
            self.comm.on_root(|| replacement.commit())
        };
        match self.clock.time(|| timed(Phase::Output, write)) {
            Err(error) if !hdf5_has_failed() => {
                self.console.warn(format!("a checkpoint was left out: {error}"));
                Ok(())
            }
            result => result,
        }
    }
}

/// A run within the stage of this `context`.
pub struct InStage<'a> {
    pub run: &'a Run<'a>,
    pub output_names: &'a [String],
    pub context: &'a Context<'a>,
}

impl InStage<'_> {
    /// Over the run so far, with the outputs at this rank's steps of the stage. Collective.
    pub fn summaries(&self, histories: &Array2<f64>) -> Vec<OutputSummary> {
        OutputSummary::through_stage(&self.run.state.outputs, self.output_names, histories, self.context)
    }
}

impl CheckpointSink for InStage<'_> {
    fn is_due(&self, step: usize) -> bool {
        self.run.checkpoint_is_due(step)
    }

    fn save(&self, Checkpoint { progress, fields }: Checkpoint, recorded: Recorded) -> Result<()> {
        let mut state =
            RunState { progress: Some(progress), events: self.context.control.events(), ..self.run.state.clone() };
        state.add(self.summaries(&recorded.outputs), recorded.exact);
        let factors = recorded.factors.and_then(|factors| factors.ok()).map(|factors| *factors);
        let kept = self.context.kept_steps();
        self.run.save(&state, &fields, |copy| copy.keep(state.stage, kept, factors, recorded.outputs))
    }
}
