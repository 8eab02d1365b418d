//! The projection method: grow a space until the projected system's solution is good enough.
//!
//! EKSM and RKSM, on tensor bases or on a full one, are this one loop. Cheap previews steer it. Only when a
//! preview passes are all the steps solved, and only their true residual and error estimate can end it.

use super::Context;
use super::convergence::{Check, Convergence, Goal, Measure, Shortfall, Trend};
use crate::dense::eigenvalues;
use crate::error::{Result, failed};
use crate::krylov::PoleRange;
use crate::lowrank::Accuracy;
use crate::parallel::{Phase, interrupt, timed};
use crate::problem::Stop;
use crate::time::{Digest, Mesh, System, TimeSolver, Trajectory};

/// How much more the solution may be off than the data it came from.
const DATA_SENSITIVITY: f64 = 30.0;

/// A space to project on. Every method is collective, and gives the same result on all ranks.
pub trait Subspace {
    /// Projects on the space as it stands, judges a preview of the solution, and aims the next growth.
    /// The excess over the goal is expected to be about `expected`.
    fn preview(&mut self, time: &TimeSolver, goal: Goal, expected: f64) -> Result<Measure>;

    /// The system of the last preview.
    fn system(&self) -> System;

    /// Judges that system's true solution, and aims the next growth.
    fn verify(&mut self, digest: &Digest, goal: Goal) -> Result<Measure>;

    /// Returns how many of the iterations added something.
    fn grow(&mut self, iterations: usize, excess: f64) -> Result<usize>;

    /// How many iterations cost as much as one preview.
    fn iterations_per_preview(&self) -> usize;

    /// About the bytes that the busiest rank would hold after a few more iterations.
    fn bytes(&self) -> f64;
}

/// The shifts that the steps can carry, from the whole interval's to one step's. A load's spectrum
/// falls with the frequency, so with one the high shifts count less.
pub fn pole_range(mesh: &Mesh, has_load: bool) -> PoleRange {
    PoleRange {
        // Not quite `1 / end`, which a reaction in round numbers could make an eigenvalue.
        lowest: 0.9371 / mesh.time.end,
        highest: 2.0 * mesh.time.order as f64 / mesh.time.tau(),
        tilt: if has_load { -0.5 } else { 0.0 },
    }
}

pub fn data_error(accuracy: &Accuracy) -> f64 {
    DATA_SENSITIVITY * accuracy.error
}

pub fn project(
    space: &mut impl Subspace,
    time: &TimeSolver,
    accuracy: &Accuracy,
    context: &Context,
) -> Result<(Trajectory, Convergence)> {
    timed(Phase::Basis, || {
        let (solver, comm) = (&context.problem.solver, context.comm());
        let goal = Goal::of(solver, data_error(accuracy));
        // What a preview must reach, tightened whenever the truth turns out worse.
        let mut aim = goal;
        let (mut state, mut trend) = (Convergence::default(), Trend::default());
        let (mut expected, mut exhausted, mut last_miss, mut strikes) =
            (1.0 / solver.tolerance, false, f64::INFINITY, 0);
        loop {
            let guess = space.preview(time, aim, expected)?;
            let mut excess = aim.excess(&guess);
            trend.record(state.iterations, excess);
            state.history.extend(
                guess.residual.is_finite().then_some(Check { iteration: state.iterations, residual: guess.residual }),
            );
            context.console.progress(|| format!("iteration {}: residual {:.1e}", state.iterations, guess.residual));

            let near_floor = guess.residual < 30.0 * guess.floor;
            let mut shortfall = match () {
                _ if interrupt::requested(comm) => Some(Shortfall::Interrupted),
                _ if exhausted || trend.stalled(state.iterations, near_floor) => {
                    Some(if near_floor || exhausted { Shortfall::Rounding } else { Shortfall::Stagnation })
                }
                _ if state.iterations >= solver.max_iterations => Some(Shortfall::Iterations),
                _ if comm.any(space.bytes() > 0.9 * context.budget.bytes) => Some(Shortfall::Memory),
                _ => None,
            };
            if excess <= 1.0 || shortfall.is_some() {
                let system = space.system();
                let bytes = 8.0 * system.size() as f64 * comm.max(context.mesh.own_steps().len() as f64);
                context.budget.admit(bytes, "the time factor", "Use fewer steps, or more compute nodes")?;
                let solved = time.solve(&system, solver.inner, 0.03 * solver.tolerance / guess.floor)?;
                let mut measure =
                    solved.as_ref().map_or(Ok(Measure::USELESS), |(_, digest)| space.verify(digest, goal))?;
                let instability = comm.root_value(instability(&system, &context.mesh)?);
                measure.error *= instability;
                let miss = goal.excess(&measure);
                strikes += usize::from(miss > 0.7 * last_miss || miss.is_infinite());
                if miss <= 1.0 {
                    shortfall = None;
                } else if strikes >= 4 {
                    shortfall = shortfall.or(Some(if measure.residual < 1e3 * measure.floor {
                        Shortfall::Rounding
                    } else {
                        Shortfall::Stagnation
                    }));
                }
                if miss <= 1.0 || shortfall.is_some() {
                    (state.shortfall, state.error_estimate) = (shortfall, data_error(accuracy));
                    if accuracy.absolute > 0.0 && solved.is_some() {
                        let memory = comm.root_value(longest_memory(&system, &context.mesh)?);
                        state.count_source_error(accuracy.absolute * memory / measure.size, solver);
                    }
                    return conclude(solved.map(|solved| solved.0), instability, measure, state, context);
                }
                if miss.is_finite() {
                    let tightening = |truth: f64, guess: f64| (guess / truth).clamp(1e-4, 1.0);
                    aim = Goal {
                        residual: goal.residual * tightening(measure.residual, guess.residual),
                        error: goal.error * tightening(measure.error, guess.error),
                    };
                    trend.rescale((aim.excess(&guess) / excess).clamp(1.0, 1e8));
                }
                (excess, last_miss) = (miss, miss);
            }

            // The paper's rule is about the first iteration that passes, so it is approached with more care.
            let remaining = excess.ln() / trend.rate() * if solver.stop == Stop::Residual { 0.85 } else { 1.4 };
            let most =
                space.iterations_per_preview().min(state.iterations + 7).min(solver.max_iterations - state.iterations);
            let done = space.grow((remaining.ceil() as usize).clamp(1, most), excess)?;
            state.iterations += done;
            (expected, exhausted) = (excess * (-trend.rate() * done as f64).exp(), done == 0);
        }
    })
}

/// For how long the slowest mode adds up a steady load.
fn longest_memory(system: &System, mesh: &Mesh) -> Result<f64> {
    let slowest =
        eigenvalues(&system.matrix, system.symmetric)?.iter().map(|value| value.re).fold(f64::INFINITY, f64::min);
    Ok(1.0 / (slowest.max(0.0) + 1.0 / mesh.time.end))
}

/// The factor by which the scheme, over the whole run, amplifies modes that should decay. It amplifies errors too.
fn instability(system: &System, mesh: &Mesh) -> Result<f64> {
    if mesh.time.order <= 2 || system.symmetric {
        return Ok(1.0);
    }
    let decaying = eigenvalues(&system.matrix, false)?.into_iter().filter(|value| value.re >= 0.0);
    Ok(decaying
        .map(|value| mesh.bdf.growth(value * mesh.time.tau()))
        .fold(1.0, f64::max)
        .powf(mesh.body_steps() as f64)
        .min(1e30))
}

fn conclude(
    trajectory: Option<Trajectory>,
    instability: f64,
    measure: Measure,
    mut state: Convergence,
    context: &Context,
) -> Result<(Trajectory, Convergence)> {
    let (problem, unstable) = (context.problem, instability > 100.0);
    let advice = Shortfall::Unstable.advice(&problem.solver, &problem.time, 0.0);
    match state.shortfall {
        Some(Shortfall::Interrupted) => (),
        Some(_) if unstable => state.shortfall = Some(Shortfall::Unstable),
        None if unstable => context.console.warn(advice.clone()),
        _ => (),
    }
    let Some(trajectory) = trajectory else {
        return Err(if unstable {
            failed!("the solution overflows: {advice}")
        } else {
            failed!(
                "the solution overflows, or a step's matrix is singular; check the sign of the reaction or of the stiffness matrix"
            )
        });
    };
    state.history.retain(|check| check.iteration < state.iterations);
    state.history.push(Check { iteration: state.iterations, residual: measure.residual });
    Ok((
        trajectory,
        Convergence { residual: measure.residual, error_estimate: state.error_estimate + measure.error, ..state },
    ))
}
