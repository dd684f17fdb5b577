//! Convolutions, of `[batch, channels, ...]` or of one sample.

use super::{
    axes::{among, count, counts},
    sliding::{batched, each, slides},
};
use crate::{
    Error, Result, Tensor, dims,
    fused::{Affine, Convolution, Slide},
};

/// The margins of a convolution. A whole number, an array of them, `"same"` and `"valid"` convert to it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Padding {
    /// So many pixels at both ends of each axis.
    Sides(Vec<i64>),
    /// By a name.
    Named(String),
}

fn kernel_of(weight: &Tensor, axes: usize) -> Result<&[usize]> {
    let kernel = dims(weight).get(2..).filter(|sizes| sizes.len() == axes);
    kernel.ok_or_else(|| Error::shape(format!("a weight of {} axes", axes + 2), dims(weight)))
}

fn convolve(
    axes: usize,
    (x, weight, bias): (Tensor, Tensor, Option<Tensor>),
    (stride, padding, dilation, groups): (Vec<i64>, Padding, Vec<i64>, i64),
) -> Result<Tensor> {
    let (sides, is_same) = match padding {
        Padding::Sides(sides) => (sides, false),
        Padding::Named(name) => (vec![0], among("padding", &name, &["same", "valid"])? == "same"),
    };
    let mut slides = slides(kernel_of(&weight, axes)?, [stride, sides, dilation])?;
    for slide in slides.iter_mut().filter(|_| is_same) {
        if slide.stride > 1 {
            return Err(Error::invalid("the padding \"same\" needs a stride of 1"));
        }
        (slide.padding, slide.extra_padding) = ((slide.extent() - 1) / 2, (slide.extent() - 1) % 2);
    }
    let (groups, outputs) = (count("groups", groups)?, weight.shape()[0]);
    let inputs = weight.shape()[1].saturating_mul(groups);
    let convolution = Convolution { inputs, outputs, slides, groups, transposed: None };
    let affine = Affine { weight: &weight, bias: bias.as_ref(), relu: false };
    batched(&x, axes, |x| convolution.apply(x, affine))
}

operations! { "Convolutions";
    /// Slides the filters `weight` over signals. `padding` may be `same` or `valid`.
    fn conv1d(
        input: Tensor, weight: Tensor, bias: Option<Tensor> = None, stride: Vec<i64> = 1,
        padding: Padding = 0, dilation: Vec<i64> = 1, groups: i64 = 1,
    ) -> Tensor {
        convolve(1, (input, weight, bias), (stride, padding, dilation, groups))
    }

    /// Slides the filters `weight` over images.
    fn conv2d(
        input: Tensor, weight: Tensor, bias: Option<Tensor> = None, stride: Vec<i64> = 1,
        padding: Padding = 0, dilation: Vec<i64> = 1, groups: i64 = 1,
    ) -> Tensor {
        convolve(2, (input, weight, bias), (stride, padding, dilation, groups))
    }

    /// Slides the filters `weight` over volumes.
    fn conv3d(
        input: Tensor, weight: Tensor, bias: Option<Tensor> = None, stride: Vec<i64> = 1,
        padding: Padding = 0, dilation: Vec<i64> = 1, groups: i64 = 1,
    ) -> Tensor {
        convolve(3, (input, weight, bias), (stride, padding, dilation, groups))
    }

    /// The transpose of `conv2d`, with `output_padding` more pixels at the far ends.
    fn conv_transpose2d(
        input: Tensor, weight: Tensor, bias: Option<Tensor> = None, stride: Vec<i64> = 1,
        padding: Vec<i64> = 0, output_padding: Vec<i64> = 0, groups: i64 = 1,
        dilation: Vec<i64> = 1,
    ) -> Tensor {
        let slides = slides(kernel_of(&weight, 2)?, [stride, padding, dilation])?;
        let (groups, extra) = (
            count("groups", groups)?,
            each("output_padding", counts("output_padding", &output_padding)?, 2)?,
        );
        let (inputs, outputs) = (weight.shape()[0], weight.shape()[1].saturating_mul(groups));
        let is_below = |limit: fn(&Slide) -> usize| {
            slides.iter().zip(&extra).all(|(slide, extra)| *extra < limit(slide))
        };
        let affine = Affine { weight: &weight, bias: bias.as_ref(), relu: false };
        let own = Convolution {
            inputs,
            outputs,
            slides: slides.clone(),
            groups,
            transposed: Some(extra.clone()),
        };
        if is_below(|slide| slide.stride) || !is_below(|slide| slide.stride.max(slide.dilation)) {
            return batched(&input, 2, |x| own.apply(x, affine));
        }
        // Zeros after the input give whole strides of the output padding.
        let [rows, columns] = [0, 1].map(|axis| extra[axis] / slides[axis].stride);
        let own = Convolution {
            transposed: Some([0, 1].map(|axis| extra[axis] % slides[axis].stride).into()),
            ..own
        };
        batched(&input, 2, |x| own.apply(&x.pad(2, 0, rows)?.pad(3, 0, columns)?, affine))
    }
}
