//! The section `[switches]`, and `time.until`: what a run's own outputs make it do.

use crate::base::error::Result;
use crate::base::text::excerpt;
use crate::formula::{Coefficient, Switch, TIME, TrialSignal};
use crate::numerics::time::Stage;
use crate::problem::reader::{Entry, Reader, Section, words};
use serde::{Deserialize, Serialize};
use std::cell::Cell;
use std::rc::Rc;

/// The name of the event that ends a run.
const UNTIL: &str = "until";
const SWITCH_KEYS: [&str; 3] = ["start", "on", "off"];

/// A switch's flip, or the end of a run by `time.until`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// The switch's, or "until".
    pub name: String,
    /// When its condition came to hold.
    pub time: f64,
    /// The switch's new state, 1 or 0. The end has 1.
    pub value: u8,
}

pub struct ControlledSwitch {
    pub name: String,
    pub switch: Rc<Switch>,
    /// What turns it off, and what turns it on.
    pub conditions: [Option<Coefficient>; 2],
}

/// The conditions, and what they have done in the run so far.
#[derive(Default)]
pub struct Control {
    pub switches: Vec<ControlledSwitch>,
    pub until: Option<Coefficient>,
    /// The outputs that the conditions read, in the order of their variables.
    pub sensors: Vec<String>,
    /// The time at which `until` has come to hold.
    pub end: Cell<Option<f64>>,
}

pub(in crate::problem) fn read_switch(mut entry: Entry, reader: &Reader) -> Result<Switch> {
    let start = entry.table(&SWITCH_KEYS)?.or("start", 0);
    match start.value.as_bool().map_or_else(|| reader.number(&start), |is_on| Ok(is_on.into()))? {
        0.0 => Ok(Switch::new(false)),
        1.0 => Ok(Switch::new(true)),
        _ => Err(start.expected("1 or 0")),
    }
}

impl Control {
    /// `is_output` knows the outputs' names. A `steady` run has no events, and its switches stay as they start.
    pub(in crate::problem) fn read(
        top: &Section,
        reader: &Reader,
        is_output: impl Fn(&str) -> bool,
        steady: bool,
    ) -> Result<Control> {
        let switches = top.take("switches").and_then(|section| section.members()).unwrap_or_default();
        if let Some((_, entry)) = switches.iter().find(|(name, _)| name == UNTIL) {
            return Err(entry.error("the end of a run has this name among the events; choose another"));
        }
        if steady {
            return Ok(Control::default());
        }
        let until = top.take("time").and_then(|time| time.member(UNTIL));
        let conditions = switches.iter().flat_map(|(_, entry)| ["off", "on"].map(|key| entry.member(key))).flatten();
        let mut reader = reader.clone();
        for entry in conditions.chain(until.clone()) {
            let text = entry.text()?;
            for name in words(&text).filter(|&name| name != "t" && is_output(name)) {
                if reader.scope.parameters.contains_key(name) {
                    return Err(entry
                        .error(format!("`{}` is both a parameter and an output; rename one of them", excerpt(name))));
                }
                if !reader.scope.outputs.iter().any(|sensor| sensor == name) {
                    reader.scope.outputs.push(name.to_owned());
                }
            }
        }
        let condition = |entry: Option<Entry>| {
            let cure = "a condition can use the outputs' names, t and parameters";
            entry
                .map(|entry| {
                    reader
                        .coefficient(&entry, 1 << TIME)
                        .map_err(|error| crate::base::error::bad_input!("{error}\n    {cure}"))
                })
                .transpose()
        };
        let controlled = |(name, entry): (String, Entry)| {
            let conditions = [condition(entry.member("off"))?, condition(entry.member("on"))?];
            Ok(ControlledSwitch { switch: reader.scope.switches[&name].clone(), name, conditions })
        };
        let mut switches: Vec<ControlledSwitch> = switches.into_iter().map(controlled).collect::<Result<_>>()?;
        switches.retain(|switch| switch.conditions.iter().any(Option::is_some));
        Ok(Control { switches, until: condition(until)?, sensors: reader.scope.outputs, end: Cell::default() })
    }

    pub fn conditions(&self) -> impl Iterator<Item = &Coefficient> {
        self.switches.iter().flat_map(|switch| &switch.conditions).chain([&self.until]).flatten()
    }

    pub fn has_events(&self) -> bool {
        self.conditions().next().is_some()
    }

    /// Those so far, in order.
    pub fn events(&self) -> Vec<Event> {
        let flips = self.switches.iter().flat_map(|ControlledSwitch { name, switch, .. }| {
            let event = |(count, time)| Event { name: name.clone(), time, value: switch.state_after(count).into() };
            (1..).zip(switch.flips()).map(event).collect::<Vec<_>>()
        });
        let mut events: Vec<Event> =
            flips.chain(self.end.get().map(|time| Event { name: UNTIL.into(), time, value: 1 })).collect();
        events.sort_by(|a, b| a.time.total_cmp(&b.time));
        events
    }

    /// Goes back to where a run stood after these `events`.
    pub fn rewind(&self, events: &[Event]) {
        self.end.set(None);
        for ControlledSwitch { name, switch, .. } in &self.switches {
            switch.follow(None);
            switch.rewind(events.iter().filter(|event| event.name == *name).map(|event| event.time).collect());
        }
    }

    /// Has each switch follow a trial signal of its own through a `stage`, or else its flips again.
    pub fn try_out(&self, stage: Option<Stage>) {
        for (seed, controlled) in (0..).zip(&self.switches) {
            controlled.switch.follow(stage.map(|stage| TrialSignal {
                begin: stage.begin,
                step: stage.tau(),
                steps: stage.steps,
                seed,
            }));
        }
    }
}
