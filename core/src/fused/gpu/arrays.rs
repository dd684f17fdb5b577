//! What the kernels share.

use burn::{
    backend::Shape,
    cubecl::{
        calculate_cube_count_elemwise,
        prelude::{CubeCount, CubeDim},
    },
};
use burn_cubecl::{ops::numeric::empty_device_contiguous_dtype, tensor::CubeTensor};

use crate::Tensor;

/// Whether the kernels can take `x`: they count in 32 bits, and carry no tangents.
pub(crate) fn suits(x: &Tensor) -> bool {
    x.device().is_gpu() && (1..=u32::MAX as usize).contains(&x.len()) && !x.is_noted()
}

/// Room for a result, on the device of `x`.
pub(crate) fn beside(x: &CubeTensor, shape: Shape) -> CubeTensor {
    empty_device_contiguous_dtype(x.client.clone(), x.device.clone(), shape, x.dtype)
}

/// Cubes with at least so many `units` in all.
pub(crate) fn spread(x: &CubeTensor, units: usize) -> (CubeCount, CubeDim) {
    let cube = CubeDim::new(&x.client, units);
    (calculate_cube_count_elemwise(&x.client, units, cube), cube)
}

/// What fusion must know beforehand of a result that has so many `columns` for each sample of `x`.
#[cfg(feature = "tuned")]
pub(super) fn rows(x: &TensorSpec, columns: usize) -> TensorSpec {
    TensorSpec::new([x.shape[0], columns].into(), x.dtype)
}

#[cfg(feature = "tuned")]
pub(super) use burn::backend::fusion::custom::TensorSpec;
