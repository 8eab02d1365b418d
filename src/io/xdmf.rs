//! XDMF, which tells ParaView and VTK that a result's snapshots are a time series on a grid or a mesh.

use super::{AXIS_NAMES, CellMesh, Format, Pending, Snapshots};
use crate::error::Result;
use crate::problem::Schedule;
use crate::space::Layout;
use hdf5::{Hyperslab, SliceOrIndex};
use std::path::{Path, PathBuf};

const VIEWS: &str = "/snapshots/views";
const HEADER: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!-- Written by spacetime-hpc -->\n";
const REAL: &str = "NumberType=\"Float\" Precision=\"8\"";
const WHOLE: &str = "NumberType=\"Int\" Precision=\"8\"";
const BYTE: &str = "NumberType=\"UChar\" Precision=\"1\"";

/// A result's snapshots, and what they lie on.
pub struct Series<'a> {
    pub layout: &'a Layout,
    pub mesh: Option<&'a CellMesh>,
    pub schedule: &'a Schedule,
    pub snapshots: &'a Snapshots,
}

impl Series<'_> {
    fn can_be_shown(&self) -> bool {
        !self.snapshots.steps.is_empty() && (self.mesh.is_some() || !self.layout.axes.is_empty())
    }

    /// The shape of a snapshot's view.
    fn node_shape(&self) -> Vec<usize> {
        let counts = self.snapshots.counts(self.layout);
        if self.mesh.is_some() { counts } else { shape_in_3d(&counts).into() }
    }

    /// The shape of the cells between the nodes that a grid's snapshots keep.
    fn cell_shape(&self) -> Vec<usize> {
        self.node_shape().iter().map(|nodes| (nodes - 1).max(1)).collect()
    }

    /// Gives each snapshot a virtual dataset, which takes no room for its values.
    /// ParaView's Xdmf3 reader shows nothing for a hyperslab of `/snapshots/u`.
    pub fn add_views(&self, file: &hdf5::File) -> hdf5::Result<()> {
        if !self.can_be_shown() {
            return Ok(());
        }
        let count = self.snapshots.steps.len();
        let all: Vec<usize> = self.snapshots.counts(self.layout).into_iter().chain([count]).rev().collect();
        let shape = &self.node_shape()[..];
        for index in 0..count {
            let ranges = std::iter::once(index..index + 1).chain(all[1..].iter().map(|&count| 0..count));
            let one = Hyperslab::from(ranges.map(SliceOrIndex::from).collect::<Vec<_>>());
            let view = file.new_dataset::<f64>().no_chunk().virtual_map(".", "/snapshots/u", &all[..], one, shape, ..);
            view.shape(shape).create(format!("{VIEWS}/{index}").as_str())?;
        }
        if self.layout.solid.is_some() { self.add_view_of_holes(file) } else { Ok(()) }
    }

    /// With a stride, a cell of the snapshots is solid if the grid's cell in its middle is.
    fn add_view_of_holes(&self, file: &hdf5::File) -> hdf5::Result<()> {
        let step = self.snapshots.stride;
        let all: Vec<usize> = self.layout.counts.iter().rev().map(|nodes| nodes - 1).collect();
        let middles = |&cells: &usize| SliceOrIndex::SliceCount {
            start: step.min(cells) / 2,
            step,
            block: 1,
            count: (cells / step).max(1),
        };
        let middles = Hyperslab::from(all.iter().map(middles).collect::<Vec<_>>());
        let shape = &self.cell_shape()[..];
        let view = file.new_dataset::<u8>().no_chunk().virtual_map(".", "/grid/solid", &all[..], middles, shape, ..);
        view.shape(shape).create("snapshots/solid").map(drop)
    }

    /// Writes `NAME.xdmf` beside a result that it can show, or removes one that the result has outdated.
    pub fn describe(&self, result: &Path) -> Result<()> {
        let path = path_beside(result);
        // Only the name, so that the folder can be moved.
        let name = escaped(&result.file_name().unwrap_or_default().to_string_lossy());
        if self.can_be_shown() {
            return Pending::write(&path, self.document(&format!("./{name}")).as_bytes());
        }
        if std::fs::read_to_string(&path)
            .is_ok_and(|text| text.starts_with(HEADER) && text.contains(&format!("/{name}:")))
        {
            let _ = std::fs::remove_file(&path);
        }
        Ok(())
    }

    fn document(&self, file: &str) -> String {
        let body = self.mesh.map_or_else(|| self.grid_elements(file), |mesh| mesh_elements(mesh, file));
        let mut order: Vec<(usize, usize)> = self.snapshots.steps.iter().copied().zip(0..).collect();
        order.sort_unstable();
        order.dedup_by_key(|(step, _)| *step);
        let grid = |&(step, index): &(usize, usize)| {
            let time = self.schedule.at(step);
            let field = attribute("u", "Node", &item(&self.node_shape(), REAL, &format!("{file}:{VIEWS}/{index}")));
            format!(
                "    <Grid Name=\"step {step}\" GridType=\"Uniform\">\n      <Time Value=\"{time:e}\"/>\n{body}{field}    </Grid>\n"
            )
        };
        let grids: String = order.iter().map(grid).collect();
        format!(
            "{HEADER}<Xdmf Version=\"2.0\">\n<Domain>\n  <Grid Name=\"u\" GridType=\"Collection\" CollectionType=\"Temporal\">\n{grids}  </Grid>\n</Domain>\n</Xdmf>\n"
        )
    }

    fn grid_elements(&self, file: &str) -> String {
        let counts = self.snapshots.counts(self.layout);
        let coordinates = |(a, name): (usize, &&str)| match counts.get(a) {
            Some(&count) => item(&[count], REAL, &format!("{file}:/snapshots/{name}")),
            None => format!("        <DataItem Dimensions=\"1\" {REAL} Format=\"XML\">0</DataItem>\n"),
        };
        let coordinates: String = AXIS_NAMES.iter().enumerate().map(coordinates).collect();
        let holes =
            |_| attribute("solid", "Cell", &item(&self.cell_shape(), BYTE, &format!("{file}:/snapshots/solid")));
        format!(
            "      <Topology TopologyType=\"3DRectMesh\" Dimensions=\"{}\"/>\n      <Geometry GeometryType=\"VXVYVZ\">\n{coordinates}      </Geometry>\n{}",
            spaced(&self.node_shape()),
            self.layout.solid.as_ref().map(holes).unwrap_or_default()
        )
    }
}

fn mesh_elements(mesh: &CellMesh, file: &str) -> String {
    let cells = item(mesh.cells.shape(), WHOLE, &format!("{file}:/mesh/cells"));
    let points = item(mesh.points.shape(), REAL, &format!("{file}:/mesh/points"));
    let (count, nodes) = mesh.cells.dim();
    format!(
        "      <Topology TopologyType=\"{}\" NumberOfElements=\"{count}\" NodesPerElement=\"{nodes}\">\n{cells}      </Topology>\n      <Geometry GeometryType=\"XYZ\">\n{points}      </Geometry>\n",
        mesh.kind.xdmf_name
    )
}

fn item(shape: &[usize], number_type: &str, dataset: &str) -> String {
    format!("        <DataItem Dimensions=\"{}\" {number_type} Format=\"HDF\">{dataset}</DataItem>\n", spaced(shape))
}

fn attribute(name: &str, centre: &str, item: &str) -> String {
    format!(
        "      <Attribute Name=\"{name}\" AttributeType=\"Scalar\" Center=\"{centre}\">\n{item}      </Attribute>\n"
    )
}

fn spaced(shape: &[usize]) -> String {
    shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" ")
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

fn escaped(text: &str) -> String {
    let character = |c: char| if "&<>\"'".contains(c) { format!("&#{};", c as u32) } else { c.to_string() };
    crate::text::printable(text).chars().map(character).collect()
}
