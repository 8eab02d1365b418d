//! `study --samples` and `--jobs`.

use super::{colours, csv_rows, words};
use crate::support::*;

/// Insulated and heated evenly, so `u = start + q t` whatever the diffusion.
const HEATED: &str = "parameters = { q = 1, start = 0 }\ngrid = { domain = [[0, 1]], nodes = 5 }\n\
    boundary.default.neumann = 0\nequation = { source = 'q', initial = 'start' }\ntime = { end = 2, steps = 4 }\n\
    output.probes.middle = [0.5]";

fn study(job: &Job, flags: &str) -> Run {
    job.command(&words(&format!("study problem.toml --samples samples.csv {flags} --output study")))
}

#[test]
fn samples_keep_their_order_and_have_the_statistics_of_the_closed_form() {
    let samples = "\u{feff}parameters.q, parameters.start,equation.diffusion\r\n3,1,1\r\n1,2,\"max(1,x)\"\r\n\
        9,9,1+\r\n\r\n5,0,2\r\n-1,3,2\r\n";
    let job = Job::new(HEATED).file("samples.csv", samples);
    let run = study(&job, "--jobs 3 --vary time.end=2,4");
    assert!(run.code == 0 && run.stderr.contains("2 of 10 runs failed"), "{}", run.stderr);
    assert!(run.stdout.contains("7.00000") && run.stdout.contains("parameters.q (+1.00)"), "{}", run.stdout);
    let rows = csv_rows(&job.path("study/study.csv"));
    let is_near = |cell: &String, value: f64| (cell.parse::<f64>().unwrap() - value).abs() < 1e-5;
    for (row, last, greatest) in [(0, 7.0, 7.0), (1, 13.0, 13.0), (2, 4.0, 4.0), (6, 10.0, 10.0), (9, -1.0, 3.0)] {
        assert!(is_near(&rows[row]["final_middle"], last) && is_near(&rows[row]["max_middle"], greatest), "{row}");
    }
    assert!(rows[4]["status"] == "failed" && rows[4]["message"].contains("equation.diffusion"));

    // Of 7, 4, 10 and 1.
    let statistics = csv_rows(&job.path("study/statistics.csv"));
    let first = &statistics[0];
    assert_eq!(["time.end", "output", "figure", "count"].map(|name| &first[name]), ["2", "middle", "final", "4"]);
    let figures = [("mean", 5.5), ("std", 15_f64.sqrt()), ("min", 1.0), ("p5", 1.45), ("median", 5.5), ("p95", 9.55)];
    assert!(figures.iter().all(|&(name, value)| is_near(&first[name], value)), "{first:?}");
    assert!(
        is_near(&first["correlation_parameters.start"], -1.0) && first["correlation_equation.diffusion"].is_empty()
    );
    assert!(statistics.len() == 6 && is_near(&statistics[3]["mean"], 9.5));
    // The least values are 1, 2, 0 and -1, so the places differ by 1, 1, 1 and 3.
    assert!(is_near(&statistics[4]["correlation_parameters.start"], 1.0 - 6.0 * 12.0 / 60.0));
    assert!(colours(&job.path("study/outputs.png")) > 100);

    // The same times show that nothing ran again.
    assert_eq!(study(&job, "--vary time.end=2,4").code, 0);
    assert_eq!(csv_rows(&job.path("study/study.csv")), rows);
}

#[test]
fn samples_are_read_as_spreadsheets_and_numpy_save_them() {
    for samples in [
        "parameters.q;time.end\r\n1,5;2\r\n;\r\n",
        "parameters.q\ttime.end\n1.5\t2\n",
        "parameters.q,\ttime.end\n1.5,\t2\n",
        "region.whole rod.source\n1.5\n",
        "parameters.q,time.end,,\n,,,\n1.5,2,,\n",
        "# parameters.q time.end\n1.500e+00  2.000e+00\n",
    ] {
        let region = "region = [{ name = 'whole rod', box = [[0, 1]], source = 'q' }]";
        let job = Job::new(format!("{HEATED}\n{region}")).file("samples.csv", samples);
        assert_eq!(study(&job, "").code, 0, "{samples}");
        let rows = csv_rows(&job.path("study/study.csv"));
        assert!(rows.len() == 1 && (rows[0]["final_middle"].parse::<f64>().unwrap() - 3.0).abs() < 1e-5, "{rows:?}");
    }
}

#[test]
fn samples_share_a_process_whose_death_costs_one_run() {
    let samples: String = (1..=12).map(|q| format!("{q}\n")).collect();
    let mut job = Job::new(HEATED).file("samples.csv", format!("# parameters.q\n{samples}"));
    // A process dies at its twentieth look for signals, which no one run reaches.
    job.environment.push(("SPACETIME_HPC_FAULT", "kill:20".into()));
    assert_eq!(study(&job, "--set solver.method=stepping").code, 0);
    let rows = csv_rows(&job.path("study/study.csv"));
    let lost = rows.iter().position(|row| row["status"] == "failed").expect("a process that made several runs");
    assert!(lost > 0 && rows[lost]["message"].contains("SIGKILL"), "{:?}", rows[lost]);
    let next: f64 = rows[lost + 1]["final_middle"].parse().unwrap();
    assert!((next - 2.0 * (lost + 2) as f64).abs() < 1e-6);
}

#[test]
fn jobs_of_several_ranks_give_the_answers_of_one() {
    let job = Job::new(HEATED).file("samples.csv", "parameters.q\n1\n2\n");
    assert_eq!(study(&job, "--ranks 3 --jobs 2").code, 0);
    for (row, last) in csv_rows(&job.path("study/study.csv")).iter().zip([2.0, 4.0]) {
        assert!((row["final_middle"].parse::<f64>().unwrap() - last).abs() < 1e-5 && row["ranks"] == "3", "{row:?}");
    }
}

#[test]
fn bad_samples_are_refused_by_their_line() {
    for (samples, message) in [
        ("parameters.q\n", "no sample"),
        ("1,2\n3,4\n", "line 1: `1` is no key"),
        (",parameters.q\n0,1\n", "index=False"),
        ("parameters.q=1\n2\n", "between commas"),
        ("parameters.q;time.end\n1,5;2.000\n", "`1,5` and `2.000` differ in their decimal mark"),
        ("time.end,time.end\n1,2\n", "two columns"),
        ("parameters.q,time.end\n1,2\n3\n", "line 3: 1 value(s) for 2"),
        ("parameters.q,time.end\n1,\n", "line 2: `time.end` has no value"),
        ("time.stesp\n1\n", "time.stesp"),
    ] {
        let job = Job::new(HEATED).file("samples.csv", samples);
        study(&job, "").refused(2, &[message]);
        assert!(!job.path("study").exists());
    }
    let job = Job::new(HEATED).file("study.csv", "time.end\n1\n");
    job.command(&words("study problem.toml --samples study.csv --output .")).refused(2, &["holds the samples"]);
}
