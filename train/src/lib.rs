//! Losses, optimisers, the training loop and checkpoints of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports [`api`]. The rest is for the crates between.

mod checkpoint;
mod evaluate;
mod evaluation;
mod loss;
mod loss_scale;
mod means;
mod objective;
mod optimiser;
mod plugins;
mod prediction;
mod progress;
pub mod ranks;
mod run_folder;
mod task;
mod train;
mod trainer;
mod weights;

pub use api::*;
pub use checkpoint::{accumulates_across_epochs, first_not_finite};
pub use evaluate::outputs_of;
pub use evaluation::figures;
pub use objective::{FUNCTION, SUPERVISED};
pub use prediction::predictions;
pub use run_folder::RunFolder;
pub use task::adapt;
pub use trainer::add_first;

/// What users get from the `feedbacknets` crate.
pub mod api {
    pub use crate::{
        checkpoint::Checkpoint,
        evaluate::{BySample, Evaluator},
        evaluation::{EarlyExit, Evaluation},
        loss::*,
        objective::{Measured, Objective, Supervised, Term, register_objective},
        optimiser::{
            AdaGrad, Adam, AdamW, ClipGrad, ClipNorm, Descent, Momentum, Nesterov, Optimiser,
            OptimiserChain, RMSProp, Rule, Schedule, Update, WeightDecay,
        },
        plugins::{
            Checkpoints, EarlyStopping, Metrics, Plugin, ProgressBar, TensorBoard, throttle,
        },
        prediction::Prediction,
        progress::Epoch,
        ranks::{Ranks, with_ranks},
        task::Task,
        train::train,
        trainer::{Run, Trainer},
        weights::{read_weights, write_safetensors},
    };
}
