//! The values of a formula on a product of coordinates, where only those that are used need be valid.

use crate::base::error::Result;
use crate::formula::{Argument, Coefficient, TIME};
use crate::numerics::lowrank::wrong_value;

/// Valid values are finite, and no less than `least`.
#[derive(Clone, Copy, PartialEq)]
pub struct ValidRange {
    pub least: f64,
    pub words: &'static str,
}

pub const FINITE: ValidRange = ValidRange { least: f64::MIN, words: "finite" };
pub const NOT_NEGATIVE: ValidRange = ValidRange { least: 0.0, words: "finite and not negative" };
pub const POSITIVE: ValidRange = ValidRange { least: f64::MIN_POSITIVE, words: "positive and finite" };

/// The values with x fastest. One that breaks the rule is an error if `is_used` says so of its place, and else 0.
pub fn sample(
    field: &Coefficient,
    coordinates: [&[f64]; 3],
    time: f64,
    rule: ValidRange,
    is_used: impl Fn(usize) -> bool,
) -> Result<Vec<f64>> {
    let [x, y, z] = coordinates;
    let point = |place: usize| [x[place % x.len()], y[place / x.len() % y.len()], z[place / (x.len() * y.len())], time];
    let is_valid = |value: f64| value >= rule.least && value <= f64::MAX;
    // Only what changes in time is sampled often enough for its factors to pay.
    let by_factors = (rule == FINITE && field.formula.uses(TIME)).then(|| field.formula.by_factors(coordinates, time));
    if let Some(values) = by_factors.flatten() {
        return Ok(values);
    }
    let mut values = vec![field.formula.as_constant().unwrap_or(0.0); x.len() * y.len() * z.len()];
    match field.formula.as_constant() {
        Some(value) if is_valid(value) => return Ok(values),
        Some(_) => (),
        None => {
            let along = (0..3).find(|&a| coordinates[a].len() > 1).unwrap_or(0);
            for (number, line) in values.chunks_mut(coordinates[along].len().max(1)).enumerate() {
                let mut arguments = point(number * line.len()).map(Argument::Fixed);
                arguments[along] = Argument::Each(coordinates[along]);
                field.formula.fill(arguments, line);
            }
        }
    }
    for (place, value) in values.iter_mut().enumerate().filter(|(_, value)| !is_valid(**value)) {
        if is_used(place) {
            return Err(wrong_value(field, point(place), rule.words));
        }
        *value = 0.0;
    }
    Ok(values)
}
