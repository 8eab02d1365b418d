//! The nodes and cells that one rank sees, and the sums over the cells around each node.

use super::axis_metric::AxisMetric;
use super::grid::{Block, Grid, line_starts};
use crate::base::parallel::overlap;
use std::ops::Range;

/// A product of three axes. Its nodes, and its cells, are numbered with x fastest.
#[derive(Clone)]
pub struct Subdomain {
    pub lines: [AxisMetric; 3],
    /// The distance between neighbours along each axis.
    pub node_strides: [usize; 3],
    pub cell_strides: [usize; 3],
}

/// A value for each node of a block, such as the volume that some cells give it.
pub struct Share {
    pub block: Block,
    pub values: Vec<f64>,
}

impl Subdomain {
    pub fn around(grid: &Grid, own: &Block) -> Subdomain {
        let lines = [0, 1, 2].map(|a| AxisMetric::of(grid, a, &own[a]));
        let strides = |x: usize, y: usize| [1, x, x * y];
        Subdomain {
            node_strides: strides(lines[0].nodes.len(), lines[1].nodes.len()),
            cell_strides: strides(lines[0].cells.len(), lines[1].cells.len()),
            lines,
        }
    }

    pub fn present(&self) -> impl Iterator<Item = usize> + '_ {
        (0..3).filter(|&a| self.lines[a].is_present)
    }

    pub fn all_nodes(&self) -> Block {
        self.lines.each_ref().map(|line| 0..line.nodes.len())
    }

    pub fn own_nodes(&self) -> Block {
        self.lines.each_ref().map(|line| line.own.clone())
    }

    pub fn all_cells(&self) -> Block {
        self.lines.each_ref().map(|line| 0..line.cells.len())
    }

    /// The physical size of the unit in which volumes are given.
    pub fn unit(&self) -> f64 {
        self.lines.iter().map(|line| line.unit).product()
    }

    pub fn node(&self, [x, y, z]: [usize; 3]) -> usize {
        x + y * self.node_strides[1] + z * self.node_strides[2]
    }

    pub fn cell(&self, [x, y, z]: [usize; 3]) -> usize {
        x + y * self.cell_strides[1] + z * self.cell_strides[2]
    }

    /// The inverse of [`Subdomain::node`].
    pub fn position(&self, node: usize) -> [usize; 3] {
        let [_, line, plane] = self.node_strides;
        [node % line, node % plane / line, node / plane]
    }

    /// A node's indices in the grid.
    pub fn in_grid(&self, position: [usize; 3]) -> [usize; 3] {
        [0, 1, 2].map(|a| self.lines[a].nodes[position[a]])
    }

    /// The node next to one on a `side`, which is numbered as the walls are. `None` at the subdomain's end.
    pub fn beside(&self, mut position: [usize; 3], side: usize) -> Option<[usize; 3]> {
        let a = side / 2;
        position[a] = (position[a] + 2 * (side % 2)).checked_sub(1).filter(|&next| next < self.lines[a].nodes.len())?;
        Some(position)
    }

    /// Where the nodes are centres, the area of a cell's face on a `side`.
    #[inline]
    pub fn face_area(&self, position: [usize; 3], side: usize) -> f64 {
        let factor = |b: usize| match &self.lines[b] {
            line if b == side / 2 => line.face_areas[position[b]][side % 2],
            line => line.halves[position[b]][0],
        };
        factor(0) * factor(1) * factor(2)
    }

    pub fn is_own(&self, position: [usize; 3]) -> bool {
        (0..3).all(|a| self.lines[a].own.contains(&position[a]))
    }

    /// The numbers of a block's nodes, in order.
    pub fn numbers<'a>(&'a self, block: &Block) -> impl Iterator<Item = usize> + use<'a> {
        let length = block[0].len();
        line_starts(block).map(|start| self.node(start)).flat_map(move |first| first..first + length)
    }

    pub fn coordinates(&self, nodes: &Block) -> [&[f64]; 3] {
        [0, 1, 2].map(|a| &self.lines[a].coordinates[nodes[a].clone()])
    }

    /// The corners of a block of cells.
    pub fn corners(&self, cells: &Block) -> Block {
        [0, 1, 2].map(|a| overlap(&(cells[a].start.saturating_sub(1)..cells[a].end), &(0..self.lines[a].nodes.len())))
    }

    pub fn halves(&self) -> [&[[f64; 2]]; 3] {
        self.lines.each_ref().map(|line| &line.halves[..])
    }

    /// For each node of `block`, the sum over the cells around it that are members. A cell's weight is the product of
    /// one weight per axis, which each node has for the cell below it and for the one above.
    pub fn gather(&self, block: Block, weights: [&[[f64; 2]]; 3], is_member: impl Fn(usize) -> bool) -> Share {
        let mut values = Vec::with_capacity(block.iter().map(Range::len).product());
        let cells = block[0].start..self.lines[0].cells.len().min(block[0].end + 1);
        let mut across = vec![0.0; block[0].len() + 1];
        for [_, y, z] in line_starts(&block) {
            across.fill(0.0);
            for [side_y, side_z] in [[0, 0], [1, 0], [0, 1], [1, 1]] {
                let weight = weights[1][y][side_y] * weights[2][z][side_z];
                if weight != 0.0 {
                    let first = self.cell([0, y + side_y, z + side_z]);
                    for (sum, x) in across.iter_mut().zip(cells.clone()) {
                        *sum += if is_member(first + x) { weight } else { 0.0 };
                    }
                }
            }
            let sides = weights[0][block[0].clone()].iter().zip(across.windows(2));
            values.extend(sides.map(|(weights, sums)| weights[0] * sums[0] + weights[1] * sums[1]));
        }
        Share { block, values }
    }
}

impl Share {
    /// The nodes that have a value, with it.
    pub fn entries<'a>(&'a self, subdomain: &'a Subdomain) -> impl Iterator<Item = (usize, f64)> + 'a {
        subdomain.numbers(&self.block).zip(self.values.iter().copied()).filter(|&(_, value)| value != 0.0)
    }
}
