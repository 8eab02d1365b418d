//! A switch: a function of `t` that is 1 or 0, and whose flips are known only as far as a run has come.

use super::{Formula, Node, TIME, UNKNOWN};
use crate::base::dense::scramble;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// A flip at a time holds from just after it.
#[derive(Debug)]
pub struct Switch {
    start: bool,
    flips: RefCell<Vec<f64>>,
    trial: Cell<Option<TrialSignal>>,
}

/// A pseudo-random binary signal over some equal steps, which stands for whatever a switch may do in them. It spends an
/// equal time holding its values for 1, 2, 4, ... steps, and so excites every rate that the steps can show.
#[derive(Clone, Copy, Debug)]
pub struct TrialSignal {
    pub begin: f64,
    pub step: f64,
    pub steps: usize,
    pub seed: u64,
}

impl TrialSignal {
    fn at(&self, time: f64) -> bool {
        /// A time this part of a step after a step's end is that end.
        const ROUNDING: f64 = 1e-3;
        /// The longest holds are so many times shorter than the run, so that some dozens fit.
        const LEAST_HOLDS: usize = 32;
        let step = ((time - self.begin) / self.step - ROUNDING) as usize;
        let octaves = (self.steps / LEAST_HOLDS).max(1).ilog2() as usize + 1;
        let octave = (step * octaves / self.steps).min(octaves - 1);
        scramble(scramble(self.seed) ^ ((step >> octave) * octaves + octave) as u64) & 1 == 1
    }
}

/// No two are the same, however alike.
impl PartialEq for Switch {
    fn eq(&self, other: &Switch) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Switch {
    pub fn new(start: bool) -> Switch {
        Switch { start, flips: RefCell::default(), trial: Cell::default() }
    }

    /// After so many flips.
    pub fn state_after(&self, flips: usize) -> bool {
        self.start != (flips % 2 == 1)
    }

    /// After its last flip.
    pub fn is_on(&self) -> bool {
        self.state_after(self.flips.borrow().len())
    }

    pub fn at(&self, time: f64) -> f64 {
        let flips = self.flips.borrow();
        f64::from(match self.trial.get() {
            Some(trial) if time > trial.begin => trial.at(time),
            _ if flips.last().is_none_or(|&last| last < time) => self.state_after(flips.len()),
            _ => self.state_after(flips.partition_point(|&flip| flip < time)),
        })
    }

    pub fn flips(&self) -> Vec<f64> {
        self.flips.borrow().clone()
    }

    pub fn flip(&self, time: f64) {
        self.flips.borrow_mut().push(time);
    }

    /// Forgets all but these flips.
    pub fn rewind(&self, flips: Vec<f64>) {
        self.flips.replace(flips);
    }

    /// Follows a trial signal from its beginning on, or else its flips again.
    pub fn follow(&self, trial: Option<TrialSignal>) {
        self.trial.set(trial);
    }
}

impl Formula {
    pub(super) fn switch(switch: &Rc<Switch>, time: &Formula) -> Formula {
        match time.as_constant() {
            Some(time) => Formula::constant(switch.at(time)),
            None => Formula::of(Node::Switch(switch.clone(), time.clone())),
        }
    }

    fn first_switch(&self) -> Option<&Rc<Switch>> {
        match &*self.node {
            _ if !self.uses(TIME) => None,
            Node::Switch(switch, _) => Some(switch),
            _ => self.operands().find_map(Formula::first_switch),
        }
    }

    pub fn uses_switches(&self) -> bool {
        self.first_switch().is_some()
    }

    /// With each switch held in the `state` that is given for it, if any is.
    pub fn with_switches(&self, state: impl Fn(&Switch) -> Option<bool>) -> Formula {
        self.replaced(&mut |part| match &*part.node {
            Node::Switch(switch, _) => state(switch).map(|is_on| Formula::constant(is_on.into())),
            _ => (!part.uses_switches()).then(|| part.clone()),
        })
    }

    /// Applies a `map` to what the formula is in each state of its switches, which then choose among the results.
    pub(super) fn state_by_state(&self, map: &dyn Fn(&Formula) -> Formula) -> Formula {
        let Some(switch) = self.first_switch() else { return map(self) };
        let held = |is_on| self.with_switches(|other| (*other == **switch).then_some(is_on)).state_by_state(map);
        Formula::switch(switch, &Formula::variable(TIME)).choose(&held(true), &held(false))
    }

    /// Its largest parts in `t` alone.
    pub fn parts_in_time(&self) -> Vec<Formula> {
        if self.is_in_time_alone() {
            vec![self.clone()]
        } else {
            self.operands().flat_map(Formula::parts_in_time).collect()
        }
    }

    /// Of a condition, whose outputs have these `values`. `room` is for the variables.
    pub fn at_outputs(&self, time: f64, values: impl Iterator<Item = f64>, room: &mut Vec<f64>) -> f64 {
        room.clear();
        room.resize(UNKNOWN + 1, time);
        room.extend(values);
        self.value_at(room)
    }
}
