//! A steady run on the assembled operator: one solve, corrected until it is well within the tolerance.

use super::change::{steady_state, variation_of};
use super::stopping::global_error::ErrorSize;
use super::stopping::{ErrorEstimate, Estimates, Evidence, Obstacle, Residuals, StoppingRule, ratio};
use super::{Answer, Context, Outcome, Work};
use crate::base::dense::{axpy, dot, single_row};
use crate::base::error::Result;
use crate::base::parallel::{Phase, timed};
use crate::numerics::linear::{Pencil, Solver};
use crate::solution::{Factors, SpaceFactors, TimeFactor};
use crate::space::LinearModel;
use ndarray::Array2;

pub fn solve(mut model: LinearModel, mut solver: Solver, context: &Context) -> Result<Outcome> {
    let time_grid = &context.time_grid;
    let comm = context.comm();
    let norm = |vector: &[f64]| comm.total(dot(vector, vector)).sqrt();
    let load = comm.agree(model.load.at(time_grid.stage.begin))?;
    let load_size = norm(&load);
    // One solve needs no guess.
    model.states.given = Array2::zeros((0, load.len()));
    solver.heed_signals();
    let steady = timed(Phase::Basis, || steady_state(&mut solver, load, context.settings.tolerance))
        .map_err(|error| error.within("time.steady"))?;
    let is_interrupted = solver.end_heeding();
    solver.release();

    let unknowns = solver.traits().size as f64;
    let size = norm(&steady.state);
    let variation = variation_of(&steady.state, solver.traits());
    let error = ErrorSize::of(if is_interrupted { &steady.state } else { &steady.error }, &model.states);
    let obstacle = if is_interrupted { Obstacle::Interrupted } else { Obstacle::Exhausted };
    let spread = context.spread(&model.states);
    let typical_value = size / unknowns.sqrt();
    let output =
        |(&error, weight): (&f64, &f64)| ErrorEstimate { error, scale: f64::INFINITY, values: weight * typical_value };
    let estimates = Estimates {
        field: ErrorEstimate::of_field(error.norm + f64::EPSILON * size, size, variation),
        outputs: error.outputs.iter().zip(&spread.weights).map(output).collect(),
        snapshots: vec![ErrorEstimate::of_snapshot(error.norm, size); context.snapshots.len()],
        ..Estimates::default()
    };
    let residuals = Residuals { steps: ratio(norm(&steady.residual), load_size), ..Residuals::default() };
    let evidence = Evidence { obstacle: Some(obstacle), ..Evidence::of_solution(1, residuals, estimates) };

    let mut field = model.states.field_of(&steady.state);
    axpy(&mut field, 1.0, &comm.agree(model.states.walls.at(time_grid.stage.begin))?);
    let factors = Factors {
        space: SpaceFactors::Full { basis: single_row(field), core: Array2::eye(1) },
        time: TimeFactor::new(time_grid, Array2::ones((time_grid.own_steps().len(), 1))),
    };
    let convergence = StoppingRule::new(context.settings, context.attempt).once(evidence);
    let Solver { linear, counts, .. } = solver;
    let work = Work { inner: None, linear: Some(linear), counts, basis_size: vec![1], storage: unknowns };
    Ok(Outcome { answer: Answer::Factors(Box::new(factors)), convergence, work, checkpoint: None })
}
