//! The nodes along one axis.

use std::rc::Rc;

/// A point that a formula puts on an end may miss it by this part of the coordinates' size.
const END_ROUNDING: f64 = 1e-12;

/// Rising nodes: the ends of the cells, or else their centres. A contact has two *twins*, with a *gap* of no width between.
#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    pub start: f64,
    pub end: f64,
    pub nodes: usize,
    /// `None` where the nodes are equally spaced.
    listed: Option<Rc<[f64]>>,
    /// Where the nodes are centres, the ends of their cells.
    faces: Option<Rc<Axis>>,
    /// Those cells, rising. Each has the index of its lower twin.
    gaps: Rc<[usize]>,
}

impl Axis {
    pub fn uniform(start: f64, end: f64, nodes: usize) -> Axis {
        Axis { start, end, nodes, listed: None, faces: None, gaps: Rc::default() }
    }

    /// From two or more rising coordinates.
    pub fn listed(nodes: Vec<f64>) -> Axis {
        let [start, end] = [nodes[0], nodes[nodes.len() - 1]];
        let gaps = (0..nodes.len() - 1).filter(|&cell| nodes[cell] == nodes[cell + 1]).collect();
        Axis { start, end, nodes: nodes.len(), listed: Some(nodes.into()), faces: None, gaps }
    }

    /// With a twin for each of some nodes.
    pub fn with_twins(self, nodes: impl Iterator<Item = usize>) -> Axis {
        let mut all: Vec<usize> = nodes.collect();
        if all.is_empty() {
            return self;
        }
        all.extend(0..self.nodes);
        all.sort_unstable();
        Axis::listed(all.into_iter().map(|node| self.node(node)).collect())
    }

    pub fn gaps(&self) -> &[usize] {
        &self.gaps
    }

    pub fn is_gap(&self, cell: usize) -> bool {
        self.gaps.binary_search(&cell).is_ok()
    }

    /// From a twin to the far end of its cell that has a width. 0 for any other node.
    pub fn reach_of_twin(&self, node: usize) -> f64 {
        match node.checked_sub(1) {
            Some(below) if self.is_gap(node) => -self.width(below),
            Some(below) if self.is_gap(below) => self.width(node),
            _ => 0.0,
        }
    }

    /// The same cells, with a node at the centre of each.
    pub fn centres(self) -> Axis {
        let centres = (0..self.nodes - 1).map(|cell| self.node(cell).midpoint(self.node(cell + 1))).collect();
        Axis {
            start: self.start,
            end: self.end,
            nodes: self.nodes - 1,
            listed: Some(centres),
            faces: Some(self.into()),
            gaps: Rc::default(),
        }
    }

    pub fn is_centred(&self) -> bool {
        self.faces.is_some()
    }

    /// The axis whose nodes are the ends of the cells.
    pub fn faces(&self) -> &Axis {
        self.faces.as_deref().unwrap_or(self)
    }

    pub fn cells(&self) -> usize {
        self.faces().nodes - 1
    }

    pub fn is_uniform(&self) -> bool {
        self.listed.is_none()
    }

    /// With each cell cut into equal parts.
    pub fn refined(&self, parts: usize) -> Axis {
        if self.is_uniform() {
            return Axis::uniform(self.start, self.end, (self.nodes - 1) * parts + 1);
        }
        let cut =
            |cell: usize| (0..parts).map(move |part| self.node(cell) + self.width(cell) * part as f64 / parts as f64);
        Axis::listed((0..self.nodes - 1).flat_map(cut).chain([self.end]).collect())
    }

    /// From node `cell` to the next. All cells of a uniform axis have the very same.
    pub fn width(&self, cell: usize) -> f64 {
        self.listed.as_ref().map_or(self.spacing(), |nodes| nodes[cell + 1] - nodes[cell])
    }

    /// The widest cell over the narrowest.
    pub fn grading(&self) -> f64 {
        let faces = self.faces();
        let widths = || (0..if faces.is_uniform() { 1 } else { self.cells() }).map(|cell| faces.width(cell));
        let widths = || widths().filter(|&width| width > 0.0);
        widths().fold(0.0, f64::max) / widths().fold(f64::INFINITY, f64::min)
    }

    /// The last node before `coordinate`, and how far on to the next it lies, from 0 to 1.
    pub fn locate(&self, coordinate: f64) -> (usize, f64) {
        let Some(nodes) = &self.listed else {
            let position = ((coordinate - self.start) / self.spacing()).clamp(0.0, (self.nodes - 1) as f64);
            let cell = (position as usize).min(self.nodes - 2);
            return (cell, position - cell as f64);
        };
        if self.nodes == 1 {
            return (0, 0.0);
        }
        let cell = nodes[1..self.nodes - 1].partition_point(|&node| node <= coordinate);
        (cell, ((coordinate - nodes[cell]) / self.width(cell)).clamp(0.0, 1.0))
    }

    /// The two nodes around `coordinate`, with their weights in linear interpolation. On a contact it takes the twin on
    /// the side that the sign of `towards` tells, or for 0 the mean of both.
    pub fn around(&self, coordinate: f64, towards: f64) -> [(usize, f64); 2] {
        let gap = self.gaps.iter().find(|&&gap| (self.node(gap) - coordinate).abs() <= self.slack());
        let side = if towards == 0.0 { 0.5 } else { f64::from(towards > 0.0) };
        let (below, fraction) = gap.map_or_else(|| self.locate(coordinate), |&gap| (gap, side));
        [(below, 1.0 - fraction), ((below + 1).min(self.nodes - 1), fraction)]
    }

    /// The node nearest to `coordinate`.
    pub fn nearest(&self, coordinate: f64) -> usize {
        let (cell, fraction) = self.locate(coordinate);
        cell + usize::from(fraction >= 0.5)
    }

    /// The mean width of a cell.
    pub fn spacing(&self) -> f64 {
        (self.end - self.start) / self.cells() as f64
    }

    pub fn node(&self, index: usize) -> f64 {
        match &self.listed {
            Some(nodes) => nodes[index],
            None if index + 1 == self.nodes => self.end,
            None => self.start + index as f64 * self.spacing(),
        }
    }

    /// Whether `coordinate` lies on the axis, to rounding.
    pub fn contains(&self, coordinate: f64) -> bool {
        (self.start - self.slack()..=self.end + self.slack()).contains(&coordinate)
    }

    fn slack(&self) -> f64 {
        END_ROUNDING * self.start.abs().max(self.end.abs())
    }
}
