//! Cross-entropy on a GPU. A unit takes a row, and leaves its gradient for the backward pass.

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

/// The mean over the rows of `logits`, of which `labels` has the classes.
pub(crate) fn cross_entropy(logits: &crate::Tensor, labels: &crate::Tensor) -> crate::Tensor {
    let (losses, slopes) = Dispatch::losses_and_slopes(untracked(logits.raw()), labels.raw());
    crate::Tensor::plain(attach(
        [Some(logits.raw())],
        Dispatch::float_sum(losses),
        move |gradient, _| {
            [Some(Dispatch::float_mul(slopes, Dispatch::float_reshape(gradient, [1, 1].into())))]
        },
    ))
}

#[backend_extension(Cube, Fusion: cfg(feature = "tuned"))]
trait Losses: Backend {
    /// Each row's loss and its gradient, both divided by the number of rows.
    #[fusion(meta = |logits, _| (arrays::rows(logits, 1), Clone::clone(logits)))]
    fn losses_and_slopes(
        logits: FloatTensor<Self>,
        labels: FloatTensor<Self>,
    ) -> (FloatTensor<Self>, FloatTensor<Self>);
}

impl Losses for CubeBackend {
    fn losses_and_slopes(logits: CubeTensor, labels: CubeTensor) -> (CubeTensor, CubeTensor) {
        let (client, [rows, classes]) = (logits.client.clone(), logits.shape().dims());
        let all = [[rows, 1].into(), logits.shape()].map(|shape| arrays::beside(&logits, shape));
        let ((cubes, cube), [losses, slopes]) =
            (arrays::spread(&logits, rows), all.clone().map(CubeTensor::into_linear_view));
        let [logits, labels] = [logits, labels].map(CubeTensor::into_linear_view);
        each_row::launch(&client, cubes, cube, logits, labels, losses, slopes, rows, classes);
        all.into()
    }
}

#[cube(launch)]
fn each_row(
    logits: LinearView<'_, f32>,
    labels: LinearView<'_, f32>,
    mut losses: LinearViewMut<'_, f32>,
    mut slopes: LinearViewMut<'_, f32>,
    rows: usize,
    classes: usize,
) {
    if ABSOLUTE_POS >= rows {
        terminate!();
    }
    let (first, label) = (ABSOLUTE_POS * classes, labels.read(ABSOLUTE_POS) as usize);
    let mut largest = logits.read(first);
    for class in 1..classes {
        largest = largest.max(logits.read(first + class));
    }
    let mut sum = 0.0f32;
    for class in 0..classes {
        sum += (logits.read(first + class) - largest).exp();
    }
    losses.write(ABSOLUTE_POS, (largest - logits.read(first + label) + sum.ln()) / rows as f32);
    for class in 0..classes {
        let share = (logits.read(first + class) - largest).exp() / sum;
        slopes.write(first + class, select(class == label, share - 1.0f32, share) / rows as f32);
    }
}
