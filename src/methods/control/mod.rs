//! Events: the tests of the switches' conditions and of `time.until` on a run's outputs, and what follows from them.

pub mod closed_loop;

use crate::base::error::{Result, bad_input};
use crate::base::limits::EVENTS;
use crate::base::text::excerpt;
use crate::formula::Coefficient;
use crate::problem::{Control, ControlledSwitch};

/// A switch chatters if it flips so many times in a row, in each cycle once after a single step, and is never seen
/// between its two conditions. If both hold at once, two flips are proof enough.
const CHATTER: usize = 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    None,
    /// The steps start afresh.
    Flipped,
    Ended,
}

/// What a switch has done of late.
#[derive(Clone, Copy, Default)]
struct SwitchRecord {
    /// The steps since its last flip, and whether that came a single step after the one before.
    steps: usize,
    was_hasty: bool,
    /// Towards [`CHATTER`].
    streak: usize,
}

pub struct Controller<'a> {
    pub control: &'a Control,
    /// The place of each sensor among the outputs.
    pub columns: Vec<usize>,
    records: Vec<SwitchRecord>,
    flips: usize,
    room: Vec<f64>,
}

impl<'a> Controller<'a> {
    /// For outputs with these `names`.
    pub fn new(control: &'a Control, names: &[String]) -> Result<Controller<'a>> {
        let column = |sensor: &String| {
            let missing = || {
                bad_input!(
                    "switches, time.until: a condition reads `{}`, but matrices.output has {} rows; name one of them",
                    excerpt(sensor),
                    names.len()
                )
            };
            names.iter().position(|name| name == sensor).ok_or_else(missing)
        };
        Ok(Controller {
            columns: control.sensors.iter().map(column).collect::<Result<_>>()?,
            records: vec![SwitchRecord { steps: usize::MAX, ..SwitchRecord::default() }; control.switches.len()],
            flips: control.events().len(),
            room: Vec::new(),
            control,
        })
    }

    /// The `sensors`' values among those of all the outputs.
    pub fn sensors_among(&self, outputs: &[f64]) -> Vec<f64> {
        self.columns.iter().map(|&column| outputs[column]).collect()
    }

    fn holds(&mut self, condition: &Option<Coefficient>, time: f64, sensors: &[f64]) -> Result<bool> {
        let Some(Coefficient { key, formula }) = condition else { return Ok(false) };
        match formula.at_outputs(time, sensors.iter().copied(), &mut self.room) {
            value if value.is_nan() && sensors.iter().all(|sensor| sensor.is_finite()) => Err(bad_input!(
                "{key} is not a number at t = {}; correct the formula, or extend its table",
                time as f32
            )),
            value => Ok(value.abs() > 0.0),
        }
    }

    /// Whether a switch is due to flip, and whether it would then be due to flip back.
    fn test(&mut self, index: usize, time: f64, sensors: &[f64]) -> Result<[bool; 2]> {
        let ControlledSwitch { switch, conditions, .. } = &self.control.switches[index];
        let now = usize::from(switch.is_on());
        let tests = [self.holds(&conditions[1 - now], time, sensors)?, self.holds(&conditions[now], time, sensors)?];
        if tests == [false; 2] {
            self.records[index].streak = 0;
        }
        Ok(tests)
    }

    /// Whether anything would act at this time.
    pub fn is_due(&mut self, time: f64, sensors: &[f64]) -> Result<bool> {
        let mut is_due = self.holds(&self.control.until, time, sensors)?;
        for index in 0..self.records.len() {
            is_due |= self.test(index, time, sensors)?[0];
        }
        Ok(is_due)
    }

    pub fn count_step(&mut self) {
        self.records.iter_mut().for_each(|record| record.steps = record.steps.saturating_add(1));
    }

    /// Flips the switches that are due, and ends the run if that is.
    pub fn act(&mut self, time: f64, sensors: &[f64]) -> Result<Action> {
        let control = self.control;
        let mut action = Action::None;
        for (index, ControlledSwitch { name, switch, .. }) in control.switches.iter().enumerate() {
            let [true, flips_back] = self.test(index, time, sensors)? else { continue };
            let SwitchRecord { steps, was_hasty, streak } = self.records[index];
            let streak = match steps <= 1 || was_hasty {
                _ if flips_back => streak + CHATTER / 2,
                true => streak + 1,
                false => 0,
            };
            self.records[index] = SwitchRecord { steps: 0, was_hasty: steps <= 1, streak };
            self.flips += 1;
            let name = excerpt(name);
            if streak >= CHATTER {
                let why =
                    if flips_back { "`on` and `off` both hold" } else { "it flips back as soon as it has flipped" };
                return Err(bad_input!(
                    "switches.{name}: the switch chatters at t = {}, since {why}; leave a dead band between the two, as in \
                     off = \"room >= 22\" and on = \"room <= 21\", and take steps short enough to cross it",
                    time as f32
                ));
            }
            if self.flips > EVENTS {
                return Err(bad_input!(
                    "switches.{name}: the switches flip more than the limit of {EVENTS} times; widen their dead bands, or end the run earlier"
                ));
            }
            switch.flip(time);
            action = Action::Flipped;
        }
        if self.holds(&control.until, time, sensors)? {
            control.end.set(Some(time));
            action = Action::Ended;
        }
        Ok(action)
    }
}
