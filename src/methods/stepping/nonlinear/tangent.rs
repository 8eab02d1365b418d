//! The equations of a varying problem at one iterate, and solves with their Jacobian.

use super::linearisation::{Linearisation, PseudoTransient};
use crate::base::parallel::interrupt;
use crate::methods::implicit::Implicit;
use crate::methods::stepping::equations::{Halt, Halting, peak};
use crate::methods::stepping::preconditioner::LaggedPreconditioner;
use crate::methods::{Context, Work};
use crate::numerics::linear::{BackEnd, Solver, Sweeps, Workload};
use crate::space::Strengths;
use std::rc::Rc;

/// A preconditioner misjudges errors by up to the factor that a node's strengths have changed by since it was made.
const MOST_CHANGE: f64 = 2.5;
/// The test for a second root needs only the signs of a solution.
const SIGN_ACCURACY: f64 = 1e-4;
/// Finite elements keep no minimum principle, and take a solution that is positive below 0 by up to this part of its peak.
const OVERSHOOT: f64 = 0.05;
/// Sweeps tell the size of an error once they find it to this part. What they leave is then less than what they find.
const SIZE_ACCURACY: f64 = 0.5;
/// Where sweeps do not serve, they are tried again at a pole that is this many times larger.
const RETRY_REACH: f64 = 1.2;
/// Signals are looked for after iterations on so many unknowns together, which take a few milliseconds.
const UNKNOWNS_PER_LOOK: usize = 20_000;

pub struct Tangent<'a> {
    pub context: &'a Context<'a>,
    pub equations: &'a mut dyn Linearisation,
    pub preconditioner: LaggedPreconditioner,
    /// They stand for the preconditioner and its solver in short steps, and are made at the first that may be one.
    sweeps: Option<Sweeps>,
    is_sweeping: bool,
    /// They are tried only above this pole.
    least_pole: f64,
    unknowns_since_look: usize,
    workload: Workload,
    /// The strengths that the preconditioner was made for, and whether they are those of the present iterate.
    kept: Option<Strengths>,
    is_fresh: bool,
}

impl<'a> Tangent<'a> {
    pub fn new(context: &'a Context<'a>, equations: &'a mut dyn Linearisation, workload: Workload) -> Tangent<'a> {
        let preconditioner = LaggedPreconditioner::new(context.comm());
        Tangent {
            context,
            equations,
            preconditioner,
            sweeps: None,
            is_sweeping: false,
            least_pole: if context.settings.linear == BackEnd::Auto { 0.0 } else { f64::INFINITY },
            unknowns_since_look: 0,
            workload,
            kept: None,
            is_fresh: false,
        }
    }

    /// Ends the step if a signal has come. Collective.
    fn heed_signals(&mut self) -> Halting<()> {
        self.unknowns_since_look += (self.workload.unknowns as usize).max(1);
        if self.unknowns_since_look < UNKNOWNS_PER_LOOK {
            return Ok(());
        }
        self.unknowns_since_look = 0;
        if interrupt::requested(self.context.comm()) { Err(Halt::Interrupted) } else { Ok(()) }
    }

    /// Moves to the iterate with this `increment`, and returns what each unknown gains beyond its balance. Collective.
    pub fn residual(
        &mut self,
        step: &Implicit,
        increment: &[f64],
        pseudo_step: Option<&PseudoTransient>,
    ) -> Halting<Vec<f64>> {
        self.heed_signals()?;
        self.is_fresh = false;
        self.equations.residual(step, increment, pseudo_step)
    }

    /// Collective.
    pub fn stay_before_notches(&mut self, step: &Implicit, error: f64, increment: &mut Vec<f64>) -> Halting<()> {
        self.is_fresh = false;
        self.equations.stay_before_notches(step, error, increment)
    }

    /// Whether the iterate, a root, is stable and has no other root between it and the state `start`. Collective.
    ///
    /// The difference of two roots is a null vector of the Jacobian with the sources' secants for their tangents. There
    /// is none if that is an M-matrix even with the least secants: if its diagonal dominates, or else if it takes a
    /// positive vector to the masses. By the minimum principle, only rows without dominance can show that it does not.
    pub fn is_only_root(
        &mut self,
        step: &Implicit,
        start: &[f64],
        pseudo_step: Option<&PseudoTransient>,
    ) -> Halting<bool> {
        let comm = self.context.comm();
        if !self.equations.nonlinearity().sources && !comm.any(self.equations.feeds_back()) {
            return Ok(true);
        }
        let pulls = pseudo_step.map_or(&[][..], |pseudo_step| &pseudo_step.strengths);
        let (fall, growing) = self.equations.worst_case(step, start, pulls);
        if !comm.any(!growing.is_empty()) {
            return Ok(true);
        }
        self.equations.add_sinks(-1.0, &fall);
        self.is_fresh = false;
        let response = self.response_to_masses(step.pole(), start.len());
        self.equations.add_sinks(1.0, &fall);
        self.is_fresh = false;
        if self.is_sweeping {
            self.prepare(step.pole())?;
        }
        let response = match response {
            Err(Halt::Breakdown(_)) => return Ok(false),
            response => response?,
        };
        let least = if self.equations.may_overshoot() { -OVERSHOOT * peak(&response, comm) } else { 0.0 };
        Ok(!comm.any(!growing.iter().all(|&row| response[row] > least)))
    }

    fn response_to_masses(&mut self, pole: f64, rows: usize) -> Halting<Vec<f64>> {
        self.prepare(pole)?;
        let masses = self.equations.heat_of(&vec![1.0; rows]);
        let first = self.precondition(&masses)?;
        let target = SIGN_ACCURACY * self.preconditioner.norm(&first);
        self.solve(pole, &masses, &first, target)
    }

    /// Makes sure of a preconditioner that suits the present iterate. Returns whether that is another. Collective.
    pub fn prepare(&mut self, pole: f64) -> Halting<bool> {
        let was_sweeping = self.is_sweeping;
        self.is_sweeping = pole > self.least_pole && self.aim_sweeps(pole);
        if self.is_sweeping {
            return Ok(!was_sweeping || self.sweeps.as_ref().is_some_and(|sweeps| sweeps.has_changed));
        }
        let differs = |kept| self.equations.differs_from(kept, MOST_CHANGE, pole);
        let has_changed = self.kept.as_ref().is_none_or(differs);
        if self.context.comm().any(has_changed) || self.preconditioner.has_slowed {
            self.renew()?;
        }
        Ok(self.preconditioner.aim_at(pole)? || was_sweeping)
    }

    fn aim_sweeps(&mut self, pole: f64) -> bool {
        self.sweeps = self.sweeps.take().or_else(|| self.equations.sweeps());
        let serves = self.sweeps.as_mut().is_some_and(|sweeps| self.equations.aim(sweeps, pole));
        if !serves {
            self.give_up_sweeps(pole);
        }
        serves
    }

    /// Leaves steps with this pole to the solver.
    pub fn give_up_sweeps(&mut self, pole: f64) {
        self.least_pole = self.least_pole.max(RETRY_REACH * pole);
        self.sweeps.take().into_iter().for_each(|sweeps| self.preconditioner.take_in(sweeps.counts));
        self.is_sweeping = false;
    }

    pub fn is_sweeping(&self) -> bool {
        self.is_sweeping
    }

    /// About the error that a residual stands for. Collective.
    pub fn precondition(&mut self, residual: &[f64]) -> Halting<Vec<f64>> {
        match self.sweeps.as_mut().filter(|_| self.is_sweeping) {
            Some(sweeps) => Ok(sweeps.solve(residual, SIZE_ACCURACY)),
            None => self.preconditioner.precondition(residual.to_vec()),
        }
    }

    pub fn work(&self) -> Work {
        let work = self.preconditioner.work();
        Work { counts: self.sweeps.iter().fold(work.counts, |counts, sweeps| counts + sweeps.counts), ..work }
    }

    /// After iterates that led nowhere, and that multigrid may have failed on.
    pub fn forget_preconditioner(&mut self) {
        self.kept = None;
    }

    fn renew(&mut self) -> Halting<()> {
        let operator = self.equations.operator()?;
        // Once multigrid has failed, it is not tried again.
        let has_failed = self.kept.is_some() && self.preconditioner.work().linear == Some(BackEnd::Direct);
        let linear = if has_failed { BackEnd::Direct } else { self.context.settings.linear };
        self.preconditioner.renew(Solver::new(Rc::new(operator), linear, self.workload, self.context.budget));
        self.kept = Some(self.equations.strengths());
        self.is_fresh = true;
        Ok(())
    }

    /// Solves `(J + pole M) x = residual` to an error of norm `target`, from the preconditioned residual. Collective.
    pub fn solve(&mut self, pole: f64, residual: &[f64], preconditioned: &[f64], target: f64) -> Halting<Vec<f64>> {
        if let Some(sweeps) = self.sweeps.as_mut().filter(|_| self.is_sweeping) {
            sweeps.counts.solves += 1;
            return Ok(
                sweeps.solve(residual, (1.0 - SIZE_ACCURACY) * target / self.preconditioner.norm(preconditioned))
            );
        }
        let Tangent { equations, preconditioner, .. } = self;
        let apply = |x: &[f64], y: &mut [f64]| equations.apply(pole, x, y);
        if let Some(solution) = preconditioner.improve(apply, preconditioned.to_vec(), target)? {
            return Ok(solution);
        }
        if !self.is_fresh {
            self.renew()?;
        }
        self.preconditioner.solve_fully(pole, residual.to_vec())
    }
}
