//! Sequential BDF, on the same operators and solvers as the other methods.

use super::convergence::{Check, Convergence, Goal, Measure, Shortfall, ratio};
use super::stepper::{Stepper, growth_in_all, growth_per_step, settle_initial_state};
use super::{Answer, Context, Outcome, Work};
use crate::dense::dot;
use crate::error::{Result, failed};
use crate::linear::{Pencil, Solver};
use crate::parallel::{Phase, interrupt, timed};
use crate::solution::Recorder;
use crate::space::{Assembled, Sampler};
use std::collections::VecDeque;

pub fn solve(
    mut assembled: Assembled,
    mut solver: Solver,
    mut recorder: Recorder,
    context: &Context,
) -> Result<Outcome> {
    let (mesh, comm, settings) = (&context.mesh, context.comm(), &context.problem.solver);
    settle_initial_state(&mut assembled, &mut solver, settings.tolerance)?;
    let (load, walls) = (Sampler::new(&assembled.load, mesh)?, Sampler::new(&assembled.walls, mesh)?);
    let growth = timed(Phase::Basis, || growth_per_step(&mut solver, mesh))?;
    let mut stepper = Stepper::new(&mut solver, &load, mesh, settings.tolerance / growth_in_all(growth, mesh));
    let (mut shortfall, mut reached) = (None, 0);
    // The squared norms of all steps, and of the errors that the solves have left in them.
    let (mut solution, mut errors, mut drift, mut per_step) = (0.0, 0.0, 0.0, 0.0);
    timed(Phase::Basis, || {
        let mut head = VecDeque::from(stepper.head(&assembled.given)?);
        let (mut past, mut weighted) = (VecDeque::new(), head[0].clone());
        stepper.solver.mass().apply(&head[0], &mut weighted);
        let initial = comm.total(stepper.plain_square(&weighted)).sqrt();
        for step in 0..=mesh.time.steps {
            let state = head.pop_front().map_or_else(|| stepper.step(step, &past), Ok)?;
            let square = comm.total(dot(&state, &state));
            let watched =
                step >= mesh.head_steps() && (step.is_power_of_two() || step % 64 == 0 || step == mesh.time.steps);
            if mesh.time.order > 2
                && watched
                && !stepper.solver.traits().symmetric
                && (!square.is_finite() || stepper.has_blown_up(&state, initial, step))
            {
                shortfall = Some(Shortfall::Unstable);
            } else if !square.is_finite() {
                return Err(failed!(
                    "the solution overflows at step {step}; check the sign of the reaction or of the stiffness matrix, and use time.order = 2 if BDF{} may be unstable",
                    mesh.time.order
                ));
            }
            if watched && shortfall.is_none() {
                per_step = stepper.last_error()?;
            }
            drift = growth * drift + per_step;
            (solution, errors, reached) = (solution + square, errors + drift * drift, step);
            recorder.record(|field| {
                assembled.placement.embed(&state, field);
                walls.add_at(mesh.time.at(step), field)
            })?;
            past.truncate(mesh.time.order.max(3) - 1);
            past.push_front(state);
            context.console.progress(|| format!("step {step} of {}", mesh.time.steps));
            if step < mesh.time.steps && interrupt::requested(comm) {
                shortfall = Some(Shortfall::Interrupted);
            }
            if shortfall.is_some() {
                break;
            }
        }
        Ok(())
    })?;

    let [residual, right_side] = stepper.squares.map(|square| comm.total(square).sqrt());
    let measure = Measure {
        residual: ratio(residual, right_side),
        error: ratio(f64::sqrt(errors), f64::sqrt(solution)),
        ..Measure::default()
    };
    let convergence = Convergence {
        iterations: reached,
        residual: measure.residual,
        error_estimate: measure.error,
        history: vec![Check { iteration: reached, residual: measure.residual }],
        shortfall: shortfall.or((Goal::of(settings, 0.0).excess(&measure) > 1.0).then_some(Shortfall::Rounding)),
    };
    let storage = (mesh.time.order.max(3) + 4) as f64 * solver.traits().size as f64;
    let work = Work { linear: Some(solver.linear), counts: solver.counts, storage, ..Work::default() };
    Ok(Outcome { answer: Answer::Recorded(recorder.finish()?), convergence, work })
}
