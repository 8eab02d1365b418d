//! Probes between nodes. Their error of interpolation changes erratically from grid to grid, and would blur the order.
//!
//! Along an axis it is `c f (1 - f) h^2`, at the fraction `f` of a cell of width `h`. Two more probes, on the faces of the
//! coarsest grid's cell, tell `c`.

use super::levels::Level;
use super::runner::Solved;
use crate::problem::{Axis, Problem, Shape};
use crate::run::OutputSummary;
use ndarray::Array2;
use toml::Value;

/// A probe within this part of a cell from a node is on it.
const ON_A_NODE: f64 = 1e-6;

/// The two faces of a probe's cell across one axis.
struct Flank {
    probe: usize,
    axis: usize,
    coordinate: f64,
    fraction: f64,
    /// `f (1 - f) h^2` between them.
    weight_of_chord: f64,
    points: [Vec<f64>; 2],
}

/// On one level, the chord between each flank's faces less its probe. A column for each flank.
pub struct Bulges {
    pub at_steps: Array2<f64>,
    pub at_the_end: Vec<f64>,
}

#[derive(Default)]
pub struct Flanks {
    probes: Vec<Vec<f64>>,
    flanks: Vec<Flank>,
}

impl Flank {
    /// `f (1 - f) h^2` at a level.
    fn weight(&self, level: &Level) -> f64 {
        let axis = &level.axes[self.axis];
        let (cell, fraction) = axis.locate(self.coordinate);
        let parts = f64::from(level.cell_halvings.max(0)).exp2();
        let fraction = (fraction * parts).fract();
        fraction * (1.0 - fraction) * (axis.width(cell) / parts).powi(2)
    }
}

impl Flanks {
    /// On the `coarsest` axes, whose nodes all finer ones have.
    pub fn of(problem: &Problem, coarsest: &[Axis]) -> Flanks {
        // The edge of a `where` may cross a cell of the file's grid, and the field is then not smooth in it.
        let grid = problem
            .grid()
            // Other probes would lack the names that conditions read.
            .filter(|grid| !grid.is_centred() && !problem.has_events())
            .filter(|grid| grid.equation.regions.iter().all(|region| matches!(region.shape, Shape::Box(_))));
        let mut flanks = Vec::new();
        for (probe, point) in problem.output.probes.iter().enumerate() {
            for (a, axis) in grid.iter().flat_map(|_| coarsest.iter().enumerate()) {
                let (cell, fraction) = axis.locate(point[a]);
                // A probe right on a contact would read both its sides.
                let face = |node: usize| axis.node(node) + ON_A_NODE * axis.reach_of_twin(node);
                let points = [cell, cell + 1].map(|node| [&point[..a], &[face(node)], &point[a + 1..]].concat());
                if fraction.min(1.0 - fraction) > ON_A_NODE {
                    let weight_of_chord = fraction * (1.0 - fraction) * axis.width(cell).powi(2);
                    flanks.push(Flank { probe, axis: a, coordinate: point[a], fraction, weight_of_chord, points });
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

    /// Takes their probes out of a run, and gives the others back the `names` that they have in the file.
    pub fn take_from(&self, solved: &mut Solved, names: &[OutputSummary]) -> Bulges {
        let added = self.probes.len()..self.probes.len() + 2 * self.flanks.len();
        let bulge = |index: usize, value: &dyn Fn(usize) -> f64| {
            let (Flank { probe, fraction, .. }, face) = (&self.flanks[index], added.start + 2 * index);
            (1.0 - fraction) * value(face) + fraction * value(face + 1) - value(*probe)
        };
        let Solved { curves, report } = solved;
        let at_step = |(step, index)| bulge(index, &|output| curves[[step, output]]);
        let bulges = Bulges {
            at_steps: Array2::from_shape_fn((curves.nrows(), self.flanks.len()), at_step),
            at_the_end: (0..self.flanks.len())
                .map(|index| bulge(index, &|output| report.outputs[output].last))
                .collect(),
        };
        let kept: Vec<usize> = (0..curves.ncols()).filter(|column| !added.contains(column)).collect();
        *curves = curves.select(ndarray::Axis(1), &kept);
        report.outputs.drain(added);
        report.outputs.iter_mut().zip(names).for_each(|(output, own)| output.name.clone_from(&own.name));
        bulges
    }

    /// An `output`'s error of interpolation on a `level`, as a sum of the `finest` level's bulges: their columns and factors.
    pub fn interpolation(&self, output: usize, level: &Level, finest: &Level) -> Vec<(usize, f64)> {
        let term = |(index, flank): (usize, &Flank)| {
            let gain = flank.weight_of_chord - flank.weight(finest);
            // A cell that was not merged tells nothing until it is cut.
            (gain > ON_A_NODE * flank.weight_of_chord).then(|| (index, flank.weight(level) / gain))
        };
        // The levels in time have no axes, and all the same error.
        let flanks =
            self.flanks.iter().enumerate().filter(|(_, flank)| flank.probe == output && !level.axes.is_empty());
        flanks.filter_map(term).collect()
    }
}
