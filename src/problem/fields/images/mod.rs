//! Arrays in NumPy's files and in TIFF stacks. A header is held against the file's length before any entry is read.

mod npy;
mod plain;
mod stack;

use crate::base::error::{Error, Result, bad_input};
use crate::base::limits::{FIELD_ENTRIES, NODES_PER_AXIS};
use crate::formula::array::ArrayFile;
use std::io::{Read, Seek, SeekFrom};

/// Files that users may take for arrays, by their first bytes, each with what to do.
const OTHER_FORMATS: [(&[u8], &str); 6] = [
    (b"PK\x03\x04", "is a zip archive, such as .npz; unzip it, or write the array with numpy.save"),
    (b"\x1f\x8b", "is compressed with gzip; gunzip it"),
    (b"\x89PNG", "is a PNG picture; save it as TIFF"),
    (b"\xff\xd8\xff", "is a JPEG picture; save it as TIFF"),
    (b"MATLAB 5", "is a MATLAB file of an older kind; save it with -v7.3, and name the variable as `dataset`"),
    (b"version https://git-lfs", "is a pointer of Git LFS; fetch the file with `git lfs pull`"),
];

/// `None` if it is in neither format.
pub fn open<R: Read + Seek + 'static>(mut file: R) -> Result<Option<Box<dyn ArrayFile>>> {
    let mut start = Vec::new();
    (&mut file).take(32).read_to_end(&mut start).map_err(unreadable)?;
    let length = file.seek(SeekFrom::End(0)).map_err(unreadable)?;
    if start.starts_with(npy::MARK) {
        return Ok(Some(Box::new(npy::open(file, length)?)));
    }
    if stack::MARKS.iter().any(|mark| start.starts_with(mark)) {
        return stack::open(file, length).map(Some);
    }
    match OTHER_FORMATS.iter().find(|(mark, _)| start.starts_with(mark)) {
        Some((_, fault)) => Err(bad_input!("{fault}")),
        None if length == 0 => Err(bad_input!("the file is empty; copy or write it again")),
        None => Ok(None),
    }
}

pub fn unreadable(error: std::io::Error) -> Error {
    match error.kind() {
        std::io::ErrorKind::UnexpectedEof => bad_input!("the file is truncated; copy or write it again"),
        _ => bad_input!("cannot be read ({error}); check the file and its permissions"),
    }
}

fn read_at(file: &mut (impl Read + Seek), offset: u64, bytes: &mut [u8]) -> Result<()> {
    file.seek(SeekFrom::Start(offset)).and_then(|_| file.read_exact(bytes)).map_err(unreadable)
}

/// The entries along each axis, x first, for a shape that lists z first. Dimensions of length 1 before those are dropped.
pub fn counts_of(shape: &[u64]) -> Result<Vec<usize>> {
    let listed = shape.iter().take(8).map(u64::to_string).collect::<Vec<_>>().join(", ");
    let refuse = |fault: &str| Err(bad_input!("the array has the shape ({listed}), {fault}"));
    let (leading, axes) = shape.split_at(shape.len().saturating_sub(3));
    if shape.is_empty() {
        return refuse("a single number; use a parameter");
    }
    if shape.contains(&0) {
        return refuse("and no entries; write it again");
    }
    if leading.iter().any(|&length| length > 1) {
        return refuse("but a field has 1, 2 or 3 dimensions; save one channel or one time of it");
    }
    if axes.iter().any(|&count| count > NODES_PER_AXIS as u64) {
        return refuse(&format!("above the limit of {NODES_PER_AXIS} entries along an axis; crop or coarsen it"));
    }
    if axes.iter().map(|&count| u128::from(count)).product::<u128>() > FIELD_ENTRIES as u128 {
        return refuse(&format!("above the limit of {FIELD_ENTRIES} entries; crop or coarsen it"));
    }
    Ok(axes.iter().rev().map(|&count| count as usize).collect())
}
