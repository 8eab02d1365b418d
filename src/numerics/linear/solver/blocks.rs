//! Solving for a block of right sides, each refined until its true residual passes.

use super::refinement::{ResidualGoal, Shifted};
use super::{Multigrid, Solver};
use crate::base::dense::row_mut;
use crate::base::error::Result;
use crate::numerics::linear::gmres::Workspace;
use crate::numerics::linear::multigrid::hypre;
use crate::numerics::linear::{BackEnd, Shift};
use ndarray::{Array2, ArrayRef2, s};
use std::ops::Range;

/// Multigrid takes so many right sides at once. More would add to GMRES's memory, and save few more bytes.
const MOST_AT_ONCE: usize = 2;
/// They are solved to one residual together, so their sizes may differ by this factor at most.
const LIKE_SIZES: f64 = 4.0;

impl Solver {
    /// Solves for each row of `residuals`, and leaves in it what is still unsolved. Collective.
    pub fn solve_to(&mut self, pole: f64, residuals: &mut ArrayRef2<f64>, goal: ResidualGoal) -> Result<Array2<f64>> {
        if let Some(solution) = self.solve_by_sweeps(pole, residuals, goal) {
            return Ok(solution);
        }
        self.prepare(Shift::of(pole))?;
        self.solve_blocks(&[Shift::of(pole)], residuals, goal)
    }

    /// The same with an equal block of the rows for each of some prepared `shifts`.
    pub(super) fn solve_blocks(
        &mut self,
        shifts: &[Shift],
        residuals: &mut ArrayRef2<f64>,
        goal: ResidualGoal,
    ) -> Result<Array2<f64>> {
        let count = residuals.nrows();
        let block = count / shifts.len();
        let mut solutions = Array2::zeros(residuals.dim());
        self.counts.solves += count;
        let mut sizes = Vec::new();
        for index in 0..count {
            let (mut system, workspace) = self.shifted(shifts[index / block], 1);
            let residual = row_mut(residuals, index);
            system.relax_penalties(row_mut(&mut solutions, index), residual, workspace);
            sizes.push(system.norm(residual));
        }
        if self.linear == BackEnd::Direct && count > 0 {
            let mut corrections = residuals.to_owned();
            self.inverses.apply(shifts, &mut corrections);
            for (rows, &shift) in crate::base::parallel::pieces(0..count, block).zip(shifts) {
                let (mut system, workspace) = self.shifted(shift, block);
                let [correction, x, residual] =
                    [&mut *corrections, &mut *solutions, residuals].map(|all| joined(all, rows.clone()));
                system.correct(correction, x, residual, workspace);
            }
        }
        let most = if self.linear == BackEnd::Direct { 1 } else { MOST_AT_ONCE };
        let mut first = 0;
        while first < count {
            let is_alike = |size: &&f64| **size <= LIKE_SIZES * sizes[first] && sizes[first] <= LIKE_SIZES * **size;
            let together = 1 + sizes[first + 1..].iter().take(most - 1).take_while(is_alike).count();
            let rows = first..first + together;
            let [x, residual] = [&mut *solutions, residuals].map(|all| joined(all, rows.clone()));
            self.refine(shifts[first / block], x, residual, &sizes[rows], goal)?;
            first += together;
        }
        Ok(solutions)
    }

    /// The system for `count` vectors and a prepared shift.
    fn shifted(&mut self, shift: Shift, count: usize) -> (Shifted<'_>, &mut Workspace) {
        let is_symmetric = self.linear == BackEnd::Multigrid && self.multigrid == Multigrid::Aggregation;
        let is_definite = is_symmetric && self.traits.symmetric && shift.mass >= self.traits.growth;
        let Solver { operator, bounds, inverses, signal, workspace, .. } = self;
        (Shifted { operator, bounds, shift, inverse: inverses.of(shift), count, is_definite, signal }, workspace)
    }

    /// Refines with one back end after another, until the residual `r` passes. The right sides have these `sizes`.
    fn refine(&mut self, shift: Shift, x: &mut [f64], r: &mut [f64], sizes: &[f64], goal: ResidualGoal) -> Result<()> {
        let size = sizes.iter().copied().fold(0.0, f64::hypot);
        loop {
            let (mut system, workspace) = self.shifted(shift, sizes.len());
            let refined = system.refine((x, r), size, goal, workspace);
            if self.linear == BackEnd::Multigrid {
                hypre::check(&self.traits.comm)?;
                self.counts.cycles += sizes.len() * refined.unwrap_or(0);
            }
            let Err(reached) = refined else { return Ok(()) };
            self.fall_back(shift.mass / shift.stiffness, reached)?;
            self.prepare(shift)?;
        }
    }
}

/// Some rows as one long vector.
fn joined(vectors: &mut ArrayRef2<f64>, rows: Range<usize>) -> &mut [f64] {
    vectors.slice_mut(s![rows, ..]).into_slice().expect("C order")
}
