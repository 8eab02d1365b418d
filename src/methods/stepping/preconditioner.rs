//! A lagged preconditioner: solves `A x = b` for a matrix that keeps changing, with the inverse `P` of an earlier one, by
//! generalised conjugate residuals on `P A x = P b` (Eisenstat, Elman and Schultz, SIAM J. Numer. Anal. 20, 1983).
//!
//! The preconditioner stands on the left. What is made small is then about the error itself, however stiff the rows are.

use super::equations::{Halt, Halting};
use crate::base::dense::{axpy, dot, single_row};
use crate::base::error::Error;
use crate::base::parallel::Comm;
use crate::methods::Work;
use crate::numerics::linear::{BackEnd, Counts, Pencil, ResidualGoal, Shift, Solver};

/// An adaptive step starts a few times its own error from its solution, and needs to cut that by no more than this.
pub const ROUGH: f64 = 0.06;
/// The factor by which a pole may differ from that of the inverse. A factorisation is dearer to renew than a cycle.
const CYCLE_REACH: f64 = 1.3;
const FACTOR_REACH: f64 = 1.8;
/// One cycle tells the size of an error only if so many of them solve to this residual. If not, that solve stands for it.
const TRIAL_CYCLES: usize = 14;
const TRIAL_RESIDUAL: f64 = 1e-6;
/// Smaller poles are harder, so the trial is repeated when the pole has fallen by this factor.
const TRIAL_REACH: f64 = 10.0;
/// A preconditioner has slowed if it takes more iterations per digit, and has failed after so many in all.
const SLOW_PER_DIGIT: f64 = 2.5;
const MOST_ITERATIONS: usize = 16;

pub struct LaggedPreconditioner {
    comm: Comm,
    /// `None` until the first Jacobian is there.
    solver: Option<Solver>,
    /// That of the inverse.
    pole: Option<f64>,
    /// The pole at which multigrid was last tried, and whether it was quick there.
    trial: Option<(f64, bool)>,
    /// Whether the last solve was slow.
    pub has_slowed: bool,
    /// Those of the solvers before this one.
    earlier: Counts,
}

/// A matrix that a solver cannot cope with ends the steps, but not what they have given.
fn breakdown(error: Error) -> Halt {
    Halt::Breakdown(error.to_string())
}

impl LaggedPreconditioner {
    pub fn new(comm: &Comm) -> LaggedPreconditioner {
        let earlier = Counts::default();
        LaggedPreconditioner { comm: comm.clone(), solver: None, pole: None, trial: None, has_slowed: false, earlier }
    }

    pub fn renew(&mut self, solver: Solver) {
        *self = LaggedPreconditioner {
            solver: Some(solver),
            earlier: self.work().counts,
            ..LaggedPreconditioner::new(&self.comm)
        };
    }

    pub fn solver(&mut self) -> &mut Solver {
        self.solver.as_mut().expect("renewed before its first use")
    }

    pub fn work(&self) -> Work {
        let own = self.solver.as_ref().map_or(Counts::default(), |solver| solver.counts);
        let counts = self.earlier + own;
        let has_only_swept = counts.sweeps > 0 && counts.factorisations == 0;
        let linear = self.solver.as_ref().filter(|_| !has_only_swept).map(|solver| solver.linear);
        Work { linear, counts, ..Work::default() }
    }

    /// Counts work that was done in its place.
    pub fn take_in(&mut self, counts: Counts) {
        self.earlier = self.earlier + counts;
    }

    /// Collective.
    pub fn norm(&self, vector: &[f64]) -> f64 {
        self.comm.total(dot(vector, vector)).sqrt()
    }

    /// Makes sure of an inverse for a pole near this one. Returns whether that is another. Collective.
    pub fn aim_at(&mut self, pole: f64) -> Halting<bool> {
        let reach = if self.solver().cost_of_new_pole() > 1.0 { FACTOR_REACH } else { CYCLE_REACH };
        if self.pole.is_some_and(|kept| pole <= reach * kept && kept <= reach * pole) {
            return Ok(false);
        }
        self.pole = None;
        self.solver().prepare(Shift::of(pole)).map_err(breakdown)?;
        self.pole = Some(pole);
        Ok(true)
    }

    /// With the solver's own matrix, and all its checks and fallbacks. Collective.
    pub fn solve_fully(&mut self, pole: f64, residual: Vec<f64>) -> Halting<Vec<f64>> {
        self.pole = None;
        let accuracy = ResidualGoal::or_rounding(TRIAL_RESIDUAL);
        let solution = self.solver().solve_to(pole, &mut single_row(residual), accuracy).map_err(breakdown)?;
        self.pole = Some(pole);
        Ok(solution.into_raw_vec_and_offset().0)
    }

    /// About the error that a residual stands for. Collective.
    pub fn precondition(&mut self, mut residual: Vec<f64>) -> Halting<Vec<f64>> {
        let pole = self.pole.expect("aimed at a pole");
        let is_quick = self.trial.is_some_and(|(tried, was_quick)| was_quick && TRIAL_REACH * pole >= tried);
        if self.solver().linear == BackEnd::Direct || is_quick || !self.norm(&residual).is_finite() {
            self.solver().apply_inverse(&mut residual);
            return Ok(residual);
        }
        let before = self.solver().counts.cycles;
        let solution = self.solve_fully(pole, residual.clone())?;
        let is_quick = (1..=TRIAL_CYCLES).contains(&(self.solver().counts.cycles - before));
        self.trial = Some((pole, is_quick));
        // An iteration that goes on with single cycles must begin with one, or it would solve another system.
        if is_quick { self.precondition(residual) } else { Ok(solution) }
    }

    /// The solution whose right side is `left` once preconditioned, to an error of norm `target`, by generalised conjugate
    /// residuals. Unlike GMRES they have the last residual at hand, which is one more correction for free.
    /// `None` if they do not get there. Collective.
    pub fn improve(
        &mut self,
        mut apply: impl FnMut(&[f64], &mut [f64]),
        mut left: Vec<f64>,
        target: f64,
    ) -> Halting<Option<Vec<f64>>> {
        let comm = self.comm.clone();
        let mut solution = vec![0.0; left.len()];
        // Each direction, its image, and the squared norm of that.
        let mut found: Vec<(Vec<f64>, Vec<f64>, f64)> = Vec::new();
        let first = self.norm(&left);
        let mut size = first;
        self.solver().counts.solves += 1;
        while size > target && found.len() < MOST_ITERATIONS {
            let mut direction = left.clone();
            let mut image = vec![0.0; left.len()];
            apply(&direction, &mut image);
            image = self.precondition(image)?;
            for (earlier, earlier_image, square) in &found {
                let overlap = comm.total(dot(&image, earlier_image)) / square;
                axpy(&mut image, -overlap, earlier_image);
                axpy(&mut direction, -overlap, earlier);
            }
            let mut products = [dot(&left, &image), dot(&image, &image)];
            comm.sum(&mut products);
            axpy(&mut solution, products[0] / products[1], &direction);
            axpy(&mut left, -products[0] / products[1], &image);
            found.push((direction, image, products[1]));
            size = self.norm(&left);
        }
        self.has_slowed = found.len() as f64 > 1.0 + SLOW_PER_DIGIT * (first / size).log10();
        axpy(&mut solution, 1.0, &left);
        Ok((size <= target).then_some(solution))
    }
}
