//! What a grid and a mesh have in common: `[equation]`, the kinds of wall, the regions' materials, and the measures.

mod balance;
mod coefficients;
mod formulas;
mod geometry;
mod quantities;
pub(super) mod regions;
mod walls;

pub use balance::{BalanceOutputs, BalancedWall};
pub use coefficients::{ListedFormula, Place, Term};
pub(super) use formulas::Formulas;
pub use geometry::Geometry;
pub(super) use quantities::MeasuredPlaces;
pub use quantities::{HeatTerm, OutputKind, Quantity, Running};
pub use regions::Region;
pub use walls::{Surface, Wall};

use super::reader::Section;
use crate::base::error::{Result, bad_input};
use crate::formula::{Coefficient, TIME};

#[derive(Clone)]
pub enum Initial {
    Given(Coefficient),
    /// The steady state of this source and the walls at the beginning.
    Steady(Coefficient),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Convection {
    Centred,
    Upwind,
    Fitted,
}

/// `capacity u_t - div(diffusion grad u) + wind . grad u + reaction u = source`, but for the regions, whose shapes are `S`.
#[derive(Clone)]
pub struct Equation<S> {
    pub capacity: Coefficient,
    /// On a grid, one per axis. On a mesh also one for all axes, or a tensor row by row.
    pub diffusion: Vec<Coefficient>,
    /// One per axis. On a mesh, none if there is no wind.
    pub wind: Vec<Coefficient>,
    pub convection: Convection,
    pub reaction: Coefficient,
    pub source: Coefficient,
    pub initial: Initial,
    pub exact: Option<Coefficient>,
    pub walls: Vec<Wall>,
    pub regions: Vec<Region<S>>,
}

impl<S> Equation<S> {
    pub(super) fn read(
        top: &mut Section,
        formulas: &Formulas,
        begin: f64,
        walls: Vec<Wall>,
        mut regions: Vec<Region<S>>,
    ) -> Result<Equation<S>> {
        let keys = ["capacity", "diffusion", "wind", "convection", "reaction", "source", "initial", "exact"];
        let mut equation = top.section("equation", &keys)?;
        let schemes = [
            ("centred", Convection::Centred),
            ("centered", Convection::Centred),
            ("upwind", Convection::Upwind),
            ("fitted", Convection::Fitted),
        ];
        for field in regions.iter_mut().filter_map(|region| region.initial.as_mut()) {
            // Whoever goes on from a result would not want the region set back, and whoever inserts a hot part would.
            if equation.take("initial").is_some_and(|entry| entry.value.is_table()) {
                return Err(bad_input!(
                    "{}: a steady or stored start covers all of the body; remove this key, or give equation.initial a formula",
                    field.key
                ));
            }
            *field = field.clone().with(TIME, begin);
        }
        let calm: toml::Value = formulas.axes.map_or(0.into(), |axes| vec![0; axes].into());
        Ok(Equation {
            wind: formulas.wind(&equation.or("wind", calm))?,
            initial: formulas.initial(equation.or("initial", 0), begin)?,
            capacity: formulas.varying(&equation.or("capacity", 1))?,
            diffusion: formulas.diffusion(&equation.or("diffusion", 1))?,
            convection: equation.take("convection").map_or(Ok(Convection::Centred), |entry| entry.choice(&schemes))?,
            reaction: formulas.varying(&equation.or("reaction", 0))?,
            source: formulas.varying(&equation.or("source", 0))?,
            exact: equation.optional("exact", |entry| formulas.in_space_and_time(entry))?,
            walls,
            regions,
        })
    }

    /// The walls of `[boundary]`, then the regions that have a `wall`.
    pub fn surfaces(&self) -> impl Iterator<Item = Surface> + '_ {
        let regions = (0..).zip(&self.regions).filter(|(_, region)| region.wall.is_some());
        (0..self.walls.len() as u16).map(Surface::Wall).chain(regions.map(|(index, _)| Surface::Region(index)))
    }

    pub fn wall_of(&self, surface: Surface) -> &Wall {
        match surface {
            Surface::Wall(wall) => &self.walls[usize::from(wall)],
            Surface::Region(region) => self.regions[usize::from(region)].wall.as_ref().expect("a surface has a wall"),
        }
    }

    /// Whether some region has a start of its own.
    pub fn starts_by_region(&self) -> bool {
        self.regions.iter().any(|region| region.initial.is_some())
    }

    pub fn has_contacts(&self) -> bool {
        self.regions.iter().any(|region| region.contact.is_some())
    }

    /// The formula of one of the steps that are given, but for the regions' own starts. A steady start has none.
    pub fn given_step(&self, step: usize) -> Option<&Coefficient> {
        match (step, &self.initial, &self.exact) {
            (1.., _, Some(field)) | (_, Initial::Given(field), _) => Some(field),
            (_, Initial::Steady(_), _) => None,
        }
    }
}
