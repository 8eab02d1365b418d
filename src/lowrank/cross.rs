//! Cross approximation along one variable: `f(v, rest) ~ sum_j u_j(v) f(v_j, rest)`.
//!
//! The functions `u_j` come from lines of `f` through the worst check points. The result is accepted only when
//! a fresh draw of check points, around all the formula's features, finds nothing to add.

use super::lattice::wrong_value;
use super::{Accuracy, Lattice, Strata, Target};
use crate::dense::{Lu, axpy, largest_magnitude, product, row};
use crate::error::Result;
use crate::formula::Argument;
use crate::problem::Field;
use ndarray::{Array2, aview1};
use std::cell::OnceCell;

pub struct Interpolation {
    /// The values `v_j`.
    pub pivots: Vec<f64>,
    /// The functions `u_j` at this rank's ticks, one row each.
    pub cardinal: Array2<f64>,
    pub accuracy: Accuracy,
}

/// Check points with the error left at each.
struct Checks {
    indices: Vec<[usize; 4]>,
    coordinates: [Vec<f64>; 4],
    weights: Vec<f64>,
    errors: Vec<f64>,
    norm: f64,
    /// Per term, its coefficient on the line through each point.
    coefficients: Vec<Vec<f64>>,
}

struct Cross<'a> {
    field: &'a Field,
    lattice: &'a Lattice,
    variable: usize,
    pivots: Vec<usize>,
    /// Each is 1 at its pivot and 0 at the earlier ones.
    terms: Array2<f64>,
    /// Per pivot, the earlier terms' values there.
    at_pivots: Vec<Vec<f64>>,
}

impl Interpolation {
    /// `None` past the target's rank. `strata` keeps the adapted boxes for the formula's other variables.
    /// Collective over the ranks that split `variable`.
    pub fn of(
        field: &Field,
        lattice: &Lattice,
        variable: usize,
        target: Target,
        strata: &OnceCell<Strata>,
    ) -> Result<Option<Interpolation>> {
        let ticks = &lattice.ticks[variable];
        if !field.formula.uses(variable) || ticks.len() == 1 {
            return Ok(Some(Interpolation {
                pivots: vec![ticks.at(0)],
                cardinal: Array2::ones((1, ticks.own_len())),
                accuracy: Accuracy::default(),
            }));
        }
        let mut cross = Cross {
            field,
            lattice,
            variable,
            pivots: Vec::new(),
            terms: Array2::zeros((0, ticks.own_len())),
            at_pivots: Vec::new(),
        };
        // Plain samples first: if the rank is too high, that shows without the cost of adapting.
        let uniform = Strata::uniform(&field.formula, lattice);
        for round in 0.. {
            let boxes =
                if round == 0 { &uniform } else { strata.get_or_init(|| Strata::adapted(&field.formula, lattice)) };
            let mut checks = cross.checks(boxes, round)?;
            let (error, rank) = (checks.relative_error(), cross.pivots.len());
            let short = |checks: &Checks, tolerance: f64| ticks.comm().root_value(checks.relative_error() > tolerance);
            if short(&checks, target.tolerance) {
                while short(&checks, target.tolerance / 4.0) && cross.add_term(&mut checks)? {
                    if cross.pivots.len() > target.most_rank {
                        return Ok(None);
                    }
                }
            }
            if round > 0 && cross.pivots.len() == rank {
                let unresolved = (!boxes.complete).then(|| field.key.clone()).into_iter().collect();
                let repeats: f64 =
                    (0..4).filter(|&v| !field.formula.uses(v)).map(|v| lattice.ticks[v].len() as f64).product();
                return Ok(Some(cross.finish(Accuracy {
                    error,
                    absolute: checks.weighted_norm() * repeats.sqrt(),
                    unresolved,
                })));
            }
        }
        unreachable!("every round but the last raises the rank, which is bounded")
    }
}

impl Checks {
    fn weighted_norm(&self) -> f64 {
        // Scaled, so that no square overflows or vanishes.
        let scale = largest_magnitude(&self.errors).max(f64::MIN_POSITIVE);
        scale
            * self
                .errors
                .iter()
                .zip(&self.weights)
                .map(|(error, weight)| weight * (error / scale).powi(2))
                .sum::<f64>()
                .sqrt()
    }

    fn relative_error(&self) -> f64 {
        self.weighted_norm() / self.norm.max(f64::MIN_POSITIVE)
    }
}

impl Cross<'_> {
    /// The formula at the check points, or at `pivot` on the lines through them.
    fn values(&self, checks: &Checks, pivot: Option<usize>) -> Result<Vec<f64>> {
        let mut arguments = [0, 1, 2, 3].map(|v| Argument::Each(&checks.coordinates[v]));
        if let Some(pivot) = pivot {
            arguments[self.variable] = Argument::Fixed(self.lattice.ticks[self.variable].at(pivot));
        }
        let mut values = vec![0.0; checks.indices.len()];
        self.field.formula.fill(arguments, &mut values);
        let Some(wrong) = values.iter().position(|value| !value.is_finite()) else { return Ok(values) };
        let mut index = checks.indices[wrong];
        index[self.variable] = pivot.unwrap_or(index[self.variable]);
        Err(wrong_value(self.field, self.lattice.point(index), "finite"))
    }

    fn checks(&self, strata: &Strata, round: u64) -> Result<Checks> {
        let (indices, weights) = strata.draw(round);
        let coordinates =
            [0, 1, 2, 3].map(|v| indices.iter().map(|index| self.lattice.ticks[v].at(index[v])).collect());
        let mut checks =
            Checks { indices, coordinates, weights, errors: Vec::new(), norm: 0.0, coefficients: Vec::new() };
        checks.errors = self.values(&checks, None)?;
        checks.norm = checks.weighted_norm();
        (0..self.pivots.len()).try_for_each(|term| self.subtract(term, &mut checks))?;
        Ok(checks)
    }

    /// The column of `index` on the one rank that answers for it.
    fn column(&self, index: usize) -> Option<usize> {
        let ticks = &self.lattice.ticks[self.variable];
        let [shared, own] = ticks.own();
        if shared.contains(&index) {
            ticks.comm().is_root().then_some(index)
        } else {
            own.contains(&index).then(|| shared.len() + index - own.start)
        }
    }

    fn subtract(&self, term: usize, checks: &mut Checks) -> Result<()> {
        let mut coefficients = self.values(checks, Some(self.pivots[term]))?;
        for (earlier, value) in checks.coefficients.iter().zip(&self.at_pivots[term]) {
            axpy(&mut coefficients, -value, earlier);
        }
        let mut values: Vec<f64> = checks
            .indices
            .iter()
            .map(|index| self.column(index[self.variable]).map_or(0.0, |column| self.terms[[term, column]]))
            .collect();
        self.lattice.ticks[self.variable].comm().sum(&mut values);
        checks
            .errors
            .iter_mut()
            .zip(values.iter().zip(&coefficients))
            .for_each(|(error, (value, coefficient))| *error -= value * coefficient);
        checks.coefficients.push(coefficients);
        Ok(())
    }

    /// Adds what is left of the line through the worst check point. False if that is only rounding.
    fn add_term(&mut self, checks: &mut Checks) -> Result<bool> {
        let (ticks, comm) = (&self.lattice.ticks[self.variable], self.lattice.ticks[self.variable].comm());
        let badness = |point: usize| checks.weights[point].sqrt() * checks.errors[point].abs();
        let worst = comm.root_value(
            (0..checks.errors.len()).max_by(|&a, &b| badness(a).total_cmp(&badness(b))).expect("some points"),
        );
        let index_of = |column: usize| ticks.own().into_iter().flatten().nth(column).expect("an own column");

        let mut through = self.lattice.point(checks.indices[worst]);
        let mut line = self.lattice.line(&self.field.formula, self.variable, through);
        comm.agree(line.iter().position(|value| !value.is_finite()).map_or(Ok(()), |column| {
            through[self.variable] = ticks.at(index_of(column));
            Err(wrong_value(self.field, through, "finite"))
        }))?;
        let scale = comm.max(largest_magnitude(&line));
        for (term, coefficients) in checks.coefficients.iter().enumerate() {
            axpy(&mut line, -coefficients[worst], row(&self.terms, term));
        }
        let peak = comm.max(largest_magnitude(&line));
        let pivot = comm.min(
            line.iter().position(|value| value.abs() == peak).map_or(f64::INFINITY, |column| index_of(column) as f64),
        ) as usize;
        if peak <= 8.0 * f64::EPSILON * scale || self.pivots.contains(&pivot) {
            return Ok(false);
        }

        self.terms.push_row(aview1(&line)).expect("lines of one length");
        let mut there = self
            .column(pivot)
            .map_or_else(|| vec![0.0; self.terms.nrows()], |column| self.terms.column(column).to_vec());
        comm.sum(&mut there);
        let height = there.pop().expect("the new term");
        self.terms.row_mut(self.pivots.len()).mapv_inplace(|value| value / height);
        self.pivots.push(pivot);
        self.at_pivots.push(there);
        self.subtract(self.pivots.len() - 1, checks)?;
        Ok(true)
    }

    fn finish(self, accuracy: Accuracy) -> Interpolation {
        let rank = self.pivots.len();
        let lower = Array2::from_shape_fn((rank, rank), |(i, j)| {
            self.at_pivots[i].get(j).copied().unwrap_or(f64::from(i == j))
        });
        let cardinal = product(&Lu::of(&lower).expect("a unit triangle").row_solver(), &self.terms);
        Interpolation {
            pivots: self.pivots.iter().map(|&pivot| self.lattice.ticks[self.variable].at(pivot)).collect(),
            cardinal,
            accuracy,
        }
    }
}
