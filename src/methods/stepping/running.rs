//! The outputs that run on from step 0: the change of a reading, and its integral over time.
//!
//! An integral solves `c' = y` by the very formula that each step of the field takes, as the quadrature variables of
//! CVODES do (Hindmarsh and others, ACM Trans. Math. Softw. 31, 2005). A balance that holds at each step then holds for the
//! integrals of its terms too. No formula takes the reading at a start, where a flux may be singular.

use crate::base::dense::axpy;
use crate::methods::implicit::History;
use crate::methods::stopping::ratio;
use crate::numerics::time::{Bdf, StepLengths};
use crate::problem::Running;
use serde::{Deserialize, Serialize};

/// Enough for the highest order of fixed steps, and of adaptive ones.
const KEPT_INCREMENTS: usize = StepLengths::HIGHEST_ORDER + 1;

/// An integral's error is held against what its present rate would add in this part of the stage, if it is less so far.
const LOOK_AHEAD: f64 = 0.03;

pub struct RunningOutputs {
    /// Each with its place among the outputs, the last first: an integrand comes after its integral.
    rules: Vec<(usize, Running)>,
    /// Over all the outputs, of which only those count. A change is its reading plus its offset.
    history: History,
    offsets: Vec<f64>,
}

/// What a checkpoint keeps of them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SavedOutputs {
    offsets: Vec<f64>,
    values: Vec<f64>,
    /// Newest first.
    increments: Vec<Vec<f64>>,
}

impl RunningOutputs {
    /// At the start of a stage with these `readings`. `before` are the outputs with which the stage before has ended.
    pub fn new(rules: &[(usize, Running)], before: &[f64], readings: &[f64]) -> RunningOutputs {
        let values: Vec<f64> = (0..readings.len()).map(|output| before.get(output).copied().unwrap_or(0.0)).collect();
        let offsets = values.iter().zip(readings).map(|(value, reading)| value - reading).collect();
        RunningOutputs::resumed(rules, &SavedOutputs { offsets, values, increments: Vec::new() })
    }

    pub fn resumed(rules: &[(usize, Running)], saved: &SavedOutputs) -> RunningOutputs {
        let mut history = History::new(saved.values.clone(), KEPT_INCREMENTS);
        saved.increments.iter().rev().for_each(|increment| history.advance(increment.clone()));
        history.restart_at(saved.values.clone());
        RunningOutputs { rules: rules.iter().rev().copied().collect(), history, offsets: saved.offsets.clone() }
    }

    pub fn saved(&self) -> SavedOutputs {
        let increments = self.history.increments().map(<[f64]>::to_vec).collect();
        SavedOutputs { offsets: self.offsets.clone(), values: self.history.state.clone(), increments }
    }

    /// That of a step from a `history`, whose formula has these `weights` on the increments, and whose end these `readings`.
    fn increment(&self, history: &History, weights: &[f64], readings: &[f64]) -> Vec<f64> {
        let past = history.combined(&weights[1..]);
        let mut increment = vec![0.0; readings.len()];
        for &(output, rule) in &self.rules {
            increment[output] = match rule {
                Running::Change => readings[output] + self.offsets[output] - history.state[output],
                Running::Integral(of) if of == output => (readings[of] - past[output]) / weights[0],
                Running::Integral(of) => (history.state[of] + increment[of] - past[output]) / weights[0],
            };
        }
        increment
    }

    pub fn step(&mut self, weights: &[f64], readings: &[f64]) {
        let increment = self.increment(&self.history, weights, readings);
        self.history.advance(increment);
    }

    /// A start-up step of this `length`, from the readings after each of its `substeps`: the whole, its two halves, and so on.
    pub fn start_up_step(&mut self, bdf: &Bdf, length: f64, substeps: &[Vec<f64>], readings: &[f64]) {
        let mut increment = vec![0.0; readings.len()];
        let mut substeps = substeps.iter();
        for count in 1..=bdf.order {
            let mut history = History::new(self.history.state.clone(), 1);
            for readings in substeps.by_ref().take(count) {
                let part = self.increment(&history, &[count as f64 / length], readings);
                axpy(&mut increment, bdf.extrapolation_weight(count), &part);
                history.advance(part);
            }
        }
        // A change is that of the step's own field, which is not the extrapolated one where a capacity uses `u`.
        let direct = self.increment(&self.history, &[length.recip()], readings);
        self.rules
            .iter()
            .filter(|rule| rule.1 == Running::Change)
            .for_each(|&(output, _)| increment[output] = direct[output]);
        self.history.advance(increment);
    }

    /// Each with its place, off the newest step by its increments times these `weights`.
    pub fn values(&self, weights: &[f64]) -> impl Iterator<Item = (usize, f64)> + use<'_> {
        let values = self.history.moved(weights);
        self.rules.iter().map(move |&(output, _)| (output, values[output]))
    }

    /// How far a `prediction` from the increments before it misses that of the last step, which took this `share` of the
    /// stage: the most for any integral, over its size. The outputs from `first_of_balance` on have one size.
    pub fn relative_miss(&self, prediction: &[f64], share: f64, first_of_balance: Option<usize>) -> f64 {
        let misses = self.history.combined(&[&[-1.0], prediction].concat());
        let last = self.history.combined(&[LOOK_AHEAD / share]);
        let size = |output: usize| self.history.state[output].abs().max(last[output].abs());
        let balanced = first_of_balance.unwrap_or(misses.len())..misses.len();
        let of_balance = balanced.clone().map(size).fold(0.0, f64::max);
        let relative = |output: usize| {
            ratio(misses[output].abs(), if balanced.contains(&output) { of_balance } else { size(output) })
        };
        self.rules.iter().filter(|rule| rule.1 != Running::Change).map(|rule| relative(rule.0)).fold(0.0, f64::max)
    }

    /// Counts from here on, with the increments so far.
    pub fn set_to_zero(&mut self) {
        self.history.restart_at(vec![0.0; self.offsets.len()]);
    }

    /// Goes back to that point within the last step.
    pub fn restart_at(&mut self, weights: &[f64]) {
        self.history.restart_at(self.history.moved(weights));
    }
}
