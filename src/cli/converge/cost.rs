//! What finer levels cost. Choices go by counts, so they are the same on any machine; only the forecast goes by seconds.

use crate::run::Report;

/// So many nodes times solves take a second or two, which nobody minds.
const SMALL_WORK: f64 = 1e7;
/// A level that may settle a doubt is worth so many times that.
const WORTH_OF_A_DOUBT: f64 = 1.5;
/// Assembling an operator and setting up its solver cost about as much as this many solves.
const SET_UP_SOLVES: f64 = 30.0;
/// In 3D a solve takes about this much longer per node, since it is by multigrid, or by factors that fill in.
const SLOWNESS_IN_3D: f64 = 4.0;
/// A step of the projected problem costs about as much as a solve on this many nodes.
const NODES_PER_STEP: f64 = 30.0;
/// A level takes about this much longer for its tighter tolerance.
const TIGHTENING: f64 = 1.3;

/// How the work of a run grows as its cells and steps are halved.
pub struct Growth {
    /// The work goes with the cells per axis to this power.
    exponent: i32,
    /// Nodes times solves of the file's own run.
    work: f64,
    steps: f64,
    /// Its seconds that grow with the cells alone, with the steps alone, and with both.
    seconds: [f64; 3],
}

impl Growth {
    pub fn of(own: &Report, dimension: usize) -> Growth {
        // A tensor basis works on one axis at a time.
        let exponent = if own.basis.as_deref() == Some("tensor") { 1 } else { dimension as i32 };
        let nodes: f64 = own.nodes.iter().map(|&count| count as f64).product();
        let (setup, inner, total) = (own.seconds.setup, own.seconds.inner, own.seconds.total);
        let seconds = if own.basis.is_some() { [total - inner, inner, 0.0] } else { [setup, 0.0, total - setup] };
        let work = nodes * (own.iterations as f64 + SET_UP_SOLVES) * if exponent == 3 { SLOWNESS_IN_3D } else { 1.0 };
        Growth { exponent, work, steps: own.steps as f64, seconds }
    }

    pub fn is_cubic(&self) -> bool {
        self.exponent == 3
    }

    fn factors(&self, cell_halvings: i32, step_halvings: i32) -> [f64; 2] {
        [self.exponent * cell_halvings, step_halvings].map(|power| f64::from(power).exp2())
    }

    /// Whether the cells can be halved so often without a second thought.
    pub fn is_small_with(&self, cell_halvings: i32) -> bool {
        self.exponent <= 1 || self.work * self.factors(cell_halvings, 0)[0] <= SMALL_WORK
    }

    pub fn is_worth_a_doubt(&self, cell_halvings: i32, step_halvings: i32) -> bool {
        let [cells, steps] = self.factors(cell_halvings, step_halvings);
        (self.work * cells + NODES_PER_STEP * self.steps) * steps <= WORTH_OF_A_DOUBT * SMALL_WORK
    }

    pub fn seconds(&self, cell_halvings: i32, step_halvings: i32) -> f64 {
        let ([cells, steps], [in_space, in_time, in_both]) = (self.factors(cell_halvings, step_halvings), self.seconds);
        TIGHTENING * (in_space * cells + in_time * steps + in_both * cells * steps)
    }
}
