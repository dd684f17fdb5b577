//! Sums and other functions of a whole axis.

use crate::{
    Result, Tensor,
    primitive::{Along, Total, apply},
};

impl Tensor {
    /// The sum of all values, with shape `[1]`.
    #[must_use]
    pub fn sum(&self) -> Self {
        apply(Total, vec![self.clone()]).expect("any shape will do")
    }

    /// The mean of all values, with shape `[1]`.
    #[must_use]
    pub fn mean(&self) -> Self {
        self.sum() / self.len() as f32
    }

    /// The sums along `axis`, which stays with size one.
    pub fn sum_along(&self, axis: usize) -> Result<Self> {
        Along::Sum(axis).of(self)
    }

    /// The means along `axis`, which stays with size one.
    pub fn mean_along(&self, axis: usize) -> Result<Self> {
        Ok(self.sum_along(axis)? / self.shape()[axis] as f32)
    }

    /// The largest values along `axis`, which stays with size one.
    pub fn max_along(&self, axis: usize) -> Result<Self> {
        Along::Winner(axis).of(self)
    }

    /// `e^x / sum(e^x)` along `axis`.
    pub fn softmax(&self, axis: usize) -> Result<Self> {
        Along::Softmax(axis).of(self)
    }

    /// `x - log(sum(e^x))` along `axis`, finite even where the softmax would round to zero.
    pub fn log_softmax(&self, axis: usize) -> Result<Self> {
        Along::LogSoftmax(axis).of(self)
    }
}
