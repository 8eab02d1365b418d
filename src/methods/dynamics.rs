//! Whether an operator only damps, or can make an error grow or ring.
//!
//! Row and column sums settle this for diffusion and convection. Otherwise the Ritz values of a small Krylov space from
//! a random start do, since a mode that the data barely touch can still come to dominate.

use super::Context;
use crate::base::dense::{Complex, eigenvalues, map_rows, noise, single_row};
use crate::base::error::Result;
use crate::numerics::krylov::{Krylov, PoleRange, PoleRule};
use crate::numerics::linear::{BackEnd, OperatorBounds, Pencil, Solver};
use crate::numerics::time::TimeGrid;

/// Enough for a mode that stands apart from the rest to show.
const MOST_SURVEY_ITERATIONS: f64 = 14.0;
const LEAST_SURVEY_ITERATIONS: f64 = 4.0;
/// Rough solves show whether anything is amiss, and fine ones then how much.
const SURVEY_ACCURACIES: [f64; 2] = [0.1, 1e-6];
/// A mode whose rate times the step is larger is no longer followed by the steps, which may even damp it.
const FOLLOWED: f64 = 0.5;
/// A mode that grows by less than this part in a period may be rounding.
const NOTICEABLE_GROWTH: f64 = 0.01;
/// Far past any use, and far from overflow.
const MOST_AMPLIFICATION: f64 = 1e30;
/// The steps that a warning advises for each e-fold of a growing mode.
const ADVISED_STEPS_PER_E_FOLD: f64 = 10.0;

#[derive(Clone, Copy)]
pub struct Dynamics {
    /// The rate of the fastest growing mode, and the fastest that any grows under the scheme.
    pub growth: f64,
    pub stepped_growth: f64,
    /// The factor by which the scheme, over the whole run, amplifies modes that should decay.
    pub instability: f64,
    /// The most that a mode answers a load at its own frequency more strongly than a steady one.
    pub ringing: f64,
    /// Whether the operator is symmetric, so that there is no transient growth beyond that of its modes.
    pub damped: bool,
    /// The part of the growth that may be only passing, because the wind carries it out.
    pub flushing: f64,
}

impl Dynamics {
    pub const DAMPED: Dynamics =
        Dynamics { growth: 0.0, stepped_growth: 0.0, instability: 1.0, ringing: 1.0, damped: true, flushing: 0.0 };

    /// Tells the solver the growth that it finds. Collective.
    pub fn of(solver: &mut Solver, time_grid: &TimeGrid) -> Result<Dynamics> {
        let bound = solver.bounds.growth;
        let stable = scheme_is_stable(&solver.bounds, time_grid);
        if bound * time_grid.stage.span() < 1.0 && stable {
            solver.set_growth(0.0);
            return Ok(Dynamics::DAMPED);
        }
        // As for any rational Krylov space, the work goes with the logarithm of the range of rates to be searched.
        let iterations = if stable { 1.0 + libm::log(bound * time_grid.stage.span()) } else { f64::INFINITY };
        let iterations = iterations.clamp(LEAST_SURVEY_ITERATIONS, MOST_SURVEY_ITERATIONS) as usize;
        let mut found = Dynamics::DAMPED;
        for accuracy in SURVEY_ACCURACIES {
            found = Dynamics::of_modes(&survey(solver, time_grid, iterations, accuracy)?, bound, time_grid);
            for figure in [&mut found.growth, &mut found.stepped_growth, &mut found.instability, &mut found.ringing] {
                *figure = time_grid.comm.root_value(*figure);
            }
            if solver.linear == BackEnd::Direct || found.growth == 0.0 && found.instability == 1.0 {
                break;
            }
        }
        solver.set_growth(found.growth);
        let damped = solver.traits().symmetric && found.growth * time_grid.stage.span() < 1.0;
        Ok(Dynamics { damped, flushing: solver.bounds.flushing(), ..found })
    }

    /// From eigenvalues or Ritz values. The latter can lie to the left of the spectrum, so growth is held to its `bound`.
    pub fn of_modes(values: &[Complex], bound: f64, time_grid: &TimeGrid) -> Dynamics {
        let tau = time_grid.stage.tau();
        let slowest = 1.0 / time_grid.stage.span();
        let mut dynamics = Dynamics::DAMPED;
        for value in values.iter().filter(|value| value.im >= 0.0) {
            let value = Complex::new(value.re.max(-bound), value.im);
            let per_step = time_grid.bdf.growth(value * tau);
            if value.re < 0.0 {
                dynamics.growth = dynamics.growth.max(-value.re);
                dynamics.stepped_growth = dynamics.stepped_growth.max(per_step.ln() / tau);
            } else {
                let in_all = per_step.powf(time_grid.bdf_steps() as f64).min(MOST_AMPLIFICATION);
                dynamics.instability = dynamics.instability.max(in_all);
            }
            if value.im * tau < std::f64::consts::PI {
                dynamics.ringing = dynamics.ringing.max(value.im / (value.re.abs() + slowest));
            }
        }
        dynamics
    }

    /// With the ringing and the instability of a projected system's decaying modes.
    pub fn with_ritz_values(self, mut values: Vec<Complex>, time_grid: &TimeGrid) -> Dynamics {
        values.retain(|value| value.re >= 0.0);
        let seen = Dynamics::of_modes(&values, 0.0, time_grid);
        Dynamics {
            instability: self.instability.max(seen.instability),
            ringing: self.ringing.max(seen.ringing),
            ..self
        }
    }

    /// The factor by which an error of the first step can have grown by the last.
    pub fn amplification(&self, time_grid: &TimeGrid) -> f64 {
        ((self.stepped_growth * time_grid.stage.span()).exp() * self.instability).min(MOST_AMPLIFICATION)
    }

    pub fn warn(&self, context: &Context) {
        let time = &context.time_grid.stage;
        if time.periodic && (self.growth - self.flushing) * time.span() > NOTICEABLE_GROWTH {
            context.console.warn(format!(
                "a mode grows at a rate of {:.1e}, so no run would settle into this periodic state; check the sign of {}",
                self.growth, context.stiffness_keys
            ));
        }
        if (self.growth - self.flushing) * time.tau() > FOLLOWED {
            let culprit = context.stiffness_keys;
            context.console.warn(format!(
                "a mode grows at a rate of {:.1e}, faster than steps of {:.1e} can follow, so the result says little of it; check the sign of {culprit}, or take {:.0e} steps or more",
                self.growth,
                time.tau(),
                ADVISED_STEPS_PER_E_FOLD * self.growth * time.span()
            ));
        }
    }
}

/// The Ritz values of a rational Krylov space from a random vector. Collective.
fn survey(solver: &mut Solver, time_grid: &TimeGrid, iterations: usize, accuracy: f64) -> Result<Vec<Complex>> {
    let range = PoleRange { growth: solver.traits().growth, ..PoleRange::of_steps(time_grid, false) };
    let random = single_row(solver.traits().rows.clone().map(|row| 0.5 + noise(row as u64)).collect());
    let weighted = map_rows(&random, |x, y| solver.mass().apply(x, y));
    // Smoothed, so that the stiffest rows do not swamp the projected matrix.
    let start = solver.solve(range.first(), &weighted, accuracy)?;
    let symmetric = solver.traits().symmetric;
    let mut krylov = Krylov::new(solver, PoleRule::Rational, range, start)?;
    krylov.grow(iterations, accuracy)?;
    eigenvalues(&krylov.basis.reduced()?.0, symmetric)
}

/// Whether the symbol of convection and diffusion, an ellipse through 0, keeps out of the scheme's region of instability.
fn scheme_is_stable(bounds: &OperatorBounds, time_grid: &TimeGrid) -> bool {
    const SAMPLES: usize = 32;
    /// An amplification over the whole run that is worth a survey.
    const NOTICEABLE: f64 = 2.0;
    if time_grid.stage.order <= 2 || bounds.convection == 0.0 {
        return true;
    }
    let height = bounds.convection * time_grid.stage.tau();
    let half_width = height / bounds.skewness;
    let amplification = |sample: usize| {
        let (sine, cosine) = (std::f64::consts::PI * sample as f64 / SAMPLES as f64).sin_cos();
        let per_step = time_grid.bdf.growth(Complex::new(half_width * (1.0 - cosine), height * sine));
        per_step.powf(time_grid.bdf_steps() as f64)
    };
    (1..SAMPLES).all(|sample| amplification(sample) < NOTICEABLE)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::parallel::Comm;
    use crate::numerics::linear::{Mass, Operator, Sparse};
    use crate::numerics::time::Stage;

    fn dynamics(entries: Vec<(u32, u32, f64)>, order: usize) -> (Dynamics, usize) {
        let size = entries.iter().map(|entry| entry.0 as usize + 1).max().unwrap();
        let stiffness = Sparse::from_entries(&Comm::alone(), 0..size, entries);
        let symmetric = stiffness.is_symmetric();
        let mut solver = Solver::for_axis(Operator::new(&Comm::alone(), stiffness, Mass::Identity, symmetric).into());
        let time_grid = TimeGrid::new(Stage::from_zero(10.0, 250, order), &Comm::alone());
        (Dynamics::of(&mut solver, &time_grid).unwrap(), solver.counts.solves)
    }

    fn rod(wind: f64) -> Vec<(u32, u32, f64)> {
        let row = |i: u32| [(i, i, 200.0), (i, i.wrapping_sub(1), -100.0 - wind), (i, i + 1, -100.0 + wind)];
        (0..300).flat_map(row).filter(|entry| entry.1 < 300).collect()
    }

    #[test]
    fn convection_and_diffusion_are_damped_without_a_solve() {
        for order in [1, 3] {
            let (found, solves) = dynamics(rod(20.0), order);
            assert!(found.damped && solves == 0);
        }
    }

    #[test]
    fn one_growing_state_among_many_is_found() {
        let (found, _) = dynamics([rod(0.0), vec![(300, 300, -3.0)]].concat(), 2);
        assert!(!found.damped && (found.growth - 3.0).abs() < 1e-3, "{}", found.growth);
    }

    #[test]
    fn an_oscillator_rings_and_high_orders_amplify_it() {
        let oscillator = vec![(300, 300, 0.04), (300, 301, -40.0), (301, 300, 40.0), (301, 301, 0.04)];
        let [second, fourth] = [2, 4].map(|order| dynamics([rod(0.0), oscillator.clone()].concat(), order).0);
        assert!(second.ringing > 100.0 && second.instability == 1.0 && fourth.instability > 1e10);
    }
}
