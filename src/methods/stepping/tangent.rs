//! The equations of a varying problem at one iterate: their residual, their Jacobian, and solves with that.

use super::corrector::Corrector;
use super::equations::{Halt, Halting};
use crate::dense::axpy;
use crate::error::failed;
use crate::linear::{Solver, Workload};
use crate::methods::Context;
use crate::methods::implicit::Implicit;
use crate::problem::Linear;
use crate::space::{Balance, Checked, Linearised, Peclet, Strengths, Unknowns};
use std::rc::Rc;

/// A preconditioner misjudges errors by up to the factor that a node's strengths have changed by since it was made.
const MOST_CHANGE: f64 = 2.5;

pub struct Tangent<'a> {
    pub context: &'a Context<'a>,
    pub unknowns: &'a Unknowns<'a>,
    pub balance: Balance,
    pub linearised: Linearised,
    pub corrector: Corrector,
    pub peclet: Peclet,
    workload: Workload,
    /// The strengths that the preconditioner was made for, and whether they are those of the present iterate.
    kept: Option<Strengths>,
    is_fresh: bool,
    /// On the window: the iterate, and room for a state, a rise, and a vector that is 0 at held nodes.
    field: Vec<f64>,
    base: Vec<f64>,
    rise: Vec<f64>,
    room: Vec<f64>,
}

/// A pull towards an earlier increment, as if in a step of length `1 / rate`.
pub struct Tether {
    pub rate: f64,
    pub increment: Vec<f64>,
}

impl<'a> Tangent<'a> {
    /// The `solver` is replaced before its first use.
    pub fn new(
        context: &'a Context<'a>,
        unknowns: &'a Unknowns<'a>,
        balance: Balance,
        solver: Solver,
        workload: Workload,
    ) -> Tangent<'a> {
        Tangent {
            linearised: Linearised::new(unknowns),
            corrector: Corrector::new(solver),
            peclet: Peclet::default(),
            kept: None,
            is_fresh: false,
            field: unknowns.zero_field(),
            base: unknowns.zero_field(),
            rise: unknowns.zero_field(),
            room: unknowns.zero_field(),
            context,
            unknowns,
            balance,
            workload,
        }
    }

    /// Collective.
    pub fn agree<T>(&self, checked: Checked<T>) -> Halting<T> {
        let shared = self.context.comm().agree(checked.map_err(|complaint| failed!("{complaint}")));
        shared.map_err(|complaint| Halt::Breakdown(complaint.to_string()))
    }

    /// On the window, the part of a step's rate of storing heat that the steps before it give. Collective.
    pub fn stored_before(&mut self, step: &Implicit) -> Halting<Vec<f64>> {
        let Tangent { unknowns, balance, base, rise, .. } = self;
        let mut heat = unknowns.zero_field();
        let mut state = step.history.state.clone();
        let outcome = if balance.has_latent_heat(unknowns.body) {
            step.history.increments().zip(&step.weights[1..]).try_for_each(|(increment, &weight)| {
                axpy(&mut state, -1.0, increment);
                unknowns.place(&state, base);
                unknowns.place(increment, rise);
                balance.add_heat(unknowns.body, step.time, base, rise, weight, &mut heat)
            })
        } else if step.weights.len() > 1 {
            unknowns.place(&state, base);
            unknowns.place(&step.history.combined(&step.weights[1..]), rise);
            balance.add_heat(unknowns.body, step.time, base, rise, 1.0, &mut heat)
        } else {
            Ok(())
        };
        self.agree(outcome).map(|()| heat)
    }

    /// Moves to the iterate with this `increment`, and returns what each node gains beyond its balance. Collective.
    pub fn residual(
        &mut self,
        step: &Implicit,
        stored: &[f64],
        increment: &[f64],
        tether: Option<&Tether>,
    ) -> Halting<Vec<f64>> {
        let mut state = step.history.state.clone();
        axpy(&mut state, 1.0, increment);
        self.unknowns.spread(&state, &mut self.field);
        self.is_fresh = false;
        let outcome = self.linearise(step, increment);
        self.agree(outcome)?;
        if let Some(tether) = tether {
            self.unknowns.place(increment, &mut self.rise);
            self.unknowns.place(&tether.increment, &mut self.base);
            self.linearised.tether(tether.rate, &self.rise, &self.base);
        }
        axpy(&mut self.linearised.losses, 1.0, stored);
        let mut residual = self.unknowns.pick(&self.linearised.losses);
        residual.iter_mut().for_each(|loss| *loss = -*loss);
        Ok(residual)
    }

    fn linearise(&mut self, step: &Implicit, increment: &[f64]) -> Checked<()> {
        let Tangent { unknowns, balance, linearised, field, base, rise, .. } = self;
        unknowns.hold(step.time, field)?;
        let peclet = linearised.update(balance, unknowns, step.time, field)?;
        self.peclet = peclet;
        if step.pole() > 0.0 {
            linearised.weigh(balance, unknowns, step.time, field)?;
            unknowns.place(&step.history.state, base);
            unknowns.place(increment, rise);
            balance.add_heat(unknowns.body, step.time, base, rise, step.pole(), &mut linearised.losses)?;
        }
        Ok(())
    }

    /// Cuts a correction where it would leap a peak of the capacity. Returns whether it did. Collective.
    pub fn stop_at_peaks(&mut self, step: &Implicit, correction: &mut Vec<f64>) -> bool {
        let body = self.unknowns.body;
        if step.pole() == 0.0 || !self.balance.has_latent_heat(body) {
            return false;
        }
        self.unknowns.place(correction, &mut self.rise);
        let any_cut = self.balance.stop_at_peaks(body, step.time, &self.field, &mut self.rise);
        *correction = self.unknowns.pick(&self.rise);
        self.context.comm().any(any_cut)
    }

    /// Makes sure of a preconditioner that suits the present iterate. Returns whether that is another. Collective.
    pub fn prepare(&mut self, pole: f64) -> Halting<bool> {
        let differs = |kept| self.linearised.differs_from(kept, MOST_CHANGE, pole, self.unknowns);
        let has_changed = self.kept.as_ref().is_none_or(differs);
        if self.context.comm().any(has_changed) || self.corrector.has_slowed {
            self.renew()?;
        }
        self.corrector.aim_at(pole)
    }

    fn renew(&mut self) -> Halting<()> {
        let operator = self.linearised.operator(self.unknowns).map_err(|error| Halt::Breakdown(error.to_string()))?;
        // Once multigrid has failed, it is not tried again.
        let has_failed = self.kept.is_some() && self.corrector.solver.linear == Linear::Direct;
        let linear = if has_failed { Linear::Direct } else { self.context.problem.solver.linear };
        self.corrector.renew(Solver::new(Rc::new(operator), linear, self.workload, self.context.budget));
        self.kept = Some(self.linearised.strengths(self.unknowns));
        self.is_fresh = true;
        Ok(())
    }

    /// Solves `(J + pole M) x = residual` to an error of norm `target`, from the preconditioned residual. Collective.
    pub fn solve(&mut self, pole: f64, residual: Vec<f64>, preconditioned: Vec<f64>, target: f64) -> Halting<Vec<f64>> {
        let Tangent { linearised, unknowns, room, corrector, .. } = self;
        let apply = |x: &[f64], y: &mut [f64]| linearised.apply(unknowns, pole, x, room, y);
        if let Some(solution) = corrector.improve(apply, preconditioned, target)? {
            return Ok(solution);
        }
        if !self.is_fresh {
            self.renew()?;
        }
        self.corrector.solve_fully(pole, residual)
    }
}
