//! All the nodes of a problem as results show them, and the ones that this rank holds.

use super::result_mesh::ResultMesh;
use crate::numerics::lowrank::Lattice;
use crate::problem::{Axis, Geometry, GridProblem};
use std::ops::Range;
use std::rc::Rc;

/// A point this part of a half cell from a centre is on it, but for rounding.
const ON_A_CENTRE: f64 = 1e-12;

#[derive(Clone)]
pub struct Layout {
    /// Empty for meshes and matrices.
    pub axes: Vec<Axis>,
    /// Nodes per axis, x first. Meshes and matrices have one axis: their rows.
    pub counts: Vec<usize>,
    /// This rank's part of the last axis.
    pub planes: Range<usize>,
    pub geometry: Geometry,
    pub periodic: [bool; 3],
    /// If there are holes, whether each of [`Layout::own_cells`] is solid (1) or not (0), x fastest.
    pub solid: Option<Rc<[u8]>>,
    /// This rank's share of a mesh.
    pub mesh: Option<Rc<ResultMesh>>,
}

impl Layout {
    pub fn of_grid(axes: &[Axis], planes: Range<usize>) -> Layout {
        let counts = axes.iter().map(|axis| axis.nodes).collect();
        Layout {
            axes: axes.to_vec(),
            counts,
            planes,
            geometry: Geometry::Cartesian,
            periodic: [false; 3],
            solid: None,
            mesh: None,
        }
    }

    /// With the problem's geometry, but as yet no holes.
    pub fn of_problem(problem: &GridProblem, planes: Range<usize>) -> Layout {
        Layout { geometry: problem.geometry, periodic: problem.periodic, ..Layout::of_grid(&problem.axes, planes) }
    }

    pub fn of_rows(count: usize, own: Range<usize>) -> Layout {
        Layout { counts: vec![count], ..Layout::of_grid(&[], own) }
    }

    /// Whether the nodes are the centres of a grid's cells.
    pub fn is_centred(&self) -> bool {
        self.axes.iter().any(Axis::is_centred)
    }

    /// As a float, because a tensor basis allows more nodes than an integer holds.
    pub fn nodes(&self) -> f64 {
        self.counts.iter().map(|&count| count as f64).product()
    }

    /// All the nodes of a grid.
    pub fn lattice(&self) -> Lattice {
        let along =
            |a: usize| self.axes.get(a).map_or(vec![0.0], |axis| (0..axis.nodes).map(|node| axis.node(node)).collect());
        Lattice::in_space([0, 1, 2].map(along))
    }

    /// This rank's index ranges along x, y and z.
    pub fn own_region(&self) -> [Range<usize>; 3] {
        [0, 1, 2].map(|a| {
            if a + 1 == self.counts.len() { self.planes.clone() } else { 0..self.counts.get(a).copied().unwrap_or(1) }
        })
    }

    /// The cells above this rank's nodes, along x, y and z. An absent axis has one.
    pub fn own_cells(&self) -> [Range<usize>; 3] {
        let nodes = self.own_region();
        let cells = |a: usize| self.axes.get(a).map_or(1, Axis::cells);
        [0, 1, 2].map(|a| nodes[a].start.min(cells(a))..nodes[a].end.min(cells(a)))
    }

    /// This rank's nodes in the order of the result file, x fastest.
    pub fn own_nodes(&self) -> Range<usize> {
        let plane: usize = self.counts[..self.counts.len() - 1].iter().product();
        self.planes.start * plane..self.planes.end * plane
    }

    /// Along each of x, y and z, the two nodes around `point` with their weights in linear interpolation.
    pub fn neighbours(&self, point: &[f64]) -> [[(usize, f64); 2]; 3] {
        self.neighbours_towards(point, point)
    }

    /// The same, but on a contact for the side on which `guide` lies.
    pub fn neighbours_towards(&self, point: &[f64], guide: &[f64]) -> [[(usize, f64); 2]; 3] {
        [0, 1, 2].map(|a| {
            let Some(axis) = self.axes.get(a) else { return [(0, 1.0), (0, 0.0)] };
            let [first, last] = [0, axis.nodes - 1];
            let past_last = (point[a] - axis.node(last)).rem_euclid(axis.end - axis.start);
            let across_seam = axis.end - axis.node(last) + axis.node(first) - axis.start;
            if self.periodic[a] && axis.is_centred() && past_last < across_seam {
                return [(last, 1.0 - past_last / across_seam), (first, past_last / across_seam)];
            }
            axis.around(point[a], guide[a] - point[a])
        })
    }

    /// The outer walls that `point` lies nearer to than any centre does, each with how far on from that centre to the wall.
    pub fn walls_beside(&self, point: &[f64]) -> Vec<(usize, f64)> {
        let fraction = |wall: usize| {
            let axis = &self.axes[wall / 2];
            let centre = axis.node(wall % 2 * (axis.nodes - 1));
            let fraction = (point[wall / 2] - centre) / ([axis.start, axis.end][wall % 2] - centre);
            (axis.is_centred() && !self.periodic[wall / 2] && fraction > ON_A_CENTRE).then_some((wall, fraction))
        };
        (0..2 * self.axes.len()).filter_map(fraction).collect()
    }
}
