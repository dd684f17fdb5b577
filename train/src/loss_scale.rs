//! Keeping small gradients from rounding to zero in `f16`.

use feedbacknets_core::{Gradients, Result, Tensor};
use serde::{Deserialize, Serialize};

/// The scale is doubled after so many steps without an overflow, as in PyTorch.
const PATIENCE: u32 = 2000;
const FIRST: f32 = 65_536.0;

/// What the loss is multiplied by for the backward pass: as much as does not overflow.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct LossScale {
    pub factor: f32,
    sound_steps: u32,
}

impl Default for LossScale {
    fn default() -> Self {
        Self { factor: FIRST, sound_steps: 0 }
    }
}

impl LossScale {
    /// Whether `gradients` can be used. To see that, the GPU is waited for.
    ///
    /// Once the scale is down to one, an overflow is the model's own, and is let through to be reported.
    pub fn accepts(&mut self, gradients: &Gradients) -> Result<bool> {
        let sums = Vec::from_iter(gradients.iter().map(|(_, gradient)| gradient.sum()));
        let is_sound = sums.is_empty()
            || Tensor::concat(&sums, 0)?.to_vec()?.iter().all(|sum| sum.is_finite());
        let can_shrink = self.factor > 1.0;
        *self = match self.sound_steps + 1 {
            _ if !is_sound => Self { factor: (self.factor / 2.0).max(1.0), sound_steps: 0 },
            PATIENCE.. => Self { factor: (self.factor * 2.0).min(FIRST * FIRST), sound_steps: 0 },
            sound_steps => Self { sound_steps, ..*self },
        };
        Ok(is_sound || !can_shrink)
    }
}
