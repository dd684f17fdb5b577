//! The fused operations of layers and optimisers.
//!
//! Each checks its shapes once, then runs this library's kernels on the CPU and Burn's own
//! operation on every other device.

mod adam;
mod attention;
pub(crate) mod backward;
mod conv;
mod convolve;
mod convolved;
pub(crate) mod cpu;
mod dense;
mod elementwise;
mod following;
#[cfg(feature = "cube")]
pub(crate) mod gpu;
mod loss;
mod lrn;
mod matmul;
mod norm;
mod pool;
pub(crate) mod rearrange;
mod recurrent;
mod resample;
mod window;

pub use adam::adam;
pub use attention::Heads;
pub use conv::Convolution;
pub(crate) use dense::Dense;
pub use dense::{dense, dense_shape};
pub(crate) use elementwise::{
    activate, activate_on_cpu, arithmetic, before, choose, common_layout, suits_arithmetic,
};
pub use elementwise::{descend, gain, sum};
pub use feedbacknets_kernels::{AdamStep, Gates};
pub use following::Following;
pub use loss::cross_entropy;
pub use lrn::Normalisation;
pub(crate) use matmul::matmul;
pub use norm::{Over, Standardise};
pub(crate) use pool::first_largest;
pub use pool::{Pooling, adaptive_pool, pool, pool_shape};
pub use recurrent::{gated_sequence, gated_step};
pub(crate) use resample::resample;
pub use resample::upsample;
pub(crate) use window::check as check_slides;
pub use window::{Slide, spatial};

pub use crate::program::film::unstack;
use crate::{Error, Result, Tensor};

/// The weight of a layer, and what follows its sum.
#[derive(Clone, Copy)]
pub struct Affine<'a> {
    /// The weight, in PyTorch's layout.
    pub weight: &'a Tensor,
    /// One value for each output feature or channel.
    pub bias: Option<&'a Tensor>,
    /// Whether a ReLU follows, which the CPU kernels apply in the same pass.
    pub relu: bool,
}

impl Affine<'_> {
    fn check(&self, x: &Tensor, outputs: usize) -> Result<()> {
        x.check_same_device(self.weight)?;
        match self.bias {
            Some(bias) if bias.shape() != [outputs] => {
                Err(Error::shape(format!("a bias of shape [{outputs}]"), bias.shape()))
            }
            Some(bias) => x.check_same_device(bias),
            None => Ok(()),
        }
    }

    fn is_noted(&self) -> bool {
        self.weight.is_noted() || self.bias.is_some_and(Tensor::is_noted)
    }

    fn activate(&self, y: Tensor) -> Tensor {
        if self.relu { y.relu() } else { y }
    }
}
