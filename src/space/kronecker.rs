//! A grid's operator as sums of Kronecker products, and the Kronecker sum that is nearest to it.
//!
//! Averaging over the other axes gives each axis a mass and a stiffness of its own. Where the operator equals their
//! Kronecker sum, the axes are independent; otherwise they are *coupled*, and the averages only guide the solver.

use super::Peclet;
use super::balance::{Balance, Found, Refusal, too_many_boxes};
use super::chain::{Chain, LOSS, Product};
use super::frame::{Frame, Weighting};
use super::grid::Grid;
use super::products::Products;
use crate::dense::{noise, norm};
use crate::error::{Result, bad_input};
use crate::formula::{Binary, VARIABLE_NAMES};
use crate::linear::Operator;
use crate::lowrank::{Accuracy, Proof, Target};
use crate::problem::{GridProblem, Wall};
use ndarray::{Array1, Array2};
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

/// Everything is divided by `capacity`.
pub struct Kronecker {
    pub grid: Grid,
    /// An absent axis has one unknown and a zero matrix.
    pub axes: [AxisOperator; 3],
    pub products: Products,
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
        Refusal::sort(Kronecker::find(
            problem,
            Target { most_rank: MOST_RANK, tolerance: COARSER * target.tolerance, ..target },
        ))
    }

    fn find(problem: &GridProblem, target: Target) -> Found<Kronecker> {
        let grid = Grid::of(problem);
        let frame = Frame::new(problem, &grid, &grid.free);
        let mut balance = Balance::of(&frame, target)?;
        let count = balance.mass.len() + balance.stiffness().count();
        if count > MOST_PRODUCTS {
            return Err(Refusal::Reason(format!("the operator is a sum of {count} Kronecker products")));
        }
        let volumes = frame.in_box(&grid.whole()).map(|weighting| Rc::new(weighting.plain()));
        let averages = Averages::of_mass(&balance.mass, &volumes);
        let capacity = balance.mass.iter().map(|product| averages.mean(product, None)).sum::<f64>();
        let Balance { mass, reaction, diffusion, wind, transfers, .. } = &mut balance;
        let all = [mass, reaction].into_iter().chain(diffusion).chain(wind).chain(transfers).flatten();
        all.for_each(|product| product.scale /= capacity);

        let plain_mass = [Product { scale: 1.0, factors: averages.masses.clone() }];
        let has_plain_mass = agree(&balance.mass, &plain_mass);
        let mut reactions = averages.shares_of_reaction(&balance.reaction);
        let cause = match has_plain_mass {
            true => averages.cause_of_coupling(&balance, &reactions),
            false => Some("the capacity is not a product of one factor per axis".into()),
        };
        let coupling = match cause {
            Some(cause) => {
                let conduction = [0, 1, 2].map(|a| averages.conduction(&balance, a));
                Some(Coupling { cause, conduction, growth: growth_bound(&frame)? })
            }
            None => None,
        };
        averages.level(
            &mut reactions,
            problem.axes.len(),
            coupling.as_ref().map_or(f64::INFINITY, |coupling| coupling.growth),
        );

        let mut of_axes = Vec::new();
        let mut axis = |a: usize| {
            let along = balance.diffusion[a]
                .iter()
                .chain(&balance.wind[a])
                .chain(balance.transfers[2 * a..][..2].iter().flatten());
            let mut chain = averages.along(a, along);
            chain.entries += &reactions[a].entries;
            let masses = averages.masses[a].losses().to_owned();
            let volumes = volumes[a].losses().to_owned();
            let operator = chain.operator(&masses, &volumes, balance.peclet.0[a] == 0.0);
            if !(operator.traits.largest.powi(2) + chain.entries.sum()).is_finite() {
                return Err(bad_input!(
                    "equation: the coefficients overflow on this grid; rescale the problem's units"
                ));
            }
            of_axes.extend((!chain.is_zero()).then(|| averages.product(a, chain)));
            Ok(AxisOperator { operator: Rc::new(operator), capacity: (masses / volumes).to_vec() })
        };
        let axes = [axis(0)?, axis(1)?, axis(2)?];
        let mass = if has_plain_mass { &plain_mass[..] } else { &balance.mass };
        let products = match coupling {
            Some(_) => Products::new(averages.masses.clone(), mass, balance.stiffness()),
            None => Products::new(averages.masses.clone(), mass, of_axes.iter()),
        };
        let least = |axis: &AxisOperator| axis.capacity.iter().copied().fold(1.0, f64::min);
        let least_capacity =
            if has_plain_mass { capacity * axes.iter().map(least).product::<f64>() } else { least_capacity(&frame)? };
        let Balance { peclet, accuracy, .. } = balance;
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

/// Averages over axes, weighted by their masses.
struct Averages {
    masses: [Rc<Chain>; 3],
    totals: [f64; 3],
}

impl Averages {
    fn new(masses: [Rc<Chain>; 3]) -> Averages {
        Averages { totals: masses.each_ref().map(|mass| mass.entries.sum()), masses }
    }

    fn of_mass(mass: &[Product], volumes: &[Rc<Chain>; 3]) -> Averages {
        let by_volume = Averages::new(volumes.clone());
        Averages::new([0, 1, 2].map(|a| {
            let mut chain = by_volume.along(a, mass.iter());
            if chain.multiple_of(&volumes[a]).is_some() {
                return Rc::clone(&volumes[a]);
            }
            let middle = chain.len() / 2;
            chain.entries /= chain.losses()[middle] / volumes[a].losses()[middle];
            Rc::new(chain)
        }))
    }

    /// Over all axes but one, or over all.
    fn mean(&self, product: &Product, except: Option<usize>) -> f64 {
        let axes = (0..3).filter(|&a| Some(a) != except);
        product.scale * axes.map(|a| product.factors[a].entries.sum() / self.totals[a]).product::<f64>()
    }

    fn along<'a>(&self, a: usize, products: impl Iterator<Item = &'a Product>) -> Chain {
        let mut chain = Chain::zeros(self.masses[a].len(), self.masses[a].periodic);
        products.for_each(|product| chain.entries.scaled_add(self.mean(product, Some(a)), &product.factors[a].entries));
        chain
    }

    /// A chain along one axis, times the masses of the others.
    fn product(&self, a: usize, chain: Chain) -> Product {
        let mut factors = self.masses.clone();
        factors[a] = Rc::new(chain);
        Product { scale: 1.0, factors }
    }

    /// Each product's mean goes to the axis along which it varies most, so that it rounds nothing away on the others.
    fn shares_of_reaction(&self, reaction: &[Product]) -> [Chain; 3] {
        let mut shares = [0, 1, 2].map(|a| self.along(a, [].iter()));
        for product in reaction {
            let variations = [0, 1, 2].map(|a| {
                let factor = &product.factors[a].entries;
                factor - &self.masses[a].entries * (factor.sum() / self.totals[a])
            });
            let size = |a: usize| norm(&variations[a]) / norm(&product.factors[a].entries);
            let main = (0..3).rev().max_by(|&a, &b| size(a).total_cmp(&size(b))).expect("three axes");
            for (a, share) in shares.iter_mut().enumerate() {
                let entries = if a == main { &product.factors[a].entries } else { &variations[a] };
                share.entries.scaled_add(self.mean(product, Some(a)), entries);
            }
        }
        shares
    }

    /// Moves constants among the shares, so that none is negative unless their sum is somewhere, nor below `-growth`.
    fn level(&self, shares: &mut [Chain; 3], axes: usize, growth: f64) {
        let least =
            [0, 1, 2].map(|a| (&shares[a].losses() / &self.masses[a].losses()).fold(f64::INFINITY, |a, &b| a.min(b)));
        let overall = least.iter().sum::<f64>().max(-growth);
        for (a, share) in shares.iter_mut().enumerate() {
            let level = if a < axes { overall / axes as f64 } else { 0.0 };
            share.entries.row_mut(LOSS).scaled_add(level - least[a], &self.masses[a].losses());
        }
    }

    fn cause_of_coupling(&self, balance: &Balance, reactions: &[Chain; 3]) -> Option<String> {
        for a in 0..3 {
            let parts = [
                ("the diffusion", &balance.diffusion[a]),
                ("the wind", &balance.wind[a]),
                ("a Robin coefficient", &balance.transfers[2 * a]),
                ("a Robin coefficient", &balance.transfers[2 * a + 1]),
            ];
            let varies = |part: &[Product]| !agree(part, &[self.product(a, self.along(a, part.iter()))]);
            if let Some((name, _)) = parts.iter().find(|(_, part)| !part.is_empty() && varies(part)) {
                return Some(format!("{name}, divided by the capacity, varies across the {} axis", VARIABLE_NAMES[a]));
            }
        }
        let rebuilt = [0, 1, 2].map(|a| self.product(a, reactions[a].clone()));
        (!balance.reaction.is_empty() && !agree(&balance.reaction, &rebuilt))
            .then(|| "the reaction, divided by the capacity, is not a sum of one term per axis".into())
    }

    fn conduction(&self, balance: &Balance, a: usize) -> Array1<f64> {
        /// Keeps the weights positive where nothing conducts.
        const TRACE: f64 = 1e-9;
        let mut weights = &self.masses[a].losses() * TRACE;
        for b in (0..3).filter(|&b| b != a) {
            let across = self.along(a, balance.diffusion[b].iter()).losses().mapv(f64::abs);
            weights.scaled_add(self.totals[a] / across.sum().max(f64::MIN_POSITIVE.sqrt()), &across);
        }
        &weights * (self.totals[a] / weights.sum())
    }
}

/// Whether two sums are equal to rounding, as random products of vectors see them.
fn agree(first: &[Product], second: &[Product]) -> bool {
    const ROUNDING: f64 = 1e-13;
    const DRAWS: u64 = 2;
    let agree_in = |draw: u64| {
        let weights = [0, 1, 2].map(|a| {
            let length = second[0].factors[a].len();
            Array2::from_shape_fn((3, length), |(row, place)| {
                noise(draw << 50 | (a as u64) << 48 | (row * length + place) as u64)
            })
        });
        let each = |product: &Product, of: &dyn Fn(usize, &Array2<f64>) -> f64| {
            product.scale * (0..3).map(|a| of(a, &product.factors[a].entries)).product::<f64>()
        };
        let value = |sum: &[Product]| {
            sum.iter().map(|product| each(product, &|a, entries| (entries * &weights[a]).sum())).sum::<f64>()
        };
        let size: f64 = first.iter().map(|product| each(product, &|_, entries| norm(entries)).abs()).sum();
        (value(first) - value(second)).abs() <= ROUNDING * size
    };
    // Along one axis alone everything is its own average.
    second[0].factors.iter().filter(|factor| factor.len() > 1).count() < 2 && first.len() == 1
        || (0..DRAWS).all(agree_in)
}

fn least_capacity(frame: &Frame) -> Found<f64> {
    let pieces = frame.pieces(&frame.problem.capacity, |region| region.capacity.as_ref()).ok_or_else(too_many_boxes)?;
    let least = pieces
        .iter()
        .filter_map(|(nodes, field)| Some(Weighting::lattice(&frame.in_box(nodes))?.sampled_range(&field.formula).low));
    Ok(least.fold(f64::INFINITY, f64::min))
}

/// The most that the reaction takes off the rate of decay, and infinity if a wall gives back heat.
fn growth_bound(frame: &Frame) -> Found<f64> {
    let problem = frame.problem;
    for (index, wall) in problem.walls.iter().enumerate() {
        if let (Wall::Robin { coefficient, .. }, Some(lattice)) = (wall, Weighting::lattice(&frame.on_wall(index)))
            && matches!(Proof::of_least(&coefficient.formula, 0.0, &lattice), Proof::Fails(_))
        {
            return Ok(f64::INFINITY);
        }
    }
    let capacities = frame.pieces(&problem.capacity, |region| region.capacity.as_ref()).ok_or_else(too_many_boxes)?;
    let mut growth = 0.0_f64;
    for (first, reaction) in
        frame.pieces(&problem.reaction, |region| region.reaction.as_ref()).ok_or_else(too_many_boxes)?
    {
        for (second, capacity) in capacities.iter().filter(|_| !reaction.formula.is_zero()) {
            let Some(lattice) =
                frame.common(&first, second).and_then(|nodes| Weighting::lattice(&frame.in_box(&nodes)))
            else {
                continue;
            };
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
