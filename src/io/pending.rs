//! A file that appears under its name only when it is whole.

use super::leftovers;
use crate::error::{Error, Result, bad_input, failed};
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, Once};
use std::time::SystemTime;

/// File systems allow 255 bytes, and `.unconverged.h5` may be added.
const LONGEST_NAME: usize = 240;

/// The temporary files of this process, for an end that runs no destructors.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

/// A temporary file beside its destination, removed unless it is published.
pub struct Pending {
    path: PathBuf,
}

impl Pending {
    /// Creates an empty file. The name is this process's alone, so jobs that write one result cannot damage each other's.
    pub fn beside(destination: &Path) -> Result<Pending> {
        if destination.exists() && !destination.is_file() {
            return Err(bad_input!("{} exists and is not a regular file; choose another name", destination.display()));
        }
        let refusal = |error: std::io::Error| {
            bad_input!(
                "{} cannot be written ({error}); create its folder, or choose one that you may write to",
                destination.display()
            )
        };
        if destination.file_name().is_some_and(|name| name.len() > LONGEST_NAME) {
            return Err(refusal(std::io::ErrorKind::InvalidFilename.into()));
        }
        leftovers::sweep(folder_of(destination));
        start_heartbeat();
        let path = destination.with_file_name(leftovers::new_name());
        File::create_new(&path).map_err(refusal)?;
        Ok(Pending::at(path))
    }

    /// Takes charge of a file that something else creates.
    pub(super) fn at(path: PathBuf) -> Pending {
        unfinished().push(path.clone());
        Pending { path }
    }

    /// Writes a small file whole or not at all.
    pub fn write(destination: &Path, bytes: &[u8]) -> Result<()> {
        let pending = Pending::beside(destination)?;
        let written = File::create(&pending.path).and_then(|mut file| {
            file.write_all(bytes)?;
            file.sync_all()
        });
        written.map_err(|error| unwritten(destination, error))?;
        pending.publish(destination)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Puts the file on the disk, then renames it in one step.
    pub fn publish(&self, destination: &Path) -> Result<()> {
        let flushed = File::options().write(true).open(&self.path).and_then(|file| file.sync_all());
        flushed.and_then(|()| std::fs::rename(&self.path, destination)).map_err(|error| unwritten(destination, error))
    }

    /// Removes every temporary file of this process.
    pub fn discard_all() {
        if let Ok(paths) = UNFINISHED.try_lock() {
            paths.iter().for_each(|path| drop(std::fs::remove_file(path)));
        }
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
        unfinished().retain(|path| *path != self.path);
    }
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn unwritten(destination: &Path, error: std::io::Error) -> Error {
    failed!(
        "{} cannot be written ({error}); free some disk space. An earlier file of that name is untouched",
        destination.display()
    )
}

/// Keeps this process's temporary files young, so that jobs on other nodes leave them alone.
fn start_heartbeat() {
    static START: Once = Once::new();
    let beat = || loop {
        std::thread::sleep(leftovers::HEARTBEAT);
        let paths = unfinished().clone();
        for path in paths {
            let _ = File::options().write(true).open(path).and_then(|file| file.set_modified(SystemTime::now()));
        }
    };
    START.call_once(|| drop(std::thread::Builder::new().spawn(beat)));
}
