//! XDMF, which tells ParaView and VTK that a result's snapshots are a time series on a grid.

use super::{AXIS_NAMES, Pending, Snapshots};
use crate::error::Result;
use crate::problem::Time;
use crate::space::Layout;
use std::path::Path;

const HEADER: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!-- Written by spacetime-hpc -->\n";

/// Writes `NAME.xdmf` beside a grid result with snapshots, or removes one that the result has outdated.
pub fn describe(result: &Path, layout: &Layout, time: &Time, snapshots: &Snapshots) -> Result<()> {
    let path = if result.extension().is_some_and(|extension| extension == "xdmf") {
        result.with_extension("xdmf.xdmf")
    } else {
        result.with_extension("xdmf")
    };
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

fn document(file: &str, layout: &Layout, time: &Time, snapshots: &Snapshots) -> String {
    let counts = snapshots.counts(layout);
    let slowest_first = |numbers: Vec<usize>| numbers.iter().rev().map(usize::to_string).collect::<Vec<_>>().join(" ");
    let (shape, padded) =
        (slowest_first(counts.clone()), slowest_first((0..3).map(|a| counts.get(a).copied().unwrap_or(1)).collect()));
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
    let (rank, total, zeros, ones) =
        (counts.len() + 1, snapshots.steps.len(), " 0".repeat(counts.len()), " 1".repeat(counts.len()));
    let grid = |&(step, index): &(usize, usize)| {
        format!(
            r#"    <Grid Name="step {step}" GridType="Uniform">
      <Time Value="{:e}"/>
      <Topology TopologyType="3DRectMesh" Dimensions="{padded}"/>
      <Geometry GeometryType="VXVYVZ">
{coordinates}      </Geometry>
      <Attribute Name="u" AttributeType="Scalar" Center="Node">
        <DataItem ItemType="HyperSlab" Dimensions="{padded}">
          <DataItem Dimensions="3 {rank}" NumberType="Int" Format="XML">{index}{zeros}  1{ones}  1 {shape}</DataItem>
          <DataItem Dimensions="{total} {shape}" {real} Format="HDF">{file}:/snapshots/u</DataItem>
        </DataItem>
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
