//! Fields from arrays, and the scheme on cells. The family `images` of `answers/promise.rs` draws more.

mod answers;
mod commands;
mod refusals;

use crate::support::*;

/// The bytes of a `.npy` file.
fn npy(kind: &str, shape: &str, entries: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), entries].concat()
}

/// Layers across x, of the conductivities 1, 4, 1, 4, ..., and a last row of pores. `through` is 0.6 at the steady state.
fn layers() -> Job {
    let problem = "fields.phase.file = 'phase.npy'\ngrid.voxels = { field = 'phase', size = 0.125 }\n\
        equation.diffusion = 'phase^2'\nregion = [{ where = 'phase == 0', wall.neumann = 0 }]\n\
        boundary = { default.neumann = 0, x_min.dirichlet = 1, x_max.dirichlet = 0 }\n\
        time.steady = true\noutput.measures.through.flux = 'x_max'";
    Job::new(problem).file("phase.npy", npy("|u1", "(4, 8)", &[[1, 2].repeat(12), vec![0; 8]].concat()))
}

/// The last value of the first output.
fn answer(run: &Run) -> f64 {
    run.report()["outputs"][0]["final"].as_f64().unwrap()
}
