//! The block of a sparse matrix that lies in one rank's own rows and columns.

use crate::dense::vectorised;
use std::ops::Range;

/// The rows of a product that are summed side by side: four vector registers.
const LANES: usize = 16;

/// A stencil has no more diagonals than this.
const MOST_BANDS: usize = 9;

/// A diagonal's distance from the main one, with a value per row.
pub type Band = (isize, Vec<f64>);

pub enum Local {
    /// Compressed rows.
    Rows { offsets: Vec<usize>, columns: Vec<u32>, values: Vec<f64> },
    /// Products with these need no indices, and vectorise.
    Bands(Vec<Band>),
}

impl Local {
    /// Stores compressed rows as bands if they have few.
    pub fn new(offsets: Vec<usize>, columns: Vec<u32>, values: Vec<f64>) -> Local {
        let (size, rows) = (offsets.len() - 1, Local::Rows { offsets, columns, values });
        let mut bands: Vec<Band> = Vec::new();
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

    /// `y_i = sum_j a_ij (x_j - x_i) + losses_i x_i`.
    pub fn apply_fluxes(&self, losses: &[f64], x: &[f64], y: &mut [f64]) {
        match self {
            Local::Bands(bands) => for_each_run(bands.iter().filter(|band| band.0 != 0), x, false, |rows, terms| {
                sum_fluxes(terms, &losses[rows.clone()], &x[rows.clone()], &mut y[rows])
            }),
            Local::Rows { offsets, columns, values } => {
                for (row, span) in offsets.windows(2).enumerate() {
                    let entries = columns[span[0]..span[1]].iter().zip(&values[span[0]..span[1]]);
                    let here = x[row];
                    let fluxes: f64 = entries.map(|(&column, value)| value * (x[column as usize] - here)).sum();
                    y[row] = fluxes + losses[row] * here;
                }
            }
        }
    }

    /// `y = A x`, or `y = A^T x`.
    pub fn apply(&self, x: &[f64], y: &mut [f64], transposed: bool) {
        match self {
            Local::Bands(bands) => {
                for_each_run(bands.iter(), x, transposed, |rows, terms| sum_products(terms, &mut y[rows]))
            }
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

/// Visits each run of rows that meet the same bands, with the bands' values and the entries of `x` that they multiply.
fn for_each_run<'a>(
    bands: impl Iterator<Item = &'a Band> + Clone,
    x: &[f64],
    transposed: bool,
    mut visit: impl FnMut(Range<usize>, &[(&[f64], &[f64])]),
) {
    let (size, mut done) = (x.len(), 0);
    let reach = |band: &Band| if transposed { -band.0 } else { band.0 };
    while done < size {
        let (mut terms, mut count, mut end) = ([(x, x); MOST_BANDS], 0, size);
        for band in bands.clone() {
            match done.checked_add_signed(reach(band)) {
                None => end = end.min(reach(band).unsigned_abs()),
                Some(column) if column < size => {
                    terms[count] = (&band.1[if transposed { column } else { done }..], &x[column..]);
                    (count, end) = (count + 1, end.min(done + size - column));
                }
                Some(_) => (),
            }
        }
        visit(done..end, &terms[..count]);
        done = end;
    }
}

/// `y = sum of a * b`, entry by entry. Reading all the terms side by side keeps more loads in flight than one at a time.
fn sum_products(terms: &[(&[f64], &[f64])], y: &mut [f64]) {
    let (wide, rest) = y.as_chunks_mut::<LANES>();
    let whole = wide.len() * LANES;
    vectorised(
        #[inline(always)]
        || {
            for (y, first) in wide.iter_mut().zip((0..).step_by(LANES)) {
                let group = |values: &[f64]| *values[first..].first_chunk::<LANES>().expect("as long as y");
                let mut sums = [0.0; LANES];
                for (a, b) in terms {
                    let (a, b) = (group(a), group(b));
                    for lane in 0..LANES {
                        sums[lane] += a[lane] * b[lane];
                    }
                }
                *y = sums;
            }
        },
    );
    rest.iter_mut().zip(whole..).for_each(|(y, row)| *y = terms.iter().map(|(a, b)| a[row] * b[row]).sum());
}

/// `y = losses * x + sum of a * (b - x)`, entry by entry.
fn sum_fluxes(terms: &[(&[f64], &[f64])], losses: &[f64], x: &[f64], y: &mut [f64]) {
    let (wide, rest) = y.as_chunks_mut::<LANES>();
    let whole = wide.len() * LANES;
    vectorised(
        #[inline(always)]
        || {
            for (y, first) in wide.iter_mut().zip((0..).step_by(LANES)) {
                let group = |values: &[f64]| *values[first..].first_chunk::<LANES>().expect("as long as y");
                let here = group(x);
                let mut sums = [0.0; LANES];
                for (a, b) in terms {
                    let (a, b) = (group(a), group(b));
                    for lane in 0..LANES {
                        sums[lane] += a[lane] * (b[lane] - here[lane]);
                    }
                }
                let losses = group(losses);
                for lane in 0..LANES {
                    y[lane] = sums[lane] + losses[lane] * here[lane];
                }
            }
        },
    );
    for (y, row) in rest.iter_mut().zip(whole..) {
        *y = terms.iter().map(|(a, b)| a[row] * (b[row] - x[row])).sum::<f64>() + losses[row] * x[row];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::{noise, norm};
    use ndarray::{Array1, Array2};

    #[test]
    fn products_with_bands_equal_dense_ones() {
        for (size, distances) in [(1, &[0][..]), (5, &[]), (70, &[-9, -1, 0, 1, 9]), (61, &[-60, -40, 2, 37])] {
            let entry = |(i, j): (usize, usize)| {
                f64::from(distances.contains(&(j as isize - i as isize))) * noise((i * size + j) as u64)
            };
            let dense = Array2::from_shape_fn((size, size), entry);
            let (mut offsets, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
            for row in dense.rows() {
                (0..).zip(row).filter(|entry| *entry.1 != 0.0).for_each(|(column, &value)| {
                    columns.push(column);
                    values.push(value);
                });
                offsets.push(columns.len());
            }
            let (local, x) = (Local::new(offsets, columns, values), Array1::linspace(1.0, 2.0, size));
            assert!(matches!(local, Local::Bands(_)));
            for (transposed, expected) in [(false, dense.dot(&x)), (true, x.dot(&dense))] {
                let mut y = vec![f64::NAN; size];
                local.apply(x.as_slice().unwrap(), &mut y, transposed);
                assert!(norm(&(Array1::from(y) - expected)) < 1e-13, "{distances:?}");
            }
            let mut y = vec![f64::NAN; size];
            local.apply_fluxes(&dense.sum_axis(ndarray::Axis(1)).to_vec(), x.as_slice().unwrap(), &mut y);
            assert!(norm(&(Array1::from(y) - dense.dot(&x))) < 1e-13, "{distances:?}");
        }
    }
}
