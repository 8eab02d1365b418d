//! Preparing the inverse for a shift, and falling back to a sturdier kind when it fails.

use super::inverses::Inverses;
use super::{Multigrid, Solver};
use crate::base::error::{Result, failed};
use crate::numerics::linear::direct::singular;
use crate::numerics::linear::multigrid::aggregation::Aggregation;
use crate::numerics::linear::multigrid::fine::FineLevels;
use crate::numerics::linear::multigrid::hypre;
use crate::numerics::linear::multigrid::quadratic::TwoLevels;
use crate::numerics::linear::workload::MOST_KEPT_FACTORS;
use crate::numerics::linear::{BackEnd, Inverse, Pencil, Shift};
use std::rc::Rc;

/// Multigrid keeps the set-ups of so many poles, which cover the rates of an ordinary run.
pub const KEPT_HIERARCHIES: usize = 4;
/// It keeps one more only if these bytes per row are free: for its set-up, and for the method to go on.
const HIERARCHY_ROOM: f64 = 1200.0;
/// Once multigrid has failed, a factorisation that takes as long as so many of its solves is the surer way.
const QUICK_FACTORISATION: f64 = 100.0;

impl Solver {
    /// Has the direct solver factorise for each of these poles on a rank of its own. Collective.
    pub fn distribute(&mut self, poles: &[f64]) -> Result<()> {
        if self.distributed_poles() == poles {
            return Ok(());
        }
        let shifts: Vec<Shift> = poles.iter().map(|&pole| Shift::of(pole)).collect();
        self.inverses = Inverses::default();
        let factors = self.direct.factorise(&self.operator, &shifts)?;
        self.counts.factorisations += factors.len();
        self.inverses.distributed = shifts.into_iter().zip(factors).collect();
        Ok(())
    }

    /// How many poles are worth distributing; 0 if the ranks should work on one together.
    pub fn poles_to_distribute(&self) -> usize {
        if self.linear == BackEnd::Direct { self.workload.distributed_poles(self.budget) } else { 0 }
    }

    /// Makes sure of an inverse for `shift`.
    pub fn prepare(&mut self, shift: Shift) -> Result<()> {
        if self.inverses.touch(shift) {
            return Ok(());
        }
        let room = match self.linear {
            _ if self.cost_of_new_pole() < 1.0 => 1,
            BackEnd::Direct => self
                .workload
                .fitting_factors(self.budget)
                .saturating_sub(self.inverses.distributed.len())
                .clamp(1, MOST_KEPT_FACTORS),
            // The hierarchies that make way leave their memory to the new one.
            _ if self.traits.comm.any(!self.budget.has_room_for(HIERARCHY_ROOM * self.traits.rows.len() as f64)) => {
                self.inverses.poles().len().clamp(1, KEPT_HIERARCHIES)
            }
            _ => KEPT_HIERARCHIES,
        };
        self.inverses.keep_newest(room - 1);
        let inverse: Box<dyn Inverse> = if self.linear == BackEnd::Direct {
            self.budget.for_root().admit(
                self.workload.factor_bytes(),
                "a sparse factorisation",
                "Use solver.linear = \"multigrid\", or fewer nodes",
            )?;
            let factors = self.direct.factorise(&self.operator, &[shift]);
            self.met_singular_matrix = factors.as_ref().is_err_and(|error| *error == singular());
            Box::new(factors?.remove(0))
        } else {
            let cycle = self.multigrid_cycle(shift);
            hypre::check(&self.traits.comm)?;
            cycle
        };
        self.counts.factorisations += 1;
        self.inverses.push(shift, inverse);
        Ok(())
    }

    fn multigrid_cycle(&mut self, shift: Shift) -> Box<dyn Inverse> {
        if self.multigrid == Multigrid::WithFineLevels {
            let build = || FineLevels::of(&self.operator, self.active.as_ref()?).map(Rc::new);
            self.fine = self.fine.take().or_else(build);
            if !self.operator.traits.comm.any(self.fine.is_some()) {
                self.multigrid = Multigrid::Structured;
            }
        }
        if self.multigrid == Multigrid::WithLinearElements {
            self.two_levels = self.two_levels.take().or_else(|| TwoLevels::of(&self.operator).map(Rc::new));
            match &self.two_levels {
                Some(levels) => return levels.cycle(shift),
                None => self.multigrid = Multigrid::Algebraic,
            }
        }
        if self.multigrid == Multigrid::Aggregation {
            let build = || Some(Rc::new(Aggregation::of(&self.operator, self.active.as_ref()?)));
            self.aggregation = self.aggregation.take().or_else(build);
        }
        match (&self.fine, &self.aggregation) {
            (Some(fine), _) if shift.stiffness == 1.0 => fine.cycle(shift.mass),
            (_, Some(aggregation)) if shift.stiffness == 1.0 => aggregation.cycle(shift.mass),
            _ => hypre::multigrid(&self.operator, shift, self.active.as_ref(), self.multigrid == Multigrid::Algebraic),
        }
    }

    /// Moves to a sturdier back end after a solve reached only this relative residual, if there is one.
    pub fn fall_back(&mut self, pole: f64, reached: f64) -> Result<()> {
        let direct_fits = self.workload.fitting_factors(self.budget) > 0 && !self.forced;
        let direct_is_quick =
            direct_fits && self.workload.direct_seconds().0 < QUICK_FACTORISATION * self.workload.multigrid_seconds();
        self.inverses = Inverses::default();
        match self.linear {
            BackEnd::Direct => {
                self.met_singular_matrix = true;
                return Err(failed!(
                    "K + {pole:.3e} M is singular, or too nearly so to solve with (relative residual {reached:.1e})"
                ));
            }
            _ if self.multigrid == Multigrid::WithFineLevels => {
                self.multigrid = Multigrid::Structured;
                self.fine = None;
            }
            _ if self.multigrid == Multigrid::Structured && !direct_is_quick => self.multigrid = Multigrid::Aggregation,
            _ if self.multigrid != Multigrid::Algebraic && !direct_is_quick => {
                self.multigrid = Multigrid::Algebraic;
                self.aggregation = None;
                self.two_levels = None;
            }
            _ if direct_fits => self.linear = BackEnd::Direct,
            _ => {
                let cure = if self.forced {
                    "Use solver.linear = \"auto\" or \"direct\""
                } else {
                    "The direct solver needs more memory on rank 0"
                };
                return Err(failed!(
                    "multigrid does not converge on K + {pole:.3e} M (relative residual {reached:.1e}), as happens when convection dominates. {cure}, or refine the grid"
                ));
            }
        }
        Ok(())
    }
}
