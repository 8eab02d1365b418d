//! Stretched and curved grids, regions, holes and periodic axes.

use crate::support::*;
use ndarray::Array2;
use std::f64::consts::PI;

/// One step so long that it ends at the steady state.
const SETTLE: &str = "time={end=1e30,steps=1} solver.method=stepping";

fn outputs(problem: &str, settings: &str, ranks: usize) -> Array2<f64> {
    Job::new(problem).sets("solver.tolerance=1e-10").sets(settings).ranks(ranks).solve().stored().matrix("outputs")
}

fn assert_final(outputs: &Array2<f64>, expected: &[f64], tolerance: f64) {
    let last = outputs.row(outputs.nrows() - 1);
    assert_eq!(last.len(), expected.len());
    let is_close = |(ours, theirs): (&f64, &f64)| (ours - theirs).abs() <= tolerance * theirs.abs();
    assert!(last.iter().zip(expected).all(is_close), "{last} for {expected:?}");
}

#[test]
fn layers_off_the_grid_are_resistances_in_series() {
    let problem = r#"
        grid = { x = [0, 0.3, 1], y = { breaks = [0, 1], cells = 7, growth = 1.3 }, refine = 2 }
        boundary = { default.neumann = 0, y_min.dirichlet = 30, y_max.robin = { coefficient = 5, ambient = 0 } }
        region = [
            { box = [[-1, 2], [0.41, 0.77]], diffusion = 4 },
            { box = [[0, 1], [0.5, 0.5001]], diffusion = 1e-4 },
        ]
        output.probes = { before = [0.2, 0.5], after = [0.9, 0.5001] }
        output.measures = { inside.flux = "y_min", outside.flux = "y_max" }"#;
    let flow = 30.0 / (0.64 + 0.3599 / 4.0 + 1.0 + 0.2);
    let before = 30.0 - flow * (0.41 + 0.09 / 4.0);
    for ranks in [1, 3] {
        assert_final(&outputs(problem, SETTLE, ranks), &[before, before - flow, -flow, flow], 1e-8);
    }
}

#[test]
fn a_heated_rod_and_ball_have_their_parabolas() {
    let problem = r#"
        grid.x = { breaks = [0, 2], cells = 9, growth = 0.8 }
        boundary.default.robin = { coefficient = 3, ambient = 0 }
        region = [{ where = "r < 5", power = 60 }]
        output = { probes = [[0], [2]], measures.loss.flux = "x_max" }"#;
    for (geometry, area) in [("cylindrical", 4.0 * PI), ("spherical", 16.0 * PI)] {
        let skin = 60.0 / area / 3.0;
        let settled = outputs(problem, &format!("{SETTLE} grid.geometry={geometry}"), 1);
        assert_final(&settled, &[skin + 60.0 / area, skin, 60.0], 1e-9);
    }
}

#[test]
fn fitted_convection_is_exact_at_the_nodes_and_upwind_cells_are_stirred_tanks() {
    let problem = "grid.x = [0, 0.5, 0.8, 0.9, 1]\nboundary.x_max.dirichlet = 1\noutput.probes = [[0.9]]";
    let fitted = outputs(problem, &format!("{SETTLE} equation={{wind=30,convection='fitted'}}"), 1);
    assert_final(&fitted, &[27_f64.exp_m1() / 30_f64.exp_m1()], 1e-9);
    let tanks = "equation={wind=-2,diffusion=0,reaction=4,convection='upwind'} boundary.x_min.neumann=0";
    assert_final(&outputs(problem, &format!("{SETTLE} {tanks}"), 1), &[1.0 / (1.0 + 4.0 * 0.1 / 2.0)], 1e-9);
}

#[test]
fn a_closed_column_keeps_its_mass() {
    let problem = r#"
        grid = { domain = [[0, 1]], nodes = 101 }
        equation = { diffusion = 0.1, wind = [-1], initial = 1 }
        boundary = { x_min.robin.coefficient = -1, x_max.robin.coefficient = 1 }
        time = { end = 100, steps = 1000 }
        output.probes = [[0]]"#;
    for method in ["auto", "stepping"] {
        let settings = format!("solver.method={method} solver.tolerance=1e-7");
        assert_final(&outputs(problem, &settings, 1), &[10.0 / (1.0 - (-10_f64).exp())], 1e-5);
    }
}

#[test]
fn sources_powers_and_walls_add_up_to_the_stored_heat() {
    let problem = r#"
        grid = { domain = [[0, 1], [0, 1], [0, 1]], nodes = [6, 5, 4], periodic = ["z"] }
        equation = { capacity = 2, diffusion = "1 + x" }
        boundary.default.neumann = 0
        region = [
            { box = [[0.1, 0.45], [0, 0.5], [0.5, 1]], source = 8, diffusion = 50 },
            { box = [[0.6, 0.9], [0.6, 0.8], [0, 0.5]], wall.neumann = 10 },
            { box = [[0, 0], [0.2, 0.7], [0.1, 0.5]], wall.neumann = -5 },
            { box = [[0.5, 1], [0.7, 0.7], [0, 1]], power = 3 },
            { box = [[0.2, 0.2], [0.3, 0.3], [0, 0.3]], power = 5 },
            { box = [[1, 1], [1, 1], [1, 1]], power = 7 },
        ]
        time = { end = 2, steps = 4 }
        output.measures.heat.integral = "all""#;
    let supplied = 8.0 * 0.35 * 0.25 + 10.0 * (2.0 * 0.06 + 0.5) - 5.0 * 0.2 + 15.0;
    for ranks in [1, 3] {
        assert_final(&outputs(problem, "solver.method=stepping", ranks), &[supplied], 1e-9);
    }
}

#[test]
fn a_wave_on_periodic_axes_decays_at_its_discrete_rate() {
    let problem = r#"
        grid = { domain = [[0, 1], [0, 1]], periodic = ["x", "y"] }
        equation.initial = "cos(2*pi*x + 0.3) * cos(2*pi*y)"
        time = { end = 0.01, steps = 20 }
        output.probes = [[0, 0], [1, 1]]"#;
    for (cells, ranks) in [([8_u8, 6], 1), ([8, 6], 3), ([5, 2], 1), ([2, 2], 3), ([4, 1], 2)] {
        let rate = |cells: u8| (2.0 * f64::from(cells) * (PI / f64::from(cells)).sin()).powi(2);
        let left = 0.3_f64.cos() * (1.0 + 5e-4 * (rate(cells[0]) + rate(cells[1]))).powi(-20);
        for method in ["stepping", "rksm"] {
            let settings = format!("grid.nodes=[{},{}] solver.method={method}", cells[0] + 1, cells[1] + 1);
            assert_final(&outputs(problem, &settings, ranks), &[left, left], 1e-7);
        }
    }
}

const PIERCED: &str = r#"
    grid = { domain = [[0, 1], [0, 1]], nodes = [13, 11] }
    equation = { initial = "x", reaction = "1 / ((x - 0.25)^2 + (y - 0.5)^2)", wind = [1, "x"] }
    boundary.default.dirichlet = "y * t"
    region = [
        { where = "abs(x - 0.25) + abs(y - 0.5) < 0.2", wall.robin = { coefficient = 9, ambient = "x + t" } },
        { box = [[0.6, 0.8], [0.3, 0.62]], wall.dirichlet = "2 + y * sin(t)" },
        { box = [[0.2, 0.5], [1, 1]], wall.neumann = "x" },
        { box = [[0.5, 1], [0, 0.2]], capacity = 7, source = "exp(-t) * x" },
    ]
    time = { end = 1, steps = 32, order = 2 }
    output.probes = [[0.7, 0.5]]"#;

#[test]
fn every_method_solves_a_body_with_holes() {
    let reference = stepped(PIERCED, "", 1.0, 32);
    for (method, ranks) in [("stepping", 3), ("rksm", 1), ("rksm", 3), ("eksm", 1), ("fgmres", 2), ("lr-fgmres", 1)] {
        let job = Job::new(PIERCED).set(format!("solver.method={method}")).every_step(1.0, 32).ranks(ranks);
        let stored = job.solve().stored();
        let error = distance(&stored.fields(), &reference);
        assert!(error < 1e-5, "{method} on {ranks} ranks: {error:e}");
        assert_final(&stored.matrix("outputs"), &[2.0 + 0.5 * 1_f64.sin()], 1e-9);
        // The node at (0.25, 0.5) is inside the Robin hole.
        assert!(stored.fields()[[32, 5 * 13 + 3]].abs() < 1e-9);
    }
}

#[test]
fn graded_cylinders_get_tensor_bases() {
    let problem = r#"
        grid = { geometry = "cylindrical", x = { breaks = [0, 1], cells = 20, growth = 0.9 }, y = [0, 0.1, 0.3, 0.6, 1] }
        equation = { wind = [0, 3], convection = "upwind", source = "r * t" }
        boundary = { x_max.robin = { coefficient = 4, ambient = "y" }, y_min.dirichlet = "r^2", y_max.neumann = 1 }
        time = { end = 1, steps = 16 }"#;
    let reference = stepped(problem, "", 1.0, 16);
    for settings in ["solver.basis=tensor", "solver.method=direct"] {
        let fields = Job::new(problem).sets(settings).every_step(1.0, 16).solve().stored().fields();
        assert!(distance(&fields, &reference) < 1e-5, "{settings}");
    }
}

#[test]
fn slips_in_a_body_are_refused_with_their_key() {
    let problem = "grid = { domain = [[0, 1], [0, 1]], nodes = 5 }\ntime = { end = 1, steps = 2 }";
    for (settings, words) in [
        ("grid.x=[0,1]", &["grid.domain", "remove"][..]),
        ("grid={x=[0,2,1]}", &["grid.x[2]", "above 2"]),
        ("grid={x={breaks=[0,1,2],cells=[3]}}", &["grid.x.cells", "2 in all"]),
        ("grid={x={breaks=[0,1],cells=900,growth=9}}", &["grid.x", "resolve"]),
        ("grid.refine=1e8", &["grid.refine", "limit"]),
        ("grid.geometry=spherical", &["grid.geometry", "only the radius"]),
        ("grid.periodic=['x'] boundary.x_min.neumann=0", &["boundary.x_min", "periodic"]),
        ("equation.diffusion=0", &["equation.diffusion", "positive"]),
        ("region=[{name='far',box=[[1,2],[0,1]]}]", &["region.far", "covers nothing"]),
        ("region=[{where='x>3'}]", &["region[0]", "covers nothing"]),
        ("region=[{where='x<3',wall.neumann=0}]", &["no unknown"]),
        ("region=[{box=[[0.5,0.5],[0,1]],wall.neumann=1}]", &["region[0]", "inside the body"]),
        ("region=[{box=[[0.5,0.5],[0,1]],diffusion=1}]", &["region[0].diffusion", "flat"]),
        ("region=[{where='x<0.5',power='x'}]", &["region[0].power"]),
        ("region=[{name='lid',where='x<0.5'}] output.measures.m.mean=lip", &["output.measures.m", "`lid`"]),
        ("region=[{name='lid',where='x<0.5'}] output.measures.m.carried=lid", &["output.measures.m", "no `wall`"]),
    ] {
        Job::new(problem).sets(settings).run().refused(2, words);
    }
}
