//! A process that solves one problem after another, since starting the program and MPI takes longer than a small run.
//!
//! It reads an [`Order`] per line of JSON, and answers each with a [`Reply`]. A crash costs the study only that run.

use crate::base::console::Console;
use crate::base::error::{Error, Result, failed};
use crate::base::parallel::{Comm, Usage, interrupt, memory};
use crate::cli::{ProblemArguments, print};
use crate::run::Resume;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::io::{BufRead, BufReader, PipeReader, Write};
use std::process::{Child, Command, ExitStatus, Stdio};

/// The name of the hidden command.
pub const COMMAND: &str = "study-worker";

/// The overrides of a run, after those of the worker's command line.
type Order = Vec<String>;

#[derive(Serialize, Deserialize)]
enum Reply {
    /// In JSON.
    Report(String),
    Failure(String),
}

/// The worker's side, until its input ends.
pub fn serve(problem: &ProblemArguments, comm: &Comm) -> Result<u8> {
    interrupt::listen()?;
    for line in std::io::stdin().lines().map_while(std::result::Result::ok) {
        let order: Order =
            serde_json::from_str(&line).map_err(|_| failed!("{COMMAND} is for `study` alone to call"))?;
        Usage::restart();
        memory::forget_peak();
        let console = Console::new(false, false);
        let solved = problem
            .load(&order, comm)
            .and_then(|problem| crate::run::run(&problem, comm, &console, Resume::No, |_| Ok(())));
        let reply =
            solved.map_or_else(|error| Reply::Failure(error.to_string()), |report| Reply::Report(report.to_json()));
        // A library may have left a line open.
        print(&format!("\n{}\n", serde_json::to_string(&reply).expect("plain text")))?;
    }
    Ok(0)
}

/// The study's side.
pub struct Worker {
    process: Child,
    /// Both its streams, so that neither can fill up unread.
    output: BufReader<PipeReader>,
}

impl Worker {
    pub fn start(mut command: Command) -> std::io::Result<Worker> {
        let (output, end) = std::io::pipe()?;
        let process = command.stdin(Stdio::piped()).stdout(end.try_clone()?).stderr(end).spawn()?;
        Ok(Worker { process, output: BufReader::new(output) })
    }

    /// The run's report.
    pub fn solve(&mut self, order: &Order) -> Result<Value> {
        let line = serde_json::to_string(order).expect("plain text") + "\n";
        // A worker that has died says why below.
        let _ = self.process.stdin.as_mut().map(|input| input.write_all(line.as_bytes()));
        let mut said = String::new();
        for line in (&mut self.output).split(b'\n').map_while(std::result::Result::ok) {
            match serde_json::from_slice(&line) {
                Ok(Reply::Report(report)) => {
                    return serde_json::from_str(&report).map_err(|error| failed!("no report ({error})"));
                }
                Ok(Reply::Failure(message)) => return Err(failed!("{message}")),
                Err(_) => said += &(String::from_utf8_lossy(&line) + "\n"),
            }
        }
        Err(self.process.wait().map_or_else(|error| failed!("no report ({error})"), |status| last_words(&said, status)))
    }
}

impl Drop for Worker {
    /// Waiting closes its input, which ends it.
    fn drop(&mut self) {
        let _ = self.process.wait();
    }
}

/// Why a process ended without a report, from what it `said`.
pub fn last_words(said: &str, status: ExitStatus) -> Error {
    let ours = said.lines().find_map(|line| line.split_once("error: ").map(|(_, message)| message));
    let first = said.lines().find(|line| line.contains(char::is_alphabetic));
    failed!("{} ({status})", ours.or(first).unwrap_or("no report"))
}
