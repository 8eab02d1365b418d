//! The steps of a linear problem: `M u' + K u = load(t)`.

use super::equations::{Equations, Halt, Halting, SolveTolerance, StateNorms, peak};
use super::preconditioner::{LaggedPreconditioner, ROUGH};
use crate::base::dense::{axpy, dot, largest_magnitude, row, single_row};
use crate::base::error::{Result, failed};
use crate::base::rounding::FIELD_ROUNDING;
use crate::methods::dynamics::Dynamics;
use crate::methods::implicit::{Allowance, History, Implicit, RightSide, Step, Stepper};
use crate::methods::stopping::global_error::ErrorSize;
use crate::methods::stopping::propagated_error::PropagatedError;
use crate::methods::stopping::{Estimates, ratio};
use crate::methods::{Context, Work};
use crate::numerics::linear::{BackEnd, Mass, Pencil, ResidualGoal, Shift, Solver};
use crate::space::LinearModel;

/// A field this far above all that was put into it has been amplified.
const BLOWN_UP: f64 = 1e4;
/// Sweeps cut an adaptive step's residual by this much. The error may fall less, by the condition of its matrix.
const SWEPT: f64 = ROUGH / 50.0;

pub struct LinearEquations<'a> {
    context: &'a Context<'a>,
    preconditioner: LaggedPreconditioner,
    mass: &'a Mass,
    load: RightSide<'a>,
    dynamics: Dynamics,
    /// Whether a field that blows up would be the scheme's doing.
    may_be_unstable: bool,
    propagated: PropagatedError<'a>,
    largest_row_scale: f64,
    /// The sizes of the newest state, and the residual of the step to it.
    sizes: StateNorms,
    residual: Option<Vec<f64>>,
    /// The states before the first BDF step.
    start_up: Vec<Vec<f64>>,
    /// Over the BDF steps so far, on this rank.
    residual_square: f64,
    right_side_square: f64,
    heat_supplied: f64,
}

impl<'a> LinearEquations<'a> {
    /// Collective.
    pub fn new(model: &'a LinearModel, mut solver: Solver, context: &'a Context<'a>) -> Result<LinearEquations<'a>> {
        let time_grid = &context.time_grid;
        // Adaptive steps follow any growth, and shrink where the scheme would be unstable.
        let dynamics = if context.schedule.adaptive { Dynamics::DAMPED } else { Dynamics::of(&mut solver, time_grid)? };
        dynamics.warn(context);
        let is_bounded = solver.bounds.growth * time_grid.stage.span() < 1.0;
        let mut preconditioner = LaggedPreconditioner::new(context.comm());
        let largest_row_scale = time_grid.comm.max(solver.row_scale().map_or(1.0, largest_magnitude));
        if context.settings.linear == BackEnd::Auto {
            solver.allow_sweeps();
        }
        preconditioner.renew(solver);
        Ok(LinearEquations {
            may_be_unstable: dynamics.instability > BLOWN_UP || is_bounded && !dynamics.damped,
            load: RightSide::of(model, time_grid)?,
            propagated: PropagatedError::new(
                &model.states,
                !dynamics.damped || context.attempt.tightening < 1.0,
                time_grid,
            ),
            largest_row_scale,
            preconditioner,
            mass: &model.operator.mass,
            sizes: StateNorms::default(),
            residual: None,
            start_up: Vec::new(),
            residual_square: 0.0,
            right_side_square: 0.0,
            heat_supplied: 0.0,
            context,
            dynamics,
        })
    }

    fn allowance(&self) -> Allowance {
        let StateNorms { heat, heat_change, .. } = self.sizes;
        let least = heat * (FIELD_ROUNDING / self.context.settings.tolerance).min(1.0);
        let share = self.context.finest_share(self.dynamics);
        Allowance::for_error(share, heat.min(heat_change).max(least), self.context.time_grid.stage.span())
    }

    /// A step of fixed length. A signal ends it between two multigrid cycles.
    fn fixed(&mut self, step: &Implicit, load: Vec<f64>, allowance: Allowance) -> Halting<Step> {
        let solver = self.preconditioner.solver();
        solver.heed_signals();
        let solved = Stepper { solver, time_grid: &self.context.time_grid }.solve(step, load, allowance);
        if solver.end_heeding() { Err(Halt::Interrupted) } else { Ok(solved?) }
    }

    /// The totals take in only a step that was finished.
    fn bdf(&mut self, number: usize, step: &Implicit, load: Vec<f64>) -> Halting<Vec<f64>> {
        let time_grid = &self.context.time_grid;
        let mut allowance = self.allowance();
        let stepper = Stepper { solver: self.preconditioner.solver(), time_grid };
        let right_side_square = self.right_side_square + stepper.right_side_square(number, &load, &self.start_up);
        let mean_right_side = (time_grid.comm.total(right_side_square) / time_grid.stage.steps as f64).sqrt();
        let supply = if self.may_be_unstable { time_grid.comm.total(dot(&load, &load)).sqrt() } else { 0.0 };
        let share = self.context.finest_share(self.dynamics);
        allowance.absolute = allowance.absolute.min(share * mean_right_side / self.largest_row_scale);
        let solved = self.fixed(step, load, allowance)?;
        self.right_side_square = right_side_square;
        self.heat_supplied += time_grid.stage.tau() * supply;
        self.residual_square +=
            Stepper { solver: self.preconditioner.solver(), time_grid }.stated_square(&solved.residual);
        self.residual = Some(solved.residual);
        Ok(solved.increment)
    }

    /// The length changes too often for each to get an inverse of its own.
    fn adaptive(&mut self, step: &Implicit, load: Vec<f64>) -> Halting<Vec<f64>> {
        let stepper = Stepper { solver: self.preconditioner.solver(), time_grid: &self.context.time_grid };
        let mut increment = step.guess();
        let mut residual = single_row(stepper.residual(step, Some(&increment), load));
        if let Some(correction) =
            stepper.solver.solve_by_sweeps(step.pole(), &mut residual, ResidualGoal::or_rounding(SWEPT))
        {
            axpy(&mut increment, 1.0, row(&correction, 0));
            return Ok(increment);
        }
        let residual = residual.into_raw_vec_and_offset().0;
        let operator = self.preconditioner.solver().operator.clone();
        self.preconditioner.aim_at(step.pole())?;
        let first = self.preconditioner.precondition(residual.clone())?;
        let target = ROUGH * self.preconditioner.norm(&first);
        let apply = |x: &[f64], y: &mut [f64]| operator.apply(Shift::of(step.pole()), x, y);
        let correction = match self.preconditioner.improve(apply, first, target)? {
            Some(correction) => correction,
            None => self.preconditioner.solve_fully(step.pole(), residual)?,
        };
        axpy(&mut increment, 1.0, &correction);
        Ok(increment)
    }
}

impl Equations for LinearEquations<'_> {
    fn solve(&mut self, step: &Implicit, tolerance: SolveTolerance) -> Halting<Vec<f64>> {
        let time_grid = &self.context.time_grid;
        let load = time_grid.comm.agree(self.load.of_step(step))?;
        match tolerance {
            SolveTolerance::Bdf(number) => self.bdf(number, step, load),
            SolveTolerance::Adaptive { .. } => self.adaptive(step, load),
            SolveTolerance::StartUp | SolveTolerance::Steady => {
                Ok(self.fixed(step, load, self.allowance().for_start_up())?.increment)
            }
        }
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn mass(&self) -> &Mass {
        self.mass
    }

    fn account(&mut self, step: usize, state: &[f64], sizes: StateNorms) -> Halting<ErrorSize> {
        let time_grid = &self.context.time_grid;
        if !sizes.field.is_finite() {
            return Err(failed!(
                "the solution overflows at step {step}; {}",
                match time_grid.stage.order {
                    _ if step == 0 => "rescale the problem's units".into(),
                    1 | 2 => "check the sign of the reaction or of the stiffness matrix".into(),
                    order => format!("check the sign of the reaction or of the stiffness matrix, and use time.order = 2, since BDF{order} may be unstable"),
                }
            ).into());
        }
        self.sizes = sizes;
        if step == 0 {
            self.heat_supplied = sizes.heat;
        }
        match self.residual.take() {
            Some(residual) => self.propagated.follow(
                &mut Stepper { solver: self.preconditioner.solver(), time_grid },
                step,
                residual,
                state,
            )?,
            None => self.start_up.extend((step < time_grid.start_up_steps()).then(|| state.to_vec())),
        }
        Ok(self.propagated.error.clone())
    }

    fn totals(&self) -> Vec<f64> {
        let comm = self.context.comm();
        vec![comm.total(self.residual_square), comm.total(self.right_side_square), self.heat_supplied]
    }

    fn resume(&mut self, totals: &[f64], step: usize, history: &History, sizes: StateNorms) {
        let time_grid = &self.context.time_grid;
        if let &[residual_square, right_side_square, heat_supplied] = totals {
            self.residual_square = residual_square / time_grid.comm.size() as f64;
            self.right_side_square = right_side_square / time_grid.comm.size() as f64;
            self.heat_supplied = heat_supplied;
        }
        self.sizes = sizes;
        if step <= history.increments().count() {
            self.start_up = (0..time_grid.start_up_steps().min(step + 1))
                .map(|index| history.moved(&vec![-1.0; step - index]))
                .collect();
        }
    }

    fn ruinous_instability(&self) -> Option<f64> {
        let has_blown_up = self.may_be_unstable && self.sizes.heat > BLOWN_UP * self.heat_supplied;
        has_blown_up.then_some(self.dynamics.instability.max(BLOWN_UP))
    }

    fn place_of_largest(&self, _marks: &[f64], state: &[f64]) -> String {
        format!("values of up to {:.3e}", peak(state, self.context.comm()))
    }

    fn conclude(&self, _estimates: &mut Estimates) -> f64 {
        let comm = self.context.comm();
        ratio(comm.total(self.residual_square), comm.total(self.right_side_square)).sqrt()
    }

    fn work(&self) -> Work {
        self.preconditioner.work()
    }
}
