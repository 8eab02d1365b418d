//! One element at a time: its quadrature points in space, its shape functions there, and the formulas' values.

mod stabilisation;
mod transport;

pub use transport::Transport;

use super::body::{MeshBody, Patch, Role};
use super::matrix::ElementMatrix;
use crate::base::dense::vectorised;
use crate::base::error::{Result, bad_input};
use crate::formula::{Argument, Coefficient, Formula};
use crate::mesh::{Element, Jacobian, Point};
use crate::numerics::lowrank::wrong_value;
use crate::problem::Geometry;
use crate::space::geometry::sample::ValidRange;
use crate::space::nonlinear::Sites;

pub struct Integrator<'a> {
    body: &'a MeshBody<'a>,
    pub patch: &'a Patch,
    pub element: &'static Element,
    /// Those of the present element, and their places.
    pub nodes: &'a [u32],
    places: Vec<Point>,
    /// Where it reads the fields at cells, if the problem has any.
    pub centre: Option<Point>,
    /// Per quadrature point: its coordinates, the length, area or volume that it stands for, and the map's derivative.
    pub coordinates: [Vec<f64>; 3],
    pub weights: Vec<f64>,
    jacobians: Vec<Jacobian>,
    /// Per quadrature point, a row for each axis with the shape functions' derivatives along it.
    gradients: Vec<f64>,
    /// Per quadrature point, the test functions.
    tests: Vec<f64>,
}

impl<'a> Integrator<'a> {
    pub fn new(body: &'a MeshBody<'a>, patch: &'a Patch) -> Integrator<'a> {
        let element = patch.element;
        let count = element.quadrature.len();
        Integrator {
            nodes: &[],
            places: Vec::new(),
            centre: None,
            coordinates: [0; 3].map(|_| vec![0.0; count]),
            weights: vec![0.0; count],
            jacobians: Vec::new(),
            gradients: vec![0.0; 3 * count * element.nodes.len()],
            tests: element.quadrature.iter().flat_map(|at| at.values.iter().copied()).collect(),
            body,
            patch,
            element,
        }
    }

    /// The number of the element's own nodes.
    pub fn size(&self) -> usize {
        self.element.nodes.len()
    }

    /// Goes to the element with these `nodes`, as far as its points and weights.
    pub fn move_to(&mut self, nodes: &'a [u32]) {
        let (element, size) = (self.element, self.size());
        self.nodes = nodes;
        self.centre = self.patch.centre_of(nodes);
        self.places.clear();
        self.places.extend(nodes[..size].iter().map(|&node| self.body.part.points[node as usize]));
        self.jacobians.clear();
        for (q, at) in element.quadrature.iter().enumerate() {
            let jacobian = Jacobian::of(&self.places, &at.gradients, element.cell_type.dimension());
            let from = self.places[0];
            let offset =
                |a: usize| self.places.iter().zip(&at.values).map(|(to, value)| value * (to[a] - from[a])).sum::<f64>();
            (0..3).for_each(|a| self.coordinates[a][q] = from[a] + offset(a));
            let round_the_axis = self.body.problem.geometry.area(self.coordinates[0][q].max(0.0));
            self.weights[q] = self.patch.share() * at.weight * jacobian.measure() * round_the_axis;
            self.jacobians.push(jacobian);
        }
    }

    /// Takes the shape functions' gradients on the present cell.
    fn differentiate(&mut self) {
        let size = self.size();
        let points = self.gradients.chunks_exact_mut(3 * size).zip(&self.jacobians).zip(&self.element.quadrature);
        for ((rows, jacobian), at) in points {
            let [first, second, third] = jacobian.inverse();
            for (a, row) in rows.chunks_exact_mut(size).enumerate() {
                row.iter_mut()
                    .zip(&at.gradients)
                    .for_each(|(entry, of)| *entry = of[0] * first[a] + of[1] * second[a] + of[2] * third[a]);
            }
        }
    }

    pub fn gradients(&self, q: usize) -> [&[f64]; 3] {
        [0, 1, 2].map(|a| &self.gradients[(3 * q + a) * self.size()..][..self.size()])
    }

    pub fn tests(&self, q: usize) -> &[f64] {
        &self.tests[q * self.size()..][..self.size()]
    }

    pub fn point(&self, q: usize) -> Point {
        [0, 1, 2].map(|a| self.coordinates[a][q])
    }

    fn is_cylindrical(&self) -> bool {
        self.body.problem.geometry == Geometry::Cylindrical
    }

    /// A formula as it is on the present element.
    pub fn local(&self, formula: &Formula) -> Formula {
        self.centre.map_or_else(|| formula.clone(), |centre| formula.in_cell(centre))
    }

    /// A formula at the quadrature points, where the unknown is `u`. That may be empty if the formula does not use it.
    pub fn fill(&self, formula: &Formula, time: f64, u: &[f64], values: &mut Vec<f64>) {
        let formula = self.local(formula);
        values.clear();
        values.resize(self.weights.len(), formula.as_constant().unwrap_or(0.0));
        if formula.as_constant().is_none() {
            let [x, y, z] = self.coordinates.each_ref().map(|along| Argument::Each(along));
            let u = if u.is_empty() { Argument::Fixed(f64::NAN) } else { Argument::Each(u) };
            formula.fill([x, y, z, Argument::Fixed(time), u], values);
        }
    }

    /// The same, with values that must be in a `range`.
    pub fn sample(
        &self,
        field: &Coefficient,
        range: ValidRange,
        time: f64,
        u: &[f64],
        values: &mut Vec<f64>,
    ) -> Result<()> {
        self.fill(&field.formula, time, u, values);
        match values.iter().position(|&value| !(range.least..=f64::MAX).contains(&value)) {
            None => Ok(()),
            Some(q) => Err(self.refusal(field, q, time, u, range.words)),
        }
    }

    fn refusal(&self, field: &Coefficient, q: usize, time: f64, u: &[f64], rule: &str) -> crate::Error {
        let [x, y, z] = self.point(q);
        let field = &Coefficient { key: field.key.clone(), formula: self.local(&field.formula) };
        match u.get(q).filter(|_| field.varies()) {
            Some(&u) => bad_input!("{}", self.body.complaint(field, [x, y, z], time, u, rule)),
            None => wrong_value(field, [x, y, z, time], rule),
        }
    }

    /// Adds `sum_q factor(q) psi_i phi_j`.
    pub fn add_products(&self, factor: impl Fn(usize) -> f64, matrix: &mut ElementMatrix) {
        vectorised(
            #[inline(always)]
            || {
                for (q, at) in self.element.quadrature.iter().enumerate() {
                    matrix.add_product(factor(q), self.tests(q), &at.values, 0);
                }
            },
        );
    }

    /// Adds `sum_q factor(q) phi_i (phi_j + sign twin_j)` on a contact. Each side has the whole of its area.
    pub fn add_across(&self, factor: impl Fn(usize) -> f64, sign: f64, matrix: &mut ElementMatrix) {
        for (q, at) in self.element.quadrature.iter().enumerate() {
            let whole = factor(q) / self.patch.share();
            matrix.add_product(whole, &at.values, &at.values, 0);
            matrix.add_product(sign * whole, &at.values, &at.values, self.size());
        }
    }
}

impl Sites for MeshBody<'_> {
    fn dimension(&self) -> usize {
        self.part.outline.dimension
    }

    fn count(&self) -> usize {
        self.part.points.len()
    }

    fn point(&self, node: usize) -> Point {
        self.part.points[node]
    }
}

impl MeshBody<'_> {
    /// `∫ phi_i` over some `patches`, for the own nodes `i` that have any of it. They rise.
    pub fn nodal_measures<'a>(&'a self, patches: impl Iterator<Item = &'a Patch>) -> Vec<(usize, f64)> {
        let mut sums = vec![0.0; self.part.own];
        for patch in patches.filter(|patch| !matches!(patch.role, Role::Hole(_))) {
            let mut integrator = Integrator::new(self, patch);
            for nodes in patch.elements() {
                integrator.move_to(nodes);
                for (i, &node) in
                    nodes[..integrator.size()].iter().enumerate().filter(|(_, node)| self.part.is_own(**node))
                {
                    sums[node as usize] += integrator
                        .weights
                        .iter()
                        .zip(&patch.element.quadrature)
                        .map(|(weight, at)| weight * at.values[i])
                        .sum::<f64>();
                }
            }
        }
        sums.into_iter().enumerate().filter(|entry| entry.1 != 0.0).collect()
    }

    /// The volume or area of some `patches` on all ranks. Collective.
    pub fn size_of<'a>(&'a self, patches: impl Iterator<Item = &'a Patch>) -> f64 {
        self.comm().total(self.nodal_measures(patches).iter().map(|entry| entry.1).sum())
    }
}
