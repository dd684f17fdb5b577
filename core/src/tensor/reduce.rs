//! Sums and other functions of a whole axis.

use burn::backend::{
    Dispatch,
    ops::{ActivationOps, FloatTensorOps},
};

use feedbacknets_kernels::{Isa, Softmax, waiting};

use super::Layout;
use crate::{
    Error, Result, Tensor,
    cpu::Values,
    ops::cpu::{node, unary},
    tensor::raw::Raw,
};

impl Tensor {
    /// The sum of all values, with shape `[1]`.
    #[must_use]
    pub fn sum(&self) -> Self {
        self.linear(|x| {
            // Burn adds long runs in an order that depends on the timing of its threads.
            if !x.suits_kernels() || x.len() < Values::MANY {
                let raw = x.stored();
                return Self::plain(waiting(|| Dispatch::float_sum(raw)));
            }
            let values = x.values(x.layout());
            let (shape, ones) = (values.shape(), vec![1; x.rank()]);
            let sum = Values::new(values.summed_to(&ones).to_vec(), [1]);
            node([Some((x, x.layout()))], (sum, Layout::Plain), move |gradient, _| {
                [Some(Values::new(gradient.to_vec(), ones).spread_to(&shape))]
            })
        })
    }

    /// The mean of all values, with shape `[1]`.
    #[must_use]
    pub fn mean(&self) -> Self {
        self.sum() / self.len() as f32
    }

    /// The sums along `axis`, which stays with size one.
    pub fn sum_along(&self, axis: usize) -> Result<Self> {
        self.check_axis(axis)?;
        if !self.suits_kernels() || self.len() < Values::MANY {
            return self.along(axis, Dispatch::float_sum_dim);
        }
        let x = self.values(self.layout());
        let (shape, mut short) = (x.shape(), x.shape());
        short[self.layout().position(axis)] = 1;
        Ok(unary(self, (x.summed_to(&short), self.layout()), move |gradient| {
            gradient.spread_to(&shape)
        }))
    }

    /// The means along `axis`, which stays with size one.
    pub fn mean_along(&self, axis: usize) -> Result<Self> {
        Ok(self.sum_along(axis)? / self.shape()[axis] as f32)
    }

    /// The largest values along `axis`, which stays with size one.
    pub fn max_along(&self, axis: usize) -> Result<Self> {
        self.with_rule(
            |x| x.along(axis, Dispatch::float_max_dim),
            |x, y, tangent| {
                let winners = x.equals(y);
                Ok((tangent * &winners).sum_along(axis)? / winners.sum_along(axis)?)
            },
        )
    }

    /// `e^x / sum(e^x)` along `axis`.
    pub fn softmax(&self, axis: usize) -> Result<Self> {
        self.with_rule(
            |x| x.shares_along(axis, false),
            |_, y, tangent| Ok(y * (tangent - (y * tangent).sum_along(axis)?)),
        )
    }

    /// `x - log(sum(e^x))` along `axis`, finite even where the softmax would round to zero.
    pub fn log_softmax(&self, axis: usize) -> Result<Self> {
        self.with_rule(
            |x| x.shares_along(axis, true),
            |_, y, tangent| Ok(tangent - (y.exp() * tangent).sum_along(axis)?),
        )
    }

    fn shares_along(&self, axis: usize, is_log: bool) -> Result<Self> {
        self.check_axis(axis)?;
        let (kernel, layout) = (Softmax { width: self.shape()[axis], is_log }, self.layout());
        if !self.suits_kernels() || layout.position(axis) + 1 != self.rank() {
            return self
                .along(axis, if is_log { Dispatch::log_softmax } else { Dispatch::softmax });
        }
        let x = self.values(layout);
        let y = x.like(kernel.forward(Isa::best(), &x));
        Ok(unary(self, (y.clone(), layout), move |gradient| {
            y.like(kernel.input_gradient(Isa::best(), &y, &gradient))
        }))
    }

    /// Applies an operation that keeps the rank to the place where `axis` is stored.
    /// A tangent takes the same way, so any but a linear one needs a rule around this.
    pub(super) fn along(&self, axis: usize, op: impl Fn(Raw, usize) -> Raw) -> Result<Self> {
        self.check_axis(axis)?;
        if self.is_empty() {
            return Err(Error::shape("at least one value", self.shape()));
        }
        Ok(self.linear(|x| x.clone().map_raw(|raw| op(raw, x.layout().position(axis)))))
    }
}

impl Layout {
    pub(super) fn position(self, axis: usize) -> usize {
        match self {
            Self::Plain => axis,
            Self::ChannelsLast => [0, 3, 1, 2][axis],
        }
    }
}
