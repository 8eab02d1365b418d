//! The nodes along one axis.

use std::rc::Rc;

/// A point that a formula puts on an end may miss it by this part of the coordinates' size.
const END_ROUNDING: f64 = 1e-12;

/// Rising nodes: the ends of the cells, or else their centres.
#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    pub start: f64,
    pub end: f64,
    pub nodes: usize,
    /// `None` where the nodes are equally spaced.
    listed: Option<Rc<[f64]>>,
    /// Where the nodes are centres, the ends of their cells.
    faces: Option<Rc<Axis>>,
}

impl Axis {
    pub fn uniform(start: f64, end: f64, nodes: usize) -> Axis {
        Axis { start, end, nodes, listed: None, faces: None }
    }

    /// From two or more rising coordinates.
    pub fn listed(nodes: Vec<f64>) -> Axis {
        let [start, end] = [nodes[0], nodes[nodes.len() - 1]];
        Axis { start, end, nodes: nodes.len(), listed: Some(nodes.into()), faces: None }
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
        let slack = END_ROUNDING * self.start.abs().max(self.end.abs());
        (self.start - slack..=self.end + slack).contains(&coordinate)
    }
}
