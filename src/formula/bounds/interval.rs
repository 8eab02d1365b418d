//! Interval arithmetic: the natural interval extension `F` of a formula, with `f(x)` in `F(X)` for all `x` in a box `X`
//! (Moore, Kearfott and Cloud, Introduction to Interval Analysis, SIAM, 2009), without outward rounding.
//! It shows where a pulse or a spot can hide between samples.

use crate::formula::{Binary, Formula, Node, UNKNOWN, Unary, Variables};
use std::f64::consts::{FRAC_PI_2, PI, TAU};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

pub const ANYTHING: Interval = Interval { low: f64::NEG_INFINITY, high: f64::INFINITY };
const EMPTY: Interval = Interval { low: f64::INFINITY, high: f64::NEG_INFINITY };

impl Interval {
    pub fn width(self) -> f64 {
        if self.low == self.high { 0.0 } else { self.high - self.low }
    }

    pub fn point(value: f64) -> Interval {
        Interval { low: value, high: value }
    }

    pub fn join(self, other: Interval) -> Interval {
        Interval { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn hull(values: &[f64]) -> Interval {
        if values.iter().any(|value| value.is_nan()) {
            return ANYTHING;
        }
        let extreme = |pick: fn(f64, f64) -> f64| values.iter().copied().reduce(pick).expect("some values");
        Interval { low: extreme(f64::min), high: extreme(f64::max) }
    }

    pub fn magnitude(self) -> f64 {
        self.high.max(-self.low)
    }

    pub fn middle(self) -> f64 {
        self.low.midpoint(self.high)
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn halves(self) -> [Interval; 2] {
        [Interval { high: self.middle(), ..self }, Interval { low: self.middle(), ..self }]
    }

    /// The box in which `u` has this range, and the other variables their values in `point`.
    pub fn of_unknown_at(self, point: [f64; 5]) -> [Interval; 5] {
        let mut region = point.map(Interval::point);
        region[UNKNOWN] = self;
        region
    }

    /// Bisection, from left to right: `is_halved` sees each piece, and says whether its halves are to follow.
    pub fn bisect(self, mut is_halved: impl FnMut(Interval) -> bool) {
        let mut waiting = Vec::new();
        let mut next = Some(self);
        while let Some(piece) = next {
            if is_halved(piece) {
                waiting.extend(piece.halves().into_iter().rev());
            }
            next = waiting.pop();
        }
    }

    /// Branch and prune: the first `count` pieces that are still suspect when they are as narrow as rounding.
    pub fn isolate(self, count: usize, most_looks: usize, is_suspect: impl Fn(Interval) -> bool) -> Vec<Interval> {
        let mut found = Vec::new();
        let mut looks = 0..most_looks;
        self.bisect(|piece| {
            let is_open = found.len() < count && looks.next().is_some() && is_suspect(piece);
            let is_narrow = piece.width() <= 2.0 * f64::EPSILON * piece.middle().abs().max(self.width());
            found.extend((is_open && is_narrow).then_some(piece));
            is_open && !is_narrow
        });
        found
    }

    /// Whether it contains `offset` plus a multiple of `period`.
    fn meets(self, offset: f64, period: f64) -> bool {
        ((self.low - offset) / period).ceil() <= (self.high - offset) / period
    }

    fn truth(always: bool, never: bool) -> Interval {
        Interval { low: f64::from(always), high: f64::from(!never) }
    }

    pub fn unary(self, operation: Unary) -> Interval {
        let ends = Interval::hull(&[operation.apply(self.low), operation.apply(self.high)]);
        let wave = |crest: f64| Interval {
            low: if self.meets(crest + PI, TAU) { -1.0 } else { ends.low },
            high: if self.meets(crest, TAU) { 1.0 } else { ends.high },
        };
        match operation {
            Unary::Square | Unary::Abs | Unary::Cosh if self.contains(0.0) => {
                Interval { low: operation.apply(0.0), ..ends }
            }
            Unary::Sin => wave(FRAC_PI_2),
            Unary::Cos => wave(0.0),
            Unary::Tan if self.meets(FRAC_PI_2, PI) => ANYTHING,
            _ => ends,
        }
    }

    pub fn binary(self, operation: Binary, b: Interval) -> Interval {
        let a = self;
        let corners = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
        let ends = Interval::hull(&corners.map(|(a, b)| operation.apply(a, b)));
        let order = || a.binary(Binary::Compare, b);
        let same = || order().low == 0.0 && order().high == 0.0;
        let apart = || !order().contains(0.0);
        let turns = |dividend: f64| Unary::Floor.apply(dividend / b.low);
        match operation {
            Binary::Divide if b.contains(0.0) => ANYTHING,
            Binary::Power if a.contains(0.0) && b.low < 0.0 || a.low < 0.0 && b.width() > 0.0 => ANYTHING,
            Binary::Power if a.contains(0.0) => Interval::hull(&[ends.low, ends.high, 0.0]),
            Binary::Equal => Interval::truth(same(), apart()),
            Binary::Unequal => Interval::truth(apart(), same()),
            Binary::Atan2 if a.contains(0.0) && b.low <= 0.0 => Interval { low: -PI, high: PI },
            Binary::Mod if b.width() > 0.0 || turns(a.low) != turns(a.high) => Interval::hull(&[0.0, b.low, b.high]),
            _ => ends,
        }
    }
}

/// One operation of a formula over a box.
pub(super) struct Enclosure<'a> {
    pub part: &'a Formula,
    /// The bounds of its first and last operand. A choice has only its condition.
    pub operands: [Interval; 2],
    pub bounds: Interval,
    /// Its place in the formula, in post-order.
    pub number: usize,
}

impl Formula {
    pub fn range_over(&self, region: &[Interval]) -> Interval {
        self.enclose(region, &mut 0, &mut |_| ())
    }

    /// The same. `visit` sees each operation's number, variables and bounds, but not those in an unused branch.
    pub fn bounds(&self, region: &[Interval], visit: &mut impl FnMut(usize, Variables, Interval)) -> Interval {
        self.enclose(region, &mut 0, &mut |seen| visit(seen.number, seen.part.variables, seen.bounds))
    }

    /// Operations are numbered from `next`.
    pub(super) fn enclose(&self, region: &[Interval], next: &mut usize, visit: &mut impl FnMut(Enclosure)) -> Interval {
        let (operands, bounds) = match &*self.node {
            Node::Constant(value) => return Interval::point(*value),
            Node::Variable(index) => return region.get(*index).copied().unwrap_or(ANYTHING),
            Node::Unary(operation, a) => {
                let a = a.enclose(region, next, visit);
                ([a; 2], a.unary(*operation))
            }
            // What it will do is not known yet.
            Node::Switch(_, time) => ([time.enclose(region, next, visit); 2], Interval { low: 0.0, high: 1.0 }),
            Node::Table(table, a) => {
                let a = a.enclose(region, next, visit);
                ([a; 2], table.bounds(a))
            }
            Node::Field(reading, place) => {
                let place = place.each_ref().map(|along| along.enclose(region, next, visit));
                ([place[0], place[2]], reading.bounds(place))
            }
            Node::Binary(operation, a, b) => {
                let [a, b] = [a, b].map(|operand| operand.enclose(region, next, visit));
                ([a, b], a.binary(*operation, b))
            }
            Node::If(condition, a, b) => {
                let condition = condition.enclose(region, next, visit);
                let mut hull = EMPTY;
                for (branch, is_taken) in
                    [(a, condition.low != 0.0 || condition.high != 0.0), (b, condition.contains(0.0))]
                {
                    if is_taken {
                        let Interval { low, high } = branch.enclose(region, next, visit);
                        hull = hull.join(Interval::hull(&[low, high]));
                    } else {
                        *next += branch.operations();
                    }
                }
                ([condition; 2], hull)
            }
            Node::Mean(mean, time) => {
                let times = time.enclose(region, next, visit);
                if mean.load.is_in_time_alone() && times.width() == 0.0 {
                    *next += mean.load.operations();
                    ([times; 2], Interval::hull(&[mean.at(times.low, &[])]))
                } else {
                    ([times; 2], mean.load.enclose(&mean.reach(region, times), next, visit))
                }
            }
        };
        visit(Enclosure { part: self, operands, bounds, number: *next });
        *next += 1;
        bounds
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::dense::noise;
    use crate::formula::parse::tests::plain;

    #[test]
    fn bounds_hold_every_sampled_value() {
        let texts = [
            "sin(7*x) * cos(5*t) + tan(y)",
            "exp(-(x - t)^2 / 0.01) - abs(y)^3 + cosh(z)",
            "if(x < t, mod(5*y, 0.7), x^3 / (t - 0.2)) + (x == y)",
            "atan2(y, x) + min(x, t) * max(y, z) + floor(3*t) + erfc(x)",
        ];
        for (formula, seed) in texts.iter().flat_map(|text| (0..200).map(move |seed| (plain(text), 16 * seed))) {
            let region =
                [0, 1, 2, 3].map(|v| Interval::hull(&[noise(seed + v), noise(seed + v) + noise(seed + 4 + v) / 2.0]));
            let point = [0, 1, 2, 3].map(|v| region[v].low + region[v].width() * noise(seed + 8 + v as u64).abs());
            let bounds = formula.range_over(&region);
            let value = formula.at(point);
            assert!(bounds.low - 1e-12 <= value && value <= bounds.high + 1e-12, "{value} outside {bounds:?}");
        }
    }
}
