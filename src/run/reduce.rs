//! From a checked problem to the files of a reduced model.

use super::files::is_an_input;
use crate::base::console::Console;
use crate::base::error::{Result, bad_input};
use crate::base::parallel::memory::{Budget, peak_bytes};
use crate::base::parallel::{Comm, interrupt};
use crate::base::text::excerpt;
use crate::io::{ModelFormat, NamedModel, Pending};
use crate::methods::reduction::{Reduction, ReductionGoal, reduce};
use crate::numerics::time::TimeGrid;
use crate::problem::{ModelSize, Problem, Running};
use crate::space::{Grid, LinearModel, MeshBody, linear_model};
use std::path::PathBuf;
use std::time::Instant;

/// A steady run has no length, and is taken to last so many of the highest frequency's periods.
const STEADY_PERIODS: f64 = 1e4;

#[derive(serde::Serialize)]
pub struct ReductionReport {
    pub title: String,
    pub order: usize,
    pub error_estimate: f64,
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    pub converged: bool,
    pub advice: Option<String>,
    /// The angular frequencies of the promise. It begins above 0 only for a body that has no steady state.
    pub frequencies: [f64; 2],
    pub unknowns: usize,
    /// The vectors of all the inputs' bases.
    pub basis_size: usize,
    pub linear: String,
    pub counts: serde_json::Value,
    pub ranks: usize,
    pub seconds: ReductionSeconds,
    pub peak_memory_bytes: u64,
    pub files: Vec<String>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(serde::Serialize)]
pub struct ReductionSeconds {
    pub setup: f64,
    pub solve: f64,
    pub total: f64,
}

impl ReductionReport {
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("plain data")
    }
}

fn formats_of(paths: &[PathBuf], problem: &Problem) -> Result<Vec<ModelFormat>> {
    let format = |path: &PathBuf| match is_an_input(path, problem) {
        true => Err(bad_input!("{} is an input of this problem; choose another name", path.display())),
        false => ModelFormat::of(path).and_then(|format| Pending::beside(path).map(|_| format)),
    };
    paths.iter().map(format).collect::<Result<_>>().map_err(|error| error.within("--output"))
}

/// With the warnings that a run of it would give. Collective.
fn model_of(problem: &Problem, comm: &Comm, console: &Console) -> Result<LinearModel> {
    let model = linear_model(problem, &TimeGrid::new(problem.schedule.stages[0], comm), Budget::of(comm))?;
    let mut warnings = problem.warnings.clone();
    warnings.extend(problem.grid().and_then(|grid| model.peclet.warning(&Grid::of(grid))));
    if let Some(mesh) = problem.mesh() {
        warnings.extend(MeshBody::of(mesh, &problem.output, comm)?.warnings.iter().cloned());
        warnings.extend(model.peclet.warning_on_mesh());
    }
    warnings.into_iter().for_each(|warning| console.warn(warning));
    Ok(model)
}

/// The places of the outputs that are linear in `u`, and a note of the others.
fn linear_outputs(model: &LinearModel, problem: &Problem) -> Result<(Vec<usize>, Option<String>)> {
    let outputs = &model.states.outputs;
    let is_left_out = |index: &usize| {
        let measure = problem.output.quantities.get(*index);
        outputs.extremes.iter().any(|extreme| extreme.output == *index)
            || measure
                .is_some_and(|measure| measure.of.is_some() || matches!(measure.running, Some(Running::Integral(_))))
    };
    let shown = problem.output.shown_of(outputs.names.len());
    let (left_out, kept): (Vec<usize>, Vec<usize>) = (0..shown).partition(is_left_out);
    if kept.is_empty() {
        let cure = if problem.has_body() {
            "give output.probes, or a mean, an integral or a flux in output.measures"
        } else {
            "give matrices.output"
        };
        return Err(bad_input!("there is no output that is linear in u; {cure}"));
    }
    let names: Vec<String> = left_out.iter().map(|&index| excerpt(&outputs.names[index])).collect();
    Ok((kept, (!names.is_empty()).then(|| format!("left out, since they are not linear in u: {}", names.join(", ")))))
}

/// Reduces a problem that was read from the time `begun` on, and writes a file for each of the `paths`. Collective.
pub fn reduce_to_files(
    problem: &Problem,
    paths: &[PathBuf],
    begun: Instant,
    comm: &Comm,
    console: &Console,
) -> Result<ReductionReport> {
    let in_problem = |error: crate::Error| error.within(problem.path.display());
    let (unit_problem, inputs) = problem.with_unit_inputs().map_err(in_problem)?;
    let (size, high) = (problem.reduction()?.size, problem.highest_frequency().map_err(in_problem)?);
    let formats = comm.on_root(|| formats_of(paths, problem))?;
    let needs_real_poles = comm.any(formats.contains(&ModelFormat::Foster));
    let model = model_of(&unit_problem, comm, console).map_err(in_problem)?;
    let (outputs, note) = linear_outputs(&model, problem).map_err(in_problem)?;
    if needs_real_poles && !model.operator.traits.symmetric {
        let fault =
            "--output: Foster terms need real poles, which a wind or matrices that are not symmetric do not give";
        return Err(bad_input!("{fault}; write .h5, .mat or .cir"));
    }
    let setup = begun.elapsed().as_secs_f64();

    let schedule = &problem.schedule;
    let low = if schedule.steady { high / STEADY_PERIODS } else { (schedule.end() - schedule.begin()).recip() };
    let linear = problem.solver.linear;
    let goal = ReductionGoal {
        inputs: inputs.len(),
        outputs: &outputs,
        size,
        frequencies: [low, high],
        needs_real_poles,
        linear,
    };
    let Reduction { model: reduced, error, converged, basis_size, linear, counts } =
        reduce(&model, &goal, Budget::of(comm), console).map_err(in_problem)?;
    let (solve, order) = (comm.max(begun.elapsed().as_secs_f64()), comm.root_value(reduced.order()));
    let mut notes = Vec::from_iter(note);
    if matches!(size, ModelSize::Order(asked) if order < asked) {
        notes.push(format!("more states than {order} would add nothing"));
    }
    let advice = match interrupt::requested(comm) {
        true => "interrupted by a signal".to_owned(),
        false => format!("the error stays at {error:.1e}; raise reduce.tolerance, or lower reduce.frequency"),
    };
    let integrates = comm.any(reduced.a.rows().into_iter().any(|row| row.iter().all(|&entry| entry == 0.0)));
    let destination = |path: &PathBuf| {
        if converged {
            path.clone()
        } else {
            path.with_extension(format!("unconverged.{}", path.extension().unwrap_or_default().display()))
        }
    };
    let outputs: Vec<String> = outputs.iter().map(|&index| model.states.outputs.names[index].clone()).collect();
    let report = ReductionReport {
        title: problem.title.clone(),
        order,
        error_estimate: error.min(f64::MAX),
        inputs: inputs.iter().map(|input| input.name.clone()).collect(),
        outputs: outputs.clone(),
        converged,
        advice: (!converged).then_some(advice),
        frequencies: [if integrates { low } else { 0.0 }, high],
        unknowns: model.states.unknowns,
        basis_size,
        linear: linear.to_string(),
        counts: serde_json::json!({ "factorisations": counts.factorisations, "multigrid_cycles": counts.cycles, "solves": counts.solves }),
        ranks: comm.size(),
        seconds: ReductionSeconds { setup, solve, total: comm.max(begun.elapsed().as_secs_f64()) },
        peak_memory_bytes: comm.total(peak_bytes()) as u64,
        files: paths.iter().map(|path| destination(path).display().to_string()).collect(),
        notes,
        warnings: console.warnings(),
    };
    comm.on_root(|| {
        let named =
            NamedModel { model: reduced, inputs, outputs, config: problem.effective_toml(), report: report.to_json() };
        let write = |(path, &format): (&PathBuf, &ModelFormat)| {
            named.write(format, &destination(path), &path.file_stem().unwrap_or_default().to_string_lossy())
        };
        // None replaces an earlier file until all are whole.
        let pending: Vec<Pending> = paths.iter().zip(&formats).map(write).collect::<Result<_>>()?;
        pending.into_iter().zip(paths).try_for_each(|(file, path)| file.publish(&destination(path)))
    })?;
    Ok(report)
}
