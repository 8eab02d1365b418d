//! Inexact Newton for one implicit step, with three safeguards: nodes stop at peaks of the capacity, a correction is
//! halved until it helps, and where all that fails the solution is approached in pseudo-time.

use super::corrector::ROUGH;
use super::equations::{Halt, Halting, peak};
use super::tangent::{Tangent, Tether};
use crate::dense::axpy;
use crate::methods::implicit::Implicit;
use crate::space::Strengths;

/// A linear solve cuts the error by this much at most. More is wasted on a Jacobian that is about to change.
const FORCING: f64 = 1e-4;
/// No error is below this part of the field, and below the second it may be rounding that stops the progress.
const ROUNDING: f64 = 2.0 * f64::EPSILON;
const NOISY: f64 = 1e-9;
/// Far from its solution, a fourth power loses only a quarter per iteration.
const MOST_ITERATIONS: usize = 60;
/// A melting front moves by a node in a few iterations, so those that stop at peaks are counted apart.
const MOST_STOPS: usize = 1000;
const MOST_HALVINGS: usize = 12;
/// An adaptive step that needs more iterations or halvings is better made shorter.
const HASTY_ITERATIONS: usize = 12;
const HASTY_HALVINGS: usize = 2;
/// A correction of up to so many times an adaptive step's error leaves a nonlinear remainder that is far below it,
/// provided that it is also below this part of the field.
const LINEAR_ERRORS: f64 = 30.0;
const LINEAR_SHARE: f64 = 1e-3;
/// Pseudo-time starts at the rate of the quickest node, and changes its rate by this factor for at most so many steps.
const PSEUDO_FACTOR: f64 = 4.0;
const MOST_PSEUDO_STEPS: usize = 80;
/// After every so many pseudo-steps the equations are tried without the tether, since a try that fails is wasted.
const PSEUDO_STEPS_PER_TRY: usize = 4;

#[derive(Clone, Copy)]
pub enum Goal<'a> {
    /// The error's norm is this `share` of that of the field, or of its change from `origin` if that is less.
    Tight { share: f64, origin: &'a [f64] },
    /// The error is well below this at each node.
    Hasty { error: f64 },
}

pub struct Solution {
    pub increment: Vec<f64>,
    /// The last correction, which is more than the error that is left. Empty if that was not looked for.
    pub error: Vec<f64>,
}

/// An iterate, its residual, and that preconditioned with its norm.
struct Iterate {
    increment: Vec<f64>,
    residual: Vec<f64>,
    error: Vec<f64>,
    size: f64,
}

pub struct Newton<'a, 'b> {
    tangent: &'b mut Tangent<'a>,
    step: &'b Implicit<'b>,
    goal: Goal<'b>,
    stored: Vec<f64>,
    tether: Option<Tether>,
}

impl<'a, 'b> Newton<'a, 'b> {
    /// Collective.
    pub fn solve(tangent: &'b mut Tangent<'a>, step: &'b Implicit<'b>, goal: Goal<'b>) -> Halting<Solution> {
        let stored = tangent.stored_before(step)?;
        let mut newton = Newton { tangent, step, goal, stored, tether: None };
        let at_rest = vec![0.0; step.history.state.len()];
        match newton.iterate(step.guess()) {
            Err(Halt::Breakdown(cause)) if matches!(goal, Goal::Tight { .. }) => {
                newton.in_pseudo_time(at_rest).ok_or(Halt::Breakdown(cause))
            }
            outcome => outcome,
        }
    }

    fn in_pseudo_time(&mut self, mut increment: Vec<f64>) -> Option<Solution> {
        self.tangent.residual(self.step, &self.stored, &increment, None).ok()?;
        let Strengths { masses, sinks, conduction } = self.tangent.linearised.strengths(self.tangent.unknowns);
        let rates: Vec<f64> = (0..masses.len()).map(|row| (sinks[row] + conduction[row]) / masses[row]).collect();
        let mut rate = peak(&rates, self.tangent.context.comm()).max(self.step.pole());
        if rate == 0.0 {
            rate = 1.0;
        }
        let mut successes = 0_usize;
        for _ in 0..MOST_PSEUDO_STEPS {
            self.tether = Some(Tether { rate, increment: increment.clone() });
            let Ok(solution) = self.iterate(increment.clone()) else {
                rate *= PSEUDO_FACTOR * PSEUDO_FACTOR;
                continue;
            };
            increment = solution.increment;
            rate /= PSEUDO_FACTOR;
            successes += 1;
            self.tether = None;
            if let Some(Ok(solution)) =
                successes.is_multiple_of(PSEUDO_STEPS_PER_TRY).then(|| self.iterate(increment.clone()))
            {
                return Some(solution);
            }
        }
        None
    }

    fn iterate(&mut self, increment: Vec<f64>) -> Halting<Solution> {
        let pole = self.step.pole();
        let is_hasty = matches!(self.goal, Goal::Hasty { .. });
        let residual = self.residual(&increment)?;
        self.tangent.prepare(pole)?;
        let mut now = self.judged(increment, residual)?;
        let mut previous = f64::INFINITY;
        let mut iterations = 0;
        let mut stops = 0;
        while now.size.is_finite() {
            let [allowed, field] = self.allowed(&now.increment);
            let is_noise = now.size <= NOISY * field && now.size > previous / 2.0;
            if now.size <= allowed && (previous.is_finite() || !is_hasty) || is_noise {
                axpy(&mut now.increment, 1.0, &now.error);
                return Ok(Solution { increment: now.increment, error: now.error });
            }
            if iterations >= MOST_ITERATIONS
                || stops >= MOST_STOPS
                || is_hasty && iterations + stops >= HASTY_ITERATIONS
            {
                break;
            }
            let target = if is_hasty { ROUGH * now.size } else { (FORCING * now.size).max(allowed / 2.0) };
            let mut correction = self.tangent.solve(pole, now.residual.clone(), now.error.clone(), target)?;
            if self.is_as_good_as_linear(&correction) {
                axpy(&mut now.increment, 1.0, &correction);
                return Ok(Solution { increment: now.increment, error: Vec::new() });
            }
            let has_stopped = self.tangent.stop_at_peaks(self.step, &mut correction);
            if has_stopped {
                stops += 1
            } else {
                iterations += 1
            }
            previous = now.size;
            let must_gain = !has_stopped && now.size > NOISY * field;
            now = self.damped(&now, &correction, must_gain)?;
            if self.tangent.prepare(pole)? {
                now = self.judged(now.increment, now.residual)?;
            }
        }
        Err(self.failure(&now))
    }

    /// The first of `now + correction`, `now + correction / 2`, ... at which all formulas are valid and the error is less.
    fn damped(&mut self, now: &Iterate, correction: &[f64], must_gain: bool) -> Halting<Iterate> {
        let most = if matches!(self.goal, Goal::Hasty { .. }) { HASTY_HALVINGS } else { MOST_HALVINGS };
        let mut complaint = None;
        for halvings in 0..=most {
            let mut increment = now.increment.clone();
            axpy(&mut increment, 0.5_f64.powi(halvings as i32), correction);
            match self.residual(&increment) {
                Ok(residual) => {
                    let next = self.judged(increment, residual)?;
                    if next.size < now.size || !must_gain {
                        return Ok(next);
                    }
                }
                Err(halt) => complaint = Some(halt),
            }
        }
        Err(complaint.unwrap_or_else(|| self.failure(now)))
    }

    fn residual(&mut self, increment: &[f64]) -> Halting<Vec<f64>> {
        self.tangent.residual(self.step, &self.stored, increment, self.tether.as_ref())
    }

    fn judged(&mut self, increment: Vec<f64>, residual: Vec<f64>) -> Halting<Iterate> {
        let error = self.tangent.corrector.precondition(residual.clone())?;
        let size = self.tangent.corrector.norm(&error);
        Ok(Iterate { increment, residual, error, size })
    }

    fn state(&self, increment: &[f64]) -> Vec<f64> {
        self.step.history.state.iter().zip(increment).map(|(state, increment)| state + increment).collect()
    }

    /// The norm that the error may have, and that of the field.
    fn allowed(&self, increment: &[f64]) -> [f64; 2] {
        let corrector = &self.tangent.corrector;
        let mut state = self.state(increment);
        let field = corrector.norm(&state);
        let allowed = match self.goal {
            Goal::Hasty { error } => ROUGH * error,
            Goal::Tight { share, origin } => {
                axpy(&mut state, -1.0, origin);
                share * field.min(corrector.norm(&state))
            }
        };
        [allowed.max(ROUNDING * field), field]
    }

    fn is_as_good_as_linear(&self, correction: &[f64]) -> bool {
        let Goal::Hasty { error } = self.goal else { return false };
        let comm = self.tangent.context.comm();
        let bound = || (LINEAR_ERRORS * error).min(LINEAR_SHARE * peak(&self.step.history.state, comm));
        !self.tangent.balance.has_latent_heat(self.tangent.unknowns.body) && peak(correction, comm) <= bound()
    }

    fn failure(&self, last: &Iterate) -> Halt {
        let place = self.tangent.unknowns.place_of_largest(&last.error, &self.state(&last.increment));
        let cure = match self.goal {
            _ if self.step.pole() == 0.0 => {
                "There may be no steady state; give equation.initial a nearer guess, or follow the problem in time"
            }
            Goal::Tight { .. } => {
                "The solution may blow up there, or a formula may jump with u; take more time.steps or time.adaptive = true, and smooth any jump with tanh"
            }
            Goal::Hasty { .. } => {
                "The solution may blow up there, or a formula may jump with u; end the run earlier, or smooth the jump with tanh"
            }
        };
        Halt::Breakdown(format!("Newton's method fails at t = {}, worst at {place}. {cure}", self.step.time as f32))
    }
}
