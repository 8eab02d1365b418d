//! A sparse square matrix whose rows are split across ranks in consecutive runs.

use super::local::Local;
use crate::parallel::Comm;
use std::ops::Range;

pub struct Sparse {
    comm: Comm,
    pub rows: Range<usize>,
    /// Entries in this rank's own columns, which it counts from `rows.start`.
    local: Local,
    /// Entries in other ranks' columns: own row, place in `ghosts`, value.
    remote: Vec<(u32, u32, f64)>,
    /// The other ranks' columns in use, rising, and which rank holds each run of them.
    ghosts: Vec<u32>,
    sources: Vec<(usize, usize)>,
    /// The own entries that each neighbour has among its ghosts.
    wanted: Vec<(usize, Vec<u32>)>,
}

impl Sparse {
    /// `fill(row, put)` calls `put(column, value)` for each entry of an own row, counted from 0. Collective.
    pub fn from_rows(
        comm: &Comm,
        rows: Range<usize>,
        mut fill: impl FnMut(usize, &mut dyn FnMut(usize, f64)),
    ) -> Sparse {
        let (mut offsets, mut columns, mut values, mut remote) = (vec![0], Vec::new(), Vec::new(), Vec::new());
        for row in 0..rows.len() {
            fill(row, &mut |column, value| {
                if rows.contains(&column) {
                    columns.push((column - rows.start) as u32);
                    values.push(value);
                } else {
                    remote.push((row as u32, column as u32, value));
                }
            });
            offsets.push(columns.len());
        }
        let mut ghosts: Vec<u32> = remote.iter().map(|entry| entry.1).collect();
        ghosts.sort_unstable();
        ghosts.dedup();
        remote.iter_mut().for_each(|entry| entry.1 = ghosts.binary_search(&entry.1).expect("listed above") as u32);

        let ends = comm.each(rows.end);
        let mut requests = vec![Vec::new(); comm.size()];
        ghosts.iter().for_each(|&ghost| requests[ends.partition_point(|&end| end <= ghost as usize)].push(ghost));
        let sources = requests.iter().map(Vec::len).enumerate().filter(|&(_, count)| count > 0).collect();
        let own = |asked: Vec<u32>| asked.into_iter().map(|column| column - rows.start as u32).collect::<Vec<u32>>();
        let wanted =
            comm.all_to_all(requests).into_iter().map(own).enumerate().filter(|(_, asked)| !asked.is_empty()).collect();
        Sparse {
            comm: comm.clone(),
            rows,
            local: Local::new(offsets, columns, values),
            remote,
            ghosts,
            sources,
            wanted,
        }
    }

    /// From this rank's entries (own row, column, value) in any order; repeats add up. Collective.
    pub fn from_entries(comm: &Comm, rows: Range<usize>, mut entries: Vec<(u32, u32, f64)>) -> Sparse {
        entries.sort_by_key(|entry| (entry.0, entry.1));
        let mut places = entries.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).peekable();
        Sparse::from_rows(comm, rows, |row, put| {
            while let Some(repeats) = places.next_if(|repeats| repeats[0].0 as usize == row) {
                put(repeats[0].1 as usize, repeats.iter().map(|entry| entry.2).sum());
            }
        })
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

    /// Per own row, the sum of `term(whether on the diagonal, value)`.
    pub fn row_sums(&self, term: impl Fn(bool, f64) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.rows.len()];
        self.for_each(|row, column, value| sums[row] += term(self.rows.start + row == column, value));
        sums
    }

    fn by_source<'a>(&self, mut ghost_values: &'a mut [f64]) -> Vec<(usize, &'a mut [f64])> {
        self.sources
            .iter()
            .map(|&(rank, count)| (rank, ghost_values.split_off_mut(..count).expect("a value per ghost")))
            .collect()
    }

    /// `y = A x`. Collective among neighbours.
    pub fn apply(&self, x: &[f64], y: &mut [f64]) {
        let packed: Vec<Vec<f64>> =
            self.wanted.iter().map(|(_, rows)| rows.iter().map(|&row| x[row as usize]).collect()).collect();
        let outgoing: Vec<(usize, &[f64])> =
            self.wanted.iter().zip(&packed).map(|((rank, _), values)| (*rank, &values[..])).collect();
        let mut ghost_values = vec![0.0; self.ghosts.len()];
        self.comm.exchange(&outgoing, self.by_source(&mut ghost_values));
        self.local.apply(x, y, false);
        self.remote.iter().for_each(|&(row, ghost, value)| y[row as usize] += value * ghost_values[ghost as usize]);
    }

    /// `y = A^T x`. Collective among neighbours.
    pub fn apply_transposed(&self, x: &[f64], y: &mut [f64]) {
        self.local.apply(x, y, true);
        let mut ghost_values = vec![0.0; self.ghosts.len()];
        self.remote.iter().for_each(|&(row, ghost, value)| ghost_values[ghost as usize] += value * x[row as usize]);
        let outgoing: Vec<(usize, &[f64])> =
            self.by_source(&mut ghost_values).into_iter().map(|(rank, values)| (rank, &*values)).collect();
        let mut received: Vec<Vec<f64>> = self.wanted.iter().map(|(_, rows)| vec![0.0; rows.len()]).collect();
        self.comm.exchange(
            &outgoing,
            self.wanted.iter().zip(&mut received).map(|((rank, _), values)| (*rank, &mut values[..])).collect(),
        );
        for ((_, rows), values) in self.wanted.iter().zip(received) {
            rows.iter().zip(values).for_each(|(&row, value)| y[row as usize] += value);
        }
    }

    /// Whether `A` equals `A^T` to rounding, judged row by row on a random vector. Collective.
    pub fn is_symmetric(&self) -> bool {
        let x: Vec<f64> = self.rows.clone().map(|row| crate::dense::noise(row as u64)).collect();
        let (mut forward, mut backward) = (x.clone(), x.clone());
        self.apply(&x, &mut forward);
        self.apply_transposed(&x, &mut backward);
        let sizes = self.row_sums(|_, value| value.abs());
        !self.comm.any((0..x.len()).any(|row| (forward[row] - backward[row]).abs() > 16.0 * f64::EPSILON * sizes[row]))
    }
}
