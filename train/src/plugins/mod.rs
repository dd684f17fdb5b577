//! Everything that training does besides changing the model.

mod callbacks;
mod checkpoints;
mod early_stopping;

mod metrics;
mod progress_bar;
mod tensorboard;

pub use callbacks::throttle;
pub(crate) use callbacks::{AfterEpoch, AfterStep};
pub use checkpoints::Checkpoints;
pub use early_stopping::EarlyStopping;
use feedbacknets_core::Result;
pub use metrics::Metrics;
pub use progress_bar::ProgressBar;
pub use tensorboard::TensorBoard;

use crate::Run;

/// Adds to what a [`Trainer`](crate::Trainer) does. An error from any method ends the run.
///
/// State that is to survive a resume goes through [`Run::remember`] and [`Run::recall`].
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// struct HalveOnPlateau;
///
/// impl Plugin for HalveOnPlateau {
///     fn after_epoch(&mut self, run: &mut Run) -> Result<()> {
///         match (run.history().last(), run.optimiser().rate()) {
///             (Some(epoch), Some(rate)) if !epoch.best => run.optimiser_mut().set_rate(rate / 2.0),
///             _ => Ok(()),
///         }
///     }
/// }
///
/// let trainer = Trainer::new(Adam::default()).plugin(HalveOnPlateau);
/// ```
#[expect(unused_variables, reason = "the defaults do nothing")]
pub trait Plugin: Send {
    /// Lower numbers run first. [`ProgressBar`] has -100, and [`Checkpoints`] 100, so that it saves what others did.
    fn priority(&self) -> i32 {
        0
    }

    /// Called first: the one moment for [`Run::restore`]. Write nothing yet, since another plugin may refuse the run.
    fn restore(&mut self, run: &mut Run) -> Result<()> {
        Ok(())
    }

    /// Called once the run is where it will start from. What was remembered before a resume can be recalled.
    fn setup(&mut self, run: &mut Run) -> Result<()> {
        Ok(())
    }

    /// Called before the first step of an epoch, but not again if the run is resumed within it.
    fn before_epoch(&mut self, run: &mut Run) -> Result<()> {
        Ok(())
    }

    /// Called before each step.
    fn before_step(&mut self, run: &mut Run) -> Result<()> {
        Ok(())
    }

    /// Called after each update of the model.
    fn after_step(&mut self, run: &mut Run) -> Result<()> {
        Ok(())
    }

    /// Called once an epoch, with its validation, is the last of [`Run::history`].
    fn after_epoch(&mut self, run: &mut Run) -> Result<()> {
        Ok(())
    }

    /// Called at the end, after a [`Run::stop`], and when data cannot be read. Not called after any other error.
    fn finish(&mut self, run: &mut Run) -> Result<()> {
        Ok(())
    }
}
