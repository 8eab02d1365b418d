//! The points of a mesh at which heat is stored and sources act, and the share of a patch that each stands for.

use crate::formula::Formula;
use crate::mesh::Point;
use crate::space::finite_element::body::{MeshBody, Patch};
use crate::space::finite_element::integration::Integrator;
use crate::space::nonlinear::Sites;
use rustc_hash::FxHashMap;

/// The part's nodes, and then the quadrature points of the patches that vary.
pub struct MeshSites {
    pub dimension: usize,
    pub points: Vec<Point>,
}

impl Sites for MeshSites {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn count(&self) -> usize {
        self.points.len()
    }

    fn point(&self, site: usize) -> Point {
        self.points[site]
    }
}

/// Sites, each with a volume or an area.
#[derive(Default)]
pub struct Shares {
    weights: Vec<(usize, f64)>,
    /// The centre of the cell that each is part of, if the problem has fields. A node then has a share per cell.
    centres: Vec<Point>,
}

impl Shares {
    /// A formula as a sum of terms, each with its sites and their weights.
    ///
    /// A term has one value at a point, but a field at cells has one per cell round it. So the `k`-th term takes the
    /// `k`-th different value at each point.
    pub fn terms(&self, formula: &Formula, sites: &MeshSites) -> Vec<(Formula, Vec<(usize, f64)>)> {
        if !formula.uses_cell_fields() {
            return vec![(formula.clone(), summed(self.weights.clone()))];
        }
        let mut layers: Vec<(Vec<[Point; 2]>, Vec<_>)> = Vec::new();
        let mut values_at: FxHashMap<[u64; 3], Vec<Vec<u64>>> = FxHashMap::default();
        for (&(site, weight), &centre) in self.weights.iter().zip(&self.centres) {
            let (point, mut values) = (sites.point(site), Vec::new());
            formula.cell_values(centre, &mut values);
            let known = values_at.entry(point.map(f64::to_bits)).or_default();
            let layer = known.iter().position(|earlier| *earlier == values).unwrap_or(known.len());
            layers.resize_with(layers.len().max(layer + 1), Default::default);
            if layer == known.len() {
                known.push(values);
                layers[layer].0.push([point, centre]);
            }
            layers[layer].1.push((site, weight));
        }
        layers.into_iter().map(|(places, weights)| (formula.pinned_to(&places), summed(weights))).collect()
    }
}

/// With each site once, rising.
fn summed(mut weights: Vec<(usize, f64)>) -> Vec<(usize, f64)> {
    weights.sort_by_key(|weight| weight.0);
    weights.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.iter().map(|weight| weight.1).sum())).collect()
}

/// Adds a patch's quadrature points to the `sites`. Returns those with their weights, and the own nodes with theirs.
///
/// A node's weight is `∫ phi_i`. The corners of a quadratic simplex have none or less, and leave all to the other nodes.
pub fn add_sites(body: &MeshBody, patch: &Patch, sites: &mut MeshSites) -> [Shares; 2] {
    let [mut at_points, mut at_nodes]: [Shares; 2] = Default::default();
    let mut integrator = Integrator::new(body, patch);
    let is_weightless = |i: usize| {
        patch.element.degree == 2 && patch.element.cell_type.simplex_axes() > 1 && {
            patch.element.quadrature.iter().map(|at| at.weight * at.values[i]).sum::<f64>() < f64::EPSILON
        }
    };
    let weighty: Vec<usize> = (0..patch.element.nodes.len()).filter(|&i| !is_weightless(i)).collect();
    for nodes in patch.elements() {
        integrator.move_to(nodes);
        at_points.weights.extend((sites.count()..).zip(integrator.weights.iter().copied()));
        sites.points.extend((0..integrator.weights.len()).map(|q| integrator.point(q)));
        let integral = |&i: &usize| {
            integrator
                .weights
                .iter()
                .zip(&patch.element.quadrature)
                .map(|(weight, at)| weight * at.values[i])
                .sum::<f64>()
                .max(0.0)
        };
        let scale =
            integrator.weights.iter().sum::<f64>() / weighty.iter().map(integral).sum::<f64>().max(f64::MIN_POSITIVE);
        let own = weighty.iter().filter(|&&i| body.part.is_own(nodes[i]));
        at_nodes.weights.extend(own.map(|i| (nodes[*i] as usize, scale * integral(i))).filter(|share| share.1 > 0.0));
        if let Some(centre) = integrator.centre {
            [&mut at_points, &mut at_nodes].into_iter().for_each(|all| all.centres.resize(all.weights.len(), centre));
        }
    }
    [at_points, at_nodes]
}
