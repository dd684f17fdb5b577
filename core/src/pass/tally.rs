//! Counting the multiply-adds of products while they run.

use std::{cell::RefCell, collections::BTreeMap};

thread_local! {
    static TALLY: RefCell<Option<Tally>> = const { RefCell::new(None) };
}

#[derive(Default)]
pub(crate) struct Tally {
    total: u64,
    /// By the dotted path of each layer, with those inside it.
    pub by_layer: BTreeMap<String, u64>,
    /// The total at the end of each step of the outermost unroll.
    pub by_step: Vec<u64>,
    open_steps: usize,
}

fn with<R>(access: impl FnOnce(&mut Tally) -> R) -> Option<R> {
    TALLY.with_borrow_mut(|tally| tally.as_mut().map(access))
}

/// Counts what `work` does on this thread.
pub(crate) fn take<R>(work: impl FnOnce() -> R) -> (R, Tally) {
    let outer = TALLY.replace(Some(Tally::default()));
    let result = work();
    (result, TALLY.replace(outer).unwrap_or_default())
}

/// Notes so many `results`, each of which is a sum of so many `terms`.
pub(crate) fn add(results: usize, terms: usize) {
    with(|tally| tally.total += results as u64 * terms as u64);
}

/// The count so far, if one is being taken.
pub(crate) fn total() -> Option<u64> {
    with(|tally| tally.total)
}

/// Puts what was counted `since` an earlier total down to the layer at `path`.
pub(crate) fn credit(path: &str, since: u64) {
    with(|tally| *tally.by_layer.entry(path.to_owned()).or_default() += tally.total - since);
}

/// Runs one step of an unroll.
pub(crate) fn step<R>(work: impl FnOnce() -> R) -> R {
    with(|tally| tally.open_steps += 1);
    let result = work();
    with(|tally| {
        tally.open_steps -= 1;
        tally.by_step.extend((tally.open_steps == 0).then_some(tally.total));
    });
    result
}
