//! Vector instructions chosen at run time, because login and compute nodes differ.

/// Runs `work` compiled for AVX2 where the processor has it. Mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
        #[target_feature(enable = "avx2,fma")]
        fn wide<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has just been asked for both features.
        return unsafe { wide(work) };
    }
    work()
}

/// For use inside [`vectorised`].
#[inline(always)]
pub(super) fn inline_dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_wide, a_rest), (b_wide, b_rest)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    let mut sums = [0.0; 16];
    for (a, b) in a_wide.iter().zip(b_wide) {
        for lane in 0..16 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let [a, b, c, d]: [f64; 4] =
        std::array::from_fn(|lane| (sums[lane] + sums[lane + 4]) + (sums[lane + 8] + sums[lane + 12]));
    (a + b) + (c + d) + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorised(
        #[inline(always)]
        || inline_dot(a, b),
    )
}

/// The sum of `weight * x * x`.
pub fn weighted_square(x: &[f64], weights: &[f64]) -> f64 {
    let mut weighted = [0.0; 256];
    let piece = |(x, weights): (&[f64], &[f64])| {
        weighted.iter_mut().zip(x.iter().zip(weights)).for_each(|(product, (x, weight))| *product = weight * x);
        dot(x, &weighted[..x.len()])
    };
    x.chunks(256).zip(weights.chunks(256)).map(piece).sum()
}

/// `y += factor * x`.
pub fn axpy(y: &mut [f64], factor: f64, x: &[f64]) {
    vectorised(
        #[inline(always)]
        || y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x),
    );
}
