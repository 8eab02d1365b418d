//! Warnings about what the grid and the steps miss of a problem's formulas.

use super::pulses::misweighed_warning;
use crate::formula::{Coefficient, Formula, SPACE, TIME, UNKNOWN, VARIABLE_NAMES};
use crate::mesh::extent_of;
use crate::methods::Context;
use crate::numerics::lowrank::{Lattice, Survey, Ticks, Unresolved};
use crate::numerics::time::TimeGrid;
use crate::problem::{GridProblem, ListedFormula, Model, Place, Problem, Shape, Term};
use crate::space::{Grid, Layout};

/// The advice puts this many cells or steps across a feature's width at half its height.
const SAMPLES_ACROSS: f64 = 4.0;

/// Hundreds of loads are mostly missed alike, and more warnings would bury the others.
const MOST_WARNINGS: usize = 12;
/// A mesh's formulas are looked at in time, at so many points along each axis of its extent.
const HULL_TICKS: usize = 257;

/// Collective.
pub fn warn_of_unresolved_data(problem: &Problem, layout: &Layout, context: &Context) {
    // Only a grid's nodes are a lattice, so elsewhere only the steps are judged.
    let (fields, first_variable) = match &problem.model {
        Model::Grid(problem) => (fields_on_grid(problem), 0),
        model => {
            let [low, high] =
                layout.mesh.as_ref().map_or([[0.0; 3]; 2], |mesh| extent_of(&mesh.points, context.comm()));
            let count = |a: usize| if high[a] > low[a] { HULL_TICKS } else { 1 };
            let hull = Lattice::in_space([0, 1, 2].map(|a| ndarray::linspace(low[a], high[a], count(a)).collect()));
            let fields = model.formulas_of(|_| true).into_iter().filter(|field| field.formula.uses(TIME));
            (fields.map(|field| (field, hull.clone())).collect(), TIME)
        }
    };
    let schedule = context.schedule;
    let loads = problem.model.formulas_of(Term::is_in_load);
    // Every stage may miss the same formula, at a place of its own.
    let warn_once = |subject: &str, warning: String| {
        if !context.console.warnings().iter().any(|earlier| earlier.contains(subject)) {
            context.console.warn(warning);
        }
    };
    let before = context.console.warnings().len();
    for (field, lattice) in fields {
        if context.console.warnings().len() >= before + MOST_WARNINGS {
            return context.console.warn(format!(
                "after these warnings, {} and the formulas that follow it were not looked at",
                field.key
            ));
        }
        let is_load = loads.iter().any(|load| std::ptr::eq(*load, field));
        // Adaptive steps find what happens in time for themselves.
        let is_sampled = !(schedule.adaptive || is_load && schedule.averages_loads);
        let field =
            &Coefficient { key: field.key.clone(), formula: field.formula.with_switches(|_| Some(true)).unaveraged() };
        let lattice = lattice.over(&context.time_grid, true);
        let surveyed = Coefficient { key: field.key.clone(), formula: without_fields(&field.formula) };
        let survey = (!field.formula.uses(UNKNOWN)).then(|| Survey::of(&surveyed, &lattice)).flatten();
        let missed: Vec<Unresolved> = (first_variable..if is_sampled { 4 } else { TIME })
            .filter_map(|variable| survey.as_ref()?.unresolved(variable))
            .collect();
        let misses_a_pulse = missed.iter().any(|one| one.variable == TIME);
        if !missed.is_empty() {
            let other_cure =
                if is_load && misses_a_pulse { ", and time.loads = \"averaged\" would keep its energy" } else { "" };
            warn_once(&format!("of {} near", field.key), missed_warning(field, &missed, &lattice) + other_cure);
        }
        // One comparison covers all the stages.
        if is_load && is_sampled && !misses_a_pulse && context.stage == 0 && !schedule.steady {
            misweighed_warning(field, schedule).into_iter().for_each(|warning| context.console.warn(warning));
        }
        let start_up = end_of_start_up(&context.time_grid).filter(|_| !schedule.adaptive);
        if let Some(time) = start_up.and_then(|until| survey?.jump_before(until)) {
            warn_once(
                &format!("{} jumps at", field.key),
                jump_warning(field, time, &lattice.ticks[TIME], context.time_grid.stage.order),
            );
        }
    }
}

/// The entries of an array are data, and no feature to resolve. Of a formula that has any, only the signals are judged.
fn without_fields(formula: &Formula) -> Formula {
    if !formula.uses_fields() {
        return formula.clone();
    }
    formula.signals().iter().fold(Formula::constant(0.0), |sum, signal| sum.plus(signal))
}

/// The formulas, each with the points in space at which it is taken.
fn fields_on_grid(problem: &GridProblem) -> Vec<(&Coefficient, Lattice)> {
    let grid = Grid::of(problem);
    let all_nodes = grid.lattice(&grid.whole());
    let mut fields = Vec::new();
    for ListedFormula { field, term, place } in problem.equation.formulas() {
        let nodes = match place {
            Place::Body => all_nodes.clone(),
            Place::Wall(wall) => {
                all_nodes.with(wall / 2, Ticks::single(grid.coordinate_on(Some(wall), wall / 2, grid.wall_node(wall))))
            }
            Place::Region(region) => match &problem.equation.regions[region].shape {
                Shape::Box(nodes) => grid.lattice(&grid.nodes_of_box(nodes)),
                // Which nodes it covers is not known here.
                Shape::Where(_) if field.formula.variables() & SPACE != 0 => continue,
                Shape::Where(_) => all_nodes.clone(),
            },
        };
        fields.push(match term {
            Term::Diffusion(axis) if field.formula.uses(axis) && !grid.is_centred() => {
                (field, nodes.with(axis, midway(&nodes.ticks[axis])))
            }
            _ => (field, nodes),
        });
    }
    fields
}

/// The points midway between nodes, and both ends, so that a coat on a wall is looked at too.
fn midway(nodes: &Ticks) -> Ticks {
    let last = nodes.len() - 1;
    let middles = (0..last).map(|node| nodes.at(node).midpoint(nodes.at(node + 1)));
    Ticks::Listed([nodes.at(0)].into_iter().chain(middles).chain([nodes.at(last)]).collect())
}

/// Until when a jump spoils an order above 1: the first BDF steps still lean on the start-up.
fn end_of_start_up(time_grid: &TimeGrid) -> Option<f64> {
    /// A jump on the last of those steps is already a plain one.
    const JUST_BEFORE: f64 = 1.0 - 1e-9;
    let begin = time_grid.sample_time(0);
    let end = time_grid.sample_time((time_grid.start_up_columns() + 1).min(time_grid.samples() - 1));
    (time_grid.stage.order > 1 && !time_grid.stage.periodic).then_some(begin + JUST_BEFORE * (end - begin))
}

fn span(ticks: &Ticks) -> f64 {
    ticks.at(ticks.len() - 1) - ticks.at(0)
}

/// Rounded up to two digits.
fn round_count(count: f64) -> f64 {
    let unit = 10_f64.powf((count.log10().floor() - 1.0).max(0.0));
    (count / unit).ceil() * unit
}

fn short(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

fn missed_warning(field: &Coefficient, missed: &[Unresolved], lattice: &Lattice) -> String {
    let place = |one: &Unresolved| format!("{} = {}", VARIABLE_NAMES[one.variable], short(one.place));
    let cure = |one: &Unresolved| {
        let size = one.width / SAMPLES_ACROSS;
        let count = round_count(span(&lattice.ticks[one.variable]) / size + 1.0);
        match one.variable {
            TIME => format!("about {count} time.steps (steps of {size:.1e} there)"),
            axis => format!("about {count} nodes along {} (cells of {size:.1e} there)", VARIABLE_NAMES[axis]),
        }
    };
    let subject = match (missed[0].variable, missed[missed.len() - 1].variable) {
        (TIME, _) => "the steps miss a pulse or an oscillation",
        (_, TIME) => "the grid and the steps miss a spot, a pulse or an oscillation",
        _ => "the grid misses a layer, a spot or an oscillation",
    };
    format!(
        "{subject} of {} near {}, so the result may be far off; {} would resolve it",
        field.key,
        missed.iter().map(place).collect::<Vec<_>>().join(", "),
        missed.iter().map(cure).collect::<Vec<_>>().join(" and ")
    )
}

fn jump_warning(field: &Coefficient, time: f64, times: &Ticks, order: usize) -> String {
    /// The error is about half a step's worth of the data, so this many steps before the jump make it 1%.
    const STEPS_BEFORE: f64 = 50.0;
    format!(
        "{} jumps at t = {}, within the first steps, where order {order} starts up and may be far off; use time.order = 1, or about {} time.steps",
        field.key,
        short(time),
        round_count(STEPS_BEFORE * span(times) / (time - times.at(0)))
    )
}
