//! Functions of one value at a time.

use std::f32::consts::FRAC_1_SQRT_2;

use feedbacknets_kernels::Activation;

use crate::{Tensor, cpu::Values, fused::activate, primitive::Unary};

macro_rules! elementwise {
    ($($(#[$doc:meta])* $name:ident => $op:ident;)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(&self) -> Self {
            Unary::$op.of(self)
        }
    )*};
}

impl Tensor {
    elementwise! {
        /// `e^x`
        exp => Exp;
        /// The natural logarithm.
        log => Log;
        /// `log(1 + x)`, exact for small `x`.
        log1p => Log1p;
        /// The square root.
        sqrt => Sqrt;
        /// `|x|`
        abs => Abs;
        /// The sine.
        sin => Sin;
        /// The cosine.
        cos => Cos;
        /// The error function.
        erf => Erf;
        /// -1, 0 or 1, as a constant.
        sign => Sign;
        /// The hyperbolic tangent.
        tanh => Tanh;
        /// `1 / (1 + e^-x)`
        sigmoid => Sigmoid;
        /// `max(x, 0)`
        relu => Relu;
        /// `log(1 + e^x)`, finite for any `x`.
        softplus => Softplus;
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

    /// `x * x`
    #[must_use]
    pub fn square(&self) -> Self {
        // As a product it has two gradients to add, but is quicker to start.
        if self.len() >= Values::MANY && self.suits_kernels() {
            self.powf(2.0)
        } else {
            self * self
        }
    }

    /// `x` to the power of `exponent`.
    #[must_use]
    pub fn powf(&self, exponent: f32) -> Self {
        match exponent {
            0.0 => Self::full_on(self.shape(), 1.0, &self.device()),
            1.0 => self.clone(),
            _ => Unary::Power(exponent).of(self),
        }
    }

    /// Each value moved into `low..=high`.
    #[must_use]
    pub fn clamp(&self, low: f32, high: f32) -> Self {
        // A shader cannot spell infinity.
        Unary::Clamp(low.max(f32::MIN), high.min(f32::MAX)).of(self)
    }
}
