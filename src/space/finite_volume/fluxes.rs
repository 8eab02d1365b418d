//! The heat that leaves through a surface `S`, by the consistent boundary flux method
//! (Gresho, Lee, Sani, Maslanik and Eaton, Int. J. Numer. Methods Fluids 7, 1987):
//!
//! `flux = sum_{f in S} Q_f - sum_i theta_i R_i + sum_p ([p in S] - [S fixes p's node]) E_p`.
//!
//! - `Q_f = h_f u_i - w_f v_f` leaves through a Neumann or Robin facet `f` of node `i`, whose wall has the value `v_f`.
//! - `R_i = m_i u_i' + sum_j g_ij (u_i - u_j) + d_i u_i + sum_f Q_f - s_i` is the residual of a node's balance. It is 0
//!   unless a Dirichlet surface fixes the node, or penalties do: Robin facets `p` so strong that `Q_p` has no digits.
//!   Each such surface `a` takes a share `theta_a` of it, 1 or `h_a / sum_p h_p`. `theta_i` is the share of `S`.
//!   Where the nodes are centres, none is fixed, and a flux is the first sum alone.
//! - `E_p = h_p sum_a theta_a (v_a - v_p)` passes straight from those surfaces to a penalty with another value.

use super::accounts::{Account, each_account, outlets_of};
use super::centred::{FaceQuantity, FaceReading, face_readings};
use super::measures::fluxes_in;
use super::network::Network;
use super::sources::Source;
use crate::base::error::Result;
use crate::formula::{Binary, Coefficient, SPACE};
use crate::problem::{Output, OutputKind, Surface};
use crate::space::geometry::body::{Body, Facet, SurfacePart};
use crate::space::geometry::grid::place_in;
use crate::space::geometry::sample::{FINITE, sample};
use crate::space::model::load::{LoadTerm, Weight};
use crate::space::nonlinear::Sites;
use crate::space::{Functionals, Load, StateSpace};
use std::collections::{BTreeMap, BTreeSet};

/// A Robin facet this many times stronger than its node's conductances has lost half the digits of `u - ambient`.
const PENALTY: f64 = 1e8;

/// The weights that the fluxes give to what they read at the nodes of the subdomain. Each has its output as its row.
#[derive(Default)]
struct FluxWeights {
    /// On `u`, and on `u'`.
    on_field: Vec<Weight>,
    on_rate: Vec<Weight>,
    /// On `s_i`, by node: each output with its `theta_i`.
    on_sources: BTreeMap<usize, Vec<(usize, f64)>>,
    /// On `v_a`, or on `v_a - v_p`.
    on_walls: WallWeights,
    /// The sources of the accounts.
    loads: Vec<LoadTerm>,
}

type WallWeights = BTreeMap<(SurfacePart, Option<SurfacePart>), Vec<Weight>>;

/// Completes the outputs that depend on the coefficients. The network must be right at the nodes of their walls. Collective.
pub fn add_fluxes(
    body: &Body,
    network: &Network,
    output: &Output,
    sources: &[Source],
    states: &mut StateSpace,
) -> Result<()> {
    let Body { subdomain, grid, comm, .. } = body;
    let mut weights = FluxWeights::default();
    let (fluxes, readings) =
        if grid.is_centred() { (Vec::new(), face_readings(body, output)?) } else { (fluxes_in(output), Vec::new()) };
    if readings.is_empty() && !output.quantities.iter().any(|quantity| quantity.reading.uses_coefficients()) {
        return Ok(());
    }
    each_account(body, output, &mut |account| weights.add_account(&account))?;
    for (index, quantity) in output.quantities.iter().enumerate() {
        if let OutputKind::Carried(surface) = quantity.reading {
            comm.agree(weights.add_carried(body, network, index, surface))?;
        }
    }
    for FaceReading { output, quantity, facets } in readings {
        for (index, weight) in facets {
            let factor = match quantity {
                FaceQuantity::Heat => weight,
                FaceQuantity::Rise => -weight * network.half_cells[index].resistance,
            };
            weights.add_facet(body, output, factor / subdomain.unit(), (&body.facets[index], network.transfers[index]));
        }
    }
    let mut facets_at: BTreeMap<usize, Vec<(&Facet, f64)>> = BTreeMap::new();
    for (facet, &transfer) in body.facets.iter().zip(&network.transfers).filter(|_| !fluxes.is_empty()) {
        facets_at.entry(facet.node).or_default().push((facet, transfer));
    }
    for (output, surface) in fluxes {
        for node in body.nodes_on(surface) {
            weights.add_node(body, network, (output, surface), node, facets_at.get(&node).map_or(&[], Vec::as_slice));
        }
    }

    let StateSpace { outputs, layout, .. } = states;
    let at_owners = |weights: &[Weight]| {
        let in_result = |node: u32| place_in(&grid.whole(), subdomain.in_grid(subdomain.position(node as usize)));
        let entry = |weight: &Weight| (weight.row, in_result(weight.point) as u32, weight.value * subdomain.unit());
        let entries = weights.iter().filter(|weight| weight.value != 0.0).map(entry);
        Functionals::distributed(outputs.names.len(), entries, layout, comm)
    };
    outputs.linear.entries.extend(at_owners(&weights.on_field).entries);
    outputs.stored = at_owners(&weights.on_rate);
    let mut terms = wall_terms(body, weights.on_walls);
    terms.extend(weights.loads);
    for Source { field, share } in sources {
        let on_source = share.entries(subdomain).flat_map(|(node, volume)| {
            let shares = weights.on_sources.get(&node).into_iter().flatten();
            shares.map(move |&(output, theta)| Weight::new(output, node, theta * volume))
        });
        terms.extend(body.load_term((field, None), on_source, true));
    }
    terms.iter_mut().flat_map(|term| &mut term.weights).for_each(|weight| weight.value *= subdomain.unit());
    outputs.data = Load::new(outputs.names.len(), terms);
    Ok(())
}

impl FluxWeights {
    /// `factor` times `Q_f`, for a facet with its `h`.
    fn add_facet(&mut self, body: &Body, output: usize, factor: f64, (facet, h): (&Facet, f64)) {
        let w = body.wall(facet.part).load_per_value(facet.area, h);
        self.on_field.push(Weight::new(output, facet.node, factor * h));
        self.on_walls.entry((facet.part, None)).or_default().push(Weight::new(output, facet.node, -factor * w));
    }

    /// Collective.
    fn add_account(&mut self, account: &Account) -> Result<()> {
        let Account { output, part, weights, terms, sources, sides } = account;
        let subdomain = &part.subdomain;
        let network = part.comm.agree(Network::of(part, &account.wanted()))?;
        let mut on_field = vec![0.0; weights.len()];
        for (node, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            let (mass, absorption) = (network.masses[node], network.absorptions[node]);
            on_field[node] += weight * (f64::from(terms.heat) * mass + f64::from(terms.reaction) * absorption);
            self.on_rate.extend(terms.storing.then(|| Weight::new(*output, node, weight * mass)));
            for (neighbour, g) in if terms.edges { network.edges_at(subdomain, node) } else { Vec::new() } {
                let [here, there] = [node, neighbour].map(|node| subdomain.position(node));
                let side = (0..3).find(|&a| here[a] != there[a]).map_or(0, |a| 2 * a + usize::from(neighbour > node));
                if sides.get(node).is_none_or(|bits| bits >> side & 1 == 1) {
                    on_field[node] += weight * g;
                    on_field[neighbour] -= weight * g;
                }
            }
        }
        let on_field = on_field.into_iter().enumerate().filter(|entry| entry.1 != 0.0);
        self.on_field.extend(on_field.map(|(node, value)| Weight::new(*output, node, value)));
        for (index, facet) in
            part.facets.iter().enumerate().filter(|(_, facet)| terms.facets && weights[facet.node] != 0.0)
        {
            let factor = weights[facet.node] * network.share_of_facet(index);
            self.add_facet(part, *output, factor, (facet, network.transfers[index]));
        }
        for Source { field, share } in *sources {
            let gains =
                share.entries(subdomain).map(|(node, volume)| Weight::new(*output, node, -weights[node] * volume));
            let mut gains: Vec<Weight> = gains.collect();
            if field.formula.variables() & SPACE == 0 {
                gains = vec![Weight::new(*output, 0, gains.iter().map(|gain| gain.value).sum())];
            }
            self.loads.extend(part.load_term((field, None), gains.into_iter(), true));
        }
        Ok(())
    }

    /// An error may be this rank's alone.
    fn add_carried(&mut self, body: &Body, network: &Network, output: usize, surface: Surface) -> Result<()> {
        for outlet in outlets_of(body, surface) {
            let point = body.subdomain.point(outlet.node);
            let flow = outlet.area
                * sample(outlet.wind, point.each_ref().map(std::slice::from_ref), 0.0, FINITE, |_| true)?[0];
            self.on_field.push(Weight::new(output, outlet.node, flow));
            if let Some(index) = outlet.facet {
                let factor = -flow * network.half_cells[index].resistance;
                self.add_facet(body, output, factor, (&body.facets[index], network.transfers[index]));
            }
        }
        Ok(())
    }

    /// One node's part of a flux. `facets` are all of the node's, each with its `h`.
    fn add_node(
        &mut self,
        body: &Body,
        network: &Network,
        flux: (usize, Surface),
        node: usize,
        facets: &[(&Facet, f64)],
    ) {
        let (output, surface) = flux;
        let here = |value: f64| Weight::new(output, node, value);
        let edges = network.edges_at(&body.subdomain, node);
        let conduction: f64 = edges.iter().map(|(_, g)| g.abs()).sum();
        let (penalties, ordinary): (Vec<_>, Vec<_>) =
            facets.iter().copied().partition(|&(_, h)| conduction > 0.0 && h > PENALTY * conduction);

        // The surfaces `a`, each with `theta_a` and whether it is part of `S`.
        let is_fixed = body.is_fixed_by(node, surface);
        let total: f64 = penalties.iter().map(|(_, h)| h).sum();
        let fixing: Vec<(SurfacePart, f64, bool)> = match body.dirichlet_surfaces[node] {
            Some(dirichlet) => vec![(SurfacePart::plain(dirichlet), 1.0, is_fixed)],
            None => penalties.iter().map(|(facet, h)| (facet.part, h / total, facet.is_in(surface))).collect(),
        };
        let theta: f64 = fixing.iter().filter(|(.., is_in)| *is_in).map(|(_, theta, _)| theta).sum();

        // E_p.
        for (facet, h) in penalties {
            let sign = f64::from(facet.is_in(surface)) - f64::from(is_fixed);
            for &(other, share, _) in fixing.iter().filter(|(other, ..)| *other != facet.part) {
                self.on_walls.entry((other, Some(facet.part))).or_default().push(here(sign * h * share));
            }
        }
        // Q_f, by itself and within R_i.
        for (facet, h) in ordinary {
            self.add_facet(body, output, f64::from(facet.is_in(surface)) - theta, (facet, h));
        }
        // The rest of R_i.
        if theta > 0.0 {
            for (neighbour, g) in edges {
                self.on_field.extend([Weight::new(output, neighbour, theta * g), here(-theta * g)]);
            }
            self.on_field.push(here(-theta * network.absorptions[node]));
            self.on_rate.push(here(-theta * network.masses[node]));
            self.on_sources.entry(node).or_default().push((output, theta));
        }
    }
}

/// A load term for each value, or difference of values, that any rank has weights on. Collective.
fn wall_terms(body: &Body, mut on_walls: WallWeights) -> Vec<LoadTerm> {
    let parts = &body.parts;
    let number = |part: SurfacePart| parts.binary_search(&part).expect("a part of the body's surfaces");
    let own: Vec<usize> = on_walls.keys().flat_map(|&(a, p)| [number(a), p.map_or(usize::MAX, number)]).collect();
    let all = body.comm.all_gather(&own);
    let keys: BTreeSet<_> = all.chunks(2).map(|pair| (parts[pair[0]], parts.get(pair[1]).copied())).collect();
    let term = |(a, p): (SurfacePart, Option<SurfacePart>)| {
        let Coefficient { key, formula } = body.wall(a).value().clone();
        let formula = match p.map(|p| &body.wall(p).value().formula) {
            None => formula,
            // Equal values must cancel before a penalty magnifies their rounding.
            Some(other) if *other == formula => return None,
            Some(other) => formula.binary(Binary::Subtract, other),
        };
        body.load_term((&Coefficient { key, formula }, a.side()), on_walls.remove(&(a, p)).into_iter().flatten(), true)
    };
    keys.into_iter().filter_map(term).collect()
}
