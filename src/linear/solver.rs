//! Shifted solves on an assembled operator: chooses a back end, checks every solve, and falls back.

use super::direct::Direct;
use super::fine::FineLevels;
use super::gmres::{Preconditioned, Workspace};
use super::{Inverse, Mass, Operator, Pencil, Shift, Traits, Workload, choose_linear, hypre};
use crate::dense::{dot, in_c_order, row, row_mut};
use crate::error::{Result, failed};
use crate::parallel::Comm;
use crate::parallel::memory::Budget;
use crate::problem::Linear;
use ndarray::{Array2, ArrayRef2, ArrayViewMut2};
use std::rc::Rc;

const RESTART: usize = 20;
const MOST_ITERATIONS: usize = 400;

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

struct Shifted<'a> {
    operator: &'a Operator,
    shift: Shift,
    inverse: &'a mut dyn Inverse,
}

impl Preconditioned for Shifted<'_> {
    fn apply(&mut self, x: &[f64], y: &mut [f64]) {
        self.operator.apply(self.shift, x, y);
    }

    fn precondition(&mut self, x: &mut [f64]) {
        self.inverse.apply(&mut ArrayViewMut2::from_shape((1, x.len()), x).expect("one row"));
    }
}

impl Solver {
    /// Collective.
    pub fn new(operator: Rc<Operator>, requested: Linear, workload: Workload, budget: Budget) -> Solver {
        let forced = requested != Linear::Auto;
        let is_stencil = operator.grid.as_ref().is_some_and(|counts| counts.len() > 1);
        Solver {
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
        Solver::new(operator, Linear::Direct, workload, Budget { bytes: f64::INFINITY })
    }

    /// Frees the factors and the work vectors.
    pub fn release(&mut self) {
        self.inverses.clear();
        (self.fine, self.workspace) = (None, Workspace::default());
    }

    /// Applies the inverse that was prepared last, exact or approximate, with no check.
    pub fn apply_inverse(&mut self, x: &mut [f64]) {
        self.counts.cycles += usize::from(self.linear == Linear::Multigrid);
        self.inverses
            .last_mut()
            .expect("a prepared inverse")
            .1
            .apply(&mut ArrayViewMut2::from_shape((1, x.len()), x).expect("one row"));
    }

    /// Makes the inverse for `shift` the last in the list.
    pub fn prepare(&mut self, shift: Shift) -> Result<()> {
        if let Some(place) = self.inverses.iter().position(|kept| kept.0 == shift) {
            self.inverses[place..].rotate_left(1);
            return Ok(());
        }
        let room = match self.linear {
            _ if self.cost_of_new_pole() < 1.0 => 1,
            Linear::Direct => ((0.6 * self.budget.bytes / self.workload.factor_bytes()) as usize).clamp(1, 12),
            _ => 3,
        };
        self.inverses.drain(..(self.inverses.len() + 1).saturating_sub(room));
        let inverse = if self.linear == Linear::Direct {
            self.budget.admit(
                self.workload.factor_bytes(),
                "a sparse factorisation",
                "Use solver.linear = \"multigrid\", or fewer nodes",
            )?;
            self.direct.factorise(&self.operator, shift)?
        } else {
            self.multigrid_cycle(shift)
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

    /// Solves for each row of `right_sides` until the residual's norm is `target(norm of the row)`, or rounding.
    /// Returns the solutions, and the residual of the last. Collective.
    pub fn solve_to(
        &mut self,
        pole: f64,
        right_sides: &ArrayRef2<f64>,
        target: impl Fn(f64) -> f64,
    ) -> Result<(Array2<f64>, Vec<f64>)> {
        let (shift, right_sides) = (Shift::of(pole), right_sides.as_standard_layout());
        self.counts.solves += right_sides.nrows();
        loop {
            self.prepare(shift)?;
            let mut solutions =
                if self.linear == Linear::Direct { right_sides.to_owned() } else { Array2::zeros(right_sides.dim()) };
            if self.linear == Linear::Direct {
                self.inverses.last_mut().expect("just prepared").1.apply(&mut solutions);
            }
            let mut residual = vec![0.0; right_sides.ncols()];
            let mut rows = 0..right_sides.nrows();
            match rows.try_for_each(|index| {
                self.refine(row(&right_sides, index), row_mut(&mut solutions, index), &mut residual, &target)
            }) {
                Ok(()) => return Ok((solutions, residual)),
                Err(reached) => self.fall_back(pole, reached)?,
            }
        }
    }

    /// Improves `x` until its true residual passes. On failure, gives the relative residual that was reached.
    fn refine(
        &mut self,
        b: &[f64],
        x: &mut [f64],
        residual: &mut [f64],
        target: impl Fn(f64) -> f64,
    ) -> std::result::Result<(), f64> {
        let (operator, comm) = (&*self.operator, &self.operator.traits.comm);
        let (shift, inverse) = self.inverses.last_mut().expect("prepared by the caller");
        let mut system = Shifted { operator, shift: *shift, inverse: &mut **inverse };
        let (mut iterations, mut previous) = (0, f64::INFINITY);
        loop {
            if self.linear == Linear::Direct || iterations > 0 {
                system.apply(x, residual);
                residual.iter_mut().zip(b).for_each(|(residual, b)| *residual = b - *residual);
            } else {
                residual.copy_from_slice(b);
            }
            let mut squares = [dot(b, b), dot(residual, residual)];
            comm.sum(&mut squares);
            let [size, left] = squares.map(f64::sqrt);
            if left <= target(size) {
                return Ok(());
            }
            let rounding = comm.total(operator.rounding_squared(*shift, x)).sqrt();
            let stuck = left > 0.5 * previous || iterations >= MOST_ITERATIONS || left.is_nan();
            // A singular matrix gives a huge solution, whose rounding would excuse any residual.
            if left <= rounding * if stuck { 100.0 } else { 2.0 } && left < 1e-2 * size {
                return Ok(());
            }
            if stuck {
                return Err(left / size);
            }
            let goal = (0.9 * target(size)).max(rounding).max(1e-13 * left);
            let taken = self.workspace.cycle(comm, &mut system, residual, x, goal, RESTART);
            self.counts.cycles += if self.linear == Linear::Direct { 0 } else { taken };
            (iterations, previous) = (iterations + taken, left);
        }
    }

    /// Moves to a sturdier back end after a solve reached only this relative residual, if there is one.
    pub fn fall_back(&mut self, pole: f64, reached: f64) -> Result<()> {
        let direct_fits = self.workload.factor_bytes() < 0.6 * self.budget.bytes && !self.forced;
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

impl Pencil for Solver {
    fn traits(&self) -> &Traits {
        &self.operator.traits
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
        self.operator.row_scale.as_deref()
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
        Ok(self.solve_to(pole, right_sides, |size| tolerance * size)?.0)
    }

    fn cost_of_new_pole(&self) -> f64 {
        let (factorisation, solve) = self.workload.direct_seconds();
        match self.linear {
            Linear::Direct if self.operator.tridiagonal => 0.0,
            Linear::Direct => factorisation / solve,
            _ => f64::from(self.multigrid == Multigrid::Algebraic) * 1.5,
        }
    }
}
