//! The finite-element equations where coefficients vary with `t` and `u`, and their Jacobian.
//!
//! The patches in which nothing varies are assembled once. In the others, the enthalpy `H(u) = ∫ capacity du` and the
//! sources are taken at the quadrature points. Two kinds of term are taken at the nodes: a lumped capacity, and a source
//! that jumps with `u`, which a node must be able to slide along. Nodes and quadrature points together are the sites.

mod elements;
mod iterate;
mod line_search;
mod outflow;
mod sites;
mod stability;
#[cfg(test)]
mod tests;

pub use super::carried::Carried;
pub use super::fluxes::FluxSurface;
pub use iterate::{HeatPath, MeshIterate, Storing};
pub use outflow::{CutBalance, MeshInstant};

use super::assembly::{Assembly, absorption_of};
use super::body::{MeshBody, Patch, Role};
use super::inputs::{InputFormulas, InputKind, term_at_nodes};
use crate::base::error::Result;
use crate::formula::{Coefficient, Formula, Singularities, UNKNOWN};
use crate::problem::Wall;
use crate::space::Load;
use crate::space::model::load::Weight;
use crate::space::nonlinear::safeguards::Sources;
use crate::space::nonlinear::sources::SourceTerm;
use crate::space::nonlinear::storage::StorageTerm;
use crate::space::nonlinear::{Checked, Nonlinearity, Sites};
use elements::VaryingPatch;
use sites::{MeshSites, add_sites};

pub struct MeshBalance<'a> {
    pub body: &'a MeshBody<'a>,
    /// Of the cells in which only the load varies, if anything does. Its rows are the own nodes.
    fixed: Assembly,
    load: Load,
    varying: Vec<VaryingPatch<'a>>,
    sites: MeshSites,
    storage: Vec<StorageTerm>,
    /// At the nodes, the winds that carry latent heat. A correction must not leap their peaks either.
    convected: Vec<StorageTerm>,
    /// Over the part's nodes.
    dirichlet: Load,
    pub nonlinearity: Nonlinearity,
}

/// `factor * formula` is a gain per unit of volume or area.
struct Gain<'a> {
    formula: Formula,
    fields: Vec<&'a Coefficient>,
    factor: f64,
    kind: GainKind,
}

#[derive(Clone, Copy, PartialEq)]
enum GainKind {
    Source,
    Reaction,
    Wall,
}

/// What the cells or facets of a patch gain, but for the flux across a contact.
fn gains_of<'a>(body: &MeshBody<'a>, inputs: &InputFormulas<'a>, patch: &Patch) -> Vec<Gain<'a>> {
    let gain = |(kind, field, factor): (InputKind, &'a Coefficient, f64)| {
        let InputKind::Wall(surface) = kind else {
            return Some(Gain { formula: field.formula.clone(), fields: vec![field], factor, kind: GainKind::Source });
        };
        let (formula, fields) = match body.problem.equation.wall_of(surface) {
            _ if patch.is_contact() => return None,
            Wall::Robin { coefficient, ambient } => {
                (coefficient.formula.times(&ambient.formula.minus(&Formula::unknown())), vec![coefficient, ambient])
            }
            _ => (field.formula.clone(), vec![field]),
        };
        Some(Gain { formula, fields, factor, kind: GainKind::Wall })
    };
    let decay = absorption_of(body, patch).filter(|_| patch.role == Role::Cells).map(|reaction| {
        let formula = Formula::constant(0.0).minus(&reaction.formula.times(&Formula::unknown()));
        Gain { formula, fields: vec![reaction], factor: 1.0, kind: GainKind::Reaction }
    });
    inputs.on(patch).into_iter().filter_map(gain).chain(decay).filter(|gain| !gain.formula.is_zero()).collect()
}

/// Whether a patch is of cells in which only the load may vary, and whose reaction only damps.
fn is_fixed(body: &MeshBody, inputs: &InputFormulas, patch: &Patch) -> bool {
    let material = patch.material(&body.problem.equation);
    patch.role == Role::Cells
        && !material.transport().chain([material.capacity]).any(Coefficient::varies)
        && material.reaction.formula.as_constant().is_some_and(|reaction| reaction >= 0.0)
        && !inputs.on(patch).iter().any(|input| input.1.formula.uses(UNKNOWN))
}

impl<'a> MeshBalance<'a> {
    /// The source of a `steady` start stands for all sources and powers. Collective.
    pub fn of(body: &'a MeshBody<'a>, steady: Option<&'a Coefficient>) -> Result<MeshBalance<'a>> {
        let inputs = InputFormulas::of(body, steady)?;
        MeshBalance::with(body, &inputs, &|patch| is_fixed(body, &inputs, patch))
    }

    /// The patches that are `fixed` are assembled once. Collective.
    fn with(
        body: &'a MeshBody<'a>,
        inputs: &InputFormulas<'a>,
        is_fixed: &dyn Fn(&Patch) -> bool,
    ) -> Result<MeshBalance<'a>> {
        let (part, comm, equation) = (&body.part, body.comm(), &body.problem.equation);
        let own_row = |node: usize| (node < part.own).then_some(node);
        let (fixed, load) = Assembly::of(body, inputs, is_fixed, own_row)?;
        let held = |surface| {
            let nodes = (0..part.points.len()).filter(|&node| body.fixed[node] == Some(surface));
            let wall = Some(equation.wall_of(surface)).filter(|wall| wall.is_dirichlet())?;
            term_at_nodes(wall.value(), nodes.map(|node| Weight::new(node, node, 1.0)), &part.points, true, comm)
        };
        let mut sites = MeshSites { dimension: body.dimension(), points: part.points.clone() };
        let (mut varying, mut storage, mut convected) = (Vec::new(), Vec::new(), Vec::new());
        for patch in body.patches.iter().filter(|patch| !is_fixed(patch)) {
            let gains = gains_of(body, inputs, patch);
            if gains.is_empty() && patch.role != Role::Cells && !patch.is_contact() {
                continue;
            }
            let mut one = VaryingPatch::new(body, patch, sites.count());
            let [at_points, at_nodes] = add_sites(body, patch, &mut sites);
            for Gain { formula, fields, factor, kind } in gains {
                let jumps = Singularities::jumps(&formula).is_some();
                for (formula, mut weights) in if jumps { &at_nodes } else { &at_points }.terms(&formula, &sites) {
                    weights.iter_mut().for_each(|weight| weight.1 *= factor);
                    let term = SourceTerm::new(&formula, &fields, &weights, &sites);
                    one.sources.extend(term.map(|term| (term, kind)));
                }
            }
            if patch.role == Role::Cells {
                let stored = |capacity: &Coefficient, shares: &sites::Shares| {
                    let term = |(formula, weights): (Formula, Vec<_>)| {
                        StorageTerm::new(&Coefficient { key: capacity.key.clone(), formula }, &weights, &sites)
                    };
                    shares.terms(&capacity.formula, &sites).into_iter().map(term).collect::<Vec<_>>()
                };
                let shares = if body.problem.is_lumped { &at_nodes } else { &at_points };
                storage.extend(stored(patch.material(equation).capacity, shares));
                convected.extend(one.winds_with_peaks().flat_map(|wind| stored(wind, &at_nodes)));
            }
            varying.push(one);
        }
        let sources = || varying.iter().flat_map(|patch| &patch.sources).map(|(term, _)| term);
        let nonlinearity = Nonlinearity {
            latent_heat: comm.any(storage.iter().any(StorageTerm::uses_unknown)),
            convected_enthalpy: comm.any(!convected.is_empty()),
            sources: comm.any(sources().any(SourceTerm::is_nonlinear)),
            rough_sources: comm.any(sources().any(SourceTerm::is_rough)),
            rough_transport: comm.any(varying.iter().any(VaryingPatch::has_rough_transport)),
            roots: comm.any(sources().any(SourceTerm::has_roots)),
        };
        let dirichlet = Load::new(part.points.len(), equation.surfaces().filter_map(held).collect());
        Ok(MeshBalance {
            body,
            fixed,
            load: Load::new(part.own, load),
            varying,
            sites,
            storage,
            convected,
            dirichlet,
            nonlinearity,
        })
    }

    /// The field over the part's nodes that has these `unknowns` at a `time`. Collective among neighbours.
    pub fn field(&self, unknowns: &[f64], time: f64) -> Checked<Vec<f64>> {
        let mut field = self.body.spread(unknowns);
        crate::base::dense::axpy(&mut field, 1.0, &self.dirichlet_values(time)?);
        Ok(field)
    }

    pub fn dirichlet_values(&self, time: f64) -> Checked<Vec<f64>> {
        self.dirichlet.at(time).map_err(|error| error.to_string())
    }

    /// A field at all the sites.
    fn at_sites(&self, field: &[f64]) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.sites.count());
        values.extend(field);
        for patch in self.varying.iter().map(|one| one.patch) {
            for nodes in patch.elements() {
                let level = field[nodes[0] as usize];
                let above = |shape: &[f64]| {
                    shape.iter().zip(nodes).map(|(weight, &node)| weight * (field[node as usize] - level)).sum::<f64>()
                };
                values.extend(patch.element.quadrature.iter().map(|at| level + above(&at.values)));
            }
        }
        values
    }

    fn sources(&self, time: f64, is_wanted: impl Fn(&SourceTerm) -> bool) -> Sources<'_> {
        let terms = self.varying.iter().flat_map(|patch| &patch.sources).map(|(term, _)| term);
        Sources { terms: terms.filter(|term| is_wanted(term)).collect(), sites: &self.sites, time }
    }

    /// Those at the nodes.
    fn jumping_sources(&self, time: f64) -> Sources<'_> {
        self.sources(time, |term| term.jumps.is_some())
    }

    /// The key of a source term that jumps with `u`, on this rank.
    pub fn jumping_source(&self) -> Option<&str> {
        self.jumping_sources(0.0).terms.first().map(|term| term.key())
    }

    /// Complains if a `field` is farther than `slack` outside the domain of some root.
    pub fn check_domain(&self, time: f64, field: &[f64], slack: f64) -> Checked<()> {
        let values = self.at_sites(field);
        self.sources(time, SourceTerm::has_roots)
            .terms
            .iter()
            .try_for_each(|term| term.check_domain(&self.sites, time, &values, slack))
    }

    /// The largest part of a `rise` from a `field` that takes no site more than halfway to a pole of a source. Collective.
    pub fn share_short_of_poles(&self, time: f64, field: &[f64], rise: &[f64]) -> f64 {
        let sources = self.sources(time, |term| term.poles.is_some());
        let mut share = 1.0_f64;
        if !sources.terms.is_empty() {
            let rises = self.at_sites(rise);
            let mut cut = rises.clone();
            sources.stop_short_of_poles(&self.at_sites(field), &mut cut);
            share = cut.iter().zip(&rises).fold(share, |share, (cut, rise)| share.min(cut / rise));
        }
        self.body.comm().min(share)
    }

    /// A first guess for a steady state: the mean of the Dirichlet values and the ambients, or else 0. Collective.
    pub fn level_of_walls(&self, time: f64) -> f64 {
        let MeshBody { part, problem, patches, .. } = self.body;
        let mut sums = [0.0; 2];
        for patch in patches.iter().filter(|patch| !patch.is_contact()) {
            let Some(wall) = patch.surface().map(|surface| problem.equation.wall_of(surface)) else { continue };
            if !matches!(wall, Wall::Neumann(_)) && !wall.value().formula.uses(UNKNOWN) {
                for [x, y, z] in patch.nodes().filter(|&node| node < part.own).map(|node| part.points[node]) {
                    sums = [sums[0] + wall.value().formula.at([x, y, z, time]), sums[1] + 1.0];
                }
            }
        }
        self.body.comm().sum(&mut sums);
        sums[0] / sums[1].max(1.0)
    }
}
