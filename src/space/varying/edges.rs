//! Conduction and convection along the edges of one kind of cell, along one axis.

use super::points::{RUN, Run, Sloped};
use super::{Checked, Tally};
use crate::problem::{Convection, Field};
use crate::space::body::Body;
use crate::space::cells::Material;
use crate::space::grid::{Block, nodes_in};
use crate::space::network::{cell_peclet, with_wind};

/// Below this ratio of drift to diffusion the fitted scheme has the centred one's derivatives, and its own lose digits.
const NEARLY_STILL: f64 = 1e-5;

pub struct Edges {
    pub axis: usize,
    /// Per edge: its lower node, and its area over its length.
    lower: Vec<u32>,
    shapes: Vec<f64>,
    diffusion: Sloped,
    diffusion_field: Field,
    wind: Option<Wind>,
}

struct Wind {
    field: Field,
    /// At the lower nodes, and at the upper.
    ends: [Sloped; 2],
    /// Per edge and end: half the length, signed as the way to the other end. 0 if the node's balance is not wanted.
    reaches: Vec<[f64; 2]>,
}

impl Edges {
    /// Those that touch one of the `nodes` that is `wanted`.
    pub fn new(body: &Body, kind: u32, material: Material, nodes: &Block, axis: usize, wanted: &[bool]) -> Edges {
        let Body { window, cells, problem, .. } = body;
        let line = &window.lines[axis];
        let stride = window.node_strides[axis];
        // An edge has the position of its upper node.
        let (block, areas) = body.edge_areas(nodes, axis, |cell| cells.kinds[cell] == kind);
        let edges = nodes_in(&block).zip(areas).filter(|&(_, area)| area > 0.0);
        let edges = edges.map(|(upper, area)| (window.node(upper) - stride, upper[axis], area));
        let edges: Vec<_> = edges.filter(|&(lower, ..)| wanted[lower] || wanted[lower + stride]).collect();

        let midpoints = edges.iter().map(|&(lower, ..)| midpoint(body, lower, axis));
        let diffusion = &material.diffusion(problem)[axis];
        let wind = &material.wind(problem)[axis];
        let at_end =
            |end: usize| Sloped::new(&wind.formula, edges.iter().map(|edge| window.point(edge.0 + end * stride)));
        let reaches = |&(lower, cell, _): &(usize, usize, f64)| {
            let half = line.widths[cell] / 2.0;
            [half * f64::from(wanted[lower]), -half * f64::from(wanted[lower + stride])]
        };
        Edges {
            axis,
            lower: edges.iter().map(|&(lower, ..)| lower as u32).collect(),
            shapes: edges.iter().map(|&(_, cell, area)| area / line.widths[cell]).collect(),
            diffusion: Sloped::new(&diffusion.formula, midpoints),
            diffusion_field: diffusion.clone(),
            wind: (!wind.formula.is_zero()).then(|| Wind {
                field: wind.clone(),
                ends: [0, 1].map(at_end),
                reaches: edges.iter().map(reaches).collect(),
            }),
        }
    }

    /// Returns the largest cell Peclet number, or about 2 if it is less.
    pub(super) fn tally(&self, body: &Body, time: f64, u: &[f64], tally: &mut impl Tally) -> Checked<f64> {
        let window = &body.window;
        let scheme = body.problem.convection;
        let stride = window.node_strides[self.axis];
        let mut ends = [[0.0; RUN]; 2];
        let mut means = [0.0; RUN];
        let mut diffusion = Run::ZERO;
        let mut winds = [Run::ZERO; 2];
        let mut peclet: f64 = 0.0;
        for (number, (lower, shapes)) in self.lower.chunks(RUN).zip(self.shapes.chunks(RUN)).enumerate() {
            let first = number * RUN;
            let count = lower.len();
            for (index, &node) in lower.iter().enumerate() {
                ends[0][index] = u[node as usize];
                ends[1][index] = u[node as usize + stride];
                means[index] = (ends[0][index] + ends[1][index]) / 2.0;
            }
            self.diffusion.fill(first, time, &means[..count], &mut diffusion);
            if let Some(index) = diffusion.values[..count].iter().position(|k| !(0.0..=f64::MAX).contains(k)) {
                let point = midpoint(body, lower[index] as usize, self.axis);
                return Err(window.complaint(
                    &self.diffusion_field,
                    point,
                    time,
                    means[index],
                    "finite and not negative",
                ));
            }
            let Some(wind) = &self.wind else {
                for (index, (&node, shape)) in lower.iter().zip(shapes).enumerate() {
                    let fall = ends[0][index] - ends[1][index];
                    let conductance = shape * diffusion.values[index];
                    let excess = shape * diffusion.slopes[index] * fall;
                    let flow = conductance * fall;
                    tally.on_edge(node as usize, 2 * self.axis + 1, flow, conductance - excess / 2.0, excess);
                    tally.on_edge(node as usize + stride, 2 * self.axis, -flow, conductance + excess / 2.0, -excess);
                }
                continue;
            };
            for end in 0..2 {
                wind.ends[end].fill(first, time, &ends[end][..count], &mut winds[end]);
                for (index, (&node, shape)) in lower.iter().zip(shapes).enumerate() {
                    let node = node as usize + end * stride;
                    let reach = wind.reaches[first + index][end];
                    if reach == 0.0 {
                        continue;
                    }
                    let drift = reach * winds[end].values[index];
                    if !drift.is_finite() {
                        return Err(window.complaint(&wind.field, window.point(node), time, u[node], "finite"));
                    }
                    let conductivity = with_wind(scheme, diffusion.values[index], drift);
                    if drift.abs() > conductivity + drift {
                        peclet = peclet.max(cell_peclet(conductivity, drift));
                    }
                    let [by_diffusion, by_drift] = slopes(scheme, diffusion.values[index], drift, conductivity);
                    let fall = shape * (ends[end][index] - ends[1 - end][index]);
                    let through_mean = by_diffusion * diffusion.slopes[index] * fall;
                    let through_wind = by_drift * reach * winds[end].slopes[index] * fall;
                    let conductance = shape * conductivity - through_mean / 2.0;
                    tally.on_edge(
                        node,
                        2 * self.axis + 1 - end,
                        conductivity * fall,
                        conductance,
                        through_mean + through_wind,
                    );
                }
            }
        }
        Ok(peclet)
    }
}

fn midpoint(body: &Body, lower: usize, axis: usize) -> [f64; 3] {
    let mut point = body.window.point(lower);
    point[axis] = body.window.lines[axis].centres[body.window.position(lower)[axis] + 1];
    point
}

/// The derivatives of [`with_wind`], which is `conductivity`, by the diffusion and by the drift.
#[inline]
fn slopes(scheme: Convection, diffusion: f64, drift: f64, conductivity: f64) -> [f64; 2] {
    match scheme {
        Convection::Upwind => [1.0, drift.signum() - 1.0],
        Convection::Fitted if drift.abs() > NEARLY_STILL * diffusion => {
            let product = conductivity * (conductivity + 2.0 * drift);
            let by_diffusion = if product > 0.0 { product / (diffusion * diffusion) } else { 0.0 };
            [by_diffusion, (conductivity - diffusion * by_diffusion) / drift]
        }
        Convection::Centred | Convection::Fitted => [1.0, -1.0],
    }
}
