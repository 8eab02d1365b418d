//! The residual and the Jacobian of the elements of one patch that varies.
//!
//! A coefficient that jumps with `u`, or a wind with a peak of latent heat, could pass between the quadrature points. Its
//! term is taken of Kirchhoff's transform `∫ k du` at the nodes instead, which is continuous and conserves what it carries.

use crate::formula::{Coefficient, MeanOverUnknown, Singularities, UNKNOWN};
use crate::mesh::MOST_NODES;
use crate::space::finite_element::assembly::absorption_of;
use crate::space::finite_element::body::{MeshBody, Patch, Role};
use crate::space::finite_element::integration::{Integrator, Transport};
use crate::space::finite_element::matrix::{ElementMatrix, NodalMatrix};
use crate::space::geometry::sample::FINITE;
use crate::space::nonlinear::Checked;
use crate::space::nonlinear::sources::SourceTerm;

pub struct VaryingPatch<'a> {
    pub patch: &'a Patch,
    /// Its quadrature points are the sites from this one on.
    pub first_site: usize,
    pub(super) sources: Vec<(SourceTerm, super::GainKind)>,
    /// The entries of the transport, or else a contact's coefficient.
    coefficients: Vec<VaryingCoefficient<'a>>,
}

struct VaryingCoefficient<'a> {
    stated: &'a Coefficient,
    /// With the root of something negative taken as 0, since an iterate may stray there.
    continued: Coefficient,
    /// By `u`.
    derivative: crate::formula::Formula,
    transform: Option<MeanOverUnknown>,
    is_wind: bool,
}

/// Per site: `u`, the heat lost and its derivative by `u`, and the capacity, each times the site's weight.
#[derive(Default)]
pub struct SiteTerms {
    pub values: Vec<f64>,
    pub losses: Vec<f64>,
    pub slopes: Vec<f64>,
    pub masses: Vec<f64>,
}

/// What the own nodes lose, and its derivatives by `u` and by the rate of `u`.
pub struct NodalTerms {
    pub losses: Vec<f64>,
    pub stiffness: NodalMatrix,
    pub mass: NodalMatrix,
    pub peclet: f64,
}

impl<'a> VaryingPatch<'a> {
    pub fn new(body: &MeshBody<'a>, patch: &'a Patch, first_site: usize) -> VaryingPatch<'a> {
        let material = patch.material(&body.problem.equation);
        let fields: Vec<&Coefficient> = match patch.role {
            Role::Cells => material.transport().collect(),
            _ => absorption_of(body, patch).filter(|_| patch.is_contact()).into_iter().collect(),
        };
        let may_peak = |field: &Coefficient| !field.formula.is_polynomial_in_unknown();
        let coefficient = |(entry, stated): (usize, &'a Coefficient)| {
            let formula = stated.formula.with_roots_continued().unwrap_or_else(|| stated.formula.clone());
            let is_wind = entry >= material.diffusion.len();
            let is_rough =
                Singularities::jumps(&formula).is_some() || is_wind && may_peak(stated) && may_peak(material.capacity);
            let transform = (is_rough && patch.role == Role::Cells).then(|| MeanOverUnknown::of(&formula));
            let derivative = formula.derivative(UNKNOWN);
            VaryingCoefficient {
                continued: Coefficient { key: stated.key.clone(), formula },
                stated,
                derivative,
                transform,
                is_wind,
            }
        };
        VaryingPatch {
            patch,
            first_site,
            sources: Vec::new(),
            coefficients: fields.into_iter().enumerate().map(coefficient).collect(),
        }
    }

    pub fn has_rough_transport(&self) -> bool {
        self.coefficients.iter().any(|one| one.transform.is_some() || one.stated.formula != one.continued.formula)
    }

    pub fn winds_with_peaks(&self) -> impl Iterator<Item = &Coefficient> {
        self.coefficients.iter().filter(|one| one.is_wind && one.transform.is_some()).map(|one| &one.continued)
    }

    /// Adds those of its elements whose nodes are `wanted` to the `terms`, for a `field` whose `sites` have these.
    pub fn add_to(
        &self,
        body: &MeshBody,
        (time, field, sites): (f64, &[f64], &SiteTerms),
        wanted: impl Fn(&[u32]) -> bool,
        terms: &mut NodalTerms,
    ) -> Checked<()> {
        let points = self.patch.element.quadrature.len();
        let transport = Transport::new(&self.patch.material(&body.problem.equation), body.dimension());
        let [stiffness, mass, part] = Default::default();
        let mut element = ElementWork {
            integrator: Integrator::new(body, self.patch),
            coefficients: &self.coefficients,
            other: transport.clone(),
            u: Vec::new(),
            losses: [0.0; MOST_NODES],
            transport,
            time,
            stiffness,
            mass,
            part,
        };
        for (index, nodes) in self.patch.elements().enumerate().filter(|(_, nodes)| wanted(nodes)) {
            let own = self.first_site + index * points..self.first_site + (index + 1) * points;
            element.begin(nodes, field);
            match self.patch.role {
                Role::Cells => element.add_transport(&sites.values[own.clone()]),
                _ => element.add_contact(),
            }
            .map_err(|error| error.to_string())?;
            let ElementWork { integrator, stiffness, mass, losses, .. } = &mut element;
            for (q, loss) in sites.losses[own.clone()].iter().enumerate() {
                losses.iter_mut().zip(integrator.tests(q)).for_each(|(sum, test)| *sum += loss * test);
            }
            for (factors, matrix) in [(&sites.slopes[own.clone()], &mut *stiffness), (&sites.masses[own], &mut *mass)] {
                if factors.iter().any(|&factor| factor != 0.0) {
                    integrator.add_products(|q| factors[q], matrix);
                }
            }
            NodalMatrix::add([(&mut terms.stiffness, stiffness), (&mut terms.mass, mass)], nodes);
            let own_nodes = nodes[..integrator.size()].iter().zip(*losses).filter(|(node, _)| body.part.is_own(**node));
            own_nodes.for_each(|(&node, loss)| terms.losses[node as usize] += loss);
        }
        terms.peclet = terms.peclet.max(element.transport.peclet);
        Ok(())
    }
}

/// One element's terms as they are formed.
struct ElementWork<'a> {
    integrator: Integrator<'a>,
    coefficients: &'a [VaryingCoefficient<'a>],
    time: f64,
    /// At its nodes.
    u: Vec<f64>,
    losses: [f64; MOST_NODES],
    stiffness: ElementMatrix,
    mass: ElementMatrix,
    transport: Transport,
    /// Room for the coefficients' slopes, or for one of them alone, and for the matrix of that.
    other: Transport,
    part: ElementMatrix,
}

impl<'a> ElementWork<'a> {
    fn begin(&mut self, nodes: &'a [u32], field: &[f64]) {
        self.integrator.move_to(nodes);
        self.u.clear();
        self.u.extend(nodes.iter().map(|&node| field[node as usize]));
        self.losses.fill(0.0);
        [&mut self.stiffness, &mut self.mass]
            .into_iter()
            .for_each(|matrix| matrix.clear(self.integrator.size(), nodes.len()));
    }

    /// Adds a `matrix` whose rows add up to 0, times some `values`.
    fn add_flows(losses: &mut [f64], matrix: &ElementMatrix, values: &[f64]) {
        for (i, loss) in losses[..matrix.sums.len()].iter_mut().enumerate() {
            *loss += matrix.row(i).iter().zip(values).map(|(entry, value)| entry * (value - values[i])).sum::<f64>();
        }
    }

    /// `at_points` is `u` at the quadrature points.
    fn add_transport(&mut self, at_points: &[f64]) -> crate::Result<()> {
        let ElementWork { integrator, coefficients, time, u, losses, stiffness, transport, other, .. } = self;
        integrator.sample_transport(coefficients.iter().map(|one| &one.continued), *time, at_points, transport)?;
        let transformed = || coefficients.iter().enumerate().filter(|(_, one)| one.transform.is_some());
        transformed().for_each(|(entry, _)| transport.entries[entry].fill(0.0));
        integrator.add_transport(transport, stiffness);
        ElementWork::add_flows(losses, stiffness, u);
        if coefficients.iter().any(|one| one.transform.is_none() && !one.derivative.is_zero()) {
            for (one, slopes) in coefficients.iter().zip(&mut other.entries) {
                integrator.fill(&one.derivative, *time, at_points, slopes);
                // Newton's method does without a slope that overflows.
                slopes
                    .iter_mut()
                    .filter(|slope| one.transform.is_some() || !slope.is_finite())
                    .for_each(|slope| *slope = 0.0);
            }
            integrator.add_transport_slopes(other, u, stiffness);
        }
        let coefficients = self.coefficients;
        coefficients
            .iter()
            .enumerate()
            .filter(|(_, one)| one.transform.is_some())
            .for_each(|(entry, _)| self.add_transformed(entry));
        Ok(())
    }

    /// The term of one `entry` of the transport, with the coefficient taken at the cell's centre in space.
    fn add_transformed(&mut self, entry: usize) {
        let ElementWork { integrator, coefficients, time, u, losses, stiffness, other, part, .. } = self;
        let VaryingCoefficient { continued, transform: Some(mean), .. } = &coefficients[entry] else { return };
        let formula = integrator.local(&continued.formula);
        let in_cell = continued.formula.uses_cell_fields().then(|| MeanOverUnknown::of(&formula));
        let mean = in_cell.as_ref().unwrap_or(mean);
        let points = integrator.weights.len();
        (0..).zip(&mut other.entries).for_each(|(index, values)| *values = vec![f64::from(index == entry); points]);
        part.clear(u.len(), u.len());
        integrator.add_transport(other, part);
        let [x, y, z] = integrator.coordinates.each_ref().map(|along| along.iter().sum::<f64>() / points as f64);
        let transform: Vec<f64> =
            u.iter().map(|&value| (value - u[0]) * mean.up_to([x, y, z, *time, u[0]], value)).collect();
        ElementWork::add_flows(losses, part, &transform);
        for (j, slope) in u.iter().map(|&value| formula.at([x, y, z, *time, value])).enumerate() {
            for i in 0..u.len() {
                stiffness.row_mut(i)[j] += part.row(i)[j] * slope;
                stiffness.sums[i] += part.row(i)[j] * slope;
            }
        }
    }

    /// `h(mean u) [u]`, if it is a contact.
    fn add_contact(&mut self) -> crate::Result<()> {
        let ElementWork { integrator, coefficients: [contact], time, u, losses, stiffness, .. } = self else {
            return Ok(());
        };
        let (here, there) = u.split_at(integrator.size());
        let at_points = |combine: fn(f64, f64) -> f64| -> Vec<f64> {
            let at = |shape: &[f64]| {
                shape.iter().zip(here.iter().zip(there)).map(|(weight, (&a, &b))| weight * combine(a, b)).sum()
            };
            integrator.element.quadrature.iter().map(|point| at(&point.values)).collect()
        };
        let [means, jumps] = [f64::midpoint, |a, b| a - b].map(at_points);
        let [mut values, mut slopes] = [Vec::new(), Vec::new()];
        integrator.sample(&contact.continued, FINITE, *time, &means, &mut values)?;
        integrator.fill(&contact.derivative, *time, &means, &mut slopes);
        integrator.add_across(|q| integrator.weights[q] * values[q], -1.0, stiffness);
        ElementWork::add_flows(losses, stiffness, u);
        integrator.add_across(
            |q| if slopes[q].is_finite() { integrator.weights[q] * slopes[q] * jumps[q] / 2.0 } else { 0.0 },
            1.0,
            stiffness,
        );
        Ok(())
    }
}
