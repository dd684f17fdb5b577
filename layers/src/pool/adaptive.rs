//! Pooling to a fixed size, whatever that of the input.

use feedbacknets_core::{
    Context, Description, Device, Layer, Result, Settings, Tensor,
    fused::{self, Pooling},
    parameters,
};

use crate::{sizes::Sides, tokens::masked_mean};

/// Takes the largest value of each channel.
///
/// Shapes: `[N, C, H, W]` to `[N, C, 1, 1]`
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let image = Tensor::new([1.0, 4.0, 2.0, 1.0], [1, 1, 2, 2])?;
/// assert_eq!(GlobalMaxPool.call(&image)?.item()?, 4.0);
/// assert_eq!(GlobalMeanPool.call(&image)?.item()?, 2.0);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Settings)]
pub struct GlobalMaxPool;

/// Takes the mean of each channel.
///
/// Shapes: `[N, C, H, W]` to `[N, C, 1, 1]`
#[derive(Clone, Settings)]
pub struct GlobalMeanPool;

/// Takes the largest value in windows that it chooses to give `size`. They may overlap, as in PyTorch.
///
/// Shapes: `[N, C, H, W]` to `[N, C, size...]`
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let signal = Tensor::new([1.0, 2.0, 6.0], [1, 1, 3])?;
/// assert_eq!(AdaptiveMaxPool::new([2]).call(&signal)?.to_vec()?, [2.0, 6.0]);
/// assert_eq!(AdaptiveMeanPool::new([2]).call(&signal)?.to_vec()?, [1.5, 4.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Settings)]
#[settings(AdaptiveMaxPool(size))]
pub struct AdaptiveMaxPool {
    /// The sides of the output.
    size: Sides,
}

/// Takes the mean of windows that it chooses to give `size`.
///
/// Shapes: `[N, C, H, W]` to `[N, C, size...]`
#[doc(alias = "AdaptiveAvgPool")]
#[derive(Clone, Settings)]
#[settings(AdaptiveMeanPool(size))]
pub struct AdaptiveMeanPool {
    /// The sides of the output.
    size: Sides,
}

register!(AdaptiveMaxPool, AdaptiveMeanPool, GlobalMaxPool, GlobalMeanPool);

/// A side of one for each spatial axis. A shape without one to three spatial axes is taken for images, so that the error speaks of those.
fn single_pixel(input: &[usize]) -> Vec<usize> {
    vec![1; if (3..=5).contains(&input.len()) { input.len() - 2 } else { 2 }]
}

/// `x` pooled to this `shape`. A window over a whole signal leaves out its padding.
fn pooled(x: &Tensor, shape: &[usize], pooling: Pooling, context: &Context) -> Result<Tensor> {
    let real = if shape[2..] == [1] { context.padding_mask(x, 2)? } else { None };
    match (real, pooling) {
        (None, _) => fused::adaptive_pool(x, &shape[2..], pooling),
        (Some(real), Pooling::Max) => {
            x.try_add(&((1.0 - real) * f32::MIN))?.max_along(2)?.reshape(shape)
        }
        (Some(real), _) => masked_mean(x, &real, 2)?.reshape(shape),
    }
}

macro_rules! pool_to_size {
    ($layer:ident, $pooling:expr, $sides:expr) => {
        parameters!($layer {});

        impl Layer for $layer {
            fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
                pooled(x, &self.output_shape(x.shape(), &x.device())?, $pooling, context)
            }

            fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
                let sides: fn(&Self, &[usize]) -> Vec<usize> = $sides;
                let sides = sides(self, input);
                fused::spatial(input, sides.len())?;
                let shape = [&input[..2], &sides].concat();
                fused::spatial(&shape, sides.len())?;
                Ok(shape)
            }

            fn describe(&self) -> Description {
                self.description()
            }

            pure!(Keeps, Suits(Channels));
        }
    };
}

macro_rules! pools {
    ($global:ident, $adaptive:ident, $pooling:expr) => {
        pool_to_size!($global, $pooling, |_, input| single_pixel(input));
        pool_to_size!($adaptive, $pooling, |layer, _| layer.size.0.clone());

        impl $adaptive {
            /// With the `size` of the output along each spatial axis.
            pub fn new(size: impl AsRef<[usize]>) -> Self {
                Self { size: Sides(size.as_ref().to_vec()) }
            }
        }
    };
}

pools!(GlobalMaxPool, AdaptiveMaxPool, Pooling::Max);
pools!(GlobalMeanPool, AdaptiveMeanPool, Pooling::Mean);
