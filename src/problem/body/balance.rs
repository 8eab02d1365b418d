//! `output.balance`: the terms of a body's heat balance, as outputs that the result does not show.

use super::{HeatTerm, OutputKind, Quantity, Running, Surface, Term};
use crate::formula::TIME;
use crate::problem::grid::WALL_NAMES;
use crate::problem::{Equation, Model};

/// Where the terms stand among the outputs. Those that the problem lacks have no place.
#[derive(Clone, Debug)]
pub struct BalanceOutputs {
    /// They are all the outputs from this one on.
    pub first: usize,
    pub stored: Option<usize>,
    pub sources: usize,
    pub reaction: Option<usize>,
    pub wind: Option<usize>,
    pub walls: Vec<BalancedWall>,
}

#[derive(Clone, Debug)]
pub struct BalancedWall {
    pub name: String,
    pub output: usize,
    /// The outputs that are part of its flux, but have their own line.
    pub patches: Vec<usize>,
}

impl Model {
    pub(in crate::problem) fn capacity_changes(&self) -> bool {
        self.formulas_of(|term| term == Term::Capacity).iter().any(|capacity| capacity.formula.uses(TIME))
    }

    /// Those that heat can leave by, with their names.
    fn open_surfaces(&self) -> Vec<(Surface, String)> {
        fn named<S>(equation: &Equation<S>, wall_name: impl Fn(usize) -> String) -> Vec<(Surface, String)> {
            let name = |surface: Surface| match surface {
                Surface::Wall(wall) => wall_name(wall.into()),
                Surface::Region(region) => equation.regions[usize::from(region)].key.clone(),
            };
            let open = equation.surfaces().filter(|&surface| !equation.wall_of(surface).is_insulated());
            open.map(|surface| (surface, name(surface))).collect()
        }
        match self {
            Model::Grid(grid) => named(&grid.equation, |wall| WALL_NAMES[wall].into()),
            Model::Mesh(mesh) => {
                let name =
                    |wall: usize| wall.checked_sub(1).map_or("default".into(), |i| mesh.boundary[i].word.clone());
                named(&mesh.equation, name).into_iter().filter(|(wall, _)| !mesh.contacts.contains(wall)).collect()
            }
            Model::Matrices(_) => Vec::new(),
        }
    }
}

impl BalanceOutputs {
    /// Appends the terms to the `quantities`: their rates in a `steady` run, and else their totals since step 0.
    pub(in crate::problem) fn add(model: &Model, steady: bool, quantities: &mut Vec<Quantity>) -> BalanceOutputs {
        let first = quantities.len();
        if !steady {
            quantities.push(Quantity::heat("balance.stored".into(), None, first, model.capacity_changes()));
        }
        let mut add = |name: &str, reading: OutputKind| {
            let running = (!steady).then_some(Running::Integral(quantities.len()));
            quantities.push(Quantity { running, ..Quantity::plain(format!("balance.{name}"), reading) });
            quantities.len() - 1
        };
        let has = |term: fn(Term) -> bool| model.formulas_of(term).iter().any(|field| !field.formula.is_zero());
        let sources = add("sources", OutputKind::Total(HeatTerm::Source, None));
        let reaction =
            has(|term| term == Term::Reaction).then(|| add("reaction", OutputKind::Total(HeatTerm::Reaction, None)));
        let wind =
            has(|term| matches!(term, Term::Wind(_))).then(|| add("wind", OutputKind::Total(HeatTerm::Wind, None)));

        let surfaces = model.open_surfaces();
        let outputs: Vec<usize> =
            surfaces.iter().map(|(surface, name)| add(name, OutputKind::Flux(*surface))).collect();
        let is_patch_of = |wall: Surface, other: Surface| match (model, wall, other) {
            (Model::Grid(grid), Surface::Wall(wall), Surface::Region(region)) => {
                grid.lies_on(&grid.equation.regions[usize::from(region)], wall.into())
            }
            _ => false,
        };
        let wall = |((wall, name), &output): (&(Surface, String), &usize)| {
            let patches = surfaces.iter().zip(&outputs).filter(|((other, _), _)| is_patch_of(*wall, *other));
            BalancedWall { name: name.clone(), output, patches: patches.map(|(_, &output)| output).collect() }
        };
        let walls = surfaces.iter().zip(&outputs).map(wall).collect();
        BalanceOutputs { first, stored: (!steady).then_some(first), sources, reaction, wind, walls }
    }
}
