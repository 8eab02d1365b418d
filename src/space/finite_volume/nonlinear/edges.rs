//! Conduction and convection along the edges of one kind of cell, along one axis.

use super::flows::{EdgeRun, OnEdges, Terms};
use super::kirchhoff::{carries_latent_heat, mean_across_jumps, mean_wind};
use super::{Accumulator, Checked};
use crate::base::dense::vectorised;
use crate::formula::{Coefficient, Interval, Located, MeanOverUnknown, Singularities};
use crate::space::geometry::body::Body;
use crate::space::geometry::cells::Material;
use crate::space::geometry::grid::{Block, nodes_in};
use crate::space::nonlinear::sites::{RUN, Sites, Sloped, stretches_of};

use std::ops::Range;

pub struct Edges {
    pub axis: usize,
    /// Per edge: its lower node, and its area over its length.
    lower: Vec<u32>,
    shapes: Vec<f64>,
    /// For each run of edges, its stretches whose lower nodes follow one another.
    stretches: Vec<Vec<Range<usize>>>,
    diffusion: Sloped,
    diffusion_field: Coefficient,
    jumps: Option<Singularities>,
    wind: Option<Wind>,
}

struct Wind {
    field: Coefficient,
    /// At the lower nodes, and at the upper.
    ends: [Sloped; 2],
    /// Where it carries latent heat, its mean along an edge stands for its value at an end.
    mean: Option<MeanOverUnknown>,
    /// Per end and edge: half the length, signed as the way to the other end. 0 if the node's balance is not wanted.
    reaches: [Vec<f64>; 2],
}

impl Edges {
    /// Those that touch one of the `nodes` that is `wanted`.
    pub fn new(body: &Body, kind: u32, material: Material, nodes: &Block, axis: usize, wanted: &[bool]) -> Edges {
        let Body { subdomain, cells, .. } = body;
        let problem = body.seen_from(material.colour);
        let line = &subdomain.lines[axis];
        let stride = subdomain.node_strides[axis];
        // An edge has the position of its upper node.
        let (block, areas) = body.edge_areas(nodes, axis, |cell| cells.kinds[cell] == kind);
        let edges = nodes_in(&block).zip(areas).filter(|&(_, area)| area > 0.0);
        let edges = edges.map(|(upper, area)| (subdomain.node(upper) - stride, upper[axis], area));
        let edges: Vec<_> = edges.filter(|&(lower, ..)| wanted[lower] || wanted[lower + stride]).collect();

        let midpoints = edges.iter().map(|&(lower, ..)| midpoint(body, lower, axis));
        let diffusion = material.conduction(problem, axis);
        let wind = &material.wind(problem)[axis];
        let at_end =
            |end: usize| Sloped::new(&wind.formula, edges.iter().map(|edge| subdomain.point(edge.0 + end * stride)));
        let reaches = |&(lower, cell, _): &(usize, usize, f64)| {
            let half = material.length(line, cell) / 2.0;
            [half * f64::from(wanted[lower]), -half * f64::from(wanted[lower + stride])]
        };
        let lower: Vec<u32> = edges.iter().map(|&(lower, ..)| lower as u32).collect();
        Edges {
            axis,
            stretches: lower.chunks(RUN).map(stretches_of).collect(),
            lower,
            shapes: edges.iter().map(|&(_, cell, area)| area / material.length(line, cell)).collect(),
            diffusion: Sloped::new(&diffusion.formula, midpoints),
            diffusion_field: diffusion.clone(),
            jumps: Singularities::jumps(&diffusion.formula),
            wind: (!wind.formula.is_zero()).then(|| Wind {
                field: wind.clone(),
                ends: [0, 1].map(at_end),
                mean: carries_latent_heat(wind, material.capacity(problem), problem)
                    .then(|| MeanOverUnknown::of(&wind.formula)),
                reaches: [0, 1].map(|end| edges.iter().map(|edge| reaches(edge)[end]).collect()),
            }),
        }
    }

    /// Returns the largest cell Peclet number, or about 2 if it is less.
    pub(super) fn accumulate(&self, body: &Body, time: f64, u: &[f64], sums: &mut impl Accumulator) -> Checked<f64> {
        let subdomain = &body.subdomain;
        let scheme = body.problem.equation.convection;
        let stride = subdomain.node_strides[self.axis];
        let mut ends = [[0.0; RUN]; 2];
        let mut diffusion = OnEdges::ZERO;
        let mut winds = [OnEdges::ZERO; 2];
        let jumps = self.jumps.as_ref().and_then(|jumps| jumps.locate(time, Interval::hull(u)));
        let mut terms = Terms { losses: [0.0; RUN], conductances: [0.0; RUN], excesses: [0.0; RUN] };
        let mut peclet: f64 = 0.0;
        for (number, (lower, shapes)) in self.lower.chunks(RUN).zip(self.shapes.chunks(RUN)).enumerate() {
            let first = number * RUN;
            let count = lower.len();
            let node_at = |index: usize, end: usize| lower[index] as usize + end * stride;
            for (end, values) in ends.iter_mut().enumerate() {
                for stretch in &self.stretches[number] {
                    values[stretch.clone()].copy_from_slice(&u[node_at(stretch.start, end)..][..stretch.len()]);
                }
            }
            self.fill_diffusion(body, first, time, &ends, jumps.as_ref(), &mut diffusion);
            #[expect(clippy::manual_range_contains, reason = "`&` has no branch, so the scan can vectorise")]
            if let Some(index) = first_breach(&diffusion.values[..count], |k| (k >= 0.0) & (k <= f64::MAX)) {
                let point = midpoint(body, node_at(index, 0), self.axis);
                let mean = f64::midpoint(ends[0][index], ends[1][index]);
                return Err(subdomain.complaint(&self.diffusion_field, point, time, mean, "finite and not negative"));
            }
            for end in 0..2 {
                let view = EdgeRun { end, shapes, here: &ends[end], there: &ends[1 - end], diffusion: &diffusion };
                match &self.wind {
                    None => terms.in_still_air(&view),
                    Some(wind) => {
                        let reaches = &wind.reaches[end][first..][..count];
                        let drifts = &mut winds[end];
                        let here = &ends[end][..count];
                        wind.ends[end].values(first, time, here, &mut drifts.values);
                        wind.ends[end].slopes(first, time, here, &mut drifts.slopes[end]);
                        for (mean, index) in wind.mean.iter().flat_map(|mean| (0..count).map(move |at| (mean, at))) {
                            let point = subdomain.variables(node_at(index, end), time, here[index]);
                            let (value, slopes) = mean_wind(&wind.field.formula, mean, point, ends[1 - end][index]);
                            drifts.values[index] = value;
                            [drifts.slopes[end][index], drifts.slopes[1 - end][index]] = slopes;
                        }
                        scale_to_drifts(drifts, reaches);
                        if let Some(index) = first_breach(&drifts.values[..count], f64::is_finite) {
                            let node = node_at(index, end);
                            return Err(subdomain.complaint(
                                &wind.field,
                                subdomain.point(node),
                                time,
                                u[node],
                                "finite",
                            ));
                        }
                        peclet = peclet.max(terms.in_wind(&view, scheme, drifts, reaches));
                    }
                }
                for stretch in &self.stretches[number] {
                    sums.on_edges(node_at(stretch.start, end), 2 * self.axis + 1 - end, terms.of(stretch.clone()));
                }
            }
        }
        Ok(peclet)
    }

    /// For the run of edges from `first` on, at the mean of the field at their `ends`.
    fn fill_diffusion(
        &self,
        body: &Body,
        first: usize,
        time: f64,
        ends: &[[f64; RUN]; 2],
        jumps: Option<&Located>,
        diffusion: &mut OnEdges,
    ) {
        let count = RUN.min(self.lower.len() - first);
        let means: [f64; RUN] = std::array::from_fn(|index| (ends[0][index] + ends[1][index]) / 2.0);
        if self.diffusion.derivative.is_zero() {
            self.diffusion.values(first, time, &means[..count], &mut diffusion.values);
            if jumps.is_some() {
                diffusion.slopes = [[0.0; RUN]; 2];
            }
        } else {
            let [by_lower, by_upper] = &mut diffusion.slopes;
            self.diffusion.values_and_slopes(first, time, &means[..count], &mut diffusion.values, by_lower);
            by_lower.iter_mut().for_each(|slope| *slope /= 2.0);
            *by_upper = *by_lower;
        }
        let Some(jumps) = jumps else { return };
        for index in 0..count {
            let ends = [ends[0][index], ends[1][index]];
            let point = || self.variables(body, first + index, time, means[index]);
            let jumps = jumps.between(ends, point);
            if !jumps.is_empty() {
                let (value, slopes) = mean_across_jumps(&self.diffusion, point(), ends, &jumps);
                diffusion.values[index] = value;
                [diffusion.slopes[0][index], diffusion.slopes[1][index]] = slopes;
            }
        }
    }

    fn variables(&self, body: &Body, edge: usize, time: f64, u: f64) -> [f64; 5] {
        let [x, y, z] = midpoint(body, self.lower[edge] as usize, self.axis);
        [x, y, z, time, u]
    }

    /// Whether the conductances are the same at all times, and for every field.
    pub fn are_fixed(&self) -> bool {
        !self.diffusion_field.varies() && self.wind.as_ref().is_none_or(|wind| !wind.field.varies())
    }

    /// Whether the flow along an edge may have a kink or a narrow peak in `u`.
    pub fn is_rough(&self) -> bool {
        self.jumps.is_some() || self.has_roots() || self.carries_latent_heat()
    }

    pub fn has_roots(&self) -> bool {
        self.diffusion.has_roots() || self.wind.as_ref().is_some_and(|wind| wind.ends[0].has_roots())
    }

    pub fn carries_latent_heat(&self) -> bool {
        self.wind.as_ref().is_some_and(|wind| wind.mean.is_some())
    }

    /// Complains if the field `u` is farther than `slack` outside the domain of a root in the diffusion or the wind.
    pub fn check_domain(&self, body: &Body, time: f64, u: &[f64], slack: f64) -> Checked<()> {
        let subdomain = &body.subdomain;
        let wind = self.wind.as_ref().filter(|wind| wind.ends[0].has_roots());
        for edge in (0..self.lower.len()).take_while(|_| self.has_roots()) {
            let nodes = [0, 1].map(|end| self.lower[edge] as usize + end * subdomain.node_strides[self.axis]);
            let point @ [x, y, z, _, mean] = self.variables(body, edge, time, f64::midpoint(u[nodes[0]], u[nodes[1]]));
            if self.diffusion.is_outside_domain(point, slack) {
                return Err(subdomain.complaint(&self.diffusion_field, [x, y, z], time, mean, "finite"));
            }
            for (wind, node) in wind.into_iter().flat_map(|wind| nodes.map(|node| (wind, node))) {
                if wind.ends[0].is_outside_domain(subdomain.variables(node, time, u[node]), slack) {
                    return Err(subdomain.complaint(&wind.field, subdomain.point(node), time, u[node], "finite"));
                }
            }
        }
        Ok(())
    }
}

/// The place of the first value that breaks a `rule`. Looking whether there is any vectorises.
#[inline(always)]
fn first_breach(values: &[f64], rule: impl Fn(f64) -> bool) -> Option<usize> {
    let all_hold = vectorised(
        #[inline(always)]
        || values.iter().fold(true, |all, &value| all & rule(value)),
    );
    if all_hold { None } else { values.iter().position(|&value| !rule(value)) }
}

/// Takes a wind and its derivative to half an edge's length times them. A node that is not wanted has no wind.
fn scale_to_drifts(wind: &mut OnEdges, reaches: &[f64]) {
    for values in wind.slopes.iter_mut().chain([&mut wind.values]) {
        let terms = values.iter_mut().zip(reaches);
        vectorised(
            #[inline(always)]
            || terms.for_each(|(value, &reach)| *value = if reach == 0.0 { 0.0 } else { reach * *value }),
        );
    }
}

fn midpoint(body: &Body, lower: usize, axis: usize) -> [f64; 3] {
    let mut point = body.subdomain.point(lower);
    point[axis] = body.subdomain.lines[axis].centres[body.subdomain.position(lower)[axis] + 1];
    point
}
