//! Factors of states that pass by one at a time, by incremental Gram-Schmidt: `u_n - u_0 = V c_n + r_n`, and `r_n` joins
//! the basis `V` if it exceeds the accuracy. They are taken in blocks, each orthogonalised twice.

use super::{Factors, SpaceFactors, TimeFactor};
use crate::base::dense::{append_rows, axpy, dot, row, row_mut, single_row};
use crate::base::parallel::Comm;
use crate::base::rounding::PROJECTION_ROUNDING;
use crate::numerics::lowrank::deflate;
use crate::numerics::time::TimeGrid;
use crate::space::{IndexMap, LowRank};
use ndarray::{Array2, s};

/// Up to this rank, projecting a state costs a small part of the step that gave it.
pub const MOST_STEPPED_RANK: usize = 100;
/// States are projected this many at once, as a product of matrices.
const BATCH: usize = 16;

#[derive(Clone)]
pub struct Compressor<'a> {
    time_grid: &'a TimeGrid,
    /// The part of a state, or of its change if that is less, that may be lost.
    accuracy: f64,
    origin: Vec<f64>,
    /// Orthonormal, for the changes from the origin.
    basis: Array2<f64>,
    /// The changes that are yet to be projected, with this rank's part of the squared norms of their states.
    waiting: Array2<f64>,
    squares: Vec<f64>,
    /// Per state so far, its coordinates in the basis as that was then.
    coordinates: Vec<Vec<f64>>,
    /// Per own step so far: its newest state, and the weights on the increments that led to that.
    steps: Vec<(usize, Vec<f64>)>,
    next_step: usize,
}

impl<'a> Compressor<'a> {
    /// The `origin` is the first state.
    pub fn new(origin: &[f64], accuracy: f64, time_grid: &'a TimeGrid) -> Compressor<'a> {
        Compressor {
            origin: origin.to_vec(),
            basis: Array2::zeros((0, origin.len())),
            waiting: Array2::zeros((BATCH, origin.len())),
            squares: Vec::new(),
            coordinates: vec![Vec::new()],
            steps: Vec::new(),
            next_step: 0,
            time_grid,
            accuracy,
        }
    }

    /// Takes the next state. `None` once the rank is too high. Collective.
    pub fn with_state(mut self, state: &[f64]) -> Option<Compressor<'a>> {
        let change = row_mut(&mut self.waiting, self.squares.len());
        let terms = state.iter().zip(&self.origin);
        change.iter_mut().zip(terms).for_each(|(change, (state, origin))| *change = state - origin);
        self.squares.push(dot(state, state));
        if self.squares.len() == BATCH {
            self.project()?;
        }
        Some(self)
    }

    /// Takes the next stored step: the newest state, plus the increments that led to it times these `weights`.
    pub fn push_step(&mut self, weights: &[f64]) {
        if self.time_grid.own_steps().contains(&self.next_step) {
            self.steps.push((self.coordinates.len() + self.squares.len() - 1, weights.to_vec()));
        }
        self.next_step += 1;
    }

    fn project(&mut self) -> Option<()> {
        let comm = &self.time_grid.comm;
        let norm = |vector: &[f64]| comm.total(dot(vector, vector)).sqrt();
        let least = PROJECTION_ROUNDING * norm(&self.origin);
        let squares = std::mem::take(&mut self.squares);
        let count = squares.len();
        let sizes: Vec<f64> =
            (0..count).map(|index| norm(row(&self.waiting, index)).min(comm.total(squares[index]).sqrt())).collect();
        let mut left = std::mem::take(&mut self.waiting);
        left.slice_collapse(s![..count, ..]);
        let mut on_basis = deflate(&mut left, &self.basis, comm);
        let (mut directions, on_directions) =
            orthonormalise(&mut left, |index| (self.accuracy * sizes[index]).max(least), comm)?;
        self.waiting = left;
        if self.basis.nrows() + directions.nrows() > MOST_STEPPED_RANK {
            return None;
        }
        // What was left is small, so rounding has tilted the new directions towards the basis, and towards one another.
        let mut on_new = Array2::zeros((count, 0));
        if directions.nrows() > 0 {
            on_basis += &on_directions.dot(&deflate(&mut directions, &self.basis, comm));
            let (upright, mixing) = orthonormalise(&mut directions, |_| 0.0, comm)?;
            on_new = on_directions.dot(&mixing);
            append_rows(&mut self.basis, &upright);
        }
        let coordinates =
            on_basis.outer_iter().zip(on_new.outer_iter()).map(|(old, new)| old.iter().chain(new).copied().collect());
        self.coordinates.extend(coordinates);
        Some(())
    }

    /// With the Dirichlet nodes' `walls`. Steps that were never reached are not a number. Collective.
    pub fn finish(mut self, walls: &LowRank, index_map: &IndexMap) -> Option<Factors> {
        if !self.squares.is_empty() {
            self.project()?;
        }
        let rank = self.basis.nrows();
        let mut rows = Array2::from_elem((self.time_grid.own_steps().len(), rank + 1), f64::NAN);
        for (index, (state, weights)) in self.steps.iter().enumerate() {
            let row = row_mut(&mut rows, index);
            row.fill(0.0);
            row[rank] = 1.0;
            axpy(row, 1.0, &self.coordinates[*state]);
            for (lag, &weight) in weights.iter().enumerate() {
                axpy(row, weight, &self.coordinates[state - lag]);
                axpy(row, -weight, &self.coordinates[state - lag - 1]);
            }
        }
        let mut time = TimeFactor::new(self.time_grid, rows);
        time.push_signals(self.time_grid, &walls.signals);
        append_rows(&mut self.basis, &single_row(self.origin));
        let space = SpaceFactors::of_vectors(self.basis, &Array2::eye(rank + 1), index_map, &walls.vectors);
        Some(Factors { space, time })
    }
}

/// Modified Gram-Schmidt on the `vectors`, leaving out what is `negligible` in each. Returns the directions, and each
/// vector's coordinates along them; `None` if a vector is not finite. Collective.
fn orthonormalise(
    vectors: &mut Array2<f64>,
    negligible: impl Fn(usize) -> f64,
    comm: &Comm,
) -> Option<(Array2<f64>, Array2<f64>)> {
    let count = vectors.nrows();
    let mut directions = Array2::zeros((0, vectors.ncols()));
    let mut coordinates = Array2::zeros((count, count));
    for index in 0..count {
        let length = comm.total(dot(row(vectors, index), row(vectors, index))).sqrt();
        if length <= negligible(index) {
            continue;
        }
        length.is_normal().then_some(())?;
        let direction = single_row(row(vectors, index).iter().map(|value| value / length).collect());
        coordinates[[index, directions.nrows()]] = length;
        for later in index + 1..count {
            let along = comm.total(dot(row(vectors, later), row(&direction, 0)));
            axpy(row_mut(vectors, later), -along, row(&direction, 0));
            coordinates[[later, directions.nrows()]] = along;
        }
        append_rows(&mut directions, &direction);
    }
    let rank = directions.nrows();
    Some((directions, coordinates.slice_move(s![.., ..rank])))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::dense::{norm, product, random_matrix};
    use crate::numerics::lowrank::Accuracy;
    use crate::numerics::time::Stage;

    const SIZE: usize = 150;

    /// The stored steps, and the number of their columns.
    fn compressed(states: &Array2<f64>, accuracy: f64) -> Option<(Array2<f64>, usize)> {
        let time_grid = TimeGrid::new(Stage::from_zero(1.0, states.nrows() - 1, 1), &Comm::alone());
        let mut compressor = Compressor::new(row(states, 0), accuracy, &time_grid);
        compressor.push_step(&[]);
        for step in 1..states.nrows() {
            compressor = compressor.with_state(row(states, step))?;
            compressor.push_step(&[]);
        }
        let walls = LowRank {
            vectors: Array2::zeros((0, SIZE)),
            signals: Array2::zeros((0, time_grid.samples())),
            accuracy: Accuracy::default(),
        };
        let index_map = IndexMap::new(std::iter::once(0..SIZE).collect(), SIZE);
        let Factors { space: SpaceFactors::Full { basis, core }, time } = compressor.finish(&walls, &index_map)? else {
            unreachable!("a full basis")
        };
        Some((time.times(&product(&core, &basis)), time.columns()))
    }

    #[test]
    fn each_step_keeps_its_own_change_to_the_accuracy_on_no_more_vectors_than_it_needs() {
        let weights = Array2::from_shape_fn((60, 3), |(step, power)| (1e-2 * step as f64).powi(power as i32 + 1));
        let states = weights.dot(&random_matrix(3, SIZE, 1)) + 293.15;
        let (stored, columns) = compressed(&states, 1e-7).unwrap();
        assert!(columns <= 6, "{columns}");
        for (stored, state) in stored.rows().into_iter().zip(states.rows()) {
            assert!(norm(&(&stored - &state)) <= 1e-7 * norm(&(&state - 293.15)) + 1e-10);
        }
    }

    #[test]
    fn steps_of_too_high_a_rank_give_no_factors() {
        assert!(compressed(&random_matrix(MOST_STEPPED_RANK + 2, SIZE, 1), 1e-7).is_none());
    }
}
