//! Parts that start unlike, and contacts between them, on grids.

use crate::support::*;

const SCHEMES: [&str; 2] = ["grid.scheme=nodes", "grid.scheme=cells"];

/// The last value of each output, in a run that must not warn.
fn finals(job: &Job) -> Vec<f64> {
    let report = job.solve().report();
    assert_eq!(report["warnings"].to_string(), "[]", "{:?}", job.overrides);
    report["outputs"].as_array().unwrap().iter().map(|output| output["final"].as_f64().unwrap()).collect()
}

#[track_caller]
fn assert_finals(job: &Job, expected: &[f64], relative: f64) {
    let ours = finals(job);
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= relative * b.abs();
    let agrees = ours.len() == expected.len() && ours.iter().zip(expected).all(is_near);
    assert!(agrees, "{ours:?} for {expected:?} with {:?} on {} ranks", job.overrides, job.ranks);
}

fn insert(settings: &str) -> Job {
    Job::new(case("reported/hot_insert")).sets(settings)
}

fn joint(settings: &str) -> Job {
    Job::new(case("reported/pressed_joint").replace("wall =", "name = 'joint'\nwall =")).sets(settings)
}

/// The probes and the flux of the pressed joint, for a conductance.
fn in_series(contact: f64) -> [f64; 3] {
    let flux = 100.0 / (0.01 / 200.0 + 1.0 / contact + 0.02 / 50.0);
    [100.0 - flux * 0.005 / 200.0, flux * 0.01 / 50.0, flux]
}

#[test]
fn a_hot_insert_keeps_its_heat_on_any_grid() {
    let level = |[copper, foam]: [f64; 2]| (3.4e6 * copper * 200.0 + 4e4 * foam * 20.0) / (3.4e6 * copper + 4e4 * foam);
    for (settings, ranks) in [
        ("grid.nodes=21", 1),
        ("grid.nodes=4", 3),
        ("time.adaptive=true", 1),
        ("time.adaptive=true grid.scheme=cells", 3),
        ("time.end=[1,2e5] time.steps=[3,100]", 1),
    ] {
        assert_finals(&insert(settings).ranks(ranks), &[level([2.0, 18.0])], 1e-5);
    }
    assert_finals(&insert("grid.geometry=spherical"), &[level([1.0, 999.0])], 1e-5);
    // 2 (3.4e6 + 1e4 u) from the level up to 200 is 18 times 4e4 from 20 up to the level.
    let [a, b, c]: [f64; 3] = [1e4, 6.8e6 + 7.2e5, 6.8e6 * 200.0 + 4e8 + 7.2e5 * 20.0];
    let root = ((b * b + 4.0 * a * c).sqrt() - b) / (2.0 * a);
    assert_finals(&insert("region.copper.capacity=3.4e6+1e4*u").ranks(3), &[root], 1e-5);
}

#[test]
fn a_closed_pocket_settles_at_the_mean_of_its_regions() {
    let problem = "grid = { domain = [[0, 10]], nodes = 11 }\nequation.initial = 1\ntime.steady = true\n\
        boundary = { x_min.dirichlet = 5, x_max.neumann = 0 }\noutput.probes = [[3], [8]]\n\
        region = [{ box = [[6, 6]], wall.contact = 0 }, { box = [[9, 10]], capacity = 3, initial = 9 }]";
    for scheme in SCHEMES {
        assert_finals(&Job::new(problem).set(scheme).ranks(3), &[5.0, 5.0], 1e-9);
        assert_finals(&Job::new(problem).set(scheme).set("equation.initial=3"), &[5.0, 6.0], 1e-9);
    }
}

#[test]
fn a_contact_is_a_resistance_in_series() {
    for scheme in SCHEMES {
        for ranks in [1, 3] {
            assert_finals(&joint(scheme).ranks(ranks), &in_series(5000.0), 1e-8);
        }
        // It tightens with time.
        let in_time = "time={end=2,steps=20} region.joint.wall.contact=min(1e3+4e3*t,5e3)";
        assert_finals(&joint(scheme).sets(in_time), &in_series(5000.0), 1e-5);
        assert_finals(&joint(scheme).sets(in_time).set("time.adaptive=true").ranks(3), &in_series(5000.0), 1e-5);
        // With the flux q, the mean of the two sides is 50 + 1.75e-4 q, which at 5000 is 1000 / 13.
        assert_finals(&joint(scheme).set("region.joint.wall.contact=65*u").ranks(3), &in_series(5000.0), 1e-6);
    }
}

#[test]
fn what_crosses_a_contact_leaves_the_part_before_it() {
    let regions = "region=[{name='first',box=[[0,0.01]],diffusion=200,source=1e7},\
        {name='joint',box=[[0.01,0.01]],wall.contact='5000+slope*u'}]";
    let measures = "output={measures={across.flux='joint',made.flux='first',through.flux='x_max'}}";
    // The source raises the far end of the first bar by 2.5.
    let flux = in_series(5000.0)[2] * 1.025;
    for scheme in SCHEMES {
        for (slope, ranks) in [(0.0, 1), (1e-9, 3)] {
            let job = joint(scheme).set(regions).set(measures).set(format!("parameters.slope={slope:e}"));
            assert_finals(&job.ranks(ranks), &[flux, 1e5, flux], 1e-6);
        }
    }
}

#[test]
fn two_contacts_in_a_pipe_wall_follow_the_logarithm() {
    let problem = "grid = { domain = [[1, 4], [0, 1]], nodes = [61, 3], geometry = 'cylindrical' }\ntime.steady = true\n\
        boundary = { x_min.dirichlet = 1, x_max.dirichlet = 0, default.neumann = 0 }\n\
        region = [{ box = [[2, 2], [0, 1]], wall.contact = 1 }, { box = [[3, 3], [0, 1]], wall.contact = 'r' }]\n\
        output.measures.out.flux = 'x_max'";
    let flux = std::f64::consts::TAU / (4_f64.ln() + 1.0 / 2.0 + 1.0 / 9.0);
    for scheme in SCHEMES {
        assert_finals(&Job::new(problem).set(scheme).ranks(3), &[flux], 2e-4);
    }
}

#[test]
fn heat_made_in_a_contact_goes_half_to_each_side() {
    let problem = "grid = { domain = [[0, 3]], nodes = 7 }\ntime.steady = true\n\
        region = [{ name = 'joint', box = [[1, 1]], wall.contact = 0.5, power = 10 }]\n\
        output.measures = { left.flux = 'x_min', right.flux = 'x_max' }";
    // From the middle of the contact, the resistances are 2 and 3.
    for scheme in SCHEMES {
        assert_finals(&Job::new(problem).set(scheme), &[6.0, 4.0], 1e-8);
    }
}

/// A plate with a crack across half of it.
const CRACKED: &str = "grid = { domain = [[0, 1], [0, 1]], nodes = 33 }\ntime.steady = true\nequation.source = 'x * y'\n\
    boundary = { y_min.dirichlet = 1, y_max.dirichlet = 0, default.neumann = 0 }\n\
    region = [{ name = 'crack', box = [[0, 0.5], [0.5, 0.5]], wall.contact = 0 }]\n\
    output = { probes = [[0.25, 0.25], [0.75, 0.5]], measures.out.flux = 'y_max' }";

#[test]
fn a_contact_need_not_span_the_body() {
    // A slit of next to no width has the same nodes, but for the tie.
    let slit = finals(
        &Job::new(CRACKED)
            .set("region=[{box=[[0,0.5],[0.5,0.500001]],wall.neumann=0}]")
            .set("grid={x={breaks=[0,1],cells=32},y={breaks=[0,0.5,0.500001,1],cells=[16,1,16]}}"),
    );
    for (settings, ranks) in
        [("solver.linear=direct", 1), ("solver.linear=multigrid", 3), ("equation.reaction=1e-9*u", 3)]
    {
        assert_finals(&Job::new(CRACKED).sets(settings).ranks(ranks), &slit, 1e-5);
    }
    assert_finals(&Job::new(CRACKED).set("grid.scheme=cells").set("output.probes=[]").ranks(3), &slit[2..], 0.03);
}

#[test]
fn a_tight_contact_changes_nothing_beside_holes_patches_and_a_wind() {
    let regions = "{box=[[0.625,0.75],[0.25,0.5]],wall.robin={coefficient=3,ambient=2}},\
        {where='(x-0.3)^2+(y-0.66)^2<0.03',wall.neumann=1},{box=[[0.875,1],[0.5,0.75]],wall.dirichlet=0.3},\
        {box=[[0.625,0.6875],[0.5,0.5]],wall.neumann=2},{box=[[0.5,0.75],[0.5,0.5]],power=1},\
        {box=[[0,0],[0.25,0.5]],wall.dirichlet=0.5},{box=[[0,1],[0,0.5]],diffusion=3}";
    let with = |more: &str| Job::new(CRACKED).set("equation.wind=[1,2]").set(format!("region=[{regions}{more}]"));
    let contacts = ",{box=[[0,0.25],[0.5,0.5]],wall.contact=1e8},{box=[[0.5,0.5],[0,1]],wall.contact=1e8}";
    assert_finals(&with(contacts).ranks(3), &finals(&with("")), 1e-4);
}

#[test]
fn results_hold_both_sides_of_a_contact() {
    let job = joint("grid.refine=2 output.file=first.h5 output.probes=[[0.01]]");
    let stored = job.solve().stored();
    let (nodes, field, flux) = (stored.array("grid/x"), stored.matrix("snapshots/u"), in_series(5000.0)[2]);
    assert_eq!((nodes.len(), nodes[20]), (62, nodes[21]));
    assert!((field[[0, 20]] - field[[0, 21]] - flux / 5000.0).abs() < 1e-6);
    assert!((stored.matrix("outputs")[[0, 0]] - 1000.0 / 13.0).abs() < 1e-6);
    assert_eq!(job.command(&["plot", "first.h5", "--output", "first.svg"]).code, 0);

    // On another grid the steady state stays at rest.
    let next =
        job.sets("grid.refine=3 output.file=next.h5 time={end=1e-9,steps=1} equation.initial={result='first.h5'}");
    let fields = next.every_step(1e-9, 1).ranks(3).solve().stored().matrix("snapshots/u");
    assert!(fields.rows().into_iter().all(|field| (field[30] - field[31] - flux / 5000.0).abs() < 1e-6), "{fields}");

    let ladder = joint("").set("equation.source=1e10*x").set("output.probes=[[0.0095]]");
    let overrides: Vec<&str> = ladder.overrides.iter().map(String::as_str).collect();
    let report = ladder.command(&[&["converge", "problem.toml", "--json"], &overrides[..]].concat()).report();
    let limit = report["outputs"][0]["final"].as_f64().unwrap();
    assert_finals(&ladder.sets("grid.refine=64 output.measures={}"), &[limit], 1e-6);
}

#[test]
fn what_cannot_be_is_refused() {
    for (job, words) in [
        (insert("equation.initial={steady=0}"), ["region.copper.initial", "steady or stored"]),
        (insert("region=[{box=[[0.01,0.01]],initial=1}]"), ["initial", "flat box"]),
        (insert("region.copper.initial=1/x"), ["region.copper.initial", "finite"]),
        (joint("region.joint.box=[[0.01,0.02]]"), ["wall", "flat along exactly one axis"]),
        (joint("region.joint.box=[[0.03,0.03]]"), ["wall", "no other side"]),
        (joint("region.joint.wall.contact=-1"), ["contact", "not negative"]),
        (joint("region.joint.wall.contact=-1 grid.scheme=cells"), ["contact", "not negative"]),
    ] {
        job.run().refused(2, &words);
    }
    assert!(joint("grid.scheme=cells output.probes=[[0.0101]]").solve().stderr.contains("mixes its two sides"));
}
