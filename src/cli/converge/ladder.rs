//! The runs of `converge`: one problem with its cells, or its steps, halved again and again.

use super::trend::{Sample, clear_differences};
use crate::cli::ProblemArguments;
use crate::cli::resize;
use crate::console::Console;
use crate::error::{Error, Result, failed};
use crate::io::Pending;
use crate::parallel::{Comm, Usage};
use crate::problem::Problem;
use crate::run::{OutputSummary, Report, unconverged_path};
use std::path::{Path, PathBuf};

/// Below the errors of any usual grid, and cheap to reach.
const TIGHT: f64 = 1e-8;
/// For errors that the first cannot tell from its own; about the least that rounding allows.
const TIGHTEST: f64 = 1e-11;
/// No output is known better than this part of its size.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Space,
    Time,
}

/// For each output, its final value at each level.
pub type Ladder = Vec<Vec<Sample>>;

/// Why a run gave no values.
pub enum Stop {
    Error(Error),
    Unconverged(Box<Report>),
}

pub struct Runner<'a> {
    arguments: &'a ProblemArguments,
    problem: &'a Problem,
    comm: &'a Comm,
    console: &'a Console,
    /// Every run writes its few numbers here. Rank 0 has the file, which goes when this does.
    scratch: PathBuf,
    _file: Option<Pending>,
}

impl<'a> Runner<'a> {
    /// Collective.
    pub fn new(
        arguments: &'a ProblemArguments,
        problem: &'a Problem,
        comm: &'a Comm,
        console: &'a Console,
    ) -> Result<Runner<'a>> {
        let in_folder = |folder: &Path| Pending::beside(&folder.join("a scratch file"));
        let create = || in_folder(Path::new(".")).or_else(|error| in_folder(&std::env::temp_dir()).or(Err(error)));
        let file = comm.on_root(|| create().map(Some))?;
        let name = file.as_ref().map(|file| file.path().to_string_lossy().into_owned());
        let scratch = comm.broadcast_text(0, name.unwrap_or_default()).into();
        Ok(Runner { arguments, problem, comm, console, scratch, _file: file })
    }

    /// Solves the problem with more overrides, and keeps only the report. Collective.
    pub fn solve(&self, overrides: &[String], console: &Console) -> std::result::Result<Report, Stop> {
        let file = format!("output.file={}", toml::Value::from(self.scratch.to_string_lossy().as_ref()));
        let bare = [file, "output.solution=false".into(), "output.snapshots=[]".into()];
        let problem = self.arguments.load(&[overrides, &bare].concat(), self.comm).map_err(Stop::Error)?;
        Usage::restart();
        let report = crate::run::run(&problem, self.comm, console, false).map_err(Stop::Error)?;
        if report.converged {
            return Ok(report);
        }
        if self.comm.is_root() {
            let _ = std::fs::remove_file(unconverged_path(&self.scratch));
        }
        Err(Stop::Unconverged(Box::new(report)))
    }

    /// At a tolerance that lets the differences between the levels be seen. Collective.
    pub fn ladder(&self, direction: Direction, levels: u32) -> std::result::Result<Ladder, Stop> {
        let own = self.problem.solver.tolerance;
        let ladder = match self.climb(direction, levels, own.min(TIGHT)) {
            Err(stop) if stop.is_for_the_tolerance() && own > TIGHT => return self.climb(direction, levels, own),
            other => other?,
        };
        let clear: Vec<usize> = ladder.iter().map(|samples| clear_differences(samples).len()).collect();
        let is_cut_short = clear.iter().any(|count| (1..levels as usize - 1).contains(count));
        let shows_nothing = clear.iter().all(|&count| count == 0);
        if own <= TIGHTEST || !(is_cut_short || shows_nothing) {
            return Ok(ladder);
        }
        match self.climb(direction, levels, TIGHTEST) {
            Err(stop) if stop.is_for_the_tolerance() => Ok(ladder),
            other => other,
        }
    }

    fn climb(&self, direction: Direction, levels: u32, tolerance: f64) -> std::result::Result<Ladder, Stop> {
        let mut ladder = Ladder::new();
        for level in 0..levels {
            let finer = match direction {
                Direction::Space => resize::finer_grid(self.problem, 1 << level),
                Direction::Time => resize::steps(self.problem, |steps| steps << level),
            };
            let overrides = [finer.clone(), format!("solver.tolerance={tolerance:e}"), "solver.stop=error".into()];
            self.console.progress(|| format!("solving with {finer} to {tolerance:e}"));
            let report = self.solve(&overrides, &Console::new(self.comm.is_root(), false));
            let report = report.map_err(|stop| stop.at_level(level, &finer))?;
            ladder.resize(report.outputs.len(), Vec::new());
            for (samples, output) in ladder.iter_mut().zip(&report.outputs) {
                samples.push(sample(output, tolerance, self.problem.schedule.steady));
            }
        }
        Ok(ladder)
    }
}

fn sample(output: &OutputSummary, tolerance: f64, steady: bool) -> Sample {
    let change = (output.max - output.initial).max(output.initial - output.min);
    let scale = if steady { output.last.abs() } else { change };
    let noise = scale * output.error_estimate.max(tolerance) + ROUNDING * output.last.abs();
    Sample { value: output.last, noise }
}

impl Stop {
    /// Whether a looser tolerance might have been met.
    fn is_for_the_tolerance(&self) -> bool {
        matches!(self, Stop::Unconverged(report) if report.shortfall != Some("interrupted"))
    }

    fn at_level(self, level: u32, setting: &str) -> Stop {
        match self {
            Stop::Error(error) if level > 0 => Stop::Error(failed!(
                "level {} ({setting}) cannot be solved: {error}. Ask for fewer --levels, or start from a coarser problem",
                level + 1
            )),
            other => other,
        }
    }
}
