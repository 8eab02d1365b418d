//! Starting hypre, and reading its error flag.

use super::amg::Amg;
use super::pfmg::Pfmg;
use super::{ffi, remember};
use crate::error::failed;
use crate::linear::stencil::Stencil;
use crate::linear::{Inverse, Operator, Shift};
use crate::parallel::Comm;
use std::sync::Once;

pub fn version() -> String {
    let mut numbers = [0; 3];
    let [major, minor, patch] = &mut numbers;
    // SAFETY: the pointers are to live integers, and the last may be null.
    unsafe { ffi::HYPRE_VersionNumber(major, minor, patch, std::ptr::null_mut()) };
    format!("{major}.{minor}.{patch}")
}

fn start() {
    static START: Once = Once::new();
    // SAFETY: MPI is running whenever there is an operator, and this is called once.
    START.call_once(|| unsafe {
        ffi::HYPRE_Init();
    });
}

/// Collective.
pub fn on_stencil(comm: &Comm, stencil: &Stencil) -> Box<dyn Inverse> {
    start();
    Box::new(Pfmg::new(comm, stencil))
}

/// Collective.
pub fn on_matrix(comm: &Comm, operator: &Operator, shift: Shift) -> Box<dyn Inverse> {
    start();
    Box::new(Amg::new(comm, operator, shift))
}

/// Remembers and clears what went wrong in the calls since the last time, which made up `task`.
pub fn note_errors(task: &str) {
    // SAFETY: these only read and reset an integer.
    let flag = unsafe {
        let flag = ffi::HYPRE_GetError();
        ffi::HYPRE_ClearAllErrors();
        flag
    };
    // One cycle is not meant to converge; the caller checks true residuals.
    let cause = match flag & !ffi::ERROR_CONVERGENCE {
        0 => return,
        flag if flag & ffi::ERROR_MEMORY != 0 => "it ran out of memory; use more compute nodes, or fewer unknowns",
        _ => "it cannot work with this matrix; try solver.linear = \"direct\"",
    };
    remember(failed!("hypre failed in {task} (error code {flag}): {cause}"));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linear::hypre::check;

    #[test]
    fn a_refused_call_is_reported_once() {
        // SAFETY: hypre checks for a null solver, and raises its flag.
        unsafe { ffi::HYPRE_BoomerAMGSetMaxIter(std::ptr::null_mut(), 1) };
        note_errors("a set-up");
        note_errors("a cycle");
        assert!(check(&Comm::alone()).unwrap_err().to_string().contains("hypre failed in a set-up"));
        assert_eq!(check(&Comm::alone()), Ok(()));
    }
}
