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
    refused(&whole, Some(|file| file.attr("format_version").unwrap().write_scalar(&3_i64).unwrap()), "newer");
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

#[test]
fn a_snapshot_above_two_gibibytes_per_rank_reads_back() {
    if !thorough() {
        return skip("the 4.5 GB snapshot needs SPACETIME_HPC_THOROUGH=1");
    }
    let job = Job::new(case("heat3d_source")).sets("grid.nodes=826 output.snapshots=[2]").ranks(2);
    let stored = job.solve().stored();
    let (expected, snapshot) = (stored.field(256), stored.0.dataset("snapshots/u").unwrap());
    for (z, plane) in expected.exact_chunks(826 * 826).into_iter().enumerate() {
        let read: ndarray::Array2<f64> = snapshot.read_slice(ndarray::s![0, z, .., ..]).unwrap();
        assert!(distance(&read.into_iter().collect(), &plane.to_owned()) < 1e-12, "plane {z}");
    }
}
