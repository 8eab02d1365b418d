//! XDMF, which tells ParaView and VTK that a result's snapshots are a time series on a grid.

use super::{AXIS_NAMES, Format, Pending, Snapshots};
use crate::error::Result;
use crate::problem::Schedule;
use crate::space::Layout;
use hdf5::{Hyperslab, SliceOrIndex};
use std::path::{Path, PathBuf};

const VIEWS: &str = "/snapshots/views";
const HEADER: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!-- Written by spacetime-hpc -->\n";

/// Gives each snapshot of a grid a virtual dataset, which takes no room for its values.
/// ParaView's Xdmf3 reader shows nothing for a hyperslab of `/snapshots/u`.
pub fn add_views(file: &hdf5::File, layout: &Layout, snapshots: &Snapshots) -> hdf5::Result<()> {
    if layout.axes.is_empty() {
        return Ok(());
    }
    let counts = snapshots.counts(layout);
    let all: Vec<usize> = counts.iter().copied().chain([snapshots.steps.len()]).rev().collect();
    let shape = shape_in_3d(&counts);
    for index in 0..snapshots.steps.len() {
        let ranges = std::iter::once(index..index + 1).chain(all[1..].iter().map(|&count| 0..count));
        let one = Hyperslab::from(ranges.map(SliceOrIndex::from).collect::<Vec<_>>());
        let view = file.new_dataset::<f64>().no_chunk().virtual_map(".", "/snapshots/u", &all[..], one, shape, ..);
        view.shape(shape).create(format!("{VIEWS}/{index}").as_str())?;
    }
    Ok(())
}

fn shape_in_3d(counts: &[usize]) -> [usize; 3] {
    [2, 1, 0].map(|axis| counts.get(axis).copied().unwrap_or(1))
}

/// `NAME.h5` has `NAME.xdmf`. Any other dot belongs to the name, as in `run_0.5`.
fn path_beside(result: &Path) -> PathBuf {
    let mut name = if Format::HDF5.is_named_by(result) { result.with_extension("") } else { result.into() };
    name.as_mut_os_string().push(".xdmf");
    name
}

/// Writes `NAME.xdmf` beside a grid result with snapshots, or removes one that the result has outdated.
pub fn describe(result: &Path, layout: &Layout, time: &Schedule, snapshots: &Snapshots) -> Result<()> {
    let path = path_beside(result);
    // Only the name, so that the folder can be moved.
    let name = escaped(&result.file_name().unwrap_or_default().to_string_lossy());
    if layout.axes.is_empty() || snapshots.steps.is_empty() {
        if std::fs::read_to_string(&path)
            .is_ok_and(|text| text.starts_with(HEADER) && text.contains(&format!("/{name}:")))
        {
            let _ = std::fs::remove_file(&path);
        }
        return Ok(());
    }
    Pending::write(&path, document(&format!("./{name}"), layout, time, snapshots).as_bytes())
}

fn escaped(text: &str) -> String {
    let character = |c: char| if "&<>\"'".contains(c) { format!("&#{};", c as u32) } else { c.to_string() };
    crate::text::printable(text).chars().map(character).collect()
}

fn document(file: &str, layout: &Layout, time: &Schedule, snapshots: &Snapshots) -> String {
    let counts = snapshots.counts(layout);
    let padded = shape_in_3d(&counts).map(|count| count.to_string()).join(" ");
    let real = "NumberType=\"Float\" Precision=\"8\"";
    let coordinates = |(a, name): (usize, &&str)| match counts.get(a) {
        Some(count) => format!(
            "        <DataItem Dimensions=\"{count}\" {real} Format=\"HDF\">{file}:/snapshots/{name}</DataItem>\n"
        ),
        None => format!("        <DataItem Dimensions=\"1\" {real} Format=\"XML\">0</DataItem>\n"),
    };
    let coordinates: String = AXIS_NAMES.iter().enumerate().map(coordinates).collect();

    let mut order: Vec<(usize, usize)> = snapshots.steps.iter().copied().zip(0..).collect();
    order.sort_unstable();
    order.dedup_by_key(|(step, _)| *step);
    let grid = |&(step, index): &(usize, usize)| {
        format!(
            r#"    <Grid Name="step {step}" GridType="Uniform">
      <Time Value="{:e}"/>
      <Topology TopologyType="3DRectMesh" Dimensions="{padded}"/>
      <Geometry GeometryType="VXVYVZ">
{coordinates}      </Geometry>
      <Attribute Name="u" AttributeType="Scalar" Center="Node">
        <DataItem Dimensions="{padded}" {real} Format="HDF">{file}:{VIEWS}/{index}</DataItem>
      </Attribute>
    </Grid>
"#,
            time.at(step)
        )
    };
    let grids: String = order.iter().map(grid).collect();
    format!(
        "{HEADER}<Xdmf Version=\"2.0\">\n<Domain>\n  <Grid Name=\"u\" GridType=\"Collection\" CollectionType=\"Temporal\">\n{grids}  </Grid>\n</Domain>\n</Xdmf>\n"
    )
}
