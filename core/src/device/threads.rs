//! The threads of the CPU device.

use std::sync::{Mutex, OnceLock, TryLockError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result, pass::ambient};

const MAX_THREADS: usize = 1024;

/// How many callers of [`with_threads`] can have a pool at once. With more, the cores are busy anyway.
const POOLS: usize = 4;

/// Sets how many threads the CPU device uses. The default is one for each core.
///
/// Call it before any computation. Results are bit-identical from run to run at one count.
pub fn set_threads(count: usize) -> Result<()> {
    match pool_of(count)?.build_global() {
        Err(error) if thread_count() != count => Err(Error::invalid(format!(
            "cannot use {count} threads: {error} Set them before any computation."
        ))),
        _ => Ok(()),
    }
}

fn pool_of(count: usize) -> Result<ThreadPoolBuilder> {
    if !(1..=MAX_THREADS).contains(&count) {
        return Err(Error::invalid(format!(
            "the number of threads must be from 1 to {MAX_THREADS}, not {count}"
        )));
    }
    Ok(ThreadPoolBuilder::new().num_threads(count))
}

/// The threads that the CPU device uses from here.
pub fn thread_count() -> usize {
    rayon::current_num_threads()
}

/// Runs `work` with so many threads of its own.
pub fn with_thread_count<R: Send>(count: usize, work: impl FnOnce() -> R + Send) -> Result<R> {
    let failed = |error| Error::device(format!("cannot start {count} threads: {error}"));
    Ok(ambient::carry(&pool_of(count)?.build().map_err(failed)?, work))
}

/// Runs `work` on one of the CPU device's own threads.
///
/// Any other thread has to sleep and be woken for each parallel operation, which shows in small
/// models. Wrap a hand-written training loop in this; the library's own loops already are.
///
/// The threads are apart from rayon's global pool, so the program's other jobs neither run inside
/// `work` nor wait for it. Called from one of rayon's threads, it stays in that thread's pool.
///
/// ```
/// # use feedbacknets_core::*;
/// let slope = with_threads(|| gradient(&Tensor::scalar(3.0), |x| x.square()))?;
/// assert_eq!(slope.item()?, 6.0);
/// # Ok::<(), Error>(())
/// ```
pub fn with_threads<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    static OWN: [Mutex<OnceLock<Option<ThreadPool>>>; POOLS] =
        [const { Mutex::new(OnceLock::new()) }; POOLS];

    if rayon::current_thread_index().is_some() {
        return work();
    }
    let lease = OWN.iter().find_map(|pool| match pool.try_lock() {
        Ok(lease) => Some(lease),
        Err(TryLockError::Poisoned(lease)) => Some(lease.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    });
    let start = || ThreadPoolBuilder::new().num_threads(thread_count()).build().ok();
    match lease.as_ref().and_then(|lease| lease.get_or_init(start).as_ref()) {
        Some(pool) => ambient::carry(pool, work),
        // The kernels then hand their pieces to the global pool, and give the same results.
        None => work(),
    }
}
