//! The outputs of a model, `y = C u + D u' + d(t)` summed over the ranks, or else an extreme of `u` or a
//! measure of a formula.

use super::load::Load;
use super::pointwise::Pointwise;
use crate::base::parallel::Comm;
use crate::numerics::linear::scatter::distribute;
use crate::space::geometry::weighted_blocks::WeightedBlocks;
use crate::space::{Layout, place_in};
use std::ops::Range;
use std::rc::Rc;

pub struct Outputs {
    pub names: Vec<String>,
    /// `C`.
    pub linear: Functionals,
    /// `D`: the heat that the nodes on a surface store, which is part of its flux.
    pub stored: Functionals,
    /// `d`: the part of each flux that ambients, prescribed fluxes, sources and powers give.
    pub data: Load,
    pub extremes: Vec<ExtremeNodes>,
    pub pointwise: Vec<Rc<Pointwise>>,
}

impl Outputs {
    /// `y = C u`.
    pub fn linear(names: Vec<String>, linear: Functionals) -> Outputs {
        let stored = Functionals { count: names.len(), ..Functionals::default() };
        Outputs {
            data: Load::new(names.len(), Vec::new()),
            stored,
            extremes: Vec::new(),
            pointwise: Vec::new(),
            names,
            linear,
        }
    }
}

/// The least or the greatest value on some nodes.
#[derive(Clone)]
pub struct ExtremeNodes {
    pub output: usize,
    pub greatest: bool,
    /// Among this rank's own, in runs.
    pub nodes: Rc<[Range<u32>]>,
}

/// Linear functions of a field, as far as they involve this rank's nodes.
#[derive(Clone, Default)]
pub struct Functionals {
    pub count: usize,
    /// Function, own node, weight.
    pub entries: Vec<(usize, usize, f64)>,
    /// Means and integrals, by function. Their weights are positive.
    pub regions: Vec<(usize, Rc<WeightedBlocks>)>,
}

impl Functionals {
    /// From entries (function, node of any rank, weight). Collective.
    pub fn distributed(
        count: usize,
        entries: impl Iterator<Item = (u32, u32, f64)>,
        layout: &Layout,
        comm: &Comm,
    ) -> Self {
        let transposed = entries.map(|(function, node, weight)| (node, function, weight)).collect();
        let own = distribute(comm, layout.own_nodes(), transposed).into_iter();
        let entries = own.map(|(node, function, weight)| (function as usize, node as usize, weight)).collect();
        Functionals { count, entries, regions: Vec::new() }
    }

    /// Multilinear interpolation at each of `points`.
    pub fn of_probes(points: &[Vec<f64>], layout: &Layout) -> Functionals {
        let own = layout.own_region();
        let mut entries = Vec::new();
        for (probe, point) in points.iter().enumerate() {
            let around = layout.neighbours(point);
            for corner in (0..8).map(|bits: usize| [0, 1, 2].map(|a| around[a][bits >> a & 1])) {
                if (0..3).all(|a| corner[a].1 != 0.0 && own[a].contains(&corner[a].0)) {
                    let weight = corner.iter().map(|(_, weight)| weight).product();
                    entries.push((probe, place_in(&own, corner.map(|(node, _)| node)), weight));
                }
            }
        }
        Functionals { count: points.len(), entries, regions: Vec::new() }
    }

    /// Makes each of the first `probes` functions, which interpolate, a weighted mean of those of its nodes that have a
    /// value. The error is the first probe that has no such node. Collective.
    pub fn leave_out_voids(
        &mut self,
        probes: usize,
        is_void: impl Fn(usize) -> bool,
        comm: &Comm,
    ) -> Result<(), usize> {
        self.entries.retain(|&(function, node, _)| function >= probes || !is_void(node));
        let mut totals = vec![0.0; probes];
        let mut entries: Vec<_> = self.entries.iter_mut().filter(|entry| entry.0 < probes).collect();
        entries.iter().for_each(|(probe, _, weight)| totals[*probe] += weight);
        comm.sum(&mut totals);
        entries.iter_mut().for_each(|(probe, _, weight)| *weight /= totals[*probe]);
        totals.iter().position(|&total| total == 0.0).map_or(Ok(()), Err)
    }

    /// This rank's part of each function of `field`.
    pub fn of(&self, field: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.count];
        self.add_to(&mut values, field);
        values
    }

    /// Adds this rank's part of each function of `field` to `values`.
    pub fn add_to(&self, values: &mut [f64], field: &[f64]) {
        self.entries.iter().for_each(|&(function, node, weight)| values[function] += weight * field[node]);
        self.regions.iter().for_each(|(function, region)| values[*function] += region.sum(field));
    }

    /// The same as [`Functionals::of`], with the magnitudes of the weights.
    pub fn magnitudes_of(&self, field: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.count];
        self.entries.iter().for_each(|&(function, node, weight)| values[function] += weight.abs() * field[node]);
        self.regions.iter().for_each(|(function, region)| values[*function] += region.sum(field));
        values
    }

    /// The nodes that any function reads, in runs that may overlap.
    pub fn nodes(&self) -> impl Iterator<Item = Range<usize>> {
        let single = self.entries.iter().map(|&(_, node, _)| node..node + 1);
        single.chain(self.regions.iter().flat_map(|(_, region)| region.nodes()))
    }

    pub fn bytes(&self) -> f64 {
        size_of_val(&self.entries[..]) as f64 + self.regions.iter().map(|(_, region)| region.bytes()).sum::<f64>()
    }
}
