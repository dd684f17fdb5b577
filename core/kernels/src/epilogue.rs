//! The bias and ReLU that a kernel applies while its result is still in cache.

use crate::{
    Isa,
    lanewise::{add_to, lanewise},
};

/// What to do to each output pixel after the sum.
#[derive(Clone, Copy, Debug, Default)]
pub struct Epilogue<'a> {
    /// One value per channel to add.
    pub bias: Option<&'a [f32]>,
    /// Whether to replace negative values by zero afterwards.
    pub relu: bool,
}

impl Epilogue<'_> {
    /// Finishes `values`, whose length is a multiple of the bias's.
    pub(crate) fn apply(self, isa: Isa, values: &mut [f32]) {
        if let Some(bias) = self.bias {
            values.chunks_mut(bias.len()).for_each(|row| add_to(isa, row, bias));
        }
        if self.relu {
            lanewise!(isa, [], [values], values = values.relu());
        }
    }
}
