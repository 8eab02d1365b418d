//! The march through one stage, from its first state to the verdict on it.

mod keeping;
mod readings;
mod sensors;
mod steps;

use super::checkpoint::{Checkpoint, CheckpointSink, Progress};
use super::equations::{Equations, Halt, Halting};
use super::running::RunningOutputs;
use crate::base::error::Result;
use crate::methods::stopping::global_error::GlobalError;
use crate::methods::stopping::{Convergence, Evidence, Obstacle, Residuals, Shortfall, StoppingRule};
use crate::methods::{Answer, Context, Outcome, Work};
use crate::numerics::time::StepLengths;
use crate::problem::{SolverSettings, Stop};
use crate::solution::{Compressor, MOST_STEPPED_RANK, Recorded, Recorder};
use crate::space::{Sampler, StateSpace};
use readings::MarchReadout;
use sensors::Sensors;

pub struct March<'a, 'r> {
    context: &'a Context<'a>,
    states: &'a StateSpace,
    equations: &'a mut dyn Equations,
    recorder: Recorder<'r>,
    checkpoints: Option<&'a dyn CheckpointSink>,
    walls: &'a Sampler<'a>,
    global_error: GlobalError<'a>,
    /// Until the rank is too high.
    compressor: Option<Compressor<'a>>,
    progress: Progress,
    readout: Option<MarchReadout<'a>>,
    running: Option<RunningOutputs>,
    sensors: Option<Sensors<'a>>,
    /// Once it is interrupted.
    checkpoint: Option<Checkpoint>,
}

impl<'a, 'r> March<'a, 'r> {
    pub fn new(
        equations: &'a mut dyn Equations,
        states: &'a StateSpace,
        walls: &'a Sampler<'a>,
        recorder: Recorder<'r>,
        checkpoints: Option<&'a dyn CheckpointSink>,
        context: &'a Context<'a>,
    ) -> March<'a, 'r> {
        let global_error = GlobalError::new(states.outputs.names.len(), context);
        let afresh = || Progress { time: context.time_grid.stage.begin, ..Progress::default() };
        let progress = context.checkpoint.as_ref().map_or_else(afresh, |checkpoint| checkpoint.progress.clone());
        March {
            context,
            states,
            equations,
            recorder,
            checkpoints,
            walls,
            global_error,
            compressor: None,
            progress,
            readout: None,
            running: None,
            sensors: None,
            checkpoint: None,
        }
    }

    /// From the first state, if that was found. Collective.
    pub fn run(mut self, first: Halting<Vec<f64>>) -> Result<Outcome> {
        let schedule = self.context.schedule;
        self.sensors = Sensors::of(self.states, self.context)?;
        self.open_readout(&self.sensors.as_ref().map_or(Vec::new(), |sensors| sensors.controller.columns.clone()))?;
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
            Err(Halt::Interrupted) => (Obstacle::Interrupted, None),
            Err(Halt::Error(error)) => return Err(error),
        };
        let too_high = || format!("the steps have a rank above {MOST_STEPPED_RANK}, so only snapshots are stored");
        let compressor = self.compressor.take();
        let factors = self.factors(compressor)?.map(Box::new);
        let factors = was_compressed.then(|| factors.ok_or_else(too_high));
        let mut estimates = self.global_error.close(self.states, self.context);
        let mut residuals = Residuals { steps: self.equations.conclude(&mut estimates), ..Residuals::default() };
        let mut solver = self.context.settings;
        if schedule.adaptive {
            // Nothing is promised but each step's error, which stands for the residual.
            residuals.steps = self.progress.step_error;
            solver = SolverSettings { stop: Stop::Residual, ..solver };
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
        let judged = StoppingRule::new(solver, self.context.attempt).once(evidence);
        let shortfall = if breakdown.is_some() { Some(Shortfall::Breakdown) } else { judged.shortfall };
        let convergence = Convergence { shortfall, breakdown, is_per_step: schedule.adaptive, ..judged };
        let vectors =
            if schedule.adaptive { StepLengths::HIGHEST_ORDER } else { self.context.time_grid.stage.order.max(3) } + 4;
        let work = Work { storage: (vectors * self.states.unknowns) as f64, ..self.equations.work() };
        Ok(Outcome {
            answer: Answer::Recorded(Recorded { factors, ..self.recorder.finish()? }),
            convergence,
            work,
            checkpoint: self.checkpoint,
        })
    }
}
