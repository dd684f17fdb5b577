//! A convolution with equal margins as an `Op`. It is linear in its input and in its weight, so its derivatives are convolutions too.

use super::{Affine, Convolution, window};
use crate::{
    Result, Tensor,
    listing::{Graph, Id, unlistable},
    primitive::{Back, Listed, Op, WayBack, apply},
    pull_back_all,
};

/// The gradient of a convolution's weight, from its input and the gradient of its output.
struct WeightGradient(Convolution);

impl Convolution {
    fn product(&self, x: &Tensor, weight: &Tensor) -> Result<Tensor> {
        self.apply(x, Affine { weight, bias: None, relu: false })
    }

    /// The transpose of this map, back to an input of this `shape`.
    fn reversed(&self, shape: &[usize]) -> Self {
        let unread = self.slides.iter().zip(&shape[2..]);
        let unread =
            unread.map(|(slide, side)| (side + slide.margins() - slide.extent()) % slide.stride);
        let transposed = self.transposed.is_none().then(|| unread.collect());
        Self { inputs: self.outputs, outputs: self.inputs, transposed, ..self.clone() }
    }
}

impl Op for Convolution {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        self.output_shape(inputs[0])
    }

    fn evaluate(&self, inputs: Vec<Tensor>, _: &[usize]) -> Result<Tensor> {
        self.product(&inputs[0], &inputs[1])
    }

    fn backward(&self, Back { inputs, gradient, by, .. }: Back) -> Result<Tensor> {
        match by {
            0 => self.reversed(inputs[0].shape()).product(gradient, &inputs[1]),
            _ => apply(WeightGradient(self.clone()), vec![inputs[0].clone(), gradient.clone()]),
        }
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let mut attributes = window::for_onnx(&self.slides);
        attributes.push(("group", self.groups.into()));
        attributes.extend(
            self.transposed.iter().map(|extra| ("output_padding", extra.iter().copied().collect())),
        );
        Ok(graph.apply_with(
            if self.transposed.is_some() { "ConvTranspose" } else { "Conv" },
            step.operands,
            attributes,
        ))
    }
}

impl Op for WeightGradient {
    fn shape(&self, _: &[&[usize]]) -> Result<Vec<usize>> {
        Ok(self.0.weight_shape())
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        let any = Tensor::full_on(shape, 0.0, &inputs[0].device());
        let product = |weight: &[Tensor]| Ok(vec![self.0.product(&inputs[0], &weight[0])?]);
        Ok(pull_back_all(&[any], &[Some(inputs[1].clone())], product)?.remove(0))
    }

    fn backward(&self, Back { inputs, gradient, by, .. }: Back) -> Result<Tensor> {
        match by {
            0 => self.0.reversed(inputs[0].shape()).product(&inputs[1], gradient),
            _ => self.0.product(&inputs[0], gradient),
        }
    }

    fn way_back(&self) -> WayBack {
        WayBack::Rule
    }

    fn export(&self, _: &mut Graph, _: Listed) -> Result<Id> {
        Err(unlistable("the gradient by the weight of a convolution"))
    }
}
