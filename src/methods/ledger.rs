//! The account of a solution and its errors, for methods whose steps pass by one at a time.

use super::Context;
use super::judge::{Deviation, Estimates};
use crate::dense::dot;
use crate::space::Assembled;

/// The size of an error: its norm, and its part in each output.
#[derive(Clone)]
pub struct Reading {
    pub norm: f64,
    pub outputs: Vec<f64>,
}

impl Reading {
    pub fn zero(outputs: usize) -> Reading {
        Reading { norm: 0.0, outputs: vec![0.0; outputs] }
    }

    /// Collective.
    pub fn of(error: &[f64], assembled: &Assembled) -> Reading {
        let mut figures = vec![0.0; assembled.outputs.count];
        if !figures.is_empty() {
            let mut field = vec![0.0; assembled.layout.own_nodes().len()];
            assembled.placement.embed(error, &mut field);
            assembled.outputs.add_to(&mut figures, &field);
        }
        figures.push(dot(error, error));
        assembled.operator.traits.comm.sum(&mut figures);
        let norm = figures.pop().expect("just pushed").sqrt();
        Reading { norm, outputs: figures.into_iter().map(f64::abs).collect() }
    }

    pub fn add(&mut self, factor: f64, other: &Reading) {
        self.norm += factor * other.norm;
        crate::dense::axpy(&mut self.outputs, factor, &other.outputs);
    }
}

pub struct Ledger<'a> {
    snapshots: &'a [usize],
    /// Over the steps so far, the squared norms of the field, of its change and of its error.
    size: f64,
    change: f64,
    error: f64,
    /// The largest norm of one step's field.
    peak: f64,
    estimates: Estimates,
}

impl<'a> Ledger<'a> {
    pub fn new(outputs: usize, context: &'a Context) -> Ledger<'a> {
        let snapshots = &context.snapshots[..];
        let estimates = Estimates {
            outputs: vec![Deviation { scale: f64::INFINITY, ..Deviation::default() }; outputs],
            snapshots: vec![Deviation::default(); snapshots.len()],
            ..Estimates::default()
        };
        Ledger { snapshots, size: 0.0, change: 0.0, error: 0.0, peak: 0.0, estimates }
    }

    /// Enters a step by the norms of its field and of that field's change, and by its error.
    pub fn enter(&mut self, step: usize, size: f64, change: f64, error: &Reading) {
        // No stored field is nearer than its own rounding.
        let norm = error.norm + f64::EPSILON * size;
        self.size += size * size;
        self.change += change * change;
        self.error += norm * norm;
        self.peak = self.peak.max(size);
        for (output, &error) in self.estimates.outputs.iter_mut().zip(&error.outputs) {
            output.error = if error.is_nan() { f64::INFINITY } else { output.error.max(error) };
        }
        for (snapshot, _) in self.estimates.snapshots.iter_mut().zip(self.snapshots).filter(|(_, due)| **due == step) {
            *snapshot = Deviation { error: norm, scale: size, values: size };
        }
    }

    /// The outputs' scales are left to the review, which has their histories. Collective.
    pub fn close(mut self, assembled: &Assembled, context: &Context) -> Estimates {
        let spread = context.spread(assembled);
        for (output, weight) in self.estimates.outputs.iter_mut().zip(spread.weights) {
            output.values = weight * self.peak / spread.nodes.sqrt();
        }
        Estimates {
            field: Deviation::of_field(self.error.sqrt(), self.size.sqrt(), self.change.sqrt()),
            ..self.estimates
        }
    }
}
