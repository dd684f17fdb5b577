//! Between Burn's CPU tensors and the plain slices of the kernels.

pub(crate) mod census;
mod linear;
mod uses;
mod values;

pub(crate) use linear::Linear;
pub(crate) use uses::Uses;
pub(crate) use values::Values;
