//! A group of ranks. One rank is the same code as many, and then needs no MPI at all.

use super::clock::communicating;
use crate::error::{Error, Result};
use mpi::collective::SystemOperation;
use mpi::datatype::{Partition, PartitionMut};
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::*;
use ndarray::Array2;
use std::ops::Range;
use std::rc::Rc;

/// Plain data that MPI can carry.
pub trait Item: Equivalence + Copy + Default {}
impl<T: Equivalence + Copy + Default> Item for T {}

/// MPI counts are 32-bit, so long broadcasts and sums go in pieces of this many items.
const PIECE: usize = 1 << 26;

#[derive(Clone)]
pub struct Comm {
    /// `None` for a single rank.
    group: Option<Rc<SimpleCommunicator>>,
    rank: usize,
    size: usize,
}

impl Comm {
    /// This rank on its own.
    pub fn alone() -> Comm {
        Comm { group: None, rank: 0, size: 1 }
    }

    pub(super) fn of(group: SimpleCommunicator) -> Comm {
        let (rank, size) = (group.rank() as usize, group.size() as usize);
        Comm { group: (size > 1).then(|| Rc::new(group)), rank, size }
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn is_root(&self) -> bool {
        self.rank == 0
    }

    /// This rank's even share of `0..count`.
    pub fn share(&self, count: usize) -> Range<usize> {
        super::share(count, self.rank, self.size)
    }

    /// The handle that C libraries take.
    pub fn raw(&self) -> mpi::ffi::MPI_Comm {
        match &self.group {
            Some(group) => group.as_raw(),
            None => SimpleCommunicator::self_comm().as_raw(),
        }
    }

    /// The ranks that pass `true`; the others get `None`.
    pub fn subgroup(&self, member: bool) -> Option<Comm> {
        let Some(group) = &self.group else { return member.then(Comm::alone) };
        let color = if member { Color::with_value(0) } else { Color::undefined() };
        group.split_by_color(color).map(Comm::of)
    }

    /// The ranks that share this rank's memory.
    pub fn on_this_node(&self) -> Comm {
        self.group.as_ref().map_or_else(Comm::alone, |group| Comm::of(group.split_shared(0)))
    }

    fn reduce(&self, values: &mut [f64], operation: fn() -> SystemOperation) {
        let Some(group) = &self.group else { return };
        for piece in values.chunks_mut(PIECE) {
            let own = piece.to_vec();
            communicating(size_of_val(piece), || group.all_reduce_into(&own[..], piece, operation()));
        }
    }

    pub fn sum(&self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::sum);
    }

    pub fn sum_matrix(&self, matrix: Array2<f64>) -> Array2<f64> {
        let mut matrix = if matrix.is_standard_layout() { matrix } else { matrix.as_standard_layout().into_owned() };
        self.sum(matrix.as_slice_mut().expect("standard layout"));
        matrix
    }

    pub fn total(&self, value: f64) -> f64 {
        let mut values = [value];
        self.sum(&mut values);
        values[0]
    }

    pub fn max(&self, value: f64) -> f64 {
        let mut values = [value];
        self.reduce(&mut values, SystemOperation::max);
        values[0]
    }

    pub fn min(&self, value: f64) -> f64 {
        -self.max(-value)
    }

    pub fn any(&self, flag: bool) -> bool {
        self.max(f64::from(flag)) > 0.0
    }

    /// Overwrites `values` with those of rank `from`.
    pub fn broadcast<T: Item>(&self, from: usize, values: &mut [T]) {
        let Some(group) = &self.group else { return };
        for piece in values.chunks_mut(PIECE) {
            let bytes = if self.rank == from { size_of_val(piece) } else { 0 };
            communicating(bytes, || group.process_at_rank(from as i32).broadcast_into(piece));
        }
    }

    /// Rank 0's `value`: a decision taken from it is the same everywhere, even on unlike processors.
    pub fn root_value<T: Item>(&self, value: T) -> T {
        let mut values = [value];
        self.broadcast(0, &mut values);
        values[0]
    }

    /// The `values` of rank `from`, whose length the others need not know.
    pub fn broadcast_vec<T: Item>(&self, from: usize, mut values: Vec<T>) -> Vec<T> {
        let mut length = [values.len()];
        self.broadcast(from, &mut length);
        values.resize(length[0], T::default());
        self.broadcast(from, &mut values);
        values
    }

    /// The `matrix` of rank `from`, whose shape the others need not know.
    pub fn broadcast_matrix(&self, from: usize, matrix: Array2<f64>) -> Array2<f64> {
        if self.size == 1 {
            return matrix;
        }
        let mut shape = [matrix.nrows(), matrix.ncols()];
        self.broadcast(from, &mut shape);
        let values = self.broadcast_vec(from, matrix.iter().copied().collect());
        Array2::from_shape_vec(shape, values).expect("the shape came with the values")
    }

    pub fn broadcast_text(&self, from: usize, text: String) -> String {
        String::from_utf8_lossy(&self.broadcast_vec(from, text.into_bytes())).into_owned()
    }

    /// Every rank's `value`, in rank order.
    pub fn each<T: Item>(&self, value: T) -> Vec<T> {
        let mut all = vec![value; self.size];
        if let Some(group) = &self.group {
            communicating(size_of::<T>(), || group.all_gather_into(&value, &mut all[..]));
        }
        all
    }

    /// Every rank's `values`, joined in rank order.
    pub fn all_gather<T: Item>(&self, values: &[T]) -> Vec<T> {
        let Some(group) = &self.group else { return values.to_vec() };
        let (counts, offsets, total) = layout(self.each(values.len()));
        let mut all = vec![T::default(); total];
        communicating(size_of_val(values), || {
            group.all_gather_varcount_into(values, &mut PartitionMut::new(&mut all[..], counts, offsets));
        });
        all
    }

    /// Sends `outgoing[r]` to rank `r`, and returns what each rank sent here.
    pub fn all_to_all<T: Item>(&self, outgoing: Vec<Vec<T>>) -> Vec<Vec<T>> {
        let Some(group) = &self.group else { return outgoing };
        let sent: Vec<usize> = outgoing.iter().map(Vec::len).collect();
        let mut received = vec![0_usize; self.size];
        communicating(size_of_val(&sent[..]), || group.all_to_all_into(&sent[..], &mut received[..]));
        let flat: Vec<T> = outgoing.into_iter().flatten().collect();
        let (sent_counts, sent_offsets, _) = layout(sent);
        let (counts, offsets, total) = layout(received.clone());
        let mut all = vec![T::default(); total];
        communicating(size_of_val(&flat[..]), || {
            let source = Partition::new(&flat[..], sent_counts, sent_offsets);
            group.all_to_all_varcount_into(&source, &mut PartitionMut::new(&mut all[..], counts, offsets));
        });
        let mut rest = all.into_iter();
        received.iter().map(|&count| rest.by_ref().take(count).collect()).collect()
    }

    pub fn send<T: Item>(&self, to: usize, values: &[T]) {
        let group = self.group.as_ref().expect("a second rank to send to");
        communicating(size_of_val(values), || group.process_at_rank(to as i32).send(values));
    }

    pub fn receive<T: Item>(&self, from: usize) -> Vec<T> {
        let group = self.group.as_ref().expect("a second rank to receive from");
        communicating(0, || group.process_at_rank(from as i32).receive_vec().0)
    }

    /// Sends to and receives from a few neighbours at once.
    pub fn exchange<T: Item>(&self, outgoing: &[(usize, &[T])], incoming: Vec<(usize, &mut [T])>) {
        let Some(group) = &self.group else { return };
        let bytes = outgoing.iter().map(|(_, values)| size_of_val(*values)).sum();
        communicating(bytes, || {
            mpi::request::scope(|scope| {
                let peer = |rank: usize| group.process_at_rank(rank as i32);
                let sends: Vec<_> =
                    outgoing.iter().map(|&(to, values)| peer(to).immediate_send(scope, values)).collect();
                for (from, values) in incoming {
                    peer(from).receive_into(values);
                }
                sends.into_iter().for_each(|send| send.wait_without_status());
            });
        });
    }

    /// Turns a result that may differ between ranks into one that all share: the lowest rank's error.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        let first = self.min(if result.is_err() { self.rank as f64 } else { f64::INFINITY });
        if self.size == 1 || first.is_infinite() {
            return result;
        }
        let error = result.err();
        let mut is_input = [u8::from(matches!(error, Some(Error::Input(_))))];
        self.broadcast(first as usize, &mut is_input);
        let message = self.broadcast_text(first as usize, error.map(|e| e.to_string()).unwrap_or_default());
        Err(if is_input[0] == 1 { Error::Input(message) } else { Error::Failed(message) })
    }

    /// Runs `work` on rank 0 alone. The others get the default value, or rank 0's error.
    pub fn on_root<T: Default>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.agree(if self.is_root() { work() } else { Ok(T::default()) })
    }
}

/// MPI's counts and offsets for pieces of these lengths, and their total.
fn layout(lengths: Vec<usize>) -> (Vec<i32>, Vec<i32>, usize) {
    let total: usize = lengths.iter().sum();
    assert!(total <= i32::MAX as usize, "a message of {total} items is too long for MPI; use more ranks");
    let counts: Vec<i32> = lengths.iter().map(|&length| length as i32).collect();
    let offsets = counts.iter().scan(0, |next, &count| Some(std::mem::replace(next, *next + count))).collect();
    (counts, offsets, total)
}
