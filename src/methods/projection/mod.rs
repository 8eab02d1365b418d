//! Galerkin projection for the all-at-once Sylvester equation `K U + M U D^T / tau = F` (D. Palitta, "Matrix equation
//! techniques for certain evolutionary partial differential equations", arXiv:1908.11851).
//!
//! With `U = V Y` it becomes `y' + H y = L^T g(t)`. The extended and the rational Krylov method (EKSM, RKSM), on tensor
//! bases or on a full one, are one loop: preview `y`, ask the stopping rule, grow `V`. It solves for the change of the field.

mod extrapolation;
pub mod full;
mod lifting;
pub mod superposition;
pub mod tensor;

use super::control::closed_loop::OpenLoop;
use super::cost::Costs;
use super::cost::footprint::BASE_BYTES;
use super::dynamics::Dynamics;
use super::stopping::margins::FIRST_STRIDE;
use super::stopping::{
    CheckKind, Convergence, ErrorEstimate, Evidence, Obstacle, ResidualEstimate, Residuals, Shortfall, StoppingRule,
    Verdict,
};
use super::{Context, data_error};
use crate::base::dense::eigenvalues;
use crate::base::error::{Result, failed};
use crate::base::parallel::{Phase, interrupt, timed};
use crate::numerics::lowrank::Accuracy;
use crate::numerics::time::{CompressedSteps, ProjectedSystem, TimeSolver, Trajectory};
use extrapolation::{ErrorExtrapolation, PreviewOutputs};

/// The part of the memory that a space may fill.
const MEMORY_SHARE: f64 = 0.9;
/// Until the next preview it grows by about this part of itself.
const NEXT_GROWTH: f64 = 0.15;
/// The equilibration of stiff rows sets in this long before they do harm.
const HARM_OVER_CAUTION: f64 = 1e4;

/// What a preview should expect, and what it would have to show.
#[derive(Clone, Copy)]
pub struct PreviewGoals {
    pub expected_residual: f64,
    pub residual_goal: f64,
    pub response_goal: f64,
}

/// A space to project on. Every method is collective; measures and previews count on rank 0.
pub trait Subspace {
    /// Projects on the space as it stands, and previews the solution. `None` if it is singular or overflows.
    fn preview(&mut self, time: &TimeSolver, goals: PreviewGoals)
    -> Result<Option<(ResidualEstimate, PreviewOutputs)>>;
    /// The system of the last preview.
    fn system(&self) -> ProjectedSystem;
    /// Measures that system's true solution.
    fn verify(&mut self, compressed: &CompressedSteps) -> Result<Option<ResidualEstimate>>;
    /// Grows towards the residual that was measured last, to cut it by `miss`. Returns how many iterations added something.
    fn grow(&mut self, iterations: usize, miss: f64) -> Result<usize>;
    /// Whether another space would be quicker, if this one needs so many iterations more.
    fn is_outdone(&self, _iterations: usize) -> bool {
        false
    }
    /// In a steady run, the norm of the field less its mean, which stands for its change.
    fn steady_scale(&self) -> Option<f64> {
        None
    }
    /// How many iterations cost as much as one preview.
    fn iterations_per_preview(&self) -> usize;
    /// About the bytes that the busiest rank would hold after a few more iterations.
    fn bytes(&self) -> f64;
    /// About the seconds that it has taken to come this far.
    fn seconds(&self, costs: &Costs) -> f64;
    fn dynamics(&self) -> Dynamics;
}

/// What the driver needs besides the space.
pub struct Projector<'a> {
    pub time: &'a TimeSolver,
    pub extrapolation: ErrorExtrapolation,
    pub accuracy: Accuracy,
    /// Where `auto` may hand over to stepping.
    pub costs: Option<&'a Costs>,
    pub context: &'a Context<'a>,
}

/// All the steps of one projected system.
struct Solved {
    trajectory: Option<Trajectory>,
    /// The least real part of a Ritz value, where that is needed.
    slowest_rate: f64,
    evidence: Evidence,
}

impl Projector<'_> {
    /// `None` if the stopping rule hands over, or the space finds that another would be quicker.
    pub fn project(mut self, space: &mut impl Subspace) -> Result<Option<(Trajectory, Convergence)>> {
        timed(Phase::Basis, || self.iterate(space))
    }

    fn iterate(&mut self, space: &mut impl Subspace) -> Result<Option<(Trajectory, Convergence)>> {
        let settings = self.context.settings;
        let mut rule = StoppingRule::new(settings, self.context.attempt);
        let mut goals =
            PreviewGoals { expected_residual: 1.0, residual_goal: settings.tolerance, response_goal: f64::INFINITY };
        let mut iteration = 0;
        let mut exhausted = false;
        loop {
            let (mut measure, outputs) = space.preview(self.time, goals)?.unzip();
            outputs.into_iter().for_each(|outputs| self.extrapolation.record(outputs));
            self.extrapolation.steady_scale = space.steady_scale();
            let preview = self.evidence_of_preview(space, measure, iteration, exhausted);
            let mut verdict = rule.verdict(&preview);
            if verdict == Verdict::Verify {
                let solved = self.solve(space, &preview, &mut measure, rule.rounding_slack(&preview.residuals))?;
                verdict = rule.verdict(&solved.evidence);
                if let Verdict::Done | Verdict::GiveUp(_) = verdict {
                    space.dynamics().warn(self.context);
                    if let Some(trajectory) =
                        solved.trajectory.as_ref().filter(|_| !self.context.control.switches.is_empty())
                    {
                        let (system, vectors) = (space.system(), trajectory.vectors.clone());
                        self.context.open_loop.set(Some(OpenLoop {
                            system,
                            vectors,
                            forcing: self.time.own_signals(),
                        }));
                    }
                    return self.conclude(rule, verdict, solved).map(Some);
                }
            }
            let Verdict::Grow { iterations, miss } = verdict else { return Ok(None) };
            if space.is_outdone(iterations) {
                return Ok(None);
            }
            let done =
                space.grow(iterations.min(space.iterations_per_preview()).min(iteration + FIRST_STRIDE), miss)?;
            iteration += done;
            exhausted = done == 0;
            if let Some(measure) = measure.filter(|_| miss.is_finite()) {
                goals = PreviewGoals {
                    expected_residual: measure.residuals.steps / rule.expected_gain(done),
                    residual_goal: measure.residuals.steps / miss,
                    response_goal: measure.response / miss,
                };
            }
        }
    }

    fn evidence_of_preview(
        &self,
        space: &impl Subspace,
        measure: Option<ResidualEstimate>,
        iteration: usize,
        exhausted: bool,
    ) -> Evidence {
        let comm = self.context.comm();
        let obstacle = if interrupt::requested(comm) {
            Some(Obstacle::Interrupted)
        } else if comm.any(self.fills_memory(space)) {
            Some(Obstacle::Memory)
        } else {
            exhausted.then_some(Obstacle::Exhausted)
        };
        let cost = self.costs.map_or(0.0, |costs| costs.share_of_stepping(space.seconds(costs)));
        let evidence = self.evidence(iteration, measure, space.dynamics(), None);
        let evidence = Evidence { kind: CheckKind::Preview, obstacle, cost, ..evidence }.shared(comm);
        self.context.console.progress(|| format!("iteration {iteration}: residual {:.1e}", evidence.residuals.steps));
        evidence
    }

    /// Whether this rank has no room to grow the space again.
    fn fills_memory(&self, space: &impl Subspace) -> bool {
        let budget = self.context.budget;
        // Only rank 0's share allows for sparse factors.
        let own = if self.context.comm().is_root() { budget.for_root() } else { budget };
        space.bytes() > MEMORY_SHARE * budget.bytes || !own.has_room_for(NEXT_GROWTH * space.bytes())
    }

    /// Solves all the steps of the system of `preview`, and replaces its `measure` by the true one.
    fn solve(
        &self,
        space: &mut impl Subspace,
        preview: &Evidence,
        measure: &mut Option<ResidualEstimate>,
        slack: f64,
    ) -> Result<Solved> {
        let Context { time_grid, settings, budget, .. } = self.context;
        let system = space.system();
        let bytes = 8.0 * system.size() as f64 * time_grid.comm.max(time_grid.own_steps().len() as f64);
        budget.admit(BASE_BYTES + bytes, "the time factor", "Use fewer steps, or more compute nodes")?;
        let (trajectory, compressed) = self.time.solve(&system, settings.inner, slack)?.unzip();
        *measure = compressed.map_or(Ok(None), |compressed| space.verify(&compressed))?;

        let needs_values = !system.symmetric || self.accuracy.absolute > 0.0;
        let ritz_values = if needs_values { eigenvalues(&system.matrix, system.symmetric)? } else { Vec::new() };
        let slowest_rate = ritz_values.iter().map(|value| value.re).fold(f64::INFINITY, f64::min);
        let dynamics =
            Dynamics { damped: system.symmetric, ..space.dynamics().with_ritz_values(ritz_values, time_grid) };
        let states = trajectory.as_ref().map(|trajectory| trajectory.states_at(&self.context.snapshots, time_grid));
        let mut evidence = self.evidence(preview.iteration, *measure, dynamics, states.as_ref());
        if measure.is_none() {
            evidence.estimates.field = ErrorEstimate { error: f64::INFINITY, ..preview.estimates.field };
        }
        let evidence = Evidence { obstacle: preview.obstacle, cost: preview.cost, ..evidence }.shared(&time_grid.comm);
        Ok(Solved { trajectory, slowest_rate, evidence })
    }

    fn evidence(
        &self,
        iteration: usize,
        measure: Option<ResidualEstimate>,
        dynamics: Dynamics,
        snapshot_states: Option<&ndarray::Array2<f64>>,
    ) -> Evidence {
        let (residuals, estimates) = match measure.map(|measure| measure.amplified(dynamics)) {
            Some(measure) => (
                measure.residuals,
                self.extrapolation.estimates(measure, dynamics, &self.context.time_grid, snapshot_states),
            ),
            None => (Residuals { steps: f64::INFINITY, ..Residuals::default() }, self.extrapolation.hopeless()),
        };
        Evidence { instability: dynamics.instability, ..Evidence::of_solution(iteration, residuals, estimates) }
    }

    fn conclude(&self, rule: StoppingRule, verdict: Verdict, solved: Solved) -> Result<(Trajectory, Convergence)> {
        let time = self.context.time_grid.stage;
        let mut convergence = rule.conclude(verdict, solved.evidence);
        let Some(trajectory) = solved.trajectory else {
            return Err(match convergence.unstable {
                true => failed!("the solution overflows: {}", Shortfall::instability(time.order)),
                false => failed!(
                    "the solution overflows, or a step's matrix is singular; check the sign of the reaction or of the stiffness matrix"
                ),
            });
        };
        let memory = self.context.comm().root_value(1.0 / (solved.slowest_rate.max(0.0) + 1.0 / time.span()));
        // The data make all of a periodic field, and not just its change.
        let field = convergence.estimates.field;
        let made = ErrorEstimate { scale: if time.periodic { field.values } else { field.scale }, ..field };
        convergence.data_error = data_error(&self.accuracy, memory, &made);
        Ok((trajectory, convergence))
    }
}
