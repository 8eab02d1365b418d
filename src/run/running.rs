//! The outputs that run on from step 0, for the methods that solve all steps at once.

use super::context::context;
use super::plan::prepare;
use crate::base::console::Console;
use crate::base::dense::{row, row_mut};
use crate::base::error::{Result, failed};
use crate::methods::stepping::RunningOutputs;
use crate::methods::stopping::{Shortfall, review};
use crate::methods::{Answer, Context, Outcome};
use crate::problem::Problem;
use crate::solution::{StartField, StepField};
use ndarray::{Array2, s};
use std::ops::Range;
use std::rc::Rc;

/// Where the steps wrap round, so do the increments of an integral. Order 6 forgets how they began by a factor of 0.86 a step.
const FORGETTING_STEPS: usize = 256;

/// The start-up steps whose substeps an integral needs.
pub fn start_up_steps(context: &Context) -> Range<usize> {
    1..if context.has_integrals() { context.time_grid.start_up_steps() } else { 1 }
}

/// Turns the readings in the `histories` of this rank's steps into running outputs. `field_at` gives a step's field.
/// Collective.
pub fn accumulate(
    problem: &Problem,
    histories: &mut Array2<f64>,
    field_at: &dyn Fn(usize) -> Option<Rc<StartField>>,
    context: &Context,
) -> Result<()> {
    let time_grid = &context.time_grid;
    let (stage, own) = (time_grid.stage, time_grid.own_steps());
    let weights: Vec<f64> = time_grid.bdf.increment_weights().map(|weight| weight / stage.tau()).collect();
    let all = time_grid.comm.all_gather(histories.as_standard_layout().as_slice().expect("C order"));
    let readings = Array2::from_shape_vec((stage.steps + 1, histories.ncols()), all).expect("a row per step");
    let mut running = RunningOutputs::new(&context.running, &context.outputs_before, row(&readings, 0));
    if stage.periodic {
        (0..FORGETTING_STEPS).rev().for_each(|lag| running.step(&weights, row(&readings, stage.step_before(0, lag))));
        running.set_to_zero();
    }
    *histories = histories.as_standard_layout().into_owned();
    for step in 0..=stage.steps {
        if start_up_steps(context).contains(&step) {
            let start = if step == 1 { context.start.clone() } else { field_at(step - 1) };
            let mut substeps = Vec::new();
            for count in 1..=stage.order {
                let by_euler = problem.in_substeps([stage.at(step - 1), stage.at(step)], count);
                let rows = readings_of(&by_euler, start.clone(), context)?;
                substeps.extend(rows.slice(s![1.., ..]).rows().into_iter().map(|readings| readings.to_vec()));
            }
            running.start_up_step(&time_grid.bdf, stage.tau(), &substeps, row(&readings, step));
        } else if step > 0 {
            running.step(&weights, row(&readings, step));
        }
        if own.contains(&step) {
            let outputs = row_mut(histories, step - own.start);
            running.values(&[]).for_each(|(output, value)| outputs[output] = value);
        }
    }
    Ok(())
}

/// At all steps of a problem that stands for some substeps, which the factors of its stage do not hold. Not a number
/// after a signal. Collective.
fn readings_of(problem: &Problem, start: Option<Rc<StartField>>, outer: &Context) -> Result<Array2<f64>> {
    let (comm, quiet) = (outer.comm(), Console::new(false, false));
    let mut context = context(problem, 0, start, comm, &quiet);
    loop {
        let prepared = prepare(&context, problem, problem, comm.size())?;
        let (plan, outputs) = (prepared.plan.clone(), prepared.output_operator.clone());
        let Some(Outcome { answer, convergence, .. }) =
            prepared.solve(problem, &context, None, &mut |_, _: &StepField| Ok(()), None)?
        else {
            context.attempt = plan.after_hand_over(context.attempt);
            continue;
        };
        if let Some(shortfall) = convergence.shortfall.filter(|&shortfall| shortfall != Shortfall::Interrupted) {
            let again = review(&convergence, &problem.solver, context.attempt, plan.stepping_seconds()).again;
            context.attempt = again.ok_or_else(|| {
                let cure = "raise solver.tolerance, or use solver.method = \"stepping\"";
                failed!("the first steps of a cumulative output have not converged ({}); {cure}", shortfall.name())
            })?;
            continue;
        }
        let mut rows = match answer {
            Answer::Recorded(recorded) => recorded.outputs,
            Answer::Factors(factors) => {
                let mut rows = outputs.histories(&factors, problem.solver.tolerance, &context.time_grid);
                outputs.add_pointwise(&factors, &mut rows, &context.time_grid).map(|()| rows)?
            }
        };
        if convergence.shortfall.is_some() {
            rows.fill(f64::NAN);
        }
        return Ok(context.time_grid.rows_at(&rows, &(0..=problem.schedule.steps()).collect::<Vec<_>>()));
    }
}
