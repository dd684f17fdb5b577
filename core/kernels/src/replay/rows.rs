//! The instructions that are no products, on some rows.
//!
//! Rows are a whole number of vectors apart, and whole vectors are read and written. What lies beyond
//! the last column may be anything, and never reaches another column.

use std::f32::consts::{FRAC_2_SQRT_PI, SQRT_2};

use pulp::Simd;

use super::{Function, Work};
use crate::{Isa, Softmax, vector::Lanes};

/// Rows of `width` floats that start `stride` apart.
#[derive(Clone, Copy)]
pub(super) struct Rows<T> {
    pub values: T,
    pub stride: usize,
    pub width: usize,
}

impl<'a> Rows<&'a [f32]> {
    #[inline(always)]
    pub fn row(self, row: usize) -> &'a [f32] {
        &self.values[row * self.stride..][..self.width]
    }
}

/// Fills all rows of `out` from the `count` that `operand` gives.
#[inline(always)]
pub(super) fn run<'a, S: Simd>(
    simd: S,
    isa: Isa,
    work: Work,
    count: usize,
    operand: impl Fn(usize) -> Rows<&'a [f32]>,
    out: Rows<&mut [f32]>,
) {
    macro_rules! each {
        (|$($name:ident),* $(; $old:ident)?| $body:expr) => {{
            let mut at = 0..;
            let operands = [$({ let $name = operand(at.next().unwrap_or(0)); $name }),*];
            each(simd, operands, out, #[inline(always)] |[$($name),*], _old| { $(let $old = _old;)? $body })
        }};
    }
    let function = match work {
        Work::Each(Function::Scalar(_)) => return by_row(isa, work, count, &operand, out),
        Work::Each(function) => function,
        Work::Accumulate => return each!(|x; sum| sum + x),
        _ => return by_row(isa, work, count, &operand, out),
    };
    let (zero, one) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0));
    match function {
        Function::Neg => each!(|x| x * -1.0),
        Function::Abs => each!(|x| x.abs()),
        // The root stays within the range of `exp`, and its square overflows where it should.
        Function::Exp => each!(|x| {
            let root = (x * 0.5).exp();
            root * root
        }),
        Function::Sqrt => each!(|x| x.sqrt()),
        Function::Erf => each!(|x| {
            let near_zero = (x * x).polynomial([1.0, -1.0 / 3.0, 0.1, -1.0 / 42.0, 1.0 / 216.0]);
            let further = (x * SQRT_2).normal()[0] * 2.0 - 1.0;
            x.abs().if_below(x.all(0.35), near_zero * x * FRAC_2_SQRT_PI, further)
        }),
        Function::Tanh => each!(|x| x.tanh()),
        Function::Sigmoid => each!(|x| x.sigmoid()),
        Function::Relu => each!(|x| x.relu()),
        Function::Softplus => each!(|x| x.softplus()),
        Function::Sign => each!(|x| zero.if_below(x, one, x.if_below(zero, zero - one, x))),
        Function::Clamp(low, high) => {
            each!(|x| x.all(high).if_below(
                x.at_least(x.all(low)),
                x.all(high),
                x.at_least(x.all(low))
            ))
        }
        Function::Add => each!(|a, b| a + b),
        Function::Sub => each!(|a, b| a - b),
        Function::Mul => each!(|a, b| a * b),
        Function::Div => each!(|a, b| a / b),
        Function::Maximum => each!(|a, b| b.if_equal(b, a.at_least(b), b)),
        Function::Equal => each!(|a, b| a.if_equal(b, one, zero)),
        Function::Less => each!(|a, b| a.if_below(b, one, zero)),
        Function::Choose => each!(|condition, a, b| condition.if_equal(zero, b, a)),
        Function::Scalar(_) => unreachable!("it goes row by row"),
    }
}

/// `body` gets a vector of each operand, and what `out` holds so far.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "loops over constants are unrolled")]
fn each<S: Simd, const N: usize>(
    simd: S,
    operands: [Rows<&[f32]>; N],
    out: Rows<&mut [f32]>,
    body: impl Fn([Lanes<S>; N], Lanes<S>) -> Lanes<S>,
) {
    // Without gaps, all rows are one.
    let is_flat = out.stride < out.width + S::F32_LANES
        && operands.iter().all(|own| own.stride == out.stride);
    let (len, stride) = match is_flat {
        true => (out.values.len(), out.values.len()),
        false => (out.width.next_multiple_of(S::F32_LANES), out.stride),
    };
    for (row, out) in out.values.chunks_mut(stride).enumerate() {
        let (out, _) = S::as_mut_simd_f32s(&mut out[..len]);
        let mut read = [&[][..]; N];
        for index in 0..N {
            let Rows { values, stride, .. } = operands[index];
            read[index] = &values[row * stride..][..out.len() * S::F32_LANES];
        }
        for (at, out) in out.iter_mut().enumerate() {
            let mut lanes = [Lanes(simd, *out); N];
            for index in 0..N {
                // SAFETY: each of `read` was cut to as many vectors as `out` has.
                lanes[index].1 =
                    unsafe { read[index].as_ptr().cast::<S::f32s>().add(at).read_unaligned() };
            }
            *out = body(lanes, Lanes(simd, *out)).1;
        }
    }
}

#[inline(never)]
fn by_row<'a>(
    isa: Isa,
    work: Work,
    count: usize,
    operand: &dyn Fn(usize) -> Rows<&'a [f32]>,
    out: Rows<&mut [f32]>,
) {
    if let Work::Join = work {
        let mut start = 0;
        for part in (0..count).map(operand) {
            for (row, out) in out.values.chunks_mut(out.stride).enumerate() {
                out[start..][..part.width].copy_from_slice(part.row(row));
            }
            start += part.width;
        }
        return;
    }
    let (first, last) = (operand(0), operand(count - 1));
    for (row, whole) in out.values.chunks_mut(out.stride).enumerate() {
        let (x, y) = (first.row(row), &mut whole[..out.width]);
        match work {
            Work::Each(Function::Scalar(function)) => {
                let pairs = x.iter().zip(last.row(row));
                y.iter_mut().zip(pairs).for_each(|(y, (&a, &b))| *y = function(a, b));
            }
            Work::Spread => y.fill(x[0]),
            Work::Sum => [y[0]] = crate::lanewise::lanewise_sums!(isa, [x], [], [x]),
            Work::Largest => {
                y[0] = x.iter().fold(x[0], |top, &x| if x > top || x.is_nan() { x } else { top });
            }
            Work::Softmax(is_log) => Softmax { width: x.len(), is_log }.row(isa, x, y),
            _ => unreachable!("the others have code of their own"),
        }
    }
}
