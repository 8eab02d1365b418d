//! A balance at one field: what each node loses, and the Jacobian of that, which is a network again.

use super::{Balance, Checked, Tally, Unknowns};
use crate::dense::vectorised;
use crate::error::Result;
use crate::formula::UNKNOWN;
use crate::linear::Operator;
use crate::space::Peclet;
use crate::space::network::Network;
use crate::space::system::System;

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

    #[inline(always)]
    fn on_edge(&mut self, node: usize, side: usize, loss: f64, conductance: f64, excess: f64) {
        self.losses[node] += loss;
        self.network.conductances[side][node] += conductance;
        self.network.absorptions[node] += excess;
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
        let masses = &mut self.network.masses;
        masses.fill(0.0);
        let mut add = |node: usize, mass: f64| masses[node] += mass;
        balance.stores.iter().try_for_each(|store| store.masses(&unknowns.body.window, time, |node| u[node], &mut add))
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

    /// Per free own node: its mass, the size of its sink, and the sum of the sizes of its conductances.
    pub fn strengths(&self, unknowns: &Unknowns) -> [Vec<f64>; 3] {
        let [mut masses, mut sinks, mut conduction] = [const { Vec::new() }; 3];
        for (nodes, _) in unknowns.runs() {
            let first = masses.len();
            masses.extend_from_slice(&self.network.masses[nodes.clone()]);
            sinks.extend(self.sinks[nodes.clone()].iter().map(|sink| sink.abs()));
            conduction.resize(masses.len(), 0.0);
            for side in self.network.conductances.iter().filter(|side| !side.is_empty()) {
                conduction[first..].iter_mut().zip(&side[nodes.clone()]).for_each(|(sum, one)| *sum += one.abs());
            }
        }
        [masses, sinks, conduction]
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
