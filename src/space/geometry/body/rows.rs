//! A body's unknowns, dealt to the ranks and numbered.

use super::Body;
use crate::base::parallel::overlap;
use crate::numerics::linear::scatter::Scatter;
use crate::space::geometry::grid::{Block, count_in, line_starts};
use crate::space::geometry::numbering::{NO_ROW, RowNumbering};
use crate::space::geometry::partition::{Cuts, GridPartition};
use std::ops::Range;

/// From the body around each rank's planes of a result. Collective.
pub fn partition_of(slab: &Body, cuts: Cuts) -> GridPartition {
    let Body { grid, comm, subdomain, .. } = slab;
    let suits = slab.suits_structured_multigrid();
    let solid = comm.total(subdomain.numbers(&subdomain.own_nodes()).filter(|&node| slab.is_free(node)).count() as f64);
    GridPartition::of(grid, comm.size(), cuts, suits, solid, |boxes, a| free_nodes_by_plane(slab, boxes, a))
}

/// For each of some `boxes` that span x and axis `a`, the free nodes in each plane across that axis. Collective.
fn free_nodes_by_plane(slab: &Body, boxes: &[Block], a: usize) -> Vec<f64> {
    let Body { grid, subdomain, comm, .. } = slab;
    let planes = grid.free[a].len();
    let mut weights = vec![0.0; boxes.len() * planes];
    let own = unknowns_of(slab);
    for (block, weights) in boxes.iter().zip(weights.chunks_mut(planes)).filter(|_| count_in(&own) > 0) {
        let first = subdomain.in_grid(own.clone().map(|range| range.start));
        let first = [0, 1, 2].map(|b| first[b] - grid.free[b].start);
        let common = [0, 1, 2].map(|b| overlap(&block[b], &(first[b]..first[b] + own[b].len())));
        for start in line_starts(&common) {
            let node = subdomain.node([0, 1, 2].map(|b| start[b] - first[b] + own[b].start));
            for x in (0..common[0].len()).filter(|x| slab.is_free(node + x)) {
                weights[start[a] + if a == 0 { x } else { 0 }] += 1.0;
            }
        }
    }
    comm.sum(&mut weights);
    weights
}

/// For the body around this rank's box. Collective.
pub fn numbering_of(body: &Body, partition: GridPartition) -> RowNumbering {
    let Body { subdomain, comm, .. } = body;
    let block = unknowns_of(body);
    let has_row = |&node: &usize| !partition.is_compact || body.is_free(node);
    let nodes: Vec<u32> = subdomain.numbers(&block).filter(has_row).map(|node| node as u32).collect();
    let counts = comm.each(nodes.len());
    let first: usize = counts[..comm.rank()].iter().sum();
    let mut row_of = vec![NO_ROW; body.volumes.len()];
    nodes.iter().zip(first as u32..).for_each(|(&node, row)| row_of[node as usize] = row);
    for (node, row) in at_ghosts(body, &partition, |node| row_of[node].into()) {
        row_of[node] = row as u32;
    }
    RowNumbering { partition, rows: first..first + nodes.len(), size: counts.iter().sum(), nodes, row_of }
}

/// The own nodes of the subdomain that lie in the grid's box of unknowns.
fn unknowns_of(body: &Body) -> Block {
    [0, 1, 2].map(|a| {
        let line = &body.subdomain.lines[a];
        let Some(&first) = line.nodes.get(line.own.start) else { return 0..0 };
        let Range { start, end } = overlap(&body.grid.free[a], &(first..first + line.own.len()));
        start - first + line.own.start..end - first + line.own.start
    })
}

/// The free nodes around the own ones, each with its indices in the grid's box of unknowns.
pub fn ghosts_of(body: &Body) -> Vec<(usize, [usize; 3])> {
    let Body { subdomain, grid, .. } = body;
    let [along, own] = [subdomain.all_nodes(), subdomain.own_nodes()];
    let in_line = |[_, y, z]: [usize; 3]| {
        let skipped = if own[1].contains(&y) && own[2].contains(&z) { own[0].clone() } else { 0..0 };
        (0..skipped.start).chain(skipped.end..along[0].end).map(move |x| [x, y, z])
    };
    let unknown = |position: [usize; 3]| {
        let (node, in_grid) = (subdomain.node(position), subdomain.in_grid(position));
        let is_unknown = body.is_free(node) && (0..3).all(|a| grid.free[a].contains(&in_grid[a]));
        is_unknown.then(|| (node, [0, 1, 2].map(|a| in_grid[a] - grid.free[a].start)))
    };
    line_starts(&along).flat_map(in_line).filter_map(unknown).collect()
}

/// Each of those nodes, with the `value` that its owner gives it. Collective.
pub fn at_ghosts(body: &Body, partition: &GridPartition, value: impl Fn(usize) -> f64) -> Vec<(usize, f64)> {
    let ghosts = ghosts_of(body);
    if !body.comm.any(!ghosts.is_empty()) {
        return Vec::new();
    }
    let block = unknowns_of(body);
    let mut place = partition.places();
    let pairs = (0..).zip(ghosts.iter().map(|&(_, unknown)| place(unknown) as u32));
    let mut values = vec![0.0; ghosts.len()];
    let own: Vec<f64> = body.subdomain.numbers(&block).map(value).collect();
    Scatter::new(&body.comm, count_in(&block), pairs).apply(1, &own, &mut values);
    ghosts.into_iter().map(|(node, _)| node).zip(values).collect()
}
