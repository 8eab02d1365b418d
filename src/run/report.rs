//! The report: what ran, how well, and at what cost.

use crate::console::Console;
use crate::methods::{Check, Outcome, Plan};
use crate::parallel::{Comm, Phase, Usage, World, memory};
use crate::problem::Problem;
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
    /// The estimated relative distance to the exact discrete solution.
    pub error_estimate: f64,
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

    pub(super) fn include(&mut self, problem: &Problem, Outcome { convergence, work, .. }: &Outcome) {
        let reached = convergence.residual.max(convergence.error_estimate);
        (self.inner, self.linear) =
            (work.inner.map(|inner| inner.to_string()), work.linear.map(|linear| linear.to_string()));
        (self.converged, self.shortfall) =
            (convergence.shortfall.is_none(), convergence.shortfall.map(|shortfall| shortfall.name()));
        self.advice = convergence.shortfall.map(|shortfall| shortfall.advice(&problem.solver, &problem.time, reached));
        (self.iterations, self.residual, self.error_estimate) =
            (convergence.iterations, convergence.residual, convergence.error_estimate);
        (self.history, self.basis_size, self.storage) =
            (convergence.history.clone(), work.basis_size.clone(), work.storage);
        self.counts = [
            ("factorisations", work.counts.factorisations),
            ("solves", work.counts.solves),
            ("multigrid_cycles", work.counts.cycles),
        ]
        .into();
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
