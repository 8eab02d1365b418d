//! A grid's operator as sums of Kronecker products, and the Kronecker sum that is nearest to it.
//!
//! Averaging over the other axes gives each axis a mass and a stiffness of its own. Where the operator equals their
//! Kronecker sum, the axes are independent; otherwise they are *coupled*, and the averages only guide the solver.

use super::averages::{Averages, agree, name};
use super::balance::AxisBalance;
use super::products::ProductForm;
use super::quadrature::{AxisQuadrature, Weighting};
use super::tridiagonal::KroneckerProduct;
use super::{Found, Refusal};
use crate::base::error::{Result, bad_input};
use crate::formula::{Binary, Coefficient};
use crate::numerics::linear::Operator;
use crate::numerics::lowrank::{Accuracy, Proof, Target};
use crate::problem::GridProblem;
use crate::space::Peclet;
use crate::space::geometry::grid::{Block, Grid};
use ndarray::Array1;
use std::rc::Rc;

/// Past so many products, or such a rank of one coefficient, the sums are no longer short.
const MOST_PRODUCTS: usize = 12_000;
const MOST_RANK: usize = 24;
/// Every product is paid for at every iteration, so coefficients are approximated this much less finely than data.
const COARSER: f64 = 10.0;

pub struct AxisOperator {
    pub operator: Rc<Operator>,
    /// The capacity's factor at the axis's unknowns; 1 at the middle one.
    pub capacity: Vec<f64>,
}

/// What is known of an operator that is no Kronecker sum.
pub struct Coupling {
    /// What makes it none.
    pub cause: String,
    /// Per axis, how the conduction along the other axes is spread over its unknowns, with the total of its mass.
    pub conduction: [Array1<f64>; 3],
    /// About the most that a solution can grow at.
    pub growth: f64,
}

/// `M` and `K`, both divided by the mean `capacity`.
pub struct Kronecker {
    pub grid: Grid,
    /// An absent axis has one unknown and a zero matrix.
    pub axes: [AxisOperator; 3],
    pub products: ProductForm,
    pub coupling: Option<Coupling>,
    pub capacity: f64,
    pub least_capacity: f64,
    pub peclet: Peclet,
    /// That of the coefficients' low-rank forms.
    pub accuracy: Accuracy,
}

impl Kronecker {
    /// The parts, or the reason why there are none.
    pub fn of(problem: &GridProblem, target: Target) -> Result<std::result::Result<Kronecker, String>> {
        let target = Target { most_rank: MOST_RANK, tolerance: COARSER * target.tolerance, ..target };
        Refusal::sort(Kronecker::find(problem, target))
    }

    fn find(problem: &GridProblem, target: Target) -> Found<Kronecker> {
        let grid = Grid::of(problem);
        let quadrature = AxisQuadrature::new(problem, &grid, &grid.free);
        let mut balance = AxisBalance::of(&quadrature, target)?;
        let count = balance.mass.len() + balance.stiffness().count();
        if count > MOST_PRODUCTS {
            return Err(Refusal::Reason(format!("the operator is a sum of {count} Kronecker products")));
        }
        let volumes = quadrature.in_box(&grid.all_cells()).map(|weighting| Rc::new(weighting.plain()));
        let averages = Averages::of_mass(&balance.mass, &volumes);
        let capacity = balance.mass.iter().map(|product| averages.mean(product, None)).sum::<f64>();
        let AxisBalance { mass, reaction, diffusion, wind, transfers, .. } = &mut balance;
        let all = [mass, reaction].into_iter().chain(diffusion).chain(wind).chain(transfers).flatten();
        all.for_each(|product| product.scale /= capacity);

        let plain_mass = [KroneckerProduct { scale: 1.0, factors: averages.masses.clone() }];
        let has_plain_mass = agree(&balance.mass, &plain_mass);
        let mut reactions = averages.shares_of_reaction(&balance.reaction);
        let capacity_name = name(problem, &problem.equation.capacity, "capacity");
        let cause = match has_plain_mass {
            true => averages.cause_of_coupling(problem, &balance, &reactions),
            false => Some(format!("{capacity_name} is not a product of one factor per axis")),
        };
        let growth = if cause.is_some() { growth_bound(&quadrature)? } else { f64::INFINITY };
        let conduction = |a: usize| averages.conduction(&balance, a);
        let coupling = cause.map(|cause| Coupling { cause, conduction: [0, 1, 2].map(conduction), growth });
        averages.level(&mut reactions, problem.axes.len(), growth);

        let mut of_axes = Vec::new();
        let mut axis = |a: usize| {
            let walls = balance.transfers[2 * a..][..2].iter().flatten();
            let mut tridiagonal = averages.along(a, balance.diffusion[a].iter().chain(&balance.wind[a]).chain(walls));
            tridiagonal.entries += &reactions[a].entries;
            let masses = averages.masses[a].losses().to_owned();
            let volumes = volumes[a].losses().to_owned();
            let operator = tridiagonal.operator(&masses, &volumes, balance.peclet.0[a] == 0.0);
            if !(operator.traits.largest.powi(2) + tridiagonal.entries.sum()).is_finite() {
                return Err(bad_input!(
                    "equation: the coefficients overflow on this grid; rescale the problem's units"
                ));
            }
            of_axes.extend((!tridiagonal.is_zero()).then(|| averages.product(a, tridiagonal)));
            Ok(AxisOperator { operator: Rc::new(operator), capacity: (masses / volumes).to_vec() })
        };
        let axes = [axis(0)?, axis(1)?, axis(2)?];
        let mass = if has_plain_mass { &plain_mass[..] } else { &balance.mass };
        let products = match coupling {
            Some(_) => ProductForm::new(averages.masses.clone(), mass, balance.stiffness()),
            None => ProductForm::new(averages.masses.clone(), mass, of_axes.iter()),
        };
        let least = |axis: &AxisOperator| axis.capacity.iter().copied().fold(1.0, f64::min);
        let sampled = |(nodes, capacity): (Block, &Coefficient)| {
            Some(Weighting::lattice(&quadrature.in_box(&nodes))?.sampled_range(&capacity.formula).low)
        };
        let least_capacity = match has_plain_mass {
            true => capacity * axes.iter().map(least).product::<f64>(),
            false => quadrature.capacities()?.into_iter().filter_map(sampled).fold(f64::INFINITY, f64::min),
        };
        let AxisBalance { peclet, accuracy, .. } = balance;
        Ok(Kronecker { grid, axes, products, coupling, capacity, least_capacity, peclet, accuracy })
    }

    /// Whether a Robin wall is so strong that `u - ambient` may have lost half its digits somewhere on it.
    pub fn has_penalties(&self) -> bool {
        /// This is of the wall's mean, and its strongest part can be a hundred times that.
        const PENALTY: f64 = 1e6;
        self.axes.iter().any(|AxisOperator { operator, .. }| {
            let size = operator.traits.size;
            let links = operator.stiffness.row_sums(|on_diagonal, value| if on_diagonal { 0.0 } else { value.abs() });
            [0, size - 1].into_iter().any(|row| operator.row_sizes[row] > PENALTY * links[row])
        })
    }

    pub fn is_symmetric(&self) -> bool {
        self.peclet.largest() == 0.0
    }
}

/// The most that the reaction takes off the rate of decay, and infinity if a wall gives back heat.
fn growth_bound(quadrature: &AxisQuadrature) -> Found<f64> {
    let problem = quadrature.problem;
    for (index, wall) in problem.equation.walls.iter().enumerate() {
        if let (Some(coefficient), Some(lattice)) = (wall.coefficient(), Weighting::lattice(&quadrature.on_wall(index)))
            && matches!(Proof::of_least(&coefficient.formula, 0.0, &lattice), Proof::Fails(_))
        {
            return Ok(f64::INFINITY);
        }
    }
    let capacities = quadrature.capacities()?;
    let mut growth = 0.0_f64;
    for (first, reaction) in quadrature.reactions()? {
        for (second, capacity) in &capacities {
            let Some(nodes) = quadrature.common(&first, second) else { continue };
            let Some(lattice) = Weighting::lattice(&quadrature.in_box(&nodes)) else { continue };
            let rate = reaction.formula.binary(Binary::Divide, &capacity.formula);
            // Each failure doubles the bound, so that a small spot is found as surely as a wide one.
            while let Proof::Fails(point) = Proof::of_least(&rate, -growth, &lattice) {
                growth = (-rate.at(point)).max(2.0 * growth);
                if !growth.is_finite() || growth == 0.0 {
                    return Ok(f64::INFINITY);
                }
            }
        }
    }
    Ok(growth)
}
