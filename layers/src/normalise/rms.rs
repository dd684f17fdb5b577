//! Normalisation by size alone.

use feedbacknets_core::{
    AUTO, Context, Description, Device, Layer, Result, Tensor, parameters, print_as,
};

use super::Standardiser;
use crate::Builder;

/// `x / sqrt(mean(x^2) + epsilon) * weight` over the last axes of each sample.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let norm = RMSNorm::new([2]).epsilon(0.0);
/// assert_eq!(norm.call(&Tensor::from([[2.0, -2.0]]))?.to_vec()?, [1.0, -1.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct RMSNorm {
    /// Without a bias.
    settings: Standardiser,
}
parameters!(RMSNorm => settings);
print_as!(RMSNorm, describe);

impl RMSNorm {
    /// Over last axes of this `shape`, with a weight of that shape. `[AUTO]` means the last alone.
    pub fn new(shape: impl AsRef<[usize]>) -> Self {
        let settings = Standardiser::new(shape.as_ref(), true);
        Self { settings: Standardiser { epsilon: f32::EPSILON, bias: None, ..settings } }
    }

    /// Sets what is added to the mean square. The default is PyTorch's, 1.2e-7.
    #[must_use]
    pub fn epsilon(mut self, epsilon: f32) -> Self {
        self.settings.epsilon = epsilon;
        self
    }

    pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
        description.allow(&["shape", "epsilon"])?;
        let layer = Self::new(description.get_or("shape", vec![AUTO])?);
        Ok(layer.epsilon(description.get_or("epsilon", f32::EPSILON)?))
    }
}

impl Layer for RMSNorm {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        self.output_shape(x.shape(), &x.device())?;
        let mut axes = x.rank() - self.settings.shape.len()..x.rank();
        let mean_square = axes.try_fold(x.square(), |squares, axis| squares.mean_along(axis))?;
        let y = x.try_div(&(mean_square + self.settings.epsilon).sqrt())?;
        self.settings.weight.iter().try_fold(y, |y, weight| y.try_mul(weight.value()))
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        let first = input.len().saturating_sub(self.settings.shape.len());
        self.settings.check(input, first, "features").map(|()| input.to_vec())
    }

    fn describe(&self) -> Description {
        Description::new("RMSNorm")
            .with_unless("shape", self.settings.shape(), &[AUTO])
            .with_unless("epsilon", self.settings.epsilon, f32::EPSILON)
    }

    pure!(Keeps);
}
