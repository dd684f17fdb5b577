//! Convolution and transposed convolution in one to three dimensions.

use burn::backend::{
    Dispatch,
    ops::{ConvOptions, ConvTransposeOptions, ModuleOps},
};

use super::{Affine, Slide, conv2d::Planar, convolved::convolved, window};
use crate::{Error, Result, Tensor, pass::tally, primitive::apply};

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
        let shape = self.output_shape(x.shape())?;
        affine.check(x, self.outputs)?;
        if affine.weight.shape() != self.weight_shape() {
            return Err(Error::shape(
                format!("a weight of shape {:?}", self.weight_shape()),
                affine.weight.shape(),
            ));
        }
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
        let places = if self.transposed.is_some() { x.shape() } else { &shape };
        tally::add(places[0] * places[2..].iter().product::<usize>(), affine.weight.len());
        let planar = |slides, output| Planar {
            inputs: self.inputs,
            outputs: self.outputs,
            window: window::planar(slides),
            groups: self.groups,
            output,
            transposed: self.transposed.as_deref().map(|extra| match *extra {
                [columns] => [0, columns],
                _ => [extra[0], extra[1]],
            }),
        };
        match self.slides[..] {
            [along] => {
                // The kernels read the weight whatever its shape, and keep its packed forms with it.
                let weight = if x.device().is_cpu() {
                    affine.weight
                } else {
                    &window::as_row(affine.weight)
                };
                let affine = Affine { weight, ..affine };
                planar([Slide::tiling(1), along], [1, shape[2]])
                    .apply(&window::as_row(x), affine)?
                    .reshape(shape)
            }
            [down, across] => planar([down, across], [shape[2], shape[3]]).apply(x, affine),
            _ => Ok(affine.activate(self.on_volumes(x, affine))),
        }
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

    /// Convolves volumes with Burn's operation, on every device.
    fn on_volumes(&self, x: &Tensor, affine: Affine) -> Tensor {
        let each = |setting: fn(&Slide) -> usize| [0, 1, 2].map(|axis| setting(&self.slides[axis]));
        let (stride, padding, dilation) =
            (each(|slide| slide.stride), each(|slide| slide.padding), each(|slide| slide.dilation));
        match &self.transposed {
            None => {
                let options = ConvOptions::new(stride, padding, dilation, self.groups);
                convolved(x, affine, options, Dispatch::conv3d, Dispatch::conv3d_weight_backward)
            }
            Some(extra) => {
                let extra = [extra[0], extra[1], extra[2]];
                let options =
                    ConvTransposeOptions::new(stride, padding, extra, dilation, self.groups);
                convolved(
                    x,
                    affine,
                    options,
                    Dispatch::conv_transpose3d,
                    Dispatch::conv_transpose3d_weight_backward,
                )
            }
        }
    }
}
