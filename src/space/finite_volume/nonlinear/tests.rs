//! The Jacobian of a varying balance against differences of its losses.

use super::{Balance, Linearised, Unknowns};
use crate::base::dense::{axpy, dot, noise};
use crate::base::parallel::Comm;
use crate::base::parallel::memory::Budget;
use crate::problem::Problem;
use crate::space::{Discretisation, Grid};

const POLE: f64 = 3.0;
const TIME: f64 = 0.4;
const BODY: &str = r#"
    grid = { x = { breaks = [0, 2], cells = 7, growth = 1.3 }, y = [0, 0.2, 0.5, 0.6, 1] }
    tables.k = { points = [[0, 1], [1.4, 3], [3, 2]] }
    region = [
        { box = [[0, 0.5], [0, 0.5]], capacity = "2 + u^2", diffusion = ["k(u)", "u^1.5"], reaction = "u * t" },
        { box = [[1, 1.5], [0.5, 0.6]], wall = { robin = { coefficient = "1 + sqrt(u)", ambient = "u / 3" } } },
    ]
    boundary = { default.neumann = "1 - u^4", x_min.dirichlet = "1 + y" }
    time = { end = 1, steps = 1 }
    [equation]
    capacity = "1 + exp(-((u - 1.5) / 0.2)^2)"
    diffusion = "(1 + x) * if(u < 1.3, 2 + u, 1 / u)"
    source = "x * exp(u) - u / (u + 0.5)""#;

#[test]
fn the_jacobian_equals_differences_of_the_residual() {
    let winds = ["[0, 0]", "['9 * u', 'x - u^2']", "['4 + 4 * exp(-((u - 1.5) / 0.2)^2)', 0]"];
    for (wind, scheme) in winds.iter().flat_map(|wind| ["centred", "upwind", "fitted"].map(|scheme| (wind, scheme))) {
        let settings = [format!("equation.wind={wind}"), format!("equation.convection='{scheme}'")];
        let problem = Problem::parse(BODY, "body.toml", &settings).unwrap();
        let grid = Grid::of(problem.grid().unwrap());
        let comm = Comm::alone();
        let body = Discretisation::of(&problem, &grid, &comm, Budget::UNLIMITED).unwrap().numbered().unwrap();
        let unknowns = Unknowns::of(&body);
        let balance = Balance::of(&body, false).unwrap();
        let draw = |seed: u64, mean: f64| {
            unknowns.pick(&(seed..).take(body.volumes.len()).map(|node| mean + noise(node) / 2.0).collect::<Vec<_>>())
        };
        let [state, direction] = [draw(0, 1.5), draw(1000, 0.0)];

        let mut linearised = Linearised::new(&unknowns);
        let mut losses_at = |distance: f64| {
            let [mut u, mut before] = [0; 2].map(|_| unknowns.zero_field());
            unknowns.place(&vec![1.0; state.len()], &mut before);
            unknowns.place(&state.iter().zip(&direction).map(|(u, d)| u + distance * d).collect::<Vec<_>>(), &mut u);
            let rise: Vec<f64> = u.iter().zip(&before).map(|(u, before)| u - before).collect();
            unknowns.impose_dirichlet(TIME, &mut u).unwrap();
            linearised.update(&balance, &unknowns, TIME, &u).unwrap();
            linearised.update_masses(&balance, &unknowns, TIME, &u).unwrap();
            balance.add_enthalpy(&body, TIME, &before, &rise, POLE, &mut linearised.losses).unwrap();
            // These sources are gentle, so all their tangents serve.
            assert!(!linearised.add_rough_sources(&balance.rough_sources(&body, TIME), POLE, &u, &before));
            unknowns.pick(&linearised.losses)
        };
        let [ahead, behind, _] = [1e-6, -1e-6, 0.0].map(&mut losses_at);
        let mut product = vec![0.0; state.len()];
        linearised.apply(&unknowns, POLE, &direction, &mut unknowns.zero_field(), &mut product);
        let size = dot(&product, &product).sqrt();
        axpy(&mut product, -0.5e6, &ahead);
        axpy(&mut product, 0.5e6, &behind);
        assert!(dot(&product, &product).sqrt() < 1e-7 * size, "{wind}, {scheme}: {product:?}");
    }
}
