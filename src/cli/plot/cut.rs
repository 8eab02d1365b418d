//! The line or plane of a grid that a picture shows: its nodes, and which of the cells between them are solid.

use super::Slice;
use super::source::{Picks, spread};
use crate::base::error::Result;
use crate::io::ResultFile;
use crate::problem::Axis;
use crate::space::{nodes_in, place_in};
use std::ops::Range;

/// More nodes than these along an axis would not show, on a line and in a plane.
const MOST_ON_A_LINE: usize = 100_000;
const MOST_IN_A_PLANE: usize = 1000;

pub struct Cut {
    /// The grid's axes that it runs along: one or two.
    pub along: Vec<usize>,
    /// In 3D, the remaining one, of which it has one node.
    pub across: Option<usize>,
    pub picks: Picks,
    /// The grid's own axes.
    pub axes: Vec<Axis>,
}

impl Cut {
    /// Among every `stride`th node. A stride that leaves an axis one node leaves the cut without that axis.
    pub fn of(axes: &[Axis], slice: Option<Slice>, stride: usize) -> Result<Cut> {
        let middle = axes.get(2).map(|z| Slice::at(2, z.start.midpoint(z.end)));
        let slice = match slice {
            Some(slice) if axes.len() < 3 => return Err(slice.needless()),
            Some(slice) if !axes[slice.axis].contains(slice.place) => {
                return Err(slice.outside([axes[slice.axis].start, axes[slice.axis].end]));
            }
            other => other.or(middle),
        };
        let across = slice.map(|slice| slice.axis);
        let kept = |a: usize| axes[a].nodes.div_ceil(stride);
        let mut along: Vec<usize> = (0..axes.len()).filter(|&a| Some(a) != across && kept(a) > 1).collect();
        if along.is_empty() {
            along.push(usize::from(across == Some(0)));
        }
        let most = if along.len() == 1 { MOST_ON_A_LINE } else { MOST_IN_A_PLANE };
        let mut picks = [vec![0], vec![0], vec![0]];
        for &a in &along {
            picks[a] = spread(kept(a), most).into_iter().map(|index| index * stride).collect();
        }
        if let Some(Slice { axis, place, .. }) = slice {
            picks[axis][0] = ((axes[axis].nearest(place) + stride / 2) / stride).min(kept(axis) - 1) * stride;
        }
        Ok(Cut { along, across, picks, axes: axes.to_vec() })
    }

    pub fn coordinates(&self, axis: usize) -> Vec<f64> {
        self.picks[axis].iter().map(|&node| self.axes[axis].node(node)).collect()
    }

    pub fn is_centred(&self) -> bool {
        self.axes[0].is_centred()
    }

    /// Those of the ends of its cells.
    pub fn ends(&self, axis: usize) -> Vec<f64> {
        let faces = self.axes[axis].faces();
        self.picks[axis].iter().map(|&node| faces.node(node)).chain(self.is_centred().then_some(faces.end)).collect()
    }

    /// Along each axis, the grid's cells within each of the cut's; across it, those on its two sides.
    fn cells(&self) -> [Vec<Range<usize>>; 3] {
        [0, 1, 2].map(|a| match self.picks[a][..] {
            _ if self.is_centred() => self.picks[a].iter().map(|&cell| cell..cell + 1).collect(),
            [node] => {
                let last = self.axes.get(a).map_or(0, |axis| axis.nodes - 2);
                std::iter::once(node.saturating_sub(1)..node.min(last) + 1).collect()
            }
            _ => self.picks[a].windows(2).map(|pair| pair[0]..pair[1]).collect(),
        })
    }

    /// For each of the cut's cells, whether the grid's cells in it earn a `mark`, on one side of the cut or the other.
    fn marks(&self, mark: impl Fn([Range<usize>; 3]) -> bool) -> Vec<bool> {
        let cells = self.cells();
        let all = cells.each_ref().map(|ranges| 0..ranges.len());
        let across = self.across.unwrap_or(2);
        let on_either_side = |index: [usize; 3]| {
            let block =
                |side: usize| [0, 1, 2].map(|a| if a == across { side..side + 1 } else { cells[a][index[a]].clone() });
            cells[across][0].clone().map(block).any(&mark)
        };
        nodes_in(&all).map(on_either_side).collect()
    }

    /// For each of the cut's cells, whether a condition holds at its centre, on one side of the cut or the other.
    pub fn marks_at_centres(&self, holds: impl Fn([f64; 3]) -> bool) -> Vec<bool> {
        let centre = |a: usize, cell: usize| {
            self.axes.get(a).map(Axis::faces).map_or(0.0, |axis| axis.node(cell) + axis.width(cell) / 2.0)
        };
        self.marks(|block| holds([0, 1, 2].map(|a| centre(a, block[a].start.midpoint(block[a].end)))))
    }

    /// For each of the cut's cells, whether all of it is solid, on one side of the cut or the other.
    pub fn solid(&self, result: &ResultFile) -> Result<Vec<bool>> {
        let region = self.cells().map(|ranges| ranges[0].start..ranges[ranges.len() - 1].end);
        let solid = result.solid(&region)?;
        let is_solid = |block, solid: &[u8]| nodes_in(&block).all(|cell| solid[place_in(&region, cell)] != 0);
        Ok(self.marks(|block| solid.as_ref().is_none_or(|solid| is_solid(block, solid))))
    }
}
