//! Outputs as sums of products of weights along each axis.

use super::balance::AxisBalance;
use super::quadrature::AxisQuadrature;
use super::sources::SeparableSources;
use super::tridiagonal::KroneckerProduct;
use super::{Found, Refusal};
use crate::base::dense::transform;
use crate::base::error::Result;
use crate::numerics::lowrank::{Target, Tucker};
use crate::numerics::time::TimeGrid;
use crate::problem::{GridProblem, HeatTerm, OutputKind, Shape, Surface};
use crate::space::geometry::grid::{Block, Grid};
use ndarray::{Array1, Axis};
use std::rc::Rc;

/// The data's part of a flux nearly cancels the field's, so both are taken to rounding.
const TARGET: Target = Target { tolerance: 1e-13, most_rank: 50, most_seconds: f64::INFINITY };

/// Along each axis, a weight for every node.
pub type NodeWeights = [Vec<f64>; 3];

/// An output is `linear(u) + stored(du/dt) + data(t)`, or an extreme over `nodes`.
#[derive(Default)]
pub struct SeparableOutputs {
    pub linear: Vec<NodeWeights>,
    pub stored: Vec<NodeWeights>,
    /// In the time grid's columns.
    pub data: Option<Array1<f64>>,
    pub nodes: Option<Block>,
}

impl SeparableOutputs {
    /// For a problem whose operator has been found as products. Or the reason why there are none. Collective.
    pub fn of(
        problem: &GridProblem,
        kind: OutputKind,
        time_grid: &Rc<TimeGrid>,
    ) -> Result<std::result::Result<SeparableOutputs, String>> {
        let grid = Grid::of(problem);
        let box_of = |region: Option<usize>| match region.map(|region| &problem.equation.regions[region].shape) {
            Some(Shape::Box(nodes)) => nodes.clone(),
            Some(Shape::Where(_)) => unreachable!("such a region leaves the operator no products"),
            None => grid.all_cells(),
        };
        Ok(Ok(match kind {
            OutputKind::Probe => SeparableOutputs::default(),
            OutputKind::Min(region) | OutputKind::Max(region) => {
                SeparableOutputs { nodes: Some(grid.nodes_of_box(&box_of(region))), ..SeparableOutputs::default() }
            }
            OutputKind::Mean(region) | OutputKind::Integral(region) => {
                let quadrature = AxisQuadrature::new(problem, &grid, &grid.whole());
                let nodes = box_of(region);
                let scale = if matches!(kind, OutputKind::Mean(_)) { quadrature.size_of(&nodes).recip() } else { 1.0 };
                let factors = quadrature.in_box(&nodes).map(|weighting| Rc::new(weighting.plain()));
                let volumes = KroneckerProduct { scale, factors };
                SeparableOutputs { linear: totals(&quadrature, 1.0, [&volumes]), ..SeparableOutputs::default() }
            }
            OutputKind::Flux(Surface::Wall(wall)) if !problem.periodic[usize::from(wall / 2)] => {
                return Refusal::sort(flux(problem, &grid, wall.into(), time_grid));
            }
            OutputKind::Total(term, region) => {
                return Refusal::sort(total_of(problem, &grid, (term, region.map(|_| box_of(region))), time_grid));
            }
            OutputKind::Flux(_) | OutputKind::Crossing(_) => {
                return Ok(Err("a flux is asked of a surface that is no wall".into()));
            }
            OutputKind::Carried(_) => return Ok(Err("what the wind carries out is found face by face".into())),
        }))
    }
}

fn flux(problem: &GridProblem, grid: &Grid, wall: usize, time_grid: &Rc<TimeGrid>) -> Found<SeparableOutputs> {
    let is_dirichlet = problem.equation.walls[wall].is_dirichlet();
    let mut face = grid.whole();
    face[wall / 2] = grid.face(wall)[wall / 2].clone();
    let quadrature = AxisQuadrature::new(problem, grid, &if is_dirichlet { grid.dirichlet_by(wall) } else { face });
    let loads =
        SeparableSources { quadrature: &quadrature, target: TARGET, in_time: &|lattice| lattice.over(time_grid, true) };
    let history = |sign: f64, parts: Vec<Tucker>| {
        parts.iter().map(|part| total(part) * (sign * quadrature.unit())).reduce(|a, b| a + b)
    };
    if !is_dirichlet {
        let linear = totals(&quadrature, 1.0, &AxisBalance::transfer(&quadrature, wall, TARGET)?);
        let data = history(-1.0, loads.through(wall)?.into_iter().collect());
        return Ok(SeparableOutputs { linear, data, ..SeparableOutputs::default() });
    }
    // What the Dirichlet nodes' own balances leave over.
    let balance = AxisBalance::of(&quadrature, TARGET)?;
    let mut parts = loads.sources()?;
    for wall in 0..problem.equation.walls.len() {
        parts.extend(loads.through(wall)?);
    }
    Ok(SeparableOutputs {
        linear: totals(&quadrature, -1.0, balance.stiffness()),
        stored: totals(&quadrature, -1.0, &balance.mass),
        data: history(1.0, parts),
        nodes: None,
    })
}

/// One term of the balances of all nodes. The heat may be that of a box.
fn total_of(
    problem: &GridProblem,
    grid: &Grid,
    (term, within): (HeatTerm, Option<Block>),
    time_grid: &Rc<TimeGrid>,
) -> Found<SeparableOutputs> {
    let quadrature = AxisQuadrature::new(problem, grid, &grid.whole());
    let mut outputs = SeparableOutputs::default();
    match term {
        HeatTerm::Heat | HeatTerm::Storing => {
            let mass = AxisBalance::mass_within(&quadrature, &within.unwrap_or_else(|| grid.all_cells()), TARGET)?;
            if mass.is_empty() {
                return Err(Refusal::Reason("heat is asked of a region that has no cells".into()));
            }
            *(if term == HeatTerm::Heat { &mut outputs.linear } else { &mut outputs.stored }) =
                totals(&quadrature, 1.0, &mass);
        }
        HeatTerm::Reaction => {
            outputs.linear = totals(&quadrature, 1.0, &AxisBalance::of(&quadrature, TARGET)?.reaction)
        }
        HeatTerm::Wind => {
            // Conduction cancels between neighbours, but upwinding is kept with it.
            let balance = AxisBalance::of(&quadrature, TARGET)?;
            outputs.linear = totals(&quadrature, 1.0, balance.diffusion.iter().chain(&balance.wind).flatten());
        }
        HeatTerm::Source => {
            let in_time = &|lattice: &crate::numerics::lowrank::Lattice| lattice.over(time_grid, true);
            let sources = SeparableSources { quadrature: &quadrature, target: TARGET, in_time }.sources()?;
            outputs.data = sources.iter().map(|part| total(part) * quadrature.unit()).reduce(|a, b| a + b);
        }
    }
    Ok(outputs)
}

/// The sum of the rows of each product, in the user's units.
fn totals<'a>(
    quadrature: &AxisQuadrature,
    sign: f64,
    products: impl IntoIterator<Item = &'a KroneckerProduct>,
) -> Vec<NodeWeights> {
    let total = |product: &KroneckerProduct| {
        let mut weights = [0, 1, 2]
            .map(|a| product.factors[a].sum_of_rows(quadrature.block[a].start, quadrature.grid.distinct_nodes(a)));
        weights[0].iter_mut().for_each(|weight| *weight *= sign * product.scale * quadrature.unit());
        weights
    };
    products.into_iter().map(total).collect()
}

/// The sum over the nodes, at each time.
fn total(data: &Tucker) -> Array1<f64> {
    let sums = data.factors.each_ref().map(|vectors| vectors.sum_axis(Axis(1)).insert_axis(Axis(0)));
    transform(&data.core, &sums).flatten().dot(&data.signals)
}
