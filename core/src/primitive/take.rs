//! Reading values at places along an axis, and adding values to such places. The callers have checked the places.

use std::sync::Arc;

use burn::{
    backend::{Dispatch, ops::FloatTensorOps, tensor::IndexingUpdateOp},
    tensor::TensorData,
};
use feedbacknets_kernels::{Places, as_places, waiting};

use super::{Back, Listed, Op, WayBack, apply, into_places};
use crate::{
    Device, Result, Tensor,
    cpu::Values,
    device::remembered,
    fused::cpu::unary,
    listing::{Attribute, Graph, Id, Item, Type},
    tensor::{Layout, burn_shape, raw::Raw},
};

#[derive(Clone)]
pub(crate) struct Take {
    axis: usize,
    /// Whether each value has a place of its own. If not, one list of places serves the whole axis.
    is_each: bool,
    /// The number of places along the axis.
    count: usize,
    /// The places, if the host has given them. Otherwise they are the second input.
    given: Option<Given>,
}

#[derive(Clone)]
enum Given {
    OnCpu(Arc<Vec<u32>>),
    Elsewhere(Box<Raw>),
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
        let (is_each, each) = (shape.len() > 1, places.iter());
        let given = if device.is_cpu() || places.is_empty() {
            Given::OnCpu(Arc::new(each.map(|&at| at as u32).collect()))
        } else {
            let data = TensorData::new(each.map(|&at| at as i32).collect(), burn_shape(shape));
            Given::Elsewhere(remembered(data, &device.0).into())
        };
        Self { axis, is_each, count: shape[if is_each { axis } else { 0 }], given: Some(given) }
    }

    fn places(&self, inputs: &[Tensor]) -> Raw {
        match &self.given {
            Some(Given::Elsewhere(places)) => Raw::clone(places),
            _ => into_places(&inputs[1]),
        }
    }

    /// The places in `graph`, where what is taken has this `shape`.
    fn listed_places(&self, graph: &mut Graph, step: Listed, shape: &[usize]) -> Id {
        let Some(Given::OnCpu(places)) = &self.given else {
            return graph.cast(step.operands[1], Type::Int64);
        };
        let shape = if self.is_each { shape.to_vec() } else { vec![self.count] };
        graph.push(Item::Integers(shape, places.iter().map(|&place| place.into()).collect()))
    }

    /// The first of the `inputs` as a result of this `shape`, which is taken or else put.
    fn on_cpu(&self, inputs: &[Tensor], shape: &[usize], is_taken: bool) -> Tensor {
        let x = &inputs[0];
        let places = match &self.given {
            Some(Given::OnCpu(places)) => places.clone(),
            _ => Arc::new(as_places(&inputs[1].values(Layout::Plain))),
        };
        let layout = if self.is_each { Layout::Plain } else { x.layout() };
        let (values, stored) = (x.values(layout), layout.arranged(shape));
        let (size, count) = (if is_taken { x.shape() } else { shape }[self.axis], self.count);
        let inner = stored[layout.position(self.axis, shape.len()) + 1..].iter().product();
        let moved = move |values: &[f32], is_taken: bool| {
            let places = Places { places: &places, size, count, inner };
            if is_taken { places.take(values) } else { places.put(values) }
        };
        let (y, before) = (Values::new(moved(&values, is_taken), stored), values.shape());
        unary(x, (y, layout), move |gradient| Values::new(moved(&gradient, !is_taken), before))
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

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        if inputs[0].suits_kernels() {
            return Ok(self.on_cpu(&inputs, shape, true));
        }
        let places = self.places(&inputs);
        Ok(match self.is_each {
            true => inputs[0].map_plain(|x| Dispatch::float_gather(self.axis, x, places)),
            false => inputs[0].map_along(self.axis, |x, at| Dispatch::float_select(x, at, places)),
        })
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        apply(Put(self.clone(), step.inputs[0].shape()[self.axis]), turned(step))
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let places = self.listed_places(graph, step, step.shape);
        Ok(graph.apply_with(
            if self.is_each { "GatherElements" } else { "Gather" },
            &[step.operands[0], places],
            [("axis", self.axis.into())],
        ))
    }
}

impl Op for Put {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        resized(inputs[0], self.0.axis, self.1)
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        if inputs[0].suits_kernels() {
            return Ok(self.0.on_cpu(&inputs, shape, false));
        }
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

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let (Self(take, _), shape) = (self, step.inputs[0].shape());
        let mut places = take.listed_places(graph, step, shape);
        if !take.is_each {
            let column = graph.with_sizes(
                "Reshape",
                places,
                &[vec![take.count], vec![1; shape.len() - take.axis - 1]].concat(),
            );
            places = graph.with_sizes("Expand", column, shape);
        }
        let zero = graph.number(0.0);
        let operands = [graph.with_sizes("Expand", zero, step.shape), places, step.operands[0]];
        Ok(graph.apply_with(
            "ScatterElements",
            &operands,
            [("axis", take.axis.into()), ("reduction", Attribute::Text("add"))],
        ))
    }
}
