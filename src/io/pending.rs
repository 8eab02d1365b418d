//! A file that appears under its name only when it is whole.

use crate::error::{Result, bad_input, failed};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

/// The temporary files of this process, for an end that runs no destructors.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// A temporary file beside its destination, removed unless it is published.
pub struct Pending {
    path: PathBuf,
    file: File,
}

impl Pending {
    /// The name is this process's alone, so jobs that write one result cannot damage each other's.
    pub fn beside(destination: &Path) -> Result<Pending> {
        if destination.exists() && !destination.is_file() {
            return Err(bad_input!("{} exists and is not a regular file; choose another name", destination.display()));
        }
        let nanoseconds = std::time::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_nanos());
        let path = destination.with_file_name(format!(".spacetime-hpc-{}-{nanoseconds:x}.part", std::process::id()));
        let too_long = destination.file_name().is_some_and(|name| name.len() > 240);
        let file = if too_long { Err(std::io::ErrorKind::InvalidFilename.into()) } else { File::create_new(&path) };
        let file = file.map_err(|error| {
            bad_input!(
                "{} cannot be written ({error}); create its folder, or choose one that you may write to",
                destination.display()
            )
        })?;
        UNFINISHED.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).push(path.clone());
        Ok(Pending { path, file })
    }

    /// Writes a small file whole or not at all.
    pub fn write(destination: &Path, bytes: &[u8]) -> Result<()> {
        let pending = Pending::beside(destination)?;
        std::fs::write(&pending.path, bytes)
            .map_err(|error| failed!("{} cannot be written ({error}); free some disk space", destination.display()))?;
        pending.publish(destination)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Claims disk space for the first `bytes`, so that a full disk shows here and not halfway through an MPI write.
    pub fn reserve(&self, bytes: f64) -> std::io::Result<()> {
        let (descriptor, used) = (self.file.as_raw_fd(), self.file.metadata()?.len() as f64);
        // SAFETY: the structure is plain integers, for which zeros are valid, and the descriptor is open.
        let free = unsafe {
            let mut disk: libc::statvfs = std::mem::zeroed();
            (libc::fstatvfs(descriptor, &mut disk) == 0 && disk.f_blocks > 0)
                .then_some(disk.f_bavail as f64 * disk.f_frsize as f64)
        };
        if free.is_some_and(|free| bytes - used > free) {
            return Err(std::io::Error::from_raw_os_error(libc::ENOSPC));
        }
        // SAFETY: takes an open descriptor and numbers.
        let error =
            (unsafe { libc::fallocate(descriptor, 0, 0, bytes as i64) } != 0).then(std::io::Error::last_os_error);
        // Many parallel file systems cannot reserve; there the check of free space must do.
        error
            .filter(|error| matches!(error.raw_os_error(), Some(libc::ENOSPC | libc::EDQUOT | libc::EFBIG)))
            .map_or(Ok(()), Err)
    }

    /// Waits until what has been written is on the disk.
    pub fn flush(&self) -> std::io::Result<()> {
        self.file.sync_all()
    }

    /// Puts the file on the disk, then renames it in one step.
    pub fn publish(self, destination: &Path) -> Result<()> {
        let moved = self.flush().and_then(|()| std::fs::rename(&self.path, destination));
        moved.map_err(|error| {
            failed!("{} cannot be written ({error}); an earlier file of that name is untouched", destination.display())
        })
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
        UNFINISHED.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).retain(|path| *path != self.path);
    }
}
