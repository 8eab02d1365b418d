//! The steps of a problem whose coefficients vary, and the account of their errors.

mod continuation;
mod linearisation;
mod newton;
mod on_grid;
mod on_mesh;
pub mod tangent;

pub use linearisation::Linearisation;
pub use on_grid::GridLinearisation;
pub use on_mesh::MeshLinearisation;

use super::equations::{Equations, Halt, Halting, Rate, SolveTolerance, StateNorms, peak};
use crate::base::dense::axpy;
use crate::methods::implicit::{History, Implicit, START_UP_SHARE};
use crate::methods::stopping::global_error::ErrorSize;
use crate::methods::stopping::{Estimates, ratio};
use crate::methods::{SOLVES_SHARE, Work};
use crate::space::StateSpace;
use continuation::physical_root;
use linearisation::{StoredStep, agree};
use newton::{Goal, Newton};
use tangent::Tangent;

/// The march of an error must not damp or feed it from step to step.
const MARCHED_ACCURACY: f64 = 1e-3;
/// A steady state this much smaller than its guess has lost its digits to that.
const VANISHING: f64 = 1e-12;
/// The errors of adaptive steps may add up to so many times that of one before a value is truly outside a formula's domain.
const STRAYING_ERRORS: f64 = 1000.0;
/// A value that is interpolated between adaptive steps may be this many errors off the jump that it slides along.
const SLIDING_ERRORS: f64 = 10.0;
const UNSTABLE_STATE: &str = "the steady state is unstable, and the least disturbance would lead away from it; check the signs of the sources, or give equation.initial another guess";
const UNSTABLE_STEP: &str = "a mode grows faster than the steps can follow, so the result says little of it; check the signs of the sources and the reaction, or take more time.steps";

pub struct NonlinearEquations<'a> {
    tangent: Tangent<'a>,
    states: &'a StateSpace,
    /// The place of each flux among the outputs.
    flux_outputs: Vec<usize>,
    origin: Vec<f64>,
    /// What the last solve left, the error of the newest state, and the sizes of all that was left so far.
    left: Vec<f64>,
    error: Vec<f64>,
    summed: ErrorSize,
    /// The heat of the errors, once their own equation is stepped along: where they can grow, and in a second attempt.
    marched: Option<History>,
    /// Over the steps so far: the squared norms of what was left and of the fields.
    squares: [f64; 2],
    /// Per flux, the largest error and the largest size of its terms on this rank.
    flux_errors: Vec<[f64; 2]>,
    /// For fluxes through walls that jump with `u`: how near the jump a node is on it.
    sliding_slack: f64,
    /// How far rounding and the solves may have taken `u` outside a formula's domain. `None` before the first step.
    domain_slack: Option<f64>,
    /// The first doubt about a root.
    warning: Option<String>,
}

impl<'a> NonlinearEquations<'a> {
    pub fn new(tangent: Tangent<'a>, states: &'a StateSpace) -> NonlinearEquations<'a> {
        let flux_outputs = tangent.equations.flux_outputs();
        NonlinearEquations {
            origin: states.given.row(0).to_vec(),
            left: Vec::new(),
            error: vec![0.0; states.given.ncols()],
            summed: ErrorSize::zero(states.outputs.names.len()),
            marched: None,
            squares: [0.0; 2],
            flux_errors: vec![[0.0; 2]; flux_outputs.len()],
            sliding_slack: 0.0,
            domain_slack: None,
            warning: None,
            tangent,
            states,
            flux_outputs,
        }
    }

    /// The steady state, from a `guess` or else from the level of the walls. Collective.
    pub fn steady_state(&mut self, guess: Option<Vec<f64>>) -> Halting<Vec<f64>> {
        let time = self.tangent.context.time_grid.stage.begin;
        let comm = self.tangent.context.comm();
        let level = self.tangent.equations.at_level_of_walls(time);
        let mut from = |guess: Vec<f64>| {
            let vanishing = VANISHING * peak(&guess, comm);
            let mut history = History::new(guess, 1);
            history.advance(self.solve(&Implicit::steady(&history, time), SolveTolerance::Steady)?);
            // Newton's method only ever nears a state that is 0, unless it starts there.
            if peak(&history.state, comm) < vanishing {
                history = History::new(vec![0.0; history.state.len()], 1);
                history.advance(self.solve(&Implicit::steady(&history, time), SolveTolerance::Steady)?);
            }
            Ok(history.state)
        };
        let guess = guess.filter(|guess| comm.any(*guess != level));
        match guess.map(&mut from) {
            None => from(level),
            Some(Err(Halt::Breakdown(cause))) => from(level).map_err(|halt| match halt {
                Halt::Breakdown(_) => Halt::Breakdown(cause),
                other => other,
            }),
            Some(outcome) => outcome,
        }
    }

    /// The steady state that a run starts from, by another balance. Collective.
    pub fn steady_start(&mut self) -> Halting<Vec<f64>> {
        self.tangent.equations.swap_for_steady_start();
        let state = self.steady_state(None);
        self.tangent.equations.swap_for_steady_start();
        self.origin = state?;
        Ok(self.origin.clone())
    }

    /// A root of something negative is taken as 0, but only errors may lead there. Collective.
    fn check_domain(&mut self, step: &Implicit, increment: &[f64], tolerance: SolveTolerance) -> Halting<()> {
        let context = self.tangent.context;
        let before = &step.history.state;
        let mut state = before.clone();
        axpy(&mut state, 1.0, increment);
        let mut slack = self.domain_slack.unwrap_or(0.0);
        if self.domain_slack.is_none() && (context.start.is_some() || context.checkpoint.is_some()) {
            // Earlier steps have passed with a slack of their own.
            slack = f64::EPSILON * peak(before, context.comm());
            while slack.is_normal() && self.tangent.equations.check_domain(step.time, before, slack / 2.0).is_err() {
                slack *= 2.0;
            }
        }
        slack = slack.max(context.settings.tolerance * peak(&state, context.comm()).max(peak(before, context.comm())));
        self.domain_slack = Some(slack);
        let (slack, may_overshoot) = match tolerance {
            SolveTolerance::Adaptive { error } => (slack.max(STRAYING_ERRORS * error), false),
            SolveTolerance::Bdf(_) | SolveTolerance::StartUp => (slack, context.time_grid.stage.order > 1),
            SolveTolerance::Steady => (slack, false),
        };
        let culprit = match self.tangent.equations.may_overshoot() {
            true => Some("Finite elements"),
            false => may_overshoot.then_some("Steps of an order above 1"),
        };
        match (self.tangent.equations.check_domain(step.time, &state, slack), culprit) {
            (Err(Halt::Breakdown(complaint)), Some(culprit)) => {
                self.warning.get_or_insert(format!("{complaint}. {culprit} may overshoot, so its root was taken as 0"));
                Ok(())
            }
            (outcome, _) => outcome,
        }
    }

    /// Keeps what the fluxes need to know of a step. Collective.
    fn note_for_fluxes(&mut self, step: &Implicit, increment: &[f64], tolerance: SolveTolerance) -> Halting<()> {
        let context = self.tangent.context;
        if let SolveTolerance::Adaptive { error } = tolerance {
            self.sliding_slack = SLIDING_ERRORS * error;
        } else {
            let size = peak(&step.history.state, context.comm()).max(peak(increment, context.comm()));
            self.sliding_slack = SOLVES_SHARE * context.settings.tolerance * size;
            self.tangent.equations.note_for_fluxes(step, increment)?;
        }
        Ok(())
    }

    /// Carries the error through the BDF step that was just solved.
    fn march_error(&mut self, step: usize) -> Halting<()> {
        let time_grid = &self.tangent.context.time_grid;
        let heat_so_far = self.marched.is_none().then(|| self.tangent.equations.heat_of(&self.error));
        let history =
            self.marched.get_or_insert_with(|| History::new(heat_so_far.unwrap_or_default(), time_grid.stage.order));
        let formula = Implicit::bdf(time_grid, step, history);
        let pole = formula.pole();
        let mut load = vec![0.0; self.error.len()];
        axpy(&mut load, pole, &history.state);
        axpy(&mut load, -1.0, &history.combined(&formula.weights[1..]));
        let first = self.tangent.precondition(&load)?;
        let target = MARCHED_ACCURACY * self.tangent.preconditioner.norm(&first);
        self.error = self.tangent.solve(pole, &load, &first, target)?;
        axpy(&mut self.error, 1.0, &self.left);
        let mut increment = self.tangent.equations.heat_of(&self.error);
        axpy(&mut increment, -1.0, &history.state);
        history.advance(increment);
        Ok(())
    }
}

impl Equations for NonlinearEquations<'_> {
    fn solve(&mut self, step: &Implicit, tolerance: SolveTolerance) -> Halting<Vec<f64>> {
        let context = self.tangent.context;
        let share = SOLVES_SHARE * context.settings.tolerance * context.attempt.tightening;
        let tight =
            |share: f64| Goal::Tight { share: share / context.time_grid.stage.steps as f64, origin: &self.origin };
        let goal = match tolerance {
            SolveTolerance::Bdf(_) => tight(share),
            SolveTolerance::StartUp => tight(START_UP_SHARE * share),
            SolveTolerance::Steady => tight(0.0),
            SolveTolerance::Adaptive { error } => Goal::Loose { error },
        };
        let mut newton = Newton::new(&mut self.tangent, step, goal)?;
        // An adaptive step whose root is far from the guess is refused for its error.
        let solution = if let SolveTolerance::Adaptive { error } = tolerance {
            let guess = newton.tangent.equations.guess(newton.step);
            let mut solution = newton.iterate(guess)?;
            if self.tangent.equations.nonlinearity().rough_sources {
                self.tangent.stay_before_notches(step, error, &mut solution.increment)?;
            }
            solution
        } else {
            let root = physical_root(newton)?;
            let is_steady = tolerance == SolveTolerance::Steady;
            self.warning = self.warning.take().or_else(|| match root.is_stable {
                false if is_steady => Some(UNSTABLE_STATE.into()),
                false if !self.tangent.equations.nonlinearity().sources => Some(UNSTABLE_STEP.into()),
                _ => None,
            });
            root.solution
        };
        if self.tangent.equations.nonlinearity().roots {
            self.check_domain(step, &solution.increment, tolerance)?;
        }
        if self.tangent.equations.nonlinearity().rough_sources && self.has_fluxes() {
            self.note_for_fluxes(step, &solution.increment, tolerance)?;
        }
        self.left = solution.error;
        self.tangent.equations.note_peclet();
        Ok(solution.increment)
    }

    fn confine(&mut self, time: f64, state: &[f64], rise: &mut Vec<f64>) {
        self.tangent.equations.stop_short_of_poles(time, state, rise);
    }

    fn account(&mut self, step: usize, _state: &[f64], sizes: StateNorms) -> Halting<ErrorSize> {
        let context = self.tangent.context;
        let left = ErrorSize::of(if self.left.is_empty() { &self.error } else { &self.left }, self.states);
        self.squares[0] += left.norm * left.norm;
        self.squares[1] += sizes.field * sizes.field;
        let can_grow = context.comm().any(self.tangent.equations.feeds_back());
        let is_marched = self.marched.is_some() || can_grow || context.attempt.tightening < 1.0;
        if is_marched && step >= context.time_grid.start_up_steps() {
            self.march_error(step)?;
            return Ok(ErrorSize::of(&self.error, self.states));
        }
        axpy(&mut self.error, 1.0, &std::mem::take(&mut self.left));
        self.summed.add(1.0, &left);
        Ok(self.summed.clone())
    }

    fn totals(&self) -> Vec<f64> {
        let comm = self.tangent.context.comm();
        self.squares.into_iter().chain(self.flux_errors.as_flattened().iter().map(|&part| comm.total(part))).collect()
    }

    fn resume(&mut self, totals: &[f64], _: usize, _: &History, _: StateNorms) {
        let ranks = self.tangent.context.comm().size() as f64;
        let mut totals = totals.iter();
        self.squares.iter_mut().zip(totals.by_ref()).for_each(|(square, total)| *square = *total);
        self.flux_errors.as_flattened_mut().iter_mut().zip(totals).for_each(|(part, total)| *part = total / ranks);
    }

    fn has_fluxes(&self) -> bool {
        !self.flux_outputs.is_empty()
    }

    fn add_fluxes(&mut self, time: f64, state: &[f64], (rate, state_at): Rate, outputs: &mut [f64]) -> Halting<()> {
        let origin = (self.tangent.context.time_grid.stage.begin, &self.origin[..]);
        let stored = StoredStep { time, state, origin, error: &self.error, rate, state_at, slack: self.sliding_slack };
        let fluxes = self.tangent.equations.fluxes(&stored)?;
        for ((flux, &output), [error, terms]) in fluxes.iter().zip(&self.flux_outputs).zip(&mut self.flux_errors) {
            outputs[output] += flux.value;
            *error = error.max(flux.error);
            *terms = terms.max(flux.terms);
        }
        Ok(())
    }

    fn place_of_largest(&self, marks: &[f64], state: &[f64]) -> String {
        self.tangent.equations.place_of_largest(marks, state)
    }

    fn jumping_formula(&self) -> Option<String> {
        let own = self.tangent.equations.jumping_source().map_or(Ok(()), |key| Err(key.into()));
        match agree(self.tangent.context.comm(), own) {
            Err(Halt::Breakdown(key)) => Some(key),
            _ => None,
        }
    }

    fn conclude(&self, estimates: &mut Estimates) -> f64 {
        let context = self.tangent.context;
        let comm = context.comm();
        for (&output, [error, terms]) in self.flux_outputs.iter().zip(&self.flux_errors) {
            estimates.outputs[output].error += comm.total(*error);
            estimates.outputs[output].values += comm.total(*terms);
        }
        self.tangent.equations.peclet_warning().into_iter().for_each(|warning| context.console.warn(warning));
        self.warning.iter().for_each(|warning| context.console.warn(warning.clone()));
        ratio(self.squares[0], self.squares[1]).sqrt()
    }

    fn work(&self) -> Work {
        self.tangent.work()
    }
}
