//! The outputs of a run in a few figures each.

use crate::parallel::Comm;
use ndarray::ArrayRef2;
use serde::Serialize;

/// One probe or measure over the whole run.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct OutputSummary {
    /// As in the problem file; listed probes and the rows of `C` are `y1`, `y2`, ...
    pub name: String,
    /// At step 0.
    pub initial: f64,
    /// At the last step.
    #[serde(rename = "final")]
    pub last: f64,
    /// The least over all steps.
    pub min: f64,
    /// The greatest over all steps.
    pub max: f64,
    /// The estimated error at any step, over the output's largest change.
    pub error_estimate: f64,
}

impl OutputSummary {
    /// From the `rows` of this rank's `steps`, of `0..=last` in all. Collective.
    pub(super) fn of_all(
        names: Vec<String>,
        rows: &ArrayRef2<f64>,
        steps: std::ops::Range<usize>,
        last: usize,
        comm: &Comm,
    ) -> Vec<OutputSummary> {
        let summary = |(name, history): (String, ndarray::ArrayView1<f64>)| {
            let at = |step: usize| comm.total(if steps.contains(&step) { history[step - steps.start] } else { 0.0 });
            OutputSummary {
                name,
                initial: at(0),
                last: at(last),
                min: comm.min(history.fold(f64::INFINITY, |least, &value| least.min(value))),
                max: comm.max(history.fold(f64::NEG_INFINITY, |most, &value| most.max(value))),
                error_estimate: 0.0,
            }
        };
        names.into_iter().zip(rows.columns()).map(summary).collect()
    }

    pub(super) fn largest_change(&self) -> f64 {
        (self.max - self.initial).max(self.initial - self.min)
    }

    pub(super) fn largest_magnitude(&self) -> f64 {
        self.max.max(-self.min)
    }
}
