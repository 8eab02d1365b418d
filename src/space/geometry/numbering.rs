//! The rows of the unknowns: rank after rank, and within each rank's box with x fastest.

use super::body::Body;
use super::grid::{Block, count_in, line_starts};
use super::partition::GridPartition;
use crate::base::parallel::overlap;
use crate::numerics::linear::scatter::Scatter;
use std::ops::Range;

/// In place of the row of a node that has none.
const NO_ROW: u32 = u32::MAX;

#[derive(Default)]
pub struct RowNumbering {
    pub partition: GridPartition,
    /// This rank's rows, and the number on all ranks.
    pub rows: Range<usize>,
    pub size: usize,
    /// Per own row, its node of the subdomain. Unless the partition is compact, some are not free.
    nodes: Vec<u32>,
    /// Per node of the subdomain, be it another rank's.
    row_of: Vec<u32>,
}

impl RowNumbering {
    /// For the body around this rank's box. Collective.
    pub fn of(body: &Body, partition: GridPartition) -> RowNumbering {
        let Body { subdomain, comm, .. } = body;
        let block = unknowns_of(body);
        let has_row = |&node: &usize| !partition.is_compact || body.is_free(node);
        let nodes: Vec<u32> = subdomain.numbers(&block).filter(has_row).map(|node| node as u32).collect();
        let counts = comm.each(nodes.len());
        let first: usize = counts[..comm.rank()].iter().sum();
        let mut row_of = vec![NO_ROW; body.volumes.len()];
        nodes.iter().zip(first as u32..).for_each(|(&node, row)| row_of[node as usize] = row);
        for (node, row) in at_ghosts(body, &partition, |node| row_of[node].into()) {
            row_of[node] = row as u32;
        }
        RowNumbering { partition, rows: first..first + nodes.len(), size: counts.iter().sum(), nodes, row_of }
    }

    /// The node of each own row.
    pub fn nodes(&self) -> impl Iterator<Item = usize> + '_ {
        self.nodes.iter().map(|&node| node as usize)
    }

    pub fn node(&self, own_row: usize) -> usize {
        self.nodes[own_row] as usize
    }

    /// Among those of all ranks.
    pub fn row(&self, node: usize) -> Option<usize> {
        Some(self.row_of[node]).filter(|&row| row != NO_ROW).map(|row| row as usize)
    }

    /// Of an own node that is free.
    pub fn own_row(&self, node: usize) -> usize {
        self.row_of[node] as usize - self.rows.start
    }

    /// Some values per node, in the order of the rows.
    pub fn pick(&self, values: &[f64]) -> Vec<f64> {
        self.nodes().map(|node| values[node]).collect()
    }
}

/// The own nodes of the subdomain that lie in the grid's box of unknowns.
pub fn unknowns_of(body: &Body) -> Block {
    [0, 1, 2].map(|a| {
        let line = &body.subdomain.lines[a];
        let Some(&first) = line.nodes.get(line.own.start) else { return 0..0 };
        let Range { start, end } = overlap(&body.grid.free[a], &(first..first + line.own.len()));
        start - first + line.own.start..end - first + line.own.start
    })
}

/// The free nodes around the own ones, each with its indices in the grid's box of unknowns.
pub fn ghosts_of(body: &Body) -> Vec<(usize, [usize; 3])> {
    let Body { subdomain, grid, .. } = body;
    let [along, own] = [subdomain.all_nodes(), subdomain.own_nodes()];
    let in_line = |[_, y, z]: [usize; 3]| {
        let skipped = if own[1].contains(&y) && own[2].contains(&z) { own[0].clone() } else { 0..0 };
        (0..skipped.start).chain(skipped.end..along[0].end).map(move |x| [x, y, z])
    };
    let unknown = |position: [usize; 3]| {
        let (node, in_grid) = (subdomain.node(position), subdomain.in_grid(position));
        let is_unknown = body.is_free(node) && (0..3).all(|a| grid.free[a].contains(&in_grid[a]));
        is_unknown.then(|| (node, [0, 1, 2].map(|a| in_grid[a] - grid.free[a].start)))
    };
    line_starts(&along).flat_map(in_line).filter_map(unknown).collect()
}

/// Each of those nodes, with the `value` that its owner gives it. Collective.
pub fn at_ghosts(body: &Body, partition: &GridPartition, value: impl Fn(usize) -> f64) -> Vec<(usize, f64)> {
    let ghosts = ghosts_of(body);
    if !body.comm.any(!ghosts.is_empty()) {
        return Vec::new();
    }
    let block = unknowns_of(body);
    let mut place = partition.places();
    let pairs = (0..).zip(ghosts.iter().map(|&(_, unknown)| place(unknown) as u32));
    let mut values = vec![0.0; ghosts.len()];
    let own: Vec<f64> = body.subdomain.numbers(&block).map(value).collect();
    Scatter::new(&body.comm, count_in(&block), pairs).apply(1, &own, &mut values);
    ghosts.into_iter().map(|(node, _)| node).zip(values).collect()
}
