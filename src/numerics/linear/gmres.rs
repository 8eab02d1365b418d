//! Flexible GMRES (Saad, SIAM J. Sci. Comput. 14, 1993), on vectors split across ranks.
//!
//! With `z_j` the preconditioner applied to `v_j`, Arnoldi's process gives `A Z = V H`. The correction for a residual `r`
//! is `Z y`, where `y` minimises `| |r| e_1 - H y |`. Since `Z` is kept, the preconditioner need not be linear.

use crate::base::dense::{axpy, dot};
use crate::base::parallel::{Comm, pieces};

/// A cycle that leaves more than this part of its residual has stalled.
pub const LEAST_GAIN: f64 = 0.5;
/// Until the residual has fallen this far, one orthogonalisation keeps six digits.
const ONCE_IS_ENOUGH: f64 = 1e-5;
/// So many entries stay in the first cache while the other vectors stream past.
pub(super) const CACHED: usize = 2048;

/// The least-squares problem of GMRES, kept triangular by Givens rotations.
pub struct LeastSquares {
    columns: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    right_side: Vec<f64>,
}

impl LeastSquares {
    pub fn new(initial_residual: f64) -> LeastSquares {
        LeastSquares { columns: Vec::new(), rotations: Vec::new(), right_side: vec![initial_residual] }
    }

    /// Takes the next column of the Hessenberg matrix, and returns the new residual norm.
    pub fn push(&mut self, mut column: Vec<f64>) -> f64 {
        let last = self.columns.len();
        for (i, &(cosine, sine)) in self.rotations.iter().enumerate() {
            let upper = column[i];
            column[i] = cosine * upper + sine * column[i + 1];
            column[i + 1] = cosine * column[i + 1] - sine * upper;
        }
        let length = column[last].hypot(column[last + 1]);
        let cosine = column[last] / length;
        let sine = column[last + 1] / length;
        column[last] = length;
        self.right_side.push(-sine * self.right_side[last]);
        self.right_side[last] *= cosine;
        self.rotations.push((cosine, sine));
        self.columns.push(column);
        self.right_side[last + 1].abs()
    }

    /// The weights of the preconditioned vectors in the best solution so far.
    pub fn weights(&self) -> Vec<f64> {
        let mut weights = self.right_side[..self.columns.len()].to_vec();
        for (j, column) in self.columns.iter().enumerate().rev() {
            weights[j] /= column[j];
            let weight = weights[j];
            axpy(&mut weights[..j], -weight, column);
        }
        weights
    }
}

/// A system together with its preconditioner.
pub trait Preconditioned {
    fn apply(&mut self, x: &[f64], y: &mut [f64]);
    fn precondition(&mut self, x: &mut [f64]);

    /// Told each iteration's estimate of the residual norm; false ends the cycle.
    fn go_on(&mut self, _estimate: f64) -> bool {
        true
    }
}

/// Vectors kept between solves, so that large ones are not faulted in again each time.
#[derive(Default)]
pub struct Workspace {
    spare: Vec<Vec<f64>>,
}

impl Workspace {
    /// A vector with any values in it.
    pub fn take(&mut self, length: usize) -> Vec<f64> {
        let mut vector = self.spare.pop().unwrap_or_default();
        vector.resize(length, 0.0);
        vector
    }

    pub fn give_back(&mut self, vector: Vec<f64>) {
        self.spare.push(vector);
    }

    /// One cycle of at most `most` iterations, which adds to `x` the correction for its `residual`.
    /// Stops early at an estimated residual norm of `target`. Returns the number of iterations. Collective.
    pub fn cycle(
        &mut self,
        comm: &Comm,
        system: &mut impl Preconditioned,
        residual: &[f64],
        x: &mut [f64],
        target: f64,
        most: usize,
    ) -> usize {
        let initial = comm.total(dot(residual, residual)).sqrt();
        let mut length = initial;
        let mut estimate = initial;
        let mut problem = LeastSquares::new(length);
        // To save passes over memory, the basis begins with `residual` itself, and its vectors keep their `lengths`.
        let mut images: Vec<Vec<f64>> = Vec::new();
        let mut lengths = Vec::new();
        let mut directions = Vec::new();
        while directions.len() < most && length > 0.0 {
            let basis: Vec<&[f64]> = std::iter::once(residual).chain(images.iter().map(Vec::as_slice)).collect();
            lengths.push(length);
            let mut direction = self.take(x.len());
            let scale = length.recip();
            direction.iter_mut().zip(basis[images.len()]).for_each(|(entry, newest)| *entry = scale * newest);
            system.precondition(&mut direction);
            let mut next = self.take(x.len());
            system.apply(&direction, &mut next);
            directions.push(direction);
            let mut column = vec![0.0; basis.len()];
            // Classical Gram-Schmidt takes two passes and two sums, but loses orthogonality as the residual falls.
            for _ in 0..if estimate < ONCE_IS_ENOUGH * initial { 2 } else { 1 } {
                let mut overlaps = overlaps_of(&basis, &next);
                comm.sum(&mut overlaps);
                overlaps.iter_mut().zip(&lengths).for_each(|(overlap, length)| *overlap /= length);
                let weights: Vec<f64> =
                    overlaps.iter().zip(&lengths).map(|(overlap, length)| -overlap / length).collect();
                length = add_combination(&mut next, &weights, &basis);
                axpy(&mut column, 1.0, &overlaps);
            }
            images.push(next);
            length = comm.total(length).sqrt();
            column.push(length);
            estimate = problem.push(column);
            if !system.go_on(estimate) || estimate <= target || estimate.is_nan() {
                break;
            }
        }
        add_combination(x, &problem.weights(), &directions.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let iterations = directions.len();
        self.spare.extend(images.into_iter().chain(directions));
        iterations
    }
}

fn overlaps_of(vectors: &[&[f64]], x: &[f64]) -> Vec<f64> {
    let mut overlaps = vec![0.0; vectors.len()];
    for piece in pieces(0..x.len(), CACHED) {
        for (overlap, vector) in overlaps.iter_mut().zip(vectors) {
            *overlap += dot(&vector[piece.clone()], &x[piece.clone()]);
        }
    }
    overlaps
}

/// Adds a combination of the vectors to `x`, and returns the new sum of its squares.
fn add_combination(x: &mut [f64], weights: &[f64], vectors: &[&[f64]]) -> f64 {
    let mut square = 0.0;
    for piece in pieces(0..x.len(), CACHED) {
        let part = &mut x[piece.clone()];
        weights.iter().zip(vectors).for_each(|(weight, vector)| axpy(part, *weight, &vector[piece.clone()]));
        square += dot(part, part);
    }
    square
}
