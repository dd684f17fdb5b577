//! Bringing values to mean zero and variance one.

mod channels;
mod fixed;
mod rows;

pub use channels::{ChannelNorm, Moments};
pub use fixed::FixedNorm;
pub use rows::RowNorm;

/// The gradients of a normalisation's input, weight and bias.
pub type NormGradients = [Vec<f32>; 3];
