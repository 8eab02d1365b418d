//! A study's pictures: of the outputs, and of times and errors with their ideal lines.

use super::design::Design;
use super::statistics::Distribution;
use super::table::{REFINING_KEYS, Row, output_names, refines};
use crate::base::error::Result;
use crate::io::plot::{Curve, Panel, Scale, draw};
use std::path::Path;

const SCALING: &str = "scaling.png";
const SWEEP: &str = "sweep.png";
const ERROR: &str = "error.png";
const OUTPUTS: &str = "outputs.png";
pub const FILES: [&str; 4] = [SCALING, SWEEP, ERROR, OUTPUTS];
const MOST_DRAWN_OUTPUTS: usize = 6;
/// Values of a key that differ by this factor show best on a logarithmic axis.
const WIDE_RANGE: f64 = 30.0;

pub fn draw_all(design: &Design, rows: &[Row], distributions: &[Distribution], folder: &Path) -> Result<()> {
    let mut outputs = output_names(rows);
    outputs.truncate(MOST_DRAWN_OUTPUTS);
    let rows: Vec<&Row> = rows.iter().filter(|row| row.converged()).collect();
    let Some(first) = rows.first() else { return Ok(()) };
    let several_counts = rows.iter().any(|row| row.configuration.ranks != first.configuration.ranks);
    if several_counts || design.keys.is_empty() {
        let note = if rows.iter().any(|row| row.oversubscribed()) { " (with oversubscribed runs)" } else { "" };
        let kind = if design.weak.is_some() { "Weak" } else { "Strong" };
        draw(&folder.join(SCALING), &format!("{kind} scaling{note}"), &scaling(design, &rows))?;
    }
    let mut answers = Vec::new();
    if design.samples > 0 {
        answers.extend(outputs.iter().flat_map(|output| over_samples(design, distributions, output)));
    } else if !design.keys.is_empty() {
        draw(&folder.join(SWEEP), "Time to solve", &[times(design, &rows)])?;
        answers.extend(outputs.iter().map(|output| {
            let (x, curves) = sweep(design, &rows, WIDE_RANGE, |row| row.output(output, "final"));
            Panel::chart(output, (&x.0, x.1), ("final value", Scale::Linear), curves)
        }));
    }
    if !answers.is_empty() {
        draw(&folder.join(OUTPUTS), "Outputs at the last step", &answers)?;
    }
    let errors: Vec<Panel> = [0, 1].into_iter().filter_map(|variable| convergence(design, &rows, variable)).collect();
    if errors.is_empty() { Ok(()) } else { draw(&folder.join(ERROR), "Error against equation.exact", &errors) }
}

/// One curve for each name that the rows have.
fn curves(rows: &[&Row], name: impl Fn(&Row) -> String, point: impl Fn(&Row) -> Option<(f64, f64)>) -> Vec<Curve> {
    let mut groups: Vec<(String, Vec<(f64, f64)>)> = Vec::new();
    for (name, point) in rows.iter().filter_map(|row| Some((name(row), point(row)?))) {
        match groups.iter_mut().find(|group| group.0 == name) {
            Some(group) => group.1.push(point),
            None => groups.push((name, vec![point])),
        }
    }
    groups.iter_mut().for_each(|group| group.1.sort_by(|a, b| a.0.total_cmp(&b.0)));
    let curve = |(name, points): (String, _)| Curve::marked(if name.is_empty() { "measured" } else { &name }, points);
    groups.into_iter().map(curve).collect()
}

/// Adds to each curve the power law through its first point.
fn with_ideal(mut curves: Vec<Curve>, name: &str, power: f64) -> Vec<Curve> {
    for index in 0..curves.len() {
        let (x0, y0) = curves[index].points[0];
        let points = curves[index].points.iter().map(|&(x, _)| (x, y0 * (x / x0).powf(power))).collect();
        curves.push(Curve::guide(if index == 0 { name } else { "" }, points));
    }
    curves
}

fn scaling(design: &Design, rows: &[&Row]) -> Vec<Panel> {
    let panel = |title: &str, scale: Scale, power: f64, value: fn(&Row) -> Option<f64>| {
        let point = |row: &Row| Some((row.configuration.ranks as f64, value(row)?));
        let curves = curves(rows, |row| design.label(row.configuration, |_| false), point);
        Panel::chart(title, ("ranks", Scale::Doubling), (title, scale), with_ideal(curves, "ideal", power))
    };
    let power_of_seconds = if design.weak.is_some() { 0.0 } else { -1.0 };
    vec![
        panel("seconds to solve", Scale::Doubling, power_of_seconds, |row| row.seconds("solve")),
        panel("speed-up", Scale::Doubling, 1.0, |row| row.speedup),
        panel("efficiency", Scale::Linear, 0.0, |row| row.efficiency),
    ]
}

/// An output's distribution, and its values against the key that it goes with most closely.
fn over_samples(design: &Design, distributions: &[Distribution], output: &str) -> Vec<Panel> {
    let groups: Vec<&Distribution> =
        distributions.iter().filter(|group| group.output == output && group.figure == "final").collect();
    let name = |group: &Distribution| {
        let is_sampled = |key: &str| design.keys[..design.sampled].iter().any(|sampled| sampled == key);
        design.label(group.rows[0].configuration, is_sampled)
    };
    let staircase = |group: &&Distribution| {
        let part = |count: usize| count as f64 / group.sorted.len() as f64;
        let steps = group
            .sorted
            .iter()
            .enumerate()
            .flat_map(|(below, &value)| [(value, part(below)), (value, part(below + 1))]);
        Curve::line(&name(group), steps.collect())
    };
    let (value, part) = (("final value", Scale::Linear), ("part of the samples below it", Scale::Linear));
    let mut panels = vec![Panel::chart(output, value, part, groups.iter().map(staircase).collect())];
    if let Some((key, _)) = groups.first().and_then(|group| group.strongest()) {
        let cloud = |group: &&Distribution| {
            let points = group.rows.iter().zip(&group.values);
            let points = points.filter_map(|(row, &value)| Some((row.configuration.number(key)?, value)));
            Curve::dots(&name(group), points.collect())
        };
        let clouds: Vec<Curve> = groups.iter().map(cloud).collect();
        let places: Vec<f64> = clouds.iter().flat_map(|cloud| &cloud.points).map(|point| point.0).collect();
        panels.push(Panel::chart(output, (&design.keys[key], scale_for(&places, WIDE_RANGE)), value, clouds));
    }
    panels
}

/// Logarithmic if the numbers are positive, and differ by a factor of `wide` or more.
fn scale_for(numbers: &[f64], wide: f64) -> Scale {
    let [least, greatest] = [f64::min, f64::max].map(|pick| numbers.iter().copied().fold(f64::NAN, pick));
    if least > 0.0 && greatest >= wide * least { Scale::Logarithmic } else { Scale::Linear }
}

fn times(design: &Design, rows: &[&Row]) -> Panel {
    let ((name, scale), curves) = sweep(design, rows, 1.0, |row| row.seconds("solve"));
    let curves = if scale == Scale::Doubling { with_ideal(curves, "in proportion", 1.0) } else { curves };
    Panel::chart("", (&name, scale), ("seconds", Scale::Logarithmic), curves)
}

/// An axis for the first varied key, or for its values' order where they are not numbers, and a `value` against it.
fn sweep(
    design: &Design,
    rows: &[&Row],
    wide: f64,
    value: impl Fn(&Row) -> Option<f64>,
) -> ((String, Scale), Vec<Curve>) {
    let key = &design.keys[0];
    let mut distinct: Vec<&str> = rows.iter().map(|row| row.configuration.values[0].as_str()).collect();
    distinct.dedup();
    let numbers: Option<Vec<f64>> = distinct.iter().map(|value| value.parse().ok()).collect();
    let point = |row: &Row| {
        let index = distinct.iter().position(|&value| value == row.configuration.values[0])?;
        Some((numbers.as_ref().map_or(index as f64 + 1.0, |numbers| numbers[index]), value(row)?))
    };
    let curves = curves(rows, |row| design.name(row.configuration, key), point);
    let listed = crate::base::text::excerpt(&format!("{key}: {}", distinct.join(", ")));
    let (name, scale) = match &numbers {
        None => (&listed, Scale::Linear),
        Some(_) if refines(key) => (key, Scale::Doubling),
        Some(numbers) => (key, scale_for(numbers, wide)),
    };
    ((name.clone(), scale), curves)
}

/// The error against the intervals per axis (`variable` 0) or the steps (1), if the study varies that.
fn convergence(design: &Design, rows: &[&Row], variable: usize) -> Option<Panel> {
    let key = design.keys.iter().find(|key| REFINING_KEYS[variable].contains(&key.to_lowercase().as_str()))?;
    let order = |row: &Row| {
        if variable == 0 { 2 } else { row.configuration.problem.as_ref().map_or(1, |problem| problem.schedule.order()) }
    };
    let of_order = |wanted: usize| {
        let point = |row: &Row| (order(row) == wanted).then_some((row.resolution()?[variable], row.median("/error")?));
        let measured = curves(rows, |row| design.name(row.configuration, key), point);
        with_ideal(measured, &format!("order {wanted}"), -(wanted as f64))
    };
    let curves: Vec<Curve> = (1..=6).flat_map(of_order).collect();
    let x = (["intervals per axis", "steps"][variable], Scale::Doubling);
    (!curves.is_empty()).then(|| Panel::chart("", x, ("relative error", Scale::Logarithmic), curves))
}
