//! Cells that touch only along an edge or at a corner. Where the nodes are corners they share one, and heat passes.

use super::Body;
use crate::problem::Term;
use crate::space::geometry::grid::nodes_in;
use crate::space::nonlinear::Sites;

/// A cell of an image that conducts this many times less than the best at a node is as good as a hole.
const INSULATING: f64 = 100.0;

/// Whether the cells around a node that are `marked`, one bit each, are not all joined by faces.
fn are_apart(marked: u8) -> bool {
    let mut reached = marked & marked.wrapping_neg();
    for _ in 0..8 {
        let mirrored = [(0x55, 1), (0x33, 2), (0x0f, 4)].map(|(low, by)| (reached & low) << by | (reached >> by) & low);
        reached |= marked & (mirrored[0] | mirrored[1] | mirrored[2]);
    }
    reached != marked
}

impl Body<'_> {
    /// Collective.
    pub fn pinch_warning(&self) -> Option<String> {
        let Body { subdomain, cells, problem, comm, .. } = self;
        let is_an_image = problem.formula_with_fields(|term| matches!(term, Term::Diffusion(_))).is_some();
        if self.grid.is_centred() || !is_an_image && !problem.equation.regions.iter().any(|region| region.is_hole()) {
            return None;
        }
        let conduction = |position: [usize; 3]| {
            let cell = subdomain.cell(position);
            if !cells.is_solid(cell) || !is_an_image {
                return f32::from(cells.is_solid(cell));
            }
            let [x, y, z] = [0, 1, 2].map(|a| subdomain.lines[a].centres[position[a]]);
            let diffusion = cells.material(cell).diffusion(problem)[0].formula.at([x, y, z, 0.0]);
            if diffusion.is_nan() { 1.0 } else { diffusion as f32 }
        };
        let conductions: Vec<f32> = nodes_in(&subdomain.all_cells()).map(conduction).collect();
        let offsets: [usize; 8] = std::array::from_fn(|bits| subdomain.cell([0, 1, 2].map(|a| bits >> a & 1)));
        let is_pinch = |&position: &[usize; 3]| {
            let around = offsets.map(|offset| conductions[subdomain.cell(position) + offset]);
            let least = around.into_iter().fold(0.0, f32::max) / INSULATING as f32;
            let marked = (0..8).fold(0, |marked, bit| marked | u8::from(around[bit] > least) << bit);
            marked != u8::MAX && self.is_free(subdomain.node(position)) && are_apart(marked)
        };
        let own = subdomain.own_nodes();
        let mut pinches = nodes_in(&own).filter(is_pinch);
        let first = pinches.next().map(|position| subdomain.describe(subdomain.point(subdomain.node(position))));
        let counts = comm.each(pinches.count() + usize::from(first.is_some()));
        let place = comm.broadcast_text(counts.iter().position(|&count| count > 0)?, first.unwrap_or_default());
        Some(format!(
            "cells that touch only along an edge or at a corner share {} node(s), as at {place}, and heat passes there; \
             grid.scheme = \"cells\" lets it pass through faces alone",
            counts.iter().sum::<usize>()
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::are_apart;

    #[test]
    fn only_faces_join_cells() {
        assert!([0b1001, 0b1000_0001, 0b1100_0011].into_iter().all(are_apart));
        assert!(![0, 0b1, 0b1011, 0b1000_1011, 0b0111_1110, u8::MAX].into_iter().any(are_apart));
    }
}
