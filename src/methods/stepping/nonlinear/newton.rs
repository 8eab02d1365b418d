//! Damped inexact Newton for one implicit step, `F(u) = (H(u) - H_past) / (beta tau) + K(u) u - f(u) = 0`.
//!
//! Each correction solves `F'(u) d = -F(u)` roughly. It is cut node by node where a capacity or a source term would
//! surprise it, and halved until the next correction is smaller: the natural monotonicity test (Deuflhard, Newton Methods
//! for Nonlinear Problems, Springer, 2004).

use super::linearisation::PseudoTransient;
use super::tangent::Tangent;
use crate::base::dense::{axpy, dot, squared_distance};
use crate::base::parallel::pieces;
use crate::methods::implicit::Implicit;
use crate::methods::stepping::equations::{Halt, Halting, peak};
use crate::methods::stepping::preconditioner::ROUGH;
use crate::space::Nonlinearity;

/// A linear solve cuts the error by this much at most. More is wasted on a Jacobian that is about to change.
const FORCING: f64 = 1e-4;
/// Two more digits by sweeps cost far less than the iteration that they often save.
const SWEPT_FORCING: f64 = 1e-6;
/// No error is below this part of the field, and below the second it may be rounding that stops the progress.
const ROUNDING: f64 = 2.0 * f64::EPSILON;
const NOISY: f64 = 1e-9;
/// Far from its solution, a fourth power loses only a quarter per iteration.
const MOST_ITERATIONS: usize = 60;
/// A front moves by a node in a few iterations, so those that are cut at it are counted apart: so many, and so many more
/// per node of the longest axis.
const MOST_STOPS: usize = 60;
const STOPS_PER_NODE: usize = 8;
const MOST_HALVINGS: usize = 12;
/// An adaptive step that needs more iterations or halvings is better made shorter.
const LOOSE_ITERATIONS: usize = 12;
const LOOSE_HALVINGS: usize = 2;
/// A correction of up to so many times an adaptive step's error leaves a nonlinear remainder that is far below it,
/// provided that it is also below this part of the field.
const LINEAR_ERRORS: f64 = 30.0;
const LINEAR_SHARE: f64 = 1e-3;

#[derive(Clone, Copy)]
pub enum Goal<'a> {
    /// The error's norm is this `share` of that of the field, or of its change from `origin` if that is less.
    Tight { share: f64, origin: &'a [f64] },
    /// The error is well below this at each node.
    Loose { error: f64 },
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
    pub tangent: &'b mut Tangent<'a>,
    pub step: &'b Implicit<'b>,
    pub pseudo_step: Option<PseudoTransient>,
    goal: Goal<'b>,
}

impl<'a, 'b> Newton<'a, 'b> {
    /// Collective.
    pub fn new(tangent: &'b mut Tangent<'a>, step: &'b Implicit<'b>, goal: Goal<'b>) -> Halting<Newton<'a, 'b>> {
        tangent.equations.begin_step(step)?;
        Ok(Newton { tangent, step, goal, pseudo_step: None })
    }

    /// The root that is found from this `increment`. Collective.
    pub fn iterate(&mut self, increment: Vec<f64>) -> Halting<Solution> {
        let outcome = self.iterate_from(increment.clone());
        // Sweeps check nothing themselves. An adaptive step that fails is made shorter, which suits them.
        let is_tight = matches!(self.goal, Goal::Tight { .. });
        if matches!(outcome, Err(Halt::Breakdown(_))) && is_tight && self.tangent.is_sweeping() {
            self.tangent.give_up_sweeps(self.step.pole());
            return self.iterate_from(increment);
        }
        outcome
    }

    fn iterate_from(&mut self, increment: Vec<f64>) -> Halting<Solution> {
        let pole = self.step.pole();
        let is_loose = matches!(self.goal, Goal::Loose { .. });
        self.tangent.equations.begin_iteration();
        let residual = self.residual(&increment)?;
        self.tangent.prepare(pole)?;
        let mut now = self.judged(increment, residual)?;
        let mut previous = f64::INFINITY;
        let mut iterations = 0;
        let mut stops = 0;
        let mut has_stopped = false;
        let most_stops = MOST_STOPS + STOPS_PER_NODE * self.tangent.equations.longest_axis();
        while now.size.is_finite() {
            let [allowed, field] = self.allowed(&now.increment);
            let is_noise = now.size <= NOISY * field && now.size > previous / 2.0 && !has_stopped;
            let is_small = now.size <= allowed && (previous.is_finite() || !is_loose);
            if (is_small || is_noise) && !self.tangent.equations.is_relaxed() {
                if self.tangent.equations.nonlinearity().rough_sources {
                    let state = self.state(&now.increment);
                    self.tangent.equations.stop_short_of_poles(self.step.time, &state, &mut now.error);
                }
                axpy(&mut now.increment, 1.0, &now.error);
                return Ok(Solution { increment: now.increment, error: now.error });
            }
            if iterations >= MOST_ITERATIONS
                || stops >= most_stops
                || is_loose && iterations + stops >= LOOSE_ITERATIONS
            {
                break;
            }
            let forcing = if self.tangent.is_sweeping() { SWEPT_FORCING } else { FORCING };
            let target = if is_loose { ROUGH * now.size } else { (forcing * now.size).max(allowed / 2.0) };
            let mut correction = self.tangent.solve(pole, &now.residual, &now.error, target)?;
            if self.is_as_good_as_linear(&correction) {
                axpy(&mut now.increment, 1.0, &correction);
                return Ok(Solution { increment: now.increment, error: Vec::new() });
            }
            has_stopped =
                self.tangent.equations.safeguard(self.step, &mut correction) || self.tangent.equations.is_under_way();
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
        let most = if matches!(self.goal, Goal::Loose { .. }) { LOOSE_HALVINGS } else { MOST_HALVINGS };
        let mut complaint = None;
        for halvings in 0..=most {
            let share = 0.5_f64.powi(halvings as i32);
            let increment: Vec<f64> =
                now.increment.iter().zip(correction).map(|(now, more)| now + share * more).collect();
            match self.residual(&increment) {
                Ok(residual) => {
                    let next = self.judged(increment, residual)?;
                    if next.size < now.size || !must_gain || self.tangent.equations.is_under_way() {
                        return Ok(next);
                    }
                }
                Err(halt @ Halt::Breakdown(_)) => complaint = Some(halt),
                Err(halt) => return Err(halt),
            }
        }
        Err(complaint.unwrap_or_else(|| self.failure(now)))
    }

    pub fn residual(&mut self, increment: &[f64]) -> Halting<Vec<f64>> {
        self.tangent.residual(self.step, increment, self.pseudo_step.as_ref())
    }

    fn judged(&mut self, increment: Vec<f64>, residual: Vec<f64>) -> Halting<Iterate> {
        let error = self.tangent.precondition(&residual)?;
        let size = self.tangent.preconditioner.norm(&error);
        Ok(Iterate { increment, residual, error, size })
    }

    pub fn state(&self, increment: &[f64]) -> Vec<f64> {
        self.step.history.after(increment)
    }

    /// The norm that the error may have, and that of the field.
    fn allowed(&self, increment: &[f64]) -> [f64; 2] {
        let state = &self.step.history.state;
        let origin = if let Goal::Tight { origin, .. } = self.goal { origin } else { state };
        let mut squares = moved_squares(state, increment, origin);
        self.tangent.context.comm().sum(&mut squares);
        let [field, change] = squares.map(f64::sqrt);
        let allowed = match self.goal {
            Goal::Loose { error } => ROUGH * error,
            Goal::Tight { share, .. } => share * field.min(change),
        };
        // A sink that ends at 0 can empty the body in one step, and the field is then the rounding of the last.
        let before = if self.tangent.equations.nonlinearity().rough_sources {
            self.tangent.preconditioner.norm(state)
        } else {
            0.0
        };
        [allowed.max(ROUNDING * field.max(before)), field.max(before)]
    }

    fn is_as_good_as_linear(&self, correction: &[f64]) -> bool {
        let Goal::Loose { error } = self.goal else { return false };
        let comm = self.tangent.context.comm();
        let bound = || (LINEAR_ERRORS * error).min(LINEAR_SHARE * peak(&self.step.history.state, comm));
        let Nonlinearity { latent_heat, rough_sources, rough_transport, .. } = self.tangent.equations.nonlinearity();
        !(latent_heat || rough_sources || rough_transport) && peak(correction, comm) <= bound()
    }

    fn failure(&self, last: &Iterate) -> Halt {
        let place = self.tangent.equations.place_of_largest(&last.error, &self.state(&last.increment));
        let cure = match self.goal {
            _ if self.step.pole() == 0.0 => {
                "There may be no steady state; give equation.initial a nearer guess, or follow the problem in time"
            }
            Goal::Tight { .. } => {
                "The solution may blow up there, or a formula may jump with u; take more time.steps or time.adaptive = true, and smooth any jump with tanh"
            }
            Goal::Loose { .. } => {
                "The solution may blow up there, or a formula may jump with u; end the run earlier, or smooth the jump with tanh"
            }
        };
        Halt::Breakdown(format!("Newton's method fails at t = {}, worst at {place}. {cure}", self.step.time as f32))
    }
}

/// The squared norm of `state + increment`, and its squared distance from `origin`, by pieces that stay in the cache.
fn moved_squares(state: &[f64], increment: &[f64], origin: &[f64]) -> [f64; 2] {
    const CACHED: usize = 1024;
    let mut room = [0.0; CACHED];
    pieces(0..state.len(), CACHED).fold([0.0; 2], |[field, change], rows| {
        let moved = &mut room[..rows.len()];
        let terms = state[rows.clone()].iter().zip(&increment[rows.clone()]);
        moved.iter_mut().zip(terms).for_each(|(moved, (state, increment))| *moved = state + increment);
        [field + dot(moved, moved), change + squared_distance(moved, &origin[rows])]
    })
}
