//! The finite-volume balances of a block of nodes as sums of Kronecker products.
//!
//! A coefficient `Σ f(x) g(y) h(z)` in a box gives `Σ A_z(h) ⊗ A_y(g) ⊗ A_x(f)`, with each `A` a quadrature along one axis.

use super::quadrature::{AxisQuadrature, Weighting};
use super::tridiagonal::{AxisTridiagonal, KroneckerProduct};
use super::{Found, Refusal};
use crate::base::dense::largest_magnitude;
use crate::formula::{Binary, Coefficient, Formula, Unary};
use crate::numerics::lowrank::{Accuracy, Lattice, Proof, Target, Tucker, wrong_value};
use crate::problem::{Convection, Region, Shape};
use crate::space::Peclet;
use crate::space::finite_volume::network::{valid_diffusion, with_wind};
use crate::space::geometry::grid::Block;
use crate::space::geometry::sample::{FINITE, POSITIVE, ValidRange, sample};
use ndarray::Array2;
use std::rc::Rc;

/// A coefficient with more products than these is thinned out.
const FEW_PRODUCTS: usize = 2;

#[derive(Default)]
pub struct AxisBalance {
    pub mass: Vec<KroneckerProduct>,
    pub reaction: Vec<KroneckerProduct>,
    /// Along each axis.
    pub diffusion: [Vec<KroneckerProduct>; 3],
    pub wind: [Vec<KroneckerProduct>; 3],
    /// The Robin coefficients of each wall.
    pub transfers: [Vec<KroneckerProduct>; 6],
    pub peclet: Peclet,
    /// That of the coefficients, against their least values where they are positive.
    pub accuracy: Accuracy,
}

impl AxisBalance {
    pub fn of(quadrature: &AxisQuadrature, target: Target) -> Found<AxisBalance> {
        let problem = quadrature.problem;
        let is_box = |region: &Region| {
            matches!(region.shape, Shape::Box(_)) && region.wall.is_none() && region.contact.is_none()
        };
        if let Some(region) = problem.equation.regions.iter().find(|region| !is_box(region)) {
            return Err(Refusal::Reason(format!("{} has to be laid out node by node", region.key)));
        }
        let mut builder = BalanceBuilder { quadrature, target, accuracy: Accuracy::default() };
        let mut balance = AxisBalance::default();
        for (nodes, capacity) in quadrature.capacities()? {
            balance.mass.extend(builder.products(capacity, POSITIVE, quadrature.in_box(&nodes))?);
        }
        for (nodes, reaction) in quadrature.reactions()? {
            balance.reaction.extend(builder.products(reaction, FINITE, quadrature.in_box(&nodes))?);
        }
        let winds = quadrature.pieces(&problem.equation.wind[..], |region| region.wind.as_deref())?;
        for (first, diffusion) in
            quadrature.pieces(&problem.equation.diffusion[..], |region| region.diffusion.as_deref())?
        {
            for (second, wind) in &winds {
                let Some(nodes) = quadrature.common(&first, second) else { continue };
                for (a, _) in quadrature.grid.present() {
                    builder.add_edges(a, &nodes, &diffusion[a], &wind[a], &mut balance)?;
                }
            }
        }
        for wall in 0..problem.equation.walls.len() {
            balance.transfers[wall] = builder.transfer(wall)?;
        }
        Ok(AxisBalance { accuracy: builder.accuracy, ..balance })
    }

    /// The capacity of a box alone.
    pub fn mass_within(quadrature: &AxisQuadrature, within: &Block, target: Target) -> Found<Vec<KroneckerProduct>> {
        let mut builder = BalanceBuilder { quadrature, target, accuracy: Accuracy::default() };
        let mut mass = Vec::new();
        for (nodes, capacity) in quadrature.capacities()? {
            if let Some(nodes) = quadrature.common(&nodes, within) {
                mass.extend(builder.products(capacity, POSITIVE, quadrature.in_box(&nodes))?);
            }
        }
        Ok(mass)
    }

    /// One wall's Robin coefficient alone.
    pub fn transfer(quadrature: &AxisQuadrature, wall: usize, target: Target) -> Found<Vec<KroneckerProduct>> {
        BalanceBuilder { quadrature, target, accuracy: Accuracy::default() }.transfer(wall)
    }

    /// All the products of `K`.
    pub fn stiffness(&self) -> impl Iterator<Item = &KroneckerProduct> {
        self.diffusion.iter().chain(&self.wind).chain(&self.transfers).flatten().chain(&self.reaction)
    }
}

struct BalanceBuilder<'a> {
    quadrature: &'a AxisQuadrature<'a>,
    target: Target,
    accuracy: Accuracy,
}

impl BalanceBuilder<'_> {
    fn products(
        &mut self,
        coefficient: &Coefficient,
        rule: ValidRange,
        along: [Weighting; 3],
    ) -> Found<Vec<KroneckerProduct>> {
        let Some(lattice) = Weighting::lattice(&along) else { return Ok(Vec::new()) };
        check(coefficient, rule, &lattice)?;
        let parts = Tucker::parts(coefficient, &lattice, self.target)?;
        let parts = parts.ok_or_else(|| Refusal::Reason(format!("{} is no short sum of products", coefficient.key)))?;
        let mut products = Vec::new();
        for mut part in parts {
            if part.core.len() > FEW_PRODUCTS {
                part = part.thinned(&lattice, self.target.tolerance)?;
            }
            let range =
                (rule == POSITIVE && part.accuracy.error > 0.0).then(|| lattice.sampled_range(&coefficient.formula));
            let contrast = range.map_or(1.0, |range| range.high / range.low);
            self.accuracy.include(&Accuracy { error: contrast * part.accuracy.error, absolute: 0.0, ..part.accuracy });
            let [x, y, z] = [0, 1, 2].map(|a| tridiagonals(&part.factors[a], &along[a]));
            for ((_, k, j, i), weight) in Tucker::mixed(&part.core, &part.signals.t()).indexed_iter() {
                let scale = weight * x[i].0 * y[j].0 * z[k].0;
                let factors = [&x[i], &y[j], &z[k]].map(|(_, tridiagonal)| Rc::clone(tridiagonal));
                products.extend((scale != 0.0).then_some(KroneckerProduct { scale, factors }));
            }
        }
        Ok(products)
    }

    fn transfer(&mut self, wall: usize) -> Found<Vec<KroneckerProduct>> {
        match self.quadrature.problem.equation.walls[wall].coefficient() {
            Some(coefficient) => self.products(coefficient, FINITE, self.quadrature.on_wall(wall)),
            None => Ok(Vec::new()),
        }
    }

    /// The diffusion and the convection along axis `a` in a box.
    fn add_edges(
        &mut self,
        a: usize,
        nodes: &Block,
        diffusion: &Coefficient,
        wind: &Coefficient,
        balance: &mut AxisBalance,
    ) -> Found<()> {
        let quadrature = self.quadrature;
        let scheme = quadrature.problem.equation.convection;
        let rule = valid_diffusion(scheme);
        let with = |weighting: Weighting| {
            let mut own = Some(weighting);
            [0, 1, 2].map(|b| own.take_if(|_| b == a).unwrap_or_else(|| quadrature.volumes(b, &nodes[b])))
        };
        let conduction = |section: f64, width: f64, _: f64| section / width;
        let midpoints = with(match quadrature.grid.is_centred() {
            true => quadrature.between_centres(a),
            false => quadrature.at_midpoints(a, &nodes[a], conduction),
        });
        if wind.formula.is_zero() || Weighting::lattice(&midpoints).is_none() {
            balance.diffusion[a].extend(self.products(diffusion, rule, midpoints)?);
            return Ok(());
        }
        let edges = EdgeLines::of(quadrature, a, nodes, diffusion, wind, rule)?;
        balance.peclet.0[a] = balance.peclet.0[a].max(edges.peclet);
        let ends = |weight: fn(f64, f64, f64) -> f64| with(quadrature.at_ends(a, &nodes[a], weight));
        let derived = |formula: Formula| Coefficient { key: wind.key.clone(), formula };
        let speed = wind.formula.unary(Unary::Abs);
        let axis = quadrature.grid.axes[a].as_ref().expect("a present axis");
        match scheme {
            Convection::Upwind | Convection::Fitted
                if (diffusion.formula.variables() | wind.formula.variables()) & !(1 << a) == 0 =>
            {
                let mut factors = midpoints.each_ref().map(Weighting::plain);
                factors[a] = edges.tridiagonal;
                balance.diffusion[a].push(KroneckerProduct { scale: 1.0, factors: factors.map(Rc::new) });
                return Ok(());
            }
            Convection::Centred => balance.diffusion[a].extend(self.products(diffusion, rule, midpoints)?),
            Convection::Upwind => {
                balance.diffusion[a].extend(self.products(diffusion, rule, midpoints)?);
                let upwinding = ends(|section, _, _| section / 2.0);
                balance.diffusion[a].extend(self.products(&derived(speed), FINITE, upwinding)?);
            }
            Convection::Fitted if axis.is_uniform() && !diffusion.formula.uses(a) => {
                /// Scharfetter-Gummel diffusion is `d coth(d / k)`, with `d = |w| h / 2`. This keeps `d` from 0.
                const LEAST_DRIFT: f64 = 1e-150;
                check(diffusion, rule, &Weighting::lattice(&midpoints).expect("tested above"))?;
                let drift = speed.binary(Binary::Multiply, &Formula::constant(axis.spacing() / 2.0));
                let drift = drift.binary(Binary::Add, &Formula::constant(LEAST_DRIFT));
                let fitted =
                    drift.binary(Binary::Divide, &drift.binary(Binary::Divide, &diffusion.formula).unary(Unary::Tanh));
                balance.diffusion[a].extend(self.products(&derived(fitted), FINITE, ends(conduction))?);
            }
            Convection::Fitted => {
                let why = format!("fitted convection with {} does not separate on this grid", wind.key);
                return Err(Refusal::Reason(why));
            }
        }
        let carried = self.products(wind, FINITE, ends(|section, _, outwards| -outwards * section / 2.0))?;
        if !carried.is_empty() {
            // The lines that were sampled may have missed all of the wind.
            balance.peclet.0[a] = balance.peclet.0[a].max(f64::MIN_POSITIVE);
        }
        balance.wind[a].extend(carried);
        Ok(())
    }
}

/// Each vector as its size and its weighted tridiagonal factor.
fn tridiagonals(vectors: &Array2<f64>, weighting: &Weighting) -> Vec<(f64, Rc<AxisTridiagonal>)> {
    let tridiagonal = |vector: ndarray::ArrayView1<f64>| {
        let peak = largest_magnitude(vector);
        (peak, Rc::new(weighting.factor((&vector / peak.max(f64::MIN_POSITIVE)).view())))
    };
    vectors.rows().into_iter().map(tridiagonal).collect()
}

fn check(coefficient: &Coefficient, rule: ValidRange, lattice: &Lattice) -> Found<()> {
    match if rule == FINITE { Proof::Holds } else { Proof::of_least(&coefficient.formula, rule.least, lattice) } {
        Proof::Holds => Ok(()),
        Proof::Fails(point) => Err(wrong_value(coefficient, point, rule.words).into()),
        Proof::Open => Err(Refusal::Reason(format!("{} can only be checked node by node", coefficient.key))),
    }
}

/// The edges along an axis on a few lines across a box.
struct EdgeLines {
    /// Their conductances on the last line.
    tridiagonal: AxisTridiagonal,
    peclet: f64,
}

impl EdgeLines {
    fn of(
        quadrature: &AxisQuadrature,
        a: usize,
        nodes: &Block,
        diffusion: &Coefficient,
        wind: &Coefficient,
        rule: ValidRange,
    ) -> Found<EdgeLines> {
        /// Across each other axis, both ends included.
        const LINES: usize = 9;
        let across = |b: usize| {
            let all = quadrature.volumes(b, &nodes[b]).coordinates;
            let varies = b != a && (diffusion.formula.uses(b) || wind.formula.uses(b));
            let count = if varies { LINES.min(all.len()) } else { 1 };
            (0..count).map(|line| all[line * (all.len() - 1) / (count - 1).max(1)]).collect::<Vec<f64>>()
        };
        let [x, y, z] = [0, 1, 2].map(across);
        let middles = quadrature.at_midpoints(a, &nodes[a], |_, _, _| 1.0);
        let ends = quadrature.at_ends(a, &nodes[a], |_, width, outwards| outwards * width / 2.0);
        let conduction = quadrature.at_ends(a, &nodes[a], |section, width, _| section / width);
        let mut edges = EdgeLines { tridiagonal: conduction.plain(), peclet: 0.0 };
        for [i, j, k] in crate::space::nodes_in(&[0..x.len(), 0..y.len(), 0..z.len()]) {
            let on_line = |coefficient: &Coefficient, weighting: &Weighting, rule: ValidRange| {
                let mut coordinates = [&x[i..=i], &y[j..=j], &z[k..=k]];
                coordinates[a] = &weighting.coordinates;
                sample(coefficient, coordinates, 0.0, rule, |_| true)
                    .map(|values| weighting.factor(ndarray::aview1(&values)))
            };
            let diffusions = on_line(diffusion, &middles, rule)?.entries;
            let drifts = on_line(wind, &ends, FINITE)?.entries;
            for &(_, row, place, weight) in &conduction.entries {
                let drift = drifts[[row, place]];
                let conductivity = with_wind(quadrature.problem.equation.convection, diffusions[[row, place]], drift);
                edges.tridiagonal.entries[[row, place]] = weight * conductivity;
                let diffusive = (conductivity + drift).max(f64::EPSILON * drift.abs());
                edges.peclet = edges.peclet.max(2.0 * drift.abs() / diffusive);
            }
        }
        Ok(edges)
    }
}
