//! Implicit steps on the whole operator: the initial state, the start-up, and BDF.
//!
//! Each step solves for its correction to an extrapolation of the steps before it. That gives multigrid a small
//! residual to start from, and keeps rounding errors in proportion to the correction instead of the solution.

use super::Context;
use crate::dense::{axpy, dot, norm, row, single_row};
use crate::error::Result;
use crate::linear::{Pencil, Solver};
use crate::parallel::{Phase, timed};
use crate::problem::Linear;
use crate::space::{Assembled, Sampler};
use crate::time::Mesh;
use std::collections::VecDeque;

/// Takes implicit steps, and keeps account of their residuals.
pub struct Stepper<'a> {
    pub solver: &'a mut Solver,
    load: &'a Sampler<'a>,
    mesh: &'a Mesh,
    tolerance: f64,
    /// This rank's squared norms of the residuals and the right-hand sides so far.
    pub squares: [f64; 2],
    last_residual: Vec<f64>,
}

impl<'a> Stepper<'a> {
    pub fn new(solver: &'a mut Solver, load: &'a Sampler<'a>, mesh: &'a Mesh, tolerance: f64) -> Stepper<'a> {
        Stepper { solver, load, mesh, tolerance, squares: [0.0; 2], last_residual: Vec::new() }
    }

    pub fn plain_square(&self, vector: &[f64]) -> f64 {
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
    pub fn head(&mut self, given: &ndarray::Array2<f64>) -> Result<Vec<Vec<f64>>> {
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
    pub fn step(&mut self, step: usize, past: &VecDeque<Vec<f64>>) -> Result<Vec<f64>> {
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
    pub fn last_error(&mut self) -> Result<f64> {
        let error = self.solver.solve(
            self.mesh.bdf.alpha[0] / self.mesh.time.tau(),
            &single_row(self.last_residual.clone()),
            0.1,
        )?;
        Ok(self.mesh.comm.total(norm(&error).powi(2)).sqrt())
    }

    /// Whether `state` is far larger than a stable scheme could have made it, on an operator that does not make it grow.
    pub fn has_blown_up(&self, state: &[f64], initial: f64, step: usize) -> bool {
        let (comm, mut term) = (&self.mesh.comm, vec![0.0; state.len()]);
        self.solver.mass().apply(state, &mut term);
        let size = comm.total(self.plain_square(&term)).sqrt();
        self.solver.stiffness(state, &mut term);
        let bound = initial + self.mesh.time.tau() * (step as f64 * comm.total(self.squares[1])).sqrt();
        size > 1e4 * bound && comm.total(dot(state, &term)) >= 0.0
    }
}

/// The factor by which one step can amplify an error: above 1 only if a negative reaction outweighs the diffusion. Collective.
pub fn growth_per_step(solver: &mut Solver, mesh: &Mesh) -> Result<f64> {
    let (bound, rate) = (solver.traits().growth, 1.0 / mesh.time.end);
    if bound < rate {
        return Ok(1.0);
    }
    // Inverse iteration for the leftmost eigenvalue.
    let (mut vector, mut weighted, mut magnification) =
        (single_row(vec![1.0; solver.traits().rows.len()]), vec![0.0; solver.traits().rows.len()], 0.0);
    for _ in 0..12 {
        solver.mass().apply(row(&vector, 0), &mut weighted);
        vector = solver.solve(bound + rate, &single_row(weighted.clone()), 1e-6)?;
        magnification = mesh.comm.total(norm(&vector).powi(2)).sqrt();
        vector /= magnification;
    }
    Ok(mesh.bdf.growth(((1.0 / magnification - bound - rate) * mesh.time.tau()).into()))
}

/// The same over the whole run.
pub fn growth_in_all(per_step: f64, mesh: &Mesh) -> f64 {
    per_step.powf(mesh.time.steps as f64).min(1e30)
}

/// The steps before the first BDF step, for methods that take them as data. Collective.
pub fn start_values(assembled: &mut Assembled, solver: &mut Solver, context: &Context) -> Result<Vec<Vec<f64>>> {
    let tolerance = context.problem.solver.tolerance;
    settle_initial_state(assembled, solver, tolerance)?;
    let load = Sampler::new(&assembled.load, &context.mesh)?;
    timed(Phase::Basis, || Stepper::new(solver, &load, &context.mesh, tolerance).head(&assembled.given))
}

/// Replaces a steady start's load by its steady state. Collective.
pub fn settle_initial_state(assembled: &mut Assembled, solver: &mut Solver, tolerance: f64) -> Result<()> {
    if assembled.steady {
        let load = single_row(assembled.given.row(0).to_vec());
        let state = timed(Phase::Basis, || solver.solve(0.0, &load, 1e-4 * tolerance))
            .map_err(|error| error.within("equation.initial.steady"))?;
        assembled.given.row_mut(0).assign(&state.row(0));
    }
    Ok(())
}
