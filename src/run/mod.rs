//! One run from a checked problem to a result file: prepare, solve, write, report.

mod outputs;
mod report;
mod resume;
mod stage;
mod store;

pub use outputs::OutputSummary;
pub use report::{Report, Seconds};
pub use resume::stored_start;
pub use store::snapshots_of;

use crate::console::Console;
use crate::error::{Error, Result, bad_input};
use crate::io::{Format, Pending};
use crate::methods::Context;
use crate::methods::judge::{Attempt, Earlier, Shortfall};
use crate::parallel::memory::Budget;
use crate::parallel::{Comm, Phase, Usage, World, timed};
use crate::problem::Problem;
use crate::solution::Start;
use crate::time::Mesh;
use stage::Setting;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use store::Store;

/// Solves a problem and writes its result file. Every rank of `world` must call this with the same problem.
///
/// A run that misses its tolerance is not an error: [`Report::converged`] says so, and the file is `NAME.unconverged.h5`.
pub fn solve(problem: &Problem, world: &World) -> Result<Report> {
    Usage::restart();
    run(problem, world.comm(), &Console::new(false, false), false)
}

/// Where the best answer of a run that did not converge goes.
pub fn unconverged_path(path: &Path) -> PathBuf {
    match path.extension().and_then(|extension| extension.to_str()) {
        Some(extension @ ("h5" | "hdf5")) => path.with_extension(format!("unconverged.{extension}")),
        _ => format!("{}.unconverged.h5", path.display()).into(),
    }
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
    let mut start = stored_start(problem, comm).map_err(in_problem)?;
    let mut store = Store::new(problem, comm);
    let mut report = Report::begin(problem, comm);
    let mut earlier = Earlier::default();
    for index in 0..schedule.stages.len() {
        let snapshots = &problem.output.snapshots;
        let places: Vec<usize> =
            (0..snapshots.len()).filter(|&place| schedule.stage_of(snapshots[place]) == index).collect();
        let setting = Setting { earlier: &earlier, summaries: &report.outputs, places: &places, resume };
        let staged = problem.in_stage(index);
        let mut stage = stage::solve(
            context(staged.as_ref().unwrap_or(problem), index, start.map(Rc::new), comm, console),
            &setting,
            &mut store,
        )?;
        store.keep(&mut stage);
        report.add(&mut stage, schedule.stages[index].steps);
        let cut_short = matches!(
            stage.convergence.shortfall,
            Some(Shortfall::Interrupted | Shortfall::Unstable | Shortfall::Breakdown)
        );
        earlier.add(stage.convergence, schedule.stages[index].steps, stage.end_error);
        start = stage.end;
        if cut_short && index + 1 < schedule.stages.len() {
            start = None;
            break;
        }
    }
    report.conclude(problem, &earlier.convergence.expect("a run has a stage"), console);
    let published = if report.converged { problem.output.file.clone() } else { unconverged_path(&problem.output.file) };
    timed(Phase::Output, || {
        store.finish(start, report.converged, &published, || report.close(&published, console, comm).to_json())
    })?;
    Ok(report)
}
