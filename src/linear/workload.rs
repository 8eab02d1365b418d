//! The rough cost of each back end, and the choice between them. The constants were fitted on one machine.

use super::{Fill, Operator};
use crate::parallel::memory::Budget;
use crate::problem::Linear;

/// The part of rank 0's memory that factors may take.
const FACTORS_SHARE: f64 = 0.6;
/// Poles are dealt before any Ritz value is known. On the anemometer, four and eight of them give about the basis that
/// poles which adapt do. Other counts are a judgement: fewer leave wide gaps, and each one more holds a factorisation.
const DEALT_POLES: std::ops::RangeInclusive<usize> = 4..=8;
/// Quicker factorisations are not worth dealing.
const LEAST_DEALT_SECONDS: f64 = 0.01;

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
    /// Whether the shifts are free to choose, and to solve with in any order, as the poles of a rational Krylov space are.
    pub free_poles: bool,
    /// The cost of a multigrid solve, relative to one from scratch.
    pub ease: f64,
    pub ranks: usize,
}

impl Workload {
    /// One solve with an operator.
    pub fn of(operator: &Operator, peclet: f64) -> Workload {
        let traits = &operator.traits;
        let axes = if operator.tridiagonal { Some(1) } else { operator.grid.as_ref().map(Vec::len) };
        Workload {
            unknowns: traits.size as f64,
            axes,
            fill: operator.fill.filter(|_| axes.is_none()),
            symmetric: traits.symmetric,
            peclet,
            solves: 1.0,
            shifts: 1.0,
            free_poles: false,
            ease: 1.0,
            ranks: traits.comm.size(),
        }
    }

    /// The bytes of one sparse factorisation: on a grid from the growth of fill in two and in three dimensions.
    pub fn factor_bytes(&self) -> f64 {
        let n = self.unknowns;
        let sides = if self.symmetric { 1.0 } else { 3.0 };
        if let Some(fill) = self.fill {
            return (9.0 * fill.entries + 120.0 * n) * sides * sides.sqrt();
        }
        match self.axes {
            Some(0 | 1) => 40.0 * n,
            Some(3) => 110.0 * n.powf(4.0 / 3.0) * sides * sides,
            _ => 28.0 * n * n.max(2.0).log2() * sides,
        }
    }

    /// How many factorisations the memory holds at once.
    pub fn fitting_factors(&self, budget: Budget) -> usize {
        (FACTORS_SHARE * budget.on_root / self.factor_bytes()) as usize
    }

    /// How many ranks should each take a pole of their own; 0 if none.
    pub fn dealt_poles(&self, budget: Budget) -> usize {
        let count = self.ranks.min(self.fitting_factors(budget)).min(*DEALT_POLES.end());
        let pays = self.free_poles && self.axes != Some(1) && self.direct_seconds().0 > LEAST_DEALT_SECONDS;
        if pays && DEALT_POLES.contains(&count) { count } else { 0 }
    }

    /// Rough seconds for all the factorisations and solves.
    pub fn all_direct_seconds(&self, budget: Budget) -> f64 {
        let (factorisation, solve) = self.direct_seconds();
        match self.dealt_poles(budget) {
            0 => self.shifts * factorisation + self.solves * solve,
            count => factorisation + self.solves * solve / count as f64,
        }
    }

    /// Rough seconds on one core for one factorisation and for one solve with it.
    pub fn direct_seconds(&self) -> (f64, f64) {
        let n = self.unknowns;
        let sides = if self.symmetric { 1.0 } else { 4.0 };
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
    let faster = workload.all_direct_seconds(budget) < workload.solves * workload.multigrid_seconds();
    if faster && workload.fitting_factors(budget) as f64 >= workload.shifts {
        Linear::Direct
    } else {
        Linear::Multigrid
    }
}
