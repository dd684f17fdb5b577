//! Functions of one value at a time.

use std::f32::consts::FRAC_2_SQRT_PI;

use burn::backend::{
    Dispatch,
    ops::{ActivationOps, FloatTensorOps},
};
use feedbacknets_kernels::Activation;

use super::{Back, Binary, Choose, Op, WayBack, no_gradient, of_truths, operands, truth_type};
use crate::{
    Result, Tensor,
    fused::{activate, scale},
    tensor::raw::Raw,
};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Unary {
    Neg,
    Abs,
    Exp,
    Expm1,
    Log,
    Log1p,
    Sqrt,
    Sin,
    Cos,
    Erf,
    Tanh,
    Sigmoid,
    Relu,
    Softplus,
    Plus(f32),
    Times(f32),
    Over(f32),
    Power(f32),
    /// Between two finite bounds.
    Clamp(f32, f32),
    /// Between two bounds in order, which may be infinite, and on which there is no gradient. NaN stays.
    Inside(f32, f32),
    Sign,
    Floor,
    Ceil,
    /// To the nearest whole number, and from a half to the even one.
    Round,
    IsNan,
}

impl Unary {
    pub fn of(self, x: impl Into<Tensor>) -> Tensor {
        super::apply(self, vec![x.into()]).expect("any shape will do")
    }
}

impl Op for Unary {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        Ok(inputs[0].to_vec())
    }

    fn evaluate(&self, inputs: Vec<Tensor>, _: &[usize]) -> Result<Tensor> {
        let [x] = operands(inputs);
        let fused = |kernel, op: fn(Raw) -> Raw| activate(&x, kernel, |x| x.clone().map_raw(op));
        Ok(match *self {
            Self::Neg => x.map_raw(Dispatch::float_neg),
            Self::Abs => x.map_raw(Dispatch::float_abs),
            Self::Exp => x.map_raw(Dispatch::float_exp),
            Self::Expm1 => (&x * 0.5).tanh() * (x.exp() + 1.0),
            Self::Log => x.map_raw(Dispatch::float_log),
            Self::Log1p => x.map_raw(Dispatch::float_log1p),
            Self::Sqrt => x.map_raw(Dispatch::float_sqrt),
            Self::Sin => x.map_raw(Dispatch::float_sin),
            Self::Cos => x.map_raw(Dispatch::float_cos),
            Self::Erf => x.map_raw(Dispatch::float_erf),
            Self::Tanh => fused(Activation::Tanh, Dispatch::float_tanh),
            Self::Sigmoid => fused(Activation::Sigmoid, Dispatch::sigmoid),
            Self::Relu => fused(Activation::Relu, Dispatch::relu),
            Self::Softplus => x.relu() + (-x.abs()).exp().log1p(),
            Self::Plus(number) => x.map_raw(|x| Dispatch::float_add_scalar(x, number.into())),
            Self::Times(number) => scale(x, number),
            Self::Over(number) => x.map_raw(|x| Dispatch::float_div_scalar(x, number.into())),
            Self::Power(number) => x.map_raw(|x| Dispatch::float_powf_scalar(x, number.into())),
            Self::Clamp(low, high) => x.map_raw(|x| {
                Dispatch::float_clamp_max(Dispatch::float_clamp_min(x, low.into()), high.into())
            }),
            Self::Inside(low, high) if x.suits_kernels() => {
                let values = x.values(x.layout());
                let inside = values.iter().map(|value| value.clamp(low, high));
                Tensor::wrap(values.like(inside.collect()).into_raw(), x.layout())
            }
            Self::Inside(low, high) => {
                let bound = |value| Tensor::full_on([1], value, &x.device());
                let raised = Choose::filled(&x, &Binary::Less.of(&x, bound(low))?, low)?;
                Choose::filled(&raised, &Binary::Less.of(bound(high), &x)?, high)?
            }
            Self::Sign => x.map_raw(Dispatch::float_sign),
            Self::Floor => x.map_raw(Dispatch::float_floor),
            Self::Ceil => x.map_raw(Dispatch::float_ceil),
            Self::Round => x.map_raw(Dispatch::float_round),
            Self::IsNan => x.map_raw(|x| {
                let stored_as = truth_type(&x);
                of_truths(Dispatch::float_is_nan(x, stored_as))
            }),
        })
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        let (x, y, gradient) = (&step.inputs[0], step.output, step.gradient);
        let zero = || Tensor::full_on([1], 0.0, &x.device());
        Ok(match *self {
            Self::Neg => -gradient,
            Self::Abs => gradient * x.sign(),
            Self::Exp => gradient * y,
            Self::Expm1 => gradient * x.exp(),
            Self::Log => gradient / x,
            Self::Log1p => gradient / (x + 1.0),
            Self::Sqrt => gradient / (y * 2.0),
            Self::Sin => gradient * x.cos(),
            Self::Cos => -gradient * x.sin(),
            Self::Erf => gradient * (-x.square()).exp() * FRAC_2_SQRT_PI,
            Self::Tanh => gradient * (1.0 - y.square()),
            Self::Sigmoid => gradient * y * (1.0 - y),
            Self::Relu => Choose::of(y, gradient, &zero())?,
            Self::Softplus => gradient * x.sigmoid(),
            Self::Plus(_) => gradient.clone(),
            Self::Times(number) => gradient * number,
            Self::Over(number) => gradient / number,
            Self::Power(number) => gradient * x.powf(number - 1.0) * number,
            Self::Clamp(..) => Choose::of(&Binary::Equal.of(x, y)?, gradient, &zero())?,
            Self::Inside(low, high) => {
                let bound = |value| Tensor::full_on([1], value, &x.device());
                let is_inside =
                    Binary::Less.of(bound(low), x)? * Binary::Less.of(x, bound(high))?;
                Choose::of(&is_inside, gradient, &zero())?
            }
            Self::Sign | Self::Floor | Self::Ceil | Self::Round | Self::IsNan => no_gradient(step)?,
        })
    }

    fn way_back(&self) -> WayBack {
        match self {
            // The two kinks in the formula of the softplus cancel, but their gradients at zero would not.
            Self::Expm1 | Self::Softplus | Self::Inside(..) => WayBack::Rule,
            Self::Sign | Self::Floor | Self::Ceil | Self::Round | Self::IsNan => WayBack::None,
            _ => WayBack::Own,
        }
    }
}
