//! Galerkin projection on a tensor product of small bases, one per axis. No step visits all the nodes.
//!
//! D. Palitta, Matrix equation techniques for certain evolutionary partial differential equations, arXiv:1908.11851;
//! D. Kressner and C. Tobler, Krylov subspace methods for linear systems with tensor product structure, SIMAX 31, 2010.
//!
//! `space::separable` gives `M u' + K u = B g(t)` with `M` and `K` as sums of Kronecker products. It is projected twice:
//!
//! ```text
//! unknowns    ansatz                     equation                      files
//! m^3         u = (V_z ⊗ V_y ⊗ V_x) c    M_c c' + K_c c = B_c g(t)     axes, operator
//! k ~ 30      c = c(0) + W y             y' + H y = L^T g(t)           core, steady
//! ```
//!
//! `c` is the *core*, and the projection on the rational Krylov basis `W` the *inner* one. With `W^T M_c W = I`,
//! `H = W^T K_c W` and `L^T = W^T B_c`, where `B_c` has `-K_c c(0)` as one more column. Only `y` is solved in time.
//! Arrays hold vectors as rows, and cores as (count, z, y, x). Rank 0 works on the core; all ranks share the steps.
//!
//! The residual is `r = r_inner + r_x + r_y + r_z`, where `r_a` leaves the span of `V_a` ([`residual`]). If `K` is a
//! Kronecker sum, [`sum_residual`] has it exactly. If not, the axes are *coupled*, and [`coupled_residual`] estimates it.
//! The error is estimated by the steady response `(K + M / T)^-1 r`, for a time span `T`, and by how far the outputs
//! moved between previews ([`readout`]). [`Projector::project`] drives this loop through [`Subspace`]:
//!
//! 1. `preview` builds the core and `W` anew, and solves for `y` on a coarse time grid. [`inner_rule`] stops `W` once
//!    `r_inner` is the lesser part of `r`, or of the goal.
//! 2. `methods::stopping` holds the estimates against the tolerance. If they pass, all the steps are solved and `verify`
//!    measures them. Only that measure can end the run.
//! 3. Otherwise `grow` enlarges each `V_a` from its `r_a`, unless [`trial`] finds that a full basis would be quicker.

mod axes;
mod core;
mod coupled_residual;
mod inner_rule;
mod operator;
mod readout;
mod residual;
mod steady;
mod sum_residual;
mod trial;

use super::extrapolation::{ErrorExtrapolation, PreviewOutputs};
use super::{HARM_OVER_CAUTION, PreviewGoals, Projector, ResidualEstimate, Subspace};
use crate::base::error::{Error, Result};
use crate::base::parallel::{Phase, timed};
use crate::methods::cost::Costs;
use crate::methods::dynamics::Dynamics;
use crate::methods::stopping::{ErrorEstimate, ErrorSpread, Shortfall};
use crate::methods::{Answer, Context, Outcome, Work};
use crate::numerics::krylov::PoleRule;
use crate::numerics::linear::{BackEnd, Operator, Solver};
use crate::numerics::time::{CompressedSteps, ProjectedSystem, TimeGrid, TimeSolver};
use crate::solution::{Factors, OutputOperator, SpaceFactors, TimeFactor};
use crate::space::{Beginning, Grid, Kronecker, TensorData, on_all_nodes};
use axes::Axes;
use core::Core;
use inner_rule::InnerRule;
use ndarray::{Array2, Array4};
pub use readout::CoreOutputs;
use std::rc::Rc;
use trial::Trial;

pub struct TensorProblem {
    pub kronecker: Kronecker,
    pub data: TensorData,
    pub rivals: Rivals,
}

/// The seconds that other paths would take, where `auto` may go on with them.
#[derive(Clone, Copy, Default)]
pub struct Rivals {
    /// It also takes over where tensor bases fail.
    pub whole_operator: Option<f64>,
    pub superposition: Option<f64>,
}

struct TensorSpace<'a> {
    problem: &'a TensorProblem,
    time_grid: &'a TimeGrid,
    core_outputs: CoreOutputs,
    is_steady: bool,
    trial: Trial,
    /// Of the last preview, relative and at most 1.
    last_residual: f64,
    axes: Axes,
    /// On rank 0.
    core: Option<Core>,
}

/// Whether an axis has rows so stiff beside the others that rounding in its projected matrix would pass the tolerance.
pub fn is_too_stiff(operator: &Rc<Operator>, context: &Context) -> bool {
    Solver::for_axis(operator.clone())
        .equilibrate_rows(HARM_OVER_CAUTION * context.settings.tolerance, context.time_grid.stage.span())
}

/// What step 0 is, or the reason why it has no Tucker form. Collective.
pub fn beginning(grid: &Grid, context: &Context) -> Result<std::result::Result<Beginning, String>> {
    Ok(match &context.start {
        _ if context.schedule.steady => Ok(Beginning::Steady),
        _ if context.time_grid.stage.periodic => Ok(Beginning::Periodic),
        Some(start) => {
            let stored = start.tucker(&grid.free, context.comm())?.map(|field| Beginning::Stored(Box::new(field)));
            stored.ok_or_else(|| "the field to start from is too large to separate".into())
        }
        None => Ok(Beginning::Stated),
    })
}

/// The Frobenius norm of the error that the coefficients' low-rank forms can cause in a field.
pub fn coefficient_error(kronecker: &Kronecker, field: &ErrorEstimate) -> f64 {
    /// How much more the solution may be off than they are.
    const SENSITIVITY: f64 = 10.0;
    SENSITIVITY * kronecker.accuracy.error * field.values
}

/// `None` if the run is to go on in another way.
pub fn solve(
    problem: TensorProblem,
    output_operator: &OutputOperator,
    rule: PoleRule,
    costs: Option<&Costs>,
    context: &Context,
) -> Result<Option<Outcome>> {
    let has_rival = problem.rivals.whole_operator.is_some();
    let fell_short = |outcome: &Outcome| outcome.convergence.shortfall.is_some_and(|why| why != Shortfall::Interrupted);
    match project(problem, output_operator, rule, costs, context) {
        Err(Error::Failed(_)) if has_rival => Ok(None),
        Ok(Some(outcome)) if has_rival && fell_short(&outcome) => Ok(None),
        other => other,
    }
}

fn project(
    mut problem: TensorProblem,
    output_operator: &OutputOperator,
    rule: PoleRule,
    costs: Option<&Costs>,
    context: &Context,
) -> Result<Option<Outcome>> {
    let time_grid = &context.time_grid;
    let comm = context.comm();
    let time = TimeSolver::new(time_grid.clone(), std::mem::take(&mut problem.data.load.signals));
    let grid = &problem.kronecker.grid;
    let axes = timed(Phase::Basis, || Axes::new(&problem, rule, time_grid))?;
    let core_outputs = CoreOutputs::new(output_operator, grid);
    let spread = ErrorSpread {
        nodes: grid.unknowns(),
        steps: (time_grid.stage.steps + 1) as f64,
        weights: core_outputs.weights(),
    };
    let extrapolation = ErrorExtrapolation::new(time.sampled_steps(), context.snapshots.clone(), spread);
    let is_steady = context.schedule.steady;
    let mut space = TensorSpace {
        problem: &problem,
        time_grid,
        core_outputs,
        is_steady,
        trial: Trial::default(),
        last_residual: 0.0,
        axes,
        core: None,
    };
    let projector = Projector { time: &time, extrapolation, accuracy: problem.data.accuracy(), costs, context };
    let Some((trajectory, mut convergence)) = projector.project(&mut space)? else { return Ok(None) };
    convergence.data_error += problem.data.initial_error(time_grid);
    convergence.data_error += coefficient_error(&problem.kronecker, &convergence.estimates.field);
    drop(time);

    let (bases, core) =
        space.core.as_ref().map(|core| core.factors(&space.axes, &trajectory.vectors)).unwrap_or_default();
    let bases = bases.map(|basis| comm.broadcast_matrix(0, basis));
    let core = comm.broadcast_matrix(0, core);
    let sizes = [0, 1, 2].map(|a| bases[a].nrows());
    let in_bases: usize = bases.iter().take(grid.present().count()).map(Array2::len).sum();
    let work = Work {
        inner: (!is_steady).then_some(trajectory.inner),
        linear: Some(BackEnd::Direct),
        counts: space.axes.counts(),
        basis_size: grid.present().map(|(a, _)| sizes[a]).collect(),
        storage: (in_bases + core.len() + core.nrows() * time_grid.stage.steps) as f64,
    };
    let mut time = TimeFactor::new(time_grid, trajectory.coordinates);
    time.push_constants(core.nrows() - time.columns());
    let core = Array4::from_shape_vec((core.nrows(), sizes[2], sizes[1], sizes[0]), core.into_raw_vec_and_offset().0)
        .expect("a whole core");
    let mut parts = vec![([0, 1, 2].map(|a| on_all_nodes(&bases[a], grid, a, grid.free[a].start)), core)];
    for wall in problem.data.walls.iter().filter(|wall| !wall.core.is_empty()) {
        parts.push((wall.factors.clone(), wall.core.clone()));
        time.push_signals(time_grid, &wall.signals);
    }
    time.wrap(time_grid);
    let factors = Factors { space: SpaceFactors::of_tensors(parts)?, time };
    Ok(Some(Outcome { answer: Answer::Factors(Box::new(factors)), convergence, work, checkpoint: None }))
}

impl Subspace for TensorSpace<'_> {
    fn preview(
        &mut self,
        time: &TimeSolver,
        goals: PreviewGoals,
    ) -> Result<Option<(ResidualEstimate, PreviewOutputs)>> {
        self.time_grid.comm.on_root(|| {
            self.core = None;
            let kronecker = &self.problem.kronecker;
            let rule =
                InnerRule::new(goals, self.last_residual, kronecker.coupling.is_none(), self.time_grid.bdf_steps());
            let core = self.core.insert(Core::new(self.problem, &self.axes, self.time_grid, rule)?);
            let solved = core.solve(&mut self.axes, time)?;
            self.trial.record(core, kronecker, self.time_grid);
            self.last_residual = solved.as_ref().map_or(0.0, |(measure, _)| measure.residuals.steps.min(1.0));
            let Some((measure, preview)) = solved else { return Ok(None) };
            let readout = core.readout(&self.axes, &self.core_outputs);
            Ok(Some((measure, PreviewOutputs::new(&preview, readout, measure.residual_norm))))
        })
    }

    fn system(&self) -> ProjectedSystem {
        self.core.as_ref().map(|core| core.system.clone()).unwrap_or_default().shared(&self.time_grid.comm)
    }

    fn verify(&mut self, compressed: &CompressedSteps) -> Result<Option<ResidualEstimate>> {
        self.time_grid
            .comm
            .on_root(|| self.core.as_mut().expect("made by the preview").verify(&mut self.axes, compressed))
    }

    fn grow(&mut self, iterations: usize, miss: f64) -> Result<usize> {
        let comm = &self.time_grid.comm;
        let done = comm.on_root(|| {
            let core = self.core.as_ref().expect("made by the preview");
            // With complete axes only `W` can improve, which it does at the next preview. That counts as an iteration.
            Ok(core.residual.enrich(&mut self.axes, iterations, miss)?.max(usize::from(core.can_improve(miss))))
        })?;
        Ok(self.axes.grow(iterations)?.max(comm.root_value(done)))
    }

    fn is_outdone(&self, iterations: usize) -> bool {
        let Rivals { whole_operator, superposition } = self.problem.rivals;
        let is_outdone = match (superposition, whole_operator.zip(self.core.as_ref())) {
            (Some(rival), _) => self.trial.is_about_to_pass(rival),
            (_, Some((rival, core))) => self.trial.is_lost(core, iterations, rival),
            _ => false,
        };
        self.time_grid.comm.root_value(is_outdone)
    }

    fn iterations_per_preview(&self) -> usize {
        self.time_grid.comm.root_value(self.core.as_ref().map_or(0, |core| core.residual.iterations_per_preview()))
    }

    fn steady_scale(&self) -> Option<f64> {
        self.core.as_ref().filter(|_| self.is_steady).map(|core| core.variation(&self.axes))
    }

    fn bytes(&self) -> f64 {
        self.core.as_ref().map_or(0.0, Core::bytes)
    }

    fn seconds(&self, _: &Costs) -> f64 {
        self.trial.seconds()
    }

    fn dynamics(&self) -> Dynamics {
        self.core.as_ref().map_or(Dynamics::DAMPED, |core| core.dynamics)
    }
}
