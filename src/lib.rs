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
//! | compute | [`Tensor`], [`ops`], [`Device`], [`gradient`] |
//! | build a model | [`Layer`], [`Chain`], [`Dense`], [`Conv`], [`Parameters`] |
//! | add feedback | [`FeedbackChain`], [`Splitter`], [`Merger`], [`Cell`], [`Recur`], [`zoo`] |
//! | train and save | [`Trainer`], [`Objective`], [`Optimiser`], [`Data`], [`Checkpoint`], [`Plugin`] |
//! | run a file | [`Experiment`], [`Sweep`], [`Import`] |
//! | start from a published network | [`pretrained`] |
//! | study a checkpoint | [`Trained`], [`Recording`], [`Comparison`] |

#[doc(hidden)]
pub mod binding;
#[cfg(feature = "cli")]
mod cli;
mod project;
pub mod testing;

pub use feedbacknets_analysis::api::*;
pub use feedbacknets_core::api::*;
pub use feedbacknets_data::api::*;
pub use feedbacknets_experiment::api::*;
pub use feedbacknets_feedback::api::*;
#[cfg(feature = "allocator")]
pub use feedbacknets_kernels::Allocator;
pub use feedbacknets_layers::api::*;
pub use feedbacknets_models::zoo;
pub use feedbacknets_train::api::*;
pub use project::{Project, ProjectPart};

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
    include_str!("../docs/formulas.md"),
    include_str!("../docs/layers.md"),
    include_str!("../docs/messages.md"),
    include_str!("../docs/models.md"),
    include_str!("../docs/own-layers.md"),
    include_str!("../docs/objectives.md"),
    include_str!("../docs/pretrained.md"),
    include_str!("../docs/recording.md"),
    include_str!("../docs/scaling.md"),
    include_str!("../docs/tensors.md"),
    include_str!("../docs/thinking.md"),
    include_str!("../docs/training.md"),
)]
struct Manual;
