//! Switches and `time.until`, against closed forms, plain stepping and each other.

use crate::support::*;
use ndarray::Array1;

const ROOM: &str = include_str!("../../cases/reported/room_thermostat.toml");
const EGG: &str = include_str!("../../cases/reported/time_to_reach.toml");

/// Two heaters, a wall that a switch moves, and a flux through it.
const PLATE: &str = r#"
grid = { domain = [[0, 1], [0, 1]], nodes = [13, 11] }
equation = { diffusion = 0.3, initial = 293, source = "9 * left * (x < 0.4) + 4 * right * x * (2 + sin(7 * t))" }
boundary = { default.neumann = 0, y_min.dirichlet = "293 + 0.2 * right" }
time = { end = 8, steps = 800 }
solver.tolerance = 1e-8
[switches]
left = { start = 1, off = "near >= 296", on = "near <= 295.5" }
right = { off = "loss > 3", on = "loss < 2.2 and t > 0.5" }
[output]
probes = { near = [0.2, 0.8] }
measures = { loss = { flux = "y_min" }, level = { mean = "all" } }
"#;

fn events(run: &Run) -> Vec<(String, f64, u64)> {
    let event = |event: &serde_json::Value| {
        (event["name"].as_str().unwrap().to_owned(), event["time"].as_f64().unwrap(), event["value"].as_u64().unwrap())
    };
    run.report()["events"].as_array().unwrap().iter().map(event).collect()
}

fn last(run: &Run, output: usize) -> f64 {
    run.report()["outputs"][output]["final"].as_f64().unwrap()
}

#[test]
fn a_thermostat_switches_when_the_series_says() {
    for (settings, ranks) in [
        ("time.adaptive=true", 1),
        ("time.adaptive=true", 3),
        ("time.adaptive=false time.steps=43200 time.order=2", 1),
        ("time.adaptive=false time.steps=43200 time.order=2", 3),
    ] {
        let job = Job::new(ROOM).sets(settings).ranks(ranks);
        let run = job.solve();
        let events = events(&run);
        for ((_, time, value), (right, state)) in events.iter().zip([(14680.0, 0), (26748.0, 1), (32814.0, 0)]) {
            assert!((time - right).abs() < 12.0 && *value == state, "{settings}: {events:?}");
        }
        assert!(
            (events[4].1 - events[2].1 - 17884.0).abs() < 12.0 && (last(&run, 0) - 21.97).abs() < 0.01,
            "{events:?}"
        );
        assert_eq!((run.report()["method"] == "rksm", run.stderr.as_str()), (settings.contains("false"), ""));
    }
}

#[test]
fn until_ends_the_stored_steps_with_its_time() {
    let fixed = "time.adaptive=false time.order=2";
    for (settings, ranks, within) in [
        ("", 1, 0.1),
        ("", 3, 0.1),
        (fixed, 1, 1.1),
        (fixed, 3, 1.1),
        (&format!("{fixed} solver.method=stepping"), 3, 1.1),
    ] {
        let job = Job::new(EGG).sets(settings).set("output.snapshots=[100, 900, 1000]").ranks(ranks);
        let run = job.solve();
        let [(name, time, _)] = &events(&run)[..] else { panic!("{}", run.stdout) };
        assert!(name == "until" && (time - 551.0).abs() < within, "{settings}: {time}");
        let stored = run.stored();
        let (times, outputs) = (stored.array("time"), stored.matrix("outputs"));
        assert_eq!(
            (times.last(), outputs.nrows(), run.figure("steps") + 1.0),
            (Some(time), times.len(), times.len() as f64)
        );
        assert!(outputs[[times.len() - 2, 0]] < 65.0 && (65.0 - 1e-6..65.2).contains(&last(&run, 0)));
        assert_eq!(stored.array("snapshots/time").as_slice().unwrap(), [100.0, *time]);
        assert!((stored.array("snapshots/u")[[1, 0]] - last(&run, 0)).abs() < 1e-6);
        assert_eq!(job.command(&["plot", "problem.h5", "--output", "egg.svg"]).code, 0);
        assert!(std::fs::read_to_string(job.path("egg.svg")).unwrap().contains("with events"));
    }
    let at_once = Job::new(EGG).set("time.until=centre < 6");
    let run = at_once.solve();
    assert_eq!((events(&run), run.figure("steps")), (vec![("until".to_owned(), 0.0, 1)], 0.0));
}

/// `u' + u = 2 heater` by BDF2, which starts afresh by extrapolated backward Euler after each flip.
fn plain_steps(steps: usize, tau: f64) -> (Array1<f64>, Vec<f64>) {
    let (mut values, mut flips, mut is_on, mut is_fresh) = (vec![0.0], Vec::new(), true, true);
    for step in 1..=steps {
        let load = 2.0 * f64::from(is_on);
        let euler = |u: f64, length: f64| (u + length * load) / (1.0 + length);
        let u = values[step - 1];
        let new = match is_fresh {
            true => 2.0 * euler(euler(u, tau / 2.0), tau / 2.0) - euler(u, tau),
            false => (2.0 * u - values[step - 2] / 2.0 + tau * load) / (1.5 + tau),
        };
        is_fresh = if is_on { new >= 1.2 } else { new <= 0.9 };
        is_on ^= is_fresh;
        flips.extend(is_fresh.then_some(step as f64 * tau));
        values.push(new);
    }
    (values.into(), flips)
}

#[test]
fn fixed_steps_start_afresh_at_each_flip_on_matrices_too() {
    const ONE: &str = "%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 1\n";
    let problem = r#"
        matrices = { stiffness = "one.mtx", input = "one.mtx", output = "one.mtx", signals = ["2 * heater"] }
        switches.heater = { start = 1, off = "y1 >= 1.2", on = "y1 <= 0.9" }
        time = { end = 10, steps = 400, order = 2 }"#;
    let (values, flips) = plain_steps(400, 0.025);
    for (method, ranks) in [("rksm", 1), ("rksm", 3), ("stepping", 1)] {
        let job = Job::new(problem).file("one.mtx", ONE).set(format!("solver.method={method}")).ranks(ranks);
        let run = job.solve();
        assert!(distance(&run.stored().matrix("outputs").column(0).to_owned(), &values) < 1e-10, "{method}");
        assert!(distance(&events(&run).iter().map(|event| event.1).collect(), &Array1::from(flips.clone())) < 1e-12);
    }
}

#[test]
fn the_small_model_finds_the_events_of_plain_stepping() {
    for settings in
        ["time.order=1", "time.order=3 solver.basis=full", "time.end=[3,8] time.steps=[500,400] time.loads=averaged"]
    {
        let stepped = Job::new(PLATE).sets(settings).sets("solver.method=stepping solver.basis=auto");
        let stepped = stepped.solve();
        assert!(events(&stepped).len() > 8, "{:?}", events(&stepped));
        for ranks in [1, 3] {
            let job = Job::new(PLATE).sets(settings).set("solver.method=rksm").ranks(ranks);
            let run = job.solve();
            assert_eq!((events(&run), &run.report()["method"]), (events(&stepped), &"rksm".into()), "{settings}");
            let outputs = [&run, &stepped].map(|run| run.stored().matrix("outputs"));
            assert!((&outputs[0] - &outputs[1]).iter().all(|difference| difference.abs() < 3e-6), "{settings}");
        }
    }
}

/// With `u' = 1 - (1 + 3 fan) u`, the rise from 0.5 to 0.8 and the fall back have closed forms.
#[test]
fn a_switch_may_change_a_coefficient_on_a_mesh_or_a_grid() {
    let lump = r#"
        equation = { reaction = "1 + 3 * fan", source = 1, initial = 0.5 }
        boundary.default.neumann = 0
        switches.fan = { on = "level >= 0.8", off = "level <= 0.5" }
        time = { end = 2, steps = 4, adaptive = true }
        solver.tolerance = 1e-7
        output.measures.level = { max = "all" }"#;
    let mesh = format!("mesh.file={}", root().join("tests/cases/meshes/cooled_plate.msh").display());
    let [rise, fall] = [2.5_f64.ln(), 2.2_f64.ln() / 4.0];
    for body in ["grid.domain=[[0,1]] grid.nodes=4", &mesh] {
        let job = Job::new(lump).sets(body);
        let times: Vec<f64> = events(&job.solve()).iter().map(|event| event.1).collect();
        assert!(distance(&times.into(), &ndarray::array![rise, rise + fall]) < 2e-5, "{body}");
    }
}

#[test]
fn an_interrupted_run_keeps_its_switches() {
    for settings in ["time.order=3", "time.adaptive=true solver.tolerance=1e-6"] {
        let job = || Job::new(PLATE).sets(settings).sets("solver.method=stepping time.end=3 time.steps=300");
        let whole = job();
        let whole = whole.solve();
        let mut parts = job().ranks(2);
        parts.environment =
            vec![("SPACETIME_HPC_FAULT", format!("signal:{}", whole.figure("iterations") as usize * 2 / 3))];
        parts.run_with(&[]).refused(3, &["interrupted"]);
        parts.environment.clear();
        let run = parts.run_with(&["--json", "--resume"]);
        let times = [&run, &whole].map(|run| events(run).iter().map(|event| event.1).collect::<Array1<f64>>());
        assert!(times[0].len() > 2 && distance(&times[0], &times[1]) < 1e-4, "{times:?}");
    }
}

#[test]
fn converge_extrapolates_the_time_of_an_event() {
    let job = Job::new(EGG);
    let run = job.command(&["converge", "problem.toml", "--json", "--set", "grid.nodes=12"]);
    let event = &run.report()["events"][0];
    let [value, limit] = ["value", "final"].map(|key| event[key].as_f64().unwrap());
    assert!((limit - 551.0).abs() < 0.1 && (value - 551.0).abs() > 0.5, "{event}");
}

#[test]
fn chatter_and_slips_are_named() {
    let at_the_heater = "output.probes.surface=[0] time.steps=2000";
    for steps in ["time.adaptive=true", "time.adaptive=false"] {
        let job = || Job::new(ROOM).set(steps);
        job()
            .sets(at_the_heater)
            .set("switches.heater.on=surface < 22")
            .run()
            .refused(2, &["switches.heater", "chatters"]);
        job().set("switches.heater.on=surface <= 23").run().refused(2, &["switches.heater", "both hold"]);
    }
    Job::new(ROOM).set("switches.heater.off=surfac > 1").run().refused(2, &["switches.heater.off", "surfac"]);
    Job::new(ROOM).set("switches.heater.start=2").run().refused(2, &["switches.heater.start", "1 or 0"]);
    Job::new(ROOM).set("grid.nodes=heater").run().refused(2, &["grid.nodes", "switch"]);
}
