//! The panels of the outputs. Only those of one kind and of like size share a scale.

use super::source::spread;
use crate::base::error::{Result, bad_input};
use crate::base::parallel::{Comm, pieces};
use crate::base::text::{excerpt, nearest};
use crate::cli::significant;
use crate::io::ResultFile;
use crate::io::plot::{Curve, MOST_CURVES, Panel, Scale};
use crate::numerics::time::Stage;
use crate::problem::{Event, Schedule};

/// More points than these in a stage would not show.
const MOST_POINTS: usize = 1000;
const MOST_OUTPUTS: usize = 20;
/// Beside an output this many times its size, another would look flat.
const UNLIKE: f64 = 30.0;
/// With steps that grow this much from stage to stage, the first stages show only on a logarithmic axis.
const GROWING_STEPS: f64 = 30.0;
/// The most values to read at once.
const READ_AT_ONCE: usize = 1 << 20;

struct OutputHistory {
    name: String,
    kind: &'static str,
    points: Vec<(f64, f64)>,
}

impl OutputHistory {
    fn size(&self) -> f64 {
        self.points.iter().map(|point| point.1.abs()).fold(0.0, f64::max)
    }

    fn is_like(&self, other: &OutputHistory) -> bool {
        let [smaller, larger] = [f64::min, f64::max].map(|pick| pick(self.size(), other.size()));
        self.kind == other.kind && (larger <= UNLIKE * smaller || smaller == 0.0)
    }
}

/// The `wanted` outputs, or else the first ones; without any, the value at the centre of a grid.
pub fn panels(result: &ResultFile, wanted: &[String]) -> Result<Vec<Panel>> {
    let names = result.output_names()?;
    let columns: Vec<usize> = match wanted {
        [] => (0..names.len().min(MOST_OUTPUTS)).collect(),
        _ => wanted.iter().map(|list| columns_of(list, &names)).collect::<Result<Vec<_>>>()?.concat(),
    };
    let is_cut = wanted.is_empty() && names.len() > MOST_OUTPUTS;
    let title =
        if is_cut { format!("outputs, among the first {MOST_OUTPUTS} of {}", names.len()) } else { "outputs".into() };
    if result.time.steady {
        let values = result.outputs(0)?;
        let rows = columns.iter().map(|&column| [names[column].clone(), significant(values[column], 6)]).collect();
        return Ok(if columns.is_empty() { Vec::new() } else { vec![Panel::List(title, rows)] });
    }
    let histories = if names.is_empty() { at_the_centre(result)? } else { stored(result, &columns, &names)? };
    let mut groups: Vec<Vec<OutputHistory>> = Vec::new();
    for history in histories {
        let has_room = |group: &&mut Vec<OutputHistory>| {
            group.len() < MOST_CURVES && group.iter().all(|other| other.is_like(&history))
        };
        match groups.iter_mut().find(has_room) {
            Some(group) => group.push(history),
            None => groups.push(vec![history]),
        }
    }
    let chart = |group: Vec<OutputHistory>| {
        let y = (group[0].kind, Scale::Linear);
        let curves = group.into_iter().map(|history| Curve::line(&history.name, history.points)).collect();
        Panel::chart(&title, ("t", time_scale(&result.time)), y, curves)
    };
    Ok(groups.into_iter().map(chart).collect())
}

/// A line at each event, as long as the lines would leave the curves to be seen.
pub fn mark_events(panels: &mut [Panel], events: &[Event]) {
    const MOST_EVENTS: usize = 120;
    for panel in panels {
        let Panel::Chart(chart) = panel else { continue };
        chart.dividers = events.iter().take(MOST_EVENTS).map(|event| event.time).collect();
        match events.len() {
            0 => (),
            1..=MOST_EVENTS => chart.title += ", with events",
            all => chart.title += &format!(", with {MOST_EVENTS} of {all} events"),
        }
    }
}

/// Commas part the names in a `list`, but for those within a name: the longest that the result has is meant.
pub fn columns_of(list: &str, names: &[String]) -> Result<Vec<usize>> {
    let parts: Vec<&str> = list.split(',').collect();
    let most_parts = names.iter().map(|name| name.split(',').count()).max().unwrap_or(1);
    let mut rest = &parts[..];
    let mut columns = Vec::new();
    while !rest.is_empty() {
        let name = |count: usize| rest[..count].join(",");
        let longest = (2..=most_parts.min(rest.len())).rfind(|&count| find(name(count).trim(), names).is_some());
        let count = longest.unwrap_or(1);
        columns.push(column_of(name(count).trim(), names)?);
        rest = &rest[count..];
    }
    Ok(columns)
}

fn find(name: &str, names: &[String]) -> Option<usize> {
    let exact = names.iter().position(|known| known == name);
    exact.or_else(|| names.iter().position(|known| known.trim().eq_ignore_ascii_case(name)))
}

fn column_of(name: &str, names: &[String]) -> Result<usize> {
    find(name, names).ok_or_else(|| {
        let cure = match nearest(name, names.iter().map(String::as_str)) {
            Some(near) => format!("did you mean `{}`?", excerpt(near)),
            None if names.is_empty() => "it has none, so leave --outputs out".to_owned(),
            None => format!("choose from {}", excerpt(&names.join(", "))),
        };
        bad_input!("--outputs: the result has no output `{}`; {cure}", excerpt(name))
    })
}

fn time_scale(schedule: &Schedule) -> Scale {
    let taus: Vec<f64> = schedule.stages.iter().map(Stage::tau).collect();
    let grows = taus.is_sorted() && taus[taus.len() - 1] >= GROWING_STEPS * taus[0];
    if grows && schedule.begin() >= 0.0 { Scale::Logarithmic } else { Scale::Linear }
}

/// What an output is a value of.
fn kind_of(name: &str, problem: &toml::Table) -> &'static str {
    let measure = problem.get("output").and_then(|output| output.get("measures")?.get(name));
    let total =
        ["flux", "integral"].into_iter().find(|kind| measure.is_some_and(|measure| measure.get(kind).is_some()));
    total.unwrap_or(if problem.contains_key("matrices") { "C u" } else { "u" })
}

/// Of each run of steps, the lowest and the highest value, so that a short pulse still shows.
fn stored(result: &ResultFile, columns: &[usize], names: &[String]) -> Result<Vec<OutputHistory>> {
    let problem = result.problem();
    let history =
        |name: &String| OutputHistory { name: name.clone(), kind: kind_of(name, &problem), points: Vec::new() };
    let mut histories: Vec<OutputHistory> = columns.iter().map(|&column| history(&names[column])).collect();
    let schedule = &result.time;
    for stage in 0..schedule.stages.len() {
        let kept = schedule.kept_steps(stage);
        let first = schedule.first_step(stage);
        let length = kept.len().div_ceil(MOST_POINTS).min(READ_AT_ONCE.div_ceil(names.len()));
        for run in pieces(first + kept.start..first + kept.end, length) {
            let rows = result.output_rows(run.clone())?;
            for (history, &column) in histories.iter_mut().zip(columns) {
                let values = rows.column(column);
                let by_value = |a: &usize, b: &usize| values[*a].total_cmp(&values[*b]);
                let mut extremes = [(0..run.len()).min_by(by_value), (0..run.len()).max_by(by_value)];
                extremes.sort();
                let point = |index: usize| (schedule.at(run.start + index), values[index]);
                history.points.extend(extremes.into_iter().flatten().map(point));
            }
        }
    }
    Ok(histories)
}

fn at_the_centre(result: &ResultFile) -> Result<Vec<OutputHistory>> {
    let layout = &result.layout;
    if !result.has_factors() || layout.axes.is_empty() {
        return Ok(Vec::new());
    }
    let centre: Vec<f64> = layout.axes.iter().map(|axis| axis.start.midpoint(axis.end)).collect();
    let cell = layout.neighbours(&centre).map(|[(below, _), _]| below..below + 1);
    if result.solid(&cell)?.is_some_and(|solid| solid == [0]) {
        return Ok(Vec::new());
    }
    let weights = result.space_factors(layout)?.at_points(layout, &[centre], &Comm::alone());
    let point =
        |step: usize| Ok((result.time.at(step), result.time_factor(step..step + 1)?.row(0).dot(&weights.column(0))));
    let points = spread(result.time.steps() + 1, MOST_POINTS).into_iter().map(point).collect::<Result<_>>()?;
    Ok(vec![OutputHistory { name: "at the centre".into(), kind: "u", points }])
}
