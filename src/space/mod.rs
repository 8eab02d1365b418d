//! Space: a grid or a user's matrices as `M u' + K u = sum_j b_j g_j(t)`, with Dirichlet nodes eliminated into the load.

mod assembled;
mod body;
mod cells;
mod data;
mod fluxes;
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
mod sample;
mod shuffle;
mod structure;
mod supplies;
mod system;
mod tensor;
mod window;

pub use assembled::Assembled;
pub use data::{Data, LowRank, Sampler};
pub use grid::{Grid, check_steady_state_exists, nodes_in, place_in};
pub use kronecker::Kronecker;
pub use layout::{Functionals, Layout};
pub use measures::{Extreme, Measures};
pub use peclet::Peclet;
pub use placement::Placement;
pub use tensor::{TensorData, padded};
