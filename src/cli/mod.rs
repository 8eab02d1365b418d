//! The command line.

mod check;
mod converge;
mod example;
mod extract;
mod job;
mod plot;
mod reduce;
mod resize;
mod solve;
mod study;

use crate::base::error::{Result, failed};
use crate::base::parallel::Comm;
use crate::base::text::inert;
use crate::problem::Problem;
use clap::{Args, Parser, Subcommand};
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  spacetime-hpc example heat3d_source > heat.toml
  mpirun -n 4 spacetime-hpc heat.toml --set time.steps=4096
  spacetime-hpc plot heat.h5 --output heat.png
  spacetime-hpc check heat.toml --set grid.nodes=1024 --ranks 64
  spacetime-hpc study heat.toml --ranks 1,2,4 --output scaling

Exit codes: 0 solved and written, 1 failed while running, 2 bad input, 3 not converged.";

/// Solves heat and convection-diffusion problems, linear or nonlinear; the linear ones for all time steps at once.
#[derive(Parser)]
#[command(name = "spacetime-hpc", version, after_help = EXAMPLES)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true, arg_required_else_help = true)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    problem: Option<ProblemArguments>,
    #[command(flatten)]
    solve: solve::SolveOptions,
}

#[derive(Subcommand)]
enum Command {
    /// List the built-in problems, or print one
    Example {
        /// The problem to print
        name: Option<String>,
    },
    /// Validate a problem without solving it, and say what a run would choose and need
    #[command(after_help = "Example:\n  spacetime-hpc check heat.toml --set grid.nodes=1024 --ranks 64")]
    Check(check::CheckOptions),
    /// Solve on finer grids and steps, and say how far each output is from that of the real problem
    #[command(after_help = "Example:\n  mpirun -n 4 spacetime-hpc converge billet.toml --levels 4")]
    Converge(converge::ConvergeOptions),
    /// Write fields or histories from a result's factors
    #[command(
        after_help = "Examples:\n  mpirun -n 4 spacetime-hpc extract heat.h5 --time 0.5 1 --stride 2 --output fields.h5\n  \
        spacetime-hpc extract heat.h5 --probe 0,0,0 -0.5,0,0.25 --output probes.csv"
    )]
    Extract(extract::ExtractOptions),
    /// Draw a result's field, outputs and convergence, as PNG, SVG or an animated GIF; or a reduced model's responses
    #[command(after_help = "Examples:\n  spacetime-hpc plot heat.h5 --time 0.5 --output heat.png\n  \
        spacetime-hpc plot heat.h5 --units t=s:h,u=K:°C --window 6,18 --range 20,80 --output day.png\n  \
        spacetime-hpc plot heat.h5 --y 0 --only field --output heat.gif")]
    Plot(plot::PlotOptions),
    /// Turn a linear problem into a small state-space model, for a controller, a circuit simulator or a datasheet
    #[command(after_help = "Example:\n  spacetime-hpc reduce module.toml --output module.h5 --output module.cir")]
    Reduce(reduce::ReduceOptions),
    /// Run a problem over lists of values, samples and rank counts, and tabulate and plot its outputs and times
    #[command(after_help = "Examples:\n  spacetime-hpc study heat.toml --ranks 1,2,4 --repeat 3 --output strong\n  \
        spacetime-hpc study heat.toml --ranks 1,2,4 --weak time.steps --launcher 'srun -n {ranks}' --output weak\n  \
        spacetime-hpc study heat.toml --vary grid.nodes=17,33,65 --vary time.order=1,2 --output orders\n  \
        spacetime-hpc study heat.toml --samples samples.csv --jobs 4 --output spread")]
    Study(study::StudyOptions),
    #[command(name = study::worker::COMMAND, hide = true)]
    StudyWorker(ProblemArguments),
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

impl ProblemArguments {
    /// Rank 0 reads the file for all. `more` overrides come after the user's. Collective.
    fn load(&self, more: &[String], comm: &Comm) -> Result<Problem> {
        let text = comm.broadcast_text(0, comm.on_root(|| Problem::text_of(&self.path))?);
        comm.agree(Problem::parse(&text, &self.path, &[&self.overrides, more].concat()))
    }
}

/// The arguments, with a space before each that starts with a negative number, so that none passes for a flag.
fn arguments() -> impl Iterator<Item = std::ffi::OsString> {
    std::env::args_os().map(|argument| match argument.as_encoded_bytes() {
        [b'-', b'0'..=b'9' | b'.', ..] => format!(" {}", argument.display()).into(),
        _ => argument,
    })
}

/// Runs the command line.
pub fn main() -> ExitCode {
    job::abort_on_panic();
    job::survive_file_size_limit();
    let arguments = match Arguments::try_parse_from(arguments()) {
        Ok(arguments) => arguments,
        Err(error) => {
            return job::on_one_rank(|| {
                let _ = error.print();
                if error.use_stderr() && std::env::args_os().nth(1).is_some_and(|word| word == "solve" || word == "run")
                {
                    crate::base::console::tell("To solve, name only the file: spacetime-hpc PROBLEM.toml");
                }
                Ok(error.exit_code() as u8)
            });
        }
    };
    match (arguments.command, arguments.problem) {
        (Some(Command::Example { name }), _) => job::on_one_rank(|| example::run(name.as_deref())),
        (Some(Command::Check(options)), _) => job::on_all_ranks(|comm| check::run(&options, comm)),
        (Some(Command::Converge(options)), _) => job::on_all_ranks(|comm| converge::run(&options, comm)),
        (Some(Command::Extract(options)), _) => job::on_all_ranks(|comm| extract::run(&options, comm)),
        (Some(Command::Plot(options)), _) => job::on_one_rank(|| plot::run(&options)),
        (Some(Command::Reduce(options)), _) => job::on_all_ranks(|comm| reduce::run(&options, comm)),
        (Some(Command::Study(options)), _) => job::on_one_rank(|| study::run(&options)),
        (Some(Command::StudyWorker(problem)), _) => job::on_all_ranks(|comm| study::worker::serve(&problem, comm)),
        (None, Some(problem)) => job::on_all_ranks(|comm| solve::run(&problem, &arguments.solve, comm)),
        (None, None) => unreachable!("the parser requires a problem file or a command"),
    }
}

/// Writes to standard output. A reader that has had enough, such as `head`, is no error.
fn print(text: &str) -> Result<()> {
    let mut out = std::io::stdout();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(failed!("standard output cannot be written ({error})"))
        }
        _ => Ok(()),
    }
}

/// A number with so many significant digits, and an exponent only if it is very large or small.
fn significant(value: f64, digits: usize) -> String {
    let power = value.abs().log10().floor();
    if value == 0.0 {
        "0".into()
    } else if (-3.0..digits as f64).contains(&power) {
        format!("{value:.*}", (digits as f64 - 1.0 - power) as usize)
    } else {
        format!("{value:.*e}", digits - 1)
    }
}

/// The lines of a table whose first `flush_left` columns are so, and the others flush right.
fn aligned(heading: &[impl ToString], mut rows: Vec<Vec<String>>, flush_left: usize) -> Vec<String> {
    rows.insert(0, heading.iter().map(ToString::to_string).collect());
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..heading.len()).map(width).collect();
    let padded = |(column, cell): (usize, &String)| {
        let width = widths[column];
        if column < flush_left { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
    };
    rows.iter().map(|row| row.iter().enumerate().map(padded).collect::<Vec<_>>().join("  ")).collect()
}

/// Lines of a label and its text, aligned.
fn labelled(lines: &[(&str, String)]) -> String {
    lines.iter().map(|(label, text)| format!("{label:<11} {text}\n")).collect()
}
