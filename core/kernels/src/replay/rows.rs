//! The instructions that are no products, on some rows.
//!
//! Rows are a whole number of vectors apart, and whole vectors are read and written. What lies beyond
//! the last column may be anything, and never reaches another column.

use pulp::Simd;

use super::{Function, Work};
use crate::{Activation, Arithmetic, Isa, Softmax, vector::Lanes};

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
    // The commonest are written out here, since a call would cost more than a short row.
    match work {
        Work::Accumulate => each!(|x; sum| sum + x),
        Work::Each(Function::Unary(Activation::Tanh)) => each!(|x| x.tanh()),
        Work::Each(Function::Unary(Activation::Sigmoid)) => each!(|x| x.sigmoid()),
        Work::Each(Function::Unary(Activation::Relu)) => each!(|x| x.relu()),
        Work::Each(Function::Unary(Activation::Times(number))) => each!(|x| x * number),
        Work::Each(Function::Binary(Arithmetic::Add)) => each!(|a, b| a + b),
        Work::Each(Function::Binary(Arithmetic::Subtract)) => each!(|a, b| a - b),
        Work::Each(Function::Binary(Arithmetic::Multiply)) => each!(|a, b| a * b),
        Work::Each(Function::Choose) => {
            each!(|condition, a, b| condition.if_equal(a.all(0.0), b, a))
        }
        _ => by_row(isa, work, count, &operand, out),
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
    // Without gaps, all rows are one.
    let is_flat = matches!(work, Work::Each(_))
        && out.stride < out.width + isa.lanes()
        && [first.stride, last.stride] == [out.stride; 2];
    let (width, stride) =
        if is_flat { (out.values.len(), out.values.len()) } else { (out.width, out.stride) };
    for (row, whole) in out.values.chunks_mut(stride).enumerate() {
        let [a, b] = [first, last].map(|own| &own.values[row * own.stride..]);
        let (x, y) = (first.row(row), &mut whole[..width]);
        match work {
            Work::Each(Function::Unary(function)) => function.write(isa, a, y),
            Work::Each(Function::Binary(function)) => function.write(isa, a, b, y),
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
