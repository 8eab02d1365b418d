//! A rational Krylov basis `V_j` for each input, with `u_j = V_j y_j` and `y_j' + H_j y_j = l_j g_j(t)`.
//!
//! Teams of ranks grow the bases. All ranks then split the steps of every small system, and add up the responses.

use super::growth::{Grower, MOST_VECTORS, moved, sketched_norm, with_signal};
use super::{estimates, overflow, without_factors};
use crate::base::dense::{add_product, append_rows, axpy, beside, product, row, stack, total_norm};
use crate::base::error::Result;
use crate::base::parallel::{Comm, Phase, interrupt, pieces, timed};
use crate::methods::change::{origin_of, settle_initial_state};
use crate::methods::cost::Superposed;
use crate::methods::dynamics::Dynamics;
use crate::methods::projection::HARM_OVER_CAUTION;
use crate::methods::projection::full::FullProblem;
use crate::methods::stopping::{Evidence, Obstacle, Residuals, Shortfall, StoppingRule, ratio};
use crate::methods::teams::{Projected, Teams};
use crate::methods::{Answer, Context, Outcome, Work, data_error};
use crate::numerics::krylov::{INPUTS_AT_ONCE, PoleRange, Sketch};
use crate::numerics::linear::{Operator, Pencil, Solver};
use crate::numerics::time::{Inner, ProjectedSystem, TimeGrid, response};
use crate::solution::{Factors, OutputOperator, SnapshotSink, SpaceFactors, StepField, TimeFactor};
use crate::space::StateSpace;
use ndarray::{Array2, ArrayView2, Axis, s};

/// The inputs' errors add up in squares if they are unrelated. They aim at this part of the tolerance, in case they are not.
const ERROR_SHARE: f64 = 0.8;
/// The columns of a sketch. Over many steps they keep a norm to some ten per cent.
const SKETCH_WIDTH: usize = 64;
/// The error of a mode that grows by a larger exponent over the run would not show until late.
const MOST_GROWTH: f64 = 1.0;

/// The sums over the inputs, at this rank's steps.
struct Sums {
    /// The outputs and then the sketch of the change, the same of its error, and the sketch of the residual.
    change: Array2<f64>,
    error: Array2<f64>,
    residual: Array2<f64>,
    /// The sketch of `M u`, whose rounding sets the residual's floor.
    heat_squares: f64,
    /// Over this rank's unknowns: all the bases, with their states; or else the snapshots.
    vectors: Array2<f64>,
    states: Vec<Array2<f64>>,
    sizes: Vec<usize>,
}

/// `None` if the run is to go on with one basis for all inputs.
pub fn solve(
    problem: FullProblem,
    layout: Superposed,
    output_operator: &OutputOperator,
    sink: SnapshotSink,
    context: &Context,
) -> Result<Option<Outcome>> {
    let FullProblem { mut model, load, walls, .. } = problem;
    let (time_grid, comm) = (&context.time_grid, context.comm());
    model.load.terms.clear();
    let teams = Teams::new(&model.operator, layout.ranks_take_inputs);
    let mut solver = teams.solver(layout.workload, layout.linear, context.budget);
    // The rounding of very stiff rows would excuse any residual. One basis lifts their loads, and scales them down.
    let is_stiff = solver.equilibrate_rows(HARM_OVER_CAUTION * context.settings.tolerance, time_grid.stage.span());
    if comm.any(is_stiff) {
        return Ok(None);
    }
    if model.steady {
        let mut whole = Solver::new(model.operator.clone(), context.settings.linear, layout.workload, context.budget);
        settle_initial_state(&mut model, &mut whole, context)?;
    }
    let origin = origin_of(&model, context);
    let all_steps = TimeGrid::new(time_grid.stage, &Comm::alone());
    let dynamics = comm.agree(timed(Phase::Basis, || Dynamics::of(&mut solver, &all_steps)))?;
    if comm.any(dynamics.growth * time_grid.stage.span() > MOST_GROWTH) {
        return Ok(None);
    }

    let sketch = Sketch::of_width(&model.operator.traits, SKETCH_WIDTH);
    let right_side = right_side_norm(&model.operator, &sketch, [&origin, &load.vectors, &load.signals], time_grid);
    let inputs = load.vectors.nrows();
    let tolerance = ERROR_SHARE * context.settings.tolerance * context.attempt.tightening;
    let range = PoleRange { growth: dynamics.growth, ..PoleRange::of_steps(time_grid, true) };
    let mut grower = Grower {
        sketch: Sketch::of_width(solver.traits(), SKETCH_WIDTH),
        poles: range.within(layout.poles, solver.traits().largest),
        signals: time_grid.at_all_steps(&load.signals),
        time_grid: all_steps,
        tolerance: tolerance * context.attempt.share,
        residual_goal: tolerance * right_side / (inputs as f64).sqrt(),
        squares: 0.0,
        solver,
        context,
    };
    let zeros = |columns: usize| Array2::zeros((time_grid.own_steps().len(), columns));
    let readings = output_operator.count() + sketch.width;
    let snapshots = if layout.keeps_factors { 0 } else { context.snapshots.len() };
    let mut sums = Sums {
        change: zeros(readings),
        error: zeros(readings),
        residual: zeros(sketch.width),
        heat_squares: 0.0,
        vectors: Array2::zeros((snapshots, load.vectors.ncols())),
        states: Vec::new(),
        sizes: Vec::new(),
    };
    for batch in pieces(0..inputs, teams.count() * INPUTS_AT_ONCE) {
        if batch.start > 0 && interrupt::requested(comm) {
            break;
        }
        context.console.progress_at(batch.start as f64 / inputs as f64, || {
            format!("inputs {} to {} of {inputs}", batch.start + 1, batch.end)
        });
        let own = timed(Phase::Basis, || grower.bases(teams.deal(&load.vectors, batch)))?;
        for projected in timed(Phase::Basis, || teams.collect(own)) {
            let signal = load.signals.slice(s![projected.input..=projected.input, ..]);
            timed(Phase::Inner, || sums.add(projected, signal, &model.states, layout.keeps_factors, context))?;
        }
    }

    let of_origin = sketch.of(&origin).sum_axis(Axis(0)).insert_axis(Axis(0));
    let of_origin = beside(&Array2::zeros((1, output_operator.count())), &of_origin);
    let first = time_grid.own_steps().len() - time_grid.bdf_range.len();
    let rounding = f64::EPSILON * model.operator.traits.largest * comm.total(sums.heat_squares).sqrt();
    let residuals = Residuals {
        steps: ratio(total_norm(&sums.residual.slice(s![first.., ..]), comm), right_side.max(rounding)),
        start: 0.0,
        floor: ratio(rounding, right_side).clamp(f64::EPSILON, 1.0),
    };
    let mut estimates =
        estimates([&sums.change, &sums.error], &of_origin.row(0), &context.spread(&model.states), context);
    if sums.sizes.len() < inputs {
        // A signal has left some inputs out.
        estimates.field.error = estimates.field.values;
    }
    let obstacle = Some(if interrupt::requested(comm) { Obstacle::Interrupted } else { Obstacle::OnePass });
    let largest = sums.sizes.iter().copied().max().unwrap_or(0);
    let evidence = Evidence { obstacle, ..Evidence::of_solution(largest, residuals, estimates) }.shared(comm);
    let mut convergence = StoppingRule::new(context.settings, context.attempt).once(evidence);
    let is_hopeless = context.attempt.tightening < 1.0 || largest >= MOST_VECTORS.min(context.settings.max_iterations);
    if is_hopeless && convergence.shortfall.is_some_and(|why| why != Shortfall::Interrupted) {
        return Ok(None);
    }
    let mut accuracy = load.accuracy;
    accuracy.include(&walls.accuracy);
    convergence.data_error = data_error(&accuracy, time_grid.stage.span(), &convergence.estimates.field);

    let size: usize = sums.sizes.iter().sum();
    let work = Work {
        inner: Some(Inner::Recurrence),
        linear: Some(grower.solver.linear),
        counts: teams.total(grower.solver.counts),
        basis_size: vec![size],
        storage: size as f64 * (model.operator.traits.size + time_grid.stage.steps) as f64,
    };
    drop(grower);
    let index_map = &model.states.index_map;
    let known = stack(walls.vectors.ncols(), [index_map.embed_all(origin.clone()).view(), walls.vectors.view()]);
    let with_known = |basis: Array2<f64>, blocks: Vec<Array2<f64>>| {
        let mut time = TimeFactor { steps: time_grid.own_steps(), blocks };
        time.push_constants(origin.nrows());
        time.push_signals(time_grid, &walls.signals);
        let core = Array2::eye(basis.nrows());
        Factors { space: SpaceFactors::of_vectors(basis, &core, index_map, &known), time }
    };
    let answer = timed(Phase::Output, || -> Result<Answer> {
        if layout.keeps_factors {
            return Ok(Answer::Factors(Box::new(with_known(sums.vectors, sums.states))));
        }
        let factors = with_known(Array2::zeros((0, origin.ncols())), Vec::new());
        for (index, &step) in context.snapshots.iter().enumerate() {
            let mut field = model.states.field_of(row(&sums.vectors, index));
            axpy(&mut field, 1.0, row(&product(&factors.time.row(step, comm), &known), 0));
            sink(index, &StepField::Own(field.into()))?;
        }
        Ok(without_factors(&factors, &sums.change, output_operator, context))
    })?;
    Ok(Some(Outcome { answer, convergence, work, checkpoint: None }))
}

/// Of the BDF steps of the field's own equation: the load of the change plus `K u(0)`, and what the first steps take of
/// `u(0)`. Collective.
fn right_side_norm(
    operator: &Operator,
    sketch: &Sketch,
    [origin, vectors, signals]: [&Array2<f64>; 3],
    time_grid: &TimeGrid,
) -> f64 {
    let scale = operator.row_scale.as_deref();
    let outflow = sketch.of_images(origin, scale, |x, y| operator.stiffness.apply(x, y)).sum_axis(Axis(0));
    let heat = sketch.of_images(origin, scale, |x, y| operator.mass.apply(x, y)).sum_axis(Axis(0));
    let signals = signals.slice(s![.., time_grid.start_up_columns()..]);
    let mut rows = product(&signals.t(), &sketch.of_images(vectors, scale, |x, y| y.copy_from_slice(x))) + outflow;
    let order = time_grid.stage.order;
    for (step, mut row) in time_grid.bdf_range.clone().zip(rows.rows_mut()).take_while(|(step, _)| *step < 2 * order) {
        row.scaled_add(-(step + 1 - order..=order).map(|lag| time_grid.rate_weight(lag)).sum::<f64>(), &heat);
    }
    total_norm(&rows, &time_grid.comm)
}

impl Sums {
    /// Solves an input's two systems at this rank's steps, and adds what they give. Collective.
    fn add(
        &mut self,
        Projected { vectors, parts, .. }: Projected,
        signal: ArrayView2<f64>,
        states: &StateSpace,
        keeps_factors: bool,
        context: &Context,
    ) -> Result<()> {
        let time_grid = &*context.time_grid;
        let [matrix, load, coarser, coarser_load, ratio, of_basis, of_mass, residual_map] =
            <[_; 8]>::try_from(parts).expect("as they were sent");
        let solved = |matrix, load| response(time_grid, &ProjectedSystem::at_rest(matrix, load), &signal);
        let (finer, coarser) = solved(matrix, load).zip(solved(coarser, coarser_load)).ok_or_else(overflow)?;
        let readings = beside(&states.outputs_of_all(&vectors), &of_basis);
        add_product(&mut self.change, 1.0, &finer, &readings);
        add_product(&mut self.error, ratio[[0, 0]], &moved(&finer, &coarser), &readings);
        add_product(&mut self.residual, 1.0, &with_signal(&finer, signal, time_grid), &residual_map);
        self.heat_squares += sketched_norm(&finer, &of_mass).powi(2);
        self.sizes.push(vectors.nrows());
        if keeps_factors {
            append_rows(&mut self.vectors, &vectors);
            self.states.push(finer);
        } else {
            add_product(&mut self.vectors, 1.0, &time_grid.rows_at(&finer, &context.snapshots), &vectors);
        }
        Ok(())
    }
}
