//! Counting the memory that a forward pass leaves behind for the backward pass.

use std::collections::HashMap;

use burn::backend::flex::FlexTensor;

use crate::pass::ambient;

/// The garbage that may pile up for each array that is held, so that a sweep costs less than making it did.
const BYTES_PER_ARRAY: usize = 1024;

#[derive(Default)]
pub(crate) struct Census {
    /// Every array that was made, by its address.
    arrays: HashMap<usize, FlexTensor>,
    /// The bytes that were made since the last sweep.
    unswept: usize,
    /// The floats that are kept outside any tensor.
    floats: usize,
}

impl Census {
    fn note(&mut self, array: FlexTensor) {
        self.unswept += array.bytes().len();
        if self.unswept > BYTES_PER_ARRAY * self.arrays.len() {
            // What only this holds is garbage by now, and a model may make any amount of it.
            self.arrays.retain(|_, array| !array.is_unique());
            self.unswept = 0;
        }
        self.arrays.entry(array.bytes().as_ptr().addr()).or_insert(array);
    }
}

/// Notes `array`, if a count is being taken.
pub(crate) fn note(array: &FlexTensor) {
    ambient::with(|ambient| ambient.census.iter_mut().for_each(|all| all.note(array.clone())));
}

/// Notes memory that a backward rule keeps outside any tensor.
pub(crate) fn note_floats(count: usize) {
    ambient::with(|ambient| ambient.census.iter_mut().for_each(|all| all.floats += count));
}

/// The bytes that a forward pass has made for a batch, and that are still in use.
#[derive(Clone, Copy, Debug, Default)]
pub struct Kept {
    /// The bytes in all.
    pub total: usize,
    /// The bytes of the largest tensor.
    pub largest: usize,
    /// The bytes that are outside any tensor.
    pub hidden: usize,
}

/// Counts what `work` keeps, except the arrays at the `older` addresses.
pub(crate) fn take<R>(older: &[usize], work: impl FnOnce() -> R) -> (R, Kept) {
    let mut census = Some(Census::default());
    let result = ambient::lend(|ambient| &mut ambient.census, &mut census, |_| work());
    let Census { mut arrays, floats, .. } = census.unwrap_or_default();
    older.iter().for_each(|address| drop(arrays.remove(address)));
    let is_counted = |array: &&FlexTensor| !array.is_unique() && array.layout().shape()[0] > 1;
    let sizes = || arrays.values().filter(is_counted).map(|array| array.bytes().len());
    let (hidden, largest) = (4 * floats, sizes().max().unwrap_or(0));
    (result, Kept { total: sizes().sum::<usize>() + hidden, largest, hidden })
}
