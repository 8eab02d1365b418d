//! The data of a Kronecker-sum problem `u' + A u = f`, in Tucker form over the unknowns.

use super::Kronecker;
use crate::dense::row_mut;
use crate::error::Result;
use crate::lowrank::{Accuracy, Lattice, Target, Tucker};
use crate::problem::{Field, GridProblem, Initial, Wall};
use crate::time::Mesh;
use ndarray::{Array2, aview1, s};
use std::rc::Rc;

pub struct TensorData {
    pub load: Tucker,
    /// Whether that is the load of the change `u - u(0)`.
    pub of_change: bool,
    /// The given steps. With `steady`, the first is the load whose steady state is step 0.
    pub given: Vec<Tucker>,
    pub steady: bool,
    /// The values that each Dirichlet wall holds, over all the nodes.
    pub walls: Vec<Tucker>,
}

/// Leaves the function with `Ok(None)` if the rank was too high.
macro_rules! low_rank {
    ($attempt:expr) => {
        match $attempt? {
            Some(value) => value,
            None => return Ok(None),
        }
    };
}

impl TensorData {
    /// `None` past the target's rank. Collective.
    pub fn of(
        problem: &GridProblem,
        kronecker: &Kronecker,
        mesh: &Rc<Mesh>,
        target: Target,
    ) -> Result<Option<TensorData>> {
        let grid = &kronecker.grid;
        let load = low_rank!(load_of(problem, kronecker, &problem.source, target, |lattice| lattice.over(mesh, false)));
        let (inside, mut given, mut walls) = (grid.lattice(&grid.free), Vec::new(), Vec::new());
        for step in 0..mesh.given_steps() {
            given.push(low_rank!(match (step, &problem.initial, &problem.exact) {
                (1.., _, Some(exact)) => Tucker::of(exact, &inside.at_time(mesh.time.at(step)), target),
                (_, Initial::Given(initial), _) => Tucker::of(initial, &inside, target),
                (_, Initial::Steady(source), _) =>
                    load_of(problem, kronecker, source, target, |lattice| lattice.clone()),
            }));
        }
        for (index, wall) in
            problem.walls.iter().enumerate().filter(|(_, wall)| wall.is_dirichlet() && !wall.value().formula.is_zero())
        {
            let region = grid.held_by(index);
            let mut values = low_rank!(Tucker::of(wall.value(), &grid.lattice(&region).over(mesh, true), target));
            for (axis, factor) in values.factors.iter_mut().enumerate() {
                *factor = padded(factor, region[axis].start, grid.nodes(axis));
            }
            walls.push(values);
        }
        let steady = matches!(problem.initial, Initial::Steady(_));
        Ok(Some(TensorData { load, of_change: false, given, steady, walls }))
    }

    /// The same problem for the change `u - u(0)`. `None` if its rank is too high. Collective.
    pub fn for_change(self, kronecker: &Kronecker, mesh: &Rc<Mesh>) -> Result<Option<TensorData>> {
        let lattice = kronecker.grid.lattice(&kronecker.grid.free).over(mesh, false);
        let load = low_rank!(less_outflow(self.load, &self.given[0], self.steady, kronecker, &lattice));
        Ok(Some(TensorData { load, of_change: true, ..self }))
    }

    /// The Frobenius norm, over all the steps, of the error in a given initial state, which may be far larger than the change.
    pub fn initial_error(&self, mesh: &Mesh) -> f64 {
        if self.steady { 0.0 } else { self.given[0].accuracy.absolute * ((mesh.time.steps + 1) as f64).sqrt() }
    }

    /// The load and the given steps.
    pub fn inputs(&self) -> impl Iterator<Item = &Tucker> {
        self.given.iter().chain([&self.load])
    }

    pub fn accuracy(&self) -> Accuracy {
        let mut accuracy = Accuracy::default();
        self.inputs().chain(&self.walls).for_each(|part| accuracy.include(&part.accuracy));
        Accuracy { absolute: self.load.accuracy.absolute, ..accuracy }
    }
}

/// `load - A u(0)`. With `steady`, `first` is the load that holds step 0, and so is `A u(0)` itself.
fn less_outflow(
    load: Tucker,
    first: &Tucker,
    steady: bool,
    kronecker: &Kronecker,
    lattice: &Lattice,
) -> Result<Option<Tucker>> {
    if first.core.is_empty() {
        return Ok(Some(load));
    }
    let negated = Tucker {
        factors: first.factors.clone(),
        core: -Tucker::mixed(&first.core, &first.signals.t()),
        signals: Array2::ones((1, load.signals.ncols())),
        accuracy: Accuracy::default(),
    };
    let outflow = |axis: usize| {
        let operator = &kronecker.axes[axis].operator;
        let mut part = negated.clone();
        for index in 0..part.factors[axis].nrows() {
            let image = row_mut(&mut part.factors[axis], index);
            operator.stiffness.apply(&first.factors[axis].row(index).to_vec(), image);
            image.iter_mut().enumerate().for_each(|(row, entry)| *entry /= operator.mass.diagonal(row));
        }
        part
    };
    let mut parts: Vec<Tucker> =
        if steady { vec![negated.clone()] } else { kronecker.grid.present().map(|(axis, _)| outflow(axis)).collect() };
    parts.push(load);
    Tucker::sum(parts, lattice)
}

/// `vectors` placed from column `first` on in rows of zeros.
pub fn padded(vectors: &Array2<f64>, first: usize, length: usize) -> Array2<f64> {
    let mut padded = Array2::zeros((vectors.nrows(), length));
    padded.slice_mut(s![.., first..first + vectors.ncols()]).assign(vectors);
    padded
}

/// The source and the walls' terms, over the capacity, at the times that `in_time` gives a lattice.
fn load_of(
    problem: &GridProblem,
    kronecker: &Kronecker,
    source: &Field,
    target: Target,
    in_time: impl Fn(&Lattice) -> Lattice,
) -> Result<Option<Tucker>> {
    let (grid, axes) = (&kronecker.grid, &kronecker.axes);
    let over_capacity = |part: &mut Tucker, except: Option<usize>| {
        (0..3).filter(|&a| Some(a) != except).for_each(|a| part.factors[a] /= &aview1(&axes[a].capacity));
    };
    let inside = in_time(&grid.lattice(&grid.free));
    let mut parts = vec![low_rank!(Tucker::of(source, &inside, target))];
    over_capacity(&mut parts[0], None);
    parts[0].core /= kronecker.capacity;
    parts[0].accuracy.absolute /=
        kronecker.capacity * axes.iter().map(|axis| axis.capacity.iter().copied().fold(1.0, f64::min)).product::<f64>();
    for (index, wall) in problem.walls.iter().enumerate().filter(|(_, wall)| !wall.value().formula.is_zero()) {
        let (axis, (row, rate)) = (index / 2, axes[index / 2].wall_rates[index % 2]);
        let mut part = low_rank!(Tucker::of(wall.value(), &in_time(&grid.lattice(&grid.face(index))), target));
        part.factors[axis] = padded(&(&part.factors[axis] * rate), row, grid.free[axis].len());
        // The other walls' rates already grow with the capacity along the wall; a prescribed flux does not.
        if matches!(wall, Wall::Neumann(_)) {
            over_capacity(&mut part, Some(axis));
        }
        part.accuracy.absolute = 0.0;
        parts.push(part);
    }
    Tucker::sum(parts, &inside)
}
