//! The surfaces of a body whose nodes are the centres of its cells: whole faces, of every kind of wall.

use super::slant::cosine;
use super::{Body, WallPatch};
use crate::base::error::Result;
use crate::base::text::excerpt;
use crate::problem::{Output, Region, Shape, Surface};
use crate::space::geometry::grid::{Block, count_in, line_starts, nodes_in, place_in, product};
use crate::space::geometry::subdomain::Share;

impl Body<'_> {
    /// Finds the faces across axis `a` of the own solid cells that are open to a wall, a hole or a Dirichlet sheet.
    /// An error may be this rank's alone.
    pub(super) fn add_whole_facets(&mut self, a: usize) -> Result<()> {
        let patches = self.patches(a);
        let own = self.subdomain.own_nodes();
        let is_quiet = |region: &Region| region.wall.as_ref().is_none_or(|wall| wall.is_insulated());
        let only_outer_walls = patches.is_empty() && self.problem.equation.regions.iter().all(is_quiet);
        for side in [2 * a, 2 * a + 1] {
            let mut cells = own.clone();
            if only_outer_walls && !own[a].is_empty() {
                let outermost = [own[a].start, own[a].end - 1][side % 2];
                cells[a] = outermost..outermost + 1;
            }
            for [_, y, z] in line_starts(&cells) {
                cells[0].clone().try_for_each(|x| self.add_whole_facet([x, y, z], side, &patches))?;
            }
        }
        Ok(())
    }

    fn add_whole_facet(&mut self, position: [usize; 3], side: usize, patches: &[WallPatch]) -> Result<()> {
        let Body { subdomain, cells, grid, problem, .. } = &*self;
        if !cells.is_solid(subdomain.cell(position)) {
            return Ok(());
        }
        let a = side / 2;
        let next = subdomain.beside(position, side);
        let hole = next.and_then(|next| cells.hole(subdomain.cell(next)));
        let covers = |patch: &&WallPatch| self.lies_in(position, side, patch.nodes);
        let patch = patches.iter().find(covers);
        let surface = match (hole.map(|hole| Surface::Region(hole as u16)), patch) {
            (Some(hole), Some(patch)) if hole.outranks(patch.surface) => hole,
            (None, Some(patch)) if next.is_some() && !problem.equation.wall_of(patch.surface).is_dirichlet() => {
                return Err(patch.is_inside());
            }
            (_, Some(patch)) => patch.surface,
            (Some(hole), None) => hole,
            (None, None) if next.is_none() => Surface::Wall(side as u16),
            (None, None) => return Ok(()),
        };
        let outline = hole.filter(|&hole| surface == Surface::Region(hole as u16));
        let weight = match outline.and_then(|hole| problem.equation.regions[hole].smooth_outline()).zip(next) {
            Some((condition, next)) => cosine(condition, grid, subdomain, a, [next, position][side % 2], side % 2),
            None => 1.0,
        };
        let area = weight * subdomain.face_area(position, side);
        self.add_facet(subdomain.node(position), area, surface, (position, side), next.is_none());
        Ok(())
    }

    /// Finds the faces across axis `a` that are contacts.
    pub(super) fn add_contacts(&mut self, a: usize) {
        for (index, region) in self.problem.equation.regions.iter().enumerate() {
            let (Some(_), Shape::Box(ends), true) = (&region.contact, &region.shape, region.flat == [a]) else {
                continue;
            };
            let lines = &self.subdomain.lines;
            let mut cells = [0, 1, 2].map(|b| lines[b].cells_within(&ends[b]));
            for end in 0..2 {
                cells[a] = (0..lines[a].nodes.len()).filter(|&cell| self.face_index(a, cell, end) == ends[a]).collect();
                self.contacts.extend(product(&cells).map(|cell| ((self.subdomain.node(cell), 2 * a + end), index)));
            }
        }
    }

    /// If the face on a `side` of a cell is a contact: the index of its region, and the face's centre.
    #[inline]
    pub fn contact_on(&self, position: [usize; 3], side: usize) -> Option<(usize, [f64; 3])> {
        let &region = self.contacts.get(&(self.subdomain.node(position), side))?;
        let cell = self.subdomain.in_grid(position);
        Some((region, [0, 1, 2].map(|a| self.grid.coordinate_on(Some(side), a, cell[a]))))
    }

    /// Of the first probe that lies between a contact and a centre beside it, and so takes in the other side.
    pub fn probe_warning(&self, output: &Output) -> Option<String> {
        /// A probe this part of the way from one centre to the next is on the first, but for rounding.
        const ON_A_CENTRE: f64 = 1e-9;
        let axes = &self.problem.axes;
        let straddles = |region: &Region, point: &[f64]| {
            let Shape::Box(ends) = &region.shape else { return false };
            axes.iter().zip(ends).zip(point).all(|((axis, ends), &x)| match axis.locate(x) {
                (cell, part) if ends.len() == 1 => cell + 1 == ends.start && part.min(1.0 - part) > ON_A_CENTRE,
                _ => (axis.faces().node(ends.start)..=axis.faces().node(ends.end - 1)).contains(&x),
            })
        };
        let regions = self.problem.equation.regions.iter();
        regions.filter(|region| region.contact.is_some() && self.grid.is_centred()).find_map(|region| {
            let probe = output.probes.iter().position(|point| straddles(region, point))?;
            Some(format!(
                "the probe `{}` lies within half a cell of the contact {}, and mixes its two sides; \
                 move it, or use grid.scheme = \"nodes\"",
                excerpt(&output.quantities[probe].name),
                region.key
            ))
        })
    }

    /// Whether the face on a `side` of a cell lies in a box that is flat across it.
    pub fn lies_in(&self, position: [usize; 3], side: usize, ends: &Block) -> bool {
        let lines = &self.subdomain.lines;
        let a = side / 2;
        ends[a] == self.face_index(a, position[a], side % 2)
            && (0..3).all(|b| b == a || lines[b].is_within(position[b], &ends[b]))
    }

    /// As a flat box has it, of the lower or the upper `end` of a cell.
    fn face_index(&self, a: usize, cell: usize, end: usize) -> std::ops::Range<usize> {
        let face = self.subdomain.lines[a].nodes[cell] + end;
        let face = if self.grid.periodic[a] { face % self.grid.nodes(a) } else { face };
        face..face + 1
    }

    /// The area or length of a flat box, for the solid cells that touch it. They share each piece as their halves conduct
    /// away from it, so that a sheet's heat and its temperature are right between unlike materials.
    pub(super) fn share_beside(&self, region: &Region, ends: &Block) -> Share {
        let Body { subdomain, cells, .. } = self;
        let block = subdomain.own_nodes();
        let mut values = vec![0.0; count_in(&block)];
        let sides = [0, 1, 2].map(|a| 0..1 + usize::from(region.flat.contains(&a)));
        for end in nodes_in(&sides) {
            let touches = |a: usize, cell: usize| match region.flat.contains(&a) {
                true => self.face_index(a, cell, end[a]) == ends[a],
                false => subdomain.lines[a].is_within(cell, &ends[a]),
            };
            let touching = [0, 1, 2].map(|a| block[a].clone().filter(|&cell| touches(a, cell)).collect());
            for position in product(&touching).filter(|&position| cells.is_solid(subdomain.cell(position))) {
                let across = |steps: [usize; 3]| {
                    let mut crossed = (0..3).filter(|&a| steps[a] == 1);
                    crossed.try_fold(position, |position, a| subdomain.beside(position, 2 * a + end[a]))
                };
                let around = nodes_in(&sides).filter_map(across).filter(|&other| cells.is_solid(subdomain.cell(other)));
                let contact = self.contact_on(position, 2 * region.flat[0] + end[region.flat[0]]);
                let pull = |position| self.pull(region, position, contact.filter(|_| region.flat.len() == 1));
                let total: f64 = around.map(pull).sum();
                let size = |a: usize| match &subdomain.lines[a] {
                    line if !region.flat.contains(&a) => line.halves[position[a]][0],
                    // The line or point at `r = 0` counts as itself, not as a ring.
                    line => Some(line.face_areas[position[a]][end[a]])
                        .filter(|&area| area > 0.0)
                        .unwrap_or(line.unit.recip()),
                };
                values[place_in(&block, position)] += size(0) * size(1) * size(2) * pull(position) / total;
            }
        }
        Share { block, values }
    }

    /// How well a cell conducts away from a flat box, through half of a `contact` too. What varies is taken at the start.
    fn pull(&self, region: &Region, position: [usize; 3], contact: Option<(usize, [f64; 3])>) -> f64 {
        let lines = &self.subdomain.lines;
        let [x, y, z] = [0, 1, 2].map(|a| lines[a].coordinates[position[a]]);
        let material = self.cells.material(self.subdomain.cell(position));
        let start = material.initial(self.problem).map_or(0.0, |initial| initial.formula.at([x, y, z, 0.0]));
        let diffusion = material.diffusion(self.problem);
        let mean: f64 = region.flat.iter().map(|&a| diffusion[a].formula.at([x, y, z, 0.0, start])).sum();
        let widths: f64 = region.flat.iter().map(|&a| lines[a].widths[position[a]]).product();
        let positive = |value: f64| if value.is_normal() { value.abs() } else { f64::EPSILON.powi(2) };
        let film = contact.map(|(index, [x, y, z])| self.problem.contact(index).formula.at([x, y, z, 0.0, start]));
        (widths / positive(mean) + film.map_or(0.0, |conductance| positive(conductance).recip())).recip()
    }
}
