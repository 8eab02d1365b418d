//! `converge` against closed forms.

use super::words;
use crate::support::*;
use serde_json::{Value, json};
use std::f64::consts::PI;

/// What `converge` says of one output, with its warnings. It must leave no file.
fn verdict(job: &Job, flags: &str, name: &str) -> (Value, String) {
    let before = job.files();
    let run = job.command(&words(&format!("converge problem.toml --json {flags}")));
    assert_eq!((run.code, job.files()), (0, before), "{}", run.stderr);
    let report = run.report();
    let output = report["outputs"].as_array().unwrap().iter().find(|output| output["name"] == name).unwrap();
    (output.clone(), report["warnings"].to_string())
}

fn assert_judged(output: &Value, exact: f64) {
    let [value, limit] = ["value", "final"].map(|key| output[key].as_f64().unwrap());
    assert!((1.0 / 1.5..1.5).contains(&((value - limit) / (value - exact))), "{exact}: {output}");
}

#[test]
fn the_true_error_of_the_models_is_judged_within_a_factor_of_one_and_a_half() {
    let term = |n: i32| {
        let root = (f64::from(n) + 0.5) * PI;
        2.0 * f64::from((-1_i32).pow(n as u32)) / root * (-0.5 * root * root).exp()
    };
    // The other closed forms are given in the problems' files, here with more digits.
    for (model, name, exact, ranks) in [
        ("cooled_sphere", "centre", 2.0 + 23.0 * (0..9).map(term).sum::<f64>(), 3),
        ("plug_flow", "halfway", (-0.5_f64).exp(), 1),
        ("ogata_banks", "front", 0.51989762, 1),
        ("theis_well", "near", 7.4216511, 1),
        ("theis_well", "far", 0.44545367, 1),
        ("quenched_billet", "centre", 402.746247, 1),
    ] {
        let (output, _) = verdict(&Job::new(case(&format!("models/{model}"))).ranks(ranks), "", name);
        assert_judged(&output, exact);
        assert_eq!(output["trusted"], true, "{output}");
        // No grid resolves a front without diffusion.
        assert!(model != "plug_flow" || output["curve_doubts"].to_string().contains("front"), "{output}");
    }
}

#[test]
fn the_errors_of_space_and_time_are_told_apart() {
    let problem = "grid = { domain = [[0, 'pi']], nodes = 11, refine = '1 + 1' }\nequation.initial = 'sin(x)'\n\
        time = { end = [0.5, 1], steps = [40, 40] }\noutput.probes.middle = ['pi/2']\nsolver.tolerance = 1e-2";
    let (output, warnings) = verdict(&Job::new(problem), "", "middle");
    let rate = (2.0 * (PI / 40.0).sin() / (PI / 20.0)).powi(2);
    let exact = (-1.0_f64).exp();
    let of_time = (1.0_f64 + 1.0 / 80.0).powi(-80) - exact;
    for (key, truth) in
        [("space_error", (-rate).exp() - exact), ("time_error", of_time), ("space_order", 2.0), ("time_order", 1.0)]
    {
        assert!((output[key].as_f64().unwrap() / truth - 1.0).abs() < 0.03, "{key}: {output}");
    }
    assert_eq!(warnings, "[]");
}

#[test]
fn a_corner_s_low_order_is_trusted_once_it_has_been_seen() {
    let job = Job::new(case("models/square_flue"));
    for (levels, trusted) in [(2, false), (3, true), (4, true)] {
        let (output, warnings) = verdict(&job, &format!("--set grid.nodes=21 --levels {levels}"), "from_gas");
        assert_judged(&output, -1023.41);
        assert!(output["trusted"] == trusted && warnings.contains("`from_gas`") != trusted, "{output}");
        assert_eq!(output["time_error"], 0.0);
        assert_eq!(output["doubts"].to_string().contains("--levels 3"), !trusted);
    }
}

/// A mode that a source heats up and lets go: `u = t exp(-t) sin(x)`, with its peak of `1/e` at time 1.
const PULSE: &str = "grid = { domain = [[0, 'pi']], nodes = 11 }\nequation.source = 'exp(-t) * sin(x)'\n\
    time = { end = 12, steps = 120 }\noutput.probes.middle = ['pi/2']";

#[test]
fn the_worst_error_of_a_curve_and_that_of_its_peak_are_found_long_before_the_end() {
    // The discrete problem by its own recurrence.
    let rate = (2.0 * (PI / 20.0).sin() / (PI / 10.0)).powi(2);
    let (mut value, mut peak, mut worst) = (0.0, 0.0_f64, (0.0, 0.0));
    for time in (1..=120).map(|step| 0.1 * f64::from(step)) {
        value = (value + 0.1 * (-time).exp()) / (1.0 + 0.1 * rate);
        peak = peak.max(value);
        let error = (value - time * (-time).exp()).abs();
        worst = if error > worst.0 { (error, time) } else { worst };
    }
    let (output, _) = verdict(&Job::new(PULSE).ranks(3), "", "middle");
    let top = (-1.0_f64).exp();
    let of = |key: &str| output[key].as_f64().unwrap();
    for (key, truth) in [("largest_error", worst.0), ("max_error", top - peak)] {
        assert!((of(key) / truth - 1.0).abs() < 0.05, "{key} is {truth}: {output}");
    }
    assert!((of("largest_error_time") - worst.1).abs() < 0.11 && (of("max") - top).abs() < 1e-3, "{output}");
    assert!(of("largest_error") > 100.0 * of("time_error"), "{output}");
}

#[test]
fn a_large_body_gets_a_coarser_grid_in_place_of_the_finest() {
    // `u = sin(x) sin(y) sin(z)`, with a probe that lies between nodes, and a coefficient that rules out a tensor basis.
    let problem = "grid = { domain = [[0, 'pi'], [0, 'pi'], [0, 'pi']], nodes = [19, 18, 17] }\ntime.steady = true\n\
        equation.source = '3 * sin(x) * sin(y) * sin(z)'\noutput.probes = [[1.4, 1.5, 'pi/2']]\n\
        equation.diffusion = '1 + 1e-9 * sin(x * y * z)'";
    let run = Job::new(problem).command(&words("converge problem.toml --json"));
    let report = run.report();
    assert_eq!(report["space_levels"].to_string(), "[0.5,1.0,2.0]");
    assert_judged(&report["outputs"][0], 1.4_f64.sin() * 1.5_f64.sin());
    assert_eq!(report["outputs"][0]["trusted"], true, "{report}");
}

#[test]
fn a_large_mesh_is_judged_by_elements_of_the_other_degree_and_a_value_without_a_limit_is_doubted() {
    // Inside the heat sink's base, `u = t sin(k x) cos(k y) exp(k z)`, for which backward Euler is exact.
    let problem = "parameters.k = 150\nmesh = { file = 'example:heat_sink.msh', scale = 1e-3 }\n\
        equation = { diffusion = 1e-4, source = '(1 + 1e-4 * k^2 * t) * sin(k * x) * cos(k * y) * exp(k * z)' }\n\
        boundary = { default.dirichlet = 't * sin(k * x) * cos(k * y) * exp(k * z)' }\n\
        time = { end = 1, steps = 200 }\nsolver.method = 'stepping'\noutput.probes = [[0.0081, 0.0033, 0.0021]]";
    let exact = (150.0 * 0.0081_f64).sin() * (150.0 * 0.0033_f64).cos() * (150.0 * 0.0021_f64).exp();
    for (flags, levels, other) in [
        ("--set mesh.degree=1", [1.0, 2.0, 2.0], "quadratic elements, to"),
        ("--set mesh.degree=2 --set time.steps=2", [0.5, 1.0, 2.0], "linear elements, to"),
    ] {
        let run = Job::new(problem).ranks(3).command(&words(&format!("converge problem.toml --json {flags}")));
        let report = run.report();
        assert!(report["space_levels"] == json!(levels) && run.stderr.contains(other), "{}", run.stderr);
        assert_judged(&report["outputs"][0], exact);
        assert_eq!(report["warnings"].to_string(), "[]", "{report}");
    }

    // Where a hot wall meets a cold one, the heat that flows between them is infinite.
    let problem = "mesh = { file = 'example:heat_sink.msh', scale = 1e-3, degree = 2 }\ntime.steady = true\n\
        boundary = { fins.dirichlet = 0, default.dirichlet = 1 }\noutput.measures.loss = { flux = 'fins' }";
    let (output, _) = verdict(&Job::new(problem), "", "loss");
    assert!(output["trusted"] == false && output["doubts"].to_string().contains("hardly shrink"), "{output}");
}

#[test]
fn a_doubt_gets_one_more_level_where_that_is_cheap() {
    let run = Job::new(case("models/square_flue")).ranks(3).command(&words("converge problem.toml --json"));
    let report = run.report();
    assert!(run.stderr.contains("one more level") && report["warnings"] == json!([]), "{}", run.stderr);
    assert_eq!(report["space_levels"].to_string(), "[0.5,1.0,2.0,4.0]");
    assert_judged(&report["outputs"][2], -1023.41);
}

#[test]
fn a_probe_between_nodes_does_not_blur_the_order_of_its_curve() {
    let problem = "grid = { domain = [[0, 1]], nodes = 5 }\nequation = { source = 'x * (1 - x) * cos(t) + 2 * sin(t)' }\n\
        time = { end = 'pi', steps = 2000, order = 3 }\noutput.probes.near = [0.3]";
    let (output, warnings) = verdict(&Job::new(problem), "--levels 3", "near");
    // The nodes are exact for `u = x (1 - x) sin(t)`, so the error is that of the chord.
    let truth = (0.3 - 0.25) * (0.5 - 0.3);
    assert!((output["largest_error"].as_f64().unwrap() / truth - 1.0).abs() < 1e-3 && warnings == "[]", "{output}");
}

#[test]
fn the_cost_comes_first_and_a_stopped_job_keeps_its_levels() {
    let mut job = Job::new(format!("{PULSE}\nsolver.method = 'stepping'"));
    let whole = job.command(&words("converge problem.toml"));
    let lines: Vec<&str> = whole.stderr.lines().filter(|line| !line.starts_with('[')).collect();
    assert!(lines[0].contains("5 levels will take about") && whole.stdout.contains("largest_error"), "{lines:?}");
    assert_eq!(lines[1..].iter().filter(|line| line.contains(" s: middle ")).count(), 5, "{lines:?}");

    job.environment.push(("SPACETIME_HPC_FAULT", "signal:800".into()));
    let stopped = job.command(&words("converge problem.toml --json"));
    let report: Value = serde_json::from_str(&stopped.stdout).unwrap();
    assert!(stopped.code == 3 && stopped.stderr.contains("interrupted") && report["complete"] == false, "{report}");
    assert_eq!(report["time_levels"].to_string(), "[1.0,2.0]");
    assert_judged(&report["outputs"][0], 12.0 * (-12.0_f64).exp());
    assert_eq!(job.files(), ["problem.toml"]);
}

#[test]
fn matrices_have_only_an_error_in_time_and_bad_input_is_refused() {
    let problem = "matrices = { stiffness = 'one.mtx', output = 'one.mtx', initial = 1 }\ntime = { end = 1, steps = 20, order = 2 }";
    let job = Job::new(problem).file("one.mtx", "%%MatrixMarket matrix array real general\n1 1\n1").ranks(2);
    let (output, _) = verdict(&job, "", "y1");
    assert_judged(&output, (-1.0_f64).exp());
    assert!(output["space_error"].is_null());

    let job = Job::new(case("cavity2d"));
    job.command(&words("converge problem.toml --set output.probes=[]")).refused(2, &["no output", "output.probes"]);
    let starved = "converge problem.toml --set solver.method=rksm --set solver.max_iterations=1";
    job.command(&words(starved)).refused(3, &["not converged"]);
    assert_eq!(job.files(), ["problem.toml"]);
}
