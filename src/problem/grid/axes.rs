//! The section `[grid]`, and the fitting of its axes to the faces of boxes.

use super::Geometry;
use crate::base::error::{Result, bad_input};
use crate::base::limits::NODES_PER_AXIS;
use crate::formula::VARIABLE_NAMES;
use crate::problem::Axis;
use crate::problem::reader::{Entry, Reader, Section};
use std::collections::BTreeSet;

/// A node within this fraction of the axis from a face lies on it.
const SNAP: f64 = 1e-9;
/// A cell narrower than this fraction of its coordinates has a width of two digits at best.
const LEAST_WIDTH: f64 = 1e-14;

/// The grid before `refine`.
pub struct Draft {
    pub axes: Vec<Axis>,
    pub geometry: Geometry,
    pub periodic: [bool; 3],
    /// Whether `grid.nodes` still counts the nodes.
    pub counted: bool,
    /// Whether the unknowns stand at the cells' centres.
    pub is_centred: bool,
    /// Per axis, the nodes that must not move to make room: the breaks.
    breaks: [Vec<usize>; 3],
    /// Per axis, the nodes that get a twin for a contact.
    doubled: [BTreeSet<usize>; 3],
    refine: usize,
}

impl Draft {
    pub fn read(top: &mut Section, reader: &Reader) -> Result<Draft> {
        let keys = ["domain", "nodes", "x", "y", "z", "voxels", "refine", "geometry", "periodic", "scheme"];
        let grid = top.section("grid", &keys)?;
        let scheme = grid.optional("scheme", |entry| entry.choice(&[("nodes", false), ("cells", true)]))?;
        let mut draft = Draft {
            axes: Vec::new(),
            geometry: grid.take("geometry").map_or(Ok(Geometry::Cartesian), |entry| entry.choice(&Geometry::WORDS))?,
            periodic: [false; 3],
            counted: false,
            is_centred: scheme.unwrap_or(grid.has("voxels")),
            breaks: Default::default(),
            doubled: Default::default(),
            refine: grid.take("refine").map_or(Ok(1), |entry| reader.count(&entry, 1, NODES_PER_AXIS))?,
        };
        if let Some(voxels) = grid.take("voxels") {
            draft.read_voxels(voxels, &grid, reader)?;
        } else if VARIABLE_NAMES[..3].iter().any(|name| grid.has(name)) {
            draft.read_named_axes(&grid, reader)?;
        } else {
            draft.axes = read_domain(&grid, reader)?;
            draft.counted = draft.refine == 1;
        }
        draft.check_geometry()?;
        let mut names: Vec<(&str, usize)> = VARIABLE_NAMES.into_iter().zip(0..draft.axes.len()).collect();
        names.extend((draft.geometry != Geometry::Cartesian).then_some(("r", 0)));
        for entry in grid.take("periodic").iter().flat_map(Entry::items) {
            let axis = entry.choice(&names)?;
            if axis == 0 && draft.geometry != Geometry::Cartesian {
                return Err(entry.error("a radius cannot be periodic; remove it from the list"));
            }
            draft.periodic[axis] = true;
        }
        Ok(draft)
    }

    /// A cell for each entry of a field. No face moves to make room for a box, since that would distort the image.
    fn read_voxels(&mut self, mut voxels: Entry, grid: &Section, reader: &Reader) -> Result<()> {
        if let Some(entry) = ["domain", "nodes", "x", "y", "z"].into_iter().find_map(|name| grid.take(name)) {
            return Err(entry.error("grid.voxels stands in for it; remove it, and use grid.refine for more cells"));
        }
        let mut table = voxels.table(&["field", "size"])?;
        let counts = reader.field_counts(&table.required("field", "\"phase\"")?)?;
        for (a, size) in table.or("size", 1).per_axis(counts.len())?.iter().enumerate() {
            let axis = Axis::uniform(0.0, counts[a] as f64 * reader.positive(size)?, counts[a] + 1);
            check_widths(&axis, &size.key)?;
            self.breaks[a] = (0..axis.nodes).collect();
            self.axes.push(axis);
        }
        Ok(())
    }

    fn read_named_axes(&mut self, grid: &Section, reader: &Reader) -> Result<()> {
        if let Some(entry) = grid.take("domain").or_else(|| grid.take("nodes")) {
            return Err(entry.error("grid.x, y and z stand in for it; remove it, and use grid.refine for more nodes"));
        }
        for (a, name) in VARIABLE_NAMES[..3].iter().enumerate() {
            let Some(entry) = grid.take(name) else { continue };
            if self.axes.len() < a {
                return Err(entry.error(format!("needs grid.{} too; add it", VARIABLE_NAMES[self.axes.len()])));
            }
            let axis = if entry.value.is_table() {
                read_pieces(entry.clone(), reader, &mut self.breaks[a])?
            } else {
                Axis::listed(read_rising(&entry, reader)?)
            };
            check_widths(&axis, &entry.key)?;
            self.axes.push(axis);
        }
        Ok(())
    }

    fn check_geometry(&self) -> Result<()> {
        let (most_axes, which) = match self.geometry {
            Geometry::Cartesian => return Ok(()),
            Geometry::Cylindrical => (2, "a cylinder has the radius x and at most the axis y"),
            Geometry::Spherical => (1, "a sphere has only the radius x"),
        };
        match (self.axes.len(), self.axes[0].start) {
            (count, _) if count > most_axes => {
                Err(bad_input!("grid.geometry: {which}, but the grid has {count} axes; remove the rest"))
            }
            (_, start @ ..0.0) => {
                Err(bad_input!("grid.geometry: the radius x starts at {start}; start it at 0 or above"))
            }
            _ => Ok(()),
        }
    }

    /// How near to a node of an axis a face counts as on it.
    pub fn slack(&self, axis: usize) -> f64 {
        SNAP * (self.axes[axis].end - self.axes[axis].start)
    }

    /// Gives an axis a node at each face. The nearest node moves there, unless it is needed where it is.
    pub fn fit(&mut self, a: usize, mut faces: Vec<f64>) {
        let axis = &self.axes[a];
        let slack = self.slack(a);
        let mut needed: BTreeSet<usize> = self.breaks[a].iter().copied().chain([0, axis.nodes - 1]).collect();
        let is_met = |face: &f64| (axis.node(axis.nearest(*face)) - face).abs() <= slack;
        needed.extend(faces.iter().filter(|face| is_met(face)).map(|&face| axis.nearest(face)));
        faces.retain(|face| !is_met(face));
        if faces.is_empty() {
            return;
        }
        faces.sort_by(f64::total_cmp);
        faces.dedup_by(|later, earlier| *later - *earlier <= slack);
        let mut nodes: Vec<f64> = (0..axis.nodes).map(|node| axis.node(node)).collect();
        for face in faces {
            let nearest = axis.nearest(face);
            if needed.insert(nearest) {
                nodes[nearest] = face;
            } else {
                nodes.push(face);
            }
        }
        nodes.sort_by(f64::total_cmp);
        self.axes[a] = Axis::listed(nodes);
        self.counted = false;
    }

    /// Gives each side of a contact its own node, at a face that the axis has been fitted to. Centres need none.
    pub fn double(&mut self, axis: usize, face: f64) {
        if !self.is_centred {
            self.doubled[axis].insert(self.axes[axis].nearest(face));
            self.counted = false;
        }
    }

    /// The first and the last node of the refined axis at such a face. They differ in the plane of a contact.
    pub fn nodes_at(&self, axis: usize, face: f64) -> [usize; 2] {
        let node = self.axes[axis].nearest(face);
        [node, node + 1].map(|end| node * self.refine + self.doubled[axis].range(..end).count())
    }

    pub fn refined(&self) -> Result<Vec<Axis>> {
        let refined = |((axis, name), doubled): ((&Axis, &str), &BTreeSet<usize>)| {
            let nodes = (axis.nodes - 1) * self.refine + 1 + doubled.len();
            if nodes > NODES_PER_AXIS {
                return Err(bad_input!(
                    "grid.refine: {nodes} nodes along {name} are above the limit of {NODES_PER_AXIS}; use fewer"
                ));
            }
            let axis = axis.refined(self.refine);
            check_widths(&axis, &format!("grid.{}", if self.refine > 1 { "refine" } else { name }))?;
            Ok(if self.is_centred {
                axis.centres()
            } else {
                axis.with_twins(doubled.iter().map(|node| node * self.refine))
            })
        };
        self.axes.iter().zip(VARIABLE_NAMES).zip(&self.doubled).map(refined).collect()
    }
}

fn check_widths(axis: &Axis, key: &str) -> Result<()> {
    let is_resolved = |cell: usize| {
        let size = axis.node(cell).abs().max(axis.node(cell + 1).abs());
        axis.width(cell).powi(2).is_normal() && axis.width(cell) >= LEAST_WIDTH * size
    };
    // Of equal cells, only the first and the last can fail.
    let stride = if axis.is_uniform() { (axis.nodes - 2).max(1) } else { 1 };
    let resolved = (0..axis.nodes - 1).step_by(stride).all(is_resolved);
    let cure = if axis.is_uniform() { "" } else { ", or grade it less" };
    resolved.then_some(()).ok_or_else(|| {
        bad_input!("{key}: double precision cannot resolve this spacing; shift or rescale the axis{cure}")
    })
}

/// The two ends of an interval.
pub fn read_ends(interval: &Entry, reader: &Reader) -> Result<[f64; 2]> {
    match &interval.items()[..] {
        [start, end] => Ok([reader.number(start)?, reader.number(end)?]),
        _ => Err(interval.expected("two ends (is there a decimal comma?)")),
    }
}

fn read_domain(grid: &Section, reader: &Reader) -> Result<Vec<Axis>> {
    let domain = grid.required("domain", "[[0, 1], [0, 1]]")?;
    let intervals =
        domain.list().filter(|list| (1..=3).contains(&list.len()) && list.iter().all(|item| item.value.is_array()));
    let intervals =
        intervals.ok_or_else(|| domain.expected("one to three intervals, as in [[0, 1]] or [[0, 1], [0, 2]]"))?;
    let counts = grid.required("nodes", "64")?.per_axis(intervals.len())?;
    let axis = |(interval, count): (&Entry, &Entry)| {
        let [start, end] = read_ends(interval, reader)?;
        let axis = Axis::uniform(start, end, reader.count(count, 2, NODES_PER_AXIS)?);
        if end <= start {
            return Err(interval.expected("the lower end first, and a greater one after it"));
        }
        check_widths(&axis, &interval.key)?;
        Ok(axis)
    };
    intervals.iter().zip(&counts).map(axis).collect()
}

fn read_rising(entry: &Entry, reader: &Reader) -> Result<Vec<f64>> {
    let items = entry.list().filter(|items| items.len() > 1);
    let items = items.ok_or_else(|| entry.expected("a list of two or more rising coordinates, as in [0, 0.1, 1]"))?;
    let coordinates: Vec<f64> = items.iter().map(|item| reader.number(item)).collect::<Result<_>>()?;
    match coordinates.windows(2).position(|pair| pair[1] <= pair[0]) {
        Some(index) => Err(items[index + 1].expected(&format!("a coordinate above {}", coordinates[index]))),
        None => Ok(coordinates),
    }
}

/// An axis of pieces between breaks, each with cells that grow by a constant factor. Notes the nodes at the breaks.
fn read_pieces(mut entry: Entry, reader: &Reader, break_nodes: &mut Vec<usize>) -> Result<Axis> {
    let mut table = entry.table(&["breaks", "cells", "growth"])?;
    let breaks = read_rising(&table.required("breaks", "[0, 0.1, 1]")?, reader)?;
    let pieces = breaks.len() - 1;
    let one_each = format!("one entry per piece between breaks, {pieces} in all");
    let per_piece = |entry: &Entry| entry.per_axis(pieces).map_err(|_| entry.expected(&one_each));
    let counts = table.required("cells", "[10, 40]")?;
    let cells: Vec<usize> =
        per_piece(&counts)?.iter().map(|item| reader.count(item, 1, NODES_PER_AXIS)).collect::<Result<_>>()?;
    if cells.iter().sum::<usize>() >= NODES_PER_AXIS {
        return Err(counts.error(format!("these are above the limit of {NODES_PER_AXIS} nodes; use fewer")));
    }
    let growth: Vec<f64> =
        per_piece(&table.or("growth", 1))?.iter().map(|item| reader.positive(item)).collect::<Result<_>>()?;
    if growth == [1.0] {
        return Ok(Axis::uniform(breaks[0], breaks[1], cells[0] + 1));
    }
    let mut nodes = Vec::new();
    for ((ends, count), growth) in breaks.windows(2).zip(cells).zip(growth) {
        // The length of the first cells, up to a factor.
        let length = |cells: usize| if growth == 1.0 { cells as f64 } else { (cells as f64 * growth.ln()).exp_m1() };
        break_nodes.push(nodes.len());
        nodes.extend((0..count).map(|cell| ends[0] + (ends[1] - ends[0]) * (length(cell) / length(count))));
    }
    nodes.push(breaks[pieces]);
    Ok(Axis::listed(nodes))
}
