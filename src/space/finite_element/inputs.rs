//! The formulas that make up the load, `∫ psi_i f` over the cells or facets of each, as terms of the linear model.

use super::body::{MeshBody, Patch, Role};
use super::integration::Integrator;
use crate::base::error::{Result, bad_input};
use crate::base::parallel::Comm;
use crate::formula::{Coefficient, Formula, SPACE, TIME};
use crate::mesh::Point;
use crate::problem::Surface;
use crate::space::geometry::sample::FINITE;
use crate::space::model::load::{LoadTerm, Weight};
use std::collections::BTreeMap;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum InputKind {
    /// A region's, or the equation's.
    Source(Option<usize>),
    Power(usize),
    /// A Neumann wall's flux, or a Robin wall's ambient.
    Wall(Surface),
}

/// Each formula, alike on all ranks, with the factor that makes a density of it.
pub struct InputFormulas<'a>(BTreeMap<InputKind, (&'a Coefficient, f64)>);

impl<'a> InputFormulas<'a> {
    /// The source of a `steady` start stands for all sources and powers. Collective.
    pub fn of(body: &MeshBody<'a>, steady: Option<&'a Coefficient>) -> Result<InputFormulas<'a>> {
        let equation = &body.problem.equation;
        let mut inputs = BTreeMap::from([(InputKind::Source(None), (steady.unwrap_or(&equation.source), 1.0))]);
        for (index, region) in equation.regions.iter().enumerate().filter(|_| steady.is_none()) {
            inputs.extend(region.source.as_ref().map(|source| (InputKind::Source(Some(index)), (source, 1.0))));
            let Some(power) = &region.power else { continue };
            let size = body.size_of(body.patches.iter().filter(|patch| patch.is_in(Some(index))));
            if size == 0.0 {
                return Err(bad_input!(
                    "{}: the region has no volume or area to take it; move it onto the body",
                    power.key
                ));
            }
            inputs.insert(InputKind::Power(index), (power, 1.0 / size));
        }
        let walls = equation
            .surfaces()
            .map(|surface| (surface, equation.wall_of(surface)))
            .filter(|(_, wall)| !wall.is_dirichlet());
        inputs.extend(walls.map(|(surface, wall)| (InputKind::Wall(surface), (wall.value(), 1.0))));
        Ok(InputFormulas(inputs))
    }

    /// Those that act on a patch.
    pub fn on(&self, patch: &Patch) -> Vec<(InputKind, &'a Coefficient, f64)> {
        let own = match patch.role {
            Role::Hole(_) => return Vec::new(),
            Role::Facets(_, surface) => surface.map(InputKind::Wall),
            Role::Cells => {
                let regional = patch.regions.iter().rev().map(|&region| InputKind::Source(Some(region)));
                regional.chain([InputKind::Source(None)]).find(|kind| self.0.contains_key(kind))
            }
        };
        let kinds = own.into_iter().chain(patch.regions.iter().map(|&region| InputKind::Power(region)));
        kinds.filter_map(|kind| self.0.get(&kind).map(|&(field, factor)| (kind, field, factor))).collect()
    }
}

/// The terms of a load, as its elements add to them.
#[derive(Default)]
pub struct LoadBuilder {
    terms: BTreeMap<InputKind, PartialTerm>,
    values: Vec<f64>,
}

#[derive(Default)]
struct PartialTerm {
    weights: Vec<Weight>,
    /// Of the quadrature points, if it keeps them, and of their cells' centres, if it reads fields there.
    coordinates: [Vec<f64>; 3],
    centres: [Vec<f64>; 3],
}

/// Whether an input must keep its quadrature points, and is not just one vector times a signal.
fn keeps_points(formula: &Formula) -> bool {
    formula.uses(TIME) && formula.variables() & SPACE != 0
}

impl LoadBuilder {
    /// Adds `sum_q density(q) psi_i f` on the present element. `target` gives a node's row, and a factor for it.
    pub fn add(
        &mut self,
        (kind, field): (InputKind, &Coefficient),
        integrator: &Integrator,
        density: impl Fn(usize) -> f64,
        target: impl Fn(usize) -> Option<(usize, f64)>,
    ) -> Result<()> {
        if field.formula.is_zero() {
            return Ok(());
        }
        let PartialTerm { weights, coordinates, centres } = self.terms.entry(kind).or_default();
        let nodes = integrator.nodes[..integrator.size()].iter().enumerate();
        let targets = nodes.filter_map(|(i, &node)| Some((i, target(node as usize)?)));
        let points = 0..integrator.weights.len();
        if keeps_points(&field.formula) {
            let first = coordinates[0].len();
            coordinates.iter_mut().zip(&integrator.coordinates).for_each(|(all, own)| all.extend(own));
            if let Some(centre) = integrator.centre.filter(|_| field.formula.uses_cell_fields()) {
                centres.iter_mut().zip(centre).for_each(|(all, own)| all.resize(first + points.len(), own));
            }
            for (i, (row, factor)) in targets {
                weights.extend(
                    points.clone().map(|q| Weight::new(row, first + q, factor * density(q) * integrator.tests(q)[i])),
                );
            }
            return Ok(());
        }
        match field.formula.variables() & SPACE {
            0 => integrator.fill(&Formula::constant(1.0), 0.0, &[], &mut self.values),
            _ => integrator.sample(field, FINITE, 0.0, &[], &mut self.values)?,
        }
        let integral =
            |i: usize| points.clone().map(|q| density(q) * self.values[q] * integrator.tests(q)[i]).sum::<f64>();
        weights.extend(targets.map(|(i, (row, factor))| Weight::new(row, 0, factor * integral(i))));
        Ok(())
    }

    /// `rate` gives the most that a source with these weights adds to the rate of change. Collective.
    pub fn finish(
        mut self,
        inputs: &InputFormulas,
        from_zero: bool,
        rate: impl Fn(&[Weight]) -> f64,
        comm: &Comm,
    ) -> Vec<LoadTerm> {
        let term = |(kind, &(field, _)): (&InputKind, &(&Coefficient, f64))| {
            let PartialTerm { weights, coordinates, centres } = self.terms.remove(kind).unwrap_or_default();
            if field.formula.is_zero() || !comm.any(!weights.is_empty()) {
                return None;
            }
            if keeps_points(&field.formula) {
                let rate = if matches!(kind, InputKind::Wall(_)) { 0.0 } else { comm.max(rate(&weights)) };
                return Some(LoadTerm {
                    from_zero,
                    rate,
                    ..LoadTerm::at_points(field.clone(), coordinates, weights, comm).in_cells(centres)
                });
            }
            let formula =
                if field.formula.variables() & SPACE == 0 { field.formula.clone() } else { Formula::constant(1.0) };
            Some(LoadTerm {
                from_zero,
                ..LoadTerm::of_signal(Coefficient { key: field.key.clone(), formula }, by_rows(weights))
            })
        };
        inputs.0.iter().filter_map(term).collect()
    }
}

/// The sum of the `weights` in each row.
fn by_rows(mut weights: Vec<Weight>) -> impl Iterator<Item = (u32, f64)> {
    weights.sort_by_key(|weight| weight.row);
    let sums =
        weights.chunk_by(|a, b| a.row == b.row).map(|run| (run[0].row, run.iter().map(|weight| weight.value).sum()));
    sums.collect::<Vec<_>>().into_iter()
}

/// `W f`, from weights whose points are among these `points`. `None` if it adds nothing on any rank. Collective.
pub fn term_at_nodes(
    field: &Coefficient,
    weights: impl Iterator<Item = Weight>,
    points: &[Point],
    from_zero: bool,
    comm: &Comm,
) -> Option<LoadTerm> {
    let mut weights: Vec<Weight> = weights.filter(|weight| weight.value != 0.0).collect();
    if field.formula.is_zero() || !comm.any(!weights.is_empty()) {
        return None;
    }
    if field.formula.variables() & SPACE == 0 {
        return Some(LoadTerm { from_zero, ..LoadTerm::of_signal(field.clone(), by_rows(weights)) });
    }
    let mut used: Vec<u32> = weights.iter().map(|weight| weight.point).collect();
    used.sort_unstable();
    used.dedup();
    weights
        .iter_mut()
        .for_each(|weight| weight.point = used.binary_search(&weight.point).expect("listed above") as u32);
    let coordinates = [0, 1, 2].map(|a| used.iter().map(|&node| points[node as usize][a]).collect());
    Some(LoadTerm { from_zero, ..LoadTerm::at_points(field.clone(), coordinates, weights, comm) })
}
