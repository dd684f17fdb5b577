//! Losses, optimisers, data, the training loop and checkpoints of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports what is meant for users.

mod checkpoint;
mod data;
mod evaluate;
#[doc(hidden)]
pub mod files;
mod formats;
mod loss;
#[doc(hidden)]
pub mod memory;
mod onehot;
mod optimiser;
mod plugins;
mod prediction;
mod ranks;
mod timing;
mod train;
mod trainer;

pub use checkpoint::{Checkpoint, Task};
pub use data::{Augmentation, Batch, Data, Dataset, Digits, Loader, Missing, Source, TargetKind};
pub use evaluate::{EarlyExit, Evaluation, Evaluator};
pub use formats::{read_weights, write_npz, write_safetensors};
pub use loss::*;
pub use onehot::{onecold, onehot, onehotbatch, onehotbatch_or};
pub use optimiser::{
    AdaGrad, Adam, AdamW, ClipGrad, ClipNorm, Descent, Momentum, Nesterov, Optimiser,
    OptimiserChain, RMSProp, Rule, Schedule, Update, WeightDecay,
};
pub use plugins::{
    Checkpoints, EarlyStopping, Metrics, Plugin, ProgressBar, TensorBoard, throttle,
};
pub use prediction::Prediction;
pub use ranks::{Ranks, with_ranks};
pub use timing::Timing;
pub use train::train;
pub use trainer::{Epoch, Run, Trainer};
