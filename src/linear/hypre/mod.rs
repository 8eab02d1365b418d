//! One multigrid cycle of hypre as an approximate inverse: PFMG on grids, BoomerAMG on other matrices.

mod amg;
mod ffi;
mod pfmg;
mod upwind;

use super::{Inverse, Operator, Shift};
use crate::parallel::Comm;
use ndarray::ArrayRef2;
use std::sync::Once;

pub fn version() -> String {
    let (mut major, mut minor, mut patch) = (0, 0, 0);
    // SAFETY: the pointers are to live integers, and the last may be null.
    unsafe { ffi::HYPRE_VersionNumber(&mut major, &mut minor, &mut patch, std::ptr::null_mut()) };
    format!("{major}.{minor}.{patch}")
}

/// Sets up the hierarchy on `active`, the ranks that have rows. Collective among those.
pub fn multigrid(operator: &Operator, shift: Shift, active: Option<&Comm>, algebraic: bool) -> Box<dyn Inverse> {
    static START: Once = Once::new();
    // SAFETY: MPI is running whenever there is an operator, and this is called once.
    START.call_once(|| unsafe {
        ffi::HYPRE_Init();
    });
    match (active, &operator.grid) {
        (None, _) => Box::new(Idle),
        (Some(comm), Some(counts)) if counts.len() > 1 && !algebraic => {
            Box::new(pfmg::Pfmg::new(comm, operator, shift, counts))
        }
        (Some(comm), _) => Box::new(amg::Amg::new(comm, operator, shift)),
    }
}

/// The part of a rank without rows.
struct Idle;

impl Inverse for Idle {
    fn apply(&mut self, _: &mut ArrayRef2<f64>) {}
}
