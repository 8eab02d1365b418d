//! Probes, means, integrals and extremes of a field on a mesh.

use super::body::{MeshBody, Patch, Role};
use crate::base::error::{Result, bad_input};
use crate::base::text::excerpt;
use crate::mesh::{NEARBY, Point, locate};
use crate::problem::{Output, OutputKind};
use crate::space::{ExtremeNodes, Functionals, Layout, Outputs, Pointwise};
use std::ops::Range;
use std::rc::Rc;

/// A function, a node's number in the whole mesh, and its weight.
type Entry = (u32, u32, f64);

/// Without the fluxes. Collective.
pub fn outputs_of(body: &MeshBody, layout: &Layout, output: &Output) -> Result<Outputs> {
    let (part, comm) = (&body.part, body.comm());
    let mut entries = probes(body, output)?;
    let (mut extremes, mut pointwise) = (Vec::new(), Vec::new());
    for (index, quantity) in output.quantities.iter().enumerate() {
        let (OutputKind::Mean(region)
        | OutputKind::Integral(region)
        | OutputKind::Min(region)
        | OutputKind::Max(region)) = quantity.reading
        else {
            continue;
        };
        let patches = || body.patches.iter().filter(|patch| patch.is_in(region));
        let is_extreme = matches!(quantity.reading, OutputKind::Min(_) | OutputKind::Max(_));
        let weights = match is_extreme {
            true => patches().flat_map(Patch::nodes).filter(|&node| node < part.own).map(|node| (node, 1.0)).collect(),
            false => body.nodal_measures(patches()),
        };
        let size = comm.total(weights.iter().map(|weight| weight.1).sum());
        if size == 0.0 {
            let name = excerpt(&quantity.name);
            return Err(bad_input!(
                "output.measures.{name}: has no volume or area to be taken over; name a solid part, or facets off the axis"
            ));
        }
        let scale = if matches!(quantity.reading, OutputKind::Mean(_)) { 1.0 / size } else { 1.0 };
        if let Some(field) = &quantity.of {
            if body.dimension() == 2 && field.formula.uses(2) {
                return Err(bad_input!("{}: uses z, but the mesh is 2D; use x and y", field.key));
            }
            let mut at_nodes = vec![0.0; part.own];
            weights.iter().for_each(|&(node, weight)| at_nodes[node] = scale * weight);
            let weights = part.in_result(&at_nodes).into_iter().enumerate();
            pointwise.push(Rc::new(Pointwise::new((index, quantity.reading), field, weights, layout)));
        } else if is_extreme {
            let mut marks = vec![0.0; part.own];
            weights.iter().for_each(|&(node, _)| marks[node] = 1.0);
            let greatest = matches!(quantity.reading, OutputKind::Max(_));
            extremes.push(ExtremeNodes { output: index, greatest, nodes: runs_of(&part.in_result(&marks)).into() });
        } else {
            entries.extend(weights.iter().map(|&(node, weight)| (index as u32, part.numbers[node], scale * weight)));
        }
    }
    let linear = Functionals::distributed(output.quantities.len(), entries.into_iter(), layout, comm);
    Ok(Outputs { extremes, pointwise, ..Outputs::linear(output.names(), linear) })
}

/// Of the `marks` that are not 0.
fn runs_of(marks: &[f64]) -> Vec<Range<u32>> {
    let mut first = 0;
    let run = |marks: &[f64]| {
        first += marks.len() as u32;
        (marks[0] != 0.0).then_some(first - marks.len() as u32..first)
    };
    marks.chunk_by(|a, b| a == b).filter_map(run).collect()
}

/// The interpolation at each probe, on the one rank that answers for it. Collective.
fn probes(body: &MeshBody, output: &Output) -> Result<Vec<Entry>> {
    let (part, comm, dimension) = (&body.part, body.comm(), body.dimension());
    let name = |probe: usize| {
        format!("output.probes: `{}` at {:?}", excerpt(&output.quantities[probe].name), output.probes[probe])
    };
    if let Some(probe) = output.probes.iter().position(|point| point.len() != dimension) {
        return Err(bad_input!("{}: the mesh has {dimension} axes; give a coordinate for each", name(probe)));
    }
    let points: Vec<Point> =
        output.probes.iter().map(|point| [0, 1, 2].map(|a| point.get(a).copied().unwrap_or(0.0))).collect();
    let has_values = |patch: &&Patch| match patch.role {
        Role::Hole(surface) => body.problem.equation.wall_of(surface).is_dirichlet(),
        role => role == Role::Cells,
    };
    // In an order that no partition changes, so that a probe on a contact is always on the same side of it.
    let order = |patch: &Patch| (usize::from(patch.role != Role::Cells), patch.label);
    let mut patches: Vec<&Patch> = body.patches.iter().filter(|_| !points.is_empty()).filter(has_values).collect();
    patches.sort_by_key(|patch| order(patch));
    let cells: Vec<_> =
        patches.into_iter().flat_map(|patch| patch.elements().map(move |nodes| (patch, nodes))).collect();
    let found = locate(&points, 0..cells.len(), NEARBY, |cell, places| {
        places.extend(cells[cell].1.iter().map(|&node| part.points[node as usize]));
        cells[cell].0.element
    });
    let mut entries = Vec::new();
    for (probe, location) in found.into_iter().enumerate() {
        let claim = location.map_or([f64::INFINITY; 3], |location| {
            let (role, label) = order(cells[location.cell].0);
            [location.outside, role as f64, f64::from(label)]
        });
        let claims = comm.all_gather(&claim);
        let claims = claims.as_chunks::<3>().0;
        let best = (0..claims.len()).reduce(|best, rank| if claims[rank] < claims[best] { rank } else { best });
        if claims.iter().all(|claim| claim[0].is_infinite()) {
            let [low, high] = part.extent();
            let extent: Vec<[f32; 2]> = (0..dimension).map(|a| [low[a] as f32, high[a] as f32]).collect();
            return Err(bad_input!(
                "{} is outside the body, which spans {extent:?}; move it, or check mesh.scale",
                name(probe)
            ));
        }
        if let Some(location) = location.filter(|_| best == Some(comm.rank())) {
            let (patch, nodes) = cells[location.cell];
            let weights = nodes.iter().zip(patch.element.values(location.reference));
            entries.extend(weights.map(|(&node, weight)| (probe as u32, part.numbers[node as usize], weight)));
        }
    }
    Ok(entries)
}
