//! Many inputs, each solved for apart, against plain stepping.

use crate::support::*;

/// So many heated lines, each with a signal and a mean of its own, in a graded body on an offset.
fn lines(count: usize) -> String {
    let mut problem = "equation.initial = 300\nboundary.default.robin = { coefficient = 2, ambient = 300 }\n\
        time = { end = 0.5, steps = 60, order = 2 }\n[grid]\nx = { breaks = [0, 1], cells = [12] }\n\
        y = { breaks = [0, 1], cells = [9], growth = [1.2] }\nz = { breaks = [0, 1], cells = [5] }\n"
        .to_owned();
    for k in 0..count {
        let x = (k + 1) as f64 / 12.0;
        problem += &format!(
            "[[region]]\nname = 'r{k}'\nbox = [[{x}, {x}], [0, 0], [0, 0.6]]\npower = 'sin({} * t)^2'\n",
            3 * k + 1
        );
        problem += &format!("[output.measures.m{k}]\nmean = 'r{k}'\n");
    }
    problem
}

fn reasons(run: &Run) -> String {
    run.report()["reasons"].to_string()
}

#[test]
fn few_inputs_keep_one_basis_however_many_the_steps_and_many_inputs_do_not() {
    let superposes = |job: Job| reasons(&job.command(&["check", "problem.toml", "--json"])).contains("superposition");
    let one_source = std::fs::read_to_string(root().join("configs/heat3d_source.toml")).unwrap();
    for steps in ["131072", "4194304"] {
        let problem = format!("solver.tolerance = 1e-8\n{}", one_source.replace("65536", steps));
        assert!(!superposes(Job::new(problem)), "{steps}");
    }
    let many = lines(11).replace("[12]", "[120]").replace("[5]", "[50]");
    assert!(superposes(Job::new(many.replace("steps = 60", "steps = 4096"))));
}

#[test]
fn one_core_that_sharp_loads_make_large_gives_way_to_superposition() {
    let mut problem = "grid = { domain = [[0, 1], [0, 1], [0, 1]], nodes = [401, 381, 361] }\n\
        time = { end = 0.1, steps = 4000 }\noutput.probes = [[0.3, 0.5, 0.5], [0.21, 0.25, 0.4]]\n"
        .to_owned();
    for (x, y) in [(0.2, 0.25), (0.35, 0.7), (0.55, 0.4), (0.9, 0.15)] {
        problem += &format!("[[region]]\nbox = [[{x}, {x}], [{y}, {y}], [0.1, 0.7]]\npower = 1\n");
    }
    let job = |settings: &str| Job::new(&problem).sets("output.solution=false").sets(settings);
    let on_one_core = job("solver.superposition=false solver.tolerance=1e-4").solve().stored().array("outputs");
    for ranks in [1, 3] {
        let job = job("").ranks(ranks);
        let run = job.solve();
        assert!(reasons(&run).contains("superposition") && run.stderr.is_empty(), "{}", reasons(&run));
        assert!(distance(&run.stored().array("outputs"), &on_one_core) < 1e-3);
    }
}

#[test]
fn both_forms_agree_with_stepping_with_or_without_factors_on_any_ranks() {
    let job = |settings: &str| Job::new(lines(9)).sets("solver.tolerance=1e-8 output.snapshots=[0.25]").sets(settings);
    let reference = job("solver.method=stepping").solve().stored();
    let change = |stored: &Stored, name: &str| stored.array(name) - 300.0;
    for form in ["solver.basis=tensor", "solver.basis=full solver.linear=direct", "solver.linear=multigrid"] {
        for (ranks, solution) in
            [(1, true), (3, false), (11, true)].into_iter().filter(|way| way.0 < 11 || form.ends_with("direct"))
        {
            let job = job(form).sets(&format!("solver.superposition=true output.solution={solution}")).ranks(ranks);
            let run = job.solve();
            assert!(reasons(&run).contains("superposition") && run.stderr.is_empty(), "{form}: {}", run.stderr);
            for name in ["outputs", "snapshots/u"] {
                assert!(
                    distance(&change(&run.stored(), name), &change(&reference, name)) < 1e-7,
                    "{form} {ranks} {name}"
                );
            }
            if solution {
                assert!(
                    distance(
                        &(run.stored().field(30) - 300.0),
                        &change(&reference, "snapshots/u").flatten().to_owned()
                    ) < 1e-7
                );
            }
        }
    }
}

#[test]
fn the_solves_are_linear_in_the_inputs_and_the_factorisations_are_shared() {
    let counts = |inputs: usize| {
        let job = Job::new(lines(inputs)).sets("solver.superposition=true solver.basis=full solver.linear=direct");
        let counts = job.solve().report()["counts"].clone();
        ["solves", "factorisations"].map(|key| counts[key].as_u64().unwrap())
    };
    let ([few, _], [many, factorisations]) = (counts(3), counts(11));
    assert!(3 * many <= 11 * few + 12 && factorisations <= 6, "{few} {many} {factorisations}");
}

#[test]
fn tables_that_share_a_file_read_their_own_columns() {
    let problem = "grid = { domain = [[0, 1]], nodes = 3 }\nboundary.default.neumann = 0\ntime = { end = 1, steps = 1 }\n\
        equation.source = 'a(t) + 10 * b(t) + 100 * c(t)'\noutput.probes = [[0.5]]\n[tables]\n\
        a = { file = 'log.csv', columns = ['t', 'a'] }\nb = { file = 'log.csv', columns = ['t', '7'] }\n\
        c = { file = 'log.csv', columns = [1, 4], missing = [''] }";
    let job = Job::new(problem).file("log.csv", "t,a,7,c\n0,0,0,2\n1,1,2,\n2,0,0,4\n");
    assert!((job.solve().stored().matrix("outputs")[[1, 0]] - 321.0).abs() < 1e-9);
}
