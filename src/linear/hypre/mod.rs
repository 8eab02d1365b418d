//! One multigrid cycle of hypre as an approximate inverse: PFMG on grids, BoomerAMG on other matrices.

mod amg;
mod ffi;
mod pfmg;

use super::stencil::Stencil;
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

fn start() {
    static START: Once = Once::new();
    // SAFETY: MPI is running whenever there is an operator, and this is called once.
    START.call_once(|| unsafe {
        ffi::HYPRE_Init();
    });
}

/// Sets up the hierarchy on `active`, the ranks that have rows. Collective among those.
pub fn multigrid(operator: &Operator, shift: Shift, active: Option<&Comm>, algebraic: bool) -> Box<dyn Inverse> {
    let Some(comm) = active else { return Box::new(Idle) };
    if !algebraic && let Some(stencil) = Stencil::of(operator, shift) {
        return on_stencil(comm, &stencil.upwinded());
    }
    start();
    Box::new(amg::Amg::new(comm, operator, shift))
}

/// Collective.
pub fn on_stencil(comm: &Comm, stencil: &Stencil) -> Box<dyn Inverse> {
    start();
    Box::new(pfmg::Pfmg::new(comm, stencil))
}

/// The part of a rank without rows.
struct Idle;

impl Inverse for Idle {
    fn apply(&mut self, _: &mut ArrayRef2<f64>) {}
}
