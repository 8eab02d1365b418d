//! The heat that leaves through some facets where coefficients vary: `sum_i (1 - theta_i) Q_i - theta_i (R_i - Q_i)`, which
//! is the flux of the linear equations, in the form in which a penalty's `Q_i` need not cancel.

use super::elements::{NodalTerms, SiteTerms};
use super::iterate::Storing;
use super::{GainKind, HeatPath, MeshBalance, MeshIterate};
use crate::base::error::Result;
use crate::formula::Interval;
use crate::problem::HeatTerm;
use crate::space::finite_element::body::{InnerSurface, MeshBody};
use crate::space::finite_element::fluxes::FluxSurface;
use crate::space::finite_element::inputs::InputFormulas;
use crate::space::finite_element::matrix::NodalMatrix;
use crate::space::nonlinear::{Checked, Flux, Sites};

/// The state that a flux is taken of. The fields are over the part's nodes.
pub struct MeshInstant<'a> {
    pub time: f64,
    pub field: &'a [f64],
    pub errors: &'a [f64],
    pub storing: &'a Storing,
    /// A node this near a jump of its wall's formula slides along it, and passes whatever keeps it there.
    pub slack: f64,
}

impl MeshBalance<'_> {
    /// The sites' terms of the walls on a `surface`, or of all other sources.
    fn site_terms(&self, surface: &FluxSurface, is_on_it: bool, instant: &MeshInstant) -> Checked<SiteTerms> {
        let zeros = vec![0.0; self.sites.count()];
        let losses = if is_on_it { zeros.clone() } else { instant.storing.at_sites.clone() };
        let mut sites =
            SiteTerms { values: self.at_sites(instant.field), losses, slopes: zeros.clone(), masses: zeros };
        let SiteTerms { values, losses, slopes, .. } = &mut sites;
        for one in &self.varying {
            for (term, _) in one
                .sources
                .iter()
                .filter(|(_, kind)| (*kind == GainKind::Wall && surface.facets.has(one.patch)) == is_on_it)
            {
                term.accumulate(&self.sites, instant.time, values, |site, loss, slope| {
                    losses[site] += loss;
                    slopes[site] += slope;
                })?;
            }
        }
        Ok(sites)
    }

    /// `iterate` tells the conduction.
    pub fn flux(&self, surface: &FluxSurface, iterate: &MeshIterate, instant: &MeshInstant) -> Checked<Flux> {
        let MeshInstant { time, field, errors, .. } = *instant;
        let body = self.body;
        let zero = NodalMatrix::zero(body.pattern());
        let mut walls =
            NodalTerms { losses: vec![0.0; body.part.own], stiffness: zero.clone(), mass: zero, peclet: 0.0 };
        let sites = self.site_terms(surface, true, instant)?;
        for one in self.varying.iter().filter(|one| surface.facets.has(one.patch)) {
            one.add_to(body, (time, field, &sites), |_| true, &mut walls)?;
        }
        walls.add_nodal_sites(&sites);

        let mut surface = surface.clone();
        let diagonal: Vec<f64> = (0..body.part.own).map(|node| walls.stiffness.diagonal(node)).collect();
        if !iterate.field.is_empty() {
            surface
                .fix_penalties(body, &diagonal, |node| (iterate.terms.stiffness.diagonal(node) - diagonal[node]).abs());
        }
        self.sliding_nodes(&surface, instant).into_iter().for_each(|node| surface.shares[node] = 1.0);
        let shares = &surface.shares;
        let mut flux = Flux::default();
        let mut add = |terms: &NodalTerms, factor: &dyn Fn(usize) -> f64| {
            for (node, factor) in (0..body.part.own).map(|node| (node, factor(node))).filter(|entry| entry.1 != 0.0) {
                flux.value += factor * terms.losses[node];
                flux.error += factor * terms.stiffness.times(node, errors);
                flux.terms +=
                    (factor * terms.losses[node]).abs() + (factor * terms.stiffness.diagonal(node) * field[node]).abs();
            }
        };
        add(&walls, &|node| 1.0 - shares[node]);
        if shares.iter().any(|&share| share > 0.0) {
            let sites = self.site_terms(&surface, false, instant)?;
            let mut rest = self.fixed_terms(time, field, &instant.storing.rates)?;
            let is_near =
                |nodes: &[u32]| nodes.iter().any(|&node| shares.get(node as usize).is_some_and(|&share| share > 0.0));
            self.varying.iter().try_for_each(|one| one.add_to(body, (time, field, &sites), is_near, &mut rest))?;
            rest.add_nodal_sites(&sites);
            add(&rest, &|node| -shares[node]);
        }
        Ok(flux.finished(1.0))
    }

    /// The free nodes that stay on a jump of a formula of the `surface`'s walls.
    fn sliding_nodes(&self, surface: &FluxSurface, instant: &MeshInstant) -> Vec<usize> {
        let MeshInstant { time, field, slack, .. } = *instant;
        let walls = self.varying.iter().filter(|one| surface.facets.has(one.patch)).flat_map(|one| &one.sources);
        let mut sliding = Vec::new();
        for (term, jumps) in walls.filter_map(|(term, _)| Some((term, term.jumps.as_ref()?))) {
            sliding.extend(term.nodes().filter(|&node| {
                let sides = [field[node] - slack, field[node] + slack];
                let variables = || self.sites.variables(node, time, field[node]);
                let located = jumps.locate(time, Interval::hull(&sides));
                self.body.fixed[node].is_none()
                    && located.is_some_and(|jumps| !jumps.between(sides, variables).is_empty())
            }));
        }
        sliding
    }
}

/// The equations of a cut's elements, with every term taken at the sites, so that each can be had alone.
pub struct CutBalance<'a> {
    pub cut: &'a InnerSurface<'a>,
    balance: MeshBalance<'a>,
}

impl<'a> CutBalance<'a> {
    /// Collective.
    pub fn all(body: &'a MeshBody<'a>) -> Result<Vec<CutBalance<'a>>> {
        let inputs = InputFormulas::of(body, None)?;
        body.cuts
            .iter()
            .map(|cut| Ok(CutBalance { cut, balance: MeshBalance::with(&cut.part, &inputs, &|_| false)? }))
            .collect()
    }

    pub fn is_heat(&self) -> bool {
        self.cut.term == Some(HeatTerm::Heat)
    }

    /// The `paths` give the heat, or its rate.
    pub fn at(&self, instant: &MeshInstant, paths: &[HeatPath]) -> Checked<Flux> {
        let MeshInstant { time, field, errors, .. } = *instant;
        let (balance, InnerSurface { part: body, weights, term, .. }) = (&self.balance, self.cut);
        let counts = |wanted: HeatTerm| term.is_none_or(|term| term == wanted);
        let paths = if counts(HeatTerm::Storing) || self.is_heat() { paths } else { &[] };
        let zeros = vec![0.0; balance.sites.count()];
        let losses = balance.storing(time, paths)?.at_sites;
        let mut sites = SiteTerms { values: balance.at_sites(field), losses, slopes: zeros.clone(), masses: zeros };
        let SiteTerms { values, losses, slopes, .. } = &mut sites;
        for (path, store) in
            paths.iter().take(1).flat_map(|path| balance.storage.iter().map(move |store| (path, store)))
        {
            store.masses(&balance.sites, time, |site| values[site], |site, mass| slopes[site] += path.weight * mass)?;
        }
        for (source, kind) in balance.varying.iter().flat_map(|one| &one.sources) {
            if counts(if *kind == GainKind::Reaction { HeatTerm::Reaction } else { HeatTerm::Source }) {
                source.accumulate(&balance.sites, time, values, |site, loss, slope| {
                    losses[site] += loss;
                    slopes[site] += slope;
                })?;
            }
        }
        let mut flux = Flux::default();
        if counts(HeatTerm::Wind) {
            let zero = NodalMatrix::zero(body.pattern());
            let mut terms =
                NodalTerms { losses: vec![0.0; body.part.own], stiffness: zero.clone(), mass: zero, peclet: 0.0 };
            balance.varying.iter().try_for_each(|one| one.add_to(body, (time, field, &sites), |_| true, &mut terms))?;
            terms.add_nodal_sites(&sites);
            for (node, weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
                flux.value += weight * terms.losses[node];
                flux.error += weight * terms.stiffness.times(node, errors);
                flux.terms +=
                    (weight * terms.losses[node]).abs() + (weight * terms.stiffness.diagonal(node) * field[node]).abs();
            }
        } else {
            // The test functions add up to 1, with SUPG too. So in the sum over the ranks a site counts by its own nodes.
            let mut own = weights.clone();
            own.resize(body.part.points.len(), 0.0);
            for (site, (weight, error)) in balance.at_sites(&own).into_iter().zip(balance.at_sites(errors)).enumerate()
            {
                flux.value += weight * sites.losses[site];
                flux.error += weight * sites.slopes[site] * error;
                flux.terms +=
                    weight.abs() * (sites.losses[site].abs() + (sites.slopes[site] * sites.values[site]).abs());
            }
        }
        Ok(flux.finished(1.0))
    }
}
