//! What of a problem has a separable form at all, and that of the cell-centred scheme's walls.
//!
//! With `R` half the last cell's width over its diffusion, a wall seen from the last centres is a Robin wall, of the
//! coefficient `1 / R` or `h / (1 + h R)`.

use crate::formula::{Binary, Coefficient, Formula};
use crate::problem::{GridProblem, Output, Wall};
use crate::space::Layout;
use std::borrow::Cow;

/// The problem as the separable form takes it, or the reason why it has none.
pub fn separable_problem<'a>(problem: &'a GridProblem, output: &Output) -> Result<Cow<'a, GridProblem>, String> {
    if let Some(field) = problem.formula_with_fields(|_| true) {
        return Err(format!("{} reads a field, node by node", field.key));
    }
    if !problem.is_centred() {
        return Ok(Cow::Borrowed(problem));
    }
    let equation = &problem.equation;
    let layout = Layout::of_problem(problem, 0..0);
    let face_by_face = |what: &str| Err(format!("the cell-centred scheme takes {what} face by face"));
    if equation.wind.iter().any(|wind| !wind.formula.is_zero()) {
        return face_by_face("a wind");
    }
    if equation.diffusion.iter().enumerate().any(|(a, diffusion)| diffusion.formula.uses(a)) {
        return face_by_face("a diffusion that changes along its own axis");
    }
    if let Some(region) = equation
        .regions
        .iter()
        .find(|region| region.diffusion.is_some() || region.wind.is_some() || !region.flat.is_empty())
    {
        return face_by_face(&region.key);
    }
    if output.probes.iter().any(|point| !layout.walls_beside(point).is_empty()) {
        return face_by_face("a probe at a wall");
    }
    let mut seen = problem.clone();
    for (index, wall) in seen.equation.walls.iter_mut().enumerate() {
        let faces = problem.axes[index / 2].faces();
        let half_width = Formula::constant(faces.width(index % 2 * (faces.nodes - 2)) / 2.0);
        let inner = equation.diffusion[index / 2].formula.binary(Binary::Divide, &half_width);
        *wall = match wall.clone() {
            Wall::Dirichlet(ambient) => {
                Wall::Robin { coefficient: Coefficient { key: ambient.key.clone(), formula: inner }, ambient }
            }
            Wall::Robin { coefficient: Coefficient { key, formula }, ambient } => {
                let formula = formula.times(&inner).binary(Binary::Divide, &formula.plus(&inner));
                Wall::Robin { coefficient: Coefficient { key, formula }, ambient }
            }
            neumann @ Wall::Neumann(_) => neumann,
        };
    }
    Ok(Cow::Owned(seen))
}
