//! Pooling to a fixed size, whatever that of the input.

use feedbacknets_core::{
    Context, Description, Device, Layer, Result, Tensor,
    ops::{self, Pooling},
    parameters, print_as,
};

use crate::{Builder, sizes::read_window};

/// The largest value of each channel, with every spatial axis left at size one.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let image = Tensor::new([1.0, 4.0, 2.0, 1.0], [1, 1, 2, 2])?;
/// assert_eq!(GlobalMaxPool.call(&image)?.item()?, 4.0);
/// assert_eq!(GlobalMeanPool.call(&image)?.item()?, 2.0);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct GlobalMaxPool;

/// The mean of each channel, with every spatial axis left at size one.
#[derive(Clone)]
pub struct GlobalMeanPool;

/// The largest values in as many windows as the output is to have. They may overlap, as in PyTorch.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let signal = Tensor::new([1.0, 2.0, 6.0], [1, 1, 3])?;
/// assert_eq!(AdaptiveMaxPool::new([2]).call(&signal)?.to_vec()?, [2.0, 6.0]);
/// assert_eq!(AdaptiveMeanPool::new([2]).call(&signal)?.to_vec()?, [1.5, 4.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct AdaptiveMaxPool(Vec<usize>);

/// The means of the windows of [`AdaptiveMaxPool`].
#[doc(alias = "AdaptiveAvgPool")]
#[derive(Clone)]
pub struct AdaptiveMeanPool(Vec<usize>);

/// A shape without one to three spatial axes is taken for images, so that the error speaks of those.
fn single_pixel(input: &[usize]) -> Vec<usize> {
    vec![1; if (3..=5).contains(&input.len()) { input.len() - 2 } else { 2 }]
}

macro_rules! pool_to_size {
    ($layer:ident, $pooling:expr, $sides:expr, $stated:expr) => {
        parameters!($layer {});
        print_as!($layer, describe);

        impl Layer for $layer {
            fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
                ops::adaptive_pool(x, &self.output_shape(x.shape(), &x.device())?[2..], $pooling)
            }

            fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
                let sides: fn(&Self, &[usize]) -> Vec<usize> = $sides;
                let sides = sides(self, input);
                ops::spatial(input, sides.len())?;
                let shape = [&input[..2], &sides].concat();
                ops::spatial(&shape, sides.len())?;
                Ok(shape)
            }

            fn describe(&self) -> Description {
                let stated: fn(&Self) -> Option<&[usize]> = $stated;
                Description::new(stringify!($layer)).with("size", stated(self))
            }

            pure!(Keeps, Suits(Channels));
        }
    };
}

macro_rules! pools {
    ($global:ident, $adaptive:ident, $pooling:expr) => {
        pool_to_size!($global, $pooling, |_, input| single_pixel(input), |_| None);
        pool_to_size!($adaptive, $pooling, |layer, _| layer.0.clone(), |layer| Some(&layer.0));

        impl $global {
            pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
                description.allow(&[]).map(|()| Self)
            }
        }

        impl $adaptive {
            /// With the `size` of the output along each spatial axis.
            pub fn new(size: impl AsRef<[usize]>) -> Self {
                Self(size.as_ref().to_vec())
            }

            pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
                description.allow(&["size"])?;
                read_window(description, "size").map(Self)
            }
        }
    };
}

pools!(GlobalMaxPool, AdaptiveMaxPool, Pooling::Max);
pools!(GlobalMeanPool, AdaptiveMeanPool, Pooling::Mean);
