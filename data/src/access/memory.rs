//! Asking for memory before taking it, since running out ends a process without a word.

use std::fs;

/// Less than this is taken without asking.
const SMALL: u64 = 1 << 24;

/// The bytes after `name` in a file of Linux that counts in kibibytes.
fn field(path: &str, name: &str) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix(name))?;
    Some(line.trim_end_matches("kB").trim().parse::<u64>().ok()? << 10)
}

/// The tightest limit of the control groups that this process is in, as containers and Slurm set them.
fn group_limit() -> Option<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let limits = groups.lines().filter_map(|line| line.splitn(3, ':').nth(2)).flat_map(|group| {
        std::path::Path::new(group).ancestors().map(|group| group.display()).flat_map(|group| {
            [
                format!("/sys/fs/cgroup{group}/memory.max"),
                format!("/sys/fs/cgroup/memory{group}/memory.limit_in_bytes"),
            ]
        })
    });
    limits.filter_map(|path| fs::read_to_string(path).ok()?.trim().parse().ok()).min()
}

/// The memory that this process can have in all.
fn total() -> Option<u64> {
    #[cfg(target_os = "linux")]
    let installed = field("/proc/meminfo", "MemTotal:")?;
    #[cfg(not(target_os = "linux"))]
    let installed = {
        let mut system = sysinfo::System::new();
        system.refresh_memory();
        Some(system.total_memory()).filter(|&bytes| bytes > 0)?
    };
    Some(installed.min(group_limit().unwrap_or(u64::MAX)))
}

/// The memory that this process can have, or what `ulimit -v` or `ulimit -d` leaves it if that is less.
pub fn allowed() -> Option<u64> {
    let limits = fs::read_to_string("/proc/self/limits").unwrap_or_default();
    let limit = |name: &str| {
        let line = limits.lines().find_map(|line| line.strip_prefix(name))?;
        line.split_whitespace().next()?.parse().ok()
    };
    ["Max address space", "Max data size"].into_iter().filter_map(limit).chain([total()?]).min()
}

/// Whether so many more `bytes` can be had.
pub fn check(bytes: u64) -> Result<(), String> {
    if bytes < SMALL {
        return Ok(());
    }
    let free = total().map(|total| {
        let (swap, held) =
            (field("/proc/meminfo", "SwapFree:"), field("/proc/self/status", "VmRSS:"));
        (total + swap.unwrap_or(0)).saturating_sub(held.unwrap_or(0))
    });
    // The system may promise more than it has, so a reservation alone proves nothing.
    let fits = free.is_none_or(|free| bytes <= free)
        && usize::try_from(bytes).is_ok_and(|bytes| {
            let mut trial = Vec::<u8>::new();
            let is_granted = trial.try_reserve_exact(bytes).is_ok();
            std::hint::black_box(trial);
            is_granted
        });
    if fits { Ok(()) } else { Err(too_large(bytes)) }
}

/// Makes room for `more` values. Memory that is never written to costs nothing.
pub fn reserve<T>(values: &mut Vec<T>, more: usize) -> Result<(), String> {
    let bytes = (more as u64).saturating_mul(size_of::<T>() as u64);
    check(bytes)?;
    values.try_reserve_exact(more).map_err(|_| too_large(bytes))
}

fn too_large(bytes: u64) -> String {
    format!("it is too large for this machine's memory: it needs {} more", in_words(bytes))
}

/// A size in megabytes or gigabytes.
pub fn in_words(bytes: u64) -> String {
    if bytes < 1_000_000_000 {
        format!("{} MB", bytes.div_ceil(1_000_000))
    } else {
        format!("{:.1} GB", bytes as f64 / 1e9)
    }
}
