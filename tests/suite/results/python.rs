//! Other people's software reads our results, and we read theirs. `scripts/test.sh` provides the Python.

use crate::support::*;

/// Runs Python in the job's folder, and returns what it printed; `None` if there is no Python for the tests.
pub fn python(job: &Job, arguments: &[&str]) -> Option<String> {
    let Some(interpreter) = std::env::var_os("SPACETIME_HPC_PYTHON") else {
        skip("SPACETIME_HPC_PYTHON is not set; scripts/test.sh sets it");
        return None;
    };
    let run = job.finished(
        limited(200).arg(interpreter).args(arguments).env("BINARY", BINARY).current_dir(&job.folder).output().unwrap(),
    );
    assert_eq!(run.code, 0, "{}", run.stderr);
    Some(run.stdout)
}

pub fn script(path: &str) -> String {
    root().join(path).display().to_string()
}

/// Each of VTK's readers must see these times and values, given the `arguments` of `read_xdmf.py`.
pub fn assert_vtk_reads(job: &Job, arguments: &[&str], expected: &[f64]) {
    let Some(lines) = python(job, &[&[script("tests/python/read_xdmf.py").as_str()], arguments].concat()) else {
        return;
    };
    let numbers: Vec<f64> = lines.split_whitespace().map(|number| number.parse().unwrap()).collect();
    if numbers.len() == expected.len() {
        skip("the Xdmf3 reader needs ParaView");
    }
    assert!(
        [1, 2].map(|readers| readers * expected.len()).contains(&numbers.len())
            && numbers.iter().zip(expected.repeat(2)).all(|(ours, theirs)| (ours - theirs).abs() < 1e-4),
        "{arguments:?}: {lines}"
    );
}

#[test]
fn vtk_sees_the_holes_of_a_graded_grid() {
    let problem = "grid = { x = [0, 1, 3, 7], y = [0, 1, 2, 4], refine = 2 }\ntime = { begin = 2, steady = true }\n\
        boundary.default.dirichlet = 'x + 10*y'\nregion = [{ box = [[1, 3], [1, 2]], wall.dirichlet = 'x + 10*y' }]";
    let job = Job::new(problem);
    job.solve();
    assert_vtk_reads(&job, &["problem.xdmf", "4", "3.5", "0"], &[2.0, 39.0]);
    assert_vtk_reads(&job, &["problem.xdmf", "2", "1", "0", "solid"], &[2.0, 1.0]);
    assert_vtk_reads(&job, &["problem.xdmf", "2", "1.5", "0", "solid"], &[2.0, 0.0]);
}

#[test]
fn matrices_from_scikit_fem_are_solved_as_scipy_solves_them() {
    let job = Job::new("").ranks(3);
    if python(&job, &[&script("examples/finite_elements.py"), "export"]).is_some() {
        assert_eq!(job.command(&["bracket.toml"]).code, 0);
        let error: f64 = python(&job, &[&script("tests/python/step_bracket.py")]).unwrap().trim().parse().unwrap();
        assert!(error < 1e-5, "{error:e}");
        // The first output is the field at this point.
        let outputs = Stored::open(&job.path("bracket.h5")).matrix("outputs");
        let expected: Vec<f64> = (0..=5).flat_map(|time| [time as f64, outputs[[400 * time, 0]]]).collect();
        assert_vtk_reads(&job, &["bracket.xdmf", "0.5", "-0.5", "0"], &expected);
    }
}

#[test]
fn vtk_reads_the_snapshots_as_a_time_series_after_a_move() {
    let problem = "grid = { domain = [[0, 1], [0, 2], [-1, 0]], nodes = [9, 13, 5] }\ntime = { end = 1, steps = 4 }\noutput.snapshots = [1, 0, 0.5]\n\
        equation = { initial = 'x + 10*y + 100*z', source = 1 }\nboundary.default.dirichlet = 'x + 10*y + 100*z + t'";
    let flat =
        "grid.domain=[[0,1],[0,2]] grid.nodes=[9,13] equation.initial=x+10*y boundary.default.dirichlet=x+10*y+t";
    for (settings, z) in [("", -0.25), ("output.stride=2", -0.5), (flat, 0.0)] {
        let job = Job::new(problem).sets(settings).set("output.file=first/a <b> & c.h5").ranks(2);
        std::fs::create_dir(job.path("first")).unwrap();
        job.solve();
        std::fs::rename(job.path("first"), job.path("second")).unwrap();
        let expected = [0.0, 0.5, 1.0].map(|time| [time, 15.25 + 100.0 * z + time]).concat();
        assert_vtk_reads(&job, &["second/a <b> & c.xdmf", "0.25", "1.5", &z.to_string()], &expected);
    }
}

#[test]
fn the_quick_rerun_of_the_paper_keeps_to_its_iteration_counts() {
    let job = Job::new("");
    if let Some(tables) = python(&job, &[&script("benches/paper.py"), "--quick", "--output", "paper"]) {
        assert!(tables.contains("Example 5") && tables.contains("LR-FGMRES") && job.path("paper/cavity.png").is_file());
    }
}
