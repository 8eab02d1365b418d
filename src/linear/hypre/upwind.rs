//! The matrix that multigrid works with on a grid: the true one, made safe to smooth.

use crate::linear::{Operator, Shift};

/// The coefficients by stencil entry: the centre, then below and above along each axis.
pub fn stencil_values(operator: &Operator, shift: Shift, counts: &[usize]) -> Vec<Vec<f64>> {
    let rows = operator.traits.rows.clone();
    let strides = [1, counts[0], counts[0] * counts[1]];
    let mut values = vec![vec![0.0; rows.len()]; 1 + 2 * counts.len()];
    operator.for_each(shift, |row, column, value| {
        let axis = strides.iter().position(|&stride| stride == (rows.start + row).abs_diff(column));
        values[axis.map_or(0, |axis| 1 + 2 * axis + usize::from(column > rows.start + row))][row] += value;
    });
    // Above a cell Peclet number of 2 a neighbour turns positive, and smoothing diverges. The cycle therefore
    // works with just enough added diffusion, and GMRES makes up the difference.
    for (row, axis) in (0..counts.len()).flat_map(|axis| (0..rows.len()).map(move |row| (row, axis))) {
        let excess = values[1 + 2 * axis][row].max(values[2 + 2 * axis][row]);
        if excess > 0.0 {
            values[0][row] += 2.0 * excess;
            for entry in [1 + 2 * axis, 2 + 2 * axis] {
                values[entry][row] -= if values[entry][row] == 0.0 { 0.0 } else { excess };
            }
        }
    }
    values
}

/// The same as entries: own row, column and value.
pub fn stencil_entries(operator: &Operator, shift: Shift, counts: &[usize]) -> Vec<(usize, usize, f64)> {
    let (first, strides) = (operator.traits.rows.start, [1, counts[0], counts[0] * counts[1]]);
    let column = |entry: usize, row: usize| match entry {
        0 => row,
        _ if entry % 2 == 1 => row - strides[entry / 2],
        _ => row + strides[entry / 2 - 1],
    };
    let mut entries = Vec::new();
    for (entry, values) in stencil_values(operator, shift, counts).into_iter().enumerate() {
        entries.extend(
            values
                .into_iter()
                .enumerate()
                .filter(|(_, value)| *value != 0.0)
                .map(|(row, value)| (row, column(entry, first + row), value)),
        );
    }
    entries
}
