//! The solvers, and the choice among them.

mod convergence;
mod direct;
mod driver;
mod fgmres;
mod full;
mod lr_fgmres;
mod plan;
mod stepper;
mod stepping;
mod tensor;

pub use convergence::{Check, Convergence};
pub use plan::{Attempt, Plan, Prepared, prepare};

use crate::console::Console;
use crate::parallel::Comm;
use crate::parallel::memory::Budget;
use crate::problem::{Inner, Linear, Problem};
use crate::solution::{Factors, Recorded};
use crate::time::Mesh;
use std::rc::Rc;

/// What every method works with.
pub struct Context<'a> {
    pub problem: &'a Problem,
    pub mesh: Rc<Mesh>,
    pub budget: Budget,
    pub console: &'a Console,
    pub attempt: Attempt,
}

impl Context<'_> {
    pub fn comm(&self) -> &Comm {
        &self.mesh.comm
    }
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
}

/// What ran, and how much of it.
#[derive(Default)]
pub struct Work {
    pub inner: Option<Inner>,
    pub linear: Option<Linear>,
    pub counts: crate::linear::Counts,
    pub basis_size: Vec<usize>,
    /// The floating-point numbers that the method's vectors held at most, on all ranks.
    pub storage: f64,
}
