//! A model's answer for one sample.

use feedbacknets_core::{Error, Result, Tensor};

/// A model's answer for one sample.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The position of the most likely class at the last timestep.
    pub class: usize,
    /// The probability of that class.
    pub probability: f32,
    /// The outputs of each timestep.
    pub logits_by_timestep: Vec<Vec<f32>>,
}

impl Prediction {
    pub(crate) fn new(logits_by_timestep: Vec<Vec<f32>>) -> Self {
        let (class, probability) = most_likely(&logits_by_timestep[logits_by_timestep.len() - 1]);
        Self { class, probability, logits_by_timestep }
    }

    pub(crate) fn last(&self) -> &[f32] {
        self.logits_by_timestep.last().map_or(&[], Vec::as_slice)
    }

    /// Up to `count` classes with their probabilities at the last timestep, the likeliest first.
    pub fn top(&self, count: usize) -> Vec<(usize, f32)> {
        let (logits, mut classes) = (self.last(), Vec::from_iter(0..self.last().len()));
        classes.sort_by(|&one, &other| logits[other].total_cmp(&logits[one]));
        let probability =
            |class: usize| self.probability * (logits[class] - logits[self.class]).exp();
        classes.into_iter().take(count).map(|class| (class, probability(class))).collect()
    }

    /// The answer at the first timestep whose probability is at least `confidence`, or else at the last.
    #[must_use]
    pub fn stopped_at(&self, confidence: f64) -> Self {
        let steps = &self.logits_by_timestep;
        let first = steps.iter().position(|logits| most_likely(logits).1 >= confidence as f32);
        first.map_or_else(|| self.clone(), |step| Self::new(steps[..=step].to_vec()))
    }
}

/// A prediction for each sample of `[samples, timesteps, classes]`.
pub fn predictions(logits: &Tensor) -> Result<Vec<Prediction>> {
    let &[_, steps, classes @ (1..)] = logits.shape() else {
        let step = [&logits.shape()[..1], &logits.shape()[2..]].concat();
        return Err(Error::shape("one row of logits for each sample", &step));
    };
    let of_sample =
        |logits: &[f32]| Prediction::new(logits.chunks(classes).map(<[f32]>::to_vec).collect());
    Ok(finite(logits)?.chunks(steps * classes).map(of_sample).collect())
}

/// The values of a model's `output`.
pub(crate) fn finite(output: &Tensor) -> Result<Vec<f32>> {
    let values = output.to_vec()?;
    match values.iter().find(|value| !value.is_finite()) {
        Some(wrong) => Err(Error::diverged(format!("the model's output is {wrong}"))),
        None => Ok(values),
    }
}

/// The first class with the largest logit.
pub(crate) fn largest(logits: &[f32]) -> usize {
    (1..logits.len()).fold(0, |best, next| if logits[next] > logits[best] { next } else { best })
}

/// That class, and its probability.
pub(crate) fn most_likely(logits: &[f32]) -> (usize, f32) {
    let class = largest(logits);
    (class, 1.0 / logits.iter().map(|logit| (logit - logits[class]).exp()).sum::<f32>())
}
