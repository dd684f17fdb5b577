//! Counting the multiply-adds of products while they run.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard, PoisonError},
};

use super::ambient;

/// Notes so many `results`, each of which is a sum of so many `terms`.
pub(crate) fn add(results: usize, terms: usize) {
    ambient::with(|ambient| ambient.multiply_adds += results as u64 * terms as u64);
}

fn so_far() -> u64 {
    ambient::with(|ambient| ambient.multiply_adds)
}

/// Where a context and its copies put the multiply-adds down.
#[derive(Debug)]
pub(crate) struct Tally {
    start: u64,
    counts: Mutex<Counts>,
}

#[derive(Debug, Default)]
pub(crate) struct Counts {
    /// Each layer's count by its dotted path, with the layers inside it.
    pub by_layer: BTreeMap<String, u64>,
    /// The total at the end of each step of the outermost unroll.
    pub by_step: Vec<u64>,
    open_steps: usize,
}

impl Tally {
    pub fn start() -> Self {
        Self { start: so_far(), counts: Mutex::default() }
    }

    pub fn counts(&self) -> MutexGuard<'_, Counts> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs the layer at `path`.
    pub fn layer<R>(&self, path: String, work: impl FnOnce() -> R) -> R {
        let (before, result) = (so_far(), work());
        *self.counts().by_layer.entry(path).or_default() += so_far() - before;
        result
    }

    /// Runs one step of an unroll.
    pub fn step<R>(&self, work: impl FnOnce() -> R) -> R {
        self.counts().open_steps += 1;
        let result = work();
        let mut counts = self.counts();
        counts.open_steps -= 1;
        if counts.open_steps == 0 {
            counts.by_step.push(so_far() - self.start);
        }
        result
    }
}
