//! The finite-volume balance of a body whose coefficients vary with `t` and `u`, and its Jacobian:
//!
//! `V_i dH(u_i)/dt + sum_j g_ij(u_i, u_j) (u_i - u_j) = sum weight_i f(u_i)`.
//!
//! Its storage, edge and source terms are listed once, with their nodes and weights. Each evaluation passes them to an
//! [`Accumulator`].

mod conduction;
mod edges;
mod faces;
mod flows;
mod kirchhoff;
mod linearised;
mod outflow;
#[cfg(test)]
mod tests;
mod totals;
mod unknowns;

pub use linearised::Linearised;
pub use outflow::{Instant, Outflow};
pub use unknowns::Unknowns;

use super::sources::Source;
use crate::base::error::Result;
use crate::base::parallel::overlap;
use crate::formula::{Formula, Interval};
use crate::space::Peclet;
use crate::space::geometry::body::{Body, Facet};
use crate::space::geometry::subdomain::Subdomain;
use crate::space::nonlinear::safeguards::Sources;
use crate::space::nonlinear::sources::SourceTerm;
use crate::space::nonlinear::storage::StorageTerm;
use crate::space::nonlinear::{Checked, Nonlinearity, Sites};
use edges::Edges;
use faces::Faces;
use std::cell::RefCell;

impl Sites for Subdomain {
    fn dimension(&self) -> usize {
        self.present().count()
    }

    fn count(&self) -> usize {
        self.lines.iter().map(|line| line.coordinates.len()).product()
    }

    fn point(&self, node: usize) -> [f64; 3] {
        let position = self.position(node);
        [0, 1, 2].map(|a| self.lines[a].coordinates[position[a]])
    }

    fn extent(&self) -> [Interval; 3] {
        self.lines.each_ref().map(|line| Interval::hull(&line.coordinates))
    }
}

/// Takes the terms of the nodes' balances, as heat lost per unit of time.
trait Accumulator {
    /// A term in the node's own value, and its derivative.
    fn at_node(&mut self, node: usize, loss: f64, slope: f64);
    /// Terms in a neighbour's value too, for the consecutive nodes from `first` on.
    fn on_edges(&mut self, first: usize, side: usize, terms: EdgeTerms);
}

/// The derivative of a loss by the neighbour's value is `-conductance`, and both derivatives add up to `excess`.
struct EdgeTerms<'a> {
    losses: &'a [f64],
    conductances: &'a [f64],
    excesses: &'a [f64],
}

/// Per node of the subdomain, the sum of some terms, and that of their derivatives by the node's own value.
#[derive(Default)]
struct NodalSums {
    losses: Vec<f64>,
    slopes: Vec<f64>,
}

impl NodalSums {
    fn zero(nodes: usize) -> NodalSums {
        NodalSums { losses: vec![0.0; nodes], slopes: vec![0.0; nodes] }
    }
}

impl Accumulator for NodalSums {
    fn at_node(&mut self, node: usize, loss: f64, slope: f64) {
        self.losses[node] += loss;
        self.slopes[node] += slope;
    }

    fn on_edges(&mut self, first: usize, _: usize, terms: EdgeTerms) {
        let slopes = terms.conductances.iter().zip(terms.excesses).map(|(conductance, excess)| conductance + excess);
        (first..)
            .zip(terms.losses.iter().zip(slopes))
            .for_each(|(node, (&loss, slope))| self.at_node(node, loss, slope));
    }
}

fn accumulate_sources<'a>(
    terms: impl IntoIterator<Item = &'a SourceTerm>,
    subdomain: &Subdomain,
    time: f64,
    u: &[f64],
    sums: &mut impl Accumulator,
) -> Checked<()> {
    terms
        .into_iter()
        .try_for_each(|term| term.accumulate(subdomain, time, u, |node, loss, slope| sums.at_node(node, loss, slope)))
}

pub struct Balance {
    storage_terms: Vec<StorageTerm>,
    /// Per node of the subdomain, where no capacity varies.
    fixed_masses: Option<Vec<f64>>,
    source_terms: Vec<SourceTerm>,
    /// Per node of the subdomain, what it loses by the terms without `u`, after the time that this holds for.
    supply: RefCell<(Option<f64>, Vec<f64>)>,
    edges: Vec<Edges>,
    /// In place of the edges and the walls' source terms, where the nodes are centres.
    faces: Option<Faces>,
}

impl Balance {
    /// Of the free nodes, in the run or else in its `steady_start`. Collective.
    pub fn of(body: &Body, steady_start: bool) -> Result<Balance> {
        let sources = if steady_start { body.steady_sources() } else { body.sources()? };
        let mut wanted = vec![false; body.volumes.len()];
        body.subdomain.numbers(&body.subdomain.own_nodes()).for_each(|node| wanted[node] = body.is_free(node));
        let mut balance = Balance::around(body, &sources, &wanted, |facet| wanted[facet.node]);
        let mut masses = vec![0.0; wanted.len()];
        let field = masses.clone();
        if balance.storage_terms.iter().all(StorageTerm::is_fixed)
            && balance.masses(body, 0.0, &field, &mut masses).is_ok()
        {
            balance.fixed_masses = Some(masses);
        }
        Ok(balance)
    }

    /// The terms within the body of the own nodes that are `wanted`, and those of the facets that `counts` takes.
    fn around(body: &Body, sources: &[Source], wanted: &[bool], counts: impl Fn(&Facet) -> bool) -> Balance {
        let Body { subdomain, cells, grid, .. } = body;
        let mut balance = Balance {
            storage_terms: Vec::new(),
            fixed_masses: None,
            source_terms: Vec::new(),
            supply: RefCell::default(),
            edges: Vec::new(),
            faces: None,
        };
        let only_wanted = |share: &crate::space::geometry::subdomain::Share| -> Vec<(usize, f64)> {
            share.entries(subdomain).filter(|&(node, _)| wanted[node]).collect()
        };
        for (kind, material, block) in cells.solids() {
            let corners = subdomain.corners(block);
            let nodes = [0, 1, 2].map(|a| overlap(&corners[a], &subdomain.lines[a].own));
            if nodes.iter().any(|range| range.is_empty()) {
                continue;
            }
            let volumes =
                only_wanted(&subdomain.gather(nodes.clone(), subdomain.halves(), |cell| cells.kinds[cell] == kind));
            let problem = body.seen_from(material.colour);
            let reaction = material.reaction(problem);
            let decay = Formula::constant(0.0).minus(&reaction.formula.times(&Formula::unknown()));
            balance.storage_terms.push(StorageTerm::new(material.capacity(problem), &volumes, subdomain));
            balance.source_terms.extend(SourceTerm::new(&decay, &[reaction], &volumes, subdomain));
            let axes = subdomain.present().filter(|_| !grid.is_centred());
            balance.edges.extend(axes.map(|a| Edges::new(body, kind, material, &nodes, a, wanted)));
        }
        for Source { field, share } in sources {
            balance.source_terms.extend(SourceTerm::new(&field.formula, &[field], &only_wanted(share), subdomain));
        }
        if grid.is_centred() {
            return Balance { faces: Some(Faces::new(body, wanted)), ..balance };
        }
        for &part in &body.parts {
            let facets = body.facets[body.facets_of(part)].iter().filter(|facet| counts(facet));
            let areas: Vec<(usize, f64)> = facets.map(|facet| (facet.node, facet.area)).collect();
            let wall = body.wall(part);
            let fields: Vec<_> = wall.coefficient().into_iter().chain([wall.value()]).collect();
            balance
                .source_terms
                .extend(wall.inflow().and_then(|inflow| SourceTerm::new(&inflow, &fields, &areas, subdomain)));
        }
        balance
    }

    /// Passes on all terms but the stored heat, for the field `u` on the subdomain.
    fn accumulate(&self, body: &Body, time: f64, u: &[f64], sums: &mut impl Accumulator) -> Checked<Peclet> {
        accumulate_sources(&self.source_terms, &body.subdomain, time, u, sums)?;
        self.accumulate_walls(body, time, u, sums)?;
        self.accumulate_edges(body, time, u, sums)
    }

    /// Those that are no source terms.
    fn accumulate_walls(&self, body: &Body, time: f64, u: &[f64], sums: &mut impl Accumulator) -> Checked<()> {
        self.faces.iter().try_for_each(|faces| faces.accumulate_walls(body, time, u, sums))
    }

    fn accumulate_edges(&self, body: &Body, time: f64, u: &[f64], sums: &mut impl Accumulator) -> Checked<Peclet> {
        let mut peclet =
            self.faces.as_ref().map_or(Ok(Peclet::default()), |faces| faces.accumulate(body, time, u, sums))?;
        for edges in &self.edges {
            peclet.0[edges.axis] = peclet.0[edges.axis].max(edges.accumulate(body, time, u, sums)?);
        }
        Ok(peclet)
    }

    /// Whether [`Balance::accumulate_edges`] gives the same conductances at all times and for every field, and no other terms.
    fn has_fixed_edges(&self) -> bool {
        self.edges.iter().all(Edges::are_fixed) && self.faces.iter().all(Faces::are_fixed)
    }

    /// Writes what each node loses by the source terms without `u`. All the iterates of a step share that.
    fn supply(&self, body: &Body, time: f64, u: &[f64], losses: &mut [f64]) -> Checked<()> {
        let (found_for, supply) = &mut *self.supply.borrow_mut();
        let terms = || self.source_terms.iter().filter(|term| !term.uses_unknown());
        let wanted = Some(if terms().any(SourceTerm::uses_time) { time } else { 0.0 });
        if *found_for != wanted {
            *found_for = None;
            supply.clear();
            supply.resize(losses.len(), 0.0);
            let axes = body.subdomain.coordinates(&body.subdomain.all_nodes());
            terms().try_for_each(|term| term.add_supply(&body.subdomain, axes, time, u, supply))?;
            *found_for = wanted;
        }
        losses.copy_from_slice(supply);
        Ok(())
    }

    /// Writes each node's capacity times its volume at the field `u`.
    fn masses(&self, body: &Body, time: f64, u: &[f64], masses: &mut [f64]) -> Checked<()> {
        if let Some(fixed) = &self.fixed_masses {
            masses.copy_from_slice(fixed);
            return Ok(());
        }
        masses.fill(0.0);
        self.storage_terms.iter().try_for_each(|store| store.add_masses(&body.subdomain, time, u, masses))
    }

    /// Adds to `heat` the `factor` times what it takes to raise each node from `u` by `rise`.
    pub fn add_enthalpy(
        &self,
        body: &Body,
        time: f64,
        u: &[f64],
        rise: &[f64],
        factor: f64,
        heat: &mut [f64],
    ) -> Checked<()> {
        if let Some(masses) = &self.fixed_masses {
            heat.iter_mut().zip(masses.iter().zip(rise)).for_each(|(heat, (mass, rise))| *heat += factor * mass * rise);
            return Ok(());
        }
        self.storage_terms.iter().try_for_each(|store| store.add_heat(&body.subdomain, time, [u, rise], factor, heat))
    }

    /// Cuts each `rise` from `u` that would take far more heat than the capacity at `u` foretells, down to what that heat
    /// brings about. A node then stops within a peak of latent heat instead of leaping it. Returns whether any was cut.
    pub fn stop_at_peaks(&self, body: &Body, time: f64, u: &[f64], rise: &mut [f64]) -> bool {
        self.storage_terms.iter().filter(|store| store.stop_at_peaks(&body.subdomain, time, u, rise)).count() > 0
    }

    /// The source terms that are no polynomials in `u`.
    pub fn rough_sources<'a>(&'a self, body: &'a Body, time: f64) -> Sources<'a> {
        Sources {
            terms: self.source_terms.iter().filter(|term| term.is_rough()).collect(),
            sites: &body.subdomain,
            time,
        }
    }

    /// Per node, a bound on how much more its sources give per unit of `u`, anywhere in this `range`.
    fn growth_bound(&self, body: &Body, time: f64, range: Interval) -> Vec<f64> {
        let mut growth = vec![0.0; body.volumes.len()];
        self.source_terms.iter().for_each(|term| term.add_growth_bound(&body.subdomain, time, range, &mut growth));
        growth
    }

    /// Complains if the field `u` is farther than `slack` outside the domain of some root.
    pub fn check_domain(&self, body: &Body, time: f64, u: &[f64], slack: f64) -> Checked<()> {
        self.source_terms.iter().try_for_each(|term| term.check_domain(&body.subdomain, time, u, slack))?;
        self.faces.iter().try_for_each(|faces| faces.check_domain(body, time, u, slack))?;
        self.edges.iter().try_for_each(|edges| edges.check_domain(body, time, u, slack))
    }

    /// The key of a source term that jumps with `u`, on this rank.
    pub fn jumping_source(&self) -> Option<&str> {
        self.source_terms.iter().find(|term| term.jumps.is_some()).map(SourceTerm::key)
    }

    /// Collective.
    pub fn nonlinearity(&self, body: &Body) -> Nonlinearity {
        let in_source_terms = |has: fn(&SourceTerm) -> bool| body.comm.any(self.source_terms.iter().any(has));
        let in_edges = |has: fn(&Edges) -> bool| body.comm.any(self.edges.iter().any(has));
        Nonlinearity {
            latent_heat: body.comm.any(self.storage_terms.iter().any(StorageTerm::uses_unknown)),
            convected_enthalpy: in_edges(Edges::carries_latent_heat),
            sources: in_source_terms(SourceTerm::is_nonlinear),
            rough_sources: in_source_terms(SourceTerm::is_rough),
            rough_transport: in_edges(Edges::is_rough) || body.comm.any(self.faces.iter().any(Faces::is_rough)),
            roots: in_source_terms(SourceTerm::has_roots)
                || in_edges(Edges::has_roots)
                || body.comm.any(self.faces.iter().any(Faces::has_roots)),
        }
    }
}
