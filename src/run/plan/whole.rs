//! Plans that work on the whole assembled operator: a full basis, the two FGMRES methods, and stepping.

use super::forced::why_stepped;
use super::planner::Planner;
use super::warnings::matrices::matrix_warnings;
use super::{Job, Plan, Prepared, frequency_workload};
use crate::base::error::{Result, bad_input};
use crate::base::limits::DATA_RANK;
use crate::base::parallel::interrupt;
use crate::methods::change::{lift_heat_load, subtract_origin};
use crate::methods::cost::footprint::{Medium, with_margin};
use crate::methods::cost::{Costs, GOOD_GUESS_EASE, Superposed};
use crate::methods::projection::full::FullProblem;
use crate::methods::reference::fgmres;
use crate::methods::stopping::Attempt;
use crate::numerics::linear::{BackEnd, OperatorBounds, Workload};
use crate::numerics::time::Inner;
use crate::problem::{BasisKind, Method};
use crate::solution::OutputOperator;
use crate::space::{LinearModel, StateSpace};

/// The solves that low-rank FGMRES is expected to make for each term of the data.
const LOW_RANK_FGMRES_SOLVES: f64 = 40.0;
/// A steady state is solved for and corrected twice, to nearly all its digits.
const STEADY_SOLVES: f64 = 3.0;
/// FGMRES is refused unless this many times the memory of its fewest vectors is there, since the rest needs some too.
const FGMRES_HEADROOM: f64 = 1.1;
/// The part of the memory that it may fill for the sake of fewer restarts.
const FGMRES_MEMORY_SHARE: f64 = 0.8;
/// One basis serves fewer inputs as well, since its vectors serve them all.
const FEWEST_INPUTS: usize = 6;
/// A medium is even if its fastest row's rate is within this factor of its slowest's.
const EVEN_CONTRAST: f64 = 30.0;

impl Planner<'_> {
    pub fn whole(self, model: LinearModel) -> Result<Prepared> {
        let operator = &model.operator;
        let operations = self.context.comm().root_value(model.load.unseparated_operations());
        let mut workload = Workload::of(operator, model.peclet.largest());
        let bounds = (operator.structured || !workload.symmetric).then(|| OperatorBounds::of(operator));
        workload.convection = bounds.as_ref().map_or(0.0, |bounds| bounds.convection);
        let mut costs = self.costs(workload, operations);
        if !operator.structured {
            costs.medium = Medium::Unstructured;
        } else if bounds.is_some_and(|bounds| operator.traits.largest > EVEN_CONTRAST * bounds.least_rate) {
            costs.medium = Medium::Uneven;
        }
        let workload = costs.workload;
        let prepared = self.whole_at(costs, model)?;
        if prepared.plan.linear == Some(BackEnd::Direct) {
            workload.check_direct_limit()?;
        }
        Ok(prepared)
    }

    fn whole_at(mut self, costs: Costs, mut model: LinearModel) -> Result<Prepared> {
        let context = self.context;
        let method = self.context.settings.method;
        if !self.problem.has_body() {
            matrix_warnings(&model.operator).into_iter().for_each(|warning| context.console.warn(warning));
        }
        if context.schedule.adaptive {
            self.screen(&model)?;
            let (plan, workload) = self.stepped_of_necessity(&costs);
            return self.prepared(plan, model, |model| Job::Stepping(model, workload));
        }
        if context.schedule.steady {
            return self.steady(model, &costs);
        }
        if method == Method::Fgmres {
            return self.fgmres(model, &costs);
        }
        let why = why_stepped(self.problem);
        if method == Method::Stepping || context.attempt.uses_stepping || why.is_some() {
            self.reasons.extend(why);
            return self.stepping(model, &costs);
        }

        self.could_step = self.may_step();
        let useful = costs.largest_useful_rank(|rank| costs.full_seconds(rank));
        let target = self.target(if self.may_step() { useful } else { DATA_RANK }, self.rival(&costs).as_ref());
        let stated_load_terms = model.load.terms.len();
        // A periodic run's origin is its mean, which comes from these data.
        if !context.time_grid.stage.periodic {
            subtract_origin(&mut model, context);
        }
        let mut data = Vec::new();
        for load in [&model.load, &model.states.walls, &model.heat_load] {
            let Some(low_rank) = load.low_rank(&context.time_grid, target)? else { break };
            data.push(low_rank);
        }

        if let Ok([mut load, mut walls, heat]) = <[_; 3]>::try_from(data) {
            let lifting = lift_heat_load(&model, heat, [&mut load, &mut walls])?;
            let rank = load.vectors.nrows() + model.states.given.nrows() - 1;
            let bytes = costs.full_footprint(rank).bytes;
            let fits = with_margin(bytes) <= context.budget.bytes || bytes < costs.stepping_footprint().bytes;
            let pays = !self.may_step() || rank <= useful && fits;
            let others = if pays { costs.full_seconds(rank) } else { costs.stepping_seconds() };
            if let Some(layout) = self.superposition(&model, rank, &costs, others)? {
                return self.superposed(FullProblem { model, load, walls, lifting }, layout, &costs);
            }
            if pays {
                return self.low_rank(FullProblem { model, load, walls, lifting }, rank, &costs);
            }
        }
        // Stepping stops at its first step for a signal, with a file like any other.
        if !self.may_step() && !interrupt::requested(context.comm()) {
            return Err(bad_input!(
                "solver.method: \"{}\" needs data of rank {} or less in time; use \"stepping\" or \"auto\"",
                self.krylov_method(),
                target.most_rank
            ));
        }
        self.reasons.push(format!(
            "low rank does not pay: over {} steps it would only with data of rank {useful} or less",
            context.time_grid.stage.steps
        ));
        model.load.terms.truncate(stated_load_terms);
        self.stepping(model, &costs)
    }

    /// The way to solve for so many `inputs` apart, if that beats the seconds of the `others`. Collective.
    fn superposition(
        &self,
        model: &LinearModel,
        inputs: usize,
        costs: &Costs,
        others: f64,
    ) -> Result<Option<Superposed>> {
        let least = if self.context.settings.superposition == Some(true) { 1 } else { FEWEST_INPUTS };
        if inputs < least || !self.may_superpose(model.operator.traits.symmetric) {
            return Ok(None);
        }
        let outputs = OutputOperator::of(&model.states.outputs, &self.context.time_grid)?;
        // Inputs are dealt to any number of ranks, however thin a grid is.
        let dealt = Costs { workload: Workload { ranks: self.ranks, ..costs.workload }, ..costs.clone() };
        let layout = dealt.superposed([inputs, outputs.count()], self.use_of_fields(&outputs));
        Ok(layout.filter(|layout| self.superposes(layout.seconds, others)))
    }

    fn superposed(mut self, problem: FullProblem, layout: Superposed, costs: &Costs) -> Result<Prepared> {
        let inputs = problem.load.vectors.nrows();
        self.reasons
            .push(format!("the data have rank {inputs} in time, and superposition gives each term a basis of its own"));
        [&problem.load, &problem.walls].into_iter().for_each(|data| self.warn_of(&data.accuracy));
        self.note_large_factors(&layout.footprint);
        let output_operator = OutputOperator::of(&problem.model.states.outputs, &self.context.time_grid)?;
        let plan = self.plan(Method::Rksm, Some(BasisKind::Full), Some(layout.linear), layout.footprint);
        let busy_ranks = if layout.ranks_take_inputs { inputs } else { 0 };
        let (rival, inner) = (self.rival(costs), Some(Inner::Recurrence));
        let plan = Plan { rival, inner, busy_ranks, fallback: Some(Attempt::on_one_basis), ..plan };
        let nodes = problem.model.states.layout.clone();
        Ok(Prepared { plan, layout: nodes, output_operator, job: Job::Superposed(Box::new(problem), layout) })
    }

    fn low_rank(mut self, problem: FullProblem, rank: usize, costs: &Costs) -> Result<Prepared> {
        self.reasons.push(format!("the data have rank {rank} in time"));
        [&problem.load, &problem.walls].into_iter().for_each(|data| self.warn_of(&data.accuracy));
        let layout = problem.model.states.layout.clone();
        let output_operator = OutputOperator::of(&problem.model.states.outputs, &self.context.time_grid)?;
        let (workload, footprint, job) = if self.krylov_method() == Method::LowRankFgmres {
            let workload = Workload { solves: LOW_RANK_FGMRES_SOLVES * rank as f64, shifts: 1.0, ..costs.workload };
            (workload, costs.low_rank_fgmres_footprint(workload, rank), Job::LowRankFgmres(Box::new(problem), workload))
        } else {
            let workload = costs.for_krylov(rank);
            (workload, costs.full_footprint(rank), Job::Full(Box::new(problem), workload))
        };
        let plan = self.plan(self.krylov_method(), Some(BasisKind::Full), Some(costs.linear(&workload)), footprint);
        let busy_ranks = match plan.linear {
            Some(BackEnd::Direct) => Workload { ranks: usize::MAX, ..workload }.distributed_poles(costs.budget),
            _ => 0,
        };
        Ok(Prepared { plan: Plan { rival: self.rival(costs), busy_ranks, ..plan }, layout, output_operator, job })
    }

    /// With a job that takes the whole model. Collective.
    fn prepared(&self, plan: Plan, model: LinearModel, job: impl FnOnce(Box<LinearModel>) -> Job) -> Result<Prepared> {
        let layout = model.states.layout.clone();
        let output_operator = OutputOperator::of(&model.states.outputs, &self.context.time_grid)?;
        Ok(Prepared { plan, layout, output_operator, job: job(Box::new(model)) })
    }

    /// Collective.
    fn screen(&self, model: &LinearModel) -> Result<()> {
        [&model.load, &model.states.walls].into_iter().try_for_each(|load| load.screen(&self.context.time_grid))
    }

    fn steady(mut self, model: LinearModel, costs: &Costs) -> Result<Prepared> {
        self.reasons = vec!["a steady run is one solve, whatever the method".into()];
        let workload = Workload { solves: STEADY_SOLVES, shifts: 1.0, ..costs.workload };
        let footprint = costs.steady_footprint(workload);
        let plan = self.plan(Method::Steady, Some(BasisKind::Full), Some(costs.linear(&workload)), footprint);
        self.prepared(Plan { inner: None, ..plan }, model, |model| Job::Steady(model, workload))
    }

    fn stepping(mut self, model: LinearModel, costs: &Costs) -> Result<Prepared> {
        self.screen(&model)?;
        let workload = costs.for_stepping();
        if self.context.time_grid.stage.periodic {
            self.reasons.push("the periodic state is found by shooting, which steps through several periods".into());
        }
        let plan = self.plan(Method::Stepping, None, Some(costs.linear(&workload)), costs.stepping_footprint());
        self.prepared(plan, model, |model| Job::Stepping(model, workload))
    }

    /// Collective.
    pub fn nonlinear(mut self, states: StateSpace, mut costs: Costs) -> Result<Prepared> {
        let time_grid = &self.context.time_grid;
        states.walls.screen(time_grid)?;
        costs.workload.symmetric = false;
        let (plan, workload) = self.stepped_of_necessity(&costs);
        if plan.linear == Some(BackEnd::Direct) {
            workload.check_direct_limit()?;
        }
        let layout = states.layout.clone();
        let output_operator = OutputOperator::of(&states.outputs, time_grid)?;
        Ok(Prepared { plan, layout, output_operator, job: Job::Nonlinear(Box::new(states), workload) })
    }

    /// For coefficients that vary, or for adaptive steps.
    fn stepped_of_necessity(&mut self, costs: &Costs) -> (Plan, Workload) {
        /// About the steps of a smooth adaptive run, the corrections of a Newton step, and the steps per new inverse.
        const ADAPTIVE_STEPS: f64 = 400.0;
        const CORRECTIONS: f64 = 3.0;
        const STEPS_PER_INVERSE: f64 = 10.0;
        let schedule = self.context.schedule;
        self.reasons = why_stepped(self.problem).into_iter().collect();
        if schedule.periodic {
            self.reasons.push("the period begins with the periodic state of ever finer equal steps".into());
        }
        if schedule.adaptive {
            self.reasons.push("solver.tolerance bounds the error of each step, against the change of u".into());
        }
        let steps = if schedule.adaptive { ADAPTIVE_STEPS } else { self.planned_time().steps as f64 };
        let shifts = CORRECTIONS + steps / STEPS_PER_INVERSE;
        let workload = Workload { solves: CORRECTIONS * steps, shifts, ease: GOOD_GUESS_EASE, ..costs.workload };
        let compresses = self.planned.output.solution && !schedule.steady;
        let footprint =
            costs.varying_footprint(workload, [self.problem.varying().is_some(), schedule.adaptive], compresses);
        let method = if schedule.steady { Method::Steady } else { Method::Stepping };
        (Plan { inner: None, ..self.plan(method, None, Some(costs.linear(&workload)), footprint) }, workload)
    }

    fn fgmres(mut self, model: LinearModel, costs: &Costs) -> Result<Prepared> {
        self.screen(&model)?;
        let workload = costs.for_stepping();
        let restart = self.fgmres_restart(workload.unknowns)?;
        let values = workload.unknowns * self.planned_time().steps as f64 / self.ranks as f64;
        let linear = frequency_workload(workload, self.context);
        let footprint = costs.fgmres_footprint(linear, fgmres::bytes(values, restart.min(3)));
        let plan = self.plan(Method::Fgmres, None, Some(costs.linear(&linear)), footprint);
        self.prepared(plan, model, |model| Job::Fgmres(model, workload, restart))
    }

    /// As many iterations between restarts as memory allows; refuses if that is too few.
    pub fn fgmres_restart(&self, unknowns: f64) -> Result<usize> {
        let budget = self.context.budget;
        let values = unknowns * self.planned_time().steps as f64 / self.ranks as f64;
        let [least, most] = fgmres::RESTARTS;
        budget.admit(
            FGMRES_HEADROOM * fgmres::bytes(values, least),
            "method \"fgmres\", which keeps every step of every vector,",
            "Use solver.method = \"rksm\" or \"lr-fgmres\", or more compute nodes",
        )?;
        let fits = |&restart: &usize| fgmres::bytes(values, restart) < FGMRES_MEMORY_SHARE * budget.bytes;
        Ok((least..=most).rfind(fits).unwrap_or(least))
    }
}
