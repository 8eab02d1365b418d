//! From this rank's unknowns to the field on its subdomain, with the Dirichlet nodes and the neighbours' values, and back.

use super::Checked;
use crate::formula::UNKNOWN;
use crate::numerics::linear::scatter::Scatter;
use crate::problem::Wall;
use crate::space::geometry::body::Body;
use crate::space::geometry::body::rows::ghosts_of;
use crate::space::nonlinear::{Sites, place_of_largest};
use std::ops::Range;

pub struct Unknowns<'a> {
    pub body: &'a Body<'a>,
    /// The free own nodes in runs: a first row, and its nodes in the subdomain.
    runs: Vec<(usize, Range<usize>)>,
    rows: usize,
    /// From the rows to the free nodes around the own ones. Across a seam a rank is its own neighbour.
    halo: Scatter,
    dirichlet: Vec<usize>,
}

impl<'a> Unknowns<'a> {
    /// Collective.
    pub fn of(body: &'a Body<'a>) -> Unknowns<'a> {
        let Body { numbering, comm, .. } = body;
        let mut runs: Vec<(usize, Range<usize>)> = Vec::new();
        for (row, node) in numbering.nodes().enumerate().filter(|&(_, node)| body.is_free(node)) {
            match runs.last_mut() {
                Some((first, nodes)) if nodes.end == node && *first + nodes.len() == row => nodes.end += 1,
                _ => runs.push((row, node..node + 1)),
            }
        }
        let rows = numbering.rows.len();
        let nodes = 0..body.volumes.len();
        let with_row = |(node, _)| Some((node as u32, numbering.row(node)? as u32));
        let halo = Scatter::new(comm, rows, ghosts_of(body).into_iter().filter_map(with_row));
        let dirichlet = nodes.filter(|&node| body.dirichlet_surfaces[node].is_some()).collect();
        Unknowns { body, runs, rows, halo, dirichlet }
    }

    /// The most nodes along any axis.
    pub fn longest_axis(&self) -> usize {
        self.body.grid.whole().iter().map(Range::len).max().unwrap_or(1)
    }

    pub fn zero_field(&self) -> Vec<f64> {
        vec![0.0; self.body.volumes.len()]
    }

    /// Each run of free own nodes, with its rows.
    pub(super) fn runs(&self) -> impl Iterator<Item = (Range<usize>, Range<usize>)> + '_ {
        self.runs.iter().map(|(first, nodes)| (nodes.clone(), *first..first + nodes.len()))
    }

    /// Writes the own unknowns into a field.
    pub fn place(&self, unknowns: &[f64], field: &mut [f64]) {
        self.runs().for_each(|(nodes, rows)| field[nodes].copy_from_slice(&unknowns[rows]));
    }

    /// Writes the neighbours' unknowns too. Collective among them.
    pub fn spread(&self, unknowns: &[f64], field: &mut [f64]) {
        self.place(unknowns, field);
        self.halo.apply(1, unknowns, field);
    }

    /// A field's values at the own unknowns, with 0 in the padding rows.
    pub fn pick(&self, field: &[f64]) -> Vec<f64> {
        let mut unknowns = vec![0.0; self.rows];
        self.runs().for_each(|(nodes, rows)| unknowns[rows].copy_from_slice(&field[nodes]));
        unknowns
    }

    /// What a Dirichlet node holds at a time.
    pub(super) fn dirichlet_value(&self, node: usize, time: f64) -> Checked<f64> {
        let Body { subdomain, problem, dirichlet_surfaces, .. } = self.body;
        let field = problem.equation.wall_of(dirichlet_surfaces[node].expect("a held node")).value();
        let [x, y, z] = subdomain.point(node);
        let value = field.formula.at([x, y, z, time]);
        if value.is_finite() { Ok(value) } else { Err(subdomain.complaint(field, [x, y, z], time, value, "finite")) }
    }

    /// Writes the Dirichlet nodes' values into a field.
    pub fn impose_dirichlet(&self, time: f64, field: &mut [f64]) -> Checked<()> {
        self.dirichlet.iter().try_for_each(|&node| self.dirichlet_value(node, time).map(|value| field[node] = value))
    }

    /// A first guess for a steady state: the mean of the Dirichlet values and the ambients everywhere, or else 0. Collective.
    pub fn at_level_of_walls(&self, time: f64) -> Vec<f64> {
        let Body { subdomain, facets, comm, .. } = self.body;
        let ambients = facets.iter().filter_map(|facet| match self.body.wall(facet.part) {
            Wall::Robin { ambient, .. } | Wall::Dirichlet(ambient) if !ambient.formula.uses(UNKNOWN) => {
                let [x, y, z] = self.body.point_of(facet);
                Some(ambient.formula.at([x, y, z, time]))
            }
            _ => None,
        });
        let own = self.dirichlet.iter().filter(|&&node| subdomain.is_own(subdomain.position(node)));
        let values: Vec<f64> = own.flat_map(|&node| self.dirichlet_value(node, time)).chain(ambients).collect();
        let level = comm.total(values.iter().sum()) / comm.total(values.len() as f64).max(1.0);
        self.pick(&vec![level; self.body.volumes.len()])
    }

    /// In words, the place where `marks` is largest in size, and the value of `state` there. Collective.
    pub fn place_of_largest(&self, marks: &[f64], state: &[f64]) -> String {
        let nodes = self.runs().flat_map(|(nodes, rows)| nodes.zip(rows));
        place_of_largest(&self.body.subdomain, nodes, [marks, state], &self.body.comm)
    }
}
