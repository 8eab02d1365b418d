//! The stopping rule: the one place that decides when an iteration ends, and whether a run has ended well.
//!
//! A method hands in [`Evidence`] and obeys the [`Verdict`]. When it has ended, [`review`] holds the answer to the
//! promise, and either accepts it or asks for another [`Attempt`]. Neither knows of MPI or of any method.
//!
//! The rule is `miss <= 1`, where `miss` is the largest of `residual / tolerance` and, under `stop = "error"`, each
//! estimated error over a tenth of its promise. There a residual at its rounding floor counts as met. An iteration that
//! cannot go on still passes if it meets the tolerance itself, without that margin.
//!
//! Stepping has no such choice to make. It goes to the last step, a signal or a breakdown, and is judged then.

mod ending;
mod evidence;
pub mod global_error;
pub mod margins;
pub mod propagated_error;
pub mod review;
mod stages;
#[cfg(test)]
mod tests;
mod trend;

pub use ending::{Check, Convergence, Shortfall};
pub use evidence::{CheckKind, ErrorEstimate, ErrorSpread, Estimates, Evidence, Obstacle, Residuals, ratio};
pub use margins::ResidualEstimate;
pub use review::{Attempt, Review, review};
pub use stages::Earlier;
pub use trend::Trend;

use crate::problem::{SolverSettings, Stop};
use evidence::{DETAIL_PROMISE, FIELD_PROMISE};
use trend::PROGRESS;

/// Errors are estimated and not bounded, so a run aims this far below what it promises.
const SAFETY: f64 = 10.0;
/// A residual within this factor of its rounding floor is near it: for a preview, and for a solution that has stalled.
pub const NEAR_FLOOR: f64 = 30.0;
const HELD_BY_ROUNDING: f64 = 1e3;
/// Near its floor a residual wanders by this factor from one iteration to the next.
const NARROW_MISS: f64 = 2.0;
/// Solutions in a row that may bring no progress. Each costs a pass over all the steps.
const MOST_FRUITLESS: usize = 3;
/// A scheme that amplifies by more than this over the run is called unstable.
const UNSTABLE: f64 = 100.0;
/// Past this part of stepping's cost a run hands over, unless it looks like ending within that cost, or lacks no more than
/// [`LAST_STRETCH`] of its iterations.
const HAND_OVER_COST_RATIO: f64 = 0.5;
const LAST_STRETCH: f64 = 0.25;
/// Growing by more than the trend predicts saves a check. The paper's rule is about the first iteration that passes, so there it is less.
pub const OVERSHOOT: f64 = 1.4;
const UNDERSHOOT: f64 = 0.85;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// Go on for about so many iterations: the goal is missed by the factor `miss`.
    Grow {
        iterations: usize,
        miss: f64,
    },
    /// Solve all the steps, and report again.
    Verify,
    Done,
    /// Another path will be quicker. `Plan::after_hand_over` names it.
    HandOver,
    GiveUp(Shortfall),
}

pub struct StoppingRule {
    solver: SolverSettings,
    attempt: Attempt,
    trend: Trend,
    history: Vec<Check>,
    /// The last preview's miss, and how many times worse the truth has proved than the previews.
    previewed: Option<f64>,
    preview_correction: f64,
    /// What made the last preview ask for a final check.
    stopping: Option<Shortfall>,
    least_miss: f64,
    fruitless: usize,
}

impl StoppingRule {
    pub fn new(solver: SolverSettings, attempt: Attempt) -> StoppingRule {
        StoppingRule {
            solver,
            attempt,
            trend: Trend::default(),
            history: Vec::new(),
            previewed: None,
            preview_correction: 1.0,
            stopping: None,
            least_miss: f64::INFINITY,
            fruitless: 0,
        }
    }

    pub fn verdict(&mut self, evidence: &Evidence) -> Verdict {
        self.note(evidence.iteration, evidence.residuals.steps);
        match evidence.kind {
            CheckKind::Preview => self.on_preview(evidence),
            CheckKind::Solution => self.on_solution(evidence),
        }
    }

    /// Enters a residual in the history, in place of an earlier one of that iteration.
    pub fn note(&mut self, iteration: usize, residual: f64) {
        self.history.retain(|check| check.iteration < iteration);
        self.history.extend(residual.is_finite().then_some(Check { iteration, residual }));
    }

    /// The factor by which the solve in time may magnify rounding, after a preview with these residuals.
    pub fn rounding_slack(&self, residuals: &Residuals) -> f64 {
        let allowed = margins::ROUNDING_SHARE * self.solver.tolerance;
        // Small outputs and snapshots are paid for in residual. Once a solution has fallen short, that much is at stake.
        let at_stake = if self.least_miss.is_finite() { allowed.min(residuals.steps) } else { allowed };
        at_stake / residuals.floor
    }

    /// The factor by which `iterations` more are expected to cut the miss.
    pub fn expected_gain(&self, iterations: usize) -> f64 {
        libm::exp(self.trend.rate() * iterations as f64)
    }

    /// The record of a run that ended with this verdict on this evidence.
    pub fn conclude(&self, verdict: Verdict, evidence: Evidence) -> Convergence {
        let went_freely = evidence.obstacle.is_none() && self.miss(&evidence) <= 1.0;
        Convergence {
            iterations: evidence.iteration,
            residual: evidence.residuals.steps,
            history: self.history.clone(),
            cost: evidence.cost,
            shortfall: if let Verdict::GiveUp(why) = verdict { Some(why) } else { None },
            could_tighten: went_freely || evidence.obstacle == Some(Obstacle::OnePass),
            unstable: evidence.instability > UNSTABLE,
            estimates: evidence.estimates,
            ..Convergence::default()
        }
    }

    /// For a method that is judged once, at its end.
    pub fn once(mut self, evidence: Evidence) -> Convergence {
        let verdict = self.verdict(&evidence);
        self.conclude(verdict, evidence)
    }

    fn on_preview(&mut self, evidence: &Evidence) -> Verdict {
        let miss = self.miss(evidence) * self.preview_correction;
        self.previewed = Some(miss);
        self.trend.record(evidence.iteration, miss);
        // An offset swells the right-hand side, so a residual can be tiny beside that and still far from its floor.
        let still_falls = matches!(self.history[..], [.., before, now] if now.residual < PROGRESS * before.residual);
        let near_floor = evidence.residuals.steps < NEAR_FLOOR * evidence.residuals.floor && !still_falls;
        let stall = if near_floor { Shortfall::Rounding } else { Shortfall::Stagnation };
        self.stopping = self.barrier(evidence).or(self.trend.stalled(evidence.iteration, near_floor).then_some(stall));
        let stretch = self.trend.remaining(miss) / evidence.iteration as f64;
        let far_from_done = stretch > LAST_STRETCH && evidence.cost * (1.0 + stretch) > 1.0;
        if miss <= 1.0 || self.stopping.is_some() {
            Verdict::Verify
        } else if evidence.cost > 1.0 || evidence.cost > HAND_OVER_COST_RATIO && far_from_done {
            Verdict::HandOver
        } else {
            self.grow(evidence, miss)
        }
    }

    fn on_solution(&mut self, evidence: &Evidence) -> Verdict {
        let miss = self.miss(evidence);
        let cut_short = evidence.obstacle == Some(Obstacle::Interrupted);
        if miss <= 1.0 && !cut_short {
            return Verdict::Done;
        }
        self.fruitless = if miss < PROGRESS * self.least_miss { 0 } else { self.fruitless + 1 };
        let is_first = self.least_miss.is_infinite();
        self.least_miss = self.least_miss.min(miss);
        let held_by_rounding = evidence.residuals.steps < HELD_BY_ROUNDING * evidence.residuals.floor;
        let stall = if held_by_rounding { Shortfall::Rounding } else { Shortfall::Stagnation };
        let barrier = self.barrier(evidence).or(self.stopping).or((self.fruitless >= MOST_FRUITLESS).then_some(stall));
        match barrier {
            // Rounding adds to a residual, and does not multiply it. To distrust the previews by that ratio would put
            // their goal below the floor, and stall a run whose next iteration may well pass.
            None if is_first && held_by_rounding && miss < NARROW_MISS => self.grow(evidence, miss),
            None => {
                self.distrust_previews(miss);
                self.grow(evidence, miss)
            }
            Some(Shortfall::Interrupted) => Verdict::GiveUp(Shortfall::Interrupted),
            Some(_) if self.meets_tolerance(evidence) => Verdict::Done,
            Some(_) if evidence.instability > UNSTABLE => Verdict::GiveUp(Shortfall::Unstable),
            Some(why) => Verdict::GiveUp(why),
        }
    }

    fn barrier(&self, evidence: &Evidence) -> Option<Shortfall> {
        match evidence.obstacle {
            Some(Obstacle::Interrupted) => Some(Shortfall::Interrupted),
            Some(Obstacle::Memory) => Some(Shortfall::Memory),
            Some(Obstacle::Exhausted | Obstacle::OnePass) => Some(Shortfall::Rounding),
            None => (evidence.iteration >= self.solver.max_iterations).then_some(Shortfall::Iterations),
        }
    }

    /// Makes later previews answer for what this one overlooked.
    fn distrust_previews(&mut self, miss: f64) {
        /// One wild solution must not put the goal out of reach.
        const MOST_AT_ONCE: f64 = 1e4;
        if let Some(previewed) = self.previewed.filter(|_| miss.is_finite()) {
            let factor = (miss / previewed).clamp(1.0, MOST_AT_ONCE);
            self.preview_correction *= factor;
            self.trend.rescale(factor);
        }
    }

    fn grow(&self, evidence: &Evidence, miss: f64) -> Verdict {
        let boldness = if self.solver.stop == Stop::Residual { UNDERSHOOT } else { OVERSHOOT };
        let wanted = (self.trend.remaining(miss) * boldness).ceil() as usize;
        Verdict::Grow { iterations: wanted.clamp(1, self.solver.max_iterations - evidence.iteration), miss }
    }

    /// The factor by which the residuals are too large, where up to `excused` times their floor is put down to rounding.
    fn residual_miss(&self, residuals: &Residuals, excused: f64) -> f64 {
        let floor = if self.solver.stop == Stop::Error { excused * residuals.floor } else { 0.0 };
        let goal = self.solver.tolerance.max(floor);
        ratio(residuals.steps, goal).max(ratio(residuals.start, goal))
    }

    /// The factor by which the evidence misses what the run aims at; at most 1 when it is met.
    fn miss(&self, evidence: &Evidence) -> f64 {
        let Estimates { field, outputs, snapshots, .. } = &evidence.estimates;
        let miss_of = |deviation: &ErrorEstimate, promise: f64| {
            let promised = promise * self.solver.tolerance;
            deviation.relative(promised) / (promised * self.attempt.tightening / SAFETY)
        };
        // No iteration mends the rounding in a faint snapshot. The review finds it another way.
        let in_reach = |snapshot: &&ErrorEstimate| !(self.attempt.for_change && evidence.estimates.is_faint(snapshot));
        let details =
            outputs.iter().chain(snapshots.iter().filter(in_reach)).map(|detail| miss_of(detail, DETAIL_PROMISE));
        let errors = details.fold(miss_of(field, FIELD_PROMISE * self.attempt.share), f64::max);
        self.residual_miss(&evidence.residuals, 1.0).max(if self.solver.stop == Stop::Error { errors } else { 0.0 })
    }

    /// Whether the run may end well, if only with a warning about the sharper promises.
    fn meets_tolerance(&self, evidence: &Evidence) -> bool {
        let field = &evidence.estimates.field;
        let accurate = self.solver.stop == Stop::Residual || ratio(field.error, field.values) <= self.solver.tolerance;
        accurate && self.residual_miss(&evidence.residuals, HELD_BY_ROUNDING) <= 1.0
    }
}
