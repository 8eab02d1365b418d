//! The error promise on seeded random problems from the whole interface, against stepping.
//!
//! `SPACETIME_HPC_DRAWS=FIRST..END` chooses the seeds, and `SPACETIME_HPC_KEEP=FOLDER` keeps their problem files.

use crate::support::*;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use std::collections::BTreeMap;

struct Draw {
    random: SmallRng,
    axes: usize,
    /// The units of length, time, capacity and the solution.
    units: [f64; 4],
}

impl Draw {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.random_range(0..choices.len())].clone()
    }

    fn magnitude(&mut self, low: f64, high: f64) -> f64 {
        10_f64.powf(self.random.random_range(low..high))
    }

    /// One of `shapes` times `scale`. In a shape, A is the coordinate of `axis`, B and C are random ones, S is time, and # a random number.
    fn formula(&mut self, shapes: &[&str], axis: usize, scale: f64) -> String {
        let coordinate = |axis: usize, length: f64| format!("({}/{length:e})", ["x", "y", "z"][axis]);
        let mut text = String::new();
        for character in self.pick(shapes).chars() {
            text += &match character {
                'A' => coordinate(axis, self.units[0]),
                'B' | 'C' => coordinate(self.random.random_range(0..self.axes), self.units[0]),
                'S' => format!("(t/{:e})", self.units[1]),
                '#' => format!("{:.7}", self.random.random_range(0.1..0.9)),
                other => other.to_string(),
            };
        }
        format!("'{scale:e} * ({text})'")
    }

    fn data(&mut self, scale: f64, in_time: bool) -> String {
        let steady =
            ["0", "1", "B*(1 - C)", "sin(9*#*B) * exp(C)", "B < #", "abs(B - C + #/9)", "1/(1 + B*C)", "mod(13*B, #)"];
        let moving = [
            "sin(9*#*S) * B",
            "(S < #) * (B > #)",
            "cos(B*S*3) + C",
            "exp(-((B - S)^2 + (C - #)^2)/0.05)",
            "sqrt(S) - B",
            "sin(700*#*S)",
            "mod(9*S, #) * C",
        ];
        let scale = scale * self.magnitude(-2.0, 2.0);
        if in_time && self.random.random_bool(0.6) {
            self.formula(&moving, 0, scale)
        } else {
            self.formula(&steady, 0, scale)
        }
    }

    /// The problem, its end and its steps.
    fn problem(&mut self) -> (String, f64, usize) {
        let [length, end, capacity, unit] = self.units;
        let nodes: Vec<usize> =
            (0..self.axes).map(|_| self.random.random_range(3..[300, 36, 13][self.axes - 1])).collect();
        let diffusion = capacity * length * length / end * self.magnitude(-3.0, 2.5);
        let separable = self.random.random_bool(0.5);
        let (positive, signed): (&[&str], &[&str]) = match separable {
            true => (&["1", "1", "1 + A", "if(A < #, 1, 100)"], &["1", "A - #", "-1", "cos(5*A)"]),
            false => (
                &["1", "1 + B*C", "if((B - #)^2 + (C - #)^2 < 0.1, 300, 1)", "exp(3*B)"],
                &["1", "B - #", "B*(1 - C^2)", "sin(6*B)"],
            ),
        };
        let speed =
            self.pick(&[0.0, 0.0, 0.3, 1.0, 5.0]) * (capacity * length / end).min(diffusion / length * nodes[0] as f64);
        let per_axis = |draw: &mut Draw, shapes: &[&str], scale: f64| {
            (0..draw.axes).map(|axis| draw.formula(shapes, axis, scale)).collect::<Vec<_>>().join(", ")
        };
        let mut text =
            format!("[grid]\ndomain = {:?}\nnodes = {nodes:?}\n[equation]\n", vec![[0.0, length]; self.axes]);
        text += &format!(
            "capacity = {}\n",
            self.formula(if separable && self.axes > 1 { &["1"] } else { positive }, 0, capacity)
        );
        text += &format!(
            "diffusion = [{}]\nwind = [{}]\n",
            per_axis(self, positive, diffusion),
            per_axis(self, signed, speed)
        );
        let reaction = self.pick(&[0.0, 0.0, 1.0, 100.0, -3.0]) * capacity / end;
        text += &format!(
            "reaction = {}\nsource = {}\n",
            self.formula(&["1", "A", if separable { "A + B" } else { "B*C" }], 0, reaction),
            self.data(unit * capacity / end, true)
        );

        let (mut walls, mut anchored) = (String::from("[boundary]\n"), false);
        for name in ["x_min", "x_max", "y_min", "y_max", "z_min", "z_max"].into_iter().take(2 * self.axes) {
            let (kind, scale) = (self.pick(&["dirichlet", "neumann", "neumann", "robin"]), self.pick(&[0.0, unit]));
            anchored |= kind == "dirichlet";
            let transfer = diffusion / length * self.magnitude(-2.0, 2.0);
            walls += &match kind {
                "robin" => format!(
                    "{name}.robin = {{ coefficient = {}, ambient = {} }}\n",
                    self.formula(&positive[..2], 0, transfer),
                    self.data(scale, true)
                ),
                _ => format!(
                    "{name}.{kind} = {}\n",
                    self.data(if kind == "neumann" { scale * diffusion / length } else { scale }, true)
                ),
            };
        }
        text += &match anchored && reaction >= 0.0 && self.random.random_bool(0.2) {
            true => format!("initial.steady = {}\n", self.data(unit * diffusion / (length * length), false)),
            false => format!("initial = {}\n", self.data(unit, false)),
        };
        let (steps, order, start) = (
            self.pick(&[1, 2, 5, 17, 64, 211, 600, 1500]),
            self.random.random_range(1..=6),
            self.pick(&["auto", "auto", "auto", "exact"]),
        );
        if start == "exact" {
            text += &format!("exact = {}\n", self.formula(&["B*exp(-S)", "1 + sin(B*S)"], 0, unit));
        }
        (
            format!("{text}{walls}[time]\nend = {end:e}\nsteps = {steps}\norder = {order}\nstart = '{start}'\n"),
            end,
            steps,
        )
    }
}

/// What became of one draw: `Ok` with its kind of ending, or `Err` with a broken promise.
fn outcome(seed: u64) -> Result<(String, f64), String> {
    let mut random = SmallRng::seed_from_u64(seed);
    let scaled = random.random_bool(0.6);
    let units = [0; 4].map(|_| if scaled { 10_f64.powf(random.random_range(-9.0..9.0)) } else { 1.0 });
    let mut draw = Draw { axes: random.random_range(1..=3), random, units };
    let (problem, end, steps) = draw.problem();
    let tolerance = draw.pick(&[1e-3, 1e-6, 1e-6, 1e-8]);
    let choices = [
        "",
        "",
        "solver.method=rksm",
        "solver.method=rksm solver.inner=fft",
        "solver.method=eksm",
        "solver.method=eksm solver.basis=full",
        "solver.basis=full",
        "solver.basis=full solver.inner=recurrence",
        "solver.linear=multigrid solver.method=rksm",
        "solver.linear=multigrid solver.method=stepping",
        "solver.method=direct",
        "solver.method=fgmres",
        "solver.method=lr-fgmres",
    ];
    let settings = format!("{} solver.tolerance={tolerance:e}", draw.pick(&choices));
    let ranks = draw.pick(&[1, 1, 1, 1, 1, 1, 2, 3]);
    let describe = |what: String| format!("seed {seed}, {settings} on {ranks} ranks: {what}\n{problem}");

    let job = Job::new(&problem).sets(&settings).every_step(end, steps).ranks(ranks);
    if let Some(folder) = std::env::var_os("SPACETIME_HPC_KEEP") {
        std::fs::write(
            std::path::Path::new(&folder).join(format!("{seed}.toml")),
            format!("# {settings}, {ranks} ranks\n{problem}"),
        )
        .unwrap();
    }
    let run = job.run();
    if run.code != 0 {
        let message = run.stderr.lines().find(|line| line.starts_with("error: ")).unwrap_or_default();
        let known = ["multigrid does not converge", "overflows", "cannot apply"]
            .into_iter()
            .find(|cause| message.contains(cause));
        println!("seed {seed}, {settings}: {message}");
        return match (run.code, known) {
            (3, _) => Ok((format!("not converged: {}", run.report()["shortfall"]), 0.0)),
            (1 | 2, Some(cause)) => Ok((format!("refused: {cause}"), 0.0)),
            _ => Err(describe(format!("exit {}: {}", run.code, run.stderr))),
        };
    }
    let reference = Job::new(&problem)
        .sets("solver.method=stepping solver.linear=direct solver.tolerance=0.01")
        .every_step(end, steps);
    let expected = reference.run();
    if expected.code != 0 {
        return Err(describe(format!("converged where stepping did not: {}", expected.stderr)));
    }
    let error = distance(&run.stored().fields(), &expected.stored().fields()) / tolerance;
    if error > 2.0 {
        println!("seed {seed}, {settings}: error of {error:.1} tolerances");
    }
    if error <= 10.0 {
        Ok(("converged".into(), error))
    } else {
        Err(describe(format!("error of {error:e} tolerances\n{}", run.stdout)))
    }
}

#[test]
fn converged_means_within_ten_tolerances() {
    let draws = std::env::var("SPACETIME_HPC_DRAWS").unwrap_or("0..80".into());
    let [first, end] = <[&str; 2]>::from(draws.split_once("..").unwrap()).map(|number| number.parse::<u64>().unwrap());
    let (mut tally, mut worst, mut broken) = (BTreeMap::new(), 0.0_f64, Vec::new());
    for seed in first..end {
        match outcome(seed) {
            Ok((ending, error)) => (*tally.entry(ending).or_insert(0) += 1, worst = worst.max(error)).0,
            Err(description) => broken.push(description),
        }
    }
    println!("{tally:#?}\nthe worst error is {worst:.2} tolerances");
    assert!(broken.is_empty(), "{} broken:\n{}", broken.len(), broken.join("\n"));
    assert!(10 * tally["converged"] >= 8 * (end - first), "{tally:?}");
}
