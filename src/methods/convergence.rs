//! When to stop, and why a run fell short.

use crate::problem::{Solver, Stop, Time};

/// One entry of the convergence history.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Check {
    /// The iterations done by then.
    pub iteration: usize,
    /// The relative residual.
    pub residual: f64,
}

#[derive(Default)]
pub struct Convergence {
    pub iterations: usize,
    pub residual: f64,
    pub error_estimate: f64,
    pub history: Vec<Check>,
    /// `None` if the tolerance was met.
    pub shortfall: Option<Shortfall>,
}

impl Convergence {
    /// Adds the relative error that the source's approximation can cause. It is known only with the solution's size,
    /// and is large when most of the source has little effect.
    pub fn count_source_error(&mut self, error: f64, solver: &Solver) {
        self.error_estimate += error;
        if solver.stop == Stop::Error && error > solver.tolerance {
            self.shortfall = self.shortfall.or(Some(Shortfall::Data));
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shortfall {
    Iterations,
    Rounding,
    Stagnation,
    Data,
    Unstable,
    Memory,
    Interrupted,
}

impl Shortfall {
    /// The word in the report.
    pub fn name(self) -> &'static str {
        match self {
            Shortfall::Iterations => "max_iterations",
            Shortfall::Rounding => "rounding",
            Shortfall::Stagnation => "stagnation",
            Shortfall::Data => "data",
            Shortfall::Unstable => "unstable",
            Shortfall::Memory => "memory",
            Shortfall::Interrupted => "interrupted",
        }
    }

    /// The cause and what to try, after reaching an accuracy of `reached`.
    pub fn advice(self, solver: &Solver, time: &Time, reached: f64) -> String {
        match self {
            Shortfall::Iterations => format!("solver.max_iterations = {} was reached; raise it, or use solver.method = \"stepping\"", solver.max_iterations),
            Shortfall::Rounding if reached > 0.1 => {
                "the tolerance is unreachable: rounding errors exceed the data. Either the solution grows (a negative reaction, a cell Peclet number above 2), or the coefficients span too many decades for anything but solver.method = \"stepping\"".into()
            }
            Shortfall::Rounding => format!(
                "the tolerance {:e} is unreachable: rounding errors set a floor near {reached:.1e} for this problem; raise solver.tolerance above that, or try solver.method = \"stepping\"",
                solver.tolerance
            ),
            Shortfall::Stagnation => format!("the iteration stagnates at {reached:.1e}; raise solver.tolerance, or use solver.method = \"stepping\""),
            Shortfall::Data => format!("the source's low-rank form may leave an error of {reached:.1e}; use solver.method = \"stepping\", which takes it exactly"),
            Shortfall::Unstable => format!("BDF{} is unstable for this operator at this step size; use time.order = 1 or 2, or more steps", time.order),
            Shortfall::Memory => "the basis filled the job's memory; use more compute nodes, or solver.method = \"stepping\"".into(),
            Shortfall::Interrupted => "interrupted by a signal; --resume continues a run on a full basis".into(),
        }
    }
}

/// How good an approximation is, in relative Frobenius norms.
#[derive(Clone, Copy, Default)]
pub struct Measure {
    pub residual: f64,
    pub error: f64,
    /// What the BDF steps' residual does not see: that of the start-up, and the error of a steady initial state.
    pub start: f64,
    /// About the residual that rounding alone leaves.
    pub floor: f64,
    /// The norm of the solution itself, where it is needed.
    pub size: f64,
}

impl Measure {
    /// For a projected system that is singular or overflows.
    pub const USELESS: Measure =
        Measure { residual: f64::INFINITY, error: f64::INFINITY, start: 0.0, floor: 0.0, size: 0.0 };

    /// Rank 0's measure on every rank.
    pub fn shared(self, comm: &crate::parallel::Comm) -> Measure {
        let mut values = [self.residual, self.error, self.start, self.floor, self.size];
        comm.broadcast(0, &mut values);
        let [residual, error, start, floor, size] = values;
        Measure { residual, error, start, floor, size }
    }
}

/// The residual and the error to get below.
#[derive(Clone, Copy)]
pub struct Goal {
    pub residual: f64,
    pub error: f64,
}

impl Goal {
    /// `data_error` is the part of the tolerance that the data's approximation has used up.
    pub fn of(solver: &Solver, data_error: f64) -> Goal {
        Goal {
            residual: solver.tolerance,
            error: if solver.stop == Stop::Error { solver.tolerance - data_error } else { f64::INFINITY },
        }
    }

    /// The factor by which `measure` is too large; at most 1 when the goal is met.
    pub fn excess(&self, measure: &Measure) -> f64 {
        let parts = [
            measure.residual / self.residual,
            measure.start / self.residual,
            if self.error.is_finite() { measure.error / self.error.max(0.0) } else { 0.0 },
        ];
        parts.into_iter().map(|part| if part.is_nan() { f64::INFINITY } else { part }).fold(0.0, f64::max)
    }
}

/// `part / whole`, where nothing of nothing is no error.
pub fn ratio(part: f64, whole: f64) -> f64 {
    if part == 0.0 { 0.0 } else { part / whole }
}

/// The course of an iteration: how fast it converges, and whether it still does.
#[derive(Default)]
pub struct Trend {
    /// Iteration and excess at each check.
    checks: Vec<(usize, f64)>,
    last_gain: Option<(usize, f64)>,
}

impl Trend {
    pub fn record(&mut self, iteration: usize, excess: f64) {
        if self.last_gain.is_none_or(|(_, best)| excess < 0.7 * best) {
            self.last_gain = Some((iteration, excess));
        }
        if excess.is_finite() {
            self.checks.push((iteration, excess));
        }
    }

    /// Makes the record comparable with a stricter goal.
    pub fn rescale(&mut self, factor: f64) {
        self.checks.iter_mut().chain(&mut self.last_gain).for_each(|(_, excess)| *excess *= factor);
    }

    /// The excess's logarithm lost per iteration, over the later half of the run.
    pub fn rate(&self) -> f64 {
        let Some(&(now, excess)) = self.checks.last() else { return 1.0 };
        let earlier = self.checks.iter().rev().find(|check| 2 * check.0 <= now && check.0 < now);
        earlier.map_or(1.5, |&(then, before)| ((before / excess).ln() / (now - then) as f64).max(0.05))
    }

    /// Far above the rounding floor a plateau may only be the wind crossing the domain, so patience is long there.
    pub fn stalled(&self, iteration: usize, near_floor: bool) -> bool {
        let patience = if near_floor { 6 + iteration / 8 } else { 60 + iteration / 3 };
        self.last_gain.is_some_and(|(then, _)| iteration > then + patience)
    }
}
