//! Step 0 where regions start unlike, with the heat that they are given.
//!
//! A node on a joint takes the value at which its elements' shares `|∫ phi_i|` keep their heat. That keeps the body's
//! heat too, with linear and quadratic elements, if each capacity is constant and a node's shares have one sign. What it
//! leaves over otherwise, the nodes on the joints make up together, each by the same part of its jump. Unlike the
//! projection in `L2`, this leaves all other nodes their stated values, and needs no solve.

use super::body::{MeshBody, Patch, Role};
use super::integration::Integrator;
use crate::base::dense::{axpy, dot};
use crate::base::error::Result;
use crate::base::rounding::VALUE_ROUNDING;
use crate::formula::{Coefficient, Formula, Interval, MeanOverUnknown};
use crate::mesh::Point;
use crate::numerics::lowrank::wrong_value;
use crate::space::nonlinear::mixing::common_temperature;
use std::collections::BTreeMap;
use std::rc::Rc;

/// The corner of a quadratic triangle has no share. It counts with this part of the element.
const LEAST_SHARE: f64 = 1e-6;
/// The secant method ends after one if the capacities do not use `u`.
const MOST_SECANTS: usize = 50;

/// An element with a node on a joint.
struct JointElement<'a> {
    patch: &'a Patch,
    nodes: &'a [u32],
    /// Its own start at those nodes.
    stated: Vec<f64>,
    capacity: Rc<MeanOverUnknown>,
    /// The quadrature's.
    points: Vec<Point>,
    weights: Vec<f64>,
}

/// At the own unknowns. `elsewhere` holds where no region has a start. Collective.
pub fn mixed_start(body: &MeshBody, elsewhere: &Coefficient, time: f64) -> Result<Vec<f64>> {
    let ranges = body.comm().agree(stated_ranges(body, elsewhere, time))?;
    let jumps = body.spread(&ranges.iter().map(|range| range.width()).collect::<Vec<_>>());
    let elements = joint_elements(body, elsewhere, time, &jumps);

    let mut around: BTreeMap<usize, Vec<(&JointElement, usize)>> = BTreeMap::new();
    for element in &elements {
        for (i, &node) in element.nodes.iter().enumerate().filter(|&(_, &node)| jumps[node as usize] > 0.0) {
            body.own_row(node as usize).into_iter().for_each(|row| around.entry(row).or_default().push((element, i)));
        }
    }
    let mut start: Vec<f64> = ranges.iter().map(|range| range.low).collect();
    let mut shifts = vec![0.0; start.len()];
    for (row, around) in around {
        let [x, y, z] = body.part.points[body.free[row] as usize];
        let mut pieces = Vec::new();
        let mut signs = 0.0;
        for (element, i) in around {
            let (share, least) = (element.share(i), LEAST_SHARE * element.weights.iter().sum::<f64>());
            pieces.push((&*element.capacity, share.abs().max(least), [x, y, z, time, element.stated[i]]));
            signs += f64::from(share > least);
        }
        start[row] = common_temperature(&pieces);
        // Only where its shares are positive does a warmer node hold more heat.
        shifts[row] = if signs == pieces.len() as f64 { ranges[row].width() } else { 0.0 };
    }

    let fields = [&start, &shifts].map(|values| body.spread(values));
    let excess = |part: f64| {
        let value = |node: usize| (jumps[node] > 0.0).then(|| fields[0][node] + part * fields[1][node]);
        let own = elements.iter().filter(|element| body.part.is_own(element.nodes[0]));
        body.comm().total(own.map(|element| element.excess(value, body.problem.is_lumped, time)).sum())
    };
    axpy(&mut start, root_near_zero(excess), &shifts);
    Ok(start)
}

fn start_of<'a>(body: &'a MeshBody, patch: &Patch, elsewhere: &'a Coefficient) -> &'a Coefficient {
    let mut regions = patch.regions.iter().rev().map(|&region| &body.problem.equation.regions[region]);
    regions.find_map(|region| region.initial.as_ref()).unwrap_or(elsewhere)
}

fn cells_of<'a>(body: &'a MeshBody) -> impl Iterator<Item = &'a Patch> {
    body.patches.iter().filter(|patch| patch.role == Role::Cells)
}

/// A formula as one element reads its fields.
fn on_element(formula: &Formula, patch: &Patch, nodes: &[u32]) -> Formula {
    patch.centre_of(nodes).map_or_else(|| formula.clone(), |centre| formula.in_cell(centre))
}

fn at_node(formula: &Formula, body: &MeshBody, node: u32, time: f64) -> f64 {
    let [x, y, z] = body.part.points[node as usize];
    formula.at([x, y, z, time])
}

/// Per own unknown, the least and the greatest start that its elements give it. An error may be this rank's alone.
fn stated_ranges(body: &MeshBody, elsewhere: &Coefficient, time: f64) -> Result<Vec<Interval>> {
    let mut ranges = vec![Interval { low: f64::INFINITY, high: f64::NEG_INFINITY }; body.free.len()];
    for patch in cells_of(body) {
        let field = start_of(body, patch, elsewhere);
        for nodes in patch.elements() {
            let formula = on_element(&field.formula, patch, nodes);
            for (node, row) in nodes.iter().filter_map(|&node| Some((node, body.own_row(node as usize)?))) {
                let value = at_node(&formula, body, node, time);
                if !value.is_finite() {
                    let [x, y, z] = body.part.points[node as usize];
                    return Err(wrong_value(field, [x, y, z, time], "finite"));
                }
                ranges[row] = Interval { low: ranges[row].low.min(value), high: ranges[row].high.max(value) };
            }
        }
    }
    Ok(ranges)
}

/// Those with a node that has one of the `jumps`.
fn joint_elements<'a>(
    body: &'a MeshBody<'a>,
    elsewhere: &Coefficient,
    time: f64,
    jumps: &[f64],
) -> Vec<JointElement<'a>> {
    let mut elements = Vec::new();
    for patch in cells_of(body) {
        let capacity = &patch.material(&body.problem.equation).capacity.formula;
        let shared = (!capacity.uses_fields()).then(|| Rc::new(MeanOverUnknown::of(capacity)));
        let mut integrator = Integrator::new(body, patch);
        for nodes in patch.elements().filter(|nodes| nodes.iter().any(|&node| jumps[node as usize] > 0.0)) {
            integrator.move_to(nodes);
            let start = integrator.local(&start_of(body, patch, elsewhere).formula);
            elements.push(JointElement {
                patch,
                nodes,
                stated: nodes.iter().map(|&node| at_node(&start, body, node, time)).collect(),
                capacity: shared.clone().unwrap_or_else(|| Rc::new(MeanOverUnknown::of(&integrator.local(capacity)))),
                points: (0..integrator.weights.len()).map(|q| integrator.point(q)).collect(),
                weights: integrator.weights.clone(),
            });
        }
    }
    elements
}

impl JointElement<'_> {
    /// `∫ phi_i`.
    fn share(&self, i: usize) -> f64 {
        self.weights.iter().zip(&self.patch.element.quadrature).map(|(weight, at)| weight * at.values[i]).sum()
    }

    /// The heat above its own start's that it holds, if the nodes that have a `value` take that.
    fn excess(&self, value: impl Fn(usize) -> Option<f64>, is_lumped: bool, time: f64) -> f64 {
        let nodes = self.nodes.iter().zip(&self.stated);
        let mixed: Vec<f64> = nodes.map(|(&node, &stated)| value(node as usize).unwrap_or(stated)).collect();
        let at_point = |q: usize| {
            let ([x, y, z], shapes) = (self.points[q], &self.patch.element.quadrature[q].values);
            let heat = |from: f64, to: f64| self.capacity.up_to([x, y, z, time, from], to) * (to - from);
            match is_lumped {
                true => (0..mixed.len()).map(|i| shapes[i] * heat(self.stated[i], mixed[i])).sum(),
                false => heat(dot(shapes, &self.stated), dot(shapes, &mixed)),
            }
        };
        self.weights.iter().enumerate().map(|(q, weight)| weight * at_point(q)).sum()
    }
}

/// Of a rising function, between -1 and 1, by the Illinois form of regula falsi. 0 if there is none.
fn root_near_zero(function: impl Fn(f64) -> f64) -> f64 {
    let mut near = (0.0, function(0.0));
    let end = -near.1.signum();
    let mut far = (end, function(end));
    let negligible = VALUE_ROUNDING * far.1.abs();
    for _ in 0..MOST_SECANTS {
        let is_bracketed = near.1 * far.1 < 0.0;
        if near.1.abs() <= negligible || !is_bracketed {
            break;
        }
        let next = near.0 - near.1 * (far.0 - near.0) / (far.1 - near.1);
        let next = (next, function(next));
        far = if next.1 * near.1 < 0.0 { near } else { (far.0, far.1 / 2.0) };
        near = next;
    }
    near.0
}
