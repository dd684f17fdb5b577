//! Losses, optimisers, the training loop and checkpoints of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports what is meant for users.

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
mod ranks;
mod train;
mod trainer;
mod weights;

pub use checkpoint::{Checkpoint, Task};
pub use evaluate::Evaluator;
pub use evaluation::{EarlyExit, Evaluation};
pub use loss::*;
pub use objective::{Measured, Objective, Supervised, Term, register_objective};
pub use optimiser::{
    AdaGrad, Adam, AdamW, ClipGrad, ClipNorm, Descent, Momentum, Nesterov, Optimiser,
    OptimiserChain, RMSProp, Rule, Schedule, Update, WeightDecay,
};
pub use plugins::{
    Checkpoints, EarlyStopping, Metrics, Plugin, ProgressBar, TensorBoard, throttle,
};
pub use prediction::Prediction;
pub use progress::Epoch;
pub use ranks::{Ranks, with_ranks};
pub use train::train;
pub use trainer::{Run, Trainer};
pub use weights::{read_weights, write_safetensors};
#[doc(hidden)]
pub use {checkpoint::first_not_finite, evaluate::BySample};
