//! The seeds of what the user gave none for.

use std::{
    collections::BTreeMap,
    sync::{Mutex, PoisonError},
    thread,
};

use feedbacknets_kernels::wait_depth;

use super::ambient;
use crate::Rng;

#[derive(Default)]
pub(crate) struct Unseeded {
    seed: Option<u64>,
    pub automatic_contexts: u64,
    pub parameters_made: u64,
}

/// Runs `work` with all that has no seed of its own drawn from `seed`: the dropout under `train` and `gradient`, and new parameters.
///
/// ```
/// # use feedbacknets_core::*;
/// let draw = |seed| with_seed(seed, || Context::automatic().rng().bits());
/// assert_eq!(draw(1), draw(1));
/// assert_ne!(draw(1), draw(2));
/// ```
pub fn with_seed<R>(seed: u64, work: impl FnOnce() -> R) -> R {
    let own = &mut Unseeded { seed: Some(seed), ..Unseeded::default() };
    ambient::lend(|ambient| &mut ambient.unseeded, own, |_| work())
}

/// A seed that no other thread has. It goes by the thread's name, or else by the order in which threads were started.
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

impl Unseeded {
    pub fn seed(&mut self) -> u64 {
        *self.seed.get_or_insert_with(|| match wait_depth() {
            0 => thread_seed(),
            depth => Rng::new(thread_seed()).derive(depth).bits(),
        })
    }

    /// Returns the thread's seed and a counter, and adds one to that.
    pub fn count(counter: fn(&mut Self) -> &mut u64) -> (u64, u64) {
        ambient::with(|ambient| {
            let own = &mut ambient.unseeded;
            *counter(own) += 1;
            (own.seed(), *counter(own) - 1)
        })
    }
}

/// [`with_seed`] for all that this thread does from now on.
pub fn reseed(seed: u64) {
    ambient::with(|ambient| {
        ambient.unseeded = Unseeded { seed: Some(seed), ..Unseeded::default() }
    });
}
