//! Richardson extrapolation of values whose cells or steps were halved again and again, and whether to believe it.
//!
//! With `d_k = q_k - q_(k+1)`, the observed order is `p = log2(d_(k-1) / d_k)`, and the limit is `q_(k+1) - d_k / (2^p - 1)`.
//! Richardson and Gaunt, "The deferred approach to the limit", Phil. Trans. R. Soc. A 226, 1927.

use std::ops::RangeInclusive;

/// A difference tells of the grid or the steps only if it is this many times the solver's own error.
pub const CLEARANCE: f64 = 5.0;
/// An error stands if it would be the same within this part were the order the scheme's, and not the one seen.
const AGREEMENT: f64 = 0.25;
/// Values that swing have all but arrived if the last difference is below this part of the error.
const LAST_SWING: f64 = 0.1;
/// Two orders in a row that are this close have settled, whatever the scheme's.
const SETTLED: f64 = 0.1;
/// Below this order the differences add up to over twice the last one, and nothing can be extrapolated.
pub const LEAST_ORDER: f64 = 0.5;

/// An output at one level.
#[derive(Clone, Copy)]
pub struct Sample {
    pub value: f64,
    /// The size of the solver's error in it.
    pub noise: f64,
    /// The part of it that is due to interpolation between nodes.
    pub interpolation: f64,
}

/// For each output, its final value at each level.
pub type Rows = Vec<Vec<Sample>>;

impl Sample {
    fn smooth(self) -> f64 {
        self.value - self.interpolation
    }
}

/// Why an extrapolation is not to be trusted.
pub enum Doubt {
    Unsolved,
    TwoLevels,
    Swings,
    /// Too far below the scheme's.
    Order(f64),
    /// At an earlier time the levels do not close in.
    Curve,
}

#[derive(Default)]
pub struct Richardson {
    /// The file's own value less the limit. Differences that the solver's error could explain do not count.
    pub error: f64,
    /// From the three finest levels that differ by more than the solver's error.
    pub order: Option<f64>,
    pub doubt: Option<Doubt>,
    /// The largest difference between two levels.
    pub spread: f64,
}

/// The differences from each level to the next, up to the last that stands clear of the solver's error.
fn clear_differences(samples: &[Sample]) -> Vec<f64> {
    let difference = |pair: &[Sample]| pair[0].smooth() - pair[1].smooth();
    let is_clear = |pair: &[Sample]| difference(pair).abs() > CLEARANCE * pair[0].noise.max(pair[1].noise);
    let count = samples.windows(2).rposition(is_clear).map_or(0, |last| last + 1);
    samples.windows(2).take(count).map(difference).collect()
}

impl Richardson {
    /// The file's `own` level is one of the `samples`. `expected` has the orders that the scheme has for smooth solutions.
    pub fn of(samples: &[Sample], own: usize, expected: &RangeInclusive<f64>) -> Richardson {
        let differences = clear_differences(samples);
        let orders: Vec<f64> = differences.windows(2).map(|pair| (pair[0] / pair[1]).log2()).collect();
        let order = orders.last().copied().filter(|order| order.is_finite());
        let has_arrived = differences.len() + 1 < samples.len();
        let last = differences.last().copied().filter(|_| !has_arrived).unwrap_or(0.0);
        let finest = samples[differences.len().max(own)].smooth();
        let error_at = |order: f64| samples[own].value - finest + last / (order.exp2() - 1.0);
        let error = error_at(order.map_or(*expected.start(), |order| order.max(LEAST_ORDER)));
        let agrees = |order: f64| {
            (error_at(order.clamp(*expected.start(), *expected.end())) - error).abs() <= AGREEMENT * error.abs()
        };
        let doubt = match order {
            _ if has_arrived => None,
            None if orders.is_empty() => Some(Doubt::TwoLevels),
            None => (last.abs() > LAST_SWING * error.abs()).then_some(Doubt::Swings),
            Some(order) if order >= LEAST_ORDER && (agrees(order) || has_settled(&orders)) => None,
            // A difference that falls faster than the scheme allows is about to change its sign.
            Some(order) if order > *expected.end() => Some(Doubt::Swings),
            Some(order) => Some(Doubt::Order(order)),
        };
        Richardson {
            error,
            spread: differences.iter().fold(0.0, |largest, difference| difference.abs().max(largest)),
            order,
            doubt,
        }
    }
}

fn has_settled(orders: &[f64]) -> bool {
    matches!(orders, [.., earlier, last] if (earlier - last).abs() <= SETTLED)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trend(values: &[f64]) -> Richardson {
        Richardson::of(
            &values.iter().map(|&value| Sample { value, noise: 1e-9, interpolation: 0.0 }).collect::<Vec<_>>(),
            0,
            &(2.0..=2.0),
        )
    }

    #[test]
    fn a_power_law_is_extrapolated_exactly_and_trusted_where_the_order_matters_little_or_has_settled() {
        let law = |order: f64, levels: i32| (0..levels).map(|k| 7.0 + (-order).exp2().powi(k)).collect::<Vec<_>>();
        for (order, levels, trusted) in
            [(2.0, 3, true), (1.3, 3, true), (0.7, 3, false), (0.7, 4, true), (2.0, 2, false)]
        {
            let trend = trend(&law(order, levels));
            assert!((trend.error - 1.0).abs() < 1e-12 && trend.doubt.is_none() == trusted, "{order} {levels}");
        }
    }

    #[test]
    fn swings_and_growth_are_doubted_and_the_solver_s_noise_is_not() {
        assert!(trend(&[1.0, 2.0, 1.8]).doubt.is_some() && trend(&[1.0, 2.0, 3.0, 4.0]).doubt.is_some());
        let still = trend(&[1.0, 1.0 + 1e-9, 1.0 - 1e-9]);
        assert!(still.doubt.is_none() && still.order.is_none() && still.error.abs() < 2e-9);
    }
}
