//! A step of Adam on a GPU, in one launch.

use burn::{
    backend::{Backend, Dispatch, TensorMetadata, backend_extension, tensor::FloatTensor},
    cubecl::{
        self,
        prelude::*,
        std::tensor::layout::linear::{LinearView, LinearViewMut},
    },
};
use burn_cubecl::{CubeBackend, tensor::CubeTensor};
use feedbacknets_kernels::AdamStep;

use super::arrays;

/// Takes the gradient, the parameter and its two moments. Gives the change, and the new parameter and moments.
pub(crate) fn adam(step: AdamStep, before: [&crate::Tensor; 4]) -> [crate::Tensor; 4] {
    let [gradient, parameter, mean, square] = before.map(|tensor| tensor.detach().raw());
    <[_; 4]>::from(Dispatch::stepped(gradient, parameter, mean, square, step))
        .map(crate::Tensor::plain)
}

#[backend_extension(Cube, Fusion: cfg(feature = "tuned"))]
trait Steps: Backend {
    #[fusion(meta = |like: &arrays::TensorSpec, _, _, _, _| (like.clone(), like.clone(), like.clone(), like.clone()))]
    fn stepped(
        gradient: FloatTensor<Self>,
        parameter: FloatTensor<Self>,
        mean: FloatTensor<Self>,
        square: FloatTensor<Self>,
        step: AdamStep,
    ) -> (FloatTensor<Self>, FloatTensor<Self>, FloatTensor<Self>, FloatTensor<Self>);
}

impl Steps for CubeBackend {
    fn stepped(
        gradient: CubeTensor,
        parameter: CubeTensor,
        mean: CubeTensor,
        square: CubeTensor,
        AdamStep { rate, uptake, epsilon }: AdamStep,
    ) -> (CubeTensor, CubeTensor, CubeTensor, CubeTensor) {
        let (client, (cubes, cube)) =
            (gradient.client.clone(), arrays::spread(&gradient, gradient.shape().num_elements()));
        let all = [(); 4].map(|()| arrays::beside(&gradient, gradient.shape()));
        let [gradient, parameter, mean, square] =
            [gradient, parameter, mean, square].map(CubeTensor::into_linear_view);
        let [change, moved, new_mean, new_square] = all.clone().map(CubeTensor::into_linear_view);
        let step = StepLaunch::new(rate, uptake[0], uptake[1], epsilon);
        each_value::launch(
            &client, cubes, cube, gradient, parameter, mean, square, change, moved, new_mean,
            new_square, step,
        );
        all.into()
    }
}

#[derive(CubeType, CubeLaunch)]
struct Step {
    rate: f32,
    into_mean: f32,
    into_square: f32,
    epsilon: f32,
}

#[cube(launch)]
#[allow(clippy::too_many_arguments, reason = "each array is one")]
fn each_value(
    gradient: LinearView<'_, f32>,
    parameter: LinearView<'_, f32>,
    mean: LinearView<'_, f32>,
    square: LinearView<'_, f32>,
    mut change: LinearViewMut<'_, f32>,
    mut moved: LinearViewMut<'_, f32>,
    mut new_mean: LinearViewMut<'_, f32>,
    mut new_square: LinearViewMut<'_, f32>,
    step: Step,
) {
    if !change.is_in_bounds(ABSOLUTE_POS) {
        terminate!();
    }
    let slope = gradient.read(ABSOLUTE_POS);
    let first = mean.read(ABSOLUTE_POS) * (1.0f32 - step.into_mean) + slope * step.into_mean;
    let second =
        square.read(ABSOLUTE_POS) * (1.0f32 - step.into_square) + slope * slope * step.into_square;
    let down = first * step.rate / (second.sqrt() + step.epsilon);
    change.write(ABSOLUTE_POS, down);
    moved.write(ABSOLUTE_POS, parameter.read(ABSOLUTE_POS) - down);
    new_mean.write(ABSOLUTE_POS, first);
    new_square.write(ABSOLUTE_POS, second);
}
