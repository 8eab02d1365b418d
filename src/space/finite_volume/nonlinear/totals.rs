//! The accounts, and what the wind carries out, where the coefficients vary.

use super::faces::Faces;
use super::{Accumulator, Balance, Checked, EdgeTerms, Instant};
use crate::formula::{Coefficient, UNKNOWN};
use crate::space::finite_volume::accounts::{Account, CountedTerms, outlets_of};
use crate::space::finite_volume::sources::Source;
use crate::space::geometry::body::Body;
use crate::space::nonlinear::sources::SourceTerm;
use crate::space::nonlinear::{Flux, Sites};

pub struct Total {
    balance: Balance,
    weights: Vec<f64>,
    sides: Vec<u8>,
    pub terms: CountedTerms,
}

struct RegionSum<'a> {
    flux: Flux,
    total: &'a Total,
    instant: &'a Instant<'a>,
    strides: [usize; 3],
}

impl Accumulator for RegionSum<'_> {
    fn at_node(&mut self, node: usize, loss: f64, slope: f64) {
        let weight = self.total.weights[node];
        self.flux.value += weight * loss;
        self.flux.error += weight * slope * self.instant.errors[node];
        self.flux.terms += weight.abs() * (loss.abs() + (slope * self.instant.u[node]).abs());
    }

    fn on_edges(&mut self, first: usize, side: usize, terms: EdgeTerms) {
        let (stride, Total { weights, sides, .. }) = (self.strides[side / 2], self.total);
        for (node, (&loss, &conductance)) in (first..).zip(terms.losses.iter().zip(terms.conductances)) {
            if weights[node] != 0.0 && conductance != 0.0 && sides.get(node).is_none_or(|bits| bits >> side & 1 == 1) {
                let neighbour = if side.is_multiple_of(2) { node - stride } else { node + stride };
                self.at_node(node, loss, conductance);
                self.flux.error -= weights[node] * conductance * self.instant.errors[neighbour];
            }
        }
    }
}

impl Total {
    pub fn of(account: Account) -> Total {
        let wanted = account.wanted();
        let Account { part, weights, terms, sources, sides, .. } = account;
        let mut balance = Balance::around(part, &[], &wanted, |_| false);
        balance.source_terms.retain(|_| terms.reaction);
        balance.storage_terms.retain(|_| terms.heat || terms.storing);
        balance.edges.retain(|_| terms.edges);
        balance.faces.take_if(|_| !terms.edges);
        if terms.facets {
            let walls = Balance::around(part, &[], &vec![false; wanted.len()], |facet| wanted[facet.node]);
            balance.source_terms.extend(walls.source_terms);
        }
        for Source { field, share } in sources {
            let volumes: Vec<_> = share.entries(&part.subdomain).filter(|&(node, _)| wanted[node]).collect();
            balance.source_terms.extend(SourceTerm::new(&field.formula, &[field], &volumes, &part.subdomain));
        }
        Total { balance, weights, sides, terms }
    }

    pub fn at(&self, body: &Body, instant: &Instant) -> Checked<Flux> {
        let Instant { time, u, weights, earlier, origin, .. } = *instant;
        let subdomain = &body.subdomain;
        let mut sum = RegionSum { flux: Flux::default(), total: self, instant, strides: subdomain.node_strides };
        self.balance.accumulate(body, time, u, &mut sum)?;
        let paths: Vec<(f64, &[f64], &[f64])> = match self.terms {
            CountedTerms { heat: true, .. } => vec![(1.0, u, origin)],
            CountedTerms { storing: true, .. } => weights
                .iter()
                .zip(earlier.windows(2))
                .map(|(&weight, pair)| (weight, &pair[0][..], &pair[1][..]))
                .collect(),
            _ => Vec::new(),
        };
        for store in &self.balance.storage_terms {
            for &(weight, after, before) in &paths {
                let path = |node: usize| [before[node], after[node] - before[node]];
                store.heat(subdomain, time, path, |node, heat| sum.at_node(node, weight * heat, 0.0))?;
            }
            if let Some(&(weight, ..)) = paths.first() {
                store.masses(subdomain, time, |node| u[node], |node, mass| sum.at_node(node, 0.0, weight * mass))?;
            }
        }
        Ok(sum.flux.finished(subdomain.unit()))
    }
}

/// The integral of `wind . n` times `u` over a surface.
pub struct CarriedHeat {
    /// Each outlet's node, signed area, facet, and place among the `winds`.
    outlets: Vec<(usize, f64, Option<usize>, usize)>,
    /// Each with its derivative by `u`.
    winds: Vec<(Coefficient, crate::formula::Formula)>,
    faces: Option<Faces>,
}

impl CarriedHeat {
    pub fn through(body: &Body, surface: crate::problem::Surface) -> CarriedHeat {
        let all = outlets_of(body, surface);
        let (mut outlets, mut winds) = (Vec::new(), Vec::new());
        for run in all.chunk_by(|a, b| std::ptr::eq(a.wind, b.wind)) {
            outlets.extend(run.iter().map(|outlet| (outlet.node, outlet.area, outlet.facet, winds.len())));
            winds.push((run[0].wind.clone(), run[0].wind.formula.derivative(UNKNOWN)));
        }
        let faces = body.grid.is_centred().then(|| Faces::new(body, &vec![false; body.volumes.len()]));
        CarriedHeat { outlets, winds, faces }
    }

    pub fn at(&self, body: &Body, instant: &Instant) -> Checked<Flux> {
        let Instant { time, u, errors, .. } = *instant;
        let mut flux = Flux::default();
        for &(node, area, facet, wind) in &self.outlets {
            let rise = match facet.zip(self.faces.as_ref()) {
                Some((facet, faces)) => faces.through(body, &body.facets[facet], time, u[node])?.rise[0],
                None => 0.0,
            };
            let ((wind, derivative), point) = (&self.winds[wind], body.subdomain.variables(node, time, u[node]));
            let speed = wind.formula.at(point);
            if !speed.is_finite() {
                return Err(body.subdomain.complaint(wind, body.subdomain.point(node), time, u[node], "finite"));
            }
            let steepening = Some(derivative.at(point) * u[node]).filter(|slope| slope.is_finite()).unwrap_or(0.0);
            flux.value += area * speed * (u[node] + rise);
            flux.error += area * (speed + steepening) * errors[node];
            flux.terms += (area * speed * u[node]).abs();
        }
        Ok(flux.finished(body.subdomain.unit()))
    }
}
