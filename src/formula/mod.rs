//! Formulas in `x`, `y`, `z`, `t` and `u`: reading, evaluating, differentiating, bounding and separating them.

mod bounds;
mod cost;
mod derivative;
mod evaluate;
mod field;
mod lattice;
mod operation;
pub mod parse;
mod points;
mod quadrature;
pub mod separate;
mod switch;
mod table;

pub use bounds::discontinuities::Discontinuity;
pub use bounds::interval::Interval;
pub use bounds::singularities::{Located, Singularities};
pub use evaluate::Argument;
pub use field::{Centring, Field, array};
pub use operation::{Binary, JUMP_WIDTH, Unary};
pub use parse::{Scope, is_reserved, parse, parse_in};
pub use points::AtPoints;
pub use quadrature::lobatto::Quadrature;
pub use quadrature::over_unknown::MeanOverUnknown;
pub use quadrature::piecewise::{Piece, Piecewise};
pub use quadrature::step_mean::Steps;
pub use separate::{Separated, separate};
pub use switch::{Switch, TrialSignal};
pub use table::{Between, Outside, Table};

use std::rc::Rc;

/// The index of `t` among the variables; the axes are 0, 1 and 2.
pub const TIME: usize = 3;
pub const VARIABLE_NAMES: [&str; 4] = ["x", "y", "z", "t"];
/// The index of `u`. Where a point has only four variables, `u` is not a number and has no bounds.
pub const UNKNOWN: usize = 4;

/// A set of variables, one bit each.
pub type Variables = u8;
pub const SPACE: Variables = 0b0111;

/// An immutable expression tree with its constants folded. Cloning shares it, and equality is structural.
#[derive(Clone, Debug, PartialEq)]
pub struct Formula {
    node: Rc<Node>,
    variables: Variables,
    depth: usize,
}

#[derive(Debug, PartialEq)]
enum Node {
    Constant(f64),
    Variable(usize),
    Unary(Unary, Formula),
    Table(Rc<Table>, Formula),
    /// At these x, y and z.
    Field(field::Reading, [Formula; 3]),
    /// At this time.
    Switch(Rc<Switch>, Formula),
    Binary(Binary, Formula, Formula),
    If(Formula, Formula, Formula),
    /// Over the step that this time lies in or ends.
    Mean(quadrature::step_mean::Mean, Formula),
}

/// A formula with the key it came from, for messages.
#[derive(Clone, Debug)]
pub struct Coefficient {
    pub key: String,
    pub formula: Formula,
}

impl Coefficient {
    pub fn varies(&self) -> bool {
        self.formula.uses(TIME) || self.formula.uses(UNKNOWN)
    }

    /// With one variable fixed.
    pub fn with(&self, variable: usize, value: f64) -> Coefficient {
        Coefficient { key: self.key.clone(), formula: self.formula.with(variable, value) }
    }
}

impl Formula {
    fn of(node: Node) -> Formula {
        let (variables, below) = match &node {
            Node::Constant(_) => (0, 0),
            Node::Variable(index) => (1 << index.min(&UNKNOWN), 0),
            Node::Unary(_, a) | Node::Table(_, a) | Node::Switch(_, a) => (a.variables, a.depth),
            Node::Binary(_, a, b) => (a.variables | b.variables, a.depth.max(b.depth)),
            Node::If(c, a, b) | Node::Field(_, [c, a, b]) => {
                (c.variables | a.variables | b.variables, c.depth.max(a.depth).max(b.depth))
            }
            Node::Mean(mean, time) => (mean.load.variables & !(1 << TIME) | time.variables, mean.load.depth),
        };
        Formula { node: Rc::new(node), variables, depth: below + 1 }
    }

    pub fn constant(value: f64) -> Formula {
        Formula::of(Node::Constant(value))
    }

    fn variable(index: usize) -> Formula {
        Formula::of(Node::Variable(index))
    }

    pub fn unknown() -> Formula {
        Formula::variable(UNKNOWN)
    }

    pub fn unary(&self, operation: Unary) -> Formula {
        match self.as_constant() {
            Some(value) => Formula::constant(operation.apply(value)),
            None => Formula::of(Node::Unary(operation, self.clone())),
        }
    }

    pub fn binary(&self, operation: Binary, other: &Formula) -> Formula {
        match (self.as_constant(), operation, other.as_constant()) {
            (Some(a), _, Some(b)) => Formula::constant(operation.apply(a, b)),
            // A parameter set to 0 switches its term off, so the problem may separate after all.
            (Some(0.0), Binary::Multiply, _) | (_, Binary::Multiply, Some(0.0)) => Formula::constant(0.0),
            (Some(1.0), Binary::Multiply, _) | (Some(0.0), Binary::Add, _) => other.clone(),
            (_, Binary::Multiply | Binary::Divide, Some(1.0)) | (_, Binary::Add | Binary::Subtract, Some(0.0)) => {
                self.clone()
            }
            (_, Binary::Power, Some(2.0)) => self.unary(Unary::Square),
            _ => Formula::of(Node::Binary(operation, self.clone(), other.clone())),
        }
    }

    /// A read outside the table stays in the formula, so that it can be named if it is ever used.
    fn look_up(&self, table: &Rc<Table>) -> Formula {
        match self.as_constant().map(|argument| table.at(argument)) {
            Some(value) if !value.is_nan() => Formula::constant(value),
            _ => Formula::of(Node::Table(Rc::clone(table), self.clone())),
        }
    }

    fn choose(&self, yes: &Formula, no: &Formula) -> Formula {
        match self.as_constant() {
            Some(0.0) => no.clone(),
            Some(condition) if condition.is_nan() => self.clone(),
            Some(_) => yes.clone(),
            None => Formula::of(Node::If(self.clone(), yes.clone(), no.clone())),
        }
    }

    pub fn as_constant(&self) -> Option<f64> {
        match *self.node {
            Node::Constant(value) => Some(value),
            _ => None,
        }
    }

    pub fn is_zero(&self) -> bool {
        self.as_constant() == Some(0.0)
    }

    pub fn variables(&self) -> Variables {
        self.variables
    }

    pub fn uses(&self, variable: usize) -> bool {
        self.variables & (1 << variable) != 0
    }

    fn is_in_time_alone(&self) -> bool {
        self.variables == 1 << TIME
    }

    /// Those of its outermost operation. A mean has its load.
    fn operands(&self) -> impl Iterator<Item = &Formula> {
        let operands = match &*self.node {
            Node::Constant(_) | Node::Variable(_) => [None; 3],
            Node::Unary(_, a) | Node::Table(_, a) | Node::Switch(_, a) => [Some(a), None, None],
            Node::Binary(_, a, b) => [Some(a), Some(b), None],
            Node::If(condition, a, b) => [Some(condition), Some(a), Some(b)],
            Node::Field(_, place) => place.each_ref().map(Some),
            Node::Mean(mean, _) => [Some(&mean.load), None, None],
        };
        operands.into_iter().flatten()
    }

    /// The formula with one variable fixed.
    pub fn with(&self, variable: usize, value: f64) -> Formula {
        self.replaced(&mut |part| match &*part.node {
            _ if !part.uses(variable) => Some(part.clone()),
            Node::Variable(_) => Some(Formula::constant(value)),
            Node::Mean(mean, time) if variable == TIME => Some(mean.of(&mean.load, &time.with(TIME, value))),
            _ => None,
        })
    }

    /// With the outermost parts replaced for which `replacement` has something.
    fn replaced(&self, replacement: &mut impl FnMut(&Formula) -> Option<Formula>) -> Formula {
        if let Some(other) = replacement(self) {
            return other;
        }
        let mut within = |part: &Formula| part.replaced(replacement);
        match &*self.node {
            Node::Constant(_) | Node::Variable(_) => self.clone(),
            Node::Unary(operation, a) => within(a).unary(*operation),
            Node::Table(table, a) => within(a).look_up(table),
            Node::Switch(switch, time) => Formula::switch(switch, &within(time)),
            Node::Field(reading, place) => reading.of(place.each_ref().map(within)),
            Node::Binary(operation, a, b) => within(a).binary(*operation, &within(b)),
            Node::If(condition, a, b) => within(condition).choose(&within(a), &within(b)),
            Node::Mean(mean, time) => mean.of(&within(&mean.load), time),
        }
    }
}
