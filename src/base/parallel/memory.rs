//! How much memory this job may use, and how much it did.

use super::Comm;
use crate::base::error::{Result, failed};
use crate::base::text::readable;
use std::path::Path;

/// A number, and room for a copy of it.
pub const BYTES_PER_VALUE: f64 = 16.0;
/// Overrides what the system reports, in bytes per node.
pub const LIMIT_VARIABLE: &str = "SPACETIME_HPC_MEMORY";

/// The memory that one rank may use.
#[derive(Clone, Copy)]
pub struct Budget {
    pub bytes: f64,
    /// What rank 0 may use for work that is its alone, such as sparse factors.
    pub on_root: f64,
}

impl Budget {
    pub const UNLIMITED: Budget = Budget { bytes: f64::INFINITY, on_root: f64::INFINITY };
    /// The node's memory or the job's cgroup limit, shared among the node's ranks. Collective.
    pub fn of(comm: &Comm) -> Budget {
        let shared = node_limit() / comm.on_this_node().size() as f64;
        // The other ranks of its node keep half their shares.
        let on_root = comm.root_value(node_limit().midpoint(shared).min(address_space_limit()));
        Budget { bytes: comm.min(shared.min(address_space_limit())), on_root }
    }

    pub fn for_root(self) -> Budget {
        Budget { bytes: self.on_root, ..self }
    }

    /// Whether this rank can take so many `bytes` more than it has resident.
    pub fn has_room_for(self, bytes: f64) -> bool {
        resident_bytes() + bytes <= self.bytes
    }

    /// Refuses work that needs `bytes` on one rank.
    pub fn admit(self, bytes: f64, what: &str, cure: &str) -> Result<()> {
        if bytes <= self.bytes {
            return Ok(());
        }
        Err(failed!(
            "not enough memory: {what} needs about {} per rank, and this job has {} per rank. {cure}",
            readable(bytes),
            readable(self.bytes)
        ))
    }
}

/// The bytes that all the ranks on this node may use together.
pub fn node_limit() -> f64 {
    if let Some(bytes) = std::env::var(LIMIT_VARIABLE).ok().and_then(|text| text.trim().parse::<f64>().ok()) {
        return bytes;
    }
    let installed = kilobytes_in("/proc/meminfo", "MemTotal:").unwrap_or(f64::INFINITY);
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    installed.min(cgroup_limit(Path::new("/sys/fs/cgroup"), &groups))
}

/// Whether a node can hold so many numbers from a file.
pub fn has_room_to_read(values: f64) -> bool {
    BYTES_PER_VALUE * values <= node_limit()
}

/// The tightest limit of the process's memory cgroup and its parents, in version 1 or 2.
fn cgroup_limit(root: &Path, groups: &str) -> f64 {
    let mut limit = f64::INFINITY;
    for line in groups.lines() {
        let (folder, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => (root.to_owned(), "memory.max", group),
            [_, controllers, group] if controllers.contains("memory") => {
                (root.join("memory"), "memory.limit_in_bytes", group)
            }
            _ => continue,
        };
        for ancestor in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = std::fs::read_to_string(folder.join(ancestor).join(file)).unwrap_or_default();
            limit = limit.min(text.trim().parse().unwrap_or(f64::INFINITY));
        }
    }
    limit
}

/// What `ulimit -v` allows.
fn address_space_limit() -> f64 {
    let limits = std::fs::read_to_string("/proc/self/limits").unwrap_or_default();
    let soft =
        limits.lines().find_map(|line| line.strip_prefix("Max address space")?.split_whitespace().next()?.parse().ok());
    soft.unwrap_or(f64::INFINITY)
}

fn resident_bytes() -> f64 {
    kilobytes_in("/proc/self/status", "VmRSS:").unwrap_or(0.0)
}

/// The most that this process has had resident.
pub fn peak_bytes() -> f64 {
    kilobytes_in("/proc/self/status", "VmHWM:").unwrap_or(0.0)
}

/// Counts the peak from now on, where the kernel allows it.
pub fn forget_peak() {
    let _ = std::fs::write("/proc/self/clear_refs", "5");
}

fn kilobytes_in(file: &str, label: &str) -> Option<f64> {
    let text = std::fs::read_to_string(file).ok()?;
    let figure = text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?;
    Some(figure.parse::<f64>().ok()? * 1024.0)
}

/// Returns to the kernel what the C library has kept of freed blocks, after a set-up whose scraps nothing will reuse.
pub fn give_back_freed() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call takes a plain number, and touches no block that is in use.
    unsafe {
        libc::malloc_trim(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_cgroup_limit_counts_in_both_versions() {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        };
        write("job/memory.max", "5000\n");
        write("job/step/memory.max", "max\n");
        write("memory/slurm/memory.limit_in_bytes", "3000\n");
        assert_eq!(cgroup_limit(root.path(), "0::/job/step\n"), 5000.0);
        assert_eq!(cgroup_limit(root.path(), "4:memory:/slurm/task\n3:cpu:/job\n"), 3000.0);
        assert_eq!(cgroup_limit(root.path(), "0::/other\n"), f64::INFINITY);
    }
}
