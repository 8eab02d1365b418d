//! `converge`: how far each output is from that of the real problem, judged from finer grids and steps.

mod events;
mod ladder;
mod probes;
mod trend;

use super::{ProblemArguments, aligned, print, significant};
use crate::base::console::{Console, tell};
use crate::base::error::{Result, bad_input};
use crate::base::parallel::{Comm, interrupt};
use crate::base::text::excerpt;
use crate::problem::{Convection, Problem};
use ladder::{Direction, LadderEnd, LadderResult, Runner};
use serde::Serialize;
use std::ops::RangeInclusive;
use trend::{Ladder, Richardson, Sample};

/// An order does not matter where its differences are below this part of the output's other error.
const NEGLIGIBLE: f64 = 0.05;
/// The table has only the first events, and the JSON all.
const SHOWN_EVENTS: usize = 12;

#[derive(clap::Args)]
pub struct ConvergeOptions {
    #[command(flatten)]
    problem: ProblemArguments,
    /// How many grids, and counts of steps: the file's own, then twice as fine each time
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(2..=12))]
    levels: u32,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// What the levels say of one output. `docs/running/commands.md` explains each key.
#[derive(Serialize)]
struct Extrapolated {
    name: String,
    value: f64,
    #[serde(rename = "final")]
    limit: f64,
    space_error: Option<f64>,
    time_error: f64,
    space_order: Option<f64>,
    time_order: Option<f64>,
    trusted: bool,
    doubts: Vec<String>,
    space_values: Vec<f64>,
    time_values: Vec<f64>,
}

pub fn run(options: &ConvergeOptions, comm: &Comm) -> Result<u8> {
    interrupt::listen()?;
    let problem = options.problem.load(&[], comm)?;
    let console = Console::new(comm.is_root(), comm.is_root());
    let runner = Runner::new(&options.problem, &problem, comm, &console)?;
    let not_converged = |advice: &str| {
        if comm.is_root() {
            tell(format!("error: not converged: {advice}"));
        }
        Ok(3)
    };
    let [verdicts, events] = match extrapolate(&problem, &runner, options.levels, &console) {
        Ok(verdicts) => verdicts,
        Err(LadderEnd::Error(error)) => return Err(error),
        Err(LadderEnd::Unconverged(advice)) => return not_converged(&advice),
        Err(LadderEnd::Interrupted) => return not_converged("interrupted by a signal"),
    };
    let doubtful = verdicts.iter().chain(&events).filter(|verdict| !verdict.trusted);
    let mut names: Vec<String> = doubtful.map(|verdict| format!("`{}`", excerpt(&verdict.name))).collect();
    names.dedup();
    if !names.is_empty() {
        console.warn(format!(
            "the orders of {} are not to be trusted, so their errors are rough. Sharp corners and jumps \
             lower an order; more --levels may settle it",
            names.join(", ")
        ));
    }
    let object = serde_json::json!({ "levels": options.levels, "outputs": verdicts, "events": events, "warnings": console.warnings() });
    let tables = || match &events[..events.len().min(SHOWN_EVENTS)] {
        [] => table("output", &verdicts),
        shown => table("output", &verdicts) + "\n" + &table("event's time", shown),
    };
    comm.on_root(|| print(&if options.json { format!("{object}\n") } else { tables() }))?;
    Ok(0)
}

/// Refines the grid at the file's steps, and the steps on the file's grid. To leading order the two errors add up.
/// Returns the verdicts on the outputs, and on the events.
fn extrapolate(
    problem: &Problem,
    runner: &Runner,
    levels: u32,
    console: &Console,
) -> LadderResult<[Vec<Extrapolated>; 2]> {
    let lacks_outputs = LadderEnd::Error(bad_input!(
        "{}: there is no output to judge; add output.probes, [output.measures] or matrices.output",
        problem.path.display()
    ));
    if problem.has_body() && problem.output.shown == 0 {
        return Err(lacks_outputs);
    }
    let own = runner.solve(&[], console)?;
    if own.outputs.is_empty() {
        return Err(lacks_outputs);
    }
    let ladder = |direction: Direction, levels: u32| runner.ladder(direction, levels, &own.events);
    let picks_its_steps = super::resize::setting(problem, "time.adaptive").is_some_and(|value| value == true.into());
    let ladders = Ladders {
        in_space: problem.has_body().then(|| ladder(Direction::Space, levels)).transpose()?,
        in_time: (!problem.schedule.steady)
            .then(|| ladder(Direction::Time, if picks_its_steps { 1 } else { levels }))
            .transpose()?,
        space_orders: orders_in_space(problem, runner.degree()?),
        time_order: (!picks_its_steps).then(|| problem.schedule.order() as f64),
    };
    let outputs = own.outputs.iter().enumerate().map(|(row, output)| ladders.verdict(&output.name, output.last, row));
    let events = (own.outputs.len()..)
        .zip(&own.events)
        .map(|(row, event)| events::verdict(event, row, &ladders, &problem.schedule));
    Ok([outputs.collect(), events.collect()])
}

/// The values on all the levels: a row for each output, and then for each event.
struct Ladders {
    in_space: Option<Ladder>,
    in_time: Option<Ladder>,
    space_orders: RangeInclusive<f64>,
    /// `None` where the program picks the steps, which are then made finer by the tolerance alone.
    time_order: Option<f64>,
}

impl Ladders {
    fn samples(&self, row: usize) -> [&[Sample]; 2] {
        [&self.in_space, &self.in_time].map(|ladder| ladder.as_ref().map_or(&[][..], |all| &all[row]))
    }

    /// Of a row whose value was `as_solved` by the file's own settings.
    fn verdict(&self, name: &str, as_solved: f64, row: usize) -> Extrapolated {
        let [space, time] = self.samples(row);
        let space_trend = (!space.is_empty()).then(|| Richardson::of(space, &self.space_orders));
        let value = self.time_order.map_or(as_solved, |_| space.first().unwrap_or_else(|| &time[0]).value);
        let time_trend = match (time, self.time_order) {
            ([], _) => Richardson::default(),
            ([tight, ..], None) => Richardson { error: value - tight.value, ..Richardson::default() },
            (_, Some(order)) => Richardson::of(time, &(order..=order)),
        };
        Extrapolated::of(name, value, space_trend, time_trend, [space, time])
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

impl Extrapolated {
    fn of(name: &str, value: f64, space: Option<Richardson>, time: Richardson, samples: [&[Sample]; 2]) -> Self {
        let space_error = space.as_ref().map_or(0.0, |space| space.error);
        let doubt = |direction: &str, trend: &Richardson, other_error: f64| {
            let doubt = trend.doubt.as_ref().filter(|_| trend.spread >= NEGLIGIBLE * other_error.abs())?;
            Some(format!("in {direction} {doubt}"))
        };
        let in_space = space.as_ref().and_then(|space| doubt("space", space, time.error));
        let doubts: Vec<String> = in_space.into_iter().chain(doubt("time", &time, space_error)).collect();
        let [space_values, time_values] = samples.map(|samples| samples.iter().map(|sample| sample.value).collect());
        Extrapolated {
            name: name.to_owned(),
            value,
            limit: value - space_error - time.error,
            space_error: space.as_ref().map(|space| space.error.abs()),
            time_error: time.error.abs(),
            space_order: space.and_then(|space| space.order),
            time_order: time.order,
            trusted: doubts.is_empty(),
            doubts,
            space_values,
            time_values,
        }
    }
}

fn table(what: &str, verdicts: &[Extrapolated]) -> String {
    let error = |error: Option<f64>| {
        error.map_or("-".into(), |error| if error == 0.0 { "0".into() } else { format!("{error:.1e}") })
    };
    let order = |order: Option<f64>| order.map_or("-".into(), |order| format!("{order:.2}"));
    let row = |verdict: &Extrapolated| {
        vec![
            excerpt(&verdict.name),
            significant(verdict.value, 7),
            significant(verdict.limit, 7),
            error(verdict.space_error),
            order(verdict.space_order),
            error(Some(verdict.time_error).filter(|_| !verdict.time_values.is_empty())),
            order(verdict.time_order),
            if verdict.trusted { "yes" } else { "NO" }.into(),
        ]
    };
    let heading = [what, "as solved", "final", "space_error", "order", "time_error", "order", "trusted"];
    let note = |verdict: &Extrapolated| format!("{}: {}\n", excerpt(&verdict.name), verdict.doubts.join(", and "));
    let notes: String = verdicts.iter().filter(|verdict| !verdict.trusted).map(note).collect();
    let table = aligned(&heading, verdicts.iter().map(row).collect(), 1).join("\n");
    if notes.is_empty() { table + "\n" } else { format!("{table}\n\n{notes}") }
}
