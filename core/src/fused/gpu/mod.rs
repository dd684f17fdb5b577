//! Kernels of our own for GPUs, where Burn's fusion would leave many launches.
//!
//! Each is an extension of Burn's back end. Its definition is in the file that calls it.

mod adam;
pub(crate) mod arrays;
mod group_norm;
mod loss;
mod lrn;

pub(super) use adam::adam;
pub(super) use arrays::suits;
pub(super) use group_norm::GroupNorm;
pub(super) use loss::cross_entropy;
pub(super) use lrn::Lrn;
