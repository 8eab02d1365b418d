//! A balance at one field: what each node loses, and the Jacobian of that, which is a network again.

use super::points::RUN;
use super::{Balance, Checked, EdgeTerms, Tally, Unknowns};
use crate::dense::{axpy, vectorised};
use crate::error::Result;
use crate::formula::UNKNOWN;
use crate::linear::Operator;
use crate::parallel::pieces;
use crate::space::Peclet;
use crate::space::network::Network;
use crate::space::system::System;
use ndarray::aview1;
use std::ops::Range;

/// Per free own node: its mass, the size of its sink, and the sum of the sizes of its conductances.
#[derive(Default)]
pub struct Strengths {
    pub masses: Vec<f64>,
    pub sinks: Vec<f64>,
    pub conduction: Vec<f64>,
}

/// All per node of the window.
pub struct Linearised {
    pub losses: Vec<f64>,
    /// The derivatives of the terms in a node's own value alone.
    sinks: Vec<f64>,
    network: Network,
}

impl Tally for Linearised {
    #[inline(always)]
    fn at_node(&mut self, node: usize, loss: f64, slope: f64) {
        self.losses[node] += loss;
        self.sinks[node] += slope;
        self.network.absorptions[node] += slope;
    }

    fn on_edges(&mut self, first: usize, side: usize, terms: EdgeTerms) {
        axpy(&mut self.losses[first..], 1.0, terms.losses);
        axpy(&mut self.network.conductances[side][first..], 1.0, terms.conductances);
        axpy(&mut self.network.absorptions[first..], 1.0, terms.excesses);
    }
}

impl Linearised {
    /// Until [`Linearised::weigh`] is called, the capacity is 1.
    pub fn new(unknowns: &Unknowns) -> Linearised {
        let is_present = |side: usize| unknowns.body.window.lines[side / 2].is_present;
        let network = Network {
            masses: unknowns.body.volumes.clone(),
            absorptions: unknowns.zero_field(),
            conductances: std::array::from_fn(|side| if is_present(side) { unknowns.zero_field() } else { Vec::new() }),
            transfers: Vec::new(),
            peclet: Peclet::default(),
        };
        Linearised { losses: unknowns.zero_field(), sinks: unknowns.zero_field(), network }
    }

    /// Takes all but the capacity at the field `u`. Returns this rank's cell Peclet numbers, where they are above 2.
    pub fn update(&mut self, balance: &Balance, unknowns: &Unknowns, time: f64, u: &[f64]) -> Checked<Peclet> {
        let Network { absorptions, conductances, .. } = &mut self.network;
        conductances.iter_mut().chain([absorptions, &mut self.losses, &mut self.sinks]).for_each(|sums| sums.fill(0.0));
        balance.tally(unknowns.body, time, u, self)
    }

    /// Takes the capacity at the field `u`.
    pub fn weigh(&mut self, balance: &Balance, unknowns: &Unknowns, time: f64, u: &[f64]) -> Checked<()> {
        balance.weigh(unknowns.body, time, u, &mut self.network.masses)
    }

    /// Adds the loss `rate * mass * (u - anchor)`.
    pub fn tether(&mut self, rate: f64, u: &[f64], anchor: &[f64]) {
        for node in 0..u.len() {
            let strength = rate * self.network.masses[node];
            self.at_node(node, strength * (u[node] - anchor[node]), strength);
        }
    }

    pub fn masses(&self) -> &[f64] {
        &self.network.masses
    }

    /// Whether some term of this rank feeds a node more the warmer it is.
    pub fn feeds_back(&self) -> bool {
        self.sinks.iter().any(|&sink| sink < 0.0)
    }

    pub fn strengths(&self, unknowns: &Unknowns) -> Strengths {
        let mut all = Strengths::default();
        let mut run = Strengths::default();
        for (nodes, _) in unknowns.runs() {
            self.strengths_in(nodes, &mut run);
            all.masses.extend(&run.masses);
            all.sinks.extend(&run.sinks);
            all.conduction.extend(&run.conduction);
        }
        all
    }

    fn strengths_in(&self, nodes: Range<usize>, strengths: &mut Strengths) {
        let Strengths { masses, sinks, conduction } = strengths;
        self.network.masses[nodes.clone()].clone_into(masses);
        self.sinks[nodes.clone()].clone_into(sinks);
        conduction.clear();
        conduction.resize(nodes.len(), 0.0);
        vectorised(
            #[inline(always)]
            || {
                sinks.iter_mut().for_each(|sink| *sink = sink.abs());
                for side in self.network.conductances.iter().filter(|side| !side.is_empty()) {
                    conduction.iter_mut().zip(&side[nodes.clone()]).for_each(|(sum, one)| *sum += one.abs());
                }
            },
        );
    }

    /// Whether at some node the tie to the ground, or that and the ties to the neighbours, are no longer within this
    /// `factor` of the `kept` ones.
    pub fn differs_from(&self, kept: &Strengths, factor: f64, pole: f64, unknowns: &Unknowns) -> bool {
        /// A tie to the ground that is this much weaker than those to the neighbours tells only through its sum over all nodes.
        const FAINT: f64 = 1e-6;
        let far = |a: f64, b: f64| (a > factor * b) | (b > factor * a);
        let mut totals = [0.0; 2];
        let mut now = Strengths::default();
        let mut first = 0;
        for nodes in unknowns.runs().flat_map(|(nodes, _)| pieces(nodes, RUN)) {
            self.strengths_in(nodes.clone(), &mut now);
            let rows = first..first + nodes.len();
            first = rows.end;
            let mut grounds = [[0.0; RUN]; 2];
            let [before, after] = grounds.each_mut().map(|ground| &mut ground[..rows.len()]);
            before.copy_from_slice(&kept.sinks[rows.clone()]);
            axpy(before, pole, &kept.masses[rows.clone()]);
            after.copy_from_slice(&now.sinks);
            axpy(after, pole, &now.masses);
            let ties = before.iter().zip(&kept.conduction[rows]).zip(after.iter().zip(&now.conduction));
            let any = vectorised(
                #[inline(always)]
                || {
                    ties.fold(false, |any, ((ground, links), (new_ground, new_links))| {
                        any | far(ground + FAINT * links, new_ground + FAINT * new_links)
                            | far(ground + links, new_ground + new_links)
                    })
                },
            );
            if any {
                return true;
            }
            totals[0] += aview1(before).sum();
            totals[1] += aview1(after).sum();
        }
        far(totals[0], totals[1])
    }

    /// `y = (J + pole M) x`, with `field` as room for `x` on the window. Collective among neighbours.
    pub fn apply(&self, unknowns: &Unknowns, pole: f64, x: &[f64], field: &mut [f64], y: &mut [f64]) {
        let Network { masses, absorptions, conductances, .. } = &self.network;
        let window = &unknowns.body.window;
        unknowns.spread(x, field);
        y.fill(0.0);
        vectorised(
            #[inline(always)]
            || {
                for (nodes, rows) in unknowns.runs() {
                    let y = &mut y[rows];
                    let here = &field[nodes.clone()];
                    let own = absorptions[nodes.clone()].iter().zip(&masses[nodes.clone()]).zip(here);
                    y.iter_mut().zip(own).for_each(|(y, ((loss, mass), x))| *y = (loss + pole * mass) * x);
                    for a in window.present() {
                        // Nodes with no neighbour in the window have no conductance to it.
                        let stride = window.node_strides[a];
                        let skipped = stride.saturating_sub(nodes.start).min(nodes.len());
                        let below = &field[(nodes.start + skipped).saturating_sub(stride)..];
                        let above = &field[field.len().min(nodes.start + stride)..];
                        add_flows(
                            &mut y[skipped..],
                            &conductances[2 * a][nodes.start + skipped..],
                            &here[skipped..],
                            below,
                        );
                        add_flows(y, &conductances[2 * a + 1][nodes.start..], here, above);
                    }
                }
            },
        );
    }

    /// The Jacobian and the masses, as a solver takes them. Collective.
    pub fn operator(&self, unknowns: &Unknowns) -> Result<Operator> {
        let problem = unknowns.body.problem;
        let mut winds = problem.regions.iter().flat_map(|region| &region.wind).flatten().chain(&problem.wind);
        let mut diffusions =
            problem.regions.iter().flat_map(|region| &region.diffusion).flatten().chain(&problem.diffusion);
        let mut operator = System::of(unknowns.body, &self.network)?.operator;
        operator.traits.symmetric =
            winds.all(|wind| wind.formula.is_zero()) && !diffusions.any(|diffusion| diffusion.formula.uses(UNKNOWN));
        Ok(operator)
    }
}

#[inline(always)]
fn add_flows(sums: &mut [f64], conductances: &[f64], here: &[f64], there: &[f64]) {
    let flows = conductances.iter().zip(here.iter().zip(there));
    sums.iter_mut().zip(flows).for_each(|(sum, (conductance, (here, there)))| *sum += conductance * (here - there));
}
