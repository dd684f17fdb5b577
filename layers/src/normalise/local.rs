//! Normalisation by the activity of neighbours.

use feedbacknets_core::{
    Context, Description, Device, Layer, Result, Tensor, ops::Normalisation, parameters, print_as,
};

use crate::Builder;

/// `x / (offset + alpha * sum of x^2)^beta`, summed over neighbouring channels and, if asked, pixels.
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
#[derive(Clone)]
pub struct LocalResponseNorm {
    settings: Normalisation,
}
parameters!(LocalResponseNorm {});
print_as!(LocalResponseNorm, describe);

impl LocalResponseNorm {
    /// Over an odd number of `channels`, with an offset of 1, alpha 1e-4 and beta 0.5.
    pub fn new(channels: usize) -> Self {
        Self {
            settings: Normalisation {
                window: [channels, 1, 1],
                offset: 1.0,
                alpha: 1e-4,
                beta: 0.5,
            },
        }
    }

    /// Sums over a window of pixels too, odd along each axis.
    #[must_use]
    pub fn pixels(mut self, window: [usize; 2]) -> Self {
        self.settings.window[1..].copy_from_slice(&window);
        self
    }

    /// Sets what is added before the power. It must be above zero.
    #[must_use]
    pub fn offset(mut self, offset: f32) -> Self {
        self.settings.offset = offset;
        self
    }

    /// Sets the factor of the sum.
    #[must_use]
    pub fn alpha(mut self, alpha: f32) -> Self {
        self.settings.alpha = alpha;
        self
    }

    /// Sets the exponent.
    #[must_use]
    pub fn beta(mut self, beta: f32) -> Self {
        self.settings.beta = beta;
        self
    }

    pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
        description.allow(&["channels", "pixels", "offset", "alpha", "beta"])?;
        let norm =
            Self::new(description.get("channels")?).pixels(description.get_or("pixels", [1, 1])?);
        let Normalisation { offset, alpha, beta, .. } = norm.settings;
        Ok(norm
            .offset(description.get_or("offset", offset)?)
            .alpha(description.get_or("alpha", alpha)?)
            .beta(description.get_or("beta", beta)?))
    }
}

impl Layer for LocalResponseNorm {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        self.settings.apply(x)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        self.settings.check(input).map(|()| input.to_vec())
    }

    fn describe(&self) -> Description {
        let Normalisation { window: [channels, height, width], offset, alpha, beta } =
            self.settings;
        let norm = Description::new("LocalResponseNorm").with("channels", channels).with_unless(
            "pixels",
            [height, width],
            [1, 1],
        );
        norm.with("offset", offset).with("alpha", alpha).with("beta", beta)
    }

    pure!(Keeps, Suits(Channels));
}
