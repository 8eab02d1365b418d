//! `check`: validate a problem and say what a run would do.

use super::solve::{method_line, size_line};
use super::{ProblemArguments, labelled, print, resize, significant};
use crate::base::console::Console;
use crate::base::error::{Error, Result};
use crate::base::parallel::Comm;
use crate::base::text::{excerpt, readable};
use crate::io::CellMesh;
use crate::problem::{BasisKind, Problem};
use crate::run::plan::{Plan, Prediction};
use crate::run::{check_destination, context, snapshots_of, start_warning, stored_start};
use crate::space::{Layout, MeshBody, MeshSurvey};
use std::rc::Rc;

/// A problem that any machine holds: the nodes per axis in 1D, 2D and 3D, and the steps per stage.
const SAMPLE_NODES: [usize; 3] = [100_001, 513, 65];
const SAMPLE_STEPS: usize = 1 << 16;
/// What a result holds besides its arrays.
const FILE_OVERHEAD: f64 = 2e4;
/// What each stage adds to those: its last step, and its entries in the settings and the report.
const STAGE_OVERHEAD: f64 = 100.0;
/// Later stages are taken to go as the last of so many does.
const REHEARSED_STAGES: usize = 3;

#[derive(clap::Args)]
pub struct CheckOptions {
    #[command(flatten)]
    problem: ProblemArguments,
    /// The number of ranks to plan for
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    ranks: Option<u32>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(options: &CheckOptions, comm: &Comm) -> Result<u8> {
    let problem = options.problem.load(&[], comm)?;
    let ranks = options.ranks.map_or(comm.size(), |ranks| ranks as usize);
    let console = Console::new(false, comm.is_root());
    start_warning(&problem).into_iter().for_each(|warning| console.warn(warning));
    let plan_on = |sample: &Problem, console: &Console| {
        comm.on_root(|| check_destination(&problem))
            .and_then(|()| plan_all(sample, &problem, ranks, comm, console))
            .map_err(|error| error.within(problem.path.display()))
    };
    let (prediction, has_factors) = match plan_on(&problem, &console) {
        // A login node need not hold what the job will.
        Err(Error::Failed(_)) => {
            let planned = plan_on(&options.problem.load(&smaller(&problem), comm)?, &Console::new(false, false))?;
            console.warn(
                "this machine cannot hold the whole problem, so its formulas were checked on fewer nodes and steps"
                    .into(),
            );
            planned
        }
        other => other?,
    };
    let layout = problem.grid().map_or(prediction.layout.clone(), |grid| Layout::of_grid(&grid.axes, 0..0));
    let factors =
        prediction.plan.factor_bytes(&problem, layout.nodes()).filter(|_| has_factors && problem.output.solution);
    let mesh = comm.on_root(|| CellMesh::of_problem(&problem, &layout))?;
    let survey = problem
        .mesh()
        .map(|mesh| MeshBody::of(mesh, &problem.output, comm))
        .transpose()?
        .map(|body| MeshSurvey::of(&body));
    let elements = comm.total(layout.mesh.as_ref().map_or(0.0, |mesh| mesh.stored_bytes()));
    let solid_marks = if prediction.layout.solid.is_some() { layout.nodes() } else { 0.0 };
    let output_bytes = FILE_OVERHEAD
        + STAGE_OVERHEAD * problem.schedule.stages.len() as f64
        + solid_marks
        + elements
        + mesh.as_ref().map_or(0.0, CellMesh::bytes)
        + factors.unwrap_or(0.0)
        + 8.0 * (1 + prediction.outputs) as f64 * (problem.schedule.steps() + 1) as f64
        + snapshots_of(&problem, factors.is_none() || problem.schedule.steady).bytes(&layout);
    comm.on_root(|| {
        print(&describe(&problem, (&prediction.plan, &layout, survey.as_ref()), ranks, output_bytes, options.json))
    })?;
    Ok(0)
}

/// Checks every stage of `sample`. Returns the prediction of the one that needs most memory at the size of `problem`, and
/// whether all have factors.
fn plan_all(
    sample: &Problem,
    problem: &Problem,
    ranks: usize,
    comm: &Comm,
    console: &Console,
) -> Result<(Prediction, bool)> {
    let is_whole_size = std::ptr::eq(sample, problem);
    let mut start = stored_start(sample, comm)?.map(Rc::new);
    let mut largest: Option<Prediction> = None;
    let mut has_factors = true;
    let mut has_left_tensors = false;
    for stage in 0..sample.schedule.stages.len() {
        let staged = sample.in_stage(stage);
        let staged = staged.as_ref().unwrap_or(sample);
        let mut context = context(staged, stage, start.clone(), comm, console);
        // A field that the whole operator left seldom separates.
        context.attempt.uses_whole_operator = has_left_tensors;
        let mut prediction =
            Prediction::of(&mut context, staged, problem, ranks, is_whole_size && stage < REHEARSED_STAGES)?;
        start = prediction.end.take().map(Rc::new).or(start);
        has_left_tensors = prediction.plan.basis != Some(BasisKind::Tensor);
        has_factors &= prediction.plan.factor_bytes(problem, 1.0).is_some();
        let bytes = prediction.plan.bytes_per_rank();
        largest = largest.filter(|largest| largest.plan.bytes_per_rank() >= bytes).or(Some(prediction));
    }
    Ok((largest.expect("a run has a stage"), has_factors))
}

/// Overrides that make a problem small enough for any machine.
fn smaller(problem: &Problem) -> Vec<String> {
    let grid = problem.grid().map(|grid| resize::coarser_grid(problem, SAMPLE_NODES[grid.axes.len() - 1]));
    let steps = (!problem.schedule.steady).then(|| resize::steps(problem, |steps| steps.min(SAMPLE_STEPS)));
    let mesh = problem.mesh().map(|_| "mesh.refine=1".to_owned());
    grid.into_iter().flatten().chain(mesh).chain(steps).collect()
}

fn describe(
    problem: &Problem,
    (plan, layout, mesh): (&Plan, &Layout, Option<&MeshSurvey>),
    ranks: usize,
    output_bytes: f64,
    json: bool,
) -> String {
    let choices = [
        plan.basis.map(|basis| basis.to_string()),
        plan.inner.map(|inner| inner.to_string()),
        plan.linear.map(|linear| linear.to_string()),
    ];
    let useful_ranks = plan.useful_ranks(layout, problem.schedule.steps() / problem.schedule.stages.len());
    if json {
        let [basis, inner, linear] = choices;
        let mut object = serde_json::json!({
            "method": plan.method.to_string(), "basis": basis, "inner": inner, "linear": linear, "ranks": ranks, "useful_ranks": useful_ranks, "reasons": plan.reasons,
            "dof": layout.nodes() * problem.schedule.steps().max(1) as f64, "memory_bytes_per_rank": plan.bytes_per_rank().ceil(), "output_bytes": output_bytes.round(),
        });
        mesh.into_iter().for_each(|mesh| object["mesh"] = serde_json::json!(mesh));
        return format!("{object}\n");
    }
    let schedule = &problem.schedule;
    let mut lines = vec![("problem", size_line(&layout.counts, schedule.steps()))];
    lines.extend(mesh.into_iter().flat_map(mesh_lines));
    if let stages @ 2.. = schedule.stages.len() {
        lines.push(("time", format!("{stages} stages from {} to {}", schedule.begin(), schedule.end())));
    }
    let names: Vec<String> =
        problem.output.quantities[..problem.output.shown].iter().map(|quantity| excerpt(&quantity.name)).collect();
    if !names.is_empty() {
        lines.push(("outputs", names.join(", ")));
    }
    lines.push(("method", method_line(&plan.method.to_string(), choices, ranks)));
    lines.extend(plan.reasons.iter().map(|reason| ("because", reason.clone())));
    lines.push(match useful_ranks {
        1 => ("ranks", "one is enough; more will not shorten the run much".into()),
        _ => ("ranks", format!("up to about {useful_ranks} are worth asking for")),
    });
    lines.push(("memory", format!("up to about {} per rank, on the busiest", readable(plan.bytes_per_rank()))));
    lines.push(("output", format!("about {} in {}", readable(output_bytes), problem.output.file.display())));
    format!("{} is valid\n{}", problem.path.display(), labelled(&lines))
}

fn mesh_lines(mesh: &MeshSurvey) -> Vec<(&'static str, String)> {
    /// Enough to check against a drawing.
    const DIGITS: usize = 6;
    let short = |value: f64| significant(value, DIGITS);
    let along = mesh
        .extent
        .iter()
        .zip(crate::formula::VARIABLE_NAMES)
        .map(|(&[low, high], axis)| format!("{axis} from {} to {}", short(low), short(high)));
    let mut lines = vec![
        (
            "mesh",
            format!(
                "{} cells of degree {}; volume {}, surface {}",
                mesh.cells,
                mesh.degree,
                short(mesh.volume),
                short(mesh.surface)
            ),
        ),
        ("extent", along.collect::<Vec<_>>().join(", ")),
    ];
    lines.extend(mesh.groups.iter().map(|group| {
        let (members, size) = if group.dimension == mesh.dimension { ("cells", "volume") } else { ("facets", "area") };
        let name = if group.name.is_empty() { String::new() } else { format!(" `{}`", excerpt(&group.name)) };
        (
            "group",
            format!("{}{name}: {} {members} in the file, {size} {}", group.number, group.elements, short(group.size)),
        )
    }));
    lines
}
