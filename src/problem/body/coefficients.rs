//! The one list of a body's formulas, each with the term that it enters and the place where it holds.
//!
//! Every check of "all the formulas" iterates over it. The list names each member of a body, a region and a wall, so the
//! compiler asks for a new one here.

use super::{Equation, Initial, Region, Wall};
use crate::formula::{Coefficient, Formula, TIME};

/// The term of the heat balance that a formula enters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Term {
    Capacity,
    /// Along this axis, or this entry of a tensor.
    Diffusion(usize),
    Wind(usize),
    Reaction,
    /// A Robin wall's heat transfer coefficient.
    Transfer,
    /// A grid's contact conductance.
    Contact,
    Source,
    Power,
    /// A Neumann wall's.
    Flux,
    /// A Robin wall's.
    Ambient,
    Dirichlet,
    Initial,
    /// The source of a steady start.
    SteadySource,
}

impl Term {
    /// Whether it is part of `M` or `K` in `M u' + K u = load`.
    pub fn is_in_operator(self) -> bool {
        matches!(
            self,
            Term::Capacity | Term::Diffusion(_) | Term::Wind(_) | Term::Reaction | Term::Transfer | Term::Contact
        )
    }

    pub fn is_in_load(self) -> bool {
        matches!(self, Term::Source | Term::Power | Term::Flux | Term::Ambient | Term::Dirichlet)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    /// The cells for which no region sets the key.
    Body,
    /// By its index among the walls of `[boundary]`.
    Wall(usize),
    Region(usize),
}

/// `F` is a reference to a [`Coefficient`], which has the key and the formula.
#[derive(Clone, Copy)]
pub struct ListedFormula<F> {
    pub field: F,
    pub term: Term,
    pub place: Place,
}

/// A macro, so that one statement serves shared and mutable references.
macro_rules! list_of {
    ($problem:expr) => {{
        let Equation { capacity, diffusion, wind, reaction, source, initial, walls, regions, .. } = $problem;
        let mut list = Vec::new();
        let mut add = |field, term, place| list.push(ListedFormula { field, term, place });
        let mut materials =
            vec![(Place::Body, Some(capacity), Some(reaction), Some(diffusion), Some(wind), Some(source))];
        let mut surfaces: Vec<_> = (0..).zip(walls).map(|(index, wall)| (Place::Wall(index), wall)).collect();
        let mut others = Vec::new();
        for (index, region) in (0..).zip(regions) {
            let Region {
                capacity,
                diffusion,
                wind,
                reaction,
                source,
                initial,
                power,
                wall,
                contact,
                key: _,
                shape: _,
                flat: _,
                is_smooth: _,
            } = region;
            let place = Place::Region(index);
            materials.push((place, capacity.into(), reaction.into(), diffusion.into(), wind.into(), source.into()));
            for (field, term) in [(power, Term::Power), (contact, Term::Contact), (initial, Term::Initial)] {
                others.extend(field.into_iter().map(|field| (field, term, place)));
            }
            surfaces.extend(wall.into_iter().map(|wall| (place, wall)));
        }
        for (place, capacity, reaction, diffusion, wind, source) in materials {
            capacity.into_iter().for_each(|field| add(field, Term::Capacity, place));
            reaction.into_iter().for_each(|field| add(field, Term::Reaction, place));
            diffusion.into_iter().flatten().zip(0..).for_each(|(field, axis)| add(field, Term::Diffusion(axis), place));
            wind.into_iter().flatten().zip(0..).for_each(|(field, axis)| add(field, Term::Wind(axis), place));
            source.into_iter().for_each(|field| add(field, Term::Source, place));
        }
        others.into_iter().for_each(|(field, term, place)| add(field, term, place));
        for (place, wall) in surfaces {
            match wall {
                Wall::Dirichlet(value) => add(value, Term::Dirichlet, place),
                Wall::Neumann(flux) => add(flux, Term::Flux, place),
                Wall::Robin { coefficient, ambient } => {
                    add(coefficient, Term::Transfer, place);
                    add(ambient, Term::Ambient, place);
                }
            }
        }
        match initial {
            Initial::Given(field) => add(field, Term::Initial, Place::Body),
            Initial::Steady(field) => add(field, Term::SteadySource, Place::Body),
        }
        list
    }};
}

impl<S> Equation<S> {
    /// Every formula of the equations: those of the materials, the powers, the walls, and the start.
    pub fn formulas(&self) -> Vec<ListedFormula<&Coefficient>> {
        list_of!(self)
    }

    pub(crate) fn formulas_mut(&mut self, is_wanted: impl Fn(Term) -> bool) -> Vec<&mut Coefficient> {
        list_of!(self).into_iter().filter(|entry| is_wanted(entry.term)).map(|entry| entry.field).collect()
    }

    /// Those of the operator and the load that use `t`.
    pub fn formulas_in_time(&self) -> Vec<Formula> {
        let formulas = self.formulas();
        let of = |is_wanted: fn(Term) -> bool| formulas.iter().filter(move |entry| is_wanted(entry.term));
        let all = of(Term::is_in_operator).chain(of(Term::is_in_load)).map(|entry| &entry.field.formula);
        all.filter(|formula| formula.uses(TIME)).cloned().collect()
    }
}
