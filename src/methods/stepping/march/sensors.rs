//! Events in a march: the first instant at which a condition on its outputs holds.

use super::March;
use crate::base::error::Result;
use crate::methods::Context;
use crate::methods::control::{Action, Controller};
use crate::methods::stepping::adaptive::Adaptive;
use crate::methods::stepping::equations::{Halt, Halting, Rate};
use crate::space::StateSpace;

/// An adaptive step is looked at in so many places, since a condition may hold in its middle alone.
const LOOKS_PER_STEP: usize = 3;
/// An event is located to this part of the tolerance, of its step's length.
const LOCATION_SHARE: f64 = 0.01;

pub struct Sensors<'a> {
    pub controller: Controller<'a>,
}

impl<'a> Sensors<'a> {
    /// `None` if there are no events. Collective.
    pub fn of(states: &'a StateSpace, context: &'a Context<'a>) -> Result<Option<Sensors<'a>>> {
        if !context.control.has_events() {
            return Ok(None);
        }
        Ok(Some(Sensors { controller: Controller::new(context.control, &states.outputs.names)? }))
    }
}

impl March<'_, '_> {
    /// The sensors' values for a `state` at any time, which lies off the newest by its increments times these `weights`.
    /// Collective.
    fn read(&mut self, time: f64, (state, weights): (&[f64], &[f64]), rate: Rate) -> Halting<Vec<f64>> {
        let mut outputs = self.readings(time, state, rate)?;
        self.running
            .iter()
            .flat_map(|running| running.values(weights))
            .for_each(|(output, value)| outputs[output] = value);
        Ok(self.sensors.as_ref().expect("a march with events").controller.sensors_among(&outputs))
    }

    /// Tests the conditions at a `state` that the steps have come to, and acts on them. Collective.
    pub(super) fn act(&mut self, time: f64, state: (&[f64], &[f64]), rate: Rate) -> Halting<Action> {
        if self.sensors.is_none() {
            return Ok(Action::None);
        }
        let values = self.read(time, state, rate)?;
        Ok(self.sensors.as_mut().expect("tested above").controller.act(time, &values)?)
    }

    pub(super) fn count_step(&mut self) {
        self.sensors.iter_mut().for_each(|sensors| sensors.controller.count_step());
    }

    /// The first time after `since`, within the last of the `steps`, at which a condition holds: by bisection on the
    /// step's interpolating polynomial (Shampine, Gladwell and Brankin, ACM Trans. Math. Softw. 17, 1991). Collective.
    pub(super) fn first_event(&mut self, steps: &Adaptive, since: f64) -> Halting<Option<f64>> {
        if self.sensors.is_none() {
            return Ok(None);
        }
        let end = steps.progress.time;
        let resolution = (LOCATION_SHARE * self.context.settings.tolerance * (end - since)).max(steps.slack());
        let mut is_due = |time: f64| {
            let values = steps.at(time, |state, rate| self.read(time, (state, &steps.interpolation(time)), rate))?;
            Ok::<_, Halt>(self.sensors.as_mut().expect("tested above").controller.is_due(time, &values)?)
        };
        let mut before = since;
        for look in (0..LOOKS_PER_STEP).rev() {
            let mut after = end - (end - since) * look as f64 / LOOKS_PER_STEP as f64;
            if !is_due(after)? {
                before = after;
                continue;
            }
            while after - before > resolution {
                let middle = before.midpoint(after);
                *(if is_due(middle)? { &mut after } else { &mut before }) = middle;
            }
            return Ok(Some(after));
        }
        Ok(None)
    }
}
