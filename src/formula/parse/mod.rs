//! Text to formula, by precedence climbing. Errors point at the place.

mod function;
mod rounding;

use super::{Binary, Field, Formula, Switch, TIME, Table, UNKNOWN, Unary, VARIABLE_NAMES, Variables};
use crate::base::error::{Error, Result, bad_input};
use crate::base::limits::{FORMULA_CHARACTERS, FORMULA_DEPTH, FORMULA_NESTING};
use crate::base::text::{excerpt, nearest};
use function::Function;
use std::collections::BTreeMap;
use std::rc::Rc;

const OR: u8 = 1;
const AND: u8 = 2;
const COMPARISON: u8 = 3;
const SUM: u8 = 4;
const PRODUCT: u8 = 5;
const POWER: u8 = 6;

/// Each operator's text, precedence, and whether it swaps its operands. Longer texts come first.
#[rustfmt::skip]
const OPERATORS: [(&str, u8, Binary, bool); 12] = [
    ("**", POWER, Binary::Power, false), ("^", POWER, Binary::Power, false),
    ("*", PRODUCT, Binary::Multiply, false), ("/", PRODUCT, Binary::Divide, false),
    ("+", SUM, Binary::Add, false), ("-", SUM, Binary::Subtract, false),
    ("<=", COMPARISON, Binary::LessOrEqual, false), (">=", COMPARISON, Binary::LessOrEqual, true),
    ("==", COMPARISON, Binary::Equal, false), ("!=", COMPARISON, Binary::Unequal, false),
    ("<", COMPARISON, Binary::Less, false), (">", COMPARISON, Binary::Less, true),
];

/// Operators that are words.
const CONNECTIVES: [(&str, u8, Function); 2] = [("and", AND, Function::And), ("or", OR, Function::Or)];
/// An error shows so many characters of the formula, and so many of them before its place, to fit on one line.
const SHOWN: usize = 90;
const SHOWN_BEFORE: usize = 50;

/// Whether formulas already give `name` a meaning.
pub fn is_reserved(name: &str) -> bool {
    name == "pi" || VARIABLE_NAMES.contains(&name) || Function::reserved().any(|entry| entry.0 == name)
}

/// The names that a problem adds to those of every formula.
#[derive(Clone, Default)]
pub struct Scope {
    pub parameters: BTreeMap<String, f64>,
    pub tables: BTreeMap<String, Rc<Table>>,
    pub fields: BTreeMap<String, Rc<Field>>,
    pub switches: BTreeMap<String, Rc<Switch>>,
    /// For a condition, the outputs that it may name. They are its variables after `u`.
    pub outputs: Vec<String>,
    /// Whether `r` is another name for `x`.
    pub radius: bool,
    /// Whether the problem writes a parameter as `U`, so that `u` is no other spelling of it.
    pub writes_capital_u: bool,
}

/// Reads a formula that may use the `allowed` variables and the named `parameters`.
pub fn parse(text: &str, allowed: Variables, parameters: &BTreeMap<String, f64>) -> Result<Formula> {
    parse_in(text, allowed, &Scope { parameters: parameters.clone(), ..Scope::default() })
}

/// Reads a formula that may use the `allowed` variables and the names in `scope`.
pub fn parse_in(text: &str, allowed: Variables, scope: &Scope) -> Result<Formula> {
    if text.len() > FORMULA_CHARACTERS {
        return Err(bad_input!("the formula is longer than the limit of {FORMULA_CHARACTERS} characters"));
    }
    let mut parser =
        Parser { text: text.chars().flat_map(as_typed).collect(), position: 0, nesting: 0, allowed, scope };
    let formula = parser.expression(OR)?;
    match parser.peek() {
        // Building it anew folds the remainders of constants.
        None => Ok(formula.replaced(&mut |_| None)),
        Some(_) => Err(parser.unexpected("an operator")),
    }
}

/// What a character pasted from a paper or a word processor stands for.
fn as_typed(character: char) -> Vec<char> {
    match character {
        '\u{2212}' | '\u{2010}'..='\u{2014}' => vec!['-'],
        '×' | '·' | '⋅' | '∗' => vec!['*'],
        '≤' => vec!['<', '='],
        '≥' => vec!['>', '='],
        'π' => vec!['p', 'i'],
        '\u{200b}' | '\u{feff}' => vec![],
        other if other.is_whitespace() => vec![' '],
        other => vec![other],
    }
}

fn variable_name(index: usize) -> &'static str {
    VARIABLE_NAMES.get(index).copied().unwrap_or("u")
}

fn is_in_name(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// The values whose names are `lower` in lower case.
fn alike<'a, T>(named: &'a BTreeMap<String, T>, lower: &str) -> Vec<&'a T> {
    named.iter().filter(|entry| entry.0.to_lowercase() == lower).map(|entry| entry.1).collect()
}

struct Parser<'a> {
    text: Vec<char>,
    position: usize,
    nesting: usize,
    allowed: Variables,
    scope: &'a Scope,
}

impl Parser<'_> {
    fn peek(&mut self) -> Option<char> {
        self.take_while(|character| character == ' ');
        self.text.get(self.position).copied()
    }

    fn take_while(&mut self, accept: impl Fn(char) -> bool) -> String {
        let taken: String = self.text[self.position..].iter().take_while(|&&character| accept(character)).collect();
        self.position += taken.chars().count();
        taken
    }

    fn eat(&mut self, character: char) -> bool {
        let found = self.peek() == Some(character);
        self.position += usize::from(found);
        found
    }

    fn error(&self, position: usize, message: impl std::fmt::Display) -> Error {
        let first = position.saturating_sub(SHOWN_BEFORE);
        let shown: String =
            self.text[first..].iter().take(SHOWN).map(|&c| if c.is_control() { '?' } else { c }).collect();
        bad_input!("{message}, at character {}\n    {shown}\n    {}^", position + 1, " ".repeat(position - first))
    }

    fn unexpected(&mut self, wanted: &str) -> Error {
        let found = self.peek();
        let is_digit = |position: usize| self.text.get(position).is_some_and(char::is_ascii_digit);
        let message = match found {
            None => format!("the formula ends where {wanted} is needed"),
            Some(',') if is_digit(self.position.wrapping_sub(1)) && is_digit(self.position + 1) => {
                "this looks like a decimal comma; write a decimal point".to_owned()
            }
            Some('&' | '|') => "write `and` or `or` to join conditions".to_owned(),
            Some('=') => "write `==` to compare".to_owned(),
            Some(next) if wanted != "a value" && (next.is_alphanumeric() || next == '(') => {
                "an operator is missing; write `*` to multiply, as in 2*x".to_owned()
            }
            Some(next) => format!("found `{}` where {wanted} is needed", next.escape_debug()),
        };
        self.error(self.position, message)
    }

    /// Reads operators of precedence `lowest` and above.
    fn expression(&mut self, lowest: u8) -> Result<Formula> {
        self.nesting += 1;
        // A level of brackets can pass through here once for each precedence.
        if self.nesting > usize::from(POWER) * FORMULA_NESTING {
            let message = format!("the formula is nested deeper than the limit of {FORMULA_NESTING}");
            return Err(self.error(self.position, message));
        }
        let mut left = self.operand()?;
        let mut compared = false;
        while let Some((text, precedence, operation, swapped)) = self.operator().filter(|operator| operator.1 >= lowest)
        {
            if precedence == COMPARISON && std::mem::replace(&mut compared, true) {
                return Err(self.error(self.position, "comparisons cannot be chained; write a < x and x < b"));
            }
            self.position += text.len();
            let right = self.expression(if precedence == POWER { POWER } else { precedence + 1 })?;
            let (a, b) = if swapped { (&right, &left) } else { (&left, &right) };
            left = if precedence == COMPARISON { a.compared(operation, b) } else { a.binary(operation, b) };
            self.check_depth(&left)?;
        }
        while let Some((word, precedence, function)) = self.connective().filter(|connective| connective.1 >= lowest) {
            self.position += word.len();
            left = function.of(&[left, self.expression(precedence + 1)?]);
            self.check_depth(&left)?;
        }
        self.nesting -= 1;
        Ok(left)
    }

    fn check_depth(&self, formula: &Formula) -> Result<()> {
        if formula.depth > FORMULA_DEPTH {
            let cause = format!("the formula chains more than the limit of {FORMULA_DEPTH} operations");
            return Err(self.error(self.position, cause + "; group them in brackets"));
        }
        Ok(())
    }

    fn operator(&mut self) -> Option<(&'static str, u8, Binary, bool)> {
        self.peek()?;
        let ahead = &self.text[self.position..];
        OPERATORS.into_iter().find(|(text, ..)| ahead.iter().copied().take(text.len()).eq(text.chars()))
    }

    fn connective(&mut self) -> Option<(&'static str, u8, Function)> {
        self.peek()?;
        let ahead = || self.text[self.position..].iter().take_while(|&&character| is_in_name(character));
        CONNECTIVES.into_iter().find(|(word, ..)| ahead().map(char::to_ascii_lowercase).eq(word.chars()))
    }

    fn operand(&mut self) -> Result<Formula> {
        if self.eat('-') {
            return Ok(self.expression(POWER)?.unary(Unary::Negate));
        }
        if self.eat('+') {
            return self.expression(POWER);
        }
        if self.eat('(') {
            let inner = self.expression(OR)?;
            return if self.eat(')') { Ok(inner) } else { Err(self.unexpected("`)`")) };
        }
        match self.peek() {
            Some(next) if next.is_ascii_digit() || next == '.' => self.number(),
            Some(next) if next.is_alphabetic() || next == '_' => self.name(),
            _ => Err(self.unexpected("a value")),
        }
    }

    fn number(&mut self) -> Result<Formula> {
        let start = self.position;
        let mut text = self.take_while(|character| character.is_ascii_digit() || character == '.');
        let marks = match self.text[self.position..] {
            ['e' | 'E', '+' | '-', '0'..='9', ..] => 2,
            ['e' | 'E', '0'..='9', ..] => 1,
            _ => 0,
        };
        if marks > 0 {
            text.extend(&self.text[self.position..][..marks]);
            self.position += marks;
            text += &self.take_while(|character| character.is_ascii_digit());
        }
        text.parse().map(Formula::constant).map_err(|_| self.error(start, "this is not a number"))
    }

    fn name(&mut self) -> Result<Formula> {
        let start = self.position;
        let name = self.take_while(is_in_name);
        let lower = name.to_lowercase();
        let function = Function::named(&lower);
        if self.peek() == Some('(') {
            let tables = &self.scope.tables;
            match (tables.get(&name), function, &alike(tables, &lower)[..]) {
                (Some(table), ..) | (None, None, &[table]) => {
                    return self.call(&name, start, 1, |arguments| arguments[0].look_up(table));
                }
                (None, Some(function), _) => {
                    return self.call(&lower, start, function.arguments(), |arguments| function.of(arguments));
                }
                _ => (),
            }
        }
        if let Some(index) = self.scope.outputs.iter().position(|output| *output == name) {
            return Ok(Formula::variable(UNKNOWN + 1 + index));
        }
        if let Some(switch) = self.scope.switches.get(&name) {
            let refusal = |_| self.error(start, format!("the switch `{name}` changes in time, and this value cannot"));
            return Ok(Formula::switch(switch, &self.variable(TIME, start).map_err(refusal)?));
        }
        if let Some(&value) = self.scope.parameters.get(&name) {
            return Ok(Formula::constant(value));
        }
        if let Some(field) = self.scope.fields.get(&name) {
            return self.field(&name, field, start);
        }
        if name == "T" {
            let cure = "write `t` for time, `u` for the temperature, or define T under [parameters]";
            return Err(self.error(start, format!("`T` is ambiguous; {cure}")));
        }
        if let Some(index) = VARIABLE_NAMES.iter().position(|&variable| variable == lower) {
            return self.variable(index, start);
        }
        match alike(&self.scope.parameters, &lower)[..] {
            _ if lower == "pi" => Ok(Formula::constant(std::f64::consts::PI)),
            [_] if name == "u" && self.scope.writes_capital_u && self.allowed & (1 << UNKNOWN) != 0 => {
                self.variable(UNKNOWN, start)
            }
            [&value] if name != "r" || !self.scope.radius => Ok(Formula::constant(value)),
            _ if lower == "r" && self.scope.radius => self.variable(0, start),
            _ if function.is_some() || self.scope.tables.contains_key(&name) => {
                Err(self.error(start, format!("`{name}` needs brackets, as in {name}(...)")))
            }
            [] if lower == "u" && self.allowed != 0 => self.variable(UNKNOWN, start),
            _ => {
                if let [field] = alike(&self.scope.fields, &lower)[..] {
                    return self.field(&name, field, start);
                }
                let mut known: Vec<&str> = Function::all().map(|entry| entry.0).chain(["pi"]).collect();
                known.extend(
                    self.scope
                        .parameters
                        .keys()
                        .chain(self.scope.tables.keys())
                        .chain(self.scope.fields.keys())
                        .map(String::as_str),
                );
                known.extend(self.scope.switches.keys().chain(&self.scope.outputs).map(String::as_str));
                let section = if self.peek() == Some('(') { "tables" } else { "parameters" };
                let cure = nearest(&lower, known)
                    .map_or(format!("define it under [{section}]"), |near| format!("did you mean `{near}`?"));
                Err(self.error(start, format!("unknown name `{}` ({cure})", excerpt(&name))))
            }
        }
    }

    fn variable(&self, index: usize, start: usize) -> Result<Formula> {
        if self.allowed & (1 << index) != 0 {
            return Ok(Formula::variable(index));
        }
        Err(self.error(start, format!("`{}` cannot be used here: {}", variable_name(index), self.rule())))
    }

    fn field(&mut self, name: &str, field: &Rc<Field>, start: usize) -> Result<Formula> {
        let (name, formula) = (excerpt(name), Formula::field(field));
        if formula.variables & !self.allowed != 0 {
            let axes = VARIABLE_NAMES[..field.axes()].join(", ");
            return Err(self.error(start, format!("the field `{name}` depends on {axes}, but {}", self.rule())));
        }
        if self.peek() == Some('(') {
            return Err(self.error(start, format!("the field `{name}` takes no arguments; write its name alone")));
        }
        Ok(formula)
    }

    /// What the formula may depend on.
    fn rule(&self) -> String {
        let usable: Vec<&str> = (0..=UNKNOWN).filter(|v| self.allowed & (1 << v) != 0).map(variable_name).collect();
        match usable.join(", ").as_str() {
            "" => "a constant is needed".to_owned(),
            usable => format!("this value can depend on {usable} only"),
        }
    }

    /// Reads the bracket after `name`, which must hold `wanted` arguments.
    fn call(
        &mut self,
        name: &str,
        start: usize,
        wanted: usize,
        apply: impl Fn(&[Formula]) -> Formula,
    ) -> Result<Formula> {
        self.eat('(');
        let mut arguments = vec![self.expression(OR)?];
        while self.eat(',') {
            arguments.push(self.expression(OR)?);
        }
        if !self.eat(')') {
            return Err(self.unexpected("`)`"));
        }
        if arguments.len() != wanted {
            let hint = if arguments.len() > wanted { " (is there a decimal comma?)" } else { "" };
            let message = format!("`{name}` takes {wanted} argument(s), not {}{hint}", arguments.len());
            return Err(self.error(start, message));
        }
        let formula = apply(&arguments);
        self.check_depth(&formula)?;
        Ok(formula)
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub fn plain(text: &str) -> Formula {
        parse(text, 0b11111, &BTreeMap::new()).unwrap()
    }

    #[test]
    fn operators_follow_the_usual_rules() {
        #[rustfmt::skip]
        let cases = [
            ("-x^2", -9.0), ("2^3^2", 512.0), ("2**-1", 0.5), ("1/2", 0.5), ("1 - 2 - 3", -4.0), ("2 * -x", -6.0), ("8/2/2", 2.0),
            ("mod(-1, 3)", 2.0), ("mod(1, -3)", -2.0), ("if(x >= 3, 1e1, .5)", 10.0), ("1 + (x > 3)", 1.0), ("x != 3", 0.0),
            ("\u{2212}X × 2", -6.0), ("LOG(exp(2))", 2.0), ("min(x, 2) + max(x, 2)", 5.0), ("cos(π)", -1.0), ("2^-x^0*4", 2.0),
            ("0.1 * x <= 0.3", 1.0), ("0.1 * x > 0.3", 0.0), ("0.1 * x == 0.3", 1.0), ("x < 3.00000000001", 1.0), ("x < 1/0", 1.0),
            ("pow(x, 2)", 9.0), ("sign(-x) + sign(0)", -1.0), ("heaviside(0.1 * x - 0.3)", 0.5), ("heaviside(x) - heaviside(-x)", 1.0),
            ("x > 1 or x > 5 and x < 0", 1.0), ("and(x, 2) + OR(0, x < 1)", 1.0), ("x < 0 AND log(-x) < 1", 0.0), ("if(x > 0, 1, log(-x))", 1.0),
        ];
        for (text, value) in cases {
            assert_eq!(plain(text).at([3.0, 0.0, 0.0, 0.0]), value, "{text}");
        }
    }

    #[test]
    fn a_condition_does_not_hide_a_value_that_is_not_a_number() {
        for text in ["log(-x) < 1", "1 != sqrt(-x)", "if(log(-x), 1, 2)", "if(log(-1), x, 2)", "sign(log(-x))"] {
            let mut along_a_line = [0.0];
            plain(text).fill([crate::formula::Argument::Each(&[3.0]); 4], &mut along_a_line);
            assert!(plain(text).at([3.0; 4]).is_nan() && along_a_line[0].is_nan(), "{text}");
        }
    }

    #[test]
    fn parameters_keep_the_names_of_unreserved_functions() {
        let parameters =
            [("sign", -2.0), ("Pow", 5.0), ("or", 7.0)].map(|(name, value)| (name.to_owned(), value)).into();
        assert_eq!(parse("sign * pow + or + sign(sign)", 0, &parameters).unwrap().as_constant(), Some(-4.0));
        assert!(!is_reserved("sign"));
    }

    #[test]
    fn mistakes_name_their_cause_and_place() {
        let deep = format!("{}x{}", "(".repeat(1000), ")".repeat(1000));
        let long = vec!["x"; 2000].join("+");
        #[rustfmt::skip]
        let cases = [
            ("2x", "write `*`"), ("0,5", "decimal comma"), ("sinn(x)", "did you mean `sin`"), ("(x", "`)`"), ("x + y", "at character 5"),
            ("0 < x < 1", "chained"), ("sin(1, 2)", "takes 1"), ("", "ends"), ("1.2.3", "not a number"), (&deep, "nested"), (&long, "chains"),
        ];
        for (text, cause) in cases {
            let message = parse(text, 0b0001, &BTreeMap::new()).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
