//! Offering a layer the cheap steps that come after it.

use feedbacknets_kernels::Activation;

use super::sum;
use crate::{
    Layer, Result, Tensor,
    functions::{gelu, relu, swish},
};

/// A residual to add to a layer's output, and then a ReLU.
///
/// A layer that can do them in its own pass over memory takes them. What it leaves is still to be done.
#[derive(Default)]
pub struct Following {
    /// What is added.
    pub residual: Option<Tensor>,
    /// Whether a ReLU comes last.
    pub relu: bool,
    /// Another activation, which comes in place of both. Only the kernel of a norm takes it.
    pub(crate) smooth: Option<Activation>,
}

impl Following {
    /// A ReLU alone, or nothing.
    pub fn relu(relu: bool) -> Self {
        Self::after(None, relu)
    }

    /// Any `residual`, and then perhaps a ReLU.
    pub fn after(residual: Option<Tensor>, relu: bool) -> Self {
        Self { residual, relu, smooth: None }
    }

    /// The `next` layer, if that is one which can follow.
    pub fn layer(next: &dyn Layer) -> Option<Self> {
        let smooth = |own| Self { smooth: Some(own), ..Self::default() };
        (next.is(relu).then(|| Self::relu(true)))
            .or_else(|| next.is(swish).then(|| smooth(Activation::Swish)))
            .or_else(|| next.is(gelu).then(|| smooth(Activation::Gelu)))
    }

    /// Whether anything is left to do.
    pub fn is_due(&self) -> bool {
        self.residual.is_some() || self.relu || self.smooth.is_some()
    }

    /// Takes the ReLU, if nothing comes before it.
    pub fn take_relu(&mut self) -> bool {
        self.residual.is_none() && std::mem::take(&mut self.relu)
    }

    /// Takes the residual and the ReLU, if they fit an output `like` this one.
    pub fn take(&mut self, like: &Tensor) -> Self {
        let fits = |residual: &Tensor| {
            residual.shape() == like.shape() && residual.device() == like.device()
        };
        match self.residual.as_ref().is_none_or(fits) {
            true => Self::after(self.residual.take(), std::mem::take(&mut self.relu)),
            false => Self::default(),
        }
    }

    /// Does what is left.
    pub fn apply(self, y: Tensor) -> Result<Tensor> {
        match self.smooth {
            Some(Activation::Swish) => Ok(y.swish()),
            Some(_) => Ok(y.gelu()),
            None => sum(&Vec::from_iter([y].into_iter().chain(self.residual)), self.relu),
        }
    }
}
