//! The layers of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports [`api`]. The rest is for the crates between.

#[macro_use]
mod macros;

mod fit;
pub mod interventions;
mod list;
mod merge;
pub mod registry;
mod sizes;
mod weighted;

// A new file of layers needs only its line here.
modules! {
    dense,
    conv,
    pool,
    upsample,
    dropout,
    normalise,
    embedding,
    attention,
    tokens,
    positions,
    scale,
    prelu,
    chain,
    branches,
    timed,
    intervention,
    repeat,
    recurrent,
    formula,
}

pub use api::*;
pub use fit::{Fit, FitSettings};
pub use list::{is_name, slice_range};
pub use merge::Joining;

/// What users get from the `feedbacknets` crate.
pub mod api {
    pub use crate::{
        chain,
        exported::*,
        merge::{
            ConcatThen, IntoMerge, Merge, add, concat, concat_last, gain, multiply,
            rectified_errors, register_merge, replace, subtract,
        },
        registry::register_layer,
        sizes::PerAxis,
    };
}
