//! A body as a network: each node has a heat capacity and a loss, and a conductance to each neighbour.
//!
//! Row `i` of the operator is `sum_j g_ij (u_i - u_j) + d_i u_i`. An edge of length `h` and area `A`, with the diffusion
//! `k` and the wind `w` towards `j`, has `g_ij = (A k / h) B(w h / k)`. Centred differences have `B(P) = 1 - P / 2`,
//! upwinding `1 + max(-P, 0)`, and exponential fitting the Bernoulli function `P / (e^P - 1)`, which is exact for steady
//! flow along the edge (Scharfetter and Gummel, IEEE Trans. Electron Devices 16, 1969).
//!
//! A contact is a layer of cells with no width, whose edges have its conductance for `k / h`.

use crate::base::error::Result;
use crate::base::parallel::overlap;
use crate::formula::Coefficient;
use crate::problem::Convection;
use crate::space::Peclet;
use crate::space::geometry::body::Body;
use crate::space::geometry::cells::Material;
use crate::space::geometry::grid::{Block, line_starts, position_in};
use crate::space::geometry::sample::{FINITE, NOT_NEGATIVE, POSITIVE, ValidRange, sample};
use crate::space::geometry::subdomain::Subdomain;

/// What a coefficient that varies counts as. The network then shows only what is linked to what.
pub(super) const LINKED: f64 = 1.0;

/// In the subdomain's units, and right at the nodes that were wanted.
#[derive(Default)]
pub struct Network {
    /// Per node of the subdomain: the capacity, and the reaction, times the volume.
    pub masses: Vec<f64>,
    pub absorptions: Vec<f64>,
    /// Towards each wall, per node: the conductance to the neighbour on that side. Empty for absent axes.
    pub conductances: [Vec<f64>; 6],
    /// Per facet, the heat that it passes for each degree between its node and its wall.
    pub transfers: Vec<f64>,
    /// Per facet, where the nodes are centres.
    pub half_cells: Vec<HalfCell>,
    /// On this rank.
    pub peclet: Peclet,
}

/// What lies between a cell's centre and one of its faces that is open to a wall.
#[derive(Clone, Copy, Default)]
pub struct HalfCell {
    /// By how much the face is colder than the centre, for each unit of heat that it passes.
    pub resistance: f64,
    /// The part of that heat which the cell's balance sees.
    pub share: f64,
}

/// The sign of the way out of a cell on one `side`.
#[inline]
pub fn outwards(side: usize) -> f64 {
    if side.is_multiple_of(2) { -1.0 } else { 1.0 }
}

impl Network {
    /// Formulas are checked only around the own nodes that are `wanted`.
    /// An error may be this rank's alone.
    pub fn of(body: &Body, wanted: &[bool]) -> Result<Network> {
        let per_node = |is_needed: bool| vec![0.0; if is_needed { wanted.len() } else { 0 }];
        let mut network = Network {
            masses: per_node(true),
            absorptions: per_node(true),
            conductances: std::array::from_fn(|wall| per_node(body.subdomain.lines[wall / 2].is_present)),
            ..Network::default()
        };
        for (kind, material, cells) in body.cells.solids() {
            let corners = body.subdomain.corners(cells);
            let own = body.subdomain.own_nodes();
            let nodes = [0, 1, 2].map(|a| overlap(&corners[a], &own[a]));
            if nodes.iter().all(|range| !range.is_empty()) {
                let part = MaterialBlock { body, wanted, kind, material, nodes };
                part.add_volumes(&mut network)?;
                let mut axes = body.subdomain.present().filter(|_| !body.grid.is_centred());
                axes.try_for_each(|a| part.add_edges(a, &mut network))?;
            }
        }
        for facet in &body.facets {
            let mut transfer = 0.0;
            if let Some(coefficient) = body.wall(facet.part).coefficient() {
                let point = body.point_of(facet);
                let here = point.each_ref().map(std::slice::from_ref);
                transfer = facet.area * sample_fixed(coefficient, LINKED, here, FINITE, |_| wanted[facet.node])?[0];
            }
            network.transfers.push(transfer);
        }
        if body.grid.is_centred() {
            network.add_faces(body, wanted)?;
        }
        Ok(network)
    }

    /// The part of the heat through a facet that its node's balance sees. The wind brings the rest.
    pub fn share_of_facet(&self, facet: usize) -> f64 {
        self.half_cells.get(facet).map_or(1.0, |half| half.share)
    }

    /// A node's neighbours, with the conductance to each.
    pub fn edges_at(&self, subdomain: &Subdomain, node: usize) -> Vec<(usize, f64)> {
        let edges = subdomain.present().flat_map(|a| {
            let [below, above] = [2 * a, 2 * a + 1].map(|side| self.conductances[side][node]);
            [(node.wrapping_sub(subdomain.node_strides[a]), below), (node + subdomain.node_strides[a], above)]
        });
        edges.filter(|&(_, conductance)| conductance != 0.0).collect()
    }
}

/// A coefficient that varies is no part of the network, and has a `stand_in`.
pub(super) fn sample_fixed(
    coefficient: &Coefficient,
    stand_in: f64,
    axes: [&[f64]; 3],
    rule: ValidRange,
    is_used: impl Fn(usize) -> bool,
) -> Result<Vec<f64>> {
    if coefficient.varies() {
        Ok(vec![stand_in; axes.iter().map(|axis| axis.len()).product()])
    } else {
        sample(coefficient, axes, 0.0, rule, is_used)
    }
}

/// The cells of one kind, and the block of own nodes that they touch.
struct MaterialBlock<'a> {
    body: &'a Body<'a>,
    wanted: &'a [bool],
    kind: u32,
    material: Material,
    nodes: Block,
}

impl MaterialBlock<'_> {
    /// The number in the subdomain of the node that has a place in the block.
    fn node_at(&self, place: usize) -> usize {
        self.body.subdomain.node(position_in(&self.nodes, place))
    }

    fn add_volumes(&self, network: &mut Network) -> Result<()> {
        let Body { subdomain, cells, .. } = self.body;
        let problem = self.body.seen_from(self.material.colour);
        let volumes =
            subdomain.gather(self.nodes.clone(), subdomain.halves(), |cell| cells.kinds[cell] == self.kind).values;
        let add = |coefficient: &Coefficient, rule: ValidRange, sums: &mut [f64]| {
            if !coefficient.formula.is_zero() || rule == POSITIVE {
                let is_used = |place: usize| volumes[place] > 0.0 && self.wanted[self.node_at(place)];
                let values = sample_fixed(coefficient, LINKED, subdomain.coordinates(&self.nodes), rule, is_used)?;
                let mut terms = values.iter().zip(&volumes).map(|(value, volume)| value * volume);
                subdomain.numbers(&self.nodes).for_each(|node| sums[node] += terms.next().expect("a term per node"));
            }
            Ok(())
        };
        add(self.material.capacity(problem), POSITIVE, &mut network.masses)?;
        add(self.material.reaction(problem), FINITE, &mut network.absorptions)
    }

    /// The edges along axis `a`. Each has the index of its cell along that axis, and those of its nodes along the others.
    fn add_edges(&self, a: usize, network: &mut Network) -> Result<()> {
        let Body { subdomain, cells, .. } = self.body;
        let problem = self.body.seen_from(self.material.colour);
        let line = &subdomain.lines[a];
        let (edges, areas) = self.body.edge_areas(&self.nodes, a, |cell| cells.kinds[cell] == self.kind);

        let is_wanted = |mut node: [usize; 3], below: usize| {
            node[a] = node[a].wrapping_sub(below);
            self.nodes[a].contains(&node[a]) && self.wanted[subdomain.node(node)]
        };
        let is_used =
            |place: usize| areas[place] > 0.0 && (0..2).any(|below| is_wanted(position_in(&edges, place), below));
        let midpoints = [0, 1, 2]
            .map(|b| &(if b == a { &line.centres } else { &subdomain.lines[b].coordinates })[edges[b].clone()]);
        let rule =
            if self.material.contact.is_some() { NOT_NEGATIVE } else { valid_diffusion(problem.equation.convection) };
        let diffusion = sample_fixed(self.material.conduction(problem, a), LINKED, midpoints, rule, is_used)?;

        let edge_strides = [1, edges[0].len(), edges[0].len() * edges[1].len()];
        let edge_below = |node: [usize; 3]| (0..3).map(|b| (node[b] - edges[b].start) * edge_strides[b]).sum::<usize>();
        let is_used = |place: usize| {
            let edge = edge_below(position_in(&self.nodes, place));
            areas[edge] + areas[edge + edge_strides[a]] > 0.0 && self.wanted[self.node_at(place)]
        };
        let winds =
            sample_fixed(&self.material.wind(problem)[a], 0.0, subdomain.coordinates(&self.nodes), FINITE, is_used)?;

        for (start, winds) in line_starts(&self.nodes).zip(winds.chunks(self.nodes[0].len())) {
            for (side, outwards) in [(0, -1.0), (1, 1.0)] {
                let first_edge = edge_below(start) + side * edge_strides[a];
                let first_node = subdomain.node(start);
                let sums = &mut network.conductances[2 * a + side][first_node..];
                for (x, (sum, &wind)) in sums.iter_mut().zip(winds).enumerate() {
                    let area = areas[first_edge + x];
                    if area == 0.0 || !self.wanted[first_node + x] {
                        continue;
                    }
                    let width = self.material.length(line, start[a] + side + if a == 0 { x } else { 0 });
                    let mut conductivity = diffusion[first_edge + x];
                    if wind != 0.0 {
                        let drift = outwards * wind * width / 2.0;
                        conductivity = with_wind(problem.equation.convection, conductivity, drift);
                        network.peclet.0[a] = network.peclet.0[a].max(cell_peclet(conductivity, drift));
                    }
                    *sum += area * conductivity / width;
                }
            }
        }
        Ok(())
    }
}

impl Body<'_> {
    /// The edges along axis `a` on either side of some nodes, and the area that some cells give each.
    pub fn edge_areas(&self, nodes: &Block, a: usize, is_member: impl Fn(usize) -> bool) -> (Block, Vec<f64>) {
        let mut edges = nodes.clone();
        edges[a].end += 1;
        let sections: Vec<[f64; 2]> = self.subdomain.lines[a].sections.iter().map(|&section| [section, 0.0]).collect();
        let mut weights = self.subdomain.halves();
        weights[a] = &sections;
        let areas = self.subdomain.gather(edges, weights, is_member);
        (areas.block, areas.values)
    }
}

pub fn valid_diffusion(scheme: Convection) -> ValidRange {
    if scheme == Convection::Centred { POSITIVE } else { NOT_NEGATIVE }
}

/// Of an edge whose `conductivity` is [`with_wind`].
pub fn cell_peclet(conductivity: f64, drift: f64) -> f64 {
    2.0 * drift.abs() / (conductivity + drift).max(f64::EPSILON * drift.abs())
}

/// An edge's conductance times its length, per area. `drift` is half its length times the wind towards the neighbour.
#[inline]
pub fn with_wind(scheme: Convection, diffusion: f64, drift: f64) -> f64 {
    match scheme {
        Convection::Centred => diffusion - drift,
        Convection::Upwind => diffusion + (drift.abs() - drift),
        // This is `drift / tanh(drift / diffusion) - drift`, with no cancellation.
        Convection::Fitted if (drift / diffusion).abs() > f64::EPSILON => {
            2.0 * drift / (2.0 * drift / diffusion.abs()).exp_m1()
        }
        Convection::Fitted => diffusion,
    }
}
