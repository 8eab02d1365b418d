//! Whether a checkpoint belongs to a problem: the same settings, the same files, and the same field to start from.

use crate::base::dense::{noise, product, scramble, transform};
use crate::base::error::{Result, bad_input};
use crate::base::parallel::Comm;
use crate::problem::Problem;
use crate::solution::StartField;
use crate::space::nodes_in;
use ndarray::Array2;
use serde::{Deserialize, Serialize};
use std::path::Path;
use toml::Table;

/// Keys that may differ in the run that goes on, since no step depends on them.
const FREE_KEYS: [&str; 4] = ["title", "output.file", "output.checkpoint_interval", "solver.max_iterations"];
/// Sums over a field agree to this part of their size, whatever the ranks and processors that formed them.
const ROUNDING: f64 = 1e-11;

/// What a problem's settings only name.
#[derive(Clone, Serialize, Deserialize)]
pub struct Fingerprint {
    /// The CRC-32 of each table, field, mesh and matrix.
    checksums: Vec<u32>,
    /// For the field of `initial.result`, whose file may be far too large to read through: a sum with random weights,
    /// and that of its terms' sizes.
    sum: f64,
    size: f64,
}

impl Fingerprint {
    /// `start` is the field of `initial.result`. Collective.
    pub fn of(problem: &Problem, start: Option<&StartField>, comm: &Comm) -> Result<Fingerprint> {
        let checksums = comm.on_root(|| data_files(problem).map(checksum).collect::<Result<Vec<u32>>>())?;
        let sum_of = |term: fn(f64) -> f64| start.map_or(0.0, |start| weighted_sum(start, term, comm));
        Ok(Fingerprint { checksums: comm.broadcast_vec(0, checksums), sum: sum_of(|u| u), size: sum_of(f64::abs) })
    }

    /// The first of the problem's files that is not what it was `then`.
    pub fn changed_file<'a>(&self, then: &Fingerprint, problem: &'a Problem) -> Option<&'a Path> {
        let changed = |(index, _): &(usize, &Path)| self.checksums.get(*index) != then.checksums.get(*index);
        let has_moved = (self.sum - then.sum).abs() > ROUNDING * self.size;
        let start = problem.restart.as_ref().filter(|_| has_moved).map(|restart| restart.path.as_path());
        data_files(problem).enumerate().find(changed).map(|(_, path)| path).or(start)
    }
}

/// The tables, fields, meshes and matrices. A pipe cannot be read again.
fn data_files(problem: &Problem) -> impl Iterator<Item = &Path> {
    problem.inputs().into_iter().filter(|&path| path != problem.path && path.is_file())
}

fn checksum(path: &Path) -> Result<u32> {
    let mut summed = flate2::CrcWriter::new(std::io::sink());
    std::fs::File::open(path)
        .and_then(|mut file| std::io::copy(&mut file, &mut summed))
        .map_err(|error| bad_input!("{}: cannot be read ({error}); check its permissions", path.display()))?;
    Ok(summed.crc().sum())
}

/// A node's weight is the product of one per axis, so that a field in tensor form need not be expanded. Collective.
fn weighted_sum(start: &StartField, term: fn(f64) -> f64, comm: &Comm) -> f64 {
    let weight = |axis: usize, node: usize| 1.0 + noise(scramble(axis as u64) ^ node as u64);
    match start {
        StartField::Tensor { bases, core } => {
            let summed = |axis: usize| {
                let weights = Array2::from_shape_fn((1, bases[axis].ncols()), |(_, node)| weight(axis, node));
                product(&weights, &bases[axis].mapv(term).t())
            };
            comm.root_value(transform(&core.mapv(term), &[0, 1, 2].map(summed)).sum())
        }
        StartField::Own { values, layout } => {
            let region = layout.own_region();
            let weights = nodes_in(&region).map(|[x, y, z]| weight(0, x) * weight(1, y) * weight(2, z));
            comm.total(weights.zip(values).map(|(weight, &value)| weight * term(value)).sum())
        }
    }
}

/// The first key that is not as in the stored `config`.
pub fn changed_key(config: &Table, problem: &Problem) -> Option<String> {
    let settings = |problem: &Problem| problem.effective_toml().parse::<Table>().expect("the program wrote it");
    let now = settings(problem);
    let key = first_difference("", config, &now)?;
    // An earlier release stored no defaults for the keys that it lacked.
    let completed = Problem::parse(&config.to_string(), &problem.path, &[]);
    completed.map_or(Some(key), |then| first_difference("", &settings(&then), &now))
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
