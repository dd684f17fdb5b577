//! 3x3 and 5x5 convolution by Winograd's minimal filtering, for stride one.

mod convolve;
mod filters;
mod rounds;
mod scheme;
mod tiles;
mod weight_gradient;

use convolve::convolve;
use scheme::{FourOfThree, TwoOfFive, TwoOfThree};
use weight_gradient::weight_gradient;

use super::shape::{Conv2d, Output};
use crate::{Isa, Weight, Window};

impl Conv2d {
    pub(super) fn suits_winograd(&self, batch: usize) -> bool {
        let Window { size, stride, padding, dilation } = self.window;
        let [height, width] = self.output_image();
        matches!((size, stride, dilation, self.groups), ([3, 3] | [5, 5], [1, 1], [1, 1], 1))
            && padding[0].max(padding[1]) < size[0]
            && self.inputs.min(self.outputs) >= 16
            && height.min(width) >= 4
            // Fewer pixels do not pay for the larger filters.
            && batch * height * width >= 192
    }

    pub(super) fn winograd_forward(
        &self,
        isa: Isa,
        input: &[f32],
        weight: Weight,
        output: Output,
    ) -> Vec<f32> {
        self.winograd(isa, input, weight, output, false)
    }

    pub(super) fn winograd_input_gradient(
        &self,
        isa: Isa,
        gradient: &[f32],
        weight: Weight,
        output: Output,
    ) -> Vec<f32> {
        self.mirrored().expect("it suits Winograd").winograd(isa, gradient, weight, output, true)
    }

    pub(super) fn winograd_weight_gradient(&self, isa: Isa, uses: &[[&[f32]; 2]]) -> Vec<f32> {
        match self.window.size {
            [3, 3] => weight_gradient::<FourOfThree>(self, isa, uses),
            _ => weight_gradient::<TwoOfFive>(self, isa, uses),
        }
    }

    fn winograd(
        &self,
        isa: Isa,
        input: &[f32],
        weight: Weight,
        output: Output,
        is_mirrored: bool,
    ) -> Vec<f32> {
        let convolve = match (self.window.size, output) {
            ([3, 3], Output::Activations(_)) => convolve::<TwoOfThree>,
            ([3, 3], Output::Gradient) => convolve::<FourOfThree>,
            _ => convolve::<TwoOfFive>,
        };
        convolve(self, isa, input, weight, output.epilogue(), is_mirrored)
    }
}
