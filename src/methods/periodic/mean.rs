//! The mean over a period: `K u = mean load`, also where `K` is singular.

use crate::base::dense::{axpy, dot, norm, product, row, single_row};
use crate::base::error::{Result, bad_input, failed};
use crate::base::parallel::{Phase, timed};
use crate::methods::Context;
use crate::methods::change::steady_state;
use crate::methods::stopping::global_error::ErrorSize;
use crate::methods::stopping::{Estimates, ratio};
use crate::numerics::linear::{Pencil, ResidualGoal, Solver};
use crate::numerics::lowrank::common_basis;
use crate::space::{LinearModel, LowRank};
use ndarray::Axis;

/// The relative residual of each solve. What it leaves is carried to the next.
const PASS: f64 = 1e-10;
/// The error at which the steps end, a tenth of the finest that is ever promised.
const SETTLED: f64 = 1e-13;
/// A step that gains less than this factor is followed by one that is as many times as long.
const GAIN: f64 = 100.0;
/// A rate that changes by less than this part in a step is a drift: no loss acts within ten million periods.
const STATIONARY: f64 = 1e-7;
const MOST_STEPS: usize = 30;
/// The part of the tolerance by which the heat that comes in may exceed what goes out, for rounding and low-rank data.
const IMBALANCE: f64 = 0.1;
const LEAST_IMBALANCE: f64 = 1e-12;

/// A load over one period, for this rank's rows.
pub struct MeanLoad {
    pub mean: Vec<f64>,
    /// The root mean square of the load less that.
    pub swing: Vec<f64>,
}

impl MeanLoad {
    /// Leaves the `load` without it. Collective.
    pub fn take_from(load: &mut LowRank, context: &Context) -> Result<MeanLoad> {
        let time_grid = &context.time_grid;
        let mean = product(&time_grid.remove_mean(&mut load.signals).t(), &load.vectors);
        // A constant signal is now gone, or the others have come to depend on each other.
        let (signals, mixing) = common_basis(std::mem::take(&mut load.signals), context.comm())?;
        (load.vectors, load.signals) = (product(&mixing.t(), &load.vectors), signals);
        let swing = load.vectors.map_axis(Axis(0), |entries| norm(&entries) / (time_grid.stage.steps as f64).sqrt());
        Ok(MeanLoad { mean: row(&mean, 0).to_vec(), swing: swing.to_vec() })
    }

    /// Puts the mean state in the place of the model's step 0, and returns its error. Collective.
    pub fn settle(self, model: &mut LinearModel, solver: &mut Solver, context: &Context) -> Result<MeanError> {
        let (state, error) = timed(Phase::Basis, || match std::mem::take(&mut model.steady) {
            true => steady_state(solver, self.mean, 0.0).map(|steady| (steady.state, steady.error)),
            false => self.reached_from(row(&model.states.given, 0), solver, context),
        })
        .map_err(|error| error.within("time.periodic"))?;
        model.states.given.row_mut(0).assign(&ndarray::aview1(&state));
        Ok(MeanError(ErrorSize::of(&error, &model.states)))
    }

    /// The state that the mean load leads to from `initial`, and its error: pseudo-transient continuation by backward Euler.
    /// That keeps the heat of each part without a loss. The state at time `t` tends to `mean + t drift`.
    fn reached_from(&self, initial: &[f64], solver: &mut Solver, context: &Context) -> Result<(Vec<f64>, Vec<f64>)> {
        let comm = context.comm();
        let size = |vector: &[f64]| comm.total(dot(vector, vector)).sqrt();
        let mut outflow = vec![0.0; initial.len()];
        solver.stiffness(initial, &mut outflow);
        let mut residual = single_row(self.mean.iter().zip(&outflow).map(|(load, outflow)| load - outflow).collect());
        let mut state = initial.to_vec();
        let [mut rate, mut heating] = [(); 2].map(|()| vec![0.0; initial.len()]);
        let (mut time, mut length, mut last_move) = (0.0, context.time_grid.stage.span(), 0.0);
        let goal = ResidualGoal { absolute: 0.0, relative: PASS, at_rounding: 0.0 };
        for step in 0..MOST_STEPS {
            let new_rate = solver.solve_to(length.recip(), &mut residual, goal)? / length;
            // `u - t u'` moves by `-t` times the change of the rate.
            let mut error: Vec<f64> = rate.iter().zip(&new_rate).map(|(old, new)| time * (old - new)).collect();
            axpy(&mut state, 1.0, &error);
            rate = row(&new_rate, 0).to_vec();
            solver.mass().apply(&rate, &mut heating);
            residual += &ndarray::aview1(&heating);
            let moved = size(&error);
            let fall = ratio(moved, last_move).min(1.0);
            error.iter_mut().for_each(|entry| *entry *= fall);
            let (settled, drifted) = (SETTLED * size(&state), time * size(&rate));
            let rounding = f64::EPSILON * solver.bounds.least_rate * length;
            if step > 0 && moved * fall <= settled && drifted <= GAIN * settled {
                return Ok((state, error));
            }
            if step > 0 && moved <= STATIONARY.max(rounding) * drifted {
                self.refuse_drift([&rate, &heating, &outflow], context)?;
                return Ok((state, error));
            }
            time += length;
            last_move = moved;
            if fall * GAIN > 1.0 {
                length *= GAIN;
            }
        }
        Err(failed!("the mean state does not settle; check the sign of {}", context.stiffness_keys))
    }

    /// Weighs the net heating against all that flows, where the field drifts. Collective.
    fn refuse_drift(&self, [rate, heating, outflow]: [&[f64]; 3], context: &Context) -> Result<()> {
        let comm = context.comm();
        let weighed = |flow: &dyn Fn(usize) -> f64| comm.total((0..rate.len()).map(|i| rate[i].abs() * flow(i)).sum());
        let net = weighed(&|i| heating[i].abs());
        let gross = weighed(&|i| self.mean[i].abs() + self.swing[i]);
        let rounding = LEAST_IMBALANCE * (gross + weighed(&|i| outflow[i].abs()));
        if net <= IMBALANCE * context.settings.tolerance * gross + rounding {
            return Ok(());
        }
        let [low, high] = [f64::min, f64::max].map(|pick| rate.iter().copied().fold(0.0, pick));
        let (low, high) = (comm.min(low), comm.max(high));
        Err(bad_input!(
            "nothing holds or cools the body, or a part of it, and its net load over a period is not zero, so u drifts by \
             {:.2e} in each and never repeats; give it a Dirichlet or Robin wall, or balance its loads (pulses need \
             time.loads = \"averaged\" for that)",
            context.time_grid.stage.span() * if high > -low { high } else { low }
        ))
    }
}

/// It is the same in every step.
pub struct MeanError(ErrorSize);

impl MeanError {
    pub fn add_to(&self, estimates: &mut Estimates, context: &Context) {
        let ErrorSize { norm, outputs } = &self.0;
        estimates.field.error += norm * ((context.time_grid.stage.steps + 1) as f64).sqrt();
        estimates.outputs.iter_mut().zip(outputs).for_each(|(output, error)| output.error += error);
        estimates.snapshots.iter_mut().for_each(|snapshot| snapshot.error += norm);
    }
}
