//! Convolutions that Burn computes.

use super::{Affine, backward::attach};
use crate::{
    Precision, Tensor,
    pass::precision::multiplied,
    tensor::raw::{Raw, is_tracked, untracked},
};

/// Burn's convolution of `x` with a `weight` and any `bias`, in the current precision.
///
/// Burn may sum in 16 bits, which a sum over all pixels of a batch does not survive. So the weight's
/// gradient, which `slope` makes of the input, the weight and the output's gradient, stays in `f32`.
pub(super) fn convolved<O: Clone + Send + 'static>(
    x: &Tensor,
    affine: Affine,
    options: O,
    forward: fn(Raw, Raw, Option<Raw>, O) -> Raw,
    slope: fn(Raw, Raw, Raw, O) -> Raw,
) -> Tensor {
    let is_halved = Precision::current() != Precision::F32 && x.device().is_gpu();
    let (x, weight, bias) = (x.raw(), affine.weight.raw(), affine.bias.map(Tensor::raw));
    let product = |x, weight, bias| forward(x, weight, bias, options.clone());
    if !is_halved || !is_tracked(&weight) {
        return Tensor::plain(multiplied([x, weight], bias, product));
    }
    let [constant_x, constant] = [&x, &weight].map(|factor| untracked(factor.clone()));
    let y = multiplied([x, constant.clone()], bias, product);
    Tensor::plain(attach([Some(y.clone()), Some(weight)], untracked(y), move |gradient, _| {
        [Some(gradient.clone()), Some(slope(constant_x, constant, gradient, options))]
    }))
}
