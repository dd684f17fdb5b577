//! Pooling under a window of fixed size.

use feedbacknets_core::{
    Context, Description, Device, Layer, Result, Settings, Tensor,
    fused::{self, Pooling, Slide},
    parameters,
};

use crate::{PerAxis, sizes::Sides};

/// Takes the largest value in each window. The stride is the window's size unless it is set.
///
/// Shapes: `[N, C, H, W]` to `[N, C, H', W']`
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let image = Tensor::new([1.0, 2.0, 5.0, 0.0, 4.0, 3.0, 6.0, 7.0], [1, 1, 2, 4])?;
/// assert_eq!(MaxPool::new([2, 2]).call(&image)?.to_vec()?, [4.0, 7.0]);
/// assert_eq!(MeanPool::new([2, 2]).call(&image)?.to_vec()?, [2.5, 4.5]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Settings)]
#[settings(MaxPool(window))]
pub struct MaxPool(Window);

/// Takes the mean of each window, in which padding counts as zeros.
///
/// Shapes: `[N, C, H, W]` to `[N, C, H', W']`
#[doc(alias = "AvgPool")]
#[derive(Clone, Settings)]
#[settings(MeanPool(window))]
pub struct MeanPool(Window);

register!(MaxPool, MeanPool);

#[derive(Clone, Settings)]
struct Window {
    /// The size of the window along each of one to three axes.
    window: Sides,
    /// The distance between two positions of the window, if not its size.
    stride: Option<PerAxis>,
    /// How far the window reaches past the edges, at most half its size.
    #[setting(default = 0.into())]
    padding: PerAxis,
}

impl Window {
    fn slides(&self) -> Result<Vec<Slide>> {
        let Sides(sides) = &self.window;
        let stride = self.stride.as_ref().map(|stride| stride.along(sides.len(), "stride"));
        let (stride, padding) = (stride.transpose()?, self.padding.along(sides.len(), "padding")?);
        let slide = |(axis, &size): (usize, &usize)| Slide {
            stride: stride.as_ref().unwrap_or(sides)[axis],
            padding: padding[axis],
            ..Slide::tiling(size)
        };
        Ok(sides.iter().enumerate().map(slide).collect())
    }

    fn in_full(&self) -> Self {
        let (axes, tiling) = (self.window.0.len(), PerAxis::from(&self.window.0[..]));
        let stride = self.stride.as_ref().map(|stride| stride.in_full(axes, tiling.clone()));
        let (stride, padding) =
            (stride.filter(|own| *own != tiling), self.padding.in_full(axes, 0));
        Self { window: self.window.clone(), stride, padding }
    }
}

macro_rules! sliding_pool {
    ($layer:ident, $pooling:expr) => {
        parameters!($layer {});

        impl $layer {
            /// A window with a size for each spatial axis, which moves by its own size.
            pub fn new(window: impl AsRef<[usize]>) -> Self {
                Self(Window {
                    window: Sides(window.as_ref().to_vec()),
                    stride: None,
                    padding: 0.into(),
                })
            }

            /// Sets the distance between two positions of the window.
            #[must_use]
            pub fn stride(self, pixels: impl Into<PerAxis>) -> Self {
                Self(Window { stride: Some(pixels.into()), ..self.0 })
            }

            /// Lets the window reach past the edges, by at most half its size.
            #[must_use]
            pub fn padding(self, pixels: impl Into<PerAxis>) -> Self {
                Self(Window { padding: pixels.into(), ..self.0 })
            }
        }

        impl Layer for $layer {
            fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
                fused::pool(x, &self.0.slides()?, $pooling)
            }

            fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
                fused::pool_shape(input, &self.0.slides()?)
            }

            fn describe(&self) -> Description {
                Self(self.0.in_full()).description()
            }

            pure!(Keeps, Suits(Channels));
        }
    };
}

sliding_pool!(MaxPool, Pooling::Max);
sliding_pool!(MeanPool, Pooling::Mean);
