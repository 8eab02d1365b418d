//! A block of a grid's nodes, and the weights along each axis with which a box of cells enters their balances.

use super::tridiagonal::{ABOVE, AxisTridiagonal, BELOW, LOSS};
use super::{Found, Refusal};
use crate::base::parallel::overlap;
use crate::formula::Coefficient;
use crate::numerics::lowrank::{Lattice, Tucker};
use crate::problem::{GridProblem, Region, Shape};
use crate::space::geometry::axis_metric::AxisMetric;
use crate::space::geometry::grid::{Block, Grid};
use ndarray::{Array2, ArrayView1};
use std::ops::Range;

/// Where a formula is taken along one axis, and what its values there add to a tridiagonal factor.
pub struct Weighting {
    pub coordinates: Vec<f64>,
    /// The index of a coordinate, the row and the place in the tridiagonal factor's entries, and the weight.
    pub entries: Vec<(usize, usize, usize, f64)>,
    length: usize,
    periodic: bool,
}

impl Weighting {
    pub fn factor(&self, values: ArrayView1<f64>) -> AxisTridiagonal {
        let mut tridiagonal = AxisTridiagonal::zeros(self.length, self.periodic);
        for &(point, row, place, weight) in &self.entries {
            tridiagonal.entries[[row, place]] += weight * values[point];
        }
        tridiagonal
    }

    /// The tridiagonal factor of a formula that is 1.
    pub fn plain(&self) -> AxisTridiagonal {
        self.factor(ndarray::Array1::ones(self.coordinates.len()).view())
    }

    /// The points of three of them. `None` if there are none.
    pub fn lattice(along: &[Weighting; 3]) -> Option<Lattice> {
        let has_points = along.iter().all(|weighting| !weighting.coordinates.is_empty());
        has_points.then(|| Lattice::in_space(along.each_ref().map(|weighting| weighting.coordinates.clone())))
    }

    /// Data on that lattice, weighted, on the nodes of the block.
    pub fn place(along: &[Weighting; 3], mut data: Tucker) -> Tucker {
        for (weighting, factor) in along.iter().zip(&mut data.factors) {
            let mut placed = Array2::zeros((factor.nrows(), weighting.length));
            for (mut to, from) in placed.rows_mut().into_iter().zip(factor.rows()) {
                weighting.entries.iter().for_each(|&(point, _, place, weight)| to[place] += weight * from[point]);
            }
            *factor = placed;
        }
        data
    }
}

/// Boxes are given by their nodes. Weights are in the units of the axes' metrics.
pub struct AxisQuadrature<'a> {
    pub problem: &'a GridProblem,
    pub grid: &'a Grid,
    /// It holds no copy at a seam.
    pub block: Block,
    metrics: [AxisMetric; 3],
}

impl<'a> AxisQuadrature<'a> {
    pub fn new(problem: &'a GridProblem, grid: &'a Grid, block: &Block) -> AxisQuadrature<'a> {
        let block = [0, 1, 2].map(|a| overlap(&block[a], &(0..grid.distinct_nodes(a))));
        AxisQuadrature { problem, grid, metrics: [0, 1, 2].map(|a| AxisMetric::of(grid, a, &grid.whole()[a])), block }
    }

    /// The volume of a mean cell.
    pub fn unit(&self) -> f64 {
        self.metrics.iter().map(|metric| metric.unit).product()
    }

    fn empty(&self, a: usize) -> Weighting {
        let length = self.block[a].len();
        Weighting { coordinates: Vec::new(), entries: Vec::new(), length, periodic: self.grid.periodic[a] }
    }

    /// Each node's place in the block, with its index in the metric.
    fn nodes(&self, a: usize) -> impl Iterator<Item = (usize, usize)> {
        self.block[a].clone().map(move |node| node + self.metrics[a].own.start).enumerate()
    }

    /// The volumes that a box gives the nodes, or across a flat one the areas.
    pub fn volumes(&self, a: usize, nodes: &Range<usize>) -> Weighting {
        let halves = self.metrics[a].halves_within(nodes);
        let mut weighting = self.empty(a);
        for (place, node) in self.nodes(a).filter(|&(_, node)| halves[node] != [0.0; 2]) {
            weighting.entries.push((weighting.coordinates.len(), LOSS, place, halves[node][0] + halves[node][1]));
            weighting.coordinates.push(self.metrics[a].coordinates[node]);
        }
        weighting
    }

    pub fn in_box(&self, nodes: &Block) -> [Weighting; 3] {
        [0, 1, 2].map(|a| self.volumes(a, &nodes[a]))
    }

    /// The volume of a whole box, be it outside the block; for a flat one its area or length.
    pub fn size_of(&self, nodes: &Block) -> f64 {
        let along = |a: usize| {
            self.metrics[a].halves_within(&nodes[a])[self.metrics[a].own.clone()].as_flattened().iter().sum::<f64>()
        };
        (0..3).map(along).product::<f64>() * self.unit()
    }

    /// The facets of a wall.
    pub fn on_wall(&self, wall: usize) -> [Weighting; 3] {
        let a = wall / 2;
        let node = self.grid.wall_node(wall);
        let mut along = self.in_box(&self.grid.all_cells());
        along[a] = self.empty(a);
        let metric = &self.metrics[a];
        let area = metric.face_areas.get(node).map_or(metric.areas[node], |areas| areas[wall % 2]);
        if !self.grid.periodic[a] && area != 0.0 && self.block[a].contains(&node) {
            along[a].entries.push((0, LOSS, node - self.block[a].start, area));
            along[a].coordinates.push(self.grid.coordinate_on(Some(wall), a, node));
        }
        along
    }

    /// Where the nodes are centres: the conduction between them, for a diffusion that is constant along the axis.
    pub fn between_centres(&self, a: usize) -> Weighting {
        let metric = &self.metrics[a];
        let mut weighting = self.empty(a);
        weighting.coordinates.push(metric.coordinates[0]);
        for (place, node) in self.nodes(a) {
            for (end, row, next) in [(0, BELOW, node.wrapping_sub(1)), (1, ABOVE, node + 1)] {
                if next < metric.nodes.len() {
                    let distance = metric.widths[node].midpoint(metric.widths[next]);
                    weighting.entries.push((0, row, place, metric.face_areas[node][end] / distance));
                }
            }
        }
        weighting
    }

    /// The edges of a box, with the formula taken at their middles. `weight` has the section, the width, and -1 or 1
    /// for the side of the node.
    pub fn at_midpoints(&self, a: usize, nodes: &Range<usize>, weight: impl Fn(f64, f64, f64) -> f64) -> Weighting {
        let metric = &self.metrics[a];
        let count = self.grid.distinct_nodes(a);
        let mut weighting = self.empty(a);
        for cell in nodes.start..nodes.end - 1 {
            let index = metric.own.start + cell + 1;
            let before = weighting.entries.len();
            for (node, row, outwards) in [(cell, ABOVE, 1.0), ((cell + 1) % count, BELOW, -1.0)] {
                if self.block[a].contains(&node) {
                    let weight = weight(metric.sections[index], metric.widths[index], outwards);
                    weighting.entries.push((weighting.coordinates.len(), row, node - self.block[a].start, weight));
                }
            }
            weighting.coordinates.extend((weighting.entries.len() > before).then_some(metric.centres[index]));
        }
        weighting
    }

    /// The same edges, with the formula taken at the nodes.
    pub fn at_ends(&self, a: usize, nodes: &Range<usize>, weight: impl Fn(f64, f64, f64) -> f64) -> Weighting {
        let metric = &self.metrics[a];
        let mut weighting = self.empty(a);
        for (place, node) in self.nodes(a) {
            let before = weighting.entries.len();
            for (cell, row, outwards) in [(node, BELOW, -1.0), (node + 1, ABOVE, 1.0)] {
                if metric.is_within(cell, nodes) {
                    let weight = weight(metric.sections[cell], metric.widths[cell], outwards);
                    weighting.entries.push((weighting.coordinates.len(), row, place, weight));
                }
            }
            weighting.coordinates.extend((weighting.entries.len() > before).then_some(metric.coordinates[node]));
        }
        weighting
    }

    /// The cells as boxes that do not overlap, each with the last value that a region gives it by `key`, or else `plain`.
    pub fn pieces<T: ?Sized>(&self, plain: &'a T, key: fn(&Region) -> Option<&T>) -> Found<Vec<(Block, &'a T)>> {
        /// Far more than leave the ranks small.
        const MOST_PIECES: usize = 200;
        let mut pieces = vec![(self.grid.all_cells(), plain)];
        for region in &self.problem.equation.regions {
            let (Some(value), Shape::Box(nodes)) = (key(region), &region.shape) else { continue };
            let rest =
                |(piece, value): (Block, &'a T)| self.outside(piece, nodes).into_iter().map(move |rest| (rest, value));
            pieces = pieces.into_iter().flat_map(rest).chain([(nodes.clone(), value)]).collect();
            if pieces.len() > MOST_PIECES {
                return Err(Refusal::Reason("the regions cut the body into too many boxes".into()));
            }
        }
        Ok(pieces)
    }

    pub fn capacities(&self) -> Found<Vec<(Block, &'a Coefficient)>> {
        self.pieces(&self.problem.equation.capacity, |region| region.capacity.as_ref())
    }

    /// Those that are not zero.
    pub fn reactions(&self) -> Found<Vec<(Block, &'a Coefficient)>> {
        let pieces = self.pieces(&self.problem.equation.reaction, |region| region.reaction.as_ref())?;
        Ok(pieces.into_iter().filter(|(_, reaction)| !reaction.formula.is_zero()).collect())
    }

    /// The box of the cells that two boxes share.
    pub fn common(&self, first: &Block, second: &Block) -> Option<Block> {
        let both = [0, 1, 2].map(|a| overlap(&first[a], &second[a]));
        self.grid.present().all(|(a, _)| both[a].len() > 1).then_some(both)
    }

    /// The cells of `piece` that `cover` leaves, as boxes.
    fn outside(&self, mut piece: Block, cover: &Block) -> Vec<Block> {
        let Some(both) = self.common(&piece, cover) else { return vec![piece] };
        let mut rest = Vec::new();
        for (a, _) in self.grid.present() {
            for nodes in [piece[a].start..both[a].start + 1, both[a].end - 1..piece[a].end] {
                let mut part = piece.clone();
                part[a] = nodes;
                rest.extend((part[a].len() > 1).then_some(part));
            }
            piece[a] = both[a].clone();
        }
        rest
    }
}
