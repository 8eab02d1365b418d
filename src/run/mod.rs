//! One run from a checked problem to a result file: prepare, solve, write, report.

mod interrupted;
mod outputs;
mod report;
mod resume;
mod stage;
mod store;

pub use outputs::OutputSummary;
pub use report::{Report, Seconds};
pub use resume::{stored_start, unconverged_path};
pub use store::snapshots_of;

use crate::console::Console;
use crate::error::{Error, Result, bad_input};
use crate::io::{Format, Pending};
use crate::methods::judge::{Attempt, Earlier, Shortfall};
use crate::methods::{Checkpoint, Context};
use crate::parallel::memory::Budget;
use crate::parallel::{Comm, Phase, Usage, World, timed};
use crate::problem::Problem;
use crate::solution::Start;
use crate::time::Mesh;
use interrupted::{Interrupted, Standing};
use stage::Setting;
use std::path::Path;
use std::rc::Rc;
use store::Store;

/// Solves a problem and writes its result file. Every rank of `world` must call this with the same problem.
///
/// A run that misses its tolerance is not an error: [`Report::converged`] says so, and the file is `NAME.unconverged.h5`.
pub fn solve(problem: &Problem, world: &World) -> Result<Report> {
    Usage::restart();
    run(problem, world.comm(), &Console::new(false, false), false)
}

/// For one stage of time, which begins with `start` unless the problem file gives its first field.
pub fn context<'a>(
    problem: &'a Problem,
    stage: usize,
    start: Option<Rc<Start>>,
    comm: &Comm,
    console: &'a Console,
) -> Context<'a> {
    let schedule = &problem.schedule;
    let within = problem.output.snapshots.iter().filter(|&&step| schedule.stage_of(step) == stage);
    Context {
        problem,
        mesh: Rc::new(Mesh::new(schedule.stages[stage], comm)),
        budget: Budget::of(comm),
        console,
        attempt: Attempt::first(&problem.solver),
        stage,
        start,
        checkpoint: None,
        snapshots: within.map(|step| step - schedule.first_step(stage)).collect(),
    }
}

/// Refuses an output that cannot be written, or that would replace an input.
pub fn check_destination(problem: &Problem) -> Result<()> {
    let identity = |path: &Path| std::fs::canonicalize(path).ok();
    let destination = &problem.output.file;
    if identity(destination)
        .is_some_and(|output| problem.inputs().iter().any(|input| identity(input).as_ref() == Some(&output)))
    {
        return Err(bad_input!(
            "output.file: {} is an input of this problem; choose another name",
            destination.display()
        ));
    }
    Format::HDF5
        .check_destination(destination)
        .and_then(|()| Pending::beside(destination).map(drop))
        .map_err(|error| error.within("output.file"))
}

/// Collective. The clocks run from the last [`Usage::restart`].
pub fn run(problem: &Problem, comm: &Comm, console: &Console, resume: bool) -> Result<Report> {
    let in_problem = |error: Error| error.within(problem.path.display());
    timed(Phase::Output, || comm.on_root(|| check_destination(problem))).map_err(in_problem)?;
    let schedule = &problem.schedule;
    let interrupted = if resume { Interrupted::find(problem, comm)? } else { None };
    let mut report = Report::begin(problem, comm);
    let mut earlier = Earlier::default();
    let mut first_stage = 0;
    let mut start = stored_start(problem, comm).map_err(in_problem)?.map(Rc::new);
    if let Some(Interrupted { standing, checkpoint, .. }) = &interrupted {
        report.take_up(standing);
        earlier = standing.earlier.clone();
        first_stage = standing.stage;
        start = Some(checkpoint.fields[0].clone());
    }
    let mut checkpoint = interrupted.as_ref().map(|interrupted| interrupted.checkpoint.clone());
    let resumes_basis = resume && interrupted.is_none();
    let mut store = Store::new(problem, interrupted, comm);
    for index in first_stage..schedule.stages.len() {
        let snapshots = &problem.output.snapshots;
        let places: Vec<usize> =
            (0..snapshots.len()).filter(|&place| schedule.stage_of(snapshots[place]) == index).collect();
        let setting = Setting { earlier: &earlier, summaries: &report.outputs, places: &places, resumes_basis };
        let staged = problem.in_stage(index);
        let context = Context {
            checkpoint: checkpoint.take(),
            ..context(staged.as_ref().unwrap_or(problem), index, start, comm, console)
        };
        let kept = context.kept_steps();
        let mut stage = stage::solve(context, &setting, &mut store)?;
        store.keep(index, kept, stage.factors.take(), std::mem::take(&mut stage.histories));
        report.add(&mut stage, schedule.stages[index].steps);
        if let Some(Checkpoint { progress, fields }) = stage.checkpoint {
            let standing = Standing {
                stage: index,
                earlier: earlier.clone(),
                outputs: report.outputs.clone(),
                exact: report.exact_squares(),
                progress,
            };
            timed(Phase::Output, || store.checkpoint(&standing, &fields))?;
        }
        let cut_short = matches!(
            stage.convergence.shortfall,
            Some(Shortfall::Interrupted | Shortfall::Unstable | Shortfall::Breakdown)
        );
        earlier.add(stage.convergence, schedule.stages[index].steps, stage.end_error);
        start = stage.end.map(Rc::new);
        if cut_short && index + 1 < schedule.stages.len() {
            start = None;
            break;
        }
    }
    report.conclude(problem, &earlier.convergence.expect("a run has a stage"), console);
    let published = if report.converged { problem.output.file.clone() } else { unconverged_path(&problem.output.file) };
    timed(Phase::Output, || {
        store.finish(start.as_deref(), report.converged, &published, || {
            report.close(&published, console, comm).to_json()
        })
    })?;
    Ok(report)
}
