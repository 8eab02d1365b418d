//! Time stepping by backward differentiation formulas (BDF), on the same operators and solvers as the other methods.
//!
//! One [`March`] takes fixed steps or adaptive ones. It hands each to its equations, which are linear or not.

mod adaptive;
mod checkpoint;
mod equations;
mod linear;
mod march;
mod nonlinear;
mod preconditioner;
mod running;

pub use checkpoint::{Checkpoint, CheckpointSink, Progress};
pub use nonlinear::{GridLinearisation, MeshLinearisation};
pub use running::RunningOutputs;

use super::change::settle_initial_state;
use super::{Context, Outcome};
use crate::base::error::Result;
use crate::base::parallel::{Phase, timed};
use crate::numerics::linear::{Solver, Workload};
use crate::solution::Recorder;
use crate::space::{LinearModel, Sampler, StateSpace};
use linear::LinearEquations;
use march::March;
use nonlinear::tangent::Tangent;
use nonlinear::{Linearisation, NonlinearEquations};

/// Collective.
pub fn linear(
    mut model: LinearModel,
    mut solver: Solver,
    recorder: Recorder,
    checkpoints: Option<&dyn CheckpointSink>,
    context: &Context,
) -> Result<Outcome> {
    settle_initial_state(&mut model, &mut solver, context)?;
    let states = &model.states;
    let walls = Sampler::new(&states.walls, &context.time_grid)?;
    timed(Phase::Basis, || {
        let mut equations = LinearEquations::new(&model, solver, context)?;
        March::new(&mut equations, states, &walls, recorder, checkpoints, context).run(Ok(states.given.row(0).to_vec()))
    })
}

/// Collective.
pub fn nonlinear(
    linearisation: &mut dyn Linearisation,
    states: &StateSpace,
    workload: Workload,
    recorder: Recorder,
    checkpoints: Option<&dyn CheckpointSink>,
    context: &Context,
) -> Result<Outcome> {
    let walls = Sampler::new(&states.walls, &context.time_grid)?;
    let starts_steady = linearisation.has_steady_start();
    let mut equations = NonlinearEquations::new(Tangent::new(context, linearisation, workload), states);
    let given = states.given.row(0).to_vec();
    timed(Phase::Basis, || {
        let first = match () {
            _ if context.schedule.steady => equations.steady_state(Some(given)),
            _ if starts_steady => equations.steady_start(),
            _ => Ok(given),
        };
        March::new(&mut equations, states, &walls, recorder, checkpoints, context).run(first)
    })
}
