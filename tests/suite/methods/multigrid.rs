//! Multigrid on grids: its answers against a direct solver's, and its counts of cycles.

use crate::support::*;

const SQUARE: &str = "grid.domain = [[0, 1], [0, 1]]\ntime = { end = 1, steps = 2 }\nequation.source = '1 + x*y'";
const CUBE: &str = "grid.domain = [[0, 1], [0, 1], [0, 1]]\ntime = { end = 1, steps = 2 }\nequation.source = 'x + z'";
const INSULATED: &str = "boundary.default={neumann=0}";

/// Checks the answer too. A fallback would show as a second set-up.
fn cycles_per_step(problem: &str, settings: &str, ranks: usize) -> f64 {
    let job = Job::new(problem).sets(settings).sets("solver.method=stepping solver.linear=multigrid");
    let job = job.every_step(1.0, 2).ranks(ranks);
    let run = job.solve();
    let error = distance(&run.stored().fields(), &stepped(problem, settings, 1.0, 2));
    assert!(error < 1e-6, "{settings} on {ranks} ranks: {error:e}");
    assert_eq!(run.figure("counts.factorisations"), 1.0, "{settings} on {ranks} ranks");
    run.figure("counts.multigrid_cycles") / 2.0
}

#[test]
fn cycles_depend_little_on_node_counts_and_ranks() {
    for (problem, nodes) in [(SQUARE, "[40,41]"), (SQUARE, "[259,202]"), (CUBE, "[18,21,35]"), (CUBE, "[31,28,32]")] {
        for ranks in [1, 2, 3, 5] {
            let cycles = cycles_per_step(problem, &format!("grid.nodes={nodes}"), ranks);
            assert!(cycles <= 13.0, "{nodes} on {ranks} ranks: {cycles}");
        }
    }
}

#[test]
fn boxes_take_the_cycles_of_one_rank() {
    let windy = "grid.nodes=[43,38,41] equation.wind=['9*y','-9*x','3'] boundary.z_max={neumann=0}";
    for (problem, settings, ranks) in [(CUBE, windy, 8), (SQUARE, "grid.nodes=[301,52]", 4)] {
        let job = || Job::new(problem).sets(settings).sets("solver.method=stepping solver.linear=multigrid");
        let jobs = [1, ranks].map(|ranks| job().every_step(1.0, 2).ranks(ranks));
        let [alone, shared] = jobs.each_ref().map(Job::solve);
        assert!(distance(&shared.stored().fields(), &alone.stored().fields()) < 1e-9, "{settings}");
        for count in ["counts.factorisations", "counts.multigrid_cycles"] {
            assert_eq!(shared.figure(count), alone.figure(count), "{settings}");
        }
    }
}

#[test]
fn pores_and_contrasts_take_few_cycles() {
    let noise = "sin(23*x+7*y)+sin(19*y-11*z+1)+sin(21*z+9*x+2)+sin(13*x-14*y+12*z)";
    // Closed pores, good islands in a poor conductor, and poor ones in a good one.
    for (settings, most) in [
        (format!("region=[{{where='{noise}>-0.3',wall={{neumann=0}}}}]"), 28.0),
        (format!("equation.diffusion=if({noise}>1.2,1e6,1)"), 36.0),
        (format!("equation.diffusion=if({noise}>-0.3,1e-6,1)"), 28.0),
    ] {
        for ranks in [1, 7] {
            let grid = "grid.nodes=[23,24,22] grid.scheme=cells grid.periodic=['y']";
            let cycles = cycles_per_step(CUBE, &format!("{grid} {settings}"), ranks);
            assert!(cycles <= most, "{settings} on {ranks} ranks: {cycles}");
        }
    }
}

#[test]
fn flat_cells_along_any_axes_take_few_cycles() {
    for diffusion in ["[100,1,1]", "[1,100,1]", "[1,1,100]", "[100,1,100]", "[1,100,1e4]"] {
        let cycles = cycles_per_step(CUBE, &format!("grid.nodes=[24,21,26] equation.diffusion={diffusion}"), 2);
        assert!(cycles <= 13.0, "{diffusion}: {cycles}");
    }
}

#[test]
fn ranks_may_have_two_planes_or_none() {
    assert!(cycles_per_step(CUBE, "grid.nodes=[12,12,13]", 5) <= 11.0);
    assert!(cycles_per_step(CUBE, "grid.nodes=[12,12,5]", 5) <= 11.0);
}

#[test]
fn walls_jumps_winds_units_and_anisotropy_take_few_cycles() {
    for (settings, most) in [
        (INSULATED, 11.0),
        ("boundary.y_max={robin={coefficient=50,ambient=1}}", 11.0),
        ("equation.diffusion=if(abs(x-0.4)<0.2,if(abs(y-0.5)<0.3,1e4,1),1)", 15.0),
        ("equation.diffusion=1e-3 equation.wind=['y-0.5','0.5-x']", 35.0),
        ("equation.diffusion=1e-45 equation.capacity=1e-45", 11.0),
        ("equation.diffusion=[1,10]", 26.0),
        ("equation.diffusion=[1,1e4]", 9.0),
    ] {
        let cycles = cycles_per_step(SQUARE, &format!("grid.nodes=[97,110] {settings}"), 3);
        assert!(cycles <= most, "{settings}: {cycles}");
    }
}

#[test]
fn holes_slits_seams_and_graded_cells_take_few_cycles() {
    let graded =
        |growth: f64| format!("grid={{x={{breaks=[0,1],cells=60,growth={growth}}},y={{breaks=[0,1],cells=60}}}}");
    for settings in [
        "region=[{where='(x-0.5)^2+(y-0.4)^2<0.05',wall={dirichlet=1}}]",
        "region=[{where='(x-0.5)^2+(y-0.4)^2<0.05',wall={neumann=1}}]",
        "region=[{where='(y>0.1)*(mod(x,0.1)<0.011)*(x>0.05)',wall={neumann=0}}]",
        "grid.periodic=['y']",
        "grid.geometry=cylindrical",
        &graded(1.02),
        &graded(1.2),
    ] {
        let cycles = cycles_per_step(SQUARE, &format!("grid.nodes=[97,110] {settings}"), 3);
        assert!(cycles <= 18.0, "{settings}: {cycles}");
    }
}

#[test]
fn an_operator_that_is_singular_in_single_precision_is_solved() {
    let settings = format!("grid.nodes=[97,110] {INSULATED} equation.capacity=1e-5");
    let job = Job::new(SQUARE).sets(&settings).sets("solver.method=stepping solver.linear=multigrid");
    let job = job.every_step(1.0, 2).ranks(2);
    assert!(distance(&job.solve().stored().fields(), &stepped(SQUARE, &settings, 1.0, 2)) < 1e-5);
}

#[test]
fn an_all_but_singular_steady_state_is_right_or_refused() {
    // The wind blows outwards from the middle, so the far half hardly feels the wall.
    let job = Job::new(
        "grid = { domain = [[0, 0.2203]], nodes = 297 }
        equation = { diffusion = 1.6656e-10, wind = ['1.12276e-6 * (x/0.2203 - 0.48)'], capacity = 40, initial.steady = 0 }
        boundary = { x_min.dirichlet = 1.88e6, x_max.neumann = 0 }
        time = { end = 2e7, steps = 4 }
        solver = { method = 'stepping', linear = 'multigrid' }
        output.snapshots = [0]",
    );
    let run = job.run();
    match run.code {
        0 => assert!(run.stored().array("snapshots/u").iter().all(|u| (u / 1.88e6 - 1.0).abs() < 1e-5)),
        _ => run.refused(1, &["multigrid", "direct"]),
    }
}
