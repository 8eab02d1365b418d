//! The nodes of a grid, and which of them are unknowns.

use crate::base::error::{Result, bad_input};
use crate::base::parallel::Comm;
use crate::formula::{Coefficient, UNKNOWN};
use crate::numerics::lowrank::Lattice;
use crate::problem::{Axis, Geometry, GridProblem, Initial, ListedFormula, Term};
use std::ops::Range;

/// Index ranges along x, y and z.
pub type Block = [Range<usize>; 3];

#[derive(Clone)]
pub struct Grid {
    /// An absent axis has one node, at 0.
    pub axes: [Option<Axis>; 3],
    pub geometry: Geometry,
    pub periodic: [bool; 3],
    /// Whether `grid.nodes` counts the nodes.
    pub counted: bool,
    /// The box of unknowns: all nodes but those of Dirichlet walls, and the copies at periodic seams.
    pub free: Block,
}

impl Grid {
    pub fn of(problem: &GridProblem) -> Grid {
        let axes = [0, 1, 2].map(|a| problem.axes.get(a).cloned());
        let has_seam = |a: usize| problem.periodic[a] && !problem.is_centred();
        let dirichlet = |wall: usize| usize::from(problem.is_dirichlet(wall) || wall % 2 == 1 && has_seam(wall / 2));
        Grid {
            free: [0, 1, 2]
                .map(|a| axes[a].as_ref().map_or(0..1, |axis| dirichlet(2 * a)..axis.nodes - dirichlet(2 * a + 1))),
            axes,
            geometry: problem.geometry,
            periodic: problem.periodic,
            counted: problem.counted,
        }
    }

    pub fn present(&self) -> impl Iterator<Item = (usize, &Axis)> + '_ {
        (0..3).filter_map(|a| Some((a, self.axes[a].as_ref()?)))
    }

    /// Whether the nodes are the cells' centres.
    pub fn is_centred(&self) -> bool {
        self.present().any(|(_, axis)| axis.is_centred())
    }

    /// Whether an axis's last node is a copy of its first.
    pub fn has_seam(&self, axis: usize) -> bool {
        self.periodic[axis] && !self.is_centred()
    }

    /// The slowest axis, across which ranks split a result.
    pub fn last_axis(&self) -> usize {
        self.present().last().map_or(0, |(a, _)| a)
    }

    pub fn nodes(&self, axis: usize) -> usize {
        self.axes[axis].as_ref().map_or(1, |axis| axis.nodes)
    }

    /// Less the last node of a periodic axis, which is its first.
    pub fn distinct_nodes(&self, axis: usize) -> usize {
        self.nodes(axis) - usize::from(self.has_seam(axis))
    }

    /// A rank's part of the last axis in a result.
    pub fn planes(&self, comm: &Comm) -> Range<usize> {
        let last = self.last_axis();
        self.with_walls(last, &comm.share(self.free[last].len()))
    }

    /// The nodes of some of an axis's `unknowns`, and those beyond them if they end the axis.
    pub fn with_walls(&self, axis: usize, unknowns: &Range<usize>) -> Range<usize> {
        let free = &self.free[axis];
        let edge = |plane: usize| match plane {
            0 => 0,
            _ if plane == free.len() => self.nodes(axis),
            _ => free.start + plane,
        };
        edge(unknowns.start)..edge(unknowns.end)
    }

    /// The box, as a region has one, of all the cells.
    pub fn all_cells(&self) -> Block {
        self.axes.each_ref().map(|axis| 0..axis.as_ref().map_or(1, |axis| axis.faces().nodes))
    }

    /// The nodes that the cells of such a box have. Across a flat one, those on either side.
    pub fn nodes_of_box(&self, ends: &Block) -> Block {
        [0, 1, 2].map(|a| match &self.axes[a] {
            Some(axis) if axis.is_centred() && ends[a].len() > 1 => ends[a].start..ends[a].end - 1,
            Some(axis) if axis.is_centred() => ends[a].start.saturating_sub(1)..ends[a].end.min(axis.nodes),
            _ => ends[a].clone(),
        })
    }

    /// That of a node, or of its cell's face on a `side`, which is numbered as the walls are.
    pub fn coordinate_on(&self, side: Option<usize>, axis: usize, node: usize) -> f64 {
        match (&self.axes[axis], side) {
            (Some(line), Some(side)) if side / 2 == axis && line.is_centred() => line.faces().node(node + side % 2),
            _ => self.coordinate(axis, node),
        }
    }

    pub fn whole(&self) -> Block {
        [0, 1, 2].map(|a| 0..self.nodes(a))
    }

    pub fn unknowns(&self) -> f64 {
        self.free.iter().map(|range| range.len() as f64).product()
    }

    pub fn coordinate(&self, axis: usize, node: usize) -> f64 {
        self.axes[axis].as_ref().map_or(0.0, |axis| axis.node(node))
    }

    pub fn lattice(&self, block: &Block) -> Lattice {
        Lattice::in_space([0, 1, 2].map(|a| block[a].clone().map(|node| self.coordinate(a, node)).collect()))
    }

    /// The index of a wall's nodes along its axis.
    pub fn wall_node(&self, wall: usize) -> usize {
        wall % 2 * (self.nodes(wall / 2) - 1)
    }

    /// The nodes of a wall that face unknowns, or are unknowns.
    pub fn face(&self, wall: usize) -> Block {
        let mut block = self.free.clone();
        block[wall / 2] = self.wall_node(wall)..self.wall_node(wall) + 1;
        block
    }

    /// The nodes that a Dirichlet wall fixes: its own, less those of earlier Dirichlet walls.
    pub fn dirichlet_by(&self, wall: usize) -> Block {
        let face = self.face(wall);
        [0, 1, 2].map(|a| if a > wall / 2 { 0..self.nodes(a) } else { face[a].clone() })
    }
}

/// The nodes of a block, x fastest.
pub fn nodes_in(block: &Block) -> impl Iterator<Item = [usize; 3]> + '_ {
    block[2].clone().flat_map(move |z| block[1].clone().flat_map(move |y| block[0].clone().map(move |x| [x, y, z])))
}

pub fn count_in(block: &Block) -> usize {
    block.iter().map(Range::len).product()
}

/// A node's place among those of a block.
pub fn place_in(block: &Block, node: [usize; 3]) -> usize {
    (0..3).rev().fold(0, |place, a| place * block[a].len() + node[a] - block[a].start)
}

/// The inverse of [`place_in`].
pub fn position_in([x, y, z]: &Block, place: usize) -> [usize; 3] {
    [x.start + place % x.len(), y.start + place / x.len() % y.len(), z.start + place / (x.len() * y.len())]
}

/// The first node of each of a block's lines along x.
pub fn line_starts(block: &Block) -> impl Iterator<Item = [usize; 3]> + use<> {
    let [x, y, z] = block.clone();
    z.flat_map(move |z| y.clone().map(move |y| [x.start, y, z])).filter(move |_| x.start < x.end)
}

/// All combinations of one index per axis.
pub fn product([x, y, z]: &[Vec<usize>; 3]) -> impl Iterator<Item = [usize; 3]> + '_ {
    z.iter().flat_map(move |&z| y.iter().flat_map(move |&y| x.iter().map(move |&x| [x, y, z])))
}

/// The least block that holds two others.
pub fn hull(a: &Block, b: &Block) -> Block {
    match [a, b].map(|block| block.iter().any(Range::is_empty)) {
        [true, _] => b.clone(),
        [_, true] => a.clone(),
        _ => [0, 1, 2].map(|axis| a[axis].start.min(b[axis].start)..a[axis].end.max(b[axis].end)),
    }
}

/// Refuses a steady start where constants solve the homogeneous problem.
pub fn check_steady_state_exists(problem: &GridProblem, steady_run: bool) -> Result<()> {
    let anchors = |entry: &ListedFormula<&Coefficient>| match entry.term {
        Term::Dirichlet => true,
        Term::Reaction | Term::Transfer => !entry.field.formula.is_zero(),
        term => term.is_in_load() && entry.field.formula.uses(UNKNOWN),
    };
    if (steady_run || matches!(problem.equation.initial, Initial::Steady(_)))
        && !problem.equation.formulas().iter().any(anchors)
    {
        return Err(bad_input!(
            "{}: with only Neumann walls and no reaction the operator is singular, so there is no unique steady state; \
             {}, or add a Dirichlet or Robin wall",
            if steady_run { "time.steady" } else { "equation.initial" },
            if steady_run { "give time.end and time.steps" } else { "give a formula" }
        ));
    }
    Ok(())
}
