//! Forced choices that contradict each other or the kind of problem.

use crate::error::{Result, bad_input};
use crate::problem::{Basis, Inner, Linear, Method, Problem};

pub fn refuse_choices_without_meaning(problem: &Problem) -> Result<()> {
    let (solver, method) = (&problem.solver, problem.solver.method);
    let refusal = |key: &str, value: &dyn std::fmt::Display, why: &str| {
        Err(bad_input!("solver.{key}: \"{value}\" does not apply to method \"{method}\", which {why}; use \"auto\""))
    };
    match (method, solver.basis, solver.inner, solver.linear) {
        (Method::Stepping | Method::Fgmres | Method::LowRankFgmres, Basis::Tensor, ..) => {
            return refusal("basis", &solver.basis, "works on the whole operator");
        }
        (Method::Stepping, _, Inner::Fft, _) => return refusal("inner", &solver.inner, "takes one step after another"),
        (Method::Direct | Method::Fgmres, _, Inner::Recurrence, _) => {
            return refusal("inner", &solver.inner, "is built on the FFT");
        }
        (Method::Direct, .., Linear::Multigrid) => {
            return refusal("linear", &solver.linear, "solves no linear systems");
        }
        _ => (),
    }
    if solver.basis == Basis::Tensor && solver.linear == Linear::Multigrid {
        return Err(bad_input!(
            "solver.linear: \"multigrid\" does not apply to tensor bases, whose solves are tridiagonal; use \"auto\", or basis \"full\""
        ));
    }
    match problem.grid() {
        None if solver.basis == Basis::Tensor => Err(bad_input!(
            "solver.basis: \"tensor\" needs a grid, and [matrices] has no axes; use \"full\" or \"auto\""
        )),
        None if method == Method::Direct => Err(bad_input!(
            "solver.method: \"direct\" cannot apply, because [matrices] has no axes to diagonalise; use \"rksm\" or \"auto\""
        )),
        _ => Ok(()),
    }
}
