//! How many ranks a plan can keep busy.

use super::Plan;
use crate::numerics::linear::BackEnd;
use crate::problem::{BasisKind, Method};
use crate::space::Layout;

/// With less than this on each rank, doubling the ranks gains under a half, by the curves in the manual.
const LEAST_STEPS: f64 = 1e5;
const LEAST_UNKNOWNS: f64 = 3e4;

impl Plan {
    /// The most ranks that still shorten a run of so many `steps`.
    pub fn useful_ranks(&self, layout: &Layout, steps: usize) -> usize {
        // The direct method transforms whole planes.
        let slabs = layout.axes.last().filter(|_| self.method == Method::Direct).map_or(usize::MAX, |axis| axis.nodes);
        // A factorisation and an axis's basis are the work of one rank each.
        let splits_space = self.method == Method::Direct
            || self.basis != Some(BasisKind::Tensor) && self.linear == Some(BackEnd::Multigrid);
        let in_space = if splits_space { ((layout.nodes() / LEAST_UNKNOWNS) as usize).min(slabs) } else { 1 };
        let in_time = if self.method == Method::Stepping { 1 } else { (steps as f64 / LEAST_STEPS) as usize };
        in_space.max(in_time).max(self.busy_ranks).max(1)
    }
}
