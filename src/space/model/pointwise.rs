//! Measures of a formula `f(x, t, u)`, which is taken at the nodes: its weighted sum, or an extreme.

use crate::base::dense::dot;
use crate::base::error::{Result, bad_input};
use crate::base::parallel::Comm;
use crate::formula::{Argument, Coefficient};
use crate::problem::OutputKind;
use crate::space::Layout;
use crate::space::geometry::grid::position_in;
use std::ops::Range;

pub struct Pointwise {
    pub output: usize,
    pub field: Coefficient,
    /// Among this rank's own, with their weights, and their coordinates along the axes that the formula uses.
    pub nodes: Vec<usize>,
    weights: Vec<f64>,
    coordinates: [Vec<f64>; 3],
    /// For an extreme, the sign that makes it a maximum.
    sign: Option<f64>,
}

impl Pointwise {
    /// From the `weights` of some of a layout's own nodes.
    pub fn new(
        (output, reading): (usize, OutputKind),
        field: &Coefficient,
        weights: impl Iterator<Item = (usize, f64)>,
        layout: &Layout,
    ) -> Pointwise {
        let (nodes, weights): (Vec<usize>, Vec<f64>) = weights.filter(|entry| entry.1 != 0.0).unzip();
        let own = layout.own_region();
        let coordinate = |a: usize, node: usize| match &layout.mesh {
            Some(mesh) => mesh.points[node][a],
            None => layout.axes[a].node(position_in(&own, node)[a]),
        };
        let along =
            |a: usize| nodes.iter().filter(|_| field.formula.uses(a)).map(|&node| coordinate(a, node)).collect();
        let sign = match reading {
            OutputKind::Min(_) => Some(-1.0),
            OutputKind::Max(_) => Some(1.0),
            _ => None,
        };
        Pointwise { output, field: field.clone(), coordinates: [0, 1, 2].map(along), nodes, weights, sign }
    }

    /// The part of a rank that has no node.
    pub fn nothing(&self) -> f64 {
        self.sign.map_or(0.0, |_| f64::NEG_INFINITY)
    }

    /// This rank's part of it in a field on its nodes. An error may be this rank's alone.
    pub fn part_in(&self, time: f64, field: &[f64]) -> Result<f64> {
        let u: Vec<f64> = self.nodes.iter().map(|&node| field[node]).collect();
        self.joined(self.nothing(), 0..u.len(), time, &u)
    }

    /// A `part` together with that of `some` of its nodes, where the field is `u`.
    pub fn joined(&self, part: f64, some: Range<usize>, time: f64, u: &[f64]) -> Result<f64> {
        let along = self.coordinates.each_ref().map(|along| along.get(some.clone()).filter(|along| !along.is_empty()));
        let [x, y, z] = along.map(|along| along.map_or(Argument::Fixed(0.0), Argument::Each));
        let mut values = vec![0.0; u.len()];
        self.field.formula.fill([x, y, z, Argument::Fixed(time), Argument::Each(u)], &mut values);
        // A field that is itself no number is the method's to report.
        if let Some(at) = (0..u.len()).find(|&at| !values[at].is_finite() && u[at].is_finite()) {
            return Err(bad_input!(
                "{} is {} at t = {}, where u = {:.6e}, but must be finite; correct the formula, or bound it with max and min",
                self.field.key,
                values[at],
                time as f32,
                u[at]
            ));
        }
        Ok(match self.sign {
            None => part + dot(&self.weights[some], &values),
            Some(sign) => values.iter().map(|value| sign * value).fold(part, f64::max),
        })
    }

    /// The measure itself, from the ranks' `parts` at some times. Collective.
    pub fn combined(&self, mut parts: Vec<f64>, comm: &Comm) -> Vec<f64> {
        let Some(sign) = self.sign else {
            comm.sum(&mut parts);
            return parts;
        };
        comm.greatest(&mut parts);
        parts.iter().map(|part| sign * part).collect()
    }

    pub fn bytes(&self) -> f64 {
        8.0 * (2 * self.nodes.len() + self.coordinates.iter().map(Vec::len).sum::<usize>()) as f64
    }
}
