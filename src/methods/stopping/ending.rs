//! How a run ended, and what to tell the user if it fell short.

use super::Estimates;
use crate::problem::{Method, SolverSettings};

/// One entry of the convergence history.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Check {
    /// The iterations done by then.
    pub iteration: usize,
    /// The relative residual.
    pub residual: f64,
}

#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Convergence {
    pub iterations: usize,
    pub residual: f64,
    pub history: Vec<Check>,
    pub estimates: Estimates,
    /// The Frobenius norm of what the data's low-rank form may add to the field's error.
    pub data_error: f64,
    /// `None` if the tolerance was met.
    pub shortfall: Option<Shortfall>,
    /// The work over that of stepping; 0 where the run may not hand over.
    pub cost: f64,
    /// Whether the same method would do better with a tighter tolerance.
    pub could_tighten: bool,
    /// Whether the scheme amplifies modes that should decay.
    pub unstable: bool,
    /// The time, the place and the cure of a [`Shortfall::Breakdown`].
    pub breakdown: Option<String>,
    /// Whether only each step's own error is promised. The largest of those is then the `residual`.
    pub is_per_step: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Shortfall {
    Iterations,
    Rounding,
    Stagnation,
    Load,
    Unstable,
    Memory,
    Interrupted,
    Breakdown,
}

impl Shortfall {
    /// The word in the report.
    pub fn name(self) -> &'static str {
        match self {
            Shortfall::Iterations => "max_iterations",
            Shortfall::Rounding => "rounding",
            Shortfall::Stagnation => "stagnation",
            Shortfall::Load => "data",
            Shortfall::Unstable => "unstable",
            Shortfall::Memory => "memory",
            Shortfall::Interrupted => "interrupted",
            Shortfall::Breakdown => "breakdown",
        }
    }

    pub fn instability(order: usize) -> String {
        format!("BDF{order} is unstable for this operator at this step size; use time.order = 1 or 2, or more steps")
    }

    /// The cause and what to try, after `method` with BDF of `order` came to an accuracy of `reached`.
    pub fn advice(self, method: Method, solver: &SolverSettings, order: usize, reached: f64) -> String {
        /// Beyond this no digit is left, and a looser tolerance is no cure.
        const HOPELESS: f64 = 0.1;
        let or_step = if method == Method::Stepping { "" } else { ", or use solver.method = \"stepping\"" };
        match self {
            Shortfall::Iterations => {
                format!("solver.max_iterations = {} was reached; raise it{or_step}", solver.max_iterations)
            }
            Shortfall::Rounding if reached > HOPELESS => format!(
                "the tolerance is unreachable: rounding errors exceed the data. Either the solution grows (a negative reaction, a cell Peclet number above 2), or the coefficients span too many decades; check their signs and sizes{or_step}"
            ),
            Shortfall::Rounding => format!(
                "the tolerance {:e} is unreachable: rounding errors set a floor near {reached:.1e} for this problem; raise solver.tolerance above that{or_step}",
                solver.tolerance
            ),
            Shortfall::Stagnation => {
                format!("the iteration stagnates at {reached:.1e}; raise solver.tolerance{or_step}")
            }
            Shortfall::Load => {
                format!("the data's low-rank form may leave an error of {reached:.1e}; raise solver.tolerance{or_step}")
            }
            Shortfall::Unstable => Shortfall::instability(order),
            Shortfall::Memory => format!("the basis filled the job's memory; use more compute nodes{or_step}"),
            Shortfall::Breakdown => "a step has no solution".into(),
            Shortfall::Interrupted => {
                "interrupted by a signal; --resume continues a stepped run that is not periodic, or one on a full basis"
                    .into()
            }
        }
    }
}
