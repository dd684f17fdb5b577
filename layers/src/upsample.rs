//! Making images larger.

use feedbacknets_core::{
    Context, Description, Device, Error, Layer, Result, Tensor, ops, parameters, print_as,
};

use crate::{Builder, PerAxis};

/// Resizes `[batch, channels, ...]` along its one to three spatial axes, by default by repeating pixels.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let signal = Tensor::new([0.0, 4.0], [1, 1, 2])?;
/// assert_eq!(Upsample::new(2).call(&signal)?.to_vec()?, [0.0, 0.0, 4.0, 4.0]);
/// assert_eq!(Upsample::new(2).linear().call(&signal)?.to_vec()?, [0.0, 1.0, 3.0, 4.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Upsample {
    sizes: PerAxis,
    /// Whether `sizes` are factors, and not the output's own.
    is_scale: bool,
    linear: bool,
}
parameters!(Upsample {});
print_as!(Upsample, describe);

impl Upsample {
    /// Makes each side `scale` times as long.
    pub fn new(scale: impl Into<PerAxis>) -> Self {
        Self { sizes: scale.into(), is_scale: true, linear: false }
    }

    /// Resizes to `size`.
    pub fn to_size(size: impl Into<PerAxis>) -> Self {
        Self { is_scale: false, ..Self::new(size) }
    }

    /// Interpolates between the centres of pixels, as PyTorch's `bilinear` does by default.
    #[doc(alias = "bilinear", alias = "trilinear")]
    #[must_use]
    pub fn linear(self) -> Self {
        Self { linear: true, ..self }
    }

    fn key(&self) -> &'static str {
        if self.is_scale { "scale" } else { "size" }
    }

    pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
        description.allow(&["scale", "size", "linear"])?;
        let is_scale = !description.has("size");
        if !is_scale && description.has("scale") {
            return Err(Error::name("scale", "Upsample takes a `scale` or a `size`, not both"));
        }
        let sizes = description.get(if is_scale { "scale" } else { "size" })?;
        Ok(Self { sizes, is_scale, linear: description.get_or("linear", false)? })
    }
}

impl Layer for Upsample {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        ops::upsample(x, &self.output_shape(x.shape(), &x.device())?[2..], self.linear)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        let axes = if (3..=5).contains(&input.len()) { input.len() - 2 } else { 2 };
        let sides = ops::spatial(input, axes)?.iter().zip(self.sizes.along(axes, self.key())?);
        let sides =
            sides.map(|(side, size)| if self.is_scale { side.saturating_mul(size) } else { size });
        let shape = Vec::from_iter(input[..2].iter().copied().chain(sides));
        ops::spatial(&shape, axes)?;
        Ok(shape)
    }

    fn describe(&self) -> Description {
        Description::new("Upsample").with(self.key(), &self.sizes).with_unless(
            "linear",
            self.linear,
            false,
        )
    }

    pure!(Keeps, Suits(Channels));
}
