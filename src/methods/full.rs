//! Projection on one basis, whose rows are split across the ranks.

use super::convergence::{Goal, Measure, ratio};
use super::driver::{Subspace, pole_range, project};
use super::stepper::settle_initial_state;
use super::{Answer, Context, Outcome, Work};
use crate::dense::{norm, row, single_row, stack};
use crate::error::Result;
use crate::krylov::{Projection, Rule};
use crate::linear::{Pencil, Solver};
use crate::parallel::{Phase, timed};
use crate::solution::{Factors, SpaceFactors, TimeFactor};
use crate::space::{Assembled, LowRank};
use crate::time::{Digest, System, TimeSolver};
use ndarray::{Array2, s};

/// A problem with its data in low-rank form.
pub struct FullProblem {
    pub assembled: Assembled,
    pub load: LowRank,
    pub walls: LowRank,
}

struct FullSpace {
    projection: Projection<Solver>,
    system: System,
    start: usize,
    /// Vectors that the last error estimate found, to be added before the next iteration.
    pending: Option<Array2<f64>>,
    block: usize,
}

/// `earlier` is a basis to start from, over this rank's nodes.
pub fn solve(
    problem: FullProblem,
    mut solver: Solver,
    rule: Rule,
    earlier: Option<Array2<f64>>,
    context: &Context,
) -> Result<Outcome> {
    let FullProblem { mut assembled, load, walls } = problem;
    let (mesh, tolerance) = (&context.mesh, context.problem.solver.tolerance);
    assembled.load.sites.clear();
    settle_initial_state(&mut assembled, &mut solver, tolerance)?;
    let mut accuracy = load.accuracy;
    accuracy.include(&walls.accuracy);
    let time = TimeSolver::new(mesh.clone(), load.signals);

    let mut space = timed(Phase::Basis, || {
        let range = pole_range(mesh, load.vectors.nrows() > 0);
        let mut projection = Projection::new(solver, rule, range, &assembled.given, load.vectors, 0.01 * tolerance)?;
        let start = projection.krylov.basis.len();
        for nodes in earlier.iter().flat_map(|earlier| earlier.axis_chunks_iter(ndarray::Axis(0), 8)) {
            let restricted =
                (0..nodes.nrows()).map(|index| single_row(assembled.placement.restrict(row(&nodes, index))));
            let unknowns =
                stack(assembled.given.ncols(), restricted.collect::<Vec<_>>().iter().map(|vector| vector.view()));
            projection.krylov.basis.extend(&projection.krylov.pencil, unknowns);
        }
        Ok(FullSpace { system: projection.system()?, projection, start, pending: None, block: start })
    })?;
    drop(earlier);
    let (trajectory, convergence) = project(&mut space, &time, &accuracy, context)?;

    let crate::krylov::Krylov { pencil: mut solver, basis, .. } = space.projection.krylov;
    solver.release();
    let size = space.system.size();
    let work = Work {
        inner: Some(trajectory.inner),
        linear: Some(solver.linear),
        counts: solver.counts,
        basis_size: vec![size],
        storage: size as f64 * (solver.traits().size + mesh.time.steps) as f64,
    };
    let mut time = TimeFactor::new(mesh, trajectory.coordinates);
    time.push_signals(mesh, &walls.signals);
    let space = SpaceFactors::of_vectors(basis.vectors, &trajectory.vectors, &assembled.placement, &walls.vectors);
    Ok(Outcome { answer: Answer::Factors(Box::new(Factors { space, time })), convergence, work })
}

impl FullSpace {
    /// Judges a digest and aims at its residual: roughly and at no cost, or `thoroughly` from vectors formed in full.
    fn measure(&mut self, digest: &Digest, goal: Goal, thoroughly: bool) -> Result<Measure> {
        let (projection, system, states) = (&self.projection, &self.system, digest.states());
        let size_of = |combinations| {
            if thoroughly {
                projection.analyse(&combinations).map(|parts| projection.true_norm(&parts))
            } else {
                Ok(projection.rough_norm(&combinations))
            }
        };
        let right_side = size_of(projection.right_sides_of(&digest.right_side))?;
        let (solution, weighted) = (projection.rough_field_norm(&states, 0), projection.rough_mass_norm(&states));
        let in_time = digest.inner_residual * ratio(weighted, norm(&states));
        let residual = ratio(size_of(projection.residuals_of(system, &digest.steps))?.hypot(in_time), right_side);
        let traits = projection.krylov.pencil.traits();
        let mut measure = Measure {
            residual,
            error: residual,
            start: ratio(projection.rough_norm(&projection.residuals_of(system, &digest.startup)), right_side),
            floor: ratio(f64::EPSILON * traits.largest * weighted + in_time, right_side).max(f64::EPSILON),
            size: solution,
        };

        let directions = projection.analyse(&projection.residuals_of(system, &digest.solved()))?;
        if thoroughly {
            // A steady response underrates waves and growth. What the newest vectors still add does not.
            let newest = system.size().saturating_sub((2 * self.block).max(system.size() / 16)).max(self.start);
            let tail = if traits.symmetric && traits.growth == 0.0 {
                0.0
            } else {
                projection.rough_field_norm(&states, newest)
            };
            let (steady, responses) = self.projection.error(&directions)?;
            measure.error =
                ratio(steady.max(tail.min(100.0 * steady)), solution) + ratio(digest.inner_error, norm(&states));
            self.pending = (measure.error > goal.error).then_some(responses);
        }
        let measure = measure.shared(&self.projection.krylov.pencil.traits().comm);
        let excess = goal.excess(&measure);
        if excess > 1.0 {
            // Waiting with weaker directions saves solves while there are few, and costs iterations when there are many.
            let patience = if self.start <= 3 { 0.3 } else { 0.02 };
            self.block = self.projection.aim(&directions, 0.3 * directions.norm() / excess, patience);
        }
        Ok(measure)
    }
}

impl Subspace for FullSpace {
    fn preview(&mut self, time: &TimeSolver, goal: Goal, _: f64) -> Result<Measure> {
        let comm = self.projection.krylov.pencil.traits().comm.clone();
        self.system = self.projection.system()?.shared(&comm);
        match time.preview(&self.system) {
            digest if comm.any(digest.is_none()) => Ok(Measure::USELESS),
            digest => self.measure(&digest.expect("no rank lacks it"), goal, false),
        }
    }

    fn system(&self) -> System {
        self.system.clone()
    }

    fn verify(&mut self, digest: &Digest, goal: Goal) -> Result<Measure> {
        self.measure(digest, goal, true)
    }

    fn grow(&mut self, iterations: usize, excess: f64) -> Result<usize> {
        let krylov = &mut self.projection.krylov;
        let added = self
            .pending
            .take()
            .is_some_and(|vectors| !krylov.basis.extend(&krylov.pencil, vectors.slice_move(s![..1, ..])).is_empty());
        // A solve's error matters in proportion to the residual it corrects, so later solves can be loose.
        let tolerance = (0.015 / excess).clamp(1e-13, 1e-2);
        for done in 0..iterations {
            if !krylov.grow(tolerance)? {
                return Ok(done.max(usize::from(added)));
            }
        }
        Ok(iterations)
    }

    fn iterations_per_preview(&self) -> usize {
        let (size, traits) = (self.system.size() as f64, self.projection.krylov.pencil.traits());
        let preview = 40.0 * size.powi(3) + 5e3 * size * size;
        let iteration = (self.block * traits.size / traits.comm.size()) as f64 * (3000.0 + 30.0 * size);
        (2.0 * preview / iteration).clamp(1.0, 8.0) as usize
    }

    fn bytes(&self) -> f64 {
        let rows = self.projection.krylov.pencil.traits().rows.len();
        8.0 * rows as f64 * (self.system.size() + 6 * self.block + 50) as f64
    }
}
