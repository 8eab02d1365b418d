//! Shifted solves on an assembled operator: chooses a back end, checks every solve, and falls back.

pub mod back_end;
mod blocks;
mod inverses;
pub mod refinement;
mod short_steps;

use super::direct::Direct;
use super::gmres::Workspace;
use super::multigrid::aggregation::Aggregation;
use super::multigrid::fine::FineLevels;
use super::multigrid::quadratic::TwoLevels;
use super::{BackEnd, Mass, Operator, OperatorBounds, Pencil, Shift, Traits, Workload, choose_linear};
use crate::base::dense::{in_c_order, stack};
use crate::base::error::Result;
use crate::base::parallel::Comm;
use crate::base::parallel::memory::Budget;
use inverses::Inverses;
use ndarray::{Array2, ArrayRef2, ArrayViewMut2};
use refinement::{ResidualGoal, Signal};
use short_steps::ShortSteps;
use std::rc::Rc;

/// Rows are equilibrated only above this many times the slowest row's rate, and only where their rounding, over the
/// whole run, would reach this part of the tolerance.
const ORDINARY_CONTRAST: f64 = 1e4;
const ROUNDING_SHARE: f64 = 1e-3;

/// A set-up of BoomerAMG takes about as long as this many solves with it.
const ALGEBRAIC_SET_UP: f64 = 8.0;

/// The work done so far.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// Factorisations, or multigrid set-ups.
    pub factorisations: usize,
    pub solves: usize,
    pub cycles: usize,
    pub sweeps: usize,
}

impl std::ops::Add for Counts {
    type Output = Counts;

    fn add(self, other: Counts) -> Counts {
        Counts {
            factorisations: self.factorisations + other.factorisations,
            solves: self.solves + other.solves,
            cycles: self.cycles + other.cycles,
            sweeps: self.sweeps + other.sweeps,
        }
    }
}

impl Counts {
    /// Summed over ranks that each solved on their own. Collective.
    pub fn total(self, comm: &Comm) -> Counts {
        let [factorisations, solves, cycles, sweeps] =
            [self.factorisations, self.solves, self.cycles, self.sweeps].map(|count| comm.total(count as f64) as usize);
        Counts { factorisations, solves, cycles, sweeps }
    }
}

/// The multigrid cycles, each sturdier and slower than the one before.
#[derive(Clone, Copy, PartialEq)]
enum Multigrid {
    WithFineLevels,
    Structured,
    Aggregation,
    /// In place of those three, for quadratic elements.
    WithLinearElements,
    Algebraic,
}

pub struct Solver {
    pub operator: Rc<Operator>,
    /// The back end in use, which a fallback may change.
    pub linear: BackEnd,
    pub counts: Counts,
    pub bounds: OperatorBounds,
    /// Whether a direct solve failed through its matrix, and not for a lack of memory or another limit.
    pub met_singular_matrix: bool,
    /// The operator's own, as far as [`Solver::set_growth`] and [`Solver::equilibrate_rows`] have not changed them.
    traits: Traits,
    equilibrated_scale: Option<Vec<f64>>,
    forced: bool,
    multigrid: Multigrid,
    /// Built at their first use, on the ranks that have rows.
    fine: Option<Rc<FineLevels>>,
    aggregation: Option<Rc<Aggregation>>,
    two_levels: Option<Rc<TwoLevels>>,
    workload: Workload,
    budget: Budget,
    /// The ranks that have rows.
    active: Option<Comm>,
    direct: Direct,
    inverses: Inverses,
    short_steps: ShortSteps,
    workspace: Workspace,
    signal: Signal,
}

impl Solver {
    /// Collective.
    pub fn new(operator: Rc<Operator>, requested: BackEnd, workload: Workload, budget: Budget) -> Solver {
        let forced = requested != BackEnd::Auto;
        let is_stencil = operator.structured && operator.grid.as_ref().is_some_and(|counts| counts.len() > 1);
        let bounds = OperatorBounds::of(&operator);
        Solver {
            traits: Traits { growth: operator.traits.growth.min(bounds.growth), ..operator.traits.clone() },
            bounds,
            met_singular_matrix: false,
            equilibrated_scale: None,
            active: operator.traits.comm.subgroup(!operator.traits.rows.is_empty()),
            linear: if forced { requested } else { choose_linear(&workload, budget) },
            multigrid: match () {
                _ if is_stencil => Multigrid::WithFineLevels,
                // With two axes BoomerAMG's levels stay sparse, and it is as fast or faster.
                _ if operator.grid.as_ref().is_some_and(|counts| counts.len() == 3) => Multigrid::Aggregation,
                _ if operator.prolongation.is_some() => Multigrid::WithLinearElements,
                _ => Multigrid::Algebraic,
            },
            fine: None,
            aggregation: None,
            two_levels: None,
            counts: Counts::default(),
            direct: Direct::default(),
            inverses: Inverses::default(),
            short_steps: ShortSteps::default(),
            workspace: Workspace::default(),
            signal: Signal::Ignored,
            operator,
            forced,
            workload,
            budget,
        }
    }

    /// A solver for a tridiagonal operator on this rank alone.
    pub fn for_axis(operator: Rc<Operator>) -> Solver {
        let workload = Workload::of(&operator, 0.0);
        Solver::new(operator, BackEnd::Direct, workload, Budget::UNLIMITED)
    }

    pub fn set_growth(&mut self, growth: f64) {
        self.traits.growth = growth;
    }

    /// Scales down the stiffest rows in every norm of a residual, or their rounding would be all of it.
    /// Returns whether there are such rows. Collective.
    pub fn equilibrate_rows(&mut self, tolerance: f64, span: f64) -> bool {
        let harmless = ROUNDING_SHARE * tolerance / (f64::EPSILON * span);
        let most = harmless.max(ORDINARY_CONTRAST * self.bounds.least_rate);
        if self.traits.largest <= most {
            return false;
        }
        let operator = &self.operator;
        let scale = |row: usize| {
            let stated = operator.row_scale.as_ref().map_or(1.0, |scale| scale[row]);
            stated * (most * operator.mass.diagonal(row) / operator.row_sizes[row]).min(1.0)
        };
        self.equilibrated_scale = Some((0..operator.row_sizes.len()).map(scale).collect());
        self.traits.largest = most;
        true
    }

    /// Lets a signal cut the next multigrid solves short, until [`Solver::end_heeding`]. A direct one cannot be stopped.
    pub fn heed_signals(&mut self) {
        self.signal = if self.linear == BackEnd::Multigrid { Signal::Awaited } else { Signal::Ignored };
    }

    /// Returns whether a solve was cut short, and so has missed its accuracy.
    #[must_use]
    pub fn end_heeding(&mut self) -> bool {
        std::mem::replace(&mut self.signal, Signal::Ignored) == Signal::Seen
    }

    /// Frees the factors and the work vectors.
    pub fn release(&mut self) {
        self.inverses = Inverses::default();
        self.fine = None;
        self.aggregation = None;
        self.two_levels = None;
        self.workspace = Workspace::default();
    }

    /// Applies the inverse that was prepared last, exact or approximate, with no check.
    pub fn apply_inverse(&mut self, x: &mut [f64]) {
        self.counts.cycles += usize::from(self.linear == BackEnd::Multigrid);
        self.inverses.newest().apply(&mut ArrayViewMut2::from_shape((1, x.len()), x).expect("one row"));
    }
}

impl Pencil for Solver {
    fn traits(&self) -> &Traits {
        &self.traits
    }

    fn stiffness(&self, x: &[f64], y: &mut [f64]) {
        self.operator.stiffness.apply(x, y);
    }

    fn stiffness_transposed(&self, x: &[f64], y: &mut [f64]) {
        self.operator.stiffness.apply_transposed(x, y);
    }

    fn mass(&self) -> &Mass {
        &self.operator.mass
    }

    fn row_scale(&self) -> Option<&[f64]> {
        self.equilibrated_scale.as_deref().or(self.operator.row_scale.as_deref())
    }

    fn solve(&mut self, pole: f64, right_sides: &ArrayRef2<f64>, tolerance: f64) -> Result<Array2<f64>> {
        let mut vectors = in_c_order(right_sides.to_owned());
        if pole.is_infinite() && self.mass().is_diagonal() {
            vectors.indexed_iter_mut().for_each(|((_, row), x)| *x /= self.mass().diagonal(row));
            return Ok(vectors);
        }
        self.solve_to(pole, &mut vectors, ResidualGoal::or_rounding(tolerance))
    }

    fn solve_each(&mut self, poles: &[f64], right_sides: &ArrayRef2<f64>, tolerance: f64) -> Result<Array2<f64>> {
        if let [pole] = poles {
            return self.solve(*pole, right_sides, tolerance);
        }
        let shifts: Vec<Shift> = poles.iter().map(|&pole| Shift::of(pole)).collect();
        let mut residuals = stack(right_sides.ncols(), poles.iter().map(|_| right_sides.view()));
        self.solve_blocks(&shifts, &mut residuals, ResidualGoal::or_rounding(tolerance))
    }

    fn distributed_poles(&self) -> Vec<f64> {
        self.inverses.distributed.iter().map(|(shift, _)| shift.mass).collect()
    }

    fn prepared_poles(&self) -> Vec<f64> {
        self.inverses.poles()
    }

    fn cost_of_new_pole(&self) -> f64 {
        let (factorisation, solve) = self.workload.direct_seconds();
        match self.linear {
            BackEnd::Direct if self.operator.tridiagonal => 0.0,
            BackEnd::Direct => factorisation / solve,
            _ => f64::from(self.multigrid == Multigrid::Algebraic) * ALGEBRAIC_SET_UP,
        }
    }
}
