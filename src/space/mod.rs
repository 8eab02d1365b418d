//! Space: a grid or a user's matrices as `M u' + K u = sum_j b_j g_j(t)`, with Dirichlet nodes eliminated into the load.

mod assembled;
mod data;
mod grid;
mod kronecker;
mod layout;
mod matrices;
mod measures;
mod placement;
mod stencil;
mod tensor;

pub use assembled::Assembled;
pub use data::{Data, LowRank, Sampler};
pub use grid::{Grid, check_steady_state_exists, nodes_in, place_in};
pub use kronecker::Kronecker;
pub use layout::{Functionals, Layout};
pub use measures::Measures;
pub use placement::Placement;
pub use stencil::Peclet;
pub use tensor::{TensorData, padded};
