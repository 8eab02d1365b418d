//! Event detection: the discontinuities and pulses that lie ahead in a problem's formulas. Interval bounds show a pulse that
//! no sample would.

use crate::formula::{Discontinuity, Formula, Interval, JUMP_WIDTH, TIME};
use crate::numerics::time::Stage;
use crate::problem::Control;
use crate::space::StateSpace;

/// Within a step, no operation of a formula may pass through more than this part of its whole range. A step then ends on
/// the flank of any pulse, and the control of its error does the rest.
const STEEP: f64 = 0.25;
/// Near time 0, this part of the run stands for the time in the width of a jump.
const LEAST_TIME: f64 = 1e-3;
/// A step no longer than so many discontinuities is not worth shortening: it would only resolve the discontinuity itself.
const JUMPS_PER_SHORT_STEP: f64 = 4.0;

pub struct EventDetector {
    /// Each with the widths of its operations' ranges over the whole stage.
    formulas: Vec<(Formula, Vec<f64>)>,
    space: [Interval; 3],
    stage: Stage,
}

impl EventDetector {
    /// With the switches as they stand. The steps also land where time alone changes a condition.
    pub fn of(states: &StateSpace, control: &Control, stage: Stage) -> EventDetector {
        let axes = &states.layout.axes;
        let extent =
            |a: usize| axes.get(a).map_or(Interval::point(0.0), |axis| Interval { low: axis.start, high: axis.end });
        let mut events = EventDetector { formulas: Vec::new(), space: [0, 1, 2].map(extent), stage };
        let measured = states.outputs.pointwise.iter().flat_map(|measure| measure.field.formula.parts_in_time());
        let clocks = control.conditions().flat_map(|condition| condition.formula.parts_in_time());
        for formula in states.formulas_in_time.iter().cloned().chain(measured).chain(clocks) {
            let formula = formula.with_switches(|switch| Some(switch.is_on()));
            let ranges = events.widths(&formula, Interval { low: stage.begin, high: stage.end });
            events.formulas.push((formula, ranges));
        }
        events
    }

    /// How long a discontinuity at this time lasts.
    pub fn slack(&self, time: f64) -> f64 {
        JUMP_WIDTH * time.abs().max(LEAST_TIME * self.stage.span())
    }

    /// The length below which a step at this time is taken as it is.
    pub fn short_step(&self, time: f64) -> f64 {
        JUMPS_PER_SHORT_STEP * self.slack(time)
    }

    /// The last time before the first discontinuity within `times`, and its kind.
    pub fn next_discontinuity(&self, mut times: Interval) -> Option<(f64, Discontinuity)> {
        let mut first = None;
        for kind in [Discontinuity::Jump, Discontinuity::Corner] {
            for (formula, _) in &self.formulas {
                if let Some(found) =
                    (times.low < times.high).then(|| formula.first_discontinuity(kind, times)).flatten()
                {
                    first = Some((found.low - 2.0 * f64::EPSILON * found.low.abs(), kind));
                    // A corner that falls on a jump is part of it.
                    times.high = found.low - self.slack(found.low);
                }
            }
        }
        first
    }

    /// The longest step from `time`, of `length` or a half of it or so on, that hides nothing.
    pub fn safe_length(&self, time: f64, mut length: f64) -> f64 {
        let is_calm = |length: f64| {
            let times = Interval { low: time, high: time + length };
            self.formulas.iter().all(|(formula, ranges)| {
                !self.changes(formula, times).iter().zip(ranges).any(|(change, range)| *change > STEEP * range)
            })
        };
        while length > self.short_step(time) && !is_calm(length) {
            length /= 2.0;
        }
        length
    }

    /// For each formula, about when it has first changed by much.
    pub fn onsets(&self) -> impl Iterator<Item = f64> + '_ {
        self.formulas.iter().filter_map(|(formula, ranges)| {
            let has_changed = |time: f64| {
                let changes = self.changes(formula, Interval { low: self.stage.begin, high: time });
                changes.last().zip(ranges.last()).is_some_and(|(change, range)| *change > STEEP * range)
            };
            let mut times = Interval { low: self.stage.begin, high: self.stage.end };
            while times.width() > self.slack(times.high) {
                let middle = times.middle();
                if has_changed(middle) { times.high = middle } else { times.low = middle }
            }
            (times.high < self.stage.end).then_some(times.high + self.slack(times.high))
        })
    }

    /// Per operation, how much wider its range is during `times` than at the first of them.
    fn changes(&self, formula: &Formula, times: Interval) -> Vec<f64> {
        let at_first = self.widths(formula, Interval::point(times.low));
        self.widths(formula, times).into_iter().zip(at_first).map(|(during, at_first)| during - at_first).collect()
    }

    /// Per operation that uses `t`, the width of its range over all of space. The last is the whole formula.
    fn widths(&self, formula: &Formula, times: Interval) -> Vec<f64> {
        let [x, y, z] = self.space;
        let mut widths = vec![0.0; formula.operations()];
        formula.bounds(&[x, y, z, times], &mut |operation, variables, bounds| {
            if variables & (1 << TIME) != 0 {
                widths[operation] = bounds.width();
            }
        });
        widths
    }
}
