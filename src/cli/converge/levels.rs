//! Which grids and steps to solve on, and what that will cost. The choice goes by counts, so it is the same on any machine.

use crate::cli::resize;
use crate::problem::{Axis, Problem};
use crate::run::Report;

/// The fewest that show an order.
const USUAL_LEVELS: u32 = 3;
/// So many nodes times solves take a second or two, which nobody minds.
const SMALL_WORK: f64 = 1e7;
/// Assembling an operator and setting up its solver cost about as much as this many solves.
const SET_UP_SOLVES: f64 = 30.0;
/// A grid is about half as fine only if each axis keeps at most this part of its cells. Thin layers keep all theirs.
const MOST_CELLS_KEPT: f64 = 0.65;
/// A level takes about this much longer for its tighter tolerance.
const TIGHTENING: f64 = 1.5;

/// The problem with other cells or steps.
#[derive(Clone, Default)]
pub struct Level {
    /// Empty for the file's own.
    pub overrides: Vec<String>,
    /// How many times as fine as the file's the cells are, as a power of 2.
    pub cell_halvings: i32,
    /// And the steps.
    pub step_halvings: i32,
    /// Of the grid that these cells are cut from. Empty without a grid.
    pub axes: Vec<Axis>,
}

impl Level {
    pub fn name(&self) -> String {
        match (self.cell_halvings, self.step_halvings) {
            (0, 0) => "the file's cells and steps".into(),
            (..0, _) => "cells twice as wide".into(),
            (0, halvings) => format!("steps 1/{} as long", 1 << halvings),
            (halvings, _) => format!("cells 1/{} as wide", 1 << halvings),
        }
    }
}

/// How the work of a run grows with its grid.
pub struct Growth {
    /// The work goes with the cells per axis to this power.
    exponent: i32,
    /// Nodes times solves of the file's own run.
    work: f64,
}

impl Growth {
    pub fn of(own: &Report, dimension: usize) -> Growth {
        // A tensor basis works on one axis at a time.
        let exponent = if own.basis.as_deref() == Some("tensor") { 1 } else { dimension as i32 };
        let nodes: f64 = own.nodes.iter().map(|&count| count as f64).product();
        Growth { exponent, work: nodes * (own.iterations as f64 + SET_UP_SOLVES) }
    }

    fn affords_the_usual_levels(&self) -> bool {
        self.exponent <= 1 || self.work * f64::from(self.exponent * (USUAL_LEVELS as i32 - 1)).exp2() <= SMALL_WORK
    }

    /// Of a level, in runs of the file as it is.
    pub fn cost(&self, level: &Level) -> f64 {
        TIGHTENING * f64::from(self.exponent * level.cell_halvings + level.step_halvings).exp2()
    }
}

fn axes_of(problem: &Problem) -> Vec<Axis> {
    problem.grid().map_or(Vec::new(), |grid| grid.axes.to_vec())
}

/// The grids, from the coarsest. Unless a count is `asked` for, a large problem trades its finest grid for one coarser than
/// its own; in 3D it does without where there is none. `load` gives the problem with overrides, if they are valid.
pub fn in_space(
    problem: &Problem,
    asked: Option<u32>,
    growth: &Growth,
    load: impl Fn(&[String]) -> Option<Problem>,
) -> Vec<Level> {
    let is_thrifty = asked.is_none() && !growth.affords_the_usual_levels();
    let coarse = is_thrifty.then(|| coarser(problem, &load)).flatten();
    let spares_the_finest = coarse.is_some() || (is_thrifty && growth.exponent == 3);
    let finer = |cell_halvings: i32| {
        let overrides =
            if cell_halvings == 0 { Vec::new() } else { vec![resize::finer_grid(problem, 1 << cell_halvings)] };
        Level { overrides, cell_halvings, step_halvings: 0, axes: axes_of(problem) }
    };
    let count = asked.unwrap_or(USUAL_LEVELS - u32::from(spares_the_finest));
    coarse.into_iter().chain((0..count as i32).map(finer)).collect()
}

fn coarser(problem: &Problem, load: impl Fn(&[String]) -> Option<Problem>) -> Option<Level> {
    let overrides = vec![resize::every_other_face(problem)?];
    let axes = axes_of(&load(&overrides)?);
    let is_halved = |(coarse, own): (&Axis, Axis)| coarse.cells() as f64 <= MOST_CELLS_KEPT * own.cells() as f64;
    let are_halved = axes.iter().zip(axes_of(problem)).all(is_halved);
    are_halved.then_some(Level { overrides, cell_halvings: -1, step_halvings: 0, axes })
}

/// The counts of steps, from the file's own.
pub fn in_time(problem: &Problem, asked: Option<u32>) -> Vec<Level> {
    let finer = |step_halvings: i32| {
        let overrides = (step_halvings > 0).then(|| resize::steps(problem, |steps| steps << step_halvings));
        Level { overrides: overrides.into_iter().collect(), step_halvings, ..Level::default() }
    };
    (0..asked.unwrap_or(USUAL_LEVELS) as i32).map(finer).collect()
}
