//! Plans that work one axis at a time: tensor bases, and the direct method.

use super::planner::Planner;
use super::{Job, Plan, Prepared};
use crate::error::{Result, bad_input};
use crate::limits::{DATA_RANK, ROWS};
use crate::linear::Workload;
use crate::methods::cost::Costs;
use crate::methods::direct::DirectProblem;
use crate::methods::tensor::{TensorProblem, is_too_stiff};
use crate::problem::{Basis, GridProblem, Linear, Method};
use crate::solution::{Gauges, Weights};
use crate::space::{Kronecker, Layout, TensorData};

impl Planner<'_> {
    /// `None`, with a reason noted, if tensor bases do not apply or do not pay.
    pub fn tensor(&mut self, grid: &GridProblem) -> Result<Option<Prepared>> {
        let (context, forced) = (self.context, self.context.problem.solver.basis == Basis::Tensor);
        let longest = grid.axes.iter().map(|axis| axis.nodes).max().unwrap_or(0);
        context.budget.admit(600.0 * longest as f64, "the basis of one axis", "Use fewer grid.nodes")?;
        let kronecker = match Kronecker::of(grid)? {
            Ok(kronecker) => kronecker,
            Err(why) => return self.no_tensor(format!("the operator is not a Kronecker sum: {why}")),
        };
        let (unknowns, peclet) = (kronecker.grid.unknowns(), kronecker.peclet.largest());
        let workload = Workload {
            unknowns,
            axes: Some(grid.axes.len()),
            fill: None,
            symmetric: peclet == 0.0,
            peclet,
            solves: 1.0,
            shifts: 1.0,
            ease: 1.0,
            ranks: 1,
        };
        let costs = self.costs(workload, grid.source.formula.operations());
        // In time, tensor bases split across any number of ranks.
        let split = Costs { workload: Workload { ranks: self.ranks, ..costs.workload }, ..self.costs(workload, 0) };
        let has_rival = !forced && unknowns <= ROWS as f64 && costs.stepping_bytes() < context.budget.bytes;
        self.could_step = has_rival && self.may_step();
        let rival = self.rival(&costs);
        if has_rival && kronecker.axes.iter().any(|axis| is_too_stiff(&axis.operator, context)) {
            return self.no_tensor("the coefficients span too many decades for tensor bases".into());
        }
        let useful = costs.largest_useful_rank(|rank| split.tensor_seconds([rank; 3], 1)).max(24);
        let target = self.target(if self.could_step { useful } else { DATA_RANK }, rival.as_ref());
        let data = match TensorData::of(grid, &kronecker, &context.mesh, target)? {
            Some(data) if context.attempt.for_change => data.for_change(&kronecker, &context.mesh)?,
            data => data,
        };
        let Some(data) = data else {
            return self.no_tensor("the data do not separate along the axes at a useful rank".into());
        };

        let ranks = [0, 1, 2].map(|a| data.inputs().map(|input| input.factors[a].nrows()).sum());
        let rank = data.load.core.dim().0 + data.given.len() - usize::from(data.of_change);
        let (seconds, bytes) = (split.tensor_seconds(ranks, rank), split.tensor_bytes(ranks, rank));
        let rich = data.inputs().any(|input| input.rank() > 8 + data.given[0].rank()) || rank > 12;
        if has_rival
            && rich
            && (seconds > costs.full_seconds(rank) + 0.015
                || bytes > context.budget.bytes
                || self.may_step() && !costs.beats_stepping(seconds))
        {
            return self.no_tensor(format!(
                "the data have ranks {:?} along the axes, too high for tensor bases to pay",
                &ranks[..grid.axes.len()]
            ));
        }
        self.reasons.push(format!(
            "the operator is a Kronecker sum, and the data have ranks {:?} along the axes",
            &ranks[..grid.axes.len()]
        ));
        self.warn_of(&data.accuracy());
        kronecker.peclet.warning(&kronecker.grid).into_iter().for_each(|warning| context.console.warn(warning));
        let layout = Layout::of_problem(grid, kronecker.grid.planes(context.comm()));
        let probes = &context.problem.output.probes;
        Ok(Some(Prepared {
            plan: Plan {
                rival,
                ..self.plan(
                    self.krylov_method(),
                    Some(Basis::Tensor),
                    Some(Linear::Direct),
                    bytes,
                    split.tensor_storage(ranks, rank),
                )
            },
            gauges: Gauges::linear(Weights::Products(Weights::of_points(probes, &layout)), probes.len()),
            layout,
            job: Job::Tensor(Box::new(TensorProblem { kronecker, data })),
        }))
    }

    pub fn direct(mut self, grid: &GridProblem) -> Result<Prepared> {
        let context = self.context;
        let problem = DirectProblem::new(grid, self.target(DATA_RANK, None), context)?;
        self.warn_of(&problem.data.accuracy());
        let layout = Layout::of_grid(&grid.axes, context.comm().share(grid.axes[grid.axes.len() - 1].nodes));
        let plan = self.plan(Method::Direct, None, None, DirectProblem::bytes(&problem.kronecker, context), 0.0);
        Ok(Prepared {
            plan,
            gauges: Gauges::linear(
                Weights::Nodes(layout.probes(&context.problem.output.probes)),
                context.problem.output.probes.len(),
            ),
            layout,
            job: Job::Direct(Box::new(problem)),
        })
    }

    fn no_tensor(&mut self, why: String) -> Result<Option<Prepared>> {
        if self.context.problem.solver.basis == Basis::Tensor
            && !crate::parallel::interrupt::requested(self.context.comm())
        {
            return Err(bad_input!("solver.basis: \"tensor\" cannot apply, because {why}; use \"full\" or \"auto\""));
        }
        self.reasons.push(why);
        Ok(None)
    }
}
