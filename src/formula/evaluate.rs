//! A formula's values, at one point or along a line of them.

use super::{Binary, Formula, Node};
use std::borrow::Cow;

/// The value of one variable: fixed, or one per point.
#[derive(Clone, Copy)]
pub enum Argument<'a> {
    Fixed(f64),
    Each(&'a [f64]),
}

impl Argument<'_> {
    #[inline]
    pub(super) fn at(self, index: usize) -> f64 {
        match self {
            Argument::Fixed(value) => value,
            Argument::Each(values) => values[index],
        }
    }
}

/// Parts that do not vary along the line are computed once.
enum Values<'a> {
    Fixed(f64),
    Each(Cow<'a, [f64]>),
}

impl<'a> Values<'a> {
    fn at(&self, index: usize) -> f64 {
        self.as_argument().at(index)
    }

    fn as_argument(&self) -> Argument<'_> {
        match self {
            Values::Fixed(value) => Argument::Fixed(*value),
            Values::Each(values) => Argument::Each(values),
        }
    }

    #[inline(always)]
    fn map(self, function: impl Fn(f64) -> f64) -> Values<'a> {
        match self {
            Values::Fixed(value) => Values::Fixed(function(value)),
            Values::Each(Cow::Borrowed(values)) => Values::Each(values.iter().map(|&value| function(value)).collect()),
            Values::Each(Cow::Owned(mut values)) => {
                values.iter_mut().for_each(|value| *value = function(*value));
                Values::Each(values.into())
            }
        }
    }

    #[inline(always)]
    fn combine(self, other: Values<'a>, operation: impl Fn(f64, f64) -> f64) -> Values<'a> {
        match (self, other) {
            (a, Values::Fixed(b)) => a.map(|a| operation(a, b)),
            (Values::Fixed(a), b) => b.map(|b| operation(a, b)),
            (Values::Each(a), Values::Each(b)) => {
                let mut a = a.into_owned();
                a.iter_mut().zip(&*b).for_each(|(a, b)| *a = operation(*a, *b));
                Values::Each(a.into())
            }
        }
    }
}

impl Formula {
    /// The value at `[x, y, z, t]`, or at `[x, y, z, t, u]`.
    pub fn at<const N: usize>(&self, point: [f64; N]) -> f64 {
        self.value_at(&point)
    }

    pub(super) fn value_at(&self, point: &[f64]) -> f64 {
        let value = |part: &Formula| part.value_at(point);
        match &*self.node {
            Node::Constant(value) => *value,
            Node::Variable(index) => point.get(*index).copied().unwrap_or(f64::NAN),
            Node::Unary(operation, a) => operation.apply(value(a)),
            Node::Binary(operation, a, b) => operation.apply(value(a), value(b)),
            Node::Table(table, a) => table.at(value(a)),
            Node::Switch(switch, time) => switch.at(value(time)),
            Node::Field(reading, place) => reading.at(place.each_ref().map(value)),
            Node::If(condition, a, b) => pick(value(condition), a, b).map_or(f64::NAN, value),
            Node::Mean(mean, time) => mean.at(value(time), point),
        }
    }

    /// If the value at `point` needs a table outside its range, or a field where it has no value, a message that says so.
    pub fn table_complaint<const N: usize>(&self, point: [f64; N]) -> Option<String> {
        let within = |part: &Formula| part.table_complaint(point);
        match &*self.node {
            Node::Table(table, a) => table.complaint(a.at(point)).or_else(|| within(a)),
            Node::Field(reading, place) => reading.complaint(place.each_ref().map(|along| along.at(point))),
            Node::If(condition, a, b) => within(pick(condition.at(point), a, b).unwrap_or(condition)),
            Node::Mean(mean, time) => mean.complaint(time.at(point), point),
            _ => self.operands().find_map(within),
        }
    }

    /// The values at `out.len()` points.
    pub fn fill<const N: usize>(&self, arguments: [Argument; N], out: &mut [f64]) {
        const CACHED: usize = 1024;
        for (number, piece) in out.chunks_mut(CACHED).enumerate() {
            let arguments = arguments.map(|argument| match argument {
                Argument::Each(all) => Argument::Each(&all[number * CACHED..][..piece.len()]),
                fixed => fixed,
            });
            self.fill_at_once(&arguments, piece);
        }
    }

    pub(super) fn fill_at_once(&self, arguments: &[Argument], out: &mut [f64]) {
        match self.values(arguments) {
            Values::Fixed(value) => out.fill(value),
            Values::Each(values) => out.copy_from_slice(&values),
        }
    }

    fn values<'a>(&self, arguments: &[Argument<'a>]) -> Values<'a> {
        match &*self.node {
            Node::Constant(value) => Values::Fixed(*value),
            Node::Variable(index) => match arguments.get(*index).copied().unwrap_or(Argument::Fixed(f64::NAN)) {
                Argument::Fixed(value) => Values::Fixed(value),
                Argument::Each(values) => Values::Each(values.into()),
            },
            Node::Unary(operation, a) => a.values(arguments).map(|a| operation.apply(a)),
            Node::Binary(operation, a, b) => {
                let a = a.values(arguments);
                let b = b.values(arguments);
                // Naming the common operations gives each a loop of its own, which vectorises.
                match operation {
                    Binary::Add => a.combine(b, |a, b| a + b),
                    Binary::Subtract => a.combine(b, |a, b| a - b),
                    Binary::Multiply => a.combine(b, |a, b| a * b),
                    Binary::Divide => a.combine(b, |a, b| a / b),
                    other => a.combine(b, |a, b| other.apply(a, b)),
                }
            }
            Node::Switch(switch, time) => time.values(arguments).map(|time| switch.at(time)),
            Node::Table(table, a) => match a.values(arguments) {
                Values::Fixed(argument) => Values::Fixed(table.at(argument)),
                Values::Each(mut values) => {
                    table.apply(values.to_mut());
                    Values::Each(values)
                }
            },
            Node::Field(reading, place) => {
                let place = place.each_ref().map(|along| along.values(arguments));
                let count =
                    place.iter().find_map(|along| if let Values::Each(all) = along { Some(all.len()) } else { None });
                let mut values = vec![0.0; count.unwrap_or(1)];
                reading.fill(place.each_ref().map(Values::as_argument), &mut values);
                if count.is_some() { Values::Each(values.into()) } else { Values::Fixed(values[0]) }
            }
            Node::If(condition, a, b) => match condition.values(arguments) {
                Values::Fixed(condition) => {
                    pick(condition, a, b).map_or(Values::Fixed(f64::NAN), |branch| branch.values(arguments))
                }
                Values::Each(conditions) => {
                    let a = a.values(arguments);
                    let b = b.values(arguments);
                    let value = |(i, &condition)| pick(condition, &a, &b).map_or(f64::NAN, |branch| branch.at(i));
                    Values::Each(conditions.iter().enumerate().map(value).collect())
                }
            },
            Node::Mean(mean, time) if mean.load.is_in_time_alone() => time.values(arguments).map(|t| mean.at(t, &[])),
            Node::Mean(..) => self.point_by_point(arguments),
        }
    }

    fn point_by_point<'a>(&self, arguments: &[Argument]) -> Values<'a> {
        let value = |index: usize| self.value_at(&arguments.iter().map(|along| along.at(index)).collect::<Vec<_>>());
        match arguments.iter().find(|argument| matches!(argument, Argument::Each(_))) {
            Some(Argument::Each(values)) => Values::Each((0..values.len()).map(value).collect()),
            _ => Values::Fixed(value(0)),
        }
    }
}

/// The branch that a condition takes; none if it is not a number.
fn pick<T>(condition: f64, yes: T, no: T) -> Option<T> {
    (!condition.is_nan()).then_some(if condition != 0.0 { yes } else { no })
}
