//! How a loss adds up over time.

use std::{fmt, str::FromStr};

use feedbacknets_core::{Error, Result, Tensor};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

/// Which timesteps the loss is taken at. It parses from `every`, `last`, `from 2`, or weights such as `0,1,1,2`.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// let outputs = [Tensor::scalar(4.0), Tensor::scalar(8.0)];
/// let loss = |at: LossAt| at.total(&outputs, |y| Ok(y.clone()))?.item();
/// assert_eq!(loss(LossAt::Every)?, 6.0);
/// assert_eq!(loss(LossAt::Last)?, 8.0);
/// assert_eq!(loss(LossAt::Weighted(vec![3.0, 1.0]))?, 5.0);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum LossAt {
    /// The mean over all steps.
    #[default]
    Every,
    /// The last step alone.
    Last,
    /// The weighted mean, with one weight for each step.
    Weighted(Vec<f32>),
    /// The mean over this step and those after it, counting from one.
    From(usize),
}

impl LossAt {
    /// Combines `loss` of each step's output.
    pub fn total(
        &self,
        outputs: &[Tensor],
        mut loss: impl FnMut(&Tensor) -> Result<Tensor>,
    ) -> Result<Tensor> {
        self.over_steps(outputs.len(), |step| loss(&outputs[step]))
    }

    /// Combines `loss` of each of so many `steps`.
    pub(crate) fn over_steps(
        &self,
        steps: usize,
        mut loss: impl FnMut(usize) -> Result<Tensor>,
    ) -> Result<Tensor> {
        let counted = self.shares(steps)?.into_iter().enumerate().filter(|(_, share)| *share > 0.0);
        let mut terms = counted.map(|(step, share)| {
            loss(step).map(|loss| if share == 1.0 { loss } else { loss * share })
        });
        let first = terms.next().expect("the shares add up to one")?;
        terms.try_fold(first, |total, term| total.try_add(&term?))
    }

    /// Each step's share of the loss.
    pub(crate) fn shares(&self, steps: usize) -> Result<Vec<f32>> {
        let weights = match self {
            Self::Every => vec![1.0; steps],
            Self::Last => (1..=steps).map(|step| f32::from(step == steps)).collect(),
            Self::Weighted(weights) => weights.clone(),
            Self::From(first) if (1..=steps).contains(first) => {
                (1..=steps).map(|step| f32::from(step >= *first)).collect()
            }
            Self::From(first) => {
                return Err(Error::invalid(format!(
                    "a loss cannot start at step {first}: the steps are 1 to {steps}"
                )));
            }
        };
        let total: f32 = weights.iter().sum();
        if weights.len() != steps {
            return Err(Error::invalid(format!(
                "there are {} loss weights for {steps} timesteps; give one for each",
                weights.len()
            )));
        }
        if weights.iter().any(|&weight| weight < 0.0) || !total.is_normal() {
            return Err(Error::invalid(format!(
                "the loss weights must be zero or more, with at least one above zero, not {weights:?}"
            )));
        }
        Ok(weights.iter().map(|weight| weight / total).collect())
    }
}

impl FromStr for LossAt {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "every" => Ok(Self::Every),
            "last" => Ok(Self::Last),
            _ if let Some(Ok(first)) = text.strip_prefix("from ").map(str::parse) => Ok(Self::From(first)),
            _ => (text
                .split(',')
                .map(|weight| weight.trim().parse())
                .collect::<Result<_, _>>()
                .map(Self::Weighted))
            .map_err(|_| {
                Error::invalid(
                    "expected `every`, `last`, a first step such as `from 2`, or a weight for each timestep such as 0,1,1,2",
                )
            }),
        }
    }
}

impl fmt::Display for LossAt {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Every => f.write_str("every"),
            Self::Last => f.write_str("last"),
            Self::From(first) => write!(f, "from {first}"),
            Self::Weighted(weights) => {
                f.write_str(&weights.iter().map(f32::to_string).collect::<Vec<_>>().join(","))
            }
        }
    }
}

/// Stored as the text that it parses from.
impl Serialize for LossAt {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Read from the text that it parses from, or from a list of weights.
impl<'de> Deserialize<'de> for LossAt {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match Value::deserialize(deserializer)? {
            Value::String(text) => text,
            weights => weights.to_string(),
        };
        text.trim_matches(['[', ']']).parse().map_err(de::Error::custom)
    }
}
