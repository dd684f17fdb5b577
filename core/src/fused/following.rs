//! Offering a layer the cheap steps that come after it.

use super::sum;
use crate::{Result, Tensor};

/// A residual to add to a layer's output, and then a ReLU.
///
/// A layer that can do them in its own pass over memory takes them. What it leaves is still to be done.
#[derive(Default)]
pub struct Following {
    /// What is added.
    pub residual: Option<Tensor>,
    /// Whether a ReLU comes last.
    pub relu: bool,
}

impl Following {
    /// A ReLU alone, or nothing.
    pub fn relu(relu: bool) -> Self {
        Self { residual: None, relu }
    }

    /// Takes the ReLU, if nothing comes before it.
    pub fn take_relu(&mut self) -> bool {
        self.residual.is_none() && std::mem::take(&mut self.relu)
    }

    /// Takes everything, if that fits an output `like` this one.
    pub fn take(&mut self, like: &Tensor) -> Self {
        let fits = |residual: &Tensor| {
            residual.shape() == like.shape() && residual.device() == like.device()
        };
        if self.residual.as_ref().is_none_or(fits) { std::mem::take(self) } else { Self::default() }
    }

    /// Does what is left.
    pub fn apply(self, y: Tensor) -> Result<Tensor> {
        sum(&Vec::from_iter([y].into_iter().chain(self.residual)), self.relu)
    }
}
