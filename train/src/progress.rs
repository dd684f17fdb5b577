//! How far a run has come: what a checkpoint needs besides tensors to resume it.

use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, Serialize};

use crate::{Evaluation, loss::Weight, loss_scale::LossScale, means::Figures};

/// The setting that names the parameters that were frozen at the start.
pub(crate) const FROZEN: &str = "frozen";

/// The results of one pass over the training data: one line of `metrics.jsonl`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Epoch {
    /// Which pass this was, from one.
    pub epoch: usize,
    /// The steps taken since the start of the run.
    pub step: u64,
    /// The mean training loss of its samples.
    pub loss: f64,
    /// The results on the validation data, if there is any.
    pub validation: Option<Evaluation>,
    /// Whether no earlier epoch did as well on that data. Without any, each epoch is the best.
    pub best: bool,
    /// The time that its training steps took.
    pub seconds: f64,
    /// The mean of whatever else the objective and the layers have measured in those steps.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub metrics: BTreeMap<String, f64>,
}

/// One line, as `train` prints it.
impl fmt::Display for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "epoch {}: {:.1} s, loss {:.4}", self.epoch, self.seconds, self.loss)?;
        self.validation.iter().try_for_each(|result| write!(f, ", validation {result}"))
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// Everything that a resumed run must have in common with this one, in words.
    pub settings: BTreeMap<String, String>,
    pub step: u64,
    pub epochs: Vec<Epoch>,
    pub unfinished: Unfinished,
    /// The epochs of earlier calls of `fit`, so that each call shuffles anew.
    #[serde(default)]
    pub earlier_epochs: usize,
    /// Whether each epoch ends with an update. A run of release 0.1.0 goes on accumulating across them.
    #[serde(default)]
    pub updates_each_epoch: bool,
    /// The scale of the loss, for a run in `f16`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub loss_scale: Option<LossScale>,
}

/// The epoch that is under way.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Unfinished {
    pub batches: usize,
    pub samples: usize,
    /// Summed over the samples.
    pub loss: f64,
    /// The weight of the samples so far. If none was stored, each sample weighs one.
    #[serde(default)]
    weight: Option<Weight>,
    #[serde(flatten)]
    pub figures: Figures,
    pub seconds: f64,
}

impl Unfinished {
    pub fn add(&mut self, mean_loss: f32, samples: usize, weight: Weight) {
        self.weight = Some(Weight(self.weight().0 + weight.0));
        self.samples += samples;
        self.loss += f64::from(mean_loss) * weight.divisor();
    }

    pub fn mean_loss(&self) -> f64 {
        self.figures.loss(self.loss / self.weight().divisor())
    }

    fn weight(&self) -> Weight {
        self.weight.unwrap_or(Weight(self.samples as f64))
    }
}

impl Progress {
    pub fn all_epochs(&self) -> usize {
        self.earlier_epochs.saturating_add(self.epochs.len())
    }

    pub fn finish_epoch(&mut self, validation: Option<Evaluation>) {
        let finished = std::mem::take(&mut self.unfinished);
        let score = |result: &Evaluation| (result.accuracy, -result.loss);
        let mut earlier = self.epochs.iter().filter_map(|epoch| epoch.validation.as_ref());
        let best = validation
            .as_ref()
            .is_none_or(|result| earlier.all(|earlier| score(result) > score(earlier)));
        let epoch = Epoch {
            epoch: self.epochs.len() + 1,
            step: self.step,
            loss: finished.mean_loss(),
            validation,
            best,
            seconds: finished.seconds,
            metrics: finished.figures.metrics.finish(),
        };
        self.epochs.push(epoch);
    }

    /// One phrase for each setting that is not as in `saved`.
    pub fn differences(&self, saved: &Self) -> Vec<String> {
        let difference = |(name, now): (&String, &String)| {
            // Earlier releases had no other.
            let implied = [("precision", "f32"), ("average", "none")];
            let implied = implied.into_iter().find(|(own, _)| own == name).map(|(_, then)| then);
            let then = saved
                .settings
                .get(name)
                .map(String::as_str)
                .or(implied)
                .filter(|then| then != now)?;
            Some(format!("{name} was {then} and is now {now}"))
        };
        // `Run::restore` compares the frozen parameters, which a plugin may have changed since.
        self.settings.iter().filter(|(name, _)| *name != FROZEN).filter_map(difference).collect()
    }
}
