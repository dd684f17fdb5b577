//! A moving average of the weights.

use feedbacknets_core::{Cell, Error, Result, Weights, ops};

/// The mean of the weights after each step so far, in which each counts `decay` times as much as the next.
#[derive(Clone)]
pub(super) struct Average {
    pub decay: f64,
    /// Empty before the first step.
    pub weights: Weights,
}

impl Average {
    pub fn check(&self) -> Result<()> {
        match self.decay {
            decay if decay > 0.0 && decay < 1.0 => Ok(()),
            wrong => Err(Error::name(
                "average",
                format!("`average` must be above 0 and below 1, not {wrong}"),
            )),
        }
    }

    /// Takes in the weights that `model` has after so many `steps`.
    pub fn add(&mut self, model: &dyn Cell, steps: u64) -> Result<()> {
        // The first weights were never trained, so they get no share.
        let share = (1.0 - self.decay) / (1.0 - self.decay.powf(steps as f64));
        for (name, now) in model.weights() {
            let mean = match self.weights.get(&name).filter(|mean| !mean.is_clone_of(&now)) {
                Some(mean) => ops::lerp(mean.to(&now.device()), &now, share)?,
                None => now,
            };
            self.weights.insert(name, mean.detach());
        }
        Ok(())
    }

    /// `model` with these weights.
    pub fn of(&self, model: &dyn Cell) -> Box<dyn Cell> {
        let mut averaged = dyn_clone::clone_box(model);
        averaged.update(&mut |name, param| match self.weights.get(name) {
            Some(mean) => param.with_value(mean.to(param.device())),
            None => param.clone(),
        });
        averaged
    }
}
