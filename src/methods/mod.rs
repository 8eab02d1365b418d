//! The solvers, and the choice among them.

pub mod change;
pub mod control;
pub mod cost;
mod dynamics;
mod implicit;
pub mod periodic;
pub mod projection;
pub mod reduction;
pub mod reference;
pub mod steady;
pub mod stepping;
pub mod stopping;
mod teams;

pub use stepping::{Checkpoint, CheckpointSink, Progress};
pub use stopping::Check;

use crate::base::console::Console;
use crate::base::parallel::Comm;
use crate::base::parallel::memory::Budget;
use crate::numerics::linear::BackEnd;
use crate::numerics::lowrank::Accuracy;
use crate::numerics::time::{Inner, TimeGrid};
use crate::problem::{Control, Running, Schedule, SolverSettings};
use crate::solution::{Factors, Recorded, StartField};
use crate::space::StateSpace;
use control::closed_loop::OpenLoop;
use std::cell::Cell;
use std::rc::Rc;
use stopping::{Attempt, Convergence, ErrorEstimate, ErrorSpread};

/// The part of the tolerance that the errors of the steps' solves may add up to.
const SOLVES_SHARE: f64 = 0.1;

/// What every method works with, besides its model.
pub struct Context<'a> {
    pub settings: SolverSettings,
    pub schedule: &'a Schedule,
    /// Whether the result is to hold every step.
    pub stores_solution: bool,
    /// What the problem file calls `K`, for messages.
    pub stiffness_keys: &'static str,
    pub time_grid: Rc<TimeGrid>,
    pub budget: Budget,
    pub console: &'a Console,
    pub attempt: Attempt,
    /// Which stage of time the time grid is, and the field that it starts from unless the problem file gives that.
    pub stage: usize,
    pub start: Option<Rc<StartField>>,
    /// The steps of this stage whose fields are wanted.
    pub snapshots: Vec<usize>,
    /// Where an earlier run left this stage, whose first field is then `start`.
    pub checkpoint: Option<Rc<Checkpoint>>,
    /// The outputs that run on from step 0, and all the outputs as the stage before has left them.
    pub running: Vec<(usize, Running)>,
    pub outputs_before: Vec<f64>,
    /// The outputs from this one on are the terms of the heat balance.
    pub first_of_balance: Option<usize>,
    pub control: &'a Control,
    /// Where there are switches, a projection leaves its small system here.
    pub open_loop: Cell<Option<OpenLoop>>,
    /// The step at which `time.until` has ended the stage, once that is known.
    pub last_step: Cell<Option<usize>>,
}

impl Context<'_> {
    pub fn comm(&self) -> &Comm {
        &self.time_grid.comm
    }

    /// Whether any output is an integral over time.
    pub fn has_integrals(&self) -> bool {
        self.running.iter().any(|rule| rule.1 != Running::Change)
    }

    /// The steps of this stage that go into the result from this run.
    pub fn kept_steps(&self) -> std::ops::Range<usize> {
        let kept = self.schedule.kept_steps(self.stage);
        self.checkpoint.as_ref().map_or(kept.start, |checkpoint| checkpoint.progress.step + 1)
            ..self.last_step.get().map_or(kept.end, |last| last + 1)
    }

    /// The part of the field's change that the solves of a step may leave wrong.
    fn finest_share(&self, dynamics: dynamics::Dynamics) -> f64 {
        let Attempt { tightening, share, .. } = self.attempt;
        SOLVES_SHARE * self.settings.tolerance * tightening * share / dynamics.amplification(&self.time_grid)
    }

    /// Collective.
    pub fn spread(&self, states: &StateSpace) -> ErrorSpread {
        let mut weights = Vec::new();
        if !states.outputs.names.is_empty() {
            // Nodes that are no unknowns have no error.
            weights = states.outputs.linear.magnitudes_of(&states.field_of(&vec![1.0; states.given.ncols()]));
        }
        self.comm().sum(&mut weights);
        ErrorSpread { nodes: states.unknowns as f64, steps: (self.time_grid.stage.steps + 1) as f64, weights }
    }
}

/// The Frobenius norm of the error that the data's low-rank form can cause in a `field` that adds up a source for the time `memory`.
fn data_error(accuracy: &Accuracy, memory: f64, field: &ErrorEstimate) -> f64 {
    /// How much more the solution may be off than the data it came from.
    const SENSITIVITY: f64 = 30.0;
    SENSITIVITY * accuracy.error * field.scale + accuracy.absolute * memory
}

pub enum Answer {
    Factors(Box<Factors>),
    /// The fields went to the snapshots as they were computed.
    Recorded(Recorded),
}

/// What a method gives back.
pub struct Outcome {
    pub answer: Answer,
    pub convergence: Convergence,
    pub work: Work,
    /// Where stepping was interrupted.
    pub checkpoint: Option<Checkpoint>,
}

/// What ran, and how much of it.
#[derive(Default)]
pub struct Work {
    pub inner: Option<Inner>,
    pub linear: Option<BackEnd>,
    pub counts: crate::numerics::linear::Counts,
    pub basis_size: Vec<usize>,
    /// The floating-point numbers that the method's vectors held at most, on all ranks.
    pub storage: f64,
}
