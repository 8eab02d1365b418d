//! The life of the process: one message and one exit code for the whole job, and never a rank left waiting.

use crate::console::tell;
use crate::error::Result;
use crate::io::Pending;
use crate::parallel::{Comm, World, launched, unconnected_tasks};
use std::process::ExitCode;

pub fn abort_on_panic() {
    std::panic::set_hook(Box::new(|details| {
        tell(format!(
            "error: internal error on rank {}: {}. Please report it with the problem file",
            launcher_rank(),
            details.to_string().replace('\n', " ")
        ));
        Pending::discard_all();
        World::abort(1)
    }));
}

/// The rank that the launcher gave this process, known without starting MPI.
fn launcher_rank() -> usize {
    let rank = |name: &str| std::env::var(name).ok()?.parse().ok();
    if launched() {
        ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID"].into_iter().find_map(rank).unwrap_or(0)
    } else {
        0
    }
}

fn conclude(result: Result<u8>, speaks: bool) -> ExitCode {
    ExitCode::from(result.unwrap_or_else(|error| {
        if speaks {
            tell(format!("error: {error}"));
        }
        error.exit_code()
    }))
}

/// For commands that need no MPI. Under a launcher the other ranks have nothing to do.
pub fn on_one_rank(command: impl FnOnce() -> Result<u8>) -> ExitCode {
    limit_blas_threads();
    if launcher_rank() == 0 { conclude(command(), true) } else { ExitCode::SUCCESS }
}

pub fn on_all_ranks(command: impl FnOnce(&Comm) -> Result<u8>) -> ExitCode {
    prepare_libraries();
    let world = match World::start() {
        Ok(world) => world,
        Err(error) => return conclude(Err(error), launcher_rank() == 0),
    };
    let result = command(world.comm());
    if let Err(error) = &result
        && !world.everyone_failed()
    {
        tell(format!("error: on rank {}: {error}", world.rank()));
        Pending::discard_all();
        World::abort(error.exit_code());
    }
    conclude(result, world.rank() == 0)
}

/// Every core already has a rank, so threads would only fight over them.
fn limit_blas_threads() {
    if ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"].iter().all(|name| std::env::var_os(name).is_none()) {
        crate::dense::use_one_blas_thread();
    }
}

fn prepare_libraries() {
    limit_blas_threads();
    if !launched() || unconnected_tasks() == Some(1) {
        for name in ["SLURM_JOBID", "SLURM_JOB_ID", "SLURM_NODELIST", "SLURM_STEP_ID"] {
            // SAFETY: as below. Seeing these, Open MPI would look for a process manager, and abort for lack of one.
            unsafe { std::env::remove_var(name) };
        }
        // Alone, Open MPI would spend half a second looking for networks and starting a daemon.
        // Without the daemon all lone runs share one scratch folder, which they would remove from under each other.
        for (name, value) in [
            ("OMPI_MCA_pml", "ob1"),
            ("OMPI_MCA_btl", "self"),
            ("OMPI_MCA_ess_singleton_isolated", "1"),
            ("OMPI_MCA_orte_create_session_dirs", "0"),
        ] {
            if std::env::var_os(name).is_none() {
                // SAFETY: the only other threads are OpenBLAS's idle workers, which do not read the environment.
                unsafe { std::env::set_var(name, value) };
            }
        }
    }
}
