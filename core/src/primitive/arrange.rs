//! Rearranging, cutting and joining values.

use std::ops::Range;

use burn::backend::{self, Dispatch, TensorMetadata, ops::FloatTensorOps};
use feedbacknets_kernels::waiting;

use super::{Back, Listed, Op, WayBack, broadcast, no_gradient, operands};
use crate::{
    Device, Error, Result, Tensor, Traffic,
    cpu::Values,
    fused::{backward::attach, rearrange},
    listing::{Graph, Id},
    tensor::{Layout, burn_shape, check_axis, checked_len},
};

#[derive(Clone, PartialEq)]
pub(crate) struct Reshape(pub Vec<usize>);

impl Op for Reshape {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        match checked_len(&self.0) {
            len if len == checked_len(inputs[0]) => Ok(self.0.clone()),
            len => {
                let len = len.map_or("too many".into(), |len| len.to_string());
                Err(Error::shape(format!("{len} values to reshape to {:?}", self.0), inputs[0]))
            }
        }
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        if rearrange::suits(&inputs[0], inputs[0].len()) {
            return Ok(rearrange::reshape(&inputs[0], shape));
        }
        Ok(inputs[0].map_plain(|x| Dispatch::float_reshape(x, burn_shape(shape))))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        step.gradient.reshape(step.inputs[0].shape())
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        Ok(graph.with_sizes("Reshape", step.operands[0], step.shape))
    }
}

/// For each axis of the result, the one that it was.
#[derive(Clone, PartialEq)]
pub(crate) struct Permute(pub Vec<usize>);

impl Op for Permute {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        let (order, shape) = (&self.0, inputs[0]);
        if order.len() != shape.len() || (0..shape.len()).any(|axis| !order.contains(&axis)) {
            return Err(Error::shape(format!("exactly the axes {order:?}, each once"), shape));
        }
        Ok(order.iter().map(|&axis| shape[axis]).collect())
    }

    fn evaluate(&self, inputs: Vec<Tensor>, _: &[usize]) -> Result<Tensor> {
        let ([x], last) = (operands(inputs), self.0.len() - 1);
        // Channels that come to the front may stay where they are, as convolutions want them.
        let has_channels =
            last > 2 && self.0.iter().copied().eq([0, last].into_iter().chain(1..last));
        if has_channels && x.suits_kernels() {
            return Ok(Tensor::wrap(x.raw(), Layout::for_channels(last + 1)));
        }
        Ok(Tensor::plain(Dispatch::float_permute(x.raw(), &self.0)))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        let mut back = Vec::from_iter(0..self.0.len());
        back.sort_by_key(|&axis| self.0[axis]);
        step.gradient.permute(back)
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        Ok(graph.apply_with(
            "Transpose",
            step.operands,
            [("perm", self.0.iter().copied().collect())],
        ))
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct Broadcast(pub Vec<usize>);

impl Op for Broadcast {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        let shape = broadcast(&[inputs[0], &self.0]).ok().filter(|shape| *shape == self.0);
        let expected = || format!("a shape that broadcasts to {:?}", self.0);
        shape.ok_or_else(|| Error::shape(expected(), inputs[0]))
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        let [source] = operands(inputs).map(|x| x.with_rank(shape.len()));
        let (stored, layout) = (source.layout().arranged(shape), source.layout());
        let expanded = |x: Tensor| x.map_raw(|x| Dispatch::float_expand(x, burn_shape(&stored)));
        if !source.suits_kernels() {
            return Ok(expanded(source));
        }
        let short = source.stored().shape();
        let rule = move |gradient, _| [Some(Values::of(gradient).summed_to(&short).into_raw())];
        let raw = attach([Some(source.stored())], expanded(source.detach()).stored(), rule);
        Ok(Tensor::wrap(raw, layout))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        Ok(step.gradient.clone())
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        Ok(graph.with_sizes("Expand", step.operands[0], step.shape))
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct Flip(pub usize);

impl Op for Flip {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        check_axis(inputs[0], self.0).map(|()| inputs[0].to_vec())
    }

    fn evaluate(&self, inputs: Vec<Tensor>, _: &[usize]) -> Result<Tensor> {
        Ok(inputs[0].map_along(self.0, |x, axis| Dispatch::float_flip(x, &[axis])))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        step.gradient.flip(self.0)
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let [start, end, axis, stride] =
            [-1, i32::MIN.into(), self.0 as i64, -1].map(|own| graph.integers(&[own]));
        Ok(graph.apply("Slice", &[step.operands[0], start, end, axis, stride]))
    }
}

/// A range of positions along an axis.
#[derive(Clone, PartialEq)]
pub(crate) struct Slice(pub usize, pub Range<usize>);

impl Op for Slice {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        let (Self(axis, range), mut shape) = (self, inputs[0].to_vec());
        check_axis(&shape, *axis)?;
        if range.end > shape[*axis] {
            return Err(Error::shape(format!("the positions {range:?} along axis {axis}"), &shape));
        }
        shape[*axis] = range.len();
        Ok(shape)
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        let (mut slices, Range { start, end }) =
            (vec![backend::Slice::full(); shape.len()], self.1.clone());
        let (x, cut) = (&inputs[0], |x, axis: usize| {
            slices[axis] = backend::Slice::new(start as isize, Some(end as isize), 1);
            Dispatch::float_slice(x, &slices)
        });
        Ok(match rearrange::suits(x, x.len()) {
            true => rearrange::slice(x, &x.constant().map_along(self.0, cut), self.0, start..end),
            false => x.map_along(self.0, cut),
        })
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        step.gradient.pad(self.0, self.1.start, step.inputs[0].shape()[self.0] - self.1.end)
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let [start, end, axis] = [self.1.start, self.1.end, self.0].map(|own| graph.sizes(&[own]));
        Ok(graph.apply("Slice", &[step.operands[0], start, end, axis]))
    }
}

/// Joins any number of inputs along an axis.
#[derive(Clone, PartialEq)]
pub(crate) struct Concat(pub usize);

impl Op for Concat {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        let (first, axis) = (inputs[0], self.0);
        check_axis(first, axis)?;
        let fits = |part: &[usize]| {
            let agrees = |other: usize| other == axis || part[other] == first[other];
            part.len() == first.len() && (0..first.len()).all(agrees)
        };
        if let Some(part) = inputs.iter().find(|part| !fits(part)) {
            return Err(Error::shape(format!("{first:?} except along axis {axis}"), part));
        }
        let mut shape = first.to_vec();
        shape[axis] = inputs.iter().map(|part| part[axis]).sum();
        Ok(shape)
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        if rearrange::suits(&inputs[0], shape.iter().product()) {
            return rearrange::concat(&inputs, self.0, shape);
        }
        let layout = inputs[0].layout();
        let parts = inputs.into_iter().map(|part| part.into_raw(layout)).collect();
        Ok(Tensor::wrap(
            waiting(|| Dispatch::float_cat(parts, layout.position(self.0, shape.len()))),
            layout,
        ))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        let size = |part: &Tensor| part.shape()[self.0];
        let start = step.inputs[..step.by].iter().map(size).sum();
        step.gradient.slice(self.0, start..start + size(&step.inputs[step.by]))
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        Ok(graph.apply_with("Concat", step.operands, [("axis", self.0.into())]))
    }
}

/// The same values as a constant.
#[derive(Clone, PartialEq)]
pub(crate) struct Detach;

impl Op for Detach {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        Ok(inputs[0].to_vec())
    }

    fn evaluate(&self, inputs: Vec<Tensor>, _: &[usize]) -> Result<Tensor> {
        Ok(inputs[0].clone())
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        no_gradient(step)
    }

    fn way_back(&self) -> WayBack {
        WayBack::None
    }

    fn export(&self, _: &mut Graph, step: Listed) -> Result<Id> {
        Ok(step.operands[0])
    }
}

/// To another device.
pub(crate) struct Move(pub Device);

impl Op for Move {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        Ok(inputs[0].to_vec())
    }

    fn evaluate(&self, inputs: Vec<Tensor>, _: &[usize]) -> Result<Tensor> {
        Traffic::count(!inputs[0].device().is_cpu(), !self.0.is_cpu());
        let raw = inputs[0].raw();
        // Burn wants the target marked as differentiated if the tensor is.
        let target = burn::tensor::Device::from(&self.0)
            .with_autodiff_context_from(&burn::tensor::Device::new(raw.device()));
        Ok(Tensor::plain(waiting(|| Dispatch::float_to_device(raw, target.as_dispatch()))))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        Ok(step.gradient.to(&step.inputs[0].device()))
    }

    fn export(&self, _: &mut Graph, step: Listed) -> Result<Id> {
        Ok(step.operands[0])
    }
}
