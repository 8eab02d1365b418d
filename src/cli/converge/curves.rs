//! The error of an output over the whole run, and that of its least and greatest values.
//!
//! Where an error changes sign, the order at that one time means nothing. So a curve has one order, that of the largest
//! differences between levels, and Richardson extrapolation uses it at every time.

use super::ladder::{Ladder, Rung};
use super::runner::Solved;
use super::trend::{CLEARANCE, LEAST_ORDER};

/// A lower order is taken as this one. For any true order from 0.5 up, the error is then right within a factor of 2.
const LEAST_CURVE_ORDER: f64 = 1.0;

/// Between two levels, at any time.
pub fn largest_difference(coarse: &Rung, fine: &Rung, output: usize) -> f64 {
    let pairs = coarse.solved.curves.column(output).into_iter().zip(fine.solved.curves.column(output));
    let at_the_end = coarse.finals[output].value - fine.finals[output].value;
    pairs.fold(at_the_end.abs(), |largest, (coarse, fine)| largest.max((coarse - fine).abs()))
}

/// The file's own values less their limits, on one ladder.
#[derive(Default)]
pub struct CurveErrors {
    /// At the compared steps that all levels reach. `None` if the ladder tells nothing.
    pub at_steps: Option<Vec<f64>>,
    /// Of the least and the greatest value.
    pub of_peaks: [f64; 2],
    /// The largest difference between the two finest levels, if it hardly falls from the one before.
    pub unsettled: Option<f64>,
}

pub fn peaks(solved: &Solved, output: usize) -> [f64; 2] {
    let summary = &solved.report.outputs[output];
    [summary.min, summary.max]
}

impl CurveErrors {
    pub fn on(ladder: &Ladder, output: usize) -> CurveErrors {
        let [.., coarse, fine] = &ladder.rungs[..] else { return CurveErrors::default() };
        let last = largest_difference(coarse, fine, output);
        let is_clear = last > CLEARANCE * coarse.finals[output].noise.max(fine.finals[output].noise);
        let order = match &ladder.rungs[..] {
            [.., coarser, _, _] if is_clear => (largest_difference(coarser, coarse, output) / last).log2(),
            _ => *ladder.orders.start(),
        };
        let rest = 1.0 / (order.min(*ladder.orders.end()).max(LEAST_CURVE_ORDER).exp2() - 1.0);
        let runs = [&ladder.rungs[ladder.own()], coarse, fine].map(|rung| &rung.solved);
        let unsettled = (order < LEAST_ORDER).then_some(last);
        CurveErrors { unsettled, ..Self::of(runs, output, if is_clear { rest } else { 0.0 }) }
    }

    /// Against a run that stands for the limit.
    pub fn against(own: &Solved, limit: &Solved, output: usize) -> CurveErrors {
        Self::of([own, limit, limit], output, 0.0)
    }

    /// From the own run and the two finest. The differences still to come add up to `rest` times the last one.
    fn of(runs: [&Solved; 3], output: usize, rest: f64) -> CurveErrors {
        let error = |[own, coarse, fine]: [f64; 3]| own - fine + rest * (coarse - fine);
        let steps = runs.iter().map(|run| run.curves.nrows()).min().unwrap_or(0);
        CurveErrors {
            at_steps: Some((0..steps).map(|step| error(runs.map(|run| run.curves[[step, output]]))).collect()),
            of_peaks: [0, 1].map(|which| error(runs.map(|run| peaks(run, output)[which]))),
            unsettled: None,
        }
    }

    /// The sum with the errors on the other ladder, at each step.
    pub fn added_to(&self, other: &CurveErrors) -> Vec<f64> {
        match (&self.at_steps, &other.at_steps) {
            (Some(own), Some(other)) => own.iter().zip(other).map(|(own, other)| own + other).collect(),
            (own, other) => own.as_ref().or(other.as_ref()).cloned().unwrap_or_default(),
        }
    }
}
