//! The linear model that a grid, a mesh or a user's matrices produce, and that the methods solve:
//!
//! `M u' + K u = sum_j W_j f_j(points_j, t) + h'(t)`, `y = C u + D u' + d(t)`.
//!
//! Each input `j` keeps the name of its formula, and each output that of its probe or measure. Dirichlet nodes are
//! eliminated into the load.

pub mod index_map;
pub mod load;
pub mod outputs;
pub mod peclet;
pub mod pointwise;
pub mod sampler;

use super::Layout;
use crate::base::dense::row;
use crate::base::parallel::Comm;
use crate::formula::Formula;
use crate::numerics::linear::Operator;
use index_map::IndexMap;
use load::Load;
use ndarray::{Array2, ArrayRef2};
use outputs::Outputs;
use peclet::Peclet;
use std::rc::Rc;

pub struct LinearModel {
    pub states: StateSpace,
    /// `K` and `M`, with their rows split across the ranks.
    pub operator: Rc<Operator>,
    pub load: Load,
    /// `h = -M_FD u_D`, by which moving Dirichlet values act through a consistent mass. The scheme takes its rate.
    pub heat_load: Load,
    /// Whether the first of the given steps is not a state, but the load whose steady state is step 0.
    /// In a periodic run: whether its mean is the steady state of the mean load, whatever that step.
    pub steady: bool,
    pub peclet: Peclet,
}

/// The unknowns of a problem, linear or not: where they stand among the nodes, how they start, and what is read of them.
pub struct StateSpace {
    pub comm: Comm,
    /// On all ranks.
    pub unknowns: usize,
    pub layout: Layout,
    pub index_map: IndexMap,
    /// The values of Dirichlet walls and regions, over this rank's nodes.
    pub walls: Load,
    /// The given steps, one row each.
    pub given: Array2<f64>,
    pub outputs: Outputs,
    /// The formulas of the equations that use `t`, whose jumps and pulses adaptive steps must not pass over.
    pub formulas_in_time: Vec<Formula>,
    /// What the discretisation makes of the body that its user may not expect.
    pub warnings: Vec<String>,
}

impl StateSpace {
    /// Some values of the unknowns as a field over this rank's nodes, which is 0 at the others. Collective.
    pub fn field_of(&self, unknowns: &[f64]) -> Vec<f64> {
        let mut field = vec![0.0; self.layout.own_nodes().len()];
        self.index_map.embed(unknowns, &mut field);
        field
    }

    /// `C` times each of some `vectors`, a row each. Collective.
    pub fn outputs_of_all(&self, vectors: &ArrayRef2<f64>) -> Array2<f64> {
        let values = (0..vectors.nrows()).flat_map(|index| self.outputs_of(row(vectors, index))).collect();
        self.comm.sum_matrix(
            Array2::from_shape_vec((vectors.nrows(), self.outputs.names.len()), values).expect("a row each"),
        )
    }

    /// This rank's part of `C` times some values of the unknowns. Collective.
    pub fn outputs_of(&self, unknowns: &[f64]) -> Vec<f64> {
        if self.outputs.names.is_empty() { Vec::new() } else { self.outputs.linear.of(&self.field_of(unknowns)) }
    }
}
