//! Convolution and transposed convolution.

use feedbacknets_core::{
    AUTO, Axes, Context, Description, Device, Fact, Facts, Layer, Result, Setting, Settings,
    Tensor,
    fused::{self, Convolution, Following, Slide},
    plain_setting,
};
use serde::{Deserialize, Serialize};

use crate::{
    BatchNorm, PerAxis,
    sizes::Sides,
    weighted::{WeightSettings, Weighted, weighted_layer},
};

/// `activation(weight ⋆ x + bias)` on `[batch, channels, ...]`, with one to three spatial axes.
///
/// As in PyTorch, `⋆` is cross-correlation and the weight is `[outputs, inputs / groups, kernel...]`.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let conv = Conv::new([5, 5], 1, 6, relu).padding(2).stride(2);
/// assert_eq!(conv.call(&Tensor::zeros([8, 1, 28, 28]))?.shape(), [8, 6, 14, 14]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Conv {
    geometry: Geometry,
    weighted: Weighted,
}

/// The transpose of [`Conv`]: each input pixel adds a scaled copy of the kernel to the output.
///
/// A side of `n` pixels becomes `(n - 1) * stride + dilation * (kernel - 1) + 1 - 2 * padding`.
/// As in PyTorch, the weight is `[inputs, outputs / groups, kernel...]`.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let up = ConvTranspose::new([10, 10], 16, 6, relu).stride(2);
/// assert_eq!(up.call(&Tensor::zeros([8, 16, 10, 10]))?.shape(), [8, 6, 28, 28]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct ConvTranspose {
    geometry: Geometry,
    weighted: Weighted,
}

/// Slides kernels over an image. Each side becomes `(side + 2 padding - kernel) / stride + 1`, or stays with `padding = "same"`.
///
/// Shapes: `[N, inputs, H, W]` to `[N, outputs, H', W']`
#[derive(Settings)]
#[settings(Conv(kernel, inputs, outputs, activation))]
struct ConvSettings(Geometry, WeightSettings);

/// Is the transpose of `Conv`. Each side becomes `(side - 1) stride + kernel - 2 padding + output_padding`.
///
/// Shapes: `[N, inputs, H, W]` to `[N, outputs, H', W']`
#[derive(Settings)]
#[settings(ConvTranspose(kernel, inputs, outputs, activation))]
struct TransposeSettings {
    #[setting(flatten)]
    geometry: Geometry,
    /// The pixels that are added at the far end of each axis, fewer than the stride.
    #[setting(default = 0.into())]
    output_padding: PerAxis,
    #[setting(flatten)]
    weights: WeightSettings,
}

register!(
    Conv = |ConvSettings(geometry, weights)| Ok(Conv::of(geometry, weights)),
    ConvTranspose = |TransposeSettings { geometry, output_padding, weights }| {
        Ok(ConvTranspose::of(Geometry { transposed: Some(output_padding), ..geometry }, weights))
    }
);

impl ConvTranspose {
    /// Adds pixels at the far end of each axis of the output, fewer than the stride.
    #[must_use]
    pub fn output_padding(mut self, pixels: impl Into<PerAxis>) -> Self {
        self.geometry.transposed = Some(pixels.into());
        self
    }
}

macro_rules! convolution {
    ($layer:ident, transposed: $transposed:expr, same: $same:literal) => {
        weighted_layer!($layer);

        impl $layer {
            /// A layer from `inputs` to `outputs` channels, with stride one and no padding.
            ///
            /// The `kernel` has a size for each spatial axis: `[5]`, `[3, 3]` or `[3, 3, 3]`.
            pub fn new(kernel: impl AsRef<[usize]>, inputs: usize, outputs: usize, activation: impl Layer) -> Self {
                let geometry = Geometry::new(kernel.as_ref(), inputs, outputs, $transposed);
                Self { weighted: Weighted::new(&geometry.weight_shape(), outputs, activation), geometry }
            }

            /// Sets the distance between two positions of the kernel.
            #[must_use]
            pub fn stride(mut self, pixels: impl Into<PerAxis>) -> Self {
                self.geometry.stride = pixels.into();
                self
            }

            /// Sets the zeros around the image that the kernel moves over.
            #[must_use]
            pub fn padding(mut self, pixels: impl Into<PerAxis>) -> Self {
                self.geometry.padding = Padding::Pixels(pixels.into());
                self
            }

            #[doc = concat!("Pads so that a side of `n` pixels becomes `", $same, "`. An odd pixel goes to the far end.")]
            #[doc(alias = "SamePad")]
            #[must_use]
            pub fn same_padding(mut self) -> Self {
                self.geometry.padding = Padding::Same;
                self
            }

            /// Sets the distance between two taps of the kernel.
            #[must_use]
            pub fn dilation(mut self, pixels: impl Into<PerAxis>) -> Self {
                self.geometry.dilation = pixels.into();
                self
            }

            /// Divides the channels into independent groups. The weight is made anew.
            #[must_use]
            pub fn groups(mut self, groups: usize) -> Self {
                self.geometry.groups = groups;
                self.weighted.reshape_weight(&self.geometry.weight_shape());
                self
            }

            fn of(geometry: Geometry, weights: WeightSettings) -> Self {
                Self { weighted: weights.build(&geometry.weight_shape(), geometry.outputs), geometry }
            }
        }

        impl Layer for $layer {
            fusing!();

            fn forward_fused(
                &self,
                x: &Tensor,
                following: &mut Following,
                context: &mut Context,
            ) -> Result<Tensor> {
                let convolution = self.geometry.resolve(&self.weighted, x.shape())?;
                let x = &with_blank_padding(x, context)?;
                self.weighted.forward(following, context, |affine| convolution.apply(x, affine))
            }

            fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
                let convolution = self.geometry.resolve(&self.weighted, input)?;
                self.weighted.output_shape(&convolution.output_shape(input)?, device)
            }

            fn describe(&self) -> Description {
                self.geometry.describe(&self.weighted)
            }

            fn is_pure(&self) -> bool {
                self.weighted.activation.is_pure()
            }

            fn facts(&self) -> Facts {
                self.weighted.facts([Fact::Takes(Axes::Channels), Fact::Gives(Axes::Channels)])
            }
        }
    };
}

convolution!(Conv, transposed: false, same: "ceil(n / stride)");
convolution!(ConvTranspose, transposed: true, same: "n * stride");

/// `x` with zeros after the end of each signal, as if there were nothing there.
fn with_blank_padding(x: &Tensor, context: &Context) -> Result<Tensor> {
    let real = if x.rank() == 3 { context.padding_mask(x, 2)? } else { None };
    real.map_or_else(|| Ok(x.clone()), |real| x.try_mul(&real))
}

impl Conv {
    /// This layer, a `norm` and what is `following` in one pass, if they can be.
    pub(crate) fn normalised(
        &self,
        x: &Tensor,
        norm: &BatchNorm,
        following: &mut Following,
        context: &Context,
    ) -> Option<Tensor> {
        let affine = self.weighted.plain()?;
        let is_constant = ![x, affine.weight].into_iter().any(feedbacknets_core::is_differentiated);
        (x.device().is_cpu() && is_constant && !context.is_watching()).then_some(())?;
        let convolution = self.geometry.resolve(&self.weighted, x.shape()).ok()?;
        let (norm, given) = norm.fixed(&convolution.output_shape(x.shape()).ok()?, context)?;
        let x = &with_blank_padding(x, context).ok()?;
        convolution.normalised((x, affine), (norm, given.each_ref()), following)
    }
}

#[derive(Clone, Settings)]
struct Geometry {
    /// The size of the kernel along each of one to three axes.
    kernel: Sides,
    /// The channels of the input.
    #[setting(default = AUTO)]
    inputs: usize,
    /// The channels of the output.
    outputs: usize,
    /// The distance between two positions of the kernel.
    #[setting(default = 1.into())]
    stride: PerAxis,
    /// The zeros around the image, or `"same"` for as many as keep its size.
    #[setting(default = Padding::Pixels(0.into()))]
    padding: Padding,
    /// The distance between two taps of the kernel.
    #[setting(default = 1.into())]
    dilation: PerAxis,
    /// The independent groups that the channels are divided into.
    #[setting(default = 1)]
    groups: usize,
    /// The output padding, which only a transposed convolution has.
    #[setting(skip)]
    transposed: Option<PerAxis>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(
    rename_all = "lowercase",
    expecting = "expected \"same\", a whole number, or a list with one for each axis"
)]
enum Padding {
    Same,
    #[serde(untagged)]
    Pixels(PerAxis),
}

impl Setting for Padding {
    plain_setting!(r#"int | Sequence[int] | Literal["same"]"#);
}

impl Geometry {
    fn new(kernel: &[usize], inputs: usize, outputs: usize, transposed: bool) -> Self {
        Self {
            kernel: Sides(kernel.to_vec()),
            inputs,
            outputs,
            stride: 1.into(),
            padding: Padding::Pixels(0.into()),
            dilation: 1.into(),
            groups: 1,
            transposed: transposed.then(|| 0.into()),
        }
    }

    fn weight_shape(&self) -> Vec<usize> {
        let (whole, grouped) = if self.transposed.is_some() {
            (self.inputs, self.outputs)
        } else {
            (self.outputs, self.inputs)
        };
        [&[whole, grouped / self.groups.max(1)], &self.kernel.0[..]].concat()
    }

    /// The channels of the input, or if they were left out those that `autosize` has given the weight.
    fn inputs(&self, Weighted { weight, .. }: &Weighted) -> usize {
        match (self.inputs, &self.transposed) {
            (AUTO, Some(_)) => weight.shape()[0],
            (AUTO, None) => weight.shape()[1].saturating_mul(self.groups),
            (inputs, _) => inputs,
        }
    }

    fn resolve(&self, weighted: &Weighted, input: &[usize]) -> Result<Convolution> {
        let axes = self.kernel.0.len();
        fused::spatial(input, axes)?;
        let (stride, dilation) =
            (self.stride.along(axes, "stride")?, self.dilation.along(axes, "dilation")?);
        let padding = match &self.padding {
            Padding::Pixels(pixels) => Some(pixels.along(axes, "padding")?),
            Padding::Same => None,
        };
        let mut transposed = self
            .transposed
            .as_ref()
            .map(|extra| extra.along(axes, "output_padding"))
            .transpose()?;
        let slide = |axis: usize| {
            let slide = Slide {
                stride: stride[axis],
                dilation: dilation[axis],
                ..Slide::tiling(self.kernel.0[axis])
            };
            let margins = match (&padding, &mut transposed) {
                (Some(padding), _) => return Slide { padding: padding[axis], ..slide },
                (None, None) => slide.extent() - 1,
                (None, Some(extra)) => {
                    extra[axis] = slide.stride.saturating_sub(slide.extent());
                    slide.extent().saturating_sub(slide.stride)
                }
            };
            Slide { padding: margins / 2, extra_padding: margins % 2, ..slide }
        };
        let slides = (0..axes).map(slide).collect();
        let (inputs, outputs, groups) = (self.inputs(weighted), self.outputs, self.groups);
        let convolution = Convolution { inputs, outputs, slides, groups, transposed };
        if inputs == AUTO {
            Convolution { inputs: input[1], ..convolution.clone() }.output_shape(input)?;
            weighted
                .weight
                .check_sized(input[1], &Self { inputs: input[1], ..self.clone() }.weight_shape())?;
        }
        Ok(convolution)
    }

    fn describe(&self, weighted: &Weighted) -> Description {
        let (axes, weights) = (self.kernel.0.len(), weighted.settings());
        let mut geometry = Self { inputs: self.inputs(weighted), ..self.clone() };
        geometry.stride = self.stride.in_full(axes, 1);
        geometry.dilation = self.dilation.in_full(axes, 1);
        if let Padding::Pixels(pixels) = &mut geometry.padding {
            *pixels = pixels.in_full(axes, 0);
        }
        match self.transposed.as_ref().map(|extra| extra.in_full(axes, 0)) {
            Some(output_padding) => {
                TransposeSettings { geometry, output_padding, weights }.description()
            }
            None => ConvSettings(geometry, weights).description(),
        }
    }
}
