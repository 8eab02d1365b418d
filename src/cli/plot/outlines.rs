//! Where the regions and holes of a stored problem meet a cut through its grid.

use super::cut::Cut;
use crate::io::ResultFile;
use crate::problem::{Problem, Region, Shape};
use toml::{Table, Value};

type Path = Vec<[f64; 2]>;

/// Only their shapes, since the tables' files and the field that the run began with may be gone.
/// If a shape needs such a table, the boxes are left.
pub fn regions_of(result: &ResultFile) -> Vec<Region> {
    let stored = result.problem();
    let read = |shapes: &[&str]| {
        let mut problem: Table = "time.steady = true\nboundary.default.neumann = 0".parse().ok()?;
        let kept = ["parameters", "tables", "grid"].into_iter();
        problem.extend(kept.filter_map(|key| Some((key.to_owned(), stored.get(key)?.clone()))));
        if let Some(Value::Table(tables)) = problem.get_mut("tables") {
            tables.retain(|_, table| table.get("file").is_none());
        }
        let shape = |region: &Value| {
            let key = shapes.iter().find(|&key| region.get(key).is_some())?;
            Some(Table::from_iter([(key.to_string(), region[key].clone())]))
        };
        let regions: Vec<Table> = stored.get("region")?.as_array()?.iter().filter_map(shape).collect();
        problem.insert("region".into(), regions.into());
        let problem = Problem::parse(&problem.to_string(), result.path(), &[]).ok()?;
        let grid = problem.grid()?;
        grid.axes
            .iter()
            .map(|axis| axis.nodes)
            .eq(result.layout.counts.iter().copied())
            .then(|| grid.equation.regions.clone())
    };
    read(&["box", "where"]).or_else(|| read(&["box"])).unwrap_or_default()
}

/// On a line, each path is one point, whose second coordinate is 0.
pub fn of_region(region: &Region, cut: &Cut) -> Vec<Path> {
    let nodes = match &region.shape {
        Shape::Box(nodes) => nodes,
        Shape::Where(condition) => {
            return edges(cut, &cut.marks_at_centres(|[x, y, z]| condition.formula.at([x, y, z, 0.0]) != 0.0));
        }
    };
    if cut.across.is_some_and(|a| !nodes[a].contains(&cut.picks[a][0])) {
        return Vec::new();
    }
    let ends = |side: usize| {
        let a = cut.along[side];
        [nodes[a].start, nodes[a].end - 1].map(|node| cut.axes[a].faces().node(node))
    };
    let [left, right] = ends(0);
    if cut.along.len() == 1 {
        return vec![vec![[left, 0.0]], vec![[right, 0.0]]];
    }
    let [bottom, top] = ends(1);
    let mut corners = vec![[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]];
    corners.dedup();
    vec![corners]
}

/// Between the cut's cells that are marked and those that are not.
pub fn edges(cut: &Cut, marks: &[bool]) -> Vec<Path> {
    let x = cut.ends(cut.along[0]);
    let Some(&second) = cut.along.get(1) else {
        let changes = (1..marks.len()).filter(|&cell| marks[cell - 1] != marks[cell]);
        return changes.map(|cell| vec![[x[cell], 0.0]]).collect();
    };
    let y = cut.ends(second);
    let row = x.len() - 1;
    let mut edges = Vec::new();
    for (cell, &mark) in marks.iter().enumerate() {
        let [i, j] = [cell % row, cell / row];
        if i > 0 && marks[cell - 1] != mark {
            edges.push(vec![[x[i], y[j]], [x[i], y[j + 1]]]);
        }
        if j > 0 && marks[cell - row] != mark {
            edges.push(vec![[x[i], y[j]], [x[i + 1], y[j]]]);
        }
    }
    edges
}
