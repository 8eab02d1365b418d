//! What a result says of the body that it was solved on: axes, geometry, holes, a mesh, and the names of its outputs.

use crate::base::error::Result;
use crate::base::limits;
use crate::io::{AXIS_NAMES, CellMesh, ResultFile};
use crate::problem::{Axis, Geometry};
use crate::space::Layout;
use std::ops::Range;

impl ResultFile {
    /// The names of [`ResultFile::outputs`]: as in the problem file, or else `y1`, `y2`, ...
    pub fn output_names(&self) -> Result<Vec<String>> {
        let report: serde_json::Value = serde_json::from_str(self.report_json()).unwrap_or_default();
        let name = |index: usize| match report["outputs"][index]["name"].as_str() {
            Some(name) => name.to_owned(),
            None => format!("y{}", index + 1),
        };
        Ok((0..self.outputs(0)?.len()).map(name).collect())
    }

    /// The problem that was solved; empty if that cannot be read.
    pub(crate) fn problem(&self) -> toml::Table {
        self.config().parse().unwrap_or_default()
    }

    /// With all the planes. The holes are left to [`ResultFile::solid`].
    pub(crate) fn read_layout(&self, version: i64) -> Result<Layout> {
        let names = AXIS_NAMES.map(|name| format!("grid/{name}"));
        let present = names.iter().take_while(|name| self.has(name));
        let axis = |name: &String| match format!("{name}_faces") {
            faces if self.has(&faces) => self.axis(&faces, version).map(Axis::centres),
            _ => self.axis(name, version),
        };
        let axes: Vec<Axis> = present.map(axis).collect::<Result<_>>()?;
        let Some(last) = axes.last() else {
            let length = |name: &str, axis: usize| self.shape(name)?.get(axis).copied();
            let over_rows = [("solution/basis", 0), ("snapshots/u", 1), ("mesh/points", 0), ("checkpoint", 1)];
            let rows = over_rows.into_iter().find_map(|(name, axis)| length(name, axis));
            return Ok(Layout {
                geometry: self.geometry(),
                ..Layout::of_rows(rows.unwrap_or(0), 0..rows.unwrap_or(0))
            });
        };
        Ok(Layout { geometry: self.geometry(), periodic: self.periodic(), ..Layout::of_grid(&axes, 0..last.nodes) })
    }

    fn periodic(&self) -> [bool; 3] {
        let problem = self.problem();
        let listed = problem.get("grid").and_then(|grid| grid.get("periodic")).map(ToString::to_string);
        AXIS_NAMES.map(|name| listed.as_ref().is_some_and(|listed| listed.to_lowercase().contains(name)))
    }

    fn geometry(&self) -> Geometry {
        let problem = self.problem();
        let word = problem
            .get("grid")
            .or(problem.get("mesh"))
            .and_then(|grid| grid.get("geometry")?.as_str())
            .unwrap_or_default();
        let named = Geometry::WORDS.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(word.trim()));
        named.map_or(Geometry::Cartesian, |(_, geometry)| geometry)
    }

    fn axis(&self, name: &str, version: i64) -> Result<Axis> {
        let count = self.dataset(name, &[None])?.1[0];
        let not_rising = || self.damaged(format!("/{name} is not a rising list"));
        if !(2..=limits::NODES_PER_AXIS).contains(&count) {
            return Err(not_rising());
        }
        let nodes = |range: Range<usize>| Ok(self.finite_rows(name, &[None], Some(range))?.into_raw_vec_and_offset().0);
        // Format 1 has equal spacing, so the ends tell all.
        let known: Vec<f64> =
            if version == 1 { [nodes(0..1)?, nodes(count - 1..count)?].concat() } else { nodes(0..count)? };
        // From format 4 on, an inner node may have a twin.
        let has_room_for_twins = known[0] < known[1] && known[known.len() - 2] < known[known.len() - 1];
        let may_have_twins = version >= 4 && has_room_for_twins && known.windows(3).all(|three| three[0] < three[2]);
        if !known.is_sorted_by(|a, b| a < b || a == b && may_have_twins) {
            return Err(not_rising());
        }
        Ok(if version == 1 { Axis::uniform(known[0], known[1], count) } else { Axis::listed(known) })
    }

    /// If there are holes, whether each of some cells is solid (1) or not (0), x fastest.
    pub(crate) fn solid(&self, cells: &[Range<usize>; 3]) -> Result<Option<Vec<u8>>> {
        let axes = &self.layout.axes;
        if axes.is_empty() || !self.has("grid/solid") {
            return Ok(None);
        }
        let expected: Vec<Option<usize>> = axes.iter().rev().map(|axis| Some(axis.cells())).collect();
        let slab: Vec<Range<usize>> = cells[..axes.len()].iter().rev().cloned().collect();
        let marks = self.read(&self.dataset("grid/solid", &expected)?.0, &slab)?;
        Ok(Some(marks.iter().map(|&mark| u8::from(mark != 0.0)).collect()))
    }

    pub(crate) fn has_mesh(&self) -> bool {
        self.layout.axes.is_empty() && self.has("mesh/points")
    }

    /// The one that goes with matrices.
    pub(crate) fn mesh(&self) -> Result<Option<CellMesh>> {
        if !self.has_mesh() || self.has_elements() {
            return Ok(None);
        }
        let points = self.finite_rows("mesh/points", &[Some(self.layout.counts[0]), Some(3)], None)?;
        let cells = self.finite_rows("mesh/cells", &[None, None], None)?;
        let names_nodes = cells.iter().all(|node| (0.0..points.nrows() as f64).contains(node));
        let mesh = names_nodes.then(|| CellMesh::new(points, cells.mapv(|node| node as usize))).flatten();
        mesh.map(Some).ok_or_else(|| self.damaged("/mesh/cells does not fit /mesh/points"))
    }
}
