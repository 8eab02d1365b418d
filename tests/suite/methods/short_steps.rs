//! Short steps by sweeps: their answers against a direct solver's, and their counts.

use crate::support::*;

const END: f64 = 0.01;
const STEPS: usize = 16;
const SPOT: &str = r#"
    grid = { domain = [[0, 1], [0, 1], [0, 0.6]], nodes = [17, 15, 9] }
    time = { end = 0.01, steps = 16 }
    boundary = { default.neumann = 0, x_min.dirichlet = 300 }
    tables.k = { points = [[300, 1], [330, 1.5], [5000, 2]] }
    solver.method = "stepping"
    [equation]
    initial = 300
    source = "4e4 * exp(-((x - 0.3 - 30 * t)^2 + (y - 0.5)^2 + z^2) / 0.03)""#;
const MELTING: &str = "equation.capacity='1+4*(u>320)*(u<340)'";

#[test]
fn sweeps_solve_the_equations_that_a_direct_solver_does() {
    let hole = "region=[{box=[[0.5,0.75],[0,0.5],[0,0.3]],wall={neumann=0}}]";
    let cases = [
        (String::new(), 1, 30.0),
        (format!("{hole} grid.periodic=['z'] equation.wind=[9,0,4]"), 3, 60.0),
        (MELTING.into(), 1, 60.0),
        (format!("{MELTING} {hole} grid.periodic=['z'] time.order=2"), 3, 80.0),
        (
            "equation.capacity='k(u)+exp(-((u-325)/9)^2)' equation.diffusion='k(u)' equation.wind=[9,0,4]".into(),
            2,
            120.0,
        ),
    ];
    for (settings, ranks, most_per_step) in cases {
        let job = Job::new(SPOT).sets(&settings).every_step(END, STEPS).ranks(ranks);
        let run = job.solve();
        let changes = [run.stored().fields(), stepped(SPOT, &settings, END, STEPS)]
            .map(|fields| fields.mapv(|u| if u > 0.0 { u - 300.0 } else { 0.0 }));
        let error = distance(&changes[0], &changes[1]);
        assert!(error < 1e-6, "{settings}: {error:e}");
        let per_step = run.figure("counts.sweeps") / STEPS as f64;
        assert!((1.0..=most_per_step).contains(&per_step), "{settings}: {per_step}");
        assert_eq!(run.figure("counts.factorisations"), 0.0, "{settings}");
    }
}

#[test]
fn long_steps_and_a_forced_solver_take_no_sweeps() {
    for settings in ["time.end=10 time.steps=2 equation.source=1e2", "time.end=1e-3 time.steps=2 solver.linear=direct"]
    {
        for capacity in ["", MELTING] {
            assert_eq!(Job::new(SPOT).sets(settings).sets(capacity).solve().figure("counts.sweeps"), 0.0, "{settings}");
        }
    }
}
