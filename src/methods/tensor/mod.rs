//! Projection on one small basis per axis, for operators that are Kronecker sums.
//!
//! The projected problem is again a Kronecker sum, of size `m^3`. It is never formed, and neither is its
//! `m^3 x steps` solution: a second, rational Krylov projection inside the tensor space leaves a few dozen
//! unknowns for the solve in time.

mod axes;
mod core;

use super::convergence::{Goal, Measure};
use super::driver::{Subspace, project};
use super::{Answer, Context, Outcome, Work};
use crate::error::Result;
use crate::krylov::Rule;
use crate::parallel::{Phase, timed};
use crate::problem::Linear;
use crate::solution::{Factors, SpaceFactors, TimeFactor};
use crate::space::{Kronecker, TensorData, padded};
use crate::time::{Digest, Mesh, System, TimeSolver};
use axes::Axes;
use core::Core;
use ndarray::{Array2, Array4};

pub struct TensorProblem {
    pub kronecker: Kronecker,
    pub data: TensorData,
}

struct TensorSpace<'a> {
    problem: &'a TensorProblem,
    mesh: &'a Mesh,
    axes: Axes,
    /// On rank 0: the work is small, and one rank's decisions cannot disagree.
    core: Option<Core>,
}

pub fn solve(mut problem: TensorProblem, rule: Rule, context: &Context) -> Result<Outcome> {
    let (mesh, comm) = (&context.mesh, context.comm());
    let time = TimeSolver::new(mesh.clone(), std::mem::take(&mut problem.data.load.signals));
    let axes = timed(Phase::Basis, || Axes::new(&problem, rule, mesh))?;
    let mut space = TensorSpace { problem: &problem, mesh, axes, core: None };
    let (trajectory, convergence) = project(&mut space, &time, &problem.data.accuracy(), context)?;
    drop(time);

    let (bases, core) =
        space.core.as_ref().map(|core| core.factors(&space.axes, &trajectory.vectors)).unwrap_or_default();
    let (bases, core) = (bases.map(|basis| comm.broadcast_matrix(0, basis)), comm.broadcast_matrix(0, core));
    let sizes = [0, 1, 2].map(|a| bases[a].nrows());
    let grid = &problem.kronecker.grid;
    let in_bases: usize = bases.iter().take(grid.present().count()).map(Array2::len).sum();
    let work = Work {
        inner: Some(trajectory.inner),
        linear: Some(Linear::Direct),
        counts: space.axes.counts(),
        basis_size: grid.present().map(|(a, _)| sizes[a]).collect(),
        storage: (in_bases + core.len() + core.nrows() * mesh.time.steps) as f64,
    };

    let core = Array4::from_shape_vec((core.nrows(), sizes[2], sizes[1], sizes[0]), core.into_raw_vec_and_offset().0)
        .expect("a whole core");
    let mut parts = vec![([0, 1, 2].map(|a| padded(&bases[a], grid.free[a].start, grid.nodes(a))), core)];
    let mut time = TimeFactor::new(mesh, trajectory.coordinates);
    for wall in problem.data.walls.iter().filter(|wall| !wall.core.is_empty()) {
        parts.push((wall.factors.clone(), wall.core.clone()));
        time.push_signals(mesh, &wall.signals);
    }
    Ok(Outcome {
        answer: Answer::Factors(Box::new(Factors { space: SpaceFactors::of_tensors(parts)?, time })),
        convergence,
        work,
    })
}

impl TensorSpace<'_> {
    /// Runs `work` on rank 0, and shares its measure.
    fn led(&mut self, work: impl FnOnce(&mut Self) -> Result<Measure>) -> Result<Measure> {
        let comm = &self.mesh.comm;
        Ok(comm.on_root(|| work(self).map(Some))?.unwrap_or(Measure::USELESS).shared(comm))
    }
}

impl Subspace for TensorSpace<'_> {
    fn preview(&mut self, time: &TimeSolver, goal: Goal, expected: f64) -> Result<Measure> {
        self.led(|space| {
            space.core = None;
            space.core.insert(Core::new(space.problem, &space.axes, space.mesh)?).refine(
                &mut space.axes,
                time,
                goal,
                expected,
            )
        })
    }

    fn system(&self) -> System {
        self.core.as_ref().map(|core| core.system.clone()).unwrap_or_default().shared(&self.mesh.comm)
    }

    fn verify(&mut self, digest: &Digest, goal: Goal) -> Result<Measure> {
        self.led(|space| {
            Ok(space.core.as_mut().expect("made by the preview").judge(&mut space.axes, digest, goal)?.whole)
        })
    }

    fn grow(&mut self, iterations: usize, _: f64) -> Result<usize> {
        let grown = self.axes.grow(iterations)?;
        // With complete axes only the core can improve, and it does so when the goal has tightened.
        let tightened = self.mesh.comm.root_value(self.core.as_ref().is_some_and(|core| core.could_improve));
        Ok(grown.max(usize::from(tightened)))
    }

    fn iterations_per_preview(&self) -> usize {
        if self.mesh.comm.root_value(self.axes.largest_block()) > 3 { 2 } else { 10 }
    }

    fn bytes(&self) -> f64 {
        self.core.as_ref().map_or(0.0, Core::bytes)
    }
}
