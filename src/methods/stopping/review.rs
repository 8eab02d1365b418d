//! Holding a finished answer to the promise: accept it, with warnings if need be, or try again in another way.

use super::evidence::{DETAIL_PROMISE, FIELD_PROMISE};
use super::{Convergence, ErrorEstimate, Shortfall, ratio};
use crate::problem::{SolverSettings, Stop};

/// Data that do not separate are first approximated to this part of the tolerance, and never finer than rounding allows.
const DATA_SHARE: f64 = 1e-3;
const FINEST_DATA: f64 = 2e-15;
/// An estimate above this part of the promise is too close to it to vouch for.
const DOUBTFUL: f64 = 0.3;
/// A second attempt aims this far below what would just have done, within the reach of double precision.
const MARGIN: f64 = 0.03;
const TIGHTEST: f64 = 1e-10;
/// The seconds of stepping that are worth spending: to save a run, and to save a warning.
const WORTH_A_RUN: f64 = 3600.0;
const WORTH_A_WARNING: f64 = 30.0;
/// Only stepping keeps the digits of a faint remnant at every node. That is worth up to this many times the work.
const WORTH_THE_DIGITS: f64 = 30.0;
/// Below this tolerance stepping has a floor too.
const FINEST_BY_STEPPING: f64 = 1e-12;
/// The errors of so many stages add up to less than the margin between what a run aims at and what it can vouch for.
const HARMLESS_STAGES: f64 = 5.0;

/// How a run differs from the problem's first plan.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Attempt {
    /// The relative accuracy of data that do not separate.
    pub data_tolerance: f64,
    /// The factor on the errors that are aimed at.
    pub tightening: f64,
    /// The part of the field's promise that this stage may use, since later ones inherit its error.
    pub share: f64,
    /// Whether to solve for `u - u(0)`, which suits all but a field that dies away.
    pub for_change: bool,
    /// `auto` has given up on tensor bases.
    pub uses_whole_operator: bool,
    /// It has found one core of tensor bases slower than superposition.
    pub superposes: bool,
    /// It has given up on superposition.
    pub uses_one_basis: bool,
    /// `auto` has given up on low rank.
    pub uses_stepping: bool,
}

impl Attempt {
    pub fn first(solver: &SolverSettings) -> Attempt {
        Attempt {
            data_tolerance: (DATA_SHARE * solver.tolerance).max(FINEST_DATA),
            tightening: 1.0,
            share: 1.0,
            for_change: true,
            uses_whole_operator: false,
            superposes: false,
            uses_one_basis: false,
            uses_stepping: false,
        }
    }

    /// For one of so many stages.
    pub fn among(self, stages: usize) -> Attempt {
        Attempt { share: (HARMLESS_STAGES / stages as f64).min(1.0), ..self }
    }

    pub fn by_stepping(self) -> Attempt {
        Attempt { uses_stepping: true, tightening: 1.0, ..self }
    }

    pub fn on_whole_operator(self) -> Attempt {
        Attempt { uses_whole_operator: true, tightening: 1.0, ..self }
    }

    pub fn by_superposition(self) -> Attempt {
        Attempt { superposes: true, tightening: 1.0, ..self }
    }

    pub fn on_one_basis(self) -> Attempt {
        Attempt { uses_one_basis: true, tightening: 1.0, ..self }
    }

    /// What to try after a method broke down, if stepping would take so many seconds.
    pub fn after_breakdown(self, stepping_seconds: Option<f64>) -> Option<Attempt> {
        stepping_seconds.filter(|&seconds| seconds < WORTH_A_RUN).map(|_| self.by_stepping())
    }
}

/// An answer's relative errors as the promise measures them, and whether each is in doubt.
#[derive(Debug, Default, PartialEq)]
pub struct Review {
    pub field: Finding,
    pub outputs: Vec<Finding>,
    pub snapshots: Vec<Finding>,
    pub shortfall: Option<Shortfall>,
    /// What to do instead of accepting the answer.
    pub again: Option<Attempt>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Finding {
    pub error: f64,
    /// The error over the most that can be vouched for; 0 where nothing is promised.
    pub doubt: f64,
}

impl Finding {
    pub fn is_doubtful(&self) -> bool {
        self.doubt > 1.0
    }
}

/// `stepping_seconds` is what stepping would take, where `auto` is free to turn to it.
pub fn review(
    convergence: &Convergence,
    solver: &SolverSettings,
    attempt: Attempt,
    stepping_seconds: Option<f64>,
) -> Review {
    let promises = solver.stop == Stop::Error && !convergence.is_per_step;
    let estimates = &convergence.estimates;
    let data_share = ratio(convergence.data_error, estimates.field.values);
    let find = |deviation: &ErrorEstimate, promise: f64| {
        let with_data = ErrorEstimate { error: deviation.error + data_share * deviation.values, ..*deviation };
        let error =
            if convergence.is_per_step { convergence.residual } else { with_data.relative(promise * solver.tolerance) };
        Finding { error, doubt: if promises { error / (DOUBTFUL * promise * solver.tolerance) } else { 0.0 } }
    };
    let data_fall_short = promises && data_share > solver.tolerance;
    let mut review = Review {
        field: find(&estimates.field, FIELD_PROMISE),
        outputs: estimates.outputs.iter().map(|output| find(output, DETAIL_PROMISE)).collect(),
        snapshots: estimates.snapshots.iter().map(|snapshot| find(snapshot, DETAIL_PROMISE)).collect(),
        shortfall: convergence.shortfall.or(data_fall_short.then_some(Shortfall::Load)),
        again: None,
    };
    let details = review.outputs.iter().chain(&review.snapshots);
    let doubt = details.map(|finding| finding.doubt).fold(review.field.doubt, f64::max);

    let dies_away = promises && estimates.snapshots.iter().any(|snapshot| estimates.is_faint(snapshot));
    // A limit that the user has lowered is a wish to stop there.
    let at_own_limit =
        review.shortfall == Some(Shortfall::Iterations) && solver.max_iterations < SolverSettings::USUAL_ITERATIONS;
    if matches!(review.shortfall, Some(Shortfall::Interrupted | Shortfall::Breakdown)) || at_own_limit {
        return review;
    }
    if dies_away && WORTH_THE_DIGITS * convergence.cost > 1.0 && solver.tolerance >= FINEST_BY_STEPPING {
        return Review { again: Some(attempt.by_stepping()), ..review };
    }
    if review.shortfall.is_none() && doubt <= 1.0 {
        return review;
    }
    let data_are_to_blame = convergence.shortfall.is_none() && convergence.data_error > MARGIN * estimates.field.error;
    let worth = if review.shortfall.is_some() { WORTH_A_RUN } else { WORTH_A_WARNING };
    let cut = MARGIN / doubt.max(1.0);
    review.again = if data_are_to_blame && attempt.data_tolerance > FINEST_DATA {
        Some(Attempt { data_tolerance: (attempt.data_tolerance * cut).max(FINEST_DATA), ..attempt })
    } else if attempt.superposes && !attempt.uses_one_basis {
        // The core gave way only to save time.
        Some(attempt.on_one_basis())
    } else if solver.tolerance < FINEST_BY_STEPPING {
        None
    } else if dies_away && attempt.for_change {
        Some(Attempt { for_change: false, ..attempt })
    } else if convergence.could_tighten && attempt.tightening == 1.0 {
        Some(Attempt { tightening: cut.max(TIGHTEST), ..attempt })
    } else {
        stepping_seconds.filter(|&seconds| seconds < worth).map(|_| attempt.by_stepping())
    };
    review
}
