//! The state that repeats, against closed forms and against the end of a long run.

use crate::support::*;
use ndarray::{Array2, s};
use std::f64::consts::TAU;

/// Its slowest mode falls by about `exp(-4)` in a period. The pulse and the moving wall jump where the period wraps round.
const PLATE: &str = r#"
grid = { domain = [[0, 1], [0, 0.8]], nodes = [11, 9] }
equation = { diffusion = 0.7, initial = 280, source = "40 * x * (mod(t, 1) < 0.3)" }
time = { end = 1, steps = 20, order = 3, loads = "averaged", periodic = true }
solver.tolerance = 1e-8
[boundary]
default = { neumann = 0 }
x_min = { dirichlet = "293 + y * sin(2 * pi * t) + cos(4 * pi * t)" }
x_max = { robin = { coefficient = 2, ambient = "290 + 3 * cos(2 * pi * t)" } }
[output]
probes = [[0.5, 0.3]]
measures = { left = { flux = "x_min" }, right = { flux = "x_max" } }
"#;

/// The fields and the outputs of a period of length 1.
fn period(job: Job, steps: usize) -> [Array2<f64>; 2] {
    let job = job.set(format!("time.steps={steps}")).every_step(1.0, steps);
    let run = job.solve();
    assert_eq!(run.stderr, "");
    [run.stored().fields(), run.stored().matrix("outputs")]
}

/// The same of the last of so many `periods`, by plain stepping.
fn last_period(job: Job, periods: usize, steps: usize) -> [Array2<f64>; 2] {
    let times: Vec<f64> = (0..=steps).map(|step| (periods - 1) as f64 + step as f64 / steps as f64).collect();
    let plain = "time.periodic=false solver.method=stepping solver.linear=direct solver.tolerance=1e-11";
    let job = job.sets(&format!("{plain} time.end={periods} time.steps={}", periods * steps));
    let stored = job.set(format!("output.snapshots={times:?}")).solve().stored();
    [stored.matrix("snapshots/u"), stored.matrix("outputs").slice_move(s![(periods - 1) * steps.., ..])]
}

/// At a tolerance of 1e-8.
#[track_caller]
fn assert_promise([fields, outputs]: &[Array2<f64>; 2], [true_fields, true_outputs]: &[Array2<f64>; 2], what: &str) {
    let error = norm(&(fields - true_fields)) / norm(&(true_fields - &true_fields.row(0)));
    assert!(error < 1e-7, "{what}: {error:e}");
    assert!(distance(&fields.row(0).to_owned(), &fields.row(fields.nrows() - 1).to_owned()) < 1e-15, "{what}");
    for (ours, theirs) in outputs.columns().into_iter().zip(true_outputs.columns()) {
        let change = theirs.fold(0.0_f64, |most, value| most.max((value - theirs[0]).abs()));
        assert!((&ours - &theirs).iter().all(|error| error.abs() < 1e-6 * change), "{what}: {ours} for {theirs}");
    }
}

#[test]
fn every_way_finds_the_last_period_of_a_long_run() {
    for wind in ["", "equation.wind=[1,0.5]"] {
        let plate = || Job::new(PLATE).sets(wind);
        let settled = last_period(plate(), 12, 20);
        for (settings, ranks) in [
            ("solver.basis=tensor", 3),
            ("solver.basis=full", 1),
            ("solver.method=eksm solver.linear=multigrid solver.inner=recurrence", 3),
            ("solver.method=stepping", if wind.is_empty() { 1 } else { 3 }),
        ] {
            assert_promise(&period(plate().sets(settings).ranks(ranks), 20), &settled, &format!("{wind} {settings}"));
        }
    }
}

#[test]
fn there_may_be_fewer_steps_than_ranks_and_than_the_order() {
    let plate = || Job::new(PLATE).sets("time.order=4 boundary.x_min.dirichlet=293+y*cos(2*pi*t)");
    let settled = last_period(plate(), 40, 2);
    for settings in ["solver.basis=tensor", "solver.basis=full", "solver.method=stepping"] {
        assert_promise(&period(plate().sets(settings).ranks(3), 2), &settled, settings);
    }
}

#[test]
fn a_moving_wall_wraps_round_through_the_mass_of_a_mesh() {
    let bar = || {
        let problem = case("meshes/driven_bar").replace("100 * sin(pi * t / 40)", "100 * sin(2 * pi * t)");
        let file = root().join("tests/cases/meshes/driven_bar.msh");
        let settings = "mesh.degree=1 equation.capacity=7000 time.end=1 time.periodic=true solver.tolerance=1e-8";
        Job::new(problem).set(format!("mesh.file='{}'", file.display())).sets(settings)
    };
    let settled = last_period(bar(), 8, 24);
    for (method, ranks) in [("rksm", 3), ("stepping", 1)] {
        assert_promise(&period(bar().set(format!("solver.method={method}")).ranks(ranks), 24), &settled, method);
    }
}

/// The periodic solution of `u' + rate u = cos(2 pi t)` by backward Euler.
fn lumped(rate: f64, step: usize, steps: usize) -> f64 {
    let angle = TAU / steps as f64;
    let (re, im) = (rate + (1.0 - angle.cos()) * steps as f64, angle.sin() * steps as f64);
    (angle * step as f64 - im.atan2(re)).cos() / re.hypot(im)
}

const INSULATED: &str = r#"
grid = { domain = [[0, 1], [0, 1]], nodes = 7 }
equation = { initial = "292 + 2 * x", source = "cos(2 * pi * t)" }
boundary.default = { neumann = 0 }
time = { end = 1, steps = 600, periodic = true }
output.probes = [[0.3, 0.6]]
"#;

#[track_caller]
fn assert_lumped(job: Job, rate: f64, mean: f64) {
    let run = job.solve();
    let outputs = run.stored().matrix("outputs");
    assert_eq!(run.stderr, "");
    for (step, value) in outputs.column(0).iter().enumerate() {
        let expected = mean + lumped(rate, step, outputs.nrows() - 1);
        assert!((value - expected).abs() < 1e-6, "{:?}, step {step}: {value} for {expected}", job.overrides);
    }
}

#[test]
fn a_mean_that_takes_ten_thousand_periods_to_settle_owes_nothing_to_the_start() {
    for basis in ["tensor", "full"] {
        let job = Job::new(INSULATED).sets("equation.reaction=1e-4 equation.source=0.0313+cos(2*pi*t)");
        assert_lumped(job.set(format!("solver.basis={basis}")), 1e-4, 313.0);
    }
}

#[test]
fn a_body_without_a_loss_keeps_its_heat_or_is_refused() {
    assert_lumped(Job::new(INSULATED).ranks(3), 0.0, 293.0);
    assert_lumped(Job::new(INSULATED).sets("solver.method=stepping time.steps=30"), 0.0, 293.0);
    // A hole cuts the part around the probe off from the wall that is held.
    let pocket = format!("{INSULATED}[[region]]\nbox = [[0.5, 0.75], [0, 1]]\nwall = {{ neumann = 0 }}");
    assert_lumped(Job::new(&pocket).set("boundary.x_max={dirichlet=350}"), 0.0, 292.5);
    for job in [Job::new(INSULATED).ranks(3), Job::new(&pocket).set("boundary.x_max={dirichlet=350}")] {
        let run = job.set("equation.source=0.002+cos(2*pi*t)").run();
        run.refused(2, &["time.periodic", "drifts by 2.00e-3", "Robin"]);
    }
}

#[test]
fn matrices_repeat_too() {
    let dense = |shape: &str, entries: &str| format!("%%MatrixMarket matrix array real general\n{shape}\n{entries}\n");
    let problem = r#"
        matrices = { stiffness = "K.mtx", input = "B.mtx", output = "C.mtx", signals = ["6 + cos(2 * pi * t)"], initial = 50 }
        time = { end = 1, steps = 37, periodic = true }"#;
    for (method, ranks) in [("rksm", 3), ("stepping", 1)] {
        let job = Job::new(problem).file("K.mtx", dense("2 2", "0.02\n-1\n0\n3")).file("B.mtx", dense("2 1", "1\n0"));
        let job = job.file("C.mtx", dense("1 2", "1\n0")).set(format!("solver.method={method}"));
        assert_lumped(job.ranks(ranks), 0.02, 300.0);
    }
}

#[test]
fn a_daily_wave_enters_a_thick_wall_as_the_closed_form_says() {
    for (settings, ranks) in [("", 1), ("", 3), ("time.adaptive=true", 1), ("time.adaptive=true", 3)] {
        let run = Job::new(case("reported/daily_cycle")).sets(settings).ranks(ranks).solve();
        let deep = &run.report()["outputs"][0];
        for (key, expected) in [("initial", 17.804), ("final", 17.804), ("max", 19.262), ("min", 10.738)] {
            assert!((deep[key].as_f64().unwrap() - expected).abs() < 1e-3, "{settings}: {deep}");
        }
        assert_eq!(run.stderr, "");
    }
    let job = Job::new(case("reported/daily_cycle").replace("801", "201"));
    assert_eq!(job.command(&["check", "problem.toml"]).code, 0);
    let depth = 0.1 / (5e-7 * 86400.0 * 2.0 / TAU).sqrt();
    let limit = job.command(&["converge", "problem.toml", "--json"]).report()["outputs"][0]["final"].as_f64().unwrap();
    assert!((limit - 15.0 - 10.0 * (-depth).exp() * depth.cos()).abs() < 1e-5, "{limit}");
}

#[test]
fn what_cannot_repeat_is_refused_with_a_cure() {
    for (settings, words) in [
        ("equation.diffusion=1+u/300", &["time.periodic", "equation.diffusion", "uses u"][..]),
        ("equation.reaction=2+sin(t)", &["time.periodic", "equation.reaction", "uses t"]),
        ("time.end=[0.5,1]", &["time.end", "one stage"]),
        ("time.until=y1>291", &["time.periodic", "time.until"]),
        ("time.start=exact", &["time.start", "periodic"]),
        ("solver.method=fgmres", &["solver.method", "time.periodic", "rksm"]),
    ] {
        Job::new(PLATE).sets(settings).run().refused(2, words);
    }
}

#[test]
fn one_file_serves_for_a_steady_run_and_for_one_in_time() {
    let rod = r#"
        grid = { domain = [[0, 1]], nodes = 11 }
        equation.source = 8
        time = { end = [1, 2], steps = 10, order = 2, adaptive = true, steady = true }
        output = { probes = [[0.5]], snapshots = [0.5, 2] }"#;
    let steady = Job::new(rod).set("time.periodic=true").solve().stored();
    assert!((steady.matrix("outputs")[[0, 0]] - 1.0).abs() < 1e-12 && steady.array("snapshots/step").len() == 1);
    let in_time = Job::new(rod).set("time.steady=false").solve().stored();
    assert_eq!((in_time.matrix("outputs").nrows(), in_time.array("snapshots/step").len()), (21, 2));
}
