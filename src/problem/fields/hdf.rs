//! An array in an HDF5 file.

use super::images::counts_of;
use crate::base::error::{Result, bad_input};
use crate::base::limits::FIELD_CHUNK_BYTES;
use crate::base::text::{excerpt, readable};
use crate::formula::array::{ArrayFile, Block, Header, Number, TILE};
use crate::problem::without_locks;
use hdf5::{Datatype, Hyperslab, SliceOrIndex, h5check};
use hdf5_sys::h5t::{H5T_class_t, H5T_direction_t, H5T_sign_t, H5Tget_class, H5Tget_native_type, H5Tget_sign};
use std::path::Path;

/// A message lists so many datasets, from so many groups. Links can make the groups endless.
const MOST_LISTED: usize = 20;
const MOST_GROUPS: usize = 200;
/// Without chunks, a band of rows is read at once, up to this many entries wide.
const BAND_WIDTH: usize = 1 << 14;

pub struct Dataset {
    dataset: hdf5::Dataset,
    /// The type that the library converts the entries to.
    in_memory: Datatype,
    header: Header,
}

fn damaged(error: hdf5::Error) -> crate::Error {
    bad_input!("the dataset cannot be read ({error}); write it again, plain or with gzip")
}

impl Dataset {
    pub fn open(path: &Path, name: Option<String>) -> Result<Dataset> {
        let file = without_locks().open(path).map_err(|error| match error.to_string() {
            why if why.contains("signature not found") => {
                bad_input!("is no TIFF, .npy or HDF5 file; save the array as one, for example with numpy.save")
            }
            why => bad_input!("the HDF5 file cannot be read ({why}); copy or write it again"),
        })?;
        let Some(name) = name else {
            return Err(bad_input!("an HDF5 file needs `dataset`; {}", choices_in(&file)));
        };
        let missing = |_| bad_input!("there is no dataset `{}`; {}", excerpt(&name), choices_in(&file));
        let dataset = file.dataset(&name).map_err(missing)?;
        let counts = counts_of(&dataset.shape().into_iter().map(|length| length as u64).collect::<Vec<_>>())?;
        let (number, in_memory) = type_of(&dataset.dtype().map_err(damaged)?).ok_or_else(|| {
            bad_input!("the dataset `{}` does not hold numbers; save integers, booleans or reals", excerpt(&name))
        })?;
        let block = match dataset.chunk() {
            None => [counts[0].min(BAND_WIDTH), TILE, 1],
            Some(chunk) if chunk.contains(&0) => return Err(damaged("its chunks are empty".into())),
            Some(chunk)
                if chunk.iter().fold(number.bytes(), |bytes, &n| bytes.saturating_mul(n)) > FIELD_CHUNK_BYTES =>
            {
                let limit = readable(FIELD_CHUNK_BYTES as f64);
                return Err(bad_input!("the dataset's chunks are above the limit of {limit}; write smaller ones"));
            }
            Some(chunk) => {
                let [x, y, z] = [0, 1, 2].map(|a| chunk.iter().rev().nth(a).copied().unwrap_or(1));
                [TILE.next_multiple_of(x), TILE.next_multiple_of(y), z]
            }
        };
        let mut dataset = Dataset { dataset, in_memory, header: Header { counts, number, block } };
        // A compression that the library lacks shows only in a read.
        dataset.read(&[0..1, 0..1, 0..1])?;
        Ok(dataset)
    }

    fn read_into(&self, block: &Block, bytes: &mut [u8]) -> hdf5::Result<()> {
        let ranges: Vec<_> = (0..self.dataset.ndim()).rev().map(|a| block.get(a).cloned().unwrap_or(0..1)).collect();
        let in_memory = hdf5::Dataspace::try_new(ranges.iter().map(|range| range.len()).collect::<Vec<_>>())?;
        let slab = Hyperslab::from(ranges.into_iter().map(SliceOrIndex::from).collect::<Vec<_>>());
        let in_file = self.dataset.space()?.select(slab)?;
        assert_eq!(bytes.len(), in_memory.size() * self.in_memory.size());
        let (dataset, kind, plain) = (self.dataset.id(), self.in_memory.id(), hdf5_sys::h5p::H5P_DEFAULT);
        hdf5::sync::sync(|| {
            // SAFETY: the handles are open, and `bytes` has room for the selected entries, as asserted above.
            h5check(unsafe {
                hdf5_sys::h5d::H5Dread(dataset, kind, in_memory.id(), in_file.id(), plain, bytes.as_mut_ptr().cast())
            })
        })?;
        Ok(())
    }
}

impl ArrayFile for Dataset {
    fn header(&self) -> &Header {
        &self.header
    }

    fn read(&mut self, block: &Block) -> Result<Vec<u8>> {
        let mut bytes = vec![0; block.iter().map(|range| range.len()).product::<usize>() * self.header.number.bytes()];
        self.read_into(block, &mut bytes).map_err(damaged)?;
        Ok(bytes)
    }
}

/// The nearest type of this machine to a stored one. h5py writes booleans as an enumeration, and PyTables as bits.
fn type_of(stored: &Datatype) -> Option<(Number, Datatype)> {
    use H5T_class_t::{H5T_BITFIELD, H5T_ENUM, H5T_FLOAT, H5T_INTEGER};
    // SAFETY: `stored` is an open type, and the new handle has one owner, which closes it.
    let (class, sign, native) = hdf5::sync::sync(|| unsafe {
        let native = H5Tget_native_type(stored.id(), H5T_direction_t::H5T_DIR_ASCEND);
        (H5Tget_class(stored.id()), H5Tget_sign(stored.id()), hdf5::from_id::<Datatype>(native).ok())
    });
    match class {
        H5T_FLOAT if stored.size() <= 4 => Some((Number::F32, Datatype::from_type::<f32>().ok()?)),
        H5T_FLOAT => Some((Number::F64, Datatype::from_type::<f64>().ok()?)),
        H5T_INTEGER | H5T_ENUM | H5T_BITFIELD => {
            let kind = if sign == H5T_sign_t::H5T_SGN_2 { 'i' } else { 'u' };
            native.and_then(|native| Some((Number::of(kind, native.size())?, native)))
        }
        _ => None,
    }
}

/// The advice that names a file's datasets.
fn choices_in(file: &hdf5::File) -> String {
    let (mut names, mut groups) = (Vec::new(), std::collections::VecDeque::from([String::new()]));
    for _ in 0..MOST_GROUPS {
        let Some(group) = groups.pop_front() else { break };
        let members = file.group(&format!("{group}/")).and_then(|group| group.member_names()).unwrap_or_default();
        for path in members.into_iter().take(MOST_GROUPS).map(|member| format!("{group}/{member}")) {
            if file.dataset(&path).is_ok() { names.push(excerpt(&path)) } else { groups.push_back(path) }
        }
    }
    names.truncate(MOST_LISTED);
    if names.is_empty() { "this file has none".into() } else { format!("use one of {}", names.join(", ")) }
}
