//! Normalisation by size alone.

use feedbacknets_core::{
    AUTO, Context, Description, Device, Layer, Result, Settings, Tensor, parameters,
};

use super::Standardiser;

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
    /// It has no bias.
    settings: Standardiser,
}
parameters!(RMSNorm => settings);

/// Divides each sample by the root mean square of its last axes.
///
/// Shapes: `[N, ..., shape...]` to the same
#[derive(Settings)]
#[settings(RMSNorm(shape))]
struct RMSSettings {
    /// The last axes, over which it normalises. Left out, it is the last alone.
    #[setting(default = vec![AUTO])]
    shape: Vec<usize>,
    /// What is added to the mean square.
    #[setting(default = f32::EPSILON)]
    epsilon: f32,
}

register!(RMSNorm = |RMSSettings { shape, epsilon }| Ok(RMSNorm::new(shape).epsilon(epsilon)));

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
        RMSSettings { shape: self.settings.shape().to_vec(), epsilon: self.settings.epsilon }
            .description()
    }

    pure!(Keeps);
}
