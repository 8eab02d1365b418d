//! The program as users run it. One test binary, because each would take long to link.

// Links BLAS, which `ndarray` needs.
use spacetime_hpc as _;

mod answers;
mod cluster;
mod commands;
mod images;
mod input;
mod meshes;
mod methods;
mod results;
mod support;
