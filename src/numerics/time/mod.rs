//! Time: BDF and its start-up, and the solve of a small system `y' + H y = L^T g(t)` for all steps at once.
//!
//! Nothing here knows of space.

mod bdf;
pub mod fft;
mod folding;
mod grid;
mod harmonics;
mod modal;
mod preview;
mod recurrence;
mod solver;
mod start_up;
mod variable_step;

pub use bdf::Bdf;
pub use grid::{Stage, TimeGrid};
pub use recurrence::response;
pub use solver::{TimeSolver, Trajectory};
pub use start_up::extrapolated_increment;
pub use variable_step::StepLengths;

use crate::base::dense::stack;
use crate::base::parallel::Comm;
use crate::base::text::choices;
use ndarray::Array2;

choices!(Inner { Auto = "auto", Fft = "fft", Recurrence = "recurrence" });

/// `y' + matrix y = load^T g(t)`.
#[derive(Clone, Default)]
pub struct ProjectedSystem {
    pub matrix: Array2<f64>,
    /// One row per signal.
    pub load: Array2<f64>,
    /// The states that are given: step 0, and with an exact start the steps after it.
    pub given: Array2<f64>,
    pub symmetric: bool,
}

impl ProjectedSystem {
    pub fn at_rest(matrix: Array2<f64>, load: Array2<f64>) -> ProjectedSystem {
        ProjectedSystem { given: Array2::zeros((1, matrix.nrows())), matrix, load, symmetric: false }
    }

    pub fn size(&self) -> usize {
        self.matrix.nrows()
    }

    /// Rank 0's system on every rank.
    pub fn shared(self, comm: &Comm) -> ProjectedSystem {
        let [matrix, load, given] = [self.matrix, self.load, self.given].map(|part| comm.broadcast_matrix(0, part));
        ProjectedSystem { matrix, load, given, symmetric: comm.root_value(self.symmetric) }
    }
}

/// A solution of a [`ProjectedSystem`] compressed to a few rows `(y, g)`. Any linear function of `(y, g)`, a residual
/// say, has the same Frobenius norm over these rows as over the steps they stand for.
pub struct CompressedSteps {
    /// The BDF steps.
    pub steps: Array2<f64>,
    /// The start-up steps and their substeps.
    pub startup: Array2<f64>,
    /// The right-hand side of the BDF steps: rows `(y, g, a, b)` for `M y + B g + a K origin + b M origin`.
    /// The origin is the `u(0)` that was subtracted. `a` and `b` put it back: into the load, and into the start values.
    pub right_side: Array2<f64>,
    /// The states `y` alone of the steps before the first BDF step.
    pub first_states: Array2<f64>,
    /// How far rounding left the states from solving the system, and the error that follows from it.
    pub time_residual: f64,
    pub time_error: f64,
}

impl CompressedSteps {
    /// The rows of all the steps that were solved for.
    pub fn solved(&self) -> Array2<f64> {
        self.with_amplified_rows(None)
    }

    /// The same, with a preview's amplified rows if it has any.
    pub fn with_amplified_rows(&self, amplified: Option<&Array2<f64>>) -> Array2<f64> {
        let amplified = amplified.map(|rows| rows.view());
        stack(self.steps.ncols(), [self.steps.view(), self.startup.view()].into_iter().chain(amplified))
    }

    /// Rows of `y` alone that stand for every step, step 0 included.
    pub fn states(&self) -> Array2<f64> {
        let size = self.first_states.ncols();
        stack(size, [self.steps.slice(ndarray::s![.., ..size]), self.first_states.view()])
    }
}

/// What a preview shows of a system's solution.
pub struct Preview {
    pub compressed: CompressedSteps,
    /// The states at [`TimeSolver::sampled_steps`].
    pub states: Array2<f64>,
    /// Rows with the Frobenius norm of what those leave out, the response to the signals' quick variation.
    pub ripples: Array2<f64>,
    /// Where errors grow: rows `(y, g)` for all solved steps, each times the factor that its error can still grow by.
    pub amplified: Option<Array2<f64>>,
}
