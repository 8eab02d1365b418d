//! Where adaptive steps begin a period: at step 0 of the periodic state of equal steps, refined until that field holds.

use crate::base::console::Console;
use crate::base::dense::squared_distance;
use crate::base::error::{Result, failed};
use crate::base::parallel::interrupt;
use crate::methods::stopping::{Shortfall, ratio};
use crate::methods::{Answer, Context, Outcome};
use crate::numerics::time::Stage;
use crate::problem::{Problem, Schedule};
use crate::run::plan::prepare;
use crate::solution::{StartField, StepField};
use crate::space::Layout;

/// The steps of the first level, unless more are stored, and how many times as many each later level has.
const FIRST_STEPS: usize = 256;
const REFINEMENT: usize = 4;
/// Even at first order, which a jump in a load leaves, a level's error is then this part of its distance from the last.
const ERROR_PER_DISTANCE: f64 = 1.0 / (REFINEMENT - 1) as f64;
/// No level begins after one with more steps than these: with factors, and by shooting.
const MOST_STEPS: [usize; 2] = [1 << 19, 1 << 13];
/// In tolerances of the field's change: each level's own, the error aimed at, and that which is worth a warning.
const LEVEL_SHARE: f64 = 0.1;
const GOAL: f64 = 3.0;
const NOTABLE: f64 = 100.0;
/// No distance is resolved below this part of the values themselves.
const FINEST: f64 = 1e-12;

struct Refinement {
    first: StartField,
    layout: Layout,
    outcome: Outcome,
    warnings: Vec<String>,
}

/// Collective.
fn level(problem: &Problem, steps: usize, context: &Context) -> Result<Refinement> {
    let stated = context.time_grid.stage;
    // No higher order is stable in every wind.
    let stage = Stage { steps, order: stated.order.max(2), periodic: true, ..stated };
    let mut fixed = problem.clone();
    fixed.schedule = Schedule::of(vec![stage]);
    fixed.solver.tolerance = (LEVEL_SHARE * fixed.solver.tolerance).max(FINEST);
    let console = Console::new(false, false);
    fixed.output.snapshots = vec![0];
    let mut context = crate::run::context(&fixed, 0, context.start.clone(), context.comm(), &console);
    loop {
        let prepared = prepare(&context, &fixed, &fixed, context.comm().size())?;
        let (plan, layout) = (prepared.plan.clone(), prepared.layout.clone());
        plan.admit(context.budget)?;
        let mut first = None;
        let mut sink = |_: usize, field: &StepField| {
            first = Some(StartField::of(field, &layout));
            Ok(())
        };
        let Some(outcome) = prepared.solve(&fixed, &context, None, &mut sink, None)? else {
            context.attempt = plan.after_hand_over(context.attempt);
            continue;
        };
        if let Answer::Factors(factors) = &outcome.answer {
            sink(0, &factors.space.field(&factors.time.row(0, context.comm())))?;
        }
        return Ok(Refinement {
            first: first.expect("step 0 is a snapshot"),
            layout,
            outcome,
            warnings: console.warnings(),
        });
    }
}

/// Collective.
pub fn periodic_start(problem: &Problem, context: &Context) -> Result<StartField> {
    let comm = context.comm();
    let tolerance = context.settings.tolerance;
    let mut steps = context.time_grid.stage.steps.clamp(FIRST_STEPS, MOST_STEPS[0]);
    let mut coarse = level(problem, steps, context)?;
    loop {
        steps *= REFINEMENT;
        let fine = level(problem, steps, context)?;
        let convergence = &fine.outcome.convergence;
        if convergence.shortfall == Some(Shortfall::Interrupted) || interrupt::requested(comm) {
            return Err(failed!("interrupted by a signal before the periodic state was found"));
        }
        let [before, now] = [&coarse, &fine].map(|level| level.first.values(&fine.layout, comm));
        let distance = comm.total(squared_distance(&before, &now)).sqrt() * (steps as f64).sqrt();
        let field = convergence.estimates.field;
        let scale = field.scale.max(field.values * FINEST / tolerance);
        let of_steps = ratio(ERROR_PER_DISTANCE * distance, scale);
        let most = MOST_STEPS[usize::from(matches!(fine.outcome.answer, Answer::Recorded(_)))];
        if comm.root_value(of_steps <= GOAL * tolerance) || steps > most {
            let error = comm.root_value(of_steps + ratio(field.error + convergence.data_error, scale));
            fine.warnings.into_iter().for_each(|warning| context.console.warn(warning));
            if error > NOTABLE * tolerance {
                context.console.warn(format!(
                    "the state that the period begins with is accurate only to about {error:.0e} of its change, from {steps} equal steps; smooth the loads' jumps, or raise solver.tolerance"
                ));
            }
            return Ok(fine.first);
        }
        coarse = fine;
    }
}
