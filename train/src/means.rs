//! Named means that are gathered over batches and ranks.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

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

    pub fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|(name, [sum, weight])| self.add_sum(name, *sum, *weight));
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
