//! Running jobs on rayon's threads.

use std::{
    cell::Cell,
    collections::VecDeque,
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use rayon::{Yield, prelude::*};

use crate::buffer::Aligned;

/// Below this many multiply-adds, or their like, waking another thread costs more than it saves.
const WORK_PER_THREAD: usize = 200_000;

/// How long a thread looks for work, or for the end of it, before it sleeps.
const PATIENCE: Duration = Duration::from_micros(300);

thread_local! {
    static IS_IN_JOB: Cell<bool> = const { Cell::new(false) };
    static WAIT_DEPTH: Cell<usize> = const { Cell::new(0) };
}

/// Runs `work`, which may wait for rayon's threads, one [level](wait_depth) deeper.
pub fn waiting<R>(work: impl FnOnce() -> R) -> R {
    at_wait_depth(wait_depth() + 1, work)
}

/// How many calls of [`waiting`] this thread is inside.
///
/// One of rayon's threads runs other jobs while it waits, and those may be anybody's. By this
/// number such a job differs from the code that it has interrupted.
#[inline]
pub fn wait_depth() -> usize {
    WAIT_DEPTH.get()
}

/// Runs `work` with this [`wait_depth`].
pub fn at_wait_depth<R>(depth: usize, work: impl FnOnce() -> R) -> R {
    struct Restore(usize);

    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            WAIT_DEPTH.set(self.0);
        }
    }

    let _at_the_end = Restore(WAIT_DEPTH.replace(depth));
    work()
}

/// The threads worth using for `work` multiply-adds.
///
/// Inside a job that runs beside others, that is one. So a kernel shares out either its outer loop
/// or its inner ones, with the same code.
pub(crate) fn threads_for(work: usize) -> usize {
    match work / WORK_PER_THREAD {
        0 | 1 => 1,
        _ if is_in_job() => 1,
        worthwhile => worthwhile.min(rayon::current_num_threads()),
    }
}

/// Whether this thread runs a job beside others.
#[inline]
pub(crate) fn is_in_job() -> bool {
    IS_IN_JOB.get()
}

/// Calls `run` on every job, on up to `threads` threads.
pub(crate) fn for_each<J: Send>(
    threads: usize,
    jobs: impl IntoIterator<Item = J>,
    run: impl Fn(J) + Sync,
) {
    if threads > 1 {
        for_each_with_scratch(threads, jobs, 0, |job, _| run(job));
    } else {
        jobs.into_iter().for_each(run);
    }
}

/// [`for_each`] that lends each job `len` floats, which hold anything.
///
/// Each thread starts on its own stretch of the jobs, so that it meets the part of a batch that the
/// kernel before left in its cache. Then it helps the others from the ends of theirs.
pub(crate) fn for_each_with_scratch<J: Send>(
    threads: usize,
    jobs: impl IntoIterator<Item = J>,
    len: usize,
    run: impl Fn(J, &mut [f32]) + Sync,
) {
    let mut jobs = VecDeque::from_iter(jobs);
    let threads = threads.min(jobs.len());
    if threads <= 1 {
        let mut scratch = Aligned::new(len);
        return jobs.into_iter().for_each(|job| run(job, &mut scratch));
    }
    let stretches = Vec::from_iter(
        (1..=threads)
            .rev()
            .map(|left| Mutex::new(VecDeque::from_iter(jobs.drain(..jobs.len() / left)))),
    );
    // Taken here, since an allocator keeps what each thread frees for that thread.
    let mut scratches = Vec::from_iter((0..threads).map(|_| Aligned::new(len)));
    keep_awake();
    let work = |(own, scratch): (usize, &mut Aligned)| {
        let _until_the_end = InJob::enter();
        for stretch in (own..threads).chain(0..own) {
            let next = || {
                let mut jobs = stretches[stretch].lock().unwrap_or_else(PoisonError::into_inner);
                if stretch == own { jobs.pop_front() } else { jobs.pop_back() }
            };
            std::iter::from_fn(next).for_each(|job| run(job, scratch));
        }
    };
    if rayon::current_thread_index().is_some() {
        return waiting(|| scratches.par_iter_mut().enumerate().with_max_len(1).for_each(work));
    }
    // A caller from outside would sleep while the pool works, and waking it takes as long as a small kernel.
    let (mut shares, helping) = (scratches.iter_mut().enumerate(), AtomicUsize::new(threads - 1));
    let (own, work, helping) = (shares.next().expect("there are threads"), &work, &helping);
    waiting(|| {
        rayon::in_place_scope(|scope| {
            for share in shares {
                scope.spawn(move |_| {
                    work(share);
                    helping.fetch_sub(1, Ordering::Relaxed);
                });
            }
            work(own);
            let start = Instant::now();
            while helping.load(Ordering::Relaxed) > 0 && start.elapsed() < PATIENCE {
                thread::yield_now();
            }
        });
    });
}

/// Marks this thread as running a job, until it is dropped.
struct InJob(bool);

impl InJob {
    fn enter() -> Self {
        Self(IS_IN_JOB.replace(true))
    }
}

impl Drop for InJob {
    fn drop(&mut self) {
        IS_IN_JOB.set(self.0);
    }
}

/// Makes the other threads look for work a little longer than rayon would.
///
/// Between two kernels a step does some tens of microseconds of bookkeeping. Rayon's threads fall
/// asleep in that time, and waking them takes as long as a small kernel.
fn keep_awake() {
    /// A thread that was waiting for work of its own must get back to it.
    const LONGEST: Duration = Duration::from_millis(5);
    static AWAKE: AtomicUsize = AtomicUsize::new(0);
    thread_local! {
        static IS_AWAKE: Cell<bool> = const { Cell::new(false) };
    }

    if AWAKE.load(Ordering::Relaxed) > 0 {
        return;
    }
    // A caller from outside takes the place of the first thread.
    let caller = rayon::current_thread_index().unwrap_or(0);
    rayon::spawn_broadcast(move |context| {
        // A second one inside the first would only prolong it.
        if context.index() == caller || IS_AWAKE.replace(true) {
            return;
        }
        AWAKE.fetch_add(1, Ordering::Relaxed);
        let start = Instant::now();
        let mut worked = start;
        while worked.elapsed() < PATIENCE && start.elapsed() < LONGEST {
            match rayon::yield_now() {
                Some(Yield::Executed) => worked = Instant::now(),
                _ => thread::yield_now(),
            }
        }
        AWAKE.fetch_sub(1, Ordering::Relaxed);
        IS_AWAKE.set(false);
    });
}
