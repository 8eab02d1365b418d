//! Seeded random grid problems from the whole interface.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

pub struct Draw {
    random: SmallRng,
    axes: usize,
    /// The units of length, time, capacity and the solution.
    units: [f64; 4],
}

impl Draw {
    pub fn new(seed: u64) -> Draw {
        let mut random = SmallRng::seed_from_u64(seed);
        let scaled = random.random_bool(0.6);
        let units = [0; 4].map(|_| if scaled { 10_f64.powf(random.random_range(-9.0..9.0)) } else { 1.0 });
        Draw { axes: random.random_range(1..=3), random, units }
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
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
    pub fn problem(&mut self) -> (String, f64, usize) {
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
