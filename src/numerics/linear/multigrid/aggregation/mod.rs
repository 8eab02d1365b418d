//! Aggregation-based algebraic multigrid (Notay, Electron. Trans. Numer. Anal. 37, 2010), for any network on a grid.
//!
//! Each coarse unknown stands for an aggregate of rows that are well joined, so the levels follow holes, pores and
//! jumps. The aggregates come from `K` alone, and coarse matrices are plain sums, so one hierarchy serves all shifts.
//! No aggregate spans two ranks. Small levels move to fewer ranks.

mod cycle;
mod level;
mod network;
mod pairing;

use crate::base::dense::largest_magnitude;
use crate::base::parallel::{Comm, memory};
use crate::numerics::linear::Operator;
use crate::numerics::linear::gmres::Workspace;
use crate::numerics::linear::scatter::Scatter;
use level::NetworkLevel;
use network::{LevelNetwork, NONE};
use std::cell::RefCell;

/// The bounds on the quality of aggregates, of which the first that halves a level is taken. The first lets
/// cubes pass, but no chains of eight rows, with which pores and winds take a third more cycles.
const QUALITIES: [f64; 3] = [3.9, 16.0, f64::INFINITY];
/// Where the rows' sizes differ by more than this factor, as under contrasts and in graded cells, aggregates must be
/// nearer to cubes. That saves up to a fifth of the cycles there, but adds a quarter among the dead ends of even pores.
const UNEVEN: f64 = 30.0;
const QUALITIES_IF_UNEVEN: [f64; 3] = [3.3, 16.0, f64::INFINITY];
/// A level of at most so many rows is factorised.
const COARSEST: f64 = 120.0;
/// One rank sweeps so many rows in the time of a level's messages.
const FOR_ONE_RANK: f64 = 3000.0;
/// With fewer rows than this on a rank, its borders cut too many aggregates. Groups of so many ranks then join.
const LEAST_ROWS: f64 = 64.0;
const GROUP: usize = 8;
/// A level gets second cycles if its time then stays within this part of that allowed on the level above.
const WORK_DECAY: f64 = 0.6;

pub struct Aggregation {
    /// As far as this rank takes part.
    stages: Vec<Tier>,
    /// What the matrices are divided by.
    unit: f64,
}

struct Tier {
    comm: Comm,
    level: NetworkLevel,
    /// Whether a solve on this level may take a second cycle.
    may_repeat: bool,
    descent: Option<Descent>,
    /// All shifts share it.
    workspace: RefCell<Workspace>,
}

/// The way to the next level.
struct Descent {
    /// Each row's aggregate. Rows without one have `count`, a spare place.
    parents: Vec<u32>,
    count: usize,
    /// Where the next level is on fewer ranks: the way there and back, and this rank's rows there.
    gathering: Option<([Scatter; 2], usize)>,
}

impl Aggregation {
    /// Collective among `comm`, the ranks that have rows.
    pub fn of(operator: &Operator, comm: &Comm) -> Aggregation {
        let symmetric = operator.traits.symmetric;
        // Midway between the extremes, a penalty row leaves room for the others.
        let sizes = operator.row_sizes.iter().filter(|&&size| size > 0.0);
        let least = comm.min(sizes.fold(f64::MAX, |least, &size| least.min(size)));
        let largest = comm.max(largest_magnitude(&operator.row_sizes)).max(f64::MIN_POSITIVE);
        let unit = least.sqrt() * largest.sqrt();
        let qualities = if largest > UNEVEN * least { QUALITIES_IF_UNEVEN } else { QUALITIES };
        memory::give_back_freed();
        let mut stages = Vec::new();
        let mut next = Some(LevelNetwork::of(operator, comm, unit));
        let mut size = operator.traits.size as f64;
        // The time of a cycle on a level, in rows of one rank, and the time that each solve there may take.
        let time = |size: f64, ranks: usize| size / ranks as f64 + if ranks > 1 { FOR_ONE_RANK } else { 0.0 };
        let mut allowance = time(size, comm.size());
        while let Some(network) = next.take() {
            let (comm, halo) = (network.comm.clone(), network.halo());
            let may_repeat = 2.0 * time(size, comm.size()) <= allowance;
            allowance *= WORK_DECAY / if may_repeat { 2.0 } else { 1.0 };
            let mut descent = None;
            if size > COARSEST || comm.size() > 1 {
                let (mut parents, count, coarse_size) = aggregate(&network, symmetric, size, &qualities);
                if coarse_size > 0.0 {
                    let coarse = network.coarsened(&parents, count, &halo);
                    parents.iter_mut().filter(|parent| **parent == NONE).for_each(|parent| *parent = count as u32);
                    let gathering;
                    (next, gathering) = gather(coarse, group_for(comm.size(), [size, coarse_size]));
                    descent = Some(Descent { parents, count, gathering });
                    size = coarse_size;
                }
            }
            memory::give_back_freed();
            let level = NetworkLevel::new(network, halo);
            stages.push(Tier { comm, level, may_repeat, descent, workspace: RefCell::default() });
        }
        memory::give_back_freed();
        Aggregation { stages, unit }
    }
}

/// The parents, and the number of aggregates on this rank and on all. Collective.
fn aggregate(network: &LevelNetwork, symmetric: bool, size: f64, qualities: &[f64]) -> (Vec<u32>, usize, f64) {
    // Ranks that cannot halve a level had better join than make poor aggregates.
    let bounds = &qualities[..qualities.len() - usize::from(network.comm.size() > 1)];
    let mut found = Default::default();
    for &bound in bounds {
        let (parents, count) = pairing::aggregates(network, symmetric, bound);
        found = (parents, count, network.comm.total(count as f64));
        if 2.0 * found.2 <= size {
            break;
        }
    }
    found
}

/// How many of these `ranks` join for a coarse level, given its size and that of the level above.
fn group_for(ranks: usize, [fine, coarse]: [f64; 2]) -> usize {
    match () {
        _ if coarse <= FOR_ONE_RANK => ranks,
        _ if coarse < LEAST_ROWS * ranks as f64 || 2.0 * coarse > fine => GROUP.min(ranks),
        _ => 1,
    }
}

/// The network on one rank of each `group`, and the way there. Collective.
fn gather(network: LevelNetwork, group: usize) -> (Option<LevelNetwork>, Option<([Scatter; 2], usize)>) {
    if group == 1 {
        return (Some(network), None);
    }
    let (comm, before) = (network.comm.clone(), network.rows.clone());
    let gathered = network.gathered(group);
    let after = gathered.as_ref().map_or(0..0, |network| network.rows.clone());
    let ways = [(&before, &after), (&after, &before)]
        .map(|(from, to)| Scatter::new(&comm, from.len(), (0..).zip(to.start as u32..to.end as u32)));
    (gathered, Some((ways, after.len())))
}
