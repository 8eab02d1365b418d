//! The steps of a problem whose coefficients vary, and the account of their errors.

use super::equations::{Care, Equations, Halt, Halting, Sizes, peak};
use super::newton::{Goal, Newton};
use super::tangent::Tangent;
use crate::dense::axpy;
use crate::error::Result;
use crate::methods::Work;
use crate::methods::implicit::{History, Implicit, START_UP_CARE};
use crate::methods::judge::{Estimates, ratio};
use crate::methods::ledger::Reading;
use crate::problem::Field;
use crate::space::{Assembled, Balance, Outflow, Peclet};
use crate::time::Bdf;

/// The part of the tolerance that the errors of all the steps may add up to.
const SOLVES_SHARE: f64 = 0.1;
/// The march of an error must not damp or feed it from step to step.
const MARCHED_ACCURACY: f64 = 1e-3;

pub struct Varying<'a> {
    tangent: Tangent<'a>,
    assembled: &'a Assembled,
    outflows: Vec<Outflow>,
    origin: Vec<f64>,
    /// What the last solve left, the error of the newest state, and the sizes of all that was left so far.
    left: Vec<f64>,
    error: Vec<f64>,
    summed: Reading,
    /// The heat of the errors, once their own equation is stepped along: where they can grow, and in a second attempt.
    marched: Option<History>,
    /// Over the steps so far: the squared norms of what was left and of the fields, and the largest Peclet numbers.
    squares: [f64; 2],
    peclet: Peclet,
    /// Per flux, the largest error and the largest size of its terms on this rank.
    flux_errors: Vec<[f64; 2]>,
}

impl<'a> Varying<'a> {
    /// Collective.
    pub fn new(tangent: Tangent<'a>, assembled: &'a Assembled) -> Result<Varying<'a>> {
        let outflows = Outflow::all(tangent.unknowns, &tangent.context.problem.output)?;
        Ok(Varying {
            origin: assembled.given.row(0).to_vec(),
            left: Vec::new(),
            error: vec![0.0; assembled.given.ncols()],
            summed: Reading::zero(assembled.outputs.count),
            marched: None,
            squares: [0.0; 2],
            peclet: Peclet::default(),
            flux_errors: vec![[0.0; 2]; outflows.len()],
            tangent,
            assembled,
            outflows,
        })
    }

    /// The steady state, from a `guess` or else from the level of the walls. Collective.
    pub fn steady_state(&mut self, guess: Option<Vec<f64>>) -> Halting<Vec<f64>> {
        let time = self.tangent.context.mesh.time.begin;
        let comm = self.tangent.context.comm();
        let level = self.tangent.unknowns.at_level_of_walls(time);
        let mut from = |guess: Vec<f64>| {
            let vanishing = f64::EPSILON.powi(2) * peak(&guess, comm);
            let mut history = History::new(guess, 1);
            history.advance(self.solve(&Implicit::steady(&history, time), Care::Steady)?);
            // Newton's method only ever nears a state that is 0, unless it starts there.
            if peak(&history.state, comm) < vanishing {
                history = History::new(vec![0.0; history.state.len()], 1);
                history.advance(self.solve(&Implicit::steady(&history, time), Care::Steady)?);
            }
            Ok(history.state)
        };
        match guess.map(&mut from) {
            None => from(level),
            Some(Err(Halt::Breakdown(cause))) => from(level).or(Err(Halt::Breakdown(cause))),
            Some(outcome) => outcome,
        }
    }

    /// The steady state that a run starts from, with this `source`. Collective.
    pub fn steady_start(&mut self, source: &Field) -> Halting<Vec<f64>> {
        let before = Balance::of(self.tangent.unknowns.body, Some(source))?;
        let after = std::mem::replace(&mut self.tangent.balance, before);
        let state = self.steady_state(None);
        self.tangent.balance = after;
        self.origin = state?;
        Ok(self.origin.clone())
    }

    /// Carries the error through the BDF step that was just solved.
    fn march_error(&mut self, step: usize) -> Halting<()> {
        let mesh = &self.tangent.context.mesh;
        let masses = self.tangent.unknowns.pick(self.tangent.linearised.masses());
        let heat_of = |error: &[f64]| error.iter().zip(&masses).map(|(error, mass)| error * mass).collect::<Vec<f64>>();
        let history = self.marched.get_or_insert_with(|| History::new(heat_of(&self.error), mesh.time.order));
        let formula = Implicit::bdf(mesh, step, history);
        let pole = formula.pole();
        let mut load = vec![0.0; masses.len()];
        axpy(&mut load, pole, &history.state);
        axpy(&mut load, -1.0, &history.combined(&formula.weights[1..]));
        let first = self.tangent.corrector.precondition(load.clone())?;
        let target = MARCHED_ACCURACY * self.tangent.corrector.norm(&first);
        self.error = self.tangent.solve(pole, load, first, target)?;
        axpy(&mut self.error, 1.0, &self.left);
        let mut increment = heat_of(&self.error);
        axpy(&mut increment, -1.0, &history.state);
        history.advance(increment);
        Ok(())
    }
}

impl Equations for Varying<'_> {
    fn solve(&mut self, step: &Implicit, care: Care) -> Halting<Vec<f64>> {
        let context = self.tangent.context;
        let share = SOLVES_SHARE * context.problem.solver.tolerance * context.attempt.tightening;
        let tight = |share: f64| Goal::Tight { share: share / context.mesh.time.steps as f64, origin: &self.origin };
        let goal = match care {
            Care::Bdf(_) => tight(share),
            Care::StartUp => tight(START_UP_CARE * share),
            Care::Steady => tight(0.0),
            Care::Adaptive { error } => Goal::Hasty { error },
        };
        let solution = Newton::solve(&mut self.tangent, step, goal)?;
        self.left = solution.error;
        self.peclet = Peclet([0, 1, 2].map(|a| self.peclet.0[a].max(self.tangent.peclet.0[a])));
        Ok(solution.increment)
    }

    fn account(&mut self, step: usize, _state: &[f64], sizes: Sizes) -> Halting<Reading> {
        let context = self.tangent.context;
        let left = Reading::of(if self.left.is_empty() { &self.error } else { &self.left }, self.assembled);
        self.squares[0] += left.norm * left.norm;
        self.squares[1] += sizes.field * sizes.field;
        let can_grow = context.comm().any(self.tangent.linearised.feeds_back());
        let is_marched = self.marched.is_some() || can_grow || context.attempt.tightening < 1.0;
        if is_marched && step >= context.mesh.head_steps() {
            self.march_error(step)?;
            return Ok(Reading::of(&self.error, self.assembled));
        }
        axpy(&mut self.error, 1.0, &std::mem::take(&mut self.left));
        self.summed.add(1.0, &left);
        Ok(self.summed.clone())
    }

    fn totals(&self) -> Vec<f64> {
        let comm = self.tangent.context.comm();
        self.squares.into_iter().chain(self.flux_errors.as_flattened().iter().map(|&part| comm.total(part))).collect()
    }

    fn resume(&mut self, totals: &[f64], _: usize, _: &History, _: Sizes) {
        let ranks = self.tangent.context.comm().size() as f64;
        let mut totals = totals.iter();
        self.squares.iter_mut().zip(totals.by_ref()).for_each(|(square, total)| *square = *total);
        self.flux_errors.as_flattened_mut().iter_mut().zip(totals).for_each(|(part, total)| *part = total / ranks);
    }

    fn has_fluxes(&self) -> bool {
        !self.outflows.is_empty()
    }

    fn add_fluxes(&mut self, step: usize, state: &[f64], outputs: &mut [f64]) -> Halting<()> {
        let Tangent { unknowns, context, .. } = self.tangent;
        let time = context.mesh.time;
        // The first steps have too few before them for the full order.
        let order = step.min(time.order);
        let times: Vec<f64> = (0..=order).map(|lag| time.at(step - lag)).collect();
        let weights: Vec<f64> = Bdf::new(order).increment_weights().map(|weight| weight / time.tau()).collect();
        let [mut field, mut errors] = [0; 2].map(|_| unknowns.zero_field());
        unknowns.spread(state, &mut field);
        unknowns.spread(&self.error, &mut errors);
        let outcome = unknowns.hold(times[0], &mut field).and_then(|()| {
            self.outflows.iter().zip(&mut self.flux_errors).try_for_each(|(outflow, [error, terms])| {
                let flux = outflow.flux(unknowns, &times, &weights, &field, &errors)?;
                outputs[outflow.output] += flux.value;
                *error = error.max(flux.error);
                *terms = terms.max(flux.terms);
                Ok(())
            })
        });
        self.tangent.agree(outcome)
    }

    fn place_of_largest(&self, marks: &[f64], state: &[f64]) -> String {
        self.tangent.unknowns.place_of_largest(marks, state)
    }

    fn conclude(&self, estimates: &mut Estimates) -> f64 {
        let context = self.tangent.context;
        let comm = context.comm();
        for (outflow, [error, terms]) in self.outflows.iter().zip(&self.flux_errors) {
            estimates.outputs[outflow.output].error = comm.total(*error);
            estimates.outputs[outflow.output].values = comm.total(*terms);
        }
        let peclet = Peclet(self.peclet.0.map(|number| comm.max(number)));
        peclet.warning(self.tangent.unknowns.body.grid).into_iter().for_each(|warning| context.console.warn(warning));
        ratio(self.squares[0], self.squares[1]).sqrt()
    }

    fn work(&self) -> Work {
        self.tangent.corrector.work()
    }
}
