//! The FFT-diagonalised solve of independent modes `y' + lambda y = f`.
//!
//! Steps are cut into blocks. In a block the BDF matrix becomes an omega-circulant, which the FFT diagonalises:
//! it wraps `omega` times the block's last `s` values round to stand before its first. A correction of rank `s`
//! takes those out and puts the previous block's last values in. Blocks are thus joined by an affine map of `s`
//! values per mode, and ranks by a scan of those maps.

use super::Bdf;
use crate::dense::{Complex, axpy, row, row_mut, vectorised};
use crate::parallel::{Comm, pieces};
use ndarray::{Array2, Array3, ArrayRef2, ArrayView2, ArrayViewMut2, s};
use rustfft::{Fft, FftPlanner};
use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

/// Below 1 the circulant is regular for every mode that does not grow, a zero eigenvalue included.
const OMEGA: f64 = 0.1;
const LONGEST_BLOCK: usize = 1024;

thread_local! {
    static PLANNER: RefCell<FftPlanner<f64>> = RefCell::new(FftPlanner::new());
}

/// The forward and the inverse transform of one length, neither scaled.
pub fn transforms(length: usize) -> [Arc<dyn Fft<f64>>; 2] {
    PLANNER.with_borrow_mut(|planner| [planner.plan_fft_forward(length), planner.plan_fft_inverse(length)])
}

/// The last `s` values of a mode, newest first.
type Past = [Complex; 6];

/// A real mode in one row, or a complex one in two: its real part, then its imaginary part.
struct Mode {
    row: usize,
    complex: bool,
    /// `tau / (symbol + tau lambda)` at each frequency, with the FFT's scale.
    gains: Vec<Complex>,
    /// The real and the imaginary part of the response to each past value, until it has died away.
    responses: [Array2<f64>; 2],
}

/// How a run of steps takes the past before it to the past after it.
#[derive(Clone, Copy)]
struct Transfer {
    matrix: [Past; 6],
    offset: Past,
}

pub struct Modes {
    order: usize,
    block: usize,
    modes: Vec<Mode>,
    /// `omega^(n / block)`, which makes the omega-circulant a plain one.
    twist: Vec<f64>,
}

impl Modes {
    /// `values` has one eigenvalue per row; a complex mode has `conj(lambda)`, then `lambda`.
    pub fn new(bdf: &Bdf, tau: f64, values: &[Complex], steps: usize) -> Modes {
        // A mode that grew by 1 / omega within a block would make the circulant singular.
        let growth = values.iter().map(|value| bdf.growth(value * tau)).fold(1.0, f64::max);
        let mut block = steps.next_power_of_two().clamp(8, LONGEST_BLOCK);
        while block > 8 && growth.powi(block as i32) > 3.0 {
            block /= 2;
        }
        let radius = OMEGA.powf(1.0 / block as f64);
        let angle = |j: usize| -std::f64::consts::TAU * j as f64 / block as f64;
        let symbols: Vec<Complex> = (0..block).map(|j| bdf.symbol(Complex::from_polar(radius, angle(j)))).collect();
        let (mut modes, mut row) = (Vec::new(), 0);
        while row < values.len() {
            let complex = values[row].im != 0.0;
            let mu = values[row + usize::from(complex)] * tau;
            let gains = symbols.iter().map(|symbol| (symbol + mu).inv() * (tau / block as f64)).collect();
            modes.push(Mode { row, complex, gains, responses: responses(bdf, mu, block) });
            row += 1 + usize::from(complex);
        }
        Modes {
            order: bdf.order,
            block,
            modes,
            twist: (0..block).map(|n| OMEGA.powf(n as f64 / block as f64)).collect(),
        }
    }

    /// Solves for this rank's steps, into one row of `states` per row of the modes. Collective.
    ///
    /// `load` has a row per signal. `head` has the states before rank 0's first step, oldest first.
    /// `finished` is shown each block while it is still in the cache.
    pub fn solve(
        &self,
        comm: &Comm,
        (load, signals): (&ArrayRef2<f64>, ArrayView2<f64>),
        head: &ArrayRef2<f64>,
        mut states: ArrayViewMut2<f64>,
        mut finished: impl FnMut(Range<usize>, ArrayView2<f64>),
    ) {
        let blocks: Vec<Range<usize>> = pieces(0..signals.ncols(), self.block).collect();
        let mut wraps = Array3::zeros((blocks.len(), self.modes.len(), self.order));
        let mut work = Circulant::new(self, load);
        let mut transfers = vec![Transfer::identity(); self.modes.len()];
        for (steps, mut wraps) in blocks.iter().zip(wraps.outer_iter_mut()) {
            let mut states = states.slice_mut(s![.., steps.clone()]);
            work.solve(signals.slice(s![.., steps.clone()]), &mut states, &mut wraps);
            if comm.rank() + 1 < comm.size() {
                for ((mode, transfer), wrap) in self.modes.iter().zip(&mut transfers).zip(wraps.rows()) {
                    *transfer = mode.transfer(&states, wrap.as_slice().expect("C order")).after(transfer, self.order);
                }
            }
        }

        let start = |mode: &Mode| -> Past {
            std::array::from_fn(|lag| {
                head.nrows().checked_sub(lag + 1).map_or(Complex::ZERO, |step| mode.value(&head.t(), step))
            })
        };
        let before = scan(comm, transfers, self.order);
        let mut pasts: Vec<Past> =
            self.modes.iter().zip(before).map(|(mode, transfer)| transfer.apply(&start(mode), self.order)).collect();
        for (steps, wraps) in blocks.into_iter().zip(wraps.outer_iter()) {
            let mut states = states.slice_mut(s![.., steps.clone()]);
            for ((mode, past), wrap) in self.modes.iter().zip(&mut pasts).zip(wraps.rows()) {
                mode.correct(&mut states, wrap.as_slice().expect("C order"), past);
            }
            finished(steps, states.view());
        }
    }
}

fn responses(bdf: &Bdf, mu: Complex, block: usize) -> [Array2<f64>; 2] {
    let (s, scale) = (bdf.order, -(bdf.alpha[0] + mu).inv());
    // The impulse response; every other response is a combination of its shifts.
    let mut impulse = vec![scale];
    while impulse.len() < block && impulse.iter().rev().take(s).any(|value| value.norm_sqr() > 1e-50 * scale.norm_sqr())
    {
        impulse.push(
            impulse.iter().rev().zip(&bdf.alpha[1..=s]).map(|(value, alpha)| value * alpha).sum::<Complex>() * scale,
        );
    }
    let response = |lag: usize, n: usize| {
        (0..(s - lag).min(n + 1)).map(|shift| impulse[n - shift] * bdf.alpha[lag + 1 + shift]).sum::<Complex>()
    };
    let imaginary_length = if mu.im == 0.0 { 0 } else { impulse.len() };
    [
        Array2::from_shape_fn((s, impulse.len()), |(lag, n)| response(lag, n).re),
        Array2::from_shape_fn((s, imaginary_length), |(lag, n)| response(lag, n).im),
    ]
}

impl Mode {
    fn value(&self, states: &ArrayRef2<f64>, step: usize) -> Complex {
        Complex::new(states[[self.row, step]], if self.complex { states[[self.row + 1, step]] } else { 0.0 })
    }

    fn response(&self, lag: usize, step: usize) -> Complex {
        let [re, im] = [0, 1].map(|part| self.responses[part].get((lag, step)).copied().unwrap_or(0.0));
        Complex::new(re, im)
    }

    /// The map of one block, from its uncorrected `states`.
    fn transfer(&self, states: &ArrayRef2<f64>, wrap: &[Complex]) -> Transfer {
        let mut transfer = Transfer { matrix: Default::default(), offset: Past::default() };
        for lag in 0..wrap.len() {
            let Some(step) = states.ncols().checked_sub(lag + 1) else {
                transfer.matrix[lag][lag - states.ncols()] = Complex::ONE;
                continue;
            };
            transfer.offset[lag] = self.value(states, step);
            for (older, wrapped) in wrap.iter().enumerate() {
                transfer.matrix[lag][older] = self.response(older, step);
                transfer.offset[lag] -= transfer.matrix[lag][older] * wrapped;
            }
        }
        transfer
    }

    /// Swaps the wrapped values for the true `past`, which then moves to the end of the block.
    fn correct(&self, states: &mut ArrayRef2<f64>, wrap: &[Complex], past: &mut Past) {
        for (lag, wrapped) in wrap.iter().enumerate() {
            let (change, [re, im]) = (past[lag] - wrapped, [0, 1].map(|part| row(&self.responses[part], lag)));
            if change.l1_norm() < 1e-250 {
                continue;
            }
            axpy(row_mut(states, self.row), change.re, re);
            if self.complex {
                axpy(row_mut(states, self.row), -change.im, im);
                axpy(row_mut(states, self.row + 1), change.re, im);
                axpy(row_mut(states, self.row + 1), change.im, re);
            }
        }
        let length = states.ncols();
        *past =
            std::array::from_fn(
                |lag| if lag < length { self.value(states, length - 1 - lag) } else { past[lag - length] },
            );
    }
}

impl Transfer {
    fn identity() -> Transfer {
        Transfer {
            matrix: std::array::from_fn(|i| std::array::from_fn(|j| f64::from(i == j).into())),
            offset: Past::default(),
        }
    }

    fn apply(&self, past: &Past, order: usize) -> Past {
        std::array::from_fn(|i| self.offset[i] + (0..order).map(|j| self.matrix[i][j] * past[j]).sum::<Complex>())
    }

    fn after(&self, earlier: &Transfer, order: usize) -> Transfer {
        let mut both = Transfer { matrix: Default::default(), offset: self.apply(&earlier.offset, order) };
        for (i, j) in (0..order).flat_map(|i| (0..order).map(move |j| (i, j))) {
            both.matrix[i][j] = (0..order).map(|l| self.matrix[i][l] * earlier.matrix[l][j]).sum();
        }
        both
    }

    fn entries(&mut self, order: usize) -> impl Iterator<Item = &mut f64> {
        let rows = self.matrix[..order].iter_mut().chain([&mut self.offset]);
        rows.flat_map(move |row| &mut row[..order]).flat_map(|Complex { re, im }| [re, im])
    }
}

/// For each mode, the map of all lower ranks together, in `log2(ranks) + 1` exchanges.
fn scan(comm: &Comm, mut own: Vec<Transfer>, order: usize) -> Vec<Transfer> {
    let from_below = |own: &mut [Transfer], distance: usize| {
        let sent: Vec<f64> = own.iter_mut().flat_map(|transfer| transfer.entries(order)).map(|entry| *entry).collect();
        let (mut received, mut theirs) = (vec![0.0; sent.len()], vec![Transfer::identity(); own.len()]);
        let to = Some(comm.rank() + distance).filter(|&rank| rank < comm.size()).map(|rank| (rank, &sent[..]));
        let from = comm.rank().checked_sub(distance);
        comm.exchange(to.as_slice(), from.map(|rank| (rank, &mut received[..])).into_iter().collect());
        if from.is_some() {
            theirs
                .iter_mut()
                .flat_map(|transfer| transfer.entries(order))
                .zip(received)
                .for_each(|(entry, value)| *entry = value);
        }
        theirs
    };
    let mut distance = 1;
    while distance + 1 < comm.size() {
        let earlier = from_below(&mut own, distance);
        own.iter_mut().zip(&earlier).for_each(|(own, earlier)| *own = own.after(earlier, order));
        distance *= 2;
    }
    from_below(&mut own, 1)
}

/// The omega-circulant solve of one block.
struct Circulant<'a> {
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
    fn new(modes: &'a Modes, load: &'a ArrayRef2<f64>) -> Circulant<'a> {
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
    fn solve(&mut self, signals: ArrayView2<f64>, states: &mut ArrayRef2<f64>, wraps: &mut ArrayRef2<Complex>) {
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
                    mix(lane, &self.signal_spectra, |signal| self.load[[signal, a.row]]);
                    mix(other, &self.signal_spectra, |signal| second_row.map_or(0.0, |row| self.load[[signal, row]]));
                    for ((entry, other), (gain, other_gain)) in
                        lane.iter_mut().zip(&*other).zip(a.gains.iter().zip(&partner.unwrap_or(a).gains))
                    {
                        let other = other * other_gain;
                        *entry = *entry * gain + Complex::new(-other.im, other.re);
                    }
                },
            );
            self.transforms[1].process_with_scratch(lane, &mut self.scratch);
            let values = || lane.iter().zip(&self.untwist).map(|(value, untwist)| value * untwist);
            row_mut(states, a.row).iter_mut().zip(values()).for_each(|(state, value)| *state = value.re);
            if let Some(second_row) = second_row {
                row_mut(states, second_row).iter_mut().zip(values()).for_each(|(state, value)| *state = value.im);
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
