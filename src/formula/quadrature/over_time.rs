//! A formula's integral over time, piece by piece between its jumps and kinks.
//!
//! Pulse trains, ramps and tables are linear in `t` on each piece. Their breakpoints are solved for, and the midpoint rule
//! is exact. What is curved on a piece goes to adaptive quadrature.

use super::lobatto::Quadrature;
use crate::base::rounding::VALUE_ROUNDING;
use crate::formula::operation::ROUNDING;
use crate::formula::{Binary, Formula, Interval, Node, TIME, Unary};
use PieceForm::{Curve, Line};
use std::f64::consts::TAU;

/// `value + slope s`, with `s` the time since the start of the piece.
#[derive(Clone, Copy)]
struct Affine {
    value: f64,
    slope: f64,
}

/// A formula on one piece. A curve has `s` in the place of `u`, and no other variable.
enum PieceForm {
    Line(Affine),
    Curve(Formula),
}

fn level(value: f64) -> PieceForm {
    line(value, 0.0)
}

fn line(value: f64, slope: f64) -> PieceForm {
    Line(Affine { value, slope })
}

impl PieceForm {
    fn curve(self) -> Formula {
        match self {
            Line(a) => Formula::constant(a.value).plus(&Formula::constant(a.slope).times(&Formula::unknown())),
            Curve(curve) => curve,
        }
    }

    fn of(curve: Formula) -> PieceForm {
        curve.as_constant().map_or(Curve(curve), level)
    }
}

/// The time from `start` in which no part of a formula that is linear in `t` crosses a breakpoint.
struct SmoothPiece<'a> {
    /// The values of the other variables.
    point: &'a [f64],
    start: f64,
    length: f64,
}

impl SmoothPiece<'_> {
    /// Also shortens the piece to the formula's first breakpoint.
    fn shape(&mut self, formula: &Formula) -> PieceForm {
        match &*formula.node {
            Node::Constant(value) => level(*value),
            Node::Variable(TIME) => line(self.start, 1.0),
            Node::Variable(index) => level(self.point.get(*index).copied().unwrap_or(f64::NAN)),
            Node::Unary(operation, a) => match (self.shape(a), operation) {
                (Line(a), _) if a.slope == 0.0 => level(operation.apply(a.value)),
                (Line(a), Unary::Negate) => line(-a.value, -a.slope),
                (Line(a), Unary::Abs) => line(a.value.abs(), self.sign(a) * a.slope),
                (Line(a), Unary::Floor) => level(self.floor(a)),
                (Line(a), Unary::Ceil) => level(self.floor(a) + 1.0),
                (a, _) => Curve(a.curve().unary(*operation)),
            },
            Node::Binary(operation, a, b) => match (self.shape(a), self.shape(b)) {
                (Line(a), Line(b)) => self.combine(*operation, a, b),
                (a, b) => PieceForm::of(a.curve().binary(*operation, &b.curve())),
            },
            Node::Table(table, a) => match self.shape(a) {
                Line(a) if a.slope == 0.0 || !a.value.is_finite() => level(table.at(a.value)),
                Line(a) => {
                    let (rows, value, slope) = table.segment(a.value, a.slope > 0.0);
                    self.keep_within(a, rows);
                    line(value, slope * a.slope)
                }
                Curve(a) => Curve(a.look_up(table)),
            },
            Node::If(condition, a, b) => match self.shape(condition) {
                Line(Affine { value, .. }) if value.is_nan() => level(value),
                Line(Affine { value: 0.0, slope: 0.0 }) => self.shape(b),
                Line(_) => self.shape(a),
                Curve(condition) => Curve(condition.choose(&self.shape(a).curve(), &self.shape(b).curve())),
            },
            Node::Field(..) => level(formula.value_at(self.point)),
            Node::Mean(..) | Node::Switch(..) => unreachable!("loads are averaged once, and state by state"),
        }
    }

    fn combine(&mut self, operation: Binary, a: Affine, b: Affine) -> PieceForm {
        let value = operation.apply(a.value, b.value);
        let difference = Affine { value: a.value - b.value, slope: a.slope - b.slope };
        match operation {
            _ if a.slope == 0.0 && b.slope == 0.0 || a.value.is_nan() || b.value.is_nan() => level(value),
            Binary::Add => line(value, a.slope + b.slope),
            Binary::Subtract => Line(difference),
            Binary::Multiply if a.slope == 0.0 || b.slope == 0.0 => line(value, a.slope * b.value + a.value * b.slope),
            Binary::Divide if b.slope == 0.0 => line(value, a.slope / b.value),
            Binary::Mod if b.slope == 0.0 => {
                let turns = self.floor(Affine { value: a.value / b.value, slope: a.slope / b.value });
                line((-turns).mul_add(b.value, a.value), a.slope)
            }
            Binary::Min => Line(if self.sign(difference) < 0.0 { a } else { b }),
            Binary::Max => Line(if self.sign(difference) > 0.0 { a } else { b }),
            // Rounding decides single moments, which do not change an integral.
            Binary::Significant if a.slope != 0.0 => Line(a),
            Binary::Significant => level(value),
            _ if operation.is_comparison() && difference.slope == 0.0 => level(value),
            _ if operation.is_comparison() => level(operation.apply(self.sign(difference), 0.0)),
            _ => PieceForm::of(Line(a).curve().binary(operation, &Line(b).curve())),
        }
    }

    fn sign(&mut self, a: Affine) -> f64 {
        let sign = if a.value == 0.0 { a.slope.signum() } else { a.value.signum() };
        self.keep_within(a, Interval::hull(&[0.0, sign * f64::INFINITY]));
        sign
    }

    fn floor(&mut self, a: Affine) -> f64 {
        let floor = if a.slope < 0.0 { a.value.ceil() - 1.0 } else { a.value.floor() };
        self.keep_within(a, Interval { low: floor, high: floor + 1.0 });
        floor
    }

    fn keep_within(&mut self, a: Affine, range: Interval) {
        if a.slope != 0.0 {
            let end = if a.slope > 0.0 { range.high } else { range.low };
            self.length = self.length.min(((end - a.value) / a.slope).max(0.0));
        }
    }

    /// The period that all the parts in `t` share throughout the piece: infinite if there are none.
    fn period(&mut self, formula: &Formula) -> Option<f64> {
        let mut cycle = |argument: &Formula, turn: f64| match self.shape(argument) {
            Line(Affine { slope, .. }) if slope != 0.0 => Some((turn / slope).abs()),
            _ => None,
        };
        match &*formula.node {
            _ if !formula.uses(TIME) => return Some(f64::INFINITY),
            Node::Binary(Binary::Mod, a, b) if b.variables == 0 => return cycle(a, b.at([0.0; 4])),
            Node::Unary(Unary::Sin | Unary::Cos, a) => return cycle(a, TAU),
            Node::Binary(Binary::Significant, a, _) => return self.period(a),
            Node::Variable(_) | Node::Mean(..) => return None,
            _ => (),
        }
        formula.operands().try_fold(f64::INFINITY, |shared, part| {
            let period = self.period(part)?;
            let agree = shared.max(period).is_infinite() || (shared - period).abs() <= ROUNDING * period;
            agree.then_some(shared.min(period))
        })
    }
}

impl Formula {
    /// Whether it has an operation that can jump or kink.
    pub fn is_piecewise(&self) -> bool {
        match &*self.node {
            Node::Table(..) | Node::Switch(..) | Node::If(..) | Node::Mean(..) => true,
            Node::Unary(Unary::Abs | Unary::Floor | Unary::Ceil, _) => true,
            Node::Binary(Binary::Min | Binary::Max | Binary::Mod, ..) => true,
            Node::Binary(operation, ..) if operation.is_comparison() => true,
            _ => self.operands().any(Formula::is_piecewise),
        }
    }
}

impl Quadrature<'_> {
    /// `None` if that takes too many pieces.
    pub fn integral(&mut self, formula: &Formula, times: Interval) -> Option<f64> {
        let mut whole = SmoothPiece { point: self.point, start: times.low, length: times.width() };
        match whole.period(formula).filter(|&period| whole.length == times.width() && period < whole.length) {
            Some(period) => {
                let turns = (times.width() / period).floor();
                let mut over = |length: f64| self.by_pieces(formula, Interval { high: times.low + length, ..times });
                let one_turn = over(period)? * period / ((times.low + period) - times.low);
                Some(turns * one_turn + over(times.width() - turns * period)?)
            }
            None => self.by_pieces(formula, times),
        }
    }

    fn by_pieces(&mut self, formula: &Formula, times: Interval) -> Option<f64> {
        // A piece is looked at from just past its start, beyond the rounding of a breakpoint.
        let inset = VALUE_ROUNDING * times.low.abs().max(times.high.abs());
        let mut sum = 0.0;
        let mut time = times.low;
        while time + inset < times.high {
            self.pieces_left = self.pieces_left.checked_sub(1)?;
            let start = time + inset;
            let mut piece = SmoothPiece { point: self.point, start, length: times.high - start };
            let mean = match piece.shape(formula) {
                Line(Affine { value, slope }) => value + slope * (piece.length - inset) / 2.0,
                Curve(curve) => self.mean_of_curve(&curve, (piece.length - inset).max(0.0))?,
            };
            let end = if start + piece.length + inset < times.high { start + piece.length } else { times.high };
            sum += mean * (end - time);
            time = end;
        }
        Some(sum)
    }

    /// Term by term, so that a strong term does not hide a weak and narrow one.
    fn mean_of_curve(&mut self, curve: &Formula, length: f64) -> Option<f64> {
        if let Node::Binary(sum @ (Binary::Add | Binary::Subtract), a, b) = &*curve.node {
            return Some(sum.apply(self.mean_of_curve(a, length)?, self.mean_of_curve(b, length)?));
        }
        if length == 0.0 {
            return Some(curve.at([0.0; 5]));
        }
        let mean = self.mean(curve, [0.0; 5], Interval { low: 0.0, high: length });
        (self.pieces_left > 0).then_some(mean)
    }
}
