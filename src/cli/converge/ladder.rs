//! The runs of `converge`: one problem with its cells, or its steps, halved again and again.

use super::events::samples_of;
use super::probes::Flanks;
use super::trend::{Ladder, Sample, clear_differences};
use crate::base::console::Console;
use crate::base::error::{Error, Result, failed};
use crate::base::parallel::{Comm, Usage};
use crate::base::rounding::OUTPUT_ROUNDING;
use crate::cli::{ProblemArguments, resize};
use crate::io::Pending;
use crate::problem::{Event, Problem};
use crate::run::{OutputSummary, Report, Resume, unconverged_path};
use crate::space::MeshBody;
use std::path::{Path, PathBuf};

/// Below the errors of any usual grid, and cheap to reach.
const TIGHT: f64 = 1e-8;
/// For errors that the first cannot tell from its own; about the least that rounding allows.
const TIGHTEST: f64 = 1e-11;
/// The finest difference is to be this many times the tolerance, which leaves an order good to about 0.05.
const HEADROOM: f64 = 50.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Space,
    Time,
}

/// Why a run gave no values.
pub enum LadderEnd {
    Error(Error),
    /// With the report's advice. A looser tolerance might have been met.
    Unconverged(String),
    Interrupted,
}

impl From<Error> for LadderEnd {
    fn from(error: Error) -> LadderEnd {
        LadderEnd::Error(error)
    }
}

pub type LadderResult<T> = std::result::Result<T, LadderEnd>;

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
    ) -> Result<Self> {
        let in_folder = |folder: &Path| Pending::beside(&folder.join("a scratch file"));
        let create = || in_folder(Path::new(".")).or_else(|error| in_folder(&std::env::temp_dir()).or(Err(error)));
        let file = comm.on_root(|| create().map(Some))?;
        let name = file.as_ref().map(|file| file.path().to_string_lossy().into_owned());
        let scratch = comm.broadcast_text(0, name.unwrap_or_default()).into();
        Ok(Runner { arguments, problem, comm, console, scratch, _file: file })
    }

    /// Of the elements. A grid converges as linear ones do. Collective.
    pub fn degree(&self) -> Result<usize> {
        let body = self.problem.mesh().map(|mesh| MeshBody::of(mesh, &self.problem.output, self.comm)).transpose()?;
        Ok(body.map_or(1, |body| body.part.outline.degree))
    }

    /// Solves the problem with more overrides, and keeps only the report. Collective.
    pub fn solve(&self, overrides: &[String], console: &Console) -> LadderResult<Report> {
        let file = format!("output.file={}", toml::Value::from(self.scratch.to_string_lossy().as_ref()));
        let bare = [&file, "output.solution=false", "output.snapshots=[]", "output.checkpoint_interval=never"];
        let problem = self.arguments.load(&[overrides, &bare.map(String::from)].concat(), self.comm)?;
        Usage::restart();
        let report = crate::run::run(&problem, self.comm, console, Resume::No, |_| Ok(()))?;
        if report.converged {
            return Ok(report);
        }
        if self.comm.is_root() {
            let _ = std::fs::remove_file(unconverged_path(&self.scratch));
        }
        match report.shortfall {
            Some("interrupted") => Err(LadderEnd::Interrupted),
            _ => Err(LadderEnd::Unconverged(report.advice.unwrap_or_default())),
        }
    }

    /// The two coarsest levels cost little, and tell the tolerance at which all the differences can be seen. Collective.
    pub fn ladder(&self, direction: Direction, levels: u32, events: &[Event]) -> LadderResult<Ladder> {
        // Other probes would lack the names that conditions read.
        let flanks = if direction == Direction::Space && !self.problem.has_events() {
            Flanks::of(self.problem)
        } else {
            Flanks::default()
        };
        let own = self.problem.solver.tolerance;
        let tight = own.min(TIGHT);
        // Adds the levels that a ladder lacks.
        let climb = |mut ladder: Ladder, levels: u32, tolerance: f64| -> LadderResult<Ladder> {
            for level in ladder.first().map_or(0, Vec::len) as u32..levels {
                let report = self.solve_level(direction, level, tolerance, &flanks)?;
                let schedule = &self.problem.schedule;
                let outputs = report.outputs.iter().map(|output| sample(output, tolerance, schedule.steady));
                ladder.resize(outputs.len() + events.len(), Vec::new());
                let new = outputs.chain(samples_of(events, &report.events, schedule, tolerance));
                ladder.iter_mut().zip(new).for_each(|(samples, sample)| samples.push(sample));
            }
            Ok(ladder)
        };
        let pilot = match climb(Ladder::new(), levels.min(2), tight) {
            Err(LadderEnd::Unconverged(_)) if own > tight => {
                return climb(Ladder::new(), levels, own).map(|ladder| flanks.fold_into(ladder));
            }
            other => other?,
        };
        let order = if direction == Direction::Space { 2 * self.degree()? } else { self.problem.schedule.order() };
        let fall = f64::from(order as u32 * levels.saturating_sub(2)).exp2();
        let needed = tight * least_clearance(&flanks.fold_into(pilot.clone())) / (fall * HEADROOM);
        let tolerance = 10_f64.powf(needed.log10().floor()).max(TIGHTEST).min(own);
        let start = if tolerance < tight && levels > 1 { Ladder::new() } else { pilot.clone() };
        let ladder = match climb(start, levels, tolerance) {
            Err(LadderEnd::Unconverged(_)) if own > tolerance => climb(pilot, levels, own),
            other => other,
        };
        ladder.map(|ladder| flanks.fold_into(ladder))
    }

    fn solve_level(&self, direction: Direction, level: u32, tolerance: f64, flanks: &Flanks) -> LadderResult<Report> {
        let finer = match direction {
            Direction::Space => resize::finer_grid(self.problem, 1 << level),
            Direction::Time => resize::steps(self.problem, |steps| steps << level),
        };
        let mut overrides = vec![finer.clone(), format!("solver.tolerance={tolerance:e}"), "solver.stop=error".into()];
        overrides.extend(flanks.overrides());
        self.console.progress(|| format!("solving with {finer} to {tolerance:.0e}"));
        self.solve(&overrides, &Console::new(self.comm.is_root(), false)).map_err(|end| match end {
            LadderEnd::Error(error) if level > 0 => LadderEnd::Error(failed!(
                "level {} ({finer}) cannot be solved: {error}. Ask for fewer --levels, or start from a coarser problem",
                level + 1
            )),
            other => other,
        })
    }
}

/// The least first difference over the solver's error, among the outputs that show one; 0 if none does.
fn least_clearance(ladder: &Ladder) -> f64 {
    let clearance = |samples: &Vec<Sample>| Some(clear_differences(samples).first()?.abs() / samples[0].noise);
    ladder.iter().filter_map(clearance).reduce(f64::min).unwrap_or(0.0)
}

fn sample(output: &OutputSummary, tolerance: f64, steady: bool) -> Sample {
    let noise = output.scale(steady) * output.error_estimate.max(tolerance) + OUTPUT_ROUNDING * output.last.abs();
    Sample { value: output.last, noise, interpolation: 0.0 }
}
