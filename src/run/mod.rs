//! One run from a checked problem to a result file: prepare, solve, write, report.

mod balance;
mod checkpoints;
mod context;
mod files;
mod outputs;
pub mod plan;
mod reduce;
mod report;
mod restart;
mod running;
mod stage;
mod state;
mod store;

pub use balance::{HeatBalance, WallHeat};
pub use context::context;
pub use files::{check_destination, inputs_of, snapshots_of, start_warning, unconverged_path};
pub use outputs::OutputSummary;
pub use reduce::{ReductionReport, reduce_to_files};
pub use report::{Report, Seconds};
pub use restart::resume::Resume;
pub use restart::stored_start::stored_start;

use crate::base::console::Console;
use crate::base::error::{Error, Result};
use crate::base::parallel::{Comm, Phase, Usage, World, timed};
use crate::problem::Problem;
use files::{checkpoint_path, remove_leftover};
use state::Run;

/// Solves a problem and writes its result file. Every rank of `world` must call this with the same problem.
///
/// A run that misses its tolerance is not an error: [`Report::converged`] says so, and the file is `NAME.unconverged.h5`.
pub fn solve(problem: &Problem, world: &World) -> Result<Report> {
    Usage::restart();
    run(problem, world.comm(), &Console::new(false, false), Resume::No, |_| Ok(()))
}

/// Collective. The clocks run from the last [`Usage::restart`].
///
/// Rank 0 may `announce` the report once the files are whole. If that fails, they replace no earlier ones.
pub fn run(
    problem: &Problem,
    comm: &Comm,
    console: &Console,
    resume: Resume,
    announce: impl FnOnce(&Report) -> Result<()>,
) -> Result<Report> {
    timed(Phase::Output, || comm.on_root(|| check_destination(problem)))
        .map_err(|error| error.within(problem.path.display()))?;
    start_warning(problem).into_iter().for_each(|warning| console.warn(warning));
    let mut run = Run::begin(problem, comm, console, resume)?;
    if let Err(error) = run.solve_stages() {
        // Bad input leaves nothing written, however late it shows.
        if matches!(error, Error::Input(_)) && run.clock.has_written() && comm.is_root() {
            remove_leftover(&checkpoint_path(&problem.output.file), problem);
        }
        return Err(error);
    }
    finish(run, announce)
}

/// Concludes the report, and publishes the file under the name that the verdict gives it. Collective.
fn finish(run: Run, announce: impl FnOnce(&Report) -> Result<()>) -> Result<Report> {
    let Run { problem, comm, console, store, mut start, state, mut report, needs_checkpoint, last_step, .. } = run;
    let ended = last_step.zip(problem.control.end.get()).map(|(last, time)| problem.ended_at(last, time));
    let store = match &ended {
        Some(ended) => {
            report.end_after(ended.schedule.steps());
            timed(Phase::Output, || store.cut_to(ended, start.as_deref().expect("kept where there is an `until`")))?
        }
        None => store,
    };
    start.take_if(|_| problem.control.until.is_some() && !store.may_keep_last(true));
    report.conclude(problem, state, console);
    let unconverged = unconverged_path(&problem.output.file);
    let published = if report.converged { &problem.output.file } else { &unconverged };
    let replacement = timed(Phase::Output, || {
        store.finish(start.as_deref(), report.converged, published, || report.close(published, console, comm).to_json())
    })?;
    comm.on_root(|| announce(&report).and_then(|()| replacement.commit()))?;
    if comm.is_root() && !needs_checkpoint {
        remove_leftover(&checkpoint_path(&problem.output.file), problem);
    }
    if comm.is_root() && report.converged {
        remove_leftover(&unconverged, problem);
    }
    Ok(report)
}
