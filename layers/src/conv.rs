//! Convolution and transposed convolution.

use feedbacknets_core::{
    AUTO, Axes, Context, Description, Device, Fact, Facts, Layer, Result, Tensor,
    functions::identity,
    ops::{self, Convolution, Following, Slide},
};

use crate::{
    Builder, PerAxis,
    sizes::read_window,
    weighted::{Weighted, weighted_layer},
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
    settings: Settings,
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
    settings: Settings,
    weighted: Weighted,
}

impl ConvTranspose {
    /// Adds pixels at the far end of each axis of the output, fewer than the stride.
    #[must_use]
    pub fn output_padding(mut self, pixels: impl Into<PerAxis>) -> Self {
        self.settings.transposed = Some(pixels.into());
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
                let settings = Settings::new(kernel.as_ref(), inputs, outputs, $transposed);
                Self { weighted: Weighted::new(&settings.weight_shape(), outputs, activation), settings }
            }

            /// Sets the distance between two positions of the kernel.
            #[must_use]
            pub fn stride(mut self, pixels: impl Into<PerAxis>) -> Self {
                self.settings.stride = pixels.into();
                self
            }

            /// Sets the zeros around the image that the kernel moves over.
            #[must_use]
            pub fn padding(mut self, pixels: impl Into<PerAxis>) -> Self {
                self.settings.padding = Some(pixels.into());
                self
            }

            #[doc = concat!("Pads so that a side of `n` pixels becomes `", $same, "`. An odd pixel goes to the far end.")]
            #[doc(alias = "SamePad")]
            #[must_use]
            pub fn same_padding(mut self) -> Self {
                self.settings.padding = None;
                self
            }

            /// Sets the distance between two taps of the kernel.
            #[must_use]
            pub fn dilation(mut self, pixels: impl Into<PerAxis>) -> Self {
                self.settings.dilation = pixels.into();
                self
            }

            /// Divides the channels into independent groups. The weight is made anew.
            #[must_use]
            pub fn groups(mut self, groups: usize) -> Self {
                self.settings.groups = groups;
                self.weighted.reshape_weight(&self.settings.weight_shape());
                self
            }

            pub(crate) fn restore(description: &Description, build: Builder) -> Result<Self> {
                let settings = Settings::read(description, $transposed)?;
                let mut weighted = Weighted::new(&settings.weight_shape(), settings.outputs, identity);
                weighted.restore(description, build)?;
                Ok(Self { settings, weighted })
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
                let convolution = self.settings.resolve(&self.weighted, x.shape())?;
                self.weighted.forward(following, context, |affine| convolution.apply(x, affine))
            }

            fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
                let convolution = self.settings.resolve(&self.weighted, input)?;
                self.weighted.output_shape(&convolution.output_shape(input)?, device)
            }

            fn describe(&self) -> Description {
                self.weighted.describe(self.settings.describe(stringify!($layer), &self.weighted))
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

#[derive(Clone)]
struct Settings {
    kernel: Vec<usize>,
    inputs: usize,
    outputs: usize,
    stride: PerAxis,
    /// `None` for the padding that keeps the size.
    padding: Option<PerAxis>,
    dilation: PerAxis,
    groups: usize,
    /// The output padding.
    transposed: Option<PerAxis>,
}

impl Settings {
    fn new(kernel: &[usize], inputs: usize, outputs: usize, transposed: bool) -> Self {
        Self {
            kernel: kernel.to_vec(),
            inputs,
            outputs,
            stride: 1.into(),
            padding: Some(0.into()),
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
        [&[whole, grouped / self.groups.max(1)], &self.kernel[..]].concat()
    }

    /// Left out, they are what `autosize` has given the weight.
    fn inputs(&self, Weighted { weight, .. }: &Weighted) -> usize {
        match (self.inputs, &self.transposed) {
            (AUTO, Some(_)) => weight.shape()[0],
            (AUTO, None) => weight.shape()[1].saturating_mul(self.groups),
            (inputs, _) => inputs,
        }
    }

    fn resolve(&self, weighted: &Weighted, input: &[usize]) -> Result<Convolution> {
        let axes = self.kernel.len();
        ops::spatial(input, axes)?;
        let (stride, dilation) =
            (self.stride.along(axes, "stride")?, self.dilation.along(axes, "dilation")?);
        let padding =
            self.padding.as_ref().map(|padding| padding.along(axes, "padding")).transpose()?;
        let mut transposed = self
            .transposed
            .as_ref()
            .map(|extra| extra.along(axes, "output_padding"))
            .transpose()?;
        let slide = |axis: usize| {
            let slide = Slide {
                stride: stride[axis],
                dilation: dilation[axis],
                ..Slide::tiling(self.kernel[axis])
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

    fn describe(&self, kind: &str, weighted: &Weighted) -> Description {
        let axes = self.kernel.len();
        let layer = Description::new(kind)
            .with("kernel", &self.kernel)
            .with_unless("inputs", self.inputs(weighted), AUTO)
            .with("outputs", self.outputs);
        let layer = self.stride.describe(layer, "stride", axes, &[1]);
        let layer = match &self.padding {
            Some(padding) => padding.describe(layer, "padding", axes, &[0]),
            None => layer.with("padding", "same"),
        };
        let layer = self.dilation.describe(layer, "dilation", axes, &[1]).with_unless(
            "groups",
            self.groups,
            1,
        );
        self.transposed
            .iter()
            .fold(layer, |layer, extra| extra.describe(layer, "output_padding", axes, &[0]))
    }

    fn read(description: &Description, transposed: bool) -> Result<Self> {
        let mut keys =
            vec!["kernel", "inputs", "outputs", "stride", "padding", "dilation", "groups"];
        keys.extend(Weighted::KEYS.into_iter().chain(transposed.then_some("output_padding")));
        description.allow(&keys)?;
        let is_same = description.get::<String>("padding").is_ok_and(|padding| padding == "same");
        Ok(Self {
            kernel: read_window(description, "kernel")?,
            inputs: description.get_or("inputs", AUTO)?,
            outputs: description.get("outputs")?,
            stride: description.get_or("stride", 1.into())?,
            padding: (!is_same).then(|| description.get_or("padding", 0.into())).transpose()?,
            dilation: description.get_or("dilation", 1.into())?,
            groups: description.get_or("groups", 1)?,
            transposed: transposed
                .then(|| description.get_or("output_padding", 0.into()))
                .transpose()?,
        })
    }
}
