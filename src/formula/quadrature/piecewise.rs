//! A formula in `u` alone as a piecewise polynomial, right to the quadrature's accuracy, for its values and its means at
//! every node and step. A piece is the widest dyadic interval on which a Chebyshev interpolant converges (Trefethen,
//! Approximation Theory and Approximation Practice, SIAM, 2013), and is found when a value first falls into it.

use super::lobatto::AGREEMENT;
use crate::base::dense::vectorised;
use crate::formula::{Formula, Interval, UNKNOWN};
use std::f64::consts::PI;

const DEGREE: usize = 8;
/// So many values are tested together for whether they all lie on one piece.
const BATCH: usize = 64;
/// Pieces lie within this size of `u`, and are no narrower than the second, however near 0.
const RANGE: f64 = (1_u64 << 32) as f64;
const NARROWEST: f64 = 1.0 / (1_u64 << 60) as f64;
/// A jump or a kink takes a hundred trials. This ends the work on a formula that never settles, after some 50 ms.
const MOST_TRIALS: usize = 30_000;
/// On one piece the values differ by no more than this factor, so that each is right to its own digits.
const MOST_VARIATION: f64 = 1.5;

pub struct Piecewise {
    formula: Formula,
    /// They rise, and do not overlap.
    pieces: Vec<Piece>,
    /// The place of the piece that was found last.
    last: usize,
    trials_left: usize,
}

#[derive(Clone, Copy)]
pub struct Piece {
    range: Interval,
    /// In powers of `(u - middle) * scale`. There are no terms where no polynomial serves.
    coefficients: [f64; DEGREE + 1],
    terms: usize,
    middle: f64,
    scale: f64,
}

impl Piece {
    /// It holds no value.
    pub const NONE: Piece = Piece {
        range: Interval { low: f64::INFINITY, high: f64::NEG_INFINITY },
        coefficients: [0.0; DEGREE + 1],
        terms: 0,
        middle: 0.0,
        scale: 0.0,
    };

    fn constant(range: Interval, value: f64) -> Piece {
        let mut piece = Piece { range, terms: usize::from(value.is_finite()), ..Piece::NONE };
        piece.coefficients[0] = value;
        piece
    }

    #[inline(always)]
    pub fn holds(&self, u: f64) -> bool {
        (self.range.low <= u) & (u < self.range.high)
    }

    /// Its value, if that is the same all over it.
    pub fn level(&self) -> Option<f64> {
        (self.terms == 1).then_some(self.coefficients[0])
    }

    /// Between two values that it holds. This is the divided difference of its integral by Horner's rule, which loses no
    /// digits however near the two are.
    #[inline(always)]
    pub fn mean(&self, first: f64, last: f64) -> f64 {
        const SHARES: [f64; DEGREE + 1] = [1.0, 0.5, 1.0 / 3.0, 0.25, 0.2, 1.0 / 6.0, 1.0 / 7.0, 0.125, 1.0 / 9.0];
        let [first, last] = [first, last].map(|u| (u - self.middle) * self.scale);
        let (mut partial, mut mean) = (0.0, 0.0);
        for (coefficient, share) in self.coefficients[..self.terms].iter().zip(SHARES).rev() {
            partial = partial * first + coefficient * share;
            mean = mean * last + partial;
        }
        mean
    }

    /// By Horner's rule.
    #[inline(always)]
    fn value_and_slope(&self, u: f64) -> (f64, f64) {
        let terms = self.coefficients[..self.terms].iter().rev();
        terms.fold((0.0, 0.0), |so_far, &coefficient| self.with_term(so_far, coefficient, u))
    }

    #[inline(always)]
    fn with_term(&self, (value, slope): (f64, f64), coefficient: f64, u: f64) -> (f64, f64) {
        let place = (u - self.middle) * self.scale;
        (value * place + coefficient, slope * place + self.scale * value)
    }

    /// The same for many values side by side.
    #[inline(always)]
    fn fill(&self, u: &[f64], values: &mut [f64], slopes: &mut [f64]) {
        values.fill(self.coefficients[self.terms - 1]);
        slopes.fill(0.0);
        for &coefficient in self.coefficients[..self.terms - 1].iter().rev() {
            for ((value, slope), &u) in values.iter_mut().zip(&mut *slopes).zip(u) {
                (*value, *slope) = self.with_term((*value, *slope), coefficient, u);
            }
        }
    }

    /// `None` if the formula needs narrower pieces.
    fn fitted(formula: &Formula, range: Interval) -> Option<Piece> {
        let at = |u: f64| formula.at([0.0, 0.0, 0.0, 0.0, u]);
        let middle = range.middle();
        if let Some(bounds) = formula.bounds_if_rough(&range.of_unknown_at([0.0; 5])) {
            let is_flat = bounds.width() <= AGREEMENT * bounds.low.abs() && bounds.low.is_finite();
            let is_rounding = range.width() <= 4.0 * f64::EPSILON * range.magnitude();
            return (is_flat || is_rounding).then(|| Piece::constant(range, at(middle)));
        }
        let wave = |k: usize| (PI * k as f64 / DEGREE as f64).cos();
        let samples: [f64; DEGREE + 1] = std::array::from_fn(|j| at(middle + wave(j) * range.width() / 2.0));
        let values = Interval::hull(&samples);
        if values.width() == 0.0 {
            return Some(Piece::constant(range, values.low));
        }
        let least = values.low.abs().min(values.high.abs());
        if !varies_little(values) {
            return None;
        }
        let halved = |k: usize| if k == 0 || k == DEGREE { 0.5 } else { 1.0 };
        let series: [f64; DEGREE + 1] = std::array::from_fn(|k| {
            2.0 / DEGREE as f64 * halved(k) * (0..=DEGREE).map(|j| halved(j) * samples[j] * wave(j * k)).sum::<f64>()
        });
        let terms = 1 + series.iter().rposition(|term| term.abs() > AGREEMENT / DEGREE as f64 * least)?;
        // The last two terms, an even and an odd one, must be negligible.
        (terms < DEGREE).then(|| Piece {
            range,
            coefficients: in_powers(&series[..terms]),
            terms,
            middle,
            scale: 2.0 / range.width(),
        })
    }
}

/// A Chebyshev series as a polynomial, by `T(k + 1) = 2 s T(k) - T(k - 1)`.
fn in_powers(series: &[f64]) -> [f64; DEGREE + 1] {
    let [mut sum, mut before, mut now] = [[0.0; DEGREE + 1]; 3];
    // `T(-1)` is `T(1)`.
    (now[0], before[1]) = (1.0, 1.0);
    for term in series {
        sum.iter_mut().zip(now).for_each(|(sum, part)| *sum += term * part);
        let next = std::array::from_fn(|power| if power > 0 { 2.0 * now[power - 1] } else { 0.0 } - before[power]);
        before = std::mem::replace(&mut now, next);
    }
    sum
}

impl Piecewise {
    /// `None` unless the formula is in `u` alone.
    pub fn of(formula: &Formula) -> Option<Piecewise> {
        let empty = || Piecewise { formula: formula.clone(), pieces: Vec::new(), last: 0, trials_left: MOST_TRIALS };
        (formula.variables == 1 << UNKNOWN).then(empty)
    }

    /// `None` where the formula has no polynomial.
    pub fn piece_at(&mut self, u: f64) -> Option<&Piece> {
        if !self.pieces.get(self.last).is_some_and(|piece| piece.holds(u)) {
            self.last = self.pieces.partition_point(|piece| piece.range.high <= u);
            if !self.pieces.get(self.last).is_some_and(|piece| piece.holds(u)) {
                self.add_piece_at(u)?;
            }
        }
        Some(&self.pieces[self.last]).filter(|piece| piece.terms > 0)
    }

    /// Between two values; `None` if the formula has no polynomial somewhere there.
    pub fn mean(&mut self, first: f64, last: f64) -> Option<f64> {
        let [low, high] = if first < last { [first, last] } else { [last, first] };
        let (mut from, mut integral) = (low, 0.0);
        loop {
            let piece = self.piece_at(from)?;
            let to = if piece.range.high < high { piece.range.high } else { high };
            let mean = piece.mean(from, to);
            if from == low && to == high {
                return Some(mean);
            }
            integral += mean * (to - from);
            if to >= high || to.is_nan() {
                return Some(integral / (high - low));
            }
            from = to;
            self.last += 1;
        }
    }

    /// Writes the value and the slope at each `u`. Returns false, with the work unfinished, if some `u` has no polynomial.
    pub fn fill(&mut self, u: &[f64], values: &mut [f64], slopes: &mut [f64]) -> bool {
        vectorised(
            #[inline(always)]
            || {
                for (u, (values, slopes)) in u.chunks(BATCH).zip(values.chunks_mut(BATCH).zip(slopes.chunks_mut(BATCH)))
                {
                    let Some(&piece) = self.piece_at(u[0]) else { return false };
                    piece.fill(u, values, slopes);
                    if u.iter().fold(true, |all, &u| all & piece.holds(u)) {
                        continue;
                    }
                    for index in (0..u.len()).filter(|&index| !piece.holds(u[index])) {
                        let Some(other) = self.piece_at(u[index]) else { return false };
                        (values[index], slopes[index]) = other.value_and_slope(u[index]);
                    }
                }
                true
            },
        )
    }

    /// In the gap before the piece at `last`, which it leaves at the new one.
    fn add_piece_at(&mut self, u: f64) -> Option<()> {
        let mut range = Interval { low: -RANGE, high: RANGE };
        (range.low..range.high).contains(&u).then_some(())?;
        let gap = Interval {
            low: self.pieces[..self.last].last().map_or(-RANGE, |piece| piece.range.high),
            high: self.pieces.get(self.last).map_or(RANGE, |piece| piece.range.low),
        };
        let piece = loop {
            // What overlaps another piece has been tried before.
            if gap.low <= range.low && range.high <= gap.high {
                self.trials_left = self.trials_left.checked_sub(1)?;
                let is_narrowest = range.width() <= NARROWEST.max(4.0 * f64::EPSILON * range.magnitude());
                let unfit = is_narrowest.then_some(Piece { range, ..Piece::NONE });
                if let Some(piece) = Piece::fitted(&self.formula, range).or(unfit) {
                    break piece;
                }
            }
            range = range.halves()[usize::from(u >= range.middle())];
        };
        self.pieces.insert(self.last, piece);
        self.join_with_next(self.last);
        if self.last > 0 && self.join_with_next(self.last - 1) {
            self.last -= 1;
        }
        Some(())
    }

    /// Makes one piece of two that lie on one straight line, as the ever narrower ones beside a jump or a kink do.
    fn join_with_next(&mut self, place: usize) -> bool {
        let Some(&[piece, next]) = self.pieces.get(place..place + 2) else { return false };
        let range = piece.range.join(next.range);
        let [wide, narrow] = if piece.range.width() > next.range.width() { [piece, next] } else { [next, piece] };
        let agrees = |u: f64| (wide.mean(u, u) - narrow.mean(u, u)).abs() <= AGREEMENT * narrow.mean(u, u).abs();
        let ends = Interval::hull(&[range.low, range.high].map(|u| wide.mean(u, u)));
        let is_same = piece.range.high == next.range.low
            && [wide, narrow].iter().all(|piece| (1..=2).contains(&piece.terms))
            && agrees(narrow.range.low)
            && agrees(narrow.range.high)
            && varies_little(ends);
        if is_same {
            self.pieces[place] = Piece { range, ..wide };
            self.pieces.remove(place + 1);
        }
        is_same
    }
}

fn varies_little(values: Interval) -> bool {
    values.width().is_finite() && values.width() <= (MOST_VARIATION - 1.0) * values.low.abs().min(values.high.abs())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::parse::tests::plain;

    #[test]
    fn means_equal_closed_forms_across_jumps_kinks_and_peaks() {
        type Primitive = fn(f64) -> f64;
        let cases: [(&str, Primitive); 4] = [
            ("750 + 950 * (u > 7 and u < 20.2)", |u| 750.0 * u + 950.0 * u.clamp(7.0, 20.2)),
            ("1 + abs(u - 7.3)", |u| u + (u - 7.3) * (u - 7.3).abs() / 2.0),
            ("2e6 + 1e3 * u + 1e5 * exp(-((u - 7) / 1e-2)^2) / (1e-2 * sqrt(pi))", |u| {
                2e6 * u + 500.0 * u * u + 5e4 * libm::erf((u - 7.0) / 1e-2)
            }),
            ("1 + 1e-3 / (1e-6 + (u - 7)^2)", |u| u + ((u - 7.0) * 1e3).atan()),
        ];
        for (text, primitive) in cases {
            let mut pieces = Piecewise::of(&plain(text)).unwrap();
            for [a, b] in [[20.0, 20.5], [7.005, -0.05], [6.0, 8.0], [-300.0, 900.0], [900.0, 899.0]] {
                let exact = (primitive(b) - primitive(a)) / (b - a);
                let ours = pieces.mean(a, b).unwrap();
                assert!((ours - exact).abs() < 1e-10 * exact, "{text} from {a} to {b}: {ours} for {exact}");
                let value = plain(text).at([0.0, 0.0, 0.0, 0.0, a]);
                let [mut values, mut slopes] = [[0.0; 2]; 2];
                assert!(pieces.fill(&[b, a], &mut values, &mut slopes));
                assert!((values[1] - value).abs() < 1e-11 * value, "{text} at {a}");
                let slope = plain(text).derivative(UNKNOWN).at([0.0, 0.0, 0.0, 0.0, a]);
                assert!((slopes[1] - slope).abs() < 1e-6 * value, "{text} at {a}");
            }
        }
    }

    #[test]
    fn there_is_no_mean_where_the_formula_has_no_value() {
        let mut pieces = Piecewise::of(&plain("1 + sqrt(u)")).unwrap();
        assert!(pieces.mean(-1.0, 1.0).is_none() && pieces.mean(1.0, f64::NAN).is_none_or(f64::is_nan));
        assert!((pieces.mean(1.0, 4.0).unwrap() - 23.0 / 9.0).abs() < 1e-11);
    }
}
