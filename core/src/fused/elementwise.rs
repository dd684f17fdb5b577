//! Activations, arithmetic on large tensors, and sums with a ReLU in the same pass.

use feedbacknets_kernels::{Activation, Arithmetic, Isa, Repeated};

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
    if x.suits_kernels() && !trace::takes([x]) {
        activate_on_cpu(x, activation)
    } else {
        definition(x)
    }
}

pub(crate) fn activate_on_cpu(x: &Tensor, activation: Activation) -> Tensor {
    let values = x.values(x.layout());
    let y = values.like(activation.forward(Isa::best(), &values));
    let kept = activation.kept().of(values, y.clone());
    unary(x, (y, x.layout()), move |gradient| before(activation, kept, gradient))
}

/// The `gradient` carried back through an `activation`, of which this was `kept`.
pub(crate) fn before(activation: Activation, kept: Option<Values>, gradient: Values) -> Values {
    if matches!(activation, Activation::Plus(_)) {
        return gradient;
    }
    let kept = kept.as_ref().unwrap_or(&gradient);
    gradient.like(activation.input_gradient(Isa::best(), kept, &gradient))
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
    a.rank() == b.rank()
        && a.shape().iter().zip(b.shape()).map(|(a, b)| a.max(b)).product::<usize>() >= Values::MANY
        && a.suits_kernels()
        && b.suits_kernels()
        && !trace::takes([a, b])
}

/// The values that a `kernel` makes of the `operands`, which broadcast to `shape`.
fn zipped<const N: usize>(
    operands: [&Values; N],
    shape: &[usize],
    kernel: impl FnOnce([Repeated; N]) -> Vec<f32>,
) -> Values {
    let spread = operands.map(|own| own.clone().nearly_spread_to(shape));
    Values::new(
        kernel(spread.each_ref().map(|&(ref values, repeat)| Repeated { values, repeat })),
        shape.to_vec(),
    )
}

/// The second of three constants where the first is not zero, and else the third. They broadcast to `shape`.
pub(crate) fn choose(operands: [Tensor; 3], shape: &[usize]) -> Tensor {
    let operands = operands.map(|own| own.with_rank(shape.len()));
    let layout = common_layout(&operands);
    let (values, kernel) = (operands.map(|own| own.values(layout)), |all: [Repeated; 3]| {
        feedbacknets_kernels::choose(Isa::best(), all)
    });
    Tensor::wrap(zipped(values.each_ref(), &layout.arranged(shape), kernel).into_raw(), layout)
}

/// Runs the kernel of arithmetic on tensors that [suit it](suits_arithmetic), and whose shapes broadcast.
///
/// They must be constants, except in sums, differences, products and quotients.
pub(crate) fn arithmetic(op: Arithmetic, left: &Tensor, right: &Tensor) -> Tensor {
    let (isa, layout) = (Isa::best(), common_layout([left, right]));
    let operands = [left, right].map(|operand| operand.repeated_sample().unwrap_or(operand));
    let [a, b] = operands.map(|operand| operand.values(layout));
    let shapes = [a.shape(), b.shape()];
    let mut shape = Vec::from_iter(shapes[0].iter().zip(shapes[1].iter()).map(|(a, b)| *a.max(b)));
    shape[0] = left.shape()[0].max(right.shape()[0]);
    let apply = move |op: Arithmetic, a: &Values, b: &Values| {
        zipped([a, b], &shape, |[a, b]| op.apply(isa, a, b))
    };
    let y = apply(op, &a, &b);
    // What the gradient of each is multiplied or divided by.
    let wanted = operands.map(Tensor::is_differentiated);
    let factors = match op {
        Arithmetic::Multiply | Arithmetic::Gain => {
            [wanted[0].then_some((op, b)), wanted[1].then_some((Arithmetic::Multiply, a))]
        }
        Arithmetic::Divide => [Some((op, b)), wanted[1].then(|| (Arithmetic::Multiply, y.clone()))],
        _ => [None, None],
    };

    node(operands.map(|operand| Some((operand, layout))), (y, layout), move |gradient, needed| {
        let scaled = |side: usize, gradient: &Values| {
            factors[side]
                .as_ref()
                .map_or_else(|| gradient.clone(), |(op, factor)| apply(*op, gradient, factor))
        };
        let is_quotient = op == Arithmetic::Divide;
        let first = (needed[0] || is_quotient).then(|| scaled(0, &gradient));
        let second = needed[1].then(|| {
            let own = scaled(1, first.as_ref().filter(|_| is_quotient).unwrap_or(&gradient))
                .summed_to(&shapes[1]);
            match op {
                Arithmetic::Subtract | Arithmetic::Divide => {
                    own.like(Activation::Times(-1.0).forward(isa, &own))
                }
                _ => own,
            }
        });
        [first.filter(|_| needed[0]).map(|own| own.summed_to(&shapes[0])), second]
    })
}

pub(crate) fn common_layout<'a>(tensors: impl IntoIterator<Item = &'a Tensor>) -> Layout {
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
