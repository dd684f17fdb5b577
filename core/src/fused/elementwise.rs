//! Activations, arithmetic on large tensors, and sums with a ReLU in the same pass.

use burn::backend::{Dispatch, ops::FloatTensorOps};
use feedbacknets_kernels::{Activation, Arithmetic, Isa};

use super::cpu::{node, unary};
use crate::{Error, Result, Tensor, cpu::Values, program::trace, tensor::Layout};

/// The terms that one pass adds.
const MAX_FUSED: usize = 4;

/// Applies an activation, whose `definition` is in operations that any device has.
pub(crate) fn activate(
    x: &Tensor,
    activation: Activation,
    definition: impl FnOnce(&Tensor) -> Tensor,
) -> Tensor {
    if !x.suits_kernels() || trace::takes([x]) {
        return definition(x);
    }
    let values = x.values(x.layout());
    let y = values.like(activation.forward(Isa::best(), &values));
    let kept = if activation.keeps_output() { y.clone() } else { values };
    unary(x, (y, x.layout()), move |gradient| {
        kept.like(activation.input_gradient(Isa::best(), &kept, &gradient))
    })
}

/// `x * factor`
pub(crate) fn scale(x: Tensor, factor: f32) -> Tensor {
    if !suits_arithmetic(&x, &x) {
        return x.map_raw(|x| Dispatch::float_mul_scalar(x, factor.into()));
    }
    let scaled = move |values: Values| {
        values.like(feedbacknets_kernels::scale(Isa::best(), &values, factor))
    };
    unary(&x, (scaled(x.values(x.layout())), x.layout()), scaled)
}

/// `x * (1 + f)`, for shapes that broadcast.
pub fn gain(x: &Tensor, f: &Tensor) -> Result<Tensor> {
    if suits_arithmetic(x, f) {
        Ok(arithmetic(Arithmetic::Gain, x, f))
    } else {
        x.try_mul(&(f + 1.0))
    }
}

pub(crate) fn suits_arithmetic(a: &Tensor, b: &Tensor) -> bool {
    a.len().max(b.len()) >= Values::MANY
        && a.rank() == b.rank()
        && a.suits_kernels()
        && b.suits_kernels()
        && !trace::takes([a, b])
}

/// Runs the kernel of arithmetic on tensors that [suit it](suits_arithmetic), and whose shapes broadcast.
pub(crate) fn arithmetic(op: Arithmetic, left: &Tensor, right: &Tensor) -> Tensor {
    let (isa, layout) = (Isa::best(), common_layout([left, right]));
    let operands = [left, right].map(|operand| operand.repeated_sample().unwrap_or(operand));
    let [a, b] = operands.map(|operand| operand.values(layout));
    let shapes = [a.shape(), b.shape()];
    let mut shape = Vec::from_iter(shapes[0].iter().zip(shapes[1].iter()).map(|(a, b)| *a.max(b)));
    shape[0] = left.shape()[0].max(right.shape()[0]);
    let y = Values::new(
        op.apply(isa, &a.clone().spread_to(&shape), &b.clone().spread_to(&shape)),
        shape.clone(),
    );
    // In a product, the gradient of each needs the other.
    let is_product = matches!(op, Arithmetic::Multiply | Arithmetic::Gain);
    let factors = [(b, left, op), (a, right, Arithmetic::Multiply)]
        .map(|(other, own, op)| (is_product && own.is_differentiated()).then_some((other, op)));

    node(operands.map(|operand| Some((operand, layout))), (y, layout), move |gradient, needed| {
        [0, 1].map(|side| {
            let full = match &factors[side] {
                _ if !needed[side] => return None,
                Some((other, op)) => {
                    gradient.like(op.apply(isa, &gradient, &other.clone().spread_to(&shape)))
                }
                None if (op, side) == (Arithmetic::Subtract, 1) => {
                    gradient.like(feedbacknets_kernels::scale(isa, &gradient, -1.0))
                }
                None => gradient.clone(),
            };
            Some(full.summed_to(&shapes[side]))
        })
    })
}

fn common_layout<'a>(tensors: impl IntoIterator<Item = &'a Tensor>) -> Layout {
    tensors
        .into_iter()
        .map(Tensor::layout)
        .find(|&layout| layout != Layout::Plain)
        .unwrap_or(Layout::Plain)
}

/// `parameter - change`, for constants of one shape. On the CPU it takes the memory of `change`.
pub fn descend(parameter: &Tensor, change: Tensor) -> Result<Tensor> {
    parameter.check_same_device(&change)?;
    if change.shape() != parameter.shape() {
        return Err(Error::shape(
            format!("a change of shape {:?} from the optimiser's rule", parameter.shape()),
            change.shape(),
        ));
    }
    if !parameter.device().is_cpu() {
        return Ok(parameter - change);
    }
    let mut values = Values::of(change.into_raw(Layout::Plain));
    feedbacknets_kernels::subtract_from(Isa::best(), &Values::of(parameter.raw()), &mut values);
    Ok(Tensor::plain(values.into_raw()))
}

/// The sum of `terms` in their order, then a ReLU if asked.
pub fn sum(terms: &[Tensor], relu: bool) -> Result<Tensor> {
    let (first, others) =
        terms.split_first().ok_or_else(|| Error::invalid("there are no tensors to add"))?;
    let is_like_first = |term: &Tensor| term.shape() == first.shape() && term.suits_kernels();
    if (2..=MAX_FUSED).contains(&terms.len())
        && terms.iter().all(is_like_first)
        && !trace::takes(terms)
    {
        return Ok(sum_on_cpu(terms, relu));
    }
    let total = others.iter().try_fold(first.clone(), |total, term| total.try_add(term))?;
    Ok(if relu { total.relu() } else { total })
}

fn sum_on_cpu(terms: &[Tensor], relu: bool) -> Tensor {
    let (layout, len, batch) = (common_layout(terms), terms[0].len(), terms[0].shape()[0]);
    // A term that is one sample repeated is read as that sample.
    let inputs: [_; MAX_FUSED] = std::array::from_fn(|index| {
        terms.get(index).map(|term| (term.repeated_sample().unwrap_or(term), layout))
    });
    let values: Vec<_> = inputs.iter().flatten().map(|(term, _)| term.values(layout)).collect();
    let shapes: Vec<_> = values.iter().map(Values::shape).collect();
    let mut shape = shapes[0].clone();
    shape[0] = batch;
    let slices: Vec<&[f32]> = values.iter().map(|values| &**values).collect();
    let total =
        Values::new(feedbacknets_kernels::sum(Isa::best(), &slices, len, len / batch, relu), shape);
    let activated = relu.then(|| total.clone());

    node(inputs, (total, layout), move |gradient, needed| {
        let gradient = gradient.before_relu(activated);
        std::array::from_fn(|index| {
            needed[index].then(|| gradient.clone().summed_to(&shapes[index]))
        })
    })
}
