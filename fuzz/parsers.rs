//! The parsers' own source files, which need neither MPI nor HDF5, and which the library does not export.

#[path = "../src/base"]
#[allow(unused)]
pub mod base {
    pub mod dense {
        mod noise;
        mod simd;

        pub use noise::scramble;
        pub use simd::{axpy, largest_magnitude, vectorised};
    }
    pub mod error;
    pub mod limits;
    pub mod rounding;
    pub mod text;
}
#[path = "../src/problem/tables/csv/mod.rs"]
pub mod csv;
#[path = "../src/formula/mod.rs"]
pub mod formula;
#[path = "../src/problem/fields/images/mod.rs"]
pub mod images;
#[path = "../src/mesh"]
#[allow(unused)]
pub mod mesh {
    #[path = "element/cell_type.rs"]
    mod cell_type;
    pub mod gmsh;
    mod groups;

    pub use cell_type::CellType;
    pub use groups::{Group, Groups};
}
#[path = "../src/problem/matrices/matrix_market.rs"]
pub mod matrix_market;
