//! Problems on Gmsh's meshes.

mod accounts;
mod answers;
mod commands;
mod files;
mod physics;
mod refusals;

use crate::results::python::{python, script};
use crate::support::*;
use std::sync::OnceLock;

/// A problem of `tests/cases/meshes`, or the built-in heat sink.
fn mesh_case(name: &str) -> Job {
    let text = case(&if name == "heat_sink" { name.to_owned() } else { format!("meshes/{name}") });
    Job::new(if name == "heat_sink" { text } else { text.replace("file = \"", &format!("file = \"{CASES}")) })
}

const CASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases/meshes/");

/// The path of one of the files that `tests/python/gmsh_files.py` has Gmsh write. `None` without Python.
fn generated(name: &str) -> Option<String> {
    static FOLDER: OnceLock<Option<String>> = OnceLock::new();
    let write = || {
        let folder = format!("{}/gmsh", env!("CARGO_TARGET_TMPDIR"));
        python(&Job::new(""), &[&script("tests/python/gmsh_files.py"), &folder]).map(|_| folder)
    };
    FOLDER.get_or_init(write).as_ref().map(|folder| format!("{folder}/{name}"))
}

/// A `problem` that lacks only its file.
fn on_mesh(file: &str, problem: &str) -> Job {
    Job::new(problem).set(format!("mesh.file='{file}'"))
}

/// The last value of each output.
fn finals(run: &Run) -> Vec<f64> {
    run.report()["outputs"].as_array().unwrap().iter().map(|output| output["final"].as_f64().unwrap()).collect()
}

#[track_caller]
fn assert_near(ours: &[f64], theirs: &[f64], relative: f64) {
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= relative * b.abs();
    assert!(ours.len() == theirs.len() && ours.iter().zip(theirs).all(is_near), "{ours:?} for {theirs:?}");
}
