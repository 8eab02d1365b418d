//! A formula's values on a product of axes, from its factors along each. A moving Gaussian spot then takes one
//! exponential per coordinate, and not one per node.

use super::{Argument, Formula, TIME, separate};
use crate::base::dense::{axpy, largest_magnitude};

/// On fewer points than this, or with more products, separating takes longer than it saves.
const LEAST_POINTS: usize = 2000;
const MOST_PRODUCTS: usize = 16;
/// Beside a larger factor, another may have underflowed where their product would not.
const LARGEST_FACTOR: f64 = 1e60;
/// Products that are this many times their sum would cost it digits.
const MOST_CANCELLATION: f64 = 100.0;

impl Formula {
    /// With x fastest, and all finite. `None` where the points must be taken one by one.
    pub fn by_factors(&self, axes: [&[f64]; 3], time: f64) -> Option<Vec<f64>> {
        let count: usize = axes.iter().map(|axis| axis.len()).product();
        if count < LEAST_POINTS || axes.iter().any(|axis| axis.len() == count) {
            return None;
        }
        let flat_axes = (0..3).filter(|&a| axes[a].len() == 1);
        let formula = flat_axes.fold(self.with(TIME, time), |formula, a| formula.with(a, axes[a][0]));
        let separated = separate(&formula, &[1, 2, 4]);
        if !separated.rest.is_zero() || separated.products.len() > MOST_PRODUCTS {
            return None;
        }
        let mut values = vec![0.0; count];
        let mut terms = 0.0;
        for factors in &separated.products {
            let [x, y, z] = [0, 1, 2].map(|a| {
                let mut along = vec![0.0; axes[a].len()];
                factors[a].fill([Argument::Each(axes[a]); 3], &mut along);
                along
            });
            let sizes = [&x, &y, &z].map(largest_magnitude);
            sizes.iter().all(|&size| size <= LARGEST_FACTOR).then_some(())?;
            terms += sizes.iter().product::<f64>();
            let across = z.iter().flat_map(|z| y.iter().map(move |y| y * z));
            values.chunks_mut(x.len()).zip(across).for_each(|(line, factor)| axpy(line, factor, &x));
        }
        (separated.products.len() < 2 || terms <= MOST_CANCELLATION * largest_magnitude(&values)).then_some(values)
    }
}

#[cfg(test)]
mod tests {
    use crate::formula::parse::tests::plain;

    #[test]
    fn factors_give_the_values_or_decline() {
        let axis: Vec<f64> = (0..15).map(|index| f64::from(index) / 14.0).collect();
        let cases = [
            ("3 * (t < 1) * exp(-((x - t)^2 + (y - sin(t))^2 + z^2) / 0.01) + x * t", true),
            ("exp(400 * (x - y)) + t", false),
            ("sqrt((x - 2) * (y - 2)) * t", false),
            ("((x + 1e6) - (y + 1e6))^2 * t", false),
            ("exp(-sqrt(x^2 + y^2) * t)", false),
        ];
        for (text, separates) in cases {
            let values = plain(text).by_factors([&axis; 3], 0.4);
            assert_eq!(values.is_some(), separates, "{text}");
            for (place, value) in values.into_iter().flatten().enumerate() {
                let exact = plain(text).at([axis[place % 15], axis[place / 15 % 15], axis[place / 225], 0.4]);
                assert!((value - exact).abs() <= 1e-13 * exact, "{text}");
            }
        }
    }
}
