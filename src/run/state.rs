//! What a run carries from one stage of time to the next, and where it begins.

use super::restart::fingerprint::Fingerprint;
use super::restart::interrupted::{Interrupted, RunState};
use super::restart::interval::CheckpointClock;
use super::store::Store;
use super::{Report, Resume, stored_start};
use crate::base::console::Console;
use crate::base::error::{Error, Result};
use crate::base::parallel::Comm;
use crate::methods::Checkpoint;
use crate::problem::Problem;
use crate::solution::StartField;
use std::rc::Rc;

pub struct Run<'a> {
    pub problem: &'a Problem,
    pub comm: &'a Comm,
    pub console: &'a Console,
    pub store: Store<'a>,
    pub report: Report,
    /// Before the stage that is being solved.
    pub state: RunState,
    /// The field that this stage begins with, unless the problem file gives it.
    pub start: Option<Rc<StartField>>,
    /// Where an interrupted run stood within this stage.
    pub checkpoint: Option<Rc<Checkpoint>>,
    /// Whether to start from an unfinished run's basis instead.
    pub resumes_basis: bool,
    pub clock: CheckpointClock,
    /// Whether it has ended with all that `--resume` needs in the checkpoint's file, which must then stay.
    pub needs_checkpoint: bool,
    /// The step at which `time.until` has ended it.
    pub last_step: Option<usize>,
}

impl<'a> Run<'a> {
    /// Afresh, or where an interrupted run stood. Collective.
    pub fn begin(problem: &'a Problem, comm: &'a Comm, console: &'a Console, resume: Resume) -> Result<Run<'a>> {
        let start = stored_start(problem, comm).map_err(|error| error.within(problem.path.display()))?;
        let fingerprint = Fingerprint::of(problem, start.as_ref(), comm)?;
        let found = if resume == Resume::No { Ok(None) } else { Interrupted::find(problem, &fingerprint, comm) };
        let found = match found {
            Err(Error::Input(why)) if resume == Resume::Auto => {
                console.warn(format!("starting from the beginning. {why}"));
                None
            }
            found => found?,
        };
        let resumes_basis = resume == Resume::Yes && found.is_none();
        let interrupted = found.filter(|interrupted| !interrupted.has_nothing());
        let (state, start, checkpoint) = match &interrupted {
            Some(Interrupted { state, start, checkpoint, .. }) => {
                (state.clone(), Some(start.clone()), checkpoint.clone())
            }
            None => (RunState::default(), start.map(Rc::new), None),
        };
        Ok(Run {
            problem,
            comm,
            console,
            store: Store::new(problem, interrupted, comm, console),
            report: Report::begin(problem, comm),
            state: RunState { progress: None, fingerprint: Some(fingerprint), ..state },
            start,
            checkpoint,
            resumes_basis,
            clock: CheckpointClock::new(problem.output.checkpoint_interval),
            needs_checkpoint: false,
            last_step: None,
        })
    }
}
