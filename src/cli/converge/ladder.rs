//! The runs of `converge`: one problem with its cells, or its steps, halved again and again, to a tolerance that shows
//! their differences.

use super::curves::largest_difference;
use super::events::samples_of;
use super::levels::Level;
use super::probes::Flanks;
use super::runner::{Outcome, Runner, Solved, Stop};
use super::trend::{CLEARANCE, Rows, Sample};
use crate::base::console::{Console, tell};
use crate::base::error::failed;
use crate::base::rounding::OUTPUT_ROUNDING;
use crate::base::text::excerpt;
use crate::cli::significant;
use crate::problem::{Event, Schedule};
use crate::run::OutputSummary;
use std::ops::RangeInclusive;
use std::rc::Rc;

/// Below the errors of any usual grid, and cheap to reach.
const TIGHT: f64 = 1e-8;
/// Two levels show no order, so their difference is needed only roughly. In 3D this can save most of the time.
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
    /// The same for the probes of the [`Flanks`].
    flanks: Vec<Sample>,
    tolerance: f64,
}

/// The levels in space, or those in time.
pub struct Ladder {
    pub levels: Vec<Level>,
    /// Those that the scheme has for smooth solutions.
    pub orders: RangeInclusive<f64>,
    /// The levels solved so far.
    pub rungs: Vec<Rc<Rung>>,
}

impl Ladder {
    pub fn new(levels: Vec<Level>, orders: RangeInclusive<f64>) -> Ladder {
        Ladder { levels, orders, rungs: Vec::new() }
    }

    /// The place of the file's own level.
    pub fn own(&self) -> usize {
        self.levels.iter().take_while(|level| level.cell_halvings < 0).count()
    }

    /// The samples on each rung: a row for each output, and then for each event.
    pub fn rows(&self, flanks: &Flanks, events: &[Event], schedule: &Schedule) -> Rows {
        let mut rows = Rows::new();
        for rung in &self.rungs {
            let events = samples_of(events, &rung.solved.report.events, schedule, rung.tolerance);
            let samples = [&rung.finals[..], &events, &rung.flanks].concat();
            rows.resize(samples.len(), Vec::new());
            rows.iter_mut().zip(samples).for_each(|(row, sample)| row.push(sample));
        }
        flanks.fold_into(rows, &self.levels)
    }

    /// The tolerance at which the finest levels will still differ clearly, judged from the first two.
    fn needed_tolerance(&self) -> f64 {
        let [coarse, fine, ..] = &self.rungs[..] else { return TIGHTEST };
        let clearance = |output: usize| {
            largest_difference(coarse, fine, output) / coarse.finals[output].noise.max(fine.finals[output].noise)
        };
        let clear = (0..fine.finals.len()).map(clearance).filter(|&clearance| clearance > CLEARANCE);
        let fall = (self.orders.end() * (self.levels.len() - 2) as f64).exp2();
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
        let first = |ladder: &Ladder| loosest.min(if ladder.levels.len() == 2 { ROUGH } else { TIGHT });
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
        let samples = |outputs: &[OutputSummary]| -> Vec<Sample> {
            outputs.iter().map(|output| sample(output, tolerance, problem.schedule.steady)).collect()
        };
        let flanks = samples(&self.flanks.take_from(&mut solved, self.outputs));
        let rung = Rc::new(Rung { finals: samples(&solved.report.outputs), flanks, solved, tolerance });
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
