//! Comparisons, truths, and choosing by them.

use super::{
    Kind,
    axes::{beside, paired},
};
use crate::{
    Error, Result, Tensor, dims,
    primitive::{Binary, Choose, Unary, broadcast},
};

fn compare(op: Binary, a: &Tensor, b: &Tensor) -> Result<Tensor> {
    let y = paired([a, b], Kind::Truths, |a, b| op.of(a, b))?;
    let is_single = y.is_single();
    Ok(y.marked(Kind::Truths, is_single))
}

pub(super) fn truths(x: Tensor) -> Result<Tensor> {
    if x.kind() == Kind::Truths { Ok(x) } else { ne(x, 0) }
}

operations! { "Choosing";
    /// `input == other`
    fn eq(input: Tensor, other: Tensor) -> Tensor { compare(Binary::Equal, &input, &other) }

    /// `input != other`
    fn ne(input: Tensor, other: Tensor) -> Tensor { logical_not(eq(input, other)?) }

    /// `input < other`
    fn lt(input: Tensor, other: Tensor) -> Tensor { compare(Binary::Less, &input, &other) }

    /// `input <= other`
    fn le(input: Tensor, other: Tensor) -> Tensor { compare(Binary::AtMost, &input, &other) }

    /// `input > other`
    fn gt(input: Tensor, other: Tensor) -> Tensor { lt(other, input) }

    /// `input >= other`
    fn ge(input: Tensor, other: Tensor) -> Tensor { le(other, input) }

    /// Whether each value is NaN.
    fn isnan(input: Tensor) -> Tensor {
        Ok(Unary::IsNan.of(&input).marked(Kind::Truths, input.is_single()))
    }

    /// Whether each value is neither infinite nor NaN.
    fn isfinite(input: Tensor) -> Tensor { le(super::abs(input.detach())?, f32::MAX) }

    /// Whether both are true. All but zero is.
    fn logical_and(input: Tensor, other: Tensor) -> Tensor {
        super::mul(truths(input)?, truths(other)?)
    }

    /// Whether either is true.
    fn logical_or(input: Tensor, other: Tensor) -> Tensor {
        logical_not(logical_and(logical_not(input)?, logical_not(other)?)?)
    }

    /// Whether each value is false.
    fn logical_not(input: Tensor) -> Tensor {
        let input = truths(input)?;
        Ok((1.0 - &input).marked_like(&input))
    }

    /// `input` where the `condition` is true, and `other` elsewhere.
    fn r#where(condition: Tensor, input: Tensor, other: Tensor) -> Tensor {
        if condition.kind() != Kind::Truths {
            return Err(Error::invalid("the condition must be truths, as a comparison gives them"));
        }
        let all = [&condition, &input, &other];
        let anchor = all.into_iter().find(|own| !own.device().is_cpu()).unwrap_or(&input);
        // A mask that was made on the CPU goes with any tensor too.
        let (condition, [a, b]) =
            (condition.to_again(&anchor.device()), [&input, &other].map(|x| beside(x, anchor)));
        let kind = input.kind().max(other.kind());
        Ok(Choose::of(&condition, &a, &b)?.marked(kind, all.into_iter().all(Tensor::is_single)))
    }

    /// `input` with `value` where the `mask` is true.
    fn masked_fill(input: Tensor, mask: Tensor, value: Tensor) -> Tensor {
        broadcast(&[dims(&input), dims(&mask)])?;
        if !value.is_single() {
            return Err(Error::shape("a single number to fill in", dims(&value)));
        }
        r#where(mask, super::cast(value, input.kind())?, input)
    }
}
