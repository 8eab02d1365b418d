//! Multigrid cycles: our own on grids and on quadratic elements, and hypre's PFMG and BoomerAMG.

pub mod aggregation;
mod boxes;
pub mod fine;
pub mod hypre;
pub mod quadratic;
mod stencil;
