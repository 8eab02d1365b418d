//! The load `b(t) = sum_j W_j f_j(points_j, t)`: each input is a formula at some points, times a sparse matrix.
//!
//! For the all-at-once solvers each input is first separated, `f(x, t) = sum_k a_k(x) g_k(t)`: by algebra as far as that
//! goes, and by cross approximation in `t` for the rest. Only then are the signals of all inputs put on one basis.

use crate::base::dense::{add_product, is_finite, product, row_mut, scramble, single_row, stack};
use crate::base::dense::{least_squares, triangle_of};
use crate::base::error::{Error, Result};
use crate::base::parallel::Comm;
use crate::base::rounding::VALUE_ROUNDING;
use crate::formula::{Argument, Coefficient, Formula, SPACE, Separated, TIME, separate};
use crate::numerics::lowrank::{
    Accuracy, Interpolation, Lattice, Target, common_basis, separate_safely, unseparated, wrong_value,
};
use crate::numerics::time::TimeGrid;
use crate::space::Layout;
use crate::space::geometry::sample::{FINITE, sample};
use ndarray::{Array2, Axis};
use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;

/// Vectors are formed so many at a time, which bounds the memory and still makes a matrix product of their sum.
const VECTORS_AT_ONCE: usize = 16;
/// The hull of scattered points has about so many ticks along an axis where the points are, and as many evenly spread.
const HULL_TICKS: usize = 512;

#[derive(Default)]
pub struct Load {
    /// Of this rank's part of `b`.
    pub length: usize,
    pub terms: Vec<LoadTerm>,
}

/// One input, `W f(points, t)`.
pub struct LoadTerm {
    /// `f`, whose key is the input's name.
    pub input: Coefficient,
    /// A product of axes that holds the points of all ranks. The low-rank form is found and checked on it.
    pub hull: Lattice,
    pub points: Points,
    pub weights: Vec<Weight>,
    /// Whether the value at time 0 is used.
    pub from_zero: bool,
    /// For a source, the most that a unit of it adds to the rate of change; otherwise 0.
    pub rate: f64,
}

/// Where this rank evaluates an input.
pub enum Points {
    /// A box of the hull, x fastest.
    Product([Range<usize>; 3]),
    /// Their x, y and z.
    Listed([Vec<f64>; 3]),
    /// Likewise, with the centres of their cells in a mesh, where the fields at cells are read.
    InCells { points: [Vec<f64>; 3], centres: [Vec<f64>; 3] },
}

/// An entry of `W`.
#[derive(Clone, Copy)]
pub struct Weight {
    pub row: u32,
    pub point: u32,
    pub value: f64,
}

/// One input as `sum_k W a_k(points) g_k(t)`.
struct SeparatedInput {
    /// Each `a_k` is a formula, taken at some time.
    in_space: Vec<(Formula, f64)>,
    /// A row per `g_k`, in blocks.
    signals: Vec<Array2<f64>>,
    accuracy: Accuracy,
}

/// `sum_j vectors[j] signals[j](t)`, with independent signals.
pub struct LowRank {
    pub vectors: Array2<f64>,
    pub signals: Array2<f64>,
    pub accuracy: Accuracy,
}

impl Weight {
    pub fn new(row: usize, point: usize, value: f64) -> Weight {
        Weight { row: row as u32, point: point as u32, value }
    }
}

impl LoadTerm {
    /// A formula in time alone, times a vector that is given by its rows and values.
    pub fn of_signal(input: Coefficient, vector: impl Iterator<Item = (u32, f64)>) -> LoadTerm {
        let hull = Lattice::in_space([vec![0.0], vec![0.0], vec![0.0]]);
        let weights = vector.map(|(row, value)| Weight { row, point: 0, value }).collect();
        LoadTerm { input, points: Points::Product(hull.whole()), hull, weights, from_zero: false, rate: 0.0 }
    }

    /// A formula at points that lie on no grid. Collective.
    pub fn at_points(input: Coefficient, coordinates: [Vec<f64>; 3], weights: Vec<Weight>, comm: &Comm) -> LoadTerm {
        let ticks = |a: usize| if input.formula.uses(a) { ticks_among(&coordinates[a], comm) } else { vec![0.0] };
        let hull = Lattice::in_space([0, 1, 2].map(ticks));
        LoadTerm { input, hull, points: Points::Listed(coordinates), weights, from_zero: false, rate: 0.0 }
    }

    /// With the centre of each listed point's cell, if its formula has fields at cells.
    pub fn in_cells(self, centres: [Vec<f64>; 3]) -> LoadTerm {
        match self.points {
            Points::Listed(points) if self.input.formula.uses_cell_fields() => {
                LoadTerm { points: Points::InCells { points, centres }, ..self }
            }
            _ => self,
        }
    }

    /// Whether some rank has only some points of the hull. Between them a formula need not be finite. Collective.
    fn has_gaps(&self, comm: &Comm) -> bool {
        comm.any(!matches!(self.points, Points::Product(_)))
    }

    /// `f`, or a part of it, at the points.
    pub(super) fn sample(&self, formula: &Formula, time: f64) -> Result<Vec<f64>> {
        let part = Coefficient { key: self.input.key.clone(), formula: formula.clone() };
        match &self.points {
            Points::Product(own) => {
                let axes =
                    [0, 1, 2].map(|a| own[a].clone().map(|index| self.hull.ticks[a].at(index)).collect::<Vec<_>>());
                sample(&part, axes.each_ref().map(Vec::as_slice), time, FINITE, |_| true)
            }
            Points::Listed([x, y, z]) => {
                let mut values = vec![0.0; x.len()];
                let [xs, ys, zs] = [x, y, z].map(|coordinates| Argument::Each(coordinates));
                formula.fill([xs, ys, zs, Argument::Fixed(time)], &mut values);
                let wrong = values.iter().position(|value| !value.is_finite());
                wrong.map_or(Ok(values), |at| Err(wrong_value(&part, [x[at], y[at], z[at], time], FINITE.words)))
            }
            Points::InCells { points, centres } => {
                let mut values = vec![0.0; points[0].len()];
                formula.fill_in_cells(points, centres, time, &mut values);
                let Some(at) = values.iter().position(|value| !value.is_finite()) else { return Ok(values) };
                let [[x, y, z], centre] = [points, centres].map(|all| all.each_ref().map(|along| along[at]));
                Err(wrong_value(
                    &Coefficient { formula: formula.in_cell(centre), ..part },
                    [x, y, z, time],
                    FINITE.words,
                ))
            }
        }
    }

    /// `out += factor W values`.
    pub(super) fn add(&self, out: &mut [f64], factor: f64, values: &[f64]) {
        for Weight { row, point, value } in &self.weights {
            out[*row as usize] += factor * value * values[*point as usize];
        }
    }

    /// The products that algebra finds, with their signals; none if a factor is not finite on some rank. Collective.
    pub(super) fn by_algebra(&self, time_grid: &Rc<TimeGrid>) -> (Separated, Vec<Array2<f64>>) {
        let lattice = self.hull.over(time_grid, self.from_zero);
        // A cell's centre lies off the plane of its facet.
        let flat_axes =
            (0..3).filter(|&a| lattice.ticks[a].len() == 1 && !matches!(self.points, Points::InCells { .. }));
        let formula = flat_axes.fold(self.input.formula.clone(), |formula, a| formula.with(a, lattice.ticks[a].at(0)));
        let separated = separate_safely(&formula, &[SPACE, 1 << TIME], &lattice);
        let signals: Vec<_> =
            separated.products.iter().map(|factors| single_row(lattice.line(&factors[1], TIME, [0.0; 4]))).collect();
        let is_broken = !signals.iter().all(|signal| is_finite(signal))
            || separated.products.iter().any(|factors| self.sample(&factors[0], 0.0).is_err());
        if time_grid.comm.any(is_broken) {
            (unseparated(&self.input.formula), Vec::new())
        } else {
            (separated, signals)
        }
    }

    /// The input as a sum of products. `None` past the target's rank. Collective.
    fn separated(&self, time_grid: &Rc<TimeGrid>, target: Target) -> Result<Option<SeparatedInput>> {
        let (Separated { products, rest }, signals) = self.by_algebra(time_grid);
        let in_space = products.iter().map(|factors| (factors[0].clone(), 0.0)).collect();
        let mut input = SeparatedInput { in_space, signals, accuracy: Accuracy::default() };
        // The hull has no cells, so an approximation could not be checked on it.
        if matches!(self.points, Points::InCells { .. }) && rest.uses_cell_fields() {
            return Ok(None);
        }
        if !rest.is_zero() {
            // rest(x, t) = sum_k rest(x, t_k) g_k(t), with g_k(t_l) = 1 if k = l, and 0 if not.
            let rest = Coefficient { key: self.input.key.clone(), formula: rest };
            let lattice = self.hull.over(time_grid, self.from_zero);
            rest.formula.survey_fields();
            let cross = match Interpolation::of(&rest, &lattice, TIME, target, &OnceCell::new()) {
                Err(Error::Input(_)) if self.has_gaps(&time_grid.comm) => None,
                cross => cross?,
            };
            let Some(cross) = cross else { return Ok(None) };
            input.in_space.extend(cross.pivots.iter().map(|&time| (rest.formula.clone(), time)));
            input.signals.push(cross.cardinal);
            input.accuracy = Accuracy { absolute: self.rate * cross.accuracy.absolute, ..cross.accuracy };
        }
        Ok(Some(input))
    }
}

/// Rising ticks from the least to the greatest of all ranks' `coordinates`, the closer where more of those are. Collective.
fn ticks_among(coordinates: &[f64], comm: &Comm) -> Vec<f64> {
    let low = comm.min(coordinates.iter().copied().fold(f64::INFINITY, f64::min));
    let high = comm.max(coordinates.iter().copied().fold(f64::NEG_INFINITY, f64::max));
    let total = comm.total(coordinates.len() as f64) as usize;
    let picked = (0..coordinates.len())
        .filter(|&index| total <= HULL_TICKS || (scramble(index as u64) % total as u64) < HULL_TICKS as u64);
    let mut ticks = comm.all_gather(&picked.map(|index| coordinates[index]).collect::<Vec<_>>());
    ticks.extend((0..HULL_TICKS).map(|index| low + (high - low) * index as f64 / HULL_TICKS as f64).chain([high]));
    ticks.sort_by(f64::total_cmp);
    ticks.dedup_by(|next, kept| *next - *kept <= VALUE_ROUNDING * kept.abs());
    ticks
}

impl LowRank {
    /// Makes one `column` of the signals, on the rank that has it, give these `values` as nearly as can be. Collective.
    pub fn refit(&mut self, column: Option<usize>, values: Vec<f64>, comm: &Comm) -> Result<()> {
        let count = self.vectors.nrows();
        if count == 0 {
            return Ok(());
        }
        let triangle = triangle_of(&stack(values.len(), [self.vectors.view(), single_row(values).view()]).t(), comm);
        let (known, wanted) = triangle.view().split_at(Axis(1), count);
        let weights = least_squares(&known, &wanted)?;
        column.into_iter().for_each(|column| self.signals.column_mut(column).assign(&weights.column(0)));
        Ok(())
    }

    /// Adds more terms, and puts all signals on one basis again. Collective.
    pub fn add(&mut self, vectors: &Array2<f64>, signals: &Array2<f64>, comm: &Comm) -> Result<()> {
        let (basis, mixing) = common_basis(stack(signals.ncols(), [self.signals.view(), signals.view()]), comm)?;
        self.vectors = product(&mixing.t(), &stack(vectors.ncols(), [self.vectors.view(), vectors.view()]));
        self.signals = basis;
        Ok(())
    }
}

impl Load {
    pub fn new(length: usize, mut terms: Vec<LoadTerm>) -> Load {
        terms.retain(|term| !term.input.formula.is_zero());
        Load { length, terms }
    }

    /// A formula at all of this rank's nodes of a grid or a mesh. Collective.
    pub fn on_nodes(input: &Coefficient, layout: &Layout, comm: &Comm) -> Load {
        let length = layout.own_nodes().len();
        let weights = (0..length).map(|node| Weight::new(node, node, 1.0)).collect();
        let term = match &layout.mesh {
            Some(mesh) => {
                let coordinates = [0, 1, 2].map(|a| mesh.points.iter().map(|point| point[a]).collect());
                LoadTerm::at_points(input.clone(), coordinates, weights, comm)
            }
            None => {
                let points = Points::Product(layout.own_region());
                LoadTerm { input: input.clone(), hull: layout.lattice(), points, weights, from_zero: true, rate: 0.0 }
            }
        };
        Load::new(length, vec![LoadTerm { from_zero: true, ..term }])
    }

    pub fn add_constant(&mut self, vector: impl Iterator<Item = f64>) {
        let one = Coefficient { key: String::new(), formula: Formula::constant(1.0) };
        self.terms.push(LoadTerm::of_signal(one, (0..).zip(vector).filter(|entry| entry.1 != 0.0)));
    }

    /// `b(time)`. An error may be this rank's alone.
    pub fn at(&self, time: f64) -> Result<Vec<f64>> {
        let mut vector = vec![0.0; self.length];
        for term in &self.terms {
            term.add(&mut vector, 1.0, &term.sample(&term.input.formula, time)?);
        }
        Ok(vector)
    }

    /// The sum of the inputs over all the steps. `None` past the target's rank. Collective.
    pub fn low_rank(&self, time_grid: &Rc<TimeGrid>, target: Target) -> Result<Option<LowRank>> {
        let mut in_space = Vec::new();
        let mut signals = Vec::new();
        let mut accuracy = Accuracy::default();
        for term in &self.terms {
            let Some(input) = term.separated(time_grid, target)? else { return Ok(None) };
            in_space.extend(input.in_space.into_iter().map(|(formula, time)| (term, formula, time)));
            signals.extend(input.signals);
            accuracy.include(&input.accuracy);
        }
        // With g_k = sum_j mixing[k, j] signals[j], vectors[j] = sum_k mixing[k, j] W a_k.
        let columns = time_grid.start_up_columns() + time_grid.bdf_range.len();
        let (signals, mixing) =
            common_basis(stack(columns, signals.iter().map(|block| block.view())), &time_grid.comm)?;
        let mut vectors = Array2::zeros((signals.nrows(), self.length));
        // A region's input touches few rows, and goes straight to each vector. The others make a product of matrices.
        let (local, wide): (Vec<usize>, Vec<usize>) =
            (0..in_space.len()).partition(|&k| VECTORS_AT_ONCE * in_space[k].0.weights.len() < self.length);
        let mut sampled = local.into_iter().try_for_each(|k| {
            let (term, formula, time) = &in_space[k];
            let values = term.sample(formula, *time)?;
            (0..signals.nrows()).for_each(|j| term.add(row_mut(&mut vectors, j), mixing[[k, j]], &values));
            Ok(())
        });
        for factors in wide.chunks(VECTORS_AT_ONCE) {
            let mut placed = Array2::zeros((factors.len(), self.length));
            sampled = sampled.and(factors.iter().enumerate().try_for_each(|(index, &k)| {
                let (term, formula, time) = &in_space[k];
                term.sample(formula, *time).map(|values| term.add(row_mut(&mut placed, index), 1.0, &values))
            }));
            add_product(&mut vectors, 1.0, &mixing.select(Axis(0), factors).t(), &placed);
        }
        time_grid.comm.agree(sampled)?;
        Ok(Some(LowRank { vectors, signals, accuracy }))
    }

    /// For methods that meet the inputs only step by step: finds most values that are not finite beforehand. Collective.
    pub fn screen(&self, time_grid: &Rc<TimeGrid>) -> Result<()> {
        let comm = &time_grid.comm;
        let terms: Vec<_> = self.terms.iter().filter(|term| !term.has_gaps(comm)).collect();
        comm.agree(terms.iter().try_for_each(|term| term.hull.over(time_grid, term.from_zero).screen(&term.input)))
    }

    /// About how many operations one evaluation takes per entry, beyond the parts that separate.
    pub fn unseparated_operations(&self) -> usize {
        let rest = |term: &LoadTerm| separate(&term.input.formula, &[SPACE, 1 << TIME]).rest.operations();
        self.terms.iter().filter(|term| 2 * term.weights.len() > self.length).map(rest).sum()
    }
}
