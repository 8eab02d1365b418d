//! The problem projected on the tensor space: its solution by a second projection, and the residual of both together.
//!
//! With `A_a V_a = V_a H_a + Z_a` on each axis, the residual of a core `Y` is the core's own residual inside the
//! space, plus `Y` with `Z_a` in place of `V_a` for each axis. All its norms come from small triangular factors.

use super::TensorProblem;
use super::axes::Axes;
use crate::dense::{Triangle, along_axis, norm, product, stack, triangle_of, unfold};
use crate::error::Result;
use crate::krylov::{Projection, Rule, dominant_directions};
use crate::linear::{KroneckerSum, Pencil};
use crate::lowrank::Tucker;
use crate::methods::convergence::{Goal, Measure, Trend, ratio};
use crate::methods::driver::pole_range;
use crate::parallel::Comm;
use crate::time::{Digest, Mesh, System, TimeSolver};
use ndarray::{Array1, Array2, Array4, ArrayRef2, aview1, s};

pub struct Core {
    projection: Projection<KroneckerSum>,
    pub system: System,
    edges: [Edge; 3],
    /// For a steady start, the weight of its error: the root of the number of steps that it can persist for.
    persistence: Option<f64>,
    /// Whether the last judgement found the core's own residual to be what holds the run back.
    pub could_improve: bool,
    stuck: bool,
}

/// One axis in the core's coordinates.
struct Edge {
    /// `Z`, one row per coordinate.
    leakage: Array2<f64>,
    /// The triangular factor of `[V, Z]` in the norm of the residual as the user stated it, by blocks.
    /// `inside` is `None` where that norm is the one in which `V` is orthonormal.
    inside: Option<(Array2<f64>, Array2<f64>)>,
    outside: Array2<f64>,
    /// The triangular factor of `V` in the plain norm, in units of the least mass; `None` if that is the identity.
    plain: Option<Array2<f64>>,
    /// What the other axes add to this one's eigenvalues at least.
    shift: f64,
    least_mass: f64,
}

/// A measure, with the part of it that the second projection causes.
pub struct Judgement {
    pub whole: Measure,
    inner: Measure,
}

fn triangle(blocks: &[&ArrayRef2<f64>]) -> Array2<f64> {
    let mut triangle = Triangle::new(blocks.iter().map(|block| block.nrows()).sum());
    triangle.absorb(&blocks.iter().map(|block| block.t()).collect::<Vec<_>>());
    triangle.finish(&Comm::alone())
}

impl Edge {
    fn new(vectors: Array2<f64>, leakage: Array2<f64>, mass: &Array1<f64>, capacity: &[f64], shift: f64) -> Edge {
        let (size, least) = (vectors.nrows(), mass.fold(f64::INFINITY, |least, &mass| least.min(mass)));
        let weights = &aview1(capacity) * least.sqrt();
        if mass.iter().all(|&mass| mass == least) && capacity.iter().all(|&factor| factor == 1.0) {
            return Edge {
                outside: triangle(&[&(&leakage * &weights)]),
                inside: None,
                plain: None,
                leakage,
                shift,
                least_mass: least,
            };
        }
        let both = triangle(&[&(&vectors * &weights), &(&leakage * &weights)]);
        Edge {
            inside: Some((both.slice(s![..size, ..size]).to_owned(), both.slice(s![..size, size..]).to_owned())),
            outside: both.slice(s![size.., size..]).to_owned(),
            plain: Some(triangle(&[&(vectors * least.sqrt())])),
            leakage,
            shift,
            least_mass: least,
        }
    }
}

impl Core {
    pub fn new(problem: &TensorProblem, axes: &Axes, mesh: &Mesh) -> Result<Core> {
        let krylov = |a: usize| &axes.along(a).krylov;
        let reduced = [krylov(0).basis.reduced()?.0, krylov(1).basis.reduced()?.0, krylov(2).basis.reduced()?.0];
        let symmetric = [0, 1, 2].map(|a| krylov(a).pencil.traits().symmetric);
        let mut sum = KroneckerSum::new([0, 1, 2].map(|a| (&reduced[a], symmetric[a])))?;
        // Ritz values lie above the least eigenvalue, and wind can hold a state for longer than its eigenvalues say.
        let decay = [0, 1, 2].map(|a| sum.leftmost[a].max(0.0) * if symmetric[a] { 0.5 } else { 0.1 });
        let edges = [0, 1, 2].map(|a| {
            let vectors = product(&sum.rotations[a], &krylov(a).basis.vectors);
            let leakage = axes.along(a).leakage(&vectors, &sum.matrices[a]);
            Edge::new(
                vectors,
                leakage,
                &axes.along(a).mass(),
                &problem.kronecker.axes[a].capacity,
                decay[(a + 1) % 3] + decay[(a + 2) % 3],
            )
        });

        let projected = |data: &Tucker, core: &Array4<f64>| {
            let maps =
                [0, 1, 2].map(|a| krylov(a).basis.coordinates(&krylov(a).pencil, &data.factors[a]).reversed_axes());
            sum.vectors_from(core, maps.each_ref())
        };
        let loads = projected(&problem.data.load, &problem.data.load.core);
        let mut given: Vec<Array2<f64>> = problem
            .data
            .given
            .iter()
            .map(|step| projected(step, &Tucker::mixed(&step.core, &step.signals.t())))
            .collect();
        if problem.data.steady {
            given[0] = sum.solve(0.0, &given[0], 0.0)?;
        }
        let steps = (mesh.time.steps as f64).min(0.5 / (mesh.time.tau() * decay.iter().sum::<f64>()));
        let (given, range) =
            (stack(loads.ncols(), given.iter().map(|step| step.view())), pole_range(mesh, loads.nrows() > 0));
        let mut projection = Projection::new(sum, Rule::Rational, range, &given, loads, 0.0)?;
        Ok(Core {
            system: projection.system()?,
            projection,
            edges,
            persistence: problem.data.steady.then(|| (1.0 + steps).sqrt()),
            could_improve: false,
            stuck: false,
        })
    }

    /// Grows the second projection until its part of the residual is small beside the axes' part, or the goal.
    pub fn refine(&mut self, axes: &mut Axes, time: &TimeSolver, goal: Goal, expected: f64) -> Result<Measure> {
        let mut target = goal.residual.min(goal.error) * (0.1 * expected).max(0.25);
        loop {
            let Some((digest, reached)) = self.converge(time, target)? else { return Ok(Measure::USELESS) };
            let Judgement { whole, inner } = self.judge(axes, &digest, goal)?;
            let allowed = 0.5 * goal.excess(&whole).max(1.0);
            if goal.excess(&inner) <= allowed || goal.excess(&whole) <= 1.0 || self.stuck || reached == 0.0 {
                self.could_improve = false;
                return Ok(whole);
            }
            target = reached * (0.3 / goal.excess(&inner)).clamp(1e-3, 0.5);
        }
    }

    /// Returns a preview and its relative residual within the tensor space.
    fn converge(&mut self, time: &TimeSolver, target: f64) -> Result<Option<(Digest, f64)>> {
        let (mut trend, mut iteration) = (Trend::default(), 0);
        loop {
            self.system = self.projection.system()?;
            let (mut iterations, mut reached) = (2, None);
            if let Some(digest) = time.preview(&self.system) {
                let projection = &mut self.projection;
                let residuals = projection.residuals_of(&self.system, &digest.solved());
                let right_side = projection.rough_norm(&projection.right_sides_of(&digest.right_side));
                let residual = ratio(projection.rough_norm(&residuals), right_side);
                let floor =
                    f64::EPSILON * projection.krylov.pencil.traits().largest * norm(&digest.states()) / right_side;
                trend.record(iteration, residual / target);
                self.stuck = trend.stalled(iteration, residual < 30.0 * floor.max(f64::EPSILON));
                if residual <= target || self.stuck {
                    return Ok(Some((digest, residual)));
                }
                let block = projection.aim(&projection.analyse(&residuals)?, 0.5 * target * right_side, 0.01);
                iterations = ((0.9 * (residual / target).ln() / trend.rate()) as usize)
                    .clamp(1, if block > 2 { 2 } else { 6 + iteration / 2 });
                reached = Some((digest, residual));
            }
            let before = iteration;
            while iteration < before + iterations && self.projection.krylov.grow(0.0)? {
                iteration += 1;
            }
            if iteration == before || reached.is_none() && iteration > 60 {
                self.stuck = true;
                self.system = self.projection.system()?;
                return Ok(reached);
            }
        }
    }

    fn tensors(&self, states: &ArrayRef2<f64>) -> Array4<f64> {
        let krylov = &self.projection.krylov;
        krylov.pencil.as_tensors(product(&states.slice(s![.., ..self.system.size()]), &krylov.basis.vectors))
    }

    /// Applies the residual's norm along every axis but `except`.
    fn weighed(&self, tensors: Array4<f64>, except: Option<usize>) -> Array4<f64> {
        let axes = (0..3).filter(|&a| Some(a) != except).filter_map(|a| Some((a, &self.edges[a].inside.as_ref()?.0)));
        axes.fold(tensors, |tensors, (a, triangle)| along_axis(&tensors, a, triangle))
    }

    /// The norm of the whole residual of rows `(y, g)`, and of the core's own part.
    fn residual_norms(&self, rows: &ArrayRef2<f64>) -> (f64, f64) {
        let own = self.projection.vectors(&self.projection.residuals_of(&self.system, rows));
        let (states, mut inside) =
            (self.tensors(rows), self.weighed(self.projection.krylov.pencil.as_tensors(own), None));
        let (own, mut outside) = (norm(&inside), 0.0_f64);
        for (a, edge) in self.edges.iter().enumerate() {
            outside = outside.hypot(norm(&self.weighed(along_axis(&states, a, &edge.outside), Some(a))));
            if let Some((_, coupling)) = &edge.inside {
                inside += &self.weighed(along_axis(&states, a, coupling), Some(a));
            }
        }
        (norm(&inside).hypot(outside), own)
    }

    /// Measures a solution, and aims each axis at its part of the residual.
    pub fn judge(&mut self, axes: &mut Axes, digest: &Digest, goal: Goal) -> Result<Judgement> {
        let right_sides = self.projection.vectors(&self.projection.right_sides_of(&digest.right_side));
        let right_side = norm(&self.weighed(self.projection.krylov.pencil.as_tensors(right_sides), None));
        let ((residual, own_residual), (start, own_start)) =
            (self.residual_norms(&digest.steps), self.residual_norms(&digest.startup));
        let states = self.tensors(&digest.states());
        let (size, weighted) = (norm(&states), norm(&self.weighed(states.clone(), None)));
        let plain = (0..3).filter_map(|a| Some((a, self.edges[a].plain.as_ref()?)));
        let solution = norm(&plain.fold(states, |states, (a, triangle)| along_axis(&states, a, triangle)));
        let in_time = digest.inner_residual * ratio(weighted, size);

        let own = self.projection.analyse(&self.projection.residuals_of(&self.system, &digest.solved()))?;
        let waves = !self.system.symmetric || self.projection.krylov.pencil.traits().growth > 0.0;
        let own_error = self.projection.error(&own)?.0 * if waves { 5.0 } else { 1.0 } + digest.inner_error;
        let (solved, initial) = (self.tensors(&digest.solved()), self.tensors(&digest.head.slice(s![..1, ..])));
        let (mut error, mut initial_error, mut leaks) = (own_error, 0.0_f64, Vec::new());
        for a in 0..3 {
            let mut leak = self.leak(axes, a, &solved, axes.along(a).krylov.lowest_pole())?;
            if let Some(persistence) = self.persistence {
                let of_initial = self.leak(axes, a, &(&initial * persistence), 0.0)?;
                initial_error = initial_error.hypot(of_initial.error);
                leak.rows = stack(leak.rows.ncols(), [leak.rows.view(), of_initial.rows.view()]);
            }
            error = error.hypot(if waves { leak.error.max(leak.tail.min(100.0 * leak.error)) } else { leak.error });
            leaks.push(leak.rows);
        }

        let largest: f64 = (0..3).map(|a| axes.along(a).krylov.pencil.traits().largest).sum();
        let floor = ratio(f64::EPSILON * largest * weighted + in_time, right_side).max(f64::EPSILON);
        let whole = Measure {
            residual: ratio(residual.hypot(in_time), right_side),
            error: ratio(error + initial_error, solution),
            start: ratio(start, right_side).max(ratio(initial_error, solution)),
            floor,
            size: solution / self.edges.iter().map(|edge| edge.least_mass.sqrt()).product::<f64>(),
        };
        let inner = Measure {
            residual: ratio(own_residual, right_side),
            error: ratio(own_error, solution),
            start: ratio(own_start, right_side),
            ..whole
        };
        self.could_improve = !self.stuck && goal.excess(&inner) > 0.3;
        aim_axes(axes, &leaks, goal.excess(&whole))?;
        Ok(Judgement { whole, inner })
    }

    /// The part of the residual of `states` that leaves the space along one axis.
    fn leak(&self, axes: &mut Axes, axis: usize, states: &Array4<f64>, pole: f64) -> Result<Leak> {
        let (edge, basis) = (&self.edges[axis], axes.along_mut(axis));
        let (fibres, roots) = (triangle_of(&unfold(states, axis), &Comm::alone()), basis.mass().mapv(f64::sqrt));
        let (size, complete) = (edge.leakage.nrows(), edge.leakage.nrows() == edge.leakage.ncols());
        let rows = product(&fibres, &edge.leakage) * &roots;
        let rows = product(&dominant_directions(&rows, 0.0)?, &rows);
        // An axis that is singular on its own has no estimate until the others are known to shift it.
        let mut response = || {
            basis
                .krylov
                .pencil
                .solve(pole + edge.shift, &(&rows * &roots), 1e-3)
                .map_or(f64::INFINITY, |response| norm(&(response * &roots)))
        };
        let error = if rows.is_empty() { 0.0 } else { response() };
        let newest = size.saturating_sub(2 * basis.aim.nrows().max(1)).max(basis.start);
        let tail = norm(&product(&fibres, &self.projection.krylov.pencil.rotations[axis].slice(s![.., newest..])));
        Ok(Leak { rows, error, tail: if complete { 0.0 } else { tail } })
    }

    /// The bases, and one flattened core per row of `vectors`.
    pub fn factors(&self, axes: &Axes, vectors: &ArrayRef2<f64>) -> ([Array2<f64>; 3], Array2<f64>) {
        let krylov = &self.projection.krylov;
        (
            [0, 1, 2].map(|a| product(&krylov.pencil.rotations[a], &axes.along(a).krylov.basis.vectors)),
            product(vectors, &krylov.basis.vectors),
        )
    }

    pub fn bytes(&self) -> f64 {
        12.0 * 8.0 * self.projection.krylov.basis.vectors.len() as f64
    }
}

struct Leak {
    /// Its directions, scaled so that their plain norm is the mass norm.
    rows: Array2<f64>,
    /// The response to it if it were steady, and what the axis's newest vectors still add to the solution.
    error: f64,
    tail: f64,
}

fn aim_axes(axes: &mut Axes, leaks: &[Array2<f64>], excess: f64) -> Result<()> {
    let total = leaks.iter().fold(0.0_f64, |total, leak| total.hypot(norm(leak)));
    for axis in 0..3 {
        let sharing = (0..3).filter(|&other| axes.index[other] == axes.index[axis]);
        let rows = stack(leaks[axis].ncols(), sharing.map(|other| leaks[other].view()));
        let directions = product(&dominant_directions(&rows, 0.1 * total / excess.max(1.0))?, &rows);
        let basis = axes.along_mut(axis);
        basis.aim = directions * &basis.mass().mapv(f64::sqrt);
    }
    Ok(())
}
