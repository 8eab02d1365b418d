//! Events of a linear problem whose switches only scale its loads, found on its projected system.
//!
//! Each load is `sum_j a_j(x) s_j(t)`, with signals `s` that may depend on the switches. The problem is projected once,
//! with the switches following trial signals. That gives `c' + H c = L g`, where the forcing `g` and all the other columns
//! of the time factor are linear in `s`. Least squares over the trial's steps finds those maps, exactly. The small system
//! is then stepped with the loop closed: its outputs flip the switches, and the switches give `s`.

use super::{Action, Controller};
use crate::base::dense::{
    DEPENDENT, Lu, Svd, Triangle, axpy, dot, in_c_order, least_squares, norm, product, row, row_mut, shifted, stack,
    vectorised,
};
use crate::base::error::{Result, failed};
use crate::formula::{Argument, Coefficient, Formula, SPACE, TIME, separate};
use crate::methods::Context;
use crate::methods::stopping::Convergence;
use crate::numerics::time::{Bdf, ProjectedSystem, TimeGrid, extrapolated_increment};
use crate::solution::{Factors, OutputOperator, OutputWeights};
use ndarray::{Array1, Array2, ArrayRef2, ArrayView2, Axis, s};
use std::collections::VecDeque;

/// With fewer steps than so many for each signal, a trial may not tell the signals apart, and stepping costs little.
pub const STEPS_PER_SIGNAL: usize = 32;
/// The part of a column that least squares may leave, for rounding, and for what its low-rank form has lost.
const MISFIT: f64 = 1e-9;

/// What a projection leaves besides its factors.
pub struct OpenLoop {
    pub system: ProjectedSystem,
    /// `y = c * vectors`, for the coordinates `c` in the time factor.
    pub vectors: Array2<f64>,
    /// `g`, with a row for each of this rank's steps.
    pub forcing: Array2<f64>,
}

/// The signals `s` that the `loads` are linear in, the constant among them. The error is a load that has no such form.
pub fn signals_of<'a>(loads: &[&'a Coefficient]) -> std::result::Result<Vec<Formula>, &'a Coefficient> {
    let mut signals = vec![Formula::constant(1.0)];
    for &load in loads.iter().filter(|load| load.formula.uses(TIME)) {
        let separated = separate(&load.formula, &[SPACE, 1 << TIME]);
        if !separated.rest.is_zero() {
            return Err(load);
        }
        for signal in separated.products.into_iter().map(|mut factors| factors.remove(1)) {
            if signal.uses(TIME) && !signals.contains(&signal) {
                signals.push(signal);
            }
        }
    }
    Ok(signals)
}

/// A row for each of this rank's steps.
fn sampled(signals: &[Formula], time_grid: &TimeGrid) -> Array2<f64> {
    let times: Vec<f64> = time_grid.own_steps().map(|step| time_grid.stage.at(step)).collect();
    let mut values = Array2::zeros((signals.len(), times.len()));
    for (index, signal) in signals.iter().enumerate() {
        let nowhere = Argument::Fixed(0.0);
        signal.fill([nowhere, nowhere, nowhere, Argument::Each(&times)], row_mut(&mut values, index));
    }
    values.reversed_axes()
}

/// The triangular factor of some blocks of columns over all the steps but step 0, which no load acts on. Collective.
fn triangle(blocks: &[ArrayView2<f64>], time_grid: &TimeGrid) -> Array2<f64> {
    let first = usize::from(time_grid.comm.is_root());
    let mut triangle = Triangle::new(blocks.iter().map(ArrayView2::ncols).sum());
    triangle.absorb(&blocks.iter().map(|block| block.slice(s![first.., ..])).collect::<Vec<_>>());
    triangle.finish(&time_grid.comm)
}

/// The `X` with `A X = B`, from a `triangle` of `[A B]` whose first `count` columns are `A`. `None` if there is none.
fn fit(triangle: &Array2<f64>, count: usize) -> Result<Option<Array2<f64>>> {
    let (known, wanted) = triangle.view().split_at(Axis(1), count);
    let weights = least_squares(&known, &wanted)?;
    let left = product(&known, &weights) - wanted;
    let fits =
        left.columns().into_iter().zip(wanted.columns()).all(|(left, column)| norm(&left) <= MISFIT * norm(&column));
    Ok(fits.then_some(weights))
}

/// Whether the `trial` has shown every combination of the signals that the `closed` loop makes. Collective.
fn covers(trial: &ArrayRef2<f64>, closed: &ArrayRef2<f64>, time_grid: &TimeGrid) -> Result<bool> {
    let [trial, closed] = [trial, closed].map(|signals| triangle(&[signals.view()], time_grid));
    let both = stack(trial.ncols(), [trial.view(), closed.view()]);
    let sizes = both.map_axis(Axis(0), |column| norm(&column).max(f64::MIN_POSITIVE));
    Ok(norm(&both).is_finite()
        && Svd::of(&(&trial / &sizes))?.rank(DEPENDENT) >= Svd::of(&(both / &sizes))?.rank(DEPENDENT))
}

/// `c' + c rates = s forcing`, in rows. The sensors are `read` plus the rate of what is `stored`.
struct SmallModel {
    rates: Array2<f64>,
    forcing: Array2<f64>,
    read: SensorWeights,
    stored: Option<SensorWeights>,
}

/// Linear functions of the state and of the signals, a row per sensor.
struct SensorWeights {
    of_state: Array2<f64>,
    of_signals: Array2<f64>,
}

impl SensorWeights {
    fn write(&self, state: &[f64], signals: &[f64], sensors: &mut [f64]) {
        for (index, sensor) in sensors.iter_mut().enumerate() {
            *sensor = dot(row(&self.of_state, index), state) + dot(row(&self.of_signals, index), signals);
        }
    }
}

/// One implicit step of a length: the new state is `past * inverse + s * response`.
struct StepMatrices {
    inverse: Array2<f64>,
    response: Array2<f64>,
}

impl StepMatrices {
    fn of(model: &SmallModel, pole: f64) -> Result<StepMatrices> {
        let singular =
            || failed!("a step's matrix is singular; check the sign of the reaction or of the stiffness matrix");
        let inverse = in_c_order(Lu::of(&shifted(&model.rates.t(), 1.0, pole)).ok_or_else(singular)?.row_solver());
        Ok(StepMatrices { response: in_c_order(product(&model.forcing, &inverse)), inverse })
    }

    fn apply(&self, past: &[f64], signals: &[f64], state: &mut [f64]) {
        state.fill(0.0);
        let terms = [(past, &self.inverse), (signals, &self.response)]
            .map(|(weights, rows)| (weights, rows.as_slice().expect("C order")));
        vectorised(
            #[inline(always)]
            || {
                for (weights, rows) in terms {
                    for (weight, row) in weights.iter().zip(rows.chunks_exact(state.len().max(1))) {
                        state.iter_mut().zip(row).for_each(|(sum, entry)| *sum += weight * entry);
                    }
                }
            },
        );
    }
}

impl SmallModel {
    /// Steps from the state `first` until the run ends, and writes this rank's rows of the `coordinates`. Every rank takes
    /// every step.
    fn march(
        &self,
        signals: &[Formula],
        first: Vec<f64>,
        coordinates: &mut Array2<f64>,
        controller: &mut Controller,
        time_grid: &TimeGrid,
    ) -> Result<()> {
        let stage = time_grid.stage;
        let bdf = StepMatrices::of(self, time_grid.rate_weight(0))?;
        let euler: Vec<StepMatrices> =
            (1..=stage.order).map(|count| StepMatrices::of(self, count as f64 / stage.tau())).collect::<Result<_>>()?;
        let weights: Vec<f64> = (1..=stage.order).map(|lag| -time_grid.rate_weight(lag)).collect();
        let sample = |time: f64, values: &mut [f64]| {
            values.iter_mut().zip(signals).for_each(|(value, signal)| *value = signal.at([0.0, 0.0, 0.0, time]))
        };
        let (size, own) = (first.len(), time_grid.own_steps());
        let [mut past, mut values, mut sensors] =
            [size, signals.len(), self.read.of_state.nrows()].map(|length| vec![0.0; length]);
        let mut heats: VecDeque<Vec<f64>> = vec![sensors.clone(); stage.order + 1].into();
        sample(stage.begin, &mut values);
        self.stored.iter().for_each(|stored| stored.write(&first, &values, &mut heats[0]));
        let mut states: VecDeque<Vec<f64>> = vec![first; stage.order + 1].into();
        for step in 1..=stage.steps {
            let mut state = states.pop_back().expect("as many as the order, and one");
            let made = time_grid.since_start(step);
            if made < stage.order {
                let offset = stage.at(step - made) - stage.begin;
                let increment =
                    extrapolated_increment(time_grid, made, size, |substep, increment: &mut Array1<f64>| {
                        sample(time_grid.sample_time(substep.column) + offset, &mut values);
                        past.iter_mut()
                            .zip(&states[0])
                            .zip(&*increment)
                            .for_each(|((past, state), increment)| *past = (state + increment) / substep.length);
                        euler[substep.count - 1].apply(&past, &values, &mut state);
                        increment
                            .iter_mut()
                            .zip(&state)
                            .zip(&states[0])
                            .for_each(|((increment, new), old)| *increment = new - old);
                        Ok::<(), crate::Error>(())
                    })?;
                state
                    .iter_mut()
                    .zip(&states[0])
                    .zip(increment)
                    .for_each(|((state, old), increment)| *state = old + increment);
                sample(stage.at(step), &mut values);
            } else {
                past.fill(0.0);
                weights.iter().zip(&states).for_each(|(&weight, earlier)| axpy(&mut past, weight, earlier));
                sample(stage.at(step), &mut values);
                bdf.apply(&past, &values, &mut state);
            }
            if own.contains(&step) {
                row_mut(coordinates, step - own.start).copy_from_slice(&state);
            }
            self.read.write(&state, &values, &mut sensors);
            if let Some(stored) = &self.stored {
                heats.rotate_right(1);
                stored.write(&state, &values, &mut heats[0]);
                for (lag, weight) in Bdf::new(made.min(stage.order)).increment_weights().enumerate() {
                    axpy(&mut sensors, weight / stage.tau(), &heats[lag]);
                    axpy(&mut sensors, -weight / stage.tau(), &heats[lag + 1]);
                }
            }
            states.push_front(state);
            controller.count_step();
            match controller.act(stage.at(step), &sensors)? {
                Action::None => (),
                Action::Flipped => time_grid.restart_after(step),
                Action::Ended => break,
            }
        }
        Ok(())
    }
}

/// The small model of a trial's `factors`, and the maps from the signals to the other columns of the time factor and to the
/// outputs' data. `None` if those are not linear in the `trial` signals. Collective.
fn identify(
    open_loop: &OpenLoop,
    factors: &Factors,
    outputs: &OutputOperator,
    trial: &ArrayRef2<f64>,
    columns: &[usize],
    time_grid: &TimeGrid,
) -> Result<Option<(SmallModel, Vec<Array2<f64>>)>> {
    let OpenLoop { system, vectors, forcing } = open_loop;
    let others = factors.time.blocks[1..].iter().chain(&outputs.data);
    let blocks: Vec<_> = [trial.view(), forcing.view()].into_iter().chain(others.map(|block| block.view())).collect();
    let Some(weights) = fit(&triangle(&blocks, time_grid), trial.ncols())? else { return Ok(None) };
    let mut rest = weights.view();
    let mut take = |block: &ArrayView2<f64>| {
        let (own, later) = rest.split_at(Axis(1), block.ncols());
        rest = later;
        own.to_owned()
    };
    let mut maps: Vec<Array2<f64>> = blocks[1..].iter().map(&mut take).collect();
    let Some(inverse) = Lu::of(&vectors.t()).map(|factors| factors.row_solver()) else { return Ok(None) };

    let readout = |functions: &OutputWeights, data: Option<&Array2<f64>>| {
        let all = functions.on(&factors.space, outputs.count(), &time_grid.comm).select(Axis(1), columns);
        let (of_state, of_others) = all.view().split_at(Axis(0), vectors.nrows());
        let mut of_signals =
            product(&weights.slice(s![.., forcing.ncols()..forcing.ncols() + of_others.nrows()]), &of_others);
        data.into_iter().for_each(|data| of_signals += &data.select(Axis(1), columns));
        SensorWeights {
            of_state: in_c_order(of_state.t().to_owned()),
            of_signals: in_c_order(of_signals.reversed_axes()),
        }
    };
    let model = SmallModel {
        read: readout(&outputs.linear, maps.last().filter(|_| outputs.data.is_some())),
        stored: outputs.stored.as_ref().map(|stored| readout(stored, None)),
        rates: product(&product(vectors, &system.matrix.t()), &inverse),
        forcing: product(&product(&maps.remove(0), &system.load), &inverse),
    };
    Ok(Some((model, maps)))
}

/// About the norm of the field's change over the steps up to `last`. Collective.
fn change_of(factors: &Factors, last: usize, time_grid: &TimeGrid) -> f64 {
    /// So many of each rank's steps tell it to a few per cent.
    const SAMPLES: usize = 2000;
    let comm = &time_grid.comm;
    let (sizes, first) = (factors.space.column_sizes(comm), factors.time.row(0, comm));
    let own = time_grid.own_steps().start..time_grid.own_steps().end.min(last + 1);
    let stride = own.len().div_ceil(SAMPLES).max(1);
    let square = |step: usize| norm(&((factors.time.rows(step..step + 1) - &first) * &sizes)).powi(2);
    comm.total(stride as f64 * own.step_by(stride).map(square).sum::<f64>()).sqrt()
}

/// The estimates of an open-loop run, for an answer whose change is `ratio` times as large. Its errors are no smaller.
fn rescale(convergence: &mut Convergence, ratio: f64) {
    let estimates = &mut convergence.estimates;
    let ratio = if ratio.is_finite() { ratio } else { 1.0 };
    estimates.field.scale = (ratio * estimates.field.scale).min(estimates.field.values * ratio.max(1.0));
    let all = estimates.outputs.iter_mut().chain(&mut estimates.snapshots).chain([&mut estimates.field]);
    all.for_each(|estimate| estimate.error *= ratio.max(1.0));
}

/// How a stage has come out with its loop closed.
pub struct Closed {
    /// The outputs at this rank's steps.
    pub histories: Array2<f64>,
    /// The step at which `time.until` holds.
    pub last: Option<usize>,
}

/// Turns the `factors` of a stage whose switches have followed their trial signals into those of the stage itself.
/// `None` if only stepping can tell what its switches do. Collective.
pub fn close(
    factors: &mut Factors,
    convergence: &mut Convergence,
    outputs: &mut OutputOperator,
    signals: &[Formula],
    context: &Context,
) -> Result<Option<Closed>> {
    let Context { control, time_grid, settings, .. } = context;
    let (stage, comm) = (time_grid.stage, &time_grid.comm);
    let trial = sampled(signals, time_grid);
    control.try_out(None);
    let before = control.events();
    let open_change = change_of(factors, stage.steps, time_grid);
    let mut controller = Controller::new(control, &outputs.names)?;
    let mut found = None;
    if !control.switches.is_empty() {
        let Some(open_loop) = context.open_loop.take() else { return Ok(None) };
        let Some((model, maps)) = identify(&open_loop, factors, outputs, &trial, &controller.columns, time_grid)?
        else {
            return Ok(None);
        };
        let first = factors.time.row(0, comm);
        let mut at_first = product(&first, &outputs.linear.on(&factors.space, outputs.count(), comm));
        outputs.data.iter().for_each(|data| at_first += &time_grid.rows_at(data, &[0]));
        let at_first = controller.sensors_among(row(&at_first, 0));
        if context.stage > 0 || controller.act(stage.begin, &at_first)? != Action::Ended {
            let first = row(&first, 0)[..model.rates.nrows()].to_vec();
            let coordinates = &mut factors.time.blocks[0];
            *coordinates = Array2::zeros(coordinates.dim());
            coordinates
                .rows_mut()
                .into_iter()
                .take(comm.is_root().into())
                .for_each(|mut row| row.assign(&ndarray::aview1(&first)));
            comm.agree(model.march(signals, first, coordinates, &mut controller, time_grid))?;
        }
        let closed = sampled(signals, time_grid);
        if !covers(&trial, &closed, time_grid)? {
            return Ok(None);
        }
        let first = usize::from(comm.is_root());
        for (block, map) in factors.time.blocks[1..].iter_mut().chain(&mut outputs.data).zip(&maps) {
            block.slice_mut(s![first.., ..]).assign(&product(&closed.slice(s![first.., ..]), map));
        }
        found = Some(control.events());
        control.rewind(&before);
    }

    // The conditions are tested again on the outputs as the result has them, which also serves `time.until` alone.
    let histories = outputs.histories(factors, settings.tolerance, time_grid);
    let mut controller = Controller::new(control, &outputs.names)?;
    let sensors =
        comm.all_gather(in_c_order(histories.select(Axis(1), &controller.columns)).as_slice().expect("C order"));
    let count = controller.columns.len();
    let mut last = None;
    for step in usize::from(context.stage > 0)..=stage.steps {
        controller.count_step();
        if controller.act(stage.at(step), &sensors[step * count..][..count])? == Action::Ended {
            last = Some(step);
            break;
        }
    }
    if comm.any(found.is_some_and(|found| found != control.events())) {
        return Ok(None);
    }
    rescale(convergence, change_of(factors, last.unwrap_or(stage.steps), time_grid) / open_change);
    Ok(Some(Closed { histories, last }))
}
