//! GMRES-based iterative refinement (Carson and Higham, SIAM J. Sci. Comput. 39, 2017) of `A x = b`, `A = K + pole M`:
//! solve `A d = r` roughly by GMRES or conjugate gradients, with any inverse as the preconditioner, then `x += d` and `r -= A d`.
//!
//! The residual is carried along: each correction's image is taken off it. Formed afresh from the solution it could
//! not fall below the solution's own rounding, which inside a very good conductor is larger than the load.

use crate::base::dense::{axpy, dot, squared_distance};
use crate::base::parallel::interrupt;
use crate::numerics::linear::bounds::{OperatorBounds, PENALTY};
use crate::numerics::linear::gmres::{LEAST_GAIN, Preconditioned, Workspace};
use crate::numerics::linear::{FINEST_SOLVE, Inverse, Operator, ROUGHEST_BASIS_VECTOR, Shift};
use ndarray::ArrayViewMut2;

const RESTART: usize = 20;
const MOST_ITERATIONS: usize = 400;
/// A pass may stall if what is left is within this factor of the rounding of its correction. That excuse serves only a
/// few times, because a singular matrix gives corrections so large that their rounding would excuse anything.
const ROUNDING_MARGIN: f64 = 100.0;
const MOST_EXCUSES: usize = 3;
/// Each sweep takes sixteen digits off a penalty row's residual.
const PENALTY_SWEEPS: usize = 3;
/// A residual within this factor of the solution's rounding cannot be made smaller.
const AT_ROUNDING: f64 = 2.0;
/// A cycle aims at these parts of the target, and of what passes at rounding, since it only estimates its residual.
const TARGET_MARGIN: f64 = 0.9;
const AT_ROUNDING_MARGIN: f64 = 0.5;

/// When a solve is done.
#[derive(Clone, Copy)]
pub struct ResidualGoal {
    /// The residual's norm passes below either: the second is relative to the right-hand side.
    pub absolute: f64,
    pub relative: f64,
    /// The same as `relative`, for a residual that is already as small as the solution's rounding.
    pub at_rounding: f64,
}

impl ResidualGoal {
    /// For vectors of a basis, which need be no better than they can be stored.
    pub fn or_rounding(relative: f64) -> ResidualGoal {
        ResidualGoal { absolute: 0.0, relative, at_rounding: ROUGHEST_BASIS_VECTOR }
    }
}

/// What a signal does to an iteration.
#[derive(Clone, Copy, PartialEq)]
pub enum Signal {
    Ignored,
    Awaited,
    /// The solution so far is given back, with its true residual.
    Seen,
}

/// The system for `count` vectors, which follow one another as one long vector. They then share each pass over the
/// matrix, each message and each sum, and one polynomial serves them all.
pub struct Shifted<'a> {
    pub operator: &'a Operator,
    pub bounds: &'a OperatorBounds,
    pub shift: Shift,
    pub inverse: &'a mut dyn Inverse,
    pub count: usize,
    /// Whether the matrix and the inverse are both symmetric and positive definite, so that conjugate gradients do.
    pub is_definite: bool,
    pub signal: &'a mut Signal,
}

impl Preconditioned for Shifted<'_> {
    fn apply(&mut self, x: &[f64], y: &mut [f64]) {
        self.operator.apply(self.shift, x, y);
    }

    fn precondition(&mut self, x: &mut [f64]) {
        let shape = (self.count, x.len() / self.count);
        self.inverse.apply(&mut ArrayViewMut2::from_shape(shape, x).expect("whole vectors"));
    }

    fn go_on(&mut self, _estimate: f64) -> bool {
        if *self.signal == Signal::Awaited && interrupt::requested(&self.operator.traits.comm) {
            *self.signal = Signal::Seen;
        }
        *self.signal != Signal::Seen
    }
}

impl Shifted<'_> {
    pub fn norm(&self, vector: &[f64]) -> f64 {
        self.operator.traits.comm.total(dot(vector, vector)).sqrt()
    }

    /// Adds `correction` to `x`, and takes its image off `residual`.
    pub fn correct(&mut self, correction: &[f64], x: &mut [f64], residual: &mut [f64], workspace: &mut Workspace) {
        let mut image = workspace.take(x.len());
        self.apply(correction, &mut image);
        axpy(residual, -1.0, &image);
        axpy(x, 1.0, correction);
        workspace.give_back(image);
    }

    /// Solves the penalty rows on their own, since one of them could be all of a residual's norm. Collective.
    pub fn relax_penalties(&mut self, x: &mut [f64], residual: &mut [f64], workspace: &mut Workspace) {
        if !self.bounds.has_penalties || self.shift.stiffness == 0.0 {
            return;
        }
        let inertia = |row: usize| self.shift.mass * self.operator.mass.diagonal(row);
        let dominant = self.bounds.penalties.iter().filter(|&&(row, diagonal)| diagonal > PENALTY * inertia(row));
        let rows: Vec<(usize, f64)> = dominant.map(|&(row, diagonal)| (row, diagonal + inertia(row))).collect();
        if !self.operator.traits.comm.any(!rows.is_empty()) {
            return;
        }
        let mut correction = vec![0.0; x.len()];
        for _ in 0..PENALTY_SWEEPS {
            rows.iter().for_each(|&(row, diagonal)| correction[row] = residual[row] / diagonal);
            self.correct(&correction, x, residual, workspace);
        }
    }

    /// Improves `x` until `residual` passes, for a right-hand side of norm `size`. Returns the iterations taken, or
    /// the relative residual at which it stuck. Collective.
    pub fn refine(
        &mut self,
        (x, residual): (&mut [f64], &mut [f64]),
        size: f64,
        goal: ResidualGoal,
        workspace: &mut Workspace,
    ) -> Result<usize, f64> {
        let operator = self.operator;
        let comm = &operator.traits.comm;
        let target = goal.absolute.max(goal.relative * size);
        let mut iterations = 0;
        let mut excuses = 0;
        let mut previous = f64::INFINITY;
        let mut left = self.norm(residual);
        loop {
            if left <= target || *self.signal == Signal::Seen {
                return Ok(iterations);
            }
            let rounding = comm.total(operator.rounding_squared(self.shift, x)).sqrt();
            if left <= AT_ROUNDING * rounding && left < goal.at_rounding * size {
                return Ok(iterations);
            }
            if left > LEAST_GAIN * previous {
                excuses += if left <= ROUNDING_MARGIN * rounding { 1 } else { MOST_EXCUSES + 1 };
            }
            if excuses > MOST_EXCUSES || iterations >= MOST_ITERATIONS || left.is_nan() {
                return Err(left / size);
            }
            let mut correction = workspace.take(x.len());
            correction.fill(0.0);
            let floor = rounding.min(AT_ROUNDING_MARGIN * goal.at_rounding * size);
            let aim = (TARGET_MARGIN * target).max(FINEST_SOLVE * left).max(floor);
            iterations += match self.is_definite {
                true => workspace.conjugate_gradients(comm, self, residual, &mut correction, aim, MOST_ITERATIONS / 2),
                false => workspace.cycle(comm, self, residual, &mut correction, aim, RESTART),
            };
            // A cycle that diverges must leave the next back end something to go on with.
            let mut image = workspace.take(x.len());
            self.apply(&correction, &mut image);
            let next = comm.total(squared_distance(residual, &image)).sqrt();
            if !next.is_finite() {
                return Err(left / size);
            }
            axpy(x, 1.0, &correction);
            axpy(residual, -1.0, &image);
            workspace.give_back(image);
            workspace.give_back(correction);
            previous = left;
            left = next;
        }
    }
}
