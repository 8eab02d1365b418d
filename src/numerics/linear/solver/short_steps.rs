//! Solves at poles so large that the diagonal dominates: iterative refinement with [`Sweeps`], and no set-up per pole.

use super::Solver;
use super::refinement::ResidualGoal;
use crate::base::dense::{axpy, dot, row_mut};
use crate::numerics::linear::scatter::Scatter;
use crate::numerics::linear::{Operator, Places, Shift, Sweeps};
use ndarray::{Array2, ArrayRef2};

/// A stencil has no more bands than this. A band must have an entry in one row of so many.
const MOST_BANDS: usize = 8;
const SPARSEST_BAND: usize = 8;
/// Sweeps aim at this part of the residual that is wanted, since it is the error that they cut.
const TARGET_MARGIN: f64 = 0.5;
/// A pass that leaves more than this part of the residual shows that they do not serve.
const LEAST_GAIN: f64 = 0.9;

#[derive(Default)]
pub enum ShortSteps {
    #[default]
    Barred,
    Allowed,
    Ready(Box<OperatorSweeps>),
}

pub struct OperatorSweeps {
    sweeps: Sweeps,
    /// Per row, its sum in `K`, and its mass.
    losses: Vec<f64>,
    masses: Vec<f64>,
    /// The last pole, and whether they serve there.
    aimed: (f64, bool),
}

impl OperatorSweeps {
    /// The places are the own rows, and then the other columns. Collective.
    fn of(operator: &Operator) -> OperatorSweeps {
        let (matrix, comm, rows) = (&operator.stiffness, &operator.traits.comm, &operator.traits.rows);
        let size = rows.len();
        let distance = |row: usize, column: usize| column as isize - (rows.start + row) as isize;
        let mut counts = vec![0_u32; 2 * size];
        matrix.for_each(|row, column, _| {
            if rows.contains(&column) && column != rows.start + row {
                counts[size.wrapping_add_signed(distance(row, column))] += 1;
            }
        });
        let common = (0..2 * size).filter(|&place| SPARSEST_BAND * counts[place] as usize >= size).take(MOST_BANDS);
        let mut bands: Vec<_> = common.map(|place| (place as isize - size as isize, vec![0.0; size])).collect();
        let mut others = Vec::new();
        matrix.for_each(|row, column, value| {
            if !rows.contains(&column) {
                let ghost = matrix.ghosts().binary_search(&(column as u32)).expect("a ghost per other column");
                others.push((row as u32, (size + ghost) as u32, -value));
            } else if let Some(band) = bands.iter_mut().find(|band| band.0 == distance(row, column)) {
                band.1[row] -= value;
            } else if column != rows.start + row {
                others.push((row as u32, (column - rows.start) as u32, -value));
            }
        });
        let halo = Scatter::new(comm, size, (size as u32..).zip(matrix.ghosts().iter().copied()));
        let places = Places { count: size + matrix.ghosts().len(), runs: vec![(0..size, 0..size)], halo };
        let mut sweeps = Sweeps::new(comm, places, operator.traits.symmetric);
        sweeps.couple(&bands.iter().map(|(distance, values)| (*distance, &values[..])).collect::<Vec<_>>(), &others);
        let masses = (0..size).map(|row| operator.mass.diagonal(row)).collect();
        OperatorSweeps { sweeps, losses: matrix.row_sums(|_, value| value), masses, aimed: (0.0, false) }
    }

    /// Collective.
    fn serve_at(&mut self, pole: f64) -> bool {
        if pole != self.aimed.0 {
            self.aimed = (pole, self.sweeps.aim(&self.losses, pole, &self.masses));
        }
        self.aimed.1
    }
}

impl Solver {
    /// Lets sweeps stand for the back end wherever they serve.
    pub fn allow_sweeps(&mut self) {
        if self.operator.mass.is_diagonal() && !self.operator.tridiagonal {
            self.short_steps = ShortSteps::Allowed;
        }
    }

    /// As [`Solver::solve_to`]. `None`, with the `residuals` as they were, where sweeps do not serve. Collective.
    pub fn solve_by_sweeps(
        &mut self,
        pole: f64,
        residuals: &mut ArrayRef2<f64>,
        goal: ResidualGoal,
    ) -> Option<Array2<f64>> {
        let Solver { operator, short_steps, counts, .. } = self;
        let is_short = || Sweeps::per_digit_at(pole, operator.traits.largest, operator.traits.symmetric).is_some();
        if matches!(short_steps, ShortSteps::Allowed) && is_short() {
            *short_steps = ShortSteps::Ready(Box::new(OperatorSweeps::of(operator)));
        }
        let ShortSteps::Ready(ready) = short_steps else { return None };
        if residuals.nrows() != 1 || !pole.is_finite() || !ready.serve_at(pole) {
            return None;
        }
        let norm = |vector: &[f64]| operator.traits.comm.total(dot(vector, vector)).sqrt();
        let mut solution = Array2::zeros(residuals.dim());
        let mut residual = row_mut(residuals, 0).to_vec();
        let mut image = vec![0.0; residual.len()];
        let mut left = norm(&residual);
        let target = goal.absolute.max(goal.relative * left);
        while left > target || left.is_nan() {
            let correction = ready.sweeps.solve(&residual, TARGET_MARGIN * target / left);
            *counts = *counts + std::mem::take(&mut ready.sweeps.counts);
            operator.apply(Shift::of(pole), &correction, &mut image);
            axpy(&mut residual, -1.0, &image);
            axpy(row_mut(&mut solution, 0), 1.0, &correction);
            let before = std::mem::replace(&mut left, norm(&residual));
            if left.is_nan() || left > LEAST_GAIN * before {
                *short_steps = ShortSteps::Barred;
                return None;
            }
        }
        counts.solves += 1;
        row_mut(residuals, 0).copy_from_slice(&residual);
        Some(solution)
    }
}
