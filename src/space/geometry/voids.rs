//! Nodes inside a Neumann or Robin hole. They have no value, and results store 0 for them, which nothing may interpolate.

use super::grid::{Block, nodes_in, place_in, position_in};
use super::layout::Layout;
use crate::base::dense::largest_magnitude;

impl Layout {
    /// The cells that have one of this rank's nodes as a corner, or as their centre.
    pub fn cells_around(&self, place: usize) -> Block {
        let node = position_in(&self.own_region(), place);
        let around =
            |a: usize, cells: usize| node[a].saturating_sub(usize::from(!self.is_centred()))..(node[a] + 1).min(cells);
        [0, 1, 2].map(|a| self.axes.get(a).map_or(0..1, |axis| around(a, axis.cells())))
    }

    /// Extends a stored field, over all the nodes, into its holes: layer by layer, each node takes the mean of its
    /// neighbours that have a value. `solid` marks all the cells. A Dirichlet hole's values are kept.
    pub fn extend_into_holes(&self, solid: &[u8], values: &mut [f64]) {
        let nodes = self.own_region();
        let cells = self.own_cells();
        let touches_solid = |place| nodes_in(&self.cells_around(place)).any(|cell| solid[place_in(&cells, cell)] != 0);
        let zero = Layout::STORED_ZERO * largest_magnitude(ndarray::aview1(values));
        let mut has_value: Vec<bool> =
            (0..values.len()).map(|place| values[place].abs() > zero || touches_solid(place)).collect();
        let strides = [1, nodes[0].len(), nodes[0].len() * nodes[1].len()];
        let neighbours = |place: usize| {
            let position = position_in(&nodes, place);
            let below = |a: usize| (position[a] > nodes[a].start).then(|| place - strides[a]);
            let above = |a: usize| (position[a] + 1 < nodes[a].end).then(|| place + strides[a]);
            [0, 1, 2].map(|a| [below(a), above(a)]).into_iter().flatten().flatten()
        };
        let mut layer: Vec<usize> = (0..values.len())
            .filter(|&place| !has_value[place] && neighbours(place).any(|other| has_value[other]))
            .collect();
        while !layer.is_empty() {
            for &place in &layer {
                let known = || neighbours(place).filter(|&other| has_value[other]);
                values[place] = known().map(|other| values[other]).sum::<f64>() / known().count() as f64;
            }
            layer.iter().for_each(|&place| has_value[place] = true);
            layer = layer.into_iter().flat_map(neighbours).filter(|&place| !has_value[place]).collect();
            layer.sort_unstable();
            layer.dedup();
        }
    }

    /// Factors give a stored 0 back as no more than this part of their largest entry.
    pub const STORED_ZERO: f64 = 1e-13;
}
