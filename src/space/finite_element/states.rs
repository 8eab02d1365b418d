//! A body's unknowns as a result shows them: among the nodes of the whole mesh, split evenly across the ranks.

use super::body::{MeshBody, Patch, Role};
use super::inputs::term_at_nodes;
use super::measures::outputs_of;
use super::start::mixed_start;
use crate::base::error::Result;
use crate::formula::Coefficient;
use crate::mesh::Point;
use crate::numerics::time::TimeGrid;
use crate::problem::{Output, Surface};
use crate::space::model::load::Weight;
use crate::space::{GroupMarks, IndexMap, Layout, Load, ResultMesh, StateSpace};
use ndarray::{Array2, aview1};
use std::rc::Rc;

/// So many groups get a field of their own in a result, at a byte per cell or node. Its cells have all groups' numbers.
const MOST_MARKED_GROUPS: usize = 32;

/// Without the fluxes, and with 0 for a steady start. Collective.
pub fn state_space(body: &MeshBody, output: &Output, time_grid: &TimeGrid) -> Result<StateSpace> {
    let (part, comm, equation) = (&body.part, body.comm(), &body.problem.equation);
    let layout = body.layout();
    let mut given = Array2::zeros((time_grid.given_steps(), body.free.len()));
    for (step, mut row) in given.rows_mut().into_iter().enumerate() {
        let Some(field) = equation.given_step(step) else { continue };
        let time = time_grid.stage.at(step);
        let values = match step == 0 && equation.starts_by_region() {
            true => mixed_start(body, field, time)?,
            false => comm.agree(at_unknowns(body, field).at(time))?,
        };
        row.assign(&aview1(&values));
    }
    let to_unknowns = part.scatter_to(body.free.iter().map(|&node| node as usize));
    Ok(StateSpace {
        comm: comm.clone(),
        unknowns: body.unknowns,
        index_map: IndexMap::scattered(to_unknowns, body.free.len(), layout.own_nodes().len()),
        walls: dirichlet_values(body, &layout.mesh.as_ref().expect("a mesh's layout").points),
        outputs: outputs_of(body, &layout, output)?,
        warnings: Vec::new(),
        formulas_in_time: equation.formulas_in_time(),
        layout,
        given,
    })
}

/// Collective.
fn at_unknowns(body: &MeshBody, field: &Coefficient) -> Load {
    let weights = body.free.iter().enumerate().map(|(row, &node)| Weight::new(row, node as usize, 1.0));
    Load::new(
        body.free.len(),
        term_at_nodes(field, weights, &body.part.points, true, body.comm()).into_iter().collect(),
    )
}

/// `u_D`, over this rank's `points` of the result. Collective.
fn dirichlet_values(body: &MeshBody, points: &[Point]) -> Load {
    let equation = &body.problem.equation;
    let surfaces: Vec<Surface> =
        equation.surfaces().filter(|&surface| equation.wall_of(surface).is_dirichlet()).collect();
    let code = |fixed: &Option<Surface>| {
        fixed.map_or(0, |surface| 1 + surfaces.binary_search(&surface).expect("a Dirichlet surface"))
    };
    let codes = body.part.in_result(&body.fixed.iter().map(|fixed| code(fixed) as f64).collect::<Vec<_>>());
    let mut nodes = vec![Vec::new(); 1 + surfaces.len()];
    codes.iter().enumerate().for_each(|(node, &code)| nodes[code as usize].push(Weight::new(node, node, 1.0)));
    let term = |(&surface, nodes): (&Surface, Vec<Weight>)| {
        term_at_nodes(equation.wall_of(surface).value(), nodes.into_iter(), points, true, body.comm())
    };
    Load::new(points.len(), surfaces.iter().zip(nodes.into_iter().skip(1)).filter_map(term).collect())
}

impl MeshBody<'_> {
    /// The places of the unknowns, and for each a point a little way into one of its cells, which tells its side of a contact.
    pub fn unknowns_and_guides(&self) -> [Vec<Point>; 2] {
        /// The part of the way to the cell's centre.
        const INWARDS: f64 = 1e-3;
        let points = &self.part.points;
        let mut guides = points.clone();
        for nodes in self.patches.iter().filter(|patch| patch.role == Role::Cells).flat_map(Patch::elements) {
            let centre =
                [0, 1, 2].map(|a| nodes.iter().map(|&node| points[node as usize][a]).sum::<f64>() / nodes.len() as f64);
            for node in nodes.iter().map(|&node| node as usize) {
                guides[node] = [0, 1, 2].map(|a| points[node][a] + INWARDS * (centre[a] - points[node][a]));
            }
        }
        [points, &guides].map(|all| self.free.iter().map(|&node| all[node as usize]).collect())
    }

    /// Collective.
    pub fn layout(&self) -> Layout {
        let part = &self.part;
        let groups = &part.outline.groups;
        let [x, y, z] =
            [0, 1, 2].map(|a| part.in_result(&part.points.iter().map(|point| point[a]).collect::<Vec<_>>()));
        let points = (0..x.len()).map(|node| [x[node], y[node], z[node]]).collect();
        let mut mesh = ResultMesh::new(self.dimension(), points);

        // A hole that holds no value has no cells. Each cell is stored by the owner of its first node.
        let is_shown = |patch: &&Patch| match patch.role {
            Role::Hole(surface) => self.problem.equation.wall_of(surface).is_dirichlet(),
            role => role == Role::Cells,
        };
        let mut labels = Vec::new();
        for patch in self.patches.iter().filter(is_shown) {
            let number = groups.sets[patch.label as usize].iter().map(|&group| groups.all[group].number).max();
            for nodes in patch.elements().filter(|nodes| part.is_own(nodes[0])) {
                mesh.push(patch.element, nodes.iter().map(|&node| part.numbers[node as usize]), number.unwrap_or(0));
                labels.push(patch.label);
            }
        }
        for (index, group) in
            groups.all.iter().enumerate().filter(|(_, group)| group.members > 0).take(MOST_MARKED_GROUPS)
        {
            let has_label = groups.labels_in(&[index]);
            let is_of_cells = group.dimension == self.dimension();
            let marks = if is_of_cells {
                labels.iter().map(|&label| u8::from(has_label[label as usize])).collect()
            } else {
                let mut marks = vec![0.0; part.points.len()];
                self.patches
                    .iter()
                    .filter(|patch| has_label[patch.label as usize])
                    .flat_map(Patch::nodes)
                    .for_each(|node| marks[node] = 1.0);
                part.in_result(&marks).iter().map(|&mark| mark as u8).collect()
            };
            mesh.marks.push(GroupMarks { name: group.word(), number: group.number, is_of_cells, marks });
        }
        let nodes = part.outline.nodes;
        Layout {
            mesh: Some(Rc::new(mesh)),
            geometry: self.problem.geometry,
            ..Layout::of_rows(nodes, self.comm().share(nodes))
        }
    }
}
