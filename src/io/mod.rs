//! Result files: writing them in parallel, reading them back, the XDMF that describes them, and pictures.

mod collective;
mod pending;
pub mod plot;
mod reader;
mod writer;
mod xdmf;

pub use pending::Pending;
pub use reader::ResultFile;
pub use writer::{Snapshots, Writer};

/// The version of the file layout that this program writes, and the newest that it reads.
pub const FORMAT_VERSION: i64 = 1;

const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

pub fn hdf5_version() -> String {
    let (major, minor, patch) = hdf5::library_version();
    format!("{major}.{minor}.{patch}")
}
