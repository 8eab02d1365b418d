//! Solves `(D - N) x = b` where the diagonal `D` dominates, as it does in a short implicit step, by Chebyshev's
//! semi-iteration on Jacobi's method (Golub and Varga, Numer. Math. 3, 1961):
//!
//! `x(k + 1) = x(k - 1) + w(k + 1) (D^-1 (b + N x(k)) - x(k - 1))`.
//!
//! The rows' sums bound the radius `rho` of `D^-1 N`, so the number of sweeps is known beforehand, and they need no inner
//! product. Where the spectrum need not be real, as in a wind, `w = 1`, which is Jacobi's method itself. The sweeps are in
//! single precision: their callers take residuals in double, and correct again.

use super::Counts;
use super::scatter::Scatter;
use crate::base::dense::vectorised;
use crate::base::parallel::Comm;
use std::ops::Range;

/// Sweeps serve if each cuts the error to this part. A digit then takes eight of them, which cost less than a multigrid cycle.
const SLOWEST_RATE: f64 = 0.75;
/// What one solve in single precision can cut the error to.
const FINEST_ACCURACY: f64 = 1e-6;
/// The largest coupling and the largest right side are scaled to 1. Anything below this is then taken as 0, so that no
/// product is a subnormal number, which some processors are very slow with.
const NEGLIGIBLE: f32 = 1e-18;
/// The places that are swept side by side: four vector registers.
const LANES: usize = 32;

/// Where a rank's values stand. Its places hold its rows, its neighbours' rows, and zeros.
pub struct Places {
    pub count: usize,
    /// Runs of places, each with its rows.
    pub runs: Vec<(Range<usize>, Range<usize>)>,
    /// From the places of all ranks to those that hold a copy.
    pub halo: Scatter,
}

pub struct Sweeps {
    comm: Comm,
    places: Places,
    has_real_spectrum: bool,
    /// `N` in this `unit`: by the distance between two places, and else as (place, other place, value).
    unit: f64,
    bands: Vec<(isize, Vec<f32>)>,
    others: Vec<(u32, u32, f32)>,
    /// Per place, the sum of its couplings, and that of their sizes.
    sums: Vec<f32>,
    sizes: Vec<f32>,
    /// Per place, `unit / D`; 0 where there is no own row.
    inverse_diagonal: Vec<f32>,
    radius: f64,
    /// `D^-1 b`, and the last two iterates with a `margin` of zeros at either end.
    right_side: Vec<f32>,
    iterates: [Vec<f32>; 2],
    margin: usize,
    pub counts: Counts,
}

impl Sweeps {
    pub fn new(comm: &Comm, places: Places, has_real_spectrum: bool) -> Sweeps {
        let zeros = || vec![0.0; places.count.next_multiple_of(LANES)];
        Sweeps {
            comm: comm.clone(),
            has_real_spectrum,
            unit: 1.0,
            bands: Vec::new(),
            others: Vec::new(),
            sums: zeros(),
            sizes: zeros(),
            inverse_diagonal: zeros(),
            radius: f64::INFINITY,
            right_side: zeros(),
            iterates: Default::default(),
            margin: 0,
            counts: Counts::default(),
            places,
        }
    }

    /// The sweeps that cut an error to a tenth, for a matrix with this `radius`. `None` if they would not serve.
    fn per_digit(radius: f64, has_real_spectrum: bool) -> Option<f64> {
        let rate = if has_real_spectrum { radius / (1.0 + (1.0 - radius * radius).sqrt()) } else { radius };
        (rate <= SLOWEST_RATE).then(|| -rate.log10().recip())
    }

    /// The same for diffusion with this `pole`, where no row's size is more than `rate` times its mass.
    pub fn per_digit_at(pole: f64, rate: f64, has_real_spectrum: bool) -> Option<f64> {
        Sweeps::per_digit(rate / (rate + 2.0 * pole), has_real_spectrum)
    }

    pub fn is_coupled(&self) -> bool {
        !self.iterates[0].is_empty()
    }

    /// Takes `N`, as bands with a value per place, and as other entries.
    pub fn couple(&mut self, bands: &[(isize, &[f64])], others: &[(u32, u32, f64)]) {
        let in_bands = bands.iter().map(|band| crate::base::dense::largest_magnitude(band.1));
        let largest = in_bands.chain(others.iter().map(|entry| entry.2.abs())).fold(0.0, f64::max);
        self.unit = if largest.is_normal() { largest } else { 1.0 };
        let (scale, length) = (self.unit.recip(), self.sums.len());
        self.sums.fill(0.0);
        self.sizes.fill(0.0);
        self.bands.resize_with(bands.len(), || (0, vec![0.0; length]));
        for (kept, &(distance, values)) in self.bands.iter_mut().zip(bands) {
            kept.0 = distance;
            let entries = kept.1.iter_mut().zip(values).zip(self.sums.iter_mut().zip(&mut self.sizes));
            vectorised(
                #[inline(always)]
                || {
                    for ((kept, value), (sum, size)) in entries {
                        *kept = (scale * value) as f32;
                        *sum += *kept;
                        *size += kept.abs();
                    }
                },
            );
        }
        self.others = others.iter().map(|&(place, other, value)| (place, other, (scale * value) as f32)).collect();
        for &(place, _, value) in &self.others {
            self.sums[place as usize] += value;
            self.sizes[place as usize] += value.abs();
        }
        self.margin =
            bands.iter().map(|band| band.0.unsigned_abs()).max().unwrap_or(0).next_multiple_of(LANES).max(LANES);
        self.iterates.iter_mut().for_each(|iterate| iterate.resize(length + 2 * self.margin, 0.0));
    }

    /// Takes the diagonal with which each place's row adds up to `losses + pole masses`. Returns whether it dominates
    /// enough for sweeps to serve. Collective.
    pub fn aim(&mut self, losses: &[f64], pole: f64, masses: &[f64]) -> bool {
        let scale = self.unit.recip();
        let largest = vectorised(
            #[inline(always)]
            || {
                let mut largest = 0;
                for (run, _) in &self.places.runs {
                    let own = losses[run.clone()].iter().zip(&masses[run.clone()]);
                    let couplings = self.sums[run.clone()].iter().zip(&self.sizes[run.clone()]);
                    for (inverse, ((loss, mass), (sum, size))) in
                        self.inverse_diagonal[run.clone()].iter_mut().zip(own.zip(couplings))
                    {
                        let diagonal = (scale * (loss + pole * mass)) as f32 + sum;
                        *inverse = diagonal.recip();
                        let is_in_range = (diagonal > NEGLIGIBLE) & (*inverse > NEGLIGIBLE);
                        // Sizes order as their bits do, and integers vectorise where `f32::max` does not.
                        largest = largest.max(if is_in_range { size * *inverse } else { f32::INFINITY }.to_bits());
                    }
                }
                largest
            },
        );
        self.radius = self.comm.max(f64::from(f32::from_bits(largest)).min(1.0));
        Sweeps::per_digit(self.radius, self.has_real_spectrum).is_some()
    }

    /// The weights of the sweeps after the first, which is `D^-1 b`, until the error is cut to this `accuracy`.
    fn weights(&self, accuracy: f64) -> Vec<f32> {
        let square = if self.has_real_spectrum { self.radius * self.radius } else { 0.0 };
        let mut weights = Vec::new();
        // The error is `rho^k`, or else `1 / T_k(1 / rho)`.
        let (mut weight, mut error) = (2.0, self.radius);
        while error > accuracy.max(FINEST_ACCURACY) {
            weight = 1.0 / (1.0 - square * weight / 4.0);
            error *= if self.has_real_spectrum { self.radius * weight / 2.0 } else { self.radius };
            weights.push(weight as f32);
        }
        weights
    }

    /// The solution, with an error of this part of it, or of what single precision leaves. Collective.
    pub fn solve(&mut self, right_side: &[f64], accuracy: f64) -> Vec<f64> {
        let weights = self.weights(accuracy);
        self.counts.sweeps += 1 + weights.len();
        let mut solution = vec![0.0; right_side.len()];
        let largest = self.divide_by_diagonal(right_side, &mut solution);
        if weights.is_empty() {
            return solution;
        }
        let size = self.comm.max(if largest.is_nan() { f64::INFINITY } else { largest });
        if !size.is_normal() {
            return solution;
        }
        vectorised(
            #[inline(always)]
            || {
                let scale = size.recip();
                for (run, rows) in &self.places.runs {
                    let entries = self.right_side[run.clone()].iter_mut().zip(&solution[rows.clone()]);
                    entries.for_each(|(entry, value)| *entry = flushed((scale * value) as f32));
                }
            },
        );
        self.iterates[0][self.margin..][..self.right_side.len()].copy_from_slice(&self.right_side);
        self.iterates[1].fill(0.0);
        weights.into_iter().for_each(|weight| self.sweep(weight));
        vectorised(
            #[inline(always)]
            || {
                for (run, rows) in &self.places.runs {
                    let entries = solution[rows.clone()].iter_mut().zip(&self.iterates[0][self.margin + run.start..]);
                    entries.for_each(|(entry, &value)| *entry = size * f64::from(value));
                }
            },
        );
        solution
    }

    /// Returns the largest magnitude among the `quotients`.
    fn divide_by_diagonal(&self, right_side: &[f64], quotients: &mut [f64]) -> f64 {
        let scale = self.unit.recip();
        f64::from_bits(vectorised(
            #[inline(always)]
            || {
                let mut largest = 0;
                for (run, rows) in &self.places.runs {
                    let terms = right_side[rows.clone()].iter().zip(&self.inverse_diagonal[run.clone()]);
                    for (quotient, (value, &inverse)) in quotients[rows.clone()].iter_mut().zip(terms) {
                        *quotient = scale * f64::from(inverse) * value;
                        largest = largest.max(quotient.abs().to_bits() as i64);
                    }
                }
                largest as u64
            },
        ))
    }

    /// The new iterate takes the place of the last but one, and then comes first. Collective among neighbours.
    fn sweep(&mut self, weight: f32) {
        let Sweeps { margin, ref right_side, ref inverse_diagonal, .. } = *self;
        let [last, next] = &mut self.iterates;
        self.places.halo.apply_in_place(&mut last[margin..]);
        let next = &mut next[margin..][..right_side.len()];
        let shifted = |distance: isize| last[margin.wrapping_add_signed(distance)..].as_chunks::<LANES>().0;
        let terms: Vec<_> =
            self.bands.iter().map(|(distance, values)| (values.as_chunks::<LANES>().0, shifted(*distance))).collect();
        let own = right_side.as_chunks::<LANES>().0.iter().zip(inverse_diagonal.as_chunks::<LANES>().0);
        let groups = next.as_chunks_mut::<LANES>().0.iter_mut().zip(own).enumerate();
        vectorised(
            #[inline(always)]
            || {
                for (group, (next, (right_side, inverse))) in groups {
                    let mut sums = [0.0; LANES];
                    for (values, neighbours) in &terms {
                        let (values, neighbours) = (&values[group], &neighbours[group]);
                        for lane in 0..LANES {
                            sums[lane] += values[lane] * neighbours[lane];
                        }
                    }
                    let (before, right_side, inverse) = (*next, *right_side, *inverse);
                    for lane in 0..LANES {
                        let jacobi = right_side[lane] + inverse[lane] * sums[lane];
                        sums[lane] = flushed(before[lane] + weight * (jacobi - before[lane]));
                    }
                    *next = sums;
                }
            },
        );
        for &(place, other, value) in &self.others {
            next[place as usize] += weight * inverse_diagonal[place as usize] * value * last[margin + other as usize];
        }
        self.iterates.swap(0, 1);
    }
}

#[inline(always)]
fn flushed(value: f32) -> f32 {
    if value.abs() < NEGLIGIBLE { 0.0 } else { value }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::dense::{dot, noise, squared_distance};

    #[test]
    fn a_ring_is_solved_to_the_accuracy_asked_for_in_any_unit() {
        const SIZE: usize = 101;
        for (back, unit, most_sweeps) in [(1.0, 1.0, 15), (1.0, 1e-60, 15), (0.0, 1e60, 17)] {
            let comm = Comm::alone();
            let halo = Scatter::new(&comm, SIZE, std::iter::empty());
            let places = Places { count: SIZE, runs: vec![(0..SIZE, 0..SIZE)], halo };
            let mut sweeps = Sweeps::new(&comm, places, back == 1.0);
            let seam = [(0, SIZE as u32 - 1, back * unit), (SIZE as u32 - 1, 0, unit)];
            let [mut below, mut above] = [back, 1.0].map(|value| vec![value * unit; SIZE]);
            (below[0], above[SIZE - 1]) = (0.0, 0.0);
            sweeps.couple(&[(-1, &below), (1, &above)], &seam);
            assert!(!sweeps.aim(&[0.0; SIZE], 1e-3, &[unit; SIZE]));
            assert!(sweeps.aim(&[0.0; SIZE], 1.0, &[unit; SIZE]));
            let x: Vec<f64> = (0..SIZE as u64).map(noise).collect();
            let row = |i: usize| x[i] + back * (x[i] - x[(i + SIZE - 1) % SIZE]) + x[i] - x[(i + 1) % SIZE];
            let found = sweeps.solve(&(0..SIZE).map(|i| unit * row(i)).collect::<Vec<_>>(), 1e-5);
            assert!(squared_distance(&found, &x) < 1e-10 * dot(&x, &x) && sweeps.counts.sweeps <= most_sweeps);
        }
    }
}
