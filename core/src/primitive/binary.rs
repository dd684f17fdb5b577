//! Functions of two or three values at a time, whose shapes broadcast.

use std::f32::consts::PI;

use burn::{
    backend::{Dispatch, ops::FloatTensorOps},
    tensor::BoolDType,
};
use feedbacknets_kernels::{Arithmetic, waiting};

use super::{
    Back, Listed, Op, Unary, WayBack, apply, no_gradient, of_truths, operands, truth_type,
};
use crate::{
    Error, Result, Tensor,
    fused::{arithmetic, choose, common_layout, suits_arithmetic},
    listing::{Graph, Id, Type},
    tensor::raw::Raw,
};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Atan2,
    /// With the sign of the divisor.
    Remainder,
    /// NaN if either is. A tie shares its gradient.
    Maximum,
    Equal,
    Less,
    AtMost,
}

/// The second input where the first is not zero, and else the third.
#[derive(Clone, PartialEq)]
pub(crate) struct Choose;

/// The shape that all of `shapes` broadcast to.
pub(crate) fn broadcast(shapes: &[&[usize]]) -> Result<Vec<usize>> {
    let mut all = vec![1; shapes.iter().map(|shape| shape.len()).max().unwrap_or(0)];
    for (at, shape) in shapes.iter().enumerate() {
        for (own, &size) in all.iter_mut().rev().zip(shape.iter().rev()) {
            if *own == 1 {
                *own = size;
            } else if size != *own && size != 1 {
                let others = broadcast(&shapes[..at])?;
                return Err(Error::shape(
                    format!("a shape that broadcasts with {others:?}"),
                    shape,
                ));
            }
        }
    }
    Ok(all)
}

impl Binary {
    pub fn of(self, a: impl Into<Tensor>, b: impl Into<Tensor>) -> Result<Tensor> {
        apply(self, vec![a.into(), b.into()])
    }

    pub fn kernel(self) -> Arithmetic {
        match self {
            Self::Add => Arithmetic::Add,
            Self::Sub => Arithmetic::Subtract,
            Self::Mul => Arithmetic::Multiply,
            Self::Div => Arithmetic::Divide,
            Self::Pow => Arithmetic::Power,
            Self::Atan2 => Arithmetic::Atan2,
            Self::Remainder => Arithmetic::Remainder,
            Self::Maximum => Arithmetic::Maximum,
            Self::Equal => Arithmetic::Equal,
            Self::Less => Arithmetic::Less,
            Self::AtMost => Arithmetic::AtMost,
        }
    }
}

impl Choose {
    pub fn of(condition: &Tensor, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        apply(Self, vec![condition.detach(), a.clone(), b.clone()])
    }

    /// `x`, with `value` where `condition` holds.
    pub fn filled(x: &Tensor, condition: &Tensor, value: f32) -> Result<Tensor> {
        Self::of(condition, &Tensor::full_on([1], value, &x.device()), x)
    }
}

/// Burn's `op` on two tensors of one rank.
fn zip([a, b]: [Tensor; 2], op: impl FnOnce(Raw, Raw) -> Raw) -> Tensor {
    let layout = common_layout([&a, &b]);
    let (a, b) = (a.into_raw(layout), b.into_raw(layout));
    Tensor::wrap(waiting(|| op(a, b)), layout)
}

/// Not all of Burn's operations broadcast on all devices.
fn spread<const N: usize>(inputs: [Tensor; N], shape: &[usize]) -> [Tensor; N] {
    inputs.map(|x| match x.shape() == shape {
        true => x,
        false => x.broadcast_to(shape).expect("the shape rule has checked that"),
    })
}

impl Op for Binary {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        broadcast(inputs)
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        let both = operands(inputs).map(|own| own.with_rank(shape.len()));
        if suits_arithmetic(&both[0], &both[1]) {
            return Ok(arithmetic(self.kernel(), &both[0], &both[1]));
        }
        let compare = |both, op: fn(Raw, Raw, BoolDType) -> Raw| {
            zip(spread(both, shape), |a, b| {
                let stored_as = truth_type(&a);
                of_truths(op(a, b, stored_as))
            })
        };
        Ok(match self {
            Self::Add => zip(both, Dispatch::float_add),
            Self::Sub => zip(both, Dispatch::float_sub),
            Self::Mul => zip(both, Dispatch::float_mul),
            Self::Div => zip(both, Dispatch::float_div),
            Self::Pow => zip(spread(both, shape), Dispatch::float_powf),
            Self::Atan2 => zip(spread(both, shape), Dispatch::float_atan2),
            Self::Remainder => zip(spread(both, shape), Dispatch::float_remainder),
            Self::Maximum => {
                let [a, b] = &both;
                Choose::of(&(Self::Less.of(a, b)? + Unary::IsNan.of(b)), b, a)?
            }
            Self::Equal => compare(both, Dispatch::float_equal),
            Self::Less => compare(both, Dispatch::float_lower),
            Self::AtMost => compare(both, Dispatch::float_lower_equal),
        })
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        let Back { inputs, output: y, gradient, by } = step;
        let (a, b, own, other) = (&inputs[0], &inputs[1], &inputs[by], &inputs[1 - by]);
        let zero = || Tensor::full_on([1], 0.0, &a.device());
        Ok(match (self, by) {
            (Self::Add, _) | (Self::Sub | Self::Remainder, 0) => gradient.clone(),
            (Self::Sub, _) => -gradient,
            (Self::Mul, _) => gradient * other,
            (Self::Div, 0) => gradient / b,
            (Self::Div, _) => -gradient * (y / b),
            // Where the power is flat, the formula would multiply zero by infinity.
            (Self::Pow, 0) => {
                let lower = Choose::filled(&(b - 1.0), &Self::Equal.of(b, zero())?, 0.0)?;
                gradient * b * Self::Pow.of(a, lower)?
            }
            (Self::Pow, _) => {
                let is_flat = Self::Equal.of(a, zero())? * Self::AtMost.of(zero(), b)?;
                gradient * y * Choose::filled(a, &is_flat, 1.0)?.log()
            }
            (Self::Atan2, _) => {
                let squares = a.square() + b.square();
                let squares = Choose::filled(&squares, &Self::Equal.of(&squares, zero())?, 1.0)?;
                gradient * if by == 0 { b.clone() } else { -a } / squares
            }
            (Self::Remainder, _) => gradient * Unary::Round.of((y - a) / b),
            (Self::Maximum, _) => {
                let shared = gradient * (1.0 - Self::Equal.of(a, b)? * 0.5);
                Choose::filled(&shared, &Self::Less.of(own, other)?, 0.0)?
            }
            (Self::Equal | Self::Less | Self::AtMost, _) => no_gradient(step)?,
        })
    }

    fn way_back(&self) -> WayBack {
        match self {
            Self::Add | Self::Sub | Self::Mul | Self::Div => WayBack::Own,
            Self::Pow | Self::Atan2 | Self::Remainder | Self::Maximum => WayBack::Rule,
            Self::Equal | Self::Less | Self::AtMost => WayBack::None,
        }
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let (a, b) = (step.operands[0], step.operands[1]);
        let mut compare = |operator| {
            let truths = graph.apply(operator, &[a, b]);
            graph.cast(truths, Type::Float)
        };
        Ok(match self {
            Self::Equal => compare("Equal"),
            Self::Less => compare("Less"),
            Self::AtMost => compare("LessOrEqual"),
            Self::Add => graph.apply("Add", &[a, b]),
            Self::Sub => graph.apply("Sub", &[a, b]),
            Self::Mul => graph.apply("Mul", &[a, b]),
            Self::Div => graph.apply("Div", &[a, b]),
            Self::Pow => graph.apply("Pow", &[a, b]),
            Self::Maximum => graph.apply("Max", &[a, b]),
            Self::Remainder => {
                let rest = graph.apply_with("Mod", &[a, b], [("fmod", 1.into())]);
                let (signs, moved) =
                    (graph.apply("Mul", &[rest, b]), graph.apply("Add", &[rest, b]));
                let differ = graph.with_number("Less", signs, 0.0);
                graph.apply("Where", &[differ, moved, rest])
            }
            Self::Atan2 => {
                let [is_level, is_below, is_behind] = [("Equal", a), ("Less", a), ("Less", b)]
                    .map(|(test, x)| graph.with_number(test, x, 0.0));
                let ([zero, up, down], ratio) =
                    ([0.0, PI, -PI].map(|own| graph.number(own)), graph.apply("Div", &[a, b]));
                let (slope, turn) = (
                    graph.apply("Where", &[is_level, zero, ratio]),
                    graph.apply("Where", &[is_below, down, up]),
                );
                let terms =
                    [graph.apply("Atan", &[slope]), graph.apply("Where", &[is_behind, turn, zero])];
                graph.apply("Add", &terms)
            }
        })
    }
}

impl Op for Choose {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        broadcast(inputs)
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        if inputs[0].suits_kernels() {
            return Ok(choose(operands(inputs), shape));
        }
        let [condition, a, b] = spread(operands(inputs), shape).map(|x| x.raw());
        let stored_as = truth_type(&condition);
        Ok(Tensor::plain(waiting(|| {
            let is_second = Dispatch::float_equal_elem(condition, 0.0.into(), stored_as);
            Dispatch::float_mask_where(a, is_second, b)
        })))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        let (condition, zero) = (&step.inputs[0], Tensor::full_on([1], 0.0, &step.output.device()));
        match step.by {
            1 => Self::of(condition, step.gradient, &zero),
            _ => Self::of(condition, &zero, step.gradient),
        }
    }

    fn way_back(&self) -> WayBack {
        WayBack::Rule
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let condition = graph.cast(step.operands[0], Type::Bool);
        Ok(graph.apply("Where", &[condition, step.operands[1], step.operands[2]]))
    }
}
