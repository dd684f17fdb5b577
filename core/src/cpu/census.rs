//! Counting the memory that a forward pass leaves behind for the backward pass.

use std::{cell::RefCell, collections::HashMap};

use burn::backend::flex::FlexTensor;

thread_local! {
    /// While a count is taken: every array that was made, by its address, and other floats that are kept.
    static SEEN: RefCell<Option<(HashMap<usize, FlexTensor>, usize)>> = const { RefCell::new(None) };
}

pub(crate) fn is_taken() -> bool {
    SEEN.with_borrow(Option::is_some)
}

pub(crate) fn note(tensor: &FlexTensor) {
    SEEN.with_borrow_mut(|seen| {
        if let Some((arrays, _)) = seen {
            // Those that only this holds are garbage by now, and a model may make any amount of it.
            arrays.retain(|_, array| !array.is_unique());
            arrays.entry(tensor.bytes().as_ptr().addr()).or_insert_with(|| tensor.clone());
        }
    });
}

/// For memory that a backward rule keeps outside any tensor.
pub(crate) fn note_floats(count: usize) {
    SEEN.with_borrow_mut(|seen| seen.iter_mut().for_each(|(_, floats)| *floats += count));
}

/// The bytes that a forward pass has made for a batch, and that are still in use.
#[derive(Clone, Copy, Debug, Default)]
pub struct Kept {
    /// All of them.
    pub total: usize,
    /// Those of the largest tensor.
    pub largest: usize,
    /// Those that are outside any tensor.
    pub hidden: usize,
}

/// Counts what `work` keeps, except the arrays at the `older` addresses.
pub(crate) fn take<R>(older: &[usize], work: impl FnOnce() -> R) -> (R, Kept) {
    let outer = SEEN.replace(Some(Default::default()));
    let result = work();
    let (mut arrays, floats) = SEEN.replace(outer).unwrap_or_default();
    older.iter().for_each(|address| drop(arrays.remove(address)));
    let is_counted = |array: &&FlexTensor| !array.is_unique() && array.layout().shape()[0] > 1;
    let sizes = || arrays.values().filter(is_counted).map(|array| array.bytes().len());
    let (hidden, largest) = (4 * floats, sizes().max().unwrap_or(0));
    (result, Kept { total: sizes().sum::<usize>() + hidden, largest, hidden })
}
