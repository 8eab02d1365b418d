//! Aggregates by repeated pairing, with a bound on their quality (Notay, SIAM J. Sci. Comput. 34, 2012).
//!
//! Two groups of rows, whose diagonals add up to `d_i` and `d_j` and which a conductance `c` joins, have the quality
//! `1 / (c (1 / d_i + 1 / d_j))`. It measures how badly both smoothing and the coarse level treat an error that differs
//! between them, so the least is the best. Cubes of cells have 3. Two good conductors with a poor one between them have
//! about the contrast, and so stay apart.

use super::network::{Conductances, LevelNetwork, NONE, summed};
use std::borrow::Cow;

/// Aggregates have up to about eight rows. Those of four save some cycles, but each costs more, above all in messages.
const PASSES: usize = 3;
/// Smoothing alone solves a row whose loss is this many times its conductances.
const DOMINANT: f64 = 4.0;
/// A later neighbour must be better by this factor. Equal cells then pair in one direction, and make boxes.
const CLEARLY: f64 = 0.95;

/// Each own row's aggregate, or [`NONE`], and the number of aggregates. None has a quality above `bound`.
pub fn aggregates(network: &LevelNetwork, symmetric: bool, bound: f64) -> (Vec<u32>, usize) {
    let mut links = if symmetric { Cow::Borrowed(&network.links) } else { Cow::Owned(network.links.symmetrised()) };
    let diagonal = |(row, loss): (usize, &f64)| {
        let total = links.total(row);
        if DOMINANT * total <= loss.max(0.0) { 0.0 } else { total + loss.max(0.0) }
    };
    let mut diagonals: Vec<f64> = network.losses.iter().enumerate().map(diagonal).collect();
    let (mut parents, mut count) = pairs(&links, &diagonals, bound);
    let mut latest = parents.clone();
    for _ in 1..PASSES {
        links = Cow::Owned(links.contracted(&latest, [count; 2], |_, _| ()));
        diagonals = summed(&diagonals, &latest, count);
        (latest, count) = pairs(&links, &diagonals, bound);
        parents.iter_mut().filter(|parent| **parent != NONE).for_each(|parent| *parent = latest[*parent as usize]);
    }
    (parents, count)
}

/// Pairs each row with its best free neighbour. A row that finds none joins a pair, as dead ends must, or stays single.
/// Rows whose diagonal is given as 0 are left out.
fn pairs(links: &Conductances, diagonals: &[f64], bound: f64) -> (Vec<u32>, usize) {
    let mut parents = vec![NONE; diagonals.len()];
    let mut sums: Vec<f64> = Vec::new();
    for (row, &own) in diagonals.iter().enumerate() {
        if parents[row] != NONE || own == 0.0 {
            continue;
        }
        // The best neighbour among those whose group has a `diagonal`.
        let best = |diagonal: &dyn Fn(usize) -> f64| {
            let (mut best, mut least) = (None, bound);
            for link in links.of(row).iter().filter(|link| (link.column as usize) < diagonals.len()) {
                let other = diagonal(link.column as usize);
                let quality = own * other / ((own + other) * f64::from(link.conductance));
                if quality > 0.0 && quality < least {
                    (best, least) = (Some(link.column as usize), CLEARLY * quality);
                }
            }
            best
        };
        if let Some(free) = best(&|other| if parents[other] == NONE { diagonals[other] } else { 0.0 }) {
            parents[row] = sums.len() as u32;
            parents[free] = parents[row];
            sums.push(own + diagonals[free]);
        } else if let Some(taken) = best(&|other| sums.get(parents[other] as usize).copied().unwrap_or(0.0)) {
            parents[row] = parents[taken];
            sums[parents[row] as usize] += own;
        } else {
            parents[row] = sums.len() as u32;
            sums.push(own);
        }
    }
    (parents, sums.len())
}
