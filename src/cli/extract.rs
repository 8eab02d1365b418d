//! `extract`: fields or histories from the stored factors, without solving again.

use crate::base::console::tell;
use crate::base::dense::{largest_magnitude, product};
use crate::base::error::{Result, bad_input, failed};
use crate::base::parallel::{Comm, pieces};
use crate::base::text::excerpt;
use crate::io::{Format, Pending, ResultFile, Snapshots, Writer, check_xdmf};
use crate::mesh::NEARBY;
use crate::solution::{OutputWeights, SpaceFactors};
use crate::space::{Functionals, Layout};
use ndarray::Array2;
use std::collections::HashSet;
use std::ops::Range;
use std::path::{Component, Path, PathBuf};

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("what").required(true)))]
pub struct ExtractOptions {
    /// A result with factors, or a steady state
    #[arg(value_name = "RESULT.h5")]
    result: PathBuf,
    /// Times of the fields to write as HDF5 and XDMF; each goes to the nearest step
    #[arg(long, value_name = "T", num_args = 1.., group = "what")]
    time: Vec<String>,
    /// Keep nodes 0, N, 2N, ... of each axis
    #[arg(long, value_name = "N", conflicts_with_all = ["probe", "outputs"], value_parser = clap::value_parser!(u32).range(1..))]
    stride: Option<u32>,
    /// Points whose history to write as CSV
    #[arg(long, value_name = "X,Y,Z", num_args = 1.., group = "what")]
    probe: Vec<String>,
    /// Write the stored outputs as CSV
    #[arg(long, group = "what")]
    outputs: bool,
    /// The file to write
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
}

/// A number or a constant formula on the command line.
pub fn number(flag: &str, text: &str) -> Result<f64> {
    let value = crate::formula::parse(text, 0, &Default::default()).map_err(|error| error.within(flag))?.at([0.0; 4]);
    if value.is_finite() { Ok(value) } else { Err(bad_input!("{flag}: {} is not finite", excerpt(text))) }
}

fn step_at(text: &str, result: &ResultFile) -> Result<usize> {
    let time = number("--time", text)?;
    let [begin, end] = [result.time.begin(), result.time.end()];
    let outside = || bad_input!("--time: {time} is outside the run; choose a time from {begin} to {end}");
    result.time.nearest_step(time).ok_or_else(outside)
}

/// Refuses an `--output` that would replace the result or an input, or that is named as another format.
pub fn check_output(result: &ResultFile, output: &Path, format: Format) -> Result<()> {
    if let Ok(existing) = std::fs::canonicalize(output) {
        if std::fs::canonicalize(result.path()).is_ok_and(|read| read == existing) {
            return Err(bad_input!("--output: {} is the result being read; choose another name", output.display()));
        }
        let mut problem = result.problem();
        problem.retain(|key, _| key != "output" && key != "title");
        if problem.values().any(|value| names_file(value, &existing) || names_file(value, output)) {
            return Err(bad_input!("--output: {} is an input of this problem; choose another name", output.display()));
        }
    }
    format.check_destination(output).map_err(|error| error.within("--output"))
}

/// A result does not know its problem's folder, so only the ends of the paths can be compared.
fn names_file(value: &toml::Value, file: &Path) -> bool {
    match value {
        toml::Value::String(name) => {
            let name = PathBuf::from(name.replace('\\', "/"));
            let end: PathBuf = name.components().filter(|part| matches!(part, Component::Normal(_))).collect();
            end.file_name().is_some() && file.ends_with(end)
        }
        toml::Value::Array(values) => values.iter().any(|value| names_file(value, file)),
        toml::Value::Table(table) => table.values().any(|value| names_file(value, file)),
        _ => false,
    }
}

pub fn run(options: &ExtractOptions, comm: &Comm) -> Result<u8> {
    let result = comm.agree(ResultFile::open(&options.result))?;
    let format = if options.time.is_empty() { Format::CSV } else { Format::HDF5 };
    comm.on_root(|| check_output(&result, &options.output, format))?;
    if let Some(warning) = result.unconverged_warning().filter(|_| comm.is_root()) {
        tell(format!("warning: {warning}"));
    }
    if !options.time.is_empty() {
        fields(options, &result, comm)?;
    } else if options.outputs {
        comm.on_root(|| stored_outputs(&result, &options.output))?;
    } else {
        probes(options, &result, comm)?;
    }
    Ok(0)
}

fn fields(options: &ExtractOptions, result: &ResultFile, comm: &Comm) -> Result<()> {
    let steps: Vec<usize> = options.time.iter().map(|text| step_at(text, result)).collect::<Result<_>>()?;
    let mut layout = result.own_part(comm);
    layout.solid = comm.agree(result.solid(&layout.own_cells()))?.map(Into::into);
    layout.mesh = comm.agree(result.elements(comm))?.map(Into::into);
    let stride = options.stride.map_or(1, |stride| stride as usize);
    if layout.axes.is_empty() && stride > 1 {
        return Err(bad_input!("--stride: meshes and matrices have no axes to thin out; leave it out"));
    }
    let factors = comm.agree(result.space_factors(&layout))?;
    let is_shown = !layout.axes.is_empty() || result.has_mesh();
    comm.on_root(|| check_xdmf(&options.output, is_shown).map_err(|error| error.within("--output")))?;
    let mut writer =
        Writer::create(comm, &options.output, &layout, &result.time, Snapshots { steps: steps.clone(), stride })?;
    writer.add_mesh(|| result.mesh())?;
    for (index, step) in steps.into_iter().enumerate() {
        writer.snapshot(index, &factors.field(&comm.agree(result.time_factor(step..step + 1))?))?;
    }
    let replacement = writer.finish(&options.output, result.config(), || result.report_json().to_owned())?;
    comm.on_root(|| replacement.commit())
}

fn probes(options: &ExtractOptions, result: &ResultFile, comm: &Comm) -> Result<()> {
    let layout = result.own_part(comm);
    let axes = &result.layout.axes;
    let dimension = if result.has_elements() { comm.agree(result.mesh_points(0..0))?.1 } else { axes.len() };
    let point = |text: &String| {
        let point: Vec<f64> = text.split(',').map(|coordinate| number("--probe", coordinate)).collect::<Result<_>>()?;
        match point.len() {
            _ if dimension == 0 => Err(bad_input!("--probe: matrices have no coordinates; --outputs writes C u")),
            count if count != dimension => Err(bad_input!(
                "--probe {}: the {} has {dimension} axes; give a coordinate for each, with commas between",
                excerpt(text),
                if axes.is_empty() { "mesh" } else { "grid" }
            )),
            _ if axes.iter().zip(&point).all(|(axis, &coordinate)| axis.contains(coordinate)) => Ok(point),
            _ => Err(bad_input!(
                "--probe {}: is outside the domain {:?}",
                excerpt(text),
                axes.iter().map(|axis| [axis.start, axis.end]).collect::<Vec<_>>()
            )),
        }
    };
    let points: Vec<Vec<f64>> = options.probe.iter().map(point).collect::<Result<_>>()?;
    let weights = if axes.is_empty() { probe_weights_on_mesh } else { probe_weights }(result, &layout, &points, comm)?;
    let name = |point: &Vec<f64>| format!("u({})", point.iter().map(f64::to_string).collect::<Vec<_>>().join(" "));
    let rows = |steps| Ok(product(&result.time_factor(steps)?, &weights));
    comm.on_root(|| write_histories(result, &options.output, points.iter().map(name).collect(), rows))
}

/// The weights that take a row of the time factor to the values at `points`, with no node from inside a hole. Collective.
fn probe_weights(result: &ResultFile, layout: &Layout, points: &[Vec<f64>], comm: &Comm) -> Result<Array2<f64>> {
    let factors = comm.agree(result.space_factors(layout))?;
    // A body with holes has no tensor bases.
    let SpaceFactors::Full { basis, .. } = &factors else { return Ok(factors.at_points(layout, points, comm)) };
    let mut probes = Functionals::of_probes(points, layout);
    let zero = Layout::STORED_ZERO * comm.max(largest_magnitude(basis));
    let mut voids = HashSet::new();
    comm.agree(probes.entries.iter().try_for_each(|&(_, node, _)| {
        let is_in_hole = result.solid(&layout.cells_around(node))?.is_some_and(|cells| !cells.contains(&1));
        voids.extend((is_in_hole && largest_magnitude(basis.column(node)) <= zero).then_some(node));
        Ok(())
    }))?;
    if has_holes_without_values(result) {
        probes.leave_out_voids(points.len(), |node| voids.contains(&node), comm).map_err(|probe| {
            bad_input!("--probe {:?}: lies inside a hole, where u has no value; move it onto the body", points[probe])
        })?;
    }
    Ok(OutputWeights::Nodes(probes).on(&factors, points.len(), comm))
}

/// The same on a mesh, which rank 0 alone reads. Collective.
fn probe_weights_on_mesh(
    result: &ResultFile,
    layout: &Layout,
    points: &[Vec<f64>],
    comm: &Comm,
) -> Result<Array2<f64>> {
    let entries = comm.on_root(|| {
        let mesh = result.elements(&Comm::alone())?.expect("a result on a mesh");
        let places: Vec<_> =
            points.iter().map(|point| [0, 1, 2].map(|a| point.get(a).copied().unwrap_or(0.0))).collect();
        let mut entries = Vec::new();
        for (probe, weights) in (0..).zip(mesh.interpolation(&places, &places, NEARBY)) {
            let outside = || {
                bad_input!(
                    "--probe {:?}: is outside the body; move it, in the unit that mesh.scale gives",
                    points[probe as usize]
                )
            };
            entries.extend(weights.ok_or_else(outside)?.into_iter().map(|(node, weight)| (probe, node as u32, weight)));
        }
        Ok(entries)
    })?;
    let probes = Functionals::distributed(points.len(), entries.into_iter(), layout, comm);
    Ok(OutputWeights::Nodes(probes).on(&comm.agree(result.space_factors(layout))?, points.len(), comm))
}

/// Whether a region has a Neumann or Robin wall. Otherwise a 0 in a hole is its Dirichlet value.
fn has_holes_without_values(result: &ResultFile) -> bool {
    let problem = result.problem();
    let regions = problem.get("region").and_then(toml::Value::as_array).into_iter().flatten();
    regions.filter_map(|region| region.get("wall")).any(|wall| wall.get("dirichlet").is_none())
}

fn stored_outputs(result: &ResultFile, destination: &Path) -> Result<()> {
    let names = result.output_names()?;
    if names.is_empty() {
        return Err(bad_input!(
            "{}: holds no outputs; use --probe, or solve with output.probes, [output.measures] or matrices.output",
            result.path().display()
        ));
    }
    let names = names.iter().map(|name| super::inert(name)).collect();
    write_histories(result, destination, names, |steps| result.output_rows(steps))
}

/// The first column is `time`, so an output of that name gets the first free one of `time_1`, `time_2`, ...
fn distinct_from_time(mut names: Vec<String>) -> Vec<String> {
    if let Some(place) = names.iter().position(|name| name == "time") {
        let free = (1..).map(|number| format!("time_{number}")).find(|name| !names.contains(name));
        names[place] = free.expect("there are only so many names");
    }
    names
}

fn write_histories(
    result: &ResultFile,
    destination: &Path,
    names: Vec<String>,
    rows: impl Fn(Range<usize>) -> Result<Array2<f64>>,
) -> Result<()> {
    let pending = Pending::beside(destination)?;
    let failure =
        |error: csv::Error| failed!("{} cannot be written ({error}); free some disk space", destination.display());
    let mut file = csv::Writer::from_path(pending.path()).map_err(failure)?;
    file.serialize(("time", distinct_from_time(names))).map_err(failure)?;
    for steps in pieces(0..result.time.steps() + 1, 1 << 14) {
        for (step, row) in steps.clone().zip(rows(steps)?.rows()) {
            file.serialize((result.time.at(step), row.to_vec())).map_err(failure)?;
        }
    }
    file.flush().and_then(|()| file.get_ref().sync_all()).map_err(|error| failure(error.into()))?;
    pending.publish(destination)
}
