//! The rough cost of each back end, and the choice between them. The constants were fitted on one machine.

use super::direct::fill::grid_entries;
use super::{BackEnd, Fill, Operator};
use crate::base::error::{Result, bad_input};
use crate::base::limits::FACTOR_ENTRIES;
use crate::base::parallel::memory::Budget;

/// The part of rank 0's memory that factors may take.
const FACTORS_SHARE: f64 = 0.45;
/// No run comes back to more shifts than these.
pub const MOST_KEPT_FACTORS: usize = 12;
/// Poles are distributed before any Ritz value is known. On the anemometer, four and eight of them give about the basis that
/// poles which adapt do. Other counts are a judgement: fewer leave wide gaps, and each one more holds a factorisation.
const DISTRIBUTED_POLES: std::ops::RangeInclusive<usize> = 4..=8;
/// Quicker factorisations are not worth distributing.
const LEAST_DISTRIBUTED_SECONDS: f64 = 0.01;

/// How the solver will be used, as far as the choice of back end depends on it.
#[derive(Clone, Copy)]
pub struct Workload {
    pub unknowns: f64,
    /// The axes of a grid; `None` for matrices.
    pub axes: Option<usize>,
    /// The unknowns along each of them, and 1 for an absent one.
    pub counts: [usize; 3],
    pub fill: Option<Fill>,
    /// Whether its elements are quadratic, and multigrid has the linear ones for a level.
    pub is_quadratic: bool,
    pub symmetric: bool,
    pub peclet: f64,
    /// The cells that the wind crosses in unit time, at most; 0 where that is unknown.
    pub convection: f64,
    /// The largest size of a row of `K` over its mass. Infinite where that is unknown, or the mass is not diagonal.
    pub rate: f64,
    /// About how many solves there will be, and with how many different shifts.
    pub solves: f64,
    pub shifts: f64,
    /// Whether the shifts are free to choose, and to solve with in any order, as the poles of a rational Krylov space are.
    pub free_poles: bool,
    /// The cost of a multigrid solve, relative to one from scratch.
    pub ease: f64,
    pub ranks: usize,
}

impl Default for Workload {
    fn default() -> Workload {
        let (axes, fill, is_quadratic, symmetric, free_poles) = Default::default();
        let (unknowns, peclet, solves, shifts, ease) = (0.0, 0.0, 1.0, 1.0, 1.0);
        Workload {
            unknowns,
            axes,
            counts: [1; 3],
            fill,
            is_quadratic,
            symmetric,
            peclet,
            convection: 0.0,
            rate: f64::INFINITY,
            solves,
            shifts,
            free_poles,
            ease,
            ranks: 1,
        }
    }
}

impl Workload {
    /// One solve with an operator.
    pub fn of(operator: &Operator, peclet: f64) -> Workload {
        let traits = &operator.traits;
        let axes = if operator.tridiagonal { Some(1) } else { operator.grid.as_ref().map(Vec::len) };
        Workload {
            unknowns: traits.size as f64,
            axes,
            counts: [0, 1, 2].map(|a| operator.grid.as_ref().and_then(|grid| grid.get(a)).copied().unwrap_or(1)),
            fill: operator.fill.filter(|_| axes.is_none()),
            symmetric: traits.symmetric,
            peclet,
            rate: if operator.mass.is_diagonal() { traits.largest } else { f64::INFINITY },
            is_quadratic: operator.prolongation.is_some(),
            ranks: traits.comm.size(),
            ..Workload::default()
        }
    }

    /// About the entries of the Cholesky factor, or of each of the two LU factors.
    fn factor_entries(&self) -> f64 {
        // Pivoting spoils the ordering, and the more so the denser the factor is.
        let (cholesky, pivoting) = match (self.fill, self.axes) {
            (Some(fill), _) => (fill.entries, 2.25),
            (_, Some(0 | 1)) => (2.0 * self.unknowns, 1.0),
            (_, Some(2)) => (grid_entries(self.counts), 1.75),
            (_, Some(_)) => (grid_entries(self.counts), 3.0),
            (_, None) => (3.0 * self.unknowns * self.unknowns.max(2.0).log2(), 2.25),
        };
        if self.symmetric { cholesky } else { pivoting * cholesky }
    }

    /// The bytes of one sparse factorisation.
    pub fn factor_bytes(&self) -> f64 {
        8.0 * self.factor_entries() * if self.symmetric { 1.0 } else { 2.0 }
    }

    /// What the direct solver holds at most on its busiest rank, in a run with so many `shifts`.
    pub fn direct_bytes(&self, shifts: f64, budget: Budget) -> f64 {
        /// Per unknown: the gathered matrix, its pattern and its ordering, unless it is tridiagonal.
        const GATHERED: [f64; 2] = [80.0, 330.0];
        /// A factorisation's own workspace, as a part of the factors: Cholesky's, and LU's.
        const WORKSPACE: [f64; 2] = [0.15, 0.7];
        let is_tridiagonal = self.axes.is_some_and(|axes| axes < 2);
        let most = if is_tridiagonal || self.distributed_poles(budget) > 0 { 1 } else { self.fitting_factors(budget) };
        let kept = shifts.min(most.clamp(1, MOST_KEPT_FACTORS) as f64);
        GATHERED[usize::from(!is_tridiagonal)] * self.unknowns
            + (kept + WORKSPACE[usize::from(!self.symmetric)]) * self.factor_bytes()
    }

    /// Refuses a matrix whose factors would have more entries than the direct solver can count.
    pub fn check_direct_limit(&self) -> Result<()> {
        if self.is_within_direct_limit() {
            return Ok(());
        }
        Err(bad_input!(
            "solver.linear: the sparse factors would have about {:.1e} entries, above the direct solver's limit of {FACTOR_ENTRIES}; use \"multigrid\", or fewer nodes",
            self.factor_entries()
        ))
    }

    /// A tridiagonal matrix has a solver of its own.
    fn is_within_direct_limit(&self) -> bool {
        self.axes == Some(1) || self.factor_entries() <= FACTOR_ENTRIES as f64
    }

    /// How many factorisations the memory holds at once; none past the direct solver's limit.
    pub fn fitting_factors(&self, budget: Budget) -> usize {
        if self.is_within_direct_limit() { (FACTORS_SHARE * budget.on_root / self.factor_bytes()) as usize } else { 0 }
    }

    /// How many ranks should each take a pole of their own; 0 if none.
    pub fn distributed_poles(&self, budget: Budget) -> usize {
        let count = self.ranks.min(self.fitting_factors(budget)).min(*DISTRIBUTED_POLES.end());
        let pays = self.free_poles && self.axes != Some(1) && self.direct_seconds().0 > LEAST_DISTRIBUTED_SECONDS;
        if pays && DISTRIBUTED_POLES.contains(&count) { count } else { 0 }
    }

    /// Rough seconds for all the factorisations and solves.
    pub fn all_direct_seconds(&self, budget: Budget) -> f64 {
        let (factorisation, solve) = self.direct_seconds();
        match self.distributed_poles(budget) {
            0 => self.shifts * factorisation + self.solves * solve,
            count => factorisation + self.solves * solve / count as f64,
        }
    }

    /// The same on one rank, where the solves come in blocks and so run at the speed of products of matrices.
    pub fn block_seconds(&self) -> f64 {
        let (entries, sides) = (self.factor_entries(), if self.symmetric { 1.0 } else { 2.0 });
        let by_entries = 1e-10 * sides * entries * entries / self.unknowns + 2e-6 * self.unknowns;
        self.shifts * by_entries.min(self.direct_seconds().0)
            + self.solves * (3e-10 * sides * entries + 3e-8 * self.unknowns)
    }

    /// Rough seconds on one core for one factorisation and for one solve with it.
    pub fn direct_seconds(&self) -> (f64, f64) {
        let n = self.unknowns;
        let sides = if self.symmetric { 1.0 } else { 4.0 };
        let factorisation = match (self.fill, self.axes) {
            (Some(fill), None) => (4e-11 * fill.operations * sides + 6e-7 * n) * sides,
            (_, Some(0 | 1)) => 3e-8 * n,
            (_, Some(3)) => (3e-10 * n * n * sides + 1e-6 * n) * sides,
            _ => (1e-9 * n.powf(1.5) + 5e-7 * n) * sides,
        };
        let passes = if self.symmetric { 1.0 } else { 3.0 };
        let solve = match (self.fill, self.axes) {
            (Some(fill), _) => (2.7e-9 * fill.entries + 3.6e-8 * n) * passes * f64::sqrt(passes),
            (_, Some(0 | 1)) => 1.2e-8 * n,
            (_, Some(3)) => 3.3e-8 * n.powf(4.0 / 3.0) * passes * passes,
            _ => 8.4e-9 * n * n.max(2.0).log2() * passes,
        };
        (factorisation, solve)
    }

    /// The factor on [`Workload::multigrid_seconds`] for a grid that only algebraic multigrid copes with.
    pub fn multigrid_slowness(&self, is_structured: bool) -> f64 {
        match self.axes.filter(|_| !is_structured) {
            None => 1.0,
            Some(3) => 2.5,
            Some(_) => 3.5,
        }
    }

    /// Rough seconds for one multigrid solve.
    pub fn multigrid_seconds(&self) -> f64 {
        let per_unknown = match self.axes {
            Some(2) => 1.5e-7,
            Some(3) => 2.5e-7,
            _ if self.is_quadratic => 8e-7,
            _ => 2e-6,
        };
        self.ease * (per_unknown * self.unknowns / self.ranks as f64 + 5e-4) * (self.peclet / 1.2).clamp(1.0, 12.0)
    }
}

/// The faster back end that fits in memory.
pub fn choose_linear(workload: &Workload, budget: Budget) -> BackEnd {
    if workload.axes.is_some_and(|axes| axes < 2) || !super::MULTIGRID {
        return BackEnd::Direct;
    }
    let faster = workload.all_direct_seconds(budget) < workload.solves * workload.multigrid_seconds();
    let fits = workload.fitting_factors(budget) as f64 >= workload.shifts;
    if faster && fits { BackEnd::Direct } else { BackEnd::Multigrid }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn auto_keeps_within_the_direct_solvers_limit_however_much_memory_there_is() {
        let cube = |side: usize| Workload {
            unknowns: side.pow(3) as f64,
            axes: Some(3),
            counts: [side; 3],
            symmetric: true,
            peclet: 100.0,
            solves: 1e9,
            ease: 1e3,
            ..Workload::default()
        };
        assert!(cube(90).check_direct_limit().is_ok() && cube(110).check_direct_limit().is_err());
        assert_eq!(choose_linear(&cube(90), Budget::UNLIMITED), BackEnd::Direct);
        assert_eq!(cube(110).fitting_factors(Budget::UNLIMITED), 0);
    }
}
