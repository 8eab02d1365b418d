//! Finite volumes on a grid (Patankar, Numerical Heat Transfer and Fluid Flow, 1980), around the cells' corners or their
//! centres. Each node has the balance
//!
//! `V_i c_i u_i' + sum_j g_ij (u_i - u_j) + V_i r_i u_i = V_i f_i + A_i q_i`,
//!
//! with the node's volume `V`, its share `A` of the walls, and the conductance `g` of each edge. `network` has the
//! coefficients, `elimination` makes rows of them, and `nonlinear` states the same balance where they vary.

mod accounts;
mod centred;
mod elimination;
mod fluxes;
pub mod measures;
pub mod network;
pub mod nonlinear;
mod pockets;
mod sources;
mod states;
mod structure;
#[cfg(test)]
mod tests;

use super::geometry::body::rows::{numbering_of, partition_of};
use super::geometry::body::{Body, SurfacePart};
use super::geometry::grid::Grid;
use super::geometry::partition::{Cuts, GridPartition, parts_for};
use super::model::load::{LoadTerm, Weight};
use super::{Layout, LinearModel, Load, StateSpace};
use crate::base::error::{Result, bad_input};
use crate::base::limits::ROWS;
use crate::base::parallel::Comm;
use crate::base::parallel::memory::Budget;
use crate::formula::{Coefficient, UNKNOWN};
use crate::numerics::time::TimeGrid;
use crate::problem::{Initial, Method, Output, Problem};
use elimination::ReducedRows;
use fluxes::add_fluxes;
use measures::fluxes_in;
use ndarray::aview1;
use network::Network;
use sources::Source;
use states::Settled;
use states::Shown;
use std::rc::Rc;

/// A body twice over: in the slabs by which ranks share a result, and in the boxes by which they share the unknowns.
pub struct Discretisation<'a> {
    problem: &'a Problem,
    /// `None` where the boxes are those slabs.
    slab: Option<Body<'a>>,
    body: Body<'a>,
    partition: GridPartition,
}

impl<'a> Discretisation<'a> {
    /// Of a `problem` on this `grid`, unless its equations would not fit. Collective.
    pub fn of(problem: &'a Problem, grid: &'a Grid, comm: &Comm, budget: Budget) -> Result<Discretisation<'a>> {
        /// The body, its network, and the rows of the operator as they are made: in all, and for each axis besides.
        const BYTES_PER_NODE: [f64; 2] = [60.0, 30.0];
        let on_grid = problem.grid().expect("a grid's problem");
        let layout = Layout::of_grid(&on_grid.axes, grid.planes(comm));
        let nodes = layout.nodes();
        if nodes > ROWS as f64 {
            return Err(bad_input!(
                "{}: {nodes:e} nodes are above the limit of {ROWS} for anything but tensor bases; use fewer",
                if on_grid.counted { "grid.nodes" } else { "grid" }
            ));
        }
        let boxes: usize =
            parts_for(grid.free.clone().map(|range| range.len()), grid.last_axis(), comm.size()).iter().product();
        let bytes = (BYTES_PER_NODE[0] + BYTES_PER_NODE[1] * on_grid.axes.len() as f64) * nodes / boxes as f64;
        budget.admit(bytes, "assembling the operator", "Use fewer nodes, or more compute nodes")?;

        let slab = Body::of(on_grid, grid, &layout.own_region(), comm)?;
        // Each rank of FGMRES assembles the whole operator too.
        let cuts = if problem.solver.method == Method::Fgmres { Cuts::Slabs } else { Cuts::Boxes };
        let partition = partition_of(&slab, cuts);
        let own = partition.nodes_of(comm.rank(), grid);
        let (slab, body) = match comm.any(own != layout.own_region()) {
            true => (Some(slab), Body::of(on_grid, grid, &own, comm)?),
            false => (None, slab),
        };
        Ok(Discretisation { problem, slab, body, partition })
    }

    /// The body around this rank's unknowns, with their rows. Collective.
    pub fn numbered(self) -> Result<Body<'a>> {
        self.finish().map(|(body, ..)| body)
    }

    /// The same with its network, and the nodes that a steady run need not solve for. Collective.
    fn finish(self) -> Result<(Body<'a>, Network, Settled)> {
        let Discretisation { problem, mut body, partition, slab } = self;
        drop(slab);
        let wanted = balanced_nodes(&body, &problem.output);
        let network = body.comm.agree(Network::of(&body, &wanted))?;
        let settled = pockets::settle(&mut body, &partition, &network, &problem.schedule)?;
        body.numbering = numbering_of(&body, partition);
        Ok((body, network, settled))
    }

    /// Without the fluxes, and with 0 for a steady start. Collective.
    fn with_states(self, time_grid: &TimeGrid) -> Result<(Body<'a>, Network, StateSpace)> {
        let shown = Shown::of(self.slab.as_ref().unwrap_or(&self.body), &self.problem.output)?;
        let is_in_slabs = self.slab.is_none();
        let (body, network, settled) = self.finish()?;
        let states = shown.with_unknowns(&body, is_in_slabs, settled, time_grid)?;
        Ok((body, network, states))
    }
}

/// Collective.
pub fn assemble(discretisation: Discretisation, time_grid: &TimeGrid) -> Result<LinearModel> {
    let output = &discretisation.problem.output;
    let (body, mut network, mut states) = discretisation.with_states(time_grid)?;
    let sources = body.sources()?;
    add_fluxes(&body, &network, output, &sources, &mut states)?;
    let rows = ReducedRows::of(&body, &network)?;
    network.conductances = Default::default();
    let steady = matches!(body.problem.equation.initial, Initial::Steady(_));
    if steady {
        let load = load_of(&body, &network, &rows, &body.steady_sources());
        states.given.row_mut(0).assign(&aview1(&body.comm.agree(load.at(time_grid.stage.begin))?));
    }
    Ok(LinearModel {
        load: load_of(&body, &network, &rows, &sources),
        heat_load: Load::default(),
        peclet: rows.peclet,
        operator: Rc::new(rows.operator),
        steady,
        states,
    })
}

/// For a problem whose coefficients vary, once those of its formulas that do not have been checked. Also whether
/// structured multigrid suits it. Collective.
pub fn nonlinear_states(discretisation: Discretisation, time_grid: &Rc<TimeGrid>) -> Result<(StateSpace, bool)> {
    let (body, _, states) = discretisation.with_states(time_grid)?;
    let mut terms = Vec::new();
    let mut add = |field: &Coefficient, side: Option<usize>, nodes: Vec<usize>| {
        if !field.formula.uses(UNKNOWN) {
            let free = nodes.into_iter().filter(|&node| body.is_free(node));
            terms.extend(body.load_term((field, side), free.map(|node| Weight::new(0, node, 1.0)), false));
        }
    };
    for Source { field, share } in body.sources()? {
        add(field, None, share.entries(&body.subdomain).map(|(node, _)| node).collect());
    }
    for &part in &body.parts {
        add(
            body.wall(part).value(),
            part.side(),
            body.facets[body.facets_of(part)].iter().map(|facet| facet.node).collect(),
        );
    }
    Load::new(1, terms).screen(time_grid)?;
    Ok((states, body.numbering.partition.is_structured))
}

/// The nodes whose balance is needed: the unknowns, and those that a flux passes through.
fn balanced_nodes(body: &Body, output: &Output) -> Vec<bool> {
    let mut wanted: Vec<bool> = (0..body.volumes.len()).map(|node| body.is_free(node)).collect();
    fluxes_in(output).into_iter().flat_map(|(_, surface)| body.nodes_on(surface)).for_each(|node| wanted[node] = true);
    wanted
}

/// `b_F - K_FD u_D`, with these sources. Collective.
fn load_of(body: &Body, network: &Network, system: &ReducedRows, sources: &[Source]) -> Load {
    let Body { subdomain, numbering, comm, .. } = body;
    let in_own_row =
        |node: usize, value: f64| body.is_free(node).then(|| Weight::new(numbering.own_row(node), node, value));
    let mut terms = Vec::new();
    for &part in &body.parts {
        let wall = body.wall(part);
        let is_on_part =
            |coupling: &Weight| body.dirichlet_surfaces[coupling.point as usize].map(SurfacePart::plain) == Some(part);
        let couplings = system.couplings.iter().copied().filter(is_on_part);
        let facets = body.facets_of(part).filter_map(|index| {
            let facet = &body.facets[index];
            in_own_row(
                facet.node,
                network.share_of_facet(index) * wall.load_per_value(facet.area, network.transfers[index]),
            )
        });
        terms.extend(body.load_term((wall.value(), part.side()), couplings.chain(facets), false));
    }
    let rate = |weight: &Weight| weight.value / system.operator.mass.diagonal(weight.row as usize);
    for Source { field, share } in sources {
        let weights = share.entries(subdomain).filter_map(|(node, volume)| in_own_row(node, volume));
        let Some(term) = body.load_term((field, None), weights, false) else { continue };
        terms.push(LoadTerm { rate: comm.max(term.weights.iter().map(rate).fold(0.0, f64::max)), ..term });
    }
    Load::new(numbering.rows.len(), terms)
}
