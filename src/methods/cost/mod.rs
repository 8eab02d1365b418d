//! Rough time of each path, for `auto`. The constants were fitted on one machine.

pub mod footprint;
mod superposition;

pub use superposition::Superposed;

use crate::base::parallel::memory::Budget;
use crate::numerics::linear::{BackEnd, Sweeps, Workload, choose_linear};
use crate::numerics::time::Stage;
use crate::space::Kronecker;
use footprint::Medium;
use std::collections::BTreeSet;

/// Floating-point operations per second in the mix of small and skinny products that the methods do.
const RATE: f64 = 1.2e10;
/// So little time is not worth a choice, and a search may always take it.
pub const TRIFLE_SECONDS: f64 = 0.02;
/// A multigrid solve from a good guess takes this part of one from scratch.
pub const GOOD_GUESS_EASE: f64 = 0.4;
/// With the first count of steps a guess saves nothing, and with the second it is good.
const STEPS_FOR_GUESS: [f64; 2] = [100.0, 2000.0];

/// Previews, and the solve in time, of a system of this size.
fn reduced_seconds(size: f64, own_steps: f64) -> f64 {
    (150.0 * size.powi(3) + 2e4 * size * size + own_steps * size * (100.0 + 3.0 * size)) / RATE
}

/// Until the core of a Kronecker sum has so many entries, and its own basis this size.
pub fn core_seconds(entries: f64, size: f64, own_steps: f64) -> f64 {
    40.0 * entries * size * size / RATE + 2.0 * reduced_seconds(size.min(entries), own_steps)
}

/// What the residual of such a core takes besides, in products along axes of these `sizes`. They count where those are long.
pub fn core_residual_seconds(sizes: [f64; 3], size: f64) -> f64 {
    15.0 * sizes.iter().product::<f64>() * size * sizes.iter().sum::<f64>() / RATE
}

/// One sweep of coupled axes with bases of these `sizes`, in which the core's own basis comes to `size` by so many `products`.
pub fn coupled_seconds(kronecker: &Kronecker, sizes: [f64; 3], size: f64, products: f64) -> f64 {
    /// Products of small square matrices run this much faster than the usual mix.
    const SQUARE_GAIN: f64 = 2.5;
    let terms = || kronecker.products.stiffness.iter().chain(&kronecker.products.mass).map(|term| term.factors);
    let partial_products = [
        terms().filter(|[x, ..]| *x != 0).map(|[x, ..]| x).collect::<BTreeSet<_>>().len(),
        terms().filter(|[_, y, _]| *y != 0).map(|[_, y, z]| [y, z]).collect::<BTreeSet<_>>().len(),
        terms().filter(|[.., z]| *z != 0).map(|[.., z]| z).collect::<BTreeSet<_>>().len(),
    ];
    let entries: f64 = sizes.iter().product();
    let per_entry: f64 = (0..3).map(|a| partial_products[a] as f64 * (2.0 * sizes[a] / SQUARE_GAIN + 8.0)).sum();
    let product = entries * (per_entry + 4.0 * terms().count() as f64 + 40.0) + 5e3 * terms().count() as f64;
    let coupled_residual = |a: usize| {
        let columns: f64 =
            (0..3).filter(|&b| b != a).map(|b| if sizes[b] > 1.0 { sizes[b] + 4.0 } else { 1.0 }).product();
        let chains = kronecker.products.factors[a].len() as f64;
        2.0 * columns * kronecker.grid.free[a].len() as f64 * (4.0 * chains * sizes[a] / SQUARE_GAIN + 300.0)
    };
    (products * product + (0..3).map(coupled_residual).sum::<f64>() + 12.0 * entries * size * size) / RATE
        + 2.0 * reduced_seconds(size, 0.0)
}

#[derive(Clone)]
pub struct Costs {
    /// `solves` and `shifts` are set per path.
    pub workload: Workload,
    pub medium: Medium,
    pub time: Stage,
    pub tolerance: f64,
    pub linear: BackEnd,
    /// Whether a Krylov space would be rational.
    pub rational: bool,
    pub budget: Budget,
    /// Operations per unknown to evaluate the load at one time.
    pub load_operations: usize,
}

impl Costs {
    /// The iterations that a rational Krylov space takes.
    fn iterations(&self) -> f64 {
        let decades = (self.time.steps as f64).log10().max(1.0);
        (1.0 - self.tolerance.log10()) * (1.2 + 0.5 * decades) * self.wind_factor()
    }

    /// By how much a wind makes a basis grow. A step that lets it cross many cells smears what it carries, as a diffusion of
    /// `wind^2 tau / 2` would, and that lowers the Peclet number.
    pub(super) fn wind_factor(&self) -> f64 {
        let Workload { peclet, convection, .. } = self.workload;
        let courant = convection * self.time.tau();
        1.0 + (peclet / (1.0 + peclet * courant / 2.0)).min(4.0)
    }

    /// The size of a basis for data of this rank: weak directions need few iterations.
    pub fn basis_size(&self, rank: usize) -> f64 {
        let rank = rank.max(1) as f64;
        (self.iterations() * rank.powf(0.65) + rank).min(self.workload.unknowns)
    }

    pub fn for_krylov(&self, rank: usize) -> Workload {
        Workload { solves: self.basis_size(rank), shifts: 4.0, free_poles: self.rational, ..self.workload }
    }

    pub fn for_stepping(&self) -> Workload {
        // Multigrid starts each step from a guess, which is the better the more steps share the run.
        let doubt = (STEPS_FOR_GUESS[1] / self.time.steps as f64).log(STEPS_FOR_GUESS[1] / STEPS_FOR_GUESS[0]);
        let ease = GOOD_GUESS_EASE + (1.0 - GOOD_GUESS_EASE) * doubt.clamp(0.0, 1.0);
        Workload {
            solves: self.time.steps as f64,
            shifts: self.time.order as f64 + f64::from(self.time.order > 1),
            ease,
            ..self.workload
        }
    }

    pub fn linear(&self, workload: &Workload) -> BackEnd {
        if self.linear == BackEnd::Auto { choose_linear(workload, self.budget) } else { self.linear }
    }

    fn solves_seconds(&self, workload: Workload) -> f64 {
        match self.linear(&workload) {
            BackEnd::Direct => workload.all_direct_seconds(self.budget),
            _ => workload.solves * workload.multigrid_seconds() * self.multigrid_slowness(),
        }
    }

    fn multigrid_slowness(&self) -> f64 {
        self.workload.multigrid_slowness(self.medium != Medium::Unstructured)
    }

    pub(super) fn own_unknowns(&self) -> f64 {
        self.workload.unknowns / self.workload.ranks as f64
    }

    pub(super) fn own_steps(&self) -> f64 {
        (self.time.steps / self.workload.ranks + 1) as f64
    }

    /// For the solves of all the steps, if those are short enough for sweeps.
    fn sweeps_seconds(&self) -> Option<f64> {
        /// The digits that a step's guess lacks.
        const DIGITS: f64 = 5.0;
        let Workload { rate, symmetric, axes, .. } = self.workload;
        let is_allowed = self.linear == BackEnd::Auto && axes.is_some_and(|axes| axes > 1);
        let sweeps = DIGITS * Sweeps::per_digit_at(self.time.tau().recip(), rate, symmetric).filter(|_| is_allowed)?;
        Some(self.time.steps as f64 * (1e-6 * sweeps + self.own_unknowns() * (5e-9 + 1e-9 * sweeps)))
    }

    pub fn stepping_seconds(&self) -> f64 {
        /// About the periods that shooting steps through.
        const PERIODS: f64 = 9.0;
        let once = self.sweeps_seconds().unwrap_or_else(|| self.solves_seconds(self.for_stepping()))
            + self.time.steps as f64 * (2e-6 + self.own_unknowns() * (2e-8 + 1e-9 * self.load_operations as f64));
        if self.time.periodic { PERIODS * once } else { once }
    }

    pub fn full_seconds(&self, rank: usize) -> f64 {
        self.full_seconds_at(self.basis_size(rank))
    }

    /// Until a full basis has this size.
    pub fn full_seconds_at(&self, size: f64) -> f64 {
        self.solves_seconds(Workload { solves: size, ..self.for_krylov(1) })
            + 12.0 * self.own_unknowns() * size * size / RATE
            + reduced_seconds(size, self.own_steps())
    }

    pub(super) fn axis_sizes(&self, ranks: [usize; 3]) -> [f64; 3] {
        [0, 1, 2].map(|a| {
            (0.7 * self.iterations() * (ranks[a].max(1) as f64).powf(0.4) + ranks[a] as f64)
                .min(self.workload.counts[a] as f64)
        })
    }

    /// For data with these ranks along the axes, and this many signals and given steps.
    pub fn tensor_seconds(&self, ranks: [usize; 3], rank: usize) -> f64 {
        core_seconds(self.axis_sizes(ranks).iter().product(), self.basis_size(rank), self.own_steps())
    }

    /// The least that coupled axes can be hoped to take, which is with the ranks of the smoothest coefficients.
    pub fn coupled_seconds(&self, kronecker: &Kronecker, ranks: [usize; 3], rank: usize) -> f64 {
        const PRODUCTS_PER_VECTOR: f64 = 8.0;
        let digits = -self.tolerance.log10();
        let sizes = [0, 1, 2].map(|a| (ranks[a] as f64 + 1.5 * digits).min(self.workload.counts[a] as f64));
        let size = (0.7 * self.basis_size(rank)).min(sizes.iter().product());
        2.0 * coupled_seconds(kronecker, sizes, size, PRODUCTS_PER_VECTOR * size)
            + reduced_seconds(size, self.own_steps())
    }

    /// A steady run on the whole operator.
    pub fn steady_seconds(&self) -> f64 {
        self.solves_seconds(Workload { solves: 3.0, shifts: 1.0, ..self.workload })
    }

    /// Stepping leaves no factors, so it must be clearly faster to be chosen.
    pub fn beats_stepping(&self, seconds: f64) -> bool {
        self.share_of_stepping(seconds) < 1.0
    }

    pub fn share_of_stepping(&self, seconds: f64) -> f64 {
        seconds / (self.stepping_seconds() + TRIFLE_SECONDS)
    }

    /// The largest rank of the data at which `seconds(rank)` still beats stepping.
    pub fn largest_useful_rank(&self, seconds: impl Fn(usize) -> f64) -> usize {
        (1..=crate::base::limits::DATA_RANK).take_while(|&rank| self.beats_stepping(seconds(rank))).count()
    }
}
