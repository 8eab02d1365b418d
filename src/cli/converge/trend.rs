//! Richardson extrapolation of values whose cells or steps were halved again and again, and whether to believe it.
//!
//! With `d_k = q_k - q_(k+1)`, the observed order is `p = log2(d_(k-1) / d_k)`, and the limit is `q_(k+1) - d_k / (2^p - 1)`.
//! Richardson and Gaunt, "The deferred approach to the limit", Phil. Trans. R. Soc. A 226, 1927.

use super::degrees;
use std::ops::RangeInclusive;

/// A difference tells of the grid or the steps only if it is this many times the solver's own error.
pub const CLEARANCE: f64 = 5.0;
/// An error stands if it would be the same within this part were the order the scheme's, and not the one seen.
const AGREEMENT: f64 = 0.25;
/// Values have all but arrived if the last difference is below this part of the way from the file's level to the finest.
const LAST_STRETCH: f64 = 1.0 / 3.0;
/// Two orders in a row that are this close have settled, whatever the scheme's.
const SETTLED: f64 = 0.1;
/// Below this order the differences add up to over twice the last one, and nothing can be extrapolated.
pub const LEAST_ORDER: f64 = 0.5;
/// Taken where the order seen is too low to use. For any true one from 0.5 up, the error is then right within a factor of 2.
pub const ORDER_IN_DOUBT: f64 = 1.0;

/// How the error falls from level to level.
pub enum Law {
    /// By one of the orders that the scheme has for smooth solutions.
    Power(RangeInclusive<f64>),
    /// By no order, since the elements' degree changes.
    Saturation,
}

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
    pub fn smooth(self) -> f64 {
        self.value - self.interpolation
    }
}

/// Why an extrapolation is not to be trusted.
pub enum Doubt {
    Unsolved,
    TwoLevels,
    Swings,
    /// The differences hardly shrink.
    Drifts,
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

fn is_clear(a: Sample, b: Sample) -> bool {
    (a.smooth() - b.smooth()).abs() > CLEARANCE * a.noise.max(b.noise)
}

/// The differences from each level to the next, up to the last that stands clear of the solver's error.
fn clear_differences(samples: &[Sample]) -> Vec<f64> {
    let count = samples.windows(2).rposition(|pair| is_clear(pair[0], pair[1])).map_or(0, |last| last + 1);
    samples.windows(2).take(count).map(|pair| pair[0].smooth() - pair[1].smooth()).collect()
}

impl Richardson {
    /// The file's `own` level is one of the `samples`, of which there are two or more.
    pub fn of(samples: &[Sample], own: usize, law: &Law) -> Richardson {
        let differences = clear_differences(samples);
        let spread = differences.iter().fold(0.0, |largest, difference| difference.abs().max(largest));
        match law {
            Law::Power(expected) => Richardson { spread, ..Self::by_order(samples, &differences, own, expected) },
            Law::Saturation => Richardson { spread, ..Self::by_saturation(samples, own) },
        }
    }

    fn by_order(samples: &[Sample], differences: &[f64], own: usize, expected: &RangeInclusive<f64>) -> Richardson {
        let orders: Vec<f64> = differences.windows(2).map(|pair| (pair[0] / pair[1]).log2()).collect();
        let order = orders.last().copied().filter(|order| order.is_finite());
        let has_arrived = differences.len() + 1 < samples.len();
        let last = differences.last().copied().filter(|_| !has_arrived).unwrap_or(0.0);
        let finest = samples[differences.len().max(own)].smooth();
        let error_at = |order: f64| samples[own].value - finest + last / (order.exp2() - 1.0);
        let usable = |order: f64| if order < LEAST_ORDER { ORDER_IN_DOUBT } else { order };
        let error = error_at(order.map_or(*expected.start(), usable));
        let agrees = |order: f64| {
            (error_at(order.clamp(*expected.start(), *expected.end())) - error).abs() <= AGREEMENT * error.abs()
        };
        let doubt = match order {
            _ if has_arrived => None,
            None if orders.is_empty() => Some(Doubt::TwoLevels),
            Some(order) if order < LEAST_ORDER => Some(Doubt::Drifts),
            _ if last.abs() <= LAST_STRETCH * (samples[own].smooth() - finest).abs() => None,
            Some(order) if agrees(order) || has_settled(&orders) => None,
            Some(order) if order <= *expected.end() => Some(Doubt::Order(order)),
            // A difference that falls faster than the scheme allows is about to change its sign.
            _ => Some(Doubt::Swings),
        };
        Richardson { error, order, doubt, spread: 0.0 }
    }

    fn by_saturation(samples: &[Sample], own: usize) -> Richardson {
        let finest = samples.len() - 1;
        let distance = |level: usize| {
            if is_clear(samples[level], samples[finest]) { samples[level].value - samples[finest].value } else { 0.0 }
        };
        let doubt = match finest {
            1 => Some(Doubt::TwoLevels),
            _ => (!degrees::close_in(distance(0), distance(1))).then_some(Doubt::Drifts),
        };
        let error = distance(own) + degrees::REST * distance(own.min(finest - 1));
        Richardson { error, doubt, ..Richardson::default() }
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
            &Law::Power(2.0..=2.0),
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
        assert!(trend(&[1.0, 2.0, 1.6]).doubt.is_some() && trend(&[1.0, 2.0, 3.0, 4.0]).doubt.is_some());
        let arrived = trend(&[1.0, 2.0, 1.8]);
        assert!(arrived.doubt.is_none() && (arrived.error + 0.75).abs() < 0.05);
        let still = trend(&[1.0, 1.0 + 1e-9, 1.0 - 1e-9]);
        assert!(still.doubt.is_none() && still.order.is_none() && still.error.abs() < 2e-9);
    }
}
