//! Sequential BDF, on the same operators and solvers as the other methods.
//!
//! Each step solves for its correction to an extrapolation of the steps before it. That gives multigrid a small
//! residual to start from, and keeps rounding errors in proportion to the correction instead of the solution.

use super::convergence::{Check, Convergence, Goal, Measure, Shortfall, ratio};
use super::{Answer, Context, Outcome, Work};
use crate::dense::{axpy, dot, norm, row, single_row};
use crate::error::{Result, failed};
use crate::linear::{Pencil, Solver};
use crate::parallel::{Phase, interrupt, timed};
use crate::problem::Linear;
use crate::solution::Recorder;
use crate::space::{Assembled, Sampler};
use crate::time::Mesh;
use std::collections::VecDeque;

/// Takes implicit steps, and keeps account of their residuals.
struct Stepper<'a> {
    solver: &'a mut Solver,
    load: &'a Sampler<'a>,
    mesh: &'a Mesh,
    tolerance: f64,
    /// This rank's squared norms of the residuals and the right-hand sides so far.
    squares: [f64; 2],
    last_residual: Vec<f64>,
}

impl<'a> Stepper<'a> {
    fn new(solver: &'a mut Solver, load: &'a Sampler<'a>, mesh: &'a Mesh, tolerance: f64) -> Stepper<'a> {
        Stepper { solver, load, mesh, tolerance, squares: [0.0; 2], last_residual: Vec::new() }
    }

    fn plain_square(&self, vector: &[f64]) -> f64 {
        self.solver.row_scale().map_or_else(
            || dot(vector, vector),
            |scale| vector.iter().zip(scale).map(|(entry, scale)| (entry * scale).powi(2)).sum(),
        )
    }

    /// Solves `M (rate + pole (u - guess)) + K u = f(time)`: `rate` is the difference formula's value at `guess`.
    /// `known` is the part of that formula that belongs to the right-hand side of the all-at-once system.
    fn implicit(
        &mut self,
        time: f64,
        pole: f64,
        mut guess: Vec<f64>,
        rate: &[f64],
        known: Option<&[f64]>,
        care: f64,
    ) -> Result<Vec<f64>> {
        let (comm, steps) = (&self.mesh.comm, self.mesh.time.steps as f64);
        let (mut residual, mut term) = (vec![0.0; guess.len()], vec![0.0; guess.len()]);
        comm.agree(self.load.add_at(time, &mut residual))?;
        self.squares[1] += match known {
            None => self.plain_square(&residual),
            Some(known) => {
                self.solver.mass().apply(known, &mut term);
                self.plain_square(&residual.iter().zip(&term).map(|(load, term)| load - term).collect::<Vec<f64>>())
            }
        };
        self.solver.mass().apply(rate, &mut term);
        axpy(&mut residual, -1.0, &term);
        self.solver.stiffness(&guess, &mut term);
        axpy(&mut residual, -1.0, &term);

        // A step's residual may use its share of the tolerance, both as a residual and by the error it can cause.
        self.solver.mass().weigh(&guess, &mut term);
        let mut squares = [self.squares[1], dot(&term, &term), dot(&residual, &residual)];
        comm.sum(&mut squares);
        if !squares.iter().all(|square| square.is_finite()) {
            return Ok(vec![f64::NAN; guess.len()]);
        }
        let allowed = care * self.tolerance * (squares[0] / steps).sqrt().min(squares[1].sqrt() / self.mesh.time.end);
        let floor = if self.solver.linear == Linear::Direct { 1e-9 } else { 1e-6 * care * self.tolerance };
        let (correction, left) = self.solver.solve_to(pole, &single_row(residual), |size| allowed.max(floor * size))?;
        axpy(&mut guess, 1.0, row(&correction, 0));
        self.squares[0] += self.plain_square(&left);
        self.last_residual = left;
        Ok(guess)
    }

    /// The given steps and those of the start-up. Collective.
    fn head(&mut self, given: &ndarray::Array2<f64>) -> Result<Vec<Vec<f64>>> {
        let (mesh, mut head): (_, Vec<Vec<f64>>) =
            (self.mesh, given.rows().into_iter().map(|step| step.to_vec()).collect());
        let rest = vec![0.0; given.ncols()];
        for step in head.len()..mesh.head_steps() {
            let mut extrapolated = head[step - 1].clone();
            for substeps in 1..=mesh.time.order {
                let (pole, mut state) = (substeps as f64 / mesh.time.tau(), head[step - 1].clone());
                for index in 1..=substeps {
                    let known: Vec<f64> = state.iter().map(|value| -pole * value).collect();
                    // The extrapolation's weights magnify errors.
                    state = self.implicit(
                        mesh.sample_time(mesh.substep_column(step, index, substeps)),
                        pole,
                        state,
                        &rest,
                        Some(&known),
                        1e-4,
                    )?;
                }
                axpy(&mut state, -1.0, &head[step - 1]);
                axpy(&mut extrapolated, mesh.bdf.extrapolation_weight(substeps), &state);
            }
            head.push(extrapolated);
        }
        if mesh.body_steps() > 0 {
            self.squares = [0.0; 2];
        }
        Ok(head)
    }

    /// One BDF step from the steps before it, newest first.
    fn step(&mut self, step: usize, past: &VecDeque<Vec<f64>>) -> Result<Vec<f64>> {
        let (bdf, tau) = (self.mesh.bdf, self.mesh.time.tau());
        let predictor: &[f64] =
            if self.solver.linear == Linear::Direct || step < 8 { &[1.0] } else { &[3.0, -3.0, 1.0] };
        // In differences from the newest step, where the coefficients' zero sum is exact.
        let differences = |weights: &mut dyn Iterator<Item = f64>| {
            let mut sum = vec![0.0; past[0].len()];
            for (older, weight) in past.iter().zip(weights).skip(1) {
                sum.iter_mut()
                    .zip(older.iter().zip(&past[0]))
                    .for_each(|(sum, (older, newest))| *sum += weight * (older - newest));
            }
            sum
        };
        let mut guess = differences(&mut predictor.iter().copied());
        let mut rate = differences(&mut bdf.alpha[1..=bdf.order].iter().map(|alpha| alpha / tau));
        axpy(&mut rate, bdf.alpha[0] / tau, &guess);
        axpy(&mut guess, 1.0, &past[0]);
        let known = (step < 2 * bdf.order).then(|| {
            let mut known = vec![0.0; guess.len()];
            (step + 1 - bdf.order..=bdf.order).for_each(|lag| axpy(&mut known, bdf.alpha[lag] / tau, &past[lag - 1]));
            known
        });
        self.implicit(self.mesh.time.at(step), bdf.alpha[0] / tau, guess, &rate, known.as_deref(), 0.1)
    }

    /// The norm of what the last solve's residual leaves wrong. Collective.
    fn last_error(&mut self) -> Result<f64> {
        let error = self.solver.solve(
            self.mesh.bdf.alpha[0] / self.mesh.time.tau(),
            &single_row(self.last_residual.clone()),
            0.1,
        )?;
        Ok(self.mesh.comm.total(norm(&error).powi(2)).sqrt())
    }

    /// Whether `state` is far larger than a stable scheme could have made it, on an operator that does not make it grow.
    fn has_blown_up(&self, state: &[f64], initial: f64, step: usize) -> bool {
        let (comm, mut term) = (&self.mesh.comm, vec![0.0; state.len()]);
        self.solver.mass().apply(state, &mut term);
        let size = comm.total(self.plain_square(&term)).sqrt();
        self.solver.stiffness(state, &mut term);
        let bound = initial + self.mesh.time.tau() * (step as f64 * comm.total(self.squares[1])).sqrt();
        size > 1e4 * bound && comm.total(dot(state, &term)) >= 0.0
    }
}

/// The steps before the first BDF step, for methods that take them as data. Collective.
pub fn start_values(assembled: &mut Assembled, solver: &mut Solver, context: &Context) -> Result<Vec<Vec<f64>>> {
    let tolerance = context.problem.solver.tolerance;
    super::full::settle_initial_state(assembled, solver, tolerance)?;
    let load = Sampler::new(&assembled.load, &context.mesh)?;
    timed(Phase::Basis, || Stepper::new(solver, &load, &context.mesh, tolerance).head(&assembled.given))
}

pub fn solve(
    mut assembled: Assembled,
    mut solver: Solver,
    mut recorder: Recorder,
    context: &Context,
) -> Result<Outcome> {
    let (mesh, comm, settings) = (&context.mesh, context.comm(), &context.problem.solver);
    super::full::settle_initial_state(&mut assembled, &mut solver, settings.tolerance)?;
    let (load, walls) = (Sampler::new(&assembled.load, mesh)?, Sampler::new(&assembled.walls, mesh)?);
    let mut stepper = Stepper::new(&mut solver, &load, mesh, settings.tolerance);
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
            drift += per_step;
            (solution, errors, reached) = (solution + square, errors + drift * drift, step);
            recorder.record(|field| {
                assembled.embed(&state, field);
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
        start: 0.0,
        floor: 0.0,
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
