//! Result files: writing them in parallel, reading them back, the XDMF that describes them, and pictures.

mod files;
mod model;
mod mpi_io;
pub mod plot;
mod result;
mod xdmf;

pub use files::destination::Format;
pub use files::pending::{Pending, is_same_file, unwritten};
pub use files::replacement::{Backup, Replacement};
pub use model::{ModelFormat, NamedModel};
pub use mpi_io::shared::hdf5_has_failed;
pub use mpi_io::watchdog::end_job;
pub use result::reader::ResultFile;
pub use result::snapshots::Snapshots;
pub use result::writer::Writer;
pub use xdmf::companion::check_xdmf;
pub use xdmf::mesh::CellMesh;

use crate::problem::without_locks;

const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

pub fn hdf5_version() -> String {
    let (major, minor, patch) = hdf5::library_version();
    format!("{major}.{minor}.{patch}")
}
