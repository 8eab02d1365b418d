//! About how long a formula takes, by a count of its operations.

use super::{Binary, Formula, Node, Unary};

/// Per point of a line: an operation that the processor has, and a call of the mathematical library.
const ARITHMETIC_SECONDS: f64 = 1e-9;
const CALL_SECONDS: f64 = 12e-9;
/// What bounds add to each operation, beyond its values at the ends.
const BOUNDING_SECONDS: f64 = 15e-9;
/// A mean over a step takes about as long as so many values.
const VALUES_PER_MEAN: f64 = 50.0;

impl Formula {
    pub fn operations(&self) -> usize {
        self.operands().map(Formula::operations).reduce(|a, b| a + b).map_or(0, |below| below + 1)
    }

    /// The time for one value among many.
    pub fn value_seconds(&self) -> f64 {
        let own = match &*self.node {
            Node::Constant(_) => 0.0,
            Node::Mean(mean, _) => return VALUES_PER_MEAN * mean.load.value_seconds(),
            Node::Unary(Unary::Negate | Unary::Square | Unary::Abs | Unary::Sqrt, _) => ARITHMETIC_SECONDS,
            Node::Unary(..) | Node::Table(..) | Node::Switch(..) | Node::Field(..) => CALL_SECONDS,
            Node::Binary(Binary::Power | Binary::Atan2 | Binary::Mod, ..) => CALL_SECONDS,
            Node::Variable(_) | Node::Binary(..) | Node::If(..) => ARITHMETIC_SECONDS,
        };
        self.operands().fold(own, |seconds, operand| seconds + operand.value_seconds())
    }

    /// The time for its bounds over one box.
    pub fn bounds_seconds(&self) -> f64 {
        2.0 * self.value_seconds() + BOUNDING_SECONDS * (1 + self.operations()) as f64
    }
}
