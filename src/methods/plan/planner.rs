//! What the choice of any path needs: its costs, its freedom, and the reasons so far.

use super::Plan;
use super::cost::Costs;
use crate::linear::Workload;
use crate::lowrank::{Accuracy, Target};
use crate::methods::Context;
use crate::problem::{Basis, Inner, Linear, Method, Problem};
use crate::space::Grid;

/// `auto` does not fall back on stepping that would take longer.
pub const PATIENCE_SECONDS: f64 = 300.0;

pub struct Planner<'a> {
    pub context: &'a Context<'a>,
    /// The problem and the ranks to plan for. For `check` both may be larger than those of the context.
    pub planned: &'a Problem,
    pub ranks: usize,
    pub reasons: Vec<String>,
    pub could_step: bool,
}

impl Planner<'_> {
    pub fn costs(&self, workload: Workload, load_operations: usize) -> Costs {
        let problem = self.planned;
        let counts = problem.grid().map_or([1; 3], |grid| Grid::of(grid).free.map(|range| range.len()));
        let planes = problem.grid().map_or(usize::MAX, |grid| counts[grid.axes.len() - 1]);
        let unknowns = problem.grid().map_or(workload.unknowns, |grid| Grid::of(grid).unknowns());
        let peclet =
            workload.peclet * (workload.unknowns / unknowns).powf(1.0 / workload.axes.unwrap_or(1).max(1) as f64);
        let workload = Workload { ranks: self.ranks.min(planes), unknowns, peclet, ..workload };
        Costs {
            workload,
            counts,
            time: problem.time,
            tolerance: problem.solver.tolerance,
            linear: problem.solver.linear,
            budget: self.context.budget,
            load_operations,
        }
    }

    /// Whether `auto` is free to step.
    pub fn may_step(&self) -> bool {
        let solver = &self.context.problem.solver;
        solver.method == Method::Auto && solver.basis == Basis::Auto && solver.inner == Inner::Auto
    }

    pub fn target(&self, most_rank: usize) -> Target {
        // Each term holds a history, and finding the terms takes two more copies of it.
        let fitting =
            self.context.budget.bytes / (24 * (self.context.mesh.time.steps / self.context.comm().size() + 1)) as f64;
        let most_rank = most_rank.min(fitting as usize);
        Target { tolerance: self.context.attempt.data_tolerance, most_rank, most_seconds: f64::INFINITY }
    }

    pub fn plan(
        &mut self,
        method: Method,
        basis: Option<Basis>,
        linear: Option<Linear>,
        bytes_per_rank: f64,
        factor_storage: f64,
    ) -> Plan {
        let inner = (method != Method::Stepping).then(|| {
            if self.context.problem.solver.inner == Inner::Recurrence { Inner::Recurrence } else { Inner::Fft }
        });
        Plan {
            method,
            basis,
            inner,
            linear,
            reasons: std::mem::take(&mut self.reasons),
            could_step: self.could_step && method != Method::Stepping,
            bytes_per_rank,
            factor_storage,
        }
    }

    pub fn krylov_method(&self) -> Method {
        Some(self.context.problem.solver.method).filter(|&method| method != Method::Auto).unwrap_or(Method::Rksm)
    }

    pub fn warn_of(&self, accuracy: &Accuracy) {
        for key in &accuracy.unresolved {
            self.context.console.warn(format!(
                "{key} has more sharp features than its low-rank form could be checked at, so a small one may be missed; solver.method = \"stepping\" takes it exactly"
            ));
        }
    }
}
