use super::*;
use crate::answers::promise::python;

#[test]
fn every_format_and_type_gives_the_answer_of_the_reference_on_any_ranks() {
    python("array_formats", |command| {
        command.arg(BINARY);
    });
}

#[test]
fn layers_conduct_in_series_and_the_result_holds_centres_and_faces() {
    let job = layers().ranks(7);
    let run = job.solve();
    assert!((answer(&run) - 0.6).abs() < 1e-6 && run.stderr.is_empty(), "{}{}", run.stdout, run.stderr);
    let stored = run.stored();
    assert_eq!(stored.array("grid/y").as_slice().unwrap(), [0.0625, 0.1875, 0.3125, 0.4375]);
    assert_eq!(stored.array("grid/y_faces").as_slice().unwrap(), [0.0, 0.125, 0.25, 0.375, 0.5]);
    assert_eq!((stored.array("grid/solid").shape(), stored.array("grid/solid").sum()), (&[4, 8][..], 24.0));
}

#[test]
fn cells_are_of_second_order_on_a_graded_grid() {
    let problem = "equation = { diffusion = '1 + x', exact = 'exp(x) * cos(y)', source = '-exp(x) * cos(y)' }\n\
        time.steady = true\nsolver.tolerance = 1e-10\ngrid.scheme = 'cells'\n[boundary]\n\
        default.dirichlet = 'exp(x) * cos(y)'\ny_max.neumann = '-(1 + x) * exp(x) * sin(y)'\n\
        x_max.robin = { coefficient = 2, ambient = '2 * exp(x) * cos(y)' }";
    let errors = [8, 16, 32].map(|cells| {
        let axis =
            |ratio: f64| format!("{{breaks=[0,1],cells=[{cells}],growth=[{}]}}", ratio.powf(1.0 / f64::from(cells)));
        Job::new(problem).sets(&format!("grid.x={} grid.y={}", axis(5.0), axis(0.3))).solve().figure("error")
    });
    assert!(errors.windows(2).all(|pair| (1.9..2.1).contains(&(pair[0] / pair[1]).log2())), "{errors:?}");
}

#[test]
fn cells_that_touch_along_an_edge_exchange_nothing_and_nodes_warn_that_they_do() {
    let problem = "grid = { domain = [[0, 2], [0, 1], [0, 2]], nodes = [3, 2, 3] }\ntime.steady = true\n\
        boundary = { default.neumann = 0, z_min.dirichlet = 1, z_max.dirichlet = 0 }\n\
        region = [{ where = '(x < 1) != (z < 1)', wall.neumann = 0 }]\noutput.measures.through.flux = 'z_max'";
    let on_cells = Job::new(problem).set("grid.scheme=cells").solve();
    assert!(answer(&on_cells).abs() < 1e-14 && on_cells.stderr.is_empty(), "{}{}", on_cells.stdout, on_cells.stderr);
    let on_nodes = Job::new(problem).solve();
    assert!(
        answer(&on_nodes) > 0.1 && on_nodes.report()["warnings"].to_string().contains("scheme"),
        "{}",
        on_nodes.stdout
    );
}

/// One entry in 10 000 has a signal of its own, which no sample would find.
#[test]
fn a_load_that_does_not_separate_keeps_a_single_entry() {
    let mut rates = vec![1; 10_000];
    rates[6137] = 90;
    let problem = "fields.rate = { file = 'rate.npy', at = 'nodes' }\ngrid = { domain = [[0, 1], [0, 1]], nodes = 100 }\n\
        equation = { diffusion = 1e-4, source = 'sin(rate * t)' }\ntime = { end = 1, steps = 40 }";
    let [projected, stepped] = ["rksm", "stepping"].map(|method| {
        let job = Job::new(problem).file("rate.npy", npy("|u1", "(100, 100)", &rates)).every_step(1.0, 40);
        job.set(format!("solver.method={method}")).solve().stored().matrix("snapshots/u")
    });
    assert!(distance(&projected, &stepped) < 1e-5);
}

/// Terms that a mesh takes at its nodes have a value for each material round the node.
#[test]
fn on_a_mesh_a_field_at_cells_acts_as_regions_do() {
    let material =
        |k: &str| format!("capacity='{k}*(1+u^2)',diffusion='{k}*if(u<0.3,1,2)',source='{k}*if(u<0.2,3,1)*(1+x*t)'");
    let problem = "mesh = { file = 'body.msh', mass = 'lumped' }\nfields.k.file = 'k.npy'\n\
        time = { end = 0.5, steps = 5 }\nsolver.tolerance = 1e-10";
    let last_field = |settings: String, ranks: usize| {
        let job = Job::new(problem).file("body.msh", include_bytes!("../../formats/problem-3.msh"));
        let job = job.file("k.npy", npy("|u1", "(1, 2)", &[1, 3])).sets(&settings).ranks(ranks);
        job.set("boundary.default.robin={coefficient=2,ambient=0}").solve().stored().array("snapshots/u")
    };
    let by_regions =
        last_field(format!("equation={{{}}} region=[{{where='k==3',{}}}]", material("1"), material("3")), 1);
    let by_field = last_field(format!("equation={{{}}}", material("k")), 3);
    assert!(by_regions.iter().any(|&u| u > 0.3) && distance(&by_field, &by_regions) < 1e-8);
}
