//! What a few samples of a formula may miss: kinks, steep tails, and fast variation.

use super::interval::Enclosure;
use crate::formula::{Binary, Formula, Interval, Node, Unary, Variables};

/// Past this exponent a Gaussian's tail, or that of a tanh, is below any tolerance.
const FADED: f64 = 30.0;
/// A tail whose exponent changes by more than this within a box is absent from most of the box.
const STEEP: f64 = 15.0;
/// Seven samples see all that an exponential or a wave does while its argument changes by this much.
const GENTLE_ARGUMENT: f64 = 8.0;
/// An exponential below this exponent adds nothing, whatever the height of its peak.
const VANISHED: f64 = -80.0;

impl Enclosure<'_> {
    /// Whether the operation may have a kink or a steep tail, however little its value changes there.
    fn has_edge(&self) -> bool {
        let [a, b] = self.operands;
        match *self.part.node {
            Node::Unary(Unary::Abs, _) => a.low < 0.0 && 0.0 < a.high,
            Node::Unary(Unary::Exp, _) => a.high > -FADED && a.width() > STEEP,
            Node::Unary(Unary::Tanh | Unary::Erf | Unary::Erfc, _) => {
                2.0 * a.high > -FADED && 2.0 * a.low < FADED && 2.0 * a.width() > STEEP
            }
            Node::Binary(Binary::Min | Binary::Max, ..) => a.low < b.high && b.low < a.high,
            _ => false,
        }
    }

    /// Whether a few samples see all that the operation does.
    fn is_gentle(&self) -> bool {
        let [a, b] = self.operands;
        let is_far_from_zero = |a: Interval| a.width() <= a.low.abs().min(a.high.abs());
        match &*self.part.node {
            _ if self.bounds.width() == 0.0 => true,
            Node::Unary(Unary::Negate | Unary::Square, _) => true,
            Node::Unary(Unary::Abs, _) | Node::Binary(Binary::Min | Binary::Max, ..) => !self.has_edge(),
            Node::Unary(Unary::Floor | Unary::Ceil, _) => false,
            Node::Unary(Unary::Sqrt | Unary::Ln | Unary::Log10, _) | Node::Binary(Binary::Divide, ..) => {
                is_far_from_zero(b)
            }
            Node::Unary(Unary::Exp, _) if a.high < VANISHED => true,
            Node::Unary(..) => a.width() <= GENTLE_ARGUMENT,
            Node::Binary(Binary::Power, ..) if b.width() == 0.0 && b.low >= 0.0 && b.low.fract() == 0.0 => true,
            Node::Binary(Binary::Power | Binary::Atan2, ..) => is_far_from_zero(a) && b.width() <= GENTLE_ARGUMENT,
            Node::Binary(Binary::Mod, ..) => a.binary(Binary::Divide, b).unary(Unary::Floor).width() == 0.0,
            Node::Binary(operation, ..) => !operation.is_comparison(),
            Node::Table(table, _) => a.low.is_finite() && table.segment(a.low, true).0.high >= a.high,
            Node::Field(..) | Node::Switch(..) => false,
            Node::If(..) => !a.contains(0.0) || a.width() == 0.0,
            Node::Constant(_) | Node::Variable(_) | Node::Mean(..) => true,
        }
    }
}

impl Formula {
    /// The variables, `among` the given ones, of the first kink or steep tail that may lie within the box; 0 if there is none.
    pub fn edge_within(&self, region: &[Interval; 4], among: Variables) -> Variables {
        let mut found = 0;
        self.enclose(region, &mut 0, &mut |operation| {
            if found == 0 && operation.has_edge() {
                found = operation.part.variables & among;
            }
        });
        found
    }

    /// The bounds over a box, if some operation may do there what a few samples would miss.
    pub fn bounds_if_rough(&self, region: &[Interval; 5]) -> Option<Interval> {
        let mut first_rough = None;
        let bounds = self.enclose(region, &mut 0, &mut |operation| match *operation.part.node {
            // A mean smooths the operations within it, whose numbers come just before its own.
            Node::Mean(..) => {
                first_rough = first_rough.filter(|first| first + operation.part.operations() <= operation.number)
            }
            _ if first_rough.is_none() && !operation.is_gentle() => first_rough = Some(operation.number),
            _ => (),
        });
        first_rough.map(|_| bounds)
    }

    /// The terms of the outermost sum, without their signs and constant factors.
    pub fn summands(&self) -> Vec<Formula> {
        match &*self.node {
            _ if self.variables == 0 => Vec::new(),
            Node::Binary(Binary::Add | Binary::Subtract, a, b) => [a.summands(), b.summands()].concat(),
            Node::Binary(Binary::Multiply | Binary::Divide, a, b) if b.variables == 0 => a.summands(),
            Node::Binary(Binary::Multiply, a, b) if a.variables == 0 => b.summands(),
            Node::Unary(Unary::Negate, a) => a.summands(),
            _ => vec![self.clone()],
        }
    }
}
