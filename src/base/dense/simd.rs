//! Vector instructions chosen at run time, because login and compute nodes differ.

/// Runs `work` compiled for AVX2 where the processor has it. Mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// For use inside [`vectorised`].
#[inline(always)]
pub(super) fn inline_dot(a: &[f64], b: &[f64]) -> f64 {
    inline_sum(a, b, |a, b| a * b)
}

/// The sum of a `term` in each pair of entries. Its order is fixed, so every processor gives the same bits.
#[inline(always)]
fn inline_sum(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let (a_wide, a_rest) = a.as_chunks::<16>();
    let (b_wide, b_rest) = b.as_chunks::<16>();
    let mut sums = [0.0; 16];
    for (a, b) in a_wide.iter().zip(b_wide) {
        for lane in 0..16 {
            sums[lane] += term(a[lane], b[lane]);
        }
    }
    let [a, b, c, d]: [f64; 4] =
        std::array::from_fn(|lane| (sums[lane] + sums[lane + 4]) + (sums[lane + 8] + sums[lane + 12]));
    (a + b) + (c + d) + a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b)).sum::<f64>()
}

fn sum_of_pairs(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    vectorised(
        #[inline(always)]
        || inline_sum(a, b, term),
    )
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_of_pairs(a, b, |a, b| a * b)
}

/// The sum of `weight * x * x`.
pub fn weighted_square(x: &[f64], weights: &[f64]) -> f64 {
    sum_of_pairs(x, weights, |x, weight| weight * x * x)
}

/// `y += factor * x`.
pub fn axpy(y: &mut [f64], factor: f64, x: &[f64]) {
    vectorised(
        #[inline(always)]
        || y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x),
    );
}

/// The sum of `(a - b)^2`.
pub fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    sum_of_pairs(a, b, |a, b| (a - b) * (a - b))
}

pub fn largest_magnitude<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    // Magnitudes order as their bits do, and integers vectorise where `f64::max` does not.
    f64::from_bits(vectorised(
        #[inline(always)]
        || values.into_iter().fold(0, |largest, value| largest.max(value.abs().to_bits())),
    ))
}
