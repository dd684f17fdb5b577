//! Activations and their gradients. All are right to a few units in the last place, except that
//! GELU's factor is right to 2e-7. NaN stays NaN.

use crate::{Isa, lanewise::lanewise, parallel};

/// A function of one value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Activation {
    /// `max(x, 0)`
    Relu,
    /// The hyperbolic tangent.
    Tanh,
    /// `1 / (1 + e^-x)`
    Sigmoid,
    /// `x` above zero, and `x` times this slope elsewhere.
    LeakyRelu(f32),
    /// `x` above zero, and `e^x - 1` elsewhere.
    Elu,
    /// `x * sigmoid(x)`
    Swish,
    /// `x` times the normal distribution function at `x`.
    Gelu,
}

impl Activation {
    /// The activation of each value.
    pub fn forward(self, isa: Isa, input: &[f32]) -> Vec<f32> {
        parallel::build_rows(input.len(), 1, 16, |first, y| {
            let x = &input[first..];
            match self {
                Self::Relu => lanewise!(isa, [x], [y], y = x.relu()),
                Self::Tanh => lanewise!(isa, [x], [y], y = x.tanh()),
                Self::Sigmoid => lanewise!(isa, [x], [y], y = x.sigmoid()),
                Self::LeakyRelu(slope) => {
                    lanewise!(isa, [x], [y], y = x.all(0.0).if_below(x, x, x * slope))
                }
                Self::Elu => lanewise!(isa, [x], [y], y = x.all(0.0).if_below(x, x, x.exp_m1())),
                Self::Swish => lanewise!(isa, [x], [y], y = x * x.sigmoid()),
                Self::Gelu => lanewise!(isa, [x], [y], y = x * x.normal()[0]),
            }
        })
    }

    /// Whether the gradient follows from the output. If not, it needs the input.
    pub fn keeps_output(self) -> bool {
        matches!(self, Self::Relu | Self::Tanh | Self::Sigmoid | Self::Elu)
    }

    /// The gradient of the input, from what was `kept` and the `gradient` of the output.
    pub fn input_gradient(self, isa: Isa, kept: &[f32], gradient: &[f32]) -> Vec<f32> {
        assert_eq!(kept.len(), gradient.len());
        parallel::build_rows(kept.len(), 1, 16, |first, dx| {
            let ([x, y], dy) = ([&kept[first..]; 2], &gradient[first..]);
            match self {
                Self::Relu => lanewise!(isa, [y, dy], [dx], dx = dy.before_relu(y)),
                Self::Tanh => lanewise!(isa, [y, dy], [dx], dx = dy * (1.0 - y * y)),
                Self::Sigmoid => lanewise!(isa, [y, dy], [dx], dx = dy * y * (1.0 - y)),
                Self::LeakyRelu(slope) => {
                    lanewise!(isa, [x, dy], [dx], dx = x.all(0.0).if_below(x, dy, dy * slope))
                }
                Self::Elu => {
                    lanewise!(isa, [y, dy], [dx], dx = y.all(0.0).if_below(y, dy, dy * (y + 1.0)))
                }
                Self::Swish => lanewise!(isa, [x, dy], [dx], {
                    let gate = x.sigmoid();
                    dx = dy * (x * gate).mul_add(1.0 - gate, gate);
                }),
                Self::Gelu => lanewise!(isa, [x, dy], [dx], {
                    let [share, density] = x.normal();
                    dx = dy * x.mul_add(density, share);
                }),
            }
        })
    }
}
