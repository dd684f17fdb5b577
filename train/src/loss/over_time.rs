//! How a loss adds up over time.

use std::{fmt, str::FromStr};

use feedbacknets_core::{Error, Result, Tensor};

/// Which timesteps the loss is taken at. It parses from `every`, `last`, or weights such as `0,1,1,2`.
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
}

impl LossAt {
    /// Combines `loss` of each step's output.
    pub fn total(
        &self,
        outputs: &[Tensor],
        mut loss: impl FnMut(&Tensor) -> Result<Tensor>,
    ) -> Result<Tensor> {
        let mut terms =
            outputs.iter().zip(self.shares(outputs.len())?).filter(|(_, share)| *share > 0.0).map(
                |(output, share)| {
                    loss(output).map(|loss| if share == 1.0 { loss } else { loss * share })
                },
            );
        let first = terms.next().expect("the shares add up to one")?;
        terms.try_fold(first, |total, term| total.try_add(&term?))
    }

    /// Each step's share of the loss.
    pub(crate) fn shares(&self, steps: usize) -> Result<Vec<f32>> {
        let weights = match self {
            Self::Every => vec![1.0; steps],
            Self::Last => (1..=steps).map(|step| f32::from(step == steps)).collect(),
            Self::Weighted(weights) => weights.clone(),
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
            _ => (text
                .split(',')
                .map(|weight| weight.trim().parse())
                .collect::<Result<_, _>>()
                .map(Self::Weighted))
            .map_err(|_| {
                Error::invalid(
                    "expected `every`, `last`, or a weight for each timestep such as 0,1,1,2",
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
            Self::Weighted(weights) => {
                f.write_str(&weights.iter().map(f32::to_string).collect::<Vec<_>>().join(","))
            }
        }
    }
}
