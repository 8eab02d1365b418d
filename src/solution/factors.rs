//! The low-rank form `u(step) = sum_k time_factor[step, k] core[k] basis`, for every node and step.

use super::OutputWeights;
use crate::base::dense::{add_product, in_c_order, norm, product, transform};
use crate::base::error::Result;
use crate::base::parallel::Comm;
use crate::numerics::lowrank::{Tucker, joint_basis};
use crate::numerics::time::TimeGrid;
use crate::space::{Functionals, IndexMap, Layout, nodes_in, place_in};
use ndarray::{Array1, Array2, Array4, ArrayRef2, Axis, s};
use std::ops::Range;

pub struct Factors {
    pub space: SpaceFactors,
    pub time: TimeFactor,
}

#[derive(Clone)]
pub enum SpaceFactors {
    /// Every rank has all of it. The core is shaped (k, z, y, x).
    Tensor { bases: [Array2<f64>; 3], core: Array4<f64> },
    /// The basis covers this rank's nodes. The core is shaped (k, basis).
    Full { basis: Array2<f64>, core: Array2<f64> },
}

/// This rank's rows of the time factor, as blocks of columns, so that the largest is never copied.
#[derive(Clone)]
pub struct TimeFactor {
    pub steps: Range<usize>,
    pub blocks: Vec<Array2<f64>>,
}

/// The field of one step.
pub enum StepField<'a> {
    /// Expanded only piece by piece.
    Tensor { bases: &'a [Array2<f64>; 3], core: Array4<f64> },
    /// Over this rank's nodes.
    Own(std::borrow::Cow<'a, [f64]>),
}

impl TimeFactor {
    pub fn new(time_grid: &TimeGrid, coordinates: Array2<f64>) -> TimeFactor {
        TimeFactor { steps: time_grid.own_steps(), blocks: vec![coordinates] }
    }

    /// Adds so many columns of ones.
    pub fn push_constants(&mut self, count: usize) {
        self.blocks.push(Array2::ones((self.steps.len(), count)));
    }

    /// Adds a column for each of some signals.
    pub fn push_signals(&mut self, time_grid: &TimeGrid, signals: &ArrayRef2<f64>) {
        let shape = (self.steps.len(), signals.nrows());
        self.blocks.push(Array2::from_shape_fn(shape, |(index, signal)| {
            signals[[signal, time_grid.column(self.steps.start + index)]]
        }));
    }

    /// Makes step 0 of a periodic stage its last step. Collective.
    pub fn wrap(&mut self, time_grid: &TimeGrid) {
        self.blocks.iter_mut().for_each(|block| time_grid.wrap(block));
    }

    pub fn columns(&self) -> usize {
        self.blocks.iter().map(Array2::ncols).sum()
    }

    /// The rows of some own steps, in C order.
    pub fn rows(&self, steps: Range<usize>) -> Array2<f64> {
        let mut rows = Array2::zeros((steps.len(), self.columns()));
        let mut first = 0;
        for block in &self.blocks {
            let own = block.slice(s![steps.start - self.steps.start..steps.end - self.steps.start, ..]);
            // In tiles, because the block may be stored by columns.
            for (mut to, from) in rows.axis_chunks_iter_mut(Axis(0), 256).zip(own.axis_chunks_iter(Axis(0), 256)) {
                to.slice_mut(s![.., first..first + block.ncols()]).assign(&from);
            }
            first += block.ncols();
        }
        rows
    }

    /// The row of any step. Collective.
    pub fn row(&self, step: usize, comm: &Comm) -> Array2<f64> {
        let own = self.steps.contains(&step).then(|| self.rows(step..step + 1));
        comm.sum_matrix(own.unwrap_or_else(|| Array2::zeros((1, self.columns()))))
    }

    /// `time_factor * weights` for this rank's steps.
    pub fn times(&self, weights: &ArrayRef2<f64>) -> Array2<f64> {
        let mut result = Array2::zeros((self.steps.len(), weights.ncols()));
        let mut first = 0;
        for block in &self.blocks {
            add_product(&mut result, 1.0, block, &weights.slice(s![first..first + block.ncols(), ..]));
            first += block.ncols();
        }
        result
    }
}

impl SpaceFactors {
    /// Tensors on their own vectors per axis, as one core on common bases, one after another along `k`.
    pub fn of_tensors(mut parts: Vec<([Array2<f64>; 3], Array4<f64>)>) -> Result<SpaceFactors> {
        if parts.len() == 1 {
            let (bases, core) = parts.remove(0);
            return Ok(SpaceFactors::Tensor { bases, core });
        }
        let mut merge = |a: usize| {
            let length = parts[0].0[a].ncols();
            joint_basis(parts.iter_mut().map(|part| std::mem::take(&mut part.0[a])).collect(), length, &Comm::alone())
        };
        let [(x, in_x), (y, in_y), (z, in_z)] = [merge(0)?, merge(1)?, merge(2)?];
        let mut core = Array4::zeros((0, z.nrows(), y.nrows(), x.nrows()));
        for (index, (_, own)) in parts.iter().enumerate() {
            let maps = [&in_x, &in_y, &in_z].map(|maps| maps[index].clone());
            core.append(Axis(0), transform(own, &maps).view()).expect("tensors of one shape");
        }
        Ok(SpaceFactors::Tensor { bases: [x, y, z], core: in_c_order(core) })
    }

    /// `core * basis` for the unknowns, then `walls` for the other nodes. Collective.
    pub fn of_vectors(
        basis: Array2<f64>,
        core: &ArrayRef2<f64>,
        index_map: &IndexMap,
        walls: &ArrayRef2<f64>,
    ) -> SpaceFactors {
        let rank = core.ncols();
        let extra = walls.nrows();
        let mut basis = index_map.embed_all(basis);
        basis.append(Axis(0), walls.view()).expect("fields of one length");
        let mut blocks = Array2::zeros((core.nrows() + extra, rank + extra));
        blocks.slice_mut(s![..core.nrows(), ..rank]).assign(core);
        blocks.slice_mut(s![core.nrows().., rank..]).diag_mut().fill(1.0);
        SpaceFactors::Full { basis, core: blocks }
    }

    /// The field that one row of the time factor stands for.
    pub fn field(&self, weights: &ArrayRef2<f64>) -> StepField<'_> {
        match self {
            SpaceFactors::Tensor { bases, core } => StepField::Tensor { bases, core: Tucker::mixed(core, weights) },
            SpaceFactors::Full { basis, core } => {
                StepField::Own(product(&product(weights, core), basis).into_raw_vec_and_offset().0.into())
            }
        }
    }

    /// The weights that take a row of the time factor to the values at `points`, one column each. Collective.
    pub fn at_points(&self, layout: &Layout, points: &[Vec<f64>], comm: &Comm) -> Array2<f64> {
        let weights = match self {
            SpaceFactors::Tensor { .. } => OutputWeights::Products(OutputWeights::of_points(points, layout)),
            SpaceFactors::Full { .. } => OutputWeights::Nodes(Functionals::of_probes(points, layout)),
        };
        weights.on(self, points.len(), comm)
    }

    /// About the norm of the field that each column of the time factor stands for. Collective.
    pub fn column_sizes(&self, comm: &Comm) -> Array1<f64> {
        let squares = |vectors: &Array2<f64>| vectors.map_axis(Axis(1), |vector| vector.dot(&vector));
        match self {
            SpaceFactors::Tensor { bases, core } => {
                let scaled = transform(core, &bases.each_ref().map(|basis| Array2::from_diag(&squares(basis).sqrt())));
                scaled.outer_iter().map(|tensor| norm(&tensor)).collect()
            }
            SpaceFactors::Full { basis, core } => {
                let mut sizes = squares(basis).to_vec();
                comm.sum(&mut sizes);
                core.pow2().dot(&Array1::from(sizes)).sqrt()
            }
        }
    }
}

impl StepField<'_> {
    /// The values, x fastest, at the own nodes `strides * index` for the indices in `region`.
    pub fn values(&self, layout: &Layout, region: &[Range<usize>; 3], strides: [usize; 3]) -> Vec<f64> {
        match self {
            StepField::Tensor { bases, core } => {
                let nodes = |a: usize| region[a].clone().map(|index| index * strides[a]).collect::<Vec<_>>();
                let picked = [0, 1, 2].map(|a| bases[a].select(Axis(1), &nodes(a)).reversed_axes());
                transform(core, &picked).into_raw_vec_and_offset().0
            }
            StepField::Own(values) => {
                let own = layout.own_region();
                nodes_in(region).map(|index| values[place_in(&own, [0, 1, 2].map(|a| index[a] * strides[a]))]).collect()
            }
        }
    }
}
