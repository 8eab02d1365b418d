//! A balance at one field: what each node loses, and the Jacobian of that, which is a network again.

use super::conduction::Conduction;
use super::{Accumulator, Balance, Checked, EdgeTerms, NodalSums, Unknowns, accumulate_sources};
use crate::base::dense::{axpy, vectorised};
use crate::base::error::Result;
use crate::base::parallel::pieces;
use crate::base::rounding::VALUE_ROUNDING;
use crate::formula::{Coefficient, Interval, UNKNOWN};
use crate::numerics::linear::scatter::Scatter;
use crate::numerics::linear::{Operator, Places, Sweeps};
use crate::problem::{ListedFormula, Term};
use crate::space::finite_volume::elimination::ReducedRows;
use crate::space::finite_volume::network::Network;
use crate::space::geometry::body::Body;
use crate::space::nonlinear::safeguards::{OwnEquation, STEEPEST, Sources};
use crate::space::nonlinear::sites::RUN;
use crate::space::{Peclet, Strengths};
use std::ops::Range;

/// All per node of the subdomain.
pub struct Linearised {
    pub losses: Vec<f64>,
    /// The derivatives of the terms in a node's own value alone.
    sinks: Vec<f64>,
    network: Network,
    /// The source terms that are no polynomials in `u`. They join the rest in [`Linearised::add_rough_sources`].
    rough: NodalSums,
    /// Once conductances that never change are in the network, their cell Peclet numbers, and whether they are symmetric.
    fixed_edges: Option<(Peclet, bool)>,
    /// Whether the sinks and the absorptions may be other than 0.
    has_sinks: bool,
}

impl Accumulator for Linearised {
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
    /// Until [`Linearised::update_masses`] is called, the capacity is 1.
    pub fn new(unknowns: &Unknowns) -> Linearised {
        let is_present = |side: usize| unknowns.body.subdomain.lines[side / 2].is_present;
        let network = Network {
            masses: unknowns.body.volumes.clone(),
            absorptions: unknowns.zero_field(),
            conductances: std::array::from_fn(|side| if is_present(side) { unknowns.zero_field() } else { Vec::new() }),
            ..Network::default()
        };
        Linearised {
            losses: unknowns.zero_field(),
            sinks: unknowns.zero_field(),
            network,
            rough: NodalSums::default(),
            fixed_edges: None,
            has_sinks: false,
        }
    }

    /// Takes all but the capacity and the rough sources at the field `u`. Returns this rank's cell Peclet numbers, where they are above 2.
    pub fn update(&mut self, balance: &Balance, unknowns: &Unknowns, time: f64, u: &[f64]) -> Checked<Peclet> {
        let subdomain = &unknowns.body.subdomain;
        balance.supply(unknowns.body, time, u, &mut self.losses)?;
        if self.has_sinks {
            self.sinks.fill(0.0);
            self.network.absorptions.fill(0.0);
        }
        let in_unknown = balance.source_terms.iter().filter(|term| term.uses_unknown());
        self.has_sinks = in_unknown.clone().next().is_some() || balance.faces.is_some() || self.fixed_edges.is_none();
        let (rough, smooth): (Vec<_>, Vec<_>) = in_unknown.partition(|term| term.is_rough());
        self.rough = NodalSums::zero(if rough.is_empty() { 0 } else { u.len() });
        accumulate_sources(rough, subdomain, time, u, &mut self.rough)?;
        accumulate_sources(smooth, subdomain, time, u, self)?;
        balance.accumulate_walls(unknowns.body, time, u, self)?;
        if let Some((peclet, is_symmetric)) = self.fixed_edges {
            let conduction = Conduction { subdomain, conductances: &self.network.conductances };
            conduction.add_everywhere(is_symmetric, u, &mut self.losses);
            return Ok(peclet);
        }
        self.network.conductances.iter_mut().for_each(|side| side.fill(0.0));
        let peclet = balance.accumulate_edges(unknowns.body, time, u, self)?;
        let conduction = Conduction { subdomain, conductances: &self.network.conductances };
        self.fixed_edges = balance.has_fixed_edges().then(|| (peclet, conduction.is_symmetric()));
        Ok(peclet)
    }

    /// Once all else is there, adds the rough sources by their tangents, or by secants where those misjudge a node's own
    /// equation. The field was `before` at the last step. Returns whether some node is still under way along a secant.
    pub fn add_rough_sources(&mut self, sources: &Sources, pole: f64, u: &[f64], before: &[f64]) -> bool {
        let mut rough = std::mem::take(&mut self.rough);
        if rough.losses.is_empty() {
            return false;
        }
        let mut is_rough = vec![false; u.len()];
        sources.terms.iter().flat_map(|term| term.nodes()).for_each(|node| is_rough[node] = true);
        axpy(&mut self.losses, 1.0, &rough.losses);
        let equation = |node: usize| OwnEquation {
            imbalance: self.losses[node],
            diagonal: self.conduction(node) + self.sinks[node].max(0.0) + pole * self.network.masses[node],
            slope: rough.slopes[node],
            size: u[node].abs().max(before[node].abs()),
        };
        let equations = (0..u.len()).filter(|&node| is_rough[node]).map(|node| (node, equation(node)));
        let equations: Vec<_> = equations.filter(|(_, own)| own.diagonal > 0.0).collect();
        let secants = sources.secants(u, &rough.losses, &equations);
        for (node, secant) in &secants {
            self.losses[*node] = secant.imbalance;
            rough.slopes[*node] = secant.slope;
        }
        self.add_sinks(1.0, &rough.slopes);
        secants.iter().any(|(_, secant)| secant.is_under_way)
    }

    /// Whether all but the rough sources drive a node in this `direction`, by more than rounding in values of this `size`.
    pub fn drives(&self, node: usize, direction: f64, size: f64) -> bool {
        -self.losses[node] * direction.signum() > VALUE_ROUNDING * size * self.conduction(node)
    }

    fn conduction(&self, node: usize) -> f64 {
        self.network.conductances.iter().filter(|side| !side.is_empty()).map(|side| side[node].abs()).sum()
    }

    /// Adds to the Jacobian's diagonal.
    pub fn add_sinks(&mut self, factor: f64, sinks: &[f64]) {
        self.has_sinks = true;
        axpy(&mut self.sinks, factor, sinks);
        axpy(&mut self.network.absorptions, factor, sinks);
    }

    /// Cuts each `rise` from `u` where the rough sources stray from what this Jacobian foretells. A slope that
    /// is small beside the slowest mode of conduction does no harm. Returns whether any was cut.
    pub fn limit(&self, sources: &Sources, unknowns: &Unknowns, pole: f64, u: &[f64], rise: &mut [f64]) -> bool {
        let slowest_share = (unknowns.longest_axis() as f64).powi(-2);
        let foretold = |node: usize| {
            let [sink, storage] = [self.sinks[node].max(0.0), pole * self.network.masses[node]];
            // The true slope of a pinned node may be anything above the one that stands for it.
            let is_pinned = 2.0 * sink >= STEEPEST * (storage + self.conduction(node));
            if is_pinned { f64::INFINITY } else { sink + storage + slowest_share * self.conduction(node) }
        };
        sources.limit(u, foretold, rise)
    }

    /// Per node, by how much the sources' slope, with a `tether`'s, would fall if their least secant from the field `end`
    /// back towards `start` stood for it; and the rows whose diagonal would then be outweighed by their conductances.
    pub fn worst_case(
        &self,
        balance: &Balance,
        unknowns: &Unknowns,
        [time, pole]: [f64; 2],
        [start, end]: [&[f64]; 2],
        pseudo_step: &[f64],
    ) -> (Vec<f64>, Vec<usize>) {
        let body = unknowns.body;
        let nodes = || unknowns.runs().flat_map(|(nodes, _)| nodes);
        let storage = |node: usize| pole * self.network.masses[node];
        let pull = |node: usize| pseudo_step.get(node).copied().unwrap_or(0.0);
        let mut fall = unknowns.zero_field();
        let hull = |node: usize| Interval { low: start[node].min(end[node]), high: start[node].max(end[node]) };
        let Some(range) = nodes().map(hull).reduce(Interval::join) else { return (fall, Vec::new()) };
        let growth = balance.growth_bound(body, time, range);
        if nodes().all(|node| growth[node] <= storage(node) + pull(node)) {
            return (fall, Vec::new());
        }
        let sources = Sources { terms: balance.source_terms.iter().collect(), sites: &body.subdomain, time };
        let least = sources.least_secants(start, end);
        nodes().for_each(|node| fall[node] = (self.sinks[node] - pull(node) - least[node]).max(0.0));
        let worst = |node: usize| self.sinks[node].min(least[node] + pull(node));
        let with_rows = unknowns.runs().flat_map(|(nodes, rows)| nodes.zip(rows));
        let growing = with_rows.filter(|&(node, _)| storage(node) + worst(node) < 0.0).map(|(_, row)| row).collect();
        (fall, growing)
    }

    /// Takes the capacity at the field `u`.
    pub fn update_masses(&mut self, balance: &Balance, unknowns: &Unknowns, time: f64, u: &[f64]) -> Checked<()> {
        balance.masses(unknowns.body, time, u, &mut self.network.masses)
    }

    /// Adds the loss `strength * (u - anchor)`.
    pub fn add_pseudo_step(&mut self, strengths: &[f64], u: &[f64], anchor: &[f64]) {
        self.has_sinks = true;
        for (node, &strength) in strengths.iter().enumerate() {
            self.at_node(node, strength * (u[node] - anchor[node]), strength);
        }
    }

    /// What each unknown gains beyond its balance, with 0 in the padding among the `rows`.
    pub fn residual(&self, unknowns: &Unknowns, rows: usize) -> Vec<f64> {
        let mut residual = Vec::with_capacity(rows);
        for (nodes, rows) in unknowns.runs() {
            residual.resize(rows.start, 0.0);
            residual.extend(self.losses[nodes].iter().map(|loss| -loss));
        }
        residual.resize(rows, 0.0);
        residual
    }

    pub fn masses(&self) -> &[f64] {
        &self.network.masses
    }

    /// Whether some term of this rank feeds a node more the warmer it is.
    pub fn feeds_back(&self) -> bool {
        self.has_sinks && self.sinks.iter().fold(false, |any, &sink| any | (sink < 0.0))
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

    /// Whether its strengths are no longer within this `factor` of the `kept` ones.
    pub fn differs_from(&self, kept: &Strengths, factor: f64, pole: f64, unknowns: &Unknowns) -> bool {
        let mut comparison = kept.comparison(factor, pole);
        let mut now = Strengths::default();
        let mut runs = unknowns.runs().flat_map(|(nodes, _)| pieces(nodes, RUN));
        runs.any(|nodes| {
            self.strengths_in(nodes, &mut now);
            comparison.differs_in(&now)
        }) || comparison.differs_in_total()
    }

    /// `y = (J + pole M) x`, with `field` as room for `x` on the subdomain. Collective among neighbours.
    pub fn apply(&self, unknowns: &Unknowns, pole: f64, x: &[f64], field: &mut [f64], y: &mut [f64]) {
        let Network { masses, absorptions, conductances, .. } = &self.network;
        let subdomain = &unknowns.body.subdomain;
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
                    Conduction { subdomain, conductances }.add_at(nodes, field, y);
                }
            },
        );
    }

    /// For Jacobians that are dominated by their diagonals. Collective.
    pub fn sweeps(unknowns: &Unknowns) -> Sweeps {
        let Body { comm, problem, volumes, .. } = unknowns.body;
        // Each ghost learns whose copy it is from a field of the nodes' numbers, counted from 1 over all ranks.
        let first = 1 + comm.each(volumes.len())[..comm.rank()].iter().sum::<usize>();
        let numbers: Vec<f64> = (first..first + volumes.len()).map(|number| number as f64).collect();
        let mut owners = unknowns.zero_field();
        unknowns.spread(&unknowns.pick(&numbers), &mut owners);
        let ghosts = (0..owners.len()).filter(|&node| owners[node] != 0.0 && owners[node] != numbers[node]);
        let halo = Scatter::new(comm, owners.len(), ghosts.map(|node| (node as u32, owners[node] as u32 - 1)));
        // Kirchhoff's transform all but makes a diffusion in `u` symmetric.
        let is_wind =
            |entry: &ListedFormula<&Coefficient>| matches!(entry.term, Term::Wind(_)) && !entry.field.formula.is_zero();
        let places = Places { count: owners.len(), runs: unknowns.runs().collect(), halo };
        Sweeps::new(comm, places, !problem.equation.formulas().iter().any(is_wind))
    }

    /// Has the `sweeps` solve with `J + pole M`. Returns whether they can. Collective.
    pub fn aim(&self, sweeps: &mut Sweeps, unknowns: &Unknowns, pole: f64) -> bool {
        let Network { masses, absorptions, conductances, .. } = &self.network;
        if self.fixed_edges.is_none() || !sweeps.is_coupled() {
            let subdomain = &unknowns.body.subdomain;
            let sides = subdomain.present().flat_map(|a| {
                let stride = subdomain.node_strides[a] as isize;
                [(-stride, &conductances[2 * a][..]), (stride, &conductances[2 * a + 1][..])]
            });
            sweeps.couple(&sides.collect::<Vec<_>>(), &[]);
        }
        sweeps.aim(absorptions, pole, masses)
    }

    /// The Jacobian and the masses, as a solver takes them. Collective.
    pub fn operator(&self, unknowns: &Unknowns) -> Result<Operator> {
        let problem = unknowns.body.problem;
        let is_skew = |entry: &ListedFormula<&Coefficient>| match entry.term {
            Term::Wind(_) => !entry.field.formula.is_zero(),
            Term::Diffusion(_) | Term::Contact => entry.field.formula.uses(UNKNOWN),
            _ => false,
        };
        let mut operator = ReducedRows::of(unknowns.body, &self.network)?.operator;
        operator.traits.symmetric = !problem.equation.formulas().iter().any(is_skew);
        Ok(operator)
    }
}
