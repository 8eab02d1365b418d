//! The section `[grid]`, with its `[boundary]` and `[[region]]`: a box, but for its holes.

mod axes;
pub mod axis;
mod places;
mod regions;
mod walls;

pub(super) use axes::read_ends;
pub(super) use places::GridPlaces;
pub use regions::Shape;
pub use walls::WALL_NAMES;

use super::body::{Equation, Formulas};
use super::reader::{Reader, Section};
use super::{Axis, Geometry, Region, Term};
use crate::base::error::{Result, bad_input};
use crate::formula::{Coefficient, VARIABLE_NAMES};
use axes::Draft;

#[derive(Clone)]
pub struct GridProblem {
    /// Fitted to the regions' boxes, and refined.
    pub axes: Vec<Axis>,
    pub geometry: Geometry,
    pub periodic: [bool; 3],
    /// Whether `grid.nodes` counts the nodes that are used.
    pub counted: bool,
    pub equation: Equation<Shape>,
}

impl GridProblem {
    pub(super) fn read(top: &mut Section, reader: &Reader, begin: f64) -> Result<GridProblem> {
        let mut draft = Draft::read(top, reader)?;
        reader.place_fields(&draft.axes.iter().map(|axis| [axis.start, axis.end]).collect::<Vec<_>>())?;
        let with_radius = reader.with_radius();
        let reader = if draft.geometry == Geometry::Cartesian { reader } else { &with_radius };
        let formulas = Formulas { reader, axes: Some(draft.axes.len()) };
        let walls = walls::read_all(top, &formulas, &draft)?;
        let regions = regions::read_all(top, &formulas, &mut draft)?;
        let problem = GridProblem {
            equation: Equation::read(top, &formulas, begin, walls, regions)?,
            axes: draft.refined()?,
            geometry: draft.geometry,
            periodic: draft.periodic,
            counted: draft.counted,
        };
        problem.check_unknowns_are_left()?;
        Ok(problem)
    }

    /// Whether the unknowns stand at the cells' centres, and not at their corners.
    pub fn is_centred(&self) -> bool {
        self.axes[0].is_centred()
    }

    /// The first formula that reads a field, be it a region's condition.
    pub fn formula_with_fields(&self, is_wanted: impl Fn(Term) -> bool) -> Option<&Coefficient> {
        let conditions = self.equation.regions.iter().filter_map(|region| match &region.shape {
            Shape::Where(condition) => Some(condition),
            Shape::Box(_) => None,
        });
        let listed = self.equation.formulas().into_iter().filter(|entry| is_wanted(entry.term));
        listed.map(|entry| entry.field).chain(conditions).find(|field| field.formula.uses_fields())
    }

    fn check_unknowns_are_left(&self) -> Result<()> {
        let all_dirichlet =
            |&a: &usize| self.axes[a].nodes == 2 && self.is_dirichlet(2 * a) && self.is_dirichlet(2 * a + 1);
        match (0..self.axes.len()).find(all_dirichlet) {
            Some(axis) => Err(bad_input!(
                "grid.{}: 2 nodes between Dirichlet walls leave no unknown along {}; use 3 or more",
                if self.counted { "nodes" } else { VARIABLE_NAMES[axis] },
                VARIABLE_NAMES[axis]
            )),
            None => Ok(()),
        }
    }

    /// Whether a wall has nodes, and none is an unknown: it is a Dirichlet wall, and has no patch of another kind.
    pub fn is_dirichlet(&self, wall: usize) -> bool {
        let frees = |region: &Region| region.wall.as_ref().is_some_and(|kind| !kind.is_dirichlet());
        self.equation.walls[wall].is_dirichlet()
            && !self.is_centred()
            && !self.equation.regions.iter().any(|region| frees(region) && self.lies_on(region, wall))
    }

    /// The conductance of a region that is a contact.
    pub fn contact(&self, region: usize) -> &Coefficient {
        self.equation.regions[region].contact.as_ref().expect("a contact")
    }

    /// Whether a region is a flat box within an outer wall.
    pub fn lies_on(&self, region: &Region, wall: usize) -> bool {
        let node = wall % 2 * self.axes[wall / 2].cells();
        matches!(&region.shape, Shape::Box(nodes) if nodes[wall / 2] == (node..node + 1))
    }
}
