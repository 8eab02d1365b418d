//! Shifted solves on an assembled operator: chooses a back end, checks every solve, and falls back.

use super::direct::Direct;
use super::fine::FineLevels;
use super::gmres::Workspace;
use super::refinement::{Accuracy, Shifted};
use super::{Character, Inverse, Mass, Operator, Pencil, Shift, Traits, Workload, choose_linear, hypre};
use crate::dense::{in_c_order, row, row_mut};
use crate::error::{Result, failed};
use crate::parallel::Comm;
use crate::parallel::memory::Budget;
use crate::problem::Linear;
use ndarray::{Array2, ArrayRef2, ArrayViewMut2};
use std::rc::Rc;

/// Rows are tempered only above this many times the slowest row's rate, and only where their rounding, over the
/// whole run, would reach this part of the tolerance.
const ORDINARY_CONTRAST: f64 = 1e4;
const ROUNDING_SHARE: f64 = 1e-3;

/// A set-up of BoomerAMG takes about as long as this many solves with it.
const ALGEBRAIC_SET_UP: f64 = 8.0;
/// At that price, so many poles cover the rates of an ordinary run.
const KEPT_HIERARCHIES: usize = 4;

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
    /// The most recently used last.
    inverses: Vec<(Shift, Box<dyn Inverse>)>,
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
            inverses: Vec::new(),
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
        self.inverses.clear();
        (self.fine, self.workspace) = (None, Workspace::default());
    }

    /// Applies the inverse that was prepared last, exact or approximate, with no check.
    pub fn apply_inverse(&mut self, x: &mut [f64]) {
        self.counts.cycles += usize::from(self.linear == Linear::Multigrid);
        newest(&mut self.inverses).apply(&mut ArrayViewMut2::from_shape((1, x.len()), x).expect("one row"));
    }

    /// Makes the inverse for `shift` the last in the list.
    pub fn prepare(&mut self, shift: Shift) -> Result<()> {
        if let Some(place) = self.inverses.iter().position(|kept| kept.0 == shift) {
            self.inverses[place..].rotate_left(1);
            return Ok(());
        }
        let room = match self.linear {
            _ if self.cost_of_new_pole() < 1.0 => 1,
            Linear::Direct => ((0.6 * self.budget.on_root / self.workload.factor_bytes()) as usize).clamp(1, 12),
            _ => KEPT_HIERARCHIES,
        };
        self.inverses.drain(..(self.inverses.len() + 1).saturating_sub(room));
        let inverse = if self.linear == Linear::Direct {
            self.budget.for_root().admit(
                self.workload.factor_bytes(),
                "a sparse factorisation",
                "Use solver.linear = \"multigrid\", or fewer nodes",
            )?;
            self.direct.factorise(&self.operator, shift)?
        } else {
            let cycle = self.multigrid_cycle(shift);
            hypre::check(&self.traits.comm)?;
            cycle
        };
        self.counts.factorisations += 1;
        self.inverses.push((shift, inverse));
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
        let shift = Shift::of(pole);
        let mut solutions = Array2::zeros(residuals.dim());
        self.counts.solves += residuals.nrows();
        self.prepare(shift)?;
        let mut sizes = Vec::new();
        for index in 0..residuals.nrows() {
            let mut system = Shifted { operator: &self.operator, shift, inverse: newest(&mut self.inverses) };
            let residual = row_mut(residuals, index);
            system.relax_penalties(&self.character, row_mut(&mut solutions, index), residual, &mut self.workspace);
            sizes.push(system.norm(residual));
        }
        if self.linear == Linear::Direct {
            let mut corrections = residuals.to_owned();
            let mut system = Shifted { operator: &self.operator, shift, inverse: newest(&mut self.inverses) };
            system.inverse.apply(&mut corrections);
            for index in 0..residuals.nrows() {
                system.correct(
                    row(&corrections, index),
                    row_mut(&mut solutions, index),
                    row_mut(residuals, index),
                    &mut self.workspace,
                );
            }
        }
        for (index, size) in sizes.into_iter().enumerate() {
            self.refine(pole, (row_mut(&mut solutions, index), row_mut(residuals, index)), size, accuracy)?;
        }
        Ok(solutions)
    }

    /// Refines with one back end after another, until the residual passes.
    fn refine(
        &mut self,
        pole: f64,
        (x, residual): (&mut [f64], &mut [f64]),
        size: f64,
        accuracy: Accuracy,
    ) -> Result<()> {
        let shift = Shift::of(pole);
        loop {
            let mut system = Shifted { operator: &self.operator, shift, inverse: newest(&mut self.inverses) };
            let refined = system.refine((x, residual), size, accuracy, &mut self.workspace);
            if self.linear == Linear::Multigrid {
                hypre::check(&self.traits.comm)?;
                self.counts.cycles += refined.unwrap_or(0);
            }
            let Err(reached) = refined else { return Ok(()) };
            self.fall_back(pole, reached)?;
            self.prepare(shift)?;
        }
    }

    /// Moves to a sturdier back end after a solve reached only this relative residual, if there is one.
    pub fn fall_back(&mut self, pole: f64, reached: f64) -> Result<()> {
        let direct_fits = self.workload.factor_bytes() < 0.6 * self.budget.on_root && !self.forced;
        let direct_is_quick =
            direct_fits && self.workload.direct_seconds().0 < 100.0 * self.workload.multigrid_seconds();
        self.inverses.clear();
        match self.linear {
            Linear::Direct => {
                return Err(failed!(
                    "K + {pole:.3e} M is singular, or too nearly so to solve with (relative residual {reached:.1e})"
                ));
            }
            _ if self.multigrid == Multigrid::WithFineLevels => {
                (self.multigrid, self.fine) = (Multigrid::Structured, None)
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

fn newest(inverses: &mut [(Shift, Box<dyn Inverse>)]) -> &mut dyn Inverse {
    &mut *inverses.last_mut().expect("a prepared inverse").1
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

    fn prepared_poles(&self) -> Vec<f64> {
        self.inverses.iter().filter(|(shift, _)| shift.stiffness > 0.0).map(|(shift, _)| shift.mass).collect()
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
