//! The report: what ran, how well, and at what cost.

use super::plan::Plan;
use super::restart::interrupted::RunState;
use super::{HeatBalance, OutputSummary};
use crate::base::console::Console;
use crate::base::parallel::{Comm, Phase, Usage, World, memory};
use crate::methods::stopping::{Attempt, Review, Shortfall, review};
use crate::methods::{Check, Work};
use crate::problem::{Event, Method, Problem};
use crate::space::Layout;
use serde::Serialize;
use std::collections::BTreeMap;
use std::path::Path;

/// What a run did. `docs/running/results.md` explains each key; [`Report::to_json`] has them all.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Report {
    pub(crate) title: String,
    /// The method that ran.
    pub method: String,
    /// The kind of basis, where the method has one.
    pub basis: Option<String>,
    /// The solver in time, where the method has one.
    pub inner: Option<String>,
    /// The solver of shifted systems, where the method has one.
    pub linear: Option<String>,
    pub(crate) reasons: Vec<String>,
    /// The number of MPI ranks.
    pub ranks: usize,
    pub(crate) oversubscribed: bool,
    pub(crate) nodes: Vec<usize>,
    pub(crate) steps: usize,
    /// All nodes times steps.
    pub dof: f64,
    /// Whether the tolerance was met.
    pub converged: bool,
    pub(crate) shortfall: Option<&'static str>,
    /// If not converged: why, and what to try.
    pub advice: Option<String>,
    /// Iterations, or steps for `stepping`.
    pub iterations: usize,
    /// One size per basis.
    pub basis_size: Vec<usize>,
    /// The relative residual of the all-at-once system.
    pub residual: f64,
    /// The estimated distance to the exact discrete solution, over the field's change or its size, whichever is less.
    pub error_estimate: f64,
    /// The probes, then the measures.
    pub outputs: Vec<OutputSummary>,
    /// The flips of the switches, and the end by `time.until`, in order.
    pub events: Vec<Event>,
    /// Where `output.balance` asks for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub balance: Option<HeatBalance>,
    /// The residual at each check.
    pub history: Vec<Check>,
    /// The relative error against `equation.exact`, where that is given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
    pub(crate) counts: BTreeMap<&'static str, usize>,
    pub(crate) storage: f64,
    /// The slowest rank's times.
    pub seconds: Seconds,
    pub(crate) phases: BTreeMap<&'static str, RankSpread>,
    pub(crate) bytes_exchanged: u64,
    /// Peak resident memory, summed over the ranks.
    pub peak_memory_bytes: u64,
    pub(crate) peak_memory_bytes_per_rank: RankSpread,
    /// The result file.
    pub file: String,
    /// What the run warned of.
    pub warnings: Vec<String>,
    pub(crate) versions: BTreeMap<&'static str, String>,
    /// The stage that the report names: one without factors if there is any, and of those the longest.
    #[serde(skip)]
    named: Option<(Method, (bool, usize))>,
    /// Whether the stages went by several methods.
    #[serde(skip)]
    pub(crate) mixes_methods: bool,
}

/// Wall-clock seconds by phase.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Seconds {
    /// Reading and discretising the problem.
    pub setup: f64,
    /// Work in space.
    pub basis: f64,
    /// Work in time.
    pub inner: f64,
    /// Writing the result.
    pub output: f64,
    /// Everything but MPI start-up and output.
    pub solve: f64,
    /// Everything but MPI start-up.
    pub total: f64,
    /// The part of the total spent in the program's own MPI calls, waiting included.
    pub mpi: f64,
}

/// A figure over the ranks.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct RankSpread {
    pub min: f64,
    pub mean: f64,
    pub max: f64,
}

impl RankSpread {
    fn of(value: f64, comm: &Comm) -> RankSpread {
        let min = comm.min(value);
        let max = comm.max(value);
        RankSpread { min, mean: (comm.total(value) / comm.size() as f64).clamp(min, max), max }
    }
}

impl Report {
    /// The report as one JSON object.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a report is plain data")
    }

    pub(super) fn begin(problem: &Problem, comm: &Comm) -> Report {
        let steps = problem.schedule.steps();
        Report { title: problem.title.clone(), ranks: comm.size(), steps, ..Report::default() }
    }

    /// What a checkpoint in this `file` says of itself.
    pub(super) fn unfinished(&self, problem: &Problem, state: &RunState, file: &Path) -> Report {
        Report {
            shortfall: Some(Shortfall::Interrupted.name()),
            advice: Some("this is a checkpoint; --resume continues it".into()),
            outputs: state.outputs[..problem.output.shown_of(state.outputs.len())].to_vec(),
            events: state.events.clone(),
            file: file.display().to_string(),
            ..self.clone()
        }
    }

    /// Takes in a stage of so many steps. Counts and times leave out those of an interrupted run.
    pub(super) fn add(&mut self, plan: &Plan, work: &Work, layout: &Layout, steps: usize) {
        let weight = (!plan.has_factors(), steps);
        self.mixes_methods |= self.named.is_some_and(|(method, _)| method != plan.method);
        if self.named.is_none_or(|(_, named)| weight > named) {
            self.named = Some((plan.method, weight));
            self.method = plan.method.to_string();
            self.basis = plan.basis.map(|basis| basis.to_string());
            self.inner = work.inner.map(|inner| inner.to_string());
            self.linear = work.linear.map(|linear| linear.to_string());
            self.basis_size = work.basis_size.clone();
            self.reasons = plan.reasons.clone();
        }
        self.nodes = layout.counts.clone();
        self.dof = layout.nodes() * self.steps.max(1) as f64;
        self.storage += work.storage;
        let counts = work.counts;
        for (name, count) in [
            ("factorisations", counts.factorisations),
            ("solves", counts.solves),
            ("multigrid_cycles", counts.cycles),
            ("sweeps", counts.sweeps),
        ] {
            *self.counts.entry(name).or_default() += count;
        }
    }

    /// For a run that has ended after so many `steps`.
    pub(super) fn end_after(&mut self, steps: usize) {
        self.dof *= steps.max(1) as f64 / self.steps.max(1) as f64;
        self.steps = steps;
    }

    /// Says how well all the stages together keep the promise, and warns where they may not.
    pub(super) fn conclude(&mut self, problem: &Problem, state: RunState, console: &Console) {
        let convergence = state.earlier.convergence.expect("a run has a stage");
        let review = review(&convergence, &problem.solver, Attempt::first(&problem.solver), None);
        let tolerance = problem.solver.tolerance;
        let balance = |places| HeatBalance::of(places, &state.outputs, &convergence.estimates, tolerance);
        self.balance = problem.output.balance.as_ref().map(balance);
        let method = self.named.expect("a run has a stage").0;
        let reached = convergence.residual.max(review.field.error);
        let advice =
            |shortfall: Shortfall| shortfall.advice(method, &problem.solver, problem.schedule.order(), reached);
        self.converged = review.shortfall.is_none();
        self.shortfall = review.shortfall.map(Shortfall::name);
        self.advice = convergence.breakdown.or(review.shortfall.map(advice));
        self.iterations = convergence.iterations;
        self.residual = convergence.residual;
        self.error_estimate = review.field.error;
        self.history = convergence.history;
        self.error = state.exact.map(|[error, size]| crate::solution::relative(error.sqrt(), size.sqrt()));
        self.outputs = state.outputs;
        self.events = state.events;
        for (output, finding) in self.outputs.iter_mut().zip(&review.outputs) {
            output.error_estimate = finding.error;
        }
        if self.converged {
            let unstable = convergence.unstable.then(|| advice(Shortfall::Unstable));
            unstable.into_iter().chain(self.doubts(problem, method, &review)).for_each(|warning| console.warn(warning));
            self.balance
                .iter()
                .filter_map(|balance| balance.warning(tolerance))
                .for_each(|warning| console.warn(warning));
        }
        self.outputs.truncate(problem.output.shown_of(self.outputs.len()));
    }

    /// A warning for each sharper promise that the run cannot vouch for.
    fn doubts(&self, problem: &Problem, method: Method, review: &Review) -> Vec<String> {
        let schedule = &problem.schedule;
        let cure = match method {
            Method::Stepping | Method::Steady => "rounding in the rest of the problem allows no more",
            _ => "solver.method = \"stepping\" may do better",
        };
        let doubt = |what: String, error: f64, scale: &str| {
            format!("{what} is accurate only to about {error:.0e} of {scale}; {cure}")
        };
        let [of_field, of_output] =
            if schedule.steady { ["its variation", "its value"] } else { ["its change", "its own change"] };
        let mut doubts = Vec::new();
        if review.field.is_doubtful() {
            doubts.push(doubt("the field".into(), review.field.error, of_field));
        }
        for (output, finding) in self.outputs.iter().zip(&review.outputs).filter(|(_, finding)| finding.is_doubtful()) {
            doubts.push(doubt(format!("output `{}`", output.name), finding.error, of_output));
        }
        let mut by_stage = problem.output.snapshots.clone();
        by_stage.sort_by_key(|&step| schedule.stage_of(step));
        for (&step, finding) in by_stage.iter().zip(&review.snapshots).filter(|(_, finding)| finding.is_doubtful()) {
            let time = schedule.at(step) as f32;
            doubts.push(doubt(format!("the snapshot at t = {time}"), finding.error, "its own norm"));
        }
        doubts
    }

    /// Adds what is known only at the end. Collective.
    pub(super) fn close(&mut self, file: &Path, console: &Console, comm: &Comm) -> &Report {
        let usage = Usage::so_far();
        let [setup, basis, inner, output] =
            [Phase::Setup, Phase::Basis, Phase::Inner, Phase::Output].map(|phase| usage.phase_seconds[phase as usize]);
        let solve = setup + basis + inner;
        let own = [
            ("setup", setup),
            ("basis", basis),
            ("inner", inner),
            ("output", output),
            ("solve", solve),
            ("total", solve + output),
            ("mpi", usage.mpi_seconds),
        ];
        let spreads = own.map(|(name, seconds)| (name, RankSpread::of(seconds, comm)));
        let [setup, basis, inner, output, solve, total, mpi] = spreads.map(|(_, spread)| spread.max);
        self.seconds = Seconds { setup, basis, inner, output, solve, total, mpi };
        self.phases = spreads.into();
        self.oversubscribed = crate::base::parallel::oversubscribed(comm);
        self.bytes_exchanged = comm.total(usage.bytes_sent) as u64;
        let peak = memory::peak_bytes();
        self.peak_memory_bytes = comm.total(peak) as u64;
        self.peak_memory_bytes_per_rank = RankSpread::of(peak, comm);
        self.file = file.display().to_string();
        self.warnings = console.warnings();
        self.versions = [
            ("spacetime-hpc", env!("CARGO_PKG_VERSION").to_owned()),
            ("mpi", World::library_version()),
            ("hdf5", crate::io::hdf5_version()),
            ("hypre", crate::numerics::linear::hypre_version()),
            ("blas", crate::base::dense::blas_version()),
        ]
        .into();
        self
    }
}
