//! The surfaces of a body whose nodes are the corners of its cells: each face gives a part to each of its corners.

use super::slant::cosine;
use super::{Body, WallPatch};
use crate::base::error::Result;
use crate::problem::Surface;
use crate::space::geometry::grid::{line_starts, nodes_in, product};
use std::collections::HashSet;

impl Body<'_> {
    pub(super) fn check_patches_are_outside(&self, a: usize) -> Result<()> {
        let subdomain = &self.subdomain;
        for patch in self.patches(a).iter().filter(|patch| !self.problem.equation.wall_of(patch.surface).is_dirichlet())
        {
            let mut below = [0, 1, 2].map(|b| subdomain.lines[b].cells_within(&patch.nodes[b]));
            below[a] = subdomain.lines[a].nodes_within(&patch.nodes[a]);
            let is_inside =
                |cell: usize| self.cells.is_solid(cell) && self.cells.is_solid(cell + subdomain.cell_strides[a]);
            if product(&below).any(|cell| is_inside(subdomain.cell(cell))) {
                return Err(patch.is_inside());
            }
        }
        Ok(())
    }

    /// Finds the faces across axis `a` that have a solid cell on one side only. Notes the nodes at which a later patch
    /// covers an earlier one.
    pub(super) fn add_corner_facets(&mut self, a: usize, overruled: &mut HashSet<(Surface, usize)>) {
        let patches = self.patches(a);
        let stride = self.subdomain.cell_strides[a];
        let mut faces = self.subdomain.all_cells();
        faces[a].end -= 1;
        for [_, y, z] in line_starts(&faces) {
            let first = self.subdomain.cell([0, y, z]);
            for x in faces[0].clone() {
                let sides = [first + x, first + x + stride];
                if self.cells.is_solid(sides[0]) != self.cells.is_solid(sides[1]) {
                    self.add_face(a, [x, y, z], &patches, overruled);
                }
            }
        }
    }

    /// The face between the cell at `below` and the next along axis `a`.
    fn add_face(
        &mut self,
        a: usize,
        below: [usize; 3],
        patches: &[WallPatch],
        overruled: &mut HashSet<(Surface, usize)>,
    ) {
        let lines = &self.subdomain.lines;
        if (0..3).any(|b| b != a && lines[b].is_gap(below[b])) {
            return;
        }
        let open_side = usize::from(self.cells.is_solid(self.subdomain.cell(below)));
        let wall = (2 * a + open_side) as u16;
        let mut solid = below;
        solid[a] += 1 - open_side;
        let hole = self.cells.hole(self.subdomain.cell(below) + open_side * self.subdomain.cell_strides[a]);
        let beyond = hole.map_or(Surface::Wall(wall), |region| Surface::Region(region as u16));
        let covers = |patch: &&WallPatch| {
            lines[a].is_on(below[a], &patch.nodes[a])
                && (0..3).all(|b| b == a || lines[b].is_within(below[b], &patch.nodes[b]))
        };
        let covering: Vec<Surface> = patches.iter().filter(covers).map(|patch| patch.surface).collect();
        let surface = covering.first().copied().filter(|patch| patch.outranks(beyond)).unwrap_or(beyond);
        let condition =
            hole.filter(|_| surface == beyond).and_then(|hole| self.problem.equation.regions[hole].smooth_outline());
        let weight =
            condition.map_or(1.0, |condition| cosine(condition, self.grid, &self.subdomain, a, below, open_side));

        // The face has the cell's index along `a`. Along the others, its corners are the nodes on either side of it.
        for sides in nodes_in(&[0, 1, 2].map(|b| 0..1 + usize::from(b != a))) {
            let lines = &self.subdomain.lines;
            let corner = [0, 1, 2].map(|b| below[b].wrapping_sub(sides[b]));
            if (0..3).any(|b| corner[b] >= lines[b].nodes.len()) {
                continue;
            }
            let node = self.subdomain.node(corner);
            let factor =
                |b: usize| if b == a { lines[a].areas[corner[a]] } else { lines[b].halves[corner[b]][sides[b]] };
            let area = weight * (0..3).map(factor).product::<f64>();
            overruled.extend(covering.iter().filter(|&&patch| patch != surface).map(|&patch| (patch, node)));
            if self.problem.equation.wall_of(surface).is_dirichlet() {
                self.fix(node, surface);
            } else if self.subdomain.is_own(corner) {
                self.add_facet(node, area, surface, (solid, wall.into()), hole.is_none());
            }
        }
    }
}
