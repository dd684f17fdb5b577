//! Recurrent cells, and layers that take one through a sequence.
//!
//! The gates have PyTorch's order, and the parameters the names that its cells have.

mod conv_gru;
mod conv_lstm;
mod dense_cells;
mod horizontal;
mod recurrence;
mod state;

pub use conv_gru::ConvGRUCell;
pub use conv_lstm::ConvLSTMCell;
pub use dense_cells::{GRUCell, LSTMCell, RNNCell};
use feedbacknets_core::{Description, Layer, Result};
pub use horizontal::HGRUCell;
pub use recurrence::Recurrence;

use crate::Builder;

macro_rules! over_sequences {
    ($(#[$doc:meta])* $layer:ident, $cell:ident($($argument:ident: $type:ty),*)) => {
        $(#[$doc])*
        pub type $layer = Recurrence<$cell>;

        impl $layer {
            #[doc = concat!("With the arguments of [`", stringify!($cell), "::new`].")]
            pub fn new($($argument: $type),*) -> Self {
                Self::of($cell::new($($argument),*))
            }

            pub(crate) fn restore(description: &Description, build: Builder) -> Result<Self> {
                Self::restore_with(description, |cell| $cell::restore(&cell, build))
            }
        }
    };
}

over_sequences! {
    /// An [`RNNCell`] over `[batch, time, features]`.
    RNN, RNNCell(inputs: usize, outputs: usize, activation: impl Layer)
}
over_sequences! {
    /// An [`LSTMCell`] over `[batch, time, features]`.
    LSTM, LSTMCell(inputs: usize, outputs: usize)
}
over_sequences! {
    /// A [`GRUCell`] over `[batch, time, features]`.
    GRU, GRUCell(inputs: usize, outputs: usize)
}
over_sequences! {
    /// A [`ConvLSTMCell`] over `[batch, time, channels, ...]`.
    ConvLSTM, ConvLSTMCell(kernel: impl AsRef<[usize]>, inputs: usize, outputs: usize)
}
over_sequences! {
    /// A [`ConvGRUCell`] over `[batch, time, channels, ...]`.
    ConvGRU, ConvGRUCell(kernel: impl AsRef<[usize]>, inputs: usize, outputs: usize)
}
