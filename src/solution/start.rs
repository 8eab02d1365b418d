//! A field that a run or one of its stages starts from.

use super::{SpaceFactors, StepField};
use crate::base::dense::{Svd, along_axis, product};
use crate::base::error::Result;
use crate::base::parallel::Comm;
use crate::numerics::lowrank::{Accuracy, Tucker, mode_triangle};
use crate::space::{Layout, nodes_in, place_in};
use ndarray::{Array2, Array4, ArrayRef2, s};
use std::ops::Range;

/// Singular values below this part of the largest are rounding.
const NEGLIGIBLE: f64 = 1e-14;
/// A field with more nodes is not gathered on every rank.
const MOST_GATHERED: f64 = 3e7;

pub enum StartField {
    /// The same on every rank, with the core shaped (1, z, y, x).
    Tensor { bases: [Array2<f64>; 3], core: Array4<f64> },
    /// Over the own nodes of `layout`.
    Own { values: Vec<f64>, layout: Layout },
}

impl StartField {
    pub fn of(field: &StepField, layout: &Layout) -> StartField {
        match field {
            StepField::Tensor { bases, core } => StartField::Tensor { bases: (*bases).clone(), core: core.clone() },
            StepField::Own(values) => StartField::Own { values: values.to_vec(), layout: layout.clone() },
        }
    }

    /// From one row of the time factor of tensor `factors` on the grid of `from`, interpolated to that of `to`.
    pub fn from_factors(
        factors: &SpaceFactors,
        weights: &ArrayRef2<f64>,
        from: &Layout,
        to: &Layout,
    ) -> Option<StartField> {
        let StepField::Tensor { bases, core } = factors.field(weights) else { return None };
        let interpolated = |a: usize| {
            let around = neighbours(from, to, a);
            Array2::from_shape_fn((bases[a].nrows(), around.len()), |(vector, node)| {
                around[node].iter().map(|&(neighbour, weight)| weight * bases[a][[vector, neighbour]]).sum()
            })
        };
        Some(StartField::Tensor { bases: [0, 1, 2].map(interpolated), core })
    }

    /// From the `values` at all nodes of `from`, interpolated to the own nodes of `to`.
    pub fn from_values(values: &[f64], from: &Layout, to: &Layout) -> StartField {
        let around = [0, 1, 2].map(|a| neighbours(from, to, a));
        let whole = from.own_region();
        let at = |node: [usize; 3]| {
            let corners = (0..8).map(|bits: usize| [0, 1, 2].map(|a| around[a][node[a]][bits >> a & 1]));
            let term = |[x, y, z]: [(usize, f64); 3]| x.1 * y.1 * z.1 * values[place_in(&whole, [x.0, y.0, z.0])];
            corners.map(term).sum()
        };
        StartField::Own { values: nodes_in(&to.own_region()).map(at).collect(), layout: to.clone() }
    }

    /// Over the own nodes of `layout`, which may split them otherwise. Collective.
    pub fn values(&self, layout: &Layout, comm: &Comm) -> Vec<f64> {
        match self {
            StartField::Tensor { .. } => self.field().values(layout, &layout.own_region(), [1; 3]),
            StartField::Own { values, layout: own } if !comm.any(own.planes != layout.planes) => values.clone(),
            StartField::Own { values, .. } => comm.all_gather(values)[layout.own_nodes()].to_vec(),
        }
    }

    /// The field as a writer takes it, which must split the nodes as this does.
    pub fn field(&self) -> StepField<'_> {
        match self {
            StartField::Tensor { bases, core } => StepField::Tensor { bases, core: core.clone() },
            StartField::Own { values, .. } => StepField::Own(values.into()),
        }
    }

    /// On a box of the nodes, by a higher-order SVD that is cut at rounding. `None` if it is too large to gather. Collective.
    pub fn tucker(&self, nodes: &[Range<usize>; 3], comm: &Comm) -> Result<Option<Tucker>> {
        let (mut core, bases) = match self {
            StartField::Tensor { bases, core } => (core.clone(), Some(bases)),
            StartField::Own { layout, .. } if layout.nodes() > MOST_GATHERED => return Ok(None),
            StartField::Own { values, layout } => {
                let [x, y, z] = [0, 1, 2].map(|a| layout.counts.get(a).copied().unwrap_or(1));
                let whole = Array4::from_shape_vec((1, z, y, x), comm.all_gather(values)).expect("all the nodes");
                (whole.slice(s![.., nodes[2].clone(), nodes[1].clone(), nodes[0].clone()]).to_owned(), None)
            }
        };
        let mut factors: [Array2<f64>; 3] = Default::default();
        for (axis, factor) in factors.iter_mut().enumerate() {
            let svd = Svd::of(&mode_triangle(&core, axis))?;
            let kept = comm.broadcast_matrix(0, svd.right.slice(s![..svd.rank(NEGLIGIBLE), ..]).to_owned());
            core = along_axis(&core, axis, &kept);
            *factor = bases.map_or(kept.clone(), |all| product(&kept, &all[axis].slice(s![.., nodes[axis].clone()])));
        }
        Ok(Some(Tucker { factors, core, signals: Array2::ones((1, 1)), accuracy: Accuracy::default() }))
    }
}

/// For each node of `to` along an axis, the two of `from` around it with their weights.
fn neighbours(from: &Layout, to: &Layout, axis: usize) -> Vec<[(usize, f64); 2]> {
    let around = |node: usize| match (from.axes.get(axis), to.axes.get(axis)) {
        (Some(from), Some(to))
            if from.nodes != to.nodes || from.node(node) != to.node(node) || from.gaps() != to.gaps() =>
        {
            from.around(to.node(node), to.reach_of_twin(node))
        }
        _ => [(node, 1.0), (node, 0.0)],
    };
    (0..to.counts.get(axis).copied().unwrap_or(1)).map(around).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::dense::{norm, transform};
    use crate::problem::Axis;

    fn layout(x: Axis, y: Axis) -> Layout {
        let planes = 0..y.nodes;
        Layout::of_grid(&[x, y], planes)
    }

    fn bilinear(layout: &Layout) -> Vec<f64> {
        nodes_in(&layout.own_region())
            .map(|[i, j, _]| 293.0 + layout.axes[0].node(i) * (1.0 + layout.axes[1].node(j)))
            .collect()
    }

    #[test]
    fn a_bilinear_field_survives_another_grid_and_the_tucker_form() {
        let from = layout(Axis::uniform(0.0, 1.0, 5), Axis::listed(vec![0.0, 0.1, 2.0]));
        let to = layout(Axis::listed(vec![0.1, 0.2, 0.75, 1.0]), Axis::uniform(0.0, 2.0, 7));
        let start = StartField::from_values(&bilinear(&from), &from, &to);
        let tucker = start.tucker(&to.own_region(), &Comm::alone()).unwrap().unwrap();
        let back = transform(&tucker.core, &tucker.factors.clone().map(|factor| factor.reversed_axes()));
        assert_eq!(tucker.rank(), 2);
        assert!(norm(&(back.flatten().to_owned() - ndarray::Array1::from(bilinear(&to)))) < 1e-11);
    }
}
