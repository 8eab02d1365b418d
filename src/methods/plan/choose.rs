//! The order in which the paths are tried.

use super::Prepared;
use super::forced::refuse_choices_without_meaning;
use super::planner::Planner;
use super::resolution::warn_of_unresolved_data;
use crate::error::Result;
use crate::methods::Context;
use crate::problem::{Basis, Linear, Method, Problem};
use crate::space::{Assembled, Grid, check_steady_state_exists};

/// Discretises the context's problem, and chooses how to solve it at the size of `planned` on `ranks` ranks. Collective.
pub fn prepare(context: &Context, planned: &Problem, ranks: usize) -> Result<Prepared> {
    let prepared = choose(context, planned, ranks)?;
    warn_of_unresolved_data(context);
    Ok(prepared)
}

fn choose(context: &Context, planned: &Problem, ranks: usize) -> Result<Prepared> {
    let (problem, solver) = (context.problem, &context.problem.solver);
    refuse_choices_without_meaning(problem)?;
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
    planner.whole(assembled)
}
