//! A cycle for quadratic elements, with the linear ones on the same cells as its first coarse level: p-multigrid
//! (Rønquist and Patera, J. Sci. Comput. 2, 1987).
//!
//! With `P` the prolongation, it is a forward sweep of Gauss-Seidel, the correction `P (P^T A P)^-1 P^T r`, and a backward
//! sweep. The coarse solve is a cycle of BoomerAMG, which copes far better with linear elements than with quadratic ones.

mod gauss_seidel;
mod prolongation;

pub use prolongation::Prolongation;

use super::hypre;
use crate::base::parallel::Comm;
use crate::numerics::linear::interleaved::{OnGroup, in_groups, interleaved, put_row};
use crate::numerics::linear::{Inverse, Mass, Operator, Shift};
use gauss_seidel::{GaussSeidelSweeps, Splitting};
use ndarray::ArrayRef2;
use std::rc::Rc;

/// What the cycles of all shifts share.
pub struct TwoLevels {
    prolongation: Rc<Prolongation>,
    splitting: Splitting,
    coarse: Operator,
    /// The ranks that have coarse rows.
    active: Option<Comm>,
}

struct TwoLevelCycle {
    levels: Rc<TwoLevels>,
    sweeps: GaussSeidelSweeps,
    coarse: Box<dyn Inverse>,
}

impl TwoLevels {
    /// `None` for an operator that has no coarser elements. Collective.
    pub fn of(operator: &Operator) -> Option<TwoLevels> {
        let comm = &operator.traits.comm;
        let prolongation =
            operator.prolongation.clone().filter(|prolongation| comm.any(!prolongation.coarse_rows.is_empty()))?;
        let Mass::Sparse { matrix, symmetric, .. } = &operator.mass else { return None };
        let [stiffness, mass] = [&operator.stiffness, matrix].map(|fine| prolongation.galerkin_product(fine));
        let diagonal = mass.row_sums(|on_diagonal, value| if on_diagonal { value } else { 0.0 });
        let mass = Mass::Sparse { matrix: Box::new(mass), diagonal, symmetric: *symmetric };
        Some(TwoLevels {
            splitting: Splitting::of(comm, [&operator.stiffness, matrix]),
            coarse: Operator::new(comm, stiffness, mass, operator.traits.symmetric),
            active: comm.subgroup(!prolongation.coarse_rows.is_empty()),
            prolongation,
        })
    }

    /// Collective.
    pub fn cycle(self: &Rc<TwoLevels>, shift: Shift) -> Box<dyn Inverse> {
        let coarse = hypre::multigrid(&self.coarse, shift, self.active.as_ref(), true);
        Box::new(TwoLevelCycle { sweeps: self.splitting.sweeps(shift), levels: self.clone(), coarse })
    }
}

impl Inverse for TwoLevelCycle {
    fn apply(&mut self, vectors: &mut ArrayRef2<f64>) {
        let count = vectors.nrows();
        let vectors = vectors.as_slice_mut().expect("C order");
        let right_sides = vectors.to_vec();
        in_groups(self, count, &right_sides, vectors);
    }
}

impl OnGroup for TwoLevelCycle {
    fn on_group<const N: usize>(&mut self, b: &[f64], x: &mut [f64]) {
        let (TwoLevels { prolongation, splitting, .. }, b) = (&*self.levels, interleaved::<N>(b));
        let [mut solution, residual] = self.sweeps.forward(splitting, &b);
        let mut coarse = prolongation.restrict(&residual);
        self.coarse.apply(&mut coarse);
        prolongation.add_prolonged(&coarse, &mut solution);
        self.sweeps.backward(splitting, &mut solution, &b);
        (0..b.len()).for_each(|row| put_row(x, row, solution[row]));
    }
}
