//! What measuring a model gives.

use std::{collections::BTreeMap, fmt};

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
    /// Where a sample has many classes to give: the share of samples that have all of them right.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exact_match: Option<f64>,
    /// That share at each timestep.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exact_match_by_timestep: Vec<f64>,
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

/// `result` in words: the accuracy, with that of each timestep, or the error of a regression, and then any metrics.
pub fn figures(result: &Evaluation) -> Vec<(String, String)> {
    let shares = [
        ("accuracy", result.accuracy, &result.accuracy_by_timestep),
        ("exact", result.exact_match, &result.exact_match_by_timestep),
    ];
    let shares = shares.into_iter().filter_map(|(name, share, each)| {
        Some((name.into(), format!("{:.2} %{}", 100.0 * share?, by_timestep(each))))
    });
    let error = result.rmse.map(|error| ("rmse".into(), format!("{error:.4}")));
    let metrics = result.metrics.iter().map(|(name, mean)| {
        let is_small = (1e-30..0.01).contains(&mean.abs());
        (name.clone(), if is_small { format!("{mean:.2e}") } else { format!("{mean:.4}") })
    });
    shares.chain(error).chain(metrics).collect()
}

/// The `shares` of all timesteps in brackets, or of some if there are many.
fn by_timestep(shares: &[f64]) -> String {
    const MOST: usize = 16;
    const SOME: usize = 5;
    let percent = |step: usize| format!("{:.2}", 100.0 * shares[step - 1]);
    match shares.len() {
        0 | 1 => String::new(),
        steps @ ..=MOST => {
            format!(" (by timestep: {})", Vec::from_iter((1..=steps).map(percent)).join(" "))
        }
        steps => {
            let some = (1..SOME).map(|part| steps * part / SOME);
            let some = some.map(|step| format!("{} at step {step}", percent(step)));
            format!(" ({})", Vec::from_iter(some).join(", "))
        }
    }
}

/// One line, such as `accuracy 97.10 %`. It starts with the loss if there is no accuracy or error.
impl fmt::Display for Evaluation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let loss = self.accuracy.or(self.rmse).is_none().then(|| format!("loss {:.4}", self.loss));
        let figures = figures(self).into_iter().map(|(name, figure)| format!("{name} {figure}"));
        f.write_str(&Vec::from_iter(loss.into_iter().chain(figures)).join(", "))
    }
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
