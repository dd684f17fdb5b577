//! The primitive operations, of which every other is a composition.
//!
//! Each is an [`Op`], and runs through [`apply`].

mod arrange;
mod binary;
pub(crate) mod journal;
mod product;
mod reduce;
mod take;
mod unary;

use std::{any::Any, sync::Arc};

pub(crate) use arrange::{Broadcast, Concat, Detach, Flip, Move, Permute, Reshape, Slice};
pub(crate) use binary::{Binary, Choose, broadcast};
use burn::{
    backend::{Dispatch, TensorMetadata, get_device_settings, ops::FloatTensorOps},
    tensor::{BoolDType, FloatDType, IntDType},
};
use journal::Rule;
pub(crate) use product::{Dense, Matmul, Solve};
pub(crate) use reduce::{Along, Ranking, Total};
pub(crate) use take::{Put, Take};
pub(crate) use unary::Unary;

use crate::{
    Error, Result, Tensor,
    fused::backward::attach,
    listing::{Graph, Id, is_listed},
    pass::tape::Tape,
    program::trace,
    tensor::{checked_len, raw::Raw},
};

/// From this many values on, a result is made only if the memory for it can be had.
const HUGE: usize = 1 << 28;

/// A primitive operation with its settings.
pub(crate) trait Op: Send + Sync + 'static {
    /// The shape of the result, or what is wrong with those of the `inputs`.
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>>;

    /// The result, which has this `shape`. Neither it nor an input is empty.
    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor>;

    /// The gradient of one input, written in operations so that it can be differentiated in turn.
    ///
    /// It may keep the axes that the input was broadcast along.
    fn backward(&self, step: Back) -> Result<Tensor>;

    /// Adds its form in ONNX to `graph`.
    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id>;

    /// How a first gradient goes through it.
    fn way_back(&self) -> WayBack {
        WayBack::Own
    }
}

/// Declares the operations that a program can hold.
macro_rules! primitives {
    ($($op:ident),*) => {
        /// An [`Op`] as a value that can be compared.
        #[derive(Clone, PartialEq)]
        pub(crate) enum Primitive {
            $($op($op)),*
        }

        impl Primitive {
            pub fn of(op: &dyn Any) -> Option<Self> {
                None$(.or_else(|| op.downcast_ref().cloned().map(Self::$op)))*
            }

            pub fn op(&self) -> &dyn Op {
                match self {
                    $(Self::$op(op) => op),*
                }
            }

            pub fn apply(&self, inputs: Vec<Tensor>) -> Result<Tensor> {
                match self {
                    $(Self::$op(op) => apply(Clone::clone(op), inputs)),*
                }
            }
        }
    };
}

primitives!(
    Unary, Binary, Choose, Along, Total, Reshape, Permute, Broadcast, Flip, Slice, Concat, Detach,
    Matmul, Dense
);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum WayBack {
    /// The evaluation is on Burn's tape already, with a backward pass of Burn's or of a kernel's.
    Own,
    /// [`Op::backward`] is put on the tape. That serves up to three inputs.
    Rule,
    /// The result is a constant.
    None,
}

/// What a backward rule knows.
#[derive(Clone, Copy)]
pub(crate) struct Back<'a> {
    pub inputs: &'a [Tensor],
    pub output: &'a Tensor,
    /// The gradient of the output.
    pub gradient: &'a Tensor,
    /// The position of the input whose gradient is wanted.
    pub by: usize,
}

/// What the form of an operation in ONNX is made from.
#[derive(Clone, Copy)]
pub(crate) struct Listed<'a> {
    /// What stands for each of the `inputs` in the graph.
    pub operands: &'a [Id],
    pub inputs: &'a [Tensor],
    /// The shape of the result.
    pub shape: &'a [usize],
}

/// The result of `op`, as a part of every gradient that is being taken.
pub(crate) fn apply(op: impl Op, mut inputs: Vec<Tensor>) -> Result<Tensor> {
    inputs[1..].iter().try_for_each(|other| inputs[0].check_same_device(other))?;
    let shape = op.shape(&Vec::from_iter(inputs.iter().map(Tensor::shape)))?;
    if check_room(&shape)? == 0 || inputs.iter().any(Tensor::is_empty) {
        return Ok(Tensor::full_on(shape, 0.0, &inputs[0].device()));
    }
    if let Some(deferred) = trace::defer(&op, &inputs, &shape) {
        return Ok(deferred);
    }
    match (op.way_back(), journal::of(&inputs)?) {
        (WayBack::Own, None) => op.evaluate(inputs, &shape),
        (WayBack::None, _) if !inputs.iter().any(is_listed) => {
            inputs.iter_mut().for_each(|input| *input = input.constant());
            op.evaluate(inputs, &shape)
        }
        (_, None) => by_rule(Arc::new(op), inputs, &shape),
        (way, Some(journal)) => {
            let (op, bare) = (Arc::new(op), inputs.iter().map(|x| x.bare().clone()).collect());
            let y = match way {
                WayBack::Rule => by_rule(op.clone(), bare, &shape)?,
                _ => op.evaluate(bare, &shape)?,
            };
            Ok(journal.note(Rule::Op(op), inputs, vec![y]).remove(0))
        }
    }
}

/// The number of values in `shape`, unless they are more than this machine could hold.
pub(crate) fn check_room(shape: &[usize]) -> Result<usize> {
    let fits = |&len: &usize| {
        len < HUGE || std::hint::black_box(Vec::<f32>::new()).try_reserve_exact(len).is_ok()
    };
    let len = checked_len(shape).filter(fits);
    len.ok_or_else(|| Error::shape("a result that fits into memory", shape))
}

fn by_rule(op: Arc<dyn Op>, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
    let constants = Vec::from_iter(inputs.iter().map(Tensor::constant));
    let output = op.evaluate(constants.clone(), shape)?;
    let (raw, layout) = (output.stored(), output.layout());
    let parents = [0, 1, 2].map(|at| inputs.get(at).map(Tensor::stored));
    let rule = move |gradient, needed: [bool; 3]| {
        let gradient = &Tensor::wrap(gradient, layout);
        [0, 1, 2].map(|by| {
            let input = constants.get(by).filter(|_| needed[by])?;
            let step = Back { inputs: &constants, output: &output, gradient, by };
            let found = input_gradient(&*op, step).unwrap_or_else(|error| {
                Tape::fail(error);
                input.zeros_like() * f32::NAN
            });
            Some(found.into_raw(input.layout()))
        })
    };
    Ok(Tensor::wrap(attach(parents, raw, rule), layout))
}

/// [`Op::backward`] in the shape of the input.
pub(crate) fn input_gradient(op: &dyn Op, step: Back) -> Result<Tensor> {
    let (mut found, shape) = (op.backward(step)?, step.inputs[step.by].shape());
    let added = found.rank() - shape.len();
    for axis in 0..found.rank() {
        if found.shape()[axis] > 1 && (axis < added || shape[axis - added] == 1) {
            found = found.sum_along(axis)?;
        }
    }
    found.reshape(shape)
}

/// The rule of an operation whose result is a constant.
fn no_gradient(step: Back) -> Result<Tensor> {
    Ok(step.inputs[step.by].zeros_like())
}

fn operands<const N: usize>(inputs: Vec<Tensor>) -> [Tensor; N] {
    inputs.try_into().expect("the callers of an operation know how many inputs it has")
}

/// How the device of `raw` stores truths.
fn truth_type(raw: &Raw) -> BoolDType {
    get_device_settings::<Dispatch>(&raw.device()).bool_dtype
}

fn of_truths(raw: Raw) -> Raw {
    <Dispatch as burn::backend::ops::BoolTensorOps<_>>::bool_into_float(raw, FloatDType::F32)
}

pub(crate) fn of_places(raw: Raw) -> Raw {
    <Dispatch as burn::backend::ops::IntTensorOps<_>>::int_into_float(raw, FloatDType::F32)
}

fn into_places(places: &Tensor) -> Raw {
    Dispatch::float_into_int(places.detach().raw(), IntDType::I32)
}
