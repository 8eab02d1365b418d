//! A problem made ready for one method, and the call of that method.

mod choose;
mod forced;
mod outputs;
mod per_axis;
mod planner;
mod ranks;
mod rehearsal;
mod warnings;
mod whole;

pub use choose::prepare;
pub use rehearsal::Prediction;

use crate::base::error::Result;
use crate::base::parallel::Comm;
use crate::base::parallel::memory::Budget;
use crate::methods::cost::footprint::{Footprint, with_margin};
use crate::methods::cost::{Costs, Superposed};
use crate::methods::periodic::shooting;
use crate::methods::projection::full::FullProblem;
use crate::methods::projection::tensor::TensorProblem;
use crate::methods::projection::{full, superposition, tensor};
use crate::methods::reference::direct::DirectProblem;
use crate::methods::reference::{direct, fgmres, lr_fgmres};
use crate::methods::stepping::{CheckpointSink, GridLinearisation, MeshLinearisation};
use crate::methods::stopping::Attempt;
use crate::methods::{Context, Outcome, steady, stepping};
use crate::numerics::krylov::PoleRule;
use crate::numerics::linear::{BackEnd, Solver, Workload};
use crate::numerics::time::{Inner, TimeGrid};
use crate::problem::{BasisKind, Method, Problem};
use crate::solution::{OutputOperator, Recorder, SnapshotSink};
use crate::space::{Discretisation, Grid, Layout, LinearModel, MeshBody, StateSpace, Unknowns, linear_model};
use ndarray::Array2;
use rehearsal::Rehearsal;

/// What FGMRES is expected to ask of a back end, for the choice of one. Its frequencies take so many applications of
/// an inverse for each step, with so many shifts in all, and one application is this part of a whole solve.
const FREQUENCY_SOLVES_PER_STEP: f64 = 20.0;
const FREQUENCY_SHIFTS: f64 = 100.0;
const FREQUENCY_EASE: f64 = 0.1;
/// Its start values take about so many solves.
const START_SOLVES: f64 = 30.0;

/// What will run.
#[derive(Clone)]
pub struct Plan {
    pub method: Method,
    pub basis: Option<BasisKind>,
    pub inner: Option<Inner>,
    pub linear: Option<BackEnd>,
    pub reasons: Vec<String>,
    /// The costs, where `auto` is free to hand over to stepping.
    rival: Option<Costs>,
    /// What it would hand over to before stepping: tensor bases to superposition or the whole operator, and superposition to one basis.
    fallback: Option<fn(Attempt) -> Attempt>,
    /// How many ranks could each take a pole, if the job had enough.
    busy_ranks: usize,
    /// What the path takes, and the bytes that the run holds whatever its path.
    footprint: Footprint,
    bytes_besides: f64,
    /// For tensor bases.
    rehearsal: Option<Rehearsal>,
}

impl Plan {
    pub fn has_factors(&self) -> bool {
        self.basis.is_some() && self.footprint.columns > 0.0
    }

    /// An estimate of the busiest rank's peak to size a job by: meant to be above it, and below twice it.
    pub fn bytes_per_rank(&self) -> f64 {
        with_margin(self.footprint.bytes + self.bytes_besides)
    }

    /// The bytes of the factors in the result of a `problem` whose stages are like this one, if it has any.
    pub fn factor_bytes(&self, problem: &Problem, nodes: f64) -> Option<f64> {
        (self.footprint.columns > 0.0).then(|| self.footprint.over_stages(&problem.schedule, nodes).bytes)
    }

    /// Refuses a run that may not fit.
    pub fn admit(&self, budget: Budget) -> Result<()> {
        let cure = "Use fewer nodes or steps, or more compute nodes";
        match (&self.rehearsal, self.linear) {
            // Tensor bases often stay far below their estimate, and are watched as they grow.
            (Some(Rehearsal { costs, data_rank, .. }), _) => {
                let smallest = costs.tensor_footprint_at([1.0; 3], 1.0, *data_rank);
                let least = with_margin(smallest.bytes + self.bytes_besides);
                budget.admit(least, "even the beginning of this run", cure)
            }
            (_, Some(BackEnd::Direct)) => budget.for_root().admit(
                self.bytes_per_rank(),
                "this run, with its sparse factors,",
                "Use solver.linear = \"multigrid\", fewer nodes or steps, or a compute node with more memory",
            ),
            _ => budget.admit(self.bytes_per_rank(), "this run", cure),
        }
    }

    pub fn after_hand_over(&self, attempt: Attempt) -> Attempt {
        self.fallback.unwrap_or(Attempt::by_stepping)(attempt)
    }

    /// What stepping would take, where `auto` is free to turn to it.
    pub fn stepping_seconds(&self) -> Option<f64> {
        self.rival.as_ref().map(Costs::stepping_seconds)
    }
}

/// A discretised problem, ready to be solved.
pub struct Prepared {
    pub plan: Plan,
    pub layout: Layout,
    pub output_operator: OutputOperator,
    job: Job,
}

enum Job {
    Tensor(Box<TensorProblem>),
    Full(Box<FullProblem>, Workload),
    Superposed(Box<FullProblem>, Superposed),
    Modal(Box<TensorProblem>),
    Stepping(Box<LinearModel>, Workload),
    Nonlinear(Box<StateSpace>, Workload),
    Steady(Box<LinearModel>, Workload),
    Direct(Box<DirectProblem>),
    /// With the number of iterations between restarts.
    Fgmres(Box<LinearModel>, Workload, usize),
    LowRankFgmres(Box<FullProblem>, Workload),
}

/// FGMRES's frequencies, which each rank solves alone. Every one takes several applications of an inverse.
fn frequency_workload(workload: Workload, context: &Context) -> Workload {
    let solves = FREQUENCY_SOLVES_PER_STEP * context.time_grid.bdf_steps() as f64;
    Workload { solves, shifts: FREQUENCY_SHIFTS, ease: FREQUENCY_EASE, ranks: 1, ..workload }
}

impl Prepared {
    /// Whether the method can start from an earlier run's basis.
    pub fn resumes(&self) -> bool {
        matches!(self.job, Job::Full(..))
    }

    /// Methods without factors send their snapshots to `sink`, and stepping leaves `checkpoints`. `earlier` is a full
    /// basis to continue from. `None` if the method hands over to stepping. Collective.
    pub fn solve(
        self,
        problem: &Problem,
        context: &Context,
        earlier: Option<Array2<f64>>,
        sink: SnapshotSink,
        checkpoints: Option<&dyn CheckpointSink>,
    ) -> Result<Option<Outcome>> {
        let rule = if self.plan.method == Method::Eksm { PoleRule::Extended } else { PoleRule::Rational };
        let solver = |model: &LinearModel, workload| {
            Solver::new(model.operator.clone(), problem.solver.linear, workload, context.budget)
        };
        let recorder = |sink| {
            Recorder::new(
                problem.model.exact(),
                context.kept_steps(),
                &context.snapshots,
                &context.time_grid,
                &self.layout,
                self.output_operator.clone(),
                sink,
            )
        };
        match self.job {
            Job::Tensor(tensor) => {
                tensor::solve(*tensor, &self.output_operator, rule, self.plan.rival.as_ref(), context)
            }
            Job::Full(full, workload) => {
                let solver = solver(&full.model, workload);
                full::solve(*full, solver, rule, earlier, self.plan.rival.as_ref(), context)
            }
            Job::Superposed(full, layout) => {
                superposition::full::solve(*full, layout, &self.output_operator, sink, context)
            }
            Job::Modal(tensor) => {
                superposition::modal::solve(&tensor, self.plan.has_factors(), &self.output_operator, sink, context)
            }
            Job::Direct(direct) => direct::solve(*direct, &self.layout, recorder(sink), context).map(Some),
            Job::Fgmres(model, workload, restart) => {
                let alone = TimeGrid::new(context.time_grid.stage, &Comm::alone());
                let whole = match problem.grid() {
                    _ if context.comm().size() == 1 => model.operator.clone(),
                    Some(_) => context.comm().agree(linear_model(problem, &alone, context.budget))?.operator,
                    None => model.operator.gathered().into(),
                };
                let whole =
                    Solver::new(whole, problem.solver.linear, frequency_workload(workload, context), context.budget);
                let solver = solver(&model, Workload { solves: START_SOLVES, ..workload });
                fgmres::solve(*model, solver, whole, restart, recorder(sink), context).map(Some)
            }
            Job::LowRankFgmres(full, workload) => {
                let solver = solver(&full.model, workload);
                lr_fgmres::solve(*full, solver, context).map(Some)
            }
            Job::Steady(model, workload) => {
                let solver = solver(&model, workload);
                steady::solve(*model, solver, context).map(Some)
            }
            Job::Stepping(model, workload) if context.time_grid.stage.periodic => {
                let solver = solver(&model, workload);
                shooting::solve(*model, solver, recorder(sink), context).map(Some)
            }
            Job::Stepping(model, workload) => {
                let solver = solver(&model, workload);
                stepping::linear(*model, solver, recorder(sink), checkpoints, context).map(Some)
            }
            Job::Nonlinear(states, workload) => {
                let starts_as_stated = context.start.is_none();
                if let Some(mesh) = problem.mesh() {
                    let body = MeshBody::of(mesh, &problem.output, context.comm())?;
                    let mut equations = MeshLinearisation::new(&body, &problem.output, starts_as_stated)?;
                    return stepping::nonlinear(
                        &mut equations,
                        &states,
                        workload,
                        recorder(sink),
                        checkpoints,
                        context,
                    )
                    .map(Some);
                }
                let grid = Grid::of(problem.grid().expect("the coefficients of matrices do not vary"));
                let body = Discretisation::of(problem, &grid, context.comm(), context.budget)?.numbered()?;
                let unknowns = Unknowns::of(&body);
                let mut equations = GridLinearisation::new(&unknowns, &problem.output, starts_as_stated)?;
                stepping::nonlinear(&mut equations, &states, workload, recorder(sink), checkpoints, context).map(Some)
            }
        }
    }
}
