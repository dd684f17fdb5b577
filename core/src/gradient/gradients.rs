//! The gradient of a model.

use std::ops::{Deref, DerefMut};

use crate::TensorMap;

/// The gradients of a model's trainable parameters, by their dotted paths.
///
/// It dereferences to a [`TensorMap`]. On the side it carries the running statistics that the
/// forward pass gathered, such as those of `BatchNorm`, to the optimiser's step.
///
/// ```
/// # use feedbacknets_core::*;
/// let model = vec![Param::from(Tensor::scalar(3.0))];
/// assert_eq!(gradient(&model, |model| model[0].value().square())?["0"].item()?, 6.0);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Gradients {
    pub(super) tensors: TensorMap,
    pub(super) statistics: TensorMap,
}

impl Gradients {
    /// These gradients with other [`statistics`](Self::statistics), such as the mean of several batches'.
    #[must_use]
    pub fn with_statistics(self, statistics: TensorMap) -> Self {
        Self { statistics, ..self }
    }

    /// The new values of the running statistics that changed.
    pub fn statistics(&self) -> &TensorMap {
        &self.statistics
    }
}

impl From<TensorMap> for Gradients {
    fn from(tensors: TensorMap) -> Self {
        Self { tensors, statistics: TensorMap::new() }
    }
}

impl Deref for Gradients {
    type Target = TensorMap;

    fn deref(&self) -> &TensorMap {
        &self.tensors
    }
}

impl DerefMut for Gradients {
    fn deref_mut(&mut self) -> &mut TensorMap {
        &mut self.tensors
    }
}
