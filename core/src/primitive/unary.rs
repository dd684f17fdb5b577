//! Functions of one value at a time.

use std::f32::consts::FRAC_2_SQRT_PI;

use burn::backend::{
    Dispatch,
    ops::{ActivationOps, FloatTensorOps},
};
use feedbacknets_kernels::Activation;

use super::{
    Back, Binary, Choose, Listed, Op, WayBack, no_gradient, of_truths, operands, truth_type,
};
use crate::{
    Result, Tensor,
    cpu::Values,
    fused::{activate_on_cpu, before},
    listing::{Graph, Id, Type},
    program::trace,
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

    pub fn kernel(self) -> Activation {
        macro_rules! alike {
            ($($name:ident $(($($setting:ident),+))?),*) => {
                match self {
                    Self::Neg => Activation::Times(-1.0),
                    Self::Power(2.0) => Activation::Square,
                    $(Self::$name $(($($setting),+))? => Activation::$name $(($($setting),+))?),*
                }
            };
        }
        alike! {
            Abs, Exp, Expm1, Log, Log1p, Sqrt, Sin, Cos, Erf, Tanh, Sigmoid, Relu, Softplus, Plus(number), Times(number),
            Over(number), Power(number), Clamp(low, high), Inside(low, high), Sign, Floor, Ceil, Round, IsNan
        }
    }

    /// The definition, for any device.
    fn by_burn(self, x: Tensor) -> Result<Tensor> {
        Ok(match self {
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
            Self::Tanh => x.map_raw(Dispatch::float_tanh),
            Self::Sigmoid => x.map_raw(Dispatch::sigmoid),
            Self::Relu => x.map_raw(Dispatch::relu),
            Self::Softplus => x.relu() + (-x.abs()).exp().log1p(),
            Self::Plus(number) => x.map_raw(|x| Dispatch::float_add_scalar(x, number.into())),
            Self::Times(number) => x.map_raw(|x| Dispatch::float_mul_scalar(x, number.into())),
            Self::Over(number) => x.map_raw(|x| Dispatch::float_div_scalar(x, number.into())),
            Self::Power(number) => x.map_raw(|x| Dispatch::float_powf_scalar(x, number.into())),
            Self::Clamp(low, high) => x.map_raw(|x| {
                Dispatch::float_clamp_max(Dispatch::float_clamp_min(x, low.into()), high.into())
            }),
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
}

impl Op for Unary {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        Ok(inputs[0].to_vec())
    }

    fn evaluate(&self, inputs: Vec<Tensor>, _: &[usize]) -> Result<Tensor> {
        let [x] = operands(inputs);
        // Burn gives the same bits for these, and may reuse the memory.
        let is_arithmetic =
            matches!(self, Self::Neg | Self::Plus(_) | Self::Times(_) | Self::Over(_));
        if !x.suits_kernels() || (is_arithmetic && x.len() < Values::MANY) {
            return self.by_burn(x);
        }
        Ok(activate_on_cpu(&x, self.kernel()))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        let (x, y, gradient) = (&step.inputs[0], step.output, step.gradient);
        let is_plain =
            |own: &Tensor| own.deferred().is_none() && own.suits_kernels() && own.is_constant();
        if !trace::is_tracing() && [x, y, gradient].into_iter().all(is_plain) {
            let (kernel, layout) = (self.kernel(), y.layout());
            let kept = kernel.kept().of(x, y).map(|own| own.values(layout));
            return Ok(Tensor::wrap(
                before(kernel, kept, gradient.values(layout)).into_raw(),
                layout,
            ));
        }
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

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let x = step.operands[0];
        macro_rules! alike {
    ($($name:ident),*; $($others:tt)*) => {
        match *self {
            $(Self::$name => graph.apply(stringify!($name), &[x]),)*
            $($others)*
        }
    };
}
        Ok(alike! {
            Neg, Abs, Exp, Log, Sqrt, Sin, Cos, Erf, Tanh, Sigmoid, Relu, Softplus, Sign, Floor, Ceil, Round;
            Self::Expm1 => {
                let (half, grown) = (graph.with_number("Mul", x, 0.5), graph.apply("Exp", &[x]));
                let factors = [graph.apply("Tanh", &[half]), graph.with_number("Add", grown, 1.0)];
                graph.apply("Mul", &factors)
            }
            Self::Log1p => {
                let sum = graph.with_number("Add", x, 1.0);
                graph.apply("Log", &[sum])
            }
            Self::Plus(number) => graph.with_number("Add", x, number),
            Self::Times(number) => graph.with_number("Mul", x, number),
            Self::Over(number) => graph.with_number("Div", x, number),
            Self::Power(number) => graph.with_number("Pow", x, number),
            Self::Clamp(low, high) | Self::Inside(low, high) => {
                let operands = [x, graph.number(low), graph.number(high)];
                graph.apply("Clip", &operands)
            }
            Self::IsNan => {
                let truths = graph.apply("IsNaN", &[x]);
                graph.cast(truths, Type::Float)
            }
        })
    }
}
