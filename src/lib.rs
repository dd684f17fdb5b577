//! Deep learning for networks with feedback, where later layers feed earlier ones at the next timestep.
//!
//! ```
//! use feedbacknets::prelude::*;
//!
//! let mut net = feedback_chain![
//!     Merger::new("fork", Dense::new(5, 10, relu), add),
//!     Dense::new(10, 5, identity),
//!     Splitter::new("fork"),
//! ]?;
//! let (x, labels) = (Rng::new(0).normal([3, 10]), [0, 4, 2]);
//!
//! let mut optimiser = Optimiser::new(Adam::default());
//! let gradients = gradient(&net, |net| cross_entropy(&net.unroll(&x, 4)?[3], &labels))?;
//! optimiser.step(&mut net, &gradients)?;
//! # Ok::<(), Error>(())
//! ```
//!
//! | To | See |
//! |---|---|
//! | compute | [`Tensor`], [`Device`], [`gradient`] |
//! | build a model | [`Layer`], [`Chain`], [`Dense`], [`Conv`], [`Parameters`] |
//! | add feedback | [`FeedbackChain`], [`Splitter`], [`Merger`], [`Cell`], [`Recur`], [`zoo`] |
//! | train and save | [`Trainer`], [`Objective`], [`Optimiser`], [`Data`], [`Checkpoint`], [`Plugin`] |
//! | run a file | [`Experiment`], [`Sweep`], [`Import`] |
//! | start from a published network | [`pretrained`] |
//! | study a checkpoint | [`Trained`], [`Recording`], [`Comparison`] |

mod anatomy;
mod bench;
#[cfg(feature = "cli")]
mod cli;
mod comparison;
mod device_test;
mod experiment;
mod finetune;
mod folder;
mod foreign_pass;
mod project;
mod published;
mod recording;
#[cfg(feature = "report")]
mod report;
mod statistics;
mod sweep;
pub mod testing;
mod trained;

#[doc(hidden)]
pub use bench::{Bench, Timed};
pub use comparison::Comparison;
#[doc(hidden)]
pub use device_test::{Finding, test_device};
pub use experiment::{Experiment, Import, Plan};
#[doc(hidden)]
pub use feedbacknets_core::Traffic;
pub use feedbacknets_core::api::*;
pub use feedbacknets_data::{
    Arrays, Augmentation, Batch, Data, Dataset, Digits, Interpolation, Labelling, Loader, Missing,
    Per, Samples, Source, Stimuli, TargetKind, Timing, onecold, onehot, onehotbatch,
    onehotbatch_or, write_npz,
};
pub use feedbacknets_feedback::api::*;
#[cfg(feature = "allocator")]
pub use feedbacknets_kernels::Allocator;
pub use feedbacknets_layers::api::*;
pub use feedbacknets_models::zoo;
pub use feedbacknets_train::{
    AdaGrad, Adam, AdamW, Checkpoint, Checkpoints, ClipGrad, ClipNorm, CrossEntropy, Descent,
    EarlyExit, EarlyStopping, Epoch, Evaluation, Evaluator, Loss, LossAt, Measured, Metrics,
    Momentum, Nesterov, Objective, Optimiser, OptimiserChain, Plugin, Prediction, ProgressBar,
    RMSProp, Ranks, Rule, Run, Schedule, Supervised, Task, TensorBoard, Term, Trainer, Update,
    WeightDecay, binary_focal_loss, binarycrossentropy, cross_entropy, crossentropy, focal_loss,
    hinge_loss, huber_loss, kldivergence, l1_penalty, l2_penalty, logitbinarycrossentropy,
    logitcrossentropy, mae, mse, read_weights, register_loss, register_objective, throttle, train,
    with_ranks, write_safetensors,
};
pub use project::{Project, ProjectPart};
pub use recording::{Distance, Recording};
#[cfg(feature = "report")]
pub use report::Report;
pub use statistics::Estimate;
pub use sweep::{Sweep, SweepPair, SweepRow, SweepTable};
pub use trained::{Trained, pretrained};

/// What the binary and the Python package need, and users do not.
#[doc(hidden)]
pub mod binding {
    pub use feedbacknets_core::{
        Pending, caught, every_use, functions::names as function_names, help_threads,
        sharing::aliases, with_thread_count,
    };
    pub use feedbacknets_data::{files, internal::usual_sample_shape, memory};
    pub use feedbacknets_layers::registry::{kinds, merge_names};

    #[cfg(feature = "cli")]
    pub use crate::cli::run_command;
    pub use crate::foreign_pass::ForeignPass;
    #[cfg(feature = "report")]
    pub use crate::report::diagram_html;
}

/// Everything, for `use feedbacknets::prelude::*`.
pub mod prelude {
    #[doc(no_inline)]
    pub use crate::*;
}

/// Compiles and runs the Rust in the manual.
#[cfg(doctest)]
#[cfg_attr(feature = "allocator", doc = include_str!("../docs/performance.md"))]
#[doc = concat!(
    include_str!("../README.md"),
    include_str!("../docs/checkpoints.md"),
    include_str!("../docs/equilibria.md"),
    include_str!("../docs/feedback.md"),
    include_str!("../docs/layers.md"),
    include_str!("../docs/models.md"),
    include_str!("../docs/objectives.md"),
    include_str!("../docs/pretrained.md"),
    include_str!("../docs/recording.md"),
    include_str!("../docs/scaling.md"),
    include_str!("../docs/training.md"),
)]
struct Manual;
