use super::*;
use crate::results::python::{python, script};

fn succeeds(job: &Job, command: &str) -> Run {
    let overrides = job.overrides.iter().map(String::as_str).filter(|_| command.contains("problem.toml"));
    let run = job.command(&command.split(' ').chain(overrides).collect::<Vec<_>>());
    assert_eq!(run.code, 0, "{command}: {}", run.stderr);
    run
}

#[test]
fn converge_refines_the_voxels() {
    // With conductivity 1, `u = x (1 - x) / 2` has the mean 1/12.
    let job = layers()
        .sets("equation.diffusion=1 equation.source=1 boundary.x_min.dirichlet=0 output.measures={all.mean='all'}");
    let output = &succeeds(&job, "converge problem.toml --json").report()["outputs"][0];
    let [value, limit] = ["value", "final"].map(|key| output[key].as_f64().unwrap());
    assert!((value - 1.0 / 12.0).abs() > 1e-3 && (limit - 1.0 / 12.0).abs() < 1e-6, "{output}");
}

#[test]
fn a_reduced_model_has_the_resistance_of_the_layers() {
    // A unit of flux through the layers gives the cells a mean of 37/128 above the cold wall.
    let job = layers().sets(
        "time={end=1,steps=100} boundary.x_min={neumann=1} reduce.inputs=['x_min'] output.measures={all.mean='all'}",
    );
    succeeds(&job, "reduce problem.toml --output model.csv");
    let table = std::fs::read_to_string(job.path("model.csv")).unwrap();
    let resistance: f64 = table.lines().filter_map(|line| line.split(',').nth(1)?.parse::<f64>().ok()).sum();
    assert!((resistance - 37.0 / 128.0).abs() < 1e-4, "{table}");
}

#[test]
fn a_result_is_extracted_drawn_and_continued() {
    let in_time = |time: &str| layers().sets(&format!("time={time} output.snapshots=[0.2] solver.tolerance=1e-10"));
    let last_field = |job: Job| job.solve().stored().array("snapshots/u");
    let whole = last_field(in_time("{end=0.2,steps=20}"));
    let first = in_time("{end=0.1,steps=10}").sets("output.snapshots=[0.1] output.probes=[[0.3,0.2]]").ranks(2);
    let probed = answer(&first.solve());
    let second =
        in_time("{end=0.2,steps=10}").set(format!("equation.initial.result='{}'", first.path("problem.h5").display()));
    assert!(distance(&last_field(second.ranks(3)), &whole) < 1e-8);

    // Neither command needs the image.
    let first = first.ranks(1);
    std::fs::remove_file(first.path("phase.npy")).unwrap();
    succeeds(&first, "plot problem.h5 --output picture.png");
    succeeds(&first, "extract problem.h5 --time 0.1 --output end.h5");
    let [stored, extracted] = ["problem.h5", "end.h5"].map(|name| Stored::open(&first.path(name)));
    for name in ["grid/x", "grid/x_faces", "grid/solid", "snapshots/u"] {
        assert!(distance(&extracted.array(name), &stored.array(name)) < 1e-12, "{name}");
    }
    succeeds(&first, "extract problem.h5 --probe 0.3,0.2 --output probe.csv");
    let table = std::fs::read_to_string(first.path("probe.csv")).unwrap();
    assert!((table.trim().rsplit(',').next().unwrap().parse::<f64>().unwrap() - probed).abs() < 1e-9, "{table}");
}

#[test]
fn a_run_is_not_resumed_with_another_image() {
    let mut job = layers().sets("time={end=1,steps=40} solver.method=stepping");
    job.environment.push(("SPACETIME_HPC_FAULT", "signal:5".into()));
    job.run().refused(3, &["interrupted"]);
    job.environment.clear();
    let job = job.file("phase.npy", npy("|u1", "(4, 8)", &[vec![1; 24], vec![0; 8]].concat()));
    job.run_with(&["--resume"]).refused(2, &["phase.npy"]);
}

#[test]
fn the_foam_of_the_gallery_has_its_conductivity_and_a_picture() {
    let job = Job::new(include_str!("../../../examples/foam.toml"));
    if python(&job, &[&script("examples/foam.py")]).is_some() {
        // By conjugate gradients in SciPy, as in `benches/images.py`.
        let run = job.solve();
        assert!((answer(&run) - 32.9867).abs() < 1e-3 && run.stderr.is_empty(), "{}{}", run.stdout, run.stderr);
        succeeds(&job, "plot problem.h5 --only field --y 0.003 --output foam.png");
    }
}
