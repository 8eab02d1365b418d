//! Dirichlet elimination: with the free nodes `F` and the Dirichlet nodes `D`, `M_F u_F' + K_FF u_F = b_F - K_FD u_D`.
//!
//! Unless holes take much of it, each rank's unknowns stay a box, and `K` its bands. A Dirichlet node in the box, or one
//! in a hole, then gets a padding row: it has no neighbours and no load, so its unknown stays 0.

use super::network::Network;
use crate::base::error::{Result, bad_input};
use crate::numerics::linear::{Mass, Operator, Sparse};
use crate::space::Peclet;
use crate::space::geometry::body::Body;
use crate::space::model::load::Weight;

pub struct ReducedRows {
    pub operator: Operator,
    /// `-K_FD`, with the nodes of the subdomain as its points.
    pub couplings: Vec<Weight>,
    pub peclet: Peclet,
}

impl ReducedRows {
    /// Collective.
    pub fn of(body: &Body, network: &Network) -> Result<ReducedRows> {
        let Body { grid, comm, numbering, .. } = body;
        let [mut masses, mut volumes, mut losses] =
            [&network.masses, &body.volumes, &network.absorptions].map(|values| numbering.pick(values));
        let facets = body.facets.iter().zip(&network.transfers).enumerate();
        for (index, (facet, transfer)) in facets.filter(|(_, (facet, _))| body.is_free(facet.node)) {
            losses[numbering.own_row(facet.node)] += network.share_of_facet(index) * transfer;
        }
        let padding = padding_of(body);
        for &row in &padding {
            losses[row] = 0.0;
            masses[row] = 0.0;
            volumes[row] = 0.0;
        }
        let rates = losses.iter().zip(&masses).filter(|(_, mass)| **mass > 0.0).map(|(loss, mass)| loss / mass);
        let least_reaction = rates.fold(f64::INFINITY, f64::min);

        let mut diagonal = losses.clone();
        let mut couplings = Vec::new();
        for side in sides_of(body) {
            for_each_link(body, network, side, |row, neighbour, conductance| {
                diagonal[row] += conductance;
                if body.dirichlet_surfaces[neighbour].is_some() {
                    losses[row] += conductance;
                    couplings.push(Weight::new(row, neighbour, conductance));
                }
            });
        }
        if comm.any(!padding.is_empty()) {
            // The median row lends its sizes, so that padding rows widen no range of scales.
            let typical = |values: &[f64]| comm.max(median_positive(values));
            let mass = typical(&masses);
            let rates: Vec<f64> = diagonal.iter().zip(&masses).map(|(diagonal, mass)| diagonal / mass).collect();
            let loss = mass * typical(&rates);
            let volume = typical(&volumes);
            for &row in &padding {
                masses[row] = mass;
                volumes[row] = volume;
                losses[row] = loss;
                diagonal[row] = loss;
            }
        }
        if comm.any(!diagonal.iter().zip(&masses).all(|(diagonal, mass)| (diagonal / mass).powi(2).is_finite())) {
            return Err(bad_input!("equation: the coefficients overflow on this grid; rescale the problem's units"));
        }

        let partition = &numbering.partition;
        let stiffness = (if partition.is_compact { in_rows } else { in_bands })(body, network, diagonal, losses);
        let peclet = Peclet(network.peclet.0.map(|number| comm.max(number)));
        let mass =
            if comm.any(masses.iter().any(|&mass| mass != 1.0)) { Mass::Diagonal(masses) } else { Mass::Identity };
        let counts = grid.free.clone().map(|range| range.len());
        let mut operator =
            Operator::new(comm, stiffness, mass, peclet.largest() == 0.0).on_grid(&counts, &volumes, least_reaction);
        operator.padding = padding;
        operator.structured = partition.is_structured;
        operator.boxes = partition.is_structured.then(|| partition.boxes.clone());
        Ok(ReducedRows { operator, couplings, peclet })
    }
}

/// The own rows that stand for no free node.
pub fn padding_of(body: &Body) -> Vec<usize> {
    body.numbering.nodes().zip(0..).filter(|&(node, _)| !body.is_free(node)).map(|(_, row)| row).collect()
}

fn sides_of<'a>(body: &'a Body) -> impl Iterator<Item = usize> + 'a {
    body.subdomain.present().flat_map(|a| [2 * a, 2 * a + 1])
}

/// The neighbour on one `side` of an own row's node, and the conductance to it.
#[inline]
fn link(body: &Body, network: &Network, row: usize, side: usize) -> Option<(usize, f64)> {
    let node = body.numbering.node(row);
    let conductance = network.conductances[side][node];
    if conductance == 0.0 || !body.is_free(node) {
        return None;
    }
    let stride = body.subdomain.node_strides[side / 2];
    let neighbour = if side.is_multiple_of(2) { node - stride } else { node + stride };
    // Round a periodic axis of one cell, a node is its own neighbour.
    (body.numbering.row(neighbour) != Some(body.numbering.rows.start + row)).then_some((neighbour, conductance))
}

/// Calls `visit(own row, neighbour, conductance)`.
fn for_each_link(body: &Body, network: &Network, side: usize, mut visit: impl FnMut(usize, usize, f64)) {
    for row in 0..body.numbering.rows.len() {
        link(body, network, row, side)
            .into_iter()
            .for_each(|(neighbour, conductance)| visit(row, neighbour, conductance));
    }
}

/// `None` for a Dirichlet node.
#[inline]
fn column_of(body: &Body, node: usize) -> Option<usize> {
    body.numbering.row(node).filter(|_| body.dirichlet_surfaces[node].is_none())
}

/// A band for each side within the box. Links to other boxes, and across periodic seams, stand apart. Collective.
fn in_bands(body: &Body, network: &Network, diagonal: Vec<f64>, losses: Vec<f64>) -> Sparse {
    let rows = body.numbering.rows.clone();
    let counts = body.numbering.partition.boxes[body.comm.rank()].clone().map(|range| range.len());
    let strides = [1, counts[0], counts[0] * counts[1]];
    let mut bands = vec![(0, diagonal)];
    let mut others = Vec::new();
    for side in sides_of(body) {
        let distance = strides[side / 2] as isize * if side.is_multiple_of(2) { -1 } else { 1 };
        let has_band = counts[side / 2] > 1;
        let mut band = vec![0.0; if has_band { rows.len() } else { 0 }];
        for_each_link(body, network, side, |row, neighbour, conductance| match column_of(body, neighbour) {
            Some(column) if has_band && column == (rows.start + row).wrapping_add_signed(distance) => {
                band[row] = -conductance
            }
            Some(column) => others.push((row as u32, column as u32, -conductance)),
            None => (),
        });
        bands.extend(has_band.then_some((distance, band)));
    }
    Sparse::network(&body.comm, rows, bands, others, losses)
}

/// Collective.
fn in_rows(body: &Body, network: &Network, diagonal: Vec<f64>, losses: Vec<f64>) -> Sparse {
    /// Those before the diagonal, and those after it, in the order of their columns.
    const SIDES: [[usize; 3]; 2] = [[4, 2, 0], [1, 3, 5]];
    const STENCIL: usize = 7;
    let rows = body.numbering.rows.clone();
    let entries = |row: usize| {
        let mut entries = [(0, 0.0); STENCIL];
        let mut count = 0;
        let mut put = |column: usize, value: f64| {
            // Round a periodic axis of two cells, both sides lead to one neighbour.
            let place = entries[..count].iter().position(|entry| entry.0 == column as u32).unwrap_or(count);
            entries[place] = (column as u32, entries[place].1 + value);
            count = count.max(place + 1);
        };
        for (half, sides) in SIDES.into_iter().enumerate() {
            if half == 1 {
                put(rows.start + row, diagonal[row]);
            }
            let present = sides.into_iter().filter(|side| body.subdomain.lines[side / 2].is_present);
            for (neighbour, conductance) in present.filter_map(|side| link(body, network, row, side)) {
                column_of(body, neighbour).into_iter().for_each(|column| put(column, -conductance));
            }
        }
        entries.into_iter().take(count)
    };
    Sparse::from_rows(&body.comm, rows.clone(), losses, STENCIL * rows.len(), entries)
}

/// 0 if none is positive.
fn median_positive(values: &[f64]) -> f64 {
    let mut positive: Vec<f64> = values.iter().copied().filter(|&value| value > 0.0).collect();
    let middle = positive.len() / 2;
    if positive.is_empty() { 0.0 } else { *positive.select_nth_unstable_by(middle, f64::total_cmp).1 }
}
