//! A forward pass whose backward pass comes later, as another program's autodiff wants it.

use std::{mem::take, sync::Arc};

use super::{Differentiable, Named, backward_rules::seeded, discard, harvest, plant, revised};
use crate::{
    Error, Result, Tensor, TensorMap,
    pass::tape::{Recording, Tape},
};

/// A forward pass that keeps its graph, and may go back on any thread.
///
/// ```
/// # use feedbacknets_core::*;
/// let model = vec![Param::from(Tensor::from([1.0, 3.0]))];
/// let pending = Pending::forward(&model, |model| Ok(vec![model[0].value().square()]))?;
/// assert_eq!(pending.outputs()[0].to_vec()?, [1.0, 9.0]);
/// assert_eq!(pending.back(&[Some(Tensor::from([1.0, -1.0]))])?["0"].to_vec()?, [2.0, -6.0]);
/// # Ok::<(), Error>(())
/// ```
pub struct Pending {
    tape: Arc<Tape>,
    leaves: Named,
    outputs: Vec<Tensor>,
    statistics: TensorMap,
}

impl Pending {
    /// Records what `f` makes of `at`.
    pub fn forward<X: Differentiable>(
        at: &X,
        f: impl FnOnce(&X) -> Result<Vec<Tensor>>,
    ) -> Result<Self> {
        let (tape, mut at) = (Arc::<Tape>::default(), at.clone());
        let recording = Recording::resume(tape.clone());
        let leaves = plant(&mut at, &recording);
        let outputs = f(&at)
            .and_then(|outputs| recording.check().map(|()| outputs))
            .inspect_err(|_| discard(leaves.iter().map(|(_, leaf)| leaf.clone())))?;
        Ok(Self { tape, leaves, outputs, statistics: revised(&recording) })
    }

    /// The results, as constants.
    pub fn outputs(&self) -> Vec<Tensor> {
        self.outputs.iter().map(Tensor::detach).collect()
    }

    /// The new values of the running statistics that the pass has changed.
    pub fn statistics(&self) -> &TensorMap {
        &self.statistics
    }

    /// The gradient of each parameter that they depend on, given that of some outputs.
    pub fn back(mut self, sensitivities: &[Option<Tensor>]) -> Result<TensorMap> {
        let fits = |(output, given): (&Tensor, &Option<Tensor>)| {
            given.iter().all(|given| given.shape() == output.shape())
        };
        if sensitivities.len() != self.outputs.len()
            || !self.outputs.iter().zip(sensitivities).all(fits)
        {
            let wanted = Vec::from_iter(self.outputs.iter().map(Tensor::shape));
            return Err(Error::invalid(format!("expected gradients of {wanted:?}")));
        }
        let recording = Recording::resume(self.tape.clone());
        let root = seeded(take(&mut self.outputs), sensitivities)?;
        let gradients = harvest(&root, take(&mut self.leaves), |_| None);
        recording.check().map(|()| gradients.into_iter().collect())
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        if !self.outputs.is_empty() && !std::thread::panicking() {
            let _recording = Recording::resume(self.tape.clone());
            discard(take(&mut self.outputs));
        }
    }
}
