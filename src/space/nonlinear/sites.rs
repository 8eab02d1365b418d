//! A formula with its derivative by `u` at some points, and the words for a value that it must not have.

use super::Complaint;
use crate::formula::{AtPoints, Coefficient, Formula, Interval, Piecewise, UNKNOWN, VARIABLE_NAMES};
use std::cell::RefCell;
use std::ops::Range;

/// Points are taken in runs of this many, which stay in the cache.
pub const RUN: usize = 512;

pub struct Sloped {
    /// As it is evaluated: a root of something negative is 0, since an iterate or rounding may pass the edge of its domain.
    pub formula: Formula,
    pub derivative: Formula,
    /// As it was stated, if it has any root.
    stated: Option<Formula>,
    value: AtPoints,
    slope: AtPoints,
    /// Of a formula in `u` alone that is slow to evaluate: with a table or an exponential, but no root.
    pieces: Option<RefCell<Piecewise>>,
}

impl Sloped {
    pub fn new(stated: &Formula, points: impl Iterator<Item = [f64; 3]>) -> Sloped {
        let coordinates = by_axis(stated, points);
        let continued = stated.with_roots_continued();
        let formula = continued.clone().unwrap_or_else(|| stated.clone());
        let derivative = formula.derivative(UNKNOWN);
        let is_slow = continued.is_none() && !formula.is_polynomial_in_unknown();
        Sloped {
            pieces: Piecewise::of(&formula).filter(|_| is_slow).map(RefCell::new),
            stated: continued.map(|_| stated.clone()),
            value: AtPoints::new(&formula, &coordinates),
            slope: AtPoints::new(&derivative, &coordinates),
            formula,
            derivative,
        }
    }

    /// At the points from `first` on.
    pub fn values(&self, first: usize, time: f64, u: &[f64], values: &mut [f64]) {
        self.value.fill(first, time, u, values);
    }

    /// `slopes` must be zero at first, and serve this formula alone.
    pub fn slopes(&self, first: usize, time: f64, u: &[f64], slopes: &mut [f64]) {
        if !self.slope.is_zero() {
            self.slope.fill(first, time, u, slopes);
            // Newton's method does without a slope that overflows.
            slopes.iter_mut().for_each(|slope| *slope = if slope.is_finite() { *slope } else { 0.0 });
        }
    }

    /// Both at once, right to twelve digits and not to the last.
    pub fn values_and_slopes(&self, first: usize, time: f64, u: &[f64], values: &mut [f64], slopes: &mut [f64]) {
        if !self.pieces.as_ref().is_some_and(|pieces| pieces.borrow_mut().fill(u, values, slopes)) {
            self.values(first, time, u, values);
            self.slopes(first, time, u, slopes);
        }
    }

    pub fn has_roots(&self) -> bool {
        self.stated.is_some()
    }

    /// Whether the formula as stated has no value at `point`, nor with `u` off by `slack` either way.
    pub fn is_outside_domain(&self, [x, y, z, t, u]: [f64; 5], slack: f64) -> bool {
        self.stated
            .as_ref()
            .is_some_and(|stated| [u, u + slack, u - slack].into_iter().all(|u| stated.at([x, y, z, t, u]).is_nan()))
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

/// The places among some `nodes` of each stretch in which they follow one another.
pub fn stretches_of(nodes: &[u32]) -> Vec<Range<usize>> {
    let lengths = nodes.chunk_by(|&a, &b| a + 1 == b).map(<[u32]>::len);
    lengths
        .scan(0, |end, length| {
            *end += length;
            Some(*end - length..*end)
        })
        .collect()
}

/// The points at which terms are taken, each by its number.
pub trait Sites {
    fn dimension(&self) -> usize;
    fn count(&self) -> usize;
    fn point(&self, site: usize) -> [f64; 3];

    /// Along each axis.
    fn extent(&self) -> [Interval; 3] {
        [0, 1, 2].map(|a| Interval::hull(&(0..self.count()).map(|site| self.point(site)[a]).collect::<Vec<_>>()))
    }

    /// A formula's variables at a node.
    fn variables(&self, node: usize, time: f64, u: f64) -> [f64; 5] {
        let [x, y, z] = self.point(node);
        [x, y, z, time, u]
    }

    fn describe(&self, point: [f64; 3]) -> String {
        let along = |a: usize| format!("{} = {}", VARIABLE_NAMES[a], point[a] as f32);
        (0..self.dimension()).map(along).collect::<Vec<_>>().join(", ")
    }

    fn complaint(&self, field: &Coefficient, [x, y, z]: [f64; 3], time: f64, u: f64, rule: &str) -> Complaint {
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
