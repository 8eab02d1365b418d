//! Events in a march: the outputs at any instant, and the first instant at which a condition on them holds.

use super::March;
use crate::base::dense::axpy;
use crate::base::error::Result;
use crate::methods::Context;
use crate::methods::control::{Action, Controller};
use crate::methods::stepping::adaptive::Adaptive;
use crate::methods::stepping::equations::{Difference, Halt, Halting, Rate};
use crate::space::{Sampler, StateSpace};

/// An adaptive step is looked at in so many places, since a condition may hold in its middle alone.
const LOOKS_PER_STEP: usize = 3;
/// An event is located to this part of the tolerance, of its step's length.
const LOCATION_SHARE: f64 = 0.01;

pub struct Sensors<'a> {
    controller: Controller<'a>,
    /// The outputs' data, which cannot be tabulated ahead of the switches.
    data: Sampler<'a>,
    /// Whether a sensor is a flux that reads the heat which some nodes store.
    read_storage: bool,
}

impl<'a> Sensors<'a> {
    /// `None` if there are no events. Collective.
    pub fn of(states: &'a StateSpace, context: &'a Context<'a>) -> Result<Option<Sensors<'a>>> {
        if !context.control.has_events() {
            return Ok(None);
        }
        let controller = Controller::new(context.control, &states.outputs.names)?;
        let is_sensor = |entry: &(usize, usize, f64)| controller.columns.contains(&entry.0);
        let read_storage = context.comm().any(states.outputs.stored.entries.iter().any(is_sensor));
        Ok(Some(Sensors { data: Sampler::new(&states.outputs.data, &context.time_grid)?, controller, read_storage }))
    }
}

impl March<'_, '_> {
    /// Adds this rank's part of the data that the recorder does not have. Collective.
    pub(super) fn add_data(&self, time: f64, outputs: &mut [f64]) -> Result<()> {
        self.sensors.iter().try_for_each(|sensors| self.context.comm().agree(sensors.data.add_at(time, outputs)))
    }

    /// The sensors' values for a `state` at any time. Collective.
    fn read(&mut self, time: f64, state: &[f64], rate: Rate) -> Halting<Vec<f64>> {
        let March { states, walls, context, .. } = *self;
        let field_at = |time: f64, state: &[f64]| {
            let mut field = states.field_of(state);
            context.comm().agree(walls.add_at(time, &mut field)).map(|()| field)
        };
        let mut parts = vec![0.0; states.outputs.names.len()];
        self.add_data(time, &mut parts)?;
        if self.equations.has_fluxes() {
            self.equations.add_fluxes(time, state, rate, &mut parts)?;
        }
        let sensors = self.sensors.as_ref().expect("a march with events");
        let (Difference { times, weights }, state_at) = rate;
        if sensors.read_storage && !weights.is_empty() {
            let heat = |(lag, &time): (usize, &f64)| {
                field_at(time, &state_at(lag)).map(|field| states.outputs.stored.of(&field))
            };
            let heats: Vec<Vec<f64>> = times.iter().enumerate().map(heat).collect::<Result<_>>()?;
            for (pair, &weight) in heats.windows(2).zip(weights) {
                parts
                    .iter_mut()
                    .zip(pair[0].iter().zip(&pair[1]))
                    .for_each(|(part, (after, before))| *part += weight * (after - before));
            }
        }
        context.comm().sum(&mut parts);
        axpy(&mut parts, 1.0, &self.recorder.readings(time, &field_at(time, state)?));
        Ok(sensors.controller.sensors_among(&parts))
    }

    /// Tests the conditions at a `state` that the steps have come to, and acts on them. Collective.
    pub(super) fn act(&mut self, time: f64, state: &[f64], rate: Rate) -> Halting<Action> {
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
            let values = steps.at(time, |state, rate| self.read(time, state, rate))?;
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
