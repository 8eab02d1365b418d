//! Fewer rows for a digest of very many steps.
//!
//! A triangular factor of all the steps would cost more than solving for them. So late steps are first added up a few
//! at a time, with random signs. Every step still counts, and any norm is kept to a few per cent even if all of it lies
//! in one block of steps.

use crate::dense::{Triangle, row, row_mut, scramble, vectorised};
use ndarray::{Array2, ArrayView2};

/// Steps before this one are taken as they are.
const FIRST_FOLDED: usize = 1 << 14;
/// The sums that a block of steps is folded into.
const SUMS: usize = 128;

/// Takes in a block of steps from `first` on. Each of `parts` has a column per step.
pub fn absorb_folded(triangle: &mut Triangle, first: usize, parts: [ArrayView2<f64>; 2]) {
    let steps = parts[0].ncols();
    if first < FIRST_FOLDED || steps <= SUMS {
        return triangle.absorb(&parts.map(ArrayView2::reversed_axes));
    }
    let mut signs = vec![0.0; steps];
    for (signs, seed) in signs.chunks_mut(64).zip(first as u64..) {
        let bits = scramble(seed);
        signs.iter_mut().enumerate().for_each(|(bit, sign)| *sign = if bits >> bit & 1 == 0 { 1.0 } else { -1.0 });
    }
    let folded = parts.map(|part| {
        let mut sums = Array2::zeros((part.nrows(), SUMS));
        for index in 0..part.nrows() {
            let (sums, values) = (row_mut(&mut sums, index), row(&part, index));
            vectorised(
                #[inline(always)]
                || {
                    for (values, signs) in values.chunks(SUMS).zip(signs.chunks(SUMS)) {
                        sums.iter_mut()
                            .zip(values.iter().zip(signs))
                            .for_each(|(sum, (value, sign))| *sum += value * sign);
                    }
                },
            );
        }
        sums
    });
    triangle.absorb(&folded.each_ref().map(|sums| sums.t()));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::norm;
    use crate::parallel::Comm;

    #[test]
    fn folding_keeps_the_norms_of_a_wave_and_of_a_single_step() {
        let wave = Array2::from_shape_fn((1, 1024), |(_, step)| (0.01 * step as f64).sin());
        let spike = Array2::from_shape_fn((1, 1024), |(_, step)| f64::from(step == 700));
        let mut triangle = Triangle::new(2);
        absorb_folded(&mut triangle, FIRST_FOLDED, [wave.view(), spike.view()]);
        let factor = triangle.finish(&Comm::alone());
        assert!((norm(&factor.column(0)) / norm(&wave) - 1.0).abs() < 0.2);
        assert!((norm(&factor.column(1)) - 1.0).abs() < 1e-12);
    }
}
