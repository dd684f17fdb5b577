//! Group norm on a GPU, with its weight, bias and ReLU: one launch forward and one backward.
//!
//! Each group of each sample gets one cube of units, which add up through their shared memory.

use burn::{
    backend::{
        Backend, Dispatch, TensorMetadata, backend_extension, ops::FloatTensorOps,
        tensor::FloatTensor,
    },
    cubecl::{
        self,
        prelude::*,
        std::tensor::layout::linear::{LinearView, LinearViewMut},
    },
};
use burn_cubecl::{CubeBackend, tensor::CubeTensor};

use super::arrays;
use crate::{fused::backward::attach, tensor::raw::untracked};

/// Every GPU has cubes of so many units.
const UNITS: u32 = 128;
const MAX_CUBES: usize = 65_535;
/// Fewer cubes than this leave a card idle, which matters once each has more than `FEW_VALUES`.
const ENOUGH_CUBES: usize = 64;
const FEW_VALUES: usize = 1 << 14;

#[derive(Clone, Copy)]
pub(crate) struct GroupNorm {
    pub groups: usize,
    pub epsilon: f32,
    pub relu: bool,
}

impl GroupNorm {
    pub fn suits(self, x: &crate::Tensor) -> bool {
        let cubes = x.shape()[0] * self.groups;
        arrays::suits(x)
            && (1..=MAX_CUBES).contains(&cubes)
            && (cubes >= ENOUGH_CUBES || x.len() / cubes <= FEW_VALUES)
    }

    /// The result, with the mean and the variance of each group.
    pub fn apply(
        self,
        x: &crate::Tensor,
        affine: [&crate::Tensor; 2],
    ) -> (crate::Tensor, [crate::Tensor; 2]) {
        let inputs = [x, affine[0], affine[1]].map(crate::Tensor::raw);
        let [x, weight, bias] = inputs.clone().map(untracked);
        let (y, mean, variance) =
            Dispatch::normalised(x.clone(), weight.clone(), bias.clone(), self);
        let moments = [mean.clone(), variance.clone()].map(crate::Tensor::plain);
        let y = attach(inputs.map(Some), y, move |gradient, needed| {
            let channels = weight.shape();
            let (dx, of_weight, of_bias) =
                Dispatch::gradients(x, weight, bias, mean, variance, gradient, self);
            let over_samples =
                |each| Dispatch::float_reshape(Dispatch::float_sum_dim(each, 0), channels.clone());
            [
                Some(dx),
                needed[1].then(|| over_samples(of_weight)),
                needed[2].then(|| over_samples(of_bias)),
            ]
        });
        (crate::Tensor::plain(y), moments)
    }
}

#[backend_extension(Cube, Fusion: cfg(feature = "tuned"))]
trait Groups: Backend {
    /// The result, and the two moments as `[samples, groups]`.
    #[fusion(meta = |x, _, _, norm: &GroupNorm| (Clone::clone(x), arrays::rows(x, norm.groups), arrays::rows(x, norm.groups)))]
    fn normalised(
        x: FloatTensor<Self>,
        weight: FloatTensor<Self>,
        bias: FloatTensor<Self>,
        norm: GroupNorm,
    ) -> (FloatTensor<Self>, FloatTensor<Self>, FloatTensor<Self>);

    /// The gradient of the input, and for each sample the gradients of the weight and the bias.
    #[fusion(meta = |x: &arrays::TensorSpec, _, _, _, _, _, _| (x.clone(), arrays::rows(x, x.shape[1]), arrays::rows(x, x.shape[1])))]
    fn gradients(
        x: FloatTensor<Self>,
        weight: FloatTensor<Self>,
        bias: FloatTensor<Self>,
        mean: FloatTensor<Self>,
        variance: FloatTensor<Self>,
        gradient: FloatTensor<Self>,
        norm: GroupNorm,
    ) -> (FloatTensor<Self>, FloatTensor<Self>, FloatTensor<Self>);
}

/// An array like `x`, and two of `[samples, columns]`.
fn results(x: &CubeTensor, columns: usize) -> [CubeTensor; 3] {
    let rows = || [x.shape()[0], columns].into();
    [x.shape(), rows(), rows()].map(|shape| arrays::beside(x, shape))
}

fn sizes(x: &CubeTensor, norm: GroupNorm) -> (CubeCount, SizesLaunch) {
    let shape = x.shape();
    let pixels = shape.num_elements() / shape[0] / shape[1];
    let sizes = SizesLaunch::new(norm.groups, shape[1] / norm.groups, pixels, norm.epsilon);
    (CubeCount::Static((shape[0] * norm.groups) as u32, 1, 1), sizes)
}

impl Groups for CubeBackend {
    fn normalised(
        x: CubeTensor,
        weight: CubeTensor,
        bias: CubeTensor,
        norm: GroupNorm,
    ) -> (CubeTensor, CubeTensor, CubeTensor) {
        let (client, all, (cubes, sizes)) =
            (x.client.clone(), results(&x, norm.groups), sizes(&x, norm));
        let [x, weight, bias] = [x, weight, bias].map(CubeTensor::into_linear_view);
        let [y, mean, variance] = all.clone().map(CubeTensor::into_linear_view);
        forward::launch(
            &client,
            cubes,
            CubeDim::new_1d(UNITS),
            x,
            weight,
            bias,
            y,
            mean,
            variance,
            sizes,
            norm.relu,
        );
        all.into()
    }

    fn gradients(
        x: CubeTensor,
        weight: CubeTensor,
        bias: CubeTensor,
        mean: CubeTensor,
        variance: CubeTensor,
        gradient: CubeTensor,
        norm: GroupNorm,
    ) -> (CubeTensor, CubeTensor, CubeTensor) {
        let (client, all, (cubes, sizes)) =
            (x.client.clone(), results(&x, x.shape()[1]), sizes(&x, norm));
        let [x, weight, bias, mean, variance, dy] =
            [x, weight, bias, mean, variance, gradient].map(CubeTensor::into_linear_view);
        let [dx, of_weight, of_bias] = all.clone().map(CubeTensor::into_linear_view);
        backward::launch(
            &client,
            cubes,
            CubeDim::new_1d(UNITS),
            x,
            weight,
            bias,
            mean,
            variance,
            dy,
            dx,
            of_weight,
            of_bias,
            sizes,
            norm.relu,
        );
        all.into()
    }
}

#[derive(CubeType, CubeLaunch)]
struct Sizes {
    groups: usize,
    /// The channels of one group.
    channels: usize,
    pixels: usize,
    epsilon: f32,
}

#[cube(launch)]
#[allow(clippy::too_many_arguments, reason = "each array is one")]
fn forward(
    x: LinearView<'_, f32>,
    weight: LinearView<'_, f32>,
    bias: LinearView<'_, f32>,
    mut y: LinearViewMut<'_, f32>,
    mut means: LinearViewMut<'_, f32>,
    mut variances: LinearViewMut<'_, f32>,
    sizes: Sizes,
    #[comptime] relu: bool,
) {
    let (set, unit, len) =
        (CUBE_POS_X as usize, UNIT_POS_X as usize, sizes.channels * sizes.pixels);
    let mut sum = 0.0f32;
    for at in range_stepped(unit, len, UNITS as usize) {
        sum += x.read(set * len + at);
    }
    let mean = total(sum) / len as f32;
    let mut squares = 0.0f32;
    for at in range_stepped(unit, len, UNITS as usize) {
        let away = x.read(set * len + at) - mean;
        squares += away * away;
    }
    let variance = total(squares) / len as f32;
    if unit == 0 {
        means.write(set, mean);
        variances.write(set, variance);
    }
    let scale = 1.0f32 / (variance + sizes.epsilon).sqrt();
    for at in range_stepped(unit, len, UNITS as usize) {
        let channel = set % sizes.groups * sizes.channels + at / sizes.pixels;
        let value =
            (x.read(set * len + at) - mean) * scale * weight.read(channel) + bias.read(channel);
        y.write(set * len + at, select(relu && value <= 0.0f32, 0.0f32, value));
    }
}

#[cube(launch)]
#[allow(clippy::too_many_arguments, reason = "each array is one")]
fn backward(
    x: LinearView<'_, f32>,
    weight: LinearView<'_, f32>,
    bias: LinearView<'_, f32>,
    means: LinearView<'_, f32>,
    variances: LinearView<'_, f32>,
    dy: LinearView<'_, f32>,
    mut dx: LinearViewMut<'_, f32>,
    mut of_weight: LinearViewMut<'_, f32>,
    mut of_bias: LinearViewMut<'_, f32>,
    sizes: Sizes,
    #[comptime] relu: bool,
) {
    let (set, unit, len) =
        (CUBE_POS_X as usize, UNIT_POS_X as usize, sizes.channels * sizes.pixels);
    let (mean, first) = (means.read(set), set % sizes.groups * sizes.channels);
    let scale = 1.0f32 / (variances.read(set) + sizes.epsilon).sqrt();
    // Through the moments, the gradient of each standardised value `z` loses `shift + slope * z`.
    let mut shift = 0.0f32;
    let mut slope = 0.0f32;
    for channel in 0..sizes.channels {
        let (factor, offset) = (weight.read(first + channel), bias.read(first + channel));
        let mut sum = 0.0f32;
        let mut along = 0.0f32;
        for pixel in range_stepped(unit, sizes.pixels, UNITS as usize) {
            let at = set * len + channel * sizes.pixels + pixel;
            let z = (x.read(at) - mean) * scale;
            let gradient = select(relu && z * factor + offset <= 0.0f32, 0.0f32, dy.read(at));
            sum += gradient;
            along += gradient * z;
        }
        let (sum, along) = (total(sum), total(along));
        if unit == 0 {
            of_bias.write(set * sizes.channels + channel, sum);
            of_weight.write(set * sizes.channels + channel, along);
        }
        shift += factor * sum / len as f32;
        slope += factor * along / len as f32;
    }
    for at in range_stepped(unit, len, UNITS as usize) {
        let (channel, z) = (first + at / sizes.pixels, (x.read(set * len + at) - mean) * scale);
        let (factor, offset) = (weight.read(channel), bias.read(channel));
        let gradient =
            select(relu && z * factor + offset <= 0.0f32, 0.0f32, dy.read(set * len + at));
        dx.write(set * len + at, (gradient * factor - shift - slope * z) * scale);
    }
}

/// The sum of each unit's `own` value, for all units of the cube.
#[cube]
fn total(own: f32) -> f32 {
    let (mut sums, unit) = (Shared::<[f32]>::new_slice(UNITS as usize), UNIT_POS_X as usize);
    sums[unit] = own;
    sync_cube();
    #[unroll]
    for round in 1..8usize {
        let half = comptime![UNITS as usize >> round];
        if unit < half {
            let other = sums[unit + half];
            sums[unit] += other;
        }
        sync_cube();
    }
    let all = sums[0];
    sync_cube();
    all
}
