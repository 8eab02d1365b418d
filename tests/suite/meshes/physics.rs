//! Walls, regions, winds and nonlinear terms on meshes, against closed forms.

use super::*;

/// The unit square.
fn square(problem: &str, settings: &str) -> Option<Job> {
    Some(on_mesh(&generated("kinds/mixed2d_1.msh")?, problem).sets(settings))
}

/// A bar from "hot" at x = 0 to "cold" at x = 2, of unit section, with a "joint" halfway.
fn bar(problem: &str, settings: &str) -> Option<Job> {
    Some(on_mesh(&generated("ways/plain_4.1_text.msh")?, problem).sets(settings))
}

#[test]
fn sources_powers_and_walls_add_up_in_the_fluxes() {
    let problem = r#"
        time.steady = true
        solver.tolerance = 1e-10
        equation = { source = "1 + x", diffusion = "1 + y + slope * u" }
        region = [{ group = "joint", power = 5 }, { box = [[1, 2], [0, 1], [0, 1]], power = 7 }, { group = "cold", power = 2 }]
        boundary = { hot.dirichlet = "y", cold.robin = { coefficient = "strong", ambient = 1 }, default.neumann = -0.5 }
        output.measures = { a.flux = "hot", b.flux = "cold", c.flux = "default" }
        parameters = { slope = 0, strong = 3 }"#;
    for settings in [
        "mesh.degree=1",
        "mesh.degree=2 parameters.slope=0.1",
        "parameters.strong=1e15",
        "parameters={slope=0.1,strong=1e15}",
    ] {
        let Some(job) = bar(problem, settings) else { return };
        let fluxes = finals(&job.ranks(3).solve());
        assert_near(&[fluxes[2], fluxes.iter().sum()], &[4.0, 4.0 + 5.0 + 7.0 + 2.0], 1e-8);
    }
}

#[test]
fn a_contact_is_a_resistance_in_series_and_may_vary() {
    let problem = r#"
        time.steady = true
        boundary = { hot.dirichlet = 10, cold.dirichlet = 0, joint.contact = 0.5 }
        output = { probes = [[0.999999, 0.3, 0.4], [1.000001, 0.3, 0.4]], measures.out.flux = "cold" }"#;
    // The mean of the two sides is 5.
    for settings in ["mesh.refine=2", "mesh.degree=2 boundary.joint.contact=0.02*u^2 equation.initial=3"] {
        let Some(job) = bar(problem, settings) else { return };
        assert_near(&finals(&job.ranks(2).solve()), &[7.5, 2.5, 2.5], 1e-5);
    }
}

#[test]
fn regions_that_start_unlike_keep_their_heat() {
    let problem = r#"
        time = { end = 1e4, steps = 10 }
        solver.tolerance = 1e-10
        equation.initial = 20
        region = [{ name = "hot", where = "x + y / 3 < 0.6", capacity = "9 + slope * u", initial = 200 }]
        output.measures = { level.mean = "all", hot.integral = "hot", all.integral = "all" }
        parameters.slope = 0"#;
    let runs = [
        (bar(problem, "mesh.mass=lumped"), 0.0, 1),
        (bar(problem, "mesh.degree=2"), 0.0, 3),
        (square(problem, "mesh.degree=2 mesh.geometry=cylindrical"), 0.0, 3),
        (square(problem, "mesh.degree=1 time.adaptive=true"), 0.0, 1),
        (square(problem, "mesh.degree=2"), 0.1, 3),
        (square(problem, "mesh.mass=lumped"), 0.1, 1),
    ];
    for (job, slope, ranks) in runs {
        let Some(job) = job else { return };
        let run = job.set(format!("parameters.slope={slope}")).ranks(ranks).solve();
        let [level, hot, all] = finals(&run)[..] else { panic!("three outputs") };
        let enthalpy = |u: f64| 9.0 * u + slope * u * u / 2.0;
        assert_near(&[hot * (enthalpy(200.0) - enthalpy(level))], &[(all - hot) * (level - 20.0)], 1e-6);
    }
}

#[test]
fn a_region_with_a_wall_is_a_hole() {
    let problem = r#"
        time.steady = true
        boundary.hot.dirichlet = 10
        region = [{ name = "end", group = "right", wall.robin = { coefficient = 1, ambient = 2 } }]
        output = { probes = [[1, 0.5, 0.5]], measures = { out.flux = "end", coldest.min = "all" } }"#;
    let Some(job) = bar(problem, "mesh.degree=2") else { return };
    let job = job.ranks(3);
    assert_near(&finals(&job.solve()), &[6.0, 4.0, 6.0], 1e-9);
    let job = job.set("region=[{name='end',where='x>1',wall.dirichlet=2}]");
    assert_near(&finals(&job.solve()), &[2.0, 8.0, 2.0], 1e-9);
}

#[test]
fn supg_keeps_a_layer_from_wiggling_and_centred_convection_warns() {
    let problem = r#"
        time.steady = true
        equation = { wind = [1, 0, 0], diffusion = 1e-3 }
        boundary = { hot.dirichlet = 0, cold.dirichlet = 1 }
        output.probes = [[0.5, 0.5, 0.5], [1, 0.3, 0.6]]"#;
    let Some(job) = bar(problem, "mesh.refine=2") else { return };
    let centred = job.solve();
    assert!(centred.stderr.contains("Peclet") && finals(&centred).iter().any(|value| value.abs() > 0.05));
    for degree in ["mesh.degree=1", "mesh.degree=2"] {
        let job = bar(problem, "mesh.refine=2 equation.convection=fitted").unwrap().set(degree);
        let run = job.solve();
        assert!(run.stderr.is_empty() && finals(&run).iter().all(|value| value.abs() < 2e-3), "{:?}", finals(&run));
    }
    // The whole equation is tested, so an exact solution in the space stays one.
    assert!(
        mesh_case("skew_fibres").sets("equation.convection=upwind solver.tolerance=1e-9").solve().figure("error")
            < 1e-8
    );
}

#[test]
fn latent_heat_is_kept_however_narrow_its_peak() {
    // The heat put in is 12: 1 to warm it, 10 to melt it, and 1 to warm it again. The strong conduction keeps it even.
    let problem = r#"
        equation = { capacity = "1 + if(abs(u - 1) < 1e-4, 5e4, 0)", diffusion = 1e4, source = "24 * x" }
        time = { end = 1, steps = 10 }
        output.measures.mean.mean = "all""#;
    for settings in ["mesh.degree=1", "mesh.degree=2", "mesh.mass=lumped", "time.adaptive=true"] {
        let Some(job) = square(problem, settings) else { return };
        assert_near(&finals(&job.ranks(2).solve()), &[2.0], 1e-4);
    }
}

#[test]
fn a_front_of_freezing_moves_as_neumann_found() {
    // With a Stefan number of 1 the front is at 2 * 0.62006 * sqrt(t), and behind it u = erf(x / (2 sqrt(t))) / erf(0.62006) - 1.
    let problem = r#"
        equation = { capacity = "1 + if(abs(u) < 0.01, 50, 0)", diffusion = "if(u < 0, 1, 0.25)", initial = 0.01 }
        region = [{ where = "x < 0.5", diffusion = "if(u < 0, 1, 0.25)" }]
        boundary.hot.dirichlet = -1
        time = { end = 1, steps = 25 }
        output.probes = [[0.5, 0.5, 0.5]]"#;
    for settings in ["mesh.refine=2", "mesh.degree=2", "mesh.refine=2 mesh.mass=lumped"] {
        let Some(job) = bar(problem, settings) else { return };
        assert_near(&finals(&job.solve()), &[0.276_326 / 0.619_460 - 1.0], 0.03);
    }
}

#[test]
fn newton_keeps_to_the_physical_root() {
    let shadow = "equation = { initial = 400, diffusion = 1e3 }\nboundary.default.neumann = '1 - 5.67e-8 * u^4'\n\
        time = { end = 1e6, steps = 3 }\noutput.measures.mean.mean = 'all'";
    let uptake = "equation = { initial = 1, source = '-100 * u / (u + 0.01)' }\ntime = { end = 1, steps = 2 }\noutput.measures.least.min = 'all'";
    // A heater that is on below 1 and a loss of 1/2: the body slides along the switch.
    let thermostat = "equation = { source = 'if(u < 1, 2, 0) - u / 2' }\ntime = { end = 3, steps = 12 }\noutput.measures.mean.mean = 'all'";
    for degree in ["mesh.degree=1", "mesh.degree=2"] {
        let Some(job) = square(shadow, degree) else { return };
        assert_near(&finals(&job.solve()), &[5.67e-8_f64.powf(-0.25)], 1e-6);
        assert!((0.0..1e-6).contains(&finals(&square(uptake, degree).unwrap().solve())[0]));
        assert_near(&finals(&square(thermostat, degree).unwrap().ranks(2).solve()), &[1.0], 1e-3);
    }
}
