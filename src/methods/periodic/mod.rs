//! The state that repeats: `u = mean + v`.
//!
//! Summed over a period, the rates of a BDF that wraps round cancel. So the mean is the steady state of the mean load,
//! and is solved for as such, to nearly all its digits. What is left has a load without a mean, and no frequency below
//! the period's. The projections find it through `numerics::time`'s harmonics, and stepping by [`shooting`].

pub mod mean;
pub mod shooting;
