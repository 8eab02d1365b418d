//! The panels of the outputs. Only those of one kind and of like size share a scale.

use super::look::{Look, log_limits};
use super::source::spread;
use crate::base::error::{Result, bad_input};
use crate::base::parallel::{Comm, pieces};
use crate::base::text::{excerpt, nearest};
use crate::cli::significant;
use crate::io::ResultFile;
use crate::io::plot::{Chart, Curve, MOST_CURVES, Panel, Scale};
use crate::numerics::time::Stage;
use crate::problem::{Event, Schedule};

/// More points than these in a stage would not show.
const MOST_POINTS: usize = 1000;
const MOST_OUTPUTS: usize = 20;
/// Beside an output this many times its size, another would look flat.
const UNLIKE: f64 = 30.0;
/// The same on a logarithmic axis, where half its decades are left for the smaller.
const UNLIKE_IN_LOGARITHMS: f64 = 1e3;
/// With steps that grow this much from stage to stage, the first stages show only on a logarithmic axis.
const GROWING_STEPS: f64 = 30.0;
/// The most values to read at once.
const READ_AT_ONCE: usize = 1 << 20;

struct OutputHistory {
    name: String,
    /// What it is a value of, and in which unit.
    kind: String,
    points: Vec<(f64, f64)>,
}

impl OutputHistory {
    fn in_units(self, look: &Look) -> OutputHistory {
        let [time, unit] = [look.units.of("t"), look.units.of_output(&self.name, &self.kind)];
        let points = self.points.into_iter().map(|(t, value)| (time.shown(t), unit.shown(value))).collect();
        OutputHistory { name: self.name, kind: unit.label(&self.kind), points }
    }

    /// Linear for an output that is never positive, whatever was asked for.
    fn scale(&self, look: &Look) -> Scale {
        if self.points.iter().any(|point| point.1 > 0.0) { look.scale } else { Scale::Linear }
    }

    fn size(&self) -> f64 {
        self.points.iter().map(|point| point.1.abs()).fold(0.0, f64::max)
    }

    fn is_like(&self, other: &OutputHistory, look: &Look) -> bool {
        let [smaller, larger] = [f64::min, f64::max].map(|pick| pick(self.size(), other.size()));
        let unlike = if self.scale(look) == Scale::Linear { UNLIKE } else { UNLIKE_IN_LOGARITHMS };
        self.kind == other.kind
            && self.scale(look) == other.scale(look)
            && (larger <= unlike * smaller || smaller == 0.0)
    }
}

/// The `wanted` outputs, or else the first ones; without any, the value at the centre of a grid.
pub fn panels(result: &ResultFile, wanted: &[String], look: &Look) -> Result<Vec<Panel>> {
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
        let problem = result.problem();
        let row = |&column: &usize| {
            let unit = look.units.of_output(&names[column], kind_of(&names[column], &problem));
            [names[column].clone(), unit.after(significant(unit.shown(values[column]), 6))]
        };
        let rows = columns.iter().map(row).collect();
        return Ok(if columns.is_empty() { Vec::new() } else { vec![Panel::List(title, rows)] });
    }
    let histories = if names.is_empty() {
        at_the_centre(result, look.window)?
    } else {
        stored(result, &columns, &names, look.window)?
    };
    let mut groups: Vec<Vec<OutputHistory>> = Vec::new();
    for history in histories.into_iter().map(|history| history.in_units(look)) {
        let has_room = |group: &&mut Vec<OutputHistory>| {
            group.len() < MOST_CURVES && group.iter().all(|other| other.is_like(&history, look))
        };
        match groups.iter_mut().find(has_room) {
            Some(group) => group.push(history),
            None => groups.push(vec![history]),
        }
    }
    let chart = |group: Vec<OutputHistory>| {
        let y = (group[0].kind.clone(), group[0].scale(look));
        let values = group.iter().flat_map(|history| &history.points).map(|point| point.1);
        let limits = log_limits(values).filter(|_| y.1 != Scale::Linear);
        let curves = group.into_iter().map(|history| Curve::line(&history.name, history.points)).collect();
        let x = (look.units.of("t").label("t"), time_scale(&result.time, look.window));
        Panel::Chart(Chart { title: title.clone(), x, y, curves, dividers: Vec::new(), limits })
    };
    Ok(groups.into_iter().map(chart).collect())
}

/// A line at each event, as long as the lines would leave the curves to be seen.
pub fn mark_events(panels: &mut [Panel], events: &[Event], schedule: &Schedule, look: &Look) {
    const MOST_EVENTS: usize = 120;
    let [from, to] = look.window.map(|step| schedule.at(step));
    let unit = look.units.of("t");
    let events: Vec<f64> =
        events.iter().filter(|event| (from..=to).contains(&event.time)).map(|event| unit.shown(event.time)).collect();
    for panel in panels {
        let Panel::Chart(chart) = panel else { continue };
        chart.dividers = events.iter().take(MOST_EVENTS).copied().collect();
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

fn time_scale(schedule: &Schedule, [first, last]: [usize; 2]) -> Scale {
    let taus: Vec<f64> = schedule.stages[schedule.stage_of(last.min(first + 1))..=schedule.stage_of(last)]
        .iter()
        .map(Stage::tau)
        .collect();
    let grows = taus.is_sorted() && taus[taus.len() - 1] >= GROWING_STEPS * taus[0];
    if grows && schedule.begin() >= 0.0 { Scale::Logarithmic } else { Scale::Linear }
}

/// What an output is a value of.
fn kind_of(name: &str, problem: &toml::Table) -> &'static str {
    let measure = problem.get("output").and_then(|output| output.get("measures")?.get(name));
    let has =
        |key: &str| measure.is_some_and(|measure| measure.get(key).is_some_and(|value| value.as_bool() != Some(false)));
    let kinds = [
        ("cumulative", "total over time"),
        ("flux", "flux"),
        ("carried", "flux"),
        ("heat", "heat"),
        ("integral", "integral"),
        ("of", "formula"),
    ];
    let plain = if problem.contains_key("matrices") { "C u" } else { "u" };
    kinds.into_iter().find(|(key, _)| has(key)).map_or(plain, |(_, kind)| kind)
}

/// Of each run of steps, the lowest and the highest value, so that a short pulse still shows.
fn stored(
    result: &ResultFile,
    columns: &[usize],
    names: &[String],
    [from, to]: [usize; 2],
) -> Result<Vec<OutputHistory>> {
    let problem = result.problem();
    let history =
        |name: &String| OutputHistory { name: name.clone(), kind: kind_of(name, &problem).into(), points: Vec::new() };
    let mut histories: Vec<OutputHistory> = columns.iter().map(|&column| history(&names[column])).collect();
    let schedule = &result.time;
    for stage in 0..schedule.stages.len() {
        let kept = schedule.kept_steps(stage);
        let first = schedule.first_step(stage);
        let steps = from.max(first + kept.start)..(to + 1).min(first + kept.end);
        if steps.is_empty() {
            continue;
        }
        let length = steps.len().div_ceil(MOST_POINTS).min(READ_AT_ONCE.div_ceil(names.len()));
        for run in pieces(steps, length) {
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

fn at_the_centre(result: &ResultFile, [from, to]: [usize; 2]) -> Result<Vec<OutputHistory>> {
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
    let points =
        spread(to - from + 1, MOST_POINTS).into_iter().map(|index| point(from + index)).collect::<Result<_>>()?;
    Ok(vec![OutputHistory { name: "at the centre".into(), kind: "u".into(), points }])
}
