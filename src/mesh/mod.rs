//! Unstructured meshes: from Gmsh's file to the part that each rank holds.
//!
//! Rank 0 reads the file, checks it, numbers the nodes and partitions the cells (`whole`). Each rank then gets its cells
//! and those around them, and refines them on its own (`part`).

mod element;
mod gmsh;
mod groups;
mod locate;
mod part;
mod whole;

pub use element::cell_type::CellType;
pub use element::{Element, Jacobian, MOST_NODES, Point, QuadraturePoint};
pub use groups::{Group, Groups};
pub use locate::{NEARBY, locate};
pub use part::{MeshOutline, Neighbour, Part, Side, extent_of};
pub use whole::{BUILT_IN_FILES, MeshSource};
