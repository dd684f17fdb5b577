//! The fully connected map.

use super::{Affine, cpu};
use crate::{
    Error, Result, Tensor,
    cpu::Linear,
    listing::is_listed,
    pass::tally,
    primitive::{self, apply},
    program::trace,
    tensor::Layout,
};

/// The shape of [`dense`]'s result.
pub fn dense_shape(input: &[usize], weight: &[usize]) -> Result<Vec<usize>> {
    let &[outputs @ (1..), inputs @ (1..)] = weight else {
        return Err(Error::shape("a weight of one or more outputs by one or more inputs", weight));
    };
    if input.is_empty() || input.contains(&0) {
        return Err(Error::shape("at least one sample", input));
    }
    Error::check_width(input, input.len() - 1, inputs, "features")?;
    Ok([&input[..input.len() - 1], &[outputs]].concat())
}

/// `x * weight' + bias` along the last axis, with a weight of `[outputs, inputs]`.
pub fn dense(x: &Tensor, affine: Affine) -> Result<Tensor> {
    let shape = dense_shape(x.shape(), affine.weight.shape())?;
    let (outputs, inputs) = (affine.weight.shape()[0], affine.weight.shape()[1]);
    affine.check(x, outputs)?;
    tally::add(x.len(), outputs);
    if trace::takes([x, affine.weight]) || is_listed(x) {
        let y = apply(
            primitive::Dense { inputs_first: false },
            vec![x.clone(), affine.weight.clone()],
        )?;
        return Ok(affine.activate(affine.bias.into_iter().fold(y, |y, bias| y + bias)));
    }
    Dense { rows: x.len() / inputs, inputs, outputs, inputs_first: false }.apply(x, affine, shape)
}

/// A matrix product whose operands are matrices by their number of values, whatever their shapes.
pub(crate) struct Dense {
    pub rows: usize,
    pub inputs: usize,
    pub outputs: usize,
    /// The weight is `[inputs, outputs]`, as that of a transposed convolution.
    pub inputs_first: bool,
}

impl Dense {
    /// `shape` holds `[rows, outputs]`.
    pub fn apply(self, x: &Tensor, affine: Affine, shape: Vec<usize>) -> Result<Tensor> {
        if x.suits_kernels() && !affine.is_noted() {
            let Self { inputs, outputs, inputs_first, .. } = self;
            let linear =
                Linear::Dense(feedbacknets_kernels::Dense { inputs, outputs, inputs_first });
            return Ok(cpu::affine(linear, x, affine, Layout::Plain, shape));
        }
        let weight = match self.inputs_first {
            true => affine.weight.reshape([self.inputs, self.outputs])?,
            false => affine.weight.reshape([self.outputs, self.inputs])?.transpose()?,
        };
        let y = x.reshape([self.rows, self.inputs])?.matmul(&weight)?;
        affine.activate(affine.bias.into_iter().fold(y, |y, bias| y + bias)).reshape(shape)
    }
}
