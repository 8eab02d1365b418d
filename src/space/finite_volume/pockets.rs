//! Closed pockets: parts of a body that holes cut off from all that could fix their level. They make `K` singular.
//!
//! They are the connected components of the network that have no loss, found by union-find on each rank and then across
//! the ranks (Hoshen and Kopelman, Phys. Rev. B 14, 1976). A steady run gives each the mean of its start.

use super::network::Network;
use super::sources::Source;
use super::states::{Settled, given_field};
use crate::base::error::{Result, bad_input};
use crate::formula::UNKNOWN;
use crate::problem::{Initial, Schedule};
use crate::space::geometry::body::Body;
use crate::space::geometry::body::rows::at_ghosts;
use crate::space::geometry::partition::GridPartition;
use crate::space::nonlinear::Sites;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// Disjoint sets of numbers, each named by its least.
struct Forest(Vec<u32>);

impl Forest {
    fn new(count: usize) -> Forest {
        Forest((0..count as u32).collect())
    }

    fn root(&mut self, member: usize) -> usize {
        let mut member = member as u32;
        while self.0[member as usize] != member {
            let above = self.0[self.0[member as usize] as usize];
            self.0[member as usize] = above;
            member = above;
        }
        member as usize
    }

    fn join(&mut self, one: usize, other: usize) {
        let [one, other] = [self.root(one), self.root(other)];
        self.0[one.max(other)] = one.min(other) as u32;
    }
}

/// Of a component: how many of its nodes have a loss, how many a source, its heat capacity, and its heat.
type Totals = [f64; 4];

/// Takes the closed pockets of a steady run out of the body's free nodes. The network must show what is linked. Collective.
pub fn settle(body: &mut Body, partition: &GridPartition, network: &Network, schedule: &Schedule) -> Result<Settled> {
    let equation = &body.problem.equation;
    let starts_steady = matches!(equation.initial, Initial::Steady(_));
    let may_be_cut = equation.has_contacts() || equation.regions.iter().any(|region| region.is_hole());
    if !((schedule.steady || starts_steady) && may_be_cut) {
        return Ok(Vec::new());
    }
    let Body { subdomain, comm, .. } = &*body;
    let own = || subdomain.numbers(&subdomain.own_nodes()).filter(|&node| body.is_free(node));
    let (mut forest, mut is_anchor) = components(body, network);
    let is_fed = mark_sources(body, &mut is_anchor, schedule)?;
    let start = comm.agree(given_field(body, 0, schedule.begin()))?;
    let mut totals: FxHashMap<usize, Totals> = FxHashMap::default();
    for node in own() {
        let mass = network.masses[node];
        let terms = [f64::from(is_anchor[node]), f64::from(is_fed[node]), mass, mass * start[node]];
        totals.entry(forest.root(node)).or_default().iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }
    let ghosts = join_across_ranks(body, partition, &mut forest, &mut totals);

    let mut closed = |node: usize| totals.get(&forest.root(node)).copied().filter(|totals| totals[0] == 0.0);
    let pockets: Vec<(usize, Totals)> = own().filter_map(|node| Some((node, closed(node)?))).collect();
    let others: Vec<usize> = ghosts.into_iter().filter(|&node| closed(node).is_some()).collect();
    let faulty = pockets.iter().find(|(_, totals)| !schedule.steady || totals[1] > 0.0);
    comm.agree(faulty.map_or(Ok(()), |&(node, _)| {
        let place = subdomain.describe(subdomain.point(node));
        Err(match schedule.steady {
            true => bad_input!(
                "time.steady: the closed pocket at {place} has a source and no way out, so it has no steady state; \
                 keep the source out of it, or give the holes a Robin wall"
            ),
            false => bad_input!(
                "equation.initial: the closed pocket at {place} has no unique steady state; \
                 solve with time.steady = true first, and start from that result"
            ),
        })
    }))?;
    if !comm.any(pockets.len() < own().count()) {
        return Err(bad_input!(
            "time.steady: holes cut all of the body off from the walls that could fix it; check the regions"
        ));
    }
    pockets.iter().map(|&(node, _)| node).chain(others).for_each(|node| body.volumes[node] = 0.0);
    Ok(pockets.into_iter().map(|(node, [.., mass, heat])| (node, heat / mass)).collect())
}

/// Those on this rank, and the own nodes that lose heat to a wall or a reaction.
fn components(body: &Body, network: &Network) -> (Forest, Vec<bool>) {
    let subdomain = &body.subdomain;
    let mut forest = Forest::new(body.volumes.len());
    let mut is_anchor: Vec<bool> = network.absorptions.iter().map(|&absorption| absorption != 0.0).collect();
    body.facets.iter().zip(&network.transfers).for_each(|(facet, &transfer)| is_anchor[facet.node] |= transfer != 0.0);
    for node in subdomain.numbers(&subdomain.own_nodes()).filter(|&node| body.is_free(node)) {
        for (neighbour, _) in network.edges_at(subdomain, node) {
            if body.is_free(neighbour) { forest.join(node, neighbour) } else { is_anchor[node] = true }
        }
    }
    (forest, is_anchor)
}

/// The own nodes that a source or a wall feeds. One that uses `u` may fix their level, and makes them anchors. Collective.
fn mark_sources(body: &Body, is_anchor: &mut [bool], schedule: &Schedule) -> Result<Vec<bool>> {
    let mut is_fed = vec![false; is_anchor.len()];
    let mut mark = |formula: &crate::formula::Formula, node: usize, [x, y, z]: [f64; 3]| match formula.uses(UNKNOWN) {
        true => is_anchor[node] = true,
        false => is_fed[node] |= formula.at([x, y, z, schedule.begin()]) != 0.0,
    };
    for Source { field, share } in if schedule.steady { body.sources()? } else { body.steady_sources() } {
        share.entries(&body.subdomain).for_each(|(node, _)| mark(&field.formula, node, body.subdomain.point(node)));
    }
    body.facets.iter().for_each(|facet| mark(&body.wall(facet.part).value().formula, facet.node, body.point_of(facet)));
    Ok(is_fed)
}

/// Makes the `totals` of each component that reaches another rank those of all ranks. Returns the nodes that this rank
/// sees of the others'. Collective.
fn join_across_ranks(
    body: &Body,
    partition: &GridPartition,
    forest: &mut Forest,
    totals: &mut FxHashMap<usize, Totals>,
) -> Vec<usize> {
    let comm = &body.comm;
    let first: usize = comm.each(body.volumes.len())[..comm.rank()].iter().sum();
    let roots = std::cell::RefCell::new(forest);
    let name = |node: usize| first + roots.borrow_mut().root(node);
    let ghosts = at_ghosts(body, partition, |node| name(node) as f64);
    let own: BTreeSet<[usize; 2]> = ghosts.iter().map(|&(node, theirs)| [name(node), theirs as usize]).collect();
    let pairs = comm.all_gather(&own.into_iter().flatten().collect::<Vec<_>>());
    let names: Vec<usize> = pairs.iter().copied().collect::<BTreeSet<_>>().into_iter().collect();
    let index = |name: usize| names.binary_search(&name).expect("listed above");
    let mut shared = Forest::new(names.len());
    pairs.as_chunks().0.iter().for_each(|&[one, other]| shared.join(index(one), index(other)));

    let is_own = |&index: &usize| (first..first + body.volumes.len()).contains(&names[index]);
    let own: Vec<(usize, usize)> =
        (0..names.len()).filter(is_own).map(|index| (names[index] - first, shared.root(index))).collect();
    let mut sums = vec![Totals::default(); names.len()];
    for &(root, set) in &own {
        sums[set].iter_mut().zip(totals.get(&root).copied().unwrap_or_default()).for_each(|(sum, term)| *sum += term);
    }
    comm.sum(sums.as_flattened_mut());
    totals.extend(own.into_iter().map(|(root, set)| (root, sums[set])));
    ghosts.into_iter().map(|(node, _)| node).collect()
}
