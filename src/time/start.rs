//! The steps before the first BDF step, by extrapolated backward Euler.

use super::{Mesh, System};
use crate::dense::{Lu, beside, product, shifted, stack, triangle_of};
use crate::parallel::Comm;
use ndarray::{Array2, ArrayRef2, Axis, s};

pub struct Start {
    /// The states of steps `0..head_steps`.
    pub head: Array2<f64>,
    /// Rows `(y, g)` that stand for the steps that were computed, and for their substeps.
    pub rows: Array2<f64>,
}

/// `None` if a step's matrix is singular.
pub fn start(mesh: &Mesh, system: &System, signals: &ArrayRef2<f64>) -> Option<Start> {
    let (order, tau) = (mesh.time.order, mesh.time.tau());
    let mut start = Start { head: system.given.clone(), rows: Array2::zeros((0, system.size() + signals.nrows())) };
    if mesh.given_steps() == mesh.head_steps() {
        return Some(start);
    }
    let euler: Vec<Lu> = (1..=order)
        .map(|substeps| Lu::of(&shifted(&system.matrix, tau / substeps as f64, 1.0)))
        .collect::<Option<_>>()?;
    let signal = |column: usize| signals.column(column).insert_axis(Axis(0));
    for step in 1..mesh.head_steps() {
        let mut extrapolated = Array2::zeros((1, system.size()));
        let mut rows = Vec::new();
        for (substeps, lu) in (1..).zip(&euler) {
            let mut state = start.head.slice(s![step - 1..step, ..]).to_owned();
            for index in 1..=substeps {
                state.scaled_add(
                    tau / substeps as f64,
                    &product(&signal(mesh.substep_column(step, index, substeps)), &system.load),
                );
                state = lu.solve(state);
                rows.push(
                    beside(&state, &signal(mesh.substep_column(step, index, substeps))) * influence(mesh, substeps),
                );
            }
            extrapolated.scaled_add(mesh.bdf.extrapolation_weight(substeps), &state);
        }
        rows.push(beside(&extrapolated, &signal(mesh.column(step))));
        start.rows =
            stack(start.rows.ncols(), std::iter::once(start.rows.view()).chain(rows.iter().map(|row| row.view())));
        start.head.push_row(extrapolated.row(0)).expect("states of one size");
    }
    start.rows = triangle_of(&start.rows, &Comm::alone());
    Some(start)
}

/// How much a substep's residual counts beside a step's: the extrapolation magnifies it, and a long run dilutes it.
fn influence(mesh: &Mesh, substeps: usize) -> f64 {
    (mesh.bdf.extrapolation_weight(substeps).abs() / (mesh.time.steps as f64).sqrt()).max(0.5) / substeps as f64
}
