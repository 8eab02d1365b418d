//! Boxes of a grid's unknowns, stored with x fastest, and the messages that carry values from some boxes to others.

use crate::base::parallel::{Comm, Item, overlap};
use std::ops::Range;

/// The indices along x, y and z. An absent axis has `0..1`.
pub type Block = [Range<usize>; 3];

/// That of a rank without a part.
pub const EMPTY: Block = [0..0, 0..0, 0..0];

pub fn shape_of(block: &Block) -> [usize; 3] {
    [block[0].len(), block[1].len(), block[2].len()]
}

pub fn count_in(block: &Block) -> usize {
    shape_of(block).iter().product()
}

#[inline]
pub fn place_in(block: &Block, [x, y, z]: [usize; 3]) -> usize {
    x - block[0].start + block[0].len() * (y - block[1].start + block[1].len() * (z - block[2].start))
}

/// The first unknown of each line along x.
pub fn line_starts(block: &Block) -> impl Iterator<Item = [usize; 3]> + use<> {
    let [x, y, z] = block.clone();
    z.flat_map(move |z| y.clone().map(move |y| [x.start, y, z]))
}

/// Where each line of a `part` lies among the values of a `block`.
pub fn lines_in<'a>(block: &'a Block, part: &'a Block) -> impl Iterator<Item = Range<usize>> + 'a {
    line_starts(part).map(|start| place_in(block, start)).map(|first| first..first + part[0].len())
}

/// Ranks, each with a part of the grid.
pub type Parts = Vec<(usize, Block)>;

/// What one rank has to do so that each rank's box among some `targets` is filled from their boxes among the `sources`.
pub struct BoxTransfer {
    comm: Comm,
    pub source: Block,
    pub target: Block,
    /// What stays on this rank, what it sends, and what it receives.
    pub kept: Block,
    pub sent: Parts,
    pub received: Parts,
}

impl BoxTransfer {
    /// Ranks past the end of a list have no box.
    pub fn new(comm: &Comm, sources: &[Block], targets: &[Block]) -> BoxTransfer {
        let [source, target] = [sources, targets].map(|boxes| boxes.get(comm.rank()).cloned().unwrap_or(EMPTY));
        let common = |a: &Block, b: &Block| {
            Some([0, 1, 2].map(|axis| overlap(&a[axis], &b[axis]))).filter(|part| count_in(part) > 0)
        };
        let parts = |own: &Block, others: &[Block]| {
            let others = others.iter().enumerate().filter(|(rank, _)| *rank != comm.rank());
            others.filter_map(|(rank, other)| Some((rank, common(own, other)?))).collect()
        };
        let (sent, received) = (parts(&source, targets), parts(&target, sources));
        BoxTransfer {
            comm: comm.clone(),
            kept: common(&source, &target).unwrap_or(EMPTY),
            source,
            target,
            sent,
            received,
        }
    }

    /// Sends what `pack` appends for each part, and returns what arrives for each, which is `width` values per unknown.
    /// Collective among neighbours.
    pub fn exchange<T: Item>(&self, width: usize, mut pack: impl FnMut(&Block, &mut Vec<T>)) -> Vec<(&Block, Vec<T>)> {
        if self.sent.is_empty() && self.received.is_empty() {
            return Vec::new();
        }
        let message = |(_, part): &(usize, Block)| {
            let mut values = Vec::with_capacity(width * count_in(part));
            pack(part, &mut values);
            values
        };
        let messages: Vec<Vec<T>> = self.sent.iter().map(message).collect();
        let mut arrived: Vec<_> =
            self.received.iter().map(|(_, part)| (part, vec![T::default(); width * count_in(part)])).collect();
        let outgoing: Vec<_> =
            self.sent.iter().zip(&messages).map(|((rank, _), values)| (*rank, &values[..])).collect();
        let incoming = self.received.iter().zip(&mut arrived).map(|((rank, _), (_, values))| (*rank, &mut values[..]));
        self.comm.exchange(&outgoing, incoming.collect());
        arrived
    }

    /// Some arrays on the source box, as arrays on the target box. Collective among neighbours.
    pub fn moved<T: Item>(&self, arrays: Vec<Vec<T>>) -> Vec<Vec<T>> {
        let arrived = self.exchange(arrays.len(), |part, message| {
            for values in &arrays {
                lines_in(&self.source, part).for_each(|line| message.extend_from_slice(&values[line]));
            }
        });
        if self.source == self.target {
            return arrays;
        }
        let filled = |(index, values): (usize, Vec<T>)| {
            let mut moved = vec![T::default(); count_in(&self.target)];
            let mut paste = |part: &Block, values: &[T], block: &Block| {
                let lines = lines_in(&self.target, part).zip(lines_in(block, part));
                lines.for_each(|(to, from)| moved[to].copy_from_slice(&values[from]));
            };
            paste(&self.kept, &values, &self.source);
            arrived.iter().for_each(|(part, message)| paste(part, &message[index * count_in(part)..], part));
            moved
        };
        arrays.into_iter().enumerate().map(filled).collect()
    }
}
