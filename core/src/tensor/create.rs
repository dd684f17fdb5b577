//! Making tensors. They start on the CPU, unless they are made to be like another.

use burn::{
    backend::{Dispatch, Shape, ops::FloatTensorOps},
    tensor::{FloatDType, TensorData},
};

use crate::{Device, Error, Result, Tensor, program::trace};

impl Tensor {
    /// A tensor of `values`, whose last axis varies fastest.
    pub fn new(values: impl Into<Vec<f32>>, shape: impl AsRef<[usize]>) -> Result<Self> {
        let (values, shape) = (values.into(), shape.as_ref());
        if checked_len(shape) != Some(values.len()) {
            return Err(Error::shape(format!("a shape that holds {} values", values.len()), shape));
        }
        Ok(Self::from_values(values, shape))
    }

    /// One number, with shape `[1]`.
    pub fn scalar(value: f32) -> Self {
        Self::full([1], value)
    }

    /// All zeros.
    pub fn zeros(shape: impl AsRef<[usize]>) -> Self {
        Self::full(shape, 0.0)
    }

    /// All ones.
    pub fn ones(shape: impl AsRef<[usize]>) -> Self {
        Self::full(shape, 1.0)
    }

    /// `value` everywhere.
    pub fn full(shape: impl AsRef<[usize]>, value: f32) -> Self {
        Self::full_on(shape, value, &Device::cpu())
    }

    /// `value` everywhere, made directly on `device`.
    pub fn full_on(shape: impl AsRef<[usize]>, value: f32, device: &Device) -> Self {
        if let Some(deferred) =
            device.is_cpu().then(|| trace::fill(shape.as_ref(), value)).flatten()
        {
            return deferred;
        }
        Self::plain(Dispatch::float_full(
            burn_shape(shape.as_ref()),
            value.into(),
            &device.0,
            FloatDType::F32,
        ))
    }

    /// Zeros with the shape and device of this tensor.
    #[must_use]
    pub fn zeros_like(&self) -> Self {
        Self::full_on(self.shape(), 0.0, &self.device())
    }

    pub(crate) fn from_values(values: Vec<f32>, shape: &[usize]) -> Self {
        Self::plain(Dispatch::float_from_data(
            TensorData::new(values, burn_shape(shape)),
            &Device::cpu().0,
        ))
    }
}

/// The number of values in `shape`, unless that overflows.
pub(crate) fn checked_len(shape: &[usize]) -> Option<usize> {
    shape.iter().try_fold(1_usize, |len, &size| len.checked_mul(size))
}

/// Burn has no tensors without axes.
pub(crate) fn burn_shape(shape: &[usize]) -> Shape {
    Shape::from(if shape.is_empty() { vec![1] } else { shape.to_vec() })
}

impl From<Vec<f32>> for Tensor {
    fn from(values: Vec<f32>) -> Self {
        let len = values.len();
        Self::from_values(values, &[len])
    }
}

impl<const N: usize> From<[f32; N]> for Tensor {
    fn from(values: [f32; N]) -> Self {
        values.to_vec().into()
    }
}

impl<const ROWS: usize, const COLUMNS: usize> From<[[f32; COLUMNS]; ROWS]> for Tensor {
    fn from(rows: [[f32; COLUMNS]; ROWS]) -> Self {
        Self::from_values(rows.as_flattened().to_vec(), &[ROWS, COLUMNS])
    }
}
