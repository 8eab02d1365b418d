//! The main command: solve a problem file.

use super::{ProblemArguments, aligned, labelled, print, significant};
use crate::base::console::{Console, tell};
use crate::base::error::Result;
use crate::base::parallel::{Comm, Usage, interrupt};
use crate::base::rounding::OUTPUT_ROUNDING;
use crate::base::text::{excerpt, printable, readable};
use crate::problem::Event;
use crate::run::{HeatBalance, OutputSummary, Report, Resume, Seconds};

#[derive(clap::Args)]
#[group(id = "solve")]
pub struct SolveOptions {
    /// The result file, in place of output.file
    #[arg(long, value_name = "FILE")]
    output: Option<String>,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    /// Print no summary and no progress; warnings and errors still show
    #[arg(long)]
    quiet: bool,
    /// Go on from NAME.checkpoint.h5 or NAME.unconverged.h5; with =auto, start afresh if neither fits
    #[arg(long, value_name = "auto", require_equals = true, value_parser = ["auto"], overrides_with = "resume")]
    #[arg(hide_possible_values = true)]
    resume: Option<Option<String>>,
}

pub fn run(arguments: &ProblemArguments, options: &SolveOptions, comm: &Comm) -> Result<u8> {
    interrupt::listen()?;
    Usage::restart();
    let output = options.output.as_deref().map(|file| format!("output.file={}", toml::Value::from(file)));
    let problem = arguments.load(output.as_slice(), comm)?;
    let console = Console::new(comm.is_root() && !options.quiet, comm.is_root());
    let resume = match options.resume {
        None => Resume::No,
        Some(None) => Resume::Yes,
        Some(Some(_)) => Resume::Auto,
    };
    let report = crate::run::run(&problem, comm, &console, resume, |report| {
        if let Some(advice) = &report.advice {
            tell(format!("error: not converged: {advice}. The best answer is in {}", printable(&report.file)));
        }
        match (options.json, options.quiet) {
            (true, _) => print(&(report.to_json() + "\n")),
            (false, false) => print(&summary(report)),
            (false, true) => Ok(()),
        }
    })?;
    Ok(if report.converged { 0 } else { 3 })
}

pub fn size_line(nodes: &[usize], steps: usize) -> String {
    let counts: Vec<String> = nodes.iter().map(usize::to_string).collect();
    let dof = nodes.iter().fold(steps.max(1) as f64, |dof, &count| dof * count as f64);
    let time = if steps == 0 { "steady".to_owned() } else { format!("{steps} steps") };
    format!("{} nodes, {time}: {dof:.2e} unknowns", counts.join(" x "))
}

pub fn method_line(method: &str, [basis, inner, linear]: [Option<String>; 3], ranks: usize) -> String {
    let parts = [
        basis.map(|basis| format!("{basis} basis")),
        inner.map(|inner| format!("{inner} in time")),
        linear.map(|linear| format!("{linear} solves")),
    ];
    let parts: Vec<String> = std::iter::once(method.to_owned()).chain(parts.into_iter().flatten()).collect();
    format!("{}, on {ranks} rank{}", parts.join(", "), if ranks == 1 { "" } else { "s" })
}

fn summary(report: &Report) -> String {
    let Seconds { solve, setup, basis, inner, output, .. } = report.seconds;
    let phases = format!("setup {setup:.3}, basis {basis:.3}, inner {inner:.3}");
    let choices = [&report.basis, &report.inner, &report.linear].map(Clone::clone);
    let verdict = if report.converged { "yes" } else { "NO" };
    let plural = if report.iterations == 1 { "" } else { "s" };
    let unit = match report.method.as_str() {
        "stepping" if report.mixes_methods => "steps and iterations".into(),
        "stepping" => format!("step{plural}"),
        _ => format!("iteration{plural}"),
    };
    let size =
        if report.basis_size.is_empty() { String::new() } else { format!(", basis size {:?}", report.basis_size) };
    let mut lines = vec![
        ("problem", size_line(&report.nodes, report.steps)),
        ("method", method_line(&report.method, choices, report.ranks)),
        ("converged", format!("{verdict}, after {} {unit}{size}", report.iterations)),
        ("accuracy", format!("residual {:.1e}, estimated error {:.1e}", report.residual, report.error_estimate)),
    ];
    lines.extend(report.error.map(|error| ("error", format!("{error:.3e} against equation.exact"))));
    lines.push(("seconds", format!("{solve:.3} to solve ({phases}), {output:.3} to write")));
    lines.push(("memory", format!("{} at peak, all ranks together", readable(report.peak_memory_bytes as f64))));
    lines.push(("result", printable(&report.file)));
    let title = if report.title.is_empty() { String::new() } else { printable(&report.title) + "\n" };
    title
        + &labelled(&lines)
        + &output_table(&report.outputs)
        + &report.balance.as_ref().map_or(String::new(), |balance| balance_table(balance, report.steps == 0))
        + &event_table(&report.events)
}

fn output_table(outputs: &[OutputSummary]) -> String {
    if outputs.is_empty() {
        return String::new();
    }
    let row = |output: &OutputSummary| {
        let rounding = OUTPUT_ROUNDING * output.largest_magnitude();
        let shown = |value: f64| significant(if value.abs() < rounding { 0.0 } else { value }, 6);
        let figures = [output.last, output.min, output.max].map(shown);
        std::iter::once(excerpt(&output.name)).chain(figures).collect()
    };
    format!(
        "\n{}\n",
        aligned(&["output", "final", "least", "greatest"], outputs.iter().map(row).collect(), 1).join("\n")
    )
}

/// As gains of the body, which add up to what it stores.
fn balance_table(balance: &HeatBalance, is_steady: bool) -> String {
    let mut terms = vec![("sources".to_owned(), balance.sources)];
    let losses = [("reaction", balance.reaction), ("wind", balance.wind)].into_iter().filter(|term| term.1 != 0.0);
    terms.extend(losses.map(|(name, heat)| (name.to_owned(), 0.0 - heat)));
    terms.extend(balance.walls.iter().map(|wall| (format!("through {}", excerpt(&wall.name)), 0.0 - wall.heat)));
    terms.extend((!is_steady).then(|| ("stored".to_owned(), balance.stored)));
    let mut rows: Vec<Vec<String>> = terms.into_iter().map(|(name, heat)| vec![name, significant(heat, 6)]).collect();
    rows.push(vec!["left over".to_owned(), format!("{:.1e}", balance.remainder)]);
    let heading = ["heat balance", if is_steady { "gained per unit of time" } else { "gained since step 0" }];
    format!("\n{}\n", aligned(&heading, rows, 1).join("\n"))
}

/// The first events and the last, if there are many.
fn event_table(events: &[Event]) -> String {
    const SHOWN_AT_EACH_END: usize = 6;
    if events.is_empty() {
        return String::new();
    }
    let row = |event: &Event| {
        let what = if event.name == "until" { "holds" } else { ["off", "on"][usize::from(event.value)] };
        vec![excerpt(&event.name), what.to_owned(), significant(event.time, 7)]
    };
    let mut rows: Vec<Vec<String>> = events.iter().map(row).collect();
    if let Some(hidden @ 2..) = events.len().checked_sub(2 * SHOWN_AT_EACH_END) {
        let note = vec![format!("({hidden} more)"), String::new(), String::new()];
        rows.splice(SHOWN_AT_EACH_END..SHOWN_AT_EACH_END + hidden, [note]);
    }
    format!("\n{}\n", aligned(&["event", "", "time"], rows, 2).join("\n"))
}
