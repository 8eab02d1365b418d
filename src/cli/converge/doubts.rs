//! A doubt in words: what is amiss, its likely cause in this problem, and the cure.

use super::trend::Doubt;
use crate::problem::{Problem, Shape};

#[derive(Clone, Copy)]
pub enum Direction {
    Space,
    Time,
}

/// Fixed steps put each flip of a switch on a step, which one level may pass and the next not.
pub fn flips_on_steps(problem: &Problem) -> bool {
    problem.has_events() && !problem.schedule.adaptive
}

fn cause_and_cure(direction: Direction, problem: &Problem) -> (&'static str, &'static str) {
    let has_staircase = |regions: &[crate::problem::Region]| regions.iter().any(|r| matches!(r.shape, Shape::Where(_)));
    match direction {
        _ if flips_on_steps(problem) => ("where events fall on other steps on each level", "set time.adaptive = true"),
        Direction::Time => ("at a jump in a load", "end a stage at the jump, set time.adaptive = true"),
        Direction::Space if problem.grid().is_some_and(|grid| has_staircase(&grid.equation.regions)) => {
            ("at the staircase of a `where`, or a sharp corner", "make the cells finer there, use a mesh")
        }
        Direction::Space => {
            ("at a sharp corner or front, a point load or a jump in a formula", "make the cells finer there")
        }
    }
}

/// One more level than was solved takes `--levels` with this `count`.
pub fn explained(doubt: &Doubt, direction: Direction, problem: &Problem, count: usize) -> String {
    let (cause, cure) = cause_and_cure(direction, problem);
    let amiss = |what: &str| format!("{what}, as {cause}; {cure}, or try --levels {count}");
    let text = match *doubt {
        Doubt::Unsolved => "no two levels were solved, so that error is not counted; let it run to its end".into(),
        Doubt::TwoLevels => {
            format!("two levels show no order, so the scheme's is assumed; --levels {count} measures it")
        }
        Doubt::Swings => amiss("the values go up and down"),
        Doubt::Order(order) => amiss(&format!("the order is only {order:.2}")),
        Doubt::Drifts => amiss("the differences between levels hardly shrink"),
        Doubt::Curve => amiss("the curve hardly settles, so largest_error may be too low"),
    };
    match direction {
        Direction::Space => format!("in space {text}"),
        Direction::Time => format!("in time {text}"),
    }
}
