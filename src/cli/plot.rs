//! `plot`: one picture of a result: its field, its outputs over time and its convergence.

use super::extract::{check_output, number, step_at};
use crate::error::{Result, bad_input};
use crate::io::plot::{Chart, Curve, Image, Panel, Scale, draw};
use crate::io::{Format, ResultFile};
use crate::methods::Check;
use crate::parallel::pieces;
use crate::space::{Layout, nodes_in, place_in};
use std::ops::Range;
use std::path::PathBuf;

/// More points than this along an axis would not show.
const MOST_POINTS: usize = 1000;
const MOST_OUTPUTS: usize = 10;

#[derive(clap::Args)]
pub struct Options {
    /// The result to draw
    #[arg(value_name = "RESULT.h5")]
    result: PathBuf,
    /// The time of the field [default: the end, or the last snapshot]
    #[arg(long, value_name = "T")]
    time: Option<String>,
    /// The height of the slice through a 3D field [default: the middle]
    #[arg(long, value_name = "Z")]
    z: Option<String>,
    /// The picture to write
    #[arg(long, value_name = "FILE.png")]
    output: PathBuf,
}

/// What the picture takes from the report.
#[derive(serde::Deserialize)]
struct Summary {
    title: String,
    method: String,
    converged: bool,
    history: Vec<serde_json::Value>,
}

pub fn run(options: &Options) -> Result<u8> {
    let result = ResultFile::open(&options.result)?;
    check_output(&result, &options.output, Format::PNG)?;
    let summary: Summary = serde_json::from_str(result.report_json())
        .map_err(|error| result.damaged(format!("its report cannot be read ({error})")))?;
    let checks = summary.history.into_iter().filter_map(|check| serde_json::from_value::<Check>(check).ok());
    let history = Curve::marked("", checks.map(|check| (check.iteration as f64, check.residual)).collect());
    let convergence = Chart {
        title: format!("convergence of {}", summary.method),
        x: ("iteration".into(), Scale::Linear),
        y: ("relative residual".into(), Scale::Logarithmic),
        curves: vec![history],
    };
    let panels: Vec<Panel> =
        [field(options, &result)?, outputs(&result)?, Some(Panel::Chart(convergence))].into_iter().flatten().collect();
    draw(
        &options.output,
        &format!("{}{}", if summary.converged { "" } else { "NOT CONVERGED: " }, summary.title),
        &panels,
    )?;
    Ok(0)
}

/// The field from the factors, or else from the nearest snapshot.
fn field(options: &Options, result: &ResultFile) -> Result<Option<Panel>> {
    let (layout, wanted) =
        (&result.layout, options.time.as_ref().map_or(Ok(result.time.steps()), |text| step_at(text, result))?);
    let snapshots = if result.has_factors() { None } else { result.snapshots()? };
    if !result.has_factors() && snapshots.is_none() {
        let why = format!(
            "{}: holds no field, having neither factors nor snapshots; solve with output.snapshots",
            result.path().display()
        );
        return if options.time.is_some() {
            Err(bad_input!("{why}"))
        } else {
            Ok((None, crate::console::tell(format!("warning: {why}"))).0)
        };
    }
    let stored = snapshots.as_ref().map_or(1, |snapshots| snapshots.stride);
    let plane = slice_plane(options, layout)? / stored;
    let kept = |a: usize| layout.counts.get(a).map_or(1, |count| count.div_ceil(stored));
    let strides = [0, 1].map(|a| kept(a).div_ceil(MOST_POINTS));
    let shown: [Range<usize>; 3] = [0..kept(0).div_ceil(strides[0]), 0..kept(1).div_ceil(strides[1]), 0..1];

    let (step, values) = match snapshots {
        Some(snapshots) => {
            let (index, &step) =
                snapshots.steps.iter().enumerate().min_by_key(|(_, step)| step.abs_diff(wanted)).expect("a snapshot");
            let region = [0..kept(0), 0..kept(1), plane..plane + 1];
            let all = result.snapshot(index, &region)?;
            (
                step,
                nodes_in(&shown)
                    .map(|[i, j, _]| all[place_in(&region, [i * strides[0], j * strides[1], plane])])
                    .collect(),
            )
        }
        None => {
            let layout = Layout {
                planes: if layout.axes.len() == 3 { plane..plane + 1 } else { layout.planes.clone() },
                ..layout.clone()
            };
            let region = [shown[0].clone(), shown[1].clone(), plane..plane + 1];
            (
                wanted,
                result.space_factors(&layout)?.field(&result.time_factor(wanted..wanted + 1)?).values(
                    &layout,
                    &region,
                    [strides[0], strides[1], 1],
                ),
            )
        }
    };
    let coordinate = |a: usize, index: usize| {
        layout.axes.get(a).map_or((index * strides[a] + 1) as f64, |axis| axis.node(index * strides[a] * stored))
    };
    let height = layout.axes.get(2).map(|axis| format!(", z = {:.3}", axis.node(plane * stored))).unwrap_or_default();
    let title = format!("u at t = {}{height}", result.time.at(step) as f32);
    Ok(Some(if layout.axes.len() < 2 {
        let curve = Curve::line(
            "",
            values.into_iter().enumerate().map(|(index, value)| (coordinate(0, index), value)).collect(),
        );
        Panel::Chart(Chart {
            title,
            x: (if layout.axes.is_empty() { "row" } else { "x" }.into(), Scale::Linear),
            y: ("u".into(), Scale::Linear),
            curves: vec![curve],
        })
    } else {
        Panel::Image(Image {
            title,
            extent: [0, 1].map(|a| coordinate(a, 0)..coordinate(a, shown[a].end - 1)),
            width: shown[0].end,
            values,
        })
    }))
}

fn slice_plane(options: &Options, layout: &Layout) -> Result<usize> {
    match (layout.axes.get(2), options.z.as_deref().map(|text| number("--z", text)).transpose()?) {
        (None, None) => Ok(0),
        (Some(axis), None) => Ok(axis.nodes / 2),
        (Some(axis), Some(z)) if axis.contains(z) => Ok(((z - axis.start) / axis.spacing()).round() as usize),
        (Some(axis), Some(z)) => {
            Err(bad_input!("--z: {z} is outside the domain; choose it from {} to {}", axis.start, axis.end))
        }
        (None, Some(_)) => Err(bad_input!("--z: the result has no z axis; leave it out")),
    }
}

/// The stored outputs; without any, the value at the centre of a grid.
fn outputs(result: &ResultFile) -> Result<Option<Panel>> {
    let (layout, count, steps) = (&result.layout, result.outputs(0)?.len(), result.time.steps() + 1);
    let runs = pieces(0..steps, steps.div_ceil(MOST_POINTS));
    let mut curves: Vec<Curve> = (1..=count.min(MOST_OUTPUTS))
        .map(|index| {
            Curve::line(&format!("{} {index}", if layout.axes.is_empty() { "output" } else { "probe" }), Vec::new())
        })
        .collect();
    if count > 0 {
        for run in runs {
            // Each run's lowest and highest value, so that a short pulse still shows.
            for (curve, history) in curves.iter_mut().zip(result.output_rows(run.clone())?.columns()) {
                let order = |a: &usize, b: &usize| history[*a].total_cmp(&history[*b]);
                let mut ends = [(0..run.len()).min_by(order), (0..run.len()).max_by(order)];
                ends.sort();
                curve.points.extend(
                    ends.into_iter().flatten().map(|index| (result.time.at(run.start + index), history[index])),
                );
            }
        }
    } else if result.has_factors() && !layout.axes.is_empty() {
        let centre = layout.axes.iter().map(|axis| (axis.start + axis.end) / 2.0).collect();
        let weights = result.space_factors(layout)?.at_points(layout, &[centre], &crate::parallel::Comm::alone());
        let point = |run: Range<usize>| {
            Ok((
                result.time.at(run.start),
                result.time_factor(run.start..run.start + 1)?.row(0).dot(&weights.column(0)),
            ))
        };
        curves.push(Curve::line("at the centre", runs.map(point).collect::<Result<_>>()?));
    }
    let title =
        if count > MOST_OUTPUTS { format!("the first {MOST_OUTPUTS} of {count} outputs") } else { "outputs".into() };
    Ok((!curves.is_empty()).then(|| {
        Panel::Chart(Chart { title, x: ("t".into(), Scale::Linear), y: ("value".into(), Scale::Linear), curves })
    }))
}
