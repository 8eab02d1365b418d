//! Matrices with rows split across ranks, and shifted solves `(K + pole M) x = b`.

mod bounds;
mod conjugate_gradients;
mod direct;
pub mod gmres;
mod kronecker;
mod mass_solve;
mod multigrid;
mod operator;
mod solver;
mod sparse;
mod sweeps;
mod workload;

pub use bounds::{MASSLESS, OperatorBounds};
pub use direct::fill::Fill;
pub use kronecker::KroneckerSum;
pub use kronecker::products::{Layering, ProductSum};
pub use multigrid::hypre::version as hypre_version;
pub use multigrid::quadratic::Prolongation;
pub use operator::{Mass, Operator, Shift};
pub use solver::back_end::KEPT_HIERARCHIES;
pub use solver::refinement::ResidualGoal;
pub use solver::{Counts, Solver};
pub use sparse::graph::Graph;
pub use sparse::{Sparse, interleaved, scatter};
pub use sweeps::{Places, Sweeps};
pub use workload::{Workload, choose_linear};

use crate::base::error::Result;
use crate::base::parallel::Comm;
use crate::base::text::choices;
use ndarray::{Array2, ArrayRef2};
use std::ops::Range;

choices!(BackEnd { Auto = "auto", Direct = "direct", Multigrid = "multigrid" });

/// Whether this build has multigrid.
pub const MULTIGRID: bool = multigrid::hypre::AVAILABLE;
/// The least relative residual that one pass of a solver reaches before its own rounding shows.
pub const FINEST_SOLVE: f64 = 1e-13;
/// The relative residual of a solve for an estimate of the error, which needs few digits.
pub const ESTIMATE_ACCURACY: f64 = 1e-2;
/// No vector of a basis has a larger relative residual, not even by rounding, or a singular matrix would pass.
pub const ROUGHEST_BASIS_VECTOR: f64 = 1e-2;

/// What a Krylov method may know of a pair of matrices `(K, M)`.
#[derive(Clone)]
pub struct Traits {
    pub comm: Comm,
    /// This rank's rows, and the number on all ranks.
    pub rows: Range<usize>,
    pub size: usize,
    pub symmetric: bool,
    /// About the largest magnitude of an eigenvalue.
    pub largest: f64,
    /// A bound on how fast a solution can grow: minus the leftmost eigenvalue, or 0.
    pub growth: f64,
}

/// A pair of matrices `(K, M)` as Krylov methods see it: products and shifted solves.
pub trait Pencil {
    fn traits(&self) -> &Traits;
    fn stiffness(&self, x: &[f64], y: &mut [f64]);
    fn stiffness_transposed(&self, x: &[f64], y: &mut [f64]);
    fn mass(&self) -> &Mass;

    /// The factors that take the rows to those of the problem as the user stated it, where they differ.
    fn row_scale(&self) -> Option<&[f64]> {
        None
    }

    /// Solves for each row of `right_sides`, to this relative residual or to rounding. An infinite pole solves with `M`.
    fn solve(&mut self, pole: f64, right_sides: &ArrayRef2<f64>, tolerance: f64) -> Result<Array2<f64>>;

    /// The same for each of some of the [`Pencil::distributed_poles`], one block of solutions after another.
    fn solve_each(&mut self, poles: &[f64], right_sides: &ArrayRef2<f64>, tolerance: f64) -> Result<Array2<f64>> {
        let mut solutions = Array2::zeros((0, right_sides.ncols()));
        for &pole in poles {
            crate::base::dense::append_rows(&mut solutions, &self.solve(pole, right_sides, tolerance)?);
        }
        Ok(solutions)
    }

    /// Poles that different ranks have factorised, so that solves with all of them take as long as with one.
    fn distributed_poles(&self) -> Vec<f64> {
        Vec::new()
    }

    /// What a pole not used before costs, in solves.
    fn cost_of_new_pole(&self) -> f64 {
        0.0
    }
    /// The poles that cost nothing more.
    fn prepared_poles(&self) -> Vec<f64> {
        Vec::new()
    }
}

impl<P: Pencil> Pencil for &mut P {
    fn traits(&self) -> &Traits {
        P::traits(self)
    }

    fn stiffness(&self, x: &[f64], y: &mut [f64]) {
        P::stiffness(self, x, y);
    }

    fn stiffness_transposed(&self, x: &[f64], y: &mut [f64]) {
        P::stiffness_transposed(self, x, y);
    }

    fn mass(&self) -> &Mass {
        P::mass(self)
    }

    fn row_scale(&self) -> Option<&[f64]> {
        P::row_scale(self)
    }

    fn solve(&mut self, pole: f64, right_sides: &ArrayRef2<f64>, tolerance: f64) -> Result<Array2<f64>> {
        P::solve(self, pole, right_sides, tolerance)
    }

    fn solve_each(&mut self, poles: &[f64], right_sides: &ArrayRef2<f64>, tolerance: f64) -> Result<Array2<f64>> {
        P::solve_each(self, poles, right_sides, tolerance)
    }

    fn distributed_poles(&self) -> Vec<f64> {
        P::distributed_poles(self)
    }

    fn cost_of_new_pole(&self) -> f64 {
        P::cost_of_new_pole(self)
    }

    fn prepared_poles(&self) -> Vec<f64> {
        P::prepared_poles(self)
    }
}

/// An inverse of one shifted matrix, exact or approximate. There is one implementation per back end.
pub trait Inverse {
    /// Overwrites each row with the inverse applied to it. Collective.
    fn apply(&mut self, vectors: &mut ArrayRef2<f64>);
}
