//! A problem with its whole operator assembled and its rows split across ranks.

use super::data::{Data, Site};
use super::grid::{Grid, Region, nodes_in, place_in};
use super::stencil::{Coefficients, Discrete, Peclet, discretise};
use super::{Functionals, Layout, Measures, Placement};
use crate::dense::{single_row, stack};
use crate::error::{Result, bad_input};
use crate::limits::ROWS;
use crate::linear::Operator;
use crate::parallel::memory::Budget;
use crate::parallel::overlap;
use crate::problem::{Field, GridProblem, Initial, Model, Problem};
use crate::time::Mesh;
use ndarray::Array2;

use std::rc::Rc;

pub struct Assembled {
    pub operator: Rc<Operator>,
    pub load: Data,
    /// The values that Dirichlet walls hold, over this rank's nodes.
    pub walls: Data,
    /// The given steps, one row each. With `steady`, the first row is the load whose steady state is step 0.
    pub given: Array2<f64>,
    pub steady: bool,
    pub layout: Layout,
    pub placement: Placement,
    pub outputs: Functionals,
    #[allow(dead_code)]
    pub measures: Measures,
    pub peclet: Peclet,
}

impl Assembled {
    /// Collective.
    pub fn of(problem: &Problem, mesh: &Mesh, budget: Budget) -> Result<Assembled> {
        match &problem.model {
            Model::Grid(grid) => Assembled::of_grid(grid, &problem.output.probes, mesh, budget),
            Model::Matrices(matrices) => super::matrices::assemble(matrices, mesh, budget),
        }
    }

    /// The bytes per unknown of an assembled grid with this many axes.
    pub fn bytes_per_unknown(axes: usize) -> f64 {
        (12 * (2 * axes + 1) + 80) as f64
    }

    fn of_grid(problem: &GridProblem, probes: &[Vec<f64>], mesh: &Mesh, budget: Budget) -> Result<Assembled> {
        let (grid, comm) = (Grid::of(problem), &mesh.comm);
        let last = grid.last_axis();
        let nodes = Layout::of_grid(&problem.axes, 0..0).nodes();
        if nodes > ROWS as f64 {
            return Err(bad_input!(
                "grid.nodes: {nodes:e} nodes are above the limit of {ROWS} for anything but tensor bases; use fewer"
            ));
        }
        let ranks = comm.size().min(grid.free[last].len()) as f64;
        budget.admit(
            2.0 * Assembled::bytes_per_unknown(last + 1) * nodes / ranks,
            "assembling the operator",
            "Use fewer nodes, or more compute nodes",
        )?;

        let GridProblem { capacity, diffusion, wind, reaction, walls, .. } = problem;
        let Discrete { operator, own, cells, wall_loads, peclet } =
            discretise(&grid, &Coefficients { capacity, diffusion, wind, reaction, walls }, comm)?;
        // A Dirichlet plane at either end goes with the unknowns next to it.
        let edge = |node: usize| {
            if node == grid.free[last].start {
                0
            } else if node == grid.free[last].end {
                grid.nodes(last)
            } else {
                node
            }
        };
        let layout = Layout::of_grid(&problem.axes, edge(own[last].start)..edge(own[last].end));
        let own_nodes = layout.own_region();

        let site = |field: &Field, region: Region, targets: Vec<(u32, f64)>, from_zero: bool| {
            let shared = |a: usize| overlap(&region[a], &own_nodes[a]);
            let own = [0, 1, 2].map(|a| {
                if shared(a).is_empty() {
                    0..0
                } else {
                    shared(a).start - region[a].start..shared(a).end - region[a].start
                }
            });
            Site { field: field.clone(), lattice: grid.lattice(&region), own, targets, from_zero, rate: 0.0 }
        };
        let rate = comm
            .max(cells.iter().enumerate().map(|(row, cell)| cell / operator.mass.diagonal(row)).fold(0.0, f64::max));
        let load_with = |source: &Field| {
            let inside =
                Site { rate, ..site(source, grid.free.clone(), (0..).zip(cells.iter().copied()).collect(), false) };
            let on_walls = walls
                .iter()
                .zip(&wall_loads)
                .enumerate()
                .map(|(index, (wall, loads))| site(wall.value(), grid.face(index), loads.clone(), false));
            Data::new(cells.len(), on_walls.chain([inside]).collect())
        };
        let held = walls.iter().enumerate().filter(|(_, wall)| wall.is_dirichlet()).map(|(index, wall)| {
            let region = grid.held_by(index);
            let own = [0, 1, 2].map(|a| overlap(&region[a], &own_nodes[a]));
            site(
                wall.value(),
                region,
                nodes_in(&own).map(|node| (place_in(&own_nodes, node) as u32, 1.0)).collect(),
                true,
            )
        });

        let lattice = grid.lattice(&own);
        let given = (0..mesh.given_steps()).map(|step| match (step, &problem.initial, &problem.exact) {
            (1.., _, Some(exact)) => lattice.at_time(mesh.time.at(step)).sample(exact, &lattice.whole()),
            (_, Initial::Given(initial), _) => lattice.sample(initial, &lattice.whole()),
            (_, Initial::Steady(source), _) => load_with(source).at(0.0),
        });
        let given: Vec<Array2<f64>> = comm.agree(given.map(|values| values.map(single_row)).collect())?;
        let line_starts = [own[0].start..own[0].end.min(own[0].start + 1), own[1].clone(), own[2].clone()];
        Ok(Assembled {
            load: load_with(&problem.source),
            walls: Data::new(layout.own_nodes().len(), held.collect()),
            given: stack(cells.len(), given.iter().map(|row| row.view())),
            steady: matches!(problem.initial, Initial::Steady(_)),
            placement: Placement::new(
                nodes_in(&line_starts)
                    .map(|node| place_in(&own_nodes, node))
                    .map(|first| first..first + own[0].len())
                    .collect(),
                layout.own_nodes().len(),
            ),
            outputs: layout.probes(probes),
            measures: Measures::default(),
            operator: Rc::new(operator),
            layout,
            peclet,
        })
    }

    /// For methods that meet the data only step by step: finds most values that are not finite beforehand. Collective.
    pub fn screen(&self, mesh: &Rc<Mesh>) -> Result<()> {
        mesh.comm.agree(
            self.load
                .sites
                .iter()
                .chain(&self.walls.sites)
                .try_for_each(|site| site.lattice.over(mesh, site.from_zero).screen(&site.field)),
        )
    }
}
