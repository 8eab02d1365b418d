//! Which rank has which unknowns: a box each, by multi-jagged cuts (Deveci, Rajamanickam, Devine and Catalyurek, IEEE
//! Trans. Parallel Distrib. Syst. 27, 2016).
//!
//! The grid is cut along z into slabs, each slab along y into bars, and each bar along x. Where only solid nodes have
//! rows, each cut halves those; otherwise the cuts are even, and form a tensor product.

use super::grid::{Block, Grid, count_in, place_in};
use crate::base::parallel::share;

/// A node on the surface of a box costs about as much as so many inside, to be sent and waited for. Across x, where the
/// lines are cut short and the messages gathered entry by entry, it costs more.
const SURFACE_COST: [f64; 3] = [6.0, 2.0, 2.0];
/// Slabs need no second numbering for results, which is worth this factor.
const SLAB_BONUS: f64 = 0.9;
/// Multigrid pairs the planes of a box.
const LEAST_WIDTH: usize = 2;
/// Below these shares of solid nodes the holes get no rows, and the matrix loses its bands: where only algebraic
/// multigrid copes anyway, and where the structured one would.
const COMPACT_BELOW: [f64; 2] = [0.85, 0.5];

/// The cuts that a method allows.
#[derive(Clone, Copy, PartialEq)]
pub enum Cuts {
    /// Across the last axis alone, so that the rows have one order on any number of ranks.
    Slabs,
    Boxes,
}

#[derive(Clone, Default)]
pub struct GridPartition {
    /// Per rank, x fastest, its part of the grid's box of unknowns, counted from that box's corner. Some may be empty.
    pub boxes: Vec<Block>,
    /// Whether only free nodes have rows.
    pub is_compact: bool,
    /// Whether multigrid may coarsen by the grid's indices.
    pub is_structured: bool,
}

/// The parts along each axis that leave the busiest of so many `ranks` the least to do.
pub fn parts_for(counts: [usize; 3], last_axis: usize, ranks: usize) -> [usize; 3] {
    let cost = |parts: &[usize; 3]| {
        let widths = [0, 1, 2].map(|a| counts[a].div_ceil(parts[a]) as f64);
        let surface = |a: usize| (parts[a] - 1).min(2) as f64 * SURFACE_COST[a] / widths[a];
        let is_slabs = (0..3).all(|a| a == last_axis || parts[a] == 1);
        let surfaces: f64 = (0..3).map(surface).sum();
        // The surfaces at most double the work, so that no rank that was asked for stays idle for their sake.
        widths.iter().product::<f64>() * (1.0 + surfaces / (1.0 + surfaces)) * if is_slabs { SLAB_BONUS } else { 1.0 }
    };
    let most = |a: usize, ranks: usize| (counts[a] / LEAST_WIDTH).clamp(1, ranks);
    let bars = (1..=most(2, ranks)).flat_map(|z| (1..=most(1, ranks / z)).map(move |y| (y, z)));
    let choices = bars.flat_map(|(y, z)| (1..=most(0, ranks / (y * z))).map(move |x| [x, y, z]));
    choices.min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("one box at least")
}

impl GridPartition {
    /// For so many `ranks`, and a grid with so many `solid` unknowns. `by_plane` counts those in some boxes, for each plane
    /// across an axis.
    pub fn of(
        grid: &Grid,
        ranks: usize,
        cuts: Cuts,
        suits_structured_multigrid: bool,
        solid: f64,
        by_plane: impl Fn(&[Block], usize) -> Vec<f64>,
    ) -> GridPartition {
        let is_compact = solid < COMPACT_BELOW[usize::from(suits_structured_multigrid)] * grid.unknowns();
        let is_structured = suits_structured_multigrid && !is_compact;
        let counts = grid.free.clone().map(|range| range.len());
        let last = grid.last_axis();
        let mut parts = parts_for(counts, last, ranks);
        if cuts == Cuts::Slabs || last == 0 {
            parts = [1; 3];
            parts[last] = ranks.min(counts[last]);
        }
        // Cuts between pairs save multigrid a round of messages. Slabs stay those of the result.
        let unit = if is_structured && parts[..last].iter().any(|&parts| parts > 1) { LEAST_WIDTH } else { 1 };
        let even_end =
            |a: usize, part: usize| counts[a].min(unit * share(counts[a].div_ceil(unit), part, parts[a]).start);
        let mut boxes = vec![counts.map(|count| 0..count)];
        for a in (0..3).rev().filter(|&a| parts[a] > 1) {
            let weights = if is_compact { by_plane(&boxes, a) } else { Vec::new() };
            let cut = |(index, whole): (usize, &Block)| {
                let ends = match weights.chunks(counts[a]).nth(index) {
                    Some(weights) => balanced_ends(weights, parts[a]),
                    None => (0..=parts[a]).map(|part| even_end(a, part)).collect(),
                };
                let piece =
                    |ends: &[usize]| [0, 1, 2].map(|b| if b == a { ends[0]..ends[1] } else { whole[b].clone() });
                ends.windows(2).map(piece).collect::<Vec<_>>()
            };
            boxes = boxes.iter().enumerate().flat_map(cut).collect();
        }
        boxes.resize(ranks, [0, 1, 2].map(|a| if a == last { counts[a] } else { 0 }..counts[a]));
        GridPartition { boxes, is_compact, is_structured }
    }

    /// A rank's unknowns, with the Dirichlet nodes beside them.
    pub fn nodes_of(&self, rank: usize, grid: &Grid) -> Block {
        [0, 1, 2].map(|a| grid.with_walls(a, &self.boxes[rank][a]))
    }

    /// A function that gives an unknown's place when the boxes follow one another.
    pub fn places(&self) -> impl FnMut([usize; 3]) -> usize {
        let mut firsts = vec![0];
        self.boxes.iter().for_each(|block| firsts.push(firsts[firsts.len() - 1] + count_in(block)));
        let mut rank = 0;
        move |unknown| {
            let holds = |block: &Block| (0..3).all(|a| block[a].contains(&unknown[a]));
            if !holds(&self.boxes[rank]) {
                rank = self.boxes.iter().position(holds).expect("the boxes cover the unknowns");
            }
            firsts[rank] + place_in(&self.boxes[rank], unknown)
        }
    }
}

/// Cuts planes with these `weights` into so many `parts` of about equal weight, and of one plane at least.
fn balanced_ends(weights: &[f64], parts: usize) -> Vec<usize> {
    let total: f64 = weights.iter().sum();
    let mut ends = vec![0];
    let (mut plane, mut sum) = (0, 0.0);
    for part in 1..parts {
        let least = plane + 1;
        let most = weights.len() - (parts - part);
        while plane < least || plane < most && sum + weights[plane] / 2.0 < total * part as f64 / parts as f64 {
            sum += weights[plane];
            plane += 1;
        }
        ends.push(plane);
    }
    ends.push(weights.len());
    ends
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thin_axis_is_left_whole() {
        assert_eq!(parts_for([177, 177, 21], 2, 16)[2], 1);
        assert_eq!(parts_for([128; 3], 2, 64).iter().product::<usize>(), 64);
        assert_eq!(parts_for([128; 3], 2, 2), [1, 1, 2]);
    }

    #[test]
    fn cuts_share_the_weight_and_leave_no_part_empty() {
        assert_eq!(balanced_ends(&[0.0, 0.0, 0.0, 0.0, 5.0, 5.0, 5.0, 5.0], 2), [0, 6, 8]);
        assert_eq!(balanced_ends(&[9.0, 0.0, 0.0], 3), [0, 1, 2, 3]);
    }
}
