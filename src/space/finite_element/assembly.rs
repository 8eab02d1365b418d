//! `K`, `M` and the load of the patches whose coefficients do not vary, element by element.

use super::body::{MeshBody, Patch, Role};
use super::inputs::{InputFormulas, InputKind, LoadBuilder};
use super::integration::{Integrator, Transport};
use super::matrix::{ElementMatrix, NodalMatrix};
use crate::base::error::Result;
use crate::formula::Coefficient;
use crate::space::Peclet;
use crate::space::geometry::sample::{FINITE, POSITIVE, ValidRange};
use crate::space::model::load::{LoadTerm, Weight};

/// The terms of the elements of one patch.
pub struct ElementTerms<'a> {
    pub integrator: Integrator<'a>,
    pub stiffness: ElementMatrix,
    pub mass: ElementMatrix,
    body: &'a MeshBody<'a>,
    inputs: Vec<(InputKind, &'a Coefficient, f64)>,
    transport: Transport,
    /// At the quadrature points: the capacity, and the reaction or the wall's coefficient.
    capacity: Vec<f64>,
    absorption: Vec<f64>,
}

impl<'a> ElementTerms<'a> {
    /// `None` if the patch has no terms.
    pub fn of(body: &'a MeshBody<'a>, inputs: &InputFormulas<'a>, patch: &'a Patch) -> Option<ElementTerms<'a>> {
        let inputs = inputs.on(patch);
        let is_idle = inputs.iter().all(|input| input.1.formula.is_zero()) && absorption_of(body, patch).is_none();
        (patch.role == Role::Cells || !is_idle).then(|| ElementTerms {
            integrator: Integrator::new(body, patch),
            stiffness: ElementMatrix::default(),
            mass: ElementMatrix::default(),
            transport: Transport::new(&patch.material(&body.problem.equation), body.dimension()),
            capacity: Vec::new(),
            absorption: Vec::new(),
            body,
            inputs,
        })
    }

    /// Goes to the element with these `nodes`, and forms its matrices.
    pub fn integrate(&mut self, nodes: &'a [u32]) -> Result<()> {
        let ElementTerms { integrator, stiffness, mass, body, transport, capacity, absorption, .. } = self;
        let patch = integrator.patch;
        integrator.move_to(nodes);
        [&mut *stiffness, mass].into_iter().for_each(|matrix| matrix.clear(integrator.size(), nodes.len()));
        if patch.role == Role::Cells {
            let material = patch.material(&body.problem.equation);
            integrator.sample_transport(material.transport(), 0.0, &[], transport)?;
            integrator.add_transport(transport, stiffness);
            integrator.sample(material.capacity, POSITIVE, 0.0, &[], capacity)?;
            let heat = |q: usize| integrator.weights[q] * capacity[q];
            if body.problem.is_lumped {
                for i in 0..nodes.len() {
                    mass.sums[i] =
                        patch.element.quadrature.iter().enumerate().map(|(q, at)| heat(q) * at.values[i]).sum();
                    mass.row_mut(i)[i] = mass.sums[i];
                }
            } else {
                integrator.add_products(heat, mass);
            }
        }
        absorption.clear();
        let Some(field) = absorption_of(body, patch) else { return Ok(()) };
        integrator.sample(field, FINITE, 0.0, &[], absorption)?;
        let loss = |q: usize| integrator.weights[q] * absorption[q];
        if patch.is_contact() {
            integrator.add_across(loss, -1.0, stiffness)
        } else {
            integrator.add_products(loss, stiffness)
        }
        Ok(())
    }

    /// The part of the present cell's stiffness that its reaction gives.
    pub fn reaction(&self) -> ElementMatrix {
        let mut matrix = ElementMatrix::default();
        matrix.clear(self.integrator.size(), self.integrator.nodes.len());
        if !self.absorption.is_empty() {
            self.integrator.add_products(|q| self.integrator.weights[q] * self.absorption[q], &mut matrix);
        }
        matrix
    }

    /// Adds the present element's inputs to a `load`. `target` gives a node's row there and a factor, for a kind of input.
    pub fn add_inputs(
        &self,
        load: &mut LoadBuilder,
        target: impl Fn(InputKind, usize) -> Option<(usize, f64)>,
    ) -> Result<()> {
        for &(kind, field, factor) in &self.inputs {
            let is_ambient = matches!(kind, InputKind::Wall(surface) if self.body.problem.equation.wall_of(surface).coefficient().is_some());
            let coefficient =
                |q: usize| if is_ambient { self.absorption.get(q).copied().unwrap_or(0.0) } else { factor };
            load.add(
                (kind, field),
                &self.integrator,
                |q| coefficient(q) * self.integrator.weights[q],
                |node| target(kind, node),
            )?;
        }
        Ok(())
    }
}

/// The reaction of cells, or the coefficient of a Robin wall or a contact, unless that is 0.
pub fn absorption_of<'a>(body: &MeshBody<'a>, patch: &Patch) -> Option<&'a Coefficient> {
    let equation = &body.problem.equation;
    let field = match patch.role {
        Role::Cells => patch.material(equation).reaction,
        Role::Facets(_, Some(surface)) => equation.wall_of(surface).coefficient()?,
        _ => return None,
    };
    Some(field).filter(|field| !field.formula.is_zero())
}

pub struct Assembly {
    pub stiffness: NodalMatrix,
    pub mass: NodalMatrix,
    /// Whether this rank has a reaction or a wall's coefficient below 0.
    pub has_gains: bool,
    pub peclet: Peclet,
}

impl Assembly {
    /// Of the patches that are `wanted`, with the terms of their load. `row_of` gives a node's row in that. Collective.
    pub fn of(
        body: &MeshBody,
        inputs: &InputFormulas,
        wanted: impl Fn(&Patch) -> bool,
        row_of: impl Fn(usize) -> Option<usize>,
    ) -> Result<(Assembly, Vec<LoadTerm>)> {
        let [mut stiffness, mut mass] = [0; 2].map(|_| NodalMatrix::zero(body.pattern()));
        let mut load = LoadBuilder::default();
        let (mut has_gains, mut peclet) = (false, 0.0_f64);
        let patches = body.patches.iter().filter(|patch| wanted(patch));
        let outcome = patches.filter_map(|patch| ElementTerms::of(body, inputs, patch)).try_for_each(|mut terms| {
            for nodes in terms.integrator.patch.elements() {
                terms.integrate(nodes)?;
                NodalMatrix::add([(&mut stiffness, &terms.stiffness), (&mut mass, &terms.mass)], nodes);
                terms.add_inputs(&mut load, |_, node| Some((row_of(node)?, 1.0)))?;
                has_gains |= terms.absorption.iter().any(|&value| value < 0.0);
            }
            peclet = peclet.max(terms.transport.peclet);
            Ok(())
        });
        body.comm().agree(outcome)?;
        let rate = |weights: &[Weight]| {
            let mut sums = vec![0.0; body.part.own];
            weights.iter().for_each(|weight| sums[weight.row as usize] += weight.value.abs());
            (0..body.part.own).filter_map(|node| Some(sums[row_of(node)?] / mass.diagonal(node))).fold(0.0, f64::max)
        };
        let terms = load.finish(inputs, false, rate, body.comm());
        Ok((Assembly { stiffness, mass, has_gains, peclet: Peclet([body.comm().max(peclet), 0.0, 0.0]) }, terms))
    }
}

/// Checks the values on a patch of those of its formulas that use neither `t` nor `u`.
pub fn check_fixed_formulas(body: &MeshBody, inputs: &InputFormulas, patch: &Patch) -> Result<()> {
    let material = patch.material(&body.problem.equation);
    let is_solid = patch.role == Role::Cells;
    let mut fields: Vec<(&Coefficient, ValidRange)> =
        inputs.on(patch).into_iter().map(|input| (input.1, FINITE)).collect();
    fields.extend(absorption_of(body, patch).map(|field| (field, FINITE)));
    fields.extend(is_solid.then_some((material.capacity, POSITIVE)));
    fields.retain(|(field, _)| !field.varies());
    let has_fixed_transport = is_solid && !material.transport().any(Coefficient::varies);
    let is_uniform = fields
        .iter()
        .map(|field| field.0)
        .chain(material.transport())
        .all(|field| field.varies() || field.formula.variables() == 0);
    let mut integrator = Integrator::new(body, patch);
    let (mut transport, mut values) = (Transport::new(&material, body.dimension()), Vec::new());
    for nodes in patch.elements().take(if is_uniform { 1 } else { usize::MAX }) {
        integrator.move_to(nodes);
        fields.iter().try_for_each(|&(field, range)| integrator.sample(field, range, 0.0, &[], &mut values))?;
        if has_fixed_transport {
            integrator.sample_transport(material.transport(), 0.0, &[], &mut transport)?;
        }
    }
    Ok(())
}
