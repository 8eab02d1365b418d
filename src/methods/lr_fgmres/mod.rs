//! Flexible GMRES on the all-at-once system with every vector kept in truncated low-rank form, preconditioned by EKSM.
//!
//! Truncation spoils GMRES's own residual estimate, so each cycle ends with the true residual and restarts from it.

mod system;
mod vector;

use super::convergence::{Check, Convergence, Goal, Measure, Shortfall, ratio};
use super::driver::data_error;
use super::full::FullProblem;
use super::stepper::{growth_in_all, growth_per_step, start_values};
use super::{Answer, Context, Outcome, Work};
use crate::dense::{beside, norm, stack};
use crate::error::Result;
use crate::linear::gmres::LeastSquares;
use crate::linear::{Pencil, Solver};
use crate::parallel::{Phase, interrupt, timed};
use crate::solution::{Factors, SpaceFactors, TimeFactor};
use ndarray::{Array2, aview1};
use system::AllAtOnce;
use vector::Factored;

const RESTART: usize = 12;

struct Iteration<'a> {
    system: AllAtOnce<'a>,
    context: &'a Context<'a>,
    magnification: f64,
    right_side: f64,
    state: Convergence,
    /// The most columns that the vectors of a cycle have had together.
    columns: usize,
}

impl Iteration<'_> {
    /// Adds to `solution` the correction for `residual`, which has the norm `size`, aiming at a residual of `target`.
    fn cycle(&mut self, solution: &Factored, residual: Factored, size: f64, target: f64) -> Result<Factored> {
        let (comm, most) = (self.context.comm(), self.context.problem.solver.max_iterations);
        let (mut problem, mut basis, mut directions, mut left) =
            (LeastSquares::new(size), vec![residual.scaled(size.recip())], Vec::new(), size);
        while left > target && directions.len() < RESTART && self.state.iterations < most && !interrupt::requested(comm)
        {
            // A vector's errors count in proportion to the residual that is left.
            let accuracy = (0.1 * target / left).min(1e-2);
            let direction = self.system.precondition(
                &basis[directions.len()],
                accuracy.max(1e-3),
                accuracy.max(1e-6) / self.magnification,
            )?;
            let (mut next, mut length) = self.system.apply(&direction).truncated(|_| accuracy, comm)?;
            let mut column = Vec::new();
            for vector in &basis {
                column.push(next.dot(vector, comm));
                (next, length) = next.plus(-column[column.len() - 1], vector).truncated(|_| accuracy, comm)?;
            }
            column.push(length);
            left = problem.push(column);
            directions.push(direction);
            self.state.iterations += 1;
            self.state.history.push(Check { iteration: self.state.iterations, residual: left / self.right_side });
            self.context
                .console
                .progress(|| format!("iteration {}: residual {:.1e}", self.state.iterations, left / self.right_side));
            if next.rank() == 0 {
                break;
            }
            basis.push(next.scaled(length.recip()));
        }
        self.columns = self.columns.max(basis.iter().chain(&directions).map(Factored::rank).sum());
        let sum = directions
            .iter()
            .zip(problem.weights())
            .fold(solution.clone(), |sum, (direction, weight)| sum.plus(weight, direction));
        Ok(sum.truncated(|_| 0.3 * target / self.magnification, comm)?.0)
    }
}

pub fn solve(problem: FullProblem, mut solver: Solver, context: &Context) -> Result<Outcome> {
    let FullProblem { mut assembled, load, walls } = problem;
    let (mesh, comm, settings) = (&context.mesh, context.comm(), &context.problem.solver);
    let rows = solver.traits().rows.len();
    let head = start_values(&mut assembled, &mut solver, context)?;
    let head = stack(rows, head.iter().map(|state| aview1(state).insert_axis(ndarray::Axis(0))));
    let growth = growth_in_all(timed(Phase::Basis, || growth_per_step(&mut solver, mesh))?, mesh);
    let system = AllAtOnce::new(solver, context);
    let right_side = system.right_side(&load, &head);
    let data_error = data_error(&load.accuracy).max(data_error(&walls.accuracy));
    let mut run = Iteration {
        magnification: system.magnification(),
        system,
        context,
        right_side: 0.0,
        state: Convergence::default(),
        columns: 0,
    };
    let mut solution = Factored { time: Array2::zeros((mesh.body.len(), 0)), space: Array2::zeros((0, rows)) };

    let size_of = |solution: &Factored| (solution.dot(solution, comm) + comm.total(norm(&head).powi(2))).sqrt();
    timed(Phase::Basis, || {
        let (goal, mut previous) = (Goal::of(settings, data_error), f64::INFINITY);
        loop {
            let (residual, left) = right_side
                .plus(-1.0, &run.system.apply(&solution))
                .truncated(|size| 1e-3 * size * settings.tolerance, comm)?;
            run.right_side = if previous.is_infinite() { left } else { run.right_side };
            let mut measure = Measure {
                residual: ratio(left, run.right_side),
                error: ratio(left, run.right_side),
                ..Measure::default()
            };
            if left > 0.0 && measure.residual <= goal.residual {
                measure.error = growth * ratio(run.system.error(&residual)?, size_of(&solution));
            }
            (run.state.residual, run.state.error_estimate) = (measure.residual, measure.error + data_error);
            run.state.history.pop();
            run.state.history.push(Check { iteration: run.state.iterations, residual: measure.residual });
            let excess = goal.excess(&measure.shared(comm));
            run.state.shortfall = match () {
                _ if excess <= 1.0 => return Ok(()),
                _ if interrupt::requested(comm) => Some(Shortfall::Interrupted),
                _ if run.state.iterations >= settings.max_iterations => Some(Shortfall::Iterations),
                _ if left > 0.8 * previous => {
                    Some(if measure.residual < 1e-8 { Shortfall::Rounding } else { Shortfall::Stagnation })
                }
                _ => None,
            };
            if run.state.shortfall.is_some() {
                return Ok(());
            }
            (solution, previous) = (run.cycle(&solution, residual, left, 0.5 * left / excess)?, left);
        }
    })?;

    run.state.count_source_error(ratio(load.accuracy.absolute * mesh.time.end, size_of(&solution)), settings);

    // Each start value is a column of its own, which is 1 at its step.
    let (own, size) = (mesh.own_steps(), head.nrows() + solution.rank());
    let starts = Array2::from_shape_fn((own.len(), head.nrows()), |(index, step)| f64::from(own.start + index == step));
    let later = stack(
        solution.rank(),
        [Array2::zeros((own.len() - mesh.body.len(), solution.rank())).view(), solution.time.view()],
    );
    let mut time = TimeFactor::new(mesh, beside(&starts, &later));
    time.push_signals(mesh, &walls.signals);
    let space = SpaceFactors::of_vectors(
        stack(rows, [head.view(), solution.space.view()]),
        &Array2::eye(size),
        &assembled.placement,
        &walls.vectors,
    );
    let solver = &run.system.solver;
    let storage = run.columns as f64 * (solver.traits().size + mesh.time.steps) as f64;
    let work = Work {
        inner: run.system.inner,
        linear: Some(solver.linear),
        counts: solver.counts,
        basis_size: vec![size],
        storage,
    };
    Ok(Outcome { answer: Answer::Factors(Box::new(Factors { space, time })), convergence: run.state, work })
}
