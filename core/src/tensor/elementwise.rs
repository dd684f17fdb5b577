//! Functions of one value at a time.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use burn::backend::{
    Dispatch,
    ops::{ActivationOps, FloatTensorOps},
};
use feedbacknets_kernels::{Activation, waiting};

use crate::{
    Tensor,
    ops::{activate, backward::attach},
    tensor::raw::Raw,
};

macro_rules! elementwise {
    ($($(#[$doc:meta])* $name:ident => $op:ident, slope: $slope:expr;)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(&self) -> Self {
            self.with_slope(|x| x.clone().map_raw(Dispatch::$op), $slope)
        }
    )*};
}

impl Tensor {
    elementwise! {
        /// `e^x`
        exp => float_exp, slope: |_, y| y.clone();
        /// The natural logarithm.
        log => float_log, slope: |x, _| 1.0 / x;
        /// `log(1 + x)`, exact for small `x`.
        log1p => float_log1p, slope: |x, _| 1.0 / (x + 1.0);
        /// The square root.
        sqrt => float_sqrt, slope: |_, y| 0.5 / y;
        /// `|x|`
        abs => float_abs, slope: |x, _| x.sign();
        /// The sine.
        sin => float_sin, slope: |x, _| x.cos();
        /// The cosine.
        cos => float_cos, slope: |x, _| -x.sin();
        /// The error function.
        erf => float_erf, slope: |x, _| (-x.square()).exp() * FRAC_2_SQRT_PI;
    }

    /// -1, 0 or 1, as a constant.
    #[must_use]
    pub fn sign(&self) -> Self {
        self.detach().map_raw(Dispatch::float_sign)
    }

    /// The hyperbolic tangent.
    #[must_use]
    pub fn tanh(&self) -> Self {
        self.with_slope(
            |x| activate(x, Activation::Tanh, |x| x.clone().map_raw(Dispatch::float_tanh)),
            |_, y| 1.0 - y.square(),
        )
    }

    /// `1 / (1 + e^-x)`
    #[must_use]
    pub fn sigmoid(&self) -> Self {
        self.with_slope(
            |x| activate(x, Activation::Sigmoid, |x| x.clone().map_raw(Dispatch::sigmoid)),
            |_, y| y * (1.0 - y),
        )
    }

    /// `max(x, 0)`
    #[must_use]
    pub fn relu(&self) -> Self {
        self.with_slope(
            |x| activate(x, Activation::Relu, |x| x.clone().map_raw(Dispatch::relu)),
            |_, y| y.sign(),
        )
    }

    /// `x` above zero, and `slope * x` elsewhere.
    #[must_use]
    pub fn leaky_relu(&self, slope: f32) -> Self {
        activate(self, Activation::LeakyRelu(slope), |x| {
            x * (x.detach().relu().sign() * (1.0 - slope) + slope)
        })
    }

    /// `x` above zero, and `e^x - 1` elsewhere.
    #[must_use]
    pub fn elu(&self) -> Self {
        activate(self, Activation::Elu, |x| {
            x.relu() + (x.clamp(f32::NEG_INFINITY, 0.0).exp() - 1.0)
        })
    }

    /// `x * sigmoid(x)`
    #[doc(alias = "silu")]
    #[must_use]
    pub fn swish(&self) -> Self {
        activate(self, Activation::Swish, |x| x * x.sigmoid())
    }

    /// `x` times the normal distribution function at `x`: the exact form, not that with `tanh`.
    #[must_use]
    pub fn gelu(&self) -> Self {
        // Beyond these bounds it is flat anyway, and its slope would square a huge number.
        activate(self, Activation::Gelu, |x| {
            x * ((x.clamp(-10.0, 10.0) * FRAC_1_SQRT_2).erf() * 0.5 + 0.5)
        })
    }

    /// `log(1 + e^x)`, finite for any `x`.
    #[must_use]
    pub fn softplus(&self) -> Self {
        let op = |x: &Self| {
            // The two kinks of this formula cancel, but their gradients at zero would not.
            let (constant, layout) = (x.detach(), x.layout());
            let y = constant.relu() + (-constant.abs()).exp().log1p();
            let backward = move |gradient, _| {
                [Some((Self::wrap(gradient, layout) * constant.sigmoid()).into_raw(layout))]
            };
            Self::wrap(attach([Some(x.stored())], y.into_raw(layout), backward), layout)
        };
        self.with_slope(op, |x, _| x.sigmoid())
    }

    /// `x * x`
    #[must_use]
    pub fn square(&self) -> Self {
        self * self
    }

    /// `x` to the power of `exponent`.
    #[must_use]
    pub fn powf(&self, exponent: f32) -> Self {
        match exponent {
            0.0 => Self::full_on(self.shape(), 1.0, &self.device()),
            1.0 => self.clone(),
            _ => self.with_slope(
                |x| x.clone().map_raw(|x| Dispatch::float_powf_scalar(x, exponent.into())),
                |x, _| x.powf(exponent - 1.0) * exponent,
            ),
        }
    }

    /// Each value moved into `low..=high`.
    #[must_use]
    pub fn clamp(&self, low: f32, high: f32) -> Self {
        // A shader cannot spell infinity.
        let (low, high) = (low.max(f32::MIN), high.min(f32::MAX));
        let op =
            |x| Dispatch::float_clamp_max(Dispatch::float_clamp_min(x, low.into()), high.into());
        self.with_slope(|x| x.clone().map_raw(op), Self::equals)
    }

    /// One where the two are equal and zero elsewhere, as a constant.
    pub(super) fn equals(&self, other: &Self) -> Self {
        1.0 - (self.detach() - other.detach()).sign().abs()
    }

    /// Applies an operation of Burn's that needs the axes in the order of [`Tensor::shape`].
    pub(crate) fn map_plain(&self, op: impl FnOnce(Raw) -> Raw) -> Self {
        let raw = self.raw();
        Self::plain(waiting(|| op(raw)))
    }

    /// Applies an operation of Burn's that does not care about the order of the axes.
    pub(crate) fn map_raw(self, op: impl FnOnce(Raw) -> Raw) -> Self {
        let layout = self.layout();
        let raw = self.into_raw(layout);
        Self::wrap(waiting(|| op(raw)), layout)
    }
}
