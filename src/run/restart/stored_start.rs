//! The field of `initial.result` on this problem's nodes: as it is, or interpolated from another grid or mesh.

use crate::base::error::{Result, bad_input};
use crate::base::parallel::Comm;
use crate::io::ResultFile;
use crate::mesh::Point;
use crate::problem::{MeshProblem, Problem, Restart};
use crate::solution::StartField;
use crate::space::{Grid, Layout, MeshBody, ResultMesh, nodes_in, place_in};

/// Two meshes of one curved body differ by less than this part of a cell.
const REACH: f64 = 0.5;
/// Two nodes are the same if they differ by this part of the body's size, as text and binary files of a mesh do.
const SAME_PLACE: f64 = 1e-12;
/// A point this part of the way into its cell tells a node's side of a contact.
const INWARDS: f64 = 1e-3;

/// Collective.
pub fn stored_start(problem: &Problem, comm: &Comm) -> Result<Option<StartField>> {
    let Some(restart) = &problem.restart else { return Ok(None) };
    let result = comm.agree(ResultFile::open(&restart.path)).map_err(|error| error.within(&restart.key))?;
    let start = match problem.mesh() {
        Some(mesh) => return onto_mesh(&result, restart, problem, mesh, comm).map(Some),
        None if result.has_elements() && problem.grid().is_some() => {
            from_mesh_onto_grid(&result, restart, problem, comm)
        }
        None => comm.agree(onto_grid_or_rows(&result, restart, problem, comm)),
    };
    start.map(Some).map_err(|error| error.within(&restart.key))
}

fn reached(values: Vec<f64>, restart: &Restart) -> Result<Vec<f64>> {
    let unreached = || bad_input!("{} never reached that step; choose an earlier `time`", restart.path.display());
    if values.iter().all(|value| value.is_finite()) { Ok(values) } else { Err(unreached()) }
}

fn check_axes(restart: &Restart, theirs: usize, ours: usize) -> Result<()> {
    let name = restart.path.display();
    let refusal =
        || bad_input!("{name} has {theirs} axes, and this problem {ours}; start from a result of the same kind");
    (theirs == ours).then_some(()).ok_or_else(refusal)
}

/// With values in its holes too, so that none of its zeros is interpolated.
fn whole_field(result: &ResultFile, restart: &Restart) -> Result<Vec<f64>> {
    let mut values = reached(result.field(restart.step)?, restart)?;
    if let Some(solid) = result.solid(&result.layout.own_cells())? {
        result.layout.extend_into_holes(&solid, &mut values);
    }
    Ok(values)
}

fn onto_grid_or_rows(result: &ResultFile, restart: &Restart, problem: &Problem, comm: &Comm) -> Result<StartField> {
    let from = &result.layout;
    let to = match problem.grid() {
        Some(grid) => Layout::of_grid(&grid.axes, Grid::of(grid).planes(comm)),
        None => Layout::of_rows(from.counts[0], comm.share(from.counts[0])),
    };
    check_axes(restart, from.axes.len(), to.axes.len())?;
    if let Some((from, to)) =
        from.axes.iter().zip(&to.axes).find(|(from, to)| !from.contains(to.start) || !from.contains(to.end))
    {
        return Err(bad_input!(
            "{} reaches from {} to {} along an axis where this grid goes from {} to {}; keep within it",
            restart.path.display(),
            from.start,
            from.end,
            to.start,
            to.end
        ));
    }
    if result.has_factors() && !result.has_full_basis() {
        let weights = result.time_factor(restart.step..restart.step + 1)?;
        return Ok(StartField::from_factors(&result.space_factors(from)?, &weights, from, &to).expect("tensor factors"));
    }
    Ok(StartField::from_values(&whole_field(result, restart)?, from, &to))
}

/// Collective.
fn from_mesh_onto_grid(result: &ResultFile, restart: &Restart, problem: &Problem, comm: &Comm) -> Result<StartField> {
    let grid = problem.grid().expect("a grid's problem");
    let layout = Layout::of_grid(&grid.axes, Grid::of(grid).planes(comm));
    let point = |node: [usize; 3]| [0, 1, 2].map(|a| grid.axes.get(a).map_or(0.0, |axis| axis.node(node[a])));
    let points: Vec<Point> = nodes_in(&layout.own_region()).map(point).collect();
    let inwards = |a: usize, node: usize| grid.axes.get(a).map_or(0.0, |axis| INWARDS * axis.reach_of_twin(node));
    let guide = |node: [usize; 3]| [0, 1, 2].map(|a| point(node)[a] + inwards(a, node[a]));
    let guides: Vec<Point> = nodes_in(&layout.own_region()).map(guide).collect();
    let values = interpolated(result, restart, grid.axes.len(), [&points, &guides], comm)?;
    Ok(StartField::Own { values, layout })
}

/// Collective.
fn onto_mesh(
    result: &ResultFile,
    restart: &Restart,
    problem: &Problem,
    mesh: &MeshProblem,
    comm: &Comm,
) -> Result<StartField> {
    let body = MeshBody::of(mesh, &problem.output, comm)?;
    let layout = body.layout();
    let points = &layout.mesh.as_ref().expect("a mesh's layout").points;
    let [low, high] = body.part.extent();
    let slack = SAME_PLACE * (0..3).map(|a| high[a] - low[a]).fold(0.0, f64::max);
    let is_same = |(theirs, _): (Vec<Point>, usize)| {
        theirs.as_flattened().iter().zip(points.as_flattened()).all(|(a, b)| (a - b).abs() <= slack)
    };
    let is_alike = result.has_elements()
        && result.layout.counts == layout.counts
        && result.mesh_points(layout.own_nodes()).is_ok_and(is_same);
    // Nodes in a hole that had no value there are no part of the stored mesh.
    let values = if comm.any(!is_alike || result.problem().get("region") != problem.effective().get("region")) {
        let [points, guides] = body.unknowns_and_guides();
        interpolated(result, restart, body.dimension(), [&points, &guides], comm)
            .map(|values| body.part.in_result(&body.spread(&values)))
    } else {
        comm.agree(result.field_on(&layout, restart.step).and_then(|values| reached(values, restart)))
    };
    Ok(StartField::Own { values: values.map_err(|error| error.within(&restart.key))?, layout })
}

/// The stored field at each rank's `points`. Rank 0 alone reads it, and serves one rank after another. Collective.
fn interpolated(
    result: &ResultFile,
    restart: &Restart,
    dimension: usize,
    points: [&[Point]; 2],
    comm: &Comm,
) -> Result<Vec<f64>> {
    let stored = comm.on_root(|| {
        let mesh = result.elements(&Comm::alone())?;
        check_axes(restart, mesh.as_ref().map_or(result.layout.axes.len(), |mesh| mesh.dimension), dimension)?;
        Ok(Some((mesh, whole_field(result, restart)?)))
    })?;
    let values = match stored {
        Some((mesh, field)) => {
            let at = |points: [&[Point]; 2]| values_at(&field, mesh.as_ref(), &result.layout, points);
            for rank in 1..comm.size() {
                let theirs: [Vec<f64>; 2] = [0; 2].map(|_| comm.receive(rank));
                comm.send(rank, &at(theirs.each_ref().map(|coordinates| coordinates.as_chunks().0)));
            }
            at(points)
        }
        None => {
            points.iter().for_each(|points| comm.send(0, points.as_flattened()));
            comm.receive(0)
        }
    };
    let outside =
        values.iter().position(|value| value.is_nan()).map(|node| points[0][node].map(|coordinate| coordinate as f32));
    comm.agree(outside.map_or(Ok(values), |point| {
        Err(bad_input!(
            "{} has no value at {:?}, which is outside its body; keep within that, and check mesh.scale",
            restart.path.display(),
            &point[..dimension]
        ))
    }))
}

/// Not a number at a point outside the body.
fn values_at(field: &[f64], mesh: Option<&ResultMesh>, layout: &Layout, [points, guides]: [&[Point]; 2]) -> Vec<f64> {
    if let Some(mesh) = mesh {
        let value = |weights: Vec<(usize, f64)>| weights.iter().map(|&(node, weight)| weight * field[node]).sum();
        return mesh.interpolation(points, guides, REACH).map(|weights| weights.map_or(f64::NAN, value)).collect();
    }
    let whole = layout.own_region();
    let multilinear = |(point, guide): (&Point, &Point)| {
        let around = layout.neighbours_towards(point, guide);
        let term = |bits: usize| {
            let corner = [0, 1, 2].map(|a| around[a][bits >> a & 1]);
            corner.iter().map(|end| end.1).product::<f64>() * field[place_in(&whole, corner.map(|end| end.0))]
        };
        if layout.axes.iter().zip(point).all(|(axis, &x)| axis.contains(x)) { (0..8).map(term).sum() } else { f64::NAN }
    };
    points.iter().zip(guides).map(multilinear).collect()
}
