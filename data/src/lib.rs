//! File formats, data sets and batches of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports [`api`]. The rest is for the crates between.
//!
//! Data goes one way: the bytes of `access`, the arrays and tables of `formats`, the samples that
//! `readers` make of a `source`, their preparation by a `schema`, and at last each `batch`.

mod access;
mod batch;
mod dataset;
mod formats;
mod load;
mod readers;
mod schema;
mod source;
mod synthetic;

pub use access::{files, hub::Repository, memory, paths};
pub use api::*;
pub use batch::{
    augment::{doubt_about_axes, identity_of},
    carried,
    extras::weights_of,
    loader::{Share, work_through},
    onehot::one_hot_rows,
    rows::{all_right, rows_at, targets_at},
    sequence::{Phase, Sequence},
    tensors_of,
    timing::Course,
    unlabelled,
};
pub use dataset::classes::{
    absent_classes, could_be_classes, doubt_about_order, renamed, sorted_classes,
};
pub use dataset::{
    batching::{blank_batch, padded_batch},
    checksum_of_others, sequence_steps,
    stimuli::{padded_stimuli, stimuli_steps},
};
pub use formats::{
    NpzWriter, csv::Frame, read_npz, read_tensors, safetensors, shards, write_floats,
};
pub use load::{Known, for_testing, for_training, sense::doubt_about_bits, validation::Draw};
pub use readers::{other_size, read_unlabelled, usual_sample_shape};
pub use schema::{Schema, preprocessing::Preprocessing};
pub use source::{
    arrays::{
        Made, lend_padding, lend_pictures, lend_samples, lend_sequence, lend_table, lent_padding,
        lent_steps,
    },
    origin::Origin,
    with_axes_kept, with_other_arrays,
};

/// What users get from the `feedbacknets` crate.
pub mod api {
    pub use crate::{
        batch::{
            Batch,
            augment::Augmentation,
            loader::Loader,
            onehot::{onecold, onehot, onehotbatch, onehotbatch_or},
            timing::Timing,
        },
        dataset::{Dataset, Labelling, samples::Samples, stimuli::Stimuli},
        formats::write_npz,
        load::data::Data,
        schema::{
            kind::{Per, TargetKind},
            preprocessing::Interpolation,
        },
        source::{Missing, Source, arrays::Arrays},
        synthetic::digits::Digits,
    };
}
