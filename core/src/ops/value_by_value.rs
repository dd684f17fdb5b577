//! Arithmetic, and functions of one value at a time.

use super::{
    Kind,
    axes::{among, exact, numbers, paired, plain_number},
    isfinite, lt, r#where,
};
use crate::{
    Error, Result, Tensor,
    primitive::{Binary, Unary},
    program::pointwise::fusing,
};

/// `a` and `b` by `op`, or by `with_number` if `b` is a finite constant.
fn arithmetic(
    [a, b]: [&Tensor; 2],
    least: Kind,
    op: Binary,
    with_number: impl FnOnce(&Tensor, f32) -> Tensor,
) -> Result<Tensor> {
    exact(match plain_number(b).filter(|number| number.is_finite()) {
        Some(number) => {
            with_number(a, number).marked(least.max(a.kind()).max(b.kind()), a.is_single())
        }
        None => paired([a, b], least, |a, b| op.of(a, b))?,
    })
}

/// `op` of `x`, which leaves whole numbers whole.
fn keeping(op: Unary, x: &Tensor) -> Result<Tensor> {
    Ok(op.of(x).marked(x.kind().max(Kind::Places), x.is_single()))
}

operations! { "Value by value";
    /// `input + other`
    fn add(input: Tensor, other: Tensor) -> Tensor {
        arithmetic([&input, &other], Kind::Places, Binary::Add, |x, number| x + number)
    }

    /// `input - other`
    fn sub(input: Tensor, other: Tensor) -> Tensor {
        arithmetic([&input, &other], Kind::Places, Binary::Sub, |x, number| x - number)
    }

    /// `input * other`
    fn mul(input: Tensor, other: Tensor) -> Tensor {
        arithmetic([&input, &other], Kind::Truths, Binary::Mul, |x, number| x * number)
    }

    /// `input / other`
    fn div(input: Tensor, other: Tensor) -> Tensor {
        arithmetic([&input, &other], Kind::Numbers, Binary::Div, |x, number| x / number)
    }

    /// `input / other`, rounded down with the mode `floor` and towards zero with `trunc`.
    fn div_rounded(input: Tensor, other: Tensor, rounding_mode: String) -> Tensor {
        let (input, other) = (input.detach(), other.detach());
        let (kind, quotient) =
            (Kind::Places.max(input.kind()).max(other.kind()), div(&input, &other)?);
        let whole = if among("rounding mode", &rounding_mode, &["floor", "trunc"])? == "trunc" {
            quotient.sign() * Unary::Floor.of(quotient.abs())
        } else {
            // The quotient itself may have been rounded up to a whole number.
            let whole = div(sub(&input, remainder(&input, &other)?)?, &other)?;
            r#where(isfinite(&whole)?, Unary::Round.of(whole), floor(&quotient)?)?
        };
        exact(whole.marked(kind, quotient.is_single()))
    }

    /// What is left of `input` after dividing by `other`, with the sign of `other`.
    fn remainder(input: Tensor, other: Tensor) -> Tensor {
        exact(paired([&input, &other], Kind::Places, |a, b| Binary::Remainder.of(a, b))?)
    }

    /// `input` to the power of `exponent`.
    fn pow(input: Tensor, exponent: Tensor) -> Tensor {
        let power = |x: &Tensor, number| if number == 0.5 { x.sqrt() } else { x.powf(number) };
        let y = arithmetic([&input, &exponent], Kind::Places, Binary::Pow, power)?;
        if y.kind() == Kind::Numbers {
            return Ok(y);
        }
        match exponent.to_vec()?.into_iter().find(|number| *number < 0.0) {
            Some(number) => Err(Error::invalid(format!("whole numbers have no power {number}"))),
            None => keeping(Unary::Round, &y),
        }
    }

    /// The angle of the point at the height `input` above the position `other`.
    fn atan2(input: Tensor, other: Tensor) -> Tensor {
        paired([&input, &other], Kind::Numbers, |a, b| Binary::Atan2.of(a, b))
    }

    /// The larger of the two, or NaN if either is.
    fn maximum(input: Tensor, other: Tensor) -> Tensor {
        paired([&input, &other], Kind::Truths, |a, b| Binary::Maximum.of(a, b))
    }

    /// The smaller of the two, or NaN if either is.
    fn minimum(input: Tensor, other: Tensor) -> Tensor {
        paired([&input, &other], Kind::Truths, |a, b| Ok(-Binary::Maximum.of(-a, -b)?))
    }

    /// Each value raised to `min`, and then lowered to `max`. A value on a bound has no gradient,
    /// or half if that is a tensor.
    fn clamp(input: Tensor, min: Option<Tensor> = None, max: Option<Tensor> = None) -> Tensor {
        let Some(kind) = min.iter().chain(&max).map(Tensor::kind).max() else {
            return Err(Error::invalid("it needs `min` or `max`"));
        };
        let number = |bound: &Option<Tensor>, open: f32| {
            bound.as_ref().map_or(Some(open), plain_number).filter(|own| !own.is_nan())
        };
        if let (Some(low), Some(high)) =
            (number(&min, f32::NEG_INFINITY), number(&max, f32::INFINITY))
        {
            let y = Unary::Inside(low.min(high), high).of(&input);
            return Ok(y.marked(kind.max(input.kind()), input.is_single()));
        }
        let raised = min.iter().try_fold(input, maximum)?;
        max.iter().try_fold(raised, minimum)
    }

    /// The point at the share `weight` of the way from `input` to `end`.
    fn lerp(input: Tensor, end: Tensor, weight: Tensor) -> Tensor {
        let point = || {
            let way = cast(sub(&end, &input)?, Kind::Numbers)?;
            // From the nearer of the two, so that both are met exactly.
            let from_end = sub(&end, mul(&way, sub(1.0, &weight)?)?)?;
            r#where(lt(abs(&weight)?, 0.5)?, add(&input, mul(way, &weight)?)?, from_end)
        };
        fusing(point, |y| vec![y])
    }

    /// The same values as a constant.
    fn detach(input: Tensor) -> Tensor { Ok(input.detach()) }

    /// The values as another kind. Places are rounded towards zero, and all but zero is true.
    fn cast(input: Tensor, dtype: Kind) -> Tensor {
        match dtype {
            _ if dtype >= input.kind() => Ok(input.clone().marked(dtype, input.is_single())),
            Kind::Truths => super::ne(input, 0),
            _ => div_rounded(&input, 1, "trunc")
                .and_then(|y| exact(y.marked(dtype, input.is_single()))),
        }
    }

    /// `-input`
    fn neg(input: Tensor) -> Tensor { keeping(Unary::Neg, &input) }

    /// The size of each value.
    fn abs(input: Tensor) -> Tensor { keeping(Unary::Abs, &input) }

    /// -1, 0 or 1.
    fn sign(input: Tensor) -> Tensor { Ok(input.sign().marked_like(&input)) }

    /// The next whole number downwards.
    fn floor(input: Tensor) -> Tensor { keeping(Unary::Floor, &input) }

    /// The next whole number upwards.
    fn ceil(input: Tensor) -> Tensor { keeping(Unary::Ceil, &input) }

    /// The nearest number with so many `decimals`. From a half it goes to the even one.
    fn round(input: Tensor, decimals: i64 = 0) -> Tensor {
        let factor = 10_f64.powf(decimals.unsigned_abs() as f64) as f32;
        match decimals {
            0 => keeping(Unary::Round, &input),
            1.. => numbers(Unary::Round.of(&input * factor) / factor, &input),
            _ => numbers(Unary::Round.of(&input / factor) * factor, &input),
        }
    }

    /// `e^input`
    fn exp(input: Tensor) -> Tensor { numbers(input.exp(), &input) }

    /// `e^input - 1`, exact for small values.
    fn expm1(input: Tensor) -> Tensor { numbers(Unary::Expm1.of(&input), &input) }

    /// The natural logarithm.
    fn log(input: Tensor) -> Tensor { numbers(input.log(), &input) }

    /// `log(1 + input)`, exact for small values.
    fn log1p(input: Tensor) -> Tensor { numbers(input.log1p(), &input) }

    /// The square root.
    fn sqrt(input: Tensor) -> Tensor { numbers(input.sqrt(), &input) }

    /// `1 / sqrt(input)`
    fn rsqrt(input: Tensor) -> Tensor { reciprocal(sqrt(input)?) }

    /// `input * input`
    fn square(input: Tensor) -> Tensor {
        exact(input.square().marked(input.kind().max(Kind::Places), input.is_single()))
    }

    /// `1 / input`
    fn reciprocal(input: Tensor) -> Tensor { numbers(1.0 / &input, &input) }

    /// The sine.
    fn sin(input: Tensor) -> Tensor { numbers(input.sin(), &input) }

    /// The cosine.
    fn cos(input: Tensor) -> Tensor { numbers(input.cos(), &input) }

    /// The hyperbolic tangent.
    fn tanh(input: Tensor) -> Tensor { numbers(input.tanh(), &input) }

    /// `1 / (1 + e^-input)`
    fn sigmoid(input: Tensor) -> Tensor { numbers(input.sigmoid(), &input) }

    /// The error function.
    fn erf(input: Tensor) -> Tensor { numbers(input.erf(), &input) }
}
