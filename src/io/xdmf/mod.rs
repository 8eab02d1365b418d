//! XDMF, which tells ParaView and VTK that a result's snapshots are a time series on a grid or a mesh.

mod cell_kind;
pub mod companion;
pub mod mesh;
pub mod mesh_contents;

use super::mpi_io::slab::hyperslab;
use super::{AXIS_NAMES, CellMesh, Snapshots};
use crate::problem::{Axis, Schedule};
use crate::space::Layout;
use mesh_contents::{CellListing, MarkedGroup, MeshContents};
use ndarray::{Array2, s};

const VIEWS: &str = "/snapshots/views";
pub(super) const HEADER: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!-- Written by spacetime-hpc -->\n";
const REAL: &str = "NumberType=\"Float\" Precision=\"8\"";
const WHOLE: &str = "NumberType=\"Int\" Precision=\"8\"";
const SHORT_WHOLE: &str = "NumberType=\"Int\" Precision=\"4\"";
const BYTE: &str = "NumberType=\"UChar\" Precision=\"1\"";

/// A result's snapshots, and what they lie on.
pub struct Series {
    pub layout: Layout,
    /// The mesh that goes with matrices, which only rank 0 has; or else that of finite elements.
    pub mesh: Option<CellMesh>,
    pub elements: Option<MeshContents>,
    pub schedule: Schedule,
    pub snapshots: Snapshots,
}

impl Series {
    pub(super) fn can_be_shown(&self) -> bool {
        !self.snapshots.steps.is_empty()
            && (self.mesh.is_some() || self.elements.is_some() || !self.layout.axes.is_empty())
    }

    /// Whether the values belong to whole cells. VTK's older reader fails on the cells of a flat grid.
    fn shows_cells(&self) -> bool {
        self.layout.is_centred() && self.layout.axes.len() == 3 && self.snapshots.stride == 1
    }

    fn place_of_values(&self) -> &'static str {
        if self.shows_cells() { "Cell" } else { "Node" }
    }

    /// The shape of a snapshot's view.
    fn node_shape(&self) -> Vec<usize> {
        let counts = self.snapshots.counts(&self.layout);
        if self.layout.axes.is_empty() { counts } else { shape_in_3d(&counts).into() }
    }

    /// Gives each snapshot a virtual dataset, which takes no room for its values.
    /// ParaView's Xdmf3 reader shows nothing for a hyperslab of `/snapshots/u`.
    pub fn add_views(&self, file: &hdf5::File) -> hdf5::Result<()> {
        if !self.can_be_shown() {
            return Ok(());
        }
        let all = self.snapshots.shape(&self.layout);
        let whole = [0, 1, 2].map(|a| 0..self.snapshots.counts(&self.layout).get(a).copied().unwrap_or(1));
        let shape = &self.node_shape()[..];
        for index in 0..all[0] {
            let one = hyperslab(&Snapshots::slab(index, &whole, &self.layout));
            let view = file.new_dataset::<f64>().no_chunk().virtual_map(".", "/snapshots/u", &all[..], one, shape, ..);
            view.shape(shape).create(format!("{VIEWS}/{index}").as_str())?;
        }
        if self.layout.solid.is_some() { self.mark_solid_nodes(file) } else { Ok(()) }
    }

    /// Marks the nodes of the snapshots that touch a solid cell.
    fn mark_solid_nodes(&self, file: &hdf5::File) -> hdf5::Result<()> {
        let cells = file.dataset("grid/solid")?;
        let [layers, rows, columns] = shape_in_3d(&self.layout.axes.iter().map(Axis::cells).collect::<Vec<_>>());
        let shape = self.node_shape();
        let marks = file.new_dataset::<u8>().no_chunk().shape(&shape[..]).create("snapshots/solid")?;
        let around = |kept: usize, cells: usize| {
            let node = kept * self.snapshots.stride;
            [node.saturating_sub(usize::from(!self.layout.is_centred())), node.min(cells - 1)]
        };
        let layer = |z: usize| match self.layout.axes.len() {
            3 => cells.read_slice_2d::<u8, _>(s![z, .., ..]).map(|layer| layer.into_raw_vec_and_offset().0),
            _ => cells.read_raw::<u8>(),
        };
        for z in 0..shape[0] {
            let [below, above] = around(z, layers).map(layer);
            let either: Vec<u8> = below?.iter().zip(above?).map(|(below, above)| below | above).collect();
            let plane = Array2::from_shape_fn((shape[1], shape[2]), |(y, x)| {
                let [left, right] = around(x, columns);
                around(y, rows)
                    .iter()
                    .fold(0, |mark, row| mark | either[row * columns + left] | either[row * columns + right])
            });
            marks.write_slice(&plane, s![z, .., ..])?;
        }
        Ok(())
    }

    /// For the result at the path `file`, which is escaped already.
    pub(super) fn document(&self, file: &str) -> String {
        let body = match (&self.mesh, &self.elements) {
            (Some(mesh), _) => mesh_elements(mesh, file),
            (_, Some(elements)) => finite_elements(elements, self.layout.counts[0], file),
            _ => self.grid_elements(file),
        };
        let mut order: Vec<(usize, usize)> = self.snapshots.steps.iter().copied().zip(0..).collect();
        order.sort_unstable();
        order.dedup_by_key(|(step, _)| *step);
        let grid = |&(step, index): &(usize, usize)| {
            let time = self.schedule.at(step);
            let field = attribute(
                "u",
                self.place_of_values(),
                &item(&self.node_shape(), REAL, &format!("{file}:{VIEWS}/{index}")),
            );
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
        let mut counts = self.snapshots.counts(&self.layout);
        counts.iter_mut().for_each(|count| *count += usize::from(self.shows_cells()));
        let coordinates = |(a, name): (usize, &&str)| match counts.get(a) {
            Some(&count) if self.shows_cells() => item(&[count], REAL, &format!("{file}:/grid/{name}_faces")),
            Some(&count) => item(&[count], REAL, &format!("{file}:/snapshots/{name}")),
            None => format!("        <DataItem Dimensions=\"1\" {REAL} Format=\"XML\">0</DataItem>\n"),
        };
        let coordinates: String = AXIS_NAMES.iter().enumerate().map(coordinates).collect();
        let holes = |_| {
            attribute(
                "solid",
                self.place_of_values(),
                &item(&self.node_shape(), BYTE, &format!("{file}:/snapshots/solid")),
            )
        };
        format!(
            "      <Topology TopologyType=\"3DRectMesh\" Dimensions=\"{}\"/>\n      <Geometry GeometryType=\"VXVYVZ\">\n{coordinates}      </Geometry>\n{}",
            spaced(&shape_in_3d(&counts)),
            self.layout.solid.as_ref().map(holes).unwrap_or_default()
        )
    }
}

fn mesh_elements(mesh: &CellMesh, file: &str) -> String {
    let cells = item(mesh.cells.shape(), WHOLE, &format!("{file}:/mesh/cells"));
    let (count, nodes) = mesh.cells.dim();
    topology(mesh.kind.xdmf_name, count, Some(nodes), &cells) + &geometry(mesh.points.nrows(), 3, file)
}

/// With each cell's group by its number, and a field of 0 and 1 for each group that is marked.
fn finite_elements(mesh: &MeshContents, nodes: usize, file: &str) -> String {
    let whole = |shape: &[usize], name: &str| item(shape, SHORT_WHOLE, &format!("{file}:/mesh/{name}"));
    let cells = match mesh.topology {
        CellListing::Uniform(kind, width) => {
            topology(kind, mesh.cells, Some(width), &whole(&[mesh.cells, width], "cells"))
        }
        CellListing::Mixed(length) => topology("Mixed", mesh.cells, None, &whole(&[length], "mixed")),
    };
    let marks = |(index, group): (usize, &MarkedGroup)| {
        let (kind, centre, length) =
            if group.on_cells { ("cells", "Cell", mesh.cells) } else { ("facets", "Node", nodes) };
        let name = format!("{kind} {}", escaped(&group.name));
        attribute(&name, centre, &item(&[length], BYTE, &format!("{file}:/mesh/marks/{index}")))
    };
    let groups: String = mesh.groups.iter().enumerate().map(marks).collect();
    cells
        + &geometry(nodes, mesh.dimension, file)
        + &attribute("group", "Cell", &whole(&[mesh.cells], "group"))
        + &groups
}

fn topology(kind: &str, cells: usize, nodes: Option<usize>, item: &str) -> String {
    let nodes = nodes.map(|nodes| format!(" NodesPerElement=\"{nodes}\"")).unwrap_or_default();
    format!("      <Topology TopologyType=\"{kind}\" NumberOfElements=\"{cells}\"{nodes}>\n{item}      </Topology>\n")
}

fn geometry(nodes: usize, dimension: usize, file: &str) -> String {
    let points = item(&[nodes, dimension], REAL, &format!("{file}:/mesh/points"));
    format!("      <Geometry GeometryType=\"{}\">\n{points}      </Geometry>\n", &"XYZ"[..dimension])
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

pub(super) fn escaped(text: &str) -> String {
    let character = |c: char| if "&<>\"'".contains(c) { format!("&#{};", c as u32) } else { c.to_string() };
    crate::base::text::printable(text).chars().map(character).collect()
}
