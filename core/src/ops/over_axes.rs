//! Sums, moments and other functions of whole axes.

use super::{
    Kind,
    axes::{axis, exact, narrowed, numbers, reduced, resized, shaped},
    choosing::truths,
    eq, gt, logical_not, ne, transpose,
};
use crate::{
    Result, Tensor,
    primitive::{Along, Choose, Unary},
};

fn total(x: &Tensor, axis: usize) -> Result<Tensor> {
    if x.len() == x.shape()[axis] && !x.is_empty() { Ok(x.sum()) } else { x.sum_along(axis) }
}

/// `x^exponent`, whose gradient at zero counts as zero.
fn power(x: &Tensor, exponent: f32) -> Result<Tensor> {
    let is_zero = eq(x, 0)?;
    let safe = Choose::filled(x, &is_zero, 1.0)?;
    let y = if exponent == 0.5 { safe.sqrt() } else { safe.powf(exponent) };
    Choose::filled(&y, &is_zero, 0_f32.powf(exponent))
}

fn variance(x: &Tensor, axis: usize, correction: Option<f64>) -> Result<Tensor> {
    let count = (x.shape()[axis] as f64 - correction.unwrap_or(1.0)).max(0.0);
    Ok(total(&(x - x.mean_along(axis)?).square(), axis)? / count as f32)
}

fn ones(x: &Tensor, size: usize) -> Tensor {
    Tensor::full_on(resized(x.shape(), 0, size), 1.0, &x.device())
}

/// What `work` makes of `x` with `axis` as the first, along which a slice is one run of memory.
fn in_front(x: &Tensor, axis: usize, work: fn(&Tensor) -> Result<Tensor>) -> Result<Tensor> {
    let turned = transpose(x, 0, axis)?;
    let runs = turned.reshape([turned.len()])?.reshape(turned.shape())?;
    transpose(work(&runs)?, 0, axis)
}

/// Each round doubles the number of factors that a place has.
fn running_product(x: &Tensor) -> Result<Tensor> {
    let size = x.shape()[0];
    let mut reaches = (0..usize::BITS).map(|round| 1 << round).take_while(|&reach| reach < size);
    reaches.try_fold(x.clone(), |x, reach| {
        Ok(Tensor::concat(&[ones(&x, reach), narrowed(&x, 0, 0, size - reach)?], 0)? * x)
    })
}

/// By halves, so that the gradient needs no division and is right at a zero.
fn product(x: &Tensor) -> Result<Tensor> {
    let (size, part) = (x.shape()[0], |start, len| narrowed(x, 0, start, len));
    match size {
        0 => Ok(ones(x, 1)),
        1 => Ok(x.clone()),
        _ if size.is_multiple_of(2) => product(&(part(0, size / 2)? * part(size / 2, size / 2)?)),
        _ => Ok(product(&part(0, size - 1)?)? * part(size - 1, 1)?),
    }
}

/// The sum over the axes `dim`. That of all values leaves them in the order in which they are stored.
fn sums(x: &Tensor, dim: Option<Vec<i64>>, keepdim: bool, kind: Kind) -> Result<Tensor> {
    if dim.is_none() && !keepdim && !x.is_empty() {
        return shaped(&x.sum(), &[], kind);
    }
    reduced(x, (dim, keepdim), kind, total)
}

fn summed_kind(x: &Tensor) -> Kind {
    x.kind().max(Kind::Places)
}

operations! { "Over axes";
    /// The sum over the axes `dim`, or over all. With `keepdim` they stay, with size one.
    fn sum(input: Tensor, dim: Option<Vec<i64>> = None, keepdim: bool = false) -> Tensor {
        exact(sums(&input, dim, keepdim, summed_kind(&input))?)
    }

    /// The mean.
    fn mean(input: Tensor, dim: Option<Vec<i64>> = None, keepdim: bool = false) -> Tensor {
        let sums = sums(&input, dim, keepdim, Kind::Numbers)?;
        numbers(&sums / (input.len() / sums.len().max(1)) as f32, &sums)
    }

    /// The product.
    fn prod(input: Tensor, dim: Option<Vec<i64>> = None, keepdim: bool = false) -> Tensor {
        exact(reduced(&input, (dim, keepdim), summed_kind(&input), |x, axis| in_front(x, axis, product))?)
    }

    /// The variance. Its sum of squares is divided by the count less `correction`, which is 1
    /// unless it is given.
    fn var(
        input: Tensor, dim: Option<Vec<i64>> = None, correction: Option<f64> = 1,
        keepdim: bool = false,
    ) -> Tensor {
        reduced(&input, (dim, keepdim), Kind::Numbers, |x, axis| variance(x, axis, correction))
    }

    /// The standard deviation, with the arguments of `var`.
    fn std(
        input: Tensor, dim: Option<Vec<i64>> = None, correction: Option<f64> = 1,
        keepdim: bool = false,
    ) -> Tensor {
        let variance = var(input, dim, correction, keepdim)?;
        numbers(power(&variance, 0.5)?, &variance)
    }

    /// The length of the values as a vector, by the norm of order `p`. Its gradient at zero is
    /// zero.
    fn norm(
        input: Tensor, p: Option<f64> = 2, dim: Option<Vec<i64>> = None, keepdim: bool = false,
    ) -> Tensor {
        reduced(&input, (dim, keepdim), Kind::Numbers, |x, axis| match p.unwrap_or(2.0) as f32 {
            0.0 => total(&ne(x, 0)?, axis),
            1.0 => total(&x.abs(), axis),
            2.0 => power(&total(&x.square(), axis)?, 0.5),
            f32::INFINITY => Along::Largest(axis).of(&x.abs()),
            f32::NEG_INFINITY => Ok(-Along::Largest(axis).of(&-x.abs())?),
            p => power(&total(&power(&x.abs(), p)?, axis)?, 1.0 / p),
        })
    }

    /// `log(sum(exp(input)))`, without overflow.
    fn logsumexp(input: Tensor, dim: Vec<i64>, keepdim: bool = false) -> Tensor {
        reduced(&input, (Some(dim), keepdim), Kind::Numbers, |x, axis| {
            if x.is_empty() {
                return Ok(x.sum_along(axis)?.log());
            }
            let largest = Along::Largest(axis).of(&x.detach())?;
            let shift = Unary::Inside(f32::MIN, f32::MAX).of(largest);
            Ok((x - &shift).exp().sum_along(axis)?.log() + shift)
        })
    }

    /// Whether any value is true.
    fn any(input: Tensor, dim: Option<Vec<i64>> = None, keepdim: bool = false) -> Tensor {
        match dim.as_ref().is_some_and(Vec::is_empty) {
            true => truths(input),
            false => gt(reduced(&truths(input)?, (dim, keepdim), Kind::Numbers, total)?, 0),
        }
    }

    /// Whether all values are true.
    fn all(input: Tensor, dim: Option<Vec<i64>> = None, keepdim: bool = false) -> Tensor {
        logical_not(any(logical_not(input)?, dim, keepdim)?)
    }

    /// The sum so far at each place along `dim`.
    fn cumsum(input: Tensor, dim: i64) -> Tensor {
        let sums = Along::RunningSum(axis(&input, dim)?).of(&input)?;
        exact(sums.marked(summed_kind(&input), input.is_single()))
    }

    /// The product so far at each place along `dim`.
    fn cumprod(input: Tensor, dim: i64) -> Tensor {
        let x = in_front(&input, axis(&input, dim)?, running_product)?;
        exact(x.marked(summed_kind(&input), input.is_single()))
    }

    /// `exp(input) / sum(exp(input))` along `dim`.
    fn softmax(input: Tensor, dim: i64) -> Tensor {
        numbers(input.softmax(axis(&input, dim)?)?, &input)
    }

    /// The logarithm of the softmax, finite even where that would round to zero.
    fn log_softmax(input: Tensor, dim: i64) -> Tensor {
        numbers(input.log_softmax(axis(&input, dim)?)?, &input)
    }
}
