//! Inner fluxes, heat and heat balances on a bar from "hot" at x = 0 to "cold" at x = 2, with a "joint" halfway.

use super::*;
use crate::answers::accounts::{assert_closes, assert_values};

fn bar(problem: &str, settings: &str) -> Option<Job> {
    Some(on_mesh(&generated("ways/plain_4.1_text.msh")?, problem).sets(settings))
}

#[test]
fn every_measure_is_exact_for_a_field_that_the_elements_have_exactly() {
    // u = (1 + t)(1 + x)
    let problem = r#"
        parameters.slope = 0
        equation = { capacity = 3, diffusion = "2 + slope * (u - (1 + t) * (1 + x))", wind = [1, 0, 0], initial = "1 + x", source = "3 * (1 + x) + 1 + t" }
        boundary = { hot.dirichlet = "1 + t", cold.dirichlet = "3 * (1 + t)" }
        region = [{ name = "half", box = [[0, 1], [0, 1], [0, 1]] }]
        time = { end = 1, steps = 3, order = 2 }
        solver.tolerance = 1e-9
        [output]
        balance = true
        [output.measures]
        across = { flux = "joint" }
        passed = { flux = "joint", cumulative = true }
        gained = { heat = "half" }
        washed = { carried = "cold" }
        square = { mean = "half", of = "(u / (1 + x))^2 * y" }"#;
    let held = "boundary.default.dirichlet=(1+t)*(1+x) mesh.degree=2";
    for (settings, ranks) in [("solver.method=rksm", 3), ("parameters.slope=0.1", 3), (held, 1)] {
        let Some(job) = bar(problem, settings) else { return };
        let run = job.ranks(ranks).solve();
        let expected = [("across", -4.0), ("passed", -3.0), ("gained", 4.5), ("washed", 6.0), ("square", 2.0)];
        assert_values(&run, &expected, 1e-7);
        assert_closes(&run, 1e-8);
    }
}

#[test]
fn what_leaves_a_half_crosses_its_wall_and_the_contact() {
    let problem = r#"
        parameters.slope = 0
        equation = { capacity = "2 + slope * u", wind = ["y", 0, 1], convection = "upwind", reaction = "0.5 + y", source = "x * t" }
        boundary = { hot.dirichlet = "2 + t", cold.robin = { coefficient = 2, ambient = 1 }, joint.contact = 3 }
        region = [{ name = "half", box = [[0, 1], [0, 1], [0, 1]], power = 2 }, { group = "cold", power = 1 }]
        time = { end = 1, steps = 4 }
        output = { balance = true, measures = { out.flux = "half", wall.flux = "hot", across.flux = "joint" } }"#;
    for (settings, ranks) in [("time.order=3", 1), ("parameters.slope=0.5", 3), ("time={steady=true}", 3)] {
        let Some(job) = bar(problem, settings) else { return };
        let run = job.ranks(ranks).solve();
        let fluxes = finals(&run);
        assert_near(&[fluxes[0] - fluxes[1]], &[fluxes[2]], 1e-5);
        assert_closes(&run, 1e-6);
    }
    let problem = r#"
        time.steady = true
        boundary = { hot.dirichlet = 10, cold.dirichlet = 0, joint.contact = 0.5 }
        output.measures.across.flux = "joint""#;
    bar(problem, "").into_iter().for_each(|job| assert_values(&job.solve(), &[("across", 2.5)], 1e-7));
}

#[test]
fn all_that_a_pipe_loses_crosses_its_curved_gap() {
    let fluxes = finals(&mesh_case("lagged_pipe").set("output.measures.across.flux=gap").ranks(3).solve());
    assert_near(&fluxes[4..], &fluxes[3..4], 1e-7);
}
