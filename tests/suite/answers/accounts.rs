//! Inner fluxes, heat, measures of formulas and totals over time against closed forms, and heat balances that close.

use crate::support::*;
use std::f64::consts::PI;

pub fn last(run: &Run, name: &str) -> f64 {
    let report = run.report();
    let output = report["outputs"].as_array().unwrap().iter().find(|output| output["name"] == name);
    output.unwrap_or_else(|| panic!("no {name} in {report}"))["final"].as_f64().unwrap()
}

#[track_caller]
pub fn assert_values(run: &Run, expected: &[(&str, f64)], within: f64) {
    for &(name, value) in expected {
        assert!((last(run, name) - value).abs() <= within * value.abs(), "{name} is not {value}: {}", run.stdout);
    }
    assert_eq!(run.report()["warnings"], serde_json::json!([]));
}

/// Adds up the report's terms again, and holds what they leave against the largest.
#[track_caller]
pub fn assert_closes(run: &Run, within: f64) {
    let report = run.report();
    let walls = report["balance"]["walls"].as_array().unwrap().iter().map(|wall| wall["heat"].as_f64().unwrap());
    let mut terms: Vec<f64> = ["stored", "reaction", "wind"].map(|key| run.figure(&format!("balance.{key}"))).into();
    terms.extend(walls.chain([-run.figure("balance.sources")]));
    let largest = terms.iter().fold(0.0, |largest, term| term.abs().max(largest));
    assert!(largest > 0.0 && terms.iter().sum::<f64>().abs() <= within * largest, "{}", run.stdout);
    assert!((terms.iter().sum::<f64>() + run.figure("balance.remainder")).abs() <= 1e-14 * largest);
    assert_eq!(report["warnings"], serde_json::json!([]));
}

#[test]
fn the_heat_that_crosses_a_plane_is_what_arises_between_it_and_the_peak() {
    for (settings, ranks) in [("", 1), ("", 3), ("grid.scheme=cells", 3), ("equation.diffusion=1+0*u*u+t", 3)] {
        let job = Job::new(case("reported/inner_flux")).sets(settings).ranks(ranks);
        assert_values(&job.solve(), &[("across", 30.0)], 1e-9);
    }
}

#[test]
fn a_pressed_joint_passes_what_both_bars_do() {
    let regions =
        "region=[{name='bar',box=[[0,0.01]],diffusion=200},{name='joint',box=[[0.01,0.01]],wall.contact='H'}]";
    let passed = 100.0 / (0.01 / 200.0 + 1.0 / 5000.0 + 0.02 / 50.0);
    for (scheme, conductance, ranks) in [("nodes", "5000", 3), ("nodes", "5000+1e-12*u", 1), ("cells", "5000", 1)] {
        let job = Job::new(case("reported/pressed_joint")).set(regions.replace('H', conductance)).ranks(ranks);
        let job = job.sets(&format!("grid.scheme={scheme} output.measures.across.flux=joint output.balance=true"));
        let run = job.set("output.measures.out.flux=bar").solve();
        assert_values(&run, &[("across", passed)], 1e-9);
        assert!(last(&run, "out").abs() < 1e-9 * passed, "{}", run.stdout);
        assert_closes(&run, 1e-9);
    }
}

#[test]
fn the_melted_depth_and_the_heat_are_those_of_neumann() {
    for (settings, ranks) in [("", 3), ("time.adaptive=true solver.tolerance=1e-3", 1)] {
        let run =
            Job::new(case("reported/melted_depth")).sets(settings).set("output.balance=true").ranks(ranks).solve();
        assert!((last(&run, "melted") - 0.03139).abs() <= 5e-4, "{}", run.stdout);
        assert_values(&run, &[("stored", 5.758e6)], 0.01);
        assert_closes(&run, if ranks == 3 { 1e-6 } else { 1e-3 });
    }
}

/// `u = (1 + t)(1 + x)`, which the schemes have exactly but at walls that the wind blows through.
const RAMP: &str = r#"
    grid = { domain = [[0, 2], [0, 1]], nodes = [9, 5] }
    parameters = { w = 0, slope = 0 }
    equation = { capacity = 3, diffusion = "2 + slope * (u - (1 + t) * (1 + x))", wind = ["w", 0], initial = "1 + x", source = "3 * (1 + x) + w * (1 + t)" }
    boundary = { default.neumann = 0, x_min.dirichlet = "1 + t", x_max.dirichlet = "3 * (1 + t)" }
    region = [{ name = "plane", box = [[1, 1], [0.25, 1]] }, { name = "block", box = [[0.5, 1.5], [0, 0.5]] }]
    time = { end = [0.5, 1], steps = 6, order = 3 }
    solver.tolerance = 1e-9
    [output]
    balance = true
    [output.measures]
    across = { flux = "plane" }
    passed = { flux = "plane", cumulative = true }
    gained = { heat = "block" }
    held = { heat = "all", cumulative = true }
    washed = { carried = "x_max" }
    square = { mean = "block", of = "(u / (1 + x))^2 * y" }
    least = { min = "all", of = "t - u / (1 + x)" }
    dose = { integral = "all", of = "t * u / (1 + x)", cumulative = true }"#;

#[test]
fn every_measure_is_exact_for_a_field_that_the_scheme_has_exactly() {
    let ways = [
        ("solver.method=rksm", 3),
        ("solver.method=fgmres", 1),
        ("solver.method=stepping parameters.w=1", 1),
        ("solver.method=stepping time.start=exact equation.exact=(1+t)*(1+x)", 1),
        ("parameters={w=1,slope=0.1}", 3),
        ("grid.scheme=cells grid.nodes=[8,4] parameters.w=1", 3),
        ("grid.scheme=cells grid.nodes=[8,4] parameters={w=1,slope=1e-9}", 1),
        ("time.adaptive=true parameters.w=1", 3),
    ];
    for (settings, ranks) in ways {
        let job = Job::new(RAMP).sets(settings).ranks(ranks);
        let run = job.solve();
        let within = if settings.contains("adaptive") { 1e-6 } else { 1e-7 };
        assert_values(&run, &[("across", -3.0), ("gained", 3.0), ("square", 1.0), ("least", -1.0)], 1e-7);
        assert_values(&run, &[("passed", -2.25), ("held", 6.0), ("dose", 5.0 / 3.0)], within);
        assert_values(&run, &[("washed", if settings.contains("w=1") { 6.0 } else { 0.0 })], 1e-7);
        assert_closes(&run, 1e-8);
        assert_eq!(run.stored().matrix("outputs").ncols(), 8);
    }
}

/// All kinds of term, and a start that is not smooth.
const BUSY: &str = r#"
    grid = { domain = [[0, 1], [0, 1]], nodes = 9, geometry = "cylindrical" }
    parameters = { slope = 0, ageing = 0 }
    equation = { capacity = "2 + x + ageing * t", diffusion = "0.5 + slope * u^2", wind = ["x * y", 1], convection = "upwind", reaction = 0.7, source = "x * cos(3 * t)" }
    boundary = { default.neumann = -0.2, y_min.dirichlet = "1 + sin(t)", x_max.robin = { coefficient = 3, ambient = "2 * t" } }
    region = [
        { name = "core", box = [[0, 0.5], [0, 0.5]], capacity = 5, power = "4 * exp(-t)" },
        { name = "pipe", box = [[0.625, 0.75], [0.625, 0.75]], wall.robin = { coefficient = 5, ambient = 3 } },
        { name = "vent", box = [[1, 1], [0.25, 0.5]], wall.dirichlet = 0.5 },
        { name = "whole", box = [[0, 1], [0, 1]] },
    ]
    time = { end = [0.3, 1], steps = 5 }
    [output]
    balance = true
    measures = { out = { flux = "whole", cumulative = true } }"#;

#[test]
fn heat_balances_close_and_what_leaves_a_region_is_what_its_walls_pass() {
    let ways = [
        ("solver.method=rksm time.order=4", 3),
        ("solver.method=stepping time.order=2 grid.scheme=cells grid.nodes=8", 3),
        ("parameters.slope=0.2 time.order=2 grid.scheme=cells grid.nodes=8", 1),
        ("parameters={slope=0.2,ageing=1} time.order=3", 3),
        ("parameters.slope=0.2 time.adaptive=true solver.tolerance=1e-4", 1),
    ];
    for (settings, ranks) in ways {
        let run = Job::new(BUSY).sets(settings).ranks(ranks).solve();
        let within = if settings.contains("adaptive") { 1e-4 } else { 1e-6 };
        assert_closes(&run, within);
        let walls = run.report()["balance"]["walls"].as_array().unwrap().clone();
        assert_eq!(walls.len(), 5);
        assert_values(&run, &[("out", walls.iter().map(|wall| wall["heat"].as_f64().unwrap()).sum())], 10.0 * within);
    }
    assert_closes(&Job::new(BUSY).set("time={steady=true}").solve(), 1e-9);
}

/// A ball with a power in it, whose heat is that power times the time less what it has lost.
const BALL: &str = r#"
    grid = { domain = [[0, 1]], nodes = 17, geometry = "spherical" }
    equation = { capacity = 2, source = 3, reaction = 0.5 }
    boundary.x_max.dirichlet = "1 + t"
    time = { end = 1, steps = 64, order = 3 }
    output = { balance = true, measures = { stored.heat = "all", warmth.integral = "all", lost = { flux = "x_max", cumulative = true } } }"#;

#[test]
fn totals_stay_on_tensor_bases_and_agree_with_stepping() {
    let job = || Job::new(BALL).sets("grid.domain=[[0,1],[0,1]] grid.geometry=cylindrical equation.wind=[0,1]");
    let (stepped, projected) = (job().set("solver.method=stepping"), job().set("solver.basis=tensor").ranks(3));
    let (stepped, projected) = (stepped.solve(), projected.solve());
    assert_eq!(projected.report()["basis"], "tensor");
    assert!(distance(&projected.stored().matrix("outputs"), &stepped.stored().matrix("outputs")) < 1e-5);
    assert!((projected.figure("balance.sources") / (3.0 * PI) - 1.0).abs() < 1e-12);
    assert_closes(&projected, 1e-6);
    let summary = job().run_with(&[]).stdout;
    assert!(["heat balance", "through x_max", "left over"].iter().all(|words| summary.contains(words)), "{summary}");
}

#[test]
fn a_balance_that_does_not_close_says_so() {
    let job =
        Job::new(case("reported/melted_depth")).sets("output.balance=true time.order=2 time.steps=1 grid.nodes=21");
    let run = job.solve();
    let relative = run.figure("balance.remainder").abs() / run.figure("balance.stored");
    assert!(
        relative > 1e-4 && (run.figure("balance.relative_remainder") / relative - 1.0).abs() < 0.1,
        "{}",
        run.stdout
    );
    assert!(run.stderr.contains("the heat balance closes only to"), "{}", run.stderr);
}

#[test]
fn a_period_stores_nothing_and_gives_off_what_its_sources_gave() {
    for (method, ranks) in [("rksm", 3), ("stepping", 1)] {
        let settings = "time.periodic=true time.steps=16 equation.reaction=0 boundary.x_max.dirichlet=sin(2*pi*t)";
        let run = Job::new(BALL).sets(settings).set(format!("solver.method={method}")).ranks(ranks).solve();
        assert_values(&run, &[("lost", 4.0 * PI)], 1e-6);
        assert!(last(&run, "stored").abs() < 1e-6, "{}", run.stdout);
        assert_closes(&run, 1e-6);
    }
}

#[test]
fn totals_go_on_after_an_interruption() {
    for settings in ["solver.method=stepping", "equation.capacity=2+u time.adaptive=true"] {
        let whole = Job::new(BALL).sets(settings);
        let whole = whole.solve();
        let mut job = Job::new(BALL).sets(settings);
        job.environment = vec![("SPACETIME_HPC_FAULT", format!("signal:{}", whole.figure("iterations") as usize / 2))];
        job.run_with(&[]).refused(3, &["interrupted"]);
        job.environment.clear();
        let job = job.ranks(3);
        let resumed = job.run_with(&["--json", "--resume"]);
        assert!(distance(&resumed.stored().matrix("outputs"), &whole.stored().matrix("outputs")) < 1e-4);
        assert_closes(&resumed, 1e-6);
    }
}

#[test]
fn conditions_read_running_outputs() {
    let problem = r#"
        grid = { domain = [[0, 1]], nodes = 9 }
        boundary = { x_min.neumann = "4 * heater", x_max.neumann = 0 }
        equation.source = 1
        switches.heater = { start = 1, off = "spent <= -1.999999" }
        time = { end = 2, steps = 16, order = 2, until = "stored >= 3.499999" }
        output = { balance = true, measures = { spent = { flux = "x_min", cumulative = true }, stored.heat = "all" } }"#;
    for (adaptive, ranks) in [(false, 1), (true, 3)] {
        let run = Job::new(problem).set(format!("time.adaptive={adaptive}")).ranks(ranks).solve();
        let times = [0, 1].map(|event| run.report()["events"][event]["time"].as_f64().unwrap());
        assert!((times[0] - 0.5).abs() < 1e-5 && (times[1] - 1.5).abs() < 1e-5, "{}", run.stdout);
        assert_closes(&run, 1e-6);
    }
}

#[test]
fn measures_that_mean_nothing_are_refused_and_reduce_leaves_out_what_is_not_linear() {
    let faults: [(&str, &[&str]); 5] = [
        ("m={flux='x_min',of='u'}", &["output.measures.m.of", "remove it"]),
        ("m={heat='plane'}", &["output.measures.m", "solid cells"]),
        ("m={carried='block'}", &["output.measures.m", "no `wall`"]),
        ("m={mean='all',of='log(2-u)'}", &["output.measures.m.of", "must be finite"]),
        ("m={mean='all',cumulative=3}", &["output.measures.m.cumulative"]),
    ];
    for (measure, words) in faults {
        Job::new(RAMP).set(format!("output.measures.{measure}")).run().refused(2, words);
    }
    let run = Job::new(RAMP).command(&[
        "reduce",
        "problem.toml",
        "--json",
        "--set",
        "reduce.inputs=['x_min']",
        "--output",
        "model.h5",
    ]);
    assert_eq!(run.report()["outputs"], serde_json::json!(["across", "gained", "washed"]));
    assert!(run.report()["notes"][0].as_str().unwrap().ends_with("passed, held, square, least, dose"));
}
