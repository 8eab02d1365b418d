//! A temporary HDF5 file that all ranks have open, on a file system that may fail on any one of them.

use super::hints::Hints;
use super::pending::folder_of;
use super::watchdog::{State, Watchdog};
use super::{Pending, disk, leftovers, without_locks};
use crate::error::{Error, Result, bad_input, failed};
use crate::parallel::Comm;
use crate::text::readable;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

static HAS_FAILED: AtomicBool = AtomicBool::new(false);

/// Whether a collective call to HDF5 has failed. Its clean-up, which the end of MPI sets off, may then crash.
pub fn hdf5_has_failed() -> bool {
    HAS_FAILED.load(Ordering::Relaxed)
}

/// The fields are dropped in this order: the file is closed, under watch, before it is removed.
pub struct SharedFile {
    hdf5: Option<hdf5::File>,
    watchdog: Watchdog,
    /// This rank's own descriptor, through which its node reports writes that failed late.
    descriptor: Option<std::fs::File>,
    pending: Pending,
    comm: Comm,
    destination: PathBuf,
    reserved: f64,
}

impl SharedFile {
    /// MPI-IO itself creates the file, as striping is fixed at that moment. Collective.
    pub fn create(comm: &Comm, destination: &Path) -> Result<SharedFile> {
        let hints = Hints::from_environment(comm)?;
        check_folder_is_shared(comm, destination)?;
        let name = comm.broadcast_text(0, leftovers::new_name());
        let watched = destination.to_owned();
        let diagnose = move |length| disk::refusal(&watched, length).map(|cause| failure(&watched, cause));
        let mut file = SharedFile {
            hdf5: None,
            watchdog: Watchdog::start(comm, diagnose),
            descriptor: None,
            pending: Pending::at(destination.with_file_name(&name)),
            comm: comm.clone(),
            destination: destination.into(),
            reserved: 0.0,
        };

        let mut options = without_locks();
        // HDF5 would hold small writes back until a dataset is dropped, where an error is lost.
        options.with_fapl(|access| access.sieve_buf_size(0));
        if comm.size() > 1 || hints.is_some() {
            options.with_fapl(|access| access.mpio(comm.raw(), hints.as_ref().map(Hints::raw)));
        }
        // ROMIO takes what stands before a colon for the name of a file system, so such a folder goes by a descriptor.
        let folder = folder_of(destination);
        let alias = folder.to_str().is_none_or(|folder| folder.contains(':')).then(|| std::fs::File::open(folder));
        let alias = file.agree(alias.transpose())?;
        let path = match &alias {
            Some(folder) => format!("/proc/self/fd/{}/{name}", folder.as_raw_fd()).into(),
            None => file.pending.path().to_owned(),
        };
        file.hdf5 = Some(file.watched(|| options.create(&path))?);
        file.descriptor = Some(file.agree(std::fs::File::options().write(true).open(file.pending.path()))?);
        Ok(file)
    }

    fn agree<T>(&self, result: std::io::Result<T>) -> Result<T> {
        self.comm.agree(result.map_err(|error| failure(&self.destination, error)))
    }

    fn descriptor(&self) -> &std::fs::File {
        self.descriptor.as_ref().expect("opened with the file")
    }

    /// Makes sure of room for `more` bytes. Collective.
    pub fn reserve(&mut self, more: f64) -> Result<()> {
        self.reserved += more;
        let refusal =
            |error| failure(&self.destination, format!("it needs {} or more: {error}", readable(self.reserved)));
        self.comm.on_root(|| disk::reserve(self.descriptor(), self.reserved).map_err(refusal))
    }

    /// Makes one call to HDF5, which succeeds on all ranks or on none. Collective.
    pub fn call<T>(&self, call: impl FnOnce(&hdf5::File) -> hdf5::Result<T>) -> Result<T> {
        self.watched(|| call(self.hdf5.as_ref().expect("open until it is closed")))
    }

    fn watched<T>(&self, call: impl FnOnce() -> hdf5::Result<T>) -> Result<T> {
        self.watchdog.enter(State::Writing(self.reserved as u64));
        let own = self.diagnosed(call).inspect_err(|error| self.watchdog.enter(State::Failed(error.clone())));
        let shared = self.comm.agree(own).inspect_err(|_| HAS_FAILED.store(true, Ordering::Relaxed));
        self.watchdog.enter(shared.as_ref().map_or_else(|error| State::Failed(error.clone()), |_| State::Idle));
        shared
    }

    /// The system's cause says more than HDF5's, and counts even if MPI-IO reported success.
    fn diagnosed<T>(&self, call: impl FnOnce() -> hdf5::Result<T>) -> Result<T> {
        match disk::overhearing(call) {
            (Ok(value), None) => Ok(value),
            (result, Some(cause)) => {
                // Dropping it could be a collective call, which the other ranks would not make.
                std::mem::forget(result);
                Err(failure(&self.destination, cause))
            }
            (Err(error), None) => Err(match disk::refusal(&self.destination, self.reserved as u64) {
                Some(cause) => failure(&self.destination, cause),
                None => failure(&self.destination, error),
            }),
        }
    }

    /// Closes the file, and waits until every rank's part is on the disk. Collective.
    pub fn close(&mut self) -> Result<()> {
        let hdf5 = self.hdf5.take().expect("closed once");
        self.watched(|| hdf5.close())?;
        self.agree(self.descriptor().sync_all())
    }

    /// Lets rank 0 alone `amend` the closed file, and gives it its name. Collective.
    pub fn publish(self, name: &Path, amend: impl FnOnce(&hdf5::File) -> hdf5::Result<()>) -> Result<()> {
        self.comm.on_root(|| {
            self.diagnosed(|| {
                let file = without_locks().open_rw(self.pending.path())?;
                amend(&file)?;
                file.close()
            })?;
            self.descriptor().sync_all().map_err(|error| failure(name, error))?;
            self.pending.publish(name)
        })
    }
}

impl Drop for SharedFile {
    fn drop(&mut self) {
        self.watchdog.enter(State::Writing(self.reserved as u64));
    }
}

/// MPI-IO hangs if only some ranks can open a file, so they first look for one that rank 0 has made. Collective.
fn check_folder_is_shared(comm: &Comm, destination: &Path) -> Result<()> {
    let marker = comm.on_root(|| Pending::beside(destination).map(Some))?;
    let name = marker.as_ref().and_then(|marker| marker.path().file_name()).unwrap_or_default();
    let name = comm.broadcast_text(0, name.to_string_lossy().into_owned());
    comm.agree(std::fs::File::options().write(true).open(destination.with_file_name(name)).map(drop).map_err(|error| {
        bad_input!(
            "{} cannot be written: rank {} does not see the folder that rank 0 sees ({error}); choose a folder that all the nodes share",
            destination.display(),
            comm.rank()
        )
    }))
}

fn failure(destination: &Path, cause: impl std::fmt::Display) -> Error {
    failed!(
        "{} cannot be written ({cause}). Free some disk space, or store less (output.snapshots, output.stride, output.solution); an earlier file of that name is untouched",
        destination.display()
    )
}
