//! Which ranks hold the boxes of a level, and how far those overlap.
//!
//! As the levels shrink, their boxes join on fewer ranks, so that a coarse level costs a few short messages. A rank also
//! sweeps some layers of its neighbours' unknowns. Each sweep spoils the outermost layer that is still right, so with `d`
//! layers it needs a message only after `d` sweeps. The cycle is the same as on one rank.

use super::smooth::HALF_SWEEPS;
use crate::numerics::linear::multigrid::boxes::Block;

/// With fewer rows than this, a rank's sweeps are shorter than the messages around them.
const LEAST_ROWS: usize = 3000;
/// All the sweeps of one direction take as long as so many passes over a box's coefficients, each of which comes with a
/// round of messages that takes as long as a pass over so many rows.
const SWEEPS_IN_PASSES: usize = 2;
const ROUND_IN_ROWS: usize = 8000;

/// Per axis, where each box begins and the last one ends. The ranks take the boxes with x fastest.
#[derive(Clone)]
pub struct BoxCuts([Vec<usize>; 3]);

impl BoxCuts {
    /// Of `boxes` that form a tensor product.
    pub fn of(boxes: &[Block]) -> BoxCuts {
        BoxCuts([0, 1, 2].map(|a| {
            let mut cuts: Vec<usize> = boxes.iter().flat_map(|block| [block[a].start, block[a].end]).collect();
            cuts.sort_unstable();
            cuts.dedup();
            cuts
        }))
    }

    fn count(&self, axis: usize) -> usize {
        self.0[axis][self.parts(axis)]
    }

    fn parts(&self, axis: usize) -> usize {
        self.0[axis].len() - 1
    }

    /// Each with so many more `layers` on all sides, as far as the grid goes.
    pub fn boxes(&self, layers: usize) -> Vec<Block> {
        let [x, y, z] = [0, 1, 2].map(|a| {
            let widened = |ends: &[usize]| ends[0].saturating_sub(layers)..(ends[1] + layers).min(self.count(a));
            self.0[a].windows(2).map(widened).collect::<Vec<_>>()
        });
        let bars = z.iter().flat_map(|z| y.iter().map(move |y| (y, z)));
        bars.flat_map(|(y, z)| x.iter().map(move |x| [x.clone(), y.clone(), z.clone()])).collect()
    }

    /// With boxes joined until they are worth a rank, and with no cut through a group of these `widths`.
    pub fn regrouped(&self, widths: [usize; 3]) -> BoxCuts {
        let mut cuts = self.clone();
        let product = |of: &dyn Fn(usize) -> usize| (0..3).map(of).product::<usize>();
        while product(&|a| self.count(a)) < LEAST_ROWS * product(&|a| cuts.parts(a)) {
            let narrowest = (0..3).filter(|&a| cuts.parts(a) > 1).min_by_key(|&a| self.count(a) / cuts.parts(a));
            let Some(a) = narrowest else { break };
            cuts.0[a] = cuts.0[a][..cuts.parts(a)].iter().copied().step_by(2).chain([self.count(a)]).collect();
        }
        for (a, cuts) in cuts.0.iter_mut().enumerate() {
            cuts.iter_mut().for_each(|cut| *cut = cut.next_multiple_of(widths[a]).min(self.count(a)));
            cuts.dedup();
        }
        cuts
    }

    /// On the next level, where groups of these `widths` have become one unknown.
    pub fn coarsened(&self, widths: [usize; 3]) -> BoxCuts {
        BoxCuts([0, 1, 2].map(|a| self.0[a].iter().map(|cut| cut.div_ceil(widths[a])).collect()))
    }

    /// The layers of overlap that make the sweeps quickest.
    pub fn best_layers(&self) -> usize {
        let cost = |&layers: &usize| {
            let width = |a: usize| self.count(a).div_ceil(self.parts(a)) + layers * (self.parts(a) - 1).min(2);
            let (rows, rounds) = ((0..3).map(width).product::<usize>(), HALF_SWEEPS / layers);
            rows * (SWEEPS_IN_PASSES + rounds) + ROUND_IN_ROWS * rounds
        };
        (1..=HALF_SWEEPS)
            .filter(|layers| HALF_SWEEPS.is_multiple_of(*layers))
            .min_by_key(cost)
            .expect("one layer at least")
    }
}
