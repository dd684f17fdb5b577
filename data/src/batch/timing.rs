//! How a sample is shown to a model over time.

use std::fmt;

use feedbacknets_core::{Cell, Error, Result, Rng, Tensor, Unroll};
use serde::{Deserialize, Serialize};

use crate::Batch;

/// How a sample is shown to a model over time, and how a gradient goes back through that. A number converts into [`Timing::steps`].
///
/// ```
/// # use feedbacknets_data::*;
/// let flash = Timing::steps(6).blank_after(2);
/// let forecast = Timing::frames().rollout_after(10).truncate_every(5);
/// assert_eq!(forecast.step_count(&[20, 1, 64, 64])?, 20);
/// # Ok::<(), feedbacknets_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Timing {
    /// `None` for one step for each frame.
    steps: Option<usize>,
    #[serde(flatten)]
    course: Course,
}

/// What the methods of [`Timing`] set, under the keys that experiment files, flags and checkpoints give it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[expect(missing_docs, reason = "each is explained at its method")]
pub struct Course {
    pub blank_after: Option<usize>,
    pub rollout_after: Option<usize>,
    pub truncate: Option<usize>,
    pub recompute: bool,
    pub gradient_steps: Option<usize>,
    pub fewest_steps: Option<usize>,
    pub replay: Option<bool>,
    pub progressive: Option<f64>,
    pub carry: Option<usize>,
    pub pool: Option<usize>,
    pub test_steps: Option<usize>,
    pub step_ms: Option<f64>,
}

impl Course {
    /// The course that `timing` takes.
    pub fn of(timing: Timing) -> Self {
        timing.course
    }

    /// `timing` with this course in place of its own.
    pub fn on(self, timing: Timing) -> Timing {
        Timing { course: self, ..timing }
    }

    /// `unroll` with the settings that leave its inputs as they are.
    pub fn applied_to(self, unroll: Unroll) -> Unroll {
        let unroll = self.truncate.into_iter().fold(unroll, Unroll::truncate_every);
        let unroll = self.gradient_steps.into_iter().fold(unroll, Unroll::gradient_steps);
        unroll.recompute(self.recompute).replay(self.replay != Some(false)).without_final_state()
    }
}

impl Timing {
    /// The same sample at each of `steps` steps. A model without a state takes only one.
    pub fn steps(steps: usize) -> Self {
        Self { steps: Some(steps), course: Course::default() }
    }

    /// The first axis of a sample is time, with one step for each frame.
    ///
    /// A sample is `[frames, features]`, `[frames, height, width]` for one channel, or
    /// `[frames, channels, height, width]`. Read such data with [`Source::frames`](crate::Source::frames).
    pub fn frames() -> Self {
        Self { steps: None, course: Course::default() }
    }

    /// Shows zeros in place of the sample after this many steps.
    #[must_use]
    pub fn blank_after(mut self, steps: usize) -> Self {
        self.course.blank_after = Some(steps);
        self
    }

    /// Shows the model its own last output in place of the sample after this many steps.
    #[must_use]
    pub fn rollout_after(mut self, steps: usize) -> Self {
        self.course.rollout_after = Some(steps);
        self
    }

    /// Truncates backpropagation, as [`Unroll::truncate_every`] does.
    #[must_use]
    pub fn truncate_every(mut self, steps: usize) -> Self {
        self.course.truncate = Some(steps);
        self
    }

    /// Trades time for memory, as [`Unroll::recompute`] does.
    #[must_use]
    pub fn recompute(mut self, recompute: bool) -> Self {
        self.course.recompute = recompute;
        self
    }

    /// Turns replay on or off, as [`Unroll::replay`] does.
    #[must_use]
    pub fn replay(mut self, replay: bool) -> Self {
        self.course.replay = Some(replay);
        self
    }

    /// Takes all but the last `steps` steps without a gradient, as [`Unroll::gradient_steps`] does.
    #[must_use]
    pub fn gradient_steps(mut self, steps: usize) -> Self {
        self.course.gradient_steps = Some(steps);
        self
    }

    /// While training, each batch takes a number of steps that is drawn evenly from `steps` up to the full number.
    #[must_use]
    pub fn fewest_steps(mut self, steps: usize) -> Self {
        self.course.fewest_steps = Some(steps);
        self
    }

    /// The progressive loss of Bansal et al. (2022), which has this `share` of the whole.
    ///
    /// For it, each batch first takes a random number of steps without a gradient, and then a random number of the rest.
    /// So a model learns to improve whatever state it finds, and not to count its steps.
    #[must_use]
    pub fn progressive(mut self, share: f64) -> Self {
        self.course.progressive = Some(share);
        self
    }

    /// Keeps each sample for up to so many `updates`, with its state carried from one to the next. Then another takes its place.
    ///
    /// A sample that is held takes all its steps in each update. A film is cut into so many pieces.
    #[must_use]
    pub fn carry(mut self, updates: usize) -> Self {
        self.course.carry = Some(updates);
        self
    }

    /// With [`Timing::carry`]: keeps so many `samples` at once, and draws each batch from them.
    #[must_use]
    pub fn pool(mut self, samples: usize) -> Self {
        self.course.pool = Some(samples);
        self
    }

    /// Sets the `steps` of validation and of the trained model, which are otherwise all that a sample takes in training.
    #[must_use]
    pub fn test_steps(mut self, steps: usize) -> Self {
        self.course.test_steps = Some(steps);
        self
    }

    /// Says how many milliseconds a step stands for. That changes no result, and gives recordings and plots their time.
    #[must_use]
    pub fn step_ms(mut self, milliseconds: f64) -> Self {
        self.course.step_ms = Some(milliseconds);
        self
    }

    /// How the trained model is shown a sample: without the settings that only training goes by.
    #[must_use]
    pub fn for_testing(self) -> Self {
        let Course { blank_after, rollout_after, replay, carry, test_steps, step_ms, .. } =
            self.course;
        let all = |steps: usize| test_steps.unwrap_or(steps.saturating_mul(carry.unwrap_or(1)));
        let test_steps = test_steps.filter(|_| self.is_frames());
        let course =
            Course { blank_after, rollout_after, replay, step_ms, test_steps, ..Course::default() };
        Self { steps: self.steps.map(all), course }
    }

    /// Refuses settings that do not go together.
    pub fn check(&self) -> Result<()> {
        let Course { blank_after, rollout_after, fewest_steps, progressive, .. } = self.course;
        let Course { gradient_steps, carry, pool, test_steps, .. } = self.course;
        let (key, problem) = match (progressive, carry) {
            (Some(share), _) if !(share > 0.0 && share <= 1.0) => {
                ("progressive", format!("must be above 0 and at most 1, not {share}"))
            }
            (Some(_), _) if self.is_frames() || fewest_steps.or(gradient_steps).or(carry).is_some() => (
                "progressive",
                "draws its own steps, so it goes with none of frames, `fewest_steps`, `gradient_steps` and `carry`".into(),
            ),
            (_, Some(0)) => ("carry", "must be at least 1".into()),
            (_, Some(_)) if blank_after.or(rollout_after).is_some() => {
                ("carry", "does not go with blanks or a rollout".into())
            }
            (_, None) if pool.is_some() => ("pool", "needs `carry`".into()),
            _ if test_steps.is_some() && self.is_frames() => {
                ("test_steps", "is not for frames, which take one step each where there are targets".into())
            }
            _ if self.course.step_ms.is_some_and(|own| !(own > 0.0 && own.is_finite())) => {
                ("step_ms", "must be above 0".into())
            }
            _ => return Ok(()),
        };
        Err(Error::name(key, format!("`{key}` {problem}")))
    }

    /// With a number of steps that `rng` draws, if [`Timing::fewest_steps`] is set.
    pub fn drawn(self, mut rng: Rng) -> Result<Self> {
        match (self.course.fewest_steps, self.steps) {
            (None, _) => Ok(self),
            (Some(fewest), Some(most)) if (1..=most).contains(&fewest) => {
                self.with_steps(fewest + rng.below(most - fewest + 1))
            }
            (Some(fewest), Some(most)) => Err(Error::name(
                "fewest_steps",
                format!("`fewest_steps` must be from 1 to the {most} timesteps, not {fewest}"),
            )),
            _ => {
                Err(Error::name("fewest_steps", "frames take one step each, and no `fewest_steps`"))
            }
        }
    }

    /// With another number of steps. That of [`Timing::frames`] cannot be changed.
    pub fn with_steps(self, steps: usize) -> Result<Self> {
        match self.steps {
            Some(_) => Ok(Self { steps: Some(steps), ..self }),
            None => Err(Error::invalid(
                "the timesteps cannot be set: this model takes one for each frame of a sample, unless a rollout follows those",
            )),
        }
    }

    /// The steps that a recurrent model takes on a `sample` of this shape.
    pub fn step_count(&self, sample: &[usize]) -> Result<usize> {
        let given = self.split(sample)?.0;
        Ok(self.course.test_steps.filter(|_| self.is_frames()).unwrap_or(given))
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
        let (batch, (given, frame)) = (inputs.shape()[0], self.split(&inputs.shape()[1..])?);
        let steps = self.step_count(&inputs.shape()[1..])?;
        // Without a state, every step would give the same.
        let steps = if model.is_recurrent() || self.steps.is_none() { steps } else { steps.min(1) };
        let Course { blank_after, rollout_after, .. } = self.course;
        let shown = match (blank_after, rollout_after) {
            (Some(_), Some(_)) => {
                return Err(Error::name(
                    "rollout_after",
                    "blanks and a rollout cannot both follow the sample",
                ));
            }
            (Some(0), _) | (_, Some(0)) => {
                return Err(Error::invalid(
                    "the sample must be shown for at least 1 step before the blanks or the rollout",
                ));
            }
            _ => blank_after.or(rollout_after).map_or(steps, |shown| shown.min(steps)),
        };
        if shown > given {
            return Err(Error::shape(
                format!("films of at least the {shown} frames that are shown"),
                inputs.shape(),
            ));
        }
        let unroll = if self.steps.is_some() {
            Unroll::repeat(inputs, shown)
        } else {
            let frames = inputs.to(&model.device().unwrap_or_default());
            Unroll::frames(
                &frames.reshape([&[batch, given], &frame[..]].concat())?.slice(1, 0..shown)?,
            )?
        };
        let rest = if rollout_after.is_some() { Unroll::roll_out } else { Unroll::then_blank };
        Ok(self.course.applied_to(rest(unroll, steps - shown)))
    }

    /// [`Timing::unroll`] for the inputs of a `batch`, with their [lengths](Batch::lengths).
    pub fn unroll_batch(&self, model: &dyn Cell, batch: &Batch) -> Result<Unroll> {
        let unroll = match self.steps.and_then(|steps| batch.in_sequence(steps)) {
            Some(unroll) => self.course.applied_to(unroll?),
            None => self.unroll(model, batch.inputs())?,
        };
        Ok(batch.lengths()?.iter().fold(unroll, |unroll, lengths| unroll.lengths(lengths)))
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
        let Course { blank_after, rollout_after, gradient_steps, fewest_steps, .. } = self.course;
        let options = [
            ("blank after", blank_after),
            ("rollout after", rollout_after),
            ("gradient through the last", gradient_steps),
            ("or as few as", fewest_steps),
            ("carried for", self.course.carry),
            ("in a pool of", self.course.pool),
            ("tested with", self.course.test_steps),
        ];
        self.course
            .progressive
            .iter()
            .try_for_each(|share| write!(f, ", progressive by {share}"))?;
        let mut set = options.into_iter().filter_map(|(words, steps)| Some((words, steps?)));
        set.try_for_each(|(words, steps)| write!(f, ", {words} {steps}"))
    }
}
