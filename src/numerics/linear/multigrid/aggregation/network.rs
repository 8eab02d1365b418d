//! A level's matrix while the hierarchy is built, as a network: `(K x)_i = sum_j c_ij (x_i - x_j) + loss_i x_i`.
//!
//! The conductances `c` are in single precision. The losses are kept apart from them, so that rounding cannot make a
//! leak in a good conductor, nor close the only one that an island has.

use crate::base::parallel::Comm;
use crate::numerics::linear::Operator;
use crate::numerics::linear::scatter::{Scatter, deliver, distribute};
use std::ops::Range;

/// The parent of a row that is in no aggregate.
pub const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Link {
    pub column: u32,
    pub conductance: f32,
}

/// Compressed rows. Columns count from the rank's first row, and those past its last are ghosts.
#[derive(Clone)]
pub struct Conductances {
    offsets: Vec<usize>,
    links: Vec<Link>,
}

impl Conductances {
    fn with_room(rows: usize, links: usize) -> Conductances {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(0);
        Conductances { offsets, links: Vec::with_capacity(links) }
    }

    pub fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    pub fn of(&self, row: usize) -> &[Link] {
        &self.links[self.offsets[row]..self.offsets[row + 1]]
    }

    /// The sum of a row's conductances.
    pub fn total(&self, row: usize) -> f64 {
        self.of(row).iter().map(|link| f64::from(link.conductance)).sum()
    }

    fn sort(&mut self) {
        for span in self.offsets.windows(2) {
            self.links[span[0]..span[1]].sort_unstable_by_key(|link| link.column);
        }
    }

    /// Where a link is, in sorted rows.
    fn place(&self, row: usize, column: u32) -> Option<usize> {
        Some(self.offsets[row] + self.of(row).binary_search_by_key(&column, |link| link.column).ok()?)
    }

    /// With the mean of both directions between own rows, which must be sorted.
    pub fn symmetrised(&self) -> Conductances {
        let mut mean = self.clone();
        for row in 0..self.rows() {
            let links = &mut mean.links[self.offsets[row]..self.offsets[row + 1]];
            for link in links.iter_mut().filter(|link| (link.column as usize) < self.rows()) {
                let back = self.place(link.column as usize, row as u32).map_or(0.0, |at| self.links[at].conductance);
                link.conductance = link.conductance.midpoint(back);
            }
        }
        mean
    }

    /// The links between `count` aggregates. Each column has a parent below `columns`, or [`NONE`]; so have those past
    /// the end of `parents`. `lose(aggregate, conductance)` is told of the links to such columns.
    pub fn contracted(
        &self,
        parents: &[u32],
        [count, columns]: [usize; 2],
        mut lose: impl FnMut(usize, f32),
    ) -> Conductances {
        // The members of an aggregate are a linked list.
        let mut first = vec![NONE; count];
        let mut next = vec![NONE; self.rows()];
        for row in (0..self.rows()).rev().filter(|&row| parents[row] != NONE) {
            next[row] = std::mem::replace(&mut first[parents[row] as usize], row as u32);
        }
        let mut coarse = Conductances::with_room(count, self.links.len());
        // Just past each column's latest link.
        let mut ends = vec![0; columns];
        for (aggregate, mut member) in first.into_iter().enumerate() {
            let start = coarse.links.len();
            while member != NONE {
                for &Link { column, conductance } in self.of(member as usize) {
                    match parents.get(column as usize).copied().unwrap_or(NONE) {
                        NONE => lose(aggregate, conductance),
                        column if column as usize == aggregate => (),
                        column if ends[column as usize] > start => {
                            coarse.links[ends[column as usize] - 1].conductance += conductance
                        }
                        column => {
                            coarse.links.push(Link { column, conductance });
                            ends[column as usize] = coarse.links.len();
                        }
                    }
                }
                member = next[member as usize];
            }
            coarse.offsets.push(coarse.links.len());
        }
        coarse.links.shrink_to_fit();
        coarse
    }
}

/// One rank's rows, each sorted by column.
pub struct LevelNetwork {
    pub comm: Comm,
    pub rows: Range<usize>,
    pub links: Conductances,
    /// The rows of other ranks that the columns past the own stand for, rising.
    pub ghosts: Vec<u32>,
    pub losses: Vec<f64>,
    pub masses: Vec<f64>,
}

/// The column of a `row` of any rank.
fn column_of(row: u32, own: &Range<usize>, ghosts: &[u32]) -> u32 {
    match own.contains(&(row as usize)) {
        true => row - own.start as u32,
        false => (own.len() + ghosts.partition_point(|&ghost| ghost < row)) as u32,
    }
}

/// Those of some `rows` that other ranks have, rising.
fn ghosts_among(rows: impl Iterator<Item = u32>, own: &Range<usize>) -> Vec<u32> {
    let mut ghosts: Vec<u32> = rows.filter(|&row| row != NONE && !own.contains(&(row as usize))).collect();
    ghosts.sort_unstable();
    ghosts.dedup();
    ghosts
}

/// This rank's place among the rows of all, if it has so many. Collective.
fn rows_of(comm: &Comm, count: usize) -> Range<usize> {
    let start = comm.each(count)[..comm.rank()].iter().sum();
    start..start + count
}

impl LevelNetwork {
    /// `K` and `M` over a `unit`, which brings the conductances into the range of single precision. Collective.
    pub fn of(operator: &Operator, comm: &Comm, unit: f64) -> LevelNetwork {
        let (stiffness, rows) = (&operator.stiffness, operator.traits.rows.clone());
        let ghosts = ghosts_among(stiffness.ghosts().iter().copied(), &rows);
        let mut links =
            Conductances::with_room(rows.len(), 2 * operator.grid.as_ref().map_or(0, Vec::len) * rows.len());
        stiffness.for_each(|row, column, value| {
            if column != rows.start + row && value != 0.0 {
                links.offsets.resize(row + 1, links.links.len());
                let column = column_of(column as u32, &rows, &ghosts);
                links.links.push(Link { column, conductance: (-value / unit) as f32 });
            }
        });
        links.offsets.resize(rows.len() + 1, links.links.len());
        links.sort();
        let losses = stiffness.losses().iter().map(|loss| loss / unit).collect();
        let masses = (0..rows.len()).map(|row| operator.mass.diagonal(row) / unit).collect();
        let mut network = LevelNetwork { comm: comm.clone(), rows, links, ghosts, losses, masses };
        network.upwind();
        network
    }

    /// Above a cell Peclet number of 2 a conductance turns negative, and smoothing diverges. Adds just enough diffusion
    /// to both directions of such a link. The outer iteration makes up the difference. Collective.
    fn upwind(&mut self) {
        let mut added = Vec::new();
        for row in 0..self.rows.len() {
            for link in self.links.of(row).iter().filter(|link| link.conductance < 0.0) {
                let (here, there) = ((self.rows.start + row) as u32, self.row_of(link.column));
                added.extend([(here, there), (there, here)].map(|(from, to)| (from, to, -f64::from(link.conductance))));
            }
        }
        if self.comm.any(!added.is_empty()) {
            for (row, to, diffusion) in distribute(&self.comm, self.rows.clone(), added) {
                let place = self.links.place(row as usize, column_of(to, &self.rows, &self.ghosts));
                if let Some(place) = place.filter(|&place| self.row_of(self.links.links[place].column) == to) {
                    self.links.links[place].conductance += diffusion as f32;
                }
            }
        }
    }

    /// The row, among those of all ranks, that a column stands for.
    fn row_of(&self, column: u32) -> u32 {
        (column as usize).checked_sub(self.rows.len()).map_or(self.rows.start as u32 + column, |at| self.ghosts[at])
    }

    /// What brings a vector's entries to the ghosts. Collective.
    pub fn halo(&self) -> Scatter {
        Scatter::new(&self.comm, self.rows.len(), (0..).zip(self.ghosts.iter().copied()))
    }

    /// The Galerkin products `P^T K P` and `P^T M P`, where `P` copies each of `count` aggregates' values to the rows
    /// that have it for a parent. Collective.
    pub fn coarsened(&self, parents: &[u32], count: usize, halo: &Scatter) -> LevelNetwork {
        let rows = rows_of(&self.comm, count);
        let number = |&parent: &u32| f64::from(parent.saturating_add(rows.start as u32));
        let mut theirs = vec![0.0; self.ghosts.len()];
        halo.apply(1, &parents.iter().map(number).collect::<Vec<_>>(), &mut theirs);
        let theirs = theirs.iter().map(|&parent| parent as u32);
        let ghosts = ghosts_among(theirs.clone(), &rows);
        let theirs = theirs.map(|parent| if parent == NONE { NONE } else { column_of(parent, &rows, &ghosts) });
        let all: Vec<u32> = parents.iter().copied().chain(theirs).collect();

        let [mut losses, masses] = [&self.losses, &self.masses].map(|values| summed(values, parents, count));
        let lose = |aggregate: usize, conductance: f32| losses[aggregate] += f64::from(conductance);
        let mut links = self.links.contracted(&all, [count, count + ghosts.len()], lose);
        links.sort();
        LevelNetwork { comm: self.comm.clone(), rows, links, ghosts, losses, masses }
    }

    /// Moves the rows of each `group` of consecutive ranks to the first of them. The others get `None`. Collective.
    pub fn gathered(self, group: usize) -> Option<LevelNetwork> {
        let comm = &self.comm;
        let leader = comm.rank() / group * group;
        // One message has it all: for each row its loss, its mass and its number of links, and then those.
        let mut message = Vec::new();
        for row in 0..self.rows.len() {
            let links = self.links.of(row);
            message.extend([self.losses[row], self.masses[row], links.len() as f64]);
            message
                .extend(links.iter().flat_map(|link| [self.row_of(link.column).into(), f64::from(link.conductance)]));
        }
        let mut outgoing = vec![Vec::new(); comm.size()];
        outgoing[leader] = message;
        let message = deliver(comm, outgoing);
        let comm = comm.subgroup(comm.rank() == leader)?;
        let (mut links, mut losses, mut masses) = (Conductances::with_room(0, 0), Vec::new(), Vec::new());
        let mut rest = &message[..];
        while let Some((&[loss, mass, count], after)) = rest.split_first_chunk() {
            let pairs;
            (pairs, rest) = after.split_at(2 * count as usize);
            let link = |&[row, conductance]: &[f64; 2]| Link { column: row as u32, conductance: conductance as f32 };
            links.links.extend(pairs.as_chunks().0.iter().map(link));
            links.offsets.push(links.links.len());
            losses.push(loss);
            masses.push(mass);
        }
        let rows = self.rows.start..self.rows.start + losses.len();
        let ghosts = ghosts_among(links.links.iter().map(|link| link.column), &rows);
        links.links.iter_mut().for_each(|link| link.column = column_of(link.column, &rows, &ghosts));
        links.sort();
        Some(LevelNetwork { comm, rows, links, ghosts, losses, masses })
    }
}

/// The sum of the `values` in each of `count` aggregates.
pub fn summed(values: &[f64], parents: &[u32], count: usize) -> Vec<f64> {
    let mut sums = vec![0.0; count];
    let members = parents.iter().zip(values).filter(|(parent, _)| **parent != NONE);
    members.for_each(|(&parent, value)| sums[parent as usize] += value);
    sums
}
