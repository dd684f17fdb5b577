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

/// The result of `work`, and the bytes of each array that it made for a batch and that is still in use.
pub(crate) fn take<R>(work: impl FnOnce() -> R) -> (R, Vec<usize>) {
    let outer = SEEN.replace(Some(Default::default()));
    let result = work();
    let (arrays, floats) = SEEN.replace(outer).unwrap_or_default();
    let in_use =
        arrays.into_values().filter(|array| !array.is_unique() && array.layout().shape()[0] > 1);
    (result, in_use.map(|array| array.bytes().len()).chain([4 * floats]).collect())
}
