//! Convolution of images, whose shapes have been checked.

use burn::backend::{
    Dispatch,
    ops::{ConvOptions, ConvTransposeOptions, ModuleOps},
};
use feedbacknets_kernels::{Conv2d, Window};

use super::{Affine, cpu, dense::Dense};
use crate::{Result, Tensor, cpu::Linear, fused::convolved::convolved, tensor::Layout};

#[derive(Clone, Copy)]
pub(super) struct Planar {
    pub inputs: usize,
    pub outputs: usize,
    pub window: Window,
    pub groups: usize,
    /// The height and width of the result.
    pub output: [usize; 2],
    /// For the transpose: the rows and columns added at the bottom and right of the output.
    pub transposed: Option<[usize; 2]>,
}

impl Planar {
    pub fn apply(&self, x: &Tensor, affine: Affine) -> Result<Tensor> {
        let (input, output) = ([x.shape()[2], x.shape()[3]], self.output);
        let shape = [x.shape()[0], self.outputs, output[0], output[1]];
        let (slid_over, positions) =
            if self.transposed.is_some() { (output, input) } else { (input, output) };
        if positions == [1, 1] && slid_over == self.window.size && self.is_plain() {
            return self.as_matrix_product(x, affine, &shape);
        }
        if !x.device().is_cpu() {
            return Ok(affine.activate(self.with_burn(x, affine)));
        }
        let Self { inputs, outputs, window, groups, .. } = *self;
        let conv = Conv2d { image: slid_over, inputs, outputs, groups, window };
        let stored = vec![shape[0], shape[2], shape[3], outputs];
        let linear = match self.transposed {
            None => Linear::Conv(conv),
            Some(_) => Linear::Transposed(Conv2d { inputs: outputs, outputs: inputs, ..conv }),
        };
        Ok(cpu::affine(linear, x, affine, Layout::ChannelsLast, stored))
    }

    fn is_plain(&self) -> bool {
        self.groups == 1 && self.window.padding == [0, 0] && self.window.dilation == [1, 1]
    }

    /// A kernel that covers the whole image is a dense layer, whose weight needs no repacking.
    fn as_matrix_product(&self, x: &Tensor, affine: Affine, shape: &[usize]) -> Result<Tensor> {
        let (rows, pixels) = (shape[0], shape[2] * shape[3]);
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

    fn with_burn(&self, x: &Tensor, affine: Affine) -> Tensor {
        let Window { stride, padding, dilation, .. } = self.window;
        match self.transposed {
            None => {
                let options = ConvOptions::new(stride, padding, dilation, self.groups);
                convolved(x, affine, options, Dispatch::conv2d, Dispatch::conv2d_weight_backward)
            }
            Some(extra) => {
                let options =
                    ConvTransposeOptions::new(stride, padding, extra, dilation, self.groups);
                convolved(
                    x,
                    affine,
                    options,
                    Dispatch::conv_transpose2d,
                    Dispatch::conv_transpose2d_weight_backward,
                )
            }
        }
    }
}
