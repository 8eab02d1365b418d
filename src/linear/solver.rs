//! Shifted solves on an assembled operator: chooses a back end, checks every solve, and falls back.

use super::direct::Direct;
use super::fine::FineLevels;
use super::gmres::Workspace;
use super::inverses::Inverses;
use super::refinement::{Accuracy, Shifted};
use super::{Character, Inverse, Mass, Operator, Pencil, Shift, Traits, Workload, choose_linear, hypre};
use crate::dense::{in_c_order, row_mut, stack};
use crate::error::{Result, failed};
use crate::parallel::Comm;
use crate::parallel::memory::Budget;
use crate::problem::Linear;
use ndarray::{Array2, ArrayRef2, ArrayViewMut2, s};
use std::ops::Range;
use std::rc::Rc;

/// Rows are tempered only above this many times the slowest row's rate, and only where their rounding, over the
/// whole run, would reach this part of the tolerance.
const ORDINARY_CONTRAST: f64 = 1e4;
const ROUNDING_SHARE: f64 = 1e-3;

/// A set-up of BoomerAMG takes about as long as this many solves with it.
const ALGEBRAIC_SET_UP: f64 = 8.0;
/// At that price, so many poles cover the rates of an ordinary run.
const KEPT_HIERARCHIES: usize = 4;
/// Where factorisations are dear, no run comes back to more poles than these.
const KEPT_FACTORS: usize = 12;
/// Once multigrid has failed, a factorisation that takes as long as so many of its solves is the surer way.
const QUICK_FACTORISATION: f64 = 100.0;
/// Multigrid takes so many right sides abreast. More would add to GMRES's memory, and save few more bytes.
const MOST_ABREAST: usize = 2;
/// They are solved to one residual together, so their sizes may differ by this factor at most.
const LIKE_SIZES: f64 = 4.0;

/// The work done so far.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// Factorisations, or multigrid set-ups.
    pub factorisations: usize,
    pub solves: usize,
    pub cycles: usize,
}

impl Counts {
    /// Summed over ranks that each solved on their own. Collective.
    pub fn total(self, comm: &Comm) -> Counts {
        let [factorisations, solves, cycles] =
            [self.factorisations, self.solves, self.cycles].map(|count| comm.total(count as f64) as usize);
        Counts { factorisations, solves, cycles }
    }
}

/// The multigrid cycles, each sturdier and slower than the one before.
#[derive(Clone, Copy, PartialEq)]
enum Multigrid {
    WithFineLevels,
    Structured,
    Algebraic,
}

pub struct Solver {
    pub operator: Rc<Operator>,
    /// The back end in use, which a fallback may change.
    pub linear: Linear,
    pub counts: Counts,
    pub character: Character,
    /// The operator's own, as far as [`Solver::set_growth`] and [`Solver::temper_rows`] have not changed them.
    traits: Traits,
    tempered_scale: Option<Vec<f64>>,
    forced: bool,
    multigrid: Multigrid,
    /// Built at their first use, on the ranks that have rows.
    fine: Option<Rc<FineLevels>>,
    workload: Workload,
    budget: Budget,
    /// The ranks that have rows.
    active: Option<Comm>,
    direct: Direct,
    inverses: Inverses,
    workspace: Workspace,
}

impl Solver {
    /// Collective.
    pub fn new(operator: Rc<Operator>, requested: Linear, workload: Workload, budget: Budget) -> Solver {
        let forced = requested != Linear::Auto;
        let is_stencil = operator.structured && operator.grid.as_ref().is_some_and(|counts| counts.len() > 1);
        let character = Character::of(&operator);
        Solver {
            traits: Traits { growth: operator.traits.growth.min(character.growth), ..operator.traits.clone() },
            character,
            tempered_scale: None,
            active: operator.traits.comm.subgroup(!operator.traits.rows.is_empty()),
            linear: if forced { requested } else { choose_linear(&workload, budget) },
            multigrid: if is_stencil { Multigrid::WithFineLevels } else { Multigrid::Algebraic },
            fine: None,
            counts: Counts::default(),
            direct: Direct::default(),
            inverses: Inverses::default(),
            workspace: Workspace::default(),
            operator,
            forced,
            workload,
            budget,
        }
    }

    /// A solver for a tridiagonal operator on this rank alone.
    pub fn for_axis(operator: Rc<Operator>) -> Solver {
        let workload = Workload::of(&operator, 0.0);
        Solver::new(operator, Linear::Direct, workload, Budget::UNLIMITED)
    }

    pub fn set_growth(&mut self, growth: f64) {
        self.traits.growth = growth;
    }

    /// Scales down the stiffest rows in every norm of a residual, or their rounding would be all of it.
    /// Returns whether there are such rows. Collective.
    pub fn temper_rows(&mut self, tolerance: f64, span: f64) -> bool {
        let harmless = ROUNDING_SHARE * tolerance / (f64::EPSILON * span);
        let most = harmless.max(ORDINARY_CONTRAST * self.character.least_rate);
        if self.traits.largest <= most {
            return false;
        }
        let operator = &self.operator;
        let scale = |row: usize| {
            let stated = operator.row_scale.as_ref().map_or(1.0, |scale| scale[row]);
            stated * (most * operator.mass.diagonal(row) / operator.row_sizes[row]).min(1.0)
        };
        self.tempered_scale = Some((0..operator.row_sizes.len()).map(scale).collect());
        self.traits.largest = most;
        true
    }

    /// Frees the factors and the work vectors.
    pub fn release(&mut self) {
        self.inverses = Inverses::default();
        self.fine = None;
        self.workspace = Workspace::default();
    }

    /// Applies the inverse that was prepared last, exact or approximate, with no check.
    pub fn apply_inverse(&mut self, x: &mut [f64]) {
        self.counts.cycles += usize::from(self.linear == Linear::Multigrid);
        self.inverses.newest().apply(&mut ArrayViewMut2::from_shape((1, x.len()), x).expect("one row"));
    }

    /// Has the direct solver factorise for each of these poles on a rank of its own. Collective.
    pub fn deal(&mut self, poles: &[f64]) -> Result<()> {
        if self.dealt_poles() == poles {
            return Ok(());
        }
        let shifts: Vec<Shift> = poles.iter().map(|&pole| Shift::of(pole)).collect();
        self.inverses = Inverses::default();
        let factors = self.direct.factorise(&self.operator, &shifts)?;
        self.counts.factorisations += factors.len();
        self.inverses.dealt = shifts.into_iter().zip(factors).collect();
        Ok(())
    }

    /// How many poles are worth dealing; 0 if the ranks should work on one together.
    pub fn poles_to_deal(&self) -> usize {
        if self.linear == Linear::Direct { self.workload.dealt_poles(self.budget) } else { 0 }
    }

    /// Makes sure of an inverse for `shift`.
    pub fn prepare(&mut self, shift: Shift) -> Result<()> {
        if self.inverses.touch(shift) {
            return Ok(());
        }
        let room = match self.linear {
            _ if self.cost_of_new_pole() < 1.0 => 1,
            Linear::Direct => self
                .workload
                .fitting_factors(self.budget)
                .saturating_sub(self.inverses.dealt.len())
                .clamp(1, KEPT_FACTORS),
            _ => KEPT_HIERARCHIES,
        };
        self.inverses.keep_newest(room - 1);
        let inverse: Box<dyn Inverse> = if self.linear == Linear::Direct {
            self.budget.for_root().admit(
                self.workload.factor_bytes(),
                "a sparse factorisation",
                "Use solver.linear = \"multigrid\", or fewer nodes",
            )?;
            Box::new(self.direct.factorise(&self.operator, &[shift])?.remove(0))
        } else {
            let cycle = self.multigrid_cycle(shift);
            hypre::check(&self.traits.comm)?;
            cycle
        };
        self.counts.factorisations += 1;
        self.inverses.push(shift, inverse);
        Ok(())
    }

    fn multigrid_cycle(&mut self, shift: Shift) -> Box<dyn Inverse> {
        if self.multigrid == Multigrid::WithFineLevels {
            let build = || FineLevels::of(&self.operator, self.active.as_ref()?).map(Rc::new);
            self.fine = self.fine.take().or_else(build);
            if !self.operator.traits.comm.any(self.fine.is_some()) {
                self.multigrid = Multigrid::Structured;
            }
        }
        match &self.fine {
            Some(fine) if shift.stiffness == 1.0 => fine.cycle(shift.mass),
            _ => hypre::multigrid(&self.operator, shift, self.active.as_ref(), self.multigrid == Multigrid::Algebraic),
        }
    }

    /// Solves for each row of `residuals`, and leaves in it what is still unsolved. Collective.
    pub fn solve_to(&mut self, pole: f64, residuals: &mut ArrayRef2<f64>, accuracy: Accuracy) -> Result<Array2<f64>> {
        self.prepare(Shift::of(pole))?;
        self.solve_blocks(&[Shift::of(pole)], residuals, accuracy)
    }

    /// The same with an equal block of the rows for each of some prepared `shifts`.
    fn solve_blocks(
        &mut self,
        shifts: &[Shift],
        residuals: &mut ArrayRef2<f64>,
        accuracy: Accuracy,
    ) -> Result<Array2<f64>> {
        let count = residuals.nrows();
        let block = count / shifts.len();
        let mut solutions = Array2::zeros(residuals.dim());
        self.counts.solves += count;
        let mut sizes = Vec::new();
        for index in 0..count {
            let shift = shifts[index / block];
            let mut system = Shifted { operator: &self.operator, shift, inverse: self.inverses.of(shift), count: 1 };
            let residual = row_mut(residuals, index);
            system.relax_penalties(&self.character, row_mut(&mut solutions, index), residual, &mut self.workspace);
            sizes.push(system.norm(residual));
        }
        if self.linear == Linear::Direct && count > 0 {
            let mut corrections = residuals.to_owned();
            self.inverses.apply(shifts, &mut corrections);
            for (rows, &shift) in crate::parallel::pieces(0..count, block).zip(shifts) {
                let mut system =
                    Shifted { operator: &self.operator, shift, inverse: self.inverses.of(shift), count: block };
                let [correction, x, residual] =
                    [&mut *corrections, &mut *solutions, residuals].map(|all| joined(all, rows.clone()));
                system.correct(correction, x, residual, &mut self.workspace);
            }
        }
        let most = if self.linear == Linear::Direct { 1 } else { MOST_ABREAST };
        let mut first = 0;
        while first < count {
            let is_alike = |size: &&f64| **size <= LIKE_SIZES * sizes[first] && sizes[first] <= LIKE_SIZES * **size;
            let abreast = 1 + sizes[first + 1..].iter().take(most - 1).take_while(is_alike).count();
            let rows = first..first + abreast;
            let vectors = (joined(&mut solutions, rows.clone()), joined(residuals, rows.clone()));
            self.refine(shifts[first / block], vectors, &sizes[rows], accuracy)?;
            first += abreast;
        }
        Ok(solutions)
    }

    /// Refines with one back end after another, until the residual passes. The right sides have these `sizes`.
    fn refine(
        &mut self,
        shift: Shift,
        (x, residual): (&mut [f64], &mut [f64]),
        sizes: &[f64],
        accuracy: Accuracy,
    ) -> Result<()> {
        let size = sizes.iter().copied().fold(0.0, f64::hypot);
        loop {
            let mut system =
                Shifted { operator: &self.operator, shift, inverse: self.inverses.of(shift), count: sizes.len() };
            let refined = system.refine((x, residual), size, accuracy, &mut self.workspace);
            if self.linear == Linear::Multigrid {
                hypre::check(&self.traits.comm)?;
                self.counts.cycles += sizes.len() * refined.unwrap_or(0);
            }
            let Err(reached) = refined else { return Ok(()) };
            self.fall_back(shift.mass / shift.stiffness, reached)?;
            self.prepare(shift)?;
        }
    }

    /// Moves to a sturdier back end after a solve reached only this relative residual, if there is one.
    pub fn fall_back(&mut self, pole: f64, reached: f64) -> Result<()> {
        let direct_fits = self.workload.fitting_factors(self.budget) > 0 && !self.forced;
        let direct_is_quick =
            direct_fits && self.workload.direct_seconds().0 < QUICK_FACTORISATION * self.workload.multigrid_seconds();
        self.inverses = Inverses::default();
        match self.linear {
            Linear::Direct => {
                return Err(failed!(
                    "K + {pole:.3e} M is singular, or too nearly so to solve with (relative residual {reached:.1e})"
                ));
            }
            _ if self.multigrid == Multigrid::WithFineLevels => {
                self.multigrid = Multigrid::Structured;
                self.fine = None;
            }
            _ if self.multigrid == Multigrid::Structured && !direct_is_quick => self.multigrid = Multigrid::Algebraic,
            _ if direct_fits => self.linear = Linear::Direct,
            _ => {
                let cure = if self.forced {
                    "Use solver.linear = \"auto\" or \"direct\""
                } else {
                    "The direct solver needs more memory on rank 0"
                };
                return Err(failed!(
                    "multigrid does not converge on K + {pole:.3e} M (relative residual {reached:.1e}), as happens when convection dominates. {cure}, or refine the grid"
                ));
            }
        }
        Ok(())
    }
}

/// Some rows as one long vector.
fn joined(vectors: &mut ArrayRef2<f64>, rows: Range<usize>) -> &mut [f64] {
    vectors.slice_mut(s![rows, ..]).into_slice().expect("C order")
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
        self.tempered_scale.as_deref().or(self.operator.row_scale.as_deref())
    }

    fn solve(&mut self, pole: f64, right_sides: &ArrayRef2<f64>, tolerance: f64) -> Result<Array2<f64>> {
        if pole.is_infinite() && self.mass().is_diagonal() {
            let mut solutions = in_c_order(right_sides.to_owned());
            solutions
                .rows_mut()
                .into_iter()
                .for_each(|mut x| x.iter_mut().enumerate().for_each(|(row, x)| *x /= self.mass().diagonal(row)));
            return Ok(solutions);
        }
        self.solve_to(pole, &mut in_c_order(right_sides.to_owned()), Accuracy::or_rounding(tolerance))
    }

    fn solve_each(&mut self, poles: &[f64], right_sides: &ArrayRef2<f64>, tolerance: f64) -> Result<Array2<f64>> {
        if let [pole] = poles {
            return self.solve(*pole, right_sides, tolerance);
        }
        let shifts: Vec<Shift> = poles.iter().map(|&pole| Shift::of(pole)).collect();
        let mut residuals = stack(right_sides.ncols(), poles.iter().map(|_| right_sides.view()));
        self.solve_blocks(&shifts, &mut residuals, Accuracy::or_rounding(tolerance))
    }

    fn dealt_poles(&self) -> Vec<f64> {
        self.inverses.dealt.iter().map(|(shift, _)| shift.mass).collect()
    }

    fn prepared_poles(&self) -> Vec<f64> {
        self.inverses.poles()
    }

    fn cost_of_new_pole(&self) -> f64 {
        let (factorisation, solve) = self.workload.direct_seconds();
        match self.linear {
            Linear::Direct if self.operator.tridiagonal => 0.0,
            Linear::Direct => factorisation / solve,
            _ => f64::from(self.multigrid == Multigrid::Algebraic) * ALGEBRAIC_SET_UP,
        }
    }
}
