//! File formats, data sets and batches of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports what is meant for users.
//!
//! Data goes one way: the bytes of `files`, the arrays and tables of `formats`, the samples that
//! `readers` make of those, their preparation and augmentation, and the batches of `loader`.

mod arrays;
mod augment;
mod batch;
mod columns;
mod curves;
mod data;
mod dataset;
mod digits;
#[cfg(feature = "download")]
mod download;
#[doc(hidden)]
pub mod files;
mod formats;
mod glyphs;
mod grid;
mod hub;
mod inputs;
mod kind;
mod load;
mod loader;
#[doc(hidden)]
pub mod memory;
mod names;
mod onehot;
mod origin;
mod preprocessing;
mod range;
mod readers;
mod resample;
mod samples;
mod scaling;
mod schema;
mod source;
mod stimuli;
mod streamed;
mod timing;

pub use arrays::Arrays;
pub use augment::Augmentation;
pub use batch::Batch;
pub use data::Data;
pub use dataset::{Dataset, Labelling};
pub use digits::Digits;
pub use formats::write_npz;
pub use kind::{Per, TargetKind};
pub use loader::Loader;
pub use onehot::{onecold, onehot, onehotbatch, onehotbatch_or};
pub use preprocessing::Interpolation;
pub use samples::Samples;
pub use source::{Missing, Source};
pub use stimuli::Stimuli;
pub use timing::Timing;

/// What checkpoints and the trainer need of this crate, and users do not.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        formats::{NpzWriter, read_npz, read_tensors, safetensors, write_floats},
        hub::Repository,
        load::{Known, for_testing, for_training},
        loader::Share,
        onehot::one_hot_rows,
        origin::Origin,
        preprocessing::Preprocessing,
        readers::{read_unlabelled, usual_sample_shape},
        schema::Schema,
        timing::Course,
    };
}
