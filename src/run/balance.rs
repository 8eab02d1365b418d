//! The heat balance of a whole run: `sources = stored + reaction + wind + walls + remainder`.
//!
//! Each term is an output of its own, and the remainder is whatever they leave.

use super::OutputSummary;
use crate::methods::stopping::Estimates;
use crate::problem::BalanceOutputs;
use serde::Serialize;

/// A body that exchanges less than this part of the heat that moves within it does so by rounding.
const CLOSED: f64 = 1e-9;

/// Heat since step 0; in a steady run, heat per unit of time.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct HeatBalance {
    /// What the sources and the powers gave.
    pub sources: f64,
    /// What the body has gained.
    pub stored: f64,
    /// What the reaction took.
    pub reaction: f64,
    /// What the wind took: the integral of `wind . grad u`.
    pub wind: f64,
    /// What was conducted out, for each wall, patch and hole that is not insulated.
    pub walls: Vec<WallHeat>,
    /// The sources less all the others.
    pub remainder: f64,
    /// That over the largest term, or for a closed body over the heat that has moved within it.
    pub relative_remainder: f64,
}

/// The heat that has left the body through one surface.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct WallHeat {
    /// A wall's name, or `region.NAME`.
    pub name: String,
    /// Without that of its patches.
    pub heat: f64,
}

/// What the errors of the terms are held against: the largest that any has been. Where the body gains and loses nothing, it
/// is about the heat that has moved within it.
pub fn scale_of(places: &BalanceOutputs, outputs: &[OutputSummary], estimates: &Estimates) -> f64 {
    let changed = Some(estimates.field.scale / estimates.field.values).filter(|part| part.is_finite()).unwrap_or(0.0);
    let moved = places.stored.map_or(0.0, |stored| changed * estimates.outputs[stored].values);
    let largest = |first: usize| outputs[first..].iter().map(OutputSummary::largest_magnitude).fold(0.0, f64::max);
    let is_closed = largest(places.sources) <= CLOSED * moved;
    largest(places.first).max(if is_closed { moved } else { 0.0 })
}

impl HeatBalance {
    /// No `tolerance` is finer than the rounding of the values that the terms are made of.
    pub(super) fn of(
        places: &BalanceOutputs,
        outputs: &[OutputSummary],
        estimates: &Estimates,
        tolerance: f64,
    ) -> HeatBalance {
        let last = |output: usize| outputs[output].last;
        let wall = |wall: &crate::problem::BalancedWall| WallHeat {
            name: wall.name.clone(),
            heat: last(wall.output) - wall.patches.iter().map(|&patch| last(patch)).sum::<f64>(),
        };
        let walls: Vec<WallHeat> = places.walls.iter().map(wall).collect();
        let [stored, reaction, wind] =
            [places.stored, places.reaction, places.wind].map(|place| place.map_or(0.0, last));
        let sources = last(places.sources);
        let remainder = sources - stored - reaction - wind - walls.iter().map(|wall| wall.heat).sum::<f64>();
        let values = estimates.outputs[places.first..].iter().map(|output| output.values).fold(0.0, f64::max);
        let scale =
            scale_of(places, outputs, estimates).max(crate::base::rounding::FIELD_ROUNDING * values / tolerance);
        let relative_remainder = if remainder == 0.0 { 0.0 } else { remainder.abs() / scale };
        HeatBalance { sources, stored, reaction, wind, walls, remainder, relative_remainder }
    }

    /// Unless it closes as nearly as an output is promised.
    pub(super) fn warning(&self, tolerance: f64) -> Option<String> {
        /// As for any output.
        const PROMISE: f64 = 100.0;
        (self.relative_remainder > PROMISE * tolerance).then(|| {
            format!(
                "the heat balance closes only to {:.0e}. Steps that are given do not conserve heat, nor do the first steps of an \
                 order above 1 where a capacity uses u, and a source that jumps with u is not known on its jump; use \
                 time.order = 1, or smooth the jump with tanh",
                self.relative_remainder
            )
        })
    }
}
