//! A user's matrices: checked against one another, renumbered, and split by rows.

mod distribution;
mod partition;

use super::model::load::{Load, LoadTerm, Weight};
use super::{Functionals, IndexMap, Layout, LinearModel, Outputs, Peclet, StateSpace};
use crate::base::dense::{noise, norm, row, single_row};
use crate::base::error::{Error, Result, bad_input};
use crate::base::parallel::Comm;
use crate::base::parallel::memory::Budget;
use crate::base::text::readable;
use crate::formula::TIME;
use crate::numerics::linear::scatter::{Scatter, distribute};
use crate::numerics::linear::{BackEnd, Fill, MASSLESS, Mass, Operator, Pencil, Solver, Sparse, Traits, Workload};
use crate::numerics::time::TimeGrid;
use crate::problem::matrices::matrix_market::Triplets;
use crate::problem::{MatrixFile, MatrixInitial, MatrixProblem};
use distribution::{gather, own_graph, read};
use ndarray::Array1;
use partition::Partition;
use std::rc::Rc;

/// The least that any method keeps per row.
const BYTES_PER_ROW: f64 = 200.0;
/// With its diagonal scaled to 1, an ordinary mass matrix gives this relative residual within one cycle of GMRES.
const MASS_ACCURACY: f64 = 1e-9;
/// Any other goes to a full solver, and must reach this one.
const HARD_MASS_ACCURACY: f64 = 1e-8;
/// A scaled mass matrix whose inverse magnifies more than this leaves too few digits, and counts as singular.
const MOST_MAGNIFICATION: f64 = 1e12;

pub fn assemble(problem: &MatrixProblem, time_grid: &TimeGrid, budget: Budget) -> Result<LinearModel> {
    let comm = &time_grid.comm;
    let stiffness = read(&problem.stiffness, comm)?;
    let size = stiffness.rows;
    let needed = BYTES_PER_ROW * size as f64 / comm.size() as f64;
    if needed > budget.bytes {
        return Err(bad_input!(
            "{}: {size} rows need {} of memory per rank, above this job's limit; check the file's line of sizes",
            problem.stiffness,
            readable(needed)
        ));
    }
    let rows = comm.share(size);
    let stiffness = shaped(&problem.stiffness, stiffness, (size, size), "a stiffness matrix is square")?;
    let (partition, fill) = analyse(&stiffness, comm);

    let number = |user: u32| partition.as_ref().map_or(user, |partition| partition.numbers[user as usize]);
    let by_rows = |mut matrix: Triplets| {
        matrix.entries.iter_mut().for_each(|entry| entry.0 = number(entry.0));
        distribute(comm, rows.clone(), matrix.entries)
    };
    let square = |mut matrix: Triplets| {
        matrix.entries.iter_mut().for_each(|entry| entry.1 = number(entry.1));
        by_rows(matrix)
    };
    let user_number = |row: usize| partition.as_ref().map_or(rows.start + row, |partition| partition.own[row] as usize);
    let stiffness = Sparse::from_entries(comm, rows.clone(), square(stiffness));

    let mut massless = Vec::new();
    let mass = match &problem.mass {
        None => Mass::Identity,
        Some(file) => {
            let mut entries = square(shaped(file, read(file, comm)?, (size, size), "the size of matrices.stiffness")?);
            massless = vec![true; rows.len()];
            entries.iter().for_each(|entry| massless[entry.0 as usize] = false);
            let sizes = stiffness.row_sums(|_, value| value.abs());
            let trace =
                |row: usize| (row as u32, (rows.start + row) as u32, MASSLESS * time_grid.stage.tau() * sizes[row]);
            entries.extend((0..rows.len()).filter(|&row| massless[row]).map(trace));
            mass_of(Sparse::from_entries(comm, rows.clone(), entries), user_number, file, comm)?
        }
    };
    let mut inputs: Vec<LoadTerm> = Vec::new();
    if let Some(file) = &problem.input {
        let why = "a row per row of matrices.stiffness, and a column per formula in matrices.signals";
        let entries = by_rows(shaped(file, read(file, comm)?, (size, problem.signals.len()), why)?);
        inputs.extend(problem.signals.iter().map(|signal| LoadTerm::of_signal(signal.clone(), std::iter::empty())));
        for (row, column, value) in entries {
            inputs[column as usize].weights.push(Weight { row, point: 0, value });
        }
    }
    let layout = Layout::of_rows(size, rows.clone());
    let mut outputs = Functionals::default();
    if let Some(file) = &problem.output {
        let matrix = read(file, comm)?;
        let count = if matrix.columns != size && matrix.rows == size { matrix.columns } else { matrix.rows };
        let matrix = shaped(file, matrix, (count, size), "a column per row of matrices.stiffness")?;
        if 8.0 * count as f64 * (time_grid.stage.steps + 1) as f64 > budget.bytes {
            return Err(bad_input!(
                "{file}: {count} outputs at every step are above this job's memory limit; use fewer rows"
            ));
        }
        outputs = Functionals::distributed(count, matrix.entries.into_iter(), &layout, comm);
    }
    let mut initial = vec![0.0; rows.len()];
    match &problem.initial {
        MatrixInitial::Uniform(value) => initial.fill(*value),
        MatrixInitial::File(file) => {
            let column = shaped(file, read(file, comm)?, (size, 1), "a row per row of matrices.stiffness")?;
            by_rows(column).into_iter().for_each(|(row, _, value)| initial[row as usize] += value);
        }
    }

    let symmetric = stiffness.is_symmetric() && mass.is_symmetric();
    let operator = Rc::new(Operator { fill: Some(fill), ..Operator::new(comm, stiffness, mass, symmetric) });
    if !operator.traits.largest.powi(2).is_finite() {
        return Err(bad_input!("{}: the entries overflow; rescale the problem's units", problem.stiffness));
    }
    if let Some(file) = problem.mass.as_ref().filter(|_| !operator.mass.is_diagonal()) {
        check_mass_is_regular(&operator, &massless, file, budget)?;
    }
    let in_time = problem.signals.iter().map(|signal| signal.formula.clone()).filter(|signal| signal.uses(TIME));
    let index_map = match partition {
        Some(partition) => {
            IndexMap::scattered(Scatter::new(comm, rows.len(), (0..).zip(partition.own)), rows.len(), rows.len())
        }
        None => IndexMap::new(std::iter::once(0..rows.len()).collect(), rows.len()),
    };
    let states = StateSpace {
        comm: comm.clone(),
        unknowns: size,
        layout,
        index_map,
        walls: Load::new(rows.len(), Vec::new()),
        given: single_row(initial),
        outputs: Outputs::linear((1..=outputs.count).map(|number| format!("y{number}")).collect(), outputs),
        warnings: Vec::new(),
        formulas_in_time: in_time.collect(),
    };
    Ok(LinearModel {
        states,
        operator,
        load: Load::new(rows.len(), inputs),
        heat_load: Load::default(),
        steady: false,
        peclet: Peclet::default(),
    })
}

/// Refuses a matrix of another shape.
fn shaped(file: &MatrixFile, matrix: Triplets, (m, n): (usize, usize), why: &str) -> Result<Triplets> {
    let Triplets { rows, columns, .. } = matrix;
    if (rows, columns) == (m, n) {
        return Ok(matrix);
    }
    let cure = if (columns, rows) == (m, n) { "; transpose it" } else { "" };
    Err(bad_input!("{file}: is {rows} x {columns}, but must be {m} x {n}: {why}{cure}"))
}

/// What the pattern of the stiffness matrix tells. Collective.
fn analyse(stiffness: &Triplets, comm: &Comm) -> (Option<Partition>, Fill) {
    let last = comm.size() - 1;
    let own = own_graph(stiffness, comm);
    let whole = own.as_ref().and_then(|own| gather(own, [0, last], comm));
    // The last rank has nothing else to do until the last cut. A matrix with too many entries for a graph is too large to factorise.
    let fill = whole.as_deref().filter(|_| comm.rank() == last).map(Fill::of);
    let on_root = whole.filter(|_| comm.is_root());
    let partition = own.as_ref().and_then(|own| Partition::of(on_root, own, stiffness.rows, comm));
    let mut figures = fill.map_or([f64::MAX.sqrt(); 2], |fill| [fill.entries, fill.operations]);
    comm.broadcast(last, &mut figures);
    (partition, Fill { entries: figures[0], operations: figures[1] })
}

fn singular(file: &MatrixFile, sign: impl std::fmt::Display) -> Error {
    bad_input!(
        "{file}: the mass matrix is singular or not positive definite ({sign}); give a constrained unknown a row of zeros there and its constraint in the stiffness matrix, or eliminate it"
    )
}

fn mass_of(matrix: Sparse, user_number: impl Fn(usize) -> usize, file: &MatrixFile, comm: &Comm) -> Result<Mass> {
    let diagonal = matrix.row_sums(|on_diagonal, value| if on_diagonal { value } else { 0.0 });
    let wrong = diagonal.iter().position(|&entry| entry <= 0.0);
    comm.agree(wrong.map_or(Ok(()), |row| {
        Err(singular(file, format!("diagonal entry {} is {}", user_number(row) + 1, diagonal[row])))
    }))?;
    let couplings = matrix.row_sums(|on_diagonal, value| if on_diagonal { 0.0 } else { value.abs() });
    if !comm.any(couplings.iter().any(|&sum| sum > 0.0)) {
        return Ok(Mass::Diagonal(diagonal));
    }
    Ok(Mass::Sparse { symmetric: matrix.is_symmetric(), matrix: Box::new(matrix), diagonal })
}

/// Solves with `M` for a random vector that is 0 in the rows without mass, and looks at the size of the solution.
fn check_mass_is_regular(operator: &Rc<Operator>, massless: &[bool], file: &MatrixFile, budget: Budget) -> Result<()> {
    let Traits { comm, rows, .. } = &operator.traits;
    let scale = Array1::from_iter((0..rows.len()).map(|row| operator.mass.diagonal(row).sqrt()));
    let entry = |(row, &massless): (usize, &bool)| if massless { 0.0 } else { noise(row as u64) };
    let random = single_row(rows.clone().zip(massless).map(entry).collect());
    let right_side = &random * &scale;
    let solution = match operator.solve_with_mass(row(&right_side, 0), MASS_ACCURACY, 1) {
        Some(solution) => single_row(solution),
        None => {
            let mut solver = Solver::new(Rc::clone(operator), BackEnd::Auto, Workload::of(operator, 0.0), budget);
            let solved = solver.solve(f64::INFINITY, &right_side, HARD_MASS_ACCURACY);
            solved.map_err(
                |error| if solver.met_singular_matrix { singular(file, "a solve with it fails") } else { error },
            )?
        }
    } * &scale;
    let magnification = (comm.total(norm(&solution).powi(2)) / comm.total(norm(&random).powi(2))).sqrt();
    if magnification > MOST_MAGNIFICATION || comm.total((&solution * &random).sum()) < 0.0 {
        let sign = format!("its inverse magnifies by {magnification:.0e}, or reverses, a random vector");
        return Err(singular(file, sign));
    }
    Ok(())
}
