//! What a thread knows without being told, gathered so that it can move to another thread.

use std::{
    cell::RefCell,
    collections::BTreeMap,
    sync::{Arc, Mutex, PoisonError},
    thread,
};

use crate::{Rng, tape::Tape};

#[derive(Default)]
pub(crate) struct Ambient {
    /// The calls of `gradient` that are under way, innermost last.
    pub tapes: Vec<Arc<Tape>>,
    /// These three seed what the user gave no seed for.
    seed: u64,
    pub automatic_contexts: u64,
    pub parameters_made: u64,
}

thread_local! {
    static AMBIENT: RefCell<Ambient> = RefCell::new(Ambient { seed: thread_seed(), ..Ambient::default() });
}

/// Another for each thread. It goes by the thread's name, or else by the order in which threads were started.
fn thread_seed() -> u64 {
    static NAMESAKES: Mutex<BTreeMap<String, u64>> = Mutex::new(BTreeMap::new());
    let thread = thread::current();
    let Some(name) = thread.name() else {
        return Rng::new(0).derive(format_args!("{:?}", thread.id())).bits();
    };
    let mut namesakes = NAMESAKES.lock().unwrap_or_else(PoisonError::into_inner);
    match (name, *namesakes.entry(name.to_owned()).and_modify(|count| *count += 1).or_default()) {
        ("main", 0) => 0,
        (_, earlier) => Rng::new(earlier).derive(name).bits(),
    }
}

impl Ambient {
    pub fn with<R>(access: impl FnOnce(&mut Self) -> R) -> R {
        AMBIENT.with_borrow_mut(access)
    }

    /// Returns the thread's seed and a counter, and adds one to that.
    pub fn count(counter: fn(&mut Self) -> &mut u64) -> (u64, u64) {
        Self::with(|ambient| {
            *counter(ambient) += 1;
            (ambient.seed, *counter(ambient) - 1)
        })
    }

    /// Makes this the thread's own while `work` runs.
    pub fn lend<R>(&mut self, work: impl FnOnce() -> R) -> R {
        struct Swapped<'a>(&'a mut Ambient);

        impl Drop for Swapped<'_> {
            fn drop(&mut self) {
                Ambient::with(|ambient| std::mem::swap(ambient, self.0));
            }
        }

        Self::with(|ambient| std::mem::swap(ambient, self));
        let _until_the_end = Swapped(self);
        work()
    }
}
