//! Space: from a problem to a model. A grid is discretised by finite volumes, node by node or in separable form, and a
//! mesh by finite elements; a user's matrices are read. The methods see only what comes out.

mod finite_element;
mod finite_volume;
mod geometry;
mod matrices;
mod model;
mod nonlinear;
mod separable;

pub use finite_element::nonlinear::{
    Carried as MeshCarried, CutBalance, FluxSurface, HeatPath, MeshBalance, MeshInstant, MeshIterate, Storing,
};
pub use finite_element::{MeshBody, MeshSurvey};
pub use finite_volume::nonlinear::{Balance, Instant, Linearised, Outflow, Unknowns};
pub use geometry::grid::{Grid, check_steady_state_exists, nodes_in, place_in};
pub use geometry::layout::Layout;
pub use geometry::partition::parts_for;
pub use geometry::result_mesh::{GroupMarks, ResultMesh};
pub use model::index_map::IndexMap;
pub use model::load::{Load, LowRank};
pub use model::outputs::{ExtremeNodes, Functionals, Outputs};
pub use model::peclet::Peclet;
pub use model::pointwise::Pointwise;
pub use model::sampler::Sampler;
pub use model::{LinearModel, StateSpace};
pub use nonlinear::{Checked, Flux, Nonlinearity, Strengths, place_of_largest};
pub use separable::centred::separable_problem;
pub use separable::data::{Beginning, TensorData, on_all_nodes};
pub use separable::kronecker::{AxisOperator, Coupling, Kronecker};
pub use separable::outputs::SeparableOutputs;
pub use separable::tridiagonal::{ABOVE, AxisTridiagonal, BELOW, LOSS};

use crate::base::error::Result;
use crate::base::parallel::memory::Budget;
use crate::numerics::time::TimeGrid;
use crate::problem::{Model, Problem};

pub use finite_element::{assemble as assemble_on_mesh, nonlinear_states as nonlinear_states_on_mesh};
pub use finite_volume::{Discretisation, nonlinear_states};

/// Of a problem whose coefficients do not vary. Collective.
pub fn linear_model(problem: &Problem, time_grid: &TimeGrid, budget: Budget) -> Result<LinearModel> {
    match &problem.model {
        Model::Grid(grid) => {
            finite_volume::assemble(Discretisation::of(problem, &Grid::of(grid), &time_grid.comm, budget)?, time_grid)
        }
        Model::Mesh(mesh) => {
            assemble_on_mesh(&MeshBody::of(mesh, &problem.output, &time_grid.comm)?, &problem.output, time_grid)
        }
        Model::Matrices(matrices) => matrices::assemble(matrices, time_grid, budget),
    }
}
