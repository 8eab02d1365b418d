//! SIGTERM and SIGUSR1, a batch system's warning, as a request that all ranks see at the same point.

use super::{Comm, fault};
use crate::base::error::{Error, Result, failed};
use signal_hook::consts::{SIGINT, SIGKILL, SIGTERM, SIGUSR1};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on the signals ask for the best answer so far, instead of ending the process.
pub fn listen() -> Result<()> {
    for signal in [SIGTERM, SIGUSR1] {
        signal_hook::flag::register(signal, Arc::clone(&REQUESTED)).map_err(uncaught)?;
    }
    Ok(())
}

/// The same for Ctrl-C. A second one ends the process at once.
pub fn listen_to_the_keyboard() -> Result<()> {
    signal_hook::flag::register_conditional_default(SIGINT, Arc::clone(&REQUESTED))
        .and_then(|_| signal_hook::flag::register(SIGINT, Arc::clone(&REQUESTED)))
        .map_err(uncaught)?;
    Ok(())
}

fn uncaught(error: std::io::Error) -> Error {
    failed!("signals cannot be caught ({error})")
}

/// Whether any rank has been asked to stop. Collective.
pub fn requested(comm: &Comm) -> bool {
    // The faults `signal:N` and `kill:N` strike once the run has looked so many times.
    static DUE: LazyLock<Option<usize>> = LazyLock::new(|| fault::requested("signal"));
    static FATAL: LazyLock<Option<usize>> = LazyLock::new(|| fault::requested("kill"));
    static LOOKS: AtomicUsize = AtomicUsize::new(0);
    let looks = LOOKS.fetch_add(1, Ordering::Relaxed);
    if *FATAL == Some(looks) {
        let _ = signal_hook::low_level::raise(SIGKILL);
    }
    let is_faked = DUE.is_some_and(|due| looks >= due);
    comm.any(is_faked || REQUESTED.load(Ordering::Relaxed))
}
