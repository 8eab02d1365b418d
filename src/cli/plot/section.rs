//! A finite-element mesh as triangles in a plane: its cells if they are flat, and else a slice through them.

use super::Slice;
use super::simplices::SimplexMesh;
use crate::base::error::Result;
use crate::io::plot::{DrawingSurface, Outlines};
use std::collections::BTreeMap;

/// The edges of more cells than these would hide the field.
const MOST_DRAWN_CELLS: usize = 2500;
/// A slice on the body's lowest face moves in by this part of the body, so that there are cells to cut.
const NUDGE: f64 = 1e-9;

/// A point on the edge between two nodes, so far from the first to the second.
#[derive(Clone, Copy)]
struct Corner {
    nodes: [usize; 2],
    fraction: f64,
}

pub struct CrossSection {
    mesh: SimplexMesh,
    pub along: [usize; 2],
    /// As it was asked for, and as it is cut.
    pub slice: Option<Slice>,
    plane: Option<Slice>,
    triangles: Vec<[Corner; 3]>,
}

impl Corner {
    fn value(self, at: impl Fn(usize) -> f64) -> f64 {
        (1.0 - self.fraction) * at(self.nodes[0]) + self.fraction * at(self.nodes[1])
    }
}

impl CrossSection {
    /// Of a mesh whose cells have an area or a volume.
    pub fn of(mesh: SimplexMesh, slice: Option<Slice>) -> Result<CrossSection> {
        let all = || mesh.simplices().map(|(nodes, _)| nodes);
        let others = |axis: usize| [usize::from(axis == 0), 2 - usize::from(axis == 2)];
        if mesh.dimension == 2 {
            if let Some(slice) = slice {
                return Err(slice.needless());
            }
            // A shell is seen along the axis in which it is thinnest.
            let depth = (0..3).rev().min_by(|&a, &b| mesh.length(a).total_cmp(&mesh.length(b))).expect("three axes");
            let mut triangles: Vec<[Corner; 3]> =
                all().map(|nodes| [0, 1, 2].map(|c| Corner { nodes: [nodes[c]; 2], fraction: 0.0 })).collect();
            let height = |triangle: &[Corner; 3]| mesh.points[triangle[0].nodes[0]][depth];
            triangles.sort_by(|a, b| height(a).total_cmp(&height(b)));
            return Ok(CrossSection { mesh, along: others(depth), slice: None, plane: None, triangles });
        }
        let [bottom, top] = mesh.extent(2);
        let slice = slice.unwrap_or(Slice::at(2, bottom.midpoint(top)));
        let [start, end] = mesh.extent(slice.axis);
        if !(start..=end).contains(&slice.place) {
            return Err(slice.outside([start, end]));
        }
        let plane = Slice { place: slice.place.max(start + NUDGE * (end - start)), ..slice };
        let triangles = all().flat_map(|nodes| triangles_of(&crossings(nodes, &mesh, plane))).collect();
        Ok(CrossSection { along: others(slice.axis), slice: Some(slice), plane: Some(plane), triangles, mesh })
    }

    /// With a value at each of the mesh's nodes.
    pub fn surface(&self, values: &[f64]) -> DrawingSurface {
        let corner = |corner: Corner| {
            let [x, y] = self.along.map(|a| corner.value(|node| self.mesh.points[node][a]));
            [x, y, corner.value(|node| values[node])]
        };
        DrawingSurface::Triangles(self.triangles.iter().map(|triangle| triangle.map(corner)).collect())
    }

    /// Its border and the lines between its groups, and the edges of a few flat cells.
    pub fn outlines(&self) -> Outlines {
        let mesh = &self.mesh;
        if let Some(slice) = self.plane {
            let place = |corner: &Corner| self.along.map(|a| corner.value(|node| mesh.points[node][a]));
            let path = |nodes: &[usize; 3]| crossings(nodes, mesh, slice).iter().map(place).collect::<Vec<_>>();
            let [border, regions] = [&mesh.surface, &mesh.interfaces]
                .map(|triangles| triangles.iter().map(path).filter(|path| !path.is_empty()).collect());
            return Outlines { border, regions, cells: Vec::new() };
        }
        let mut outlines = Outlines::default();
        let mut owners: BTreeMap<[usize; 2], Vec<usize>> = BTreeMap::new();
        for (nodes, cell) in mesh.simplices() {
            for [a, b] in [[0, 1], [1, 2], [2, 0]].map(|edge| edge.map(|corner| nodes[corner])) {
                owners.entry([a.min(b), a.max(b)]).or_default().push(cell);
            }
        }
        for (nodes, cells) in owners {
            let path = nodes.map(|node| self.along.map(|a| mesh.points[node][a])).to_vec();
            match cells[..] {
                [_] => outlines.border.push(path),
                [one, other] if mesh.groups[one] != mesh.groups[other] => outlines.regions.push(path),
                [one, other] if one != other && mesh.groups.len() <= MOST_DRAWN_CELLS => outlines.cells.push(path),
                _ => (),
            }
        }
        outlines
    }
}

/// The points at which the edges of a simplex meet a plane.
fn crossings(nodes: &[usize], mesh: &SimplexMesh, plane: Slice) -> Vec<Corner> {
    let height = |node: usize| mesh.points[node][plane.axis] - plane.place;
    let (below, above): (Vec<usize>, Vec<usize>) = nodes.iter().partition(|&&node| height(node) < 0.0);
    let crossing =
        |low: usize, high: usize| Corner { nodes: [low, high], fraction: height(low) / (height(low) - height(high)) };
    below.iter().flat_map(|&low| above.iter().map(move |&high| crossing(low, high))).collect()
}

/// Four crossings come in zigzag order.
fn triangles_of(crossings: &[Corner]) -> Vec<[Corner; 3]> {
    crossings.windows(3).map(|three| [three[0], three[1], three[2]]).collect()
}
