//! Starting a study's runs, and remembering those that are done. No shell is involved.

use super::StudyOptions;
use super::design::Configuration;
use super::worker::{self, Worker, last_words};
use crate::base::dense::scramble;
use crate::base::error::{Result, bad_input, failed};
use crate::base::parallel::memory;
use crate::io::unwritten;
use serde_json::{Value, json};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// After a run that needed more memory, a worker is replaced, so that what it keeps does not count against the next.
const SMALL_RUN_BYTES: f64 = 100e6;
/// Writing a result reads through its folder, which therefore must not grow without bound.
const RESULTS_PER_FOLDER: usize = 1000;

/// A configuration as plain data, which another thread can take.
pub struct Task {
    /// All that the answer depends on.
    identity: Value,
    ranks: usize,
    overrides: Vec<String>,
    /// For its result.
    folder: PathBuf,
}

pub struct Launcher<'a> {
    options: &'a StudyOptions,
    /// The user's launcher, in words.
    words: Option<Vec<String>>,
    program: PathBuf,
    runs: PathBuf,
    /// How many run at once.
    pub jobs: usize,
}

impl<'a> Launcher<'a> {
    pub fn new(options: &'a StudyOptions, configurations: usize) -> Result<Launcher<'a>> {
        let split = |command: &String| {
            let words = shlex::split(command).filter(|_| command.contains("{ranks}") || options.ranks == [1]);
            words.ok_or_else(|| bad_input!("--launcher: write a command with {{ranks}} in it and its quotes closed, as in \"srun -n {{ranks}}\""))
        };
        let words = options.launcher.as_ref().map(split).transpose()?;
        let runs = options.output.join("runs");
        std::fs::create_dir_all(&runs).map_err(|error| {
            bad_input!("--output: {} cannot be made ({error}); choose a folder that you may write to", runs.display())
        })?;
        let program = std::env::current_exe().map_err(|error| failed!("the program cannot find itself ({error})"))?;
        Ok(Launcher { options, words, program, runs, jobs: configurations.min(options.jobs as usize) })
    }

    /// For the configuration with this `index`.
    pub fn task(&self, index: usize, configuration: &Configuration) -> Result<Task> {
        let problem = configuration.problem.as_ref().map_err(Clone::clone)?;
        let stamp =
            |path| std::fs::metadata(path).ok().map(|file| format!("{} {:?}", file.len(), file.modified().ok()));
        let stamps: Vec<_> = crate::run::inputs_of(problem).skip(1).map(stamp).collect();
        let identity = json!({ "config": problem.effective_toml(), "ranks": configuration.ranks, "matrices": stamps });
        let folder = match index / RESULTS_PER_FOLDER {
            0 => self.runs.clone(),
            number => self.runs.join(number.to_string()),
        };
        Ok(Task { identity, ranks: configuration.ranks, overrides: configuration.overrides.clone(), folder })
    }

    /// One report per repeat. Runs that an earlier call finished are not made again; failed ones are.
    pub fn reports(&self, task: &Task, worker: &mut Option<Worker>) -> Result<Vec<Value>> {
        let identity = &task.identity;
        let hash = identity.to_string().bytes().fold(0, |hash, byte| scramble(hash ^ u64::from(byte)));
        let name = format!("{hash:016x}");
        let repeat = |number: u32| {
            let path = self.runs.join(format!("{name}-{number}.json"));
            let earlier = std::fs::read(&path).ok().and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok());
            let earlier = earlier.unwrap_or_default();
            if earlier["identity"] == *identity && earlier["report"].is_object() {
                return Ok(earlier["report"].clone());
            }
            std::fs::create_dir_all(&task.folder).map_err(|error| unwritten(&task.folder, error))?;
            let result = task.folder.join(format!("{name}.h5"));
            // A scaling study starts every run afresh, so that all its times are alike in kind.
            let mut report = if self.words.is_none() && self.options.ranks == [1] {
                self.hand_over(task, &result, worker)?
            } else {
                self.launch(task, &result)?
            };
            let cores = || std::thread::available_parallelism().map_or(1, usize::from);
            if self.shares_this_machine() && self.jobs * task.ranks > cores() {
                report["oversubscribed"] = true.into();
            }
            if report["shortfall"] != "interrupted" {
                // No need to wait for the disk: a torn record does not parse, and its run is made again.
                let record = json!({ "identity": identity, "report": report }).to_string();
                std::fs::write(&path, record).map_err(|error| unwritten(&path, error))?;
            }
            Ok(report)
        };
        (1..=self.options.repeat).map(repeat).collect()
    }

    fn shares_this_machine(&self) -> bool {
        self.jobs > 1 && self.words.is_none()
    }

    /// A relative path could pass for a flag or a command.
    fn problem_path(&self) -> PathBuf {
        PathBuf::from(".").join(&self.options.problem.path)
    }

    fn command(&self, program: &OsStr) -> Command {
        // Open MPI 4 and 5 would refuse more ranks than cores; the row is marked instead.
        let mut defaults = vec![
            ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
            ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
        ];
        let mut command = Command::new(program);
        if self.shares_this_machine() {
            // Each `mpirun` would bind its ranks to the same first cores, and each run count on all the memory.
            defaults.extend([
                ("OMPI_MCA_hwloc_base_binding_policy", "none"),
                ("PRTE_MCA_hwloc_default_binding_policy", "none"),
            ]);
            command.env(memory::LIMIT_VARIABLE, (memory::node_limit() / self.jobs as f64).to_string());
        }
        for (name, value) in defaults {
            command.env(name, std::env::var_os(name).unwrap_or(value.into()));
        }
        command
    }

    /// Has the `idle` worker make the run, or a new one. Only one whose run was small and went well is kept.
    fn hand_over(&self, task: &Task, result: &Path, idle: &mut Option<Worker>) -> Result<Value> {
        let start = || {
            let mut command = self.command(self.program.as_os_str());
            command.arg(worker::COMMAND).arg(self.problem_path());
            Worker::start(command).map_err(|error| failed!("{} cannot be started ({error})", self.program.display()))
        };
        let mut worker = idle.take().map_or_else(start, Ok)?;
        let file = format!("output.file={}", toml::Value::from(result.display().to_string()));
        let report = worker.solve(&[&task.overrides[..], &[file]].concat())?;
        let is_small = report["peak_memory_bytes"].as_f64().is_some_and(|bytes| bytes < SMALL_RUN_BYTES);
        *idle = (is_small && report["converged"] == true).then_some(worker);
        Ok(report)
    }

    fn launch(&self, task: &Task, result: &Path) -> Result<Value> {
        let ranks = task.ranks.to_string();
        let mut words: Vec<std::ffi::OsString> = match &self.words {
            Some(words) => words.iter().map(|word| word.replace("{ranks}", &ranks).into()).collect(),
            None if task.ranks == 1 => Vec::new(),
            None => ["mpirun", "-n", &ranks].map(Into::into).into(),
        };
        words.extend([self.program.clone(), self.problem_path()].map(Into::into));
        let mut command = self.command(&words[0]);
        command.args(&words[1..]).args(["--json", "--quiet"]).stdin(Stdio::null());
        command.arg(format!("--output={}", result.display()));
        command.args(task.overrides.iter().map(|assignment| format!("--set={assignment}")));
        let unstarted = |error| failed!("{} cannot be started ({error}); check --launcher", words[0].display());
        let output = command.output().map_err(unstarted)?;
        let out = String::from_utf8_lossy(&output.stdout);
        let errors = String::from_utf8_lossy(&output.stderr);
        // A launcher may print lines of its own, or label ours.
        let report = out.lines().find_map(|line| {
            serde_json::from_str::<Value>(&line[line.find('{')?..]).ok().filter(|report| report["seconds"].is_object())
        });
        match report.filter(|_| matches!(output.status.code(), Some(0 | 3))) {
            Some(report) if report["ranks"] == task.ranks => Ok(report),
            Some(report) => {
                Err(failed!("the launcher started {} rank(s) instead of {ranks}; check --launcher", report["ranks"]))
            }
            None => Err(last_words(&errors, output.status)),
        }
    }
}
