//! What the previews on tensor bases have cost, and whether another path would be quicker from here.

use super::core::Core;
use crate::methods::cost::{core_residual_seconds, core_seconds, coupled_seconds};
use crate::methods::stopping::OVERSHOOT;
use crate::numerics::time::TimeGrid;
use crate::space::Kronecker;

/// Tensor bases give way before they take more than the first part of the rival's time, if they look like needing the second.
const TRIAL_SHARE: f64 = 0.03;
const USEFUL_SHARE: f64 = 0.8;
/// In so many previews the residual has hardly begun to fall, and says nothing of the ranks to come.
const FIRST_PREVIEWS: usize = 2;
/// High ranks are expected once the core's solves take more iterations per digit, as sharp boxes and strong winds make them.
const MOST_ITERATIONS_PER_DIGIT: f64 = 2.7;

#[derive(Default)]
pub struct Trial {
    previews: usize,
    /// About the seconds of all previews so far, and of the last. Each builds its core anew.
    spent: f64,
    last_seconds: f64,
    /// What the steps add to them. No rival saves that.
    in_time: f64,
}

impl Trial {
    pub fn record(&mut self, core: &Core, kronecker: &Kronecker, time_grid: &TimeGrid) {
        let size = core.system.size() as f64;
        let [_, z, y, x] = core.operator().sum.shape(1).map(|size| size as f64);
        self.last_seconds = match &core.operator().coupled {
            Some(coupled) => coupled_seconds(kronecker, [x, y, z], size, coupled.products.get() as f64),
            None => {
                let [in_space, with_steps] =
                    [0, time_grid.own_steps().len()].map(|steps| core_seconds(x * y * z, size, steps as f64));
                self.in_time += with_steps - in_space;
                in_space + core_residual_seconds([x, y, z], size)
            }
        };
        self.spent += self.last_seconds;
        self.previews += 1;
    }

    pub fn seconds(&self) -> f64 {
        self.spent + self.in_time
    }

    /// Whether one more preview would take it past so many `seconds`. Giving way then wastes about as much as the rival takes.
    pub fn is_about_to_pass(&self, seconds: f64) -> bool {
        self.spent + self.last_seconds > seconds
    }

    /// If the stopping rule asks for so many `iterations` more, and the whole operator takes `rival` seconds.
    pub fn is_lost(&self, core: &Core, iterations: usize, rival: f64) -> bool {
        let [_, sizes @ ..] = core.operator().sum.shape(1);
        let largest = sizes.into_iter().max().expect("three axes") as f64;
        let growing = sizes.into_iter().filter(|&size| size > 1).count();
        let with_more = |more: f64| self.last_seconds * (1.0 + more / largest).powi(growing as i32 + 1);
        let looks_bad = if self.previews > FIRST_PREVIEWS {
            with_more(iterations as f64 / OVERSHOOT) > USEFUL_SHARE * rival
        } else {
            let per_digit = core.operator().coupled.as_ref().map_or(0.0, |coupled| coupled.iterations_per_digit);
            per_digit > MOST_ITERATIONS_PER_DIGIT || with_more(largest.min(iterations as f64)) > USEFUL_SHARE * rival
        };
        let next = with_more(iterations.min(core.residual.iterations_per_preview()) as f64);
        self.spent > rival || looks_bad && self.spent + next > TRIAL_SHARE * rival
    }
}
