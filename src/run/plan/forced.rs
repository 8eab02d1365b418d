//! Forced choices that contradict each other or the kind of problem.

use crate::base::error::{Result, bad_input};
use crate::base::text::excerpt;
use crate::formula::{Coefficient, UNKNOWN};
use crate::methods::control::closed_loop::{STEPS_PER_SIGNAL, signals_of};
use crate::numerics::linear::BackEnd;
use crate::numerics::time::{Inner, Stage};
use crate::problem::{BasisKind, Method, Problem, Quantity, Running, Term};

/// What leaves a problem no way but one step after another.
pub fn why_stepped(problem: &Problem) -> Option<String> {
    let varies =
        |field: &Coefficient| format!("{} uses {}", field.key, if field.formula.uses(UNKNOWN) { "u" } else { "t" });
    let adaptive = || problem.schedule.adaptive.then(|| "time.adaptive is set".into());
    problem.varying().map(varies).or_else(adaptive).or_else(|| why_switches_are_stepped(problem))
}

/// What keeps the switches from being followed on a projected system.
fn why_switches_are_stepped(problem: &Problem) -> Option<String> {
    let control = &problem.control;
    let is_projection = matches!(problem.solver.method, Method::Auto | Method::Rksm | Method::Eksm | Method::Stepping);
    if control.has_events() && !is_projection {
        return Some("it finds no events".into());
    }
    let is_sensor = |quantity: &&Quantity| control.sensors.contains(&quantity.name);
    let needs_steps = |quantity: &&Quantity| quantity.of.is_some() || quantity.running.is_some();
    if let Some(sensor) = problem.output.quantities.iter().filter(is_sensor).find(needs_steps) {
        return Some(format!(
            "a condition reads `{}`, which takes the steps or the nodes one by one",
            excerpt(&sensor.name)
        ));
    }
    if control.switches.is_empty() {
        return None;
    }
    if problem.schedule.order() > 1 && problem.output.running().iter().any(|rule| rule.1 != Running::Change) {
        return Some("cumulative outputs need the substeps after each switch".into());
    }
    let is_nonlinear = |quantity: &&Quantity| control.sensors.contains(&quantity.name) && !quantity.is_linear();
    if let Some(sensor) = problem.output.quantities.iter().find(is_nonlinear) {
        return Some(format!("a condition reads `{}`, which is not linear in the field", excerpt(&sensor.name)));
    }
    match signals_of(&problem.model.formulas_of(Term::is_in_load)) {
        Err(load) => Some(format!("there are switches, and {} is no sum of shapes times signals", load.key)),
        Ok(signals) => {
            let is_short = |stage: &Stage| stage.steps < STEPS_PER_SIGNAL * signals.len() || stage.exact_start;
            problem
                .schedule
                .stages
                .iter()
                .any(is_short)
                .then(|| "there are switches, and few steps or a given start".into())
        }
    }
}

fn refuse_all_at_once(problem: &Problem) -> Result<()> {
    let solver = &problem.solver;
    let Some(why) = why_stepped(problem) else { return Ok(()) };
    let (key, value) = match (solver.method, solver.basis, solver.inner) {
        (Method::Auto | Method::Stepping, BasisKind::Tensor, _) => ("basis", solver.basis.to_string()),
        (Method::Auto | Method::Stepping, _, Inner::Fft) => ("inner", solver.inner.to_string()),
        (Method::Auto | Method::Stepping, ..) => return Ok(()),
        (method, ..) => ("method", method.to_string()),
    };
    Err(bad_input!(
        "solver.{key}: \"{value}\" cannot apply, because {why}, and only a linear problem with constant coefficients and equal steps is solved all at once; use \"auto\""
    ))
}

fn refuse_what_cannot_repeat(problem: &Problem) -> Result<()> {
    match problem.solver.method {
        _ if !problem.schedule.periodic => Ok(()),
        _ if problem.control.has_events() => Err(bad_input!(
            "time.periodic: cannot stand with time.until or a switch's conditions; remove it, and run through as many periods as the state takes to settle"
        )),
        _ if problem.varying().is_some() => Err(bad_input!(
            "time.periodic: needs a linear problem with constant coefficients, but {}; remove it, and run through as many periods as the state takes to settle",
            why_stepped(problem).unwrap_or_default()
        )),
        method @ (Method::Direct | Method::Fgmres | Method::LowRankFgmres) => Err(bad_input!(
            "solver.method: \"{method}\" does not solve for time.periodic; use \"auto\", \"rksm\", \"eksm\" or \"stepping\""
        )),
        _ => Ok(()),
    }
}

pub fn refuse_choices_without_meaning(problem: &Problem) -> Result<()> {
    refuse_what_cannot_repeat(problem)?;
    refuse_all_at_once(problem)?;
    let solver = &problem.solver;
    let method = problem.solver.method;
    let refusal = |key: &str, value: &dyn std::fmt::Display, why: &str| {
        Err(bad_input!("solver.{key}: \"{value}\" does not apply to method \"{method}\", which {why}; use \"auto\""))
    };
    match (method, solver.basis, solver.inner, solver.linear) {
        (Method::Stepping | Method::Fgmres | Method::LowRankFgmres, BasisKind::Tensor, ..) => {
            return refusal("basis", &solver.basis, "works on the whole operator");
        }
        (Method::Stepping, _, Inner::Fft, _) => return refusal("inner", &solver.inner, "takes one step after another"),
        (Method::Direct | Method::Fgmres, _, Inner::Recurrence, _) => {
            return refusal("inner", &solver.inner, "is built on the FFT");
        }
        (Method::Direct, .., BackEnd::Multigrid) => {
            return refusal("linear", &solver.linear, "solves no linear systems");
        }
        _ => (),
    }
    if solver.basis == BasisKind::Tensor && solver.linear == BackEnd::Multigrid {
        return Err(bad_input!(
            "solver.linear: \"multigrid\" does not apply to tensor bases, whose solves are tridiagonal; use \"auto\", or basis \"full\""
        ));
    }
    let section = if problem.has_body() { "[mesh]" } else { "[matrices]" };
    match problem.grid() {
        None if solver.basis == BasisKind::Tensor => Err(bad_input!(
            "solver.basis: \"tensor\" needs a grid, and {section} has no axes; use \"full\" or \"auto\""
        )),
        None if method == Method::Direct => Err(bad_input!(
            "solver.method: \"direct\" cannot apply, because {section} has no axes to diagonalise; use \"rksm\" or \"auto\""
        )),
        _ => Ok(()),
    }
}
