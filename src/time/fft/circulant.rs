//! One block of steps with its end wrapped round to its start, solved by FFT.

use super::{Modes, OMEGA, transforms};
use crate::dense::{Complex, row_mut, vectorised};
use ndarray::{ArrayRef2, ArrayView2};
use rustfft::Fft;
use std::sync::Arc;

pub struct Circulant<'a> {
    modes: &'a Modes,
    /// The modes that share one complex transform: two real ones, or a complex one.
    lanes: Vec<(usize, Option<usize>)>,
    load: &'a ArrayRef2<f64>,
    transforms: [Arc<dyn Fft<f64>>; 2],
    untwist: Vec<f64>,
    signal_spectra: Vec<Complex>,
    forcing: [Vec<Complex>; 2],
    scratch: Vec<Complex>,
}

impl<'a> Circulant<'a> {
    pub fn new(modes: &'a Modes, load: &'a ArrayRef2<f64>) -> Circulant<'a> {
        let (complex, real): (Vec<usize>, Vec<usize>) =
            (0..modes.modes.len()).partition(|&index| modes.modes[index].complex);
        let lanes = complex
            .iter()
            .map(|&index| (index, None))
            .chain(real.chunks(2).map(|two| (two[0], two.get(1).copied())))
            .collect();
        let (transforms, zeros) = (transforms(modes.block), |length: usize| vec![Complex::ZERO; length]);
        Circulant {
            scratch: zeros(transforms[0].get_inplace_scratch_len().max(transforms[1].get_inplace_scratch_len())),
            untwist: modes.twist.iter().map(|factor| factor.recip()).collect(),
            signal_spectra: zeros(load.nrows() * modes.block),
            forcing: [zeros(modes.block), zeros(modes.block)],
            modes,
            lanes,
            load,
            transforms,
        }
    }

    /// `states` must be zero on entry. `wraps` gets the values that the circulant put before the block.
    pub fn solve(&mut self, signals: ArrayView2<f64>, states: &mut ArrayRef2<f64>, wraps: &mut ArrayRef2<Complex>) {
        let block = self.modes.block;
        if signals.iter().all(|&value| value == 0.0) {
            return;
        }
        for (signal, spectrum) in signals.rows().into_iter().zip(self.signal_spectra.chunks_mut(block)) {
            spectrum[signal.len()..].fill(Complex::ZERO);
            spectrum
                .iter_mut()
                .zip(signal.iter().zip(&self.modes.twist))
                .for_each(|(entry, (value, twist))| *entry = (value * twist).into());
        }
        self.transforms[0].process_with_scratch(&mut self.signal_spectra, &mut self.scratch);

        for &(first, second) in &self.lanes {
            let a = &self.modes.modes[first];
            let partner = second.map(|second| &self.modes.modes[second]);
            let second_row = partner.map(|b| b.row).or(a.complex.then_some(a.row + 1));
            let [lane, other] = &mut self.forcing;
            vectorised(
                #[inline(always)]
                || {
                    let weights = |signal: usize| {
                        [Some(a.row), second_row].map(|row| row.map_or(0.0, |row| self.load[[signal, row]]))
                    };
                    let gains = a.gains.iter().zip(&partner.unwrap_or(a).gains);
                    let times_i = |value: Complex| Complex::new(-value.im, value.re);
                    if self.load.nrows() == 1 {
                        // One product with the spectrum serves both modes.
                        let [weight, other_weight] = weights(0);
                        for ((entry, value), (gain, other_gain)) in lane.iter_mut().zip(&self.signal_spectra).zip(gains)
                        {
                            *entry = value * (gain * weight + times_i(other_gain * other_weight));
                        }
                        return;
                    }
                    mix(lane, &self.signal_spectra, |signal| weights(signal)[0]);
                    mix(other, &self.signal_spectra, |signal| weights(signal)[1]);
                    for ((entry, other), (gain, other_gain)) in lane.iter_mut().zip(&*other).zip(gains) {
                        *entry = *entry * gain + times_i(other * other_gain);
                    }
                },
            );
            self.transforms[1].process_with_scratch(lane, &mut self.scratch);
            let values = || lane.iter().zip(&self.untwist).map(|(value, untwist)| value * untwist);
            untwist(row_mut(states, a.row), lane, &self.untwist, |value| value.re);
            if let Some(second_row) = second_row {
                untwist(row_mut(states, second_row), lane, &self.untwist, |value| value.im);
            }
            for (lag, value) in values().rev().take(self.modes.order).enumerate() {
                wraps[[first, lag]] = if a.complex { value * OMEGA } else { (value.re * OMEGA).into() };
                if let Some(second) = second {
                    wraps[[second, lag]] = (value.im * OMEGA).into();
                }
            }
        }
    }
}

/// `out = sum_j weight(j) spectra[j]`.
#[inline(always)]
fn mix(out: &mut [Complex], spectra: &[Complex], weight: impl Fn(usize) -> f64) {
    for (signal, spectrum) in spectra.chunks(out.len()).enumerate() {
        let weight = weight(signal);
        if signal == 0 {
            out.iter_mut().zip(spectrum).for_each(|(entry, value)| *entry = value * weight);
        } else {
            out.iter_mut().zip(spectrum).for_each(|(entry, value)| *entry += value * weight);
        }
    }
}

fn untwist(out: &mut [f64], lane: &[Complex], factors: &[f64], part: impl Fn(&Complex) -> f64) {
    vectorised(
        #[inline(always)]
        || out.iter_mut().zip(lane.iter().zip(factors)).for_each(|(out, (value, factor))| *out = part(value) * factor),
    );
}
