//! The command line.

mod example;
mod job;
mod solve;

use crate::error::{Result, failed};
use clap::{Args, Parser, Subcommand};
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  spacetime-hpc example heat3d_source > heat.toml
  mpirun -n 4 spacetime-hpc heat.toml --set time.steps=4096

Exit codes: 0 solved and written, 1 failed while running, 2 bad input, 3 not converged.";

/// Solves linear heat and convection-diffusion problems for all time steps at once.
#[derive(Parser)]
#[command(name = "spacetime-hpc", version, after_help = EXAMPLES)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true, arg_required_else_help = true)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    problem: Option<ProblemArguments>,
    #[command(flatten)]
    solve: solve::Options,
}

#[derive(Subcommand)]
enum Command {
    /// List the built-in problems, or print one
    Example {
        /// The problem to print
        name: Option<String>,
    },
}

#[derive(Args)]
struct ProblemArguments {
    /// The problem file
    #[arg(value_name = "PROBLEM.toml")]
    path: PathBuf,
    /// Override a key of the problem file, as in time.steps=65536 or solver.method=eksm
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
}

/// Runs the command line.
pub fn main() -> ExitCode {
    job::abort_on_panic();
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(error) => {
            return job::on_one_rank(|| {
                let _ = error.print();
                Ok(error.exit_code() as u8)
            });
        }
    };
    match (arguments.command, arguments.problem) {
        (Some(Command::Example { name }), _) => job::on_one_rank(|| example::run(name.as_deref())),
        (None, Some(problem)) => job::on_all_ranks(|comm| solve::run(&problem, &arguments.solve, comm)),
        (None, None) => unreachable!("the parser requires a problem file or a command"),
    }
}

/// Writes to standard output. A reader that has had enough, such as `head`, is no error.
fn print(text: &str) -> Result<()> {
    let mut out = std::io::stdout();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(failed!("standard output cannot be written ({error})")),
        _ => Ok(()),
    }
}

/// Lines of a label and its text, aligned.
fn labelled(lines: &[(&str, String)]) -> String {
    lines.iter().map(|(label, text)| format!("{label:<11} {text}\n")).collect()
}
