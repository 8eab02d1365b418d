//! The source terms of a node's balance, `weight * f(x, t, u)`: sources, reactions, and fluxes through walls.

use super::Checked;
use super::sites::{RUN, Sites, Sloped};
use crate::formula::{Coefficient, Formula, Interval, SPACE, Singularities, TIME, UNKNOWN};
use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

/// A formula by its factors on all the sites takes about as long as point by point on one in so many.
const FACTORS_GAIN: usize = 16;

/// A source, a reaction, or the flux through a wall, with the volume or area that it has at each of its nodes.
pub struct SourceTerm {
    /// They rise.
    nodes: Vec<u32>,
    weights: Vec<f64>,
    formula: Sloped,
    is_rough: bool,
    pub poles: Option<Singularities>,
    pub jumps: Option<Singularities>,
    /// The formula at one of its nodes, if it depends on the place. A factor in space may hide a turning point otherwise.
    at_a_node: Option<Formula>,
    /// The turning points that were found last, after the time and the radius that they hold for.
    turning_points: RefCell<([f64; 2], Rc<[f64]>)>,
    /// Of all the sites, once it is needed.
    extent: OnceCell<[Interval; 3]>,
    /// What the formula is made of, for messages.
    fields: Vec<Coefficient>,
}

impl SourceTerm {
    /// `None` if it adds nothing.
    pub fn new(
        formula: &Formula,
        fields: &[&Coefficient],
        weights: &[(usize, f64)],
        sites: &dyn Sites,
    ) -> Option<SourceTerm> {
        (!formula.is_zero() && !weights.is_empty()).then(|| {
            let mut weights = weights.to_vec();
            weights.sort_by_key(|&(node, _)| node);
            let middle = sites.point(weights[weights.len() / 2].0);
            let by_node = || weights.chunk_by(|a, b| a.0 == b.0);
            SourceTerm {
                nodes: by_node().map(|parts| parts[0].0 as u32).collect(),
                weights: by_node().map(|parts| parts.iter().map(|&(_, weight)| weight).sum()).collect(),
                formula: Sloped::new(formula, by_node().map(|parts| sites.point(parts[0].0))),
                is_rough: !formula.is_polynomial_in_unknown(),
                poles: Singularities::poles(formula),
                jumps: Singularities::jumps(formula),
                at_a_node: (formula.variables() & SPACE != 0)
                    .then(|| (0..3).fold(formula.clone(), |fixed, a| fixed.with(a, middle[a]))),
                turning_points: RefCell::default(),
                extent: OnceCell::new(),
                fields: fields.iter().map(|&field| field.clone()).collect(),
            }
        })
    }

    pub fn nodes(&self) -> impl Iterator<Item = usize> + '_ {
        self.nodes.iter().map(|&node| node as usize)
    }

    pub fn uses_unknown(&self) -> bool {
        self.formula.formula.uses(UNKNOWN)
    }

    pub fn uses_time(&self) -> bool {
        self.formula.formula.uses(TIME)
    }

    /// For a term without `u` on sites that are a product of these `axes`: adds what each node loses by it.
    pub fn add_supply(
        &self,
        sites: &dyn Sites,
        axes: [&[f64]; 3],
        time: f64,
        u: &[f64],
        losses: &mut [f64],
    ) -> Checked<()> {
        let formula = &self.formula.formula;
        let is_wide = FACTORS_GAIN * self.nodes.len() > sites.count() && formula.uses(TIME);
        let Some(values) = is_wide.then(|| formula.by_factors(axes, time)).flatten() else {
            return self.accumulate(sites, time, u, |node, loss, _| losses[node] += loss);
        };
        self.nodes().zip(&self.weights).for_each(|(node, weight)| losses[node] -= weight * values[node]);
        Ok(())
    }

    pub fn is_nonlinear(&self) -> bool {
        self.formula.derivative.uses(UNKNOWN) || self.is_rough()
    }

    /// Whether it may jump, saturate or be steep somewhere in `u`, as no polynomial does.
    pub fn is_rough(&self) -> bool {
        self.is_rough
    }

    /// Visits each node with what it loses by it at the field `u`, and the derivative of that.
    pub fn accumulate(
        &self,
        sites: &dyn Sites,
        time: f64,
        u: &[f64],
        mut visit: impl FnMut(usize, f64, f64),
    ) -> Checked<()> {
        let [mut here, mut values, mut slopes] = [[0.0; RUN]; 3];
        for (number, (nodes, weights)) in self.nodes.chunks(RUN).zip(self.weights.chunks(RUN)).enumerate() {
            here.iter_mut().zip(nodes).for_each(|(value, &node)| *value = u[node as usize]);
            self.formula.values(number * RUN, time, &here[..nodes.len()], &mut values);
            self.formula.slopes(number * RUN, time, &here[..nodes.len()], &mut slopes);
            for (index, (&node, weight)) in nodes.iter().zip(weights).enumerate() {
                if !values[index].is_finite() {
                    return Err(self.blame(sites, node as usize, time, here[index]));
                }
                visit(node as usize, -weight * values[index], -weight * slopes[index]);
            }
        }
        Ok(())
    }

    /// Adds what each node loses by it at the field `u`, be that a number or not.
    pub fn add_losses(&self, time: f64, u: &[f64], losses: &mut [f64]) {
        let [mut here, mut values] = [[0.0; RUN]; 2];
        for (number, (nodes, weights)) in self.nodes.chunks(RUN).zip(self.weights.chunks(RUN)).enumerate() {
            here.iter_mut().zip(nodes).for_each(|(value, &node)| *value = u[node as usize]);
            self.formula.values(number * RUN, time, &here[..nodes.len()], &mut values);
            for ((&node, weight), value) in nodes.iter().zip(weights).zip(values) {
                losses[node as usize] -= weight * value;
            }
        }
    }

    /// What one node loses by it at the value `u`.
    pub fn loss_at(&self, sites: &dyn Sites, node: usize, time: f64, u: f64) -> f64 {
        let Ok(index) = self.nodes.binary_search(&(node as u32)) else { return 0.0 };
        -self.weights[index] * self.formula.formula.at(sites.variables(node, time, u))
    }

    /// Visits each node whose `rise` from `u` passes a turning point of the formula, with the part of it that leads there.
    pub fn each_turn(&self, time: f64, u: &[f64], rises: &[f64], mut visit: impl FnMut(usize, f64)) {
        let formula = &self.formula.formula;
        let reach = self.nodes().map(|node| u[node].abs() + rises[node].abs()).fold(0.0, f64::max);
        // A power of 256, so that it seldom changes.
        let radius = (8.0 * (reach.log2() / 8.0).ceil()).exp2();
        if !self.is_rough || !radius.is_normal() {
            return;
        }
        let wanted = [if formula.uses(TIME) { time } else { 0.0 }, radius];
        let (found_for, points) = &mut *self.turning_points.borrow_mut();
        if *found_for != wanted {
            *found_for = wanted;
            *points = self
                .at_a_node
                .iter()
                .chain([formula])
                .flat_map(|formula| formula.turning_points(time, radius))
                .collect();
        }
        for (point, node) in points.iter().flat_map(|point| self.nodes().map(move |node| (point, node))) {
            let share = (point - u[node]) / rises[node];
            if 0.0 < share && share < 1.0 {
                visit(node, share);
            }
        }
    }

    /// Adds a bound on how much more each node gains per unit of `u`, anywhere in this `range`.
    pub fn add_growth_bound(&self, sites: &dyn Sites, time: f64, range: Interval, growth: &mut [f64]) {
        let extent = *self.extent.get_or_init(|| sites.extent());
        let slope =
            if self.jumps.is_some() { f64::INFINITY } else { self.formula.derivative.upper_bound(extent, time, range) };
        self.nodes().zip(&self.weights).for_each(|(node, weight)| growth[node] += weight * slope);
    }

    /// Complains if the field `u` is farther than `slack` outside the domain of a root in the formula.
    pub fn check_domain(&self, sites: &dyn Sites, time: f64, u: &[f64], slack: f64) -> Checked<()> {
        let is_outside = |&node: &usize| self.formula.is_outside_domain(sites.variables(node, time, u[node]), slack);
        let outside = self.nodes().take_while(|_| self.formula.has_roots()).find(is_outside);
        outside.map_or(Ok(()), |node| Err(self.blame(sites, node, time, u[node])))
    }

    pub fn has_roots(&self) -> bool {
        self.formula.has_roots()
    }

    /// The key of the first of its formulas that uses `u`.
    pub fn key(&self) -> &str {
        &self.fields.iter().find(|field| field.formula.uses(UNKNOWN)).unwrap_or(&self.fields[0]).key
    }

    fn blame(&self, sites: &dyn Sites, node: usize, time: f64, u: f64) -> String {
        let culprit = self.fields.iter().find(|field| !field.formula.at(sites.variables(node, time, u)).is_finite());
        sites.complaint(culprit.unwrap_or(&self.fields[0]), sites.point(node), time, u, "finite")
    }
}
