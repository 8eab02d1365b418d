//! What a method needs to know of one stage of a run.

use crate::base::console::Console;
use crate::base::parallel::Comm;
use crate::base::parallel::memory::Budget;
use crate::methods::Context;
use crate::methods::stopping::Attempt;
use crate::numerics::time::TimeGrid;
use crate::problem::Problem;
use crate::solution::StartField;
use std::rc::Rc;

/// For one stage of time, which begins with `start` unless the problem file gives its first field.
pub fn context<'a>(
    problem: &'a Problem,
    stage: usize,
    start: Option<Rc<StartField>>,
    comm: &Comm,
    console: &'a Console,
) -> Context<'a> {
    let schedule = &problem.schedule;
    let within = problem.output.snapshots.iter().filter(|&&step| schedule.stage_of(step) == stage);
    Context {
        settings: problem.solver,
        schedule,
        stores_solution: problem.output.solution,
        stiffness_keys: match problem.has_body() {
            true => "equation.reaction and of the Robin coefficients (a positive one damps)",
            false => "matrices.stiffness (the form is M u' + K u = B g)",
        },
        time_grid: Rc::new(TimeGrid::new(schedule.stages[stage], comm)),
        budget: Budget::of(comm),
        console,
        attempt: Attempt::first(&problem.solver).among(schedule.stages.len()),
        stage,
        start,
        checkpoint: None,
        running: if schedule.steady { Vec::new() } else { problem.output.running() },
        outputs_before: Vec::new(),
        first_of_balance: problem.output.balance.as_ref().map(|balance| balance.first),
        control: &problem.control,
        open_loop: Default::default(),
        last_step: Default::default(),
        snapshots: within.map(|step| step - schedule.first_step(stage)).collect(),
    }
}
