//! The nodes along one axis.

use std::rc::Rc;

/// Rising nodes, both ends included.
#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    pub start: f64,
    pub end: f64,
    pub nodes: usize,
    /// `None` where the nodes are equally spaced.
    listed: Option<Rc<[f64]>>,
}

impl Axis {
    pub fn uniform(start: f64, end: f64, nodes: usize) -> Axis {
        Axis { start, end, nodes, listed: None }
    }

    /// The mean width of a cell.
    pub fn spacing(&self) -> f64 {
        (self.end - self.start) / (self.nodes - 1) as f64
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
        let slack = 1e-12 * self.start.abs().max(self.end.abs());
        (self.start - slack..=self.end + slack).contains(&coordinate)
    }
}
