//! The periodic state by stepping: GMRES on the map of one period, or Krylov shooting.
//!
//! The unknown is a *past* of `v = u - mean`: step 0, and the increments before it that BDF reaches back to. One period
//! later it must be the same, and `v` must have had no mean. The two conditions are added up:
//!
//! `defect = v(N) - v(0) - mean(v)`.
//!
//! An error `e` in a mode that decays by `exp(-x)` in a period leaves `-(1 - exp(-x)) (1 + 1 / x) e` in it, which is
//! between `-e` and `-1.3 e` however slow the mode is. So each period gains a digit, and the defect estimates the error.

use super::mean::MeanLoad;
use crate::base::dense::{axpy, dot, largest_magnitude};
use crate::base::error::Result;
use crate::base::parallel::{Phase, interrupt, timed};
use crate::methods::dynamics::Dynamics;
use crate::methods::implicit::{Allowance, History, Implicit, RightSide, Stepper};
use crate::methods::stopping::global_error::{ErrorSize, GlobalError};
use crate::methods::stopping::propagated_error::PropagatedError;
use crate::methods::stopping::{Evidence, Obstacle, Residuals, StoppingRule, ratio};
use crate::methods::{Answer, Context, Outcome, Work};
use crate::numerics::linear::gmres::{LEAST_GAIN, Preconditioned, Workspace};
use crate::numerics::linear::{Pencil, Solver};
use crate::solution::Recorder;
use crate::space::{LinearModel, Sampler};

/// The defect that is aimed at, in tolerances of the field's swing.
const DEFECT_SHARE: f64 = 0.1;
/// The periods of one cycle of GMRES, and the cycles. Diffusion takes about six periods in all, and waves more.
const PERIODS_PER_CYCLE: usize = 30;
const MOST_CYCLES: usize = 10;
/// Within a period, the error of its past may swell by this much in a wind.
const ERROR_MARGIN: f64 = 2.0;

/// Sees each step: its number, `v`, and the residual of its solve.
type Watcher<'w> = &'w mut dyn FnMut(&mut Stepper, usize, &[f64], Vec<f64>) -> Result<()>;

struct PeriodMap<'a> {
    context: &'a Context<'a>,
    solver: Solver,
    load: RightSide<'a>,
    mean_load: Vec<f64>,
    /// The part of `v` that the solves of a period may leave wrong.
    share: f64,
    periods: usize,
    is_interrupted: bool,
    /// What went wrong within GMRES.
    failure: Result<()>,
}

/// What one period leaves.
struct Period {
    defect: Vec<f64>,
    /// The root mean square over the steps of the norm of `v`.
    swing: f64,
}

/// One of the steps, whose earlier times wrap round.
fn wrapped<'h>(step: usize, history: &'h History, context: &Context) -> Implicit<'h> {
    let stage = context.time_grid.stage;
    let times = (0..=stage.order).map(|lag| stage.at(stage.step_before(step, lag))).collect();
    Implicit { times, ..Implicit::bdf(&context.time_grid, step, history) }
}

/// Collective.
fn mean_load(load: &RightSide, length: usize, context: &Context) -> Result<MeanLoad> {
    let no_history = History::new(Vec::new(), 1);
    let steps = context.time_grid.stage.steps;
    let [mut mean, mut squares] = [(); 2].map(|()| vec![0.0; length]);
    // Welford's update, which keeps a constant exactly.
    context.comm().agree((1..=steps).try_for_each(|step| {
        let values = load.of_step(&wrapped(step, &no_history, context))?;
        for ((mean, square), value) in mean.iter_mut().zip(&mut squares).zip(values) {
            let deviation = value - *mean;
            *mean += deviation / step as f64;
            *square += deviation * (value - *mean);
        }
        Ok(())
    }))?;
    Ok(MeanLoad { mean, swing: squares.into_iter().map(|square| (square / steps as f64).sqrt()).collect() })
}

impl PeriodMap<'_> {
    fn size(&self, vector: &[f64]) -> f64 {
        self.context.comm().total(dot(vector, vector)).sqrt()
    }

    /// Steps through a period from a `past`, with the load or without. A signal cuts it short. Collective.
    fn march(&mut self, past: &[f64], is_loaded: bool, watch: Watcher) -> Result<Period> {
        let context = self.context;
        let (stage, length) = (context.time_grid.stage, self.mean_load.len());
        let part = |index: usize| past[index * length..(index + 1) * length].to_vec();
        let mut history = History::new(vec![0.0; length], stage.order);
        (1..stage.order).rev().for_each(|index| history.advance(part(index)));
        history.restart_at(part(0));
        let [mut mean, mut heat] = [(); 2].map(|()| vec![0.0; length]);
        let (mut most_heat, mut square) = (0.0_f64, 0.0);
        self.periods += 1;
        for step in 1..=stage.steps {
            self.is_interrupted |= interrupt::requested(context.comm());
            if self.is_interrupted {
                break;
            }
            let implicit = wrapped(step, &history, context);
            let mut load = vec![0.0; length];
            if is_loaded {
                load = context.comm().agree(self.load.of_step(&implicit))?;
                axpy(&mut load, -1.0, &self.mean_load);
            }
            self.solver.mass().apply(&history.state, &mut heat);
            most_heat = most_heat.max(self.size(&heat));
            let mut stepper = Stepper { solver: &mut self.solver, time_grid: &context.time_grid };
            let solved = stepper.solve(&implicit, load, Allowance::for_error(self.share, most_heat, stage.span()))?;
            history.advance(solved.increment);
            watch(&mut stepper, step, &history.state, solved.residual)?;
            axpy(&mut mean, (stage.steps as f64).recip(), &history.state);
            square += dot(&history.state, &history.state);
            context.console.progress(|| format!("period {}: step {step} of {}", self.periods, stage.steps));
        }
        let increments = history.increments().take(stage.order - 1).flatten();
        let mut defect: Vec<f64> =
            history.state.iter().chain(increments).zip(past).map(|(new, old)| new - old).collect();
        axpy(&mut defect[..length], -1.0, &mean);
        Ok(Period { defect, swing: (context.comm().total(square) / stage.steps as f64).sqrt() })
    }

    /// The past that repeats, what a period leaves of it, and the most that an error was seen to exceed its defect by. Collective.
    fn close(&mut self) -> Result<(Vec<f64>, Period, f64)> {
        let Context { settings, attempt, time_grid, .. } = self.context;
        let goal = DEFECT_SHARE * settings.tolerance * attempt.tightening;
        let mut past = vec![0.0; time_grid.stage.order * self.mean_load.len()];
        let mut period = self.march(&past, true, &mut |_, _, _, _| Ok(()))?;
        let mut sensitivity = 1.0_f64;
        for _ in 0..MOST_CYCLES {
            let (before, target) = (self.size(&period.defect), goal * period.swing / sensitivity);
            if before <= target || !before.is_finite() || self.is_interrupted {
                break;
            }
            let mut correction = vec![0.0; past.len()];
            let target = LEAST_GAIN * target;
            Workspace::default().cycle(
                &time_grid.comm,
                self,
                &period.defect,
                &mut correction,
                target,
                PERIODS_PER_CYCLE,
            );
            std::mem::replace(&mut self.failure, Ok(()))?;
            sensitivity = sensitivity.max(self.size(&correction) / before);
            axpy(&mut past, 1.0, &correction);
            period = self.march(&past, true, &mut |_, _, _, _| Ok(()))?;
            if self.size(&period.defect) > LEAST_GAIN * before {
                break;
            }
        }
        Ok((past, period, sensitivity))
    }
}

impl Preconditioned for PeriodMap<'_> {
    fn apply(&mut self, x: &[f64], y: &mut [f64]) {
        match self.march(x, false, &mut |_, _, _, _| Ok(())) {
            Ok(period) => y.iter_mut().zip(period.defect).for_each(|(entry, defect)| *entry = -defect),
            Err(error) => self.failure = Err(error),
        }
    }

    fn precondition(&mut self, _: &mut [f64]) {}

    fn go_on(&mut self, _: f64) -> bool {
        self.failure.is_ok() && !self.is_interrupted
    }
}

/// Collective.
pub fn solve(mut model: LinearModel, mut solver: Solver, mut recorder: Recorder, context: &Context) -> Result<Outcome> {
    let time_grid = &context.time_grid;
    let load = mean_load(&RightSide::of(&model, time_grid)?, model.load.length, context)?;
    let mean_load = load.mean.clone();
    let mean_error = load.settle(&mut model, &mut solver, context)?;
    let dynamics = Dynamics::of(&mut solver, time_grid)?;
    dynamics.warn(context);
    let (load, share) = (RightSide::of(&model, time_grid)?, context.finest_share(dynamics));
    let mut map =
        PeriodMap { context, solver, load, mean_load, share, periods: 0, is_interrupted: false, failure: Ok(()) };
    let (past, period, sensitivity) = timed(Phase::Basis, || map.close())?;

    let states = &model.states;
    let mean = states.given.row(0).to_vec();
    let first = &past[..mean.len()];
    let defect = map.size(&period.defect);
    let factor = ERROR_MARGIN * sensitivity * dynamics.amplification(time_grid);
    let peak = factor * context.comm().max(largest_magnitude(&period.defect));
    let outputs = context.spread(states).weights.iter().map(|weight| weight * peak).collect();
    let of_past = ErrorSize { norm: factor * defect, outputs };

    // One more period, to be kept.
    let walls = Sampler::new(&states.walls, time_grid)?;
    let mut propagated = PropagatedError::new(states, !dynamics.damped || context.attempt.tightening < 1.0, time_grid);
    let mut global_error = GlobalError::new(states.outputs.names.len(), context);
    let mut keep = |step: usize, swing: &[f64], of_solves: &ErrorSize| {
        // The last step is step 0.
        let swing = if step == time_grid.stage.steps { first } else { swing };
        let state: Vec<f64> = mean.iter().zip(swing).map(|(mean, swing)| mean + swing).collect();
        let mut squares = [dot(&state, &state), crate::base::dense::squared_distance(swing, first)];
        context.comm().sum(&mut squares);
        let mut error = of_past.clone();
        error.add(1.0, of_solves);
        global_error.enter(step, squares[0].sqrt(), squares[1].sqrt(), &error);
        recorder.record(|field| {
            states.index_map.embed(&state, field);
            walls.add_at(time_grid.stage.at(time_grid.stage.step_before(step, 0)), field)
        })
    };
    if !map.is_interrupted {
        keep(0, first, &propagated.error)?;
        let mut watch = |stepper: &mut Stepper, step: usize, swing: &[f64], residual: Vec<f64>| {
            propagated.follow(stepper, step, residual, swing)?;
            keep(step, swing, &propagated.error)
        };
        timed(Phase::Basis, || map.march(&past, true, &mut watch))?;
    }

    let mut estimates = global_error.close(states, context);
    mean_error.add_to(&mut estimates, context);
    let floor = f64::EPSILON * ratio(map.size(&mean), period.swing);
    let residuals = Residuals { steps: ratio(defect, period.swing), start: 0.0, floor };
    let evidence = Evidence {
        obstacle: Some(if map.is_interrupted { Obstacle::Interrupted } else { Obstacle::OnePass }),
        instability: dynamics.instability,
        ..Evidence::of_solution(map.periods * time_grid.stage.steps, residuals, estimates)
    };
    let convergence = StoppingRule::new(context.settings, context.attempt).once(evidence.shared(context.comm()));
    let storage = (2 * map.periods.min(PERIODS_PER_CYCLE) * time_grid.stage.order * states.unknowns) as f64;
    let work = Work { linear: Some(map.solver.linear), counts: map.solver.counts, storage, ..Work::default() };
    Ok(Outcome { answer: Answer::Recorded(recorder.finish()?), convergence, work, checkpoint: None })
}
