//! Projection on one basis, whose rows are split across the ranks.

use super::extrapolation::{ErrorExtrapolation, PreviewOutputs, Readout, SKETCH_WIDTH};
use super::lifting::lift;
use super::{PreviewGoals, Projector, Subspace};
use crate::base::dense::{append_rows, beside, noise, norm, product, row, row_mut, stack};
use crate::base::error::Result;
use crate::base::parallel::{Phase, timed};
use crate::methods::change::{given_changes, origin_of, settle_initial_state, without_lifting};
use crate::methods::cost::Costs;
use crate::methods::dynamics::Dynamics;
use crate::methods::periodic::mean::MeanLoad;
use crate::methods::stopping::{ResidualEstimate, Residuals, margins, ratio};
use crate::methods::{Answer, Context, Outcome, Work};
use crate::numerics::krylov::{Inputs, Krylov, PoleRange, PoleRule, Projection, Residual};
use crate::numerics::linear::{Pencil, Solver};
use crate::numerics::time::{CompressedSteps, ProjectedSystem, TimeSolver};
use crate::solution::{Factors, SpaceFactors, TimeFactor};
use crate::space::{LinearModel, LowRank};
use ndarray::{Array2, ArrayRef2, Axis, s};

/// The iterations between two previews are to take this many times as long as a preview.
const WORK_PER_PREVIEW: f64 = 2.0;
/// More of them would overshoot the tolerance by more than the previews cost.
const MOST_ITERATIONS_PER_PREVIEW: f64 = 8.0;
/// The vectors held besides the basis: for each right side of an iteration, and whatever their number.
const VECTORS_PER_RIGHT_SIDE: usize = 6;
const OTHER_VECTORS: usize = 50;

/// A problem for the change of the field, with its data in low-rank form.
pub struct FullProblem {
    pub model: LinearModel,
    pub load: LowRank,
    pub walls: LowRank,
    /// What the unknowns lack of the field, where Dirichlet values act through the mass. The walls include it.
    pub lifting: LowRank,
}

struct FullSpace<'a> {
    model: &'a LinearModel,
    projection: Projection<Solver>,
    dynamics: Dynamics,
    system: ProjectedSystem,
    /// The outputs and the sketch of the origin, and then of each vector of the basis.
    readings: Array2<f64>,
    /// Rows for the last preview's residual as far as it can still grow, where the operator makes it.
    amplified: Option<Array2<f64>>,
    residual: Option<Residual>,
    /// A vector that the last error estimate found, to be added before the next iteration.
    response: Option<Array2<f64>>,
    /// The size of the first block, and of the last.
    start: usize,
    block: usize,
}

/// `earlier` is a basis to start from, over this rank's nodes. `None` if the stopping rule hands over.
pub fn solve(
    problem: FullProblem,
    mut solver: Solver,
    rule: PoleRule,
    earlier: Option<Array2<f64>>,
    costs: Option<&Costs>,
    context: &Context,
) -> Result<Option<Outcome>> {
    let FullProblem { mut model, mut load, walls, lifting } = problem;
    let time_grid = &context.time_grid;
    model.load.terms.clear();
    let mean_error = match time_grid.stage.periodic {
        true => Some(MeanLoad::take_from(&mut load, context)?.settle(&mut model, &mut solver, context)?),
        false => settle_initial_state(&mut model, &mut solver, context).map(|()| None)?,
    };
    let origin = origin_of(&model, context);
    let mut accuracy = load.accuracy;
    accuracy.include(&walls.accuracy);
    let lifts = timed(Phase::Basis, || lift(&solver, &mut load.vectors, context))?;
    let mut lift_signals = load.signals.slice(s![..lifts.nrows(), ..]).to_owned();
    lift_signals.column_mut(0).fill(0.0);

    let time = TimeSolver::new(time_grid.clone(), load.signals);
    let inputs = Inputs {
        origin: origin.clone(),
        given: without_lifting(given_changes(&model, &origin), &lifting, time_grid),
        loads: load.vectors,
    };
    let mut space = timed(Phase::Basis, || FullSpace::new(&model, solver, rule, inputs, context))?;
    if let Some(earlier) = earlier {
        timed(Phase::Basis, || space.resume_from(&earlier));
    }
    let spread = context.spread(&model.states);
    let extrapolation = ErrorExtrapolation::new(time.sampled_steps(), context.snapshots.clone(), spread);
    let projector = Projector { time: &time, extrapolation, accuracy, costs, context };
    let Some((trajectory, mut convergence)) = projector.project(&mut space)? else { return Ok(None) };
    mean_error.iter().for_each(|error| error.add_to(&mut convergence.estimates, context));

    let size = space.system.size();
    let Krylov { pencil: mut solver, basis, .. } = space.projection.krylov;
    solver.release();
    let work = Work {
        inner: Some(trajectory.inner),
        linear: Some(solver.linear),
        counts: solver.counts,
        basis_size: vec![size],
        storage: size as f64 * (solver.traits().size + time_grid.stage.steps) as f64,
    };
    let mut time = TimeFactor::new(time_grid, trajectory.coordinates);
    time.push_constants(origin.nrows());
    time.push_signals(time_grid, &lift_signals);
    time.push_signals(time_grid, &walls.signals);
    time.wrap(time_grid);
    let known = stack(origin.ncols(), [origin.view(), lifts.view()]);
    let known = stack(walls.vectors.ncols(), [model.states.index_map.embed_all(known).view(), walls.vectors.view()]);
    let space = SpaceFactors::of_vectors(basis.vectors, &trajectory.vectors, &model.states.index_map, &known);
    let answer = Answer::Factors(Box::new(Factors { space, time }));
    Ok(Some(Outcome { answer, convergence, work, checkpoint: None }))
}

impl<'a> FullSpace<'a> {
    fn new(
        model: &'a LinearModel,
        mut solver: Solver,
        rule: PoleRule,
        inputs: Inputs,
        context: &Context,
    ) -> Result<Self> {
        let time_grid = &context.time_grid;
        let tolerance = context.settings.tolerance;
        let stiff = solver.equilibrate_rows(tolerance, time_grid.stage.span());
        let range = PoleRange { stiff, ..PoleRange::of_steps(time_grid, inputs.loads.nrows() > 0) };
        // Where the direct solver would keep all ranks but one waiting, several get a pole each.
        let distribute_poles = |solver: &mut Solver| {
            let range = PoleRange { growth: solver.traits().growth, ..range };
            solver.distribute(&range.spread(solver.poles_to_distribute(), solver.traits().largest))
        };
        // The search for growing modes has the use of the poles too, and they stay unless it finds any.
        distribute_poles(&mut solver)?;
        let dynamics = Dynamics::of(&mut solver, time_grid)?;
        distribute_poles(&mut solver)?;
        let range = PoleRange { growth: dynamics.growth, ..range };
        let origin = inputs.origin.sum_axis(Axis(0)).insert_axis(Axis(0));
        let mut projection = Projection::new(solver, rule, range, inputs, margins::START_SHARE * tolerance)?;
        let start = projection.krylov.basis.len();
        let readings = read(model, &origin, &projection.sketch.of(&origin));
        Ok(FullSpace {
            system: projection.system()?,
            model,
            projection,
            dynamics,
            readings,
            amplified: None,
            residual: None,
            response: None,
            start,
            block: start,
        })
    }

    fn poles_at_once(&self) -> usize {
        self.projection.krylov.pencil.distributed_poles().len().max(1)
    }

    fn resume_from(&mut self, fields: &ArrayRef2<f64>) {
        /// Vectors that are orthogonalised together.
        const BLOCK: usize = 8;
        let krylov = &mut self.projection.krylov;
        for fields in fields.axis_chunks_iter(Axis(0), BLOCK) {
            let mut vectors = Array2::zeros((fields.nrows(), krylov.basis.vectors.ncols()));
            for index in 0..fields.nrows() {
                row_mut(&mut vectors, index)
                    .copy_from_slice(&self.model.states.index_map.restrict(row(&fields, index)));
            }
            krylov.basis.extend(&krylov.pencil, vectors);
        }
    }

    fn readout(&mut self) -> Readout {
        let known = self.readings.nrows() - 1;
        let vectors = self.projection.krylov.basis.vectors.slice(s![known.., ..]);
        let new = read(self.model, &vectors, &self.projection.basis_sketch.slice(s![known.., ..]));
        append_rows(&mut self.readings, &new);
        Readout { of_origin: self.readings.row(0).to_owned(), of_states: self.readings.slice(s![1.., ..]).to_owned() }
    }

    /// Measures a compressed trajectory and keeps its residual. The response is a guess.
    fn measure(&mut self, compressed: &CompressedSteps, method: NormMethod) -> Result<ResidualEstimate> {
        let Self { projection, system, .. } = &*self;
        let size_of = |combinations: Array2<f64>| match method {
            NormMethod::Sketched => Ok(projection.rough_norm(&combinations)),
            NormMethod::Formed => projection.analyse(&combinations).map(|parts| projection.true_norm(&parts)),
        };
        let states = compressed.states();
        let right_side = size_of(projection.right_sides_of(&compressed.right_side))?;
        let weighted = projection.rough_mass_norm(&states);
        let in_time = compressed.time_residual * ratio(weighted, norm(&states));
        let residuals = Residuals {
            steps: ratio(size_of(projection.residuals_of(system, &compressed.steps))?.hypot(in_time), right_side),
            start: ratio(projection.rough_norm(&projection.residuals_of(system, &compressed.startup)), right_side),
            floor: ratio(f64::EPSILON * projection.krylov.pencil.traits().largest * weighted + in_time, right_side)
                .max(f64::EPSILON),
        };
        let residual = projection
            .analyse(&projection.residuals_of(system, &compressed.with_amplified_rows(self.amplified.as_ref())))?;
        // Until it is solved for, the residual is taken to be answered as the load is, but no more than anything can be.
        let load = right_side.min(projection.rough_norm(&projection.loads_of(&compressed.right_side)));
        let least_load = weighted * projection.krylov.first_pole();
        let response = residual.norm() * ratio(projection.rough_field_norm(&states), load.max(least_load));
        let measure =
            ResidualEstimate { residuals, residual_norm: residual.norm().hypot(in_time), response, guessed: true };
        self.residual = Some(residual);
        Ok(measure)
    }
}

#[derive(Clone, Copy)]
enum NormMethod {
    /// To a few per cent, and at no cost.
    Sketched,
    Formed,
}

/// The outputs of some vectors, beside their `sketches` cut down to a readout's width. Collective.
fn read(model: &LinearModel, vectors: &ArrayRef2<f64>, sketches: &ArrayRef2<f64>) -> Array2<f64> {
    let entry = |(i, j): (usize, usize)| noise((i * SKETCH_WIDTH + j) as u64).signum() / (SKETCH_WIDTH as f64).sqrt();
    let narrowing = Array2::from_shape_fn((sketches.ncols(), SKETCH_WIDTH), entry);
    beside(&model.states.outputs_of_all(vectors), &product(sketches, &narrowing))
}

impl Subspace for FullSpace<'_> {
    fn preview(&mut self, time: &TimeSolver, _: PreviewGoals) -> Result<Option<(ResidualEstimate, PreviewOutputs)>> {
        let comm = &time.time_grid.comm;
        self.system = self.projection.system()?.shared(comm);
        let preview = time.preview(&self.system, self.dynamics.stepped_growth);
        let everywhere = !comm.any(preview.is_none());
        self.residual = None;
        let Some(mut preview) = preview.filter(|_| everywhere) else { return Ok(None) };
        self.amplified = preview.amplified.take();
        let measure = self.measure(&preview.compressed, NormMethod::Sketched)?;
        Ok(Some((measure, PreviewOutputs::new(&preview, self.readout(), measure.residual_norm))))
    }

    fn system(&self) -> ProjectedSystem {
        self.system.clone()
    }

    fn verify(&mut self, compressed: &CompressedSteps) -> Result<Option<ResidualEstimate>> {
        if self.residual.is_none() {
            return Ok(None);
        }
        let measure = self.measure(compressed, NormMethod::Formed)?;
        let (steady, responses) = self.projection.response(self.residual.as_ref().expect("just measured"))?;
        self.response = Some(responses.slice_move(s![..1, ..]));
        let states = compressed.states();
        let in_time = compressed.time_error * ratio(self.projection.rough_field_norm(&states), norm(&states));
        Ok(Some(ResidualEstimate { response: steady + in_time, guessed: false, ..measure }))
    }

    fn grow(&mut self, iterations: usize, miss: f64) -> Result<usize> {
        if let Some(residual) = self.residual.take() {
            let (negligible, waiting) = margins::left_alone(residual.norm(), miss, self.start);
            self.block = self.projection.aim(&residual, negligible, waiting);
        }
        let krylov = &mut self.projection.krylov;
        let added =
            self.response.take().is_some_and(|response| !krylov.basis.extend(&krylov.pencil, response).is_empty());
        krylov.pencil.heed_signals();
        let done = krylov.grow(iterations, margins::solve_accuracy(miss))?;
        // Any vectors will do for a basis, and the next preview sees the signal too.
        let _ = krylov.pencil.end_heeding();
        Ok(done.max(usize::from(added)))
    }

    fn iterations_per_preview(&self) -> usize {
        let size = self.system.size() as f64;
        let traits = self.projection.krylov.pencil.traits();
        let preview = 40.0 * size.powi(3) + 5e3 * size * size;
        let iteration = (self.block * traits.size / traits.comm.size()) as f64 * (3000.0 + 30.0 * size);
        let worthwhile = (WORK_PER_PREVIEW * preview / iteration).clamp(1.0, MOST_ITERATIONS_PER_PREVIEW);
        (worthwhile as usize).max(self.poles_at_once())
    }

    fn bytes(&self) -> f64 {
        let rows = self.projection.krylov.pencil.traits().rows.len();
        let vectors = self.system.size() + VECTORS_PER_RIGHT_SIDE * self.block * self.poles_at_once() + OTHER_VECTORS;
        8.0 * rows as f64 * vectors as f64
    }

    fn seconds(&self, costs: &Costs) -> f64 {
        costs.full_seconds_at(self.system.size() as f64)
    }

    fn dynamics(&self) -> Dynamics {
        Dynamics { damped: self.system.symmetric, ..self.dynamics }
    }
}
