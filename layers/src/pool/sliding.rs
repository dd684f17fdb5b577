//! Pooling under a window of fixed size.

use feedbacknets_core::{
    Context, Description, Device, Layer, Result, Tensor,
    ops::{self, Pooling, Slide},
    parameters, print_as,
};

use crate::{Builder, PerAxis, sizes::read_window};

/// The largest value of each channel under a sliding window.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let image = Tensor::new([1.0, 2.0, 5.0, 0.0, 4.0, 3.0, 6.0, 7.0], [1, 1, 2, 4])?;
/// assert_eq!(MaxPool::new([2, 2]).call(&image)?.to_vec()?, [4.0, 7.0]);
/// assert_eq!(MeanPool::new([2, 2]).call(&image)?.to_vec()?, [2.5, 4.5]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct MaxPool(Window);

/// The mean of each channel under a sliding window. Padding counts as zeros.
#[doc(alias = "AvgPool")]
#[derive(Clone)]
pub struct MeanPool(Window);

#[derive(Clone)]
struct Window {
    size: Vec<usize>,
    stride: PerAxis,
    padding: PerAxis,
}

impl Window {
    fn slides(&self) -> Result<Vec<Slide>> {
        let (stride, padding) = (
            self.stride.along(self.size.len(), "stride")?,
            self.padding.along(self.size.len(), "padding")?,
        );
        let slide = |(axis, &size): (usize, &usize)| Slide {
            stride: stride[axis],
            padding: padding[axis],
            ..Slide::tiling(size)
        };
        Ok(self.size.iter().enumerate().map(slide).collect())
    }
}

macro_rules! sliding_pool {
    ($layer:ident, $pooling:expr) => {
        parameters!($layer {});
        print_as!($layer, describe);

        impl $layer {
            /// A window with a size for each spatial axis, which moves by its own size.
            pub fn new(window: impl AsRef<[usize]>) -> Self {
                Self(Window {
                    size: window.as_ref().to_vec(),
                    stride: window.as_ref().into(),
                    padding: 0.into(),
                })
            }

            /// Sets the distance between two positions of the window.
            #[must_use]
            pub fn stride(self, pixels: impl Into<PerAxis>) -> Self {
                Self(Window { stride: pixels.into(), ..self.0 })
            }

            /// Lets the window reach past the edges, by at most half its size.
            #[must_use]
            pub fn padding(self, pixels: impl Into<PerAxis>) -> Self {
                Self(Window { padding: pixels.into(), ..self.0 })
            }

            pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
                description.allow(&["window", "stride", "padding"])?;
                let size = read_window(description, "window")?;
                let stride = description.get_or("stride", size[..].into())?;
                Ok(Self(Window { size, stride, padding: description.get_or("padding", 0.into())? }))
            }
        }

        impl Layer for $layer {
            fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
                ops::pool(x, &self.0.slides()?, $pooling)
            }

            fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
                ops::pool_shape(input, &self.0.slides()?)
            }

            fn describe(&self) -> Description {
                let Window { size, stride, padding } = &self.0;
                let layer = Description::new(stringify!($layer)).with("window", size);
                padding.describe(
                    stride.describe(layer, "stride", size.len(), size),
                    "padding",
                    size.len(),
                    &[0],
                )
            }

            pure!(Keeps, Suits(Channels));
        }
    };
}

sliding_pool!(MaxPool, Pooling::Max);
sliding_pool!(MeanPool, Pooling::Mean);
