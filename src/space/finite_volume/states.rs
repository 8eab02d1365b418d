//! The unknowns of a body on a grid: how they start, where they stand among the nodes of a result, and what is read there.

use super::elimination::padding_of;
use super::measures::outputs_of;
use crate::base::error::Result;
use crate::base::parallel::overlap;
use crate::formula::{Coefficient, Formula, MeanOverUnknown};
use crate::numerics::linear::scatter::{Scatter, distribute};
use crate::numerics::time::TimeGrid;
use crate::problem::{Output, Surface};
use crate::space::geometry::body::Body;
use crate::space::geometry::grid::{Block, nodes_in, place_in, position_in};
use crate::space::geometry::sample::{FINITE, sample};
use crate::space::model::load::{LoadTerm, Weight};
use crate::space::nonlinear::Sites;
use crate::space::nonlinear::mixing::common_temperature;
use crate::space::{IndexMap, Layout, Load, Outputs, StateSpace};
use ndarray::{Array2, aview1};
use std::ops::Range;
use std::rc::Rc;

/// Own nodes of the subdomain that are no unknowns after all, with their values.
pub type Settled = Vec<(usize, f64)>;

/// What lies on this rank's planes of a result.
pub struct Shown {
    layout: Layout,
    outputs: Outputs,
    walls: Load,
    warnings: Vec<String>,
}

impl Shown {
    /// From the body around those planes. Collective.
    pub fn of(slab: &Body, output: &Output) -> Result<Shown> {
        let mut layout = Layout::of_problem(slab.problem, slab.grid.planes(&slab.comm));
        layout.solid = solid_cells(slab, &layout);
        let outputs = outputs_of(slab, &layout, output)?;
        Ok(Shown {
            walls: dirichlet_values(slab, &layout),
            warnings: slab.pinch_warning().into_iter().chain(slab.probe_warning(output)).collect(),
            layout,
            outputs,
        })
    }

    /// For the `body` around this rank's unknowns, which may be the same. Collective.
    pub fn with_unknowns(
        self,
        body: &Body,
        is_in_slabs: bool,
        settled: Settled,
        time_grid: &TimeGrid,
    ) -> Result<StateSpace> {
        let Shown { layout, outputs, mut walls, warnings } = self;
        let Body { problem, numbering, comm, .. } = body;
        let mut given = Array2::zeros((time_grid.given_steps(), numbering.rows.len()));
        for (step, mut row) in given.rows_mut().into_iter().enumerate() {
            let values = comm.agree(given_field(body, step, time_grid.stage.at(step)))?;
            row.assign(&aview1(&numbering.pick(&values)));
        }
        walls.terms.extend(settled_values(body, settled, &layout));
        let mut index_map = if is_in_slabs { runs_in(body, &layout) } else { scattered(body, &layout) };
        (0..3).filter(|&a| body.grid.has_seam(a)).for_each(|a| index_map.add_seam(a, &layout, comm));
        let formulas_in_time = problem.equation.formulas_in_time();
        Ok(StateSpace {
            comm: comm.clone(),
            unknowns: numbering.size,
            index_map,
            walls,
            formulas_in_time,
            layout,
            given,
            outputs,
            warnings,
        })
    }
}

/// One of the steps that are given, at the own free nodes of the subdomain, and 0 elsewhere or for a steady start.
/// An error may be this rank's alone.
pub fn given_field(body: &Body, step: usize, time: f64) -> Result<Vec<f64>> {
    let Body { subdomain, problem, .. } = body;
    let mut field = vec![0.0; body.volumes.len()];
    let Some(stated) = problem.equation.given_step(step) else { return Ok(field) };
    let own = subdomain.own_nodes();
    let reads_cells = stated.formula.uses_cell_fields() && !body.grid.is_centred();
    if step == 0 && (reads_cells || problem.equation.starts_by_region()) {
        return mixed_start(body, time);
    }
    if !stated.formula.is_zero() {
        let is_free = |place: usize| body.is_free(subdomain.node(position_in(&own, place)));
        let values = sample(stated, subdomain.coordinates(&own), time, FINITE, is_free)?;
        subdomain
            .numbers(&own)
            .zip(values)
            .filter(|&(node, _)| body.is_free(node))
            .for_each(|(node, value)| field[node] = value);
    }
    Ok(field)
}

/// Step 0 where the cells around a node may start unlike. The node takes the value that keeps their heat.
fn mixed_start(body: &Body, time: f64) -> Result<Vec<f64>> {
    let Body { subdomain, cells, .. } = body;
    let mut capacities = Vec::new();
    let mut parts: Vec<(usize, usize, [f64; 2])> = Vec::new();
    for (kind, material, block) in cells.solids() {
        let problem = body.seen_from(material.colour);
        let corners = subdomain.corners(block);
        let nodes = [0, 1, 2].map(|a| overlap(&corners[a], &subdomain.lines[a].own));
        if nodes.iter().any(Range::is_empty) {
            continue;
        }
        let share = subdomain.gather(nodes, subdomain.halves(), |cell| cells.kinds[cell] == kind);
        let is_used =
            |place: usize| share.values[place] > 0.0 && body.is_free(subdomain.node(position_in(&share.block, place)));
        let initial = material.initial(problem).expect("a given start");
        let values = sample(initial, subdomain.coordinates(&share.block), time, FINITE, is_used)?;
        let nodes = subdomain.numbers(&share.block).zip(&share.values).zip(values);
        let used = nodes.filter(|&((node, &volume), _)| volume > 0.0 && body.is_free(node));
        parts.extend(used.map(|((node, &volume), value)| (node, capacities.len(), [volume, value])));
        capacities.push(MeanOverUnknown::of(&material.capacity(problem).formula));
    }
    parts.sort_by_key(|part| part.0);
    let mut field = vec![0.0; body.volumes.len()];
    for around in parts.chunk_by(|a, b| a.0 == b.0) {
        let node = around[0].0;
        let pieces: Vec<_> = around
            .iter()
            .map(|&(_, kind, [volume, value])| (&capacities[kind], volume, subdomain.variables(node, time, value)))
            .collect();
        field[node] = common_temperature(&pieces);
    }
    Ok(field)
}

/// `u_D`, over this rank's nodes. Collective.
fn dirichlet_values(body: &Body, layout: &Layout) -> Load {
    let shown = body.subdomain.numbers(&body.shown(layout)).enumerate();
    let dirichlet: Vec<_> = shown.filter(|&(_, node)| body.dirichlet_surfaces[node].is_some()).collect();
    let term = |surface: Surface| {
        let wall = Some(body.problem.equation.wall_of(surface)).filter(|wall| wall.is_dirichlet())?;
        let nodes = dirichlet.iter().filter(|&&(_, node)| body.dirichlet_surfaces[node] == Some(surface));
        body.load_term((wall.value(), None), nodes.map(|&(place, node)| Weight::new(place, node, 1.0)), true)
    };
    Load::new(layout.own_nodes().len(), body.problem.equation.surfaces().filter_map(term).collect())
}

/// The values of the `settled` nodes and of their copies at seams, over this rank's nodes. Collective.
fn settled_values(body: &Body, settled: Settled, layout: &Layout) -> Option<LoadTerm> {
    let Body { subdomain, grid, comm, .. } = body;
    let whole = grid.whole();
    let mut entries = Vec::new();
    for (node, value) in settled.into_iter().filter(|&(_, value)| value != 0.0) {
        let node = subdomain.in_grid(subdomain.position(node));
        let copies = [0, 1, 2].map(|a| 0..1 + usize::from(grid.has_seam(a) && node[a] == 0));
        let place = |copy: [usize; 3]| place_in(&whole, [0, 1, 2].map(|a| node[a] + copy[a] * (whole[a].end - 1)));
        entries.extend(nodes_in(&copies).map(|copy| (place(copy) as u32, 0, value)));
    }
    comm.any(!entries.is_empty()).then(|| {
        let own = distribute(comm, layout.own_nodes(), entries).into_iter().map(|(place, _, value)| (place, value));
        let one = Coefficient { key: "equation.initial".into(), formula: Formula::constant(1.0) };
        LoadTerm { from_zero: true, ..LoadTerm::of_signal(one, own) }
    })
}

/// Where each rank has the unknowns of its own planes.
fn runs_in(body: &Body, layout: &Layout) -> IndexMap {
    let Body { subdomain, numbering, .. } = body;
    let shown: Block = body.shown(layout);
    let place = |node: usize| place_in(&shown, subdomain.position(node));
    let mut runs: Vec<Range<usize>> = Vec::new();
    let mut next = 0..0;
    for node in numbering.nodes() {
        if next.next() == Some(node) {
            runs.last_mut().expect("begun with its line").end += 1;
        } else {
            runs.push(place(node)..place(node) + 1);
            next = node + 1..node + shown[0].end - subdomain.position(node)[0];
        }
    }
    let mut map = IndexMap::new(runs, layout.own_nodes().len());
    map.padding = padding_of(body).into_iter().map(|row| place(numbering.node(row))).collect();
    map
}

/// Collective.
fn scattered(body: &Body, layout: &Layout) -> IndexMap {
    let Body { subdomain, numbering, grid, comm, .. } = body;
    let whole = grid.whole();
    let free = (0..).zip(numbering.nodes()).filter(|&(_, node)| body.is_free(node));
    let pairs = free.map(|(row, node)| (row, place_in(&whole, subdomain.in_grid(subdomain.position(node))) as u32));
    let nodes = layout.own_nodes().len();
    IndexMap::scattered(Scatter::new(comm, nodes, pairs), numbering.rows.len(), nodes)
}

/// `None` if the body has no holes.
fn solid_cells(body: &Body, layout: &Layout) -> Option<Rc<[u8]>> {
    body.problem.equation.regions.iter().find(|region| region.is_hole())?;
    let own = layout.own_cells();
    let cells = [0, 1, 2].map(|a| {
        let line = &body.subdomain.lines[a];
        let first = line.own.start + usize::from(line.is_present && !body.grid.is_centred());
        first..first + own[a].len()
    });
    Some(nodes_in(&cells).map(|cell| u8::from(body.cells.is_solid(body.subdomain.cell(cell)))).collect())
}
