//! The finite volumes of a grid, for Newton's method.

use super::linearisation::{Linearisation, PseudoTransient, StoredStep, agree};
use crate::base::dense::axpy;
use crate::base::error::Result;
use crate::base::parallel::Comm;
use crate::methods::implicit::Implicit;
use crate::methods::stepping::equations::{Difference, Halt, Halting, peak};
use crate::numerics::linear::{Operator, Sweeps};
use crate::problem::{Initial, Output};
use crate::space::{Balance, Checked, Flux, Instant, Linearised, Nonlinearity, Outflow, Peclet, Strengths, Unknowns};

pub struct GridLinearisation<'a> {
    unknowns: &'a Unknowns<'a>,
    comm: &'a Comm,
    balance: Balance,
    /// That of the steady start, or of the run while that is being solved.
    other_balance: Option<Balance>,
    nonlinearity: Nonlinearity,
    outflows: Vec<Outflow>,
    linearised: Linearised,
    is_under_way: bool,
    /// Of the iterate, and the largest of the roots so far.
    peclet: Peclet,
    largest_peclet: Peclet,
    /// On the subdomain: the part of the rate of storing heat that the steps before give, which is empty at order 1, and
    /// all of it in the last step.
    stored: Vec<f64>,
    storing: Vec<f64>,
    /// On the subdomain: the state before the step, the iterate, and room for a state, a rise, and a vector that is 0 at Dirichlet nodes.
    before: Vec<f64>,
    field: Vec<f64>,
    base: Vec<f64>,
    rise: Vec<f64>,
    room: Vec<f64>,
}

impl<'a> GridLinearisation<'a> {
    /// `starts_as_stated` is false if step 0 is a stored field. Collective.
    pub fn new(unknowns: &'a Unknowns<'a>, output: &Output, starts_as_stated: bool) -> Result<GridLinearisation<'a>> {
        let body = unknowns.body;
        let other_balance = match &body.problem.equation.initial {
            Initial::Steady(_) if starts_as_stated => Some(Balance::of(body, true)?),
            _ => None,
        };
        let balance = Balance::of(body, false)?;
        let [storing, before, field, base, rise, room] = [0; 6].map(|_| unknowns.zero_field());
        Ok(GridLinearisation {
            comm: &body.comm,
            outflows: Outflow::all(unknowns, output)?,
            nonlinearity: balance.nonlinearity(body),
            linearised: Linearised::new(unknowns),
            is_under_way: false,
            peclet: Peclet::default(),
            largest_peclet: Peclet::default(),
            stored: Vec::new(),
            unknowns,
            balance,
            other_balance,
            storing,
            before,
            field,
            base,
            rise,
            room,
        })
    }

    fn placed(&self, unknowns: &[f64]) -> Vec<f64> {
        let mut field = self.unknowns.zero_field();
        self.unknowns.place(unknowns, &mut field);
        field
    }

    fn linearise(&mut self, step: &Implicit, increment: &[f64]) -> Checked<()> {
        let GridLinearisation { unknowns, balance, linearised, field, before, rise, .. } = self;
        unknowns.impose_dirichlet(step.time, field)?;
        self.peclet = linearised.update(balance, unknowns, step.time, field)?;
        if step.pole() > 0.0 {
            linearised.update_masses(balance, unknowns, step.time, field)?;
            unknowns.place(increment, rise);
            balance.add_enthalpy(unknowns.body, step.time, before, rise, step.pole(), &mut linearised.losses)?;
        }
        Ok(())
    }
}

impl Linearisation for GridLinearisation<'_> {
    fn nonlinearity(&self) -> Nonlinearity {
        self.nonlinearity
    }

    fn has_steady_start(&self) -> bool {
        self.other_balance.is_some()
    }

    fn swap_for_steady_start(&mut self) {
        self.other_balance.iter_mut().for_each(|other| std::mem::swap(other, &mut self.balance));
        self.nonlinearity = self.balance.nonlinearity(self.unknowns.body);
    }

    fn longest_axis(&self) -> usize {
        self.unknowns.longest_axis()
    }

    fn at_level_of_walls(&self, time: f64) -> Vec<f64> {
        self.unknowns.at_level_of_walls(time)
    }

    fn place_of_largest(&self, marks: &[f64], state: &[f64]) -> String {
        self.unknowns.place_of_largest(marks, state)
    }

    fn begin_step(&mut self, step: &Implicit) -> Halting<()> {
        let GridLinearisation { unknowns, balance, nonlinearity, before, base, rise, .. } = self;
        unknowns.place(&step.history.state, before);
        if step.weights.len() == 1 {
            self.stored.clear();
            return Ok(());
        }
        let mut heat = unknowns.zero_field();
        let mut state = step.history.state.clone();
        let outcome = if nonlinearity.latent_heat {
            step.history.increments().zip(&step.weights[1..]).try_for_each(|(increment, &weight)| {
                axpy(&mut state, -1.0, increment);
                unknowns.place(&state, base);
                unknowns.place(increment, rise);
                balance.add_enthalpy(unknowns.body, step.time, base, rise, weight, &mut heat)
            })
        } else {
            unknowns.place(&step.history.combined(&step.weights[1..]), rise);
            balance.add_enthalpy(unknowns.body, step.time, before, rise, 1.0, &mut heat)
        };
        self.stored = heat;
        agree(self.comm, outcome)
    }

    fn residual(
        &mut self,
        step: &Implicit,
        increment: &[f64],
        pseudo_step: Option<&PseudoTransient>,
    ) -> Halting<Vec<f64>> {
        self.unknowns.spread(&step.history.after(increment), &mut self.field);
        let outcome = self.linearise(step, increment);
        agree(self.comm, outcome)?;
        if let Some(pseudo_step) = pseudo_step {
            self.unknowns.place(increment, &mut self.rise);
            self.unknowns.place(&pseudo_step.increment, &mut self.base);
            self.linearised.add_pseudo_step(&self.placed(&pseudo_step.strengths), &self.rise, &self.base);
        }
        axpy(&mut self.linearised.losses, 1.0, &self.stored);
        if self.nonlinearity.rough_sources {
            let GridLinearisation { linearised, balance, unknowns, field, before, .. } = self;
            let sources = balance.rough_sources(unknowns.body, step.time);
            let is_under_way = linearised.add_rough_sources(&sources, step.pole(), field, before);
            self.is_under_way = self.comm.any(is_under_way);
        }
        Ok(self.linearised.residual(self.unknowns, increment.len()))
    }

    fn safeguard(&mut self, step: &Implicit, correction: &mut Vec<f64>) -> bool {
        let GridLinearisation { unknowns, balance, nonlinearity, linearised, field, rise, .. } = self;
        let meets_peaks = nonlinearity.latent_heat && (step.pole() > 0.0 || nonlinearity.convected_enthalpy);
        if !meets_peaks && !nonlinearity.rough_sources {
            return false;
        }
        unknowns.place(correction, rise);
        let mut any_cut = meets_peaks && balance.stop_at_peaks(unknowns.body, step.time, field, rise);
        if nonlinearity.rough_sources {
            let sources = balance.rough_sources(unknowns.body, step.time);
            any_cut |= linearised.limit(&sources, unknowns, step.pole(), field, rise);
        }
        if any_cut {
            *correction = unknowns.pick(rise);
        }
        self.comm.any(any_cut)
    }

    fn stop_short_of_poles(&mut self, time: f64, state: &[f64], rise: &mut Vec<f64>) {
        if self.nonlinearity.rough_sources {
            self.unknowns.place(state, &mut self.base);
            self.unknowns.place(rise, &mut self.rise);
            self.balance.rough_sources(self.unknowns.body, time).stop_short_of_poles(&self.base, &mut self.rise);
            *rise = self.unknowns.pick(&self.rise);
        }
    }

    fn guess(&mut self, step: &Implicit) -> Vec<f64> {
        let mut guess = step.guess();
        self.stop_short_of_poles(step.time, &step.history.state, &mut guess);
        let has_turned =
            self.balance.rough_sources(self.unknowns.body, step.time).stop_at_turns(&self.base, &mut self.rise);
        if has_turned { self.unknowns.pick(&self.rise) } else { guess }
    }

    /// A node goes back unless its other terms drive it through. The notch is a semi-stable equilibrium, from whose far
    /// side the least error runs away. So a node that starts within a step's `error` of one has yet to pass it.
    fn stay_before_notches(&mut self, step: &Implicit, error: f64, increment: &mut Vec<f64>) -> Halting<()> {
        let GridLinearisation { unknowns, balance, base, rise, .. } = self;
        unknowns.place(&step.history.state, base);
        unknowns.place(increment, rise);
        let passed = balance.rough_sources(unknowns.body, step.time).notches_passed(base, rise, error);
        if !self.comm.any(!passed.is_empty()) {
            return Ok(());
        }
        let mut rises = self.rise.clone();
        passed.iter().for_each(|&(node, way)| self.rise[node] = way);
        let mut in_notches = self.unknowns.pick(&self.rise);
        axpy(&mut in_notches, 1.0, &step.history.state);
        self.unknowns.spread(&in_notches, &mut self.field);
        let outcome = self.linearise(&Implicit::steady(step.history, step.time), increment);
        agree(self.comm, outcome)?;
        let size = peak(&step.history.state, self.comm).max(error);
        for (node, way) in passed {
            if !self.linearised.drives(node, rises[node], size) {
                // As far before the notch as it was past it, so that the step's error estimate sees the overshoot.
                rises[node] = way - (rises[node] - way).clamp(-way.abs() / 2.0, way.abs() / 2.0);
            }
        }
        *increment = self.unknowns.pick(&rises);
        Ok(())
    }

    fn check_domain(&mut self, time: f64, state: &[f64], slack: f64) -> Halting<()> {
        let mut field = self.unknowns.zero_field();
        self.unknowns.spread(state, &mut field);
        let imposed = self.unknowns.impose_dirichlet(time, &mut field);
        agree(self.comm, imposed.and_then(|()| self.balance.check_domain(self.unknowns.body, time, &field, slack)))
    }

    fn is_under_way(&self) -> bool {
        self.is_under_way
    }

    fn may_overshoot(&self) -> bool {
        false
    }

    fn worst_case(&mut self, step: &Implicit, start: &[f64], pulls: &[f64]) -> (Vec<f64>, Vec<usize>) {
        let pulls = if pulls.is_empty() { Vec::new() } else { self.placed(pulls) };
        let GridLinearisation { linearised, balance, unknowns, field, base, .. } = self;
        base.copy_from_slice(field);
        unknowns.place(start, base);
        let (fall, growing) = linearised.worst_case(balance, unknowns, [step.time, step.pole()], [base, field], &pulls);
        (unknowns.pick(&fall), growing)
    }

    fn add_sinks(&mut self, factor: f64, sinks: &[f64]) {
        self.linearised.add_sinks(factor, &self.placed(sinks));
    }

    fn feeds_back(&self) -> bool {
        self.linearised.feeds_back()
    }

    fn masses(&self) -> Vec<f64> {
        self.unknowns.pick(self.linearised.masses())
    }

    fn heat_of(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(self.masses()).map(|(x, mass)| x * mass).collect()
    }

    fn apply(&mut self, pole: f64, x: &[f64], y: &mut [f64]) {
        self.linearised.apply(self.unknowns, pole, x, &mut self.room, y);
    }

    fn operator(&self) -> Halting<Operator> {
        self.linearised.operator(self.unknowns).map_err(|error| Halt::Breakdown(error.to_string()))
    }

    fn sweeps(&self) -> Option<Sweeps> {
        Some(Linearised::sweeps(self.unknowns))
    }

    fn aim(&self, sweeps: &mut Sweeps, pole: f64) -> bool {
        self.linearised.aim(sweeps, self.unknowns, pole)
    }

    fn strengths(&self) -> Strengths {
        self.linearised.strengths(self.unknowns)
    }

    fn differs_from(&self, kept: &Strengths, factor: f64, pole: f64) -> bool {
        self.linearised.differs_from(kept, factor, pole, self.unknowns)
    }

    fn flux_outputs(&self) -> Vec<usize> {
        self.outflows.iter().map(|outflow| outflow.output).collect()
    }

    fn note_for_fluxes(&mut self, step: &Implicit, increment: &[f64]) -> Halting<()> {
        let GridLinearisation { unknowns, balance, base, rise, stored, storing, .. } = self;
        storing.fill(0.0);
        axpy(storing, 1.0, stored);
        unknowns.place(&step.history.state, base);
        unknowns.place(increment, rise);
        agree(self.comm, balance.add_enthalpy(unknowns.body, step.time, base, rise, step.pole(), storing))
    }

    fn fluxes(&mut self, stored: &StoredStep) -> Halting<Vec<Flux>> {
        let StoredStep { time, rate: Difference { times, weights }, slack, .. } = *stored;
        let unknowns = self.unknowns;
        let [mut field, mut errors] = [0; 2].map(|_| unknowns.zero_field());
        unknowns.spread(stored.state, &mut field);
        unknowns.spread(stored.error, &mut errors);
        let fluxes = unknowns.impose_dirichlet(time, &mut field).and_then(|()| {
            let field_at = |time: f64, state: &[f64]| {
                let mut field = self.placed(state);
                unknowns.impose_dirichlet(time, &mut field).map(|()| field)
            };
            let [rates, changes] = [0, 1].map(|kind| self.outflows.iter().any(|outflow| outflow.looks_back()[kind]));
            let lags = times.iter().enumerate().filter(|_| rates);
            let earlier: &Vec<_> =
                &lags.map(|(lag, &time)| field_at(time, &(stored.state_at)(lag))).collect::<Checked<_>>()?;
            let origin = &if changes { field_at(stored.origin.0, stored.origin.1)? } else { Vec::new() };
            let storing = &self.storing;
            let instant = Instant { time, u: &field, errors: &errors, times, weights, earlier, origin, slack, storing };
            self.outflows.iter().map(|outflow| outflow.flux(unknowns, &instant)).collect()
        });
        agree(self.comm, fluxes)
    }

    fn jumping_source(&self) -> Option<&str> {
        self.balance.jumping_source()
    }

    fn note_peclet(&mut self) {
        self.largest_peclet = Peclet([0, 1, 2].map(|a| self.largest_peclet.0[a].max(self.peclet.0[a])));
    }

    fn peclet_warning(&self) -> Option<String> {
        Peclet(self.largest_peclet.0.map(|number| self.comm.max(number))).warning(self.unknowns.body.grid)
    }
}
