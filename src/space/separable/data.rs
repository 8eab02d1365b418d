//! The data of a problem in Tucker form over the unknowns. Loads are divided by the product of the axes' masses.
//!
//! Where `u` is a small variation on a large uniform level `c`, as with pressures in pascals, `load - K u(0)` is the
//! difference of two large tensors. Its rounding errors do not stay on the nodes where they arose, as those of a vector
//! would: those of a strong Robin wall reach the inside, and swamp its source. So the load is formed for `u - c`, with each
//! term's own difference taken first: `h (ambient - c)`, `value - c` and `source - c reaction`.

use super::quadrature::AxisQuadrature;
use super::sources::{SeparableSources, rank_too_high};
use super::tridiagonal::AxisTridiagonal;
use super::{Found, Refusal};
use crate::base::error::Result;
use crate::base::parallel::overlap;
use crate::base::rounding::BASIS_CHANGE_ROUNDING;
use crate::formula::Coefficient;
use crate::numerics::lowrank::{Accuracy, Lattice, Target, Tucker};
use crate::numerics::time::TimeGrid;
use crate::problem::{GridProblem, Initial, Wall};
use crate::space::{Grid, Kronecker};
use ndarray::{Array2, Array4, s};
use std::rc::Rc;

/// A field is a variation on a level if it differs from that by less than this part. Otherwise an offset costs two digits at most.
const SLIGHT_VARIATION: f64 = 1e-2;

/// What step 0 is.
pub enum Beginning {
    /// What the problem file says.
    Stated,
    /// This field on the unknowns.
    Stored(Box<Tucker>),
    /// The steady state of the load, which then leaves nothing to change.
    Steady,
    /// It is solved for, and the steady state of the mean load stands in its place.
    Periodic,
}

pub struct TensorData {
    pub load: Tucker,
    /// Whether that is the load of the change `u - u(0)`.
    pub of_change: bool,
    /// The given steps. With `steady`, the first is the load whose steady state is step 0 less `level`.
    pub given: Vec<Tucker>,
    pub steady: bool,
    /// A uniform field.
    pub level: Option<Tucker>,
    /// The values on each Dirichlet wall, over all the nodes.
    pub walls: Vec<Tucker>,
}

impl TensorData {
    /// The data, or the reason why they have no low rank. Collective.
    pub fn of(
        problem: &GridProblem,
        kronecker: &Kronecker,
        beginning: Beginning,
        of_change: bool,
        time_grid: &Rc<TimeGrid>,
        target: Target,
    ) -> Result<std::result::Result<TensorData, String>> {
        let quadrature = AxisQuadrature::new(problem, &kronecker.grid, &kronecker.grid.free);
        Refusal::sort(DataBuilder { quadrature: &quadrature, kronecker, time_grid, target }.data(beginning, of_change))
    }

    /// The Frobenius norm, over all the steps, of the error in a given initial state, which may be far larger than the change.
    pub fn initial_error(&self, time_grid: &TimeGrid) -> f64 {
        if self.steady { 0.0 } else { self.given[0].accuracy.absolute * ((time_grid.stage.steps + 1) as f64).sqrt() }
    }

    /// The load, the given steps and their level.
    pub fn inputs(&self) -> impl Iterator<Item = &Tucker> {
        self.given.iter().chain(&self.level).chain([&self.load])
    }

    pub fn accuracy(&self) -> Accuracy {
        let mut accuracy = Accuracy::default();
        self.inputs().chain(&self.walls).for_each(|part| accuracy.include(&part.accuracy));
        Accuracy { absolute: self.load.accuracy.absolute, ..accuracy }
    }
}

struct DataBuilder<'a> {
    quadrature: &'a AxisQuadrature<'a>,
    kronecker: &'a Kronecker,
    time_grid: &'a Rc<TimeGrid>,
    target: Target,
}

impl DataBuilder<'_> {
    fn data(&self, beginning: Beginning, of_change: bool) -> Found<TensorData> {
        let DataBuilder { quadrature, time_grid, target, .. } = *self;
        let AxisQuadrature { problem, grid, .. } = quadrature;
        let inside = grid.lattice(&grid.free);
        let at_first =
            SeparableSources { quadrature, target, in_time: &|lattice| lattice.at_time(time_grid.stage.begin) };
        let throughout = SeparableSources { quadrature, target, in_time: &|lattice| lattice.over(time_grid, false) };
        let is_at_rest = matches!(beginning, Beginning::Steady);
        let steady = matches!(
            (&beginning, &problem.equation.initial),
            (Beginning::Steady | Beginning::Periodic, _) | (Beginning::Stated, Initial::Steady(_))
        );
        let sources = if is_at_rest { Vec::new() } else { throughout.sources()? };
        let of_change = of_change || is_at_rest;
        let with_level = |field: Tucker| {
            let level = if of_change { field.multiple_of(&uniform(1.0, &inside), SLIGHT_VARIATION) } else { None };
            (field, level.unwrap_or(0.0))
        };
        let (first, level) = match (beginning, &problem.equation.initial) {
            (Beginning::Stored(field), _) => with_level(*field),
            (Beginning::Steady, _) => self.steady_load(&at_first, at_first.sources()?, of_change)?,
            (Beginning::Stated, _) if problem.equation.starts_by_region() => {
                return Err(Refusal::Reason("a region's `initial` has to be laid out node by node".into()));
            }
            (Beginning::Periodic, _) => self.steady_load(&throughout, sources.clone(), of_change)?,
            (Beginning::Stated, Initial::Given(initial)) => with_level(self.values(initial, &inside)?),
            (Beginning::Stated, Initial::Steady(source)) => {
                let part = at_first.weighted(source, quadrature.in_box(&grid.all_cells()))?;
                self.steady_load(&at_first, part.into_iter().collect(), of_change)?
            }
        };
        let mut given = vec![first];
        for (step, exact) in
            (1..time_grid.given_steps()).filter_map(|step| Some((step, problem.equation.exact.as_ref()?)))
        {
            given.push(self.values(exact, &inside.at_time(time_grid.stage.at(step)))?);
        }

        let all_steps = inside.over(time_grid, false);
        let mut load = match is_at_rest {
            true => sum(Vec::new(), &all_steps)?,
            false => self.load(&throughout, sources, level)?,
        };
        if of_change && !is_at_rest && !given[0].core.is_empty() {
            let varied = if steady { given[0].clone() } else { less(given[0].clone(), level, &inside)? };
            let outflow = self.outflow(&varied, steady, load.signals.ncols())?;
            let before = load.norm();
            load = sum(vec![outflow, load], &all_steps)?;
            // What still cancels, such as a steep field at rest, leaves its rounding in the load.
            load.accuracy.absolute += BASIS_CHANGE_ROUNDING * (before - load.norm()).max(0.0);
        }
        let level = (steady && level != 0.0).then(|| uniform(level, &inside));
        Ok(TensorData { load, of_change, given, steady, level, walls: self.dirichlet_values()? })
    }

    /// The load whose steady state is `u - level`, and that level. It is 0 unless `may_shift`, and the load is nearly `K level`.
    /// Over a period it is the mean load.
    fn steady_load(&self, loads: &SeparableSources, sources: Vec<Tucker>, may_shift: bool) -> Found<(Tucker, f64)> {
        let load_for = |level: f64| -> Found<Tucker> {
            let mut load = self.load(loads, sources.clone(), level)?;
            if self.time_grid.stage.periodic {
                load.signals = self.time_grid.remove_mean(&mut load.signals);
            }
            Ok(load)
        };
        let load = load_for(0.0)?;
        let ones = uniform(1.0, &self.quadrature.grid.lattice(&self.quadrature.grid.free));
        let losses = self.image(&ones, |_, tridiagonal, vectors| tridiagonal.apply(vectors))?;
        Ok(match load.multiple_of(&losses, SLIGHT_VARIATION).filter(|_| may_shift) {
            Some(level) => (load_for(level)?, level),
            None => (load, 0.0),
        })
    }

    fn values(&self, formula: &Coefficient, lattice: &Lattice) -> Found<Tucker> {
        Tucker::of(formula, lattice, self.target)?.ok_or_else(rank_too_high)
    }

    /// Of the `sources` and the walls, for `u - level`.
    fn load(&self, loads: &SeparableSources, sources: Vec<Tucker>, level: f64) -> Found<Tucker> {
        let Kronecker { grid, products, capacity, least_capacity, .. } = self.kronecker;
        let walls = &self.quadrature.problem.equation.walls;
        let inside = (loads.in_time)(&grid.lattice(&grid.free));
        let offset_by = |parts: Vec<Tucker>, at_level: Vec<Tucker>| -> Found<Vec<Tucker>> {
            Ok(if at_level.is_empty() { parts } else { vec![sum([parts, at_level].concat(), &inside)?] })
        };
        let mut sources = offset_by(sources, loads.reactions_at(level)?)?;
        for wall in 0..walls.len() {
            let [of_wall, at_level] = [loads.through(wall)?, loads.through_at(wall, level)?].map(Vec::from_iter);
            sources.extend(offset_by(of_wall, at_level)?);
        }
        for part in &mut sources {
            (0..3).for_each(|a| part.factors[a] /= &products.factors[a][0].losses());
            part.core /= *capacity;
            part.accuracy.absolute /= least_capacity;
        }
        for (index, value) in self.dirichlet_walls(level) {
            let axis = index / 2;
            let end = index % 2;
            let face = (loads.in_time)(&grid.lattice(&grid.face(index)));
            let mut values = less(self.values(value, &face)?, level, &face)?;
            values.accuracy.absolute = 0.0;
            sources.push(self.image(&values, |a, tridiagonal, vectors| match a == axis {
                true => padded(
                    &(vectors * tridiagonal.link_beyond(end).1),
                    tridiagonal.link_beyond(end).0,
                    tridiagonal.len(),
                ),
                false => vectors * &tridiagonal.losses(),
            })?);
        }
        sum(sources, &inside)
    }

    /// The image under `K`, where `apply` says what a tridiagonal factor along an axis makes of some vectors.
    fn image(
        &self,
        data: &Tucker,
        apply: impl Fn(usize, &AxisTridiagonal, &Array2<f64>) -> Array2<f64>,
    ) -> Result<Tucker> {
        let products = &self.kronecker.products;
        let images = [0, 1, 2].map(|a| {
            let masses = products.factors[a][0].losses();
            products.factors[a].iter().map(|tridiagonal| apply(a, tridiagonal, &data.factors[a]) / masses).collect()
        });
        data.image(&products.stiffness, images)
    }

    /// `-K u(0)` at so many times. With `steady`, `first` is the load whose steady state is step 0, and so is `K u(0)` itself.
    fn outflow(&self, first: &Tucker, steady: bool, times: usize) -> Result<Tucker> {
        let negated = Tucker {
            factors: first.factors.clone(),
            core: -Tucker::mixed(&first.core, &first.signals.t()),
            signals: Array2::ones((1, times)),
            accuracy: Accuracy::default(),
        };
        if steady { Ok(negated) } else { self.image(&negated, |_, tridiagonal, vectors| tridiagonal.apply(vectors)) }
    }

    /// The Dirichlet walls whose value is not `level`.
    fn dirichlet_walls(&self, level: f64) -> impl Iterator<Item = (usize, &Coefficient)> {
        let counts = move |wall: &Wall| wall.is_dirichlet() && wall.value().formula.as_constant() != Some(level);
        let walls = self.quadrature.problem.equation.walls.iter().enumerate();
        walls.filter(move |(_, wall)| counts(wall)).map(|(index, wall)| (index, wall.value()))
    }

    fn dirichlet_values(&self) -> Found<Vec<Tucker>> {
        let grid = self.quadrature.grid;
        let of_wall = |(index, value)| {
            let dirichlet = grid.dirichlet_by(index);
            let dirichlet = [0, 1, 2].map(|a| overlap(&dirichlet[a], &(0..grid.distinct_nodes(a))));
            let mut values = self.values(value, &grid.lattice(&dirichlet).over(self.time_grid, true))?;
            values.factors = [0, 1, 2].map(|a| on_all_nodes(&values.factors[a], grid, a, dirichlet[a].start));
            Ok(values)
        };
        self.dirichlet_walls(0.0).map(of_wall).collect()
    }
}

fn sum(parts: Vec<Tucker>, lattice: &Lattice) -> Found<Tucker> {
    Tucker::sum(parts, lattice)?.ok_or_else(rank_too_high)
}

fn uniform(value: f64, lattice: &Lattice) -> Tucker {
    let [x, y, z, signals] = lattice.ticks.each_ref().map(|ticks| Array2::ones((1, ticks.own_len())));
    Tucker { factors: [x, y, z], core: Array4::from_elem((1, 1, 1, 1), value), signals, accuracy: Accuracy::default() }
}

fn less(values: Tucker, level: f64, lattice: &Lattice) -> Found<Tucker> {
    if level == 0.0 { Ok(values) } else { sum(vec![values, uniform(-level, lattice)], lattice) }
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
    if grid.has_seam(axis) {
        whole.rows_mut().into_iter().for_each(|mut vector| vector[grid.nodes(axis) - 1] = vector[0]);
    }
    whole
}
