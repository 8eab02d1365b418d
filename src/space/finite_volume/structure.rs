//! Whether multigrid can coarsen a body by the grid's indices, or must follow its conductances algebraically.

use crate::problem::{Surface, Term};
use crate::space::geometry::body::Body;
use crate::space::geometry::grid::nodes_in;

/// Cycles grow with an axis's widest cell over its narrowest. At about this ratio, the algebraic ones cost as much.
const MOST_GRADING: f64 = 20.0;
/// Coarse cells soon bridge a gap of this many cells or fewer, and join what is insulated.
const WIDEST_SLIT: usize = 4;
/// The rim of a round hole grazes a few lines of cells. A slit cuts more than this fraction of them.
const FEW_LINES: f64 = 0.05;

impl Body<'_> {
    /// Collective.
    pub fn suits_structured_multigrid(&self) -> bool {
        let grid = self.grid;
        // An image's contrasts follow no index, and coarse cells would bridge a contact.
        self.problem.formula_with_fields(Term::is_in_operator).is_none()
            && !self.problem.equation.has_contacts()
            && grid.present().all(|(a, axis)| {
                let lines: f64 = (0..3).filter(|&b| b != a).map(|b| grid.nodes(b) as f64).product();
                !grid.periodic[a]
                    && axis.grading() <= MOST_GRADING
                    && self.comm.total(self.slits(a)) <= FEW_LINES * lines
            })
    }

    /// How often a line of cells along an axis crosses a narrow hole that holds no value.
    fn slits(&self, a: usize) -> f64 {
        let Body { subdomain, cells, problem, .. } = self;
        let is_gap = |hole: usize| !problem.equation.wall_of(Surface::Region(hole as u16)).is_dirichlet();
        if !problem.equation.regions.iter().any(|region| region.is_hole()) {
            return 0.0;
        }
        let stride = subdomain.cell_strides[a];
        let begins_slit = |&position: &[usize; 3]| {
            let cell = subdomain.cell(position);
            let reach = WIDEST_SLIT.min(subdomain.lines[a].cells.len() - 1 - position[a]);
            cells.hole(cell).is_some_and(is_gap)
                && position[a] > 0
                && cells.is_solid(cell - stride)
                && (1..=reach).any(|steps| cells.is_solid(cell + steps * stride))
        };
        // The cells below a slab are the lower rank's to count.
        let first = |b: usize| subdomain.lines[b].own.start + usize::from(!self.grid.is_centred());
        let is_own = |position: &[usize; 3]| subdomain.present().all(|b| position[b] >= first(b));
        nodes_in(&subdomain.all_cells()).filter(is_own).filter(begins_slit).count() as f64
    }
}
