//! Solves `y' + H y = L^T g` over all the steps, for one set of signals: by the FFT solve where `H` has good
//! eigenvectors, and otherwise by the recurrence.

use super::fft::Modes;
use super::folding::Folding;
use super::harmonics::Harmonics;
use super::modal::{Diagonalised, solve_by_schur_form};
use super::preview::CoarseSolver;
use super::recurrence::Recurrence;
use super::start_up::{StartUp, start};
use super::{CompressedSteps, Inner, Preview, ProjectedSystem, TimeGrid};
use crate::base::dense::{
    Lu, Triangle, beside, in_c_order, is_finite, norm, product, shifted, stack, total_norm, triangle_of,
};
use crate::base::error::Result;
use crate::base::parallel::{Comm, Phase, timed};
use ndarray::{Array2, ArrayView2, Axis, ShapeBuilder, s};
use std::ops::Range;
use std::rc::Rc;

/// The eigenvectors of a nonsymmetric system cost as much as so many steps of the recurrence per unknown. For a small
/// system that is a few milliseconds.
const STEPS_PER_MODE: usize = 15;
const SMALL_SYSTEM: usize = 80;
/// Whatever the tolerance, eigenvectors up to the first condition number lose too little to be refused, and those
/// beyond the second too much to be used.
const HARMLESS_CONDITION: f64 = 10.0;
const MOST_CONDITION: f64 = 1e6;

pub struct TimeSolver {
    pub time_grid: Rc<TimeGrid>,
    /// One row per signal, in the time grid's columns.
    signals: Array2<f64>,
    digest: Digest,
    /// Rows that stand for the signals, and a constant 1 beside them, of the steps that no start value reaches.
    later_signals: Array2<f64>,
}

/// What previews need of the signals: their means on a graded grid in time or, if the steps wrap round, their harmonics.
enum Digest {
    Graded(CoarseSolver),
    Periodic(Harmonics),
}

/// A system's solution at this rank's steps.
pub struct Trajectory {
    /// One row per own step.
    pub coordinates: Array2<f64>,
    /// `y = coordinates * vectors`.
    pub vectors: Array2<f64>,
    pub inner: Inner,
}

/// Past this exponent the square of an amplified row could overflow.
const MOST_EXPONENT: f64 = 200.0;

/// No more rows than columns, with the same norm in every direction.
fn condensed(rows: Array2<f64>) -> Array2<f64> {
    if rows.nrows() > rows.ncols() { triangle_of(&rows, &Comm::alone()) } else { rows }
}

impl Trajectory {
    /// The states of any steps. Collective.
    pub fn states_at(&self, steps: &[usize], time_grid: &TimeGrid) -> Array2<f64> {
        product(&time_grid.rows_at(&self.coordinates, steps), &self.vectors)
    }
}

impl TimeSolver {
    /// The signals of a periodic stage must have no mean but rounding, and its solutions then have none. Collective.
    pub fn new(time_grid: Rc<TimeGrid>, mut signals: Array2<f64>) -> TimeSolver {
        let is_periodic = time_grid.stage.periodic;
        if is_periodic {
            time_grid.remove_mean(&mut signals);
        }
        let of_bdf = signals.slice(s![.., time_grid.start_up_columns()..]);
        let reached = (2 * time_grid.stage.order).saturating_sub(time_grid.bdf_range.start).min(of_bdf.ncols());
        let later = of_bdf.slice(s![.., if is_periodic { 0 } else { reached }..]).reversed_axes();
        let mut triangle = Triangle::new(signals.nrows() + 1);
        triangle.absorb(&[later, ndarray::arr0(1.0).broadcast((later.nrows(), 1)).expect("one value")]);
        let later_signals = triangle.finish(&time_grid.comm);
        let digest = match is_periodic {
            true => Digest::Periodic(Harmonics::new(&time_grid, of_bdf)),
            false => Digest::Graded(CoarseSolver::new(&time_grid, of_bdf)),
        };
        TimeSolver { digest, later_signals, signals, time_grid }
    }

    /// With a row for each of this rank's steps.
    pub fn own_signals(&self) -> Array2<f64> {
        let columns: Vec<usize> = self.time_grid.own_steps().map(|step| self.time_grid.column(step)).collect();
        Array2::from_shape_fn((columns.len(), self.signals.nrows()), |(step, signal)| {
            self.signals[[signal, columns[step]]]
        })
    }

    /// The steps at which a preview has states, rising from 0 to the last.
    pub fn sampled_steps(&self) -> Vec<usize> {
        let graded = match &self.digest {
            Digest::Graded(graded) => graded,
            Digest::Periodic(harmonics) => return harmonics.sampled_steps.clone(),
        };
        let mut steps: Vec<usize> = (0..self.time_grid.start_up_steps()).collect();
        graded.strides().for_each(|stride| steps.push(steps[steps.len() - 1] + stride));
        steps
    }

    /// An approximate solution at a cost that does not grow with the steps, with no communication. Errors grow at the
    /// rate `growth`. `None` if the system is singular or overflows.
    pub fn preview(&self, system: &ProjectedSystem, growth: f64) -> Option<Preview> {
        timed(Phase::Inner, || match &self.digest {
            Digest::Graded(graded) => self.preview_in_strides(graded, system, growth),
            Digest::Periodic(harmonics) => {
                let [states, smooth, ripples] = harmonics.preview(&self.time_grid, system)?;
                let steps = condensed(stack(smooth.ncols(), [smooth.view(), ripples.view()]));
                let compressed = self.compressed(steps, self.wrapped(states.slice(s![..1, ..]).to_owned()))?;
                Some(Preview {
                    compressed,
                    states,
                    ripples: ripples.slice_move(s![.., ..system.size()]),
                    amplified: None,
                })
            }
        })
    }

    /// The `states` before step 1 of a periodic stage, for which nothing is solved.
    fn wrapped(&self, states: Array2<f64>) -> StartUp {
        StartUp { rows: Array2::zeros((0, states.ncols() + self.signals.nrows())), states }
    }

    fn preview_in_strides(&self, graded: &CoarseSolver, system: &ProjectedSystem, growth: f64) -> Option<Preview> {
        let start = start(&self.time_grid, system, &self.signals)?;
        let [mut sampled, ripples] = graded.rows(&self.time_grid, system, &start.states)?;
        let width = sampled.ncols();
        let states = stack(system.size(), [start.states.view(), sampled.slice(s![.., ..system.size()])]);
        for (mut row, stride) in sampled.rows_mut().into_iter().zip(graded.strides()) {
            row *= (stride as f64).sqrt();
        }
        let time = &self.time_grid.stage;
        let amplified = (growth * time.span() > 1.0).then(|| {
            let from = |step: usize| (growth * time.tau() * (time.steps - step) as f64).min(MOST_EXPONENT).exp();
            let before = &self.sampled_steps()[self.time_grid.start_up_steps() - 1..];
            let factors = Array2::from_shape_fn((sampled.nrows(), 1), |(row, _)| from(before[row]));
            let throughout = stack(width, [start.rows.view(), ripples.view()]) * from(0);
            condensed(stack(width, [(&sampled * &factors).view(), throughout.view()]))
        });
        if amplified.as_ref().is_some_and(|rows| !norm(rows).is_finite()) {
            return None;
        }
        let compressed = self.compressed(condensed(stack(width, [sampled.view(), ripples.view()])), start)?;
        Some(Preview { compressed, states, ripples: ripples.slice_move(s![.., ..system.size()]), amplified })
    }

    fn compressed(&self, mut steps: Array2<f64>, start: StartUp) -> Option<CompressedSteps> {
        let bdf = self.time_grid.bdf;
        let tau = self.time_grid.stage.tau();
        let size = start.states.ncols();
        // The signals of the steps that start values reach.
        let first = match &self.digest {
            Digest::Graded(graded) => graded.first.slice(s![..bdf.order.min(graded.first.nrows()), ..]).to_owned(),
            Digest::Periodic(_) => Array2::zeros((0, self.signals.nrows())),
        };
        let mut pasts = Array2::zeros((first.nrows(), size));
        let mut of_origin = Array2::from_shape_fn((first.nrows(), 2), |(_, column)| f64::from(column == 0));
        for (index, mut past) in pasts.rows_mut().into_iter().enumerate() {
            for step in index..bdf.order {
                let weight = -bdf.alpha[bdf.order + index - step] / tau;
                past.scaled_add(weight, &start.states.row(step));
                of_origin[[index, 1]] += weight;
            }
        }
        let mut later = Array2::zeros((self.later_signals.nrows(), steps.ncols() + 2));
        later.slice_mut(s![.., size..=steps.ncols()]).assign(&self.later_signals);
        let mut right_side = stack(later.ncols(), [beside(&beside(&pasts, &first), &of_origin).view(), later.view()]);
        if self.time_grid.bdf_steps() == 0 {
            // The start-up is the whole run.
            let signals = self.signals.slice(s![.., 1..self.time_grid.start_up_columns()]);
            right_side = Array2::zeros((signals.ncols(), later.ncols()));
            right_side.slice_mut(s![.., size..steps.ncols()]).assign(&signals.t());
            right_side.slice_mut(s![.., -2]).fill(1.0);
            right_side.slice_mut(s![0, ..size]).assign(&(&start.states.row(0) / tau));
            right_side[[0, later.ncols() - 1]] = 1.0 / tau;
            steps = start.rows.clone();
        }
        let finite = norm(&steps).is_finite() && is_finite(&start.rows);
        finite.then_some(CompressedSteps {
            steps,
            startup: start.rows,
            right_side,
            first_states: self.before_bdf(&start.states).to_owned(),
            time_residual: 0.0,
            time_error: 0.0,
        })
    }

    /// The steps from 0 to the first BDF step, among the `states` that it reaches back to.
    fn before_bdf<'s>(&self, states: &'s Array2<f64>) -> ArrayView2<'s, f64> {
        states.slice(s![states.nrows() - self.time_grid.start_up_steps().., ..])
    }

    /// Solves for every step. `None` if the system is singular or overflows. Collective.
    ///
    /// `slack` is the factor by which rounding may be magnified without harm.
    pub fn solve(
        &self,
        system: &ProjectedSystem,
        inner: Inner,
        slack: f64,
    ) -> Result<Option<(Trajectory, CompressedSteps)>> {
        timed(Phase::Inner, || {
            let time_grid = &*self.time_grid;
            let comm = &self.time_grid.comm;
            let size = system.size();
            let start = match &self.digest {
                Digest::Graded(_) => start(time_grid, system, &self.signals),
                Digest::Periodic(harmonics) => Some(self.wrapped(harmonics.wrapped_states(time_grid, system))),
            };
            let Some(start) = start.filter(|start| is_finite(&start.states)) else { return Ok(None) };
            let worth_it = system.symmetric
                || inner == Inner::Fft
                || size < SMALL_SYSTEM
                || time_grid.bdf_steps() > STEPS_PER_MODE * size;
            let modes = match inner != Inner::Recurrence && worth_it {
                true => Diagonalised::of(system, slack.clamp(HARMLESS_CONDITION, MOST_CONDITION), comm)?,
                false => None,
            };

            let rows = time_grid.own_steps().len();
            let first = rows - time_grid.bdf_range.len();
            let signals = self.signals.slice(s![.., time_grid.start_up_columns()..]);
            let mut folding = Folding::new(size + self.signals.nrows());
            let mut trajectory = Trajectory {
                coordinates: Array2::zeros((rows, size).set_f(modes.is_some())),
                vectors: Array2::eye(size),
                inner: Inner::Fft,
            };
            let (mut start_up, mut later) = trajectory.coordinates.view_mut().split_at(Axis(0), first);
            if let Some(modes) = modes {
                let load = product(&system.load, &modes.inverse);
                let start = product(&start.states, &modes.inverse);
                start_up.assign(&self.before_bdf(&start).slice(s![..first, ..]));
                let finished = |steps: Range<usize>, states: ArrayView2<f64>| {
                    let first = time_grid.bdf_range.start + steps.start;
                    folding.absorb(first, [states.view(), signals.slice(s![.., steps])]);
                };
                let solver = Modes::new(&time_grid.bdf, time_grid.stage.tau(), &modes.values, later.nrows());
                solver.solve(comm, (&load, signals), &start, later.reversed_axes(), finished);
                trajectory.vectors = modes.vectors;
            } else {
                start_up.assign(&self.before_bdf(&start.states).slice(s![..first, ..]));
                if inner == Inner::Fft {
                    solve_by_schur_form(time_grid, system, &start.states, signals, later.view_mut())?;
                } else {
                    let Some(recurrence) = Recurrence::new(time_grid, system) else { return Ok(None) };
                    recurrence.solve(time_grid, &start.states, signals, later.view_mut());
                    trajectory.inner = Inner::Recurrence;
                }
                folding.triangle.absorb(&[later.view(), signals.t()]);
            }

            let rows = folding.finish(comm);
            let steps = beside(&product(&rows.slice(s![.., ..size]), &trajectory.vectors), &rows.slice(s![.., size..]));
            let (mut time_residual, mut time_error) = self.rounding(system, &trajectory);
            if time_grid.stage.periodic {
                // A mode that grows makes a gap of the rounding in the wrapped states.
                let ends = trajectory.states_at(&[0, time_grid.stage.steps], time_grid);
                let gap = norm(&(&ends.row(1) - &ends.row(0))) * (time_grid.stage.steps as f64).sqrt();
                time_residual += gap / time_grid.stage.span();
                time_error += gap;
            }
            let Some(compressed) = self.compressed(steps, start) else { return Ok(None) };
            Ok(Some((trajectory, CompressedSteps { time_residual, time_error, ..compressed })))
        })
    }

    /// Puts a sample of the steps back into the system. Returns the defect over all steps, and the error it can cause.
    fn rounding(&self, system: &ProjectedSystem, trajectory: &Trajectory) -> (f64, f64) {
        const SAMPLES: usize = 48;
        let time_grid = &*self.time_grid;
        let order = self.time_grid.stage.order;
        let usable = time_grid.own_steps().len().saturating_sub(order);
        // Rows crowd towards the start, where a decaying solution is largest, and each is weighted by the rows it stands for.
        let mut edges: Vec<usize> =
            (0..=SAMPLES).map(|i| (usable as f64 * (i as f64 / SAMPLES as f64).powi(3)).ceil() as usize).collect();
        edges.dedup();
        let mut defects = Array2::zeros((edges.len() - 1, system.size()));
        for (edge, mut defect) in edges.windows(2).zip(defects.rows_mut()) {
            let coordinates = in_c_order(trajectory.coordinates.slice(s![edge[0]..=edge[0] + order, ..]).to_owned());
            let states = product(&coordinates, &trajectory.vectors);
            let signals = self.signals.column(time_grid.column(time_grid.own_steps().start + edge[0] + order));
            defect.assign(&(system.matrix.dot(&states.row(order)) - signals.dot(&system.load)));
            (0..=order).for_each(|lag| defect.scaled_add(time_grid.rate_weight(lag), &states.row(order - lag)));
            defect *= ((edge[1] - edge[0]) as f64).sqrt();
        }
        let span = time_grid.stage.span();
        let lu = Lu::of(&shifted(&system.matrix, 1.0, 1.0 / span));
        let errors = lu.map_or_else(|| &defects * span, |lu| lu.solve(defects.clone()));
        (total_norm(&defects, &time_grid.comm), total_norm(&errors, &time_grid.comm))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::dense::random_matrix;
    use crate::numerics::time::Stage;

    fn states(system: &ProjectedSystem, time: Stage, inner: Inner, slack: f64) -> Array2<f64> {
        let time_grid = Rc::new(TimeGrid::new(time, &Comm::alone()));
        let signals = Array2::from_shape_fn((2, time_grid.samples()), |(j, n)| {
            (7.0 * (j + 1) as f64 * time_grid.sample_time(n)).cos()
        });
        let (trajectory, _) = TimeSolver::new(time_grid, signals).solve(system, inner, slack).unwrap().unwrap();
        assert_eq!(trajectory.inner, inner);
        trajectory.coordinates.dot(&trajectory.vectors)
    }

    #[test]
    fn a_periodic_solution_satisfies_the_wrapped_scheme_and_its_preview_has_its_norm() {
        let singular = Array2::from_diag(&ndarray::array![0.0, 1e-7, 1.0, 30.0, 1e3]);
        let defective = Array2::from_shape_fn((5, 5), |(i, j)| 5.0 * f64::from(i == j || i + 1 == j));
        for (matrix, symmetric) in [(singular, true), (defective, false)] {
            let system = ProjectedSystem { symmetric, ..ProjectedSystem::at_rest(matrix, random_matrix(2, 5, 4)) };
            for (order, steps) in (1..=6).flat_map(|order| [2, 3, 8, 131, 1030].map(|steps| (order, steps))) {
                let stage = Stage { periodic: true, ..Stage::from_zero(1.0, steps, order) };
                let time_grid = Rc::new(TimeGrid::new(stage, &Comm::alone()));
                let solver = TimeSolver::new(time_grid.clone(), random_matrix(2, steps + 1, 7));
                let (trajectory, compressed) = solver.solve(&system, Inner::Auto, 1e3).unwrap().unwrap();
                let states = trajectory.coordinates.dot(&trajectory.vectors);
                for step in 1..=steps {
                    let mut defect =
                        system.matrix.dot(&states.row(step)) - solver.signals.column(step).dot(&system.load);
                    for lag in 0..=order {
                        defect.scaled_add(time_grid.rate_weight(lag), &states.row(stage.step_before(step, lag)));
                    }
                    assert!(norm(&defect) < 1e-9, "order {order}, step {step} of {steps}: {defect}");
                }
                let preview = solver.preview(&system, 0.0).unwrap().compressed;
                assert!((norm(&preview.states()) / norm(&compressed.states()) - 1.0).abs() < 0.02);
            }
        }
    }

    #[test]
    fn the_fft_solve_equals_the_recurrence() {
        let noise = random_matrix(7, 7, 3);
        let singular = Array2::from_diag(&ndarray::array![0.0, 1e-7, 1.0, 30.0, 1e3, 1e6, -2.7]);
        let defective = Array2::from_shape_fn((7, 7), |(i, j)| 5.0 * f64::from(i == j || i + 1 == j));
        for (matrix, symmetric) in [(singular, true), (shifted(&noise, 3.0, 6.0), false), (defective, false)] {
            let system =
                ProjectedSystem { matrix, symmetric, load: random_matrix(2, 7, 4), given: random_matrix(1, 7, 5) };
            for (order, steps) in (1..=6).flat_map(|order| [1, 4, 7, 131, 2053].map(|steps| (order, steps))) {
                let time = Stage::from_zero(1.0, steps, order);
                let expected = states(&system, time, Inner::Recurrence, 1.0);
                let difference = norm(&(states(&system, time, Inner::Fft, 1e3) - &expected)) / norm(&expected);
                assert!(difference < 1e-10, "order {order}, {steps} steps: {difference:e}");
            }
        }
    }
}
