//! The nodes of a grid, and which of them are unknowns.

use crate::error::{Result, bad_input};
use crate::lowrank::Lattice;
use crate::problem::{Axis, GridProblem, Initial, Wall};
use std::ops::Range;

/// Index ranges along x, y and z.
pub type Region = [Range<usize>; 3];

#[derive(Clone)]
pub struct Grid {
    /// An absent axis has one node, at 0.
    pub axes: [Option<Axis>; 3],
    /// The nodes that no Dirichlet wall holds.
    pub free: Region,
}

impl Grid {
    pub fn of(problem: &GridProblem) -> Grid {
        let axes = [0, 1, 2].map(|a| problem.axes.get(a).cloned());
        let held = |wall: usize| usize::from(problem.walls[wall].is_dirichlet());
        Grid {
            free: [0, 1, 2].map(|a| axes[a].as_ref().map_or(0..1, |axis| held(2 * a)..axis.nodes - held(2 * a + 1))),
            axes,
        }
    }

    /// The grid with only one of its axes.
    pub fn line(&self, axis: usize) -> Grid {
        Grid {
            axes: [0, 1, 2].map(|a| self.axes[a].clone().filter(|_| a == axis)),
            free: [0, 1, 2].map(|a| if a == axis { self.free[a].clone() } else { 0..1 }),
        }
    }

    pub fn present(&self) -> impl Iterator<Item = (usize, &Axis)> + '_ {
        (0..3).filter_map(|a| Some((a, self.axes[a].as_ref()?)))
    }

    /// The slowest axis, across which ranks split the grid.
    pub fn last_axis(&self) -> usize {
        self.present().last().map_or(0, |(a, _)| a)
    }

    pub fn nodes(&self, axis: usize) -> usize {
        self.axes[axis].as_ref().map_or(1, |axis| axis.nodes)
    }

    pub fn whole(&self) -> Region {
        [0, 1, 2].map(|a| 0..self.nodes(a))
    }

    pub fn unknowns(&self) -> f64 {
        self.free.iter().map(|range| range.len() as f64).product()
    }

    pub fn coordinate(&self, axis: usize, node: usize) -> f64 {
        self.axes[axis].as_ref().map_or(0.0, |axis| axis.node(node))
    }

    pub fn lattice(&self, region: &Region) -> Lattice {
        Lattice::in_space([0, 1, 2].map(|a| region[a].clone().map(|node| self.coordinate(a, node)).collect()))
    }

    /// The points midway to the neighbours along `axis` of the nodes in `region`, and the node below the first of them.
    pub fn midpoints(&self, region: &Region, axis: usize) -> (Lattice, usize) {
        let below = region[axis].start.saturating_sub(1)..if region[axis].is_empty() {
            0
        } else {
            region[axis].end.min(self.nodes(axis) - 1)
        };
        let ticks: Vec<f64> =
            below.clone().map(|node| (self.coordinate(axis, node) + self.coordinate(axis, node + 1)) / 2.0).collect();
        (self.lattice(region).with(axis, crate::lowrank::Ticks::Listed(ticks.into())), below.start)
    }

    /// The index of a wall's nodes along its axis.
    pub fn wall_node(&self, wall: usize) -> usize {
        wall % 2 * (self.nodes(wall / 2) - 1)
    }

    /// The nodes of a wall that face unknowns, or are unknowns.
    pub fn face(&self, wall: usize) -> Region {
        let mut region = self.free.clone();
        region[wall / 2] = self.wall_node(wall)..self.wall_node(wall) + 1;
        region
    }

    /// The nodes that a Dirichlet wall holds: its own, less those of earlier Dirichlet walls.
    pub fn held_by(&self, wall: usize) -> Region {
        let face = self.face(wall);
        [0, 1, 2].map(|a| if a > wall / 2 { 0..self.nodes(a) } else { face[a].clone() })
    }
}

/// The nodes of a region, x fastest.
pub fn nodes_in(region: &Region) -> impl Iterator<Item = [usize; 3]> + '_ {
    region[2].clone().flat_map(move |z| region[1].clone().flat_map(move |y| region[0].clone().map(move |x| [x, y, z])))
}

/// A node's place among those of a region.
pub fn place_in(region: &Region, node: [usize; 3]) -> usize {
    (0..3).rev().fold(0, |place, a| place * region[a].len() + node[a] - region[a].start)
}

/// Refuses a steady start where constants solve the homogeneous problem.
pub fn check_steady_state_exists(problem: &GridProblem) -> Result<()> {
    let anchors = |wall: &Wall| match wall {
        Wall::Robin { coefficient, .. } => !coefficient.formula.is_zero(),
        other => other.is_dirichlet(),
    };
    if matches!(problem.initial, Initial::Steady(_))
        && problem.reaction.formula.is_zero()
        && !problem.walls.iter().any(anchors)
    {
        return Err(bad_input!(
            "equation.initial: with only Neumann walls and no reaction the operator is singular, so there is no unique steady state; \
             give a formula, or add a Dirichlet or Robin wall"
        ));
    }
    Ok(())
}
