//! Reading values at places along an axis, and adding values to such places. The callers have checked the places.

use burn::{
    backend::{Dispatch, ops::FloatTensorOps, tensor::IndexingUpdateOp},
    tensor::TensorData,
};
use feedbacknets_kernels::waiting;

use super::{Back, Op, WayBack, apply, into_places};
use crate::{
    Device, Result, Tensor,
    device::remembered,
    tensor::{burn_shape, raw::Raw},
};

#[derive(Clone)]
pub(crate) struct Take {
    axis: usize,
    /// Whether each value has a place of its own. If not, one list of places serves the whole axis.
    is_each: bool,
    /// The number of places along the axis.
    count: usize,
    /// Burn's tensor of the places, if the host has given them. Otherwise they are the second input.
    given: Option<Raw>,
}

/// The reverse of a [`Take`], into zeros of this size along its axis.
pub(crate) struct Put(Take, usize);

impl Take {
    /// `x` at `places`, which have the shape of the result.
    pub fn each(x: &Tensor, axis: usize, places: &Tensor) -> Result<Tensor> {
        let take = Self { axis, is_each: true, count: places.shape()[axis], given: None };
        apply(take, vec![x.clone(), places.detach()])
    }

    /// `x` at a list of `places`.
    pub fn listed(x: &Tensor, axis: usize, places: &Tensor) -> Result<Tensor> {
        let take = Self { axis, is_each: false, count: places.len(), given: None };
        apply(take, vec![x.clone(), places.detach()])
    }

    /// For `places` of this `shape`, which has one axis if they are a list.
    pub fn given(axis: usize, places: &[usize], shape: &[usize], device: &Device) -> Self {
        let (is_each, places) =
            (shape.len() > 1, Vec::from_iter(places.iter().map(|&at| at as i32)));
        let data = (!places.is_empty()).then(|| TensorData::new(places, burn_shape(shape)));
        let given = data.map(|data| remembered(data, &device.0));
        Self { axis, is_each, count: shape[if is_each { axis } else { 0 }], given }
    }

    fn places(&self, inputs: &[Tensor]) -> Raw {
        self.given.clone().unwrap_or_else(|| into_places(&inputs[1]))
    }
}

impl Put {
    /// The sums of `values` at `places` of the same shape, on an axis of this `size`.
    pub fn each(values: &Tensor, axis: usize, places: &Tensor, size: usize) -> Result<Tensor> {
        let take = Take { axis, is_each: true, count: places.shape()[axis], given: None };
        apply(Self(take, size), vec![values.clone(), places.detach()])
    }
}

fn resized(shape: &[usize], axis: usize, size: usize) -> Result<Vec<usize>> {
    Ok([&shape[..axis], &[size], &shape[axis + 1..]].concat())
}

/// The gradient, with any places after it.
fn turned(step: Back) -> Vec<Tensor> {
    [step.gradient].into_iter().chain(&step.inputs[1..]).cloned().collect()
}

impl Op for Take {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        resized(inputs[0], self.axis, self.count)
    }

    fn evaluate(&self, inputs: Vec<Tensor>, _: &[usize]) -> Result<Tensor> {
        let places = self.places(&inputs);
        Ok(match self.is_each {
            true => inputs[0].map_plain(|x| Dispatch::float_gather(self.axis, x, places)),
            false => inputs[0].map_along(self.axis, |x, at| Dispatch::float_select(x, at, places)),
        })
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        apply(Put(self.clone(), step.inputs[0].shape()[self.axis]), turned(step))
    }
}

impl Op for Put {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        resized(inputs[0], self.0.axis, self.1)
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        let (axis, places, values) = (self.0.axis, self.0.places(&inputs), inputs[0].raw());
        let (zeros, add) =
            (Tensor::full_on(shape, 0.0, &inputs[0].device()).raw(), IndexingUpdateOp::Add);
        Ok(Tensor::plain(waiting(|| match self.0.is_each {
            true => Dispatch::float_scatter(axis, zeros, places, values, add),
            false => Dispatch::float_select_assign(zeros, axis, places, values, add),
        })))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        apply(self.0.clone(), turned(step))
    }

    fn way_back(&self) -> WayBack {
        WayBack::Rule
    }
}
