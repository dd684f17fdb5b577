//! What `mpirun` and `srun` tell a process about its job.

use std::{env, fs, thread::available_parallelism};

fn number(names: &[&str]) -> Option<usize> {
    // Slurm writes the tasks of its nodes as `4(x2),3`, with the most first.
    let leading = |text: String| text.split(['(', ',']).next()?.parse().ok();
    names.iter().find_map(|name| leading(env::var(name).ok()?))
}

/// The size of the job, if there is a way to reach its other processes.
pub(super) fn ranks() -> Option<usize> {
    // Slurm's PMIx gives no size of its own.
    number(&["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"])
        .or_else(|| env::var_os("PMIX_RANK").and(number(&["SLURM_STEP_NUM_TASKS"])))
}

/// One of several copies that `srun` started, with no way to reach the others.
pub(crate) struct Sibling {
    pub copies: usize,
    /// The same for all copies, and another whenever they are started anew.
    pub step: String,
    pub task: usize,
}

impl Sibling {
    pub fn this() -> Option<Self> {
        let copies = number(&["SLURM_STEP_NUM_TASKS"]).filter(|&copies| copies > 1)?;
        let [job, step, restarts, task] =
            ["SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_RESTART_COUNT", "SLURM_PROCID"]
                .map(|name| number(&[name]).unwrap_or(0));
        let is_alone = ranks().is_none_or(|ranks| ranks == 1);
        is_alone.then(|| Self { copies, step: format!("{job}-{step}-{restarts}"), task })
    }
}

/// This process's share of the cores, if others of its job run on the same machine.
///
/// Being bound does not settle that: `mpirun` binds more than two ranks to whole sockets.
pub(super) fn threads() -> Option<usize> {
    let local = ["OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_STEP_TASKS_PER_NODE"];
    let local = number(&local).filter(|&local| local > 1)?;
    let own = available_parallelism().ok()?.get();
    let share = launcher_cores().unwrap_or(own) / local;
    let share = share.min(number(&["SLURM_CPUS_PER_TASK"]).unwrap_or(own));
    env::var_os("RAYON_NUM_THREADS").is_none().then(|| share.clamp(1, own))
}

/// The cores that the job has here: those that the process above this one may use. Only Linux says.
fn launcher_cores() -> Option<usize> {
    let field = |status: &str, name: &str| {
        Some(status.lines().find_map(|line| line.strip_prefix(name))?.trim().to_owned())
    };
    let status = |process: &str| fs::read_to_string(format!("/proc/{process}/status")).ok();
    let parent = status(&field(&status("self")?, "PPid:")?)?;
    let mask = field(&parent, "Cpus_allowed:")?;
    Some(mask.chars().filter_map(|digit| digit.to_digit(16)).map(u32::count_ones).sum::<u32>()
        as usize)
}
