//! The report: what ran, how well, and at what cost.

use super::OutputSummary;
use crate::console::Console;
use crate::methods::judge::{Review, Shortfall};
use crate::methods::{Check, Context, Outcome, Plan};
use crate::parallel::{Comm, Phase, Usage, World, memory};
use crate::problem::{Method, Problem};
use crate::space::Layout;
use serde::Serialize;
use std::collections::BTreeMap;
use std::path::Path;

/// What a run did. `docs/results.md` explains each key; [`Report::to_json`] has them all.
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
    /// The residual at each check.
    pub history: Vec<Check>,
    /// The relative error against `equation.exact`, where that is given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
    pub(crate) counts: BTreeMap<&'static str, usize>,
    pub(crate) storage: f64,
    /// The slowest rank's times.
    pub seconds: Seconds,
    pub(crate) phases: BTreeMap<&'static str, Spread>,
    pub(crate) bytes_exchanged: u64,
    /// Peak resident memory, summed over the ranks.
    pub peak_memory_bytes: u64,
    pub(crate) peak_memory_bytes_per_rank: Spread,
    /// The result file.
    pub file: String,
    /// What the run warned of.
    pub warnings: Vec<String>,
    pub(crate) versions: BTreeMap<&'static str, String>,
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
pub(crate) struct Spread {
    pub min: f64,
    pub mean: f64,
    pub max: f64,
}

impl Spread {
    fn of(value: f64, comm: &Comm) -> Spread {
        let (min, max) = (comm.min(value), comm.max(value));
        Spread { min, mean: (comm.total(value) / comm.size() as f64).clamp(min, max), max }
    }
}

impl Report {
    /// The report as one JSON object.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a report is plain data")
    }

    pub(super) fn planned(problem: &Problem, plan: &Plan, layout: &Layout, comm: &Comm) -> Report {
        Report {
            title: problem.title.clone(),
            method: plan.method.to_string(),
            basis: plan.basis.map(|basis| basis.to_string()),
            reasons: plan.reasons.clone(),
            ranks: comm.size(),
            nodes: layout.counts.clone(),
            steps: problem.time.steps,
            dof: layout.nodes() * problem.time.steps as f64,
            ..Report::default()
        }
    }

    pub(super) fn include(
        &mut self,
        plan: &Plan,
        Outcome { convergence, work, .. }: &Outcome,
        review: &Review,
        context: &Context,
    ) {
        let problem = context.problem;
        let reached = convergence.residual.max(review.field.error);
        let advice = |shortfall: Shortfall| shortfall.advice(plan.method, &problem.solver, problem.time.order, reached);
        self.inner = work.inner.map(|inner| inner.to_string());
        self.linear = work.linear.map(|linear| linear.to_string());
        self.converged = review.shortfall.is_none();
        self.shortfall = review.shortfall.map(Shortfall::name);
        self.advice = review.shortfall.map(advice);
        self.iterations = convergence.iterations;
        self.residual = convergence.residual;
        self.error_estimate = review.field.error;
        self.history = convergence.history.clone();
        self.basis_size = work.basis_size.clone();
        self.storage = work.storage;
        self.outputs
            .iter_mut()
            .zip(&review.outputs)
            .for_each(|(output, finding)| output.error_estimate = finding.error);
        if self.converged {
            convergence
                .unstable
                .then(|| advice(Shortfall::Unstable))
                .into_iter()
                .chain(self.doubts(plan, review, context))
                .for_each(|warning| context.console.warn(warning));
        }
        self.counts = [
            ("factorisations", work.counts.factorisations),
            ("solves", work.counts.solves),
            ("multigrid_cycles", work.counts.cycles),
        ]
        .into();
    }

    /// A warning for each sharper promise that the run cannot vouch for.
    fn doubts(&self, plan: &Plan, review: &Review, context: &Context) -> Vec<String> {
        let cure = match plan.method {
            Method::Stepping => "rounding in the rest of the problem allows no more",
            _ => "solver.method = \"stepping\" may do better",
        };
        let doubt = |what: String, error: f64, scale: &str| {
            format!("{what} is accurate only to about {error:.0e} of {scale}; {cure}")
        };
        let mut doubts = Vec::new();
        if review.field.is_doubtful() {
            doubts.push(doubt("the field".into(), review.field.error, "its change"));
        }
        for (output, finding) in self.outputs.iter().zip(&review.outputs).filter(|(_, finding)| finding.is_doubtful()) {
            doubts.push(doubt(format!("output `{}`", output.name), finding.error, "its own change"));
        }
        for (&step, finding) in
            context.snapshots.iter().zip(&review.snapshots).filter(|(_, finding)| finding.is_doubtful())
        {
            doubts.push(doubt(
                format!("the snapshot at t = {}", context.problem.time.at(step) as f32),
                finding.error,
                "its own norm",
            ));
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
        let spreads = own.map(|(name, seconds)| (name, Spread::of(seconds, comm)));
        let [setup, basis, inner, output, solve, total, mpi] = spreads.map(|(_, spread)| spread.max);
        (self.seconds, self.phases) = (Seconds { setup, basis, inner, output, solve, total, mpi }, spreads.into());
        self.oversubscribed = crate::parallel::oversubscribed(comm);
        self.bytes_exchanged = comm.total(usage.bytes_sent) as u64;
        let peak = memory::peak_bytes();
        (self.peak_memory_bytes, self.peak_memory_bytes_per_rank) = (comm.total(peak) as u64, Spread::of(peak, comm));
        (self.file, self.warnings) = (file.display().to_string(), console.warnings());
        self.versions = [
            ("spacetime-hpc", env!("CARGO_PKG_VERSION").to_owned()),
            ("mpi", World::library_version()),
            ("hdf5", crate::io::hdf5_version()),
            ("hypre", crate::linear::hypre_version()),
            ("blas", crate::dense::blas_version()),
        ]
        .into();
        self
    }
}
