//! The K-cycle (Notay and Vassilevski, Numer. Linear Algebra Appl. 15, 2008).
//!
//! A cycle on a level is a forward sweep, a correction from the next level, and a backward sweep. Piecewise constant
//! corrections are too small, by a factor that would compound from level to level. So each coarse problem is solved by
//! up to two cycles, combined such that the residual is orthogonal to both.

use super::{Aggregation, Descent, Tier};
use crate::base::dense::{Lu, axpy, dot};
use crate::numerics::linear::Inverse;
use ndarray::{Array2, ArrayRef2};
use std::rc::Rc;

/// A first cycle that leaves less than this part of the residual needs no second.
const ENOUGH: f64 = 0.25;
/// Where no row's conductances are more than this part of its diagonal, sweeps need no coarser level.
const WEAKLY_COUPLED: f64 = 0.75;
/// A second cycle whose part outside the first has less than this share of its energy adds only rounding.
const INDEPENDENT: f64 = 1e-10;

/// What a level does for one shift.
enum Treatment {
    /// With `D^-1`, and whether the next level corrects between the sweeps.
    Sweeps(Vec<f64>, bool),
    /// The transposed inverse.
    Exact(Array2<f64>),
}

struct KCycle {
    hierarchy: Rc<Aggregation>,
    treatments: Vec<Treatment>,
}

impl Aggregation {
    /// One cycle for `K + pole M`. Collective.
    pub fn cycle(self: &Rc<Self>, pole: f64) -> Box<dyn Inverse> {
        let mut treatments = Vec::new();
        for Tier { comm, level, descent, .. } in &self.stages {
            let is_small = comm.size() == 1 && level.rows() as f64 <= super::COARSEST;
            if is_small && let Some(factors) = Lu::of(&level.dense(pole)) {
                treatments.push(Treatment::Exact(factors.row_solver()));
                break;
            }
            let (inverses, coupled) = level.inverse_diagonal(pole);
            let descends = comm.max(coupled) > WEAKLY_COUPLED && descent.is_some();
            treatments.push(Treatment::Sweeps(inverses, descends));
            if !descends {
                break;
            }
        }
        Box::new(KCycle { hierarchy: self.clone(), treatments })
    }
}

impl KCycle {
    /// One cycle from zero on the level at this `depth`. It uses up `b`.
    fn run<const N: usize>(&self, depth: usize, b: &mut [f64], x: &mut [f64]) {
        let Tier { level, descent, .. } = &self.hierarchy.stages[depth];
        let (b, x) = (b.as_chunks_mut::<N>().0, x.as_chunks_mut::<N>().0);
        match &self.treatments[depth] {
            Treatment::Exact(inverse) => {
                x.fill([0.0; N]);
                for (b, column) in b.iter().zip(inverse.rows()) {
                    for (x, entry) in x.iter_mut().zip(column) {
                        (0..N).for_each(|lane| x[lane] += entry * b[lane]);
                    }
                }
            }
            Treatment::Sweeps(inverses, descends) => {
                level.sweep_forward(inverses, b, x);
                if let Some(descent) = descent.as_ref().filter(|_| *descends) {
                    self.correct(depth, descent, x);
                }
                level.sweep_backward(inverses, b, x);
            }
        }
    }

    /// Adds the next level's correction to the result `x` of a forward sweep.
    fn correct<const N: usize>(&self, depth: usize, descent: &Descent, x: &mut [[f64; N]]) {
        let Descent { parents, count, gathering } = descent;
        let mut coarse = vec![[0.0; N]; count + 1];
        self.hierarchy.stages[depth].level.restrict(x, parents, &mut coarse);
        coarse[*count] = [0.0; N];
        match gathering {
            None => self.solve::<N>(depth + 1, coarse[..*count].as_flattened_mut()),
            Some(([there, back], rows)) => {
                let mut gathered = vec![[0.0; N]; *rows];
                there.apply_interleaved(&coarse, &mut gathered);
                if depth + 1 < self.treatments.len() {
                    self.solve::<N>(depth + 1, gathered.as_flattened_mut());
                }
                back.apply_interleaved(&gathered, &mut coarse);
            }
        }
        for (x, &parent) in x.iter_mut().zip(parents) {
            let correction = coarse[parent as usize];
            (0..N).for_each(|lane| x[lane] += correction[lane]);
        }
    }

    /// Overwrites `b` with a rough solution on a coarse level.
    fn solve<const N: usize>(&self, depth: usize, b: &mut [f64]) {
        let Tier { comm, level, may_repeat, workspace, .. } = &self.hierarchy.stages[depth];
        let mut vectors = [0; 4].map(|_| workspace.borrow_mut().take(b.len()));
        let [first, first_image, second, second_image] = &mut vectors;
        let cycle = |b: &[f64], z: &mut [f64], image: &mut [f64]| {
            image.copy_from_slice(b);
            self.run::<N>(depth, image, z);
            level.add_earlier::<N>(-1.0, z.as_chunks().0, image.as_chunks_mut().0);
        };
        let mut weights = [1.0, 0.0];
        if let Treatment::Exact(_) = self.treatments[depth] {
            self.run::<N>(depth, b, first);
        } else {
            cycle(b, first, first_image);
            let (z, image) = (&first[..], &first_image[..]);
            let mut sums = [(z, image), (z, b), (b, b), (b, image), (image, image)].map(|(u, v)| dot(u, v));
            comm.sum(&mut sums);
            let [energy, load, before, overlap, image_square] = sums;
            // Without a positive energy, as under a wind that converges, the cycle is taken as it is.
            if energy > 0.0 {
                let step = load / energy;
                weights[0] = step;
                let after = before - step * (2.0 * overlap - step * image_square);
                if *may_repeat && after > ENOUGH.powi(2) * before {
                    axpy(b, -step, image);
                    cycle(b, second, second_image);
                    let (next, next_image) = (&second[..], &second_image[..]);
                    let mut sums =
                        [(next, next_image), (next, b), (next, image), (z, next_image)].map(|(u, v)| dot(u, v));
                    comm.sum(&mut sums);
                    let [next_energy, next_load, forth, back] = sums;
                    let new_energy = next_energy - forth * back / energy;
                    if new_energy > INDEPENDENT * next_energy.abs() {
                        weights[1] = next_load / new_energy;
                        weights[0] -= weights[1] * back / energy;
                    }
                }
            }
        }
        b.iter_mut().zip(&*first).for_each(|(x, first)| *x = weights[0] * first);
        if weights[1] != 0.0 {
            axpy(b, weights[1], second);
        }
        vectors.into_iter().for_each(|vector| workspace.borrow_mut().give_back(vector));
    }

    /// Overwrites `N` right sides, which follow one another, with the results of a cycle.
    fn apply_to<const N: usize>(&self, values: &mut [f64]) {
        let (rows, scale) = (values.len() / N, self.hierarchy.unit.recip());
        let workspace = &self.hierarchy.stages[0].workspace;
        let mut x = workspace.borrow_mut().take(values.len());
        // The vectors are interleaved into `x`, and solved for in `values`.
        for (row, x) in x.as_chunks_mut::<N>().0.iter_mut().enumerate() {
            *x = std::array::from_fn(|lane| scale * values[lane * rows + row]);
        }
        self.run::<N>(0, &mut x, values);
        if N > 1 {
            x.copy_from_slice(values);
            for (row, x) in x.as_chunks::<N>().0.iter().enumerate() {
                (0..N).for_each(|lane| values[lane * rows + row] = x[lane]);
            }
        }
        workspace.borrow_mut().give_back(x);
    }
}

impl Inverse for KCycle {
    fn apply(&mut self, vectors: &mut ArrayRef2<f64>) {
        let rows = vectors.ncols();
        // A sweep waits for each row's result, so a second vector comes almost free.
        for values in vectors.as_slice_mut().expect("C order").chunks_mut(2 * rows) {
            if values.len() > rows { self.apply_to::<2>(values) } else { self.apply_to::<1>(values) }
        }
    }
}
