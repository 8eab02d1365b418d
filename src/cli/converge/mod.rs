//! `converge`: how far each output is from that of the real problem, judged from finer grids and steps.

mod cost;
mod curves;
mod degrees;
mod doubts;
mod events;
mod ladder;
mod levels;
mod probes;
mod runner;
mod tables;
mod trend;
mod verdict;

use super::{ProblemArguments, print, resize};
use crate::base::console::{Console, rounded_time, tell};
use crate::base::error::{Result, bad_input};
use crate::base::parallel::{Comm, interrupt};
use crate::base::text::excerpt;
use crate::problem::{Convection, Problem};
use crate::run::Report;
use crate::space::MeshBody;
use cost::Growth;
use ladder::{Climber, Ladder};
use levels::Level;
use probes::Flanks;
use runner::{Outcome, Runner, Stop};
use std::ops::RangeInclusive;
use trend::Law;
use verdict::{Judge, Verdict};

const MOST_LEVELS: usize = 12;

#[derive(clap::Args)]
pub struct ConvergeOptions {
    #[command(flatten)]
    problem: ProblemArguments,
    /// How many grids, and counts of steps: the file's own, then twice as fine each time [default: 3, or 4 to settle
    /// a doubt; a large problem gets a cheaper one in place of the finest]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(2..=MOST_LEVELS as i64))]
    levels: Option<u32>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(options: &ConvergeOptions, comm: &Comm) -> Result<u8> {
    interrupt::listen()?;
    interrupt::listen_to_the_keyboard()?;
    let problem = options.problem.load(&[], comm)?;
    let advice = match study(options, &Runner::new(&options.problem, &problem, comm)?) {
        Ok(()) => return Ok(0),
        Err(Stop::Error(error)) => return Err(error),
        Err(Stop::Unconverged(advice)) => advice,
        Err(Stop::Interrupted) => "interrupted by a signal".into(),
    };
    if comm.is_root() {
        tell(format!("error: not converged: {advice}"));
    }
    Ok(3)
}

/// Refines the grid at the file's steps, and the steps on the file's grid. Prints what the levels say, even if not all
/// could be solved. Collective.
fn study(options: &ConvergeOptions, runner: &Runner) -> Outcome<()> {
    let Runner { problem, comm, .. } = *runner;
    let console = Console::new(comm.is_root(), comm.is_root());
    let lacks_outputs = Stop::Error(bad_input!(
        "{}: there is no output to judge; add output.probes, [output.measures] or matrices.output",
        problem.path.display()
    ));
    if problem.has_body() && problem.output.shown == 0 {
        return Err(lacks_outputs);
    }
    let own = runner.solve(&[], 1, &console)?;
    if own.report.outputs.is_empty() {
        return Err(lacks_outputs);
    }
    let (dimension, degree) = dimension_and_degree(runner, &own.report)?;
    let growth = Growth::of(&own.report, dimension);
    let mut ladders = plan(runner, &growth, degree, options.levels);
    if comm.is_root() {
        tell(forecast(&ladders, &growth, own.report.seconds.total));
    }
    let flanks = Flanks::of(problem, ladders[0].as_ref().map_or(&[], |ladder| &ladder.levels[0].axes));
    let mut climber = Climber::new(runner, &flanks, &own.report.outputs);
    let mut climbed = climber.climb(&mut Vec::from_iter(ladders.iter_mut().flatten()));
    if ladders.iter().flatten().all(|ladder| ladder.rungs.len() < 2) && climbed.is_err() {
        return climbed;
    }
    if climbed.is_ok() && options.levels.is_none() {
        let verdicts = Judge::new(&ladders, &flanks, &own, problem).outputs();
        climbed = settle(&verdicts, &mut ladders, &mut climber, runner, &growth);
    }

    let judge = Judge::new(&ladders, &flanks, &own, problem);
    let (outputs, events) = (judge.outputs(), judge.events());
    warn_of_doubts(outputs.iter().chain(&events), &console);
    let [space_levels, time_levels] = ladders.each_ref().map(|ladder| {
        let solved = ladder.iter().flat_map(|ladder| &ladder.levels[..ladder.rungs.len()]);
        Vec::from_iter(solved.map(|level| f64::from(level.halvings()).exp2()))
    });
    let object = serde_json::json!({
        "levels": space_levels.len().max(time_levels.len()),
        "space_levels": space_levels,
        "time_levels": time_levels,
        "complete": climbed.is_ok(),
        "outputs": outputs,
        "events": events,
        "warnings": console.warnings(),
    });
    let text =
        || if options.json { format!("{object}\n") } else { tables::all(&outputs, &events, problem.schedule.steady) };
    comm.on_root(|| print(&text()))?;
    climbed
}

/// A grid converges as linear elements do. Collective.
fn dimension_and_degree(runner: &Runner, own: &Report) -> Result<(usize, usize)> {
    let Runner { problem, comm, .. } = *runner;
    let body = problem.mesh().map(|mesh| MeshBody::of(mesh, &problem.output, comm)).transpose()?;
    Ok(body.map_or((own.nodes.len(), 1), |body| (body.part.outline.dimension, body.part.outline.degree)))
}

/// The ladders in space and in time. Collective.
fn plan(runner: &Runner, growth: &Growth, degree: usize, asked: Option<u32>) -> [Option<Ladder>; 2] {
    let problem = runner.problem;
    let in_space = problem.has_body().then(|| {
        let levels = levels::in_space(problem, asked, growth, degree, |overrides| runner.load(overrides).ok());
        Ladder::new(levels, orders_in_space(problem, degree))
    });
    let picks_its_steps = resize::setting(problem, "time.adaptive").is_some_and(|value| value == true.into());
    let order = problem.schedule.order() as f64;
    let in_time = (!problem.schedule.steady)
        .then(|| Ladder::new(levels::in_time(problem, if picks_its_steps { Some(1) } else { asked }), order..=order));
    [in_space, in_time]
}

/// What the ladders will cost, after the file's own run of so many `seconds`.
fn forecast(ladders: &[Option<Ladder>; 2], growth: &Growth, seconds: f64) -> String {
    let shared = Level::default();
    let others = ladders.iter().flatten().flat_map(|ladder| &ladder.levels).filter(|level| !level.overrides.is_empty());
    let runs: Vec<f64> = others.chain([&shared]).map(|l| growth.seconds(l.cell_halvings, l.step_halvings)).collect();
    let (count, total) = (runs.len(), runs.iter().sum::<f64>());
    let (times, time) = (total / seconds, rounded_time(total));
    format!(
        "the file's own run took {seconds:.2} s; its {count} levels will take about {times:.0} times that, or {time}"
    )
}

/// Gives one more level to each ladder that the `verdicts` doubt, where that is cheap and may help. Collective.
fn settle(
    verdicts: &[Verdict],
    ladders: &mut [Option<Ladder>; 2],
    climber: &mut Climber,
    runner: &Runner,
    growth: &Growth,
) -> Outcome<()> {
    let Runner { problem, comm, .. } = *runner;
    for (which, ladder) in ladders.iter_mut().enumerate() {
        let is_doubted = comm.any(verdicts.iter().any(|verdict| verdict.is_doubted[which]));
        let may_help = |ladder: &&mut Ladder| matches!(ladder.law, Law::Power(_)) && !doubts::flips_on_steps(problem);
        let Some(ladder) = ladder.as_mut().filter(|_| is_doubted).filter(may_help) else { continue };
        let level = ladder.levels[ladder.levels.len() - 1].next(problem);
        if !growth.is_worth_a_doubt(level.cell_halvings, level.step_halvings) {
            continue;
        }
        if comm.is_root() {
            let time = rounded_time(growth.seconds(level.cell_halvings, level.step_halvings));
            tell(format!("one more level may settle a doubt, and will take about {time}"));
        }
        // If it cannot be solved, the doubt stands and says what to do.
        if let Err(Stop::Interrupted) = climber.extend(ladder, level) {
            return Err(Stop::Interrupted);
        }
    }
    Ok(())
}

fn warn_of_doubts<'a>(verdicts: impl Iterator<Item = &'a Verdict>, console: &Console) {
    let doubtful = verdicts.filter(|verdict| verdict.all_doubts().next().is_some());
    let mut names: Vec<String> = doubtful.map(|verdict| format!("`{}`", excerpt(&verdict.name))).collect();
    names.dedup();
    if !names.is_empty() {
        console.warn(format!("the errors of {} are rough; their doubts say why, and what to do", names.join(", ")));
    }
}

/// With elements of a `degree`, a point's error has one order more than that, and an integral's twice the degree.
fn orders_in_space(problem: &Problem, degree: usize) -> RangeInclusive<f64> {
    let convection =
        problem.grid().map(|grid| grid.equation.convection).or(problem.mesh().map(|mesh| mesh.equation.convection));
    // Upwinding loses an order where the wind prevails.
    let lost = f64::from(convection != Some(Convection::Centred));
    degree as f64 + 1.0 - lost..=2.0 * degree as f64
}
