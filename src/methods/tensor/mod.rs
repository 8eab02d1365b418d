//! Projection on one small basis per axis, for operators that are Kronecker sums.
//!
//! The projected problem is again a Kronecker sum, of size `m^3`. It is never formed, and neither is its
//! `m^3 x steps` solution: a second, rational Krylov projection inside the tensor space leaves a few dozen
//! unknowns for the solve in time.

mod axes;
mod core;
mod edge;
mod readout;

use super::calibration::{Calibration, Glimpse};
use super::cost::Costs;
use super::driver::{Measure, Outlook, Projector, Subspace};
use super::dynamics::Dynamics;
use super::judge::Spread;
use super::{Answer, Context, Outcome, Work};
use crate::error::Result;
use crate::krylov::Rule;
use crate::linear::{Operator, Solver};
use crate::parallel::{Phase, timed};
use crate::problem::Linear;
use crate::solution::{Factors, SpaceFactors, TimeFactor};
use crate::space::{Kronecker, Layout, TensorData, padded};
use crate::time::{Digest, Mesh, System, TimeSolver};
use axes::Axes;
use core::Core;
use ndarray::{Array2, Array4};
use readout::Probes;
use std::rc::Rc;

pub struct TensorProblem {
    pub kronecker: Kronecker,
    pub data: TensorData,
}

struct TensorSpace<'a> {
    problem: &'a TensorProblem,
    mesh: &'a Mesh,
    probes: Probes,
    axes: Axes,
    /// On rank 0: the work is small, and one rank's decisions cannot disagree.
    core: Option<Core>,
}

/// Whether an axis has rows so stiff beside the others that rounding in its projected matrix would pass the tolerance.
pub fn is_too_stiff(operator: &Rc<Operator>, context: &Context) -> bool {
    /// Tempering sets in long before harm is done.
    const HARM_OVER_CAUTION: f64 = 1e4;
    Solver::for_axis(operator.clone())
        .temper_rows(HARM_OVER_CAUTION * context.problem.solver.tolerance, context.mesh.time.span())
}

/// `None` if the judge hands over.
pub fn solve(
    mut problem: TensorProblem,
    layout: &Layout,
    rule: Rule,
    costs: Option<&Costs>,
    context: &Context,
) -> Result<Option<Outcome>> {
    let mesh = &context.mesh;
    let comm = context.comm();
    let output = &context.problem.output;
    let time = TimeSolver::new(mesh.clone(), std::mem::take(&mut problem.data.load.signals));
    let grid = &problem.kronecker.grid;
    let axes = timed(Phase::Basis, || Axes::new(&problem, rule, mesh))?;
    let probes = Probes::new(&output.probes, layout, grid);
    let spread = Spread { nodes: grid.unknowns(), steps: (mesh.time.steps + 1) as f64, weights: probes.weights() };
    let calibration = Calibration::new(time.sampled_steps(), context.snapshots.clone(), spread);
    let mut space = TensorSpace { problem: &problem, mesh, probes, axes, core: None };
    let projector = Projector { time: &time, calibration, accuracy: problem.data.accuracy(), costs, context };
    let Some((trajectory, mut convergence)) = projector.project(&mut space)? else { return Ok(None) };
    convergence.data_error += problem.data.initial_error(mesh);
    drop(time);

    let (bases, core) =
        space.core.as_ref().map(|core| core.factors(&space.axes, &trajectory.vectors)).unwrap_or_default();
    let bases = bases.map(|basis| comm.broadcast_matrix(0, basis));
    let core = comm.broadcast_matrix(0, core);
    let sizes = [0, 1, 2].map(|a| bases[a].nrows());
    let in_bases: usize = bases.iter().take(grid.present().count()).map(Array2::len).sum();
    let work = Work {
        inner: Some(trajectory.inner),
        linear: Some(Linear::Direct),
        counts: space.axes.counts(),
        basis_size: grid.present().map(|(a, _)| sizes[a]).collect(),
        storage: (in_bases + core.len() + core.nrows() * mesh.time.steps) as f64,
    };
    let mut time = TimeFactor::new(mesh, trajectory.coordinates);
    time.push_constants(core.nrows() - time.columns());
    let core = Array4::from_shape_vec((core.nrows(), sizes[2], sizes[1], sizes[0]), core.into_raw_vec_and_offset().0)
        .expect("a whole core");
    let mut parts = vec![([0, 1, 2].map(|a| padded(&bases[a], grid.free[a].start, grid.nodes(a))), core)];
    for wall in problem.data.walls.iter().filter(|wall| !wall.core.is_empty()) {
        parts.push((wall.factors.clone(), wall.core.clone()));
        time.push_signals(mesh, &wall.signals);
    }
    let factors = Factors { space: SpaceFactors::of_tensors(parts)?, time };
    Ok(Some(Outcome { answer: Answer::Factors(Box::new(factors)), convergence, work }))
}

impl Subspace for TensorSpace<'_> {
    fn preview(&mut self, time: &TimeSolver, outlook: Outlook) -> Result<Option<(Measure, Glimpse)>> {
        self.mesh.comm.on_root(|| {
            self.core = None;
            let core = self.core.insert(Core::new(self.problem, &self.axes, self.mesh)?);
            let Some((measure, forecast)) = core.refine(&mut self.axes, time, outlook)? else { return Ok(None) };
            let readout = core.readout(&self.axes, &self.probes);
            Ok(Some((measure, Glimpse::new(&forecast, readout, measure.residual_norm))))
        })
    }

    fn system(&self) -> System {
        self.core.as_ref().map(|core| core.system.clone()).unwrap_or_default().shared(&self.mesh.comm)
    }

    fn verify(&mut self, digest: &Digest) -> Result<Option<Measure>> {
        self.mesh.comm.on_root(|| self.core.as_mut().expect("made by the preview").verify(&mut self.axes, digest))
    }

    fn grow(&mut self, iterations: usize, miss: f64) -> Result<usize> {
        let comm = &self.mesh.comm;
        // With complete axes only the core can improve, and it does so at the next preview.
        let core_can_improve =
            comm.on_root(|| self.core.as_mut().expect("made by the preview").aim(&mut self.axes, miss))?;
        Ok(self.axes.grow(iterations)?.max(usize::from(comm.root_value(core_can_improve))))
    }

    fn iterations_per_preview(&self) -> usize {
        let largest_block = self.core.as_ref().map_or(0, Core::largest_block);
        if self.mesh.comm.root_value(largest_block) > 3 { 2 } else { 10 }
    }

    fn bytes(&self) -> f64 {
        self.core.as_ref().map_or(0.0, Core::bytes)
    }

    fn seconds(&self, costs: &Costs, before: f64) -> f64 {
        // Each preview builds its core anew.
        before
            + self
                .core
                .as_ref()
                .map_or(0.0, |core| costs.tensor_seconds_at(core.entries() as f64, core.system.size() as f64))
    }

    fn dynamics(&self) -> Dynamics {
        self.core.as_ref().map_or(Dynamics::DAMPED, |core| core.dynamics)
    }
}
