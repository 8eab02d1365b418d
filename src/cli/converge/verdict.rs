//! What the two ladders say of each output and event. To leading order the errors in space and in time add up.

use super::curves::{CurveErrors, Trace, peaks};
use super::doubts::{Direction, explained};
use super::ladder::Ladder;
use super::probes::Flanks;
use super::runner::{Solved, compared_steps};
use super::trend::{Doubt, Richardson, Rows, Sample};
use crate::problem::{Problem, Schedule};
use serde::Serialize;

/// A doubt does not matter where its differences are below this part of the error that it is compared with.
const NEGLIGIBLE: f64 = 0.05;

/// `docs/running/commands.md` explains each key.
#[derive(Serialize)]
pub struct Verdict {
    pub name: String,
    pub value: f64,
    #[serde(rename = "final")]
    pub limit: f64,
    pub space_error: Option<f64>,
    pub time_error: f64,
    pub space_order: Option<f64>,
    pub time_order: Option<f64>,
    /// An event has none.
    #[serde(flatten)]
    pub curve: Option<Curve>,
    pub trusted: bool,
    pub doubts: Vec<String>,
    pub space_values: Vec<f64>,
    pub time_values: Vec<f64>,
    /// Whether there is a doubt in space, and one in time.
    #[serde(skip)]
    pub is_doubted: [bool; 2],
}

/// Of an output over the whole run.
#[derive(Serialize)]
pub struct Curve {
    pub largest_error: f64,
    pub largest_error_time: f64,
    pub curve_doubts: Vec<String>,
    pub min: f64,
    pub min_error: f64,
    pub max: f64,
    pub max_error: f64,
}

impl Verdict {
    /// About the final value, and about the curve.
    pub fn all_doubts(&self) -> impl Iterator<Item = &String> {
        self.doubts.iter().chain(self.curve.iter().flat_map(|curve| &curve.curve_doubts))
    }
}

/// One ladder, with its samples.
struct Side<'a> {
    ladder: &'a Ladder,
    flanks: &'a Flanks,
    rows: Rows,
    direction: Direction,
    problem: &'a Problem,
}

impl<'a> Side<'a> {
    fn new(direction: Direction, ladder: &'a Ladder, flanks: &'a Flanks, own: &Solved, problem: &'a Problem) -> Self {
        Side { ladder, flanks, rows: ladder.rows(flanks, &own.report, &problem.schedule), direction, problem }
    }

    fn samples(&self, row: usize) -> &[Sample] {
        self.rows.get(row).map_or(&[], Vec::as_slice)
    }

    /// The program picks the steps, which are made finer by the tolerance alone.
    fn has_one_level(&self) -> bool {
        self.ladder.levels.len() == 1
    }

    fn trend(&self, row: usize, as_solved: f64) -> Richardson {
        match self.samples(row) {
            [tight] if self.has_one_level() => Richardson { error: as_solved - tight.value, ..Richardson::default() },
            [] | [_] => Richardson { doubt: Some(Doubt::Unsolved), spread: f64::INFINITY, ..Richardson::default() },
            samples => Richardson::of(samples, self.ladder.own(), &self.ladder.law),
        }
    }

    fn curve_errors(&self, output: usize, own: &Solved) -> CurveErrors {
        let (traces, place) = (self.ladder.traces(self.flanks, output), self.ladder.own());
        let Some(rung) = self.ladder.rungs.get(place) else { return CurveErrors::default() };
        let as_solved = |solved| Trace::as_solved(solved, output, rung.finals[output]);
        if self.has_one_level() {
            return CurveErrors::against(&as_solved(own), &traces[0]);
        }
        CurveErrors::on(&as_solved(&rung.solved), &traces, place, &self.ladder.law)
    }

    fn explained(&self, doubt: &Doubt) -> String {
        let finest = self.ladder.levels.last().map_or(0, |level| level.halvings());
        explained(doubt, self.direction, self.problem, (finest as usize + 2).min(super::MOST_LEVELS))
    }
}

pub struct Judge<'a> {
    /// In space and in time. Matrices lack the first, and steady runs the second.
    sides: [Option<Side<'a>>; 2],
    /// The run of the file as it is.
    own: &'a Solved,
    schedule: &'a Schedule,
}

impl<'a> Judge<'a> {
    pub fn new(ladders: &'a [Option<Ladder>; 2], flanks: &'a Flanks, own: &'a Solved, problem: &'a Problem) -> Self {
        let side = |which: usize, direction| Some(Side::new(direction, ladders[which].as_ref()?, flanks, own, problem));
        Judge { sides: [side(0, Direction::Space), side(1, Direction::Time)], own, schedule: &problem.schedule }
    }

    pub fn outputs(&self) -> Vec<Verdict> {
        (0..self.own.report.outputs.len()).map(|output| self.output(output)).collect()
    }

    /// Fixed steps put an event on a step, so its time has an error of up to a step that follows no order. The finest
    /// level's time then stands for the limit.
    pub fn events(&self) -> Vec<Verdict> {
        let verdict = |(row, event): (usize, &crate::problem::Event)| {
            let finest = |side: &Side| match side.samples(row) {
                samples @ [_, .., last] => {
                    Richardson { error: samples[side.ladder.own()].value - last.value, ..Richardson::default() }
                }
                _ => side.trend(row, event.time),
            };
            let mut verdict = if self.schedule.adaptive {
                self.extrapolated(&event.name, row, event.time)
            } else {
                self.verdict(&event.name, row, event.time, self.each(finest))
            };
            if verdict.space_values.iter().chain(&verdict.time_values).any(|time| time.is_nan()) {
                verdict.trusted = false;
                verdict.doubts =
                    vec!["on some level it does not come about; run for longer to see when it would".into()];
            }
            verdict
        };
        (self.own.report.outputs.len()..).zip(&self.own.report.events).map(verdict).collect()
    }

    fn each<T>(&self, of: impl Fn(&Side) -> T) -> [Option<T>; 2] {
        self.sides.each_ref().map(|side| side.as_ref().map(&of))
    }

    fn output(&self, output: usize) -> Verdict {
        let summary = &self.own.report.outputs[output];
        let mut verdict = self.extrapolated(&summary.name, output, summary.last);
        let errors = self.each(|side| side.curve_errors(output, self.own)).map(Option::unwrap_or_default);
        let at_the_end = (verdict.value - verdict.limit, self.end());
        let times = compared_steps(self.schedule.steps()).map(|step| self.schedule.at(step));
        let larger = |a: (f64, f64), b: (f64, f64)| if b.0.abs() > a.0.abs() { b } else { a };
        let (largest, time) = errors[0].added_to(&errors[1]).into_iter().zip(times).fold(at_the_end, larger);
        let [(min, min_error), (max, max_error)] = [0, 1].map(|which| {
            let error = errors[0].of_peaks[which] + errors[1].of_peaks[which];
            let peak = peaks(self.own, output)[which];
            // A peak at the end has the end's sharper estimate.
            if peak == summary.last { (verdict.limit, at_the_end.0.abs()) } else { (peak - error, error.abs()) }
        });
        let doubts = [0, 1].map(|which| {
            let matters = !self.schedule.steady && errors[which].unsettled? >= NEGLIGIBLE * largest.abs();
            self.sides[which].as_ref().filter(|_| matters).map(|side| side.explained(&Doubt::Curve))
        });
        verdict.is_doubted = [0, 1].map(|which| verdict.is_doubted[which] || doubts[which].is_some());
        let curve_doubts = doubts.into_iter().flatten().collect();
        let (largest_error, largest_error_time) = (largest.abs(), time);
        verdict.curve = Some(Curve { largest_error, largest_error_time, curve_doubts, min, min_error, max, max_error });
        verdict
    }

    /// The time at which the file's own run ended.
    fn end(&self) -> f64 {
        let ended_early = self.own.report.events.last().filter(|_| self.own.report.steps < self.schedule.steps());
        ended_early.filter(|_| !self.schedule.steady).map_or(self.schedule.end(), |until| until.time)
    }

    fn extrapolated(&self, name: &str, row: usize, as_solved: f64) -> Verdict {
        // Equal steps have their error whatever the tolerance, so the value at the tighter one serves better.
        let tight = self.each(|side| side.samples(row).get(side.ladder.own()).map(|sample| sample.value));
        let picks_its_steps = self.sides[1].as_ref().is_some_and(Side::has_one_level);
        let value = tight.into_iter().flatten().flatten().next().filter(|_| !picks_its_steps).unwrap_or(as_solved);
        self.verdict(name, row, value, self.each(|side| side.trend(row, as_solved)))
    }

    fn verdict(&self, name: &str, row: usize, value: f64, trends: [Option<Richardson>; 2]) -> Verdict {
        let errors = trends.each_ref().map(|trend| trend.as_ref().map_or(0.0, |trend| trend.error));
        let doubt = |which: usize| {
            let trend = trends[which].as_ref().filter(|trend| trend.spread >= NEGLIGIBLE * errors[1 - which].abs())?;
            Some(self.sides[which].as_ref()?.explained(trend.doubt.as_ref()?))
        };
        let doubts = [0, 1].map(doubt);
        let values = self.each(|side| side.samples(row).iter().map(|sample| sample.value).collect());
        let [space_values, time_values] = values.map(Option::unwrap_or_default);
        let [space_order, time_order] = trends.each_ref().map(|trend| trend.as_ref()?.order);
        Verdict {
            name: name.to_owned(),
            value,
            limit: value - errors[0] - errors[1],
            space_error: trends[0].as_ref().map(|_| errors[0].abs()),
            time_error: errors[1].abs(),
            space_order,
            time_order,
            curve: None,
            trusted: doubts.iter().all(Option::is_none),
            is_doubted: doubts.each_ref().map(Option::is_some),
            doubts: doubts.into_iter().flatten().collect(),
            space_values,
            time_values,
        }
    }
}
