//! The error promise on seeded random problems from the whole interface, against stepping: ours, and SciPy's.
//!
//! `SPACETIME_HPC_DRAWS=FIRST..END` chooses the seeds, and `SPACETIME_HPC_KEEP=FOLDER` keeps their problem files.

use crate::draw::Draw;
use crate::python::{python, script};
use crate::support::*;
use std::collections::BTreeMap;

/// What became of one draw: `Ok` with its kind of ending, or `Err` with a broken promise.
fn outcome(seed: u64) -> Result<(String, f64), String> {
    let mut draw = Draw::new(seed);
    let (problem, end, steps) = draw.problem();
    let tolerance = draw.pick(&[1e-3, 1e-6, 1e-6, 1e-8]);
    let choices = [
        "",
        "",
        "solver.method=rksm",
        "solver.method=rksm solver.inner=fft",
        "solver.method=eksm",
        "solver.method=eksm solver.basis=full",
        "solver.basis=full",
        "solver.basis=full solver.inner=recurrence",
        "solver.linear=multigrid solver.method=rksm",
        "solver.linear=multigrid solver.method=stepping",
        "solver.method=direct",
        "solver.method=fgmres",
        "solver.method=lr-fgmres",
    ];
    let settings = format!("{} solver.tolerance={tolerance:e}", draw.pick(&choices));
    let ranks = draw.pick(&[1, 1, 1, 1, 1, 1, 2, 3]);
    let describe = |what: String| format!("seed {seed}, {settings} on {ranks} ranks: {what}\n{problem}");

    let job = Job::new(&problem).sets(&settings).every_step(end, steps).ranks(ranks);
    if let Some(folder) = std::env::var_os("SPACETIME_HPC_KEEP") {
        std::fs::write(
            std::path::Path::new(&folder).join(format!("{seed}.toml")),
            format!("# {settings}, {ranks} ranks\n{problem}"),
        )
        .unwrap();
    }
    let run = job.run();
    if run.code != 0 {
        let message = run.stderr.lines().find(|line| line.starts_with("error: ")).unwrap_or_default();
        let known = ["multigrid does not converge", "overflows", "cannot apply"]
            .into_iter()
            .find(|cause| message.contains(cause));
        println!("seed {seed}, {settings}: {message}");
        return match (run.code, known) {
            (3, _) => Ok((format!("not converged: {}", run.report()["shortfall"]), 0.0)),
            (1 | 2, Some(cause)) => Ok((format!("refused: {cause}"), 0.0)),
            _ => Err(describe(format!("exit {}: {}", run.code, run.stderr))),
        };
    }
    let reference = Job::new(&problem)
        .sets("solver.method=stepping solver.linear=direct solver.tolerance=0.01")
        .every_step(end, steps);
    let expected = reference.run();
    if expected.code != 0 {
        return Err(describe(format!("converged where stepping did not: {}", expected.stderr)));
    }
    let error = distance(&run.stored().fields(), &expected.stored().fields()) / tolerance;
    if error > 2.0 {
        println!("seed {seed}, {settings}: error of {error:.1} tolerances");
    }
    if error <= 10.0 {
        Ok(("converged".into(), error))
    } else {
        Err(describe(format!("error of {error:e} tolerances\n{}", run.stdout)))
    }
}

#[test]
fn converged_means_within_ten_tolerances() {
    let draws = std::env::var("SPACETIME_HPC_DRAWS").unwrap_or("0..80".into());
    let [first, end] = <[&str; 2]>::from(draws.split_once("..").unwrap()).map(|number| number.parse::<u64>().unwrap());
    let (mut tally, mut worst, mut broken) = (BTreeMap::new(), 0.0_f64, Vec::new());
    for seed in first..end {
        match outcome(seed) {
            Ok((ending, error)) => (*tally.entry(ending).or_insert(0) += 1, worst = worst.max(error)).0,
            Err(description) => broken.push(description),
        }
    }
    println!("{tally:#?}\nthe worst error is {worst:.2} tolerances");
    assert!(broken.is_empty(), "{} broken:\n{}", broken.len(), broken.join("\n"));
    assert!(10 * tally["converged"] >= 8 * (end - first), "{tally:?}");
}

/// Stepping shares its discretisation with the other methods, so the test above cannot see a fault there.
#[test]
fn random_problems_are_discretised_as_the_manual_says() {
    let (mut jobs, mut arguments) = (Vec::new(), vec![script("tests/python/step_grid.py")]);
    for seed in 0..if thorough() { 400 } else { 40 } {
        let (problem, end, steps) = Draw::new(seed).problem();
        let as_json = serde_json::to_string(&problem.parse::<toml::Table>().unwrap()).unwrap();
        let job = Job::new(&problem)
            .file("problem.json", as_json)
            .every_step(end, steps)
            .ranks(1 + 2 * usize::from(seed % 8 == 0));
        if job.run().code == 0 {
            arguments.extend(["problem.json", "problem.h5"].map(|name| job.path(name).display().to_string()));
            jobs.push((seed, job));
        }
    }
    assert!(jobs.len() >= 36, "only {} converged", jobs.len());
    let Some(errors) = python(&jobs[0].1, &arguments.iter().map(String::as_str).collect::<Vec<_>>()) else { return };
    assert_eq!(errors.lines().count(), jobs.len());
    for ((seed, _), error) in jobs.iter().zip(errors.lines()) {
        assert!(error.parse::<f64>().unwrap() <= 1e-5, "seed {seed}: {error}");
    }
}
