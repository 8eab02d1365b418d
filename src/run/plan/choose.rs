//! The order in which the paths are tried.

use super::Prepared;
use super::forced::{refuse_choices_without_meaning, why_stepped};
use super::planner::{HISTORY_BYTES_PER_STEP, Planner};
use super::warnings::resolution::warn_of_unresolved_data;
use crate::base::error::Result;
use crate::methods::Context;
use crate::methods::cost::footprint::{Medium, bytes_besides};
use crate::numerics::linear::BackEnd;
use crate::problem::{BasisKind, GridProblem, Initial, MeshProblem, Method, Problem};
use crate::solution::StartField;
use crate::space::{
    Discretisation, Grid, Layout, LinearModel, MeshBody, StateSpace, assemble_on_mesh, check_steady_state_exists,
    linear_model, nonlinear_states, nonlinear_states_on_mesh,
};

/// Discretises a problem, and chooses how to solve it at the size of `planned` on `ranks` ranks. Collective.
pub fn prepare(context: &Context, problem: &Problem, planned: &Problem, ranks: usize) -> Result<Prepared> {
    problem.warnings.iter().for_each(|warning| context.console.warn(warning.clone()));
    let mut prepared = choose(context, problem, planned, ranks)?;
    let nodes = planned.grid().map_or(prepared.layout.nodes(), |grid| Layout::of_grid(&grid.axes, 0..0).nodes());
    let besides = bytes_besides(
        &prepared.plan.footprint,
        &prepared.output_operator,
        &planned.schedule,
        planned.output.solution,
        nodes,
        ranks,
    );
    prepared.plan.bytes_besides = context.comm().max(besides);
    warn_of_unresolved_data(problem, &prepared.layout, context);
    Ok(prepared)
}

fn choose(context: &Context, problem: &Problem, planned: &Problem, ranks: usize) -> Result<Prepared> {
    let solver = &context.settings;
    refuse_choices_without_meaning(problem)?;
    let own_steps = (context.time_grid.stage.steps / context.comm().size()) as f64;
    context.budget.admit(
        HISTORY_BYTES_PER_STEP as f64 * own_steps,
        "a history over all the steps",
        "Use fewer time.steps, or more compute nodes",
    )?;
    problem.grid().map(|grid| check_steady_state_exists(grid, problem.schedule.steady)).transpose()?;

    if let Some((grid, exact)) = problem.grid().map(Grid::of).zip(problem.model.exact()) {
        context.comm().agree(grid.lattice(&grid.whole()).over(&context.time_grid, true).screen(exact))?;
    }

    let mut planner = Planner { context, problem, planned, ranks, reasons: Vec::new(), could_step: false };
    planner.reasons.extend(
        (context.attempt.uses_stepping && context.checkpoint.is_none())
            .then(|| "low rank fell short of the tolerance, or would have cost more than stepping".into()),
    );
    let is_free = !context.attempt.uses_stepping && why_stepped(problem).is_none();
    let projects = matches!(solver.method, Method::Auto | Method::Rksm | Method::Eksm) && is_free;
    match problem.grid() {
        None => planner.reasons.extend(projects.then(|| {
            format!("{} no axes to separate", if problem.has_body() { "a mesh has" } else { "matrices have" })
        })),
        Some(grid) if solver.method == Method::Direct && !problem.schedule.steady => return planner.direct(grid),
        Some(_) if context.attempt.uses_whole_operator => {
            planner.reasons.extend(projects.then(|| "tensor bases were tried, and did not pay".into()))
        }
        Some(grid) if projects && solver.basis != BasisKind::Full && solver.linear != BackEnd::Multigrid => {
            if let Some(prepared) = planner.tensor(grid)? {
                return Ok(prepared);
            }
        }
        Some(_) => (),
    }
    if let (Some(grid), Method::Fgmres) = (problem.grid(), solver.method) {
        planner.fgmres_restart(Grid::of(grid).unknowns())?;
    }
    if let Some(mesh) = problem.mesh() {
        return on_mesh(planner, mesh);
    }
    if let Some(grid) = problem.grid().filter(|_| problem.varying().is_some()) {
        let nodes = Grid::of(grid);
        let discretisation = Discretisation::of(problem, &nodes, context.comm(), context.budget)?;
        let (mut states, is_structured) = nonlinear_states(discretisation, &context.time_grid)?;
        take_up(&mut states, context)?;
        let mut costs = planner.costs_on_grid(grid, 0.0);
        let axes = costs.workload.counts.iter().filter(|&&count| count > 1).count();
        costs.workload.axes = Some(axes.max(1));
        costs.medium = if is_structured { Medium::Uneven } else { Medium::Unstructured };
        return planner.nonlinear(states, costs);
    }
    let model = linear_model(problem, &context.time_grid, context.budget)?;
    let warning = problem.grid().and_then(|grid| model.peclet.warning(&Grid::of(grid)));
    // Holes may close a pocket off, and matrices say nothing of their losses.
    let has_steady_state = |grid: &GridProblem| {
        check_steady_state_exists(grid, true).is_ok() && !grid.equation.regions.iter().any(|region| region.is_hole())
    };
    linear(planner, model, warning, problem.grid().is_some_and(has_steady_state))
}

fn on_mesh(planner: Planner, mesh: &MeshProblem) -> Result<Prepared> {
    let Planner { context, problem, .. } = planner;
    let body = MeshBody::of(mesh, &problem.output, context.comm())?;
    body.warnings.iter().for_each(|warning| context.console.warn(warning.clone()));
    match (problem.schedule.steady, &mesh.equation.initial) {
        (true, _) => body.check_steady_state_exists("time.steady")?,
        (_, Initial::Steady(_)) => body.check_steady_state_exists("equation.initial")?,
        _ => (),
    }
    if problem.varying().is_some() {
        let mut states = nonlinear_states_on_mesh(&body, &problem.output, &context.time_grid)?;
        take_up(&mut states, context)?;
        let costs = planner.costs(body.workload(), 0);
        return planner.nonlinear(states, costs);
    }
    let model = assemble_on_mesh(&body, &problem.output, &context.time_grid)?;
    let has_steady_state = context.time_grid.stage.periodic && body.check_steady_state_exists("time.periodic").is_ok();
    drop(body);
    let warning = model.peclet.warning_on_mesh();
    linear(planner, model, warning, has_steady_state)
}

/// A periodic run's mean is one steady solve if the model is known to have a steady state.
fn linear(
    planner: Planner,
    mut model: LinearModel,
    warning: Option<String>,
    has_steady_state: bool,
) -> Result<Prepared> {
    let context = planner.context;
    take_up(&mut model.states, context)?;
    model.steady &= context.start.is_none();
    model.steady |= has_steady_state && context.time_grid.stage.periodic;
    warning.into_iter().for_each(|warning| context.console.warn(warning));
    planner.whole(model)
}

/// Passes on the states' warnings, and puts a stored field in the place of their step 0. Collective.
fn take_up(states: &mut StateSpace, context: &Context) -> Result<()> {
    states.warnings.drain(..).for_each(|warning| context.console.warn(warning));
    let Some(start) = context.start.as_deref() else { return Ok(()) };
    if let StartField::Own { layout, .. } = start
        && layout.counts != states.layout.counts
    {
        return Err(crate::base::error::bad_input!(
            "matrices.initial.result: has {} rows, but matrices.stiffness has {}; start from a result of the same matrices",
            layout.counts[0],
            states.layout.counts[0]
        ));
    }
    let state = states.index_map.restrict(&start.values(&states.layout, context.comm()));
    states.given.row_mut(0).assign(&ndarray::aview1(&state));
    Ok(())
}
