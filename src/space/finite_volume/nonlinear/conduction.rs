//! What a network's nodes conduct to their neighbours, `sum_j g_ij (u_i - u_j)`.

use crate::base::dense::vectorised;
use crate::space::geometry::subdomain::Subdomain;
use pulp::{Simd, WithSimd};
use std::ops::Range;

/// So many vector registers are summed side by side. They hold no more nodes than the second.
const REGISTERS: usize = 4;
const LANES: usize = 32;

pub struct Conduction<'a> {
    pub subdomain: &'a Subdomain,
    /// Towards each side, per node.
    pub conductances: &'a [Vec<f64>; 6],
}

impl Conduction<'_> {
    /// Whether each edge has one conductance for both its ends.
    pub fn is_symmetric(&self) -> bool {
        self.subdomain.present().all(|a| {
            let down = self.conductances[2 * a].iter().skip(self.subdomain.node_strides[a]);
            down.zip(&self.conductances[2 * a + 1]).all(|(down, up)| down == up)
        })
    }

    /// Adds it to the `sums` of some `nodes`.
    #[inline(always)]
    pub fn add_at(&self, nodes: Range<usize>, field: &[f64], sums: &mut [f64]) {
        let here = &field[nodes.clone()];
        vectorised(
            #[inline(always)]
            || {
                for a in self.subdomain.present() {
                    // Nodes with no neighbour in the subdomain have no conductance to it.
                    let stride = self.subdomain.node_strides[a];
                    let skipped = stride.saturating_sub(nodes.start).min(nodes.len());
                    let below = &field[(nodes.start + skipped).saturating_sub(stride)..];
                    let above = &field[field.len().min(nodes.start + stride)..];
                    let [down, up] = [2 * a, 2 * a + 1].map(|side| &self.conductances[side][nodes.start..]);
                    add_flows(&mut sums[skipped..], &down[skipped..], &here[skipped..], below);
                    add_flows(sums, up, here, above);
                }
            },
        );
    }

    /// The same for all nodes, in one pass over the memory. If it `is_symmetric`, that reads half the conductances.
    pub fn add_everywhere(&self, is_symmetric: bool, field: &[f64], sums: &mut [f64]) {
        let strides = self.subdomain.node_strides;
        let first = self.subdomain.present().map(|a| strides[a]).max().unwrap_or(0).min(field.len());
        let end = first + field.len().saturating_sub(2 * first) / LANES * LANES;
        for nodes in [0..first, end..field.len()] {
            self.add_at(nodes.clone(), field, &mut sums[nodes]);
        }
        if first < end {
            let terms = self.subdomain.present().flat_map(|a| {
                let [down, up] = [2 * a, 2 * a + 1].map(|side| &self.conductances[side]);
                let down = if is_symmetric { &up[first - strides[a]..] } else { &down[first..] };
                [[down, &field[first - strides[a]..]], [&up[first..], &field[first + strides[a]..]]]
            });
            let flows = Flows { terms: terms.collect(), here: &field[first..end], sums: &mut sums[first..end] };
            pulp::Arch::new().dispatch(flows);
        }
    }
}

#[inline(always)]
fn add_flows(sums: &mut [f64], conductances: &[f64], here: &[f64], there: &[f64]) {
    let flows = conductances.iter().zip(here.iter().zip(there));
    sums.iter_mut().zip(flows).for_each(|(sum, (conductance, (here, there)))| *sum += conductance * (here - there));
}

/// Of nodes that have all their neighbours.
struct Flows<'a> {
    /// Per side, the conductances and the neighbours' values.
    terms: Vec<[&'a [f64]; 2]>,
    here: &'a [f64],
    sums: &'a mut [f64],
}

impl WithSimd for Flows<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let groups = |values| S::as_simd_f64s(values).0.as_chunks::<REGISTERS>().0;
        let terms: Vec<_> = self.terms.iter().map(|term| term.map(groups)).collect();
        let all_sums = S::as_mut_simd_f64s(self.sums).0.as_chunks_mut::<REGISTERS>().0;
        for (group, (kept, &here)) in all_sums.iter_mut().zip(groups(self.here)).enumerate() {
            let mut sums = *kept;
            for [conductances, there] in &terms {
                let (conductances, there) = (&conductances[group], &there[group]);
                for k in 0..REGISTERS {
                    sums[k] = simd.add_f64s(sums[k], simd.mul_f64s(conductances[k], simd.sub_f64s(here[k], there[k])));
                }
            }
            *kept = sums;
        }
    }
}
