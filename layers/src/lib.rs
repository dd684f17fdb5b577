//! The layers of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports what is meant for users.

#[macro_use]
mod macros;

mod attention;
mod branches;
mod chain;
mod conv;
mod dense;
mod dropout;
mod embedding;
mod fit;
mod merge;
mod normalise;
mod pool;
mod recurrent;
pub mod registry;
mod repeat;
mod scale;
mod sizes;
mod timed;
mod tokens;
mod upsample;
mod weighted;

pub use attention::MultiHeadAttention;
pub use branches::{Maxout, Parallel, SkipConnection};
pub use chain::{Chain, is_name, slice_range};
pub use conv::{Conv, ConvTranspose};
pub use dense::Dense;
pub use dropout::Dropout;
pub use embedding::Embedding;
pub use fit::Fit;
pub use merge::{
    ConcatThen, IntoMerge, Joining, Merge, add, concat, concat_last, gain, multiply,
    rectified_errors, register_merge, replace, subtract,
};
pub use normalise::{BatchNorm, GroupNorm, InstanceNorm, LayerNorm, LocalResponseNorm, RMSNorm};
pub use pool::{
    AdaptiveMaxPool, AdaptiveMeanPool, GlobalMaxPool, GlobalMeanPool, MaxPool, MeanPool,
};
pub use recurrent::{
    ConvGRU, ConvGRUCell, ConvLSTM, ConvLSTMCell, GRU, GRUCell, HGRUCell, LSTM, LSTMCell, RNN,
    RNNCell, Recurrence,
};
pub use registry::register_layer;
pub use repeat::Repeat;
pub use scale::{Clamp, LeakyRelu, Scale};
pub use sizes::PerAxis;
pub use timed::{Onset, PerStep};
pub use tokens::{FirstToken, PatchTokens};
pub use upsample::Upsample;

use feedbacknets_core::{Description, Layer, Result};

/// Builds the sub-layers of a layer. A crate that adds layers passes its own.
pub type Builder = fn(&Description) -> Result<Box<dyn Layer>>;

/// What users get from the `feedbacknets` crate.
pub mod api {
    pub use crate::{
        AdaptiveMaxPool, AdaptiveMeanPool, BatchNorm, Chain, Clamp, ConcatThen, Conv, ConvGRU,
        ConvGRUCell, ConvLSTM, ConvLSTMCell, ConvTranspose, Dense, Dropout, Embedding, FirstToken,
        GRU, GRUCell, GlobalMaxPool, GlobalMeanPool, GroupNorm, HGRUCell, InstanceNorm, IntoMerge,
        LSTM, LSTMCell, LayerNorm, LeakyRelu, LocalResponseNorm, MaxPool, Maxout, MeanPool, Merge,
        MultiHeadAttention, Onset, Parallel, PatchTokens, PerAxis, PerStep, RMSNorm, RNN, RNNCell,
        Recurrence, Repeat, Scale, SkipConnection, Upsample, add, chain, concat, concat_last, gain,
        multiply, rectified_errors, register_layer, register_merge, replace, subtract,
    };
}
