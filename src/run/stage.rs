//! The stages of time in turn, and for each, attempts until the stopping rule accepts one.

use super::OutputSummary;
use super::checkpoints::InStage;
use super::context::context;
use super::plan::prepare;
use super::restart::interrupted::RunState;
use super::restart::periodic_start::periodic_start;
use super::restart::resume::{earlier_basis, prefers_full_basis};
use super::state::Run;
use super::{balance, running};
use crate::base::error::{Error, Result};
use crate::base::parallel::{Phase, fault, interrupt, timed};
use crate::methods::control::closed_loop::{close, signals_of};
use crate::methods::stopping::{Attempt, Convergence, ErrorSpread, Shortfall, ratio, review};
use crate::methods::{Answer, Checkpoint, Context, Outcome};
use crate::problem::{Method, Problem, Running, Term};
use crate::solution::{Factors, OutputOperator, SnapshotSink, StartField, StepField, error_against};
use crate::space::Layout;
use std::cell::RefCell;
use std::ops::ControlFlow::{self, Break, Continue};
use std::rc::Rc;
use std::time::Instant;

/// After a signal, snapshots are still written if the rest takes no more seconds than these.
const GRACE: f64 = 1.0;

/// How the accepted attempt ended its stage.
struct StageEnd {
    convergence: Convergence,
    /// The last step, where it was needed and reached, and the norm of its error.
    field: Option<StartField>,
    error: f64,
    checkpoint: Option<Checkpoint>,
    /// The step at which `time.until` has ended the run.
    last_step: Option<usize>,
}

impl Run<'_> {
    /// Collective.
    pub fn solve_stages(&mut self) -> Result<()> {
        let stages = &self.problem.schedule.stages;
        loop {
            let StageEnd { convergence, field, error, checkpoint, last_step } = self.solve_stage()?;
            self.state.events = self.problem.control.events();
            self.last_step = last_step.map(|last| self.problem.schedule.first_step(self.state.stage) + last);
            if let Some(Checkpoint { progress, fields }) = checkpoint {
                let state = RunState { progress: Some(progress), ..self.state.clone() };
                timed(Phase::Output, || self.store.checkpoint(&state, &fields))?;
            }
            let is_last = self.state.stage + 1 == stages.len() || last_step.is_some();
            let is_cut_short = matches!(
                convergence.shortfall,
                Some(Shortfall::Interrupted | Shortfall::Unstable | Shortfall::Breakdown)
            );
            self.state.earlier.add(convergence, stages[self.state.stage].steps, error);
            self.start = field.filter(|_| is_last || !is_cut_short).map(Rc::new);
            if is_last || is_cut_short {
                return Ok(());
            }
            self.state.stage += 1;
            if self.start.is_some() && self.checkpoint_is_due(0) {
                self.save_finished_stages()?;
            }
        }
    }

    /// Collective.
    fn solve_stage(&mut self) -> Result<StageEnd> {
        let staged = self.problem.in_stage(self.state.stage);
        let problem = staged.as_ref().unwrap_or(self.problem);
        let mut context = context(problem, self.state.stage, self.start.clone(), self.comm, self.console);
        if self.resumes_basis && self.comm.any(prefers_full_basis(problem)) {
            context.attempt = context.attempt.on_whole_operator();
        }
        context.outputs_before = self.state.outputs.iter().map(|output| output.last).collect();
        context.checkpoint = self.checkpoint.take();
        if problem.schedule.periodic && problem.schedule.adaptive && context.checkpoint.is_none() {
            let start = periodic_start(problem, &context).map_err(|error| error.within(problem.path.display()))?;
            context.start = Some(Rc::new(start));
        }
        if let Some(checkpoint) = &context.checkpoint {
            let tightening = checkpoint.progress.tightening.unwrap_or(1.0);
            context.attempt = Attempt { tightening, ..context.attempt.by_stepping() };
        }
        loop {
            match self.attempt(problem, &mut context)? {
                Break(end) => return Ok(end),
                Continue(next) => context.attempt = next,
            }
        }
    }

    /// Solves `problem`, as this stage sees it, and takes in the results unless there is to be another attempt.
    fn attempt(&mut self, problem: &Problem, context: &mut Context) -> Result<ControlFlow<StageEnd, Attempt>> {
        let comm = self.comm;
        let in_problem = |error: Error| error.within(problem.path.display());
        // For each of the stage's snapshots, its place among the run's.
        let steps = &self.problem.output.snapshots;
        let places: Vec<usize> =
            (0..steps.len()).filter(|&i| problem.schedule.stage_of(steps[i]) == context.stage).collect();
        context.snapshots.truncate(places.len());

        let control = &problem.control;
        control.rewind(&self.state.events);
        control.try_out(Some(context.time_grid.stage));
        context.last_step.set(None);
        context.time_grid.forget_restarts();
        let prepared = prepare(context, problem, problem, comm.size()).map_err(in_problem)?;
        let mut plan = prepared.plan.clone();
        if plan.method == Method::Stepping {
            control.try_out(None);
        }
        let layout = prepared.layout.clone();
        let mut output_operator = prepared.output_operator.clone();
        let goes_on = context.stage + 1 < problem.schedule.stages.len();
        if goes_on || control.until.is_some() || self.store.may_keep_last(plan.has_factors()) {
            context.snapshots.push(problem.schedule.kept_steps(context.stage).end - 1);
        }
        // A march takes the running outputs along. Any other method's start-up is followed again, from these fields.
        let accumulates =
            !context.running.is_empty() && (plan.method != Method::Stepping || context.time_grid.stage.periodic);
        let first_of_start_up = context.snapshots.len();
        context.snapshots.extend(running::start_up_steps(context).skip(1).map(|step| step - 1).filter(|_| accumulates));
        plan.admit(context.budget).map_err(in_problem)?;
        let basis = if self.resumes_basis { comm.agree(earlier_basis(&prepared, problem, context))? } else { None };
        fault::inject(comm)?;
        self.store.open(&layout)?;

        let output_names = output_operator.names.clone();
        let in_stage = InStage { run: self, output_names: &output_names, context };
        let (mut last, start_up) = (None, RefCell::new(Vec::new()));
        let mut sink = |index: usize, field: &StepField| match places.get(index) {
            Some(&place) => self.store.writer().snapshot(place, field),
            None if index >= first_of_start_up => {
                start_up.borrow_mut().push((context.snapshots[index], Rc::new(StartField::of(field, &layout))));
                Ok(())
            }
            None => {
                last = Some(StartField::of(field, &layout));
                Ok(())
            }
        };
        let Outcome { mut answer, mut convergence, work, mut checkpoint } =
            match prepared.solve(problem, context, basis, &mut sink, Some(&in_stage)) {
                Ok(Some(outcome)) => outcome,
                Ok(None) => return Ok(Continue(plan.after_hand_over(context.attempt))),
                Err(error @ Error::Failed(_)) => {
                    let next = context.attempt.after_breakdown(plan.stepping_seconds());
                    return next.map(Continue).ok_or(in_problem(error));
                }
                Err(error) => return Err(in_problem(error)),
            };

        let mut histories = match &mut answer {
            Answer::Recorded(recorded) => std::mem::take(&mut recorded.outputs),
            Answer::Factors(factors) if problem.has_events() => {
                let signals = signals_of(&problem.model.formulas_of(Term::is_in_load)).unwrap_or_default();
                let closed =
                    timed(Phase::Inner, || close(factors, &mut convergence, &mut output_operator, &signals, context));
                let Some(closed) = closed.map_err(in_problem)? else {
                    return Ok(Continue(context.attempt.by_stepping()));
                };
                context.last_step.set(closed.last);
                plan.reasons.push("the events were found on the projected system".into());
                closed.histories
            }
            Answer::Factors(factors) => timed(Phase::Output, || {
                output_operator.histories(factors, problem.solver.tolerance, &context.time_grid)
            }),
        };
        if let Answer::Factors(factors) = &answer {
            timed(Phase::Output, || output_operator.add_pointwise(factors, &mut histories, &context.time_grid))
                .map_err(in_problem)?;
        }
        let field_at = |step: usize| match &answer {
            Answer::Factors(factors) => {
                Some(Rc::new(StartField::of(&factors.space.field(&factors.time.row(step, comm)), &layout)))
            }
            Answer::Recorded(_) => start_up.borrow().iter().find(|field| field.0 == step).map(|field| field.1.clone()),
        };
        if problem.schedule.steady {
            problem.output.running().iter().for_each(|&(output, _)| histories.column_mut(output).fill(0.0));
        } else if accumulates {
            running::accumulate(problem, &mut histories, &field_at, context).map_err(in_problem)?;
        }
        let summaries = timed(Phase::Output, || in_stage.summaries(&histories));
        set_output_scales(&mut convergence, (problem, &summaries), &output_operator, &layout, context);
        self.state.earlier.widen(&mut convergence, context.time_grid.stage.steps);
        if let Some(next) = review(&convergence, &problem.solver, context.attempt, plan.stepping_seconds()).again {
            return Ok(Continue(next));
        }

        let mut has_snapshots = true;
        let (factors, exact) = timed(Phase::Output, || match answer {
            Answer::Recorded(recorded) => {
                let factors = recorded.factors.and_then(|factors| factors.map_err(|why| plan.reasons.push(why)).ok());
                Ok((factors.map(|factors| *factors), recorded.exact))
            }
            Answer::Factors(factors) => {
                has_snapshots = write_snapshots(&factors, &mut sink, context)?;
                let exact = against_exact(problem, &factors, &layout, context).map_err(in_problem)?;
                Ok((Some(*factors), exact))
            }
        })?;
        if !has_snapshots {
            convergence.shortfall = Some(Shortfall::Interrupted);
        }
        // A signal before the first step makes `auto` settle for stepping, which the next run should not be held to.
        checkpoint.take_if(|checkpoint| context.stage > 0 && !checkpoint.progress.has_begun());
        if convergence.shortfall == Some(Shortfall::Interrupted) && checkpoint.is_none() {
            self.abandon_stage(context.checkpoint.is_some())?;
        }
        if !has_snapshots {
            timed(Phase::Output, || self.store.drop_snapshots())?;
        }
        self.store.keep(context.stage, context.kept_steps(), factors, histories)?;
        self.report.add(&plan, &work, &layout, context.time_grid.stage.steps);
        self.state.add(summaries, exact);
        let error = convergence.estimates.snapshots.drain(places.len()..).next().map_or(0.0, |last| last.error);
        Ok(Break(StageEnd { convergence, field: last, error, checkpoint, last_step: context.last_step.get() }))
    }
}

/// Returns whether it wrote them all. Collective.
fn write_snapshots(factors: &Factors, sink: SnapshotSink, context: &Context) -> Result<bool> {
    let comm = context.comm();
    let count = context.snapshots.len();
    let begun = Instant::now();
    for (index, &step) in context.snapshots.iter().enumerate() {
        let rest = begun.elapsed().as_secs_f64() / index.max(1) as f64 * (count - index) as f64;
        if comm.root_value(rest > GRACE) && interrupt::requested(comm) {
            return Ok(false);
        }
        context
            .console
            .progress_at(index as f64 / count as f64, || format!("writing snapshot {} of {count}", index + 1));
        sink(index, &factors.space.field(&factors.time.row(step.min(context.kept_steps().end - 1), comm)))?;
    }
    Ok(true)
}

/// Methods know their outputs' errors, and only the histories tell what those are to be held against.
fn set_output_scales(
    convergence: &mut Convergence,
    (problem, summaries): (&Problem, &[OutputSummary]),
    output_operator: &OutputOperator,
    layout: &Layout,
    context: &Context,
) {
    let estimates = &mut convergence.estimates;
    let one_node =
        ErrorSpread { nodes: layout.nodes(), steps: (context.time_grid.stage.steps + 1) as f64, weights: vec![1.0] };
    for extreme in &output_operator.extremes {
        estimates.outputs[extreme.output].error = one_node.in_output(0, estimates.field.error);
        estimates.outputs[extreme.output].values = one_node.in_output(0, estimates.field.values);
    }
    // Nothing is known of how a formula magnifies errors, so its measure is taken to be as good as the field.
    for measure in &output_operator.pointwise {
        let share = ratio(estimates.field.error, estimates.field.scale).min(1.0);
        estimates.outputs[measure.output].error = share * summaries[measure.output].scale(context.schedule.steady);
    }
    for (output, rule) in problem.output.running().into_iter().rev() {
        let (of, factor) = match rule {
            _ if context.schedule.steady => (output, 0.0),
            Running::Change => (output, 1.0),
            Running::Integral(of) => (of, context.time_grid.stage.span()),
        };
        estimates.outputs[output].error = factor * estimates.outputs[of].error;
        estimates.outputs[output].values = factor * estimates.outputs[of].values;
    }
    for (deviation, summary) in estimates.outputs.iter_mut().zip(summaries) {
        deviation.scale = summary.scale(context.schedule.steady);
        deviation.values = deviation.values.max(summary.largest_magnitude());
    }
    if let Some(places) = &problem.output.balance {
        let scale = balance::scale_of(places, summaries, estimates);
        let values = estimates.outputs[places.first..].iter().map(|term| term.values).fold(0.0, f64::max);
        estimates.outputs[places.first..].iter_mut().for_each(|term| (term.scale, term.values) = (scale, values));
    }
}

fn against_exact(problem: &Problem, factors: &Factors, layout: &Layout, context: &Context) -> Result<Option<[f64; 2]>> {
    let counted = problem.schedule.kept_steps(context.stage).start..context.kept_steps().end;
    problem.model.exact().map(|exact| error_against(exact, factors, layout, &context.time_grid, counted)).transpose()
}
