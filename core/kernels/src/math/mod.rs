//! Functions of a vector. NaN stays NaN in all of them.
//!
//! A series serves the usual arguments, and gives NaN for the others. Those lanes are then [mended](Lanes::mended) one by one.

mod circular;
mod exponential;
mod logarithm;

use pulp::Simd;

use crate::vector::Lanes;

/// From here on every `f32` is a whole number.
const WHOLE: f32 = (1 << 23) as f32;

impl<S: Simd> Lanes<S> {
    /// A polynomial of this vector, whose coefficients start with the constant term.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: [f32; N]) -> Self {
        let mut sum = self.all(coefficients[N - 1]);
        for index in (0..N - 1).rev() {
            sum = sum.mul_add(self, self.all(coefficients[index]));
        }
        sum
    }

    /// This vector, with `exact` of the two `arguments` in place of each NaN.
    #[inline(always)]
    pub fn mended(self, [a, b]: [Self; 2], exact: fn(f32, f32) -> f32) -> Self {
        #[cold]
        #[inline(never)]
        fn mend(results: &mut [f32], [a, b]: [&[f32]; 2], exact: fn(f32, f32) -> f32) {
            let lanes =
                results.iter_mut().zip(a.iter().zip(b)).filter(|(result, _)| result.is_nan());
            lanes.for_each(|(result, (&a, &b))| *result = exact(a, b));
        }
        if !self.sum().is_nan() {
            return self;
        }
        let (mut results, a, b) = ([self.1], [a.1], [b.1]);
        let arguments = [bytemuck::cast_slice(&a), bytemuck::cast_slice(&b)];
        mend(bytemuck::cast_slice_mut(&mut results), arguments, exact);
        Self(self.0, results[0])
    }

    /// To the nearest whole number, and from a half to the even one.
    #[inline(always)]
    pub fn round(self) -> Self {
        let size = self.abs();
        size.if_below(self.all(WHOLE), (size + WHOLE - WHOLE).with_sign_of(self), self)
    }

    /// What is left after dividing by `divisor`, with the sign of that.
    #[inline(always)]
    pub fn remainder(self, divisor: Self) -> Self {
        // With a small quotient, a fused product leaves the exact rest.
        let (quotient, most) =
            ((self / divisor).round(), if Self::fuses() { WHOLE / 4.0 } else { 0.0 });
        let rest = quotient.abs().only_below(most, (0.0 - quotient).mul_add(divisor, self));
        let rest = rest.mended([self, divisor], |a, b| a % b);
        rest.with_sign_of(divisor).if_equal(rest, rest, rest + divisor)
    }

    /// The size of this vector, with the sign of `other`.
    #[inline(always)]
    pub fn with_sign_of(self, other: Self) -> Self {
        Self(self.0, self.0.or_f32s(self.abs().1, self.0.and_f32s(other.1, self.all(-0.0).1)))
    }

    #[inline(always)]
    pub fn sign(self) -> Self {
        self.all(0.0).if_below(self.abs(), self.all(1.0).with_sign_of(self), self.abs())
    }

    #[inline(always)]
    pub fn clamp(self, low: f32, high: f32) -> Self {
        let raised = self.at_least(self.all(low));
        self.all(high).if_below(raised, self.all(high), raised)
    }

    /// `then` where this is strictly between the bounds, and zero elsewhere.
    #[inline(always)]
    pub fn if_inside(self, low: f32, high: f32, then: Self) -> Self {
        let zero = self.all(0.0);
        self.all(low).if_below(self, self.if_below(self.all(high), then, zero), zero)
    }

    /// `then` where this is below `bound`, and NaN elsewhere.
    #[inline(always)]
    fn only_below(self, bound: f32, then: Self) -> Self {
        self.if_below(self.all(bound), then, self.all(f32::NAN))
    }
}
