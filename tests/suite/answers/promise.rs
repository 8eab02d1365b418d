//! The promise on seeded random problems. `tests/python/promise` draws them, solves them itself, and judges.
//!
//! `SPACETIME_HPC_DRAWS=FIRST..END` chooses the seeds, `SPACETIME_HPC_FAMILIES=models,tensor` the families, and
//! `SPACETIME_HPC_KEEP=FOLDER` keeps each draw's files.

use crate::support::*;
use std::env::{var, var_os};
use std::process::Command;

const QUICK_FAMILIES: &str = "plain,hard,models,tensor,varying,nonlinear,offsets,meshes,inputs,images";
/// Some of each `expected.json`, and of the nonlinear cases.
const QUICK_CASES: &str = "manufactured_bdf,metal_film,zero_mass_rows,square_flue,nafems_t2,negative_kelvin";

/// Runs a module of `tests/python`, and insists that it succeeds.
pub fn python(module: &str, add_arguments: impl FnOnce(&mut Command)) {
    let Some(interpreter) = var_os("SPACETIME_HPC_PYTHON") else {
        return skip("SPACETIME_HPC_PYTHON is not set; scripts/test.sh sets it");
    };
    let mut command = Command::new(interpreter);
    command.env("PYTHONPATH", root().join("tests/python")).args(["-m", module]);
    add_arguments(&mut command);
    let output = command.output().unwrap();
    println!("{}", String::from_utf8_lossy(&output.stdout));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn the_reference_makes_the_expected_figures() {
    python("promise.cases", |command| {
        if !thorough() {
            command.args(QUICK_CASES.split(','));
        }
    });
}

#[test]
fn random_problems_keep_the_promise() {
    let seeds = var("SPACETIME_HPC_DRAWS").unwrap_or(if thorough() { "0..500" } else { "0..20" }.into());
    let families = var("SPACETIME_HPC_FAMILIES").unwrap_or(QUICK_FAMILIES.into());

    // Each run of the program has its own time limit.
    python("promise", |command| {
        command.args(["--binary", BINARY, "--seeds", &seeds]).args(families.split(','));
        if let Some(folder) = var_os("SPACETIME_HPC_KEEP") {
            command.arg("--keep").arg(folder);
        }
    });
}
