//! The terms of a node's balance that depend on its own value alone.

use super::points::{RUN, Run, Sloped, by_axis};
use super::{Checked, Tally};
use crate::formula::{AtPoints, Formula, TIME, UNKNOWN};
use crate::problem::Field;
use crate::space::window::Window;

/// A rise is cut if it takes this many times the heat foretold. The cut one takes between one and this many times that.
const PEAK: f64 = 2.0;
/// Enough to find a peak as narrow as rounding.
const MOST_BISECTIONS: usize = 60;
const CAPACITY_RULE: &str = "positive and finite";

/// A source, a reaction, or the flux through a wall, with the volume or area that it has at each of its nodes.
pub struct Gain {
    nodes: Vec<u32>,
    weights: Vec<f64>,
    formula: Sloped,
    /// What the formula is made of, for messages.
    fields: Vec<Field>,
}

impl Gain {
    /// `None` if it adds nothing.
    pub fn new(formula: &Formula, fields: &[&Field], weights: &[(usize, f64)], window: &Window) -> Option<Gain> {
        (!formula.is_zero() && !weights.is_empty()).then(|| Gain {
            nodes: weights.iter().map(|&(node, _)| node as u32).collect(),
            weights: weights.iter().map(|&(_, weight)| weight).collect(),
            formula: Sloped::new(formula, weights.iter().map(|&(node, _)| window.point(node))),
            fields: fields.iter().map(|&field| field.clone()).collect(),
        })
    }

    pub(super) fn tally(&self, window: &Window, time: f64, u: &[f64], tally: &mut impl Tally) -> Checked<()> {
        let mut run = Run::ZERO;
        let mut here = [0.0; RUN];
        for (number, (nodes, weights)) in self.nodes.chunks(RUN).zip(self.weights.chunks(RUN)).enumerate() {
            here.iter_mut().zip(nodes).for_each(|(value, &node)| *value = u[node as usize]);
            self.formula.fill(number * RUN, time, &here[..nodes.len()], &mut run);
            for (index, (&node, weight)) in nodes.iter().zip(weights).enumerate() {
                if !run.values[index].is_finite() {
                    return Err(self.blame(window, node as usize, time, here[index]));
                }
                tally.at_node(node as usize, -weight * run.values[index], -weight * run.slopes[index]);
            }
        }
        Ok(())
    }

    fn blame(&self, window: &Window, node: usize, time: f64, u: f64) -> String {
        let [x, y, z] = window.point(node);
        let culprit = self.fields.iter().find(|field| !field.formula.at([x, y, z, time, u]).is_finite());
        window.complaint(culprit.unwrap_or(&self.fields[0]), [x, y, z], time, u, "finite")
    }
}

/// A capacity, with the volume that it has at each of its nodes.
pub struct Store {
    nodes: Vec<u32>,
    volumes: Vec<f64>,
    field: Field,
    capacity: AtPoints,
}

impl Store {
    pub fn new(field: &Field, volumes: &[(usize, f64)], window: &Window) -> Store {
        let coordinates = by_axis(&field.formula, volumes.iter().map(|&(node, _)| window.point(node)));
        Store {
            nodes: volumes.iter().map(|&(node, _)| node as u32).collect(),
            volumes: volumes.iter().map(|&(_, volume)| volume).collect(),
            field: field.clone(),
            capacity: AtPoints::new(&field.formula, &coordinates),
        }
    }

    pub fn is_fixed(&self) -> bool {
        !self.field.formula.uses(UNKNOWN) && !self.field.formula.uses(TIME)
    }

    /// Visits each node with its capacity times its volume, where the field is `u`.
    pub fn masses(
        &self,
        window: &Window,
        time: f64,
        u: impl Fn(usize) -> f64,
        mut visit: impl FnMut(usize, f64),
    ) -> Checked<()> {
        let mut capacities = [0.0; RUN];
        let mut here = [0.0; RUN];
        for (number, (nodes, volumes)) in self.nodes.chunks(RUN).zip(self.volumes.chunks(RUN)).enumerate() {
            if self.field.formula.uses(UNKNOWN) {
                here.iter_mut().zip(nodes).for_each(|(value, &node)| *value = u(node as usize));
            }
            self.capacity.fill(number * RUN, time, &here[..nodes.len()], &mut capacities);
            for ((&node, volume), capacity) in nodes.iter().zip(volumes).zip(&capacities) {
                let node = node as usize;
                if !(*capacity > 0.0 && capacity.is_finite()) {
                    return Err(window.complaint(&self.field, window.point(node), time, u(node), CAPACITY_RULE));
                }
                visit(node, volume * capacity);
            }
        }
        Ok(())
    }

    /// Visits each node with the heat that it takes, where `path` gives a node's first value and its rise.
    pub fn heat(
        &self,
        window: &Window,
        time: f64,
        path: impl Fn(usize) -> [f64; 2],
        mut visit: impl FnMut(usize, f64),
    ) -> Checked<()> {
        if !self.field.formula.uses(UNKNOWN) {
            return self.masses(window, time, |node| path(node)[0], |node, mass| visit(node, mass * path(node)[1]));
        }
        for (&node, volume) in self.nodes.iter().zip(&self.volumes) {
            let node = node as usize;
            let [u, rise] = path(node);
            if rise != 0.0 {
                let [x, y, z] = window.point(node);
                let mean = self.field.formula.mean_up_to([x, y, z, time, u], u + rise);
                if !mean.is_finite() {
                    return Err(window.complaint(&self.field, [x, y, z], time, u + rise, CAPACITY_RULE));
                }
                visit(node, volume * mean * rise);
            }
        }
        Ok(())
    }

    pub fn stop_at_peaks(&self, window: &Window, time: f64, u: &[f64], rises: &mut [f64]) -> bool {
        let formula = &self.field.formula;
        let mut any_cut = false;
        for node in self.nodes.iter().filter(|_| formula.uses(UNKNOWN)).map(|&node| node as usize) {
            let [x, y, z] = window.point(node);
            let point = [x, y, z, time, u[node]];
            let rise = rises[node];
            let foretold = formula.at(point);
            let heat = |share: f64| share * formula.mean_up_to(point, u[node] + share * rise) / foretold;
            let mut shares = 0.0..1.0;
            if heat(shares.end) > PEAK {
                for _ in 0..MOST_BISECTIONS {
                    let middle = f64::midpoint(shares.start, shares.end);
                    match heat(middle) {
                        ..1.0 => shares.start = middle,
                        1.0..=PEAK => {
                            shares.end = middle;
                            break;
                        }
                        _ => shares.end = middle,
                    }
                }
                rises[node] *= shares.end;
                any_cut = true;
            }
        }
        any_cut
    }
}
