//! The problem for the change `u - u(0)`. An offset then costs no digits, and a body at rest has no load.

use super::Context;
use super::stopping::ratio;
use crate::base::dense::{axpy, dot, map_rows, row, row_mut, single_row};
use crate::base::error::{Result, failed};
use crate::base::parallel::{Phase, timed};
use crate::numerics::linear::{BackEnd, FINEST_SOLVE, Pencil, ResidualGoal, Solver, Traits};
use crate::numerics::time::TimeGrid;
use crate::space::{LinearModel, LowRank};
use ndarray::Array2;

/// A steady state is first solved to this residual, and then corrected by rough solves until these no longer show in it.
const FIRST_PASS: f64 = 1e-10;
/// Under a tolerance, these parts of it do: for the first residual, and for a correction beside the state's variation.
const FIRST_SHARE: f64 = 1e-2;
const CORRECTION_SHARE: f64 = 0.1;
const LATER_PASSES: f64 = 1e-3;
const INVISIBLE: f64 = 1e-11;
const MOST_PASSES: usize = 8;
/// The last pass leaves about this part of what it corrected: its relative residual, with a margin.
const LEFT_BY_A_PASS: f64 = 10.0 * LATER_PASSES;

pub struct SteadyState {
    pub state: Vec<f64>,
    pub residual: Vec<f64>,
    /// About the error that is left.
    pub error: Vec<f64>,
}

/// The solution of `K u = load` by iterative refinement: well within the `tolerance`, or for 0 as nearly as double
/// precision has it. Collective.
pub fn steady_state(solver: &mut Solver, load: Vec<f64>, tolerance: f64) -> Result<SteadyState> {
    let comm = solver.traits().comm.clone();
    let goal = |relative: f64| ResidualGoal { absolute: 0.0, relative, at_rounding: 0.0 };
    if solver.linear == BackEnd::Multigrid && !solver.traits().symmetric {
        // A wind can all but cut a part off from the walls, whose level then shows in no residual. Multigrid fails on
        // a uniform source there, and so gives way to the direct solver.
        let mut source = single_row((0..load.len()).map(|row| solver.mass().diagonal(row)).collect());
        solver.solve_to(0.0, &mut source, goal(LATER_PASSES))?;
    }
    let mut state = vec![0.0; load.len()];
    let mut correction = Vec::new();
    let mut residual = single_row(load);
    let mut has_settled = false;
    for pass in 0..MOST_PASSES {
        let relative = if pass == 0 { FIRST_PASS.max(FIRST_SHARE * tolerance) } else { LATER_PASSES };
        drop(correction);
        correction = solver.solve_to(0.0, &mut residual, goal(relative))?.into_raw_vec_and_offset().0;
        axpy(&mut state, 1.0, &correction);
        let norm = |vector: &[f64]| comm.total(dot(vector, vector)).sqrt();
        let harmless = CORRECTION_SHARE * tolerance * variation_of(&state, solver.traits());
        has_settled = norm(&correction) <= harmless.max(INVISIBLE * norm(&state));
        if has_settled {
            break;
        }
    }
    // Corrections that do not die down are as large as the error.
    let left = if has_settled { LEFT_BY_A_PASS } else { 1.0 };
    correction.iter_mut().for_each(|entry| *entry *= left);
    Ok(SteadyState { state, residual: residual.into_raw_vec_and_offset().0, error: correction })
}

/// The norm of a state less its mean. Collective.
pub fn variation_of(state: &[f64], Traits { comm, size, .. }: &Traits) -> f64 {
    let mean = comm.total(state.iter().sum()) / *size as f64;
    comm.total(state.iter().map(|value| (value - mean).powi(2)).sum()).sqrt()
}

/// Replaces a steady start's load by its steady state. Collective.
pub fn settle_initial_state(model: &mut LinearModel, solver: &mut Solver, context: &Context) -> Result<()> {
    if std::mem::take(&mut model.steady) {
        // What follows may be a small change, so the tolerance says nothing of how good the start must be.
        let state = timed(Phase::Basis, || steady_state(solver, model.states.given.row(0).to_vec(), 0.0))
            .map_err(|error| error.within("equation.initial.steady"))?;
        let norm = |vector: &[f64]| context.comm().total(dot(vector, vector)).sqrt();
        let error = ratio(norm(&state.error), norm(&state.state));
        if error > context.settings.tolerance.max(INVISIBLE) {
            context.console.warn(format!("equation.initial.steady is accurate only to about {error:.0e}, because that problem is nearly singular; tie the body more strongly to a wall"));
        }
        model.states.given.row_mut(0).assign(&ndarray::aview1(&state.state));
    }
    Ok(())
}

/// What the change is taken from: step 0 as one row, or no row where that is zero or the attempt is for the field itself. Collective.
pub fn origin_of(model: &LinearModel, context: &Context) -> Array2<f64> {
    let first = model.states.given.slice(ndarray::s![..1, ..]);
    let rows = usize::from(context.attempt.for_change && context.comm().any(first.iter().any(|&value| value != 0.0)));
    first.slice(ndarray::s![..rows, ..]).to_owned()
}

/// Makes the load and the given steps those of the change, and returns [`origin_of`] them. Collective.
pub fn subtract_origin(model: &mut LinearModel, context: &Context) -> Array2<f64> {
    let origin = origin_of(model, context);
    if origin.nrows() > 0 {
        let mut outflow = vec![0.0; origin.ncols()];
        match model.steady {
            // The steady state is not known yet, but what flows out of it is its own load.
            true => outflow.copy_from_slice(row(&origin, 0)),
            false => model.operator.stiffness.apply(row(&origin, 0), &mut outflow),
        }
        model.load.add_constant(outflow.into_iter().map(|value| -value));
    }
    origin
}

/// The given steps less the `origin`.
pub fn given_changes(model: &LinearModel, origin: &Array2<f64>) -> Array2<f64> {
    &model.states.given - &origin.sum_axis(ndarray::Axis(0))
}

/// Takes the heat `h = R s(t)` of moving Dirichlet values out of a model's right side, by a lifting: with `M P = R`, the
/// new unknown `u - P (s - s(0))` has the `load` less `K P (s - s(0))`, and BDF acts on it just as on `u`. Returns `P` and
/// those signals, which are also added to the `walls`. Collective.
pub fn lift_heat_load(model: &LinearModel, heat: LowRank, [load, walls]: [&mut LowRank; 2]) -> Result<LowRank> {
    /// Ample for elements of any shape, whose scaled mass matrices have a bounded condition.
    const MOST_CYCLES: usize = 10;
    let LowRank { mut vectors, mut signals, accuracy } = heat;
    if vectors.nrows() > 0 {
        let operator = &model.operator;
        for index in 0..vectors.nrows() {
            let solved = operator.solve_with_mass(row(&vectors, index), FINEST_SOLVE, MOST_CYCLES);
            let failure = || failed!("the mass matrix is nearly singular; use solver.method = \"stepping\"");
            row_mut(&mut vectors, index).copy_from_slice(&solved.ok_or_else(failure)?);
        }
        signals -= &signals.column(0).to_owned().insert_axis(ndarray::Axis(1));
        load.add(&-map_rows(&vectors, |x, y| operator.stiffness.apply(x, y)), &signals, &operator.traits.comm)?;
        walls.add(&model.states.index_map.embed_all(vectors.clone()), &signals, &operator.traits.comm)?;
        walls.accuracy.include(&accuracy);
    }
    Ok(LowRank { vectors, signals, accuracy })
}

/// The first `states` of a stage less such a `lifting`.
pub fn without_lifting(mut states: Array2<f64>, lifting: &LowRank, time_grid: &TimeGrid) -> Array2<f64> {
    for step in 0..states.nrows() {
        for (index, signal) in lifting.signals.column(time_grid.column(step)).iter().enumerate() {
            axpy(row_mut(&mut states, step), -signal, row(&lifting.vectors, index));
        }
    }
    states
}
