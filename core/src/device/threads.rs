//! The threads of the CPU device.

use std::{cell::RefCell, thread::LocalKey};

use crate::{Error, Result, pass::tape::TAPES, pass::unseeded::UNSEEDED};

const MAX_THREADS: usize = 1024;

/// Sets how many threads the CPU device uses. The default is one for each core.
///
/// Call it before any computation. Results are bit-identical from run to run at one count.
pub fn set_threads(count: usize) -> Result<()> {
    match pool_of(count)?.build_global() {
        Err(error) if rayon::current_num_threads() != count => Err(Error::invalid(format!(
            "cannot use {count} threads: {error} Set them before any computation."
        ))),
        _ => Ok(()),
    }
}

fn pool_of(count: usize) -> Result<rayon::ThreadPoolBuilder> {
    if !(1..=MAX_THREADS).contains(&count) {
        return Err(Error::invalid(format!(
            "the number of threads must be from 1 to {MAX_THREADS}, not {count}"
        )));
    }
    Ok(rayon::ThreadPoolBuilder::new().num_threads(count))
}

/// The threads that the CPU device uses from here.
pub fn thread_count() -> usize {
    rayon::current_num_threads()
}

/// Runs `work` with so many threads of its own.
pub fn with_thread_count<R: Send>(count: usize, work: impl FnOnce() -> R + Send) -> Result<R> {
    let failed = |error| Error::device(format!("cannot start {count} threads: {error}"));
    Ok(pool_of(count)?.build().map_err(failed)?.install(work))
}

/// For one of the CPU device's threads that has to wait: takes a job of the others, if there is one.
pub fn help_threads() {
    rayon::yield_now();
}

/// Runs `work` on one of the CPU device's own threads.
///
/// Any other thread has to sleep and be woken for each parallel operation, which shows in small
/// models. Wrap a hand-written training loop in this; the library's own loops already are.
pub fn with_threads<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    let (mut tapes, mut unseeded) = (TAPES.take(), UNSEEDED.take());
    let result =
        rayon::scope(|_| lend(&TAPES, &mut tapes, || lend(&UNSEEDED, &mut unseeded, work)));
    TAPES.set(tapes);
    UNSEEDED.set(unseeded);
    result
}

/// Makes `value` this thread's own while `work` runs.
fn lend<T, R>(key: &'static LocalKey<RefCell<T>>, value: &mut T, work: impl FnOnce() -> R) -> R {
    struct Swapped<'a, T: 'static>(&'static LocalKey<RefCell<T>>, &'a mut T);

    impl<T> Drop for Swapped<'_, T> {
        fn drop(&mut self) {
            self.0.with_borrow_mut(|own| std::mem::swap(own, self.1));
        }
    }

    key.with_borrow_mut(|own| std::mem::swap(own, value));
    let _until_the_end = Swapped(key, value);
    work()
}
