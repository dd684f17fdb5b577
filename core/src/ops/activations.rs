//! The functions that follow a layer's sum.

use feedbacknets_kernels::Activation;

use super::{
    axes::{among, numbers},
    expm1, gt, r#where,
};
use crate::{
    Error, Tensor,
    fused::activate,
    primitive::{Choose, Unary},
};

fn hard_gate(x: &Tensor) -> Tensor {
    Unary::Inside(0.0, 6.0).of(x + 3.0) / 6.0
}

operations! { "Activations";
    /// `max(input, 0)`
    fn relu(input: Tensor) -> Tensor { Ok(input.relu().marked_like(&input)) }

    /// Each value moved between 0 and 6.
    fn relu6(input: Tensor) -> Tensor { hardtanh(input, 0, 6) }

    /// `input` above zero, and `negative_slope * input` elsewhere.
    fn leaky_relu(input: Tensor, negative_slope: f64 = 0.01) -> Tensor {
        numbers(input.leaky_relu(negative_slope as f32), &input)
    }

    /// `input` above zero, and `alpha * (e^input - 1)` elsewhere.
    fn elu(input: Tensor, alpha: f64 = 1.0) -> Tensor {
        if alpha == 1.0 && input.suits_kernels() {
            return numbers(input.elu(), &input);
        }
        let is_above = gt(&input, 0)?;
        let below = expm1(Choose::filled(&input, &is_above, 0.0)?)? * alpha as f32;
        numbers(r#where(is_above, &input, below)?, &input)
    }

    /// `input` times the normal distribution function there, or its approximation by `tanh`.
    fn gelu(input: Tensor, approximate: String = "none") -> Tensor {
        if among("approximation", &approximate, &["none", "tanh"])? == "none" {
            return numbers(input.gelu(), &input);
        }
        let definition = |input: &Tensor| {
            let x = input.clamp(-10.0, 10.0);
            let inner = (x.square() * 0.044715 + 1.0) * x * (2.0 / std::f32::consts::PI).sqrt();
            input * (inner * 2.0).sigmoid()
        };
        numbers(activate(&input, Activation::GeluByTanh, definition), &input)
    }

    /// `input * sigmoid(input)`
    fn silu(input: Tensor) -> Tensor { numbers(input.swish(), &input) }

    /// `input * tanh(softplus(input))`
    fn mish(input: Tensor) -> Tensor {
        numbers(activate(&input, Activation::Mish, |x| x * x.softplus().tanh()), &input)
    }

    /// `log(1 + e^(beta * input)) / beta`, or `input` itself where `beta * input` is above
    /// `threshold`.
    fn softplus(input: Tensor, beta: f64 = 1.0, threshold: f64 = 20.0) -> Tensor {
        // From 20 on, the softplus rounds to its argument anyway.
        if beta == 1.0 && threshold >= 20.0 && input.suits_kernels() {
            return numbers(input.softplus(), &input);
        }
        let scaled = &input * beta as f32;
        numbers(r#where(gt(&scaled, threshold)?, &input, scaled.softplus() / beta as f32)?, &input)
    }

    /// Each value moved between `min_val` and `max_val`.
    fn hardtanh(input: Tensor, min_val: f64 = -1.0, max_val: f64 = 1.0) -> Tensor {
        if min_val > max_val || min_val.is_nan() || max_val.is_nan() {
            return Err(Error::invalid(format!(
                "`min_val` {min_val} must be at most `max_val` {max_val}"
            )));
        }
        Ok(Unary::Inside(min_val as f32, max_val as f32).of(&input).marked_like(&input))
    }

    /// `relu6(input + 3) / 6`
    fn hardsigmoid(input: Tensor) -> Tensor {
        numbers(activate(&input, Activation::HardSigmoid, hard_gate), &input)
    }

    /// `input * hardsigmoid(input)`
    fn hardswish(input: Tensor) -> Tensor {
        numbers(activate(&input, Activation::HardSwish, |x| x * hard_gate(x)), &input)
    }
}
