//! The sections `[solver]` and `[output]`.

use super::body::Formulas;
use super::grid::GridPlaces;
use super::reader::{Entry, Reader, Section};
use super::{Axis, BalanceOutputs, Geometry, Model, OutputKind, Quantity, Running, Schedule};
use crate::base::error::Result;
use crate::base::limits::{ITERATIONS, NODES_PER_AXIS, SNAPSHOTS};
use crate::base::text::choices;
use crate::formula::VARIABLE_NAMES;
use crate::numerics::linear::BackEnd;
use crate::numerics::time::Inner;
use std::path::{Path, PathBuf};
use toml::Value;

choices!(Method { Auto = "auto", Rksm = "rksm", Eksm = "eksm", Stepping = "stepping", Direct = "direct", Fgmres = "fgmres", LowRankFgmres = "lr-fgmres", Steady = "steady" });
choices!(Stop { Error = "error", Residual = "residual" });
choices!(BasisKind { Auto = "auto", Tensor = "tensor", Full = "full" });

#[derive(Clone, Copy, Debug)]
pub struct SolverSettings {
    pub method: Method,
    pub tolerance: f64,
    pub stop: Stop,
    pub max_iterations: usize,
    pub basis: BasisKind,
    pub inner: Inner,
    pub linear: BackEnd,
    /// Whether each input is to be solved for apart. `None` leaves that to the program.
    pub superposition: Option<bool>,
}

impl SolverSettings {
    pub const USUAL_ITERATIONS: usize = 300;
    /// Below the error of most grids and steps.
    const USUAL_TOLERANCE: f64 = 1e-6;

    pub(super) fn read(top: &mut Section, reader: &Reader) -> Result<SolverSettings> {
        let keys = ["method", "tolerance", "stop", "max_iterations", "basis", "inner", "linear", "superposition"];
        let mut section = top.section("solver", &keys)?;
        let tolerance = section.or("tolerance", SolverSettings::USUAL_TOLERANCE);
        let choices = [("auto", None), ("true", Some(true)), ("false", Some(false))];
        // The last is only ever reported.
        let asked_for = &Method::WORDS[..Method::WORDS.len() - 1];
        let solver = SolverSettings {
            method: section.or("method", "auto").choice(asked_for)?,
            tolerance: reader.positive(&tolerance)?,
            stop: section.or("stop", "error").choice(Stop::WORDS)?,
            max_iterations: reader.count(
                &section.or("max_iterations", Self::USUAL_ITERATIONS as i64),
                1,
                ITERATIONS,
            )?,
            basis: section.or("basis", "auto").choice(BasisKind::WORDS)?,
            inner: section.or("inner", "auto").choice(Inner::WORDS)?,
            linear: section.or("linear", "auto").choice(BackEnd::WORDS)?,
            superposition: section.optional("superposition", |entry| entry.choice(&choices))?.flatten(),
        };
        if solver.tolerance < 1.0 {
            Ok(solver)
        } else {
            Err(tolerance.expected("a relative tolerance below 1, such as 1e-6"))
        }
    }
}

#[derive(Clone, Debug)]
pub struct Output {
    pub file: PathBuf,
    pub solution: bool,
    /// Steps, in the order given.
    pub snapshots: Vec<usize>,
    pub stride: usize,
    /// Wall-clock seconds, infinite for no checkpoints. `None` leaves them to the program.
    pub checkpoint_interval: Option<f64>,
    pub probes: Vec<Vec<f64>>,
    /// On a body, the probes, the measures, and then those that are needed but not shown.
    pub quantities: Vec<Quantity>,
    /// So many of them are the columns of `/outputs`.
    pub shown: usize,
    pub balance: Option<BalanceOutputs>,
}

impl Output {
    pub fn names(&self) -> Vec<String> {
        self.quantities.iter().map(|quantity| quantity.name.clone()).collect()
    }

    /// How many of a model's `count` outputs the result shows.
    pub fn shown_of(&self, count: usize) -> usize {
        count - (self.quantities.len() - self.shown)
    }

    /// The outputs that follow from their readings since step 0.
    pub fn running(&self) -> Vec<(usize, Running)> {
        self.quantities.iter().enumerate().filter_map(|(index, quantity)| Some((index, quantity.running?))).collect()
    }

    pub(super) fn read(
        top: &mut Section,
        reader: &Reader,
        path: &Path,
        schedule: &Schedule,
        model: &mut Model,
    ) -> Result<Output> {
        let keys = ["file", "solution", "snapshots", "stride", "probes", "measures", "balance", "checkpoint_interval"];
        let mut section = top.section("output", &keys)?;
        let file = section.or("file", format!("{}.h5", path.file_stem().unwrap_or_default().to_string_lossy()));
        let name = file.text()?;
        if name.ends_with('/') || name.contains('\0') || Path::new(&name).file_name().is_none() {
            return Err(file.expected("a file name, such as \"result.h5\""));
        }
        let stride = section.or("stride", 1);
        let probes = section.or("probes", Vec::<Value>::new());
        let listed = || (1..).map(|number| format!("y{number}")).zip(probes.items()).collect();
        let probes = probes.members().unwrap_or_else(listed);
        let mut output = Output {
            file: name.into(),
            solution: section.or("solution", true).flag()?,
            snapshots: read_snapshots(section.or("snapshots", Vec::<Value>::new()), reader, schedule)?,
            stride: reader.count(&stride, 1, NODES_PER_AXIS)?,
            checkpoint_interval: read_interval(&section.or("checkpoint_interval", "auto"), reader)?,
            probes: probes.iter().map(|(_, entry)| read_probe(entry, reader, model)).collect::<Result<_>>()?,
            shown: probes.len(),
            balance: None,
            quantities: probes.into_iter().map(|(name, _)| Quantity::plain(name, OutputKind::Probe)).collect(),
        };
        let balance = section.take("balance");
        if let Some(measures) = section.take("measures") {
            let quantities = &mut output.quantities;
            let geometry = match &*model {
                Model::Grid(grid) => grid.geometry,
                Model::Mesh(mesh) => mesh.geometry,
                Model::Matrices(_) => Geometry::Cartesian,
            };
            let with_radius = reader.with_radius();
            let reader = if geometry == Geometry::Cartesian { reader } else { &with_radius };
            let body = (&Formulas { reader, axes: model.grid().map(|grid| grid.axes.len()) }, model.capacity_changes());
            output.shown = match model {
                Model::Grid(grid) => {
                    Quantity::read_measures(&measures, body, &mut GridPlaces::of(top, grid.axes.len())?, quantities)
                }
                Model::Mesh(mesh) => Quantity::read_measures(&measures, body, &mut **mesh, quantities),
                Model::Matrices(_) => Err(measures.error("matrices have no regions; use matrices.output instead")),
            }?;
        }
        if let Some(balance) = balance
            && balance.flag()?
        {
            if let Model::Matrices(_) = model {
                return Err(balance.error("matrices have no walls and no sources to balance; remove it"));
            }
            output.balance = Some(BalanceOutputs::add(model, schedule.steady, &mut output.quantities));
        }
        if model.grid().is_none() && output.stride > 1 {
            Err(stride.error("meshes and matrices have no axes to thin out; remove it"))
        } else {
            Ok(output)
        }
    }
}

fn read_interval(entry: &Entry, reader: &Reader) -> Result<Option<f64>> {
    match entry.value.as_str() {
        Some("auto") => Ok(None),
        Some("never") => Ok(Some(f64::INFINITY)),
        _ => match reader.number(entry) {
            Ok(seconds) if seconds >= 0.0 => Ok(Some(seconds)),
            _ => Err(entry.expected("0 or more seconds, \"auto\" or \"never\"")),
        },
    }
}

fn read_snapshots(mut entry: Entry, reader: &Reader, schedule: &Schedule) -> Result<Vec<usize>> {
    let [begin, end] = [schedule.begin(), schedule.end()];
    if !entry.value.is_table() && schedule.steady {
        // Whatever their times, all are the one state.
        let times: Vec<f64> = entry.items().iter().map(|entry| reader.number(entry)).collect::<Result<_>>()?;
        return Ok(vec![0; times.len().min(1)]);
    }
    if !entry.value.is_table() {
        let step = |entry: &Entry| {
            let step = schedule.nearest_step(reader.number(entry)?);
            step.ok_or_else(|| entry.expected(&format!("a time from {begin} to time.end = {end}")))
        };
        return entry.items().iter().map(step).collect();
    }
    let every = entry.table(&["every"])?.required("every", "0.1")?;
    let interval = reader.positive(&every)?;
    let count = (end - begin) / interval + 1.0;
    if count > SNAPSHOTS as f64 {
        let fault = format!("makes {count:.0} snapshots, above the limit of {SNAPSHOTS}; choose a longer interval");
        return Err(every.error(fault));
    }
    let mut steps: Vec<usize> =
        (0..=count as usize).filter_map(|index| schedule.nearest_step(begin + index as f64 * interval)).collect();
    steps.dedup();
    Ok(steps)
}

fn read_probe(entry: &Entry, reader: &Reader, model: &Model) -> Result<Vec<f64>> {
    if let Model::Matrices(_) = model {
        return Err(entry.error("matrices have no coordinates; use matrices.output instead"));
    }
    let point: Vec<f64> = entry.items().iter().map(|item| reader.number(item)).collect::<Result<_>>()?;
    // A mesh's probes are checked once it is read.
    let Some(axes) = model.grid().map(|grid| &grid.axes) else { return Ok(point) };
    if point.len() != axes.len() {
        return Err(entry.expected(&format!("a point with {} coordinate(s), in a list of points", axes.len())));
    }
    for ((axis @ Axis { start, end, .. }, name), &value) in axes.iter().zip(VARIABLE_NAMES).zip(&point) {
        if !axis.contains(value) {
            return Err(entry.error(format!("{name} = {value} is outside the domain; choose it from {start} to {end}")));
        }
    }
    Ok(point)
}
