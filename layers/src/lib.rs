//! The layers of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports what is meant for users.

mod attention;
mod branches;
mod chain;
mod conv;
mod dense;
mod dropout;
mod embedding;
mod merge;
mod normalise;
mod pool;
mod recurrent;
pub mod registry;
mod scale;
mod sizes;
mod upsample;
mod weighted;

pub use attention::MultiHeadAttention;
pub use branches::{Maxout, Parallel, SkipConnection};
pub use chain::{Chain, is_name, slice_range};
pub use conv::{Conv, ConvTranspose};
pub use dense::Dense;
pub use dropout::Dropout;
pub use embedding::Embedding;
pub use merge::{ConcatThen, IntoMerge, Merge, add, concat, concat_last, gain, multiply, subtract};
pub use normalise::{BatchNorm, GroupNorm, InstanceNorm, LayerNorm, LocalResponseNorm};
pub use pool::{
    AdaptiveMaxPool, AdaptiveMeanPool, GlobalMaxPool, GlobalMeanPool, MaxPool, MeanPool,
};
pub use recurrent::{
    ConvLSTM, ConvLSTMCell, GRU, GRUCell, LSTM, LSTMCell, RNN, RNNCell, Recurrence,
};
pub use scale::{LeakyRelu, Scale};
pub use sizes::PerAxis;
pub use upsample::Upsample;
