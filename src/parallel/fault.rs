//! Faults on demand, to test that one rank's failure ends the whole job.

use super::Comm;
use crate::error::{Result, failed};

/// With `SPACETIME_HPC_FAULT=panic:RANK` or `error:RANK`, that rank fails here without telling the others.
pub fn inject(comm: &Comm) -> Result<()> {
    let request = std::env::var("SPACETIME_HPC_FAULT").unwrap_or_default();
    match request.strip_suffix(&format!(":{}", comm.rank())) {
        Some("panic") => panic!("SPACETIME_HPC_FAULT asked for a panic"),
        Some("error") => Err(failed!("SPACETIME_HPC_FAULT asked for an error")),
        _ => Ok(()),
    }
}
