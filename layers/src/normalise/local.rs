//! Normalisation by the activity of neighbours.

use feedbacknets_core::{
    Context, Description, Device, Layer, Parameters, Result, Settings, Tensor, fused::Normalisation,
};

const OFFSET: f32 = 1.0;
const ALPHA: f32 = 1e-4;
const BETA: f32 = 0.5;

/// Gives `x / (offset + alpha * sum of x^2)^beta`, summed over so many neighbouring `channels` and `pixels`.
///
/// Shapes: `[N, C, H, W]` to the same
///
/// Unlike in PyTorch and Burn, `alpha` is **not** divided by the size of the window. It takes
/// images, or a matrix, whose features count as channels.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let norm = LocalResponseNorm::new(3).offset(1.0).alpha(1.0).beta(1.0);
/// assert_eq!(norm.call(&Tensor::from([[1.0, 0.0, 1.0, 0.0, 3.0]]))?.to_vec()?[..3], [0.5, 0.0, 0.5]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Parameters, Settings)]
#[settings(LocalResponseNorm(channels))]
pub struct LocalResponseNorm {
    /// The odd number of channels that are summed.
    channels: usize,
    /// The odd height and width of the pixels that are summed.
    #[setting(default = [1, 1])]
    pixels: [usize; 2],
    /// What is added before the power.
    #[setting(default = OFFSET, always)]
    offset: f32,
    /// The factor of the sum.
    #[setting(default = ALPHA, always)]
    alpha: f32,
    /// The exponent.
    #[setting(default = BETA, always)]
    beta: f32,
}
register!(LocalResponseNorm);

impl LocalResponseNorm {
    /// Over an odd number of `channels`, with an offset of 1, alpha 1e-4 and beta 0.5.
    pub fn new(channels: usize) -> Self {
        Self { channels, pixels: [1, 1], offset: OFFSET, alpha: ALPHA, beta: BETA }
    }

    /// Sums over a window of pixels too, odd along each axis.
    #[must_use]
    pub fn pixels(self, window: [usize; 2]) -> Self {
        Self { pixels: window, ..self }
    }

    /// Sets what is added before the power. It must be above zero.
    #[must_use]
    pub fn offset(self, offset: f32) -> Self {
        Self { offset, ..self }
    }

    /// Sets the factor of the sum.
    #[must_use]
    pub fn alpha(self, alpha: f32) -> Self {
        Self { alpha, ..self }
    }

    /// Sets the exponent.
    #[must_use]
    pub fn beta(self, beta: f32) -> Self {
        Self { beta, ..self }
    }

    fn op(&self) -> Normalisation {
        let Self { channels, pixels: [height, width], offset, alpha, beta } = *self;
        Normalisation { window: [channels, height, width], offset, alpha, beta }
    }
}

impl Layer for LocalResponseNorm {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        self.op().apply(x)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        self.op().check(input).map(|()| input.to_vec())
    }

    fn describe(&self) -> Description {
        self.description()
    }

    pure!(Keeps, Suits(Channels));
}
