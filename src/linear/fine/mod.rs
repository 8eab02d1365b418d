//! The finest levels of a multigrid cycle in single precision, above hypre's PFMG on what is left.
//!
//! A cycle's time is that of streaming its finest levels. These halve every axis at once and move a fraction of
//! PFMG's bytes, but suit only grids whose couplings are of one size. They are built once, for all shifts.

mod coarsen;
mod level;

use super::stencil::Stencil;
use super::{Inverse, Operator, Shift, hypre};
use crate::dense::{axpy, largest_magnitude, single_row};
use crate::parallel::{Comm, Item};
use level::{Level, State};
use ndarray::ArrayRef2;
use std::rc::Rc;

/// A grid with fewer unknowns along an axis is left to hypre, and so is one where a rank cannot pair its planes.
const LEAST_COUNT: usize = 6;
/// On a longer axis, the condition number outgrows single precision.
const MOST_COUNT: usize = 2100;
/// Past this ratio between the axes' couplings, PFMG's coarsening along one axis at a time is faster.
const MOST_ANISOTROPY: f64 = 20.0;
const OVER_RELAXATION: f32 = 1.15;
/// Keeps decaying solutions above the subnormal numbers, which are slow.
const FLOOR: f32 = 1e-15;

pub struct FineLevels {
    comm: Comm,
    levels: Vec<Level>,
    /// What the levels' stiffness and mass are divided by.
    unit: f64,
    mass_unit: f64,
    /// The weight of the sweeps that are free to have one.
    weight: f32,
    coarsest: Stencil,
    coarsest_mass: Vec<f64>,
    /// The levels leave out idle rows. Each one's place, stiffness and mass.
    idle: Vec<(usize, f64, f64)>,
}

/// A line of unknowns along x: where it lies in its slab, and the first coarse row that it belongs to.
struct Line {
    plane: usize,
    in_plane: usize,
    coarse: usize,
}

fn lines(shape: &[usize]) -> impl Iterator<Item = Line> + use<> {
    let (length, per_plane) = (shape[0].div_ceil(2), if shape.len() == 3 { shape[1] } else { 1 });
    (0..shape[shape.len() - 1]).flat_map(move |plane| {
        (0..per_plane).map(move |in_plane| Line {
            plane,
            in_plane,
            coarse: (plane / 2 * per_plane.div_ceil(2) + in_plane / 2) * length,
        })
    })
}

/// The ranks below and above.
fn neighbours(comm: &Comm) -> [Option<usize>; 2] {
    [comm.rank().checked_sub(1), Some(comm.rank() + 1).filter(|&rank| rank < comm.size())]
}

/// Trades the first and the last plane with the ranks below and above, where there are such.
fn exchange_planes<T: Item>(comm: &Comm, own: [&[T]; 2], theirs: [&mut [T]; 2]) {
    let peers = neighbours(comm);
    let outgoing: Vec<_> = peers.into_iter().zip(own).filter_map(|(peer, plane)| Some((peer?, plane))).collect();
    comm.exchange(&outgoing, peers.into_iter().zip(theirs).filter_map(|(peer, plane)| Some((peer?, plane))).collect());
}

/// Whether point smoothing and single precision will do. Collective.
fn suits(stencil: &Stencil, comm: &Comm) -> bool {
    let (centres, sides) = stencil.values.split_first().expect("a centre");
    let share = |[below, above]: &[Vec<f64>; 2]| {
        centres.iter().zip(below).zip(above).map(|((centre, below), above)| (below.abs() + above.abs()) / centre).sum()
    };
    let mut shares: Vec<f64> = sides.as_chunks().0.iter().map(share).collect();
    comm.sum(&mut shares);
    !comm.any(centres.iter().any(|&centre| centre <= 0.0))
        && shares.iter().all(|share| MOST_ANISOTROPY * share >= largest_magnitude(&shares))
        && stencil.counts.iter().all(|&count| count <= MOST_COUNT)
}

impl FineLevels {
    /// `None` if the operator does not suit them. Collective among `comm`, the ranks that have rows.
    pub fn of(operator: &Operator, comm: &Comm) -> Option<FineLevels> {
        let mut stencil = Stencil::of(operator, Shift::of(0.0)).filter(|stencil| suits(stencil, comm))?;
        let mut mass: Vec<f64> = (0..stencil.rows()).map(|row| operator.mass.diagonal(row)).collect();
        let take_out =
            |&row: &usize| (row, std::mem::take(&mut stencil.values[0][row]), std::mem::take(&mut mass[row]));
        let idle = operator.idle.iter().map(take_out).collect();
        let [unit, mass_unit] = [&stencil.values[0], &mass].map(|values| comm.max(largest_magnitude(values)));
        // Over-relaxing an upwinded stencil overshoots along the wind.
        let weight = if comm.any(stencil.needs_upwinding()) { 1.0 } else { OVER_RELAXATION };
        let mut levels = Vec::new();
        while stencil.counts.iter().all(|&count| count >= LEAST_COUNT) && !comm.any(stencil.planes.len() < 2) {
            let coarser = (coarsen::coarsened(&stencil, comm), coarsen::summed(&stencil.shape(), &mass));
            levels.push(Level::new(&stencil.upwinded(), &mass, unit, mass_unit));
            (stencil, mass) = coarser;
        }
        let mut coarsest = stencil.upwinded();
        coarsest.values[0]
            .iter_mut()
            .zip(&mass)
            .filter(|(_, mass)| **mass == 0.0)
            .for_each(|(centre, _)| *centre = unit);
        (!levels.is_empty()).then_some(FineLevels {
            comm: comm.clone(),
            idle,
            levels,
            unit,
            mass_unit,
            weight,
            coarsest,
            coarsest_mass: mass,
        })
    }

    /// One V-cycle for `K + pole M`. Collective.
    pub fn cycle(self: &Rc<Self>, pole: f64) -> Box<dyn Inverse> {
        let mut coarsest = self.coarsest.clone();
        axpy(&mut coarsest.values[0], pole, &self.coarsest_mass);
        Box::new(Cycle {
            states: self.levels.iter().map(|level| level.state(pole * self.mass_unit / self.unit)).collect(),
            coarsest: hypre::on_stencil(&self.comm, &coarsest),
            fine: self.clone(),
            pole,
        })
    }

    /// Solves roughly for the first state's right side, on its level and all those below.
    fn solve(&self, states: &mut [State], coarsest: &mut dyn Inverse) {
        let (comm, depth) = (&self.comm, self.levels.len() - states.len());
        let (level, (state, below)) = (&self.levels[depth], states.split_first_mut().expect("a level"));
        let mut coarse = vec![0.0; self.levels.get(depth + 1).map_or(self.coarsest.rows(), Level::rows)];
        level.descend(comm, state, self.weight, &mut coarse);
        if let Some(next) = self.levels.get(depth + 1) {
            next.pack(&coarse, &mut below[0].right_side, |value| value + FLOOR);
            self.solve(below, coarsest);
            next.unpack(&below[0].solution, &mut coarse, |value| value);
        } else {
            let mut wide = single_row(coarse.iter().map(|&value| f64::from(value)).collect());
            coarsest.apply(&mut wide);
            coarse.iter_mut().zip(&wide).for_each(|(value, wide)| *value = (wide * self.unit) as f32);
        }
        level.ascend(comm, state, self.weight, &coarse);
    }
}

struct Cycle {
    fine: Rc<FineLevels>,
    pole: f64,
    states: Vec<State>,
    coarsest: Box<dyn Inverse>,
}

impl Inverse for Cycle {
    fn apply(&mut self, vectors: &mut ArrayRef2<f64>) {
        let (fine, finest) = (&self.fine, &self.fine.levels[0]);
        for vector in vectors.rows_mut() {
            let values = vector.into_slice().expect("contiguous rows");
            let size = fine.comm.max(largest_magnitude(&*values)).max(f64::MIN_POSITIVE);
            let (inward, outward) = (size.recip(), size / fine.unit);
            let solve_idle = |&(row, stiffness, mass): &(usize, f64, f64)| values[row] / (stiffness + self.pole * mass);
            let idle: Vec<f64> = fine.idle.iter().map(solve_idle).collect();
            finest.pack(values, &mut self.states[0].right_side, |value| (value * inward) as f32 + FLOOR);
            fine.solve(&mut self.states, &mut *self.coarsest);
            finest.unpack(&self.states[0].solution, values, |value| f64::from(value) * outward);
            fine.idle.iter().zip(idle).for_each(|(&(row, ..), value)| values[row] = value);
        }
    }
}
