//! The parsers' own source files, which need neither MPI nor HDF5, and which the library does not export.

#[path = "../src/problem/csv/mod.rs"]
pub mod csv;
#[path = "../src/error.rs"]
#[allow(unused)]
pub mod error;
#[path = "../src/formula/mod.rs"]
pub mod formula;
#[path = "../src/limits.rs"]
pub mod limits;
#[path = "../src/problem/matrix_market.rs"]
pub mod matrix_market;
#[path = "../src/text.rs"]
pub mod text;
