//! Sweeps of Gauss-Seidel on `A = a K + b M = D (I + L + U + R)`, where `R` has the entries in other ranks' columns, which
//! a sweep takes as they were before it. `L`, `U` and `R` are kept in single precision, since memory sets the pace.

use crate::base::dense::vectorised;
use crate::base::parallel::Comm;
use crate::numerics::linear::interleaved::row_product;
use crate::numerics::linear::scatter::Scatter;
use crate::numerics::linear::{Shift, Sparse};
use std::array::from_fn;

/// `K` and `M` on one pattern without its diagonal.
pub struct Splitting {
    rows: usize,
    /// Below the diagonal, and the rest. The other ranks' columns follow the own ones.
    lower: Triangular,
    upper: Triangular,
    /// Per row, for `K` and for `M`: the diagonal entry, and the size that the others are stored relative to.
    diagonals: Vec<[f64; 2]>,
    sizes: Vec<[f64; 2]>,
    ghosts: usize,
    halo: Scatter,
}

#[derive(Default)]
struct Triangular {
    offsets: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<[f32; 2]>,
}

/// For one shift.
pub struct GaussSeidelSweeps {
    diagonal: Vec<f64>,
    lower: Vec<f32>,
    upper: Vec<f32>,
}

impl Triangular {
    /// Of a row with these `values` and `x`.
    #[inline(always)]
    fn product<const N: usize>(&self, row: usize, values: &[f32], x: &[[f64; N]]) -> [f64; N] {
        let span = self.offsets[row]..self.offsets[row + 1];
        let (columns, values) = (&self.columns[span.clone()], &values[span]);
        row_product(columns, |j| f64::from(values[j]), x, [0.0; N])
    }
}

impl Splitting {
    /// Collective.
    pub fn of(comm: &Comm, matrices: [&Sparse; 2]) -> Splitting {
        let own = matrices[0].rows.clone();
        let mut ghosts: Vec<u32> = matrices.iter().flat_map(|matrix| matrix.ghosts()).copied().collect();
        ghosts.sort_unstable();
        ghosts.dedup();
        let local = |column: usize| match own.contains(&column) {
            true => column - own.start,
            false => own.len() + ghosts.binary_search(&(column as u32)).expect("a ghost"),
        };
        let [mut lower, mut upper] = [0; 2].map(|_| Triangular { offsets: vec![0], ..Triangular::default() });
        let (mut diagonals, mut sizes) = (Vec::new(), Vec::new());
        let mut dense = vec![[0.0; 2]; own.len() + ghosts.len()];
        let mut columns = Vec::new();
        for row in 0..own.len() {
            let mut size = [f64::MIN_POSITIVE; 2];
            for (which, matrix) in matrices.iter().enumerate() {
                matrix.for_each_in(row, |column, value| {
                    let column = local(column);
                    columns.extend((dense[column] == [0.0; 2] && value != 0.0).then_some(column));
                    dense[column][which] += value;
                    size[which] = size[which].max(value.abs());
                });
            }
            diagonals.push(dense[row]);
            for column in columns.drain(..) {
                let values = std::mem::take(&mut dense[column]);
                if column != row {
                    let part = if column < row { &mut lower } else { &mut upper };
                    part.columns.push(column as u32);
                    part.values.push([0, 1].map(|which| (values[which] / size[which]) as f32));
                }
            }
            sizes.push(size);
            [&mut lower, &mut upper].into_iter().for_each(|part| part.offsets.push(part.columns.len()));
        }
        let halo = Scatter::new(comm, own.len(), (0..).zip(ghosts.iter().copied()));
        Splitting { rows: own.len(), lower, upper, diagonals, sizes, ghosts: ghosts.len(), halo }
    }

    pub fn sweeps(&self, shift: Shift) -> GaussSeidelSweeps {
        let diagonal: Vec<f64> = self.diagonals.iter().map(|[k, m]| shift.stiffness * k + shift.mass * m).collect();
        let scaled = |part: &Triangular| {
            let mut values = Vec::with_capacity(part.values.len());
            for (row, span) in part.offsets.windows(2).enumerate() {
                let [a, b] = [shift.stiffness * self.sizes[row][0], shift.mass * self.sizes[row][1]]
                    .map(|factor| (factor / diagonal[row]) as f32);
                values.extend(part.values[span[0]..span[1]].iter().map(|[k, m]| a * k + b * m));
            }
            values
        };
        GaussSeidelSweeps { lower: scaled(&self.lower), upper: scaled(&self.upper), diagonal }
    }

    fn update_ghosts<const N: usize>(&self, x: &mut [[f64; N]]) {
        let (own, ghosts) = x.split_at_mut(self.rows);
        self.halo.apply_interleaved(own, ghosts);
    }
}

impl GaussSeidelSweeps {
    /// A sweep from 0 on `A x = b`. Returns `x`, with room for the ghosts, and its residual `-D (U + R) x`. Collective among neighbours.
    pub fn forward<const N: usize>(&self, splitting: &Splitting, b: &[[f64; N]]) -> [Vec<[f64; N]>; 2] {
        let mut x = vec![[0.0; N]; splitting.rows + splitting.ghosts];
        let mut residual = vec![[0.0; N]; splitting.rows];
        vectorised(
            #[inline(always)]
            || {
                for row in 0..splitting.rows {
                    let (before, inverse) = (splitting.lower.product(row, &self.lower, &x), self.diagonal[row].recip());
                    x[row] = from_fn(|lane| inverse * b[row][lane] - before[lane]);
                }
                splitting.update_ghosts(&mut x);
                for (row, residual) in residual.iter_mut().enumerate() {
                    let after = splitting.upper.product(row, &self.upper, &x);
                    *residual = from_fn(|lane| -self.diagonal[row] * after[lane]);
                }
            },
        );
        [x, residual]
    }

    /// A sweep back from `x`. Collective among neighbours.
    pub fn backward<const N: usize>(&self, splitting: &Splitting, x: &mut [[f64; N]], b: &[[f64; N]]) {
        splitting.update_ghosts(x);
        vectorised(
            #[inline(always)]
            || {
                for row in (0..splitting.rows).rev() {
                    let before = splitting.lower.product(row, &self.lower, x);
                    let (after, inverse) = (splitting.upper.product(row, &self.upper, x), self.diagonal[row].recip());
                    x[row] = from_fn(|lane| inverse * b[row][lane] - before[lane] - after[lane]);
                }
            },
        );
    }
}
