//! The block of a sparse matrix that lies in one rank's own rows and columns.

use super::bands::{Band, Bands, MOST_BANDS};
use super::diagonal_term::DiagonalTerm;
use super::interleaved::{OnGroup, in_groups, interleaved, put_row, row_product};
use crate::base::dense::vectorised;
use crate::base::parallel::pieces;

/// The entries of so many rows stay in the cache from one vector of a block to the next.
const CACHED_ROWS: usize = 2048;

pub enum Local {
    Rows(OwnRows),
    Bands(Bands),
}

/// Compressed rows.
pub struct OwnRows {
    pub offsets: Vec<usize>,
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
}

impl OwnRows {
    #[inline]
    fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = self.offsets[row]..self.offsets[row + 1];
        self.columns[span.clone()].iter().zip(&self.values[span]).map(|(&column, &value)| (column as usize, value))
    }

    /// `None` if they would be too many.
    fn as_bands(&self) -> Option<Bands> {
        let size = self.offsets.len() - 1;
        let entries = || {
            let of_row =
                |row| self.entries(row).map(move |(column, value)| (row, column as isize - row as isize, value));
            (0..size).flat_map(of_row)
        };
        // They are counted before any takes memory.
        let mut distances = Vec::new();
        for (_, distance, _) in entries() {
            if !distances.contains(&distance) {
                if distances.len() == MOST_BANDS {
                    return None;
                }
                distances.push(distance);
            }
        }
        let mut bands: Vec<Band> = distances.iter().map(|&distance| (distance, vec![0.0; size])).collect();
        for (row, distance, value) in entries() {
            bands.iter_mut().filter(|band| band.0 == distance).for_each(|band| band.1[row] += value);
        }
        Some(Bands::new(bands))
    }

    pub fn has_pattern_of(&self, other: &OwnRows) -> bool {
        self.offsets == other.offsets && self.columns == other.columns
    }
}

/// The product with `sum_k a_k A_k` plus a diagonal term, for `K` matrices on one pattern.
pub struct RowProduct<'a, const K: usize> {
    pub terms: [(f64, &'a OwnRows); K],
    pub added: DiagonalTerm<'a>,
}

impl<const K: usize> OnGroup for RowProduct<'_, K> {
    fn on_group<const N: usize>(&mut self, x: &[f64], y: &mut [f64]) {
        let (RowProduct { terms, added }, x) = (&*self, interleaved::<N>(x));
        let (pattern, x) = (terms[0].1, &x[..]);
        vectorised(
            #[inline(always)]
            || {
                for (row, span) in pattern.offsets.windows(2).enumerate() {
                    let columns = &pattern.columns[span[0]..span[1]];
                    let values = terms.map(|(_, matrix)| &matrix.values[span[0]..][..columns.len()]);
                    let value =
                        |j: usize| (1..K).fold(terms[0].0 * values[0][j], |sum, k| sum + terms[k].0 * values[k][j]);
                    let level = if added.losses.is_some() { x[row] } else { [0.0; N] };
                    let (sums, [weight]) = (row_product(columns, value, x, level), added.weights(row));
                    put_row::<N>(y, row, std::array::from_fn(|lane| sums[lane] + weight * x[row][lane]));
                }
            },
        );
    }
}

impl Local {
    /// Stores compressed rows as bands if they have few.
    pub fn new(rows: OwnRows) -> Local {
        rows.as_bands().map_or(Local::Rows(rows), Local::Bands)
    }

    /// Calls `visit(column, value)` for each entry of a row.
    #[inline]
    pub fn for_each_in(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        match self {
            Local::Rows(rows) => rows.entries(row).for_each(|(column, value)| visit(column, value)),
            Local::Bands(bands) => bands.for_each_in(row, visit),
        }
    }

    /// `y = A x` for each of the vectors of this `size` that follow one another in `x`.
    pub fn apply(&self, size: usize, added: DiagonalTerm, x: &[f64], y: &mut [f64]) {
        match self {
            Local::Rows(rows) => in_groups(&mut RowProduct { terms: [(1.0, rows)], added }, x.len() / size, x, y),
            Local::Bands(bands) => {
                for piece in pieces(0..size, CACHED_ROWS) {
                    x.chunks(size).zip(y.chunks_mut(size)).for_each(|(x, y)| bands.apply(piece.clone(), added, x, y));
                }
            }
        }
    }

    pub fn apply_transposed(&self, x: &[f64], y: &mut [f64]) {
        match self {
            Local::Bands(bands) => bands.apply_transposed(x, y),
            Local::Rows(rows) => {
                y.fill(0.0);
                for (row, x) in x.iter().enumerate() {
                    rows.entries(row).for_each(|(column, value)| y[column] += value * x);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::dense::{noise, norm, random_matrix, row, row_mut};
    use ndarray::{Array1, Array2, Axis};

    fn compressed(dense: &Array2<f64>) -> OwnRows {
        let mut rows = OwnRows { offsets: vec![0], columns: Vec::new(), values: Vec::new() };
        for entries in dense.rows() {
            for (column, &value) in (0..).zip(entries).filter(|entry| *entry.1 != 0.0) {
                rows.columns.push(column);
                rows.values.push(value);
            }
            rows.offsets.push(rows.columns.len());
        }
        rows
    }

    #[test]
    fn products_equal_dense_ones_in_both_forms() {
        let patterns = [(1, &[0][..]), (5, &[]), (70, &[-9, -1, 0, 1, 9]), (61, &[-60, -40, 2, 37])];
        for ((size, distances), symmetric) in patterns.into_iter().flat_map(|one| [(one, false), (one, true)]) {
            let entry = |(i, j): (usize, usize)| {
                let seed = if symmetric { i.min(j) * size + i.max(j) } else { i * size + j };
                f64::from(distances.contains(&(j as isize - i as isize))) * noise(seed as u64)
            };
            let dense = Array2::from_shape_fn((size, size), entry);
            let sums = dense.sum_axis(Axis(1));
            let masses = Array1::linspace(1.0, 2.0, size);
            let x = random_matrix(7, size, 1);
            let banded = Local::new(compressed(&dense));
            assert!(matches!(banded, Local::Bands(_)));
            for local in [banded, Local::Rows(compressed(&dense))] {
                let mut y = Array2::from_elem(x.dim(), f64::NAN);
                (0..7).for_each(|index| local.apply_transposed(row(&x, index), row_mut(&mut y, index)));
                assert!(norm(&(&y - x.dot(&dense))) < 1e-13, "{distances:?}");
                for losses in [None, sums.as_slice()] {
                    y.fill(f64::NAN);
                    let added = DiagonalTerm { losses, pole: 0.5, masses: masses.as_slice() };
                    local.apply(size, added, x.as_slice().unwrap(), y.as_slice_mut().unwrap());
                    assert!(norm(&(&y - x.dot(&dense.t()) - &x * &masses * 0.5)) < 1e-13, "{distances:?}");
                }
            }
        }
    }
}
