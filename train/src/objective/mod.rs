//! What a trainer minimises.

mod aim;
mod measured;
mod pass;
mod scoring;
mod supervised;
mod term;

use std::any::{Any, type_name};

pub(crate) use aim::Aim;
pub use aim::{FUNCTION, register_objective};
use feedbacknets_core::{Cell, Context, Description, Result};
use feedbacknets_data::{Batch, Timing};
pub(crate) use measured::Answer;
pub use measured::Measured;
pub(crate) use pass::Listener;
pub(crate) use scoring::rightness;
pub use supervised::{SUPERVISED, Supervised};
pub use term::Term;

/// Turns a model and a batch into a loss. Checkpoints, resuming, ranks and plugins come with the [`Trainer`](crate::Trainer).
///
/// A closure of the same arguments is one too.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// /// Keeps the splitter `error` quiet over the frames of a video.
/// struct Surprise;
///
/// impl Objective for Surprise {
///     fn loss(&self, model: &dyn Cell, batch: &Batch, context: &mut Context) -> Result<Measured> {
///         let frames = Unroll::frames(&batch["inputs"])?;
///         context.watch("error");
///         model.run(&frames, context)?;
///         let errors = context.seen_at_each("error", frames.steps())?;
///         let mean = Tensor::stack(errors, 0)?.mean();
///         Ok(Measured::new(mean, batch.len()).with("first", errors[0].mean()))
///     }
/// }
///
/// let trainer = Trainer::new(Adam::default()).objective(Surprise);
/// ```
pub trait Objective: Any + Send + Sync {
    /// The mean loss of `batch`, which is on the model's device.
    ///
    /// `context` is in train mode for a step and in test mode for validation. With all randomness
    /// taken from it, a run resumes exactly. `unroll` and `ops::randn` find it by themselves.
    fn loss(&self, model: &dyn Cell, batch: &Batch, context: &mut Context) -> Result<Measured>;

    /// What a checkpoint stores. A run is only resumed with an objective of the same description.
    fn describe(&self) -> Description {
        Description::custom(type_name::<Self>())
    }

    /// How the trained model is shown a sample, when it answers or is recorded.
    ///
    /// With [`Timing::carry`] in it, the loss starts from [`Batch::start`] and gives [`Measured::carrying`].
    fn timing(&self) -> Timing {
        Timing::steps(4)
    }
}

impl<F> Objective for F
where
    F: Fn(&dyn Cell, &Batch, &mut Context) -> Result<Measured> + Send + Sync + 'static,
{
    fn loss(&self, model: &dyn Cell, batch: &Batch, context: &mut Context) -> Result<Measured> {
        self(model, batch, context)
    }
}

impl Objective for Box<dyn Objective> {
    fn loss(&self, model: &dyn Cell, batch: &Batch, context: &mut Context) -> Result<Measured> {
        (**self).loss(model, batch, context)
    }

    fn describe(&self) -> Description {
        (**self).describe()
    }

    fn timing(&self) -> Timing {
        (**self).timing()
    }
}
