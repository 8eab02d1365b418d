//! How the outputs follow from the field: `linear(u) + stored(du/dt) + data(t)`, or an extreme.

use super::extremes::{Extreme, Nodes};
use super::{Factors, SpaceFactors};
use crate::base::dense::{product, row, row_mut, single_row, transform};
use crate::base::error::Result;
use crate::base::limits::DATA_RANK;
use crate::base::parallel::{Comm, pieces};
use crate::numerics::lowrank::Target;
use crate::numerics::time::{Bdf, TimeGrid};
use crate::space::{ExtremeNodes, Functionals, Layout, Load, Outputs, Pointwise, Sampler};
use ndarray::{Array2, ArrayRef2, s};
use std::rc::Rc;

/// The data's part of a flux nearly cancels the field's, so it is taken to rounding.
const DATA_TARGET: Target = Target { tolerance: 1e-14, most_rank: DATA_RANK / 20, most_seconds: f64::INFINITY };

/// A formula is taken of so many nodes at so many steps at once, which bounds the memory and stays in the cache.
const EXPANDED_AT_ONCE: [usize; 2] = [2048, 64];

/// Linear functions of a field, one per output.
#[derive(Clone)]
pub enum OutputWeights {
    Nodes(Functionals),
    Products(Vec<SeparableWeights>),
}

/// A term of an output: along each axis a first node, and the weights from there on.
#[derive(Clone)]
pub struct SeparableWeights {
    pub output: usize,
    pub along: [(usize, Vec<f64>); 3],
}

#[derive(Clone)]
pub struct OutputOperator {
    pub names: Vec<String>,
    pub linear: OutputWeights,
    /// The enthalpy that Dirichlet nodes store, where a flux passes through any.
    pub stored: Option<OutputWeights>,
    /// One row per own step.
    pub data: Option<Array2<f64>>,
    pub extremes: Vec<Extreme>,
    pub pointwise: Vec<Rc<Pointwise>>,
}

impl OutputWeights {
    /// Multilinear interpolation at each of `points`, as products.
    pub fn of_points(points: &[Vec<f64>], layout: &Layout) -> Vec<SeparableWeights> {
        let along = |point: &[f64], a: usize| {
            let [below, above] = layout.neighbours(point)[a];
            let first = below.0.min(above.0);
            let mut weights = vec![0.0; below.0.abs_diff(above.0) + 1];
            [below, above].into_iter().for_each(|(node, weight)| weights[node - first] += weight);
            (first, weights)
        };
        let weights = |output: usize| SeparableWeights { output, along: [0, 1, 2].map(|a| along(&points[output], a)) };
        (0..points.len()).map(weights).collect()
    }

    /// The weights that take a row of the time factor to each of `count` outputs. Collective.
    pub fn on(&self, factors: &SpaceFactors, count: usize, comm: &Comm) -> Array2<f64> {
        match (self, factors) {
            (OutputWeights::Nodes(functionals), SpaceFactors::Full { basis, core }) => {
                let mut values = Array2::zeros((basis.nrows(), count));
                (0..basis.nrows()).for_each(|index| functionals.add_to(row_mut(&mut values, index), row(basis, index)));
                product(core, &comm.sum_matrix(values))
            }
            (OutputWeights::Products(products), SpaceFactors::Tensor { bases, core }) => {
                let mut weights = Array2::zeros((core.dim().0, count));
                for SeparableWeights { output, along } in products {
                    let on_basis = |a: usize| {
                        let (first, weights) = &along[a];
                        let vectors = bases[a].slice(s![.., *first..first + weights.len()]);
                        product(&single_row(weights.clone()), &vectors.t())
                    };
                    weights.column_mut(*output).scaled_add(1.0, &transform(core, &[0, 1, 2].map(on_basis)).flatten());
                }
                weights
            }
            _ => unreachable!("single nodes come with a full basis, and products with tensor bases"),
        }
    }

    /// Adds this rank's part of each function of a field on its nodes.
    pub fn add_to(&self, values: &mut [f64], field: &[f64]) {
        let OutputWeights::Nodes(functionals) = self else { unreachable!("whole fields come with single nodes") };
        functionals.add_to(values, field);
    }
}

impl OutputOperator {
    /// Collective.
    pub fn of(outputs: &Outputs, time_grid: &Rc<TimeGrid>) -> Result<OutputOperator> {
        let stores = time_grid.comm.any(!outputs.stored.entries.is_empty());
        let extreme = |extreme: &ExtremeNodes| Extreme {
            output: extreme.output,
            greatest: extreme.greatest,
            nodes: Nodes::Own(extreme.nodes.clone()),
        };
        Ok(OutputOperator {
            names: outputs.names.clone(),
            linear: OutputWeights::Nodes(outputs.linear.clone()),
            stored: stores.then(|| OutputWeights::Nodes(outputs.stored.clone())),
            data: (!outputs.data.terms.is_empty()).then(|| history_of(&outputs.data, time_grid)).transpose()?,
            extremes: outputs.extremes.iter().map(extreme).collect(),
            pointwise: outputs.pointwise.clone(),
        })
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }

    /// What the weights take on this rank.
    pub fn bytes(&self) -> f64 {
        let of_weights = |weights: &OutputWeights| match weights {
            OutputWeights::Nodes(functionals) => functionals.bytes(),
            OutputWeights::Products(products) => {
                products.iter().flat_map(|product| &product.along).map(|along| size_of_val(&along.1[..]) as f64).sum()
            }
        };
        let of_extreme = |extreme: &Extreme| match &extreme.nodes {
            Nodes::Own(runs) => size_of_val(&runs[..]) as f64,
            Nodes::Boxes(_) => 0.0,
        };
        let of_nodes = self.extremes.iter().map(of_extreme).chain(self.pointwise.iter().map(|measure| measure.bytes()));
        self.stored.iter().chain([&self.linear]).map(of_weights).chain(of_nodes).sum()
    }

    /// The outputs at this rank's steps, with extremes to `tolerance` of their change. Collective.
    pub fn histories(&self, factors: &Factors, tolerance: f64, time_grid: &TimeGrid) -> Array2<f64> {
        let history =
            |weights: &OutputWeights| factors.time.times(&weights.on(&factors.space, self.count(), &time_grid.comm));
        let mut outputs = history(&self.linear);
        for extreme in &self.extremes {
            outputs.column_mut(extreme.output).assign(&extreme.history(factors, tolerance, &time_grid.comm));
        }
        let stored = self.stored.as_ref().map(|stored| {
            let all = time_grid.comm.all_gather(history(stored).as_slice().expect("C order"));
            Array2::from_shape_vec((time_grid.stage.steps + 1, self.count()), all).expect("a row per step")
        });
        self.completed(outputs, stored.as_deref(), time_grid)
    }

    /// Completes those `histories` with the measures of formulas, for which the factors are multiplied out. Collective.
    pub fn add_pointwise(&self, factors: &Factors, histories: &mut Array2<f64>, time_grid: &TimeGrid) -> Result<()> {
        if self.pointwise.is_empty() {
            return Ok(());
        }
        let SpaceFactors::Full { basis, core } = &factors.space else { unreachable!("formulas need single nodes") };
        let (comm, count) = (&time_grid.comm, time_grid.stage.steps + 1);
        // The nodes are split one way and the steps another, so each rank's steps go round in turn.
        let ends = comm.all_gather(&[factors.time.steps.start, factors.time.steps.end]);
        let mut parts: Vec<Vec<f64>> = self.pointwise.iter().map(|measure| vec![measure.nothing(); count]).collect();
        for (rank, ends) in ends.chunks(2).enumerate() {
            for steps in pieces(ends[0]..ends[1], EXPANDED_AT_ONCE[1]) {
                let rows = if rank == comm.rank() { factors.time.rows(steps.clone()) } else { Array2::zeros((0, 0)) };
                let weights = product(&comm.broadcast_matrix(rank, rows), core);
                comm.agree(self.pointwise.iter().zip(&mut parts).try_for_each(|(measure, parts)| {
                    for some in pieces(0..measure.nodes.len(), EXPANDED_AT_ONCE[0]) {
                        let fields = product(&weights, &basis.select(ndarray::Axis(1), &measure.nodes[some.clone()]));
                        for (index, step) in steps.clone().enumerate() {
                            parts[step] = measure.joined(
                                parts[step],
                                some.clone(),
                                time_grid.stage.at(step),
                                row(&fields, index),
                            )?;
                        }
                    }
                    Ok(())
                }))?;
            }
        }
        for (measure, parts) in self.pointwise.iter().zip(parts) {
            histories
                .column_mut(measure.output)
                .assign(&ndarray::aview1(&measure.combined(parts, comm)[time_grid.own_steps()]));
        }
        Ok(())
    }

    /// Adds to the `outputs` at this rank's steps their data, and the rate of what is `stored` at all steps.
    pub fn completed(
        &self,
        mut outputs: Array2<f64>,
        stored: Option<&ArrayRef2<f64>>,
        time_grid: &TimeGrid,
    ) -> Array2<f64> {
        if let Some(mut data) = self.data.clone() {
            time_grid.wrap(&mut data);
            outputs += &data;
        }
        let Some(stored) = stored else { return outputs };
        let stage = time_grid.stage;
        for (step, mut row) in
            time_grid.own_steps().zip(outputs.rows_mut()).filter(|(step, _)| *step > 0 || stage.periodic)
        {
            // The first steps have too few before them for the full order.
            let made = if stage.periodic { stage.order } else { time_grid.since_start(step) };
            let bdf = Bdf::new(made.min(stage.order));
            for (lag, weight) in bdf.increment_weights().enumerate() {
                let increment =
                    &stored.row(stage.step_before(step, lag)) - &stored.row(stage.step_before(step, lag + 1));
                row.scaled_add(weight / time_grid.stage.tau(), &increment);
            }
        }
        outputs
    }
}

/// The sum over the ranks of some data, at this rank's steps. Collective.
fn history_of(data: &Load, time_grid: &Rc<TimeGrid>) -> Result<Array2<f64>> {
    let comm = &time_grid.comm;
    if let Some(low_rank) = data.low_rank(time_grid, DATA_TARGET)? {
        let columns: Vec<usize> = time_grid.own_steps().map(|step| time_grid.column(step)).collect();
        let signals = low_rank.signals.select(ndarray::Axis(1), &columns);
        return Ok(product(&signals.t(), &comm.sum_matrix(low_rank.vectors)));
    }
    let sampler = Sampler::new(data, time_grid)?;
    let mut all = Array2::zeros((time_grid.stage.steps + 1, data.length));
    let sample = |step: usize| sampler.add_at(time_grid.stage.at(step), row_mut(&mut all, step));
    comm.agree((0..=time_grid.stage.steps).try_for_each(sample))?;
    Ok(comm.sum_matrix(all).slice_move(s![time_grid.own_steps(), ..]))
}
