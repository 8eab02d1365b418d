//! Space: a grid or a user's matrices as `M u' + K u = sum_j b_j g_j(t)`, with Dirichlet nodes eliminated into the load.

mod assembled;
mod averages;
mod balance;
mod body;
mod cells;
mod chain;
mod data;
mod dealing;
mod feeds;
mod fluxes;
mod frame;
mod grid;
mod kronecker;
mod layout;
mod line;
mod matrices;
mod measures;
mod network;
mod partition;
mod peclet;
mod placement;
mod products;
mod readings;
mod sample;
mod shuffle;
mod structure;
mod supplies;
mod system;
mod tensor;
#[cfg(test)]
mod tests;
mod varying;
mod window;

pub use assembled::Assembled;
pub use body::Body;
pub use chain::{ABOVE, BELOW, Chain, LOSS};
pub use data::{Data, LowRank, Sampler};
pub use grid::{Grid, check_steady_state_exists, nodes_in, place_in};
pub use kronecker::{Coupling, Kronecker};
pub use layout::{Functionals, Layout};
pub use measures::{Extreme, Measures};
pub use peclet::Peclet;
pub use placement::Placement;
pub use readings::Readings;
pub use tensor::{Beginning, TensorData, on_all_nodes};
pub use varying::{Balance, Checked, Linearised, Outflow, Strengths, Unknowns};
