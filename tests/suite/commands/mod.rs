//! `check`, `extract`, `plot` and `study`.

mod converge;
mod reduce;
mod samples;
mod tutorial;

use crate::methods::full_basis::chain_job;
use crate::support::*;
use std::collections::BTreeMap;
use std::path::Path;

pub fn csv_rows(path: &Path) -> Vec<BTreeMap<String, String>> {
    csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect()
}

/// The number of colours in a picture.
fn colours(path: &Path) -> usize {
    crate::results::pictures::pixels(path).iter().collect::<std::collections::BTreeSet<_>>().len()
}

pub fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

#[test]
fn check_says_what_a_run_then_does_and_writes_nothing() {
    for name in ["heat3d_source", "cavity2d", "moving_source"] {
        let job = Job::new(case(name)).sets("output.snapshots=[1]");
        let plan = job.command(&words("check problem.toml --json --set output.snapshots=[1]")).report();
        assert_eq!(job.files(), ["problem.toml"]);
        let report = job.solve().report();
        assert!(
            ["method", "basis", "linear", "dof", "reasons"].iter().all(|key| plan[key] == report[key]),
            "{plan} {report}"
        );
        let ratio =
            plan["output_bytes"].as_f64().unwrap() / std::fs::metadata(job.path("problem.h5")).unwrap().len() as f64;
        assert!((0.3..3.0).contains(&ratio), "{name}: {ratio}");
    }
    let job = Job::new(case("swirl3d"));
    let huge = job.command(&words("check problem.toml --set grid.nodes=1200 --ranks 1024"));
    assert!(
        huge.code == 0 && huge.stdout.contains("1024 ranks") && huge.stdout.contains("Kronecker products"),
        "{}{}",
        huge.stdout,
        huge.stderr
    );
    job.command(&words("check problem.toml --set equation.source=1/(t-0.5)")).refused(2, &["equation.source"]);
}

#[test]
fn extract_gives_the_fields_and_histories_of_the_run() {
    for (name, ranks) in [("heat3d_source", 3), ("swirl3d", 5)] {
        let job = Job::new(case(name)).sets("grid.nodes=[7,9,4] grid.domain=[[-1,1],[0,1],[0,1]] solver.method=rksm output.snapshots=[0.5,1] output.stride=2 output.probes=[[-0.3,0.2,1]]");
        let stored = job.solve().stored();
        let job = job.ranks(ranks);
        assert_eq!(job.command(&words("extract problem.h5 --time 0.5 1 --stride 2 --output fields.h5")).code, 0);
        assert!(
            distance(&Stored::open(&job.path("fields.h5")).array("snapshots/u"), &stored.array("snapshots/u")) < 1e-13
                && job.path("fields.xdmf").is_file()
        );
        for (what, column) in [("--probe 0,0,0 -0.3,0.2,1", "u(-0.3 0.2 1)"), ("--outputs", "y1")] {
            assert_eq!(job.command(&words(&format!("extract problem.h5 {what} --output probes.csv"))).code, 0);
            let history: ndarray::Array1<f64> =
                csv_rows(&job.path("probes.csv")).iter().map(|row| row[column].parse().unwrap()).collect();
            assert!(distance(&history, &stored.matrix("outputs").column(0).to_owned()) < 1e-13);
        }
        job.command(&words("extract problem.h5 --time 9 --output late.h5")).refused(2, &["--time", "outside"]);
        job.command(&words("extract problem.h5 --time 1 --output problem.h5")).refused(2, &["--output"]);
    }
}

#[test]
fn plot_draws_every_kind_of_result() {
    let grids = ["nafems_t3", "cavity2d", "box_flux"].map(|name| Job::new(case(name)));
    let others = [
        Job::new(case("moving_source")).sets("output.snapshots=[0.5] output.stride=3"),
        chain_job(20).sets("solver.method=rksm"),
        Job::new(case("heat2d_bubble")).sets("equation.initial=0"),
    ];
    for job in grids.into_iter().chain(others) {
        job.solve();
        let run = job.command(&words("plot problem.h5 --time 0.5 --output picture.png"));
        assert!(run.code == 0 && colours(&job.path("picture.png")) > 100, "{}", run.stderr);
    }
}

#[test]
fn a_study_has_a_row_per_configuration_and_continues_where_it_stopped() {
    let job = Job::new(case("manufactured_bdf"));
    let study = |steps: &str| {
        job.command(&words(&format!(
            "study problem.toml --set time.order=2 --vary time.steps={steps} --ranks 1,2 --repeat 2 --output study"
        )))
    };
    assert_eq!(study("128,0").code, 0);
    let first = csv_rows(&job.path("study/study.csv"));
    assert!(study("128,0,256").stdout.contains("speed-up"));
    let rows = csv_rows(&job.path("study/study.csv"));
    assert_eq!((rows.len(), &rows[..4]), (6, &first[..]));
    let figure = |row: usize, name: &str| rows[row][name].parse::<f64>().unwrap();
    assert!(rows[2]["status"] == "failed" && rows[2]["message"].contains("time.steps"));
    assert!(
        (figure(5, "order") - 2.0).abs() < 0.1
            && (figure(5, "efficiency") * 2.0 * figure(5, "seconds_solve") / figure(4, "seconds_solve") - 1.0).abs()
                < 1e-9
    );
    assert!(["scaling", "sweep", "error"].iter().all(|name| colours(&job.path(&format!("study/{name}.png"))) > 100));
}

#[test]
fn a_study_runs_again_when_the_result_that_it_starts_from_has_changed() {
    let job = Job::new(
        "grid = { domain = [[0, 1]], nodes = 5 }\nboundary.default.neumann = 0\ntime = { end = 1, steps = 4 }",
    )
    .set("output.probes.middle=[0.5]");
    for level in [1.0, 2.0] {
        assert_eq!(job.run_with(&["--set", &format!("equation.initial={level}"), "--output=first.h5"]).code, 0);
        let start = "--set equation.initial.result=first.h5 --set time.end=2 --set output.probes.middle=[0.5]";
        assert_eq!(job.command(&words(&format!("study problem.toml {start} --output study"))).code, 0);
        let middle: f64 = csv_rows(&job.path("study/study.csv"))[0]["final_middle"].parse().unwrap();
        assert!((middle - level).abs() < 1e-6, "{middle}");
    }
}

#[test]
fn a_study_keeps_values_as_text_and_marks_oversubscription() {
    let job = Job::new(case("heat2d_bubble"));
    let many = (std::thread::available_parallelism().unwrap().get() + 1).to_string();
    let arguments = [
        "study",
        "problem.toml",
        "--vary",
        "title==1+1;$(touch injected)",
        "--ranks",
        &format!("1,{many}"),
        "--weak",
        "time.steps",
    ];
    assert_eq!(
        job.command(&[&arguments[..], &["--launcher", "mpirun -n {ranks}", "--output", "study"]].concat()).code,
        0
    );
    let rows = csv_rows(&job.path("study/study.csv"));
    assert_eq!(
        [&rows[0]["title"], &rows[0]["oversubscribed"], &rows[1]["oversubscribed"]],
        ["'=1+1;$(touch injected)", "false", "true"]
    );
    assert!(
        !job.path("injected").exists() && rows[1]["time.steps"] == (1024 * many.parse::<usize>().unwrap()).to_string()
    );
    job.command(&words("study problem.toml --vary time.stesp=1,2 --output other")).refused(2, &["time.stesp"]);
}

/// Its solution is x + t.
const GRADED: &str = "grid.x = { breaks = [0, 1, 3], cells = [3, 4], growth = [1, 1.5] }\ntime = { end = [1, 9], steps = [4, 2] }\n\
    equation = { initial = 'x', source = 1 }\nboundary.default.dirichlet = 'x + t'\n\
    output = { probes.Tip = [2.5], measures.loss.flux = 'x_min' }\nsolver.method = 'rksm'";

#[test]
fn the_summary_and_extract_know_names_graded_grids_stages_and_steady_runs() {
    let steady = "time={steady=true} equation.source=0 solver.method=auto";
    for (settings, last_time, tip) in
        [("", 9.0, "Tip 11.5000 2.50000 11.5000"), (steady, 0.0, "Tip 2.50000 2.50000 2.50000")]
    {
        let job = Job::new(GRADED).sets(settings);
        let summary = job.run_with(&[]).stdout;
        assert!(summary.lines().any(|line| words(line) == words(tip)), "{summary}");
        for (what, column, at_time_0) in [("--probe 1.7", "u(1.7)", 1.7), ("--outputs", "Tip", 2.5)] {
            assert_eq!(job.command(&words(&format!("extract problem.h5 {what} --output out.csv"))).code, 0);
            let last = csv_rows(&job.path("out.csv")).pop().unwrap();
            let [time, value] = ["time", column].map(|name| last[name].parse::<f64>().unwrap());
            assert!(time == last_time && (value - at_time_0 - time).abs() < 1e-5, "{last:?}");
        }
    }
}

#[test]
fn check_falls_back_to_fewer_nodes_on_a_graded_and_refined_grid() {
    let problem = "grid = { x = [0, 1, 3], y = [0, 2, 3], z = [0, 1, 2], refine = 400 }\ntime = { end = [1, 2], steps = 9 }\n\
        region = [{ box = [[1, 2], [1, 2], [0, 1]], wall.neumann = 1 }]";
    let run = Job::new(problem).command(&words("check problem.toml --ranks 1024"));
    assert!(run.code == 0 && run.stderr.contains("fewer nodes"), "{}", run.stderr);
    assert!(run.stdout.contains("1201 x 1201 x 801") && run.stdout.contains("2 stages"), "{}", run.stdout);
}

#[test]
fn a_weak_study_scales_named_axes_and_stages_and_lists_the_finals() {
    for (key, dof) in [("grid.x", 15 * 6), ("grid.refine", 15 * 6), ("time.steps", 8 * 12)] {
        let job = Job::new(GRADED);
        assert_eq!(job.command(&words(&format!("study problem.toml --ranks 1,2 --weak {key} --output study"))).code, 0);
        let row = csv_rows(&job.path("study/study.csv")).pop().unwrap();
        assert_eq!(row["dof"], dof.to_string(), "{row:?}");
        assert!((row["final_Tip"].parse::<f64>().unwrap() - 11.5).abs() < 1e-4 && row.contains_key("final_loss"));
    }
}

#[test]
fn the_report_spreads_each_phase_over_the_ranks() {
    let job = Job::new(case("cavity2d")).ranks(3);
    let run = job.solve();
    for phase in ["setup", "basis", "inner", "output", "solve", "total", "mpi"] {
        let [min, mean, max] = ["min", "mean", "max"].map(|which| run.figure(&format!("phases.{phase}.{which}")));
        assert!(0.0 < min && min <= mean && mean <= max && max == run.figure(&format!("seconds.{phase}")));
    }
    assert!(run.figure("bytes_exchanged") > 0.0 && run.report()["versions"].as_object().unwrap().len() == 5);
}
