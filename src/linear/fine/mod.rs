//! The finest levels of a multigrid cycle in single precision, above hypre's PFMG on what is left.
//!
//! A cycle's time is that of streaming its finest levels. These halve all the strongly coupled axes at once, and move
//! a fraction of PFMG's bytes. They are built once, for all shifts.

mod coarsen;
mod level;
mod slabs;

use super::stencil::Stencil;
use super::{Inverse, Operator, Shift, hypre};
use crate::dense::{axpy, largest_magnitude, single_row};
use crate::parallel::{Comm, Item};
use coarsen::{Pairing, strengths_of};
use level::{Level, State};
use ndarray::ArrayRef2;
use slabs::Regrouping;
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
    /// As far as this rank takes part.
    stages: Vec<Stage>,
    coarsest: Option<Coarsest>,
    /// What the levels' stiffness and mass are divided by.
    unit: f64,
    mass_unit: f64,
    /// The weight of the sweeps that are free to have one.
    weight: f32,
    /// The levels leave out idle rows. Each one's place, stiffness and mass.
    idle: Vec<(usize, f64, f64)>,
}

/// A step on the way down.
enum Stage {
    Regroup(Regrouping),
    Smooth(Level),
}

struct Coarsest {
    comm: Comm,
    stencil: Stencil,
    mass: Vec<f64>,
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
    let strengths = strengths_of(stencil, comm);
    !comm.any(stencil.values[0].iter().any(|&centre| centre <= 0.0))
        && strengths.iter().all(|strength| MOST_ANISOTROPY * strength >= largest_magnitude(&strengths))
        && stencil.counts.iter().all(|&count| count <= MOST_COUNT)
        && Pairing::widths_for(stencil, comm).is_some()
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
        let mut fine =
            FineLevels { comm: comm.clone(), stages: Vec::new(), coarsest: None, unit, mass_unit, weight, idle };
        fine.build(comm, stencil, mass);
        Some(fine)
    }

    /// Adds the stages from this level down. Collective.
    fn build(&mut self, comm: &Comm, stencil: Stencil, mass: Vec<f64>) {
        if let Some(regrouping) = Regrouping::of(&stencil, comm) {
            let (fewer, stencil) = regrouping.apply_to(&stencil);
            let mass = regrouping.forth(&mass);
            self.stages.push(Stage::Regroup(regrouping));
            if let Some(comm) = fewer {
                self.build(&comm, stencil, mass);
            }
        } else if let Some(widths) = Pairing::widths_for(&stencil, comm) {
            let pairing = Pairing { shape: stencil.shape(), widths };
            let (coarser, coarser_mass) = (pairing.coarsened(&stencil, comm), pairing.summed(&mass));
            let level = Level::new(comm, pairing, &stencil.upwinded(), &mass, [self.unit, self.mass_unit]);
            drop(mass);
            self.stages.push(Stage::Smooth(level));
            self.build(comm, coarser, coarser_mass);
        } else {
            let mut stencil = stencil.upwinded();
            let in_holes = stencil.values[0].iter_mut().zip(&mass).filter(|(_, mass)| **mass == 0.0);
            in_holes.for_each(|(centre, _)| *centre = self.unit);
            self.coarsest = Some(Coarsest { comm: comm.clone(), stencil, mass });
        }
    }

    /// One V-cycle for `K + pole M`. Collective.
    pub fn cycle(self: &Rc<Self>, pole: f64) -> Box<dyn Inverse> {
        let state = |stage: &Stage| match stage {
            Stage::Smooth(level) => Some(level.state(pole * self.mass_unit / self.unit)),
            Stage::Regroup(_) => None,
        };
        let shifted = |Coarsest { comm, stencil, mass }: &Coarsest| {
            let mut stencil = stencil.clone();
            axpy(&mut stencil.values[0], pole, mass);
            hypre::on_stencil(comm, &stencil)
        };
        Box::new(Cycle {
            states: self.stages.iter().filter_map(state).collect(),
            coarsest: self.coarsest.as_ref().map(shifted),
            fine: self.clone(),
            pole,
        })
    }

    /// Overwrites a right side with a rough solution, through these stages and the coarsest level. `narrow` and
    /// `widen` take its values to the levels' precision and units, and back.
    fn solve<T: Item>(
        &self,
        (stages, states): (&[Stage], &mut [State]),
        coarsest: &mut Option<Box<dyn Inverse>>,
        values: &mut [T],
        narrow: &impl Fn(T) -> f32,
        widen: &impl Fn(f32) -> T,
    ) {
        match (stages.split_first(), &mut *coarsest) {
            (Some((Stage::Regroup(regrouping), below)), _) => {
                let mut moved = regrouping.forth(values);
                self.solve((below, states), coarsest, &mut moved, narrow, widen);
                regrouping.back(&moved, values);
            }
            (Some((Stage::Smooth(level), below)), _) => {
                let (state, states) = states.split_first_mut().expect("a state per level");
                level.pack(values, &mut state.right_side, narrow);
                let mut coarse = level.descend(state, self.weight);
                self.solve((below, states), coarsest, &mut coarse, &floored, &std::convert::identity);
                level.ascend(state, self.weight, &coarse);
                level.unpack(&state.solution, values, widen);
            }
            (None, Some(inverse)) => {
                let mut wide = single_row(values.iter().map(|&value| f64::from(narrow(value))).collect());
                inverse.apply(&mut wide);
                values.iter_mut().zip(&wide).for_each(|(value, wide)| *value = widen((wide * self.unit) as f32));
            }
            (None, None) => (),
        }
    }
}

fn floored(value: f32) -> f32 {
    value + FLOOR
}

struct Cycle {
    fine: Rc<FineLevels>,
    pole: f64,
    states: Vec<State>,
    coarsest: Option<Box<dyn Inverse>>,
}

impl Inverse for Cycle {
    fn apply(&mut self, vectors: &mut ArrayRef2<f64>) {
        let fine = &self.fine;
        for vector in vectors.rows_mut() {
            let values = vector.into_slice().expect("contiguous rows");
            let size = fine.comm.max(largest_magnitude(&*values)).max(f64::MIN_POSITIVE);
            let (inward, outward) = (size.recip(), size / fine.unit);
            let solve_idle = |&(row, stiffness, mass): &(usize, f64, f64)| values[row] / (stiffness + self.pole * mass);
            let idle: Vec<f64> = fine.idle.iter().map(solve_idle).collect();
            let narrow = |value: f64| floored((value * inward) as f32);
            let widen = |value: f32| f64::from(value) * outward;
            fine.solve((&fine.stages, &mut self.states), &mut self.coarsest, values, &narrow, &widen);
            fine.idle.iter().zip(idle).for_each(|(&(row, ..), value)| values[row] = value);
        }
    }
}
