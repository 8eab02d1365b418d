//! The problem projected on the tensor space: its solution by a second projection, and the residual of both together.
//!
//! With `A_a V_a = V_a H_a + Z_a` on each axis, the residual of a core `Y` is the core's own residual inside the
//! space, plus `Y` with `Z_a` in place of `V_a` for each axis. All its norms come from small triangular factors.

use super::TensorProblem;
use super::axes::Axes;
use super::edge::Edge;
use super::readout::{Probes, read};
use crate::dense::{Complex, along_axis, norm, product, stack};
use crate::error::Result;
use crate::krylov::{Inputs, PoleRange, Projection, Rule, dominant_directions};
use crate::linear::{KroneckerSum, Pencil};
use crate::lowrank::Tucker;
use crate::methods::calibration::Readout;
use crate::methods::driver::{Measure, Outlook, pole_range};
use crate::methods::dynamics::Dynamics;
use crate::methods::judge::{NEAR_FLOOR, Residuals, Trend, ratio};
use crate::time::{Digest, Forecast, Mesh, System, TimeSolver};
use ndarray::{Array2, Array4, ArrayRef2, s};

/// The second projection first aims at these parts of the expected residual and of the goal, whichever is larger.
const OF_EXPECTED: f64 = 0.1;
const OF_GOAL: f64 = 0.25;
/// It goes on while it causes more than this part of the whole, or of the goal.
const INNER_SHARE: f64 = 0.5;
/// Ritz values lie above the least eigenvalue, and wind can hold a state for longer than its eigenvalues say.
/// These parts of the least are trusted: without wind, and with it.
const TRUSTED_DECAY: [f64; 2] = [0.5, 0.1];
/// An axis grows along all but this part of the goal.
const NEGLIGIBLE_LEAK: f64 = 0.1;
/// Iterations after which a projected system that is still singular is given up.
const MOST_USELESS: usize = 60;

pub struct Core {
    projection: Projection<KroneckerSum>,
    pub system: System,
    pub dynamics: Dynamics,
    edges: [Edge; 3],
    /// What the system is for the change of; no row if that is zero.
    origin: Array2<f64>,
    /// A steady start, which is solved for in these bases, times the root of the number of steps that its error can stay for.
    steady_start: Option<Array2<f64>>,
    /// The last preview's amplified rows, and what the last measure found: each axis's leak, and the core's own share.
    amplified: Option<Array2<f64>>,
    leaks: Vec<Array2<f64>>,
    inner_share: f64,
    stuck: bool,
}

impl Core {
    pub fn new(problem: &TensorProblem, axes: &Axes, mesh: &Mesh) -> Result<Core> {
        let krylov = |a: usize| &axes.along(a).krylov;
        let reduced = [krylov(0).basis.reduced()?.0, krylov(1).basis.reduced()?.0, krylov(2).basis.reduced()?.0];
        let symmetric = [0, 1, 2].map(|a| krylov(a).pencil.traits().symmetric);
        let mut sum = KroneckerSum::new([0, 1, 2].map(|a| (&reduced[a], symmetric[a])))?;
        let growth_bound = (0..3).map(|a| krylov(a).pencil.traits().growth).sum();
        let leftmost = Complex::from(sum.leftmost.iter().sum::<f64>());
        let flushing = (0..3).map(|a| krylov(a).pencil.character.flushing()).sum();
        let dynamics = Dynamics {
            damped: sum.traits().symmetric,
            flushing,
            ..Dynamics::of_modes(&[leftmost], growth_bound, mesh)
        };
        let decay = [0, 1, 2].map(|a| match sum.leftmost[a].max(-krylov(a).pencil.traits().growth) {
            growing if growing < 0.0 => growing,
            decaying => decaying * TRUSTED_DECAY[usize::from(!symmetric[a])],
        });
        let edges = [0, 1, 2].map(|a| {
            let vectors = product(&sum.rotations[a], &krylov(a).basis.vectors);
            let leakage = axes.along(a).leakage(&vectors, &sum.matrices[a]);
            let shift = (decay[(a + 1) % 3] + decay[(a + 2) % 3]).max(decay[a].min(0.0).abs() - dynamics.growth);
            Edge::new(vectors, leakage, &axes.along(a).mass(), &problem.kronecker.axes[a].capacity, shift)
        });

        let projected = |data: &Tucker, core: &Array4<f64>| {
            let maps =
                [0, 1, 2].map(|a| krylov(a).basis.coordinates(&krylov(a).pencil, &data.factors[a]).reversed_axes());
            sum.vectors_from(core, maps.each_ref())
        };
        let loads = projected(&problem.data.load, &problem.data.load.core);
        let steps =
            problem.data.given.iter().map(|step| projected(step, &Tucker::mixed(&step.core, &step.signals.t())));
        let mut given = stack(loads.ncols(), steps.collect::<Vec<_>>().iter().map(|rows| rows.view()));
        if problem.data.steady {
            let state = sum.solve(0.0, &given.slice(s![..1, ..]), 0.0)?;
            given.row_mut(0).assign(&state.row(0));
        }
        let initial = given.slice(s![..1, ..]).to_owned();
        let origin = initial.slice(s![..usize::from(problem.data.of_change && norm(&initial) > 0.0), ..]).to_owned();
        given -= &origin.sum_axis(ndarray::Axis(0));

        let range = PoleRange { growth: dynamics.growth, ..pole_range(mesh, loads.nrows() > 0) };
        let inputs = Inputs { origin: origin.clone(), given, loads };
        let mut projection = Projection::new(sum, Rule::Rational, range, inputs, 0.0)?;
        Ok(Core {
            system: projection.system()?,
            steady_start: problem.data.steady.then(|| initial * ((mesh.time.steps + 1) as f64).sqrt()),
            projection,
            dynamics,
            edges,
            origin,
            amplified: None,
            leaks: Vec::new(),
            inner_share: 0.0,
            stuck: false,
        })
    }

    /// Grows the second projection until its part of the residual is small beside the axes' part, or the goal.
    pub fn refine(
        &mut self,
        axes: &mut Axes,
        time: &TimeSolver,
        outlook: Outlook,
    ) -> Result<Option<(Measure, Forecast)>> {
        let mut target = (OF_EXPECTED * outlook.expected_residual).max(OF_GOAL * outlook.residual_goal);
        loop {
            let Some((mut forecast, reached)) = self.converge(time, target)? else { return Ok(None) };
            self.amplified = forecast.amplified.take();
            let [whole, inner] = self.measure(axes, &forecast.digest)?;
            let too_large = |inner: f64, whole: f64, goal: f64| ratio(inner, INNER_SHARE * whole.max(goal));
            let miss = too_large(inner.residuals.steps, whole.residuals.steps, outlook.residual_goal).max(too_large(
                inner.response,
                whole.response,
                outlook.response_goal,
            ));
            if miss <= 1.0 || self.stuck || reached == 0.0 {
                return Ok(Some((whole, forecast)));
            }
            target = reached * (0.3 / ratio(inner.residuals.steps, outlook.residual_goal).max(miss)).clamp(1e-3, 0.5);
        }
    }

    /// Returns a preview and its relative residual within the tensor space.
    fn converge(&mut self, time: &TimeSolver, target: f64) -> Result<Option<(Forecast, f64)>> {
        let mut trend = Trend::default();
        let mut iteration = 0;
        loop {
            self.system = self.projection.system()?;
            let mut iterations = 2;
            let mut reached = None;
            if let Some(forecast) = time.preview(&self.system, self.dynamics.stepped_growth) {
                let digest = &forecast.digest;
                let projection = &mut self.projection;
                let residuals = projection.residuals_of(&self.system, &digest.solved());
                let right_side = projection.rough_norm(&projection.right_sides_of(&digest.right_side));
                let residual = ratio(projection.rough_norm(&residuals), right_side);
                let floor =
                    f64::EPSILON * projection.krylov.pencil.traits().largest * norm(&digest.states()) / right_side;
                trend.record(iteration, residual / target);
                self.stuck = trend.stalled(iteration, residual < NEAR_FLOOR * floor.max(f64::EPSILON));
                if residual <= target || self.stuck {
                    return Ok(Some((forecast, residual)));
                }
                let felt = projection
                    .analyse(&projection.residuals_of(&self.system, &digest.felt(forecast.amplified.as_ref())))?;
                let block = projection.aim(&felt, 0.5 * felt.norm() * target / residual, 0.01);
                let most = if block > 2 { 2 } else { 6 + iteration / 2 };
                iterations = ((0.9 * trend.remaining(residual / target)) as usize).clamp(1, most);
                reached = Some((forecast, residual));
            }
            let before = iteration;
            while iteration < before + iterations && self.projection.krylov.grow(0.0)? {
                iteration += 1;
            }
            if iteration == before || reached.is_none() && iteration > MOST_USELESS {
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
    fn residual_norms(&self, rows: &ArrayRef2<f64>) -> [f64; 2] {
        let own = self.projection.vectors(&self.projection.residuals_of(&self.system, rows));
        let states = self.tensors(rows);
        let mut inside = self.weighed(self.projection.krylov.pencil.as_tensors(own), None);
        let own = norm(&inside);
        let mut outside = 0.0_f64;
        for (a, edge) in self.edges.iter().enumerate() {
            outside = outside.hypot(norm(&self.weighed(along_axis(&states, a, &edge.outside), Some(a))));
            if let Some((_, coupling)) = &edge.inside {
                inside += &self.weighed(along_axis(&states, a, coupling), Some(a));
            }
        }
        [norm(&inside).hypot(outside), own]
    }

    /// `None` if the preview was useless.
    pub fn verify(&mut self, axes: &mut Axes, digest: &Digest) -> Result<Option<Measure>> {
        if self.leaks.is_empty() { Ok(None) } else { Ok(Some(self.measure(axes, digest)?[0])) }
    }

    /// The measure of a solution, and the part of it that the second projection causes.
    fn measure(&mut self, axes: &mut Axes, digest: &Digest) -> Result<[Measure; 2]> {
        let right_sides = self.projection.vectors(&self.projection.right_sides_of(&digest.right_side));
        let right_side = norm(&self.weighed(self.projection.krylov.pencil.as_tensors(right_sides), None));
        let [residual, own_residual] = self.residual_norms(&digest.steps);
        let [start, own_start] = self.residual_norms(&digest.startup);
        let states = self.tensors(&digest.states());
        let size = norm(&states);
        let weighted = norm(&self.weighed(states, None));
        let in_time = digest.inner_residual * ratio(weighted, size);
        let largest: f64 = (0..3).map(|a| axes.along(a).krylov.pencil.traits().largest).sum();
        let floor = ratio(f64::EPSILON * largest * weighted + in_time, right_side).max(f64::EPSILON);

        let felt = digest.felt(self.amplified.as_ref());
        let own = self.projection.analyse(&self.projection.residuals_of(&self.system, &felt))?;
        let own_response = self.projection.response(&own)?.0 + digest.inner_error;
        let felt = self.tensors(&felt);
        let pole = self.projection.krylov.first_pole();
        let mut response = own_response;
        let mut initial_error = 0.0_f64;
        self.leaks.clear();
        for (a, edge) in self.edges.iter().enumerate() {
            let mut leak = edge.leak(axes.along_mut(a), a, &felt, pole)?;
            if let Some(start) = &self.steady_start {
                let origin = self.projection.krylov.pencil.as_tensors(start.clone());
                let of_origin = edge.leak(axes.along_mut(a), a, &origin, 0.0)?;
                initial_error = initial_error.hypot(of_origin.response);
                leak.rows = stack(leak.rows.ncols(), [leak.rows.view(), of_origin.rows.view()]);
            }
            response = response.hypot(leak.response);
            self.leaks.push(leak.rows);
        }

        let initial_share = self.steady_start.as_ref().map_or(0.0, |start| ratio(initial_error, norm(start)));
        // Mass norms bound the plain ones in this unit.
        let unit = self.unit();
        let whole = Measure {
            guessed: false,
            residuals: Residuals {
                steps: ratio(residual.hypot(in_time), right_side),
                start: ratio(start, right_side).max(initial_share),
                floor,
            },
            residual_norm: self
                .leaks
                .iter()
                .fold(own.norm().hypot(digest.inner_residual), |sum, leak| sum.hypot(norm(leak))),
            response: unit * (response + initial_error + self.rounding_of_origin()),
        };
        let inner = Measure {
            guessed: false,
            residuals: Residuals { steps: ratio(own_residual, right_side), start: ratio(own_start, right_side), floor },
            residual_norm: own.norm(),
            response: unit * own_response,
        };
        self.inner_share = ratio(inner.residual_norm, whole.residual_norm).max(ratio(inner.response, whole.response));
        Ok([whole, inner])
    }

    fn unit(&self) -> f64 {
        self.edges.iter().map(|edge| edge.least_mass.sqrt().recip()).product()
    }

    /// What the projected matrix's own rounding does to a steady start, over all the steps.
    fn rounding_of_origin(&self) -> f64 {
        /// Rounding errors come to about this part of their bound.
        const TYPICAL: f64 = 0.03;
        let sum = &self.projection.krylov.pencil;
        let condition = sum.traits().largest / sum.leftmost.iter().sum::<f64>().abs();
        self.steady_start.as_ref().map_or(0.0, |start| TYPICAL * f64::EPSILON * condition * norm(start))
    }

    /// Aims each axis at its leak, to cut the whole by `miss`. Returns whether the core itself could then do better.
    pub fn aim(&mut self, axes: &mut Axes, miss: f64) -> Result<bool> {
        let total = self.leaks.iter().fold(0.0_f64, |total, leak| total.hypot(norm(leak)));
        for (axis, leak) in self.leaks.iter().enumerate() {
            let sharing = (0..3).filter(|&other| axes.index[other] == axes.index[axis]);
            let rows = stack(leak.ncols(), sharing.map(|other| self.leaks[other].view()));
            let directions = product(&dominant_directions(&rows, NEGLIGIBLE_LEAK * total / miss.max(1.0))?, &rows);
            let basis = axes.along_mut(axis);
            basis.aim = directions * &basis.mass().mapv(f64::sqrt);
        }
        Ok(!self.stuck && self.inner_share * miss > INNER_SHARE)
    }

    /// The most directions that matter in one axis's leak.
    pub fn largest_block(&self) -> usize {
        /// Weaker directions than this part of the strongest are soon dependent.
        const WEAK: f64 = 1e-4;
        let block = |leak: &Array2<f64>| leak.rows().into_iter().filter(|row| norm(row) > WEAK * norm(leak)).count();
        self.leaks.iter().map(block).max().unwrap_or(0)
    }

    pub fn readout(&self, axes: &Axes, probes: &Probes) -> Readout {
        let krylov = &self.projection.krylov;
        let vectors = krylov.basis.vectors.slice(s![..self.system.size(), ..]);
        let cores = krylov.pencil.as_tensors(stack(vectors.ncols(), [vectors, self.origin.view()]));
        let mut readings =
            read(&cores, &krylov.pencil.rotations, self.edges.each_ref().map(|edge| edge.plain.as_ref()), axes, probes);
        readings.slice_mut(s![.., probes.len()..]).mapv_inplace(|entry| entry * self.unit());
        let of_origin = readings.slice(s![vectors.nrows().., ..]).sum_axis(ndarray::Axis(0));
        Readout { of_states: readings.slice_move(s![..vectors.nrows(), ..]), of_origin }
    }

    /// The bases, and one flattened core per row of `vectors`, followed by the origin's.
    pub fn factors(&self, axes: &Axes, vectors: &ArrayRef2<f64>) -> ([Array2<f64>; 3], Array2<f64>) {
        let krylov = &self.projection.krylov;
        let bases = [0, 1, 2].map(|a| product(&krylov.pencil.rotations[a], &axes.along(a).krylov.basis.vectors));
        (bases, stack(self.entries(), [product(vectors, &krylov.basis.vectors).view(), self.origin.view()]))
    }

    pub fn entries(&self) -> usize {
        self.projection.krylov.pencil.traits().size
    }

    pub fn bytes(&self) -> f64 {
        12.0 * 8.0 * self.projection.krylov.basis.vectors.len() as f64
    }
}
