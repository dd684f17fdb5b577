//! Convolution by Winograd's minimal filtering, for stride one and kernels of 3 or 5 along one or two axes.
//!
//! The slices of a volume's kernel count as more channels. With a dilation, a tile skips as many pixels as the kernel does.

mod convolve;
mod filters;
mod rounds;
mod scheme;
mod tiles;
mod weight_gradient;

use convolve::convolve;
use scheme::{FourOfThree, OneOfOne, TwoOfFive, TwoOfThree};
use weight_gradient::weight_gradient;

use super::shape::{Conv, Output};
use crate::{Isa, Weight, Window};

impl Conv {
    pub(super) fn suits_winograd(&self, batch: usize) -> bool {
        let own = self.upright();
        let (size, output) = (own.window.size, own.output_image());
        let fills_tiles =
            |axis: usize| size[axis] == 1 || output[axis] >= 4 * own.window.dilation[axis];
        matches!(size, [_, 3, 1 | 3] | [_, 5, 1 | 5])
            && own.groups == 1
            && own.mirrored().is_some()
            && own.inputs.min(own.outputs) >= 16
            && fills_tiles(1)
            && fills_tiles(2)
            // Fewer pixels do not pay for the larger filters.
            && batch * output.iter().product::<usize>() >= 192
    }

    /// The same convolution with a signal as a column, since threads share out rows.
    fn upright(&self) -> Self {
        if self.image[1] > 1 || !self.window.ignores(1) {
            return *self;
        }
        let Window { size, stride, padding, dilation } = self.window;
        let [image, size, stride, padding, dilation] =
            [self.image, size, stride, padding, dilation]
                .map(|[deep, down, across]| [deep, across, down]);
        Self { image, window: Window { size, stride, padding, dilation }, ..*self }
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
        let own = self.upright();
        let weight_gradient = match own.window.size {
            [_, 3, 1] => weight_gradient::<(FourOfThree, OneOfOne)>,
            [_, 3, _] => weight_gradient::<(FourOfThree, FourOfThree)>,
            [_, _, 1] => weight_gradient::<(TwoOfFive, OneOfOne)>,
            _ => weight_gradient::<(TwoOfFive, TwoOfFive)>,
        };
        weight_gradient(&own, isa, uses)
    }

    fn winograd(
        &self,
        isa: Isa,
        input: &[f32],
        weight: Weight,
        output: Output,
        is_mirrored: bool,
    ) -> Vec<f32> {
        let own = self.upright();
        let convolve = match (own.window.size, output) {
            ([_, 3, 1], Output::Gradient) => convolve::<(FourOfThree, OneOfOne)>,
            ([_, 3, 1], _) => convolve::<(TwoOfThree, OneOfOne)>,
            ([_, 3, _], Output::Gradient) => convolve::<(FourOfThree, FourOfThree)>,
            ([_, 3, _], _) => convolve::<(TwoOfThree, TwoOfThree)>,
            ([_, _, 1], _) => convolve::<(TwoOfFive, OneOfOne)>,
            _ => convolve::<(TwoOfFive, TwoOfFive)>,
        };
        convolve(&own, isa, input, weight, output, is_mirrored)
    }
}
