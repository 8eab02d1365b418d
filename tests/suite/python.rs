//! Other people's software reads our results, and we read theirs. `scripts/test.sh` provides the Python.

use crate::support::*;

/// Runs Python in the job's folder, and returns what it printed; `None` if there is no Python for the tests.
pub fn python(job: &Job, arguments: &[&str]) -> Option<String> {
    let Some(interpreter) = std::env::var_os("SPACETIME_HPC_PYTHON") else {
        skip("SPACETIME_HPC_PYTHON is not set; scripts/test.sh sets it");
        return None;
    };
    let run = job.finished(limited(200).arg(interpreter).args(arguments).current_dir(&job.folder).output().unwrap());
    assert_eq!(run.code, 0, "{}", run.stderr);
    Some(run.stdout)
}

pub fn script(path: &str) -> String {
    root().join(path).display().to_string()
}

#[test]
fn the_readme_rebuilds_a_field_with_h5py() {
    let job = Job::new(case("heat3d_source")).sets("grid.nodes=[9,11,13] output.file=heat.h5 output.snapshots=[2]").ranks(2);
    job.solve();
    let snippet = include_str!("../../README.md").split("```python\n").nth(1).unwrap().split("```").next().unwrap();
    let check = "print(abs(u - h5py.File('heat.h5')['snapshots/u'][0]).max() / abs(u).max())";
    assert!(python(&job, &["-c", &format!("{snippet}{check}")]).is_none_or(|difference| difference.trim().parse::<f64>().unwrap() < 1e-13));
}

#[test]
fn matrices_from_scikit_fem_are_solved_as_scipy_solves_them() {
    let job = Job::new("").ranks(3);
    if python(&job, &[&script("examples/finite_elements.py"), "export"]).is_some() {
        assert_eq!(job.command(&["bracket.toml"]).code, 0);
        let error: f64 = python(&job, &[&script("tests/python/step_bracket.py")]).unwrap().trim().parse().unwrap();
        assert!(error < 1e-5, "{error:e}");
    }
}
