//! Finite differences on a grid: fluxes with the diffusion taken midway, centred convection, half cells on walls.
//!
//! Each row is weighted by its share of a cell, which makes the diffusion symmetric.

use super::grid::{Grid, Region, nodes_in, place_in};
use crate::error::Result;
use crate::formula::VARIABLE_NAMES;
use crate::linear::{Mass, Operator, Sparse};
use crate::parallel::Comm;
use crate::problem::{Field, Wall};

/// The coefficients, indexed by axis and wall; those of absent axes are not read.
pub struct Coefficients<'a> {
    pub capacity: &'a Field,
    pub diffusion: &'a [Field],
    pub wind: &'a [Field],
    pub reaction: &'a Field,
    pub walls: &'a [Wall],
}

/// Per wall, how its value enters the load: own row and weight, in the order of the wall's nodes.
type WallLoads = [Vec<(u32, f64)>; 6];

pub struct Discrete {
    pub operator: Operator,
    /// This rank's unknowns.
    pub own: Region,
    /// Each own row's share of a cell.
    pub cells: Vec<f64>,
    pub wall_loads: WallLoads,
    pub peclet: Peclet,
}

/// The largest cell Peclet number `|wind| h / diffusion` along each axis.
#[derive(Clone, Copy, Default)]
pub struct Peclet(pub [f64; 3]);

impl Peclet {
    pub fn largest(self) -> f64 {
        self.0.into_iter().fold(0.0, f64::max)
    }

    pub fn warning(self, grid: &Grid) -> Option<String> {
        const LIMIT: f64 = 2.0 + 1e-9;
        // The wind at new nodes can be a little stronger than at the old ones.
        let enough = |a: usize| {
            if self.0[a] > LIMIT {
                ((grid.nodes(a) - 1) as f64 * self.0[a] / 2.0 * 1.02).ceil() + 1.0
            } else {
                grid.nodes(a) as f64
            }
        };
        let worst = (0..3).find(|&a| self.0[a] == self.largest() && self.0[a] > LIMIT)?;
        let counts: Vec<String> = grid.present().map(|(a, _)| enough(a).to_string()).collect();
        Some(format!(
            "the cell Peclet number is {:.1} along {}, above 2, so the solution may wiggle from node to node; grid.nodes = [{}] cures it",
            self.0[worst],
            VARIABLE_NAMES[worst],
            counts.join(", ")
        ))
    }
}

/// The unweighted rows of this rank: their sums, and per wall direction their neighbour's entry.
struct Rows {
    losses: Vec<f64>,
    neighbours: [Vec<f64>; 6],
    wall_loads: WallLoads,
    peclet: [f64; 3],
    mass: Vec<f64>,
    /// The least `(reaction + Robin terms) / capacity`.
    least_reaction: f64,
}

/// Assembles this rank's slab of the grid. Collective.
pub fn discretise(grid: &Grid, coefficients: &Coefficients, comm: &Comm) -> Result<Discrete> {
    let (last, mut own) = (grid.last_axis(), grid.free.clone());
    let planes = comm.share(own[last].len());
    own[last] = own[last].start + planes.start..own[last].start + planes.end;
    let Rows { mut losses, neighbours, mut wall_loads, peclet, mut mass, least_reaction } =
        comm.agree(rows(grid, coefficients, &own))?;

    let on_wall = |a: usize, node: usize| grid.axes[a].is_some() && (node == 0 || node + 1 == grid.nodes(a));
    let cells: Vec<f64> =
        nodes_in(&own).map(|node| (0..3).map(|a| if on_wall(a, node[a]) { 0.5 } else { 1.0 }).product()).collect();
    mass.iter_mut().zip(&cells).for_each(|(mass, cell)| *mass *= cell);
    losses.iter_mut().zip(&cells).for_each(|(loss, cell)| *loss *= cell);
    wall_loads.iter_mut().flatten().for_each(|(row, weight)| *weight *= cells[*row as usize]);

    let counts = grid.free.clone().map(|range| range.len());
    let (strides, mut nodes) = ([1, counts[0], counts[0] * counts[1]], nodes_in(&own));
    let first = planes.start * strides[last];
    let stiffness = Sparse::network(comm, first..first + cells.len(), losses, |row, put| {
        let node = nodes.next().expect("a node per row");
        (0..3)
            .rev()
            .filter(|&a| node[a] > grid.free[a].start)
            .for_each(|a| put(first + row - strides[a], cells[row] * neighbours[2 * a][row]));
        (0..3)
            .filter(|&a| node[a] + 1 < grid.free[a].end)
            .for_each(|a| put(first + row + strides[a], cells[row] * neighbours[2 * a + 1][row]));
    });
    drop((nodes, neighbours));

    let peclet = Peclet(peclet.map(|number| comm.max(number)));
    let mass = if comm.any(mass.iter().any(|&entry| entry != 1.0)) { Mass::Diagonal(mass) } else { Mass::Identity };
    let operator =
        Operator::new(comm, stiffness, mass, peclet.largest() == 0.0).on_grid(&counts, &cells, least_reaction);
    Ok(Discrete { operator, own, cells, wall_loads, peclet })
}

fn rows(grid: &Grid, coefficients: &Coefficients, own: &Region) -> Result<Rows> {
    let lattice = grid.lattice(own);
    let mass = lattice.sample_positive(coefficients.capacity, &lattice.whole())?;
    let mut absorption = lattice.sample(coefficients.reaction, &lattice.whole())?;
    let (mut diagonal, mut peclet) = (vec![0.0; mass.len()], [0.0_f64; 3]);
    let mut losses = vec![0.0; mass.len()];
    let (mut neighbours, mut wall_loads): ([Vec<f64>; 6], WallLoads) = Default::default();
    for (a, axis) in grid.present() {
        let (h, wind) = (axis.spacing(), lattice.sample(&coefficients.wind[a], &lattice.whole())?);
        let (midpoints, lowest) = grid.midpoints(own, a);
        let diffusion = midpoints.sample_positive(&coefficients.diffusion[a], &midpoints.whole())?;
        let mut gaps = own.clone();
        gaps[a] = lowest..lowest + midpoints.ticks[a].len();
        let (mut below, mut above) = (vec![0.0; mass.len()], vec![0.0; mass.len()]);
        for (row, node) in nodes_in(own).enumerate() {
            let conductance = |gap: usize| {
                diffusion[place_in(&gaps, std::array::from_fn(|b| if b == a { gap } else { node[b] }))] / (h * h)
            };
            let drift = wind[row] / (2.0 * h);
            (below[row], above[row]) = match node[a] {
                0 => (0.0, 2.0 * (drift - conductance(0))),
                index if index + 1 == axis.nodes => (-2.0 * (conductance(index - 1) + drift), 0.0),
                index => (-conductance(index - 1) - drift, -conductance(index) + drift),
            };
            let conduction = conductance(node[a].max(1) - 1) + conductance(node[a].min(axis.nodes - 2));
            diagonal[row] += conduction;
            peclet[a] = peclet[a].max(4.0 * drift.abs() / conduction.max(f64::EPSILON * drift.abs()));
        }
        [neighbours[2 * a], neighbours[2 * a + 1]] = [below, above];

        for wall in [2 * a, 2 * a + 1] {
            let mut next_to_it = own.clone();
            let index = if wall % 2 == 0 { grid.free[a].start } else { grid.free[a].end - 1 };
            next_to_it[a] = crate::parallel::overlap(&own[a], &(index..index + 1));
            for node in nodes_in(&next_to_it) {
                let row = place_in(own, node);
                let weight = match &coefficients.walls[wall] {
                    Wall::Dirichlet(_) => {
                        losses[row] -= neighbours[wall][row];
                        -neighbours[wall][row]
                    }
                    Wall::Neumann(_) => 2.0 / h,
                    Wall::Robin { coefficient, .. } => {
                        let here = grid.lattice(&node.map(|index| index..index + 1));
                        let transfer = 2.0 / h * here.sample(coefficient, &here.whole())?[0];
                        absorption[row] += transfer;
                        transfer
                    }
                };
                wall_loads[wall].push((row as u32, weight));
            }
        }
    }
    let least_reaction =
        absorption.iter().zip(&mass).map(|(absorption, mass)| absorption / mass).fold(f64::INFINITY, f64::min);
    crate::dense::axpy(&mut losses, 1.0, &absorption);
    crate::dense::axpy(&mut diagonal, 1.0, &absorption);
    if !diagonal.iter().zip(&mass).all(|(diagonal, mass)| (diagonal / mass).powi(2).is_finite()) {
        return Err(crate::error::bad_input!(
            "equation: the coefficients overflow on this grid; rescale the problem's units"
        ));
    }
    Ok(Rows { losses, neighbours, wall_loads, peclet, mass, least_reaction })
}
