//! Messages to and from the ranks that own the rows of a vector or a matrix.

use super::Entries;
use crate::base::parallel::{Comm, Item, owner};
use std::ops::Range;

/// Sends `outgoing[r]` to rank `r`, and joins what arrives in rank order. One rank copies nothing. Collective.
pub fn deliver<T: Item>(comm: &Comm, mut outgoing: Vec<Vec<T>>) -> Vec<T> {
    if comm.size() == 1 { outgoing.remove(0) } else { comm.all_to_all(outgoing).concat() }
}

/// Takes each (row, column, value) to the owner of its row, which counts its `own_rows` from 0. Collective.
pub fn distribute(comm: &Comm, own_rows: Range<usize>, entries: Entries) -> Entries {
    if comm.size() == 1 {
        return entries;
    }
    let ends = comm.each(own_rows.end);
    let mut places = vec![Vec::new(); comm.size()];
    let mut values = vec![Vec::new(); comm.size()];
    for (row, column, value) in entries {
        let (rank, row) = owner(&ends, row as usize);
        places[rank].extend([row as u32, column]);
        values[rank].push(value);
    }
    let places = deliver(comm, places);
    places.as_chunks().0.iter().zip(deliver(comm, values)).map(|(&[row, column], value)| (row, column, value)).collect()
}

/// For each rank that takes part, the entries of a vector that make up its message.
type Messages = Vec<(usize, Vec<u32>)>;

/// A scatter: the matrix `P` with `(P x)[place] = x[row]` for some pairs of an own place and any rank's row.
pub struct Scatter {
    comm: Comm,
    places: Messages,
    rows: Messages,
}

impl Scatter {
    /// From the number of this rank's rows, and its pairs (place, row). Collective.
    pub fn new(comm: &Comm, own_rows: usize, pairs: impl Iterator<Item = (u32, u32)>) -> Scatter {
        let mut ends = comm.each(own_rows);
        (1..ends.len()).for_each(|rank| ends[rank] += ends[rank - 1]);
        let [mut places, mut rows] = [0; 2].map(|_| vec![Vec::new(); comm.size()]);
        for (place, row) in pairs {
            let (rank, row) = owner(&ends, row as usize);
            places[rank].push(place);
            rows[rank].push(row as u32);
        }
        let messages = |lists: Vec<Vec<u32>>| (0..).zip(lists).filter(|(_, list)| !list.is_empty()).collect();
        Scatter { comm: comm.clone(), places: messages(places), rows: messages(comm.all_to_all(rows)) }
    }

    /// `y = P x` at the places, for `count` vectors that follow one another. Collective among neighbours.
    pub fn apply(&self, count: usize, x: &[f64], y: &mut [f64]) {
        self.carry(count, (x, &self.rows), (y, &self.places), |entry, value| *entry = value);
    }

    /// The same for vectors that are stored entry by entry.
    pub fn apply_interleaved<const N: usize>(&self, x: &[[f64; N]], y: &mut [[f64; N]]) {
        let pack = |picks: &[u32]| picks.iter().flat_map(|&i| x[i as usize]).collect();
        for ((_, places), values) in self.places.iter().zip(self.exchange(N, (&self.rows, pack), &self.places)) {
            places.iter().zip(values.as_chunks().0).for_each(|(&i, &values)| y[i as usize] = values);
        }
    }

    /// The same where the places are further entries of `x`. Collective among neighbours.
    pub fn apply_in_place(&self, x: &mut [f32]) {
        let pack = |picks: &[u32]| picks.iter().map(|&i| f64::from(x[i as usize])).collect();
        for ((_, places), values) in self.places.iter().zip(self.exchange(1, (&self.rows, pack), &self.places)) {
            places.iter().zip(values).for_each(|(&i, value)| x[i as usize] = value as f32);
        }
    }

    /// `x += P^T y`. Collective among neighbours.
    pub fn add_transposed(&self, y: &[f64], x: &mut [f64]) {
        self.carry(1, (y, &self.places), (x, &self.rows), |entry, value| *entry += value);
    }

    fn carry(
        &self,
        count: usize,
        (from, sent): (&[f64], &Messages),
        (to, received): (&mut [f64], &Messages),
        put: impl Fn(&mut f64, f64),
    ) {
        let pack = |picks: &[u32]| {
            let mut values = Vec::with_capacity(count * picks.len());
            from.chunks(from.len() / count).for_each(|from| values.extend(picks.iter().map(|&i| from[i as usize])));
            values
        };
        for ((_, list), values) in received.iter().zip(self.exchange(count, (sent, pack), received)) {
            for (to, values) in to.chunks_mut(to.len() / count).zip(values.chunks(list.len())) {
                list.iter().zip(values).for_each(|(&i, &value)| put(&mut to[i as usize], value));
            }
        }
    }

    /// Sends what `pack` makes of each message, and returns those that arrive, with `count` values per entry.
    fn exchange(
        &self,
        count: usize,
        (sent, pack): (&Messages, impl Fn(&[u32]) -> Vec<f64>),
        received: &Messages,
    ) -> Vec<Vec<f64>> {
        let outgoing: Vec<_> = sent.iter().map(|(rank, picks)| (*rank, pack(picks))).collect();
        let mut incoming: Vec<_> = received.iter().map(|(_, list)| vec![0.0; count * list.len()]).collect();
        self.comm.trade(
            outgoing.iter().map(|(rank, values)| (*rank, &values[..])).collect(),
            received.iter().zip(&mut incoming).map(|((rank, _), values)| (*rank, &mut values[..])).collect(),
        );
        incoming
    }
}
