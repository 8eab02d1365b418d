//! The chain of a TIFF's directories, one per page (TIFF 6.0, section 2, and BigTIFF).
//!
//! A field is the numbers that are stored, whatever colours they stand for. The decoder would invert them where 0 is
//! white, and refuse a palette's indices, so it is shown a file in which 0 is black on those pages.

use super::super::{read_at, unreadable};
use crate::base::error::{Result, bad_input};
use crate::base::limits::TIFF_PAGES;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Seek, SeekFrom};

/// The tag PhotometricInterpretation, and three of its values.
const PHOTOMETRIC: u64 = 262;
const WHITE_IS_ZERO: u64 = 0;
const BLACK_IS_ZERO: u8 = 1;
const PALETTE: u64 = 3;
/// The type of a tag with 32 bits. The usual one has 16.
const LONG: u64 = 4;

pub struct AsGrey<R> {
    file: R,
    position: u64,
    /// The bytes that are shown in place of the file's, by their offsets.
    changes: BTreeMap<u64, u8>,
    pub pages: usize,
    pub is_big_endian: bool,
}

impl<R: Read + Seek> AsGrey<R> {
    pub fn new(mut file: R) -> Result<AsGrey<R>> {
        let mut mark = [0; 4];
        read_at(&mut file, 0, &mut mark)?;
        let is_big_endian = mark[0] == b'M';
        let number = |bytes: &[u8]| {
            let append = |number: u64, byte: &u8| number << 8 | u64::from(*byte);
            if is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
        };
        let mut bytes_at = |offset: u64, length: usize| {
            let mut bytes = vec![0; length];
            read_at(&mut file, offset.min(i64::MAX as u64), &mut bytes).map(|()| bytes)
        };
        // The bytes of an offset, and of a directory's count of tags.
        let (word, count) = if mark.contains(&b'+') { (8, 8) } else { (4, 2) };
        let tag_bytes = 4 + 2 * word;
        let (mut changes, mut seen) = (BTreeMap::new(), BTreeSet::new());
        let mut next = number(&bytes_at(word as u64, word)?);
        while next != 0 {
            let tags = number(&bytes_at(next, count)?);
            if !seen.insert(next) || tags > u16::MAX.into() {
                return Err(bad_input!("the TIFF file's list of pages is damaged; copy or write it again"));
            }
            if seen.len() > TIFF_PAGES {
                return Err(bad_input!("the TIFF file has more than the limit of {TIFF_PAGES} pages; crop it"));
            }
            let first = next + count as u64;
            let directory = bytes_at(first, tags as usize * tag_bytes + word)?;
            for (index, tag) in directory.chunks_exact(tag_bytes).enumerate() {
                let value = &tag[4 + word..][..if number(&tag[2..4]) == LONG { 4 } else { 2 }];
                if number(&tag[..2]) == PHOTOMETRIC && matches!(number(value), WHITE_IS_ZERO | PALETTE) {
                    let lowest = 4 + word + if is_big_endian { value.len() - 1 } else { 0 };
                    changes.insert(first + (index * tag_bytes + lowest) as u64, BLACK_IS_ZERO);
                }
            }
            next = number(&directory[directory.len() - word..]);
        }
        file.rewind().map_err(unreadable)?;
        Ok(AsGrey { file, position: 0, changes, pages: seen.len(), is_big_endian })
    }
}

impl<R: Read> Read for AsGrey<R> {
    fn read(&mut self, bytes: &mut [u8]) -> std::io::Result<usize> {
        let count = self.file.read(bytes)?;
        let start = self.position;
        self.position += count as u64;
        self.changes.range(start..self.position).for_each(|(offset, &byte)| bytes[(offset - start) as usize] = byte);
        Ok(count)
    }
}

impl<R: Seek> Seek for AsGrey<R> {
    fn seek(&mut self, to: SeekFrom) -> std::io::Result<u64> {
        self.position = self.file.seek(to)?;
        Ok(self.position)
    }
}
