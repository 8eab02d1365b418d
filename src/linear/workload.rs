//! The rough cost of each back end, and the choice between them. The constants were fitted on one machine.

use super::{Fill, Operator};
use crate::parallel::memory::Budget;
use crate::problem::Linear;

/// How the solver will be used, as far as the choice of back end depends on it.
#[derive(Clone, Copy)]
pub struct Workload {
    pub unknowns: f64,
    /// The axes of a grid; `None` for matrices.
    pub axes: Option<usize>,
    pub fill: Option<Fill>,
    pub symmetric: bool,
    pub peclet: f64,
    /// About how many solves there will be, and with how many different shifts.
    pub solves: f64,
    pub shifts: f64,
    /// The cost of a multigrid solve, relative to one from scratch.
    pub ease: f64,
    pub ranks: usize,
}

impl Workload {
    /// One solve with an operator.
    pub fn of(operator: &Operator, peclet: f64) -> Workload {
        let (traits, axes) =
            (&operator.traits, if operator.tridiagonal { Some(1) } else { operator.grid.as_ref().map(Vec::len) });
        Workload {
            unknowns: traits.size as f64,
            axes,
            fill: operator.fill.filter(|_| axes.is_none()),
            symmetric: traits.symmetric,
            peclet,
            solves: 1.0,
            shifts: 1.0,
            ease: 1.0,
            ranks: traits.comm.size(),
        }
    }

    /// The bytes of one sparse factorisation: on a grid from the growth of fill in two and in three dimensions.
    pub fn factor_bytes(&self) -> f64 {
        let (n, sides) = (self.unknowns, if self.symmetric { 1.0 } else { 3.0 });
        if let Some(fill) = self.fill {
            return (9.0 * fill.entries + 120.0 * n) * sides * sides.sqrt();
        }
        match self.axes {
            Some(0 | 1) => 40.0 * n,
            Some(3) => 110.0 * n.powf(4.0 / 3.0) * sides * sides,
            _ => 28.0 * n * n.max(2.0).log2() * sides,
        }
    }

    /// Rough seconds on one core for one factorisation and for one solve with it.
    pub fn direct_seconds(&self) -> (f64, f64) {
        let (n, sides) = (self.unknowns, if self.symmetric { 1.0 } else { 4.0 });
        let factorisation = match self.axes {
            None if self.fill.is_some() => {
                (4e-11 * self.fill.map_or(0.0, |fill| fill.operations) * sides + 6e-7 * n) * sides
            }
            Some(0 | 1) => 3e-8 * n,
            Some(3) => (3e-10 * n * n * sides + 1e-6 * n) * sides,
            _ => (1e-9 * n.powf(1.5) + 5e-7 * n) * sides,
        };
        (factorisation, 3e-10 * self.factor_bytes())
    }

    /// Rough seconds for one multigrid solve.
    pub fn multigrid_seconds(&self) -> f64 {
        let per_unknown = match self.axes {
            Some(2) => 1.5e-7,
            Some(3) => 2.5e-7,
            _ => 2e-6,
        };
        self.ease * (per_unknown * self.unknowns / self.ranks as f64 + 5e-4) * (self.peclet / 1.2).clamp(1.0, 12.0)
    }
}

/// The faster back end that fits in memory.
pub fn choose_linear(workload: &Workload, budget: Budget) -> Linear {
    if workload.axes.is_some_and(|axes| axes < 2) || !super::hypre::AVAILABLE {
        return Linear::Direct;
    }
    let (factorisation, solve) = workload.direct_seconds();
    let faster =
        workload.shifts * factorisation + workload.solves * solve < workload.solves * workload.multigrid_seconds();
    if faster && workload.shifts * workload.factor_bytes() < 0.6 * budget.on_root {
        Linear::Direct
    } else {
        Linear::Multigrid
    }
}
