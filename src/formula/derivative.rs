//! Symbolic differentiation by the chain rule. A jump counts as flat.

use super::{Binary, Formula, Node, Unary};
use std::f64::consts::{FRAC_2_SQRT_PI, LN_10};
use std::rc::Rc;

impl Formula {
    pub fn plus(&self, other: &Formula) -> Formula {
        self.binary(Binary::Add, other)
    }

    pub fn minus(&self, other: &Formula) -> Formula {
        self.binary(Binary::Subtract, other)
    }

    pub fn times(&self, other: &Formula) -> Formula {
        self.binary(Binary::Multiply, other)
    }

    fn over(&self, other: &Formula) -> Formula {
        if self.is_zero() { self.clone() } else { self.binary(Binary::Divide, other) }
    }

    pub fn derivative(&self, variable: usize) -> Formula {
        let slope = |part: &Formula| part.derivative(variable);
        match &*self.node {
            _ if !self.uses(variable) => Formula::constant(0.0),
            Node::Constant(_) | Node::Variable(_) => Formula::constant(1.0),
            Node::Unary(operation, a) => self.outer_slope(*operation, a).times(&slope(a)),
            Node::Table(table, a) => match table.slopes() {
                Some(slopes) => a.look_up(&Rc::new(slopes)).times(&slope(a)),
                None => Formula::constant(0.0),
            },
            // Only slopes in space come here, and those of a field at nodes are not worked out.
            Node::Field(reading, _) => Formula::constant(if reading.is_at_cells() { 0.0 } else { f64::NAN }),
            Node::Switch(..) => Formula::constant(0.0),
            Node::Mean(mean, time) => mean.of(&slope(&mean.load), time),
            Node::If(condition, a, b) => either(condition, slope(a), slope(b)),
            Node::Binary(operation, a, b) => self.binary_slope(*operation, [a, b], [slope(a), slope(b)]),
        }
    }

    /// Of `self = operation(a)`, by `a`.
    fn outer_slope(&self, operation: Unary, a: &Formula) -> Formula {
        let one = Formula::constant(1.0);
        let square = a.unary(Unary::Square);
        let bell = || square.unary(Unary::Negate).unary(Unary::Exp);
        match operation {
            Unary::Negate => Formula::constant(-1.0),
            Unary::Square => Formula::constant(2.0).times(a),
            Unary::Sin => a.unary(Unary::Cos),
            Unary::Cos => a.unary(Unary::Sin).unary(Unary::Negate),
            Unary::Tan => one.plus(&self.unary(Unary::Square)),
            Unary::Asin => one.over(&one.minus(&square).unary(Unary::Sqrt)),
            Unary::Acos => Formula::constant(-1.0).over(&one.minus(&square).unary(Unary::Sqrt)),
            Unary::Atan => one.over(&one.plus(&square)),
            Unary::Sinh => a.unary(Unary::Cosh),
            Unary::Cosh => a.unary(Unary::Sinh),
            Unary::Tanh => one.minus(&self.unary(Unary::Square)),
            Unary::Exp => self.clone(),
            Unary::Ln => one.over(a),
            Unary::Log10 => Formula::constant(1.0 / LN_10).over(a),
            Unary::Sqrt => Formula::constant(0.5).over(self),
            Unary::Abs => a.binary(Binary::Compare, &Formula::constant(0.0)),
            Unary::Floor | Unary::Ceil => Formula::constant(0.0),
            Unary::Erf => Formula::constant(FRAC_2_SQRT_PI).times(&bell()),
            Unary::Erfc => Formula::constant(-FRAC_2_SQRT_PI).times(&bell()),
        }
    }

    /// Of `self = operation(a, b)`, where those have the slopes `da` and `db`.
    fn binary_slope(&self, operation: Binary, [a, b]: [&Formula; 2], [da, db]: [Formula; 2]) -> Formula {
        match operation {
            Binary::Add => da.plus(&db),
            Binary::Subtract => da.minus(&db),
            Binary::Multiply => da.times(b).plus(&a.times(&db)),
            Binary::Divide => da.minus(&self.times(&db)).over(b),
            Binary::Power => {
                let by_base = b.times(&a.binary(Binary::Power, &b.minus(&Formula::constant(1.0))));
                by_base.times(&da).plus(&self.times(&a.unary(Unary::Ln)).times(&db))
            }
            Binary::Atan2 => {
                da.times(b).minus(&a.times(&db)).over(&a.unary(Unary::Square).plus(&b.unary(Unary::Square)))
            }
            Binary::Min => either(&a.binary(Binary::Less, b), da, db),
            Binary::Max => either(&b.binary(Binary::Less, a), da, db),
            Binary::Mod => da.minus(&a.over(b).unary(Unary::Floor).times(&db)),
            Binary::Significant => da,
            Binary::Less | Binary::LessOrEqual | Binary::Equal | Binary::Unequal | Binary::Compare => {
                Formula::constant(0.0)
            }
        }
    }
}

fn either(condition: &Formula, yes: Formula, no: Formula) -> Formula {
    if yes.is_zero() && no.is_zero() { yes } else { condition.choose(&yes, &no) }
}

#[cfg(test)]
mod tests {
    use crate::formula::parse::tests::plain;

    #[test]
    fn derivatives_equal_difference_quotients() {
        let texts = [
            "sin(2*x) * cos(x) / tan(x) - x^3 + 2^x + x^x",
            "asin(x) + 2*acos(x) + atan(x) + sinh(x) * cosh(x) - tanh(3*x)",
            "exp(-x^2) + log(x) + log10(x) + sqrt(x) + abs(-x) + erf(x) + 3*erfc(x)",
            "min(x, 1) + max(2*x, 0.1) + mod(7*x, 1 + x) + atan2(x, 1 - x) + if(x < 1, x^2, 0) + floor(x)",
        ];
        for formula in texts.map(plain) {
            let quotient = (formula.at([0.3 + 1e-6; 4]) - formula.at([0.3 - 1e-6; 4])) / 2e-6;
            assert!((formula.derivative(0).at([0.3; 4]) - quotient).abs() < 1e-7, "{formula:?}");
        }
    }
}
