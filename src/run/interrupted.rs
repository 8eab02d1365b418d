//! A stepped run that was interrupted: what it leaves in its file, and what `--resume` takes from there.

use super::OutputSummary;
use super::resume::unconverged_path;
use crate::error::{Result, bad_input};
use crate::io::ResultFile;
use crate::methods::judge::Earlier;
use crate::methods::{Checkpoint, Progress};
use crate::parallel::Comm;
use crate::problem::Problem;
use crate::solution::Start;
use crate::space::Layout;
use serde::{Deserialize, Serialize};
use std::rc::Rc;
use toml::Table;

/// Keys that may differ in the run that goes on, since no step depends on them.
const FREE_KEYS: [&str; 3] = ["title", "output.file", "solver.max_iterations"];

/// How the run stood. It is stored as TOML, which has infinities where JSON has not.
#[derive(Serialize, Deserialize)]
pub struct Standing {
    pub stage: usize,
    /// Of the stages before that one.
    pub earlier: Earlier,
    /// Of all the steps so far.
    pub outputs: Vec<OutputSummary>,
    pub exact: Option<[f64; 2]>,
    pub progress: Progress,
}

impl Standing {
    pub fn to_text(&self) -> String {
        toml::to_string(self).expect("plain data")
    }
}

pub struct Interrupted {
    pub standing: Standing,
    pub checkpoint: Rc<Checkpoint>,
    pub file: ResultFile,
}

impl Interrupted {
    /// `None` if no run of this problem's name has left a checkpoint. Collective.
    pub fn find(problem: &Problem, comm: &Comm) -> Result<Option<Interrupted>> {
        let path = unconverged_path(&problem.output.file);
        if !comm.root_value(path.exists()) {
            return Ok(None);
        }
        comm.agree(ResultFile::open(&path).and_then(|file| Interrupted::read(file, problem, comm)))
    }

    fn read(file: ResultFile, problem: &Problem, comm: &Comm) -> Result<Option<Interrupted>> {
        let layout = Layout { planes: comm.share(file.layout.planes.len()), ..file.layout.clone() };
        let Some((text, fields)) = file.checkpoint(&layout)? else { return Ok(None) };
        let then: Table = file.config().parse().map_err(|_| file.damaged("its settings cannot be read"))?;
        let now: Table = problem.effective_toml().parse().expect("the program wrote it");
        if let Some(key) = first_difference("", &then, &now) {
            return Err(bad_input!(
                "--resume: {} was stepped with another {key}; set that as it was, or run without --resume",
                file.path().display()
            ));
        }
        let standing: Standing = toml::from_str(&text).map_err(|_| file.damaged("its checkpoint cannot be read"))?;
        let stage = problem.schedule.stages.get(standing.stage);
        if fields.len() < 2 || stage.is_none_or(|stage| standing.progress.step >= stage.steps) {
            return Err(file.damaged("its checkpoint does not fit its steps"));
        }
        let fields = fields.into_iter().map(|values| Rc::new(Start::Own { values, layout: layout.clone() })).collect();
        let checkpoint = Rc::new(Checkpoint { progress: standing.progress.clone(), fields });
        Ok(Some(Interrupted { standing, checkpoint, file }))
    }

    /// The last step that it stored, as the run counts them.
    pub fn last_step(&self, problem: &Problem) -> usize {
        problem.schedule.first_step(self.standing.stage) + self.standing.progress.step
    }
}

fn first_difference(prefix: &str, then: &Table, now: &Table) -> Option<String> {
    then.keys().chain(now.keys()).find_map(|name| {
        let key = format!("{prefix}{name}");
        match [then, now].map(|table| table.get(name)) {
            _ if FREE_KEYS.contains(&key.as_str()) => None,
            [Some(toml::Value::Table(then)), Some(toml::Value::Table(now))] => {
                first_difference(&format!("{key}."), then, now)
            }
            [then, now] => (then != now).then_some(key),
        }
    })
}
