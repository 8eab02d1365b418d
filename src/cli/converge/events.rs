//! The times of events, extrapolated like outputs. An event is the same on two levels if it is the same flip of one switch.

use super::trend::Sample;
use crate::problem::{Event, Schedule};

/// For each of the `wanted` events, its time among those of a level; not a number if it has none there.
pub fn samples_of(wanted: &[Event], found: &[Event], schedule: &Schedule, tolerance: f64) -> Vec<Sample> {
    let mut rests: Vec<(&str, std::slice::Iter<Event>)> = Vec::new();
    let mut samples = Vec::new();
    for Event { name, .. } in wanted {
        let place = rests.iter().position(|(known, _)| known == name).unwrap_or_else(|| {
            rests.push((name, found.iter()));
            rests.len() - 1
        });
        let value = rests[place].1.find(|event| event.name == *name).map_or(f64::NAN, |event| event.time);
        samples.push(Sample { value, noise: tolerance * (value - schedule.begin()), interpolation: 0.0 });
    }
    samples
}
