//! What measuring a model gives.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// How well a model did on a data set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The number of samples.
    pub samples: usize,
    /// The loss, averaged over samples and timesteps.
    pub loss: f64,
    /// The share of right answers at the last timestep, unless this is a regression.
    ///
    /// A multi-label answer is right if the positive logits are exactly those of the sample's classes.
    /// Where each pixel or token has a target, each is an answer. Where each frame has, all steps
    /// count here and in `rmse` as they do in the loss.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub accuracy: Option<f64>,
    /// The share whose class is among the five likeliest, where there are more than five to choose one from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub top5_accuracy: Option<f64>,
    /// The share of right answers at each timestep.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub accuracy_by_timestep: Vec<f64>,
    /// A regression's root mean squared error at the last timestep, in the units of the targets.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rmse: Option<f64>,
    /// One entry for each of [`Evaluator::confidences`](crate::Evaluator::confidences).
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub early_exit: Vec<EarlyExit>,
    /// The mean of whatever else the objective and the layers have measured.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub metrics: BTreeMap<String, f64>,
}

/// How a classifier does if each sample answers at the first step where it is confident enough.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EarlyExit {
    /// The probability at which a sample answers.
    pub confidence: f64,
    /// The share of right answers.
    pub accuracy: f64,
    /// The mean number of steps until the answer.
    pub mean_steps: f64,
}
