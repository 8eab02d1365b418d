//! One run from a checked problem to a result file: prepare, solve, write, report.

mod outputs;
mod report;

pub use outputs::OutputSummary;
pub use report::{Report, Seconds};

use crate::console::Console;
use crate::error::{Error, Result, bad_input};
use crate::io::{Format, Pending, ResultFile, Snapshots, Writer};
use crate::methods::judge::{Attempt, review};
use crate::methods::{Answer, Context, Plan, Prepared, prepare};
use crate::parallel::memory::Budget;
use crate::parallel::{Comm, Phase, Usage, World, timed};
use crate::problem::Problem;
use crate::solution::{Factors, SpaceFactors, error_against};
use crate::space::{Functionals, Grid, Layout};
use crate::time::Mesh;
use ndarray::Array2;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::rc::Rc;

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

pub fn context<'a>(problem: &'a Problem, comm: &Comm, console: &'a Console) -> Context<'a> {
    Context {
        problem,
        mesh: Rc::new(Mesh::new(problem.time, comm)),
        budget: Budget::of(comm),
        console,
        attempt: Attempt::first(&problem.solver),
        snapshots: problem.output.snapshots.clone(),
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

/// Those that the problem asks for. A run with no factors that asks for none keeps its last step, so as to keep some field.
pub fn snapshots_of(problem: &Problem, plan: &Plan) -> Snapshots {
    let output = &problem.output;
    let keeps_last = output.snapshots.is_empty() && output.solution && !plan.has_factors();
    Snapshots {
        steps: if keeps_last { vec![problem.time.steps] } else { output.snapshots.clone() },
        stride: output.stride,
    }
}

/// Collective. The clocks run from the last [`Usage::restart`].
pub fn run(problem: &Problem, comm: &Comm, console: &Console, resume: bool) -> Result<Report> {
    timed(Phase::Output, || comm.on_root(|| check_destination(problem)))
        .map_err(|error| error.within(problem.path.display()))?;
    let mut context = context(problem, comm, console);
    loop {
        match attempt(&mut context, resume)? {
            ControlFlow::Break(report) => return Ok(report),
            ControlFlow::Continue(next) => context.attempt = next,
        }
    }
}

/// Solves and writes, unless the run falls short and there is something else to try.
fn attempt(context: &mut Context, resume: bool) -> Result<ControlFlow<Report, Attempt>> {
    let problem = context.problem;
    let in_problem = |error: Error| error.within(problem.path.display());
    let prepared = prepare(context, problem, context.comm().size()).map_err(in_problem)?;
    let snapshots = snapshots_of(problem, &prepared.plan);
    context.snapshots = snapshots.steps.clone();
    let (comm, console) = (context.comm(), context.console);
    context
        .budget
        .admit(
            0.5 * prepared.plan.bytes_per_rank,
            "even half of what this run is expected to hold",
            "Use fewer nodes or steps, or more compute nodes",
        )
        .map_err(in_problem)?;
    let earlier = if resume { comm.agree(earlier_basis(&prepared, context))? } else { None };

    crate::parallel::fault::inject(comm)?;

    let (plan, layout, outputs) = (prepared.plan.clone(), prepared.layout.clone(), prepared.outputs.clone());
    let mut report = Report::planned(problem, &plan, &layout, comm);
    let mut writer =
        timed(Phase::Output, || Writer::create(comm, &problem.output.file, &layout, problem.time, snapshots))?;
    let mut outcome = match prepared.solve(context, earlier, &mut |index, field| writer.snapshot(index, field)) {
        Ok(Some(outcome)) => outcome,
        Ok(None) => return Ok(ControlFlow::Continue(context.attempt.by_stepping())),
        Err(error @ Error::Failed(_)) => {
            return context
                .attempt
                .after_breakdown(plan.stepping_seconds())
                .map(ControlFlow::Continue)
                .ok_or(in_problem(error));
        }
        Err(error) => return Err(in_problem(error)),
    };

    let histories = timed(Phase::Output, || match &mut outcome.answer {
        Answer::Recorded(recorded) => std::mem::take(&mut recorded.outputs),
        Answer::Factors(factors) => outputs_of(factors, &outputs, &layout, context),
    });
    let names = (1..=histories.ncols()).map(|number| format!("y{number}")).collect();
    report.outputs = timed(Phase::Output, || {
        OutputSummary::of_all(names, &histories, context.mesh.own_steps(), problem.time.steps, comm)
    });
    for (deviation, summary) in outcome.convergence.estimates.outputs.iter_mut().zip(&report.outputs) {
        deviation.scale = summary.largest_change();
        deviation.values = deviation.values.max(summary.largest_magnitude());
    }
    let review = review(&outcome.convergence, &problem.solver, context.attempt, plan.stepping_seconds());
    if let Some(next) = review.again {
        return Ok(ControlFlow::Continue(next));
    }
    report.include(&plan, &outcome, &review, context);

    timed(Phase::Output, || {
        match outcome.answer {
            Answer::Recorded(recorded) => report.error = recorded.error,
            Answer::Factors(factors) => {
                if let Some((grid, exact)) =
                    problem.grid().and_then(|grid| Some((Grid::of(grid), grid.exact.as_ref()?)))
                {
                    report.error =
                        Some(error_against(exact, &factors, &grid, &layout, &context.mesh).map_err(in_problem)?);
                }
                // An unconverged answer keeps its factors in any case, to resume from.
                if problem.output.solution || !report.converged {
                    writer.factors(&factors)?;
                }
                for (index, &step) in context.snapshots.iter().enumerate() {
                    let count = context.snapshots.len();
                    console.progress_at(index as f64 / count as f64, || {
                        format!("writing snapshot {} of {count}", index + 1)
                    });
                    writer.snapshot(index, &factors.space.field(&factors.time.row(step, comm)))?;
                }
            }
        }
        if histories.ncols() > 0 {
            writer.outputs(context.mesh.own_steps(), &histories)?;
        }
        let published =
            if report.converged { problem.output.file.clone() } else { unconverged_path(&problem.output.file) };
        writer.finish(&published, &problem.effective_toml(), || report.close(&published, console, comm).to_json())
    })?;
    Ok(ControlFlow::Break(report))
}

fn outputs_of(factors: &Factors, outputs: &Functionals, layout: &Layout, context: &Context) -> Array2<f64> {
    factors.time.times(&match context.problem.grid() {
        Some(_) => factors.space.at_points(layout, &context.problem.output.probes, context.comm()),
        None => factors.space.of_functionals(outputs, context.comm()),
    })
}

/// This rank's part of the basis that an unfinished run left. Any basis on the same nodes is safe to start from:
/// the residual and the error are measured afresh.
fn earlier_basis(prepared: &Prepared, context: &Context) -> Result<Option<Array2<f64>>> {
    let path = unconverged_path(&context.problem.output.file);
    let afresh = |why: String| {
        context.console.warn(format!("--resume: {why}; starting from the beginning"));
        Ok(None)
    };
    if !path.exists() {
        return afresh(format!("there is no {}", path.display()));
    }
    let earlier = ResultFile::open(&path)?;
    if !prepared.resumes() || !earlier.has_full_basis() {
        return afresh("only RKSM and EKSM on a full basis can be continued".into());
    }
    if earlier.layout.counts != prepared.layout.counts {
        return Err(bad_input!(
            "--resume: {} has {:?} nodes, but this problem has {:?}; remove it, or run without --resume",
            path.display(),
            earlier.layout.counts,
            prepared.layout.counts
        ));
    }
    match earlier.space_factors(&prepared.layout)? {
        SpaceFactors::Full { basis, .. } => Ok(Some(basis)),
        SpaceFactors::Tensor { .. } => Ok(None),
    }
}
