//! Result files: writing them in parallel, reading them back, the XDMF that describes them, and pictures.

mod collective;
mod destination;
mod disk;
mod hints;
mod leftovers;
mod pending;
pub mod plot;
mod reader;
mod shared;
mod watchdog;
mod writer;
mod xdmf;

pub use destination::Format;
pub use pending::Pending;
pub use reader::ResultFile;
pub use shared::hdf5_has_failed;
pub use writer::{Snapshots, Writer};

use crate::problem::without_locks;

/// The version of the file layout that this program writes, and the newest that it reads.
pub const FORMAT_VERSION: i64 = 1;

const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

pub fn hdf5_version() -> String {
    let (major, minor, patch) = hdf5::library_version();
    format!("{major}.{minor}.{patch}")
}
