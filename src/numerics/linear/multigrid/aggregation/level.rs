//! One level's Gauss-Seidel sweeps, on `N` vectors that are stored entry by entry.
//!
//! The matrix is `D - L - U - R`: its diagonal, and the conductances to earlier rows, to later rows and to other ranks.
//! A forward sweep from zero solves `(D - L) x = b`, and leaves the residual `(U + R) x`. A backward sweep solves
//! `(D - U) z = t` with `t = b + (L + R) x`, and then `A z = t - (L + R) z`. Each of these reads half of the matrix.

use super::network::{LevelNetwork, Link};
use crate::numerics::linear::scatter::Scatter;
use ndarray::Array2;

/// A cell has so many neighbours on either side.
const SLOTS: usize = 3;

/// Some links of a row. A list of these is swept without a branch, which rows of uneven lengths would mispredict.
/// Spare slots come first, and have no conductance.
struct Bundle {
    row: u32,
    columns: [u32; SLOTS],
    conductances: [f32; SLOTS],
}

impl Bundle {
    /// Appends the bundles of a row's `links`, whose columns count from `first`.
    fn append<'a>(
        list: &mut Vec<Bundle>,
        row: usize,
        first: usize,
        mut links: impl ExactSizeIterator<Item = &'a Link>,
    ) {
        while let Some(link) = links.next() {
            let mut bundle =
                Bundle { row: row as u32, columns: [link.column - first as u32; SLOTS], conductances: [0.0; SLOTS] };
            let spare = SLOTS - 1 - links.len() % SLOTS;
            for (slot, link) in (spare..SLOTS).zip(std::iter::once(link).chain(&mut links)) {
                bundle.columns[slot] = link.column - first as u32;
                bundle.conductances[slot] = link.conductance;
            }
            list.push(bundle);
        }
    }

    /// `start + weight * sum_j c_j x_j`. The last slot's value is the newest in a sweep, so least waits for it.
    #[inline(always)]
    fn added_to<const N: usize>(&self, start: [f64; N], weight: f64, x: &[[f64; N]]) -> [f64; N] {
        let [a, b, c] = [0, 1, 2].map(|slot| f64::from(self.conductances[slot]));
        let (u, v, w) = (x[self.columns[0] as usize], x[self.columns[1] as usize], x[self.columns[2] as usize]);
        std::array::from_fn(|lane| start[lane] + weight * (a * u[lane] + b * v[lane]) + weight * c * w[lane])
    }
}

/// `y[place(row)] += weight * C x`.
#[inline(always)]
fn add_product<const N: usize>(
    bundles: &[Bundle],
    weight: f64,
    x: &[[f64; N]],
    y: &mut [[f64; N]],
    place: impl Fn(usize) -> usize,
) {
    for bundle in bundles {
        let sum = &mut y[place(bundle.row as usize)];
        *sum = bundle.added_to(*sum, weight, x);
    }
}

/// Solves `(D - C) x = b`, for a triangle `C` whose bundles come in the order of substitution.
fn substitute<'a, const N: usize>(
    bundles: impl Iterator<Item = &'a Bundle>,
    inverses: &[f64],
    b: &[[f64; N]],
    x: &mut [[f64; N]],
) {
    x.iter_mut().zip(b).zip(inverses).for_each(|((x, b), inverse)| *x = b.map(|b| b * inverse));
    for bundle in bundles {
        let row = bundle.row as usize;
        x[row] = bundle.added_to(x[row], inverses[row], x);
    }
}

pub struct NetworkLevel {
    lower: Vec<Bundle>,
    /// Each row's bundles are swept from the last to the first.
    upper: Vec<Bundle>,
    remote: Vec<Bundle>,
    halo: Scatter,
    ghosts: usize,
    /// Each row's loss and mass.
    own_terms: Vec<[f32; 2]>,
}

impl NetworkLevel {
    pub fn new(network: LevelNetwork, halo: Scatter) -> NetworkLevel {
        let LevelNetwork { links, losses, masses, ghosts, .. } = network;
        let rows = links.rows();
        let [mut lower, mut upper, mut remote] = [rows, rows, 0].map(Vec::with_capacity);
        for row in 0..rows {
            let all = links.of(row);
            let [earlier, own] = [row, rows].map(|end| all.iter().filter(|link| (link.column as usize) < end).count());
            Bundle::append(&mut lower, row, 0, all[..earlier].iter());
            let start = upper.len();
            Bundle::append(&mut upper, row, 0, all[earlier..own].iter().rev());
            upper[start..].reverse();
            Bundle::append(&mut remote, row, rows, all[own..].iter());
        }
        let own_terms = losses.iter().zip(&masses).map(|(&loss, &mass)| [loss as f32, mass as f32]).collect();
        NetworkLevel { lower, upper, remote, halo, ghosts: ghosts.len(), own_terms }
    }

    pub fn rows(&self) -> usize {
        self.own_terms.len()
    }

    /// The sum of each row of `K + pole M`.
    fn row_sums(&self, pole: f64) -> impl Iterator<Item = f64> {
        self.own_terms.iter().map(move |&[loss, mass]| f64::from(loss) + pole * f64::from(mass))
    }

    /// `D^-1` for `K + pole M`, and the largest part of a diagonal that its row's conductances make up.
    pub fn inverse_diagonal(&self, pole: f64) -> (Vec<f64>, f64) {
        let mut values = vec![0.0; self.rows()];
        for bundle in [&self.lower, &self.upper, &self.remote].into_iter().flatten() {
            values[bundle.row as usize] += bundle.conductances.iter().copied().map(f64::from).sum::<f64>();
        }
        let mut coupled: f64 = 0.0;
        for (value, sum) in values.iter_mut().zip(self.row_sums(pole)) {
            let diagonal = *value + sum;
            let inverse = if diagonal == 0.0 { 0.0 } else { diagonal.recip() };
            coupled = coupled.max(*value * inverse.abs());
            *value = inverse;
        }
        (values, coupled)
    }

    /// `K + pole M`, on a single rank.
    pub fn dense(&self, pole: f64) -> Array2<f64> {
        let mut matrix = Array2::from_diag(&self.row_sums(pole).collect::<ndarray::Array1<f64>>());
        for Bundle { row, columns, conductances } in self.lower.iter().chain(&self.upper) {
            for (&column, &conductance) in columns.iter().zip(conductances) {
                matrix[[*row as usize, column as usize]] -= f64::from(conductance);
                matrix[[*row as usize; 2]] += f64::from(conductance);
            }
        }
        matrix
    }

    /// Collective among neighbours.
    fn ghosts_of<const N: usize>(&self, x: &[[f64; N]]) -> Vec<[f64; N]> {
        let mut ghosts = vec![[0.0; N]; self.ghosts];
        self.halo.apply_interleaved(x, &mut ghosts);
        ghosts
    }

    pub fn sweep_forward<const N: usize>(&self, inverses: &[f64], b: &[[f64; N]], x: &mut [[f64; N]]) {
        substitute(self.lower.iter(), inverses, b, x);
    }

    /// Adds the residual of each row after a forward sweep to its parent's. Collective among neighbours.
    pub fn restrict<const N: usize>(&self, x: &[[f64; N]], parents: &[u32], coarse: &mut [[f64; N]]) {
        add_product(&self.upper, 1.0, x, coarse, |row| parents[row] as usize);
        add_product(&self.remote, 1.0, &self.ghosts_of(x), coarse, |row| parents[row] as usize);
    }

    /// Improves `x`, and turns `b` into `t`. Collective among neighbours.
    pub fn sweep_backward<const N: usize>(&self, inverses: &[f64], b: &mut [[f64; N]], x: &mut [[f64; N]]) {
        self.add_earlier(1.0, x, b);
        substitute(self.upper.iter().rev(), inverses, b, x);
    }

    /// `y += weight * (L + R) x`. Collective among neighbours.
    pub fn add_earlier<const N: usize>(&self, weight: f64, x: &[[f64; N]], y: &mut [[f64; N]]) {
        add_product(&self.remote, weight, &self.ghosts_of(x), y, |row| row);
        add_product(&self.lower, weight, x, y, |row| row);
    }
}
