//! Progress and warnings, on standard error and from rank 0 only.

use std::cell::{Cell, RefCell};
use std::io::Write;
use std::time::{Duration, Instant};

/// Quick runs show no progress, and long ones a line this often, which suits a batch job's log.
const INTERVAL: Duration = Duration::from_secs(2);

pub struct Console {
    shows_progress: bool,
    shows_warnings: bool,
    started: Instant,
    last_line: Cell<Instant>,
    warnings: RefCell<Vec<String>>,
}

/// Writes a line to standard error; a closed stream is no reason to fail.
pub fn tell(line: impl std::fmt::Display) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

impl Console {
    pub fn new(shows_progress: bool, shows_warnings: bool) -> Console {
        Console {
            shows_progress,
            shows_warnings,
            started: Instant::now(),
            last_line: Cell::new(Instant::now()),
            warnings: RefCell::default(),
        }
    }

    pub fn progress(&self, line: impl FnOnce() -> String) {
        let elapsed = self.started.elapsed();
        if self.shows_progress && self.last_line.get().elapsed() > INTERVAL.max(elapsed / 20) {
            self.last_line.set(Instant::now());
            tell(format!("[{:6.1} s] {}", elapsed.as_secs_f64(), line()));
        }
    }

    pub fn warn(&self, warning: String) {
        if self.warnings.borrow().contains(&warning) {
            return;
        }
        if self.shows_warnings {
            tell(format!("warning: {warning}"));
        }
        self.warnings.borrow_mut().push(warning);
    }

    pub fn warnings(&self) -> Vec<String> {
        self.warnings.borrow().clone()
    }
}
