//! The value of a weak study's key for some multiple of the work.

use crate::base::error::{Result, bad_input};
use crate::base::parallel::Comm;
use crate::base::text::excerpt;
use crate::cli::resize::{as_formula, counts, setting};
use crate::problem::Problem;
use crate::space::MeshBody;
use toml::Value;

/// Whether whole numbers keep a key so far from its due value that the work done must be counted.
pub fn scales_roughly(key: &str) -> bool {
    ["grid.refine", "mesh.refine", "grid.x", "grid.y", "grid.z"].contains(&key.to_lowercase().as_str())
}

pub fn scaled_value(problem: &Problem, key: &str, factor: f64) -> Result<String> {
    let scaled = |count: usize, factor: f64| (count as f64 * factor).round() as usize;
    let per_axis = factor.powf(1.0 / problem.grid().map_or(1, |grid| grid.axes.len()) as f64);
    let known_key = key.to_lowercase();
    let value = setting(problem, key).or_else(|| setting(problem, &known_key));
    match (known_key.as_str(), problem.grid(), value) {
        ("grid.nodes", Some(grid), Some(nodes)) => {
            // With `refine` or boxes, the grid has other nodes than the key counts.
            if !grid.counted {
                return Ok(each(&nodes, &|count| rounded(count, per_axis)).to_string());
            }
            let mut nodes: Vec<usize> = grid.axes.iter().map(|axis| scaled(axis.faces().nodes, per_axis)).collect();
            if nodes.iter().all(|&count| count == nodes[0]) {
                nodes.truncate(1);
            }
            Ok(counts(nodes))
        }
        ("grid.refine", Some(_), refine) => Ok(rounded(&refine.unwrap_or(1.into()), per_axis).to_string()),
        ("mesh.refine", None, Some(refine)) => {
            let mesh = problem.mesh().expect("only a mesh has this key");
            let dimension = MeshBody::of(mesh, &problem.output, &Comm::alone())?.dimension();
            Ok(rounded(&refine, (factor.log2() / dimension as f64).round().exp2()).to_string())
        }
        ("grid.x" | "grid.y" | "grid.z", _, Some(axis)) => Ok(scaled_axis(axis, factor).to_string()),
        ("time.steps", _, Some(_)) => {
            Ok(counts(problem.schedule.stages.iter().map(|stage| scaled(stage.steps, factor)).collect()))
        }
        (_, _, value) => value.as_ref().and_then(number).map(|number| (number * factor).to_string()).ok_or_else(|| {
            bad_input!(
                "--weak {}: the problem has no plain number under this key; use time.steps, grid.nodes, grid.refine, mesh.refine, grid.x or a parameter",
                excerpt(key)
            )
        }),
    }
}

fn number(value: &Value) -> Option<f64> {
    value.as_float().or(value.as_integer().map(|whole| whole as f64))
}

/// A count times a factor, as a count.
fn rounded(count: &Value, factor: f64) -> Value {
    match number(count) {
        Some(count) => ((count * factor).round() as i64).into(),
        None => format!("floor({} * {factor} + 0.5)", as_formula(count)).into(),
    }
}

/// Changes a value, or each of a list.
fn each(value: &Value, change: &dyn Fn(&Value) -> Value) -> Value {
    value.as_array().map_or_else(|| change(value), |items| Value::Array(items.iter().map(change).collect()))
}

/// More cells between the same breaks, graded as much from end to end. Listed nodes become the breaks.
fn scaled_axis(axis: Value, factor: f64) -> Value {
    let mut pieces = match axis {
        Value::Table(pieces) => pieces,
        nodes => toml::Table::from_iter([("breaks".to_owned(), nodes), ("cells".to_owned(), 1.into())]),
    };
    pieces["cells"] = each(&pieces["cells"], &|cells| rounded(cells, factor));
    if let Some(growth) = pieces.get_mut("growth") {
        *growth = each(growth, &|growth| format!("{}^(1/{factor})", as_formula(growth)).into());
    }
    pieces.into()
}
