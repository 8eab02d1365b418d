//! Probes between nodes. Their error of interpolation changes erratically from grid to grid, and would blur the order.
//!
//! Along an axis it is `c f (1 - f) h^2`, at the fraction `f` of a cell of width `h`. Two more probes, on the faces of the
//! file's own cell, tell `c`.

use super::trend::Ladder;
use crate::problem::{Problem, Shape};
use toml::Value;

/// A probe within this part of a cell from a node is on it.
const ON_A_NODE: f64 = 1e-6;

/// The two faces of a probe's cell across one axis.
struct Flank {
    probe: usize,
    fraction: f64,
    points: [Vec<f64>; 2],
}

#[derive(Default)]
pub struct Flanks {
    probes: Vec<Vec<f64>>,
    flanks: Vec<Flank>,
}

impl Flank {
    /// `f (1 - f) h^2` at a level, with the file's own cell as the unit.
    fn weight(&self, level: usize) -> f64 {
        let parts = (level as f64).exp2();
        let fraction = (self.fraction * parts).fract();
        fraction * (1.0 - fraction) / parts.powi(2)
    }
}

impl Flanks {
    pub fn of(problem: &Problem) -> Flanks {
        // The edge of a `where` may cross a cell of the file's grid, and the field is then not smooth in it.
        let grid = problem
            .grid()
            .filter(|grid| !grid.is_centred())
            .filter(|grid| grid.equation.regions.iter().all(|region| matches!(region.shape, Shape::Box(_))));
        let mut flanks = Vec::new();
        for (probe, point) in problem.output.probes.iter().enumerate() {
            for (a, axis) in grid.iter().flat_map(|grid| grid.axes.iter().enumerate()) {
                let (cell, fraction) = axis.locate(point[a]);
                // A probe right on a contact would read both its sides.
                let face = |node: usize| axis.node(node) + ON_A_NODE * axis.reach_of_twin(node);
                let points = [cell, cell + 1].map(|node| [&point[..a], &[face(node)], &point[a + 1..]].concat());
                if fraction.min(1.0 - fraction) > ON_A_NODE {
                    flanks.push(Flank { probe, fraction, points });
                }
            }
        }
        Flanks { probes: problem.output.probes.clone(), flanks }
    }

    /// Adds their probes after the problem's own.
    pub fn overrides(&self) -> Option<String> {
        let points = self.probes.iter().chain(self.flanks.iter().flat_map(|flank| &flank.points));
        let named =
            points.enumerate().map(|(index, point)| (format!("probe {}", index + 1), Value::from(point.clone())));
        (!self.flanks.is_empty()).then(|| format!("output.probes={}", Value::Table(named.collect())))
    }

    /// The problem's own outputs, with the errors of interpolation filled in. There must be two levels or more.
    pub fn fold_into(&self, mut ladder: Ladder) -> Ladder {
        let first = self.probes.len();
        let faces: Ladder = ladder.drain(first..first + 2 * self.flanks.len()).collect();
        for (flank, faces) in self.flanks.iter().zip(faces.chunks(2)) {
            let samples = &mut ladder[flank.probe];
            let finest = samples.len() - 1;
            let chord = (1.0 - flank.fraction) * faces[0][finest].value + flank.fraction * faces[1][finest].value;
            let curvature = (chord - samples[finest].value) / (flank.weight(0) - flank.weight(finest));
            for (level, sample) in samples.iter_mut().enumerate() {
                sample.interpolation += curvature * flank.weight(level);
            }
        }
        ladder
    }
}
