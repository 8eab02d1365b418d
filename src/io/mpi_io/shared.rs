//! A temporary HDF5 file that all ranks have open, on a file system that may fail on any one of them.

use super::hints::Hints;
use super::slab::{self, Slab};
use super::watchdog::{State, Watchdog};
use crate::base::error::{Error, Result, bad_input, failed};
use crate::base::parallel::Comm;
use crate::base::text::readable;
use crate::io::files::pending::{folder_of, followed};
use crate::io::files::{disk, leftovers};
use crate::io::{Pending, without_locks};
use std::cell::RefCell;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// A call in which a write has failed, and that lasts this long, is stuck although the disk works again.
/// No call moves more than a few megabytes per rank.
const STUCK_AFTER_ERROR: Duration = Duration::from_secs(12);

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
    pending: Option<Pending>,
    comm: Comm,
    destination: PathBuf,
    reserved: f64,
    /// An error that the system gave during a call which then succeeded.
    overheard: RefCell<Option<std::io::Error>>,
    /// The datasets that the file had when it was closed.
    contents: Vec<String>,
}

impl SharedFile {
    /// MPI-IO itself creates the file, as striping is fixed at that moment. Collective.
    pub fn create(comm: &Comm, destination: &Path) -> Result<SharedFile> {
        let hints = Hints::from_environment(comm)?;
        check_folder_is_shared(comm, destination)?;
        let name = comm.broadcast_text(0, leftovers::new_name());
        let target = followed(destination);
        let watched = destination.to_owned();
        let errno = disk::Errno::of_this_thread();
        let diagnose = move |length, waited| {
            let passing_fault = || errno.failed_write().filter(|_| waited >= STUCK_AFTER_ERROR);
            disk::refusal(&watched, length).or_else(passing_fault).map(|cause| failure(&watched, cause))
        };
        let mut file = SharedFile {
            hdf5: None,
            watchdog: Watchdog::start(comm, diagnose),
            descriptor: None,
            pending: Some(Pending::at(target.with_file_name(&name))),
            comm: comm.clone(),
            destination: destination.into(),
            reserved: 0.0,
            overheard: RefCell::default(),
            contents: Vec::new(),
        };

        let mut options = unbuffered();
        if comm.size() > 1 || hints.is_some() {
            options.with_fapl(|access| access.mpio(comm.raw(), hints.as_ref().map(Hints::raw)));
        }
        // ROMIO takes what stands before a colon for the name of a file system, so such a folder goes by a descriptor.
        let folder = folder_of(&target);
        let alias = folder.to_str().is_none_or(|folder| folder.contains(':')).then(|| std::fs::File::open(folder));
        let alias = file.agree(alias.transpose())?;
        let path = match &alias {
            Some(folder) => format!("/proc/self/fd/{}/{name}", folder.as_raw_fd()).into(),
            None => file.path().to_owned(),
        };
        file.hdf5 = Some(file.watched(|| options.create(&path))?);
        file.descriptor = Some(file.agree(std::fs::File::options().write(true).open(file.path()))?);
        Ok(file)
    }

    fn agree<T>(&self, result: std::io::Result<T>) -> Result<T> {
        self.comm.agree(result.map_err(|error| failure(&self.destination, error)))
    }

    fn path(&self) -> &Path {
        self.pending.as_ref().expect("held until it is complete").path()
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

    /// The system's cause says more than HDF5's. MPI-IO may report success after a write that failed, but also after
    /// an error that it recovered from, so a call that succeeded fails here only if the disk still refuses data.
    fn diagnosed<T>(&self, call: impl FnOnce() -> hdf5::Result<T>) -> Result<T> {
        let refusal = || disk::refusal(&self.destination, self.reserved as u64);
        match disk::overhearing(call) {
            (Ok(value), None) => Ok(value),
            (Ok(value), Some(overheard)) => match refusal() {
                None => {
                    self.overheard.replace(Some(overheard));
                    Ok(value)
                }
                Some(cause) => {
                    // Dropping it could be a collective call, which the other ranks would not make.
                    std::mem::forget(value);
                    Err(failure(&self.destination, cause))
                }
            },
            (Err(error), overheard) => Err(match overheard.or_else(refusal) {
                Some(cause) => failure(&self.destination, cause),
                None => failure(&self.destination, error),
            }),
        }
    }

    /// Writes each rank's `own` part of a dataset, asking `values` for one piece at a time. Collective.
    pub fn write(&self, dataset: &hdf5::Dataset, own: Slab, values: impl Fn(&Slab) -> Vec<f64>) -> Result<()> {
        let pieces = slab::transfers(&own);
        let nothing = vec![0..0; own.len()];
        for round in 0..self.comm.max(pieces.len() as f64) as usize {
            let (piece, values) = pieces.get(round).map_or((&nothing, Vec::new()), |piece| (piece, values(piece)));
            self.call(|_| slab::write(dataset, piece, &values, self.comm.size() > 1))?;
            let is_same = |stored: Vec<f64>| stored.iter().zip(&values).all(|(a, b)| a.to_bits() == b.to_bits());
            self.confirm(|| slab::read(dataset, piece).is_ok_and(is_same))?;
        }
        Ok(())
    }

    /// If any rank has overheard an error, has all of them check that what they last wrote `reads_back`: one rank
    /// may write for others. Collective.
    fn confirm(&self, reads_back: impl FnOnce() -> bool) -> Result<()> {
        let overheard = self.overheard.take();
        if !self.comm.any(overheard.is_some()) {
            return Ok(());
        }
        let is_lost = self.call(hdf5::File::flush).is_err() || self.comm.any(!reads_back());
        self.agree(overheard.filter(|_| is_lost).map_or(Ok(()), Err))
    }

    /// Closes the file, and waits until every rank's part is on the disk. Collective.
    pub fn close(&mut self) -> Result<()> {
        self.contents = self.call(|file| contents_of(file))?;
        let hdf5 = self.hdf5.take().expect("closed once");
        self.watched(|| hdf5.close())?;
        self.agree(self.descriptor().sync_all())
    }

    /// Lets rank 0 alone `amend` the closed file, and hands it to that rank. Collective.
    pub fn complete(mut self, amend: impl FnOnce(&hdf5::File) -> hdf5::Result<()>) -> Result<Option<Pending>> {
        self.comm.on_root(|| {
            self.diagnosed(|| {
                let file = unbuffered().open_rw(self.path())?;
                // HDF5 writes its own records as it closes, and MPI-IO may have lost some without a word.
                if contents_of(&file)? != self.contents {
                    return Err("a part of it was lost on its way to the disk".into());
                }
                amend(&file)?;
                file.close()
            })?;
            self.descriptor().sync_all().map_err(|error| failure(&self.destination, error))
        })?;
        // The others would remove the file as they drop it.
        let pending = self.pending.take().expect("completed once");
        if self.comm.is_root() {
            return Ok(Some(pending));
        }
        pending.release();
        Ok(None)
    }
}

/// HDF5 would hold small writes back until a dataset is dropped, where an error is lost.
fn unbuffered() -> hdf5::FileBuilder {
    let mut options = without_locks();
    options.with_fapl(|access| access.sieve_buf_size(0));
    options
}

/// The sorted paths of all the datasets within `group`, each of which is opened.
fn contents_of(group: &hdf5::Group) -> hdf5::Result<Vec<String>> {
    let mut paths = Vec::new();
    for name in group.member_names()? {
        match group.loc_type_by_name(&name)? {
            hdf5::LocationType::Group => paths.extend(contents_of(&group.group(&name)?)?),
            _ => paths.push(group.dataset(&name)?.name()),
        }
    }
    // With HDF5 2, a group's members can come in another order once the file has been reopened.
    paths.sort();
    Ok(paths)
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
    comm.agree(std::fs::File::options().write(true).open(followed(destination).with_file_name(name)).map(drop).map_err(|error| {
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
