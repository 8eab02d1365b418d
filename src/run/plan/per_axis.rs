//! Plans that work one axis at a time: tensor bases, and the direct method.

use super::outputs::output_operator_of;
use super::planner::{Planner, SUPERPOSITION_SAVES};
use super::rehearsal::Rehearsal;
use super::{Job, Plan, Prepared};
use crate::base::error::{Result, bad_input};
use crate::base::limits::{DATA_RANK, ROWS};
use crate::base::parallel::Comm;
use crate::methods::cost::footprint::{Footprint, with_margin};
use crate::methods::cost::{Costs, TRIFLE_SECONDS};
use crate::methods::projection::tensor::{Rivals, TensorProblem, beginning, is_too_stiff};
use crate::methods::reference::direct::DirectProblem;
use crate::methods::stopping::Attempt;
use crate::numerics::linear::{BackEnd, Pencil, Solver, Workload};
use crate::numerics::lowrank::Target;
use crate::numerics::time::{Inner, TimeGrid};
use crate::problem::{BasisKind, GridProblem, Method, Stop};
use crate::solution::OutputOperator;
use crate::space::AxisOperator;
use crate::space::{
    Coupling, Functionals, Grid, Kronecker, Layout, Outputs, TensorData, check_steady_state_exists, linear_model,
    separable_problem,
};
use std::rc::Rc;

/// The search for the coefficients' products may take this part of the whole operator's time.
const SEARCH_SHARE: f64 = 0.05;
/// Coupled axes do not search for growing modes, so those may grow by no more than this exponent over the run.
const MOST_GROWTH: f64 = 3.0;
/// A run that is told to use them pays for more growth in digits, as long as double precision has those.
const MOST_FORCED_GROWTH: f64 = 12.0;
/// Past this Peclet number of the whole body, the preconditioner of a coupled core fails.
const MOST_PECLET: f64 = 60.0;
/// Data with more directions than these, along an axis beyond the start's or in time, may cost more than they save.
const PLAIN_AXIS_RANK: usize = 8;
const PLAIN_RANK: usize = 12;
/// Coupled axes come to the bases of a Kronecker sum whose data have about this many directions more.
const COUPLING_RANK: usize = 3;
/// A Kronecker sum is preferred unless it loses by more than this many seconds.
const HEAD_START: f64 = 0.015;
/// About the memory per node of an axis that its operator and a small basis take.
const AXIS_BYTES_PER_NODE: f64 = 400.0;
/// The search for low-rank data may go this far even where the estimates of cost favour stepping, since they are rough.
const LEAST_USEFUL_RANK: usize = 24;

/// Superposition stands by for one core only if it needs no more memory than that, or than these bytes, since a job must
/// have room for either.
const STANDBY_BYTES: f64 = 1e9;

/// Leaves with the reason why tensor bases are not used.
macro_rules! or_decline {
    ($found:expr) => {
        match $found {
            Ok(value) => value,
            Err(why) => return Ok(Err(why)),
        }
    };
}

/// Whether the operator's modes are products of the axes' own, orthogonal and decaying, and the change has a load to put on them.
fn has_modes(kronecker: &Kronecker, data: &TensorData) -> bool {
    let decays = |axis: &AxisOperator| Solver::for_axis(axis.operator.clone()).traits().growth == 0.0;
    let is_orthogonal = kronecker.coupling.is_none() && kronecker.is_symmetric();
    is_orthogonal && !data.steady && !data.load.core.is_empty() && kronecker.axes.iter().all(decays)
}

impl Planner<'_> {
    /// `None`, with a reason noted, if tensor bases do not apply or do not pay.
    pub fn tensor(&mut self, problem: &GridProblem) -> Result<Option<Prepared>> {
        let context = self.context;
        let longest = problem.axes.iter().map(|axis| axis.nodes).max().unwrap_or(0);
        context.budget.admit(AXIS_BYTES_PER_NODE * longest as f64, "the basis of one axis", "Use fewer grid.nodes")?;
        match self.tensor_or_reason(problem)? {
            Ok(prepared) => return Ok(Some(prepared)),
            Err(why) if self.is_forced() && !crate::base::parallel::interrupt::requested(context.comm()) => {
                return Err(bad_input!(
                    "solver.basis: \"tensor\" cannot apply, because {why}; use \"full\" or \"auto\""
                ));
            }
            Err(why) => self.reasons.push(why),
        }
        Ok(None)
    }

    fn is_forced(&self) -> bool {
        self.context.settings.basis == BasisKind::Tensor
    }

    pub fn costs_on_grid(&self, problem: &GridProblem, peclet: f64) -> Costs {
        let workload = Workload {
            unknowns: Grid::of(problem).unknowns(),
            axes: Some(problem.axes.len()),
            counts: Grid::of(problem).free.map(|range| range.len()),
            symmetric: peclet == 0.0,
            peclet,
            ..Workload::default()
        };
        self.costs(workload, problem.equation.source.formula.operations())
    }

    /// What the whole operator would take for data of this rank; `None` if it is not to be had.
    fn whole_seconds(&self, costs: &Costs, rank: usize) -> Option<f64> {
        let fits = costs.workload.unknowns <= ROWS as f64
            && with_margin(costs.stepping_footprint().bytes) <= self.context.budget.bytes;
        let seconds = if self.context.schedule.steady { costs.steady_seconds() } else { costs.full_seconds(rank) };
        (fits && !self.is_forced()).then_some(seconds)
    }

    fn tensor_or_reason(&mut self, problem: &GridProblem) -> Result<std::result::Result<Prepared, String>> {
        let context = self.context;
        let is_steady = context.schedule.steady;
        if context.time_grid.stage.periodic && check_steady_state_exists(problem, true).is_err() {
            return Ok(Err("a body without a loss takes the mean of its periodic state from equation.initial".into()));
        }
        let problem = &*or_decline!(separable_problem(problem, &self.problem.output));
        let in_still_air = self.whole_seconds(&self.costs_on_grid(problem, 0.0), 1);
        if is_steady && in_still_air.is_some_and(|seconds| seconds < TRIFLE_SECONDS) {
            return Ok(Err("the grid is small".into()));
        }
        let most_seconds = in_still_air.map_or(f64::INFINITY, |seconds| (SEARCH_SHARE * seconds).max(TRIFLE_SECONDS));
        let kronecker = or_decline!(Kronecker::of(problem, Target { most_seconds, ..self.target(DATA_RANK, None) })?);
        let mut costs = self.costs_on_grid(problem, kronecker.peclet.largest());
        if kronecker.coupling.is_none() {
            costs.workload.rate = kronecker.axes.iter().map(|axis| axis.operator.traits.largest).sum();
        }
        // In time, tensor bases split across any number of ranks.
        let split =
            Costs { workload: Workload { ranks: self.ranks, ..costs.workload }, load_operations: 0, ..costs.clone() };
        let has_rival = in_still_air.is_some();
        self.could_step = has_rival && self.may_step() && !is_steady;
        let rival = self.rival(&costs);
        if has_rival && kronecker.axes.iter().any(|axis| is_too_stiff(&axis.operator, context)) {
            return Ok(Err("the coefficients span too many decades for tensor bases".into()));
        }
        if let Some(coupling) = &kronecker.coupling
            && let Some(why) = self.against_coupling(&kronecker, coupling, &split, self.whole_seconds(&costs, 1))
        {
            return Ok(Err(format!("the operator is not a Kronecker sum: {}{why}", coupling.cause)));
        }

        let useful = costs.largest_useful_rank(|rank| split.tensor_seconds([rank; 3], 1)).max(LEAST_USEFUL_RANK);
        let target = self.target(if self.could_step { useful } else { DATA_RANK }, rival.as_ref());
        let beginning = or_decline!(beginning(&kronecker.grid, context)?);
        let data = or_decline!(TensorData::of(
            problem,
            &kronecker,
            beginning,
            context.attempt.for_change,
            &context.time_grid,
            target
        )?);
        let ranks = [0, 1, 2].map(|a| data.inputs().map(|input| input.factors[a].nrows()).sum());
        let shown_ranks = format!("the data have ranks {:?} along the axes", &ranks[..problem.axes.len()]);
        let rank = data.load.core.dim().0 + data.given.len() - usize::from(data.of_change);
        let final_ranks = ranks.map(|rank| if kronecker.coupling.is_some() { rank + COUPLING_RANK } else { rank });
        let footprint = split.tensor_footprint(final_ranks, rank);
        let whole_seconds = self.whole_seconds(&costs, rank);
        let is_rich = data.inputs().any(|input| input.rank() > PLAIN_AXIS_RANK + data.given[0].rank())
            || rank > PLAIN_RANK
            || context.start.is_some();
        let seconds = if kronecker.coupling.is_some() {
            split.coupled_seconds(&kronecker, ranks, rank)
        } else {
            split.tensor_seconds(ranks, rank)
        };
        let layout = Layout::of_problem(problem, kronecker.grid.planes(context.comm()));
        let mut superposition = None;
        if self.may_superpose(true) && has_modes(&kronecker, &data) {
            let outputs = or_decline!(output_operator_of(problem, &self.problem.output, &kronecker, &layout, context)?);
            // What flows out of a stored start has a high rank, but is smooth, and adds little to the bases.
            let most = if context.start.is_some() { rank + 1 } else { usize::MAX };
            let load_ranks = data.load.factors.each_ref().map(|factors| factors.nrows().min(most));
            let most_standby_bytes = footprint.bytes.max(STANDBY_BYTES);
            let (in_modes, footprint) = split.modal(load_ranks, [rank, outputs.count()], self.use_of_fields(&outputs));
            let on_whole = whole_seconds.map_or(f64::INFINITY, |whole| whole.min(costs.stepping_seconds()));
            let fits = with_margin(footprint.bytes) < context.budget.bytes;
            // No formula foresees how far sharp loads, such as lines, make one core grow.
            let stands_by = fits && footprint.bytes <= most_standby_bytes && self.superposes(in_modes, on_whole);
            superposition = stands_by.then_some(in_modes + SUPERPOSITION_SAVES);
            if fits && self.superposes(in_modes, on_whole.min(split.one_core_seconds(ranks, rank))) {
                self.reasons.push(format!(
                    "the operator is a Kronecker sum, {shown_ranks} and {rank} in time, and superposition solves for each in its modes"
                ));
                [&kronecker.accuracy, &data.accuracy()].into_iter().for_each(|accuracy| self.warn_of(accuracy));
                self.note_large_factors(&footprint);
                let plan = self.plan(Method::Rksm, Some(BasisKind::Tensor), Some(BackEnd::Direct), footprint);
                let plan =
                    Plan { rival, inner: Some(Inner::Recurrence), fallback: Some(Attempt::on_one_basis), ..plan };
                let job = Job::Modal(Box::new(TensorProblem { kronecker, data, rivals: Rivals::default() }));
                return Ok(Ok(Prepared { plan, output_operator: outputs, layout, job }));
            }
        }
        let loses = |whole: f64| {
            seconds > whole + HEAD_START
                || footprint.bytes > context.budget.bytes
                || self.could_step && !costs.beats_stepping(seconds)
        };
        if (is_rich || kronecker.coupling.is_some()) && whole_seconds.is_some_and(loses) {
            return Ok(Err(format!("{shown_ranks}, too high for tensor bases to pay")));
        }
        let output_operator =
            or_decline!(output_operator_of(problem, &self.problem.output, &kronecker, &layout, context)?);

        self.reasons.push(match kronecker.coupling {
            Some(_) => format!(
                "the operator is a sum of {} Kronecker products, and {shown_ranks}",
                kronecker.products.stiffness.len()
            ),
            None => format!("the operator is a Kronecker sum, and {shown_ranks}"),
        });
        [&kronecker.accuracy, &data.accuracy()].into_iter().for_each(|accuracy| self.warn_of(accuracy));
        kronecker.peclet.warning(&kronecker.grid).into_iter().for_each(|warning| context.console.warn(warning));
        let whole_operator =
            whole_seconds.filter(|_| kronecker.coupling.is_some() || is_steady || context.start.is_some());
        let fallback: Option<fn(Attempt) -> Attempt> = match (superposition, whole_operator) {
            (Some(_), _) => Some(Attempt::by_superposition),
            (_, Some(_)) => Some(Attempt::on_whole_operator),
            _ => None,
        };
        let rivals = Rivals { whole_operator, superposition };
        let method = if is_steady { Method::Steady } else { self.krylov_method() };
        let plan = self.plan(method, Some(BasisKind::Tensor), Some(BackEnd::Direct), footprint);
        Ok(Ok(Prepared {
            plan: Plan {
                rival,
                rehearsal: Some(Rehearsal { costs: split, data_rank: rank, seconds }),
                fallback,
                inner: plan.inner.filter(|_| !is_steady),
                ..plan
            },
            output_operator,
            layout,
            job: Job::Tensor(Box::new(TensorProblem { kronecker, data, rivals })),
        }))
    }

    /// What speaks against coupled axes before the data are known, as the end of a sentence.
    fn against_coupling(
        &self,
        kronecker: &Kronecker,
        coupling: &Coupling,
        costs: &Costs,
        whole_seconds: Option<f64>,
    ) -> Option<&'static str> {
        let solver = &self.context.settings;
        let most_growth = if self.is_forced() { MOST_FORCED_GROWTH } else { MOST_GROWTH };
        if coupling.growth * self.context.time_grid.stage.span() > most_growth {
            return Some(", and a mode may grow");
        }
        let whole_seconds = whole_seconds?;
        let peclet = (0..3).map(|a| kronecker.peclet.0[a] * kronecker.grid.nodes(a) as f64).fold(0.0, f64::max);
        // EKSM and the rule on the residual are the paper's, and so are their iterations.
        if solver.method == Method::Eksm || solver.stop == Stop::Residual {
            Some("")
        } else if peclet > MOST_PECLET {
            Some(", and the wind is strong")
        } else {
            (costs.coupled_seconds(kronecker, [1; 3], 1) > whole_seconds).then_some(", and the grid is small")
        }
    }

    pub fn direct(mut self, grid: &GridProblem) -> Result<Prepared> {
        let context = self.context;
        let output = &self.problem.output;
        let grid = &*separable_problem(grid, output).map_err(DirectProblem::refusal)?;
        let target = self.target(DATA_RANK, None);
        let kronecker = Kronecker::of(grid, target)?.map_err(DirectProblem::refusal)?;
        let expands = !context.snapshots.is_empty() || output.solution || grid.equation.exact.is_some();
        let bytes = DirectProblem::bytes(&kronecker, output.probes.len(), expands, context);
        let transforms = DirectProblem::diagonalise(&kronecker, bytes, context)?;
        let time_grid = Rc::new(TimeGrid::new(context.time_grid.stage, &Comm::alone()));
        let beginning = beginning(&kronecker.grid, context)?.map_err(DirectProblem::refusal)?;
        let data =
            TensorData::of(grid, &kronecker, beginning, true, &time_grid, target)?.map_err(DirectProblem::refusal)?;
        let probes = output.probes.clone();
        let output_weights = vec![1.0; probes.len()];
        let mut problem = DirectProblem { kronecker, data, output_weights, probes, time_grid, transforms };
        self.warn_of(&problem.data.accuracy());
        let layout = Layout::of_problem(grid, problem.kronecker.grid.planes(context.comm()));
        let mut output_operator = OutputOperator::of(
            &Outputs::linear(output.names(), Functionals::of_probes(&output.probes, &layout)),
            &context.time_grid,
        )?;
        if output.quantities.len() > output.probes.len() {
            let model = linear_model(self.problem, &context.time_grid, context.budget)?;
            output_operator = OutputOperator::of(&model.states.outputs, &context.time_grid)?;
            problem.output_weights = context.spread(&model.states).weights;
        }
        let plan = self.plan(Method::Direct, None, None, Footprint::without_factors(bytes));
        Ok(Prepared { plan, output_operator, layout, job: Job::Direct(Box::new(problem)) })
    }
}
