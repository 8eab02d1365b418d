//! The panel of the field: a curve along a line, or an image of a plane.

use super::cut::Cut;
use super::look::{Look, log_limits};
use super::section::CrossSection;
use super::simplices::SimplexMesh;
use super::source::{Picks, PlotSource, spread};
use super::{Slice, outlines};
use crate::base::error::{Result, bad_input};
use crate::base::parallel::Comm;
use crate::formula::VARIABLE_NAMES;
use crate::io::ResultFile;
use crate::io::plot::{Chart, Curve, DrawingSurface, Image, Outlines, Panel, Scale, Solid};
use crate::problem::{Axis, Geometry};

/// Enough to tell any two frames apart.
const TITLE_DIGITS: usize = 5;

/// Lengths that differ by this factor cannot both be seen on a linear axis.
const DECADES: f64 = 1e3;

/// What the values lie on.
enum Support {
    /// The order in which to join the values, with their places; `None` leaves a gap.
    Line(Vec<Option<(f64, usize)>>),
    Plane {
        axes: [Axis; 2],
        solid: Vec<bool>,
    },
    Mesh(Box<CrossSection>),
    /// The surface of a solid.
    Surface(Box<SimplexMesh>),
}

/// All of the panel but the values.
struct Scene {
    picks: Picks,
    ground: Support,
    axis_names: Vec<&'static str>,
    outlines: Outlines,
    slice: Option<Slice>,
}

/// The values of a step on their support, in the unit shown.
enum Drawing {
    Curve(Vec<(f64, f64)>),
    Surface(DrawingSurface),
}

impl Drawing {
    /// The least and the greatest value, and the least that has a logarithm.
    fn extremes(&self) -> [f64; 3] {
        let values = match self {
            Drawing::Curve(points) => points.iter().map(|point| point.1).collect(),
            Drawing::Surface(surface) => surface.values(),
        };
        let [least, greatest] = extremes_of(&values);
        [least, greatest, values.into_iter().filter(|&value| value > 0.0).fold(f64::NAN, f64::min)]
    }
}

fn extremes_of(values: &[f64]) -> [f64; 2] {
    [f64::min, f64::max].map(|extreme| values.iter().copied().filter(|value| value.is_finite()).fold(f64::NAN, extreme))
}

pub struct View<'a> {
    result: &'a ResultFile,
    source: PlotSource,
    scene: Scene,
    look: &'a Look,
}

impl Scene {
    fn of_grid(result: &ResultFile, slice: Option<Slice>, stride: usize) -> Result<Scene> {
        let cut = Cut::of(&result.layout.axes, slice, stride)?;
        let solid = cut.solid(result)?;
        let outlines = Outlines {
            border: outlines::edges(&cut, &solid),
            regions: outlines::regions_of(result).iter().flat_map(|region| outlines::of_region(region, &cut)).collect(),
            cells: Vec::new(),
        };
        let ground = match cut.along[..] {
            [first, second] => Support::Plane { axes: [first, second].map(|a| Axis::listed(cut.ends(a))), solid },
            _ if cut.is_centred() => {
                let centres = cut.coordinates(cut.along[0]).into_iter().zip(0..);
                Support::Line(centres.map(|(x, cell)| solid[cell].then_some((x, cell))).collect())
            }
            _ => {
                let x = cut.coordinates(cut.along[0]);
                let piece =
                    |cell: usize| [cell, (cell + 1).min(x.len() - 1)].map(|node| solid[cell].then(|| (x[node], node)));
                Support::Line((0..solid.len()).flat_map(piece).collect())
            }
        };
        Ok(Scene {
            ground,
            axis_names: cut.along.iter().map(|&a| axis_name(result, a)).collect(),
            outlines,
            slice: cut.across.map(|axis| Slice::at(axis, cut.coordinates(axis)[0])),
            picks: cut.picks,
        })
    }

    fn of_rows(result: &ResultFile, slice: Option<Slice>) -> Result<Scene> {
        let rows = result.layout.counts[0];
        let picks = [(0..rows).collect(), vec![0], vec![0]];
        let mesh = match result.elements(&Comm::alone())? {
            Some(elements) => Some(SimplexMesh::of_elements(elements)),
            None => result.mesh()?.as_ref().map(SimplexMesh::of_matrices),
        };
        let (name, line) = match mesh {
            Some(mesh) if slice.is_none() && !mesh.surface.is_empty() => {
                let ground = Support::Surface(Box::new(mesh));
                return Ok(Scene { picks, ground, axis_names: vec![""; 2], outlines: Outlines::default(), slice });
            }
            Some(mesh) if mesh.dimension > 1 => {
                let section = CrossSection::of(mesh, slice)?;
                let axis_names = section.along.map(|a| axis_name(result, a)).into();
                let outlines = section.outlines();
                let slice = section.slice;
                return Ok(Scene { picks, ground: Support::Mesh(Box::new(section)), axis_names, outlines, slice });
            }
            Some(mesh) => segments(&mesh),
            None => ("row", (0..rows).map(|row| Some(((row + 1) as f64, row))).collect()),
        };
        if let Some(slice) = slice {
            return Err(slice.needless());
        }
        Ok(Scene { picks, ground: Support::Line(line), axis_names: vec![name], outlines: Outlines::default(), slice })
    }
}

fn axis_name(result: &ResultFile, axis: usize) -> &'static str {
    if axis == 0 && result.layout.geometry != Geometry::Cartesian { "r" } else { VARIABLE_NAMES[axis] }
}

/// A mesh of lines against the axis along which it is longest.
fn segments(mesh: &SimplexMesh) -> (&'static str, Vec<Option<(f64, usize)>>) {
    let axis = (0..3).rev().max_by(|&a, &b| mesh.length(a).total_cmp(&mesh.length(b))).expect("three axes");
    let ends = |(ends, _): (&[usize], usize)| {
        [Some(ends[0]), Some(ends[1]), None].map(|end| end.map(|node| (mesh.points[node][axis], node)))
    };
    (VARIABLE_NAMES[axis], mesh.simplices().flat_map(ends).collect())
}

/// An axis that is graded from a small start, as around a well, shows best on a logarithmic scale.
fn scale_along(axes: &[Axis]) -> Scale {
    match axes {
        [axis] if axis.start > 0.0 && axis.grading().min(axis.end / axis.start) > DECADES => Scale::Logarithmic,
        _ => Scale::Linear,
    }
}

/// Without the digits that rounding has added.
fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.*e}", TITLE_DIGITS - 1).parse().unwrap_or(value);
    let [plain, scientific] = [rounded.to_string(), format!("{rounded:e}")];
    if plain.len() <= scientific.len() + 2 { plain } else { scientific }
}

impl<'a> View<'a> {
    /// `None` if the result holds no field.
    pub fn of(result: &'a ResultFile, slice: Option<Slice>, look: &'a Look) -> Result<Option<View<'a>>> {
        let snapshots = if result.has_factors() { None } else { result.snapshots()? };
        if !result.has_factors() && snapshots.is_none() {
            return Ok(None);
        }
        let mut scene = if result.layout.axes.is_empty() {
            result.admit(result.layout.nodes())?;
            if result.layout.counts[0] == 0 {
                return Err(result.damaged("/solution/basis is missing"));
            }
            Scene::of_rows(result, slice)?
        } else {
            Scene::of_grid(result, slice, snapshots.as_ref().map_or(1, |snapshots| snapshots.stride))?
        };
        if !look.outlines_regions {
            scene.outlines = Outlines { border: scene.outlines.border, ..Outlines::default() };
        }
        let source = snapshots
            .map_or_else(|| PlotSource::of_factors(result, &scene.picks), |stored| Ok(PlotSource::Snapshots(stored)))?;
        Ok(Some(View { result, source, scene, look }))
    }

    /// In the unit shown.
    pub fn time(&self, step: usize) -> f64 {
        self.look.units.of("t").shown(self.result.time.at(step))
    }

    /// Among those whose field there is.
    pub fn nearest_step(&self, wanted: usize) -> usize {
        match &self.source {
            PlotSource::Factors(_) => wanted,
            PlotSource::Snapshots(stored) => {
                *stored.steps.iter().min_by_key(|step| step.abs_diff(wanted)).expect("a snapshot")
            }
        }
    }

    /// Up to `most` steps whose field there is, evenly spread from the window's first up to `last`.
    pub fn steps_until(&self, last: usize, most: usize) -> Vec<usize> {
        let first = self.look.window[0];
        let PlotSource::Snapshots(stored) = &self.source else {
            return spread((last + 1).saturating_sub(first), most).into_iter().map(|index| first + index).collect();
        };
        let mut steps: Vec<usize> = stored.steps.iter().copied().filter(|step| (first..=last).contains(step)).collect();
        steps.sort_unstable();
        steps.dedup();
        spread(steps.len(), most).into_iter().map(|index| steps[index]).collect()
    }

    /// The values at a step that a scale must cover.
    pub fn extremes(&self, step: usize) -> Result<[f64; 3]> {
        Ok(self.drawing(step)?.extremes())
    }

    /// On a scale that `covers` those values, or else its own.
    pub fn panel(&self, step: usize, covers: Option<&[f64]>) -> Result<Panel> {
        let Scene { axis_names, outlines, slice, .. } = &self.scene;
        let Look { units, scale, range, stretch, .. } = self.look;
        let [value, time] = ["u", "t"].map(|quantity| units.of(quantity));
        // Rows of a matrix have no length.
        let length = units.of(if axis_names[0] == "row" { "" } else { "x" });
        let drawing = self.drawing(step)?;
        let own = drawing.extremes();
        let covers = covers.unwrap_or(&own);
        let covered = extremes_of(covers);
        let limits = match (range, scale) {
            (Some(range), _) => *range,
            (None, Scale::Linear) => covered,
            (None, _) => log_limits(covers.iter().copied()).ok_or_else(|| {
                bad_input!("--log: the field has no positive value; leave it out, or choose another --time")
            })?,
        };

        let name = value.label("u");
        let mut title = match self.result.time.steady {
            true => format!("steady {name}"),
            false => format!("{name} at t = {}", time.after(short(self.time(step)))),
        };
        if let Some(slice) = slice {
            title += &format!(", {} = {}", slice.name(), length.after(short(length.shown(slice.place))));
        }
        if range.is_some() && (covered[0] < limits[0] || covered[1] > limits[1]) {
            title += ", clipped";
        }
        Ok(match drawing {
            Drawing::Curve(points) => Panel::Chart(Chart {
                title,
                x: (length.label(axis_names[0]), scale_along(&self.result.layout.axes)),
                y: (name, *scale),
                curves: vec![Curve::line("", points.into_iter().map(|(x, u)| (length.shown(x), u)).collect())],
                dividers: outlines
                    .border
                    .iter()
                    .chain(&outlines.regions)
                    .map(|path| length.shown(path[0][0]))
                    .collect(),
                limits: Some(limits),
            }),
            Drawing::Surface(surface) => Panel::Image(Image {
                title,
                axis_names: [0, 1].map(|side| length.label(axis_names[side])),
                length_factor: length.factor,
                surface,
                outlines: outlines.clone(),
                limits,
                scale: *scale,
                stretch: *stretch,
            }),
        })
    }

    fn drawing(&self, step: usize) -> Result<Drawing> {
        let mut values = self.source.values(self.result, &self.scene.picks, step)?;
        let unit = self.look.units.of("u");
        values.iter_mut().for_each(|value| *value = unit.shown(*value));
        Ok(Drawing::Surface(match &self.scene.ground {
            Support::Plane { axes, solid } if self.result.layout.is_centred() => {
                let shown = values.iter().zip(solid).map(|(&value, &is_solid)| if is_solid { value } else { f64::NAN });
                DrawingSurface::Cells { axes: axes.clone(), values: shown.collect() }
            }
            Support::Plane { axes, solid } => DrawingSurface::Grid { axes: axes.clone(), values, solid: solid.clone() },
            Support::Mesh(section) => section.surface(&values),
            Support::Surface(mesh) => {
                let corners = |nodes: &[usize; 3]| nodes.map(|node| (mesh.points[node], values[node]));
                DrawingSurface::Solid(Solid::of(mesh.surface.iter().map(corners)))
            }
            Support::Line(line) => {
                let point =
                    |entry: &Option<(f64, usize)>| entry.map_or((f64::NAN, f64::NAN), |(x, node)| (x, values[node]));
                return Ok(Drawing::Curve(line.iter().map(point).collect()));
            }
        }))
    }
}
