//! The data of a problem in Tucker form over the unknowns. Loads are divided by the product of the axes' masses.

use super::balance::{Found, Refusal};
use super::chain::Chain;
use super::feeds::{Feeds, rank_too_high};
use super::frame::Frame;
use super::{Grid, Kronecker};
use crate::error::Result;
use crate::lowrank::{Accuracy, Lattice, Target, Tucker};
use crate::parallel::overlap;
use crate::problem::{GridProblem, Initial};
use crate::time::Mesh;
use ndarray::{Array2, s};
use std::rc::Rc;

/// What step 0 is.
pub enum Beginning {
    /// What the problem file says.
    Stated,
    /// This field on the unknowns.
    Stored(Box<Tucker>),
    /// The steady state of the load, which then leaves nothing to change.
    Steady,
}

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

impl TensorData {
    /// The data, or the reason why they have no low rank. Collective.
    pub fn of(
        problem: &GridProblem,
        kronecker: &Kronecker,
        beginning: Beginning,
        of_change: bool,
        mesh: &Rc<Mesh>,
        target: Target,
    ) -> Result<std::result::Result<TensorData, String>> {
        let frame = Frame::new(problem, &kronecker.grid, &kronecker.grid.free);
        Refusal::sort(Builder { frame: &frame, kronecker, mesh, target }.data(beginning, of_change))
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

struct Builder<'a> {
    frame: &'a Frame<'a>,
    kronecker: &'a Kronecker,
    mesh: &'a Rc<Mesh>,
    target: Target,
}

impl Builder<'_> {
    fn data(&self, beginning: Beginning, of_change: bool) -> Found<TensorData> {
        let Builder { frame, mesh, target, .. } = *self;
        let Frame { problem, grid, .. } = frame;
        let inside = grid.lattice(&grid.free);
        let at_first = Feeds { frame, target, in_time: &|lattice| lattice.at_time(mesh.time.begin) };
        let throughout = Feeds { frame, target, in_time: &|lattice| lattice.over(mesh, false) };
        let is_at_rest = matches!(beginning, Beginning::Steady);
        let steady = is_at_rest || matches!((&beginning, &problem.initial), (Beginning::Stated, Initial::Steady(_)));
        let mut given = vec![match (beginning, &problem.initial) {
            (Beginning::Stored(field), _) => *field,
            (Beginning::Steady, _) => self.load(&at_first, at_first.supplies()?)?,
            (Beginning::Stated, Initial::Given(initial)) => self.values(initial, &inside)?,
            (Beginning::Stated, Initial::Steady(source)) => {
                self.load(&at_first, at_first.weighted(source, frame.in_box(&grid.whole()))?.into_iter().collect())?
            }
        }];
        for (step, exact) in (1..mesh.given_steps()).filter_map(|step| Some((step, problem.exact.as_ref()?))) {
            given.push(self.values(exact, &inside.at_time(mesh.time.at(step)))?);
        }

        let sum = |parts: Vec<Tucker>| Tucker::sum(parts, &inside.over(mesh, false))?.ok_or_else(rank_too_high);
        let mut load = if is_at_rest { sum(Vec::new())? } else { self.load(&throughout, throughout.supplies()?)? };
        if of_change && !is_at_rest && !given[0].core.is_empty() {
            let outflow = self.outflow(&given[0], steady, load.signals.ncols())?;
            load = sum(vec![outflow, load])?;
        }
        Ok(TensorData { load, of_change: of_change || is_at_rest, given, steady, walls: self.held_values()? })
    }

    fn values(&self, field: &crate::problem::Field, lattice: &Lattice) -> Found<Tucker> {
        Tucker::of(field, lattice, self.target)?.ok_or_else(rank_too_high)
    }

    /// Of the `supplies` and the walls.
    fn load(&self, feeds: &Feeds, mut supplies: Vec<Tucker>) -> Found<Tucker> {
        let Kronecker { grid, products, capacity, least_capacity, .. } = self.kronecker;
        supplies.extend(feeds.through_walls()?);
        for part in &mut supplies {
            (0..3).for_each(|a| part.factors[a] /= &products.factors[a][0].losses());
            part.core /= *capacity;
            part.accuracy.absolute /= least_capacity;
        }
        for (index, value) in self.dirichlet_walls() {
            let axis = index / 2;
            let end = index % 2;
            let mut values = self.values(value, &(feeds.in_time)(&grid.lattice(&grid.face(index))))?;
            values.accuracy.absolute = 0.0;
            supplies.push(self.image(&values, |a, chain, vectors| match a == axis {
                true => padded(&(vectors * chain.tie(end).1), chain.tie(end).0, chain.len()),
                false => vectors * &chain.losses(),
            })?);
        }
        Tucker::sum(supplies, &(feeds.in_time)(&grid.lattice(&grid.free)))?.ok_or_else(rank_too_high)
    }

    /// The image under `K`, where `apply` says what a chain along an axis makes of some vectors.
    fn image(&self, data: &Tucker, apply: impl Fn(usize, &Chain, &Array2<f64>) -> Array2<f64>) -> Result<Tucker> {
        let products = &self.kronecker.products;
        let images = [0, 1, 2].map(|a| {
            let masses = products.factors[a][0].losses();
            products.factors[a].iter().map(|chain| apply(a, chain, &data.factors[a]) / masses).collect()
        });
        data.image(&products.stiffness, images)
    }

    /// `-K u(0)` at so many times. With `steady`, `first` is the load that holds step 0, and so is `K u(0)` itself.
    fn outflow(&self, first: &Tucker, steady: bool, times: usize) -> Result<Tucker> {
        let negated = Tucker {
            factors: first.factors.clone(),
            core: -Tucker::mixed(&first.core, &first.signals.t()),
            signals: Array2::ones((1, times)),
            accuracy: Accuracy::default(),
        };
        if steady { Ok(negated) } else { self.image(&negated, |_, chain, vectors| chain.apply(vectors)) }
    }

    /// Those whose value is not 0.
    fn dirichlet_walls(&self) -> impl Iterator<Item = (usize, &crate::problem::Field)> {
        let walls = self.frame.problem.walls.iter().enumerate().filter(|(_, wall)| wall.is_dirichlet());
        walls.map(|(index, wall)| (index, wall.value())).filter(|(_, value)| !value.formula.is_zero())
    }

    fn held_values(&self) -> Found<Vec<Tucker>> {
        let grid = self.frame.grid;
        let of_wall = |(index, value)| {
            let held = grid.held_by(index);
            let held = [0, 1, 2].map(|a| overlap(&held[a], &(0..grid.distinct_nodes(a))));
            let mut values = self.values(value, &grid.lattice(&held).over(self.mesh, true))?;
            values.factors = [0, 1, 2].map(|a| on_all_nodes(&values.factors[a], grid, a, held[a].start));
            Ok(values)
        };
        self.dirichlet_walls().map(of_wall).collect()
    }
}

/// `vectors` placed from column `first` on in rows of zeros.
fn padded(vectors: &Array2<f64>, first: usize, length: usize) -> Array2<f64> {
    let mut padded = Array2::zeros((vectors.nrows(), length));
    padded.slice_mut(s![.., first..first + vectors.ncols()]).assign(vectors);
    padded
}

/// Vectors on the nodes from `first` on, over a whole axis: 0 elsewhere, but for the copy at a seam.
pub fn on_all_nodes(vectors: &Array2<f64>, grid: &Grid, axis: usize, first: usize) -> Array2<f64> {
    let mut whole = padded(vectors, first, grid.nodes(axis));
    if grid.periodic[axis] {
        whole.rows_mut().into_iter().for_each(|mut vector| vector[grid.nodes(axis) - 1] = vector[0]);
    }
    whole
}
