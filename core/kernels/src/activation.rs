//! Functions of one value, and their gradients. All are right to a few units in the last place, except
//! that GELU's factor is right to 2e-7. NaN stays NaN.

use std::f32::consts::{FRAC_2_SQRT_PI, SQRT_2};

use crate::{Isa, lanewise::lanewise, parallel};

/// The GELU by `tanh` is `x * sigmoid(x * polynomial(x * x))`, with these coefficients.
const CUBIC: [f32; 2] = [SQRT_2 * FRAC_2_SQRT_PI, 0.044715 * SQRT_2 * FRAC_2_SQRT_PI];

/// What a gradient is computed from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kept {
    /// The input of the function.
    Input,
    /// Its output.
    Output,
    /// Neither, so any values will do.
    Nothing,
}

impl Kept {
    /// The one of the two that is needed.
    pub fn of<T>(self, input: T, output: T) -> Option<T> {
        match self {
            Self::Input => Some(input),
            Self::Output => Some(output),
            Self::Nothing => None,
        }
    }
}

/// Each line has a function, what its gradient needs, and that gradient from the output's.
macro_rules! activations {
    ($($(#[$doc:meta])+ $name:ident $(($($setting:ident: $type:ty),+))?:
        |$x:ident| $value:expr, $needs:ident |$kept:ident, $dy:ident| $slope:expr;)*) => {
        /// A function of one value.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Activation {
            $($(#[$doc])+ $name $(($($type),+))?),*
        }

        impl Activation {
            /// What its gradient is computed from.
            pub fn kept(self) -> Kept {
                match self {
                    $(Self::$name { .. } => Kept::$needs),*
                }
            }

            pub(crate) fn write(self, isa: Isa, input: &[f32], y: &mut [f32]) {
                match self {$(
                    Self::$name $(($($setting),+))? => {
                        let $x = input;
                        lanewise!(isa, [$x], [y], y = $value)
                    }
                )*}
            }

            #[allow(unused_variables, reason = "a gradient need not depend on every setting")]
            pub(crate) fn write_gradient(self, isa: Isa, kept: &[f32], gradient: &[f32], dx: &mut [f32]) {
                match self {$(
                    Self::$name $(($($setting),+))? => {
                        let ($kept, $dy) = (kept, gradient);
                        lanewise!(isa, [$kept, $dy], [dx], dx = $slope)
                    }
                )*}
            }
        }
    };
}

activations! {
    /// `max(x, 0)`
    Relu: |x| x.relu(), Output |y, dy| dy.before_relu(y);
    /// The hyperbolic tangent.
    Tanh: |x| x.tanh(), Output |y, dy| dy * (1.0 - y * y);
    /// `1 / (1 + e^-x)`
    Sigmoid: |x| x.sigmoid(), Output |y, dy| dy * y * (1.0 - y);
    /// `x` above zero, and `x` times this slope elsewhere.
    LeakyRelu(slope: f32): |x| x.all(0.0).if_below(x, x, x * slope),
        Input |x, dy| x.all(0.0).if_below(x, dy, dy * slope);
    /// `x` above zero, and `e^x - 1` elsewhere.
    Elu: |x| x.all(0.0).if_below(x, x, x.exp_m1()),
        Output |y, dy| y.all(0.0).if_below(y, dy, dy * (y + 1.0));
    /// `x * sigmoid(x)`
    Swish: |x| x * x.sigmoid(), Input |x, dy| {
        let gate = x.sigmoid();
        dy * (x * gate).mul_add(1.0 - gate, gate)
    };
    /// `x` times the normal distribution function at `x`.
    Gelu: |x| x * x.normal()[0], Input |x, dy| {
        let [share, density] = x.normal();
        dy * x.mul_add(density, share)
    };
    /// The approximation of the GELU by `tanh`.
    GeluByTanh: |x| x * (x * (x * x).polynomial(CUBIC)).sigmoid(), Input |x, dy| {
        let x = x.clamp(-10.0, 10.0);
        let gate = (x * (x * x).polynomial(CUBIC)).sigmoid();
        let slope = (x * x).polynomial([CUBIC[0], 3.0 * CUBIC[1]]);
        dy * (x * slope * gate).mul_add(1.0 - gate, gate)
    };
    /// `log(1 + e^x)`
    Softplus: |x| x.softplus(), Input |x, dy| dy * x.sigmoid();
    /// `x * tanh(softplus(x))`
    Mish: |x| x * x.softplus().tanh(), Input |x, dy| {
        let gate = x.softplus().tanh();
        dy * (x * x.sigmoid()).mul_add(1.0 - gate * gate, gate)
    };
    /// `x + 3` between 0 and 6, over 6.
    HardSigmoid: |x| (x + 3.0).clamp(0.0, 6.0) / 6.0,
        Input |x, dy| x.if_inside(-3.0, 3.0, dy / 6.0);
    /// `x` times its hard sigmoid.
    HardSwish: |x| x * ((x + 3.0).clamp(0.0, 6.0) / 6.0),
        Input |x, dy| dy * (((x + 3.0).clamp(0.0, 6.0) + x.if_inside(-3.0, 3.0, x)) / 6.0);
    /// Between two bounds. A value on a bound has a gradient.
    Clamp(low: f32, high: f32): |x| x.clamp(low, high),
        Input |x, dy| x.if_below(x.all(low), x.all(0.0), x.all(high).if_below(x, x.all(0.0), dy));
    /// Between two bounds. A value on a bound has no gradient.
    Inside(low: f32, high: f32): |x| x.clamp(low, high), Input |x, dy| x.if_inside(low, high, dy);
    /// `x` plus this number.
    Plus(number: f32): |x| x + number, Nothing |x, dy| dy;
    /// `x` times this number.
    Times(number: f32): |x| x * number, Nothing |x, dy| dy * number;
    /// `x` over this number.
    Over(number: f32): |x| x / number, Nothing |x, dy| dy / number;
    /// `x * x`
    Square: |x| x * x, Input |x, dy| dy * x * 2.0;
    /// `x` to this power.
    Power(exponent: f32): |x| x.power(exponent), Input |x, dy| dy * x.power(exponent - 1.0) * exponent;
    /// `|x|`
    Abs: |x| x.abs(), Input |x, dy| dy * x.sign();
    /// The square root.
    Sqrt: |x| x.sqrt(), Output |y, dy| dy / (y * 2.0);
    /// `e^x`
    Exp: |x| x.exp_of_any(), Output |y, dy| dy * y;
    /// `e^x - 1`
    Expm1: |x| x.all(87.0).if_below(x, x.all(f32::NAN), x.exp_m1()).mended([x, x], |x, _| x.exp_m1()),
        Input |x, dy| dy * x.exp_of_any();
    /// The natural logarithm.
    Log: |x| x.ln(), Input |x, dy| dy / x;
    /// `log(1 + x)`
    Log1p: |x| x.ln_1p(), Input |x, dy| dy / (x + 1.0);
    /// The sine.
    Sin: |x| x.sin(), Input |x, dy| dy * x.cos();
    /// The cosine.
    Cos: |x| x.cos(), Input |x, dy| dy * x.sin() * -1.0;
    /// The error function.
    Erf: |x| x.erf(), Input |x, dy| dy * (x * x * -1.0).exp() * FRAC_2_SQRT_PI;
    /// -1, 0 or 1.
    Sign: |x| x.sign(), Nothing |x, dy| dy.all(0.0);
    /// The next whole number downwards.
    Floor: |x| x.if_below(x.round(), x.round() - 1.0, x.round()), Nothing |x, dy| dy.all(0.0);
    /// The next whole number upwards.
    Ceil: |x| x.round().if_below(x, x.round() + 1.0, x.round()).with_sign_of(x), Nothing |x, dy| dy.all(0.0);
    /// The nearest whole number, and from a half the even one.
    Round: |x| x.round(), Nothing |x, dy| dy.all(0.0);
    /// One for NaN, and else zero.
    IsNan: |x| x.if_equal(x, x.all(0.0), x.all(1.0)), Nothing |x, dy| dy.all(0.0);
}

impl Activation {
    /// The activation of each value.
    pub fn forward(self, isa: Isa, input: &[f32]) -> Vec<f32> {
        parallel::build_rows(input.len(), 1, 16, |first, y| self.write(isa, &input[first..], y))
    }

    /// The gradient of the input, from what was `kept` and the `gradient` of the output.
    pub fn input_gradient(self, isa: Isa, kept: &[f32], gradient: &[f32]) -> Vec<f32> {
        assert_eq!(kept.len(), gradient.len());
        parallel::build_rows(kept.len(), 1, 16, |first, dx| {
            self.write_gradient(isa, &kept[first..], &gradient[first..], dx);
        })
    }
}
