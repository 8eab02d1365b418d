//! The runs of `converge`: one problem with its cells, or its steps, halved again and again, to a tolerance that shows
//! their differences.

use super::curves::Trace;
use super::events::samples_of;
use super::levels::Level;
use super::probes::{Bulges, Flanks};
use super::runner::{Outcome, Runner, Solved, Stop};
use super::trend::{CLEARANCE, Law, Rows, Sample};
use crate::base::console::{Console, tell};
use crate::base::error::failed;
use crate::base::rounding::OUTPUT_ROUNDING;
use crate::base::text::excerpt;
use crate::cli::significant;
use crate::problem::Schedule;
use crate::run::{OutputSummary, Report};
use std::ops::RangeInclusive;
use std::rc::Rc;

/// Below the errors of any usual grid, and cheap to reach.
const TIGHT: f64 = 1e-8;
/// Where levels show no order, their differences are needed only roughly. In 3D this can save most of the time.
const ROUGH: f64 = 1e-6;
/// For errors that those cannot tell from their own; about the least that rounding allows.
const TIGHTEST: f64 = 1e-11;
/// The finest difference is to be this many times the tolerance, which leaves an order good to about 0.05.
const HEADROOM: f64 = 50.0;
/// A level's line has the final values of so many outputs.
const SHOWN_OUTPUTS: usize = 6;

/// A level as solved.
pub struct Rung {
    pub solved: Solved,
    /// For each output, at the end.
    pub finals: Vec<Sample>,
    bulges: Bulges,
    tolerance: f64,
}

/// The levels in space, or those in time.
pub struct Ladder {
    pub levels: Vec<Level>,
    pub law: Law,
    /// The levels solved so far.
    pub rungs: Vec<Rc<Rung>>,
}

impl Ladder {
    /// The scheme has these `orders` for smooth solutions.
    pub fn new(levels: Vec<Level>, orders: RangeInclusive<f64>) -> Ladder {
        let changes_degree = levels.iter().any(|level| level.degree.is_some());
        Ladder { levels, law: if changes_degree { Law::Saturation } else { Law::Power(orders) }, rungs: Vec::new() }
    }

    /// The place of the file's own level.
    pub fn own(&self) -> usize {
        self.levels.iter().take_while(|level| level.cell_halvings < 0).count()
    }

    /// One output on each rung.
    pub fn traces(&self, flanks: &Flanks, output: usize) -> Vec<Trace> {
        let Some((finest_level, finest)) = self.levels.iter().zip(&self.rungs).next_back() else { return Vec::new() };
        let trace = |(level, rung): (&Level, &Rc<Rung>)| {
            let mut trace = Trace::as_solved(&rung.solved, output, rung.finals[output]);
            for (flank, factor) in flanks.interpolation(output, level, finest_level) {
                trace.values.scaled_add(-factor, &finest.bulges.at_steps.column(flank));
                trace.last.interpolation += factor * finest.bulges.at_the_end[flank];
            }
            trace
        };
        self.levels.iter().zip(&self.rungs).map(trace).collect()
    }

    /// The samples on each rung: a row for each output and then for each event of the `own` run.
    pub fn rows(&self, flanks: &Flanks, own: &Report, schedule: &Schedule) -> Rows {
        let finals = |output| self.traces(flanks, output).iter().map(|trace| trace.last).collect();
        let mut events = vec![Vec::new(); own.events.len()];
        for rung in &self.rungs {
            let samples = samples_of(&own.events, &rung.solved.report.events, schedule, rung.tolerance);
            events.iter_mut().zip(samples).for_each(|(row, sample)| row.push(sample));
        }
        (0..own.outputs.len()).map(finals).chain(events).collect()
    }

    /// The highest order that the levels may show, if they are enough to show one.
    fn highest_order(&self) -> Option<f64> {
        match &self.law {
            Law::Power(orders) if self.levels.len() != 2 => Some(*orders.end()),
            _ => None,
        }
    }

    /// The tolerance at which the finest levels will still differ clearly, judged from the first two.
    fn needed_tolerance(&self) -> f64 {
        let [coarse, fine, ..] = &self.rungs[..] else { return TIGHTEST };
        let clearance = |output: usize| {
            let [coarse, fine] = [coarse, fine].map(|rung| Trace::as_solved(&rung.solved, output, rung.finals[output]));
            coarse.clearance(&fine)
        };
        let clear = (0..fine.finals.len()).map(clearance).filter(|&clearance| clearance > CLEARANCE);
        let fall = (self.highest_order().unwrap_or(0.0) * (self.levels.len() - 2) as f64).exp2();
        let needed = fine.tolerance.max(coarse.tolerance) * clear.reduce(f64::min).unwrap_or(0.0) / (fall * HEADROOM);
        10_f64.powf(needed.log10().floor()).max(TIGHTEST)
    }
}

/// Solves the levels of ladders, and tells of each as it ends.
pub struct Climber<'a> {
    runner: &'a Runner<'a>,
    flanks: &'a Flanks,
    /// Of the file as it is.
    outputs: &'a [OutputSummary],
    /// The file's own level, which both ladders have, at each tolerance so far.
    shared: Vec<Rc<Rung>>,
}

impl<'a> Climber<'a> {
    pub fn new(runner: &'a Runner<'a>, flanks: &'a Flanks, outputs: &'a [OutputSummary]) -> Self {
        Climber { runner, flanks, outputs, shared: Vec::new() }
    }

    /// Two levels of each ladder come first: they cost little, tell the tolerance that the rest need, and give an estimate
    /// should the job be stopped. The ladders keep what was solved until then. Collective.
    pub fn climb(&mut self, ladders: &mut [&mut Ladder]) -> Outcome<()> {
        let loosest = self.runner.problem.solver.tolerance;
        let first = |ladder: &Ladder| loosest.min(if ladder.highest_order().is_some() { TIGHT } else { ROUGH });
        // The steps come first, since they cost less than the cells.
        for ladder in ladders.iter_mut().rev() {
            self.reach(ladder, ladder.levels.len().min(2), first(ladder))?;
        }
        for ladder in ladders.iter_mut().rev() {
            let reached = ladder.rungs.iter().map(|rung| rung.tolerance).fold(0.0, f64::max);
            let gave_way = reached > first(ladder);
            let tolerance = if gave_way { reached } else { ladder.needed_tolerance().min(reached) };
            self.reach(ladder, ladder.levels.len(), self.runner.comm.root_value(tolerance))?;
        }
        Ok(())
    }

    /// Adds a `level`, solved to the tolerance of the one before. Collective.
    pub fn extend(&mut self, ladder: &mut Ladder, level: Level) -> Outcome<()> {
        let rung = self.solve(&level, ladder.rungs.last().map_or(TIGHT, |rung| rung.tolerance))?;
        ladder.levels.push(level);
        ladder.rungs.push(rung);
        Ok(())
    }

    /// Solves the first `count` levels to a `tolerance`, or to the file's own if that cannot be met.
    fn reach(&mut self, ladder: &mut Ladder, count: usize, tolerance: f64) -> Outcome<()> {
        let loosest = self.runner.problem.solver.tolerance;
        for index in 0..count {
            if ladder.rungs.get(index).is_some_and(|rung| rung.tolerance <= tolerance) {
                continue;
            }
            let rung = match self.solve(&ladder.levels[index], tolerance) {
                Err(Stop::Unconverged(_)) if tolerance < loosest => return self.reach(ladder, count, loosest),
                // The file's problem need not be valid on a coarser grid, where a thin body may vanish.
                Err(Stop::Error(_)) if index < ladder.own() => {
                    ladder.levels.remove(index);
                    ladder.rungs.clear();
                    return self.reach(ladder, count.min(ladder.levels.len()), tolerance);
                }
                other => other?,
            };
            ladder.rungs.splice(index..ladder.rungs.len().min(index + 1), [rung]);
        }
        Ok(())
    }

    fn solve(&mut self, level: &Level, tolerance: f64) -> Outcome<Rc<Rung>> {
        let is_shared = level.overrides.is_empty();
        if let Some(rung) = self.shared.iter().find(|rung| is_shared && rung.tolerance <= tolerance) {
            return Ok(rung.clone());
        }
        let Runner { problem, comm, .. } = self.runner;
        let mut overrides = level.overrides.clone();
        overrides.extend([format!("solver.tolerance={tolerance:e}"), "solver.stop=error".into()]);
        overrides.extend(self.flanks.overrides());
        let solved = self.runner.solve(&overrides, 1 << level.step_halvings, &Console::new(comm.is_root(), false));
        let mut solved = solved.map_err(|stop| match stop {
            Stop::Error(error) if !is_shared => Stop::Error(failed!(
                "the level with {} cannot be solved: {error}. Ask for fewer --levels, or start from a coarser problem",
                level.name()
            )),
            other => other,
        })?;
        let bulges = self.flanks.take_from(&mut solved, self.outputs);
        let finals = solved.report.outputs.iter().map(|output| sample(output, tolerance, problem.schedule.steady));
        let rung = Rc::new(Rung { finals: finals.collect(), bulges, solved, tolerance });
        if comm.is_root() {
            tell(line(level, &rung));
        }
        self.shared.extend(is_shared.then(|| rung.clone()));
        Ok(rung)
    }
}

fn line(level: &Level, rung: &Rung) -> String {
    let report = &rung.solved.report;
    let value = |output: &OutputSummary| format!("{} {}", excerpt(&output.name), significant(output.last, 7));
    let values: Vec<String> = report.outputs.iter().take(SHOWN_OUTPUTS).map(value).collect();
    let more = if report.outputs.len() > SHOWN_OUTPUTS { ", ..." } else { "" };
    format!(
        "{}, to {:.0e}, in {:.2} s: {}{more}",
        level.name(),
        rung.tolerance,
        report.seconds.total,
        values.join(", ")
    )
}

fn sample(output: &OutputSummary, tolerance: f64, steady: bool) -> Sample {
    let noise = output.scale(steady) * output.error_estimate.max(tolerance) + OUTPUT_ROUNDING * output.last.abs();
    Sample { value: output.last, noise, interpolation: 0.0 }
}
