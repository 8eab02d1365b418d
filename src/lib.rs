//! Heat and convection-diffusion problems on MPI ranks, the linear ones solved for all time steps at once.
//!
//! ```
//! use spacetime_hpc::{Problem, ResultFile, World, solve};
//!
//! # let folder = tempfile::tempdir().unwrap();
//! # std::fs::copy("configs/heat3d_source.toml", folder.path().join("heat.toml")).unwrap();
//! # std::env::set_current_dir(&folder).unwrap();
//! let world = World::start()?;
//! let problem = Problem::load("heat.toml", &["grid.nodes=33".into(), "time.steps=4096".into()])?;
//! let report = solve(&problem, &world)?;
//! let result = ResultFile::open(&report.file)?;
//! let last = result.field(result.steps())?;
//! assert!(report.converged && last.len() == 33 * 33 * 33);
//! # Ok::<(), spacetime_hpc::Error>(())
//! ```
//!
//! Each module uses only those before it in this list:
//! `base`, `formula`, `numerics`, `mesh`, `problem`, `space`, `solution`, `methods`, `io`, `run`, `cli`.

#![warn(missing_docs, clippy::undocumented_unsafe_blocks)]

// These only link the libraries.
use {blas_src as _, lapack_src as _, openblas_src as _};

mod base;
mod cli;
mod formula;
mod io;
mod mesh;
mod methods;
mod numerics;
mod problem;
mod run;
mod solution;
mod space;

pub use base::error::{Error, Result};
pub use base::parallel::World;
pub use io::ResultFile;
pub use methods::Check;
pub use problem::{Event, Problem};
pub use run::{HeatBalance, OutputSummary, Report, Seconds, WallHeat, solve};

#[doc(hidden)]
pub use cli::main as command_line;
