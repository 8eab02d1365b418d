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
use crate::base::dense::{largest_magnitude, vectorised};
use crate::base::parallel::Comm;
use pulp::{Simd, WithSimd};
use std::ops::Range;

/// Sweeps serve if each cuts the error to this part. A digit then takes eight of them, which cost less than a multigrid cycle.
const SLOWEST_RATE: f64 = 0.75;
/// What one solve in single precision can cut the error to.
const FINEST_ACCURACY: f64 = 1e-6;
/// The largest coupling and the largest right side are scaled to 1. Anything below this is then taken as 0, so that no
/// product is a subnormal number, which some processors are very slow with.
const NEGLIGIBLE: f32 = 1e-18;
/// So many vector registers are swept side by side. They hold no more places than the second.
const REGISTERS: usize = 4;
const LANES: usize = 64;
/// A diagonal that is within this part of the last one makes about the same of a residual.
const SAME_DIAGONAL: f32 = 0.02;

/// Where a rank's values stand. Its places hold its rows, its neighbours' rows, and zeros.
pub struct Places {
    pub count: usize,
    /// Runs of places, each with its rows.
    pub runs: Vec<(Range<usize>, Range<usize>)>,
    /// From the places of all ranks to those that hold a copy.
    pub halo: Scatter,
}

/// Its `values` follow a margin of zeros.
struct PaddedBand {
    distance: isize,
    values: Vec<f32>,
    /// In a symmetric matrix, the opposite band. Reading that one's values saves a third of a sweep's memory traffic.
    mirror: Option<usize>,
}

pub struct Sweeps {
    comm: Comm,
    places: Places,
    has_real_spectrum: bool,
    /// `N` in this `unit`: by the distance between two places, and else as (place, other place, value).
    unit: f64,
    bands: Vec<PaddedBand>,
    others: Vec<(u32, u32, f32)>,
    /// Per place, the sum of its couplings, and that of their sizes.
    sums: Vec<f32>,
    sizes: Vec<f32>,
    /// Per place, `unit / D`; 0 where there is no own row.
    inverse_diagonal: Vec<f32>,
    radius: f64,
    /// Whether the last diagonal is much unlike the one before.
    pub has_changed: bool,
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
            has_changed: true,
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
        let in_bands = bands.iter().map(|band| largest_magnitude(band.1));
        let largest = in_bands.chain(others.iter().map(|entry| entry.2.abs())).fold(0.0, f64::max);
        // A power of 2, so that it seldom changes.
        self.unit = if largest.is_normal() { largest.log2().floor().exp2() } else { 1.0 };
        let margin = bands.iter().map(|band| band.0.unsigned_abs()).max().unwrap_or(0).next_multiple_of(LANES);
        self.margin = margin;
        let (scale, length) = (self.unit.recip(), self.sums.len());
        self.sums.fill(0.0);
        self.sizes.fill(0.0);
        self.bands.resize_with(bands.len(), || PaddedBand {
            distance: 0,
            values: vec![0.0; margin + length],
            mirror: None,
        });
        for (kept, &(distance, values)) in self.bands.iter_mut().zip(bands) {
            kept.distance = distance;
            let entries = kept.values[margin..].iter_mut().zip(values).zip(self.sums.iter_mut().zip(&mut self.sizes));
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
        for index in 0..bands.len() {
            let PaddedBand { distance, ref values, .. } = self.bands[index];
            let mirrors = |other: &PaddedBand| {
                distance < 0
                    && other.distance == -distance
                    && other.values[margin - distance.unsigned_abs()..][..length] == values[margin..]
            };
            self.bands[index].mirror = self.bands.iter().position(mirrors);
        }
        self.others = others.iter().map(|&(place, other, value)| (place, other, (scale * value) as f32)).collect();
        for &(place, _, value) in &self.others {
            self.sums[place as usize] += value;
            self.sizes[place as usize] += value.abs();
        }
        self.iterates.iter_mut().for_each(|iterate| iterate.resize(length + 2 * self.margin, 0.0));
    }

    /// Takes the diagonal with which each place's row adds up to `losses + pole masses`. Returns whether it dominates
    /// enough for sweeps to serve. Collective.
    pub fn aim(&mut self, losses: &[f64], pole: f64, masses: &[f64]) -> bool {
        let scale = self.unit.recip();
        let (largest, has_changed) = vectorised(
            #[inline(always)]
            || {
                let (mut largest, mut has_changed) = (0, false);
                for (run, _) in &self.places.runs {
                    let own = losses[run.clone()].iter().zip(&masses[run.clone()]);
                    let couplings = self.sums[run.clone()].iter().zip(&self.sizes[run.clone()]);
                    for (inverse, ((loss, mass), (sum, size))) in
                        self.inverse_diagonal[run.clone()].iter_mut().zip(own.zip(couplings))
                    {
                        let diagonal = (scale * (loss + pole * mass)) as f32 + sum;
                        has_changed |= (diagonal * *inverse - 1.0).abs() > SAME_DIAGONAL;
                        *inverse = diagonal.recip();
                        let is_in_range = (diagonal > NEGLIGIBLE) & (*inverse > NEGLIGIBLE);
                        // Sizes order as their bits do, and integers vectorise where `f32::max` does not.
                        largest = largest.max(if is_in_range { size * *inverse } else { f32::INFINITY }.to_bits());
                    }
                }
                (largest, has_changed)
            },
        );
        let mut figures = [f64::from(f32::from_bits(largest)).min(1.0), f64::from(has_changed)];
        self.comm.greatest(&mut figures);
        (self.radius, self.has_changed) = (figures[0], figures[1] > 0.0);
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
        let mut solution = self.over_diagonal(right_side);
        if weights.is_empty() {
            return solution;
        }
        let largest = largest_magnitude(&solution);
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

    fn over_diagonal(&self, right_side: &[f64]) -> Vec<f64> {
        let scale = self.unit.recip();
        let mut quotients = Vec::with_capacity(right_side.len());
        for (run, rows) in &self.places.runs {
            quotients.resize(rows.start, 0.0);
            let terms = right_side[rows.clone()].iter().zip(&self.inverse_diagonal[run.clone()]);
            quotients.extend(terms.map(|(value, &inverse)| scale * f64::from(inverse) * value));
        }
        quotients.resize(right_side.len(), 0.0);
        quotients
    }

    /// The new iterate takes the place of the last but one, and then comes first. Collective among neighbours.
    fn sweep(&mut self, weight: f32) {
        let Sweeps { margin, ref right_side, ref inverse_diagonal, .. } = *self;
        let [last, next] = &mut self.iterates;
        self.places.halo.apply_in_place(&mut last[margin..]);
        let next = &mut next[margin..][..right_side.len()];
        let terms = self.bands.iter().map(|band| {
            let neighbours = margin.wrapping_add_signed(band.distance);
            let values = band.mirror.map_or(&band.values[margin..], |mirror| &self.bands[mirror].values[neighbours..]);
            [values, &last[neighbours..]]
        });
        pulp::Arch::new().dispatch(SweepOfBands { terms: terms.collect(), right_side, inverse_diagonal, weight, next });
        for &(place, other, value) in &self.others {
            next[place as usize] += weight * inverse_diagonal[place as usize] * value * last[margin + other as usize];
        }
        self.iterates.swap(0, 1);
    }
}

/// One sweep over the bands. The compiler does not vectorise it well by itself.
struct SweepOfBands<'a> {
    /// Each band's values, and those of the last iterate that they multiply.
    terms: Vec<[&'a [f32]; 2]>,
    right_side: &'a [f32],
    inverse_diagonal: &'a [f32],
    weight: f32,
    next: &'a mut [f32],
}

impl WithSimd for SweepOfBands<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let groups = |values| S::as_simd_f32s(values).0.as_chunks::<REGISTERS>().0;
        let terms: Vec<_> = self.terms.iter().map(|term| term.map(groups)).collect();
        let own = groups(self.right_side).iter().zip(groups(self.inverse_diagonal));
        let next = S::as_mut_simd_f32s(self.next).0.as_chunks_mut::<REGISTERS>().0;
        let (zero, weight, negligible) =
            (simd.splat_f32s(0.0), simd.splat_f32s(self.weight), simd.splat_f32s(NEGLIGIBLE));
        for (group, (next, (right_side, inverse))) in next.iter_mut().zip(own).enumerate() {
            let mut sums = [zero; REGISTERS];
            for [values, neighbours] in &terms {
                let (values, neighbours) = (&values[group], &neighbours[group]);
                for k in 0..REGISTERS {
                    sums[k] = simd.add_f32s(sums[k], simd.mul_f32s(values[k], neighbours[k]));
                }
            }
            for k in 0..REGISTERS {
                let jacobi = simd.add_f32s(right_side[k], simd.mul_f32s(inverse[k], sums[k]));
                let value = simd.add_f32s(next[k], simd.mul_f32s(weight, simd.sub_f32s(jacobi, next[k])));
                next[k] = simd.select_f32s_m32s(simd.less_than_f32s(simd.abs_f32s(value), negligible), zero, value);
            }
        }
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
