//! The picture of a reduced model: its responses to a step, and their size and phase over the frequency.

use super::PlotOptions;
use super::histories::columns_of;
use crate::base::dense::Complex;
use crate::base::error::{Result, bad_input};
use crate::io::plot::{Curve, MOST_CURVES, Panel, Scale, draw};
use crate::io::{Format, NamedModel, is_same_file};
use std::f64::consts::PI;

/// Times per doubling, and frequencies in all.
const PER_OCTAVE: usize = 4;
const FREQUENCIES: usize = 240;
/// A step has settled after so many of the longest time constant.
const SETTLING: f64 = 8.0;
/// The phase of a response below this part of its peak is that of the model's error.
const FAINT: f64 = 1e-3;

/// What the picture takes from the report.
#[derive(serde::Deserialize)]
struct ModelSummary {
    title: String,
    converged: bool,
    frequencies: [f64; 2],
}

pub fn draw_model(named: &NamedModel, options: &PlotOptions) -> Result<()> {
    let PlotOptions { result, time, x, y, z, frames, only, output, range, window, units, log, no_outlines, .. } =
        options;
    let switches = [frames.is_some(), !only.is_empty(), !units.is_empty(), *log, *no_outlines];
    if [time, x, y, z, range, window].into_iter().any(Option::is_some) || switches.contains(&true) {
        return Err(bad_input!("{}: a reduced model has no field; give only --outputs and --output", result.display()));
    }
    if is_same_file(result, output) {
        return Err(bad_input!("--output: {} is the model being read; choose another name", output.display()));
    }
    let format = if Format::SVG.is_named_by(output) { Format::SVG } else { Format::PNG };
    format.check_destination(output).map_err(|error| error.within("--output"))?;
    let summary: ModelSummary = serde_json::from_str(&named.report)
        .map_err(|error| bad_input!("{}: its report cannot be read ({error}); run `reduce` again", result.display()))?;
    let model = &named.model;
    let rows: Vec<usize> = match &options.outputs[..] {
        [] => (0..named.outputs.len()).collect(),
        lists => lists.iter().map(|list| columns_of(list, &named.outputs)).collect::<Result<Vec<_>>>()?.concat(),
    };

    let [low, high] = summary.frequencies;
    let slowest = model.in_modes()?.0.iter().map(|pole| pole.norm()).fold(high, f64::min);
    let low = low.max(slowest / SETTLING).clamp(high * f64::EPSILON, high / SETTLING);
    let frequencies: Vec<f64> = ndarray::Array1::geomspace(low, high, FREQUENCIES).unwrap_or_default().to_vec();
    let responses = model.responses(&frequencies)?;
    let octaves = (high / low).log2().ceil() as usize + 1;
    let mut steps = Vec::new();
    for first in (0..PER_OCTAVE).map(|part| (part as f64 / PER_OCTAVE as f64).exp2() / high) {
        steps.extend(
            (0..).map(|octave| first * f64::exp2(f64::from(octave))).zip(model.step_responses(first, octaves)?),
        );
    }
    steps.sort_by(|a, b| a.0.total_cmp(&b.0));

    // Where not all pairs have room, each output's strongest input goes first.
    let peak = |pair: [usize; 2]| responses.iter().map(|response| response[pair].norm()).fold(0.0, f64::max);
    let mut pairs = Vec::new();
    for row in rows {
        let mut inputs: Vec<usize> = (0..named.inputs.len()).collect();
        inputs.sort_by(|&a, &b| peak([row, b]).total_cmp(&peak([row, a])));
        pairs.extend(inputs.into_iter().enumerate().map(|(place, input)| (place, [row, input])));
    }
    pairs.sort_by_key(|pair| pair.0);
    let cut =
        if pairs.len() > MOST_CURVES { format!(", {MOST_CURVES} of {} pairs", pairs.len()) } else { String::new() };
    let chart = |title: &str, x: &str, y: (&str, Scale), points: &dyn Fn([usize; 2]) -> Vec<(f64, f64)>| {
        let name = |[row, input]: [usize; 2]| format!("{} / {}", named.outputs[row], named.inputs[input].name);
        let curves = pairs.iter().take(MOST_CURVES).map(|&(_, pair)| Curve::line(&name(pair), points(pair))).collect();
        Panel::chart(&format!("{title}{cut}"), (x, Scale::Logarithmic), y, curves)
    };
    let over_frequency =
        |pair: [usize; 2]| frequencies.iter().copied().zip(responses.iter().map(move |response| response[pair]));
    let phases = |pair: [usize; 2]| {
        let (mut phase, least) = (0.0, FAINT * peak(pair));
        let unwrapped = |(frequency, value): (f64, Complex)| {
            phase += (value.arg() - phase + PI).rem_euclid(2.0 * PI) - PI;
            (frequency, phase.to_degrees())
        };
        over_frequency(pair).take_while(|(_, value)| value.norm() > least).map(unwrapped).collect()
    };
    let sizes = |pair| over_frequency(pair).map(|(frequency, value)| (frequency, value.norm())).collect();
    let panels = [
        chart("step response", "t", ("output per unit of input", Scale::Linear), &|pair| {
            steps.iter().map(|(time, response)| (*time, response[pair])).collect()
        }),
        chart("frequency response", "angular frequency", ("magnitude", Scale::Logarithmic), &sizes),
        chart("phase", "angular frequency", ("degrees", Scale::Linear), &phases),
    ];
    let (mark, colon) =
        (if summary.converged { "" } else { "NOT CONVERGED: " }, if summary.title.is_empty() { "" } else { ": " });
    draw(output, &format!("{mark}{}{colon}a model of order {}", summary.title, model.order()), &panels)
}
