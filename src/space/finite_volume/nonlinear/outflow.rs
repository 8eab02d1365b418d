//! The heat that leaves through a surface: `-area * q` at its facets, and what the balances of its Dirichlet nodes leave over.

use super::faces::Faces;
use super::totals::{CarriedHeat, Total};
use super::{Accumulator, Balance, Checked, EdgeTerms, NodalSums, Unknowns};
use crate::base::error::Result;
use crate::formula::Interval;
use crate::problem::{Output, OutputKind};
use crate::space::finite_volume::accounts::each_account;
use crate::space::finite_volume::centred::{FaceQuantity, FaceReading, face_readings};
use crate::space::finite_volume::measures::fluxes_in;
use crate::space::geometry::body::Facet;
use crate::space::nonlinear::{Flux, Sites};
use std::rc::Rc;

/// The part of an output that depends on the coefficients.
pub struct Outflow {
    /// Its place among the outputs.
    pub output: usize,
    reading: OutflowTerm,
}

enum OutflowTerm {
    AtNodes(Box<NodalFlux>),
    AtFaces(FaceReading, Rc<Faces>),
    Total(Box<Total>),
    CarriedHeat(Box<CarriedHeat>),
}

struct NodalFlux {
    /// The surface's facets at other nodes than its Dirichlet ones, and all else at those.
    facets: Balance,
    dirichlet: Balance,
    is_dirichlet: Vec<bool>,
    /// The body's own terms at the nodes of those facets.
    behind: Balance,
    /// All other terms at those nodes, if the surface's formula jumps with `u`.
    others: Option<Balance>,
}

/// The state that a flux is taken of. All fields are on the subdomain.
pub struct Instant<'a> {
    pub time: f64,
    pub u: &'a [f64],
    pub errors: &'a [f64],
    /// A Dirichlet node stores the sum of the heat that it took between each two of these times, newest first, times these.
    pub times: &'a [f64],
    pub weights: &'a [f64],
    /// The own nodes at each of those times, and at the beginning of the stage, if any outflow looks back on them.
    pub earlier: &'a [Vec<f64>],
    pub origin: &'a [f64],
    /// A free node this near a jump of its wall's formula slides along it, and stores this much.
    pub slack: f64,
    pub storing: &'a [f64],
}

struct Sum<'a> {
    flux: Flux,
    sign: f64,
    /// `None` stands for all nodes.
    counted: Option<&'a [bool]>,
    u: &'a [f64],
    errors: &'a [f64],
    strides: [usize; 3],
}

impl Accumulator for Sum<'_> {
    fn at_node(&mut self, node: usize, loss: f64, slope: f64) {
        self.flux.value += self.sign * loss;
        self.flux.error += self.sign * slope * self.errors[node];
        self.flux.terms += loss.abs() + (slope * self.u[node]).abs();
    }

    fn on_edges(&mut self, first: usize, side: usize, terms: EdgeTerms) {
        let stride = self.strides[side / 2];
        for (node, (&loss, &conductance)) in (first..).zip(terms.losses.iter().zip(terms.conductances)) {
            if self.counted.is_none_or(|counted| counted[node]) {
                let neighbour = if side.is_multiple_of(2) { node - stride } else { node + stride };
                self.at_node(node, loss, conductance);
                self.flux.error -= self.sign * conductance * self.errors[neighbour];
            }
        }
    }
}

impl Outflow {
    /// Those that the outputs are made of. Collective.
    pub fn all(unknowns: &Unknowns, output: &Output) -> Result<Vec<Outflow>> {
        let mut all = Outflow::at_walls(unknowns, output)?;
        each_account(unknowns.body, output, &mut |account| {
            all.push(Outflow { output: account.output, reading: OutflowTerm::Total(Box::new(Total::of(account))) });
            Ok(())
        })?;
        for (output, quantity) in output.quantities.iter().enumerate() {
            if let OutputKind::Carried(surface) = quantity.reading {
                all.push(Outflow {
                    output,
                    reading: OutflowTerm::CarriedHeat(Box::new(CarriedHeat::through(unknowns.body, surface))),
                });
            }
        }
        Ok(all)
    }

    /// Whether it needs the earlier fields of an instant, and its origin.
    pub fn looks_back(&self) -> [bool; 2] {
        match &self.reading {
            OutflowTerm::Total(total) => [total.terms.storing, total.terms.heat],
            _ => [false; 2],
        }
    }

    /// Collective.
    fn at_walls(unknowns: &Unknowns, output: &Output) -> Result<Vec<Outflow>> {
        let body = unknowns.body;
        if body.grid.is_centred() {
            let readings = face_readings(body, output)?;
            let faces = (!readings.is_empty()).then(|| Rc::new(Faces::new(body, &vec![false; body.volumes.len()])));
            let outflow = |reading: FaceReading| {
                Some(Outflow { output: reading.output, reading: OutflowTerm::AtFaces(reading, faces.clone()?) })
            };
            return Ok(readings.into_iter().filter_map(outflow).collect());
        }
        let surfaces = fluxes_in(output);
        let sources = if surfaces.is_empty() { Vec::new() } else { body.sources()? };
        let nowhere = vec![false; body.volumes.len()];
        let outflow = |(output, surface)| {
            let mut is_dirichlet = nowhere.clone();
            let mut is_free = nowhere.clone();
            for node in body.nodes_on(surface) {
                is_dirichlet[node] = body.is_fixed_by(node, surface);
                is_free[node] = !is_dirichlet[node];
            }
            let is_open = |facet: &Facet| facet.is_in(surface) && !is_dirichlet[facet.node];
            let is_beside = |facet: &Facet| !facet.is_in(surface) && is_dirichlet[facet.node];
            let facets = Balance::around(body, &[], &nowhere, is_open);
            let dirichlet = Balance::around(body, &sources, &is_dirichlet, is_beside);
            let behind = Balance::around(body, &[], &is_free, |_| false);
            let is_other = |facet: &Facet| !facet.is_in(surface) && is_free[facet.node];
            let others = facets.jumping_source().map(|_| Balance::around(body, &sources, &is_free, is_other));
            Outflow {
                output,
                reading: OutflowTerm::AtNodes(Box::new(NodalFlux { facets, dirichlet, is_dirichlet, behind, others })),
            }
        };
        Ok(surfaces.into_iter().map(outflow).collect())
    }

    pub fn flux(&self, unknowns: &Unknowns, instant: &Instant) -> Checked<Flux> {
        let (FaceReading { quantity, facets, .. }, faces) = match &self.reading {
            OutflowTerm::AtNodes(flux) => return flux.at(unknowns, instant),
            OutflowTerm::AtFaces(reading, faces) => (reading, faces),
            OutflowTerm::Total(total) => return total.at(unknowns.body, instant),
            OutflowTerm::CarriedHeat(carried) => return carried.at(unknowns.body, instant),
        };
        let body = unknowns.body;
        let mut flux = Flux::default();
        for (facet, weight) in facets
            .iter()
            .map(|&(index, weight)| (&body.facets[index], weight))
            .filter(|(facet, _)| body.is_free(facet.node))
        {
            let flow = faces.through(body, facet, instant.time, instant.u[facet.node])?;
            let ([value, slope], terms) = match quantity {
                FaceQuantity::Heat => (flow.heat, flow.terms),
                FaceQuantity::Rise => (flow.rise, flow.rise[0].abs()),
            };
            flux.value += weight * value;
            flux.error += weight * slope * instant.errors[facet.node];
            flux.terms += weight * terms;
        }
        Ok(flux.finished(1.0))
    }
}

impl NodalFlux {
    fn at(&self, unknowns: &Unknowns, instant: &Instant) -> Checked<Flux> {
        let Instant { time, u, errors, times, weights, .. } = *instant;
        let body = unknowns.body;
        let strides = body.subdomain.node_strides;
        let mut sum = Sum { flux: Flux::default(), sign: 1.0, counted: None, u, errors, strides };
        self.facets.accumulate(body, time, u, &mut sum)?;
        sum.flux.value += self.change_by_sliding(unknowns, instant)?;
        // A wall far stronger than the conduction behind it magnifies the rounding of `u`. That is an error, and no scale.
        let rounding = f64::EPSILON * sum.flux.terms;
        let mut conducted = Sum { flux: Flux::default(), ..sum };
        self.behind.accumulate(body, time, u, &mut conducted)?;
        sum.flux.terms = sum.flux.terms.min(conducted.flux.terms + sum.flux.value.abs());
        sum.sign = -1.0;
        sum.counted = Some(&self.is_dirichlet);
        self.dirichlet.accumulate(body, time, u, &mut sum)?;
        for (pair, weight) in times.windows(2).zip(weights) {
            let path = |node: usize| {
                let [after, before] =
                    [pair[0], pair[1]].map(|time| unknowns.dirichlet_value(node, time).unwrap_or(f64::NAN));
                [before, after - before]
            };
            for store in &self.dirichlet.storage_terms {
                store.heat(&body.subdomain, time, path, |node, heat| sum.at_node(node, weight * heat, 0.0))?;
            }
        }
        let unit = body.subdomain.unit();
        Ok(Flux {
            value: unit * sum.flux.value,
            error: unit * (sum.flux.error.abs() + rounding),
            terms: unit * sum.flux.terms,
        })
    }

    /// A node that stays on a jump of its wall's formula passes whatever between the two sides keeps it there.
    fn change_by_sliding(&self, unknowns: &Unknowns, instant: &Instant) -> Checked<f64> {
        let Some(others) = &self.others else { return Ok(0.0) };
        let Instant { time, u, slack, storing, .. } = *instant;
        let subdomain = &unknowns.body.subdomain;
        let mut rest = NodalSums::zero(u.len());
        others.accumulate(unknowns.body, time, u, &mut rest)?;
        let mut change = 0.0;
        for (term, jumps) in self.facets.source_terms.iter().filter_map(|term| Some((term, term.jumps.as_ref()?))) {
            for node in term.nodes() {
                let sides = [u[node] - slack, u[node] + slack];
                let located = jumps.locate(time, Interval::hull(&sides));
                if located
                    .is_some_and(|jumps| !jumps.between(sides, || subdomain.variables(node, time, u[node])).is_empty())
                {
                    let losses = Interval::hull(&sides.map(|side| term.loss_at(subdomain, node, time, side)));
                    let balancing = (-rest.losses[node] - storing[node]).clamp(losses.low, losses.high);
                    change += balancing - term.loss_at(subdomain, node, time, u[node]);
                }
            }
        }
        Ok(change)
    }
}
