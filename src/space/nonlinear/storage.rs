//! The storage term of a node's balance: its volume times the change of the enthalpy `H(u) = ∫ capacity du`. This is the
//! enthalpy method for melting and freezing (Voller, IMA J. Numer. Anal. 5, 1985).

use super::Checked;
use super::safeguards::share_as_foretold;
use super::sites::{RUN, Sites, by_axis, stretches_of};
use crate::base::dense::vectorised;
use crate::base::parallel::pieces;
use crate::formula::{AtPoints, Coefficient, MeanOverUnknown, Piece, Piecewise, TIME, UNKNOWN};
use std::cell::RefCell;
use std::ops::Range;

const CAPACITY_RULE: &str = "positive and finite";
/// So many nodes are tested together for whether they all stay on one piece of the capacity.
const BATCH: usize = 64;

/// A capacity, with the volume that it has at each of its nodes.
pub struct StorageTerm {
    nodes: Vec<u32>,
    /// The places of nodes that follow one another, a batch at most.
    batches: Vec<Range<usize>>,
    volumes: Vec<f64>,
    field: Coefficient,
    capacity: AtPoints,
    mean: MeanOverUnknown,
    /// Of a capacity in `u` alone. Most nodes then need no formula.
    pieces: Option<RefCell<Piecewise>>,
}

impl StorageTerm {
    pub fn new(field: &Coefficient, volumes: &[(usize, f64)], sites: &dyn Sites) -> StorageTerm {
        let coordinates = by_axis(&field.formula, volumes.iter().map(|&(node, _)| sites.point(node)));
        let nodes: Vec<u32> = volumes.iter().map(|&(node, _)| node as u32).collect();
        StorageTerm {
            batches: stretches_of(&nodes).into_iter().flat_map(|stretch| pieces(stretch, BATCH)).collect(),
            pieces: Piecewise::of(&field.formula).map(RefCell::new),
            nodes,
            volumes: volumes.iter().map(|&(_, volume)| volume).collect(),
            field: field.clone(),
            capacity: AtPoints::new(&field.formula, &coordinates),
            mean: MeanOverUnknown::of(&field.formula),
        }
    }

    /// Each node with its volume.
    pub fn volumes(&self) -> impl Iterator<Item = (usize, f64)> {
        self.nodes.iter().map(|&node| node as usize).zip(self.volumes.iter().copied())
    }

    pub fn uses_unknown(&self) -> bool {
        self.field.formula.uses(UNKNOWN)
    }

    pub fn is_fixed(&self) -> bool {
        !self.uses_unknown() && !self.field.formula.uses(TIME)
    }

    /// Visits each node with its capacity times its volume, where the field is `u`.
    pub fn masses(
        &self,
        sites: &dyn Sites,
        time: f64,
        u: impl Fn(usize) -> f64,
        mut visit: impl FnMut(usize, f64),
    ) -> Checked<()> {
        let mut capacities = [0.0; RUN];
        let mut here = [0.0; RUN];
        for (number, (nodes, volumes)) in self.nodes.chunks(RUN).zip(self.volumes.chunks(RUN)).enumerate() {
            if self.field.formula.uses(UNKNOWN) {
                here.iter_mut().zip(nodes).for_each(|(value, &node)| *value = u(node as usize));
            }
            self.capacity.fill(number * RUN, time, &here[..nodes.len()], &mut capacities);
            for ((&node, volume), capacity) in nodes.iter().zip(volumes).zip(&capacities) {
                let node = node as usize;
                if !(*capacity > 0.0 && capacity.is_finite()) {
                    return Err(sites.complaint(&self.field, sites.point(node), time, u(node), CAPACITY_RULE));
                }
                visit(node, volume * capacity);
            }
        }
        Ok(())
    }

    /// Visits each node with the heat that it takes, where `path` gives a node's first value and its rise.
    pub fn heat(
        &self,
        sites: &dyn Sites,
        time: f64,
        path: impl Fn(usize) -> [f64; 2],
        mut visit: impl FnMut(usize, f64),
    ) -> Checked<()> {
        if !self.field.formula.uses(UNKNOWN) {
            return self.masses(sites, time, |node| path(node)[0], |node, mass| visit(node, mass * path(node)[1]));
        }
        for (&node, volume) in self.nodes.iter().zip(&self.volumes) {
            let [u, rise] = path(node as usize);
            if rise != 0.0 {
                visit(node as usize, volume * self.checked_mean(sites, node as usize, time, u, rise)? * rise);
            }
        }
        Ok(())
    }

    /// Adds to `heat` the `factor` times what each node takes to rise from `u`.
    pub fn add_heat(
        &self,
        sites: &dyn Sites,
        time: f64,
        [u, rises]: [&[f64]; 2],
        factor: f64,
        heat: &mut [f64],
    ) -> Checked<()> {
        if self.pieces.is_none() {
            return self.heat(sites, time, |node| [u[node], rises[node]], |node, taken| heat[node] += factor * taken);
        }
        self.each_batch(
            |node| u[node],
            #[inline(always)]
            |nodes, volumes, piece| {
                let paths = u[nodes.clone()].iter().zip(&rises[nodes.clone()]);
                let stays = paths.clone().fold(true, |all, (&u, rise)| all & piece.holds(u) & piece.holds(u + rise));
                let terms = heat[nodes.clone()].iter_mut().zip(volumes).zip(paths);
                if let Some(level) = piece.level().filter(|_| stays) {
                    terms.for_each(|((heat, volume), (_, rise))| *heat += factor * (volume * level * rise));
                    return Ok(());
                }
                for (node, ((heat, volume), (&u, &rise))) in nodes.zip(terms).filter(|(_, (_, path))| *path.1 != 0.0) {
                    let stays = piece.holds(u) & piece.holds(u + rise);
                    let mean =
                        if stays { piece.mean(u, u + rise) } else { self.checked_mean(sites, node, time, u, rise)? };
                    *heat += factor * (volume * mean * rise);
                }
                Ok(())
            },
        )
    }

    /// Adds to `masses` each node's capacity times its volume, where the field is `u`.
    pub fn add_masses(&self, sites: &dyn Sites, time: f64, u: &[f64], masses: &mut [f64]) -> Checked<()> {
        if self.pieces.is_none() {
            return self.masses(sites, time, |node| u[node], |node, mass| masses[node] += mass);
        }
        self.each_batch(
            |node| u[node],
            #[inline(always)]
            |nodes, volumes, piece| {
                let stays = u[nodes.clone()].iter().fold(true, |all, &u| all & piece.holds(u));
                let terms = masses[nodes.clone()].iter_mut().zip(volumes);
                if let Some(level) = piece.level().filter(|&level| stays && level > 0.0) {
                    terms.for_each(|(mass, volume)| *mass += volume * level);
                    return Ok(());
                }
                for (node, (mass, volume)) in nodes.zip(terms) {
                    let u = u[node];
                    let capacity = if piece.holds(u) { piece.mean(u, u) } else { self.mean(sites, node, time, u, 0.0) };
                    if !(capacity > 0.0 && capacity.is_finite()) {
                        return Err(sites.complaint(&self.field, sites.point(node), time, u, CAPACITY_RULE));
                    }
                    *mass += volume * capacity;
                }
                Ok(())
            },
        )
    }

    /// Cuts each rise that would take far more heat than the capacity at `u` foretells. Returns whether any was cut.
    pub fn stop_at_peaks(&self, sites: &dyn Sites, time: f64, u: &[f64], rises: &mut [f64]) -> bool {
        if !self.uses_unknown() {
            return false;
        }
        let mut cuts = Vec::new();
        let _never_fails = self.each_batch(
            |node| u[node],
            #[inline(always)]
            |nodes, _, piece| {
                // No piece has a peak.
                let stays = |u: f64, rise: f64| piece.holds(u) & piece.holds(u + rise);
                let paths = u[nodes.clone()].iter().zip(&rises[nodes.clone()]);
                if paths.clone().fold(true, |all, (&u, &rise)| all & stays(u, rise)) {
                    return Ok(());
                }
                for (node, (&u, &rise)) in nodes.zip(paths).filter(|(_, path)| !stays(*path.0, *path.1)) {
                    let mean = |rise: f64| self.mean(sites, node, time, u, rise);
                    let foretold = mean(0.0);
                    cuts.extend(
                        share_as_foretold(|share| share * mean(share * rise) / foretold).map(|share| (node, share)),
                    );
                }
                Ok(())
            },
        );
        cuts.iter().for_each(|&(node, share)| rises[node] *= share);
        !cuts.is_empty()
    }

    /// Visits each batch of nodes with their volumes, and with the piece of the capacity that its first node's `value` is on.
    #[inline(always)]
    fn each_batch(
        &self,
        value: impl Fn(usize) -> f64,
        mut visit: impl FnMut(Range<usize>, &[f64], &Piece) -> Checked<()>,
    ) -> Checked<()> {
        vectorised(
            #[inline(always)]
            || {
                let mut piece = Piece::NONE;
                for batch in &self.batches {
                    let first = self.nodes[batch.start] as usize;
                    if let Some(pieces) = self.pieces.as_ref().filter(|_| !piece.holds(value(first))) {
                        piece = pieces.borrow_mut().piece_at(value(first)).copied().unwrap_or(Piece::NONE);
                    }
                    visit(first..first + batch.len(), &self.volumes[batch.clone()], &piece)?;
                }
                Ok(())
            },
        )
    }

    /// The capacity's mean over a node's `rise` from `u`.
    fn mean(&self, sites: &dyn Sites, node: usize, time: f64, u: f64, rise: f64) -> f64 {
        let by_pieces = self.pieces.as_ref().and_then(|pieces| pieces.borrow_mut().mean(u, u + rise));
        by_pieces.unwrap_or_else(|| self.mean.up_to(sites.variables(node, time, u), u + rise))
    }

    fn checked_mean(&self, sites: &dyn Sites, node: usize, time: f64, u: f64, rise: f64) -> Checked<f64> {
        let mean = self.mean(sites, node, time, u, rise);
        let complaint = || sites.complaint(&self.field, sites.point(node), time, u + rise, CAPACITY_RULE);
        if mean.is_finite() { Ok(mean) } else { Err(complaint()) }
    }
}
