//! Integrals of formulas over `u` and over time.

pub mod lobatto;
mod over_time;
pub mod over_unknown;
pub mod piecewise;
pub mod step_mean;
