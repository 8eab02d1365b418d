//! A posteriori errors of the field, the outputs and the snapshots, extrapolated from earlier previews.
//!
//! An earlier preview `j` differs from the newest by about its own error, and errors fall with the residual `r`. So
//! `error(q) = max_j |q_j - q| r / r_j` for each quantity `q`. This needs no solve, and sees each step and place for itself.

use crate::base::dense::{largest_magnitude, norm, product};
use crate::methods::dynamics::Dynamics;
use crate::methods::stopping::{ErrorEstimate, ErrorSpread, Estimates, ResidualEstimate};
use crate::numerics::time::{Preview, TimeGrid};
use ndarray::{Array1, Array2, ArrayRef2, s};

/// The entries in the sketch of a field, which give its norm to about an eighth.
pub const SKETCH_WIDTH: usize = 32;
/// Preview `j` shows its own error once `r_j / r` is above the first of these. The maximum is over those within the
/// second factor of the least such `r_j`, so that one chance agreement does not decide.
const LEAST_DROP: f64 = 3.0;
const WINDOW: f64 = 30.0;
const MOST_KEPT: usize = 16;
/// Where no `|q_j - q|` is below this part of `|q|`, the differences show the size of `q`, and not its error.
const FIRST_DIGIT: f64 = 0.3;
/// A quantity that is less than this many times its share of the field's error may be nothing but that error.
const STANDS_OUT: f64 = 10.0;
/// A mode that grows by more than this makes an error of rounding, which all previews share and so none shows.
const MOST_GROWTH: f64 = 1e4;
/// The rounding of a change, in parts of its origin.
const CANCELLATION: f64 = 3e-14;
/// The peak of a preview's ripples, over their root mean square.
const RIPPLE_PEAK: f64 = 3.0;

/// Takes a system's states to the outputs, followed by a sketch of the field.
pub struct Readout {
    pub of_states: Array2<f64>,
    /// The same of the field that the states are the change of.
    pub of_origin: Array1<f64>,
}

/// A preview through a [`Readout`].
pub struct PreviewOutputs {
    /// One row per sampled step.
    values: Array2<f64>,
    ripples: Array2<f64>,
    residual: f64,
    readout: Readout,
}

impl PreviewOutputs {
    pub fn new(preview: &Preview, readout: Readout, residual: f64) -> PreviewOutputs {
        PreviewOutputs {
            values: product(&preview.states, &readout.of_states) + &readout.of_origin,
            ripples: product(&preview.ripples, &readout.of_states),
            residual,
            readout,
        }
    }
}

#[derive(Clone, Copy)]
enum QuantityId {
    Field,
    Output(usize),
    /// The field at a step, by the indices of the sampled steps around it. They are equal if it is sampled itself.
    Snapshot(usize, usize),
}

/// `|q|` for each quantity of one preview, or of the difference of two.
struct QuantityNorms {
    /// The Frobenius norm over all steps.
    field: f64,
    /// The largest magnitudes over all steps.
    outputs: Vec<f64>,
    /// The field's norm at each sampled step, and what the ripples can add between them.
    steps: Vec<f64>,
    ripple: f64,
}

impl QuantityNorms {
    fn of(&self, quantity: QuantityId) -> f64 {
        match quantity {
            QuantityId::Field => self.field,
            QuantityId::Output(index) => self.outputs[index],
            QuantityId::Snapshot(before, after) if before == after => self.steps[after],
            QuantityId::Snapshot(before, after) => self.steps[before].max(self.steps[after]) + self.ripple,
        }
    }
}

/// `max_j |q_j - q| r / r_j`, from the pairs `(|q_j - q|, r / r_j)`.
fn extrapolated_error(differences: &[(QuantityNorms, f64)], quantity: QuantityId) -> Option<f64> {
    differences.iter().map(|(difference, fall)| difference.of(quantity) * fall).reduce(f64::max)
}

pub struct ErrorExtrapolation {
    /// The steps that previews sample, and those of the snapshots.
    sampled: Vec<usize>,
    snapshots: Vec<usize>,
    spread: ErrorSpread,
    /// In a steady run, the norm of the field less its mean. Outputs are then held against their values.
    pub steady_scale: Option<f64>,
    /// Oldest first.
    previews: Vec<PreviewOutputs>,
}

impl ErrorExtrapolation {
    pub fn new(sampled: Vec<usize>, snapshots: Vec<usize>, spread: ErrorSpread) -> ErrorExtrapolation {
        ErrorExtrapolation { sampled, snapshots, spread, steady_scale: None, previews: Vec::new() }
    }

    pub fn record(&mut self, preview: PreviewOutputs) {
        if self.previews.len() == MOST_KEPT {
            // The one that says least beside its successor.
            let drop = |index: usize| self.previews[index].residual / self.previews[index + 1].residual;
            let idlest = (0..MOST_KEPT - 1).min_by(|&a, &b| drop(a).total_cmp(&drop(b)));
            self.previews.remove(idlest.expect("several previews"));
        }
        self.previews.push(preview);
    }

    /// For a projected system that is singular or overflows.
    pub fn hopeless(&self) -> Estimates {
        self.spread.estimates(ErrorEstimate::of_field(f64::INFINITY, 0.0, 0.0), &vec![0.0; self.snapshots.len()])
    }

    /// For the newest preview's space. `snapshot_states` are the true ones, where known.
    pub fn estimates(
        &self,
        measure: ResidualEstimate,
        dynamics: Dynamics,
        time_grid: &TimeGrid,
        snapshot_states: Option<&Array2<f64>>,
    ) -> Estimates {
        let Some(newest) = self.previews.last() else { return self.hopeless() };
        let Self { spread, sampled, .. } = self;
        let differences = self.differences(newest, measure.residual_norm);
        let field_error = measure.field_error(extrapolated_error(&differences, QuantityId::Field), dynamics);
        // Where the extrapolation cannot be trusted, a quantity has at least its `share` of the field's error.
        let error_of = |quantity: QuantityId, size: f64, share: f64| {
            let is_trusted = dynamics.amplification(time_grid) < MOST_GROWTH
                && size > STANDS_OUT * share
                && differences.iter().any(|(difference, _)| difference.of(quantity) < FIRST_DIGIT * size);
            extrapolated_error(&differences, quantity).unwrap_or(0.0).max(if is_trusted { 0.0 } else { share })
        };

        let sizes = self.norms(&newest.values, &newest.ripples);
        let changes = match self.steady_scale {
            Some(scale) => {
                QuantityNorms { field: scale * spread.steps.sqrt(), ..self.norms(&newest.values, &newest.ripples) }
            }
            None => self.norms(&(&newest.values - &newest.values.row(0)), &newest.ripples),
        };
        let typical_value = largest_magnitude(&sizes.steps) / spread.nodes.sqrt();
        let output = |index: usize| ErrorEstimate {
            error: error_of(QuantityId::Output(index), changes.outputs[index], spread.in_output(index, field_error)),
            scale: changes.outputs[index],
            values: sizes.outputs[index].max(spread.weights[index] * typical_value),
        };

        let Readout { of_states, of_origin } = &newest.readout;
        let true_sizes = snapshot_states.map(|states| self.field_norms(&(product(states, of_states) + of_origin)));
        // The field is the origin plus its change, and has the rounding of both.
        let rounding = CANCELLATION * norm(&of_origin.slice(s![spread.weights.len()..]));
        let snapshot = |(index, &step): (usize, &usize)| {
            let after = sampled.partition_point(|&sampled| sampled < step);
            let before = if sampled[after] == step { after } else { after - 1 };
            let size = true_sizes.as_ref().map_or(sizes.steps[after].max(sizes.ripple), |sizes| sizes[index]);
            let is_given = step == 0 && self.steady_scale.is_none() && !time_grid.stage.periodic;
            let share = if is_given { 0.0 } else { spread.in_snapshot(field_error) };
            ErrorEstimate::of_snapshot(error_of(QuantityId::Snapshot(before, after), size, share) + rounding, size)
        };
        Estimates {
            field: ErrorEstimate::of_field(field_error, sizes.field, changes.field),
            // A state that repeats does not die away.
            initial_size: if time_grid.stage.periodic { 0.0 } else { sizes.steps[0] },
            outputs: (0..spread.weights.len()).map(output).collect(),
            snapshots: self.snapshots.iter().enumerate().map(snapshot).collect(),
        }
    }

    /// `(|q_j - q|, r / r_j)` for the previews `j` that count, with `r = residual`.
    fn differences(&self, newest: &PreviewOutputs, residual: f64) -> Vec<(QuantityNorms, f64)> {
        let earlier = self.previews.iter().filter(|preview| preview.residual > LEAST_DROP * newest.residual);
        let least = earlier.clone().map(|preview| preview.residual).fold(f64::INFINITY, f64::min);
        let difference = |preview: &PreviewOutputs| {
            let norms = self.norms(&(&preview.values - &newest.values), &(&preview.ripples - &newest.ripples));
            (norms, residual / preview.residual)
        };
        earlier.filter(|preview| preview.residual <= WINDOW * least).map(difference).collect()
    }

    /// The field's norm in each row of a readout, from its sketch.
    fn field_norms(&self, values: &ArrayRef2<f64>) -> Vec<f64> {
        values.rows().into_iter().map(|row| norm(&row.slice(s![self.spread.weights.len()..]))).collect()
    }

    fn norms(&self, values: &ArrayRef2<f64>, ripples: &ArrayRef2<f64>) -> QuantityNorms {
        let outputs = self.spread.weights.len();
        let steps = self.field_norms(values);
        let strides = std::iter::once(1).chain(self.sampled.windows(2).map(|pair| pair[1] - pair[0]));
        let square: f64 = steps.iter().zip(strides).map(|(size, stride)| stride as f64 * size * size).sum();
        let ripple = norm(&ripples.slice(s![.., outputs..]));
        let peak_of = |ripple: f64| RIPPLE_PEAK * ripple / self.spread.steps.sqrt();
        let output = |index: usize| largest_magnitude(values.column(index)) + peak_of(norm(&ripples.column(index)));
        let outputs = (0..outputs).map(output).collect();
        QuantityNorms { field: square.sqrt().hypot(ripple), outputs, steps, ripple: peak_of(ripple) }
    }
}
