//! Stored results: those of every released format open, and other files are refused.

use crate::support::*;
use spacetime_hpc::ResultFile;

#[test]
fn files_of_format_1_open_whole() {
    for name in ["tensor", "full", "snapshots"] {
        let path = root().join(format!("tests/formats/1-{name}.h5"));
        let result = ResultFile::open(&path).unwrap();
        assert!(
            result.steps() == 4
                && result.config().contains("[grid]")
                && result.report_json().contains("\"converged\":true")
        );
        // The scheme is exact for the solution x + 10 y + t of `tests/formats/problem.toml`.
        for step in [0, 4] {
            let exact: ndarray::Array1<f64> =
                (0..20).map(|node| (node % 5) as f64 / 4.0 + 10.0 * (node / 5) as f64 + step as f64 / 4.0).collect();
            assert!(distance(&result.field(step).unwrap().into(), &exact) < 1e-9);
            assert!((result.outputs(step).unwrap()[0] - 15.3 - step as f64 / 4.0).abs() < 1e-8);
        }
        assert_eq!(Job::new("").command(&["plot", path.to_str().unwrap(), "--output", "picture.png"]).code, 0);
    }
}

fn format_of(path: &std::path::Path) -> i64 {
    Stored::open(path).0.attr("format_version").unwrap().read_scalar().unwrap()
}

#[test]
fn files_of_format_2_open_whole() {
    // The scheme is exact for the solution x + 10 y + t of `tests/formats/problem-2.toml`.
    let exact = |time: f64| -> ndarray::Array1<f64> {
        [0.0, 1.0, 1.5, 3.0].into_iter().flat_map(|y| [0.0, 0.1, 0.3, 0.6, 1.0].map(|x| x + 10.0 * y + time)).collect()
    };
    let in_stages = &[2.0, 2.5, 3.0, 5.0, 7.0][..];
    for (name, times) in [("stages", in_stages), ("snapshots", in_stages), ("steady", &[2.0])] {
        let path = root().join(format!("tests/formats/2-{name}.h5"));
        assert_eq!(format_of(&path), 2);
        let result = ResultFile::open(&path).unwrap();
        assert_eq!(result.steps() + 1, times.len());
        assert_eq!(result.output_names().unwrap(), ["sensor", "warmest"]);
        for (step, &time) in times.iter().enumerate() {
            assert!(distance(&result.field(step).unwrap().into(), &exact(time)) < 1e-9, "{name} {step}");
            assert!((result.outputs(step).unwrap()[0] - 20.8 - time).abs() < 1e-8);
        }
        assert_eq!(Job::new("").command(&["plot", path.to_str().unwrap(), "--output", "picture.png"]).code, 0);
    }
}

#[test]
fn files_of_format_3_open_whole() {
    for (name, nodes) in [("mesh", 45), ("snapshots", 15)] {
        let path = root().join(format!("tests/formats/3-{name}.h5"));
        assert_eq!(format_of(&path), 3);
        let points = Stored::open(&path).matrix("mesh/points");
        let result = ResultFile::open(&path).unwrap();
        assert_eq!((points.nrows(), result.steps()), (nodes, 4));
        for (step, time) in [2.0, 2.5, 3.0, 5.0, 7.0].into_iter().enumerate() {
            // The scheme is exact for the solution x + 10 y + t of `tests/formats/problem-3.toml`.
            let exact = points.dot(&ndarray::arr1(&[1.0, 10.0])) + time;
            assert!(distance(&result.field(step).unwrap().into(), &exact) < 1e-9, "{name} {step}");
            assert!((result.outputs(step).unwrap()[0] - 20.8 - time).abs() < 1e-8);
        }
        assert_eq!(Job::new("").command(&["plot", path.to_str().unwrap(), "--output", "picture.png"]).code, 0);
    }
}

#[test]
fn files_of_format_4_open_whole() {
    for name in ["cells", "snapshots"] {
        let path = root().join(format!("tests/formats/4-{name}.h5"));
        assert_eq!(format_of(&path), 4);
        let result = ResultFile::open(&path).unwrap();
        for (step, time) in [2.0, 2.5, 3.0, 5.0, 7.0].into_iter().enumerate() {
            // The scheme is exact for the solution x + 10 y + t of `tests/formats/problem-4.toml`.
            let exact = [0.5, 1.25, 2.25].into_iter().flat_map(|y| [0.05, 0.2, 0.45, 0.8].map(|x| x + 10.0 * y + time));
            assert!(
                distance(&result.field(step).unwrap().into(), &exact.collect::<ndarray::Array1<f64>>()) < 1e-9,
                "{name} {step}"
            );
            assert!((result.outputs(step).unwrap()[0] - 20.7 - time).abs() < 1e-8);
        }
        assert_eq!(Job::new("").command(&["plot", path.to_str().unwrap(), "--output", "picture.png"]).code, 0);
    }
}

#[test]
fn only_what_a_reader_of_format_1_would_misread_has_format_2() {
    let problem = "grid.x = [1, 1.1, 1.2, 1.3]\ntime = { end = 1, steps = 4 }\nequation.source = 1";
    for (settings, format) in [
        ("grid.refine=3 grid.geometry=spherical output.measures.loss.flux=x_max", 1),
        ("region=[{box=[[1.1,1.2]],diffusion=2}]", 1),
        ("region=[{box=[[1.1,1.22]],diffusion=2}]", 2),
        ("region=[{box=[[1.1,1.2]],wall.neumann=0}]", 2),
        ("time.end=[1,3]", 2),
        ("time.begin=0.5", 2),
        ("time={steady=true}", 2),
    ] {
        let job = Job::new(problem).sets(settings);
        job.solve();
        assert_eq!(format_of(&job.path("problem.h5")), format, "{settings}");
    }
}

#[test]
fn holes_are_marked_on_any_ranks_and_extract_keeps_them() {
    let problem = "grid = { x = [0, 1, 3, 4], y = [0, 1, 2, 4, 5], z = [0, 2, 3, 4] }\ntime = { end = [1, 5], steps = 3 }\n\
        equation.source = 1\nregion = [{ box = [[1, 3], [2, 5], [0, 3]], wall.neumann = 0 }]\nsolver.method = 'rksm'";
    let solid =
        ndarray::Array3::from_shape_fn((3, 4, 3), |(z, y, x)| f64::from(!(x == 1 && y >= 2 && z < 2))).into_dyn();
    let job = Job::new(problem).sets("output.snapshots=[5] output.stride=2").ranks(5);
    let stored = job.solve().stored();
    let job = job.ranks(3);
    assert_eq!(job.command(&["extract", "problem.h5", "--time", "5", "--stride", "2", "--output", "end.h5"]).code, 0);
    let extracted = Stored::open(&job.path("end.h5"));
    assert_eq!((&stored.array("grid/solid"), &extracted.array("grid/solid")), (&solid, &solid));
    assert_eq!(extracted.array("snapshots/y").as_slice().unwrap(), [0.0, 2.0, 5.0]);
    assert_eq!((format_of(&job.path("end.h5")), extracted.array("time")), (2, stored.array("time")));
    assert!(distance(&extracted.array("snapshots/u"), &stored.array("snapshots/u")) < 1e-13);
    assert_eq!(job.ranks(1).command(&["plot", "end.h5", "--y", "2", "--output", "end.png"]).code, 0);
}

#[test]
fn damaged_foreign_and_newer_files_are_refused() {
    let whole = std::fs::read(root().join("tests/formats/1-tensor.h5")).unwrap();
    let refused = |bytes: &[u8], change: Option<fn(&hdf5::File)>, why: &str| {
        let job = Job::new("").file("result.h5", bytes).ranks(2);
        change.into_iter().for_each(|change| change(&hdf5::File::open_rw(job.path("result.h5")).unwrap()));
        job.command(&["extract", "result.h5", "--time", "1", "--output", "new.h5"]).refused(2, &["result.h5", why]);
        job.command(&["plot", "result.h5", "--output", "new.png"]).refused(2, &["result.h5", why]);
        assert_eq!(job.files().len(), 2);
    };
    refused(b"some text", None, "not an HDF5 file");
    refused(&whole[..whole.len() / 2], None, "damaged");
    refused(&whole, Some(|file| file.delete_attr("format_version").unwrap()), "not a result");
    refused(&whole, Some(|file| file.attr("format_version").unwrap().write_scalar(&5_i64).unwrap()), "newer");
    refused(&whole, Some(|file| file.unlink("solution/core").unwrap()), "/solution/core");
    refused(
        &whole,
        Some(|file| {
            file.unlink("solution/basis_x")
                .and_then(|()| file.link_hard("solution/basis_y", "solution/basis_x"))
                .unwrap()
        }),
        "shape",
    );
}

/// In the long version it has more than two gibibytes per rank.
#[test]
fn a_snapshot_reads_back_plane_by_plane() {
    let nodes = if thorough() { 826 } else { 41 };
    let job = Job::new(case("heat3d_source")).sets(&format!("grid.nodes={nodes} output.snapshots=[2]")).ranks(2);
    let stored = job.solve().stored();
    let expected = stored.field(256);
    let snapshot = stored.0.dataset("snapshots/u").unwrap();
    for (z, plane) in expected.exact_chunks(nodes * nodes).into_iter().enumerate() {
        let read: ndarray::Array2<f64> = snapshot.read_slice(ndarray::s![0, z, .., ..]).unwrap();
        assert!(distance(&read.into_iter().collect(), &plane.to_owned()) < 1e-12, "plane {z}");
    }
}
