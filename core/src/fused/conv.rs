//! Convolution and transposed convolution in one to three dimensions.

use burn::backend::{
    Dispatch,
    ops::{ConvOptions, ConvTransposeOptions, ModuleOps},
};
use feedbacknets_kernels::{Conv, Epilogue, Isa, Output};

use super::{
    Affine, Following, Slide, Standardise, convolved::convolved, cpu, dense::Dense, window,
};
use crate::{
    Error, Result, Tensor,
    cpu::{Linear, Values},
    pass::tally,
    primitive::apply,
    tensor::Layout,
};

/// The settings of a cross-correlation, or of its transpose.
#[derive(Clone, Debug, PartialEq)]
pub struct Convolution {
    /// The channels of the input.
    pub inputs: usize,
    /// The channels of the output.
    pub outputs: usize,
    /// The kernel and how it moves, along each spatial axis.
    pub slides: Vec<Slide>,
    /// The independent groups that the channels are divided into.
    pub groups: usize,
    /// For the transpose: the pixels added at the far end of each axis of the output.
    pub transposed: Option<Vec<usize>>,
}

impl Convolution {
    /// The shape of [`Convolution::apply`]'s result.
    pub fn output_shape(&self, input: &[usize]) -> Result<Vec<usize>> {
        self.check()?;
        let image = window::spatial(input, self.slides.len())?;
        Error::check_width(input, 1, self.inputs, "channels")?;
        let sides = match &self.transposed {
            None => window::positions(&self.slides, input)?,
            Some(extra) => Vec::from_iter(self.slides.iter().zip(image).zip(extra).map(
                |((slide, side), extra)| {
                    ((side - 1) * slide.stride + slide.extent() + extra)
                        .saturating_sub(slide.margins())
                },
            )),
        };
        if sides.contains(&0) {
            return Err(Error::shape("images that the padding does not crop away", input));
        }
        let shape = [&[input[0], self.outputs], &sides[..]].concat();
        window::spatial(&shape, sides.len())?;
        Ok(shape)
    }

    /// Convolves `x` with a weight in PyTorch's layout.
    pub fn apply(&self, x: &Tensor, affine: Affine) -> Result<Tensor> {
        let shape = self.checked(x, affine)?;
        if let Some(axis) = self.slides.iter().position(|slide| slide.extra_padding > 0) {
            let mut even = self.clone();
            let extra = std::mem::take(&mut even.slides[axis].extra_padding);
            return match self.transposed {
                None => even.apply(&x.pad(2 + axis, 0, extra)?, affine),
                Some(_) => even.apply(x, affine)?.slice(2 + axis, 0..shape[2 + axis]),
            };
        }
        if x.is_noted() || affine.is_noted() {
            let y = apply(self.clone(), vec![x.clone(), affine.weight.clone()])?;
            let along_channels = [vec![self.outputs], vec![1; self.slides.len()]].concat();
            return Ok(affine.activate(
                affine.bias.into_iter().fold(y, |y, bias| y + bias.reshaped(&along_channels)),
            ));
        }
        // The whole weight is used once at each place of the side that the kernel does not slide over.
        let [places, slid_over] =
            if self.transposed.is_some() { [x.shape(), &shape] } else { [&shape, x.shape()] };
        tally::add(places[0] * places[2..].iter().product::<usize>(), affine.weight.len());
        let covers = |(slide, &side): (&Slide, &usize)| {
            (slide.size, slide.padding, slide.dilation) == (side, 0, 1)
        };
        if self.groups == 1
            && places[2..].iter().all(|&side| side == 1)
            && self.slides.iter().zip(&slid_over[2..]).all(covers)
        {
            return self.as_matrix_product(x, affine, &shape);
        }
        if !x.device().is_cpu() {
            return affine.activate(self.with_burn(x, affine)).reshape(&shape);
        }
        let conv = self.kernel(slid_over);
        let linear = match self.transposed {
            None => Linear::Conv(conv),
            Some(_) => {
                Linear::Transposed(Conv { inputs: conv.outputs, outputs: conv.inputs, ..conv })
            }
        };
        Ok(cpu::affine(
            linear,
            x,
            affine,
            Layout::ChannelsLast,
            Layout::ChannelsLast.arranged(&shape),
        ))
    }

    /// [`Convolution::apply`], a `norm` by a `given` mean and variance, and what is `following`, in one pass.
    ///
    /// It gives `None` and takes nothing where that cannot be done: off the CPU, in a gradient, or after a mistake.
    pub fn normalised(
        &self,
        (x, affine): (&Tensor, Affine),
        (norm, given): (Standardise, [&Tensor; 2]),
        following: &mut Following,
    ) -> Option<Tensor> {
        let (shape, layout) = (self.checked(x, affine).ok()?, Layout::ChannelsLast);
        let of_norm = || given.into_iter().chain(norm.affine.into_iter().flatten());
        let all =
            || of_norm().chain([x, affine.weight]).chain(affine.bias).chain(&following.residual);
        let suits = self.transposed.is_none()
            && self.slides.iter().all(|slide| slide.extra_padding == 0)
            && shape[2..].iter().any(|&side| side > 1)
            && of_norm().all(|own| own.len() == self.outputs)
            && following.residual.iter().all(|residual| residual.shape() == shape)
            && all().all(|own| own.suits_kernels() && !own.is_differentiated());
        let (residual, relu) =
            suits.then(|| (following.residual.take(), std::mem::take(&mut following.relu)))?;

        tally::add(shape[0] * shape[2..].iter().product::<usize>(), affine.weight.len());
        let residual = residual.map(|residual| residual.values(layout));
        let norm = norm.fixed(given, residual.as_deref(), relu);
        let (weight, uses) = (affine.weight.values(Layout::Plain), affine.weight.uses());
        let bias = affine.bias.map(|bias| bias.values(Layout::Plain));
        let output =
            Output::Normalised(Epilogue { bias: bias.as_deref(), relu: affine.relu }, &norm);
        let y = self.kernel(x.shape()).forward(
            Isa::best(),
            &x.values(layout),
            uses.weight(&weight),
            output,
        );
        Some(Tensor::wrap(Values::new(y, layout.arranged(&shape)).into_raw(), layout))
    }

    /// The shape of the result, if all operands fit.
    fn checked(&self, x: &Tensor, affine: Affine) -> Result<Vec<usize>> {
        let shape = self.output_shape(x.shape())?;
        affine.check(x, self.outputs)?;
        if affine.weight.shape() != self.weight_shape() {
            return Err(Error::shape(
                format!("a weight of shape {:?}", self.weight_shape()),
                affine.weight.shape(),
            ));
        }
        Ok(shape)
    }

    fn kernel(&self, slid_over: &[usize]) -> Conv {
        let (&Self { inputs, outputs, groups, .. }, window) =
            (self, window::for_kernels(&self.slides));
        Conv { image: window::of_volume(&slid_over[2..], 1), inputs, outputs, groups, window }
    }

    pub(super) fn weight_shape(&self) -> Vec<usize> {
        let channels = match self.transposed {
            Some(_) => [self.inputs, self.outputs / self.groups],
            None => [self.outputs, self.inputs / self.groups],
        };
        channels.into_iter().chain(self.slides.iter().map(|slide| slide.size)).collect()
    }

    fn check(&self) -> Result<()> {
        window::check(&self.slides)?;
        let Self { inputs, outputs, groups, .. } = *self;
        if [inputs, outputs, groups].contains(&0) || inputs % groups != 0 || outputs % groups != 0 {
            return Err(Error::invalid(format!(
                "{inputs} input and {outputs} output channels cannot be divided into {groups} groups"
            )));
        }
        match self
            .transposed
            .iter()
            .flatten()
            .zip(&self.slides)
            .find(|(extra, slide)| **extra >= slide.stride)
        {
            Some((extra, Slide { stride, .. })) => Err(Error::invalid(format!(
                "the output padding {extra} must be below the stride {stride}"
            ))),
            None => Ok(()),
        }
    }

    /// A kernel that covers the whole image is a dense layer, whose weight needs no repacking.
    fn as_matrix_product(&self, x: &Tensor, affine: Affine, shape: &[usize]) -> Result<Tensor> {
        let (rows, pixels) = (shape[0], shape[2..].iter().product());
        let outputs = self.outputs * pixels;
        let for_each_pixel = |bias: &Tensor| {
            bias.reshape([self.outputs, 1])?
                .broadcast_to([self.outputs, pixels])?
                .reshape([outputs])
        };
        let bias = affine
            .bias
            .map(|bias| if pixels == 1 { Ok(bias.clone()) } else { for_each_pixel(bias) })
            .transpose()?;
        let dense = Dense {
            rows,
            inputs: x.len() / rows,
            outputs,
            inputs_first: self.transposed.is_some(),
        };
        dense.apply(x, Affine { bias: bias.as_ref(), ..affine }, shape.to_vec())
    }

    /// A signal comes back as an image of one row.
    fn with_burn(&self, x: &Tensor, affine: Affine) -> Tensor {
        macro_rules! by {
            ($x:expr, $affine:expr, $plain:ident, $slope:ident, $transpose:ident, $its_slope:ident) => {{
                let [_, stride, padding, dilation] = window::for_burn(&self.slides);
                match self
                    .transposed
                    .as_ref()
                    .map(|extra| window::last(window::of_volume(extra, 0)))
                {
                    None => {
                        let options = ConvOptions::new(stride, padding, dilation, self.groups);
                        convolved($x, $affine, options, Dispatch::$plain, Dispatch::$slope)
                    }
                    Some(extra) => {
                        let options = ConvTransposeOptions::new(
                            stride,
                            padding,
                            extra,
                            dilation,
                            self.groups,
                        );
                        convolved($x, $affine, options, Dispatch::$transpose, Dispatch::$its_slope)
                    }
                }
            }};
        }
        match x.rank() {
            3 => self.with_burn(
                &window::as_row(x),
                Affine { weight: &window::as_row(affine.weight), ..affine },
            ),
            4 => by!(
                x,
                affine,
                conv2d,
                conv2d_weight_backward,
                conv_transpose2d,
                conv_transpose2d_weight_backward
            ),
            _ => by!(
                x,
                affine,
                conv3d,
                conv3d_weight_backward,
                conv_transpose3d,
                conv_transpose3d_weight_backward
            ),
        }
    }
}
