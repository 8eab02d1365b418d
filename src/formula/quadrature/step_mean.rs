//! Loads that are averaged over each time step: `g_n = (1 / tau) integral of g from t_(n-1) to t_n`.
//!
//! The mean is itself a formula, a staircase in `t`. Methods sample it as they do any other, and need not know.

use super::lobatto::Quadrature;
use crate::formula::bounds::interval::ANYTHING;
use crate::formula::{Binary, Formula, Interval, Node, TIME, UNKNOWN, Unary};
use std::cell::Cell;

/// The pieces in one step of a load that does not repeat: a tenth of a second's work, or four months by the minute.
const MOST_PIECES: usize = 200_000;
/// A time this part of a step past a step's end still belongs to it. That is above rounding, and below the shortest substep.
const STEP_SLACK: f64 = 0.01;

/// The equal steps of one stage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Steps {
    pub times: Interval,
    pub count: usize,
    /// Where the step that ends at the stage's beginning starts. The run's step 0 has no length.
    pub before: f64,
}

impl Steps {
    /// The step that `time` lies in or ends. The substeps of a start-up so take the mean of their whole step.
    fn around(&self, time: f64) -> Interval {
        let tau = self.times.width() / self.count as f64;
        let step = ((time - self.times.low) / tau - STEP_SLACK).ceil().clamp(0.0, self.count as f64);
        let at = |step: f64| if step == self.count as f64 { self.times.high } else { self.times.low + step * tau };
        Interval { low: if step == 0.0 { self.before } else { at(step - 1.0) }, high: at(step) }
    }
}

/// The mean of `load` over a step. In `load`, `t` is the variable of integration.
#[derive(Debug)]
pub struct Mean {
    pub load: Formula,
    steps: Steps,
    /// The rounding of the load's largest value.
    negligible: f64,
    /// For a load in `t` alone: the end of the step that was last asked for, and its mean. Newton's method asks often.
    last: Cell<(f64, f64)>,
}

impl PartialEq for Mean {
    fn eq(&self, other: &Mean) -> bool {
        self.load == other.load && self.steps == other.steps
    }
}

impl Mean {
    /// The mean of another load over the same steps, at `time`.
    pub fn of(&self, load: &Formula, time: &Formula) -> Formula {
        mean_at(load, self.steps, time)
    }

    /// `region`, with all the steps that `times` lie in as its range of `t`.
    pub fn reach(&self, region: &[Interval], times: Interval) -> Vec<Interval> {
        let mut region = region.to_vec();
        region.resize(region.len().max(TIME + 1), ANYTHING);
        region[TIME] = self.steps.around(times.low).join(self.steps.around(times.high));
        region
    }

    /// `point` has the other variables. NaN if the load has too many pieces.
    pub fn at(&self, time: f64, point: &[f64]) -> f64 {
        let step = self.steps.around(time);
        if !self.load.is_in_time_alone() || self.last.get().0 != step.high {
            self.last.set((step.high, self.over(step, point).unwrap_or(f64::NAN)));
        }
        self.last.get().1
    }

    fn over(&self, step: Interval, point: &[f64]) -> Option<f64> {
        let fixed: Vec<Interval> = point.iter().map(|&value| Interval::point(value)).collect();
        let region = self.reach(&fixed, Interval::point(step.high));
        if step.width() == 0.0 {
            return Some(self.load.value_at(&region.iter().map(|range| range.low).collect::<Vec<_>>()));
        }
        // Most nodes lie far from a moving source.
        if !self.load.is_in_time_alone() {
            let bounds = self.load.range_over(&region);
            if bounds.width() <= self.negligible {
                return Some(bounds.low);
            }
        }
        let mut quadrature = Quadrature { point, negligible: self.negligible, pieces_left: MOST_PIECES };
        Some(quadrature.integral(&self.load, step)? / step.width())
    }

    /// Why the mean has no value, if a table's range or the limit on pieces is the cause.
    pub fn complaint<const N: usize>(&self, time: f64, mut point: [f64; N]) -> Option<String> {
        let step = self.steps.around(time);
        if self.over(step, &point).is_none() {
            return Some(format!(
                "it has more than the limit of {MOST_PIECES} pieces within one step, too many for time.loads to average; use more time.steps, or write its mean"
            ));
        }
        [step.low, step.high].into_iter().find_map(|end| {
            *point.get_mut(TIME)? = end;
            self.load.table_complaint(point)
        })
    }
}

fn mean_at(load: &Formula, steps: Steps, time: &Formula) -> Formula {
    if !load.uses(TIME) {
        return load.clone();
    }
    let bounds = load.range_over(&[ANYTHING, ANYTHING, ANYTHING, steps.times]);
    // Bounds over all of space and `u` can be far too high, unless `u` is absent and they are finite.
    let largest = Some(bounds.magnitude()).filter(|size| size.is_finite() && !load.uses(UNKNOWN));
    let negligible = f64::EPSILON * largest.unwrap_or(0.0);
    let mean = Mean { load: load.clone(), steps, negligible, last: Cell::new((f64::NAN, f64::NAN)) };
    let formula = Formula::of(Node::Mean(mean, time.clone()));
    // As with a table, what has no value stays in the formula, so that its cause can be named.
    match (formula.variables == 0).then(|| formula.at([0.0; 4])) {
        Some(value) if !value.is_nan() => Formula::constant(value),
        _ => formula,
    }
}

impl Formula {
    /// At each time, the mean over the step that it lies in or ends.
    pub fn averaged(&self, steps: Steps) -> Formula {
        self.map_signals(&|signal| signal.state_by_state(&|held| mean_at(held, steps, &Formula::variable(TIME))))
    }

    /// The formula that was averaged.
    pub fn unaveraged(&self) -> Formula {
        self.replaced(&mut |part| if let Node::Mean(mean, _) = &*part.node { Some(mean.load.clone()) } else { None })
    }

    /// The parts in `t` alone that the formula is a linear combination of.
    pub fn signals(&self) -> Vec<Formula> {
        let found = std::cell::RefCell::new(Vec::new());
        self.map_signals(&|signal| {
            found.borrow_mut().extend(signal.is_in_time_alone().then(|| signal.clone()));
            signal.clone()
        });
        found.into_inner()
    }

    /// Applies a `linear` map of functions of `t`. What does not use `t` is taken out of it where the form allows, so
    /// that a load which separates in space and time still does.
    fn map_signals(&self, linear: &dyn Fn(&Formula) -> Formula) -> Formula {
        let is_fixed = |part: &Formula| !part.uses(TIME);
        let is_mixed = |part: &Formula| !is_fixed(part) && !part.is_in_time_alone();
        let zero = Formula::constant(0.0);
        match &*self.node {
            _ if self.is_zero() => zero,
            _ if is_fixed(self) => self.times(&linear(&Formula::constant(1.0))),
            _ if self.is_in_time_alone() => linear(self),
            Node::Unary(Unary::Negate, a) => a.map_signals(linear).unary(Unary::Negate),
            Node::Binary(sum @ (Binary::Add | Binary::Subtract), a, b) => {
                a.map_signals(linear).binary(*sum, &b.map_signals(linear))
            }
            Node::Binary(scale @ (Binary::Multiply | Binary::Divide), a, b) if is_fixed(b) => {
                a.map_signals(linear).binary(*scale, b)
            }
            Node::Binary(scale @ (Binary::Multiply | Binary::Divide), a, b) if b.is_in_time_alone() => {
                a.map_signals(&|signal| linear(&signal.binary(*scale, b)))
            }
            Node::Binary(Binary::Multiply, a, b) if !is_mixed(a) => b.times(a).map_signals(linear),
            Node::Binary(Binary::Multiply, a, b) => match &*a.node {
                Node::Binary(Binary::Multiply, p, q) if !is_mixed(q) => p.times(b).times(q).map_signals(linear),
                Node::Binary(Binary::Multiply, p, q) if !is_mixed(p) => q.times(b).times(p).map_signals(linear),
                _ => linear(self),
            },
            Node::If(condition, a, b) if is_fixed(condition) => {
                condition.choose(&a.map_signals(linear), &b.map_signals(linear))
            }
            Node::If(condition, a, b) if condition.is_in_time_alone() => a
                .map_signals(&|signal| linear(&condition.choose(signal, &zero)))
                .plus(&b.map_signals(&|signal| linear(&condition.choose(&zero, signal)))),
            _ => linear(self),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::parse::tests::plain;
    use crate::formula::{Argument, Between, Outside, SPACE, Scope, Table, parse_in, separate};
    use std::rc::Rc;

    const STEPS: Steps = Steps { times: Interval { low: 0.0, high: 2.1 }, count: 3, before: 0.0 };

    #[test]
    fn means_are_those_of_a_fine_midpoint_rule() {
        let rows = [[0.0, 1.0], [0.1, 3.0], [0.3, -1.0], [0.8, 7.0]];
        let table = |between, outside| Rc::new(Table::new(String::new(), &rows, between, outside));
        let tables = [
            ("ramps".to_owned(), table(Between::Linear, Outside::Repeat)),
            ("stairs".to_owned(), table(Between::Steps, Outside::Hold)),
        ];
        let scope = Scope { tables: tables.into(), ..Scope::default() };
        let texts = [
            "mod(t, 0.2) < 0.04",
            "t^2 * (mod(0.3 - t, 0.11) >= 0.05) + ceil(-3 * t) + abs(t - 1) + min(t, 2 - t)",
            "(sin(40 * t) > 0.9) + max(0, cos(9 * t))",
            "sin(t) + 30 * exp(-((t - 1.01) / 0.002)^2)",
            "ramps(t) * stairs(1.5 - t) + ramps(-2 * t) + stairs(t^2)",
            "if(t < 1, sqrt(1 - t) * x, u) + (x * (t > 0.2)) * (t - u) / (1 + t)",
            "(abs(x - t) < 0.01) + exp(-(x - t)^2 / 0.001) * u + (u < t)",
        ];
        for text in texts {
            let load = parse_in(text, 0b11111, &scope).unwrap();
            let mean = load.averaged(STEPS);
            for step in 1..=3 {
                let end = 0.7 * f64::from(step);
                let point = |time: f64| [0.9, 0.0, 0.0, time, 1.2];
                let samples = (0..70_000).map(|i| load.at(point(end - 1e-5 * (f64::from(i) + 0.5))));
                let expected = samples.sum::<f64>() / 7e4;
                let ours = mean.at(point(end));
                assert!((ours - expected).abs() < 1e-4, "{text} in step {step}: {ours} for {expected}");

                let mut along_a_line = [0.0];
                mean.fill([0, 1, 2, 3, 4].map(|v| Argument::Fixed(point(end - 0.5)[v])), &mut along_a_line);
                let bounds = mean.range_over(&point(end).map(Interval::point));
                assert!(along_a_line[0] == ours && bounds.low - 1e-12 <= ours && ours <= bounds.high + 1e-12, "{text}");
                let folded = mean.with(TIME, end).with(0, 0.9).with(UNKNOWN, 1.2).as_constant().unwrap();
                assert!((folded - ours).abs() < 1e-11, "{text}");
            }
            assert!((mean.at([0.9, 0.0, 0.0, 0.0, 1.2]) - load.at([0.9, 0.0, 0.0, 0.0, 1.2])).abs() < 1e-14, "{text}");
        }
    }

    #[test]
    fn means_are_exact_however_short_or_many_the_pulses() {
        let cases = [
            ("abs(t - 0.3) < 3.5e-7", 1e-6),
            ("mod(t, 1e-9) < 2.5e-10", 0.25),
            ("sin(2 * pi * 1e6 * t)^2", 0.5),
            ("exp(t)", 0.7_f64.exp_m1() / 0.7),
        ];
        for (text, exact) in cases {
            let ours = plain(text).averaged(STEPS).at([0.7; 4]);
            assert!((ours / exact - 1.0).abs() < 1e-7, "{text}: {ours}");
        }
        let singular = plain("1 / sqrt(t)").averaged(STEPS).at([0.7; 4]);
        assert!((singular - 2.0 / 0.7_f64.sqrt()).abs() < 1e-6, "{singular}");
        let endless = plain("t * (mod(t, 1e-9) < 2.5e-10)").averaged(STEPS);
        assert!(endless.at([0.7; 4]).is_nan() && endless.table_complaint([0.7; 4]).unwrap().contains("time.loads"));
    }

    #[test]
    fn a_load_that_separates_still_does() {
        for text in ["x * sin(t) * y + 1", "if(mod(t, 1) < 0.5, x, y * t)", "t < 1 and x < 1", "(x * t) * (y + t) / z"]
        {
            assert!(separate(&plain(text).averaged(STEPS), &[SPACE, 1 << TIME]).rest.is_zero(), "{text}");
        }
    }
}
