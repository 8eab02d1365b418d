//! The format of a result: the oldest whose readers would not misread it.

use crate::base::rounding::ARITHMETIC_ROUNDING;
use crate::problem::{Axis, Schedule};
use crate::space::Layout;

/// The newest layout of the file that this program writes and reads.
pub const NEWEST_FORMAT: i64 = 4;

/// Readers of format 1 take the nodes and the times from 0 to be equally spaced, and all cells to be solid. Those of
/// format 2 know a mesh only as the picture that goes with matrices, and those of format 3 take the nodes for the cells' corners,
/// and no two for one place.
pub fn format_of(layout: &Layout, schedule: &Schedule) -> i64 {
    let plain_time = !schedule.steady && schedule.stages.len() == 1 && schedule.begin() == 0.0;
    let plain_space = layout.solid.is_none() && layout.axes.iter().all(is_equally_spaced);
    match layout.mesh {
        Some(_) => 3,
        None if layout.is_centred() || layout.axes.iter().any(|axis| !axis.gaps().is_empty()) => 4,
        None if plain_time && plain_space => 1,
        None => 2,
    }
}

fn is_equally_spaced(axis: &Axis) -> bool {
    let equal = Axis::uniform(axis.start, axis.end, axis.nodes);
    let slack = ARITHMETIC_ROUNDING * axis.start.abs().max(axis.end.abs());
    axis.is_uniform() || (0..axis.nodes).all(|node| (axis.node(node) - equal.node(node)).abs() <= slack)
}
