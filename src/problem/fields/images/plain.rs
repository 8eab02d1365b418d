//! Entries that follow one another in a file, uncompressed.

use super::read_at;
use crate::base::error::{Result, bad_input};
use crate::formula::array::{ArrayFile, Block, Header, Number, TILE, indices};
use std::io::{Read, Seek};
use std::ops::Range;

/// A band of rows is read at once, up to this many entries wide.
const BAND_WIDTH: usize = 1 << 14;
/// In Fortran's order z runs fastest, so a block has some planes, and few rows.
const FORTRAN_BLOCK: [usize; 3] = [TILE, 32, 8];
/// Reading over a gap of this many bytes takes about as long as another call of the system.
const SMALL_GAP: usize = 4096;

/// How the entries are laid out.
#[derive(Clone, Copy)]
pub struct Order {
    /// Where they begin.
    pub offset: u64,
    pub is_big_endian: bool,
    /// Whether z runs fastest, and not x.
    pub is_fortran: bool,
}

pub struct Plain<R> {
    file: R,
    header: Header,
    order: Order,
}

impl<R: Read + Seek> Plain<R> {
    /// The file has this `length`.
    pub fn new(file: R, length: u64, counts: Vec<usize>, number: Number, order: Order) -> Result<Plain<R>> {
        let needed = order.offset.saturating_add((counts.iter().product::<usize>() * number.bytes()) as u64);
        if needed > length {
            return Err(bad_input!(
                "the file is truncated: it has {length} bytes, but its header calls for {needed}; copy or write it again"
            ));
        }
        let block = if order.is_fortran { FORTRAN_BLOCK } else { [counts[0].min(BAND_WIDTH), TILE, 1] };
        Ok(Plain { file, header: Header { counts, number, block }, order })
    }
}

impl<R: Read + Seek> ArrayFile for Plain<R> {
    fn header(&self) -> &Header {
        &self.header
    }

    fn read(&mut self, block: &Block) -> Result<Vec<u8>> {
        let (extent, size) = (self.header.extent(), self.header.number.bytes());
        let [fast, slow] = if self.order.is_fortran { [2, 0] } else { [0, 2] };
        let lengths = block.each_ref().map(Range::len);
        let steps = [size, size * lengths[0], size * lengths[0] * lengths[1]];
        let mut bytes = vec![0; steps[2] * lengths[2]];
        let (run, pitch) = (size * lengths[fast], size * extent[fast]);
        let rows_at_once = if pitch - run <= SMALL_GAP { lengths[1] } else { 1 };
        let mut span = vec![0; (rows_at_once - 1) * pitch + run];
        for [_, row, sheet] in indices(&[0..1, 0..lengths[1], 0..lengths[slow]]) {
            if row % rows_at_once == 0 {
                let first =
                    block[fast].start + extent[fast] * (block[1].start + row + extent[1] * (block[slow].start + sheet));
                read_at(&mut self.file, self.order.offset + (first * size) as u64, &mut span)?;
            }
            let (from, to) =
                (&span[row % rows_at_once * pitch..][..run], &mut bytes[row * steps[1] + sheet * steps[slow]..]);
            if steps[fast] == size {
                to[..run].copy_from_slice(from);
            } else {
                to.chunks_mut(steps[fast])
                    .zip(from.chunks(size))
                    .for_each(|(to, from)| to[..size].copy_from_slice(from));
            }
        }
        if self.order.is_big_endian != cfg!(target_endian = "big") {
            bytes.chunks_exact_mut(size).for_each(<[u8]>::reverse);
        }
        Ok(bytes)
    }
}
