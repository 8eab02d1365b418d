//! A sparse square matrix whose rows are split across ranks in consecutive runs.
//!
//! A network's product is taken in flux form, `y_i = sum_j a_ij (x_j - x_i) + d_i x_i`, with `d` the sums of the rows.
//! An offset in `x` then costs no digits, and a small loss is not rounded away beside large conductances.

mod bands;
pub mod compressed;
mod diagonal_term;
pub mod graph;
pub mod interleaved;
mod local;
pub mod scatter;

use crate::base::parallel::Comm;
use bands::{Band, Bands};
use compressed::Compressed;
use diagonal_term::DiagonalTerm;
use local::{Local, OwnRows, RowProduct};
use scatter::Scatter;
use std::ops::Range;

/// While a row's other entries add up to at most this many diagonals in size, the flux form rounds about as little as
/// the plain one on any vector. Finite elements of high order reach 3; an oscillator's rows have no bound.
const MOST_COUPLING: f64 = 8.0;
/// The products with `A` and `A^T` add in different orders, so they may differ by this part of a row's size.
const SYMMETRY_ROUNDING: f64 = 16.0 * f64::EPSILON;

/// Row, column and value.
pub type Entries = Vec<(u32, u32, f64)>;

pub struct Sparse {
    comm: Comm,
    pub rows: Range<usize>,
    /// Entries in this rank's own columns, which it counts from `rows.start`.
    local: Local,
    /// Entries in other ranks' columns, or across a periodic seam: own row, place in `ghosts`, value.
    remote: Entries,
    /// The columns of those, rising, and the scatter that brings a vector's entries there.
    ghosts: Vec<u32>,
    halo: Scatter,
    /// The sum of each own row, right to its own last digits.
    losses: Vec<f64>,
    in_flux_form: bool,
}

impl Sparse {
    /// A network whose rows add up to `losses`, from its bands and a few other entries (own row, column, value).
    /// Collective.
    pub fn network(
        comm: &Comm,
        rows: Range<usize>,
        mut bands: Vec<Band>,
        mut others: Entries,
        losses: Vec<f64>,
    ) -> Sparse {
        for (distance, values) in &mut bands {
            let reach = distance.unsigned_abs().min(rows.len());
            let leaving = if *distance < 0 { 0..reach } else { rows.len() - reach..rows.len() };
            for row in leaving {
                let value = std::mem::take(&mut values[row]);
                let column = (rows.start + row).wrapping_add_signed(*distance);
                others.extend((value != 0.0).then_some((row as u32, column as u32, value)));
            }
        }

        // A seam round two nodes lies in a band.
        others.retain(|&(row, column, value)| {
            let distance = column as isize - (rows.start + row as usize) as isize;
            let band = bands.iter_mut().find(|band| band.0 == distance && rows.contains(&(column as usize)));
            band.map(|band| band.1[row as usize] += value).is_none()
        });
        others.sort_by_key(|entry| (entry.0, entry.1));
        let summed =
            |repeats: &[(u32, u32, f64)]| (repeats[0].0, repeats[0].1, repeats.iter().map(|entry| entry.2).sum());
        let others = others.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).map(summed).collect();
        Sparse { in_flux_form: true, ..Sparse::new(comm, rows, Local::Bands(Bands::new(bands)), others, losses) }
    }

    /// `remote` has the entries that `local` has not (own row, column, value), row by row. Collective.
    fn new(comm: &Comm, rows: Range<usize>, local: Local, mut remote: Entries, losses: Vec<f64>) -> Sparse {
        let mut ghosts: Vec<u32> = remote.iter().map(|entry| entry.1).collect();
        ghosts.sort_unstable();
        ghosts.dedup();
        remote.iter_mut().for_each(|entry| entry.1 = ghosts.binary_search(&entry.1).expect("listed above") as u32);
        let halo = Scatter::new(comm, rows.len(), (0..).zip(ghosts.iter().copied()));
        Sparse { comm: comm.clone(), rows, local, remote, ghosts, halo, losses, in_flux_form: false }
    }

    /// From this rank's entries (own row, column, value) in any order; repeats add up. Collective.
    pub fn from_entries(comm: &Comm, rows: Range<usize>, entries: Entries) -> Sparse {
        let matrix = Compressed::of(rows.len(), |put| {
            entries.iter().for_each(|&(row, column, value)| put(row as usize, column as usize, value))
        });
        let count = entries.len();
        drop(entries);
        let losses = (0..rows.len()).map(|row| compensated_sum(matrix.terms(row))).collect();
        Sparse::from_rows(comm, rows, losses, count, |row| matrix.row(row))
    }

    /// From each own row's columns and values, none twice, and the `losses` that those add up to. It makes `room`
    /// for so many entries at once, since growing would leave scraps of memory. Collective.
    pub fn from_rows<R: Iterator<Item = (u32, f64)>>(
        comm: &Comm,
        rows: Range<usize>,
        losses: Vec<f64>,
        room: usize,
        entries: impl Fn(usize) -> R,
    ) -> Sparse {
        let mut own = OwnRows {
            offsets: Vec::with_capacity(rows.len() + 1),
            columns: Vec::with_capacity(room),
            values: Vec::with_capacity(room),
        };
        own.offsets.push(0);
        let mut remote = Vec::new();
        for row in 0..rows.len() {
            for (column, value) in entries(row) {
                if rows.contains(&(column as usize)) {
                    own.columns.push(column - rows.start as u32);
                    own.values.push(value);
                } else {
                    remote.push((row as u32, column, value));
                }
            }
            own.offsets.push(own.columns.len());
        }
        own.columns.shrink_to_fit();
        own.values.shrink_to_fit();
        Sparse::new(comm, rows, Local::new(own), remote, losses)
    }

    /// Takes products in flux form from now on, if all rows are of diffusion type. Collective.
    pub(super) fn prefer_flux_form(&mut self) {
        if !self.in_flux_form {
            let excess =
                self.row_sums(|on_diagonal, value| value.abs() * if on_diagonal { -MOST_COUPLING } else { 1.0 });
            self.in_flux_form = !self.comm.any(excess.iter().any(|&excess| excess > 0.0));
        }
    }

    /// Calls `visit(own row, column, value)` for each of this rank's entries, row by row.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let mut remote = self.remote.iter().peekable();
        for row in 0..self.rows.len() {
            self.local.for_each_in(row, |column, value| visit(row, self.rows.start + column, value));
            while let Some(&(_, ghost, value)) = remote.next_if(|entry| entry.0 as usize == row) {
                visit(row, self.ghosts[ghost as usize] as usize, value);
            }
        }
    }

    /// Calls `visit(column, value)` for each entry of one own row.
    #[inline]
    pub fn for_each_in(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        self.local.for_each_in(row, |column, value| visit(self.rows.start + column, value));
        let remote = &self.remote[self.remote.partition_point(|entry| (entry.0 as usize) < row)..];
        remote
            .iter()
            .take_while(|entry| entry.0 as usize == row)
            .for_each(|&(_, ghost, value)| visit(self.ghosts[ghost as usize] as usize, value));
    }

    /// The other ranks' columns that it has entries in, rising.
    pub fn ghosts(&self) -> &[u32] {
        &self.ghosts
    }

    /// The sum of each own row, right to its own last digits.
    pub fn losses(&self) -> &[f64] {
        &self.losses
    }

    /// Per own row, the sum of `term(whether on the diagonal, value)`.
    pub fn row_sums(&self, term: impl Fn(bool, f64) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.rows.len()];
        self.for_each(|row, column, value| sums[row] += term(self.rows.start + row == column, value));
        sums
    }

    /// `y = A x`, for one vector or for several that follow one another. Collective among neighbours.
    pub fn apply(&self, x: &[f64], y: &mut [f64]) {
        self.apply_shifted(0.0, None, x, y);
    }

    /// The same for `A + pole M`, with these `masses` on the diagonal of `M`, or else ones.
    pub fn apply_shifted(&self, pole: f64, masses: Option<&[f64]>, x: &[f64], y: &mut [f64]) {
        if !x.is_empty() {
            let losses = self.in_flux_form.then_some(&self.losses[..]);
            self.local.apply(self.rows.len(), DiagonalTerm { losses, pole, masses }, x, y);
            self.add_remote(|entry| self.remote[entry].2, x, y);
        }
    }

    /// Whether [`Sparse::apply_sum`] may take the two. Collective.
    pub fn has_pattern_of(&self, other: &Sparse) -> bool {
        let places = |matrix: &Sparse| matrix.remote.iter().map(|entry| (entry.0, entry.1)).collect::<Vec<_>>();
        let is_alike = matches!((&self.local, &other.local), (Local::Rows(a), Local::Rows(b)) if a.has_pattern_of(b));
        !self.comm.any(!(is_alike && self.ghosts == other.ghosts && places(self) == places(other)))
    }

    /// `y = (a A + b B) x` in one pass, for an `other` matrix on the same pattern. Collective among neighbours.
    pub fn apply_sum(&self, [a, b]: [f64; 2], other: &Sparse, x: &[f64], y: &mut [f64]) {
        let (Local::Rows(first), Local::Rows(second)) = (&self.local, &other.local) else {
            unreachable!("matrices on one pattern have compressed rows")
        };
        let losses: Vec<f64> = self.losses.iter().zip(&other.losses).map(|(one, two)| a * one + b * two).collect();
        let added = DiagonalTerm { losses: self.in_flux_form.then_some(&losses[..]), ..DiagonalTerm::default() };
        let mut product = RowProduct { terms: [(a, first), (b, second)], added };
        interleaved::in_groups(&mut product, x.len() / self.rows.len(), x, y);
        self.add_remote(|entry| a * self.remote[entry].2 + b * other.remote[entry].2, x, y);
    }

    /// Adds the part of a product that lies in other ranks' columns, with this `value` for each entry there.
    fn add_remote(&self, value: impl Fn(usize) -> f64, x: &[f64], y: &mut [f64]) {
        let size = self.rows.len();
        let mut ghost_values = vec![0.0; x.len() / size * self.ghosts.len()];
        self.halo.apply(x.len() / size, x, &mut ghost_values);
        for (index, (x, y)) in x.chunks(size).zip(y.chunks_mut(size)).enumerate() {
            for (entry, &(row, ghost, _)) in self.remote.iter().enumerate() {
                let level = if self.in_flux_form { x[row as usize] } else { 0.0 };
                y[row as usize] += value(entry) * (ghost_values[index * self.ghosts.len() + ghost as usize] - level);
            }
        }
    }

    /// `y = A^T x`. Collective among neighbours.
    pub fn apply_transposed(&self, x: &[f64], y: &mut [f64]) {
        self.local.apply_transposed(x, y);
        let mut ghost_values = vec![0.0; self.ghosts.len()];
        self.remote.iter().for_each(|&(row, ghost, value)| ghost_values[ghost as usize] += value * x[row as usize]);
        self.halo.add_transposed(&ghost_values, y);
    }

    /// Whether `A` equals `A^T` to rounding, judged row by row on a random vector. Collective.
    pub fn is_symmetric(&self) -> bool {
        let x: Vec<f64> = self.rows.clone().map(|row| crate::base::dense::noise(row as u64)).collect();
        let mut forward = x.clone();
        let mut backward = x.clone();
        self.apply(&x, &mut forward);
        self.apply_transposed(&x, &mut backward);
        let sizes = self.row_sums(|_, value| value.abs());
        !self.comm.any((0..x.len()).any(|row| (forward[row] - backward[row]).abs() > SYMMETRY_ROUNDING * sizes[row]))
    }
}

/// Compensated summation, as if in twice the precision: the rounding error of each addition is found exactly, and added at the end.
fn compensated_sum(terms: impl Iterator<Item = f64>) -> f64 {
    let mut sum = 0.0;
    let mut errors = 0.0;
    for term in terms {
        let next = sum + term;
        let taken = next - sum;
        errors += (sum - (next - taken)) + (term - taken);
        sum = next;
    }
    sum + errors
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_loss_survives_beside_large_conductances() {
        // A chain is stored as bands, and a star as rows.
        for hub in [|row: u32| row - 1, |_| 0] {
            let mut entries = vec![(7, 7, 1e-9)];
            for row in 1..40 {
                let other = hub(row);
                let conductance = 1e12 / f64::from(row);
                entries.extend([(row, other, -conductance), (other, row, -conductance)]);
                entries.extend([(row, row, conductance), (other, other, conductance)]);
            }
            let mut matrix = Sparse::from_entries(&Comm::alone(), 0..40, entries);
            matrix.prefer_flux_form();
            let mut product = [f64::NAN; 40];
            matrix.apply(&[293.15; 40], &mut product);
            product[7] -= 293.15e-9;
            assert!(product.iter().all(|value| value.abs() < 1e-15), "{product:?}");
        }
    }

    #[test]
    fn an_oscillator_keeps_the_plain_product() {
        let mut matrix = Sparse::from_entries(&Comm::alone(), 0..2, vec![(0, 1, -1.0), (1, 0, 1e20)]);
        matrix.prefer_flux_form();
        let mut product = [f64::NAN; 2];
        matrix.apply(&[1e-20, 1.0], &mut product);
        assert!(product[0] == -1.0 && (product[1] - 1.0).abs() < 1e-15);
    }
}
