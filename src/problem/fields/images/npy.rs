//! NumPy's `.npy`, versions 1 to 3: a mark, the version, the length of a header, a Python dictionary, and the entries.

use super::plain::{Order, Plain};
use super::{counts_of, read_at};
use crate::base::error::{Result, bad_input};
use crate::base::text::excerpt;
use crate::formula::array::Number;
use std::io::{Read, Seek};

pub const MARK: &[u8] = b"\x93NUMPY";
/// That of an array of numbers has about a hundred.
const MOST_HEADER_BYTES: u32 = 1 << 20;

/// The file has this `length`.
pub fn open<R: Read + Seek>(mut file: R, length: u64) -> Result<Plain<R>> {
    let mut start = [0; 12];
    read_at(&mut file, 0, &mut start)?;
    let (begin, size) = match start {
        [.., 1, _, a, b, _, _] => (10, u32::from_le_bytes([a, b, 0, 0])),
        [.., 2 | 3, _, a, b, c, d] => (12, u32::from_le_bytes([a, b, c, d])),
        _ => return Err(bad_input!("version {} of .npy is unknown; write it again with numpy.save", start[6])),
    };
    let damaged = || bad_input!("the header of the .npy file is damaged; write it again with numpy.save");
    if size > MOST_HEADER_BYTES {
        return Err(damaged());
    }
    let mut header = vec![0; size as usize];
    read_at(&mut file, begin, &mut header)?;
    // A transfer as text changes the line feed that ends the header, and with it the place of every entry.
    if !header.ends_with(b"\n") {
        return Err(damaged());
    }
    let header: String = String::from_utf8_lossy(&header).replace('"', "'").split_whitespace().collect();
    let value = |key: &str| header.split_once(&format!("'{key}':")).map(|parts| parts.1).ok_or_else(damaged);
    let is_fortran = match value("fortran_order")? {
        text if text.starts_with("True") => true,
        text if text.starts_with("False") => false,
        _ => return Err(damaged()),
    };
    let (number, is_big_endian) = type_of(value("descr")?)?;
    let counts = counts_of(&shape_of(value("shape")?).ok_or_else(damaged)?)?;
    let order = Order { offset: begin + u64::from(size), is_big_endian, is_fortran: is_fortran && counts.len() > 1 };
    Plain::new(file, length, counts, number, order)
}

/// From a text that begins as `(3,4)` does. Python 2 wrote `3L`.
fn shape_of(text: &str) -> Option<Vec<u64>> {
    let (lengths, _) = text.strip_prefix('(')?.split_once(')')?;
    lengths.split_terminator(',').map(|length| length.trim_end_matches('L').parse().ok()).collect()
}

/// From a text that begins as `'<f8'` does. Also whether it is big-endian.
fn type_of(text: &str) -> Result<(Number, bool)> {
    let name = text.strip_prefix('\'').and_then(|rest| rest.split('\'').next()).unwrap_or("record");
    let mut letters = name.trim_start_matches(['<', '>', '|', '=']).chars();
    let number = letters.next().and_then(|kind| Number::of(kind, letters.as_str().parse().ok()?));
    let cure = "save integers, booleans or reals of up to 64 bits, as array.astype(float) gives";
    let number = number.ok_or_else(|| bad_input!("the entries have the type `{}`; {cure}", excerpt(name)))?;
    Ok((number, name.starts_with('>') || !name.starts_with('<') && cfg!(target_endian = "big")))
}
