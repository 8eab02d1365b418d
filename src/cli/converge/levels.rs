//! Which grids and steps to solve on.

use super::cost::Growth;
use crate::cli::resize;
use crate::problem::{Axis, Problem};

/// The fewest that show an order.
const USUAL_LEVELS: i32 = 3;
/// A grid is about half as fine if its axes keep on average at most this part of their cells. Thin layers keep all theirs.
const MOST_CELLS_KEPT: f64 = 0.65;

/// The problem with other cells, elements or steps.
#[derive(Clone, Default)]
pub struct Level {
    /// Empty for the file's own.
    pub overrides: Vec<String>,
    /// How many times as close as the file's the nodes are, as a power of 2.
    pub cell_halvings: i32,
    /// And the steps.
    pub step_halvings: i32,
    /// Of other elements on the file's own cells.
    pub degree: Option<usize>,
    /// Of the grid that these cells are cut from. Empty without a grid.
    pub axes: Vec<Axis>,
}

impl Level {
    pub fn with_cells(problem: &Problem, cell_halvings: i32) -> Level {
        let overrides = (cell_halvings > 0).then(|| resize::finer_grid(problem, 1 << cell_halvings));
        Level { overrides: Vec::from_iter(overrides), cell_halvings, axes: axes_of(problem), ..Level::default() }
    }

    pub fn with_steps(problem: &Problem, step_halvings: i32) -> Level {
        let overrides = (step_halvings > 0).then(|| resize::steps(problem, |steps| steps << step_halvings));
        Level { overrides: Vec::from_iter(overrides), step_halvings, ..Level::default() }
    }

    /// Linear elements in place of quadratic ones, or the reverse.
    fn with_degree(degree: usize) -> Level {
        // Only linear elements can be lumped.
        let overrides = vec![format!("mesh.degree={degree}"), "mesh.mass=consistent".into()];
        Level { overrides, cell_halvings: if degree == 1 { -1 } else { 1 }, degree: Some(degree), ..Level::default() }
    }

    /// The one after this, which is finer than the file's.
    pub fn next(&self, problem: &Problem) -> Level {
        match self.step_halvings {
            0 => Level::with_cells(problem, self.cell_halvings + 1),
            halvings => Level::with_steps(problem, halvings + 1),
        }
    }

    /// Of the cells or the steps.
    pub fn halvings(&self) -> i32 {
        self.cell_halvings + self.step_halvings
    }

    pub fn name(&self) -> String {
        match (self.degree, self.cell_halvings, self.step_halvings) {
            (Some(1), ..) => "linear elements".into(),
            (Some(_), ..) => "quadratic elements".into(),
            (_, 0, 0) => "the file's cells and steps".into(),
            (_, ..0, _) => "cells twice as wide".into(),
            (_, 0, halvings) => format!("steps 1/{} as long", 1 << halvings),
            (_, halvings, _) => format!("cells 1/{} as wide", 1 << halvings),
        }
    }
}

fn axes_of(problem: &Problem) -> Vec<Axis> {
    problem.grid().map_or(Vec::new(), |grid| grid.axes.to_vec())
}

/// The grids, from the coarsest. Unless a count is `asked` for, a large problem trades its finest grid for one coarser than
/// its own, or for elements of the other `degree`; in 3D it does without where there is neither. `load` gives the problem
/// with overrides, if they are valid.
pub fn in_space(
    problem: &Problem,
    asked: Option<u32>,
    growth: &Growth,
    degree: usize,
    load: impl Fn(&[String]) -> Option<Problem>,
) -> Vec<Level> {
    let finer = |count: i32| (0..count).map(|halvings| Level::with_cells(problem, halvings));
    if asked.is_some() || growth.is_small_with(USUAL_LEVELS - 1) {
        return finer(asked.map_or(USUAL_LEVELS, |count| count as i32)).collect();
    }
    let two = finer(USUAL_LEVELS - 1);
    match (coarser(problem, load), problem.mesh()) {
        (Some(coarse), _) => [coarse].into_iter().chain(two).collect(),
        (None, Some(_)) if degree == 1 => two.chain([Level::with_degree(2)]).collect(),
        (None, Some(_)) => [Level::with_degree(1)].into_iter().chain(two).collect(),
        (None, None) if growth.is_cubic() => two.collect(),
        (None, None) => finer(USUAL_LEVELS).collect(),
    }
}

fn coarser(problem: &Problem, load: impl Fn(&[String]) -> Option<Problem>) -> Option<Level> {
    let overrides = vec![resize::half_the_parts(problem).or_else(|| resize::every_other_face(problem))?];
    let axes = axes_of(&load(&overrides)?);
    let kept = |(coarse, own): (&Axis, Axis)| coarse.cells() as f64 / own.cells() as f64;
    let is_halved = axes.iter().zip(axes_of(problem)).map(kept).sum::<f64>() <= MOST_CELLS_KEPT * axes.len() as f64;
    is_halved.then_some(Level { overrides, cell_halvings: -1, axes, ..Level::default() })
}

/// The counts of steps, from the file's own.
pub fn in_time(problem: &Problem, asked: Option<u32>) -> Vec<Level> {
    let count = asked.map_or(USUAL_LEVELS, |count| count as i32);
    (0..count).map(|halvings| Level::with_steps(problem, halvings)).collect()
}
