//! Implicit steps on the whole operator. In the increments `d(n) = u(n) - u(n - 1)`, a BDF step is
//!
//! `(K + w_0 M) d(n) = b(t_n) - K u(n - 1) - M sum_k w_k d(n - k)`.
//!
//! It solves for a correction to an extrapolation of the increments before it. That gives multigrid a small residual to
//! start from, and keeps rounding in proportion to the increment instead of the field.

use crate::base::dense::{axpy, dot, row, single_row};
use crate::base::error::Result;
use crate::numerics::linear::{BackEnd, FINEST_SOLVE, Pencil, ResidualGoal, Solver};
use crate::numerics::time::{TimeGrid, extrapolated_increment};
use crate::space::{LinearModel, Sampler};
use ndarray::{Array1, ArrayRef2};
use std::collections::VecDeque;
use std::rc::Rc;

/// Only a very good conductor far from its balance needs a second pass.
const MOST_PASSES: usize = 3;
/// The start-up's extrapolation magnifies errors, so its solves may leave only this part of a step's residual.
pub const START_UP_SHARE: f64 = 1e-3;
/// Until this step the field is too rough to be extrapolated.
const FIRST_PREDICTED: usize = 8;

/// The newest state, and the increments that led to it.
pub struct History {
    pub state: Vec<f64>,
    /// What rounding has kept out of the state, so that small increments add up.
    carry: Vec<f64>,
    /// Newest first.
    increments: VecDeque<Vec<f64>>,
    kept: usize,
}

impl History {
    pub fn new(state: Vec<f64>, order: usize) -> History {
        History { carry: vec![0.0; state.len()], state, increments: VecDeque::new(), kept: order.max(2) }
    }

    pub fn advance(&mut self, increment: Vec<f64>) {
        for ((state, carry), increment) in self.state.iter_mut().zip(&mut self.carry).zip(&increment) {
            let owed = increment + *carry;
            let next = *state + owed;
            *carry = owed - (next - *state);
            *state = next;
        }
        self.increments.truncate(self.kept - 1);
        self.increments.push_front(increment);
    }

    /// Puts another state in the place of the newest, and keeps the increments.
    pub fn restart_at(&mut self, state: Vec<f64>) {
        self.state = state;
        self.carry.fill(0.0);
    }

    /// The sum of the increments times their `weights`, newest first.
    pub fn combined(&self, weights: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.state.len()];
        self.increments().zip(weights).for_each(|(increment, &weight)| axpy(&mut sum, weight, increment));
        sum
    }

    /// The state plus that sum.
    pub fn moved(&self, weights: &[f64]) -> Vec<f64> {
        let mut state = self.combined(weights);
        axpy(&mut state, 1.0, &self.state);
        state
    }

    /// The state plus an `increment`.
    pub fn after(&self, increment: &[f64]) -> Vec<f64> {
        self.state.iter().zip(increment).map(|(state, increment)| state + increment).collect()
    }

    /// The state so many steps before the newest.
    pub fn earlier(&self, steps: usize) -> Vec<f64> {
        self.moved(&vec![-1.0; steps])
    }

    pub fn increments(&self) -> impl Iterator<Item = &[f64]> {
        self.increments.iter().map(Vec::as_slice)
    }
}

/// One implicit step from the newest state of a history, whatever the equations.
pub struct Implicit<'a> {
    /// At its end.
    pub time: f64,
    /// That again, and then the times of the history's states, newest first.
    pub times: Vec<f64>,
    /// The rate of change there is the sum of its own increment, and then the history's, times these.
    pub weights: Vec<f64>,
    /// The weights on the history's increments for a guess of its own.
    pub prediction: Vec<f64>,
    pub history: &'a History,
}

impl<'a> Implicit<'a> {
    pub fn steady(history: &'a History, time: f64) -> Implicit<'a> {
        Implicit::euler(history, [time; 2], f64::INFINITY)
    }

    /// `times` are its end and its beginning.
    pub fn euler(history: &'a History, times: [f64; 2], length: f64) -> Implicit<'a> {
        Implicit { time: times[0], times: times.into(), weights: vec![1.0 / length], prediction: Vec::new(), history }
    }

    /// One of a time grid's own steps.
    pub fn bdf(time_grid: &TimeGrid, step: usize, history: &'a History) -> Implicit<'a> {
        Implicit {
            time: time_grid.stage.at(step),
            times: (0..=time_grid.stage.order).map(|lag| time_grid.stage.at(step.saturating_sub(lag))).collect(),
            weights: time_grid.bdf.increment_weights().map(|weight| weight / time_grid.stage.tau()).collect(),
            prediction: if step < FIRST_PREDICTED { Vec::new() } else { vec![2.0, -1.0] },
            history,
        }
    }

    pub fn pole(&self) -> f64 {
        self.weights[0]
    }

    pub fn guess(&self) -> Vec<f64> {
        self.history.combined(&self.prediction)
    }
}

/// The right side `b + d h / dt` of a linear model, step by step.
pub struct RightSide<'a> {
    length: usize,
    load: Sampler<'a>,
    heat: Option<Sampler<'a>>,
}

impl<'a> RightSide<'a> {
    /// Collective.
    pub fn of(model: &'a LinearModel, time_grid: &Rc<TimeGrid>) -> Result<RightSide<'a>> {
        let load = Sampler::new(&model.load, time_grid)?;
        let heat =
            (!model.heat_load.terms.is_empty()).then(|| Sampler::new(&model.heat_load, time_grid)).transpose()?;
        Ok(RightSide { length: model.load.length, load, heat })
    }

    /// An error may be this rank's alone.
    pub fn of_step(&self, step: &Implicit) -> Result<Vec<f64>> {
        let mut right_side = vec![0.0; self.length];
        self.load.add_at(step.time, &mut right_side)?;
        let Some(heat) = &self.heat else { return Ok(right_side) };
        let at = |&time: &f64| {
            let mut values = vec![0.0; self.length];
            heat.add_at(time, &mut values).map(|()| values)
        };
        let heats: Vec<Vec<f64>> = step.times.iter().map(at).collect::<Result<_>>()?;
        for (pair, weight) in heats.windows(2).zip(&step.weights) {
            right_side
                .iter_mut()
                .zip(pair[0].iter().zip(&pair[1]))
                .for_each(|(sum, (after, before))| *sum += weight * (after - before));
        }
        Ok(right_side)
    }

    /// That of one of a time grid's own steps.
    pub fn of_bdf_step(&self, time_grid: &TimeGrid, step: usize) -> Result<Vec<f64>> {
        self.of_step(&Implicit::bdf(time_grid, step, &History::new(Vec::new(), 1)))
    }
}

/// The increment of one of the steps before the first BDF step. `solve` gives that of a substep. Collective.
pub fn start_up<E>(
    time_grid: &TimeGrid,
    step: usize,
    history: &History,
    given: &ArrayRef2<f64>,
    mut solve: impl FnMut(&Implicit) -> std::result::Result<Vec<f64>, E>,
) -> std::result::Result<Vec<f64>, E> {
    if step < given.nrows() {
        return Ok(row(given, step).iter().zip(&history.state).map(|(new, old)| new - old).collect());
    }
    let increment =
        extrapolated_increment(time_grid, step, history.state.len(), |substep, increment: &mut Array1<f64>| {
            let state = history.state.iter().zip(&*increment).map(|(state, increment)| state + increment).collect();
            let so_far = History::new(state, 1);
            let times = [substep.column, substep.column_before].map(|column| time_grid.sample_time(column));
            *increment += &Array1::from(solve(&Implicit::euler(&so_far, times, substep.length))?);
            Ok(())
        })?;
    Ok(increment.into_raw_vec_and_offset().0)
}

/// The residual that a step may leave.
#[derive(Clone, Copy)]
pub struct Allowance {
    pub absolute: f64,
    /// Or this much per unit of the heat that the step itself moves, which is known only after a first pass.
    pub per_heat: f64,
    /// What one pass cuts the residual by at most.
    pub pass: f64,
}

impl Allowance {
    /// For an error of `share` of the field's change after the time `span`, when that has come to `heat` so far.
    pub fn for_error(share: f64, heat: f64, span: f64) -> Allowance {
        Allowance { absolute: share * heat / span, per_heat: share / span, pass: FINEST_SOLVE }
    }

    pub fn for_start_up(self) -> Allowance {
        Allowance { absolute: START_UP_SHARE * self.absolute, per_heat: START_UP_SHARE * self.per_heat, ..self }
    }
}

/// A solved step.
pub struct Step {
    pub increment: Vec<f64>,
    pub residual: Vec<f64>,
}

pub struct Stepper<'a> {
    pub solver: &'a mut Solver,
    pub time_grid: &'a TimeGrid,
}

impl Stepper<'_> {
    /// The squared norm of this rank's rows, scaled as the user stated them.
    pub fn stated_square(&self, vector: &[f64]) -> f64 {
        self.solver.row_scale().map_or_else(
            || dot(vector, vector),
            |scale| vector.iter().zip(scale).map(|(entry, scale)| (entry * scale).powi(2)).sum(),
        )
    }

    /// What the equations of a step leave over at a `guess` of its increment, or else at none.
    pub fn residual(&self, step: &Implicit, guess: Option<&[f64]>, load: Vec<f64>) -> Vec<f64> {
        let mut residual = load;
        let mut term = vec![0.0; residual.len()];
        let mut rate = step.history.combined(&step.weights[1..]);
        match guess {
            Some(guess) => {
                axpy(&mut rate, step.pole(), guess);
                let state: Vec<f64> =
                    step.history.state.iter().zip(guess).map(|(state, guess)| state + guess).collect();
                self.solver.stiffness(&state, &mut term);
            }
            None => self.solver.stiffness(&step.history.state, &mut term),
        }
        axpy(&mut residual, -1.0, &term);
        self.solver.mass().apply(&rate, &mut term);
        axpy(&mut residual, -1.0, &term);
        residual
    }

    /// Collective.
    pub fn solve(&mut self, step: &Implicit, load: Vec<f64>, allowance: Allowance) -> Result<Step> {
        let iterates = self.solver.linear != BackEnd::Direct || self.solver.counts.factorisations == 0;
        let guess = (iterates && !step.prediction.is_empty()).then(|| step.guess());
        let (solved, is_blurred) = self.solve_from(step, guess, &load, allowance)?;
        // Within a very good conductor that is far from its balance, the flows are so large that their rounding makes
        // heat. Once it has settled they are small, and the residual can be formed anew.
        Ok(if is_blurred { self.solve_from(step, Some(solved.increment), &load, allowance)?.0 } else { solved })
    }

    /// Also returns whether the first residual's rounding was more than is allowed.
    fn solve_from(
        &mut self,
        step: &Implicit,
        guess: Option<Vec<f64>>,
        load: &[f64],
        allowance: Allowance,
    ) -> Result<(Step, bool)> {
        let comm = &self.time_grid.comm;
        let size = |vector: &[f64]| comm.total(dot(vector, vector)).sqrt();
        let residual = self.residual(step, guess.as_deref(), load.to_vec());
        let rounding = f64::EPSILON * size(&residual);
        if !rounding.is_finite() {
            return Ok((Step { increment: vec![f64::NAN; residual.len()], residual }, false));
        }
        let mut residual = single_row(residual);
        let mut accuracy = ResidualGoal { absolute: allowance.absolute, relative: allowance.pass, at_rounding: 0.0 };
        let mut increment = self.solver.solve_to(step.pole(), &mut residual, accuracy)?.into_raw_vec_and_offset().0;
        for _ in 1..MOST_PASSES {
            let left = size(row(&residual, 0));
            if left.max(rounding) <= accuracy.absolute {
                break;
            }
            let mut heat = vec![0.0; increment.len()];
            self.solver.mass().apply(&increment, &mut heat);
            accuracy.absolute = accuracy.absolute.max(allowance.per_heat * size(&heat));
            if left <= accuracy.absolute {
                break;
            }
            axpy(&mut increment, 1.0, row(&self.solver.solve_to(step.pole(), &mut residual, accuracy)?, 0));
        }
        guess.iter().for_each(|guess| axpy(&mut increment, 1.0, guess));
        Ok((Step { increment, residual: residual.into_raw_vec_and_offset().0 }, rounding > accuracy.absolute))
    }

    /// The steps before the first BDF step, from `given`, to this `tolerance`. Collective.
    pub fn start_up_states(
        &mut self,
        given: &ArrayRef2<f64>,
        load: &RightSide,
        tolerance: f64,
    ) -> Result<Vec<Vec<f64>>> {
        let time_grid = self.time_grid;
        let allowance = Allowance::for_error(tolerance, 0.0, time_grid.stage.span()).for_start_up();
        let mut history = History::new(given.row(0).to_vec(), time_grid.stage.order);
        let mut first_states = vec![history.state.clone()];
        for step in 1..self.time_grid.start_up_steps() {
            let increment = start_up(time_grid, step, &history, given, |substep| {
                let sampled = time_grid.comm.agree(load.of_step(substep))?;
                self.solve(substep, sampled, allowance).map(|solved| solved.increment)
            })?;
            history.advance(increment);
            first_states.push(history.state.clone());
        }
        Ok(first_states)
    }

    /// The norm of the all-at-once right-hand side of a field, from its `origin` and the `first_states` and `load` of its change. Collective.
    pub fn stated_right_side(
        &self,
        origin: &ArrayRef2<f64>,
        first_states: &[Vec<f64>],
        load: &RightSide,
    ) -> Result<f64> {
        let origin = origin.sum_axis(ndarray::Axis(0)).to_vec();
        let mut outflow = vec![0.0; origin.len()];
        self.solver.stiffness(&origin, &mut outflow);
        let mut first_states = first_states.to_vec();
        first_states.iter_mut().for_each(|state| axpy(state, 1.0, &origin));
        let square = (first_states.len()..=self.time_grid.stage.steps).map(|step| {
            let mut sampled = load.of_bdf_step(self.time_grid, step)?;
            axpy(&mut sampled, 1.0, &outflow);
            Ok(self.right_side_square(step, &sampled, &first_states))
        });
        Ok(self.time_grid.comm.total(self.time_grid.comm.agree(square.sum::<Result<f64>>())?).sqrt())
    }

    /// The squared norm of this rank's part of a BDF step's right-hand side in the all-at-once system, whose first
    /// steps have terms in the `first_states` too.
    pub fn right_side_square(&self, step: usize, load: &[f64], first_states: &[Vec<f64>]) -> f64 {
        let bdf = &self.time_grid.bdf;
        if step >= first_states.len() + bdf.order {
            return self.stated_square(load);
        }
        let mut known = vec![0.0; load.len()];
        (step + 1 - first_states.len()..=bdf.order)
            .for_each(|lag| axpy(&mut known, -bdf.alpha[lag] / self.time_grid.stage.tau(), &first_states[step - lag]));
        let mut right_side = vec![0.0; load.len()];
        self.solver.mass().apply(&known, &mut right_side);
        axpy(&mut right_side, 1.0, load);
        self.stated_square(&right_side)
    }
}
