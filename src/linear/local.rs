//! The block of a sparse matrix that lies in one rank's own rows and columns.

use crate::dense::vectorised;
use crate::parallel::pieces;

/// A stencil has no more diagonals than this.
const MOST_BANDS: usize = 9;
/// Rows whose sums stay in the first-level cache while the bands pass over them.
const TILE: usize = 1024;

pub enum Local {
    /// Compressed rows.
    Rows { offsets: Vec<usize>, columns: Vec<u32>, values: Vec<f64> },
    /// Each diagonal's distance from the main one, with a value per row. Products then need no indices, and vectorise.
    Bands(Vec<(isize, Vec<f64>)>),
}

impl Local {
    /// Stores compressed rows as bands if they have few.
    pub fn new(offsets: Vec<usize>, columns: Vec<u32>, values: Vec<f64>) -> Local {
        let (size, rows) = (offsets.len() - 1, Local::Rows { offsets, columns, values });
        let mut bands: Vec<(isize, Vec<f64>)> = Vec::new();
        for row in 0..size {
            rows.for_each_in(row, |column, value| {
                let distance = column as isize - row as isize;
                let band = bands
                    .iter()
                    .position(|band| band.0 == distance)
                    .unwrap_or_else(|| (bands.len(), bands.push((distance, vec![0.0; size]))).0);
                bands[band].1[row] += value;
            });
            if bands.len() > MOST_BANDS {
                return rows;
            }
        }
        bands.sort_by_key(|band| band.0);
        Local::Bands(bands)
    }

    /// Calls `visit(column, value)` for each entry of a row.
    #[inline]
    pub fn for_each_in(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        match self {
            Local::Rows { offsets, columns, values } => {
                (offsets[row]..offsets[row + 1]).for_each(|k| visit(columns[k] as usize, values[k]))
            }
            Local::Bands(bands) => bands
                .iter()
                .filter(|band| band.1[row] != 0.0)
                .for_each(|(distance, values)| visit(row.wrapping_add_signed(*distance), values[row])),
        }
    }

    /// `y = A x`, or `y = A^T x`.
    pub fn apply(&self, x: &[f64], y: &mut [f64], transposed: bool) {
        match self {
            Local::Bands(bands) => vectorised(
                #[inline(always)]
                || {
                    for tile in pieces(0..x.len(), TILE) {
                        y[tile.clone()].fill(0.0);
                        for (distance, values) in bands {
                            let reach = if transposed { -distance } else { *distance };
                            let (first, end) = (
                                tile.start.max(0_usize.saturating_add_signed(-reach)),
                                tile.end.min(x.len().saturating_add_signed(-reach)),
                            );
                            if first < end {
                                let source = first.wrapping_add_signed(reach);
                                let terms = values[if transposed { source } else { first }..].iter().zip(&x[source..]);
                                y[first..end].iter_mut().zip(terms).for_each(|(y, (value, x))| *y += value * x);
                            }
                        }
                    }
                },
            ),
            Local::Rows { .. } if transposed => {
                y.fill(0.0);
                x.iter().enumerate().for_each(|(row, x)| self.for_each_in(row, |column, value| y[column] += value * x));
            }
            Local::Rows { offsets, columns, values } => {
                for (y, span) in y.iter_mut().zip(offsets.windows(2)) {
                    *y = columns[span[0]..span[1]]
                        .iter()
                        .zip(&values[span[0]..span[1]])
                        .map(|(&column, value)| value * x[column as usize])
                        .sum();
                }
            }
        }
    }
}
