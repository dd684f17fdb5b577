//! What is known about a tensor without reading it, so that an unrolled network can skip work.

use std::sync::Arc;

use crate::{Result, Tensor};

#[doc(hidden)]
impl Tensor {
    /// Whether `other` is a clone of this very tensor.
    pub fn is_clone_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Whether both are on the CPU, and have their values in the very same memory.
    pub(crate) fn shares_values_with(&self, other: &Self) -> bool {
        let start = |x: &Self| x.device().is_cpu().then(|| x.values(x.layout()));
        start(self).zip(start(other)).is_some_and(|(a, b)| std::ptr::eq(&*a, &*b))
    }

    /// A number that only the clones of this tensor share, while one of them lives.
    pub(crate) fn identity(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    /// A batch of `batch` times this one sample, which remembers that.
    pub fn repeat_sample(&self, batch: usize) -> Result<Self> {
        if batch == 1 {
            return Ok(self.clone());
        }
        let mut repeated = self.broadcast_to([&[batch], &self.shape()[1..]].concat())?;
        if let Some(inner) = Arc::get_mut(&mut repeated.0).filter(|_| self.rank() > 1) {
            inner.sample = Some(self.clone());
        }
        Ok(repeated)
    }

    /// The sample that [`Tensor::repeat_sample`] made this tensor from.
    pub(crate) fn repeated_sample(&self) -> Option<&Self> {
        self.0.sample.as_ref()
    }
}
