//! `study`: sweeps over keys, samples and rank counts, with tables and plots.

mod design;
mod launch;
mod plots;
mod samples;
mod statistics;
mod table;
mod weak;
pub mod worker;

use super::{ProblemArguments, print};
use crate::base::console::{Console, tell};
use crate::base::error::{Result, bad_input};
use crate::base::limits::JOBS;
use crate::base::text::printable;
use crate::io::{Backup, Format, Pending, is_same_file};
use design::Design;
use launch::Launcher;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use table::Row;

const TABLE: &str = "study.csv";
const STATISTICS: &str = "statistics.csv";
/// The table is rewritten as rows come in, but takes at most about one part in so many of the time.
const REWRITING: u32 = 100;

#[derive(clap::Args)]
pub struct StudyOptions {
    #[command(flatten)]
    problem: ProblemArguments,
    /// A key and its values; several give every combination
    #[arg(long, value_name = "KEY=V1,V2,...")]
    vary: Vec<String>,
    /// A table with a dotted key per column and a run per row; the study adds statistics of the outputs
    #[arg(long, value_name = "FILE.csv")]
    samples: Option<PathBuf>,
    /// How many runs go on at once
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=JOBS))]
    jobs: u32,
    /// The rank counts
    #[arg(long, value_name = "N,N,...", value_delimiter = ',', default_value = "1", value_parser = clap::value_parser!(u32).range(1..))]
    ranks: Vec<u32>,
    /// Weak scaling: this key grows in proportion to the ranks (grid.nodes and grid.refine: the total of nodes does)
    #[arg(long, value_name = "KEY")]
    weak: Option<String>,
    /// Runs per configuration; the table has their medians
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    repeat: u32,
    /// The command that starts ranks [default: "mpirun -n {ranks}"]
    #[arg(long, value_name = "COMMAND")]
    launcher: Option<String>,
    /// The folder for study.csv, the plots and the runs; a study that is run again continues from it
    #[arg(long, value_name = "DIR")]
    output: PathBuf,
}

pub fn run(options: &StudyOptions) -> Result<u8> {
    if std::env::var_os("OMPI_COMM_WORLD_SIZE").or(std::env::var_os("PMI_RANK")).is_some() {
        return Err(bad_input!(
            "study starts its own ranks; run it without mpirun or srun, and name those in --launcher"
        ));
    }
    let design = Design::new(options)?;
    let launcher = Launcher::new(options, design.configurations.len())?;
    let tables = [TABLE].into_iter().chain(options.samples.as_ref().map(|_| STATISTICS));
    let tables: Vec<PathBuf> = tables.map(|name| options.output.join(name)).collect();
    for table in &tables {
        if options.samples.as_ref().is_some_and(|samples| is_same_file(samples, table)) {
            return Err(bad_input!("--output: {} holds the samples; choose another folder", table.display()));
        }
        Format::CSV.check_destination(table).map_err(|error| error.within("--output"))?;
    }
    let pictures = plots::FILES.map(|name| options.output.join(name));
    let earlier: Vec<Backup> = pictures.iter().chain(&tables).map(|path| Backup::of(path)).collect();
    let code = conduct(&design, &launcher, &options.output);
    if code != Ok(0) {
        earlier.into_iter().filter(|backup| backup.existed).for_each(Backup::restore);
    }
    code
}

/// Makes the runs, and writes the tables and the plots into `folder`.
fn conduct(design: &Design, launcher: &Launcher, folder: &Path) -> Result<u8> {
    let rows = make_runs(design, launcher, &folder.join(TABLE))?;
    let distributions = statistics::distributions(design, &rows);
    if design.samples > 0 {
        Pending::write(&folder.join(STATISTICS), &statistics::csv(design, &distributions))?;
    }
    plots::draw_all(design, &rows, &distributions, folder)?;
    print(&(table::text(design, &rows) + &statistics::text(design, &distributions)))?;
    table::warnings(design, &rows).iter().for_each(|warning| tell(format!("warning: {warning}")));
    Ok(u8::from(rows.iter().all(|row| row.failure.is_some())))
}

/// Each job takes the next configuration when it is free. The rows keep the design's order, here and in the `table`.
fn make_runs<'a>(design: &'a Design, launcher: &Launcher, table: &Path) -> Result<Vec<Row<'a>>> {
    let all = &design.configurations;
    let count = all.len();
    let tasks: Vec<_> =
        all.iter().enumerate().map(|(index, configuration)| launcher.task(index, configuration)).collect();
    // Samples are too many for a line each.
    let named = if design.samples > 0 { &[] } else { &all[..] };
    let names: Vec<String> = named.iter().map(|configuration| printable(&design.name(configuration, ""))).collect();
    let console = Console::new(design.samples > 0, false);
    let next = AtomicUsize::new(0);
    std::thread::scope(|scope| {
        let (sender, receiver) = mpsc::channel();
        for sender in vec![sender; launcher.jobs] {
            let (tasks, names, next) = (&tasks, &names, &next);
            scope.spawn(move || {
                let mut worker = None;
                while let index = next.fetch_add(1, Ordering::Relaxed)
                    && let Some(task) = tasks.get(index)
                {
                    names.get(index).into_iter().for_each(|name| tell(format!("[{}/{count}] {name}", index + 1)));
                    let reports =
                        task.as_ref().map_err(Clone::clone).and_then(|task| launcher.reports(task, &mut worker));
                    if sender.send((index, reports)).is_err() {
                        break;
                    }
                }
            });
        }
        let mut early = std::collections::HashMap::new();
        let mut rows: Vec<Row> = Vec::new();
        let (mut written, mut due) = (0, Instant::now());
        while written < count {
            let wait = if written < rows.len() { due.saturating_duration_since(Instant::now()) } else { Duration::MAX };
            early.extend(receiver.recv_timeout(wait));
            while let Some(reports) = early.remove(&rows.len()) {
                rows.push(Row::new(&all[rows.len()], reports, &rows, design));
            }
            let done = rows.len() + early.len();
            console.progress_at(done as f64 / count as f64, || format!("{done} of {count} runs"));
            let now = Instant::now();
            if written < rows.len() && (now >= due || rows.len() == count) {
                Pending::write(table, &table::csv(design, &rows))?;
                (written, due) = (rows.len(), now + REWRITING * now.elapsed());
            }
        }
        Ok(rows)
    })
}
