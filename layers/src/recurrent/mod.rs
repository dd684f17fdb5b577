//! Recurrent cells, and layers that take one through a sequence.
//!
//! The gates have PyTorch's order, and the parameters the names that its cells have.

mod state;

modules! {
    recurrence,
    dense_cells,
    conv_lstm,
    conv_gru,
    horizontal,
}
pub use exported::*;
