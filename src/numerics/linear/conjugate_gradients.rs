//! Flexible conjugate gradients (Notay, SIAM J. Sci. Comput. 22, 2000), for a symmetric positive definite `A`.
//!
//! Each direction is the preconditioned residual, made `A`-orthogonal to the direction before. The preconditioner
//! need not be linear, and four vectors do however many the iterations are.

use super::gmres::{Preconditioned, Workspace};
use crate::base::dense::{axpy, dot};
use crate::base::parallel::Comm;

/// The residual does not fall steadily. An iteration has stalled if it finds no smaller one in so many steps.
const PATIENCE: usize = 30;

impl Workspace {
    /// As [`Workspace::cycle`]. It also stops where `A` turns out not to be positive definite. Collective.
    pub fn conjugate_gradients(
        &mut self,
        comm: &Comm,
        system: &mut impl Preconditioned,
        residual: &[f64],
        x: &mut [f64],
        target: f64,
        most: usize,
    ) -> usize {
        let [mut left, mut newest, mut direction, mut image] = [0; 4].map(|_| self.take(x.len()));
        left.copy_from_slice(residual);
        let (mut iterations, mut energy) = (0, 0.0);
        let mut least = (f64::INFINITY, 0);
        while iterations < most.min(least.1 + PATIENCE) {
            newest.copy_from_slice(&left);
            system.precondition(&mut newest);
            if iterations > 0 {
                let overlap = comm.total(dot(&newest, &image));
                axpy(&mut newest, -overlap / energy, &direction);
            }
            std::mem::swap(&mut direction, &mut newest);
            system.apply(&direction, &mut image);
            iterations += 1;
            let mut sums = products(&direction, &image, &left);
            comm.sum(&mut sums);
            let [curvature, slope, before, overlap, image_square] = sums;
            energy = curvature;
            if energy <= 0.0 || energy.is_nan() {
                break;
            }
            let step = slope / energy;
            axpy(x, step, &direction);
            axpy(&mut left, -step, &image);
            // The new norm follows from the same sums, as far as their rounding lets it.
            let estimate = (before - step * (2.0 * overlap - step * image_square)).max(f64::EPSILON * before).sqrt();
            if estimate < least.0 {
                least = (estimate, iterations);
            }
            if !system.go_on(estimate) || estimate <= target {
                break;
            }
        }
        [left, newest, direction, image].into_iter().for_each(|vector| self.give_back(vector));
        iterations
    }
}

/// `p.q`, `p.r`, `r.r`, `r.q` and `q.q`, in one pass over memory.
fn products(p: &[f64], q: &[f64], r: &[f64]) -> [f64; 5] {
    let mut sums = [0.0; 5];
    for piece in crate::base::parallel::pieces(0..p.len(), super::gmres::CACHED) {
        let [p, q, r] = [p, q, r].map(|vector| &vector[piece.clone()]);
        sums.iter_mut().zip([(p, q), (p, r), (r, r), (r, q), (q, q)]).for_each(|(sum, (u, v))| *sum += dot(u, v));
    }
    sums
}
