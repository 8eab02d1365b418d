//! A formula with its derivative by `u` at some points, and the words for a value that it must not have.

use super::Complaint;
use crate::formula::{AtPoints, Formula, UNKNOWN, VARIABLE_NAMES};
use crate::problem::Field;
use crate::space::window::Window;

/// Points are taken in runs of this many, which stay in the cache.
pub const RUN: usize = 512;

pub struct Sloped {
    value: AtPoints,
    slope: AtPoints,
}

/// The values and the derivatives along a run of points.
pub struct Run {
    pub values: [f64; RUN],
    pub slopes: [f64; RUN],
}

impl Run {
    pub const ZERO: Run = Run { values: [0.0; RUN], slopes: [0.0; RUN] };
}

impl Sloped {
    pub fn new(formula: &Formula, points: impl Iterator<Item = [f64; 3]>) -> Sloped {
        let coordinates = by_axis(formula, points);
        Sloped {
            value: AtPoints::new(formula, &coordinates),
            slope: AtPoints::new(&formula.derivative(UNKNOWN), &coordinates),
        }
    }

    /// `run` must be zero at first, and serve this formula alone.
    pub fn fill(&self, first: usize, time: f64, u: &[f64], run: &mut Run) {
        self.value.fill(first, time, u, &mut run.values);
        if !self.slope.is_zero() {
            self.slope.fill(first, time, u, &mut run.slopes);
            // A root has no slope at 0. Newton's method does without it.
            run.slopes.iter_mut().for_each(|slope| *slope = if slope.is_finite() { *slope } else { 0.0 });
        }
    }
}

/// The coordinates of the points along each axis, if the formula needs any.
pub fn by_axis(formula: &Formula, points: impl Iterator<Item = [f64; 3]>) -> [Vec<f64>; 3] {
    let mut coordinates: [Vec<f64>; 3] = Default::default();
    if formula.variables() & crate::formula::SPACE != 0 {
        points.for_each(|point| (0..3).for_each(|a| coordinates[a].push(point[a])));
    }
    coordinates
}

impl Window {
    pub(super) fn point(&self, node: usize) -> [f64; 3] {
        let position = self.position(node);
        [0, 1, 2].map(|a| self.lines[a].coordinates[position[a]])
    }

    pub(super) fn describe(&self, point: [f64; 3]) -> String {
        let along = |a: usize| format!("{} = {}", VARIABLE_NAMES[a], point[a] as f32);
        self.present().map(along).collect::<Vec<_>>().join(", ")
    }

    pub(super) fn complaint(&self, field: &Field, [x, y, z]: [f64; 3], time: f64, u: f64, rule: &str) -> Complaint {
        let point = [x, y, z, time, u];
        let place = format!("t = {}, {}, where u = {u:.6e}", time as f32, self.describe([x, y, z]));
        match field.formula.table_complaint(point) {
            Some(complaint) => format!("{} at {place}: {complaint}", field.key),
            None => format!(
                "{} is {:.3e} at {place}, but must be {rule}; correct the formula, or bound it with max and min",
                field.key,
                field.formula.at(point)
            ),
        }
    }
}
