//! Galerkin's method with continuous Lagrange elements on a mesh (Hughes, The Finite Element Method, 1987). For each node `i`
//!
//! `∫ psi_i (c u' + w . grad u + r u - f) + ∫ grad phi_i . k grad u - ∫_walls phi_i q + ∫_contacts phi_i h [u] = 0`,
//!
//! where the test function `psi_i` is the shape function `phi_i`, or more with SUPG. `body` says what holds where,
//! `integration` gives the terms of one element, `assembly` adds them up, and `nonlinear` does so where they vary.

mod assembly;
mod body;
mod carried;
mod fluxes;
mod inputs;
mod integration;
mod matrix;
mod measures;
pub mod nonlinear;
mod start;
mod states;
mod survey;

pub use body::MeshBody;
pub use survey::MeshSurvey;

use super::model::load::Weight;
use super::{LinearModel, Load, StateSpace};
use crate::base::error::Result;
use crate::formula::Coefficient;
use crate::numerics::time::TimeGrid;
use crate::problem::{Initial, Output};
use assembly::Assembly;
use inputs::{InputFormulas, term_at_nodes};
use matrix::NodalMatrix;
use std::rc::Rc;

/// Collective.
pub fn assemble(body: &MeshBody, output: &Output, time_grid: &TimeGrid) -> Result<LinearModel> {
    let inputs = InputFormulas::of(body, None)?;
    let mut states = states::state_space(body, output, time_grid)?;
    fluxes::add_fluxes(body, &inputs, output, &mut states)?;
    let (assembly, load) = reduced(body, &inputs)?;
    let steady = match &body.problem.equation.initial {
        Initial::Steady(source) => Some(steady_load(body, source, time_grid)?),
        Initial::Given(_) => None,
    };
    steady.iter().for_each(|load| states.given.row_mut(0).assign(&ndarray::aview1(load)));
    let mut operator = body.operator(&assembly.stiffness, &assembly.mass);
    operator.is_semidefinite = operator.traits.symmetric && !body.comm().any(assembly.has_gains);
    Ok(LinearModel {
        states,
        operator: Rc::new(operator),
        load,
        heat_load: dirichlet_load(body, &assembly.mass, true),
        steady: steady.is_some(),
        peclet: assembly.peclet,
    })
}

/// For a problem whose coefficients vary, once those of its formulas that do not have been checked. Collective.
pub fn nonlinear_states(body: &MeshBody, output: &Output, time_grid: &TimeGrid) -> Result<StateSpace> {
    let inputs = InputFormulas::of(body, None)?;
    body.comm()
        .agree(body.patches.iter().try_for_each(|patch| assembly::check_fixed_formulas(body, &inputs, patch)))?;
    carried::Carried::all(body, output)?;
    states::state_space(body, output, time_grid)
}

/// The matrices, and `b_F - K_FD u_D`. Collective.
fn reduced(body: &MeshBody, inputs: &InputFormulas) -> Result<(Assembly, Load)> {
    let (assembly, mut terms) = Assembly::of(body, inputs, |_| true, |node| body.own_row(node))?;
    terms.extend(dirichlet_load(body, &assembly.stiffness, false).terms);
    Ok((assembly, Load::new(body.rows.len(), terms)))
}

/// That of a steady start. Collective.
fn steady_load(body: &MeshBody, source: &Coefficient, time_grid: &TimeGrid) -> Result<Vec<f64>> {
    let (_, load) = reduced(body, &InputFormulas::of(body, Some(source))?)?;
    body.comm().agree(load.at(time_grid.stage.begin))
}

/// `-A_FD u_D`. A value that does not move is left out if only the `rate` counts. Collective.
fn dirichlet_load(body: &MeshBody, matrix: &NodalMatrix, rate: bool) -> Load {
    let equation = &body.problem.equation;
    let mut couplings: Vec<_> = Vec::new();
    for (row, &node) in body.free.iter().enumerate() {
        let fixed = matrix.row(node as usize).filter_map(|(column, value)| Some((body.fixed[column]?, column, value)));
        couplings.extend(fixed.map(|(surface, column, value)| (surface, Weight::new(row, column, -value))));
    }
    let term = |surface| {
        let wall =
            Some(equation.wall_of(surface)).filter(|wall| wall.is_dirichlet() && (!rate || wall.value().varies()))?;
        let weights = couplings.iter().filter(|coupling| coupling.0 == surface).map(|coupling| coupling.1);
        term_at_nodes(wall.value(), weights, &body.part.points, rate, body.comm())
    };
    Load::new(body.rows.len(), equation.surfaces().filter_map(term).collect())
}
