//! The LSTM and the GRU, one step at a time and over whole sequences.

mod gates;
mod sequence;

pub use gates::Gates;
pub use sequence::{Course, Sequence};
