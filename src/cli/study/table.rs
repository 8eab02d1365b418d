//! A study's rows, as CSV and as text.

use super::design::{Configuration, Design};
use super::weak::scales_roughly;
use crate::base::error::{Error, Result};
use crate::base::text::{excerpt, printable, readable};
use crate::cli::{aligned, inert, significant};
use serde_json::Value;

/// The keys of an output in the report.
pub const OUTPUT_FIGURES: [&str; 3] = ["final", "min", "max"];

const PHASES: [&str; 7] = ["setup", "basis", "inner", "output", "solve", "total", "mpi"];
const FIGURES: [&str; 5] = ["peak_memory_bytes", "dof", "iterations", "residual", "error"];
/// What is printed of the outputs and of the samples; the file has all.
const MOST_SHOWN_OUTPUTS: usize = 6;
const MOST_SHOWN_SAMPLES: usize = 20;

/// The keys that set the resolution in space, and in time.
pub const REFINING_KEYS: [&[&str]; 2] = [&["grid.nodes", "grid.refine"], &["time.steps"]];

pub struct Row<'a> {
    pub configuration: &'a Configuration,
    /// One per repeat, or none if the configuration has met with this `failure`.
    reports: Vec<Value>,
    pub failure: Option<Error>,
    /// Against the fewest ranks that converged with the same values. In a weak study, the speed-up is the scaled one.
    pub speedup: Option<f64>,
    pub efficiency: Option<f64>,
    order: Option<f64>,
}

/// Whether a key sets the resolution.
pub fn refines(key: &str) -> bool {
    REFINING_KEYS.concat().contains(&key.to_lowercase().as_str())
}

impl<'a> Row<'a> {
    pub fn new(
        configuration: &'a Configuration,
        reports: Result<Vec<Value>>,
        earlier: &[Row],
        design: &Design,
    ) -> Self {
        let failure = reports.as_ref().err().cloned();
        let reports = reports.unwrap_or_default();
        let mut row = Row { configuration, reports, failure, speedup: None, efficiency: None, order: None };
        if row.converged() {
            let fewer = earlier.iter().rev().take_while(|base| base.configuration.ranks < configuration.ranks);
            let is_base = |base: &&Row| base.configuration.values == configuration.values && base.converged();
            let base = fewer.filter(is_base).last().unwrap_or(&row);
            let gain = base.seconds("solve").zip(row.seconds("solve")).map(|(base, own)| base / own);
            let more = configuration.ranks as f64 / base.configuration.ranks as f64;
            let work = match &design.weak {
                None => Some(1.0),
                Some(key) if scales_roughly(key) => {
                    row.median("/dof").zip(base.median("/dof")).map(|(own, base)| own / base)
                }
                Some(_) => Some(more),
            };
            row.speedup = gain.zip(work).map(|(gain, work)| gain * work);
            row.efficiency = row.speedup.map(|speedup| speedup / more);
        }
        let alike = |other: &&Row| {
            other.configuration.ranks == configuration.ranks
                && design.label(other.configuration, refines) == design.label(configuration, refines)
        };
        if row.median("/error").is_some() && design.keys.iter().any(|key| refines(key)) {
            row.order = earlier.iter().rev().filter(alike).find_map(|coarser| row.order_against(coarser));
        }
        row
    }

    /// The observed order, if exactly one of the spacing and the step differs.
    fn order_against(&self, other: &Row) -> Option<f64> {
        let own = self.resolution()?;
        let theirs = other.resolution()?;
        let refinement = match (own[0] / theirs[0], own[1] / theirs[1]) {
            (1.0, 1.0) => return None,
            (ratio, 1.0) | (1.0, ratio) => ratio,
            _ => return None,
        };
        Some((other.median("/error")? / self.median("/error")?).ln() / refinement.ln())
    }

    /// The intervals per axis (their geometric mean) and the steps.
    pub fn resolution(&self) -> Option<[f64; 2]> {
        let problem = self.configuration.problem.as_ref().ok()?;
        let axes = &problem.grid()?.axes;
        let cells: f64 = axes.iter().map(|axis| axis.cells() as f64).product();
        Some([cells.powf(1.0 / axes.len() as f64), problem.schedule.steps().max(1) as f64])
    }

    pub fn median(&self, pointer: &str) -> Option<f64> {
        let values = self.reports.iter().map(|report| report.pointer(pointer)?.as_f64());
        let mut values = values.collect::<Option<Vec<f64>>>().filter(|values| !values.is_empty())?;
        values.sort_by(f64::total_cmp);
        Some((values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0)
    }

    pub fn seconds(&self, phase: &str) -> Option<f64> {
        self.median(&format!("/seconds/{phase}"))
    }

    fn output_names(&self) -> impl Iterator<Item = &str> {
        let outputs = self.reports.first().and_then(|report| report["outputs"].as_array());
        outputs.into_iter().flatten().map(|output| output["name"].as_str().unwrap_or_default())
    }

    /// One of the [`OUTPUT_FIGURES`].
    pub fn output(&self, output: &str, figure: &str) -> Option<f64> {
        self.median(&format!("/outputs/{}/{figure}", self.output_names().position(|name| name == output)?))
    }

    fn warnings(&self) -> Vec<String> {
        let warnings = self.reports.first().and_then(|report| report["warnings"].as_array());
        warnings.into_iter().flatten().filter_map(Value::as_str).map(printable).collect()
    }

    fn word(&self, key: &str) -> String {
        self.reports.iter().find_map(|report| report[key].as_str()).unwrap_or_default().to_owned()
    }

    pub fn converged(&self) -> bool {
        self.failure.is_none() && self.reports.iter().all(|report| report["converged"] == true)
    }

    pub fn oversubscribed(&self) -> bool {
        self.reports.iter().any(|report| report["oversubscribed"] == true)
    }

    fn message(&self) -> String {
        let first_line = |error: &Error| printable(error.to_string().lines().next().unwrap_or(""));
        self.failure.as_ref().map_or_else(|| self.word("advice"), first_line)
    }

    /// The names and cells that say which configuration this is, and how it went.
    fn heading(&self, design: &Design) -> Vec<(String, String)> {
        let Configuration { values, ranks, scaled, .. } = self.configuration;
        let mut cells: Vec<(String, String)> = design.keys.iter().cloned().zip(values.iter().cloned()).collect();
        if let Some(key) = &design.weak {
            let name = if design.keys.contains(key) { format!("{key} scaled") } else { key.clone() };
            cells.push((name, scaled.clone().unwrap_or_default()));
        }
        let status = match self.failure {
            Some(_) => "failed",
            None if self.converged() => "ok",
            None => "unconverged",
        };
        cells.extend([("ranks".into(), ranks.to_string()), ("status".into(), status.into())]);
        cells
    }
}

/// Of all the rows, each once.
pub fn output_names<'a>(rows: &'a [Row]) -> Vec<&'a str> {
    let mut seen = std::collections::HashSet::new();
    rows.iter().flat_map(Row::output_names).filter(|name| seen.insert(*name)).collect()
}

/// A number's cell in a file, with all its digits.
pub fn figure(value: Option<f64>) -> String {
    value.map(|value| if value.fract() == 0.0 { value.to_string() } else { format!("{value:?}") }).unwrap_or_default()
}

/// What the printed rows would not show.
pub fn warnings(design: &Design, rows: &[Row]) -> Vec<String> {
    let of_runs = |what: &str, messages: Vec<String>| {
        Some(format!(
            "{} of {} runs {what}; see {}. The first: {}",
            messages.len(),
            rows.len(),
            super::TABLE,
            messages.first()?
        ))
    };
    let lost = rows.iter().filter(|row| design.samples > 0 && !row.converged()).map(Row::message);
    let warned = rows.iter().filter_map(|row| row.warnings().into_iter().next());
    let lost = of_runs("failed or did not converge, and the statistics leave them out", lost.collect());
    lost.into_iter().chain(of_runs("gave a warning", warned.collect())).collect()
}

pub fn csv(design: &Design, rows: &[Row]) -> Vec<u8> {
    let mut file = csv::Writer::from_writer(Vec::new());
    let outputs = output_names(rows);
    for (index, row) in rows.iter().enumerate() {
        let mut cells = row.heading(design);
        cells.extend(PHASES.map(|phase| (format!("seconds_{phase}"), figure(row.seconds(phase)))));
        cells.extend(FIGURES.map(|key| (key.into(), figure(row.median(&format!("/{key}"))))));
        let derived = [("order", row.order), ("speedup", row.speedup), ("efficiency", row.efficiency)];
        cells.extend(derived.map(|(name, value)| (name.into(), figure(value))));
        cells.push(("oversubscribed".into(), row.oversubscribed().to_string()));
        cells.extend(["method", "file"].map(|key| (key.into(), row.word(key))));
        cells.push(("message".into(), row.message()));
        for kind in OUTPUT_FIGURES {
            cells.extend(outputs.iter().map(|name| (format!("{kind}_{name}"), figure(row.output(name, kind)))));
        }
        cells.push(("warnings".into(), row.warnings().join(" | ")));
        if index == 0 {
            file.write_record(cells.iter().map(|(name, _)| inert(name))).expect("writing to memory");
        }
        file.write_record(cells.iter().map(|(_, cell)| inert(cell))).expect("writing to memory");
    }
    file.into_inner().expect("writing to memory")
}

pub fn text(design: &Design, rows: &[Row]) -> String {
    let (rows, hidden) =
        rows.split_at(rows.len().min(if design.samples > 0 { MOST_SHOWN_SAMPLES } else { usize::MAX }));
    let outputs = output_names(rows);
    let (outputs, hidden_outputs) = outputs.split_at(outputs.len().min(MOST_SHOWN_OUTPUTS));
    let shows_costs = design.samples == 0 || design.has_several_rank_counts();
    let has_errors = rows.iter().any(|row| row.median("/error").is_some());
    let names_and_cells = |row: &Row| -> (Vec<String>, Vec<String>) {
        let fixed = |value: Option<f64>, digits: usize| value.map(|value| format!("{value:.digits$}"));
        let mut figures = vec![("solve s", fixed(row.seconds("solve"), 3))];
        if shows_costs {
            figures.extend([
                ("total s", fixed(row.seconds("total"), 3)),
                ("memory", row.median("/peak_memory_bytes").map(readable)),
                ("speed-up", fixed(row.speedup, 2)),
                ("efficiency", fixed(row.efficiency, 2)),
            ]);
        }
        if has_errors {
            figures.push(("error", row.median("/error").map(|error| format!("{error:.2e}"))));
            figures.push(("order", fixed(row.order, 2)));
        }
        figures
            .extend(outputs.iter().map(|&name| (name, row.output(name, "final").map(|value| significant(value, 6)))));
        let heading = row.heading(design).into_iter().map(|(name, cell)| (excerpt(&name), excerpt(&cell)));
        heading.chain(figures.into_iter().map(|(name, cell)| (excerpt(name), cell.unwrap_or("-".into())))).unzip()
    };
    let lines = aligned(&names_and_cells(&rows[0]).0, rows.iter().map(|row| names_and_cells(row).1).collect(), 0);
    let note = |row: &Row| format!("{}{}", if row.oversubscribed() { "oversubscribed " } else { "" }, row.message());
    let notes = std::iter::once(String::new()).chain(rows.iter().map(note));
    let lines = lines.iter().zip(notes).map(|(line, note)| format!("{line}  {note}").trim_end().to_owned() + "\n");
    let more = [(hidden.len(), "rows"), (hidden_outputs.len(), "outputs")].into_iter().filter(|(count, _)| *count > 0);
    lines.chain(more.map(|(count, what)| format!("({count} more {what} in {})\n", super::TABLE))).collect()
}
