//! The problems in `tests/cases/models` against their discrete figures, and against their published or closed-form ones.

use crate::support::*;
use serde_json::Value;

/// Output, value at the end, and how far the grid and the steps may leave it from that.
type Figure = (&'static str, f64, f64);

const PUBLISHED: [(&str, &[Figure]); 10] = [
    ("chip_stack", &[("cooling", 42.0, 1e-3), ("logic_mean", 76.8231, 1e-3)]),
    ("contact_fin", &[("through_contact", -195.5, 0.3), ("tip", 56.87, 0.05)]),
    ("cooled_sphere", &[("centre", 10.528, 5e-3)]),
    ("iso10211_bar", &[("loss", 0.540, 5e-3), ("warmest_outside", 0.805, 5e-3)]),
    (
        "iso10211_roof",
        &[
            ("A", 7.1, 0.1),
            ("B", 0.8, 0.1),
            ("C", 7.9, 0.1),
            ("D", 6.3, 0.1),
            ("E", 0.8, 0.1),
            ("F", 16.4, 0.1),
            ("G", 16.3, 0.1),
            ("H", 16.8, 0.1),
            ("I", 18.3, 0.1),
            ("outside", 9.5, 0.1),
        ],
    ),
    ("ogata_banks", &[("front", 0.5199, 3e-3)]),
    ("plug_flow", &[("halfway", 0.6069, 1e-4)]),
    ("quenched_billet", &[("centre", 402.7, 0.1)]),
    ("square_flue", &[("from_gas", -1023.41, 2.0)]),
    ("theis_well", &[("near", 7.4217, 0.01), ("middle", 3.7609, 0.01), ("far", 0.4455, 0.005)]),
];
/// The cases that have `equation.exact` instead, with the relative error that the grid and the steps leave.
const EXACT: [(&str, f64); 2] = [("periodic_wave", 0.01), ("soil_year", 0.01)];

fn model(name: &str) -> Job {
    let table = |name: &str| std::fs::read(root().join("tests/cases/models").join(name)).unwrap();
    let tables = ["chip_power.csv", "soil_weather.csv"];
    tables.into_iter().fold(Job::new(case(&format!("models/{name}"))), |job, name| job.file(name, table(name)))
}

fn summary(run: &Run, output: &str) -> (usize, Value) {
    let outputs = run.report()["outputs"].as_array().unwrap().clone();
    outputs.into_iter().enumerate().find(|(_, summary)| summary["name"] == output).unwrap()
}

fn check(name: &str, method: &str, ranks: usize) {
    let job = model(name).set(format!("solver.method={method}")).ranks(ranks);
    let run = job.solve();
    let context = format!("{name} by {method} on {ranks}");
    assert_eq!(run.stderr.matches("warning").count(), 0, "{context}: {}", run.stderr);
    let outputs = run.stored().matrix("outputs");
    let expected: Value = serde_json::from_str(include_str!("../../cases/models/expected.json")).unwrap();
    for (step, figures) in expected[name]["steps"].as_object().unwrap() {
        for (output, figure) in figures.as_object().unwrap() {
            let (column, summary) = summary(&run, output);
            let [initial, min, max] = ["initial", "min", "max"].map(|key| summary[key].as_f64().unwrap());
            let scale = if outputs.nrows() == 1 { initial.abs() } else { (max - initial).max(initial - min) };
            let ours = outputs[[step.parse().unwrap(), column]];
            assert!(
                (ours - figure.as_f64().unwrap()).abs() <= 1e-4 * scale + 1e-12,
                "{context}: {output} at {step} is {ours}, not {figure}"
            );
        }
    }
    for &(output, value, within) in PUBLISHED.iter().filter(|case| case.0 == name).flat_map(|case| case.1) {
        let ours = summary(&run, output).1["final"].as_f64().unwrap();
        assert!((ours - value).abs() <= within, "{context}: {output} ends at {ours}, not {value}");
    }
    for (_, most) in EXACT.iter().filter(|case| case.0 == name) {
        assert!(run.figure("error") <= *most, "{context}: {}", run.figure("error"));
    }
}

#[test]
fn every_model_meets_its_figures() {
    let names = PUBLISHED.iter().map(|case| case.0).chain(EXACT.map(|case| case.0));
    for (index, name) in names.enumerate() {
        for (turn, method) in ["auto", "rksm", "stepping"].into_iter().enumerate() {
            for ranks in if thorough() { vec![1, 3] } else { vec![if (index + turn) % 3 == 0 { 3 } else { 1 }] } {
                check(name, method, ranks);
            }
        }
    }
}

const PLATE: &str = r#"
    grid = { domain = [[0, 1], [0, 2]], nodes = [21, 17] }
    equation = { source = "sin(3*t) * x", initial = "293 + x*y" }
    boundary = { default = { neumann = 0 }, x_min = { dirichlet = "293 + t" } }
    time = { end = 2, steps = 400 }
    solver = { tolerance = 1e-9 }
    output = { probes = { middle = [0.5, 1] }, measures = { in = { flux = "x_min" }, top = { max = "all" } } }"#;

#[test]
fn a_run_split_in_stages_or_by_a_stored_field_equals_the_whole_at_order_one() {
    let whole = Job::new(PLATE).sets("solver.method=stepping").every_step(2.0, 400);
    let whole = whole.solve().stored();
    let outputs = whole.matrix("outputs");
    let fields = whole.fields() - 293.0;
    for (settings, ranks) in
        [("solver.method=rksm", 1), ("solver.method=rksm solver.basis=full", 3), ("solver.method=stepping", 2)]
    {
        let staged = Job::new(PLATE)
            .sets(settings)
            .sets("time.end=[0.5,0.75,2] time.steps=[100,50,250]")
            .every_step(2.0, 400)
            .ranks(ranks);
        let staged = staged.solve().stored();
        assert!(
            distance(&(staged.fields() - 293.0), &fields) < 1e-7
                && distance(&staged.matrix("outputs"), &outputs) < 1e-7,
            "{settings}"
        );

        let job = Job::new(PLATE).sets(settings).ranks(ranks);
        assert_eq!(job.run_with(&["--set", "time.end=0.5", "--set", "time.steps=100", "--output", "first.h5"]).code, 0);
        let second = job.sets("equation.initial={result='first.h5'} time.steps=300");
        let second = second.solve().stored();
        assert_eq!(second.array("time")[0], 0.5);
        let later = |outputs: ndarray::Array2<f64>, from: usize| outputs.slice_move(ndarray::s![from.., ..]);
        assert!(distance(&later(second.matrix("outputs"), 1), &later(outputs.clone(), 101)) < 1e-7, "{settings}");
    }
}

#[test]
fn a_steady_run_has_one_step_and_every_names_its_snapshots() {
    let rod = "grid = { domain = [[0, 1]], nodes = 11 }\nequation.source = '2 + 6*t'\ntime.steady = true";
    let job = Job::new(rod).sets("time.begin=1").ranks(3);
    let stored = job.solve().stored();
    assert_eq!((stored.array("time").len(), stored.array("snapshots/u").shape()), (1, &[1, 11][..]));
    assert!((stored.field(0)[5] - 1.0).abs() < 1e-12);

    let job = Job::new(PLATE).sets("output.snapshots={every=0.75}");
    assert_eq!(job.solve().stored().array("snapshots/step").into_raw_vec_and_offset().0, [0.0, 150.0, 300.0]);
}

#[test]
fn slips_in_time_are_refused_with_their_key() {
    for (settings, words) in [
        ("time.end=[1,0.5] time.steps=[2,2]", &["time.end[1]", "after 1"][..]),
        ("time.end=[1,2] time.steps=[2,2,2]", &["time.steps", "per stage"]),
        ("time.begin=3", &["time.end", "after 3"]),
        ("output.snapshots={every=1e-9}", &["output.snapshots.every", "limit"]),
        ("equation.initial={result='none.h5'}", &["equation.initial.result", "none.h5"]),
        ("equation.initial={result='problem.toml'}", &["equation.initial.result", "problem.toml"]),
    ] {
        Job::new(PLATE).sets(settings).run().refused(2, words);
    }
}
