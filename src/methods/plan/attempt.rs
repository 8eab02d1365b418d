//! What to try next when a run falls short.

use super::Plan;
use crate::methods::convergence::{Convergence, Shortfall};
use crate::problem::Solver;

/// Cross approximation cannot be asked for more.
const FINEST_DATA: f64 = 2e-15;

/// How a run differs from the problem's first plan.
#[derive(Clone, Copy)]
pub struct Attempt {
    /// The relative accuracy of data that do not separate.
    pub data_tolerance: f64,
    /// `auto` has given up on low rank.
    pub steps: bool,
}

impl Attempt {
    pub fn first(solver: &Solver) -> Attempt {
        Attempt { data_tolerance: (1e-3 * solver.tolerance).max(FINEST_DATA), steps: false }
    }

    /// An attempt that may succeed where this one fell short.
    pub fn next(self, plan: &Plan, convergence: &Convergence, solver: &Solver) -> Option<Attempt> {
        match convergence.shortfall? {
            Shortfall::Data if self.data_tolerance > FINEST_DATA => {
                let finer = self.data_tolerance * (0.03 * solver.tolerance / convergence.error_estimate).min(0.01);
                Some(Attempt { data_tolerance: finer.max(FINEST_DATA), ..self })
            }
            // Stepping's rounding does not depend on the scales of the coefficients, but it has a floor too.
            Shortfall::Data | Shortfall::Rounding | Shortfall::Stagnation
                if plan.could_step && solver.tolerance >= 1e-12 =>
            {
                Some(Attempt { steps: true, ..self })
            }
            _ => None,
        }
    }
}
