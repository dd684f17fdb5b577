//! Local response normalisation across channels on a GPU. A unit takes a value, and sums its neighbours itself.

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

#[derive(Clone, Copy, CubeType, CubeLaunch)]
pub(crate) struct Lrn {
    pub channels: usize,
    pub radius: usize,
    pub offset: f32,
    pub alpha: f32,
    pub beta: f32,
}

impl Lrn {
    /// Normalises images or a matrix.
    pub fn apply(self, x: &crate::Tensor) -> crate::Tensor {
        // Burn's convolutions keep their channels last too, so nothing is copied between them.
        let turned = |raw, order: [usize; 4]| {
            if x.rank() == 4 { Dispatch::float_permute(raw, &order) } else { raw }
        };
        let input = turned(x.raw(), [0, 2, 3, 1]);
        let values = untracked(input.clone());
        let y = Dispatch::divided(values.clone(), self);
        let y = attach([Some(input)], y, move |gradient, _| {
            [Some(Dispatch::gradient(values, gradient, self))]
        });
        crate::Tensor::plain(turned(y, [0, 3, 1, 2]))
    }

    fn for_launch(self) -> LrnLaunch {
        LrnLaunch::new(self.channels, self.radius, self.offset, self.alpha, self.beta)
    }
}

#[backend_extension(Cube, Fusion: cfg(feature = "tuned"))]
trait Neighbours: Backend {
    #[fusion(dtype = x, shape = x)]
    fn divided(x: FloatTensor<Self>, lrn: Lrn) -> FloatTensor<Self>;

    #[fusion(dtype = x, shape = x)]
    fn gradient(x: FloatTensor<Self>, dy: FloatTensor<Self>, lrn: Lrn) -> FloatTensor<Self>;
}

impl Neighbours for CubeBackend {
    fn divided(x: CubeTensor, lrn: Lrn) -> CubeTensor {
        let (y, (cubes, cube)) =
            (arrays::beside(&x, x.shape()), arrays::spread(&x, x.shape().num_elements()));
        forward::launch(
            &y.client,
            cubes,
            cube,
            x.into_linear_view(),
            y.clone().into_linear_view(),
            lrn.for_launch(),
        );
        y
    }

    fn gradient(x: CubeTensor, dy: CubeTensor, lrn: Lrn) -> CubeTensor {
        let (dx, (cubes, cube)) =
            (arrays::beside(&x, x.shape()), arrays::spread(&x, x.shape().num_elements()));
        let [x, dy] = [x, dy].map(CubeTensor::into_linear_view);
        backward::launch(
            &dx.client,
            cubes,
            cube,
            x,
            dy,
            dx.clone().into_linear_view(),
            lrn.for_launch(),
        );
        dx
    }
}

#[cube(launch)]
fn forward(x: LinearView<'_, f32>, mut y: LinearViewMut<'_, f32>, lrn: Lrn) {
    if y.is_in_bounds(ABSOLUTE_POS) {
        y.write(ABSOLUTE_POS, x.read(ABSOLUTE_POS) * base(&x, ABSOLUTE_POS, &lrn).powf(-lrn.beta));
    }
}

#[cube(launch)]
fn backward(
    x: LinearView<'_, f32>,
    dy: LinearView<'_, f32>,
    mut dx: LinearViewMut<'_, f32>,
    lrn: Lrn,
) {
    if !dx.is_in_bounds(ABSOLUTE_POS) {
        terminate!();
    }
    let (first, end) = window(ABSOLUTE_POS, &lrn);
    let mut through_others = 0.0f32;
    for at in first..end {
        through_others += dy.read(at) * x.read(at) * base(&x, at, &lrn).powf(-lrn.beta - 1.0f32);
    }
    let direct = dy.read(ABSOLUTE_POS) * base(&x, ABSOLUTE_POS, &lrn).powf(-lrn.beta);
    dx.write(
        ABSOLUTE_POS,
        direct - 2.0f32 * lrn.alpha * lrn.beta * x.read(ABSOLUTE_POS) * through_others,
    );
}

/// What the value at `centre` is divided by a power of.
#[cube]
fn base(x: &LinearView<'_, f32>, centre: usize, lrn: &Lrn) -> f32 {
    let (first, end) = window(centre, lrn);
    let mut squares = 0.0f32;
    for at in first..end {
        squares += x.read(at) * x.read(at);
    }
    lrn.offset + lrn.alpha * squares
}

#[cube]
fn window(centre: usize, lrn: &Lrn) -> (usize, usize) {
    let channel = centre % lrn.channels;
    (centre - channel.min(lrn.radius), centre + 1 + (lrn.channels - 1 - channel).min(lrn.radius))
}
