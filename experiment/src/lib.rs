//! Experiment files, where a model comes from, the check before a run, and sweeps of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports [`api`]. The rest is for the crates between.
//!
//! Each room uses only those before it: `folder`, `trained`, `settings`, `experiment`, `model`,
//! `preflight`, `sizing` and `sweep`.

mod experiment;
pub mod folder;
mod model;
mod preflight;
mod settings;
mod sizing;
mod sweep;
mod trained;

pub use api::*;
pub use experiment::{function::lend_objective, given};
use feedbacknets_core::api::*;
use feedbacknets_data::api::*;
use feedbacknets_feedback::api::*;
use feedbacknets_layers::api::*;
use feedbacknets_models::zoo;
use feedbacknets_train::api::*;
pub use preflight::{
    plan::{claim, tested_by_all},
    untold_plan,
};
pub use settings::options::short_name;
pub use sizing::{StepSize, check_memory, import::untrained, sized_model};
pub use sweep::{outcome::Outcome, statistics::mean, table, train_sweep};
pub use trained::{
    anatomy,
    answering::{
        check_padded_axis, check_stop, decided, logits_for, numbers, outputs_for, preprocessed,
    },
    early_evaluator,
    name::{Named, checkpoint_at},
    reach::doubt_steps,
    with_changed_model,
};
pub use trained::{converted::Converted, published::is_foreign};

/// What users get from the `feedbacknets` crate.
pub mod api {
    pub use crate::{
        experiment::Experiment,
        preflight::plan::Plan,
        sizing::import::Import,
        sweep::{
            Sweep,
            comparison::Comparison,
            statistics::Estimate,
            table::{SweepPair, SweepRow, SweepTable},
        },
        trained::{Trained, pretrained},
    };
}
