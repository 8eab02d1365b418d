//! Overrides that make a problem finer or coarser, however its file describes the grid and the steps.

use crate::formula::VARIABLE_NAMES;
use crate::problem::{Axis, Problem};
use toml::Value;

/// What the problem file has under a dotted key, with overrides and defaults filled in.
pub fn setting(problem: &Problem, key: &str) -> Option<Value> {
    let effective = Value::Table(problem.effective_toml().parse().expect("the program wrote it"));
    key.split('.').try_fold(&effective, |value, name| value.get(name)).cloned()
}

/// A number or a formula, as a part of a formula.
pub fn as_formula(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |formula| format!("({formula})"))
}

/// Cuts each of the problem's cells into equal parts.
pub fn finer_grid(problem: &Problem, parts: usize) -> String {
    let key = key_of_parts(problem);
    match setting(problem, key).unwrap_or(1.into()) {
        Value::Integer(own) => format!("{key}={}", own as usize * parts),
        formula => format!("{key}={parts}*{}", as_formula(&formula)),
    }
}

fn key_of_parts(problem: &Problem) -> &'static str {
    if problem.mesh().is_some() { "mesh.refine" } else { "grid.refine" }
}

/// Undoes one halving of the cells, if the file asks for any.
pub fn half_the_parts(problem: &Problem) -> Option<String> {
    let key = key_of_parts(problem);
    let parts = setting(problem, key)?.as_integer().filter(|parts| parts % 2 == 0)?;
    Some(format!("{key}={}", parts / 2))
}

/// Merges a grid's cells in pairs, though boxes get their faces back. `None` for voxels, which would lose their image.
pub fn every_other_face(problem: &Problem) -> Option<String> {
    let Value::Table(mut grid) = setting(problem, "grid")? else { return None };
    grid.retain(|key, _| !["domain", "nodes", "refine"].contains(&key));
    for (axis, name) in problem.grid().filter(|_| !grid.contains_key("voxels"))?.axes.iter().zip(VARIABLE_NAMES) {
        let mut faces: Vec<f64> = (0..=axis.cells()).map(|face| axis.faces().node(face)).collect();
        faces.dedup();
        let last = faces.pop();
        grid.insert(name.into(), faces.into_iter().step_by(2).chain(last).collect::<Vec<f64>>().into());
    }
    Some(format!("grid={}", Value::Table(grid)))
}

/// One count as it is, and several as a list.
pub fn counts(counts: Vec<usize>) -> String {
    if let [count] = counts[..] { count.to_string() } else { format!("{counts:?}") }
}

/// Changes each stage's count of steps.
pub fn steps(problem: &Problem, change: impl Fn(usize) -> usize) -> String {
    format!("time.steps={}", counts(problem.schedule.stages.iter().map(|stage| change(stage.steps)).collect()))
}

/// Leaves each axis at most so many nodes, besides those at the faces of boxes.
pub fn coarser_grid(problem: &Problem, most_nodes: usize) -> Vec<String> {
    let axes = problem.grid().map_or(&[][..], |grid| &grid.axes);
    let mut overrides = vec!["grid.refine=1".to_owned()];
    if let (Some(_), Some(Value::Table(mut grid))) = (setting(problem, "grid.voxels"), setting(problem, "grid")) {
        grid.remove("voxels");
        grid.entry("scheme").or_insert("cells".into());
        overrides.insert(0, format!("grid={}", Value::Table(grid)));
    }
    let axes: Vec<&Axis> = axes.iter().map(Axis::faces).collect();
    if setting(problem, "grid.nodes").is_some() {
        let nodes: Vec<usize> = axes.iter().map(|axis| axis.nodes.min(most_nodes)).collect();
        overrides.push(format!("grid.nodes={nodes:?}"));
        return overrides;
    }
    let thinned = |(axis, name): (&Axis, &str)| {
        let cells = axis.nodes.min(most_nodes) - 1;
        let nodes: Vec<f64> = (0..=cells).map(|node| axis.node(node * (axis.nodes - 1) / cells)).collect();
        format!("grid.{name}={nodes:?}")
    };
    overrides.extend(axes.into_iter().zip(VARIABLE_NAMES).map(thinned));
    overrides
}
