//! Gradients that wait for an update.

use feedbacknets_core::{Result, TensorMap};

use crate::loss::Weight;

#[derive(Clone, Default)]
pub(super) struct Pending {
    pub steps: usize,
    /// Without one, the `sums` are of gradients that count alike: release 0.1.0 stored those.
    pub weight: Option<Weight>,
    pub sums: TensorMap,
}

impl Pending {
    pub fn add(&mut self, gradients: TensorMap, weight: Weight) -> Result<()> {
        let factor = weight.divisor() as f32;
        let earlier = self.weight.unwrap_or_else(|| {
            self.sums = self.sums.map(|sum| sum * factor);
            Weight(self.steps as f64 * weight.0)
        });
        for (name, gradient) in gradients {
            let mut old = self.sums.remove(&name).into_iter();
            let sum =
                old.try_fold(gradient * factor, |new, old| new.try_add(&old.to(&new.device())));
            self.sums.insert(name, sum?);
        }
        self.steps = self.steps.saturating_add(1);
        self.weight = Some(Weight(earlier.0 + weight.0));
        Ok(())
    }

    /// Takes out the mean, if any gradient waits.
    pub fn take(&mut self) -> Option<TensorMap> {
        let Self { steps, weight, sums } = std::mem::take(self);
        let total = weight.unwrap_or(Weight(steps as f64)).divisor() as f32;
        (steps > 0).then(|| sums.map(|sum| sum / total))
    }
}
