//! Sequential BDF, on the same operators and solvers as the other methods.

use super::change::settle_initial_state;
use super::drift::Drift;
use super::dynamics::Dynamics;
use super::judge::{Evidence, Judge, Obstacle, Residuals, ratio};
use super::ledger::Ledger;
use super::stepper::{Allowance, History, Stepper};
use super::{Answer, Context, Outcome, Work};
use crate::error::{Result, failed};
use crate::linear::{Mass, Pencil, Solver};
use crate::parallel::{Comm, Phase, interrupt, timed};
use crate::solution::Recorder;
use crate::space::{Assembled, Sampler};

/// A change below this part of the field is rounding.
const LEAST_CHANGE: f64 = 1e-13;
/// A field this far above all that was put into it has been amplified.
const BLOWN_UP: f64 = 1e4;

/// The norms of a field and of its change, plain and times the mass.
#[derive(Clone, Copy)]
struct Sizes {
    field: f64,
    change: f64,
    heat: f64,
    heat_change: f64,
}

impl Sizes {
    /// Collective.
    fn of(state: &[f64], origin: &[f64], mass: &Mass, comm: &Comm) -> Sizes {
        let mut squares = [0.0; 4];
        for (row, (&value, origin)) in state.iter().zip(origin).enumerate() {
            let (change, mass) = (value - origin, mass.diagonal(row));
            squares
                .iter_mut()
                .zip([value, change, mass * value, mass * change])
                .for_each(|(sum, term)| *sum += term * term);
        }
        comm.sum(&mut squares);
        let [field, change, heat, heat_change] = squares.map(f64::sqrt);
        Sizes { field, change, heat, heat_change }
    }
}

pub fn solve(
    mut assembled: Assembled,
    mut solver: Solver,
    mut recorder: Recorder,
    context: &Context,
) -> Result<Outcome> {
    let mesh = &context.mesh;
    settle_initial_state(&mut assembled, &mut solver)?;
    let dynamics = timed(Phase::Basis, || Dynamics::of(&mut solver, mesh))?;
    dynamics.warn(context);
    let stepper = Stepper { solver: &mut solver, mesh };
    let evidence = timed(Phase::Basis, || march(stepper, &assembled, dynamics, &mut recorder, context))?;
    let convergence = Judge::new(context.problem.solver, context.attempt).once(evidence);
    let storage = (mesh.time.order.max(3) + 4) as f64 * solver.traits().size as f64;
    let work = Work { linear: Some(solver.linear), counts: solver.counts, storage, ..Work::default() };
    Ok(Outcome { answer: Answer::Recorded(recorder.finish()?), convergence, work })
}

fn march(
    mut stepper: Stepper,
    assembled: &Assembled,
    dynamics: Dynamics,
    recorder: &mut Recorder,
    context: &Context,
) -> Result<Evidence> {
    let mesh = &context.mesh;
    let comm = context.comm();
    let load = Sampler::new(&assembled.load, mesh)?;
    let walls = Sampler::new(&assembled.walls, mesh)?;
    let origin = assembled.given.row(0).to_vec();
    let tolerance = context.problem.solver.tolerance;
    let share = context.finest_share(dynamics);
    let largest_row_scale = comm.max(stepper.solver.row_scale().map_or(1.0, crate::dense::largest_magnitude));

    let mut history = History::new(origin.clone(), mesh.time.order);
    let mut sizes = Sizes::of(&origin, &origin, stepper.solver.mass(), comm);
    let mut drift = Drift::new(assembled, !dynamics.damped || context.attempt.tightening < 1.0, mesh);
    let mut ledger = Ledger::new(assembled.outputs.count, context);
    let mut head = Vec::new();
    let (mut residual_square, mut right_side_square) = (0.0, 0.0);
    let mut heat_supplied = sizes.heat;
    let mut obstacle = Obstacle::OnePass;
    let mut instability = 1.0;
    let mut reached = 0;
    for step in 0..=mesh.time.steps {
        let heat = sizes.heat.min(sizes.heat_change).max(sizes.heat * (LEAST_CHANGE / tolerance).min(1.0));
        let mut allowance = Allowance::for_error(share, heat, mesh.time.span());
        if step >= mesh.head_steps() {
            let mut sampled = vec![0.0; origin.len()];
            comm.agree(load.add_at(mesh.time.at(step), &mut sampled))?;
            right_side_square += stepper.right_side_square(step, &sampled, &head);
            let mean_right_side = (comm.total(right_side_square) / mesh.time.steps as f64).sqrt();
            if dynamics.instability > BLOWN_UP {
                heat_supplied += mesh.time.tau() * comm.total(crate::dense::dot(&sampled, &sampled)).sqrt();
            }
            allowance.absolute = allowance.absolute.min(share * mean_right_side / largest_row_scale);
            let solved = stepper.bdf(step, &history, sampled, allowance)?;
            residual_square += stepper.stated_square(&solved.residual);
            history.advance(solved.increment);
            drift.follow(&mut stepper, step, solved.residual, &history.state)?;
        } else if step > 0 {
            let increment = stepper.start_up(step, &history, &assembled.given, &load, allowance)?;
            history.advance(increment);
        }
        head.extend((step < mesh.head_steps()).then(|| history.state.clone()));
        sizes = Sizes::of(&history.state, &origin, stepper.solver.mass(), comm);
        if !sizes.field.is_finite() {
            return Err(failed!(
                "the solution overflows at step {step}; check the sign of the reaction or of the stiffness matrix, and use time.order = 2 if BDF{} may be unstable",
                mesh.time.order
            ));
        }
        ledger.enter(step, sizes.field, sizes.change, &drift.error);
        recorder.record(|field| {
            assembled.placement.embed(&history.state, field);
            walls.add_at(mesh.time.at(step), field)
        })?;
        reached = step;
        context
            .console
            .progress_at(step as f64 / mesh.time.steps as f64, || format!("step {step} of {}", mesh.time.steps));
        if dynamics.instability > BLOWN_UP && step >= mesh.head_steps() && sizes.heat > BLOWN_UP * heat_supplied {
            instability = dynamics.instability;
            obstacle = Obstacle::Exhausted;
            break;
        }
        if step < mesh.time.steps && interrupt::requested(comm) {
            obstacle = Obstacle::Interrupted;
            break;
        }
    }
    let residuals = Residuals {
        steps: ratio(comm.total(residual_square), comm.total(right_side_square)).sqrt(),
        ..Residuals::default()
    };
    let mut estimates = ledger.close(assembled, context);
    if obstacle == Obstacle::Exhausted {
        estimates.field.error = estimates.field.values;
    }
    Ok(Evidence { obstacle: Some(obstacle), instability, ..Evidence::of_solution(reached, residuals, estimates) })
}
