//! The rows of the unknowns: rank after rank, and within each rank's box with x fastest.

use super::partition::GridPartition;
use std::ops::Range;

/// In place of the row of a node that has none.
pub(super) const NO_ROW: u32 = u32::MAX;

#[derive(Default)]
pub struct RowNumbering {
    pub partition: GridPartition,
    /// This rank's rows, and the number on all ranks.
    pub rows: Range<usize>,
    pub size: usize,
    /// Per own row, its node of the subdomain. Unless the partition is compact, some are not free.
    pub(super) nodes: Vec<u32>,
    /// Per node of the subdomain, be it another rank's.
    pub(super) row_of: Vec<u32>,
}

impl RowNumbering {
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
