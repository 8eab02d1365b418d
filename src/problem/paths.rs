//! The files that a problem file names.

use std::path::{Path, PathBuf};

/// A path relative to the problem file, which may have been written with Windows separators.
pub fn locate(folder: &Path, name: &str) -> PathBuf {
    let as_written = folder.join(name);
    let with_slashes = folder.join(name.replace('\\', "/"));
    if !as_written.exists() && with_slashes.exists() { with_slashes } else { as_written }
}
