//! The finest levels of a multigrid V-cycle in single precision, above hypre's PFMG on what is left.
//!
//! On each level: smooth `A x = b` by red-black SOR, solve `A_c e = P^T (b - A x)` on the next, add `P e`, and smooth again
//! (Trottenberg, Oosterlee and Schüller, Multigrid, 2001). `P` is piecewise constant on pairs along each strong axis.
//!
//! A cycle's time is that of streaming its finest levels. These halve all the strongly coupled axes at once, and move
//! a fraction of PFMG's bytes. They are built once, for all shifts.

mod coarsen;
mod cuts;
mod level;
mod smooth;

use super::boxes::{BoxTransfer, EMPTY};
use super::hypre;
use super::stencil::{Stencil, boxes_of};
use crate::base::dense::{axpy, largest_magnitude};
use crate::base::parallel::Comm;
use crate::numerics::linear::{Inverse, Operator, Shift};
use coarsen::{Pairing, strengths_of};
use cuts::BoxCuts;
use level::{Level, LevelVectors, Overlap, RedBlack};
use ndarray::{ArrayRef2, ArrayViewMut2};
use smooth::Smoother;
use std::cell::RefCell;
use std::rc::Rc;

/// On a longer axis, the condition number outgrows single precision.
const MOST_COUNT: usize = 2100;
/// Past this ratio between the axes' couplings, so many levels halve one axis alone that PFMG takes half the cycles.
const MOST_ANISOTROPY: f64 = 300.0;
const OVER_RELAXATION: f32 = 1.15;
/// Keeps decaying solutions above the subnormal numbers, which are slow.
const FLOOR: f32 = 1e-15;

pub struct FineLevels {
    comm: Comm,
    /// Each with vectors for as many right sides as have gone through at once, which all shifts share. A rank's box of
    /// a level may be empty.
    levels: Vec<(Level, RefCell<Vec<LevelVectors>>)>,
    coarsest: Coarsest,
    /// What the levels' stiffness and mass are divided by.
    unit: f64,
    mass_unit: f64,
    /// The weight of the sweeps that are free to have one.
    weight: f32,
    /// The levels leave out padding rows. Each one's place, stiffness and mass.
    padding: Vec<(usize, f64, f64)>,
}

/// What is left to hypre.
struct Coarsest {
    /// The ranks that have a part of it, and the ways there and back.
    comm: Option<Comm>,
    ways: [BoxTransfer; 2],
    stencil: Stencil,
    mass: Vec<f64>,
}

/// A stencil and its masses on other boxes. Collective among neighbours.
fn moved(transfer: &BoxTransfer, Stencil { counts, mut values, .. }: Stencil, mass: Vec<f64>) -> (Stencil, Vec<f64>) {
    values.push(mass);
    let mut values = transfer.moved(values);
    let mass = values.pop().expect("pushed above");
    (Stencil { counts, block: transfer.target.clone(), values }, mass)
}

impl Coarsest {
    /// Holes get this `centre`. Collective.
    fn new(comm: &Comm, cuts: &BoxCuts, stencil: Stencil, mass: Vec<f64>, centre: f64) -> Coarsest {
        let (before, after) = (cuts.boxes(0), cuts.regrouped([1; 3]).boxes(0));
        let ways = [BoxTransfer::new(comm, &before, &after), BoxTransfer::new(comm, &after, &before)];
        let (mut stencil, mass) = moved(&ways[0], stencil.upwinded(), mass);
        stencil.values[0].iter_mut().zip(&mass).filter(|(_, mass)| **mass == 0.0).for_each(|(own, _)| *own = centre);
        Coarsest { comm: comm.subgroup(comm.rank() < after.len()), ways, stencil, mass }
    }

    /// PFMG for `K + pole M`, on the ranks that have a part. Collective among those.
    fn inverse(&self, pole: f64) -> Option<Box<dyn Inverse>> {
        let mut stencil = self.stencil.clone();
        axpy(&mut stencil.values[0], pole, &self.mass);
        Some(hypre::on_stencil(self.comm.as_ref()?, &stencil))
    }

    /// Applies such an `inverse` to `count` right sides, which follow one another. Collective.
    fn solve(&self, inverse: &mut Option<Box<dyn Inverse>>, values: Vec<f64>, count: usize) -> Vec<f64> {
        let rows = values.len() / count;
        let mut vectors = self.ways[0].moved((0..count).map(|index| values[index * rows..][..rows].to_vec()).collect());
        if let Some(inverse) = inverse {
            for vector in &mut vectors {
                inverse.apply(&mut ArrayViewMut2::from_shape((1, vector.len()), vector).expect("one row"));
            }
        }
        self.ways[1].moved(vectors).concat()
    }
}

/// Whether point smoothing and single precision will do. Collective.
fn suits(stencil: &Stencil, strengths: &[f64], comm: &Comm) -> bool {
    !comm.any(stencil.values[0].iter().any(|&centre| centre <= 0.0))
        && strengths.iter().all(|strength| MOST_ANISOTROPY * strength >= largest_magnitude(strengths))
        && stencil.counts.iter().all(|&count| count <= MOST_COUNT)
        && Pairing::widths_for(&stencil.counts, strengths).is_some()
}

impl FineLevels {
    /// `None` if the operator does not suit them. Collective among `comm`, the ranks that have rows.
    pub fn of(operator: &Operator, comm: &Comm) -> Option<FineLevels> {
        let mut stencil = Stencil::of(operator, Shift::of(0.0))?;
        let mut strengths = strengths_of(&stencil, comm);
        if !suits(&stencil, &strengths, comm) {
            return None;
        }
        let mut mass: Vec<f64> = (0..stencil.rows()).map(|row| operator.mass.diagonal(row)).collect();
        let take_out =
            |&row: &usize| (row, std::mem::take(&mut stencil.values[0][row]), std::mem::take(&mut mass[row]));
        let padding = operator.padding.iter().map(take_out).collect();
        let [unit, mass_unit] = [&stencil.values[0], &mass].map(|values| comm.max(largest_magnitude(values)));
        // Over-relaxing an upwinded stencil overshoots along the wind.
        let is_upwinded = comm.any(stencil.needs_upwinding());
        let weight = if is_upwinded { 1.0 } else { OVER_RELAXATION };
        let symmetric = operator.traits.symmetric && !is_upwinded;
        let mut cuts = BoxCuts::of(&boxes_of(operator)?);
        let mut levels = Vec::new();
        while let Some(widths) = Pairing::widths_for(&stencil.counts, &strengths) {
            let above = cuts.boxes(0);
            cuts = cuts.regrouped(widths);
            let layers = cuts.best_layers();
            let (own, widened) = (cuts.boxes(0), cuts.boxes(layers));
            let [inward, outward, halo] = [(&above, &widened), (&own, &above), (&own, &widened)]
                .map(|(from, to)| BoxTransfer::new(comm, from, to));
            let (fine, fine_mass) = moved(&inward, stencil, mass);
            let pairing = Pairing::new(own.get(comm.rank()).cloned().unwrap_or(EMPTY), widths);
            (stencil, mass) = (pairing.coarsened(&fine), pairing.summed(&fine_mass, &fine.block));
            let overlap = Overlap { layers, inward, outward, halo };
            let level =
                Level::new(pairing, overlap, &fine.upwinded().cut_off(), &fine_mass, [unit, mass_unit], symmetric);
            levels.push((level, RefCell::default()));
            cuts = cuts.coarsened(widths);
            strengths = strengths_of(&stencil, comm);
        }
        let coarsest = Coarsest::new(comm, &cuts, stencil, mass, unit);
        Some(FineLevels { comm: comm.clone(), levels, coarsest, unit, mass_unit, weight, padding })
    }

    /// One V-cycle for `K + pole M`. Collective.
    pub fn cycle(self: &Rc<Self>, pole: f64) -> Box<dyn Inverse> {
        let shift = pole * self.mass_unit / self.unit;
        Box::new(Cycle {
            inverse_diagonals: self.levels.iter().map(|(level, _)| level.inverse_diagonal(shift)).collect(),
            coarsest: self.coarsest.inverse(pole),
            fine: self.clone(),
            pole,
        })
    }

    /// Overwrites `count` right sides, which follow one another, with rough solutions, through the levels that have
    /// these diagonals and the coarsest. `narrow` and `widen` take their values to the levels' precision and units, and back.
    fn solve<T: Copy>(
        &self,
        inverse_diagonals: &[RedBlack],
        coarsest: &mut Option<Box<dyn Inverse>>,
        (values, count): (&mut [T], usize),
        narrow: &impl Fn(T) -> f32,
        widen: &impl Fn(f32) -> T,
    ) {
        let Some((inverse_diagonal, lower)) = inverse_diagonals.split_first() else {
            let wide = self.coarsest.solve(coarsest, values.iter().map(|&x| f64::from(narrow(x))).collect(), count);
            return values.iter_mut().zip(wide).for_each(|(value, wide)| *value = widen((wide * self.unit) as f32));
        };
        let (level, columns) = &self.levels[self.levels.len() - inverse_diagonals.len()];
        let mut columns = columns.borrow_mut();
        let most = count.max(columns.len());
        columns.resize_with(most, || level.vectors());
        let columns = &mut columns[..count];
        level.receive(values, columns, narrow);
        let mut smoother = Smoother { level, inverse_diagonal, columns, weight: self.weight };
        let mut coarse = smoother.descend();
        self.solve(lower, coarsest, (&mut coarse, count), &floored, &std::convert::identity);
        smoother.ascend(&coarse);
        level.give_back(columns, values, widen);
    }
}

fn floored(value: f32) -> f32 {
    value + FLOOR
}

struct Cycle {
    fine: Rc<FineLevels>,
    pole: f64,
    inverse_diagonals: Vec<RedBlack>,
    coarsest: Option<Box<dyn Inverse>>,
}

impl Inverse for Cycle {
    fn apply(&mut self, vectors: &mut ArrayRef2<f64>) {
        let fine = &self.fine;
        let count = vectors.nrows();
        let solve_padding = |values: ndarray::ArrayView1<f64>| {
            fine.padding.iter().map(|&(row, stiffness, mass)| values[row] / (stiffness + self.pole * mass)).collect()
        };
        let padding: Vec<Vec<f64>> = vectors.rows().into_iter().map(solve_padding).collect();
        let values = vectors.as_slice_mut().expect("C order");
        let size = fine.comm.max(largest_magnitude(&*values)).max(f64::MIN_POSITIVE);
        let inward = size.recip();
        let outward = size / fine.unit;
        let narrow = move |value: f64| floored((value * inward) as f32);
        let widen = move |value: f32| f64::from(value) * outward;
        fine.solve(&self.inverse_diagonals, &mut self.coarsest, (values, count), &narrow, &widen);
        for (mut values, padding) in vectors.rows_mut().into_iter().zip(padding) {
            fine.padding.iter().zip(padding).for_each(|(&(row, ..), value)| values[row] = value);
        }
    }
}
