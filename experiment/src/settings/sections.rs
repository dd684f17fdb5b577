//! The plain sections of an experiment file, with their defaults.

use std::{collections::BTreeMap, num::NonZero, path::PathBuf, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{Checkpoints, Error, Model, Optimiser, Parameters, Precision, Result};

pub(crate) const SWEEP: &str = "sweep";
pub(crate) const BASE: &str = "model.base";
pub(crate) const SOURCE: &str = "data.source";
pub(crate) const OUT: &str = "train.out";
/// The keys that name a file or folder, relative to the file that sets them.
pub(crate) const PATHS: [&str; 4] = [SOURCE, BASE, "weights.init", OUT];
pub(crate) const SECTIONS: [&str; 14] = [
    "model",
    "constants",
    "data",
    "augment",
    "time",
    "weights",
    "loss",
    "objective",
    "optimiser",
    "schedule",
    "train",
    "plugins",
    "metadata",
    SWEEP,
];
pub(crate) const PLUGINS: [&str; 3] = ["checkpoints", "early_stopping", "tensorboard"];

/// A whole number from 1 to `MAX`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(try_from = "i64")]
pub(crate) struct Count<const MAX: usize>(pub usize);

impl<const MAX: usize> TryFrom<i64> for Count<MAX> {
    type Error = String;

    fn try_from(number: i64) -> Result<Self, String> {
        let count = usize::try_from(number).ok().filter(|count| (1..=MAX).contains(count));
        count.map(Self).ok_or_else(|| format!("expected a number from 1 to {MAX}"))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Train {
    pub epochs: Count<{ u32::MAX as usize }>,
    pub batch: Count<65_536>,
    pub seed: u64,
    pub val_fraction: Option<f64>,
    pub limit: Option<NonZero<usize>>,
    pub accumulate: Count<65_536>,
    pub precision: Precision,
    pub average: Option<f64>,
    pub out: Option<PathBuf>,
    pub resume: bool,
}

impl Default for Train {
    fn default() -> Self {
        Self {
            epochs: Count(5),
            batch: Count(64),
            seed: 0,
            val_fraction: None,
            limit: None,
            accumulate: Count(1),
            precision: Precision::F32,
            average: None,
            out: None,
            resume: false,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct StartingWeights {
    pub init: Option<PathBuf>,
    /// An `Option`, so that its keys are not taken for settings.
    pub rename: Option<BTreeMap<String, String>>,
    pub partial: bool,
    pub freeze: Vec<String>,
    /// Exceptions to `freeze`.
    pub thaw: Option<Vec<String>>,
    /// Layers, each with what its learning rate is multiplied by.
    pub rates: Option<BTreeMap<String, f32>>,
    /// Each layer or parameter with the one whose weights it uses.
    pub tie: Option<BTreeMap<String, String>>,
}

impl StartingWeights {
    /// Freezes and thaws what is named. `base` has the layers that this word stands for, if there is one.
    pub fn apply(&self, model: &mut Model, base: Option<&[String]>) -> Result<()> {
        let thawed = self.thaw.iter().flatten().map(|name| ("thaw", name));
        let mut all = Vec::from_iter(self.freeze.iter().map(|name| ("freeze", name)).chain(thawed));
        // Beside frozen layers, the word can only be meant for those that are thawed.
        all.sort_by_key(|(_, name)| *name == "statistics" && self.freeze.len() > 1);
        for (key, name) in all {
            let statistics = model
                .parameters()
                .into_iter()
                .filter(|(_, param)| name == "statistics" && param.is_statistic());
            let statistics = Vec::from_iter(statistics.map(|(name, _)| name));
            let meant = if statistics.is_empty() { layers(name, base) } else { &statistics };
            let done = meant.iter().try_for_each(|name| {
                if key == "freeze" { model.freeze(name) } else { model.thaw(name) }
            });
            done.map_err(|error| Error::name(key, error.to_string()))?;
        }
        Ok(())
    }

    /// `optimiser` with the `rates`. A layer's own counts for more than that of the `base`.
    pub fn with_rates(&self, optimiser: Optimiser, base: Option<&[String]>) -> Optimiser {
        let mut rates = Vec::from_iter(self.rates.iter().flatten());
        rates.sort_by_key(|(name, _)| *name != "base");
        let each = rates.into_iter().flat_map(|(name, factor)| {
            layers(name, base).iter().map(move |layer| (layer, *factor))
        });
        each.fold(optimiser, |optimiser, (layer, factor)| optimiser.rate_factor(layer, factor))
    }
}

fn layers<'a>(name: &'a String, base: Option<&'a [String]>) -> &'a [String] {
    base.filter(|_| name == "base").unwrap_or(std::slice::from_ref(name))
}

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Saving {
    steps: Option<NonZero<u64>>,
    seconds: Count<{ u32::MAX as usize }>,
    epochs: Count<{ u32::MAX as usize }>,
    keep: Count<{ u32::MAX as usize }>,
}

impl Default for Saving {
    fn default() -> Self {
        Self { steps: None, seconds: Count(600), epochs: Count(1), keep: Count(2) }
    }
}

impl Saving {
    pub fn apply(&self, checkpoints: Checkpoints) -> Checkpoints {
        let timed = checkpoints
            .every(Duration::from_secs(self.seconds.0 as u64))
            .every_epochs(self.epochs.0)
            .keep(self.keep.0);
        self.steps.map(NonZero::get).into_iter().fold(timed, Checkpoints::every_steps)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Stopping {
    pub patience: Count<{ u32::MAX as usize }>,
}

impl Default for Stopping {
    fn default() -> Self {
        Self { patience: Count(3) }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Logging {
    pub steps: u64,
}

impl Default for Logging {
    fn default() -> Self {
        Self { steps: 50 }
    }
}
