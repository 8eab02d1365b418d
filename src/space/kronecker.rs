//! Finding that an operator is a Kronecker sum, and its one-dimensional parts.
//!
//! It is one when the capacity is a product `c_x c_y c_z`, and, divided by the capacity, each axis's diffusion,
//! wind and Robin coefficients vary along that axis only while the reaction is a sum over the axes. Each
//! coefficient is rebuilt from its values on the lines through one node, and compared with itself.

use super::Peclet;
use super::body::Body;
use super::grid::Grid;
use super::network::Network;
use super::system::System;
use crate::dense::largest_magnitude;
use crate::error::Result;
use crate::formula::{Binary, Formula, VARIABLE_NAMES};
use crate::linear::Operator;
use crate::lowrank::{Lattice, Strata};
use crate::parallel::Comm;
use crate::problem::{Field, GridProblem, Shape, Surface, Wall};
use std::rc::Rc;

pub struct AxisOperator {
    pub operator: Rc<Operator>,
    /// The capacity's factor at the axis's unknowns; 1 at the reference node.
    pub capacity: Vec<f64>,
    /// For the lower and the upper wall: the unknown that its value drives, and the rate at which.
    pub wall_rates: [(usize, f64); 2],
}

pub struct Kronecker {
    pub grid: Grid,
    /// An absent axis has one unknown and a zero matrix.
    pub axes: [AxisOperator; 3],
    /// The capacity at the reference node.
    pub capacity: f64,
    pub peclet: Peclet,
}

struct Lines<'a> {
    problem: &'a GridProblem,
    grid: Grid,
    reference: [f64; 3],
    capacity: f64,
}

impl Kronecker {
    /// The parts, or the reason why there are none.
    pub fn of(problem: &GridProblem) -> Result<std::result::Result<Kronecker, String>> {
        if let Some(region) =
            problem.regions.iter().find(|region| !region.is_passive() || matches!(region.shape, Shape::Where(_)))
        {
            return Ok(Err(format!("{} has to be laid out node by node", region.key)));
        }
        if problem.periodic.contains(&true) {
            return Ok(Err("the grid has a periodic axis".into()));
        }
        let grid = Grid::of(problem);
        let middle = grid.free.clone().map(|range| range.start + range.len() / 2);
        let here = grid.lattice(&middle.map(|node| node..node + 1));
        let capacity = here.sample_positive(&problem.capacity, &here.whole())?[0];
        let lines = Lines { problem, reference: [0, 1, 2].map(|a| grid.coordinate(a, middle[a])), grid, capacity };
        if let Some(obstacle) = lines.obstacle() {
            return Ok(Err(obstacle));
        }
        let mut peclet = Peclet::default();
        let mut axis = |a: usize| lines.axis_operator(a).map(|(axis, number)| (axis, peclet.0[a] = number).0);
        let axes = [axis(0)?, axis(1)?, axis(2)?];
        Ok(Ok(Kronecker { grid: lines.grid, axes, capacity, peclet }))
    }
}

impl Lines<'_> {
    /// A formula on the line along `axis` through the reference node.
    fn along(&self, formula: &Formula, axis: usize) -> Formula {
        (0..3).filter(|&a| a != axis).fold(formula.clone(), |formula, a| formula.with(a, self.reference[a]))
    }

    fn relative(&self, formula: &Formula, axis: usize) -> Formula {
        self.along(formula, axis).binary(Binary::Divide, &Formula::constant(self.capacity))
    }

    /// The formula's line along `axis`, spread over the other axes in proportion to the capacity.
    fn spread(&self, formula: &Formula, axis: usize) -> Formula {
        let factors = (0..3).filter(|&a| a != axis).map(|a| self.relative(&self.problem.capacity.formula, a));
        factors.fold(self.along(formula, axis), |product, factor| product.binary(Binary::Multiply, &factor))
    }

    fn rate(&self) -> Formula {
        let reaction = &self.problem.reaction.formula;
        if reaction.is_zero() {
            reaction.clone()
        } else {
            reaction.binary(Binary::Divide, &self.problem.capacity.formula)
        }
    }

    /// The reaction's rate along `axis`, less its value at the reference node.
    fn rate_along(&self, axis: usize) -> Formula {
        let [x, y, z] = self.reference;
        self.along(&self.rate(), axis).binary(Binary::Subtract, &Formula::constant(self.rate().at([x, y, z, 0.0])))
    }

    fn obstacle(&self) -> Option<String> {
        let (problem, grid) = (self.problem, &self.grid);
        let nodes = grid.lattice(&grid.free);
        let fits = |field: &Field, axis: usize, lattice: &Lattice| {
            let varies_across = (field.formula.variables() | problem.capacity.formula.variables()) & !(1 << axis) != 0;
            !varies_across || agree(&field.formula, &self.spread(&field.formula, axis), lattice)
        };
        if problem.capacity.formula.variables().count_ones() > 1 && !fits(&problem.capacity, 0, &nodes) {
            return Some(format!("{} is not a product of one factor per axis", problem.capacity.key));
        }
        for (a, _) in grid.present() {
            let mut needs =
                vec![(&problem.diffusion[a], grid.midpoints(&grid.free, a).0), (&problem.wind[a], nodes.clone())];
            for wall in [2 * a, 2 * a + 1].into_iter().filter(|&wall| !problem.walls[wall].is_dirichlet()) {
                let face = grid.lattice(&grid.face(wall));
                if let Wall::Robin { coefficient, .. } = &problem.walls[wall] {
                    needs.push((coefficient, face));
                }
            }
            if let Some((field, _)) = needs.iter().find(|(field, lattice)| !fits(field, a, lattice)) {
                return Some(format!(
                    "{}, divided by the capacity, varies across the {} axis",
                    field.key, VARIABLE_NAMES[a]
                ));
            }
        }
        let rebuilt = (1..3).fold(self.along(&self.rate(), 0), |sum, a| sum.binary(Binary::Add, &self.rate_along(a)));
        let separates = self.rate().variables().count_ones() < 2 || agree(&self.rate(), &rebuilt, &nodes);
        (!separates)
            .then(|| format!("{}, divided by the capacity, is not a sum of one term per axis", problem.reaction.key))
    }

    /// This axis's part of the reaction's rate. The parts are levelled so that none is negative unless their sum is somewhere.
    fn share_of_rate(&self, axis: usize) -> Result<Formula> {
        let least = |a: usize| {
            let line = self.grid.line(a);
            let lattice = line.lattice(&line.free);
            lattice.sample_positive(
                &Field {
                    key: self.problem.capacity.key.clone(),
                    formula: self.along(&self.problem.capacity.formula, a),
                },
                &lattice.whole(),
            )?;
            let values = lattice.sample(
                &Field { key: self.problem.reaction.key.clone(), formula: self.along(&self.rate(), a) },
                &lattice.whole(),
            )?;
            Ok(values.into_iter().fold(f64::INFINITY, f64::min))
        };
        let ([x, y, z], least) = (self.reference, [least(0)?, least(1)?, least(2)?]);
        let overall = least.iter().sum::<f64>() - 2.0 * self.rate().at([x, y, z, 0.0]);
        let level = Formula::constant(overall / self.problem.axes.len() as f64 - least[axis]);
        Ok(if axis < self.problem.axes.len() {
            self.along(&self.rate(), axis).binary(Binary::Add, &level)
        } else {
            Formula::constant(0.0)
        })
    }

    /// The axis's operator and its cell Peclet number.
    fn axis_operator(&self, axis: usize) -> Result<(AxisOperator, f64)> {
        let (problem, line) = (self.problem, self.grid.line(axis));
        let on_line = |field: &Field| Field { key: field.key.clone(), formula: self.along(&field.formula, axis) };
        let all_on_line = |fields: &[Field]| fields.iter().map(on_line).collect::<Vec<_>>();
        let wall_on_line = |wall: &Wall| match wall {
            Wall::Robin { coefficient, ambient } => {
                Wall::Robin { coefficient: on_line(coefficient), ambient: ambient.clone() }
            }
            other => other.clone(),
        };
        let capacity = on_line(&problem.capacity);
        let on_line = GridProblem {
            reaction: Field {
                key: problem.reaction.key.clone(),
                formula: self.share_of_rate(axis)?.binary(Binary::Multiply, &capacity.formula),
            },
            capacity,
            diffusion: all_on_line(&problem.diffusion),
            wind: all_on_line(&problem.wind),
            walls: problem.walls.iter().map(wall_on_line).collect(),
            regions: Vec::new(),
            ..problem.clone()
        };
        let body = Body::of(&on_line, &line, &line.whole(), &Comm::alone())?;
        let wanted: Vec<bool> = (0..body.volumes.len()).map(|node| body.is_free(node)).collect();
        let network = Network::of(&body, &wanted)?;
        let system = System::of(&body, &network)?;
        let mass = |row: usize| system.operator.mass.diagonal(row);
        let wall_rate = |wall: usize| {
            let surface = Surface::Wall(wall as u16);
            let row = wall % 2 * (system.operator.traits.size - 1);
            let ties = system.ties.iter().filter(|tie| body.holders[tie.held] == Some(surface));
            let per_value = |facet: usize| match problem.walls[wall] {
                Wall::Neumann(_) => body.facets[facet].area,
                _ => network.transfers[facet],
            };
            let weight: f64 = ties.map(|tie| tie.conductance).chain(body.facets_of(surface).map(per_value)).sum();
            (row, weight / mass(row))
        };
        let wall_rates = [wall_rate(2 * axis), wall_rate(2 * axis + 1)];
        let volumes = body.window.numbers(&system.unknowns).map(|node| body.volumes[node]);
        let capacity = volumes.enumerate().map(|(row, volume)| mass(row) / volume / self.capacity).collect();
        Ok((AxisOperator { capacity, wall_rates, operator: Rc::new(system.operator) }, system.peclet.0[axis]))
    }
}

/// Whether two formulas are equal, to rounding, all over a lattice.
fn agree(a: &Formula, b: &Formula, lattice: &Lattice) -> bool {
    let equal_on = |strata: &Strata| {
        let points: Vec<[f64; 4]> = strata.draw(0).0.into_iter().map(|index| lattice.point(index)).collect();
        let [a, b] = [a, b].map(|formula| points.iter().map(|&point| formula.at(point)).collect::<Vec<f64>>());
        let floor = 1e-15 * largest_magnitude(&a);
        floor.is_finite() && a.iter().zip(&b).all(|(a, b)| (a - b).abs() <= 1e-13 * a.abs() + floor)
    };
    let both = a.binary(Binary::Subtract, b);
    equal_on(&Strata::uniform(&both, lattice))
        && Some(Strata::adapted(&both, lattice)).is_some_and(|strata| strata.complete && equal_on(&strata))
}
