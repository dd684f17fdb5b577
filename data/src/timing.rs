//! How a sample is shown to a model over time.

use std::fmt;

use feedbacknets_core::{Cell, Error, Result, Tensor, Unroll};
use serde::{Deserialize, Serialize};

/// How a sample is shown to a model over time. A number converts into [`Timing::steps`].
///
/// ```
/// # use feedbacknets_data::*;
/// let flash = Trainer::new(Adam::default()).timesteps(Timing::steps(6).blank_after(2));
/// let video = Trainer::new(Adam::default()).timesteps(Timing::frames());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Timing {
    /// `None` for one step for each frame.
    steps: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    blank_after: Option<usize>,
}

impl Timing {
    /// The same sample at each of `steps` steps. A model without a state takes only one.
    pub fn steps(steps: usize) -> Self {
        Self { steps: Some(steps), blank_after: None }
    }

    /// The first axis of a sample is time, with one step for each frame.
    ///
    /// A sample is `[frames, features]`, `[frames, height, width]` for one channel, or
    /// `[frames, channels, height, width]`. Read such data with [`Source::frames`](crate::Source::frames).
    pub fn frames() -> Self {
        Self { steps: None, blank_after: None }
    }

    /// Shows zeros in place of the sample after this many steps.
    #[must_use]
    pub fn blank_after(self, steps: usize) -> Self {
        Self { blank_after: Some(steps), ..self }
    }

    /// With another number of steps. That of [`Timing::frames`] cannot be changed.
    pub fn with_steps(self, steps: usize) -> Result<Self> {
        match self.steps {
            Some(_) => Ok(Self { steps: Some(steps), ..self }),
            None => Err(Error::invalid(
                "the timesteps cannot be set: this model takes one for each frame of a sample",
            )),
        }
    }

    /// The steps that a recurrent model takes on a `sample` of this shape.
    pub fn step_count(&self, sample: &[usize]) -> Result<usize> {
        Ok(self.split(sample)?.0)
    }

    /// Whether this is [`Timing::frames`].
    pub fn is_frames(&self) -> bool {
        self.steps.is_none()
    }

    /// The shape of what the model sees of one sample at one step.
    pub fn frame_shape(&self, sample: &[usize]) -> Result<Vec<usize>> {
        Ok(self.split(sample)?.1)
    }

    /// The steps in which `model` sees a batch of `inputs`.
    pub fn unroll(&self, model: &dyn Cell, inputs: &Tensor) -> Result<Unroll> {
        let (batch, (steps, frame)) = (inputs.shape()[0], self.split(&inputs.shape()[1..])?);
        // Without a state, every step would give the same.
        let steps = if model.is_recurrent() || self.steps.is_none() { steps } else { steps.min(1) };
        let shown = match self.blank_after {
            Some(0) => {
                return Err(Error::invalid(
                    "the sample must be shown for at least 1 step before the blanks",
                ));
            }
            Some(shown) => shown.min(steps),
            None => steps,
        };
        let unroll = if self.steps.is_some() {
            Unroll::repeat(inputs, shown)
        } else {
            let frames = inputs.to(&model.device().unwrap_or_default()).reshape([
                batch,
                steps,
                frame.iter().product(),
            ])?;
            let frame =
                |step| frames.slice(1, step..step + 1)?.reshape([&[batch], &frame[..]].concat());
            Unroll::sequence((0..shown).map(frame).collect::<Result<Vec<_>>>()?)
        };
        Ok(unroll.then_blank(steps - shown).without_final_state())
    }

    /// The number of steps, and the shape of one frame.
    fn split(&self, sample: &[usize]) -> Result<(usize, Vec<usize>)> {
        match (self.steps, sample) {
            (Some(steps), _) => Ok((steps, sample.to_vec())),
            (None, &[frames, features]) => Ok((frames, vec![features])),
            (None, &[frames, height, width]) => Ok((frames, vec![1, height, width])),
            (None, &[frames, channels, height, width]) => {
                Ok((frames, vec![channels, height, width]))
            }
            _ => Err(Error::shape(
                "samples of frames, as [frames, features] or [frames, channels, height, width]",
                sample,
            )),
        }
    }
}

impl From<usize> for Timing {
    fn from(steps: usize) -> Self {
        Self::steps(steps)
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.steps {
            Some(steps) => steps.fmt(f)?,
            None => f.write_str("one for each frame")?,
        }
        self.blank_after.map_or(Ok(()), |steps| write!(f, ", blank after {steps}"))
    }
}
