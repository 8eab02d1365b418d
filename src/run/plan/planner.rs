//! What the choice of any path needs: its costs, its freedom, and the reasons so far.

use super::Plan;
use crate::methods::Context;
use crate::methods::cost::footprint::{Footprint, Medium};
use crate::methods::cost::{Costs, TRIFLE_SECONDS};
use crate::numerics::linear::{BackEnd, Workload};
use crate::numerics::lowrank::{Accuracy, Target};
use crate::numerics::time::{Inner, Stage};
use crate::problem::{BasisKind, GridProblem, Method, Problem, Stop};
use crate::solution::OutputOperator;
use crate::space::{Grid, parts_for};

/// The part of stepping's time that the search for the data's rank may take.
const SEARCH_SHARE: f64 = 0.25;
/// Superposition leaves larger factors than one basis does, so it must save these seconds.
pub const SUPERPOSITION_SAVES: f64 = 0.5;
/// More snapshots are quicker to take from factors than to add up input by input.
const MOST_SNAPSHOTS_APART: usize = 100;
/// Each term of the data holds a history, and finding the terms takes two more copies of it.
pub const HISTORY_BYTES_PER_STEP: usize = 24;

pub struct Planner<'a> {
    pub context: &'a Context<'a>,
    pub problem: &'a Problem,
    /// The problem and the ranks to plan for. For `check` both may be larger than the present ones.
    pub planned: &'a Problem,
    pub ranks: usize,
    pub reasons: Vec<String>,
    /// Whether the path under consideration may give way to stepping.
    pub could_step: bool,
}

impl Planner<'_> {
    pub fn costs(&self, workload: Workload, load_operations: usize) -> Costs {
        let problem = self.planned;
        let counts = problem.grid().map_or([1; 3], |grid| Grid::of(grid).free.map(|range| range.len()));
        let boxes = |grid: &GridProblem| parts_for(counts, grid.axes.len() - 1, self.ranks).iter().product();
        // Holes may have no rows, and then have as large a share of the planned grid.
        let growth = problem
            .grid()
            .zip(self.problem.grid())
            .map(|grids| <[_; 2]>::from(grids).map(|grid| Grid::of(grid).unknowns()));
        let growth = growth.map_or(1.0, |[planned, present]| planned / present);
        let finer = growth.powf(1.0 / workload.axes.unwrap_or(1).max(1) as f64);
        let (peclet, convection, rate) =
            (workload.peclet / finer, workload.convection * finer, workload.rate * finer.powi(2));
        let ranks = problem.grid().map_or(self.ranks, boxes);
        let workload =
            Workload { ranks, unknowns: growth * workload.unknowns, counts, peclet, convection, rate, ..workload };
        let medium = if workload.symmetric { Medium::Even } else { Medium::Uneven };
        Costs {
            workload,
            medium,
            time: self.planned_time(),
            tolerance: problem.solver.tolerance,
            linear: problem.solver.linear,
            rational: self.krylov_method() == Method::Rksm,
            budget: self.context.budget,
            load_operations,
        }
    }

    pub fn planned_time(&self) -> Stage {
        self.planned.schedule.stages[self.context.stage]
    }

    /// Whether `auto` is free to step.
    pub fn may_step(&self) -> bool {
        let solver = &self.context.settings;
        solver.method == Method::Auto && solver.basis == BasisKind::Auto && solver.inner == Inner::Auto
    }

    /// Whether the inputs may be solved for apart, by an operator that is `symmetric` or not. A high order can be unstable
    /// in a wind, which only one basis looks out for.
    pub fn may_superpose(&self, symmetric: bool) -> bool {
        let Context { settings, attempt, time_grid, schedule, .. } = self.context;
        settings.superposition != Some(false)
            && !self.problem.has_events()
            && self.krylov_method() == Method::Rksm
            && (settings.stop, settings.inner != Inner::Fft) == (Stop::Error, true)
            && (attempt.for_change && !attempt.uses_one_basis)
            && (time_grid.given_steps() == 1 && !schedule.steady && !time_grid.stage.periodic)
            && (symmetric || time_grid.stage.order <= 2)
    }

    /// Whether superposition is asked for, or its `seconds` are enough less than the `others'` to be worth the larger factors.
    pub fn superposes(&self, seconds: f64, others: f64) -> bool {
        let Context { settings, attempt, .. } = self.context;
        settings.superposition == Some(true) || attempt.superposes || seconds + SUPERPOSITION_SAVES < others
    }

    /// Whether the result wants the fields of all steps, and whether they are needed, as for an extreme.
    pub fn use_of_fields(&self, outputs: &OutputOperator) -> [bool; 2] {
        // Only `auto` is free to leave a result without factors.
        let is_needed = self.planned.output.solution && !self.may_step()
            || !outputs.extremes.is_empty()
            || !outputs.pointwise.is_empty()
            || outputs.stored.is_some()
            || self.problem.model.exact().is_some();
        [self.planned.output.solution || self.context.snapshots.len() > MOST_SNAPSHOTS_APART, is_needed]
    }

    pub fn rival(&self, costs: &Costs) -> Option<Costs> {
        self.could_step.then(|| costs.clone())
    }

    pub fn target(&self, most_rank: usize, rival: Option<&Costs>) -> Target {
        let own_steps = self.context.time_grid.stage.steps / self.context.comm().size() + 1;
        let fitting = self.context.budget.bytes / (HISTORY_BYTES_PER_STEP * own_steps) as f64;
        let most_rank = most_rank.min(fitting as usize);
        let affordable = |costs: &Costs| (SEARCH_SHARE * costs.stepping_seconds()).max(TRIFLE_SECONDS);
        let most_seconds = rival.map_or(f64::INFINITY, affordable);
        Target { tolerance: self.context.attempt.data_tolerance, most_rank, most_seconds }
    }

    pub fn plan(
        &mut self,
        method: Method,
        basis: Option<BasisKind>,
        linear: Option<BackEnd>,
        footprint: Footprint,
    ) -> Plan {
        let inner = (method != Method::Stepping)
            .then(|| if self.context.settings.inner == Inner::Recurrence { Inner::Recurrence } else { Inner::Fft });
        Plan {
            method,
            basis,
            inner,
            linear,
            reasons: std::mem::take(&mut self.reasons),
            rival: None,
            fallback: None,
            busy_ranks: 0,
            footprint,
            bytes_besides: 0.0,
            rehearsal: None,
        }
    }

    pub fn krylov_method(&self) -> Method {
        Some(self.context.settings.method).filter(|&method| method != Method::Auto).unwrap_or(Method::Rksm)
    }

    /// Says what `output.solution = false` would save, where that is much.
    pub fn note_large_factors(&mut self, footprint: &Footprint) {
        const NOTABLE_BYTES: f64 = 2e8;
        let bytes = 8.0 * (footprint.in_space + footprint.columns * self.planned_time().steps as f64);
        if self.planned.output.solution && bytes > NOTABLE_BYTES {
            let saving =
                format!("the factors take about {:.1} GB, which output.solution = false would save", bytes / 1e9);
            self.reasons.push(saving);
        }
    }

    pub fn warn_of(&self, accuracy: &Accuracy) {
        for key in &accuracy.unresolved {
            self.context.console.warn(format!(
                "{key} has more sharp features than its low-rank form could be checked at, so a small one may be missed; solver.method = \"stepping\" takes it exactly"
            ));
        }
    }
}
