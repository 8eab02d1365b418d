//! `plot`: a picture or an animation of a result: its field, its outputs over time and its convergence.

mod cut;
mod field;
mod histories;
mod look;
mod model;
mod outlines;
mod section;
mod simplices;
mod source;
mod units;

use super::extract::{check_output, number};
use crate::base::error::{Result, bad_input};
use crate::io::plot::{Curve, Panel, Scale, animate, draw};
use crate::io::{Format, NamedModel, ResultFile};
use crate::methods::Check;
use crate::problem::Event;
use field::View;
use look::Look;
use std::path::PathBuf;
use units::ShownUnit;

/// About five seconds.
const FRAMES: u32 = 60;

#[derive(clap::Args)]
pub struct PlotOptions {
    /// The result to draw, or a reduced model
    #[arg(value_name = "RESULT.h5")]
    result: PathBuf,
    /// The time of the field, or at which an animation ends [default: the end of the window or the run, or the last snapshot]
    #[arg(long, value_name = "T")]
    time: Option<String>,
    /// Slice a 3D field at this x
    #[arg(long, value_name = "X", group = "slice")]
    x: Option<String>,
    /// Slice a 3D field at this y
    #[arg(long, value_name = "Y", group = "slice")]
    y: Option<String>,
    /// Slice a 3D field at this z [default: the middle of a grid, and the surface of a mesh]
    #[arg(long, value_name = "Z", group = "slice")]
    z: Option<String>,
    /// Let the field fill its panel, instead of keeping its proportions
    #[arg(long)]
    stretch: bool,
    /// Draw the field's and the outputs' values on a logarithmic scale
    #[arg(long)]
    log: bool,
    /// The field's values at the ends of the colour bar [default: its least and its greatest]
    #[arg(long, value_name = "LOW,HIGH")]
    range: Option<String>,
    /// The times that the outputs and an animation show [default: the whole run]
    #[arg(long, value_name = "FROM,TO")]
    window: Option<String>,
    /// Name the unit of u, t, x, flux, heat, integral or an output (u=K), or convert it (t=s:h). Other flags then use the unit shown
    #[arg(long, value_name = "NAME=UNIT,...", value_delimiter = ',')]
    units: Vec<String>,
    /// Leave out the outlines of the regions, and the edges of a mesh's cells
    #[arg(long)]
    no_outlines: bool,
    /// The outputs to draw [default: the first 20]
    #[arg(long, value_name = "NAME,...")]
    outputs: Vec<String>,
    /// The parts to draw [default: all that the result has]
    #[arg(long, value_name = "PART,...", value_delimiter = ',', ignore_case = true)]
    only: Vec<PlotPart>,
    /// The frames of an animation [default: 60]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(2..=10_000))]
    frames: Option<u32>,
    /// The picture to write: FILE.png, FILE.svg, or FILE.gif for an animation over time
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum PlotPart {
    Field,
    Outputs,
    Convergence,
}

/// What the picture takes from the report.
#[derive(serde::Deserialize)]
struct Summary {
    title: String,
    method: String,
    converged: bool,
    history: Vec<serde_json::Value>,
    #[serde(default)]
    events: Vec<Event>,
}

/// A plane across an axis, as the command line names it.
#[derive(Clone, Copy)]
struct Slice {
    axis: usize,
    place: f64,
    /// How many of the command line's units of length make one of the problem's.
    scale: f64,
}

impl PlotOptions {
    fn shows(&self, part: PlotPart) -> bool {
        self.only.is_empty() || self.only.contains(&part)
    }

    fn slice(&self, length: ShownUnit) -> Result<Option<Slice>> {
        let flags = [("--x", &self.x), ("--y", &self.y), ("--z", &self.z)].into_iter().enumerate();
        let mut given = flags.filter_map(|(axis, (flag, text))| Some((axis, number(flag, text.as_ref()?))));
        given
            .next()
            .map(|(axis, place)| Ok(Slice { axis, place: length.stored(place?), scale: length.factor }))
            .transpose()
    }
}

impl Slice {
    fn at(axis: usize, place: f64) -> Slice {
        Slice { axis, place, scale: 1.0 }
    }

    fn name(self) -> &'static str {
        crate::formula::VARIABLE_NAMES[self.axis]
    }

    fn outside(self, [start, end]: [f64; 2]) -> crate::Error {
        // Single precision hides the rounding of the conversion.
        let [place, start, end] = [self.place, start, end].map(|length| (self.scale * length) as f32);
        bad_input!("--{}: {place} is outside the domain; choose it from {start} to {end}", self.name())
    }

    fn needless(self) -> crate::Error {
        bad_input!("--{}: the result has no z axis, and so no slices; leave it out", self.name())
    }
}

pub fn run(options: &PlotOptions) -> Result<u8> {
    if let Some(model) = options.result.is_file().then(|| NamedModel::open(&options.result)).flatten() {
        return model::draw_model(&model?, options).map(|()| 0);
    }
    let result = ResultFile::open(&options.result)?;
    let format = [Format::SVG, Format::GIF].into_iter().find(|format| format.is_named_by(&options.output));
    check_output(&result, &options.output, format.unwrap_or(Format::PNG))?;
    let is_animation = Format::GIF.is_named_by(&options.output);
    if options.frames.is_some() && !is_animation {
        return Err(bad_input!("--frames: only an animation has frames; end the name of --output in .gif"));
    }
    let summary: Summary = serde_json::from_str(result.report_json())
        .map_err(|error| result.damaged(format!("its report cannot be read ({error})")))?;
    let title = format!("{}{}", if summary.converged { "" } else { "NOT CONVERGED: " }, summary.title);
    let look = Look::new(options, &result)?;
    let step = look.step_at(options.time.as_deref(), &result.time)?;

    let needs_field = options.shows(PlotPart::Field) || is_animation;
    let view = if needs_field { View::of(&result, options.slice(look.units.of("x"))?, &look)? } else { None };
    if needs_field && view.is_none() {
        let name = result.path().display();
        let why = format!("{name}: holds no field, having neither factors nor snapshots; solve with output.snapshots");
        if options.time.is_some() || is_animation {
            return Err(bad_input!("{why}"));
        }
        crate::base::console::tell(format!("warning: {why}"));
    }
    let mut outputs = if options.shows(PlotPart::Outputs) {
        histories::panels(&result, &options.outputs, &look)?
    } else {
        Vec::new()
    };
    histories::mark_events(&mut outputs, &summary.events, &result.time, &look);
    if let Some(view) = view.as_ref().filter(|_| is_animation) {
        return film(options, &title, view, step, &outputs).map(|()| 0);
    }
    let field = view.map(|view| view.panel(view.nearest_step(step), None)).transpose()?;
    let mut panels: Vec<Panel> = field.into_iter().chain(outputs).collect();
    // A single check makes no curve.
    let is_telling = summary.history.len() > 1 || panels.is_empty() || !options.only.is_empty();
    if options.shows(PlotPart::Convergence) && is_telling {
        panels.push(convergence(summary, result.time.stages.len()));
    }
    draw(&options.output, &title, &panels).map(|()| 0)
}

/// The field up to the step `last` in colours that stay the same, and a line that moves across the outputs.
fn film(options: &PlotOptions, title: &str, view: &View, last: usize, outputs: &[Panel]) -> Result<()> {
    let steps = view.steps_until(last, options.frames.unwrap_or(FRAMES) as usize);
    if steps.len() < 2 {
        return Err(bad_input!(
            "{}: an animation needs the field at two times or more; solve over time, with output.snapshots = {{ every = ... }}",
            options.result.display()
        ));
    }
    let extremes: Vec<[f64; 3]> = steps.iter().map(|&step| view.extremes(step)).collect::<Result<_>>()?;
    animate(&options.output, title, steps.len(), |frame| {
        let mut panels = outputs.to_vec();
        for panel in &mut panels {
            if let Panel::Chart(chart) = panel {
                chart.dividers = vec![view.time(steps[frame])];
            }
        }
        if options.shows(PlotPart::Field) {
            panels.insert(0, view.panel(steps[frame], Some(extremes.as_flattened()))?);
        }
        Ok(panels)
    })
}

fn convergence(summary: Summary, stages: usize) -> Panel {
    // Stages may differ in their method, and the report names only one.
    let title =
        if stages > 1 { "convergence, stage after stage".into() } else { format!("convergence of {}", summary.method) };
    let checks = summary.history.into_iter().filter_map(|check| serde_json::from_value::<Check>(check).ok());
    let curve = Curve::marked("", checks.map(|check| (check.iteration as f64, check.residual)).collect());
    Panel::chart(&title, ("iteration", Scale::Linear), ("relative residual", Scale::Logarithmic), vec![curve])
}
