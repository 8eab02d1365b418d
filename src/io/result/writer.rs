//! The result file, written by all ranks together. `docs/running/results.md` has the layout.

use super::version::format_of;
use crate::base::dense::beside;
use crate::base::error::Result;
use crate::base::parallel::Comm;
use crate::io::mpi_io::shared::SharedFile;
use crate::io::mpi_io::slab::{self, Slab};
use crate::io::xdmf::{Series, companion};
use crate::io::{AXIS_NAMES, CellMesh, Format, Replacement, Snapshots};
use crate::problem::{Axis, Schedule};
use crate::solution::{SpaceFactors, StartField, StepField, TimeFactor};
use crate::space::{Layout, nodes_in, place_in};
use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, File};
use ndarray::{Array2, ArrayRef, ArrayRef2, Dimension, s};
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;

/// Room for HDF5's own records: of the file, and of each dataset.
const FILE_OVERHEAD: f64 = 1e5;
const DATASET_OVERHEAD: f64 = 1e4;

pub struct Writer {
    comm: Comm,
    /// Its layout says how the fields to come are split among the ranks.
    pub series: Series,
    fields: Option<Dataset>,
    checkpoint: Option<String>,
    file: SharedFile,
}

impl Writer {
    /// Opens a temporary file beside `destination`, with the grid, the times and room for the snapshots. Collective.
    pub fn create(
        comm: &Comm,
        destination: &Path,
        layout: &Layout,
        schedule: &Schedule,
        snapshots: Snapshots,
    ) -> Result<Writer> {
        comm.on_root(|| Format::HDF5.check_destination(destination))?;
        let mut file = SharedFile::create(comm, destination)?;
        file.reserve(FILE_OVERHEAD)?;
        let none = Snapshots { steps: Vec::new(), stride: 1 };
        let series =
            Series { layout: layout.clone(), mesh: None, elements: None, schedule: schedule.clone(), snapshots: none };
        let mut writer = Writer { comm: comm.clone(), series, fields: None, checkpoint: None, file };
        writer.add_snapshots(snapshots)?;
        writer.list::<f64>("time", schedule.steps() + 1, |step| schedule.at(step))?;
        if schedule.stages.len() > 1 {
            writer.list::<f64>("stages/last_step", schedule.stages.len(), |i| schedule.first_step(i + 1) as f64)?;
        }
        for (axis, name) in layout.axes.iter().zip(AXIS_NAMES) {
            writer.list::<f64>(&format!("grid/{name}"), axis.nodes, |node| axis.node(node))?;
            if axis.is_centred() {
                writer.list::<f64>(&format!("grid/{name}_faces"), axis.cells() + 1, |face| axis.faces().node(face))?;
            }
        }
        if let Some(solid) = &layout.solid {
            writer.solid_cells(solid)?;
        }
        writer.series.elements = layout.mesh.as_ref().map(|mesh| writer.store_mesh(mesh, comm)).transpose()?;
        Ok(writer)
    }

    /// `solid` marks this rank's cells. Collective.
    fn solid_cells(&mut self, solid: &[u8]) -> Result<()> {
        let axes = self.series.layout.axes.len();
        let shape: Vec<usize> = self.series.layout.axes.iter().rev().map(Axis::cells).collect();
        let dataset = self.dataset::<u8>("grid/solid", &shape)?;
        let own = self.series.layout.own_cells();
        let slab: Slab = own[..axes].iter().rev().cloned().collect();
        self.file.write(&dataset, slab, |piece| {
            nodes_in(&along_xyz(piece, axes)).map(|cell| f64::from(solid[place_in(&own, cell)])).collect()
        })
    }

    /// Stores the mesh, if any, that `read` gives on rank 0. Collective.
    pub fn add_mesh(&mut self, read: impl FnOnce() -> Result<Option<CellMesh>>) -> Result<()> {
        self.series.mesh = self.comm.on_root(read)?;
        self.file.reserve(self.comm.root_value(self.series.mesh.as_ref().map_or(0.0, CellMesh::bytes)))
    }

    /// Makes room for snapshots, in a file that has none so far. Collective.
    pub fn add_snapshots(&mut self, snapshots: Snapshots) -> Result<()> {
        let Snapshots { steps, stride } = snapshots.clone();
        if steps.is_empty() {
            return Ok(());
        }
        self.fields = Some(self.dataset::<f64>("snapshots/u", &snapshots.shape(&self.series.layout))?);
        self.series.snapshots = snapshots;
        self.list::<i64>("snapshots/step", steps.len(), |index| steps[index] as f64)?;
        let times: Vec<f64> = steps.iter().map(|&step| self.series.schedule.at(step)).collect();
        self.list::<f64>("snapshots/time", steps.len(), |index| times[index])?;
        for (axis, name) in self.series.layout.axes.clone().iter().zip(AXIS_NAMES) {
            self.list::<f64>(&format!("snapshots/{name}"), axis.nodes.div_ceil(stride), |i| axis.node(i * stride))?;
        }
        Ok(())
    }

    fn dataset<T: hdf5::H5Type>(&mut self, name: &str, shape: &[usize]) -> Result<Dataset> {
        let bytes = size_of::<T>() as f64 * shape.iter().map(|&length| length as f64).product::<f64>();
        self.file.reserve(bytes + DATASET_OVERHEAD)?;
        self.file.call(|file| {
            file.new_dataset::<T>().no_chunk().fill_time(hdf5::dataset::FillTime::Never).shape(shape).create(name)
        })
    }

    /// A list of numbers that every rank can compute, stored as `T`.
    fn list<T: hdf5::H5Type>(&mut self, name: &str, length: usize, value: impl Fn(usize) -> f64) -> Result<()> {
        let dataset = self.dataset::<T>(name, &[length])?;
        self.file.write(&dataset, vec![self.comm.share(length)], |piece| piece[0].clone().map(&value).collect())
    }

    /// A list, or a table of this `width`, stored as `T`. This rank has the `own` of its `length` rows, and counts those
    /// from 0 for `value(row, column)`.
    pub(super) fn table<T: hdf5::H5Type>(
        &mut self,
        name: &str,
        (own, length): &(Range<usize>, usize),
        width: Option<usize>,
        value: impl Fn(usize, usize) -> f64,
    ) -> Result<()> {
        let dataset = self.dataset::<T>(name, &[*length].into_iter().chain(width).collect::<Vec<_>>())?;
        let slab: Slab = [own.clone()].into_iter().chain(width.map(|width| 0..width)).collect();
        self.file.write(&dataset, slab, |piece| {
            let (columns, value) = (piece.get(1).cloned().unwrap_or(0..1), &value);
            piece[0].clone().flat_map(|row| columns.clone().map(move |column| value(row - own.start, column))).collect()
        })
    }

    /// An array that every rank has; rank 0's copy is stored, with `shape` in place of its own.
    fn replicated<D: Dimension>(&mut self, name: &str, shape: &[usize], array: &ArrayRef<f64, D>) -> Result<()> {
        let dataset = self.dataset::<f64>(name, shape)?;
        let array = array.to_shape(shape).expect("as many entries");
        let slab: Slab = shape.iter().map(|&length| 0..if self.comm.is_root() { length } else { 0 }).collect();
        self.file.write(&dataset, slab, |piece| {
            array.slice_each_axis(|axis| piece[axis.axis.index()].clone().into()).iter().copied().collect()
        })
    }

    /// This rank's part of the nodes that snapshots keep, by their numbers among those.
    pub fn kept_region(&self) -> [Range<usize>; 3] {
        let stride = self.series.snapshots.stride;
        self.series.layout.own_region().map(|range| range.start.div_ceil(stride)..range.end.div_ceil(stride))
    }

    /// Each rank expands and writes its own planes. Collective.
    pub fn snapshot(&self, index: usize, field: &StepField) -> Result<()> {
        self.write_snapshot(index, |region| {
            field.values(&self.series.layout, region, [self.series.snapshots.stride; 3])
        })
    }

    /// The same from the `values` on [`Writer::kept_region`].
    pub fn kept_snapshot(&self, index: usize, values: &[f64]) -> Result<()> {
        let kept = self.kept_region();
        self.write_snapshot(index, |region| nodes_in(region).map(|node| values[place_in(&kept, node)]).collect())
    }

    fn write_snapshot(&self, index: usize, values: impl Fn(&[Range<usize>; 3]) -> Vec<f64>) -> Result<()> {
        let axes = self.series.layout.counts.len();
        let slab = Snapshots::slab(index, &self.kept_region(), &self.series.layout);
        let fields = self.fields.as_ref().expect("room for snapshots");
        self.file.write(fields, slab, |piece| values(&along_xyz(piece, axes)))
    }

    /// The values on [`Writer::kept_region`] of a snapshot that was written before the last [`Writer::flush`]. Collective.
    pub fn read_snapshot(&self, index: usize) -> Result<Vec<f64>> {
        let own = Snapshots::slab(index, &self.kept_region(), &self.series.layout);
        self.file.call(|_| slab::read(self.fields.as_ref().expect("room for snapshots"), &own))
    }

    /// Lets each rank read what any has written. MPI-IO asks for a sync, a barrier and a sync. Collective.
    pub fn flush(&self) -> Result<()> {
        self.file.call(|file| file.flush())?;
        self.file.call(|file| file.flush())
    }

    /// Stores what a later run needs to go on: some `fields`, and a `text`. Collective.
    pub fn checkpoint(&mut self, fields: &[Rc<StartField>], text: String) -> Result<()> {
        match fields.iter().map(Rc::as_ref).collect::<Vec<_>>()[..] {
            // It may be far too large to expand.
            [StartField::Tensor { bases, core }] => {
                for (basis, name) in bases.iter().zip(AXIS_NAMES) {
                    self.replicated(&format!("checkpoint_tensor/{name}"), basis.shape(), basis)?;
                }
                self.replicated("checkpoint_tensor/core", core.shape(), core)?;
            }
            _ => self.checkpoint_fields(fields)?,
        }
        self.file.reserve(self.comm.root_value(text.len() as f64))?;
        self.checkpoint = Some(text);
        Ok(())
    }

    fn checkpoint_fields(&mut self, fields: &[Rc<StartField>]) -> Result<()> {
        let nodes = self.series.layout.own_nodes();
        let dataset = self.dataset::<f64>("checkpoint", &[fields.len(), self.series.layout.nodes() as usize])?;
        for (index, field) in fields.iter().enumerate() {
            let field = field.values(&self.series.layout, &self.comm);
            let values = |piece: &Slab| field[piece[1].start - nodes.start..piece[1].end - nodes.start].to_vec();
            self.file.write(&dataset, vec![index..index + 1, nodes.clone()], values)?;
        }
        Ok(())
    }

    /// For each stage, this rank's steps with their rows. Collective.
    pub fn outputs(&mut self, stages: &[(Range<usize>, Array2<f64>)]) -> Result<()> {
        let count = stages[0].1.ncols();
        let dataset = self.dataset::<f64>("outputs", &[self.series.schedule.steps() + 1, count])?;
        for (steps, rows) in stages {
            self.file.write(&dataset, vec![steps.clone(), 0..count], |piece| piece_of(rows, steps.start, piece))?;
        }
        Ok(())
    }

    /// The columns that a stage's time factor lacks are zero. Collective.
    pub fn factors(&mut self, space: &SpaceFactors, stages: &[TimeFactor]) -> Result<()> {
        let columns = stages.iter().map(TimeFactor::columns).max().unwrap_or(0);
        let dataset = self.dataset::<f64>("solution/time_factor", &[self.series.schedule.steps() + 1, columns])?;
        for stage in stages {
            self.file.write(&dataset, vec![stage.steps.clone(), 0..columns], |piece| {
                let own = stage.rows(piece[0].clone());
                let missing = Array2::zeros((own.nrows(), columns - own.ncols()));
                if missing.is_empty() { own } else { beside(&own, &missing) }.into_raw_vec_and_offset().0
            })?;
        }
        match space {
            SpaceFactors::Tensor { bases, core } => {
                let axes = self.series.layout.axes.len();
                for (basis, name) in bases.iter().zip(AXIS_NAMES).take(axes) {
                    self.replicated(&format!("solution/basis_{name}"), &[basis.ncols(), basis.nrows()], &basis.t())?;
                }
                // An absent axis has one vector of one entry, which goes into the core.
                let absent: f64 = bases[axes..].iter().map(|basis| basis[[0, 0]]).product();
                let shape: Vec<usize> =
                    bases[..axes].iter().rev().map(|basis| basis.nrows()).chain([columns]).collect();
                self.replicated("solution/core", &shape, &(&core.view().permuted_axes([1, 2, 3, 0]) * absent))
            }
            SpaceFactors::Full { basis, core } => {
                let nodes = self.series.layout.own_nodes();
                let dataset =
                    self.dataset::<f64>("solution/basis", &[self.series.layout.nodes() as usize, basis.nrows()])?;
                let values = |piece: &Slab| piece_of(&basis.t(), nodes.start, piece);
                self.file.write(&dataset, vec![nodes.clone(), 0..basis.nrows()], values)?;
                self.replicated("solution/core", &[basis.nrows(), columns], &core.t())
            }
        }
    }

    /// Completes the file for the name `published`, with XDMF where that applies. No earlier file changes until
    /// rank 0 commits the replacement. Collective.
    ///
    /// `report` is asked for last, on every rank, so that it can include the time of everything before it.
    pub fn finish(self, published: &Path, config: &str, report: impl FnOnce() -> String) -> Result<Replacement> {
        let Writer { comm, series, fields, checkpoint, mut file } = self;
        drop(fields);
        file.close()?;
        let report = report();
        let complete = file.complete(|file| {
            file.new_attr::<i64>()
                .create("format_version")?
                .write_scalar(&format_of(&series.layout, &series.schedule))?;
            annotate(file, "config", config)?;
            annotate(file, "report", &report)?;
            checkpoint.iter().try_for_each(|text| annotate(file, "checkpoint", text))?;
            series.mesh.iter().try_for_each(|mesh| store_mesh(file, mesh))?;
            let groups =
                series.elements.as_ref().map(|elements| serde_json::to_string(&elements.groups).expect("plain data"));
            groups.iter().try_for_each(|text| annotate(file, "groups", text))?;
            series.add_views(file)
        })?;
        comm.on_root(|| companion::replacement(complete.expect("rank 0 has the file"), published, &series))
    }
}

/// A piece of a dataset, from those of its `rows` that begin with the `first`.
fn piece_of(rows: &ArrayRef2<f64>, first: usize, piece: &Slab) -> Vec<f64> {
    rows.slice(s![piece[0].start - first..piece[0].end - first, piece[1].clone()]).iter().copied().collect()
}

/// The ranges along x, y and z of a piece of a dataset whose last dimensions are so many axes, x last.
fn along_xyz(piece: &Slab, axes: usize) -> [Range<usize>; 3] {
    [0, 1, 2].map(|a| if a < axes { piece[piece.len() - 1 - a].clone() } else { 0..1 })
}

fn store_mesh(file: &File, mesh: &CellMesh) -> hdf5::Result<()> {
    file.new_dataset_builder().no_chunk().with_data(&mesh.points).create("mesh/points")?;
    file.new_dataset_builder().no_chunk().with_data(&mesh.cells.mapv(|node| node as i64)).create("mesh/cells")?;
    Ok(())
}

/// Text of variable length cannot be written in parallel, so rank 0 adds it afterwards.
pub fn annotate(file: &File, name: &str, text: &str) -> hdf5::Result<()> {
    let text: VarLenUnicode = text.parse().map_err(|_| "text with a zero byte")?;
    file.new_attr::<VarLenUnicode>().create(name)?.write_scalar(&text)
}
