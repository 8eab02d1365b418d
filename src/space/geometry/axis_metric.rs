//! One axis as one rank sees it: the widths, areas and volumes of which a body's are products.

use crate::base::parallel::overlap;
use crate::problem::Geometry;
use crate::space::Grid;
use std::ops::Range;

/// Where the plane of a contact lies outside its box, the twins are tied as by a layer of the material below, this part of
/// the narrower cell beside it thick. That adds far less than the scheme's own error, and costs the solvers four digits.
const TIE: f64 = 1e-4;

/// This rank's nodes along an axis with their neighbours, across a periodic seam too, and the cells around all those.
/// Cell `j` lies below node `j`, and cell `j + 1` above it. Where the nodes are centres, and on an absent axis, node `j`
/// has the whole of cell `j`.
///
/// Volumes and areas are in units of the mean cell, so that an inner node of a uniform axis has the volume 1.
#[derive(Clone)]
pub struct AxisMetric {
    pub is_present: bool,
    /// Per node: its index in the grid, its coordinate, and the area of the surface through it.
    pub nodes: Vec<usize>,
    pub coordinates: Vec<f64>,
    pub areas: Vec<f64>,
    /// Per node, the volume that it gets from the cell below and from the cell above.
    pub halves: Vec<[f64; 2]>,
    /// Where the rank's own nodes stand among `nodes`.
    pub own: Range<usize>,
    /// Per cell: its index in the grid, or `None` beyond a wall; its centre, its width, and its area halfway.
    pub cells: Vec<Option<usize>>,
    pub centres: Vec<f64>,
    pub widths: Vec<f64>,
    pub sections: Vec<f64>,
    /// Per cell, the widths of those below and above it if it is a gap, and else zeros.
    pub beside_gaps: Vec<[f64; 2]>,
    /// Per node, the lower twin of its plane if that has two.
    planes: Vec<Option<usize>>,
    /// Where the nodes are centres, per node: the areas of its cell's lower and upper face.
    pub face_areas: Vec<[f64; 2]>,
    /// The volume of the mean cell.
    pub unit: f64,
}

impl AxisMetric {
    /// Around the nodes `own`. The copy of the first node at a periodic seam is nobody's own, but a neighbour.
    pub fn of(grid: &Grid, a: usize, own: &Range<usize>) -> AxisMetric {
        let Some(axis) = &grid.axes[a] else { return AxisMetric::absent() };
        let geometry = if a == 0 { grid.geometry } else { Geometry::Cartesian };
        let count = grid.distinct_nodes(a);
        let own = overlap(own, &(0..count));
        let before = usize::from(!own.is_empty() && (grid.periodic[a] || own.start > 0));
        let after = usize::from(!own.is_empty() && (grid.periodic[a] || own.end < count));
        let first = count + own.start - before;
        let nodes: Vec<usize> = (first..first + before + own.len() + after).map(|node| node % count).collect();

        let faces = axis.faces();
        let cells: Vec<Option<usize>> = if axis.is_centred() {
            nodes.iter().copied().map(Some).chain([None]).collect()
        } else {
            let below = |&node: &usize| node.checked_sub(1).or(grid.periodic[a].then_some(count - 1));
            nodes.iter().map(below).chain([nodes.last().copied().filter(|&node| node + 1 < axis.nodes)]).collect()
        };
        let centre = |cell: usize| faces.node(cell).midpoint(faces.node(cell + 1));
        let centres: Vec<f64> = cells.iter().map(|cell| cell.map_or(axis.start, centre)).collect();
        let widths: Vec<f64> = cells.iter().map(|cell| cell.map_or(0.0, |cell| faces.width(cell))).collect();
        let coordinates: Vec<f64> = nodes.iter().map(|&node| axis.node(node)).collect();

        let unit = geometry.volume(axis.start, axis.end - axis.start) / axis.cells() as f64;
        let halves = |(&node, around): (&usize, &[f64])| {
            let reaches = if axis.is_centred() { [around[0], 0.0] } else { [-around[0] / 2.0, around[1] / 2.0] };
            reaches.map(|reach| geometry.volume(faces.node(node), reach) / unit)
        };
        let face_areas = |&node: &usize| [node, node + 1].map(|face| geometry.area(faces.node(face)) / unit);
        let beside = |cell: &Option<usize>| match cell.filter(|&cell| axis.is_gap(cell)) {
            Some(gap) => [gap - 1, gap + 1].map(|cell| axis.width(cell)),
            None => [0.0; 2],
        };
        let plane = |&node: &usize| [node, node.saturating_sub(1)].into_iter().find(|&cell| axis.is_gap(cell));
        AxisMetric {
            is_present: true,
            beside_gaps: cells.iter().map(beside).collect(),
            planes: nodes.iter().map(plane).collect(),
            halves: nodes.iter().zip(widths.windows(2)).map(halves).collect(),
            areas: coordinates.iter().map(|&at| geometry.area(at) / unit).collect(),
            sections: centres.iter().map(|&at| geometry.area(at) / unit).collect(),
            face_areas: nodes.iter().filter(|_| axis.is_centred()).map(face_areas).collect(),
            own: before..before + own.len(),
            nodes,
            coordinates,
            cells,
            centres,
            widths,
            unit,
        }
    }

    fn absent() -> AxisMetric {
        AxisMetric {
            is_present: false,
            nodes: vec![0],
            coordinates: vec![0.0],
            areas: vec![1.0],
            halves: vec![[1.0, 0.0]],
            own: 0..1,
            cells: vec![Some(0), None],
            centres: vec![0.0; 2],
            widths: vec![0.0; 2],
            sections: vec![0.0; 2],
            beside_gaps: vec![[0.0; 2]; 2],
            planes: vec![None],
            face_areas: Vec::new(),
            unit: 1.0,
        }
    }

    pub fn is_gap(&self, cell: usize) -> bool {
        self.beside_gaps[cell][0] > 0.0
    }

    /// Of the edges through a cell: its width, or for a gap that of the tie.
    pub fn length(&self, cell: usize) -> f64 {
        let [below, above] = self.beside_gaps[cell];
        self.widths[cell] + TIE * below.min(above)
    }

    /// Whether a node lies in a flat box, which has these `nodes`.
    pub fn is_on(&self, node: usize, nodes: &Range<usize>) -> bool {
        nodes.len() == 1 && self.planes[node].unwrap_or(self.nodes[node]) == nodes.start
    }

    /// Whether a cell lies between the first and the last of a box's nodes.
    pub fn is_within(&self, cell: usize, nodes: &Range<usize>) -> bool {
        self.cells[cell].is_some_and(|cell| !self.is_present || nodes.start <= cell && cell + 1 < nodes.end)
    }

    pub fn cells_within(&self, nodes: &Range<usize>) -> Vec<usize> {
        (0..self.cells.len()).filter(|&cell| self.is_within(cell, nodes)).collect()
    }

    /// The nodes that are a box's own, or stand for them across a seam.
    pub fn nodes_within(&self, nodes: &Range<usize>) -> Vec<usize> {
        let touches =
            |&node: &usize| nodes.contains(&self.nodes[node]) || self.is_on(node, nodes) || self.is_within(node, nodes);
        (0..self.nodes.len()).filter(touches).collect()
    }

    /// The `halves` that lie in a box. Across a flat box, the area through its node stands for the cell below.
    /// Twins have half of it each.
    pub fn halves_within(&self, nodes: &Range<usize>) -> Vec<[f64; 2]> {
        let halves = |node: usize| {
            if nodes.len() > 1 || !self.is_present {
                [0, 1].map(|side| if self.is_within(node + side, nodes) { self.halves[node][side] } else { 0.0 })
            } else if !self.is_on(node, nodes) {
                [0.0; 2]
            } else if self.areas[node] > 0.0 {
                [self.areas[node] / if self.planes[node].is_some() { 2.0 } else { 1.0 }, 0.0]
            } else {
                // The line or point at `r = 0` counts as itself, not as a ring.
                [self.unit.recip(), 0.0]
            }
        };
        (0..self.nodes.len()).map(halves).collect()
    }
}
