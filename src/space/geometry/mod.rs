//! Nodes, cells and surfaces of a body on a grid, and the part of them that one rank sees.

pub mod axis_metric;
pub mod body;
pub mod cells;
pub mod grid;
pub mod layout;
pub mod numbering;
pub mod partition;
pub mod result_mesh;
pub mod sample;
pub mod subdomain;
mod voids;
pub mod weighted_blocks;
