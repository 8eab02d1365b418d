//! A colouring of the cells in which no two at a node are alike: by the parity of their indices.
//!
//! A field at cells has up to eight values at a node, and two on a face. Among the cells of one colour it has one, and is
//! a formula like any other.

use crate::problem::GridProblem;
use crate::space::geometry::grid::{Grid, nodes_in};
use crate::space::geometry::subdomain::Subdomain;
use std::collections::BTreeMap;
use std::rc::Rc;

/// One digit to the base [`SHADES`] per axis.
pub type Colour = u8;

/// Even, odd, and the last of an odd number of cells round a periodic axis.
const SHADES: usize = 3;

pub fn needs_colours(problem: &GridProblem) -> bool {
    problem.equation.formulas().iter().any(|entry| entry.field.formula.uses_cell_fields())
}

fn shade(grid: &Grid, a: usize, cell: usize) -> usize {
    let closes_ring = grid.periodic[a] && grid.axes[a].as_ref().is_some_and(|axis| cell + 1 == axis.cells());
    // A gap has the shade of the cell below it.
    let cell = cell - grid.axes[a].as_ref().map_or(0, |axis| axis.gaps().partition_point(|&gap| gap <= cell));
    if closes_ring && cell.is_multiple_of(2) { 2 } else { cell % 2 }
}

fn mixed([x, y, z]: [usize; 3]) -> Colour {
    (x + SHADES * (y + SHADES * z)) as Colour
}

/// Of a cell of the subdomain that is not beyond a wall.
pub fn colour_of(grid: &Grid, subdomain: &Subdomain, cell: [usize; 3]) -> Colour {
    mixed([0, 1, 2].map(|a| shade(grid, a, subdomain.lines[a].cells[cell[a]].expect("a cell of the grid"))))
}

/// For each colour, the problem with its fields read at the centres of those cells. None unless it [`needs_colours`].
pub fn coloured_problems(problem: &GridProblem, grid: &Grid) -> BTreeMap<Colour, GridProblem> {
    if !needs_colours(problem) {
        return BTreeMap::new();
    }
    let centres = [0, 1, 2].map(|a| (0..SHADES).map(|wanted| centres_by_ends(grid, a, wanted)).collect::<Vec<_>>());
    let is_used = |a: usize, shade: usize| !centres[a][shade].is_empty() || shade == 0 && grid.axes[a].is_none();
    let coloured = |shades: [usize; 3]| {
        let centres = [0, 1, 2].map(|a| centres[a][shades[a]].clone());
        let mut problem = problem.clone();
        for field in problem.equation.formulas_mut(|_| true) {
            field.formula = field.formula.with_cells(&centres);
        }
        (mixed(shades), problem)
    };
    let all = [0; 3].map(|_| 0..SHADES);
    nodes_in(&all).filter(|shades| (0..3).all(|a| is_used(a, shades[a]))).map(coloured).collect()
}

/// Each end of the cells of one shade, with that cell's centre.
fn centres_by_ends(grid: &Grid, a: usize, wanted: usize) -> Rc<[[f64; 2]]> {
    let Some(axis) = &grid.axes[a] else { return Rc::default() };
    let faces = axis.faces();
    let centre = |cell: usize| faces.node(cell).midpoint(faces.node(cell + 1));
    let last = axis.cells() - 1;
    let on_seam = (grid.periodic[a] && last > 0 && shade(grid, a, last) == wanted).then(|| [axis.start, centre(last)]);
    let cells = (0..=last).filter(|&cell| shade(grid, a, cell) == wanted && !axis.is_gap(cell));
    on_seam
        .into_iter()
        .chain(cells.flat_map(|cell| [cell, cell + 1].map(|end| [faces.node(end), centre(cell)])))
        .collect()
}
