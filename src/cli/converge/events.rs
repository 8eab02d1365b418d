//! The times of events, extrapolated like outputs. An event is the same on two levels if it is the same flip of one switch.
//!
//! Fixed steps put an event on a step, so its time has an error of up to a step that follows no order. The finest steps'
//! time then stands for the limit.

use super::trend::{Richardson, Sample};
use super::{Extrapolated, Ladders};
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

/// Of the event that has this `row` in the ladders.
pub fn verdict(event: &Event, row: usize, ladders: &Ladders, schedule: &Schedule) -> Extrapolated {
    let [space, time] = ladders.samples(row);
    let mut verdict = if schedule.adaptive {
        ladders.verdict(&event.name, event.time, row)
    } else {
        let finest = |samples: &[Sample]| {
            let error = samples.first().zip(samples.last()).map_or(0.0, |(first, last)| first.value - last.value);
            Richardson { error, spread: error.abs(), ..Richardson::default() }
        };
        Extrapolated::of(
            &event.name,
            event.time,
            (!space.is_empty()).then(|| finest(space)),
            finest(time),
            [space, time],
        )
    };
    if space.iter().chain(time).any(|sample| sample.value.is_nan()) {
        verdict.trusted = false;
        verdict.doubts = vec!["on a finer level it does not come about; run for longer to see when it would".into()];
    }
    verdict
}
