//! The periodic solution of `y' + H y = L^T g`, for signals without a mean.
//!
//! Where BDF wraps round, its matrix is a circulant, which the discrete Fourier transform diagonalises. Harmonic `f` of
//! `N` steps then solves
//!
//! `(H + z_f) y_f = L^T g_f`, `z_f = a(exp(-2 pi i f / N)) / tau`, `a(z) = sum_i alpha_i z^i`,
//!
//! by back substitution in a Schur form of `H`. Their sum gives the states that stand before step 1. From those the
//! usual solve finds all the steps, with no start-up. A preview takes the low harmonics as they are, and the others in bands.

use super::fft::transforms;
use super::{ProjectedSystem, TimeGrid};
use crate::base::dense::{
    Complex, Triangle, append_rows, beside, complex_schur, is_finite, product, stack, symmetric_eigen,
};
use crate::base::parallel::{overlap, pieces};
use ndarray::{Array2, ArrayRef2, ArrayView2, Axis, s};
use std::f64::consts::TAU;
use std::ops::Range;

/// The harmonics that a preview has exactly, and the steps at which it sums them: three to the shortest wave.
const LOW_HARMONICS: usize = 128;
const SAMPLED_STEPS: usize = 3 * LOW_HARMONICS;
/// A band ends at this multiple of its first harmonic, so that the response changes little within it.
const BAND_RATIO: f64 = 1.5;
/// So many harmonics are solved at a time, which bounds their memory.
const AT_ONCE: usize = 1024;

/// The signals' Fourier coefficients from harmonic 1 to `N / 2`, a row each, scaled to have the norm of the steps.
pub struct Harmonics {
    /// This rank's share.
    own: Range<usize>,
    coefficients: Array2<Complex>,
    /// On every rank: the low ones, and then rows with the energy of each band. Each row has its harmonic.
    previewed: Array2<Complex>,
    previewed_at: Vec<f64>,
    /// Takes the real and then the imaginary parts of the low harmonics to the sampled steps.
    waves: Array2<f64>,
    pub sampled_steps: Vec<usize>,
}

/// The factor from a harmonic's sum over the steps to its coefficient, and from that to its amplitude.
fn scale(harmonic: usize, steps: usize) -> f64 {
    // All but the highest stand for their conjugates too.
    (if 2 * harmonic == steps { 1.0 } else { 2.0 } / steps as f64).sqrt()
}

/// What a unit coefficient of a harmonic comes to at a step: the real part of this.
fn wave(harmonic: usize, step: usize, steps: usize) -> Complex {
    Complex::from_polar(scale(harmonic, steps), TAU * (harmonic * step % steps) as f64 / steps as f64)
}

fn parts(values: &ArrayRef2<Complex>) -> [Array2<f64>; 2] {
    [values.mapv(|value| value.re), values.mapv(|value| value.im)]
}

/// The rows' real parts, and below them their imaginary parts.
fn as_real_rows(values: &ArrayRef2<Complex>) -> Array2<f64> {
    stack(values.ncols(), parts(values).iter().map(|part| part.view()))
}

impl Harmonics {
    /// `signals` has a column for each of this rank's BDF steps. Collective.
    pub fn new(time_grid: &TimeGrid, signals: ArrayView2<f64>) -> Harmonics {
        let comm = &time_grid.comm;
        let (steps, count) = (time_grid.stage.steps, signals.nrows());
        let share = comm.share(steps / 2);
        let own = share.start + 1..share.end + 1;
        let low = LOW_HARMONICS.min(steps / 2);
        let mut coefficients = Array2::zeros((own.len(), count));
        let mut previewed = Array2::zeros((low, count));
        let [forward, _] = transforms(steps);
        for (index, signal) in signals.rows().into_iter().enumerate() {
            let mut sums: Vec<Complex> = comm.all_gather(&signal.to_vec()).into_iter().map(Complex::from).collect();
            // The last step is step 0.
            sums.rotate_right(1);
            forward.process(&mut sums);
            for (all, first) in [(&mut coefficients, own.start), (&mut previewed, 1)] {
                (first..).zip(all.column_mut(index)).for_each(|(f, entry)| *entry = sums[f] * scale(f, steps));
            }
        }

        let mut previewed_at: Vec<f64> = (1..=low).map(|harmonic| harmonic as f64).collect();
        let mut first = low + 1;
        while first <= steps / 2 && count > 0 {
            let band = first..(BAND_RATIO * first as f64) as usize;
            let here = overlap(&band, &own);
            let mut triangle = Triangle::new(2 * count);
            let mut moments = [0.0; 2];
            if !here.is_empty() {
                let rows = coefficients.slice(s![here.start - own.start..here.end - own.start, ..]);
                triangle.absorb(&parts(&rows).each_ref().map(|part| part.view()));
                for (harmonic, row) in here.zip(rows.rows()) {
                    let energy: f64 = row.iter().map(Complex::norm_sqr).sum();
                    moments = [moments[0] + energy, moments[1] + energy * harmonic as f64];
                }
            }
            let factor = triangle.finish(comm);
            comm.sum(&mut moments);
            if moments[0] > 0.0 {
                let entry = |(i, j): (usize, usize)| Complex::new(factor[[i, j]], factor[[i, count + j]]);
                let rows = Array2::from_shape_fn((factor.nrows(), count), entry);
                previewed.append(Axis(0), rows.view()).expect("a column per signal");
                // At its centre of energy, which is exact for a single wave.
                previewed_at.resize(previewed.nrows(), moments[1] / moments[0]);
            }
            first = band.end;
        }

        let samples = SAMPLED_STEPS.min(steps);
        let sampled_steps: Vec<usize> = (0..=samples).map(|sample| sample * steps / samples).collect();
        let [re, im] = parts(&Array2::from_shape_fn((samples + 1, low), |(i, f)| wave(f + 1, sampled_steps[i], steps)));
        Harmonics { own, coefficients, previewed, previewed_at, waves: beside(&re, &-im), sampled_steps }
    }

    /// The states at the sampled steps, then rows `(y, g)` for the low harmonics that make them, and for the bands.
    /// `None` if the system is singular or overflows.
    pub fn preview(&self, time_grid: &TimeGrid, system: &ProjectedSystem) -> Option<[Array2<f64>; 3]> {
        let resolvent = Resolvent::of(system)?;
        let states = resolvent.modes(time_grid, &self.previewed, &self.previewed_at).dot(&resolvent.vectors);
        let low = self.waves.ncols() / 2;
        let [smooth, ripples] = [0..low, low..states.nrows()].map(|rows| {
            let [states, signals] =
                [&states, &self.previewed].map(|all| as_real_rows(&all.slice(s![rows.clone(), ..])));
            beside(&states, &signals)
        });
        let sampled = product(&self.waves, &smooth.slice(s![.., ..system.size()]));
        (is_finite(&smooth) && is_finite(&ripples)).then_some([sampled, smooth, ripples])
    }

    /// The last steps that BDF reaches back to from step 1, oldest first. Not finite if the system is singular. Collective.
    pub fn wrapped_states(&self, time_grid: &TimeGrid, system: &ProjectedSystem) -> Array2<f64> {
        let (steps, order) = (time_grid.stage.steps, time_grid.stage.order);
        let own_part = |resolvent: Resolvent| {
            let mut sums = Array2::<Complex>::zeros((order, system.size()));
            for rows in pieces(0..self.own.len(), AT_ONCE) {
                let first = self.own.start + rows.start;
                let harmonics: Vec<f64> = (first..first + rows.len()).map(|harmonic| harmonic as f64).collect();
                let before = |(i, f): (usize, usize)| wave(first + f, order - 1 - i, steps).conj();
                let waves = Array2::from_shape_fn((order, rows.len()), before);
                sums += &waves.dot(&resolvent.modes(time_grid, &self.coefficients.slice(s![rows, ..]), &harmonics));
            }
            let mut states = Array2::zeros((0, system.size()));
            append_rows(&mut states, &sums.dot(&resolvent.vectors).mapv(|value| value.re));
            states
        };
        let singular = || Array2::from_elem((order, system.size()), f64::NAN);
        time_grid.comm.sum_matrix(Resolvent::of(system).map_or_else(singular, own_part))
    }
}

/// A system in the coordinates of a Schur form `H = Q T Q^H`, where a shift costs no new factorisation.
struct Resolvent {
    /// `y = modes * vectors`, for rows.
    vectors: Array2<Complex>,
    triangle: Array2<Complex>,
    is_diagonal: bool,
    load: Array2<Complex>,
}

impl Resolvent {
    fn of(system: &ProjectedSystem) -> Option<Resolvent> {
        let (vectors, triangle) = if system.symmetric {
            let (values, vectors) = symmetric_eigen(&system.matrix).ok()?;
            (vectors.mapv(Complex::from), Array2::from_diag(&ndarray::aview1(&values).mapv(Complex::from)))
        } else {
            let (unitary, triangle) = complex_schur(&system.matrix).ok()?;
            (unitary.reversed_axes(), triangle)
        };
        let load = system.load.mapv(Complex::from).dot(&vectors.t().mapv(|value| value.conj()));
        Some(Resolvent { vectors, triangle, is_diagonal: system.symmetric, load })
    }

    /// The response to each row of the signals' `coefficients`, at its harmonic.
    fn modes(&self, time_grid: &TimeGrid, coefficients: &ArrayRef2<Complex>, harmonics: &[f64]) -> Array2<Complex> {
        let stage = time_grid.stage;
        let mut modes = coefficients.dot(&self.load);
        for (mut row, harmonic) in modes.rows_mut().into_iter().zip(harmonics) {
            let delay = Complex::from_polar(1.0, -TAU * harmonic / stage.steps as f64);
            let shift = time_grid.bdf.symbol(delay) / stage.tau();
            for i in (0..row.len()).rev() {
                let later = i + 1..if self.is_diagonal { i + 1 } else { row.len() };
                let coupling: Complex = later.map(|j| self.triangle[[i, j]] * row[j]).sum();
                row[i] = (row[i] - coupling) / (self.triangle[[i, i]] + shift);
            }
        }
        modes
    }
}
