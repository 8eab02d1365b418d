//! Progress and warnings, on standard error and from rank 0 only.

use std::cell::{Cell, RefCell};
use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Quick runs show no progress, and long ones a line at most this often, which suits a batch job's log.
const INTERVAL: Duration = Duration::from_secs(2);
/// The lines of a log thin out as the run goes on: the gap is the time so far over this.
const THINNING: u32 = 20;
/// Often enough for a bar to look alive.
const REDRAW: Duration = Duration::from_millis(200);
const BAR_WIDTH: usize = 20;

const ERASE_LINE: &str = "\r\x1b[K";
/// A line that wrapped could not be erased.
const WRAP_OFF: &str = "\x1b[?7l";
const WRAP_ON: &str = "\x1b[?7h";

/// Whether the terminal's last line is progress, which other output must erase first.
static BAR_SHOWS: AtomicBool = AtomicBool::new(false);

pub struct Console {
    shows_progress: bool,
    shows_warnings: bool,
    on_terminal: bool,
    started: Instant,
    next_line: Cell<Instant>,
    pace: Cell<Option<Pace>>,
    warnings: RefCell<Vec<String>>,
}

/// How a task has advanced since it was first seen.
#[derive(Clone, Copy)]
struct Pace {
    since: Instant,
    first: f64,
    done: f64,
}

impl Pace {
    /// A fraction that falls means that a new task has begun.
    fn after(earlier: Option<Pace>, done: f64, now: Instant) -> Pace {
        match earlier {
            Some(pace) if done >= pace.done => Pace { done, ..pace },
            _ => Pace { since: now, first: done, done },
        }
    }

    fn seconds_left(self, now: Instant) -> Option<f64> {
        let gained = self.done - self.first;
        (gained > 0.0).then(|| (now - self.since).as_secs_f64() * (1.0 - self.done) / gained)
    }

    fn described(self, now: Instant) -> String {
        let left = self.seconds_left(now).map(|seconds| format!(", about {} left", rounded_time(seconds)));
        format!("{:.0}%{}", (100.0 * self.done).floor(), left.unwrap_or_default())
    }

    fn bar(self) -> String {
        format!("[{:-<BAR_WIDTH$}]", "#".repeat((self.done * BAR_WIDTH as f64) as usize))
    }
}

pub fn rounded_time(seconds: f64) -> String {
    match seconds {
        ..100.0 => format!("{:.0} s", seconds.ceil()),
        ..6000.0 => format!("{:.0} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

/// A closed stream is no reason to fail.
fn write(text: &str) {
    let _ = std::io::stderr().write_all(text.as_bytes());
}

fn erase_bar() {
    if BAR_SHOWS.swap(false, Ordering::Relaxed) {
        write(ERASE_LINE);
    }
}

/// Writes a line to standard error.
pub fn tell(line: impl std::fmt::Display) {
    erase_bar();
    write(&format!("{line}\n"));
}

impl Console {
    pub fn new(shows_progress: bool, shows_warnings: bool) -> Console {
        let started = Instant::now();
        Console {
            shows_progress,
            shows_warnings,
            on_terminal: std::io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb"),
            started,
            next_line: Cell::new(started + INTERVAL),
            pace: Cell::new(None),
            warnings: RefCell::default(),
        }
    }

    /// Progress of work whose end cannot be foreseen.
    pub fn progress(&self, line: impl FnOnce() -> String) {
        if self.shows_progress {
            self.show(Instant::now(), None, line);
        }
    }

    /// Progress with the time left. Within one task `fraction_done` rises from 0 to 1 and never falls.
    pub fn progress_at(&self, fraction_done: f64, line: impl FnOnce() -> String) {
        if !self.shows_progress || fraction_done.is_nan() {
            return self.progress(line);
        }
        let now = Instant::now();
        self.pace.set(Some(Pace::after(self.pace.get(), fraction_done.clamp(0.0, 1.0), now)));
        self.show(now, self.pace.get(), line);
    }

    fn show(&self, now: Instant, pace: Option<Pace>, line: impl FnOnce() -> String) {
        if now < self.next_line.get() {
            return;
        }
        let elapsed = now - self.started;
        let text = match pace {
            Some(pace) if self.on_terminal => format!("{} {}: {}", pace.bar(), pace.described(now), line()),
            Some(pace) => format!("{} ({})", line(), pace.described(now)),
            None => line(),
        };
        let text = format!("[{:6.1} s] {text}", elapsed.as_secs_f64());
        if self.on_terminal {
            self.next_line.set(now + REDRAW);
            BAR_SHOWS.store(true, Ordering::Relaxed);
            write(&format!("{ERASE_LINE}{WRAP_OFF}{text}{WRAP_ON}"));
        } else {
            self.next_line.set(now + INTERVAL.max(elapsed / THINNING));
            tell(text);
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

impl Drop for Console {
    fn drop(&mut self) {
        erase_bar();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_follows_the_pace_of_the_present_task() {
        let start = Instant::now();
        let at = |seconds: u64| start + Duration::from_secs(seconds);
        let first = Pace::after(None, 0.25, at(100));
        assert_eq!(first.described(at(100)), "25%");
        let later = Pace::after(Some(first), 0.5, at(190));
        assert_eq!(later.described(at(190)), "50%, about 3 min left");
        assert_eq!(later.bar(), "[##########----------]");
        let next_task = Pace::after(Some(later), 0.0, at(200));
        assert_eq!(Pace::after(Some(next_task), 0.5, at(207)).described(at(207)), "50%, about 7 s left");
    }
}
