//! Named means that are gathered over batches and ranks.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::loss::Weight;

/// For each name, a weighted sum and the sum of its weights.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Means(BTreeMap<String, [f64; 2]>);

impl Means {
    /// What is not finite is left out, since no checkpoint could hold it.
    pub fn add_sum(&mut self, name: &str, sum: f64, weight: f64) {
        if sum.is_finite() {
            let own = self.0.entry(name.to_owned()).or_default();
            *own = [own[0] + sum, own[1] + weight];
        }
    }

    pub fn add(&mut self, name: &str, mean: f32, weight: f64) {
        self.add_sum(name, f64::from(mean) * weight, weight);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Each mean that has any weight.
    pub fn finish(&self) -> BTreeMap<String, f64> {
        let weighted = self.0.iter().filter(|(_, [_, weight])| *weight > 0.0);
        weighted.map(|(name, [sum, weight])| (name.clone(), sum / weight)).collect()
    }
}

/// What is gathered beside a loss.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Figures {
    #[serde(default, skip_serializing_if = "Means::is_empty")]
    pub metrics: Means,
    /// The parts of the loss that have weights of their own, by those weights.
    #[serde(default, skip_serializing_if = "Means::is_empty")]
    parts: Means,
    /// The same parts by the weights of their batches, as the mean of the batches' losses has them.
    #[serde(default, skip_serializing_if = "Means::is_empty")]
    parts_as_summed: Means,
}

impl Figures {
    /// Notes a `part` of a batch's loss that has its `own` weight, where the `batch` has another.
    pub fn add_part(&mut self, name: &str, part: f32, own: Weight, batch: Weight) {
        self.parts.add(name, part, own.0);
        self.parts_as_summed.add_sum(name, f64::from(part) * batch.divisor(), batch.0);
    }

    /// The loss of all samples, given the `mean` of the batches' losses.
    pub fn loss(&self, mean: f64) -> f64 {
        let total = |means: &Means| {
            means.0.values().map(|[sum, weight]| sum / Weight(*weight).divisor()).sum::<f64>()
        };
        mean + (total(&self.parts) - total(&self.parts_as_summed))
    }
}

/// What adds up over batches and ranks.
pub(crate) trait Gathered: Default + Serialize + DeserializeOwned {
    fn merge(&mut self, other: &Self);
}

impl Gathered for Means {
    fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|(name, [sum, weight])| self.add_sum(name, *sum, *weight));
    }
}

impl Gathered for Figures {
    fn merge(&mut self, other: &Self) {
        self.metrics.merge(&other.metrics);
        self.parts.merge(&other.parts);
        self.parts_as_summed.merge(&other.parts_as_summed);
    }
}
