//! Local response normalisation.

use feedbacknets_kernels::{Isa, Lrn};

use super::{cpu::unary, window};
use crate::{Error, Result, Tensor, tensor::Layout};

/// `x / (offset + alpha * sum of x^2)^beta`, summed over a window that is centred on each value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Normalisation {
    /// The channels, rows and columns of the window, each an odd number.
    pub window: [usize; 3],
    /// What is added before the power.
    pub offset: f32,
    /// The factor of the sum. It is not divided by the window's size.
    pub alpha: f32,
    /// The exponent.
    pub beta: f32,
}

impl Normalisation {
    /// Checks the settings, and that they suit an input of this shape, which is also the output's.
    pub fn check(&self, input: &[usize]) -> Result<()> {
        let Self { window, offset, alpha, beta } = *self;
        if window.iter().any(|size| size % 2 == 0) {
            return Err(Error::invalid(format!(
                "the window must be odd along each axis, so that it has a centre, not {window:?}"
            )));
        }
        if !(offset > 0.0 && alpha >= 0.0 && (offset + alpha + beta).is_finite()) {
            return Err(Error::invalid(format!(
                "the offset must be above 0, alpha at least 0 and all finite, not {offset}, {alpha} and {beta}"
            )));
        }
        match input {
            [1..=usize::MAX, 1..=usize::MAX] if window[1..] == [1, 1] => Ok(()),
            _ => window::spatial(input, 2).map(drop),
        }
    }

    /// Normalises images, or a matrix along its features.
    pub fn apply(&self, x: &Tensor) -> Result<Tensor> {
        self.check(x.shape())?;
        if x.suits_kernels() && self.window[1..] == [1, 1] {
            return Ok(self.across_channels_on_cpu(x));
        }
        #[cfg(feature = "cube")]
        if let Self { window: [channels, 1, 1], offset, alpha, beta } = *self
            && super::gpu::suits(x)
        {
            let radius = (channels / 2).min(x.shape()[1]);
            return Ok(
                super::gpu::Lrn { channels: x.shape()[1], radius, offset, alpha, beta }.apply(x)
            );
        }
        let sums = (1..x.rank())
            .try_fold(x.square(), |sums, axis| sum_along(sums, axis, self.window[axis - 1] / 2))?;
        Ok(x * (sums * self.alpha + self.offset).powf(-self.beta))
    }

    fn across_channels_on_cpu(&self, x: &Tensor) -> Tensor {
        let Self { window, offset, alpha, beta } = *self;
        let lrn = Lrn { channels: x.shape()[1], radius: window[0] / 2, offset, alpha, beta };
        let layout = Layout::for_channels(x.rank());
        let values = x.values(layout);
        let y = values.like(lrn.forward(Isa::best(), &values));
        unary(x, (y, layout), move |gradient| {
            values.like(lrn.input_gradient(Isa::best(), &values, &gradient))
        })
    }
}

/// The sum of each value and its `radius` neighbours on both sides.
fn sum_along(x: Tensor, axis: usize, radius: usize) -> Result<Tensor> {
    let size = x.shape()[axis];
    let radius = radius.min(size - 1);
    if radius == 0 {
        return Ok(x);
    }
    let padded = x.pad(axis, radius, radius)?;
    (1..=2 * radius).try_fold(padded.slice(axis, 0..size)?, |sums, start| {
        Ok(sums + padded.slice(axis, start..start + size)?)
    })
}
