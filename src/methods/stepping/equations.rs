//! What a march asks of its equations, be they linear or not.

use crate::base::dense::{dot, largest_magnitude, squared_distance};
use crate::base::error::Error;
use crate::base::parallel::Comm;
use crate::methods::Work;
use crate::methods::implicit::{History, Implicit};
use crate::methods::stopping::Estimates;
use crate::methods::stopping::global_error::ErrorSize;
use crate::numerics::linear::Mass;
use crate::numerics::time::Bdf;

/// Why a step was not made. All ranks have the same.
pub enum Halt {
    Error(Error),
    /// The equations have no solution within reach: the time, the place and the cure. The steps so far are kept.
    Breakdown(String),
    /// A signal came while the step was being solved.
    Interrupted,
}

pub type Halting<T> = Result<T, Halt>;

impl From<Error> for Halt {
    fn from(error: Error) -> Halt {
        Halt::Error(error)
    }
}

/// How well a step is to be solved.
#[derive(Clone, Copy, PartialEq)]
pub enum SolveTolerance {
    /// So that all the fixed steps together keep the promise.
    StartUp,
    Bdf(usize),
    /// As nearly as double precision allows.
    Steady,
    /// Well within the error that the step's length is chosen for, which is about this much at a node.
    /// A step that is hard to solve is given up, to be tried again shorter.
    Adaptive {
        error: f64,
    },
}

/// The norms of a field and of its change, plain and times the mass.
#[derive(Clone, Copy, Default)]
pub struct StateNorms {
    pub field: f64,
    pub change: f64,
    pub heat: f64,
    pub heat_change: f64,
}

impl StateNorms {
    /// Collective.
    pub fn of(state: &[f64], origin: &[f64], mass: &Mass, comm: &Comm) -> StateNorms {
        let plain = [dot(state, state), squared_distance(state, origin)];
        let mut squares = [plain[0], plain[1], plain[0], plain[1]];
        if !matches!(mass, Mass::Identity) {
            squares[2..].fill(0.0);
            for (row, (&value, origin)) in state.iter().zip(origin).enumerate() {
                let mass = mass.diagonal(row);
                squares[2] += (mass * value).powi(2);
                squares[3] += (mass * (value - origin)).powi(2);
            }
        }
        comm.sum(&mut squares);
        let [field, change, heat, heat_change] = squares.map(f64::sqrt);
        StateNorms { field, change, heat, heat_change }
    }
}

/// A backward difference: a rate of change is the sum of the changes between each two `times`, newest first, times `weights`.
pub struct Difference {
    pub times: Vec<f64>,
    pub weights: Vec<f64>,
}

/// Such a difference, and the state at each of its times.
pub type Rate<'a> = (&'a Difference, &'a dyn Fn(usize) -> Vec<f64>);

impl Difference {
    /// By BDF of an `order`, on times that lie a `length` apart, of which `time_at` gives each by its lag.
    pub fn of(order: usize, length: f64, time_at: impl Fn(usize) -> f64) -> Difference {
        let weights = Bdf::new(order).increment_weights().map(|weight| weight / length).collect();
        Difference { times: (0..=order).map(time_at).collect(), weights }
    }
}

/// The largest magnitude on any rank; infinite if any value is not a number. Collective.
pub fn peak(values: &[f64], comm: &Comm) -> f64 {
    let has_nan = values.iter().fold(false, |found, value| found | value.is_nan());
    comm.max(if has_nan { f64::INFINITY } else { largest_magnitude(values) })
}

/// All methods are collective.
pub trait Equations {
    /// The increment of one implicit step.
    fn solve(&mut self, step: &Implicit, tolerance: SolveTolerance) -> Halting<Vec<f64>>;

    /// Cuts a `rise` from a `state` that solves some step where it would lead out of the equations' reach.
    fn confine(&mut self, _time: f64, _state: &[f64], _rise: &mut Vec<f64>) {}

    fn is_linear(&self) -> bool {
        false
    }

    /// The mass that heat is measured by, where the equations have a fixed one.
    fn mass(&self) -> &Mass {
        &Mass::Identity
    }

    /// Takes note of the `state` after a fixed step, and returns the error that the solves so far have left in it.
    fn account(&mut self, step: usize, state: &[f64], sizes: StateNorms) -> Halting<ErrorSize>;

    /// What has been added up over the steps so far, on all ranks together.
    fn totals(&self) -> Vec<f64>;

    /// Goes on from such `totals`, after a `step` whose state has these `sizes`.
    fn resume(&mut self, totals: &[f64], step: usize, history: &History, sizes: StateNorms);

    /// By how much the scheme amplifies modes that should decay, once that has ruined the solution.
    fn ruinous_instability(&self) -> Option<f64> {
        None
    }

    /// Whether there are fluxes that the output operator do not read.
    fn has_fluxes(&self) -> bool {
        false
    }

    /// Adds this rank's part of those to the `outputs` at a time.
    fn add_fluxes(&mut self, _time: f64, _state: &[f64], _rate: Rate, _outputs: &mut [f64]) -> Halting<()> {
        Ok(())
    }

    /// In words, where `marks` is largest, and the `state` there.
    fn place_of_largest(&self, marks: &[f64], state: &[f64]) -> String;

    /// The key of a formula whose jump with `u` may be what holds the steps back.
    fn jumping_formula(&self) -> Option<String> {
        None
    }

    /// Completes the `estimates`, and returns the relative residual of all the steps.
    fn conclude(&self, estimates: &mut Estimates) -> f64;

    fn work(&self) -> Work;
}
