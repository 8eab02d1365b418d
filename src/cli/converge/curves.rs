//! The error of an output over the whole run, and that of its least and greatest values.
//!
//! Where an error changes sign, the order at that one time means nothing. So a curve has one order, that of the largest
//! differences between levels, and Richardson extrapolation uses it at every time.

use super::degrees;
use super::runner::Solved;
use super::trend::{CLEARANCE, LEAST_ORDER, Law, ORDER_IN_DOUBT, Sample};
use ndarray::Array1;

/// An output on one level, less its error of interpolation.
pub struct Trace {
    /// At the compared steps.
    pub values: Array1<f64>,
    pub last: Sample,
    pub peaks: [f64; 2],
}

impl Trace {
    pub fn as_solved(solved: &Solved, output: usize, last: Sample) -> Trace {
        Trace { values: solved.curves.column(output).to_owned(), last, peaks: peaks(solved, output) }
    }

    /// At the end, and then at the steps.
    fn differences<'a>(&'a self, other: &'a Trace) -> impl Iterator<Item = f64> + 'a {
        let at_steps = self.values.iter().zip(&other.values).map(|(own, other)| own - other);
        std::iter::once(self.last.smooth() - other.last.smooth()).chain(at_steps)
    }

    fn largest_difference(&self, other: &Trace) -> f64 {
        self.differences(other).fold(0.0, |largest, difference| difference.abs().max(largest))
    }

    /// The same over the solver's error.
    pub fn clearance(&self, other: &Trace) -> f64 {
        self.largest_difference(other) / self.last.noise.max(other.last.noise)
    }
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
    /// `own` is the file's level as solved, and has this `place` among the `traces`.
    pub fn on(own: &Trace, traces: &[Trace], place: usize, law: &Law) -> CurveErrors {
        let [earlier @ .., coarse, fine] = traces else { return CurveErrors::default() };
        let last = coarse.largest_difference(fine);
        let coarser = earlier.last().filter(|_| coarse.clearance(fine) > CLEARANCE);
        let (base, rest, settles) = match law {
            Law::Power(orders) => {
                let order =
                    coarser.map_or(*orders.start(), |coarser| (coarser.largest_difference(coarse) / last).log2());
                (coarse, 1.0 / (order.min(*orders.end()).max(ORDER_IN_DOUBT).exp2() - 1.0), order >= LEAST_ORDER)
            }
            Law::Saturation => {
                let settles = coarser.is_none_or(|coarser| {
                    let widest = coarser.largest_difference(fine);
                    let mut distances = coarser.differences(fine).zip(coarse.differences(fine));
                    distances.all(|(coarsest, middle)| degrees::close_in(widest.copysign(coarsest), middle))
                });
                (&traces[place.min(earlier.len())], degrees::REST, settles)
            }
        };
        let rest = if base.clearance(fine) > CLEARANCE { rest } else { 0.0 };
        CurveErrors { unsettled: (!settles).then_some(last), ..Self::of([own, base, fine], rest) }
    }

    /// Against a run that stands for the limit.
    pub fn against(own: &Trace, limit: &Trace) -> CurveErrors {
        Self::of([own, limit, limit], 0.0)
    }

    /// From the own run, a coarser one than the finest, and the finest, which lacks `rest` times its difference from that.
    fn of(runs: [&Trace; 3], rest: f64) -> CurveErrors {
        let error = |[own, coarse, fine]: [f64; 3]| own - fine + rest * (coarse - fine);
        let steps = runs.iter().map(|run| run.values.len()).min().unwrap_or(0);
        CurveErrors {
            at_steps: Some((0..steps).map(|step| error(runs.map(|run| run.values[step]))).collect()),
            of_peaks: [0, 1].map(|which| error(runs.map(|run| run.peaks[which]))),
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
