//! Flexible GMRES on the whole all-at-once system, preconditioned by its block-circulant neighbour.
//!
//! A vector holds every BDF step at this rank's rows, so memory decides what can be solved.

mod circulant;

use super::convergence::{Check, Convergence, Goal, Measure, Shortfall, ratio};
use super::stepper::{growth_in_all, growth_per_step, start_values};
use super::{Answer, Context, Outcome, Work};
use crate::dense::{axpy, dot, row, row_mut};
use crate::error::Result;
use crate::linear::gmres::{Preconditioned, Workspace};
use crate::linear::{Operator, Solver};
use crate::parallel::{Phase, interrupt, timed};
use crate::problem::{Inner, Stop};
use crate::solution::Recorder;
use crate::space::{Assembled, Sampler};
use circulant::Circulant;
use ndarray::{Array2, ArrayView2, ArrayViewMut2};

/// The vectors held besides GMRES's two per iteration: the solution, the residual, the next one, and the spectra.
const OTHER_VECTORS: f64 = 4.0;
/// The least and the most iterations between restarts.
pub const RESTARTS: [usize; 2] = [2, 12];

/// A rank's memory for vectors of `values` numbers, restarting after this many iterations.
pub fn bytes(values: f64, restart: usize) -> f64 {
    8.0 * values * (OTHER_VECTORS + 2.0 * restart as f64)
}

/// The all-at-once matrix, with its rows scaled as the user stated them.
struct AllAtOnce<'a> {
    operator: &'a Operator,
    circulant: Circulant<'a>,
    context: &'a Context<'a>,
    shape: (usize, usize),
    /// For the frequencies' solves.
    tolerance: f64,
    right_side: f64,
    state: Convergence,
    failure: Result<()>,
}

impl AllAtOnce<'_> {
    /// `y += factor * M (sum of alpha_lag * step(lag)) / tau` over the lags that `step` knows.
    fn add_rate<'b>(&self, y: &mut [f64], factor: f64, step: impl Fn(usize) -> Option<&'b [f64]>) {
        let (mesh, mut rate, mut weighted) = (&self.context.mesh, vec![0.0; y.len()], vec![0.0; y.len()]);
        (0..=mesh.time.order)
            .filter_map(|lag| Some((lag, step(lag)?)))
            .for_each(|(lag, state)| axpy(&mut rate, mesh.bdf.alpha[lag] / mesh.time.tau(), state));
        self.operator.mass.apply(&rate, &mut weighted);
        axpy(y, factor, &weighted);
    }

    fn scale_rows(&self, vector: &mut [f64], power: i32) {
        let scales = self.operator.row_scale.iter().flatten().cycle();
        vector.iter_mut().zip(scales).for_each(|(entry, scale)| *entry *= scale.powi(power));
    }

    /// Overwrites `residual` with that of `solution`, and returns its norm. Collective.
    fn residual(
        &mut self,
        load: &Sampler,
        head: &[Vec<f64>],
        solution: &Array2<f64>,
        residual: &mut Array2<f64>,
    ) -> Result<f64> {
        let (mesh, comm) = (&self.context.mesh, self.context.comm());
        self.apply(solution.as_slice().expect("C order"), residual.as_slice_mut().expect("C order"));
        let mut sampled = Ok(());
        for index in 0..self.shape.0 {
            let mut right_side = vec![0.0; self.shape.1];
            sampled = sampled.and(load.add_at(mesh.time.at(head.len() + index), &mut right_side));
            if index < head.len() {
                self.add_rate(&mut right_side, -1.0, |lag| (lag > index).then(|| &head[head.len() + index - lag][..]));
            }
            self.scale_rows(&mut right_side, 1);
            row_mut(residual, index)
                .iter_mut()
                .zip(right_side)
                .for_each(|(entry, right_side)| *entry = right_side - *entry);
        }
        comm.agree(sampled)?;
        Ok(comm.total(crate::dense::norm(residual).powi(2)).sqrt())
    }
}

impl Preconditioned for AllAtOnce<'_> {
    fn apply(&mut self, x: &[f64], y: &mut [f64]) {
        let (x, mut images) = (
            ArrayView2::from_shape(self.shape, x).expect("a whole vector"),
            ArrayViewMut2::from_shape(self.shape, &mut *y).expect("a whole vector"),
        );
        for step in 0..self.shape.0 {
            self.operator.stiffness.apply(row(&x, step), row_mut(&mut images, step));
            self.add_rate(row_mut(&mut images, step), 1.0, |lag| Some(row(&x, step.checked_sub(lag)?)));
        }
        self.scale_rows(y, 1);
    }

    fn precondition(&mut self, x: &mut [f64]) {
        self.scale_rows(x, -1);
        if self.failure.is_ok() {
            self.failure = self
                .circulant
                .solve(&mut ArrayViewMut2::from_shape(self.shape, x).expect("a whole vector"), self.tolerance);
        }
    }

    fn go_on(&mut self, estimate: f64) -> bool {
        self.state.iterations += 1;
        let check = Check { iteration: self.state.iterations, residual: estimate / self.right_side };
        self.state.history.push(check);
        self.context.console.progress(|| format!("iteration {}: residual {:.1e}", check.iteration, check.residual));
        self.failure.is_ok() && !interrupt::requested(self.context.comm())
    }
}

/// `solver` works on the split operator, for the start values, and `whole` on this rank's own copy, for the frequencies.
pub fn solve(
    mut assembled: Assembled,
    mut solver: Solver,
    whole: Solver,
    restart: usize,
    mut recorder: Recorder,
    context: &Context,
) -> Result<Outcome> {
    let (mesh, comm, settings) = (&context.mesh, context.comm(), &context.problem.solver);
    let head = start_values(&mut assembled, &mut solver, context)?;
    let growth = growth_in_all(timed(Phase::Basis, || growth_per_step(&mut solver, mesh))?, mesh);
    drop(solver);
    let (load, walls) = (Sampler::new(&assembled.load, mesh)?, Sampler::new(&assembled.walls, mesh)?);
    let shape = (mesh.body_steps(), assembled.operator.traits.rows.len());
    let circulant = Circulant::new(mesh, whole, shape.1);
    let mut system = AllAtOnce {
        operator: &assembled.operator,
        circulant,
        context,
        shape,
        tolerance: 0.0,
        right_side: 0.0,
        state: Convergence::default(),
        failure: Ok(()),
    };
    let (mut solution, mut residual, mut workspace) =
        (Array2::zeros(shape), Array2::zeros(shape), Workspace::default());
    let (goal, head_square, mut most_vectors) =
        (Goal::of(settings, 0.0), head.iter().map(|state| dot(state, state)).sum::<f64>(), 0);

    timed(Phase::Basis, || {
        let mut previous = f64::INFINITY;
        loop {
            let left = system.residual(&load, &head, &solution, &mut residual)?;
            system.right_side = if previous.is_infinite() { left } else { system.right_side };
            let mut measure = Measure { residual: ratio(left, system.right_side), error: 0.0, ..Measure::default() };
            system.state.shortfall = match () {
                _ if interrupt::requested(comm) => Some(Shortfall::Interrupted),
                _ if system.state.iterations >= settings.max_iterations => Some(Shortfall::Iterations),
                _ if left > 0.7 * previous || left.is_nan() => {
                    Some(if measure.residual < 1e-8 { Shortfall::Rounding } else { Shortfall::Stagnation })
                }
                _ => None,
            };
            measure.error = measure.residual;
            if left > 0.0 && measure.residual <= goal.residual {
                // The preconditioner is nearly the inverse, so it takes the residual to nearly the error,
                // but for modes that grow.
                let mut error = residual.clone();
                system.tolerance = if settings.stop == Stop::Error { 1e-2 } else { 0.3 };
                system.precondition(error.as_slice_mut().expect("C order"));
                let [error, size] =
                    [crate::dense::norm(&error).powi(2), crate::dense::norm(&solution).powi(2) + head_square]
                        .map(|square| comm.total(square).sqrt());
                measure.error = 2.0 * growth * ratio(error, size);
            }
            system.failure.clone()?;
            (system.state.residual, system.state.error_estimate) = (measure.residual, measure.error);
            system.state.history.pop();
            system.state.history.push(Check { iteration: system.state.iterations, residual: measure.residual });
            let excess = goal.excess(&measure);
            if excess <= 1.0 && system.state.shortfall != Some(Shortfall::Interrupted) {
                system.state.shortfall = None;
            }
            if excess <= 1.0 || system.state.shortfall.is_some() {
                return Ok(());
            }
            (previous, system.tolerance) = (left, 2e-4);
            let most = restart.min(settings.max_iterations - system.state.iterations);
            let taken = workspace.cycle(
                comm,
                &mut system,
                residual.as_slice().expect("C order"),
                solution.as_slice_mut().expect("C order"),
                0.3 * left / excess,
                most,
            );
            most_vectors = most_vectors.max(2 * taken + 1);
            system.failure.clone()?;
        }
    })?;

    for (step, state) in
        head.iter().map(Vec::as_slice).chain((0..shape.0).map(|index| row(&solution, index))).enumerate()
    {
        recorder.record(|field| {
            assembled.placement.embed(state, field);
            walls.add_at(mesh.time.at(step), field)
        })?;
    }
    let solver = &system.circulant.solver;
    let work = Work {
        inner: Some(Inner::Fft),
        linear: Some(solver.linear),
        counts: solver.counts.total(comm),
        storage: (most_vectors * shape.0) as f64 * assembled.operator.traits.size as f64,
        ..Work::default()
    };
    Ok(Outcome { answer: Answer::Recorded(recorder.finish()?), convergence: system.state, work })
}
