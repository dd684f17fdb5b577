//! Making images larger.

use feedbacknets_core::{
    Context, Description, Device, Error, Layer, Result, Settings, Tensor, fused, parameters,
};

use crate::PerAxis;

/// Enlarges an image by `scale` or to `size`. It repeats pixels, or interpolates if `linear` is set.
///
/// Shapes: `[N, C, H, W]` to `[N, C, H', W']`, with one to three spatial axes
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let signal = Tensor::new([0.0, 4.0], [1, 1, 2])?;
/// assert_eq!(Upsample::new(2).call(&signal)?.to_vec()?, [0.0, 0.0, 4.0, 4.0]);
/// assert_eq!(Upsample::new(2).linear().call(&signal)?.to_vec()?, [0.0, 1.0, 3.0, 4.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Settings)]
#[settings(Upsample(scale))]
pub struct Upsample {
    /// How many times as long each side becomes.
    scale: Option<PerAxis>,
    /// The sides of the output, in place of a `scale`.
    size: Option<PerAxis>,
    /// Interpolates between the centres of pixels.
    linear: bool,
}
parameters!(Upsample {});
register!(Upsample = |layer: Upsample| layer.sizes().map(|_| layer.clone()));

impl Upsample {
    /// Makes each side `scale` times as long.
    pub fn new(scale: impl Into<PerAxis>) -> Self {
        Self { scale: Some(scale.into()), size: None, linear: false }
    }

    /// Resizes to `size`.
    pub fn to_size(size: impl Into<PerAxis>) -> Self {
        Self { scale: None, size: Some(size.into()), linear: false }
    }

    /// Interpolates between the centres of pixels, as PyTorch's `bilinear` does by default.
    #[doc(alias = "bilinear", alias = "trilinear")]
    #[must_use]
    pub fn linear(self) -> Self {
        Self { linear: true, ..self }
    }

    /// The one of `scale` and `size` that is set, with its key.
    fn sizes(&self) -> Result<(&PerAxis, &str)> {
        match (&self.scale, &self.size) {
            (Some(scale), None) => Ok((scale, "scale")),
            (None, Some(size)) => Ok((size, "size")),
            (None, None) => Err(Error::name("scale", "Upsample needs the setting `scale`")),
            _ => Err(Error::name("scale", "Upsample takes a `scale` or a `size`, not both")),
        }
    }
}

impl Layer for Upsample {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        fused::upsample(x, &self.output_shape(x.shape(), &x.device())?[2..], self.linear)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        let axes = if (3..=5).contains(&input.len()) { input.len() - 2 } else { 2 };
        let ((sizes, key), is_scale) = (self.sizes()?, self.scale.is_some());
        let sides = fused::spatial(input, axes)?.iter().zip(sizes.along(axes, key)?);
        let sides =
            sides.map(|(side, size)| if is_scale { side.saturating_mul(size) } else { size });
        let shape = Vec::from_iter(input[..2].iter().copied().chain(sides));
        fused::spatial(&shape, axes)?;
        Ok(shape)
    }

    fn describe(&self) -> Description {
        self.description()
    }

    pure!(Keeps, Suits(Channels));
}
