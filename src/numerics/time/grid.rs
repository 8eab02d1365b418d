//! The times at which data are sampled, and the steps that fall to this rank.
//!
//! Every rank has time 0 and the substeps of the start-up. The ranks split the BDF steps. A rank's signals have one
//! column per start-up time, then one per own BDF step.

use super::Bdf;
use crate::base::parallel::Comm;
use ndarray::{Array2, ArrayRef2, Axis, s};
use std::ops::Range;

/// A stretch of time with equal steps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stage {
    pub begin: f64,
    pub end: f64,
    pub steps: usize,
    pub order: usize,
    /// Steps `1..order` come from `equation.exact`.
    pub exact_start: bool,
    /// BDF wraps round: the last step is step 0, and there is no start-up.
    pub periodic: bool,
}

impl Stage {
    /// Backward Euler from `begin` to `end`.
    pub fn plain(begin: f64, end: f64, steps: usize) -> Stage {
        Stage { begin, end, steps, order: 1, exact_start: false, periodic: false }
    }

    #[cfg(test)]
    pub fn from_zero(end: f64, steps: usize, order: usize) -> Stage {
        Stage { order, ..Stage::plain(0.0, end, steps) }
    }

    /// A steady run has one step in which the clock stands still. It counts as a unit of time.
    pub fn span(&self) -> f64 {
        if self.end > self.begin { self.end - self.begin } else { 1.0 }
    }

    /// The length of a step.
    pub fn tau(&self) -> f64 {
        self.span() / self.steps as f64
    }

    pub fn at(&self, step: usize) -> f64 {
        if step == self.steps { self.end } else { self.begin + step as f64 * self.tau() }
    }

    /// The step `lag` before this one. Where they wrap round, it is one from 1 to the last.
    pub fn step_before(&self, step: usize, lag: usize) -> usize {
        if self.periodic { (step + (lag + 1) * (self.steps - 1)) % self.steps + 1 } else { step.saturating_sub(lag) }
    }
}

/// A step has so many parts, because every number of substeps up to the highest order divides it.
const PARTS: usize = 60;
/// A preview crosses the run in at most about so many of its longest strides, whatever the number of steps.
const LONGEST_STRIDES: usize = 256;
/// A granule has at most two to this power steps, so that a long run still divides evenly among the ranks.
const HIGHEST_GRANULE_LEVEL: usize = 10;

pub struct TimeGrid {
    pub stage: Stage,
    pub bdf: Bdf,
    pub comm: Comm,
    /// This rank's BDF steps.
    pub bdf_range: Range<usize>,
    /// Where substeps end within a step, in `PARTS` of it, rising.
    fractions: Vec<usize>,
    /// The steps after which the scheme has started afresh, as far as a run has found them.
    restarts: std::cell::RefCell<Vec<usize>>,
}

impl TimeGrid {
    pub fn new(stage: Stage, comm: &Comm) -> TimeGrid {
        let finest = if stage.exact_start { 1 } else { stage.order };
        let fractions =
            (1..=PARTS).filter(|fraction| (1..=finest).any(|substeps| fraction * substeps % PARTS == 0)).collect();
        let mut time_grid = TimeGrid {
            stage,
            bdf: Bdf::new(stage.order),
            comm: comm.clone(),
            bdf_range: 0..0,
            fractions,
            restarts: Default::default(),
        };
        let granule = time_grid.granule();
        let total = time_grid.bdf_steps();
        let own = comm.share(total.div_ceil(granule));
        let step = |granules: usize| time_grid.start_up_steps() + (granules * granule).min(total);
        time_grid.bdf_range = step(own.start)..step(own.end);
        time_grid
    }

    /// How many steps, step 0 included, come before the first BDF step.
    pub fn start_up_steps(&self) -> usize {
        if self.stage.periodic { 1 } else { self.stage.order.min(self.stage.steps + 1) }
    }

    /// Notes that the scheme starts afresh after a `step`, later than any before.
    pub fn restart_after(&self, step: usize) {
        self.restarts.borrow_mut().push(step);
    }

    pub fn forget_restarts(&self) {
        self.restarts.take();
    }

    /// How many steps the scheme has made since it last started, up to and with this one.
    pub fn since_start(&self, step: usize) -> usize {
        let restarts = self.restarts.borrow();
        let before = if restarts.last().is_some_and(|&last| last >= step) {
            &restarts[..restarts.partition_point(|&restart| restart < step)]
        } else {
            &restarts[..]
        };
        step - before.last().unwrap_or(&0)
    }

    /// How many steps are given rather than solved for.
    pub fn given_steps(&self) -> usize {
        if self.stage.exact_start { self.start_up_steps() } else { 1 }
    }

    /// `alpha_lag / tau`, the weight of `u(n - lag)` in `u'(n)`; 0 beyond the order.
    pub fn rate_weight(&self, lag: usize) -> f64 {
        self.bdf.alpha.get(lag).map_or(0.0, |alpha| alpha / self.stage.tau())
    }

    /// The number of BDF steps on all ranks.
    pub fn bdf_steps(&self) -> usize {
        self.stage.steps + 1 - self.start_up_steps()
    }

    /// The power of two of steps in the preview's longest stride.
    pub fn coarsest_level(&self) -> usize {
        self.bdf_steps().div_ceil(LONGEST_STRIDES).next_power_of_two().ilog2() as usize
    }

    /// Ranks get whole runs of this many steps, so that sums over such runs do not depend on the rank count.
    pub fn granule(&self) -> usize {
        1 << self.coarsest_level().min(HIGHEST_GRANULE_LEVEL)
    }

    /// The steps whose results this rank keeps: its BDF steps, and on rank 0 those before them.
    pub fn own_steps(&self) -> Range<usize> {
        if self.comm.is_root() { 0..self.bdf_range.end } else { self.bdf_range.clone() }
    }

    /// The rows of any `steps`, from a `history` that has one for each own step. Collective.
    pub fn rows_at(&self, history: &ArrayRef2<f64>, steps: &[usize]) -> Array2<f64> {
        let own = self.own_steps();
        let mut rows = Array2::zeros((steps.len(), history.ncols()));
        for (mut row, step) in rows.rows_mut().into_iter().zip(steps).filter(|(_, step)| own.contains(step)) {
            row.assign(&history.row(step - own.start));
        }
        self.comm.sum_matrix(rows)
    }

    /// Gives step 0 of a periodic `history` the row of the last step. Collective.
    pub fn wrap(&self, history: &mut ArrayRef2<f64>) {
        if self.stage.periodic {
            let last = self.rows_at(history, &[self.stage.steps]);
            if self.comm.is_root() {
                history.row_mut(0).assign(&last.row(0));
            }
        }
    }

    /// Takes their means over the BDF steps off some `signals`, and returns them as a column. Collective.
    pub fn remove_mean(&self, signals: &mut Array2<f64>) -> Array2<f64> {
        let mut means = Array2::zeros((signals.nrows(), 1));
        // A second pass takes the rounding of the first, and so leaves nothing of a constant.
        for _ in 0..2 {
            let sums = signals.slice(s![.., self.start_up_columns()..]).sum_axis(Axis(1)).insert_axis(Axis(1));
            let left = self.comm.sum_matrix(sums) / self.bdf_steps() as f64;
            *signals -= &left;
            means += &left;
        }
        means
    }

    /// Some `signals` in the columns of a time grid that one rank has alone. Collective.
    pub fn at_all_steps(&self, signals: &ArrayRef2<f64>) -> Array2<f64> {
        let first = self.start_up_columns();
        let mut all = Array2::zeros((signals.nrows(), first + self.bdf_steps()));
        let own = self.comm.all_gather(&signals.slice(s![.., first..]).t().iter().copied().collect::<Vec<_>>());
        let later = Array2::from_shape_vec((self.bdf_steps(), signals.nrows()), own).expect("a row per step");
        all.slice_mut(s![.., ..first]).assign(&signals.slice(s![.., ..first]));
        all.slice_mut(s![.., first..]).assign(&later.t());
        all
    }

    pub fn start_up_columns(&self) -> usize {
        1 + (self.start_up_steps() - 1) * self.fractions.len()
    }

    /// The column for the end of substep `index` of `substeps` in start-up step `step`.
    pub fn substep_column(&self, step: usize, index: usize, substeps: usize) -> usize {
        let place = self.fractions.binary_search(&(PARTS * index / substeps)).expect("a substep of this start-up");
        1 + (step - 1) * self.fractions.len() + place
    }

    /// The column of a start-up step or an own BDF step.
    pub fn column(&self, step: usize) -> usize {
        if step < self.start_up_steps() {
            step * self.fractions.len()
        } else {
            self.start_up_columns() + step - self.bdf_range.start
        }
    }

    /// The number of sample times on all ranks.
    pub fn samples(&self) -> usize {
        self.start_up_columns() + self.bdf_steps()
    }

    /// The samples that this rank has columns for.
    pub fn own_samples(&self) -> [Range<usize>; 2] {
        let offset = self.start_up_columns() - self.start_up_steps();
        [0..self.start_up_columns(), self.bdf_range.start + offset..self.bdf_range.end + offset]
    }

    /// The times of some samples after the start-up's, with one division for them all.
    pub fn bdf_times(&self, samples: Range<usize>) -> Vec<f64> {
        let first = samples.start - self.start_up_columns() + self.start_up_steps();
        let tau = self.stage.tau();
        let mut times: Vec<f64> =
            (0..samples.len() as i32).map(|index| self.stage.begin + (first as f64 + f64::from(index)) * tau).collect();
        if let Some(last) = times.last_mut() {
            *last = self.sample_time(samples.end - 1);
        }
        times
    }

    /// The time of a sample. Times rise with the index.
    pub fn sample_time(&self, sample: usize) -> f64 {
        if sample >= self.start_up_columns() {
            return self.stage.at(sample - self.start_up_columns() + self.start_up_steps());
        }
        let Some(index) = sample.checked_sub(1) else { return self.stage.begin };
        match (index / self.fractions.len(), self.fractions[index % self.fractions.len()]) {
            (before, PARTS) => self.stage.at(before + 1),
            (before, fraction) => self.stage.at(before) + self.stage.tau() * fraction as f64 / PARTS as f64,
        }
    }
}
