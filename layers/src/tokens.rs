//! From an image to a sequence and back to a vector, as in a vision transformer.

use feedbacknets_core::{
    Context, Description, Device, Error, Init, Layer, Param, Parameters, Result, Settings, Tensor,
    parameters,
};

/// Makes a token of each pixel, puts a trained class token before them, and adds a trained code of the position.
///
/// It takes `[batch, features, height, width]` and gives `[batch, 1 + height * width, features]`.
/// The parameters have timm's names, `cls_token` and `pos_embed`.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let tokens = PatchTokens::new(8, [2, 3]).call(&Tensor::ones([5, 8, 2, 3]))?;
/// assert_eq!(tokens.shape(), [5, 7, 8]);
/// assert_eq!(FirstToken.call(&tokens)?.shape(), [5, 8]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct PatchTokens {
    size: [usize; 2],
    cls_token: Param,
    pos_embed: Param,
}
parameters!(PatchTokens { cls_token, pos_embed });

/// Makes a token of each pixel, puts a class token first, and adds trained positions.
///
/// Shapes: `[N, features, size...]` to `[N, 1 + pixels, features]`
#[derive(Settings)]
#[settings(PatchTokens(features, size))]
struct PatchSettings {
    /// The channels of the image, which become the features of each token.
    features: usize,
    /// The height and width of the image.
    size: [usize; 2],
}

register!(
    PatchTokens = |PatchSettings { features, size }| Ok(PatchTokens::new(features, size)),
    FirstToken,
    MeanToken
);

impl PatchTokens {
    /// For so many `features`, and images of this `size` in patches.
    pub fn new(features: usize, size: [usize; 2]) -> Self {
        let tokens = size[0].saturating_mul(size[1]).saturating_add(1);
        Self {
            size,
            cls_token: Param::new([1, 1, features], Init::Constant(0.0)),
            pos_embed: Param::new([1, tokens, features], Init::GlorotNormal),
        }
    }

    fn features(&self) -> usize {
        self.cls_token.shape()[2]
    }
}

impl Layer for PatchTokens {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        let shape = self.output_shape(x.shape(), &x.device())?;
        let patches = x.permute([0, 2, 3, 1])?.reshape([shape[0], shape[1] - 1, shape[2]])?;
        let first = self.cls_token.value().broadcast_to([shape[0], 1, shape[2]])?;
        Tensor::concat(&[first, patches], 1)?.try_add(self.pos_embed.value())
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        let (features, [height, width]) = (self.features(), self.size);
        match *input {
            [batch, ref own @ ..] if own == [features, height, width] => {
                Ok(vec![batch, self.pos_embed.shape()[1], features])
            }
            _ => {
                let expected =
                    format!("[batch, {features}, {height}, {width}], for which it has positions");
                Err(Error::shape(expected, input))
            }
        }
    }

    fn describe(&self) -> Description {
        PatchSettings { features: self.features(), size: self.size }.description()
    }

    pure!(Takes(Channels), Gives(Features));
}

/// Keeps the first token of a sequence.
///
/// Shapes: `[N, L, F]` to `[N, F]`
#[derive(Clone, Parameters, Settings)]
pub struct FirstToken;

impl Layer for FirstToken {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        let shape = self.output_shape(x.shape(), &x.device())?;
        x.slice(1, 0..1)?.reshape(shape)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        match *input {
            [batch, (1..), features] => Ok(vec![batch, features]),
            _ => Err(Error::shape("sequences as [batch, length, features]", input)),
        }
    }

    fn describe(&self) -> Description {
        self.description()
    }

    pure!(Takes(Features), Gives(Channels));
}

/// Takes the mean over the tokens of a sequence, without any padding.
///
/// Shapes: `[N, L, F]` to `[N, F]`
#[derive(Clone, Parameters, Settings)]
pub struct MeanToken;

impl Layer for MeanToken {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        let shape = self.output_shape(x.shape(), &x.device())?;
        match context.padding_mask(x, 1)? {
            Some(real) => masked_mean(x, &real, 1)?.reshape(shape),
            None => x.mean_along(1)?.reshape(shape),
        }
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        FirstToken.output_shape(input, device)
    }

    fn describe(&self) -> Description {
        self.description()
    }

    pure!(Takes(Features), Gives(Channels));
}

/// The mean of `x` along an `axis`, where `real` is one.
pub(crate) fn masked_mean(x: &Tensor, real: &Tensor, axis: usize) -> Result<Tensor> {
    x.try_mul(real)?.sum_along(axis)?.try_div(&real.sum_along(axis)?)
}
