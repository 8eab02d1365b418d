//! Each method, and what it costs in iterations and bytes.

pub mod full_basis;
mod many_stages;
mod memory;
mod multigrid;
mod numbering;
mod residual;
mod short_steps;
mod superposition;
mod tensor;
