//! What `auto` chooses and why, and the refusal of forced choices that cannot apply.

use super::cost::Costs;
use super::{Job, Plan, Prepared, frequency_workload};
use crate::error::{Result, bad_input};
use crate::limits::{DATA_RANK, ROWS};
use crate::linear::Workload;
use crate::lowrank::{Accuracy, Target};
use crate::methods::direct::DirectProblem;
use crate::methods::full::FullProblem;
use crate::methods::tensor::TensorProblem;
use crate::methods::{Context, fgmres};
use crate::problem::{Basis, GridProblem, Inner, Linear, Method, Problem};
use crate::space::{Assembled, Functionals, Grid, Kronecker, Layout, TensorData, check_steady_state_exists};

/// `auto` does not fall back on stepping that would take longer.
const PATIENCE_SECONDS: f64 = 300.0;

struct Planner<'a> {
    context: &'a Context<'a>,
    /// The problem and the ranks to plan for. For `check` both may be larger than those of the context.
    planned: &'a Problem,
    ranks: usize,
    reasons: Vec<String>,
    could_step: bool,
}

/// Discretises the context's problem, and chooses how to solve it at the size of `planned` on `ranks` ranks. Collective.
pub fn prepare(context: &Context, planned: &Problem, ranks: usize) -> Result<Prepared> {
    let (problem, solver) = (context.problem, &context.problem.solver);
    refuse_choices_without_meaning(solver)?;
    let own_steps = (problem.time.steps / context.comm().size()) as f64;
    context.budget.admit(
        24.0 * own_steps,
        "a history over all the steps",
        "Use fewer time.steps, or more compute nodes",
    )?;
    problem.grid().map(check_steady_state_exists).transpose()?;

    if let Some((grid, exact)) = problem.grid().and_then(|grid| Some((Grid::of(grid), grid.exact.as_ref()?))) {
        context.comm().agree(grid.lattice(&grid.whole()).over(&context.mesh, true).screen(exact))?;
    }

    let mut planner = Planner { context, planned, ranks, reasons: Vec::new(), could_step: false };
    planner.reasons.extend(context.attempt.steps.then(|| "low rank fell short of the tolerance".into()));
    let projects = matches!(solver.method, Method::Auto | Method::Rksm | Method::Eksm) && !context.attempt.steps;
    match problem.grid() {
        None if solver.basis == Basis::Tensor => {
            return Err(bad_input!(
                "solver.basis: \"tensor\" needs a grid, and [matrices] has no axes; use \"full\" or \"auto\""
            ));
        }
        None if solver.method == Method::Direct => {
            return Err(bad_input!(
                "solver.method: \"direct\" cannot apply, because [matrices] has no axes to diagonalise; use \"rksm\" or \"auto\""
            ));
        }
        None => planner.reasons.extend(projects.then(|| "matrices have no axes to separate".into())),
        Some(grid) if solver.method == Method::Direct => return planner.direct(grid),
        Some(grid) if projects && solver.basis != Basis::Full && solver.linear != Linear::Multigrid => {
            if let Some(prepared) = planner.tensor(grid)? {
                return Ok(prepared);
            }
        }
        Some(_) => (),
    }
    if let (Some(grid), Method::Fgmres) = (problem.grid(), solver.method) {
        planner.fgmres_restart(Grid::of(grid).unknowns())?;
    }
    let assembled = Assembled::of(problem, &context.mesh, context.budget)?;
    if let Some(warning) = problem.grid().and_then(|grid| assembled.peclet.warning(&Grid::of(grid))) {
        context.console.warn(warning);
    }
    planner.assembled(assembled)
}

fn refuse_choices_without_meaning(solver: &crate::problem::Solver) -> Result<()> {
    let method = solver.method;
    let refusal = |key: &str, value: &dyn std::fmt::Display, why: &str| {
        Err(bad_input!("solver.{key}: \"{value}\" does not apply to method \"{method}\", which {why}; use \"auto\""))
    };
    match (method, solver.basis, solver.inner, solver.linear) {
        (Method::Stepping | Method::Fgmres | Method::LowRankFgmres, Basis::Tensor, ..) => {
            return refusal("basis", &solver.basis, "works on the whole operator");
        }
        (Method::Stepping, _, Inner::Fft, _) => return refusal("inner", &solver.inner, "takes one step after another"),
        (Method::Direct | Method::Fgmres, _, Inner::Recurrence, _) => {
            return refusal("inner", &solver.inner, "is built on the FFT");
        }
        (Method::Direct, .., Linear::Multigrid) => {
            return refusal("linear", &solver.linear, "solves no linear systems");
        }
        _ => (),
    }
    if solver.basis == Basis::Tensor && solver.linear == Linear::Multigrid {
        return Err(bad_input!(
            "solver.linear: \"multigrid\" does not apply to tensor bases, whose solves are tridiagonal; use \"auto\", or basis \"full\""
        ));
    }
    Ok(())
}

impl Planner<'_> {
    fn costs(&self, workload: Workload, load_operations: usize) -> Costs {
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
    fn may_step(&self) -> bool {
        let solver = &self.context.problem.solver;
        solver.method == Method::Auto && solver.basis == Basis::Auto && solver.inner == Inner::Auto
    }

    fn target(&self, most_rank: usize) -> Target {
        // Each term holds a history, and finding the terms takes two more copies of it.
        let fitting =
            self.context.budget.bytes / (24 * (self.context.mesh.time.steps / self.context.comm().size() + 1)) as f64;
        let most_rank = most_rank.min(fitting as usize);
        Target { tolerance: self.context.attempt.data_tolerance, most_rank }
    }

    fn plan(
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

    fn krylov_method(&self) -> Method {
        Some(self.context.problem.solver.method).filter(|&method| method != Method::Auto).unwrap_or(Method::Rksm)
    }

    fn warn_of(&self, accuracy: &Accuracy) {
        for key in &accuracy.unresolved {
            self.context.console.warn(format!(
                "{key} has more sharp features than its low-rank form could be checked at, so a small one may be missed; solver.method = \"stepping\" takes it exactly"
            ));
        }
    }

    fn tensor(&mut self, grid: &GridProblem) -> Result<Option<Prepared>> {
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
        self.could_step = has_rival && self.may_step() && costs.stepping_seconds() < PATIENCE_SECONDS;
        let useful = costs.largest_useful_rank(|rank| split.tensor_seconds([rank; 3], 1)).max(24);
        let Some(data) = TensorData::of(
            grid,
            &kronecker,
            &context.mesh,
            self.target(if has_rival && self.may_step() { useful } else { DATA_RANK }),
        )?
        else {
            return self.no_tensor("the data do not separate along the axes at a useful rank".into());
        };

        let ranks = [0, 1, 2].map(|a| data.inputs().map(|input| input.factors[a].nrows()).sum());
        let rank = data.inputs().map(|input| input.core.dim().0).sum();
        let (seconds, bytes) = (split.tensor_seconds(ranks, rank), split.tensor_bytes(ranks, rank));
        let rich = data.inputs().any(|input| input.rank() > 8) || rank > 12;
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
        Ok(Some(Prepared {
            plan: self.plan(
                self.krylov_method(),
                Some(Basis::Tensor),
                Some(Linear::Direct),
                bytes,
                split.tensor_storage(ranks, rank),
            ),
            layout: Layout::of_grid(&grid.axes, context.comm().share(grid.axes[grid.axes.len() - 1].nodes)),
            outputs: Functionals { count: context.problem.output.probes.len(), entries: Vec::new() },
            job: Job::Tensor(Box::new(TensorProblem { kronecker, data })),
        }))
    }

    fn direct(mut self, grid: &GridProblem) -> Result<Prepared> {
        let context = self.context;
        let problem = DirectProblem::new(grid, self.target(DATA_RANK), context)?;
        self.warn_of(&problem.data.accuracy());
        let layout = Layout::of_grid(&grid.axes, context.comm().share(grid.axes[grid.axes.len() - 1].nodes));
        let plan = self.plan(Method::Direct, None, None, DirectProblem::bytes(&problem.kronecker, context), 0.0);
        Ok(Prepared {
            plan,
            outputs: layout.probes(&context.problem.output.probes),
            layout,
            job: Job::Direct(Box::new(problem)),
        })
    }

    /// As many iterations between restarts as memory allows; refuses if that is too few.
    fn fgmres_restart(&self, unknowns: f64) -> Result<usize> {
        let (budget, values) = (self.context.budget, unknowns * self.planned.time.steps as f64 / self.ranks as f64);
        let [least, most] = fgmres::RESTARTS;
        budget.admit(
            1.1 * fgmres::bytes(values, least),
            "method \"fgmres\", which keeps every step of every vector,",
            "Use solver.method = \"rksm\" or \"lr-fgmres\", or more compute nodes",
        )?;
        Ok((least..=most).rfind(|&restart| fgmres::bytes(values, restart) < 0.8 * budget.bytes).unwrap_or(least))
    }

    fn no_tensor(&mut self, why: String) -> Result<Option<Prepared>> {
        if self.context.problem.solver.basis == Basis::Tensor {
            return Err(bad_input!("solver.basis: \"tensor\" cannot apply, because {why}; use \"full\" or \"auto\""));
        }
        self.reasons.push(why);
        Ok(None)
    }

    fn assembled(mut self, assembled: Assembled) -> Result<Prepared> {
        let (context, method) = (self.context, self.context.problem.solver.method);
        let operations = context.comm().root_value(assembled.load.unseparated_operations());
        let costs = self.costs(Workload::of(&assembled.operator, assembled.peclet.largest()), operations);
        let (layout, outputs) = (assembled.layout.clone(), assembled.outputs.clone());
        if method == Method::Fgmres {
            assembled.screen(&context.mesh)?;
            let (restart, workload) = (self.fgmres_restart(costs.workload.unknowns)?, costs.for_stepping());
            let values = workload.unknowns * self.planned.time.steps as f64 / self.ranks as f64;
            let linear = frequency_workload(workload, context);
            let plan = self.plan(
                method,
                None,
                Some(costs.linear(&linear)),
                fgmres::bytes(values, restart.min(3)) + costs.solver_bytes(linear),
                0.0,
            );
            return Ok(Prepared { plan, layout, outputs, job: Job::Fgmres(Box::new(assembled), workload, restart) });
        }
        if method != Method::Stepping && !context.attempt.steps {
            self.could_step = self.may_step() && costs.stepping_seconds() < PATIENCE_SECONDS;
            let useful = costs.largest_useful_rank(|rank| costs.full_seconds(rank));
            let target = self.target(if self.may_step() { useful } else { DATA_RANK });
            let data = match assembled.load.low_rank(&context.mesh, target)? {
                Some(load) => assembled.walls.low_rank(&context.mesh, target)?.map(|walls| (load, walls)),
                None => None,
            };
            let starts = if context.comm().any(assembled.given.iter().any(|&value| value != 0.0)) {
                assembled.given.nrows()
            } else {
                0
            };
            match data.map(|(load, walls)| (load.vectors.nrows() + starts, load, walls)) {
                Some((rank, load, walls))
                    if !self.may_step()
                        || rank <= useful
                            && costs.full_bytes(rank) < context.budget.bytes.max(2.0 * costs.stepping_bytes()) =>
                {
                    self.reasons.push(format!("the data have rank {rank} in time"));
                    [&load, &walls].into_iter().for_each(|data| self.warn_of(&data.accuracy));
                    let workload = if method == Method::LowRankFgmres {
                        Workload { solves: 40.0 * rank as f64, shifts: 1.0, ..costs.workload }
                    } else {
                        costs.for_krylov(rank)
                    };
                    let storage = costs.basis_size(rank) * (workload.unknowns + self.planned.time.steps as f64);
                    let bytes = if method == Method::LowRankFgmres {
                        costs.low_rank_fgmres_bytes(workload, rank)
                    } else {
                        costs.full_bytes(rank)
                    };
                    let plan = self.plan(
                        self.krylov_method(),
                        Some(Basis::Full),
                        Some(costs.linear(&workload)),
                        bytes,
                        storage,
                    );
                    let job = if method == Method::LowRankFgmres { Job::LowRankFgmres } else { Job::Full };
                    return Ok(Prepared {
                        plan,
                        layout,
                        outputs,
                        job: job(Box::new(FullProblem { assembled, load, walls }), workload),
                    });
                }
                _ if self.may_step() => self.reasons.push(format!(
                    "low rank does not pay: over {} steps it would only with data of rank {useful} or less",
                    context.mesh.time.steps
                )),
                _ => {
                    return Err(bad_input!(
                        "solver.method: \"{}\" needs data of rank {} or less in time; use \"stepping\" or \"auto\"",
                        self.krylov_method(),
                        target.most_rank
                    ));
                }
            }
        }
        assembled.screen(&context.mesh)?;
        let workload = costs.for_stepping();
        let plan = self.plan(Method::Stepping, None, Some(costs.linear(&workload)), costs.stepping_bytes(), 0.0);
        Ok(Prepared { plan, layout, outputs, job: Job::Stepping(Box::new(assembled), workload) })
    }
}
