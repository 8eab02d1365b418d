//! A run that was interrupted or killed: what it leaves in its file, and what `--resume` takes from there.

use super::fingerprint::{Fingerprint, changed_key};
use crate::base::error::{Result, bad_input};
use crate::base::parallel::Comm;
use crate::io::ResultFile;
use crate::methods::stopping::Earlier;
use crate::methods::{Checkpoint, Progress};
use crate::problem::{Event, Problem};
use crate::run::OutputSummary;
use crate::run::files::{checkpoint_path, is_an_input, unconverged_path};
use crate::solution::StartField;
use serde::{Deserialize, Serialize};
use std::rc::Rc;
use toml::Table;

/// How far a run has come. It is stored as TOML, which has infinities where JSON has not.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RunState {
    pub stage: usize,
    /// Of the stages before that one.
    pub earlier: Earlier,
    /// Of all the steps so far.
    pub outputs: Vec<OutputSummary>,
    /// The squared norms of the error against `equation.exact`, and of that.
    pub exact: Option<[f64; 2]>,
    /// Those so far, which tell how the switches stand.
    #[serde(default)]
    pub events: Vec<Event>,
    /// `None` before the stage has begun.
    pub progress: Option<Progress>,
    /// Earlier releases stored none.
    pub fingerprint: Option<Fingerprint>,
}

impl RunState {
    /// Takes in more steps: the `outputs` through them, and their part of [`RunState::exact`].
    pub fn add(&mut self, outputs: Vec<OutputSummary>, exact: Option<[f64; 2]>) {
        let before = self.exact.unwrap_or_default();
        self.exact = exact.map(|squares| [0, 1].map(|part| before[part] + squares[part]));
        self.outputs = outputs;
    }

    /// The last step that was stored, as the run counts them.
    pub fn last_step(&self, problem: &Problem) -> usize {
        problem.schedule.first_step(self.stage) + self.progress.as_ref().map_or(0, |progress| progress.step)
    }
}

pub struct Interrupted {
    pub state: RunState,
    /// The first field of the stage to go on with, and where stepping stood in it.
    pub start: Rc<StartField>,
    pub checkpoint: Option<Rc<Checkpoint>>,
    pub file: ResultFile,
}

impl Interrupted {
    /// `None` if no run of this problem's name has left a checkpoint. Collective.
    pub fn find(problem: &Problem, fingerprint: &Fingerprint, comm: &Comm) -> Result<Option<Interrupted>> {
        // A run that stores a later one in its unconverged result removes the first.
        let paths = [checkpoint_path, unconverged_path].map(|path_of| path_of(&problem.output.file));
        let Some(path) = paths.into_iter().find(|path| comm.root_value(path.exists() && !is_an_input(path, problem)))
        else {
            return Ok(None);
        };
        comm.agree(ResultFile::open(&path).and_then(|file| Interrupted::read(file, problem, fingerprint, comm)))
    }

    fn read(file: ResultFile, problem: &Problem, now: &Fingerprint, comm: &Comm) -> Result<Option<Interrupted>> {
        let Some((text, fields)) = file.checkpoint(&file.own_part(comm))? else { return Ok(None) };
        let config: Table = file.config().parse().map_err(|_| file.damaged("its settings cannot be read"))?;
        let name = file.path().display();
        if let Some(key) = changed_key(&config, problem) {
            return Err(bad_input!(
                "--resume: {name} was stepped with another {key}; set that as it was, or run without --resume"
            ));
        }
        let state: RunState = toml::from_str(&text).map_err(|_| file.damaged("its checkpoint cannot be read"))?;
        if let Some(changed) = state.fingerprint.as_ref().and_then(|then| now.changed_file(then, problem)) {
            return Err(bad_input!(
                "--resume: {} has changed since {name} was written; restore it, or run without --resume",
                changed.display()
            ));
        }

        let misfit = || file.damaged("its checkpoint does not fit its steps");
        let stage = problem.schedule.stages.get(state.stage).ok_or_else(misfit)?;
        let fields: Vec<Rc<StartField>> = fields.into_iter().map(Rc::new).collect();
        let start = fields.first().ok_or_else(misfit)?.clone();
        let checkpoint = match state.progress.clone() {
            Some(progress) if fields.len() < 2 || progress.step >= stage.steps => return Err(misfit()),
            progress => progress.map(|progress| Rc::new(Checkpoint { progress, fields })),
        };
        Ok(Some(Interrupted { state, start, checkpoint, file }))
    }

    /// Whether it came before the first step, when a signal makes `auto` settle for stepping.
    pub fn has_nothing(&self) -> bool {
        self.state.stage == 0 && !self.state.progress.as_ref().is_some_and(Progress::has_begun)
    }
}
