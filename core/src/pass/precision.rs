//! Products in 16 bits, with everything around them in `f32`.

use burn::{
    backend::{Backend, Dispatch, TensorMetadata, ops::FloatTensorOps},
    tensor::FloatDType,
};
use feedbacknets_kernels::waiting;
use serde::{Deserialize, Serialize};

use super::ambient;
use crate::{Device, Error, Result, tensor::raw::Raw};

/// The numbers that a GPU multiplies in convolutions and products of matrices while it trains.
///
/// Weights, sums, losses and the optimiser stay in `f32`. It prints and parses in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Precision {
    /// Single precision, like everything around the products.
    #[default]
    F32,
    /// 16 bits with the range of `f32`, and 8 bits of precision.
    Bf16,
    /// 16 bits with 11 bits of precision and a small range, so that the loss has to be scaled.
    F16,
}

impl Precision {
    /// Refuses a `device` that cannot compute with it.
    pub fn check(self, device: &Device) -> Result<()> {
        let is_there =
            |half: FloatDType| device.is_gpu() && Dispatch::supports_dtype(&device.0, half.into());
        if self.half().is_none_or(is_there) {
            return Ok(());
        }
        Err(Error::device(format!(
            "{device} cannot compute in {self}; most GPUs have f16, and bf16 needs CUDA or Metal"
        )))
    }

    /// Runs `work` with the products on a GPU in this precision.
    ///
    /// A layer that needs more range for a product, as attention does for its scores, asks for [`Precision::F32`].
    ///
    /// ```
    /// # use feedbacknets_core::*;
    /// assert_eq!(Precision::F16.during(Precision::current), Precision::F16);
    /// assert_eq!(Precision::current(), Precision::F32);
    /// ```
    pub fn during<T>(mut self, work: impl FnOnce() -> T) -> T {
        ambient::lend(|ambient| &mut ambient.precision, &mut self, |_| work())
    }

    /// The precision of the innermost [`Precision::during`], which a trainer calls for each gradient.
    pub fn current() -> Self {
        ambient::with(|ambient| ambient.precision)
    }

    fn half(self) -> Option<FloatDType> {
        match self {
            Self::F32 => None,
            Self::Bf16 => Some(FloatDType::BF16),
            Self::F16 => Some(FloatDType::F16),
        }
    }
}

/// `product` of `x` and a `weight` with any `bias`, in the current precision. Its backward pass follows that too.
pub(crate) fn multiplied(
    [x, weight]: [Raw; 2],
    bias: Option<Raw>,
    product: impl FnOnce(Raw, Raw, Option<Raw>) -> Raw,
) -> Raw {
    let Some(half) = Precision::current().half().filter(|_| Device::of(x.device()).is_gpu()) else {
        return waiting(|| product(x, weight, bias));
    };
    let [x, weight] = [x, weight].map(|factor| Dispatch::float_cast(factor, half));
    let y = Dispatch::float_cast(product(x, weight, None), FloatDType::F32);
    // The gradient of a bias is a long sum.
    bias.into_iter().fold(y, |y, bias| {
        let mut shape = vec![1; y.shape().len()];
        shape[1] = bias.shape()[0];
        Dispatch::float_add(y, Dispatch::float_reshape(bias, shape.into()))
    })
}

crate::choices!(Precision, "precision": F32 = "f32", Bf16 = "bf16", F16 = "f16");
