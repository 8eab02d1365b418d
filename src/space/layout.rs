//! All the nodes of a problem as results show them, and the ones that this rank holds.

use crate::problem::Axis;
use std::ops::Range;

#[derive(Clone)]
pub struct Layout {
    /// Empty for matrices.
    pub axes: Vec<Axis>,
    /// Nodes per axis, x first. Matrices have one axis: their rows.
    pub counts: Vec<usize>,
    /// This rank's part of the last axis.
    pub planes: Range<usize>,
}

/// Linear functions of a field, as far as they involve this rank's nodes.
#[derive(Clone, Default)]
pub struct Functionals {
    pub count: usize,
    /// Function, own node, weight.
    pub entries: Vec<(usize, usize, f64)>,
}

impl Layout {
    pub fn of_grid(axes: &[Axis], planes: Range<usize>) -> Layout {
        Layout { axes: axes.to_vec(), counts: axes.iter().map(|axis| axis.nodes).collect(), planes }
    }

    pub fn of_rows(count: usize, own: Range<usize>) -> Layout {
        Layout { axes: Vec::new(), counts: vec![count], planes: own }
    }

    /// As a float, because a tensor basis allows more nodes than an integer holds.
    pub fn nodes(&self) -> f64 {
        self.counts.iter().map(|&count| count as f64).product()
    }

    /// This rank's index ranges along x, y and z.
    pub fn own_region(&self) -> [Range<usize>; 3] {
        [0, 1, 2].map(|a| {
            if a + 1 == self.counts.len() { self.planes.clone() } else { 0..self.counts.get(a).copied().unwrap_or(1) }
        })
    }

    /// This rank's nodes in the order of the result file, x fastest.
    pub fn own_nodes(&self) -> Range<usize> {
        let plane: usize = self.counts[..self.counts.len() - 1].iter().product();
        self.planes.start * plane..self.planes.end * plane
    }

    /// Along each of x, y and z, the two nodes around `point` with their weights in linear interpolation.
    pub fn neighbours(&self, point: &[f64]) -> [[(usize, f64); 2]; 3] {
        [0, 1, 2].map(|a| {
            let Some(axis) = self.axes.get(a) else { return [(0, 1.0), (0, 0.0)] };
            let position = ((point[a] - axis.start) / axis.spacing()).clamp(0.0, (axis.nodes - 1) as f64);
            let below = (position as usize).min(axis.nodes - 2);
            [(below, 1.0 - (position - below as f64)), (below + 1, position - below as f64)]
        })
    }

    /// Multilinear interpolation at each of `points`.
    pub fn probes(&self, points: &[Vec<f64>]) -> Functionals {
        let (own, mut entries) = (self.own_region(), Vec::new());
        for (probe, point) in points.iter().enumerate() {
            let around = self.neighbours(point);
            for corner in (0..8).map(|bits: usize| [0, 1, 2].map(|a| around[a][bits >> a & 1])) {
                if (0..3).all(|a| corner[a].1 != 0.0 && own[a].contains(&corner[a].0)) {
                    entries.push((
                        probe,
                        super::grid::place_in(&own, corner.map(|(node, _)| node)),
                        corner.iter().map(|(_, weight)| weight).product(),
                    ));
                }
            }
        }
        Functionals { count: points.len(), entries }
    }
}

impl Functionals {
    /// Adds this rank's part of each function of `field` to `values`.
    pub fn add_to(&self, values: &mut [f64], field: &[f64]) {
        self.entries.iter().for_each(|&(function, node, weight)| values[function] += weight * field[node]);
    }
}
