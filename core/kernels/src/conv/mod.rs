//! Cross-correlation in up to three dimensions and its two gradients, for any stride, padding, dilation and
//! grouping. A transposed convolution is the same three with the roles of the images swapped.

mod block;
mod depthwise;
mod forward;
mod input_gradient;
mod shape;
mod sparse;
mod weight_gradient;
mod winograd;

pub use shape::{Conv, Output};
use sparse::{Side, Sparse};

use crate::{Isa, Weight, parallel};

/// A way to compute a convolution. The first that fits is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
    /// For gradients where an image is mostly zeros, with a small weight, one slice, one group and no dilation.
    Sparse,
    /// For kernels of 3 or 5 along a signal or both sides of a slice, with stride one, 16 or more channels on both sides, and enough pixels.
    Winograd,
    /// For one input and one output in each of 4 or more groups.
    Depthwise,
    /// For any convolution.
    Direct,
}

impl Conv {
    /// The convolution of a batch of `input` images with `weight`.
    pub fn forward(&self, isa: Isa, input: &[f32], weight: Weight, output: Output) -> Vec<f32> {
        assert!(
            input.len().is_multiple_of(self.input_len())
                && weight.values.len() == self.weight_len()
        );
        match self.path(isa, Side::Input, input, output) {
            Path::Sparse => Sparse::new(self, Side::Input).spread(isa, input, weight.values),
            Path::Winograd => self.winograd_forward(isa, input, weight, output),
            Path::Depthwise => self.depthwise_forward(isa, input, weight.values, output),
            Path::Direct => self.direct_forward(isa, input, weight, output),
        }
    }

    /// The gradient of the input, from the `gradient` of the output and the `weight`.
    pub fn input_gradient(
        &self,
        isa: Isa,
        gradient: &[f32],
        weight: Weight,
        output: Output,
    ) -> Vec<f32> {
        assert!(
            gradient.len().is_multiple_of(self.output_len())
                && weight.values.len() == self.weight_len()
        );
        let epilogue = output.epilogue();
        match self.path(isa, Side::Output, gradient, output) {
            Path::Sparse => Sparse::new(self, Side::Output).spread(isa, gradient, weight.values),
            Path::Winograd => self.winograd_input_gradient(isa, gradient, weight, output),
            Path::Depthwise => {
                self.depthwise_input_gradient(isa, gradient, weight.values, epilogue)
            }
            Path::Direct => self.direct_input_gradient(isa, gradient, weight, epilogue),
        }
    }

    /// The gradient of the weight, summed over pairs of an input and the gradient of its output.
    pub fn weight_gradient(&self, isa: Isa, uses: &[[&[f32]; 2]]) -> Vec<f32> {
        let (mut parts, mut dense) = (Vec::new(), Vec::new());
        for &[input, gradient] in uses {
            assert_eq!(input.len() / self.input_len() * self.output_len(), gradient.len());
            let sides = [(Side::Output, gradient, input), (Side::Input, input, gradient)];
            match sides.into_iter().find(|&(side, values, _)| Sparse::pays(self, isa, side, values))
            {
                Some((side, values, other)) => {
                    parts.push(Sparse::new(self, side).weight_gradient(isa, values, other));
                }
                None => dense.push([input, gradient]),
            }
        }
        if !dense.is_empty() {
            parts.push(match self.dense_path(self.images_in(&dense)) {
                Path::Winograd => self.winograd_weight_gradient(isa, &dense),
                Path::Depthwise => self.depthwise_weight_gradient(isa, &dense),
                _ => self.direct_weight_gradient(isa, &dense),
            });
        }
        let parts = if parts.len() == 1 { parts.remove(0) } else { parts.concat() };
        parallel::add_up(isa, parts, self.weight_len())
    }

    /// How the gradients are computed from this `input`, and how from this `gradient` of the output.
    pub fn gradient_paths(&self, isa: Isa, input: &[f32], gradient: &[f32]) -> [Path; 2] {
        [(Side::Input, input), (Side::Output, gradient)]
            .map(|(side, values)| self.path(isa, side, values, Output::Gradient))
    }

    fn path(&self, isa: Isa, side: Side, values: &[f32], output: Output) -> Path {
        match output {
            Output::Gradient if Sparse::pays(self, isa, side, values) => Path::Sparse,
            _ => self.dense_path(values.len() / side.image_len(self)),
        }
    }

    fn dense_path(&self, batch: usize) -> Path {
        if self.suits_winograd(batch) {
            Path::Winograd
        } else if self.is_depthwise() {
            Path::Depthwise
        } else {
            Path::Direct
        }
    }
}
