//! Flexible GMRES with right preconditioning, on vectors split across ranks.

use crate::dense::{axpy, dot};
use crate::parallel::{Comm, pieces};

/// Until the residual has fallen this far, one orthogonalisation keeps six digits.
const ONCE_IS_ENOUGH: f64 = 1e-5;
/// So many entries stay in the first cache while the other vectors stream past.
const CACHED: usize = 1024;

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
            (column[i], column[i + 1]) =
                (cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]);
        }
        let length = column[last].hypot(column[last + 1]);
        let (cosine, sine) = (column[last] / length, column[last + 1] / length);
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
        let mut next = self.take(x.len());
        next.copy_from_slice(residual);
        let (mut problem, mut basis, mut directions) = (LeastSquares::new(length), Vec::new(), Vec::new());
        while directions.len() < most && length > 0.0 {
            let (mut direction, scale) = (self.take(x.len()), length.recip());
            next.iter_mut()
                .zip(&mut direction)
                .for_each(|(entry, copy)| (*entry, *copy) = (*entry * scale, *entry * scale));
            basis.push(std::mem::replace(&mut next, self.take(x.len())));
            system.precondition(&mut direction);
            system.apply(&direction, &mut next);
            directions.push(direction);

            let mut column = vec![0.0; basis.len()];
            // Classical Gram-Schmidt takes two passes and two sums, but loses orthogonality as the residual falls.
            for _ in 0..if estimate < ONCE_IS_ENOUGH * initial { 2 } else { 1 } {
                let mut overlaps = overlaps_of(&basis, &next);
                comm.sum(&mut overlaps);
                length = add_combination(&mut next, -1.0, &overlaps, &basis);
                axpy(&mut column, 1.0, &overlaps);
            }
            length = comm.total(length).sqrt();
            column.push(length);
            estimate = problem.push(column);
            if !system.go_on(estimate) || estimate <= target || estimate.is_nan() {
                break;
            }
        }
        add_combination(x, 1.0, &problem.weights(), &directions);
        let iterations = directions.len();
        self.spare.extend(basis.into_iter().chain(directions).chain([next]));
        iterations
    }
}

fn overlaps_of(vectors: &[Vec<f64>], x: &[f64]) -> Vec<f64> {
    let mut overlaps = vec![0.0; vectors.len()];
    for piece in pieces(0..x.len(), CACHED) {
        for (overlap, vector) in overlaps.iter_mut().zip(vectors) {
            *overlap += dot(&vector[piece.clone()], &x[piece.clone()]);
        }
    }
    overlaps
}

/// Adds `sign` times a combination of the vectors to `x`, and returns the new sum of its squares.
fn add_combination(x: &mut [f64], sign: f64, weights: &[f64], vectors: &[Vec<f64>]) -> f64 {
    let mut square = 0.0;
    for piece in pieces(0..x.len(), CACHED) {
        let part = &mut x[piece.clone()];
        weights.iter().zip(vectors).for_each(|(weight, vector)| axpy(part, sign * weight, &vector[piece.clone()]));
        square += dot(part, part);
    }
    square
}
