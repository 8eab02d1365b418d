//! One run of `converge`, which leaves no file and keeps only the report and the outputs' curves.

use crate::base::console::Console;
use crate::base::error::{Error, Result};
use crate::base::parallel::{Comm, Usage};
use crate::cli::ProblemArguments;
use crate::io::{Pending, ResultFile};
use crate::problem::Problem;
use crate::run::{Report, Resume, unconverged_path};
use ndarray::{Array2, Axis, s};
use std::path::{Path, PathBuf};

/// Curves are compared at each of the first so many steps, which bounds their memory.
const DENSE_STEPS: usize = 100_000;
/// And at about so many of the rest, equally spaced.
const SPARSE_STEPS: usize = 2_000;

/// Why a run gave no values.
pub enum Stop {
    Error(Error),
    /// With the report's advice. A looser tolerance might have been met.
    Unconverged(String),
    Interrupted,
}

impl From<Error> for Stop {
    fn from(error: Error) -> Stop {
        Stop::Error(error)
    }
}

pub type Outcome<T> = std::result::Result<T, Stop>;

pub struct Solved {
    pub report: Report,
    /// A row for each of the [`compared_steps`] before the run's end, and a column for each output.
    pub curves: Array2<f64>,
}

/// Among the file's own `steps`. Not step 0, where the flux at a wall may have no limit, nor the last, which is judged apart.
pub fn compared_steps(steps: usize) -> impl Iterator<Item = usize> {
    (1..steps.min(DENSE_STEPS)).chain((DENSE_STEPS..steps).step_by(steps.div_ceil(SPARSE_STEPS).max(1)))
}

pub struct Runner<'a> {
    arguments: &'a ProblemArguments,
    pub problem: &'a Problem,
    pub comm: &'a Comm,
    /// Every run writes its outputs here. Rank 0 has the file, which goes when this does.
    scratch: PathBuf,
    _file: Option<Pending>,
}

impl<'a> Runner<'a> {
    /// Collective.
    pub fn new(arguments: &'a ProblemArguments, problem: &'a Problem, comm: &'a Comm) -> Result<Self> {
        let in_folder = |folder: &Path| Pending::beside(&folder.join("a scratch file"));
        let create = || in_folder(Path::new(".")).or_else(|error| in_folder(&std::env::temp_dir()).or(Err(error)));
        let file = comm.on_root(|| create().map(Some))?;
        let name = file.as_ref().map(|file| file.path().to_string_lossy().into_owned());
        let scratch = comm.broadcast_text(0, name.unwrap_or_default()).into();
        Ok(Runner { arguments, problem, comm, scratch, _file: file })
    }

    /// The problem with more overrides, and nothing to store but its outputs. Collective.
    pub fn load(&self, overrides: &[String]) -> Result<Problem> {
        let file = format!("output.file={}", toml::Value::from(self.scratch.to_string_lossy().as_ref()));
        let bare = [&file, "output.solution=false", "output.snapshots=[]", "output.checkpoint_interval=never"];
        self.arguments.load(&[overrides, &bare.map(String::from)].concat(), self.comm)
    }

    /// With `overrides` that cut each of the file's steps into `parts`. Collective.
    pub fn solve(&self, overrides: &[String], parts: usize, console: &Console) -> Outcome<Solved> {
        let problem = self.load(overrides)?;
        Usage::restart();
        let report = crate::run::run(&problem, self.comm, console, Resume::No, |_| Ok(()))?;
        if report.converged {
            let curves = self.comm.broadcast_matrix(0, self.comm.on_root(|| self.stored_curves(parts))?);
            return Ok(Solved { report, curves });
        }
        if self.comm.is_root() {
            let _ = std::fs::remove_file(unconverged_path(&self.scratch));
        }
        match report.shortfall {
            Some("interrupted") => Err(Stop::Interrupted),
            _ => Err(Stop::Unconverged(report.advice.unwrap_or_default())),
        }
    }

    fn stored_curves(&self, parts: usize) -> Result<Array2<f64>> {
        let result = ResultFile::open(&self.scratch)?;
        // `time.until` may have ended the run early.
        let steps = result.steps().div_ceil(parts);
        let dense = result.output_rows(0..steps.clamp(1, DENSE_STEPS) * parts - parts + 1)?;
        let mut curves = dense.slice(s![..;parts, ..]).slice(s![1.., ..]).to_owned();
        for step in compared_steps(self.problem.schedule.steps()).filter(|step| (DENSE_STEPS..steps).contains(step)) {
            let row = result.output_rows(step * parts..step * parts + 1)?;
            curves.append(Axis(0), row.view()).expect("as many outputs at each step");
        }
        Ok(curves)
    }
}
