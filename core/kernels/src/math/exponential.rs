//! The exponential, and the functions that are made of it.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, LN_2, LOG2_E, SQRT_2};

use pulp::Simd;

use crate::vector::Lanes;

/// Within this bound `e^x` is a normal number.
const MAX_EXPONENT: f32 = 87.0;

/// Adding it rounds to a whole number, whose biased exponent then stands in the lowest bits.
const ROUNDER: f32 = 1.5 * (1 << 23) as f32 + 127.0;

impl<S: Simd> Lanes<S> {
    /// `e^x` to within a few units in the last place, for `x` up to 87. Below -87 it is zero.
    #[inline(always)]
    pub fn exp(self) -> Self {
        let most = self.all(MAX_EXPONENT);
        let (power, rest) = most.if_below(self, most, self).unbounded_exp_parts();
        self.if_below(self.all(-MAX_EXPONENT), self.all(0.0), power.mul_add(rest, power))
    }

    /// `2^x` to within a few units in the last place, for an `x` that is not far above zero. From -127 down it is zero.
    #[inline(always)]
    pub fn exp2_of_negative(self) -> Self {
        /// Fitted for the least relative error from -0.5 to 0.5.
        const SERIES: [f32; 6] =
            [1.0, LN_2, 0.240_222_42, 0.055_507_336, 0.009_671_513, 0.001_326_473];
        let x = self.at_least(self.all(-127.0));
        let shifted = x + ROUNDER;
        (x - (shifted - ROUNDER)).polynomial(SERIES) * shifted.lowest_bits_as_exponent()
    }

    /// [`Lanes::exp`] for any `x`. The root stays within its range, and its square overflows where it should.
    #[inline(always)]
    pub fn exp_of_any(self) -> Self {
        let root = (self * 0.5).exp();
        root * root
    }

    /// `e^x - 1`, as exact for small `x`.
    #[inline(always)]
    pub fn exp_m1(self) -> Self {
        let (power, rest) = self.exp_parts();
        power.mul_add(rest, power - 1.0)
    }

    #[inline(always)]
    pub fn sigmoid(self) -> Self {
        let (power, rest) = (0.0 - self).exp_parts();
        let share = 1.0 / (power.mul_add(rest, power) + 1.0);
        self.if_below(self.all(-MAX_EXPONENT), self.all(0.0), share)
    }

    #[inline(always)]
    pub fn tanh(self) -> Self {
        let grown = (self.abs() * 2.0).exp_m1();
        let size = grown / (grown + 2.0);
        self.if_below(self.all(0.0), 0.0 - size, size)
    }

    /// `log(1 + e^x)`, by the series of the area tangent.
    #[inline(always)]
    pub fn softplus(self) -> Self {
        const SERIES: [f32; 7] =
            [2.0, 2.0 / 3.0, 0.4, 2.0 / 7.0, 2.0 / 9.0, 2.0 / 11.0, 2.0 / 13.0];
        let small = (0.0 - self.abs()).exp();
        let ratio = small / (small + 2.0);
        (ratio * ratio).polynomial(SERIES).mul_add(ratio, self.relu())
    }

    /// The normal distribution function, to within 2e-7, and its density.
    ///
    /// This is formula 7.1.26 of Abramowitz and Stegun for the error function.
    #[inline(always)]
    pub fn normal(self) -> [Self; 2] {
        const SERIES: [f32; 5] =
            [0.254_829_6, -0.284_496_72, 1.421_413_8, -1.453_152_1, 1.061_405_4];
        const FRAC_1_SQRT_2PI: f32 = 0.398_942_3;
        let bell = (self * self * -0.5).exp();
        let t = 1.0 / self.all(1.0).plus(0.327_591_1 * FRAC_1_SQRT_2, self.abs());
        let tail = t.polynomial(SERIES) * (t * 0.5) * bell;
        [self.if_below(self.all(0.0), tail, 1.0 - tail), bell * FRAC_1_SQRT_2PI]
    }

    #[inline(always)]
    pub fn erf(self) -> Self {
        const TAYLOR: [f32; 11] = {
            let (mut terms, mut factor, mut at) = ([0.0; 11], FRAC_2_SQRT_PI, 0);
            while at < 11 {
                terms[at] = factor / (2 * at + 1) as f32;
                (factor, at) = (-factor / (at + 1) as f32, at + 1);
            }
            terms
        };
        let further = (self * SQRT_2).normal()[0] * 2.0 - 1.0;
        self.abs().if_below(self.all(1.0), (self * self).polynomial(TAYLOR) * self, further)
    }

    /// `e^x` as `power * (1 + rest)`, where `power` is a power of two. Beyond ±87, `x` counts as that.
    #[inline(always)]
    fn exp_parts(self) -> (Self, Self) {
        self.clamp(-MAX_EXPONENT, MAX_EXPONENT).unbounded_exp_parts()
    }

    #[inline(always)]
    fn unbounded_exp_parts(self) -> (Self, Self) {
        /// ln 2 in two parts, of which the first times any exponent is exact.
        const PARTS: [f32; 2] = [355.0 / 512.0, -2.121_944_4e-4];
        const TAYLOR: [f32; 6] =
            [1.0 / 2.0, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0, 1.0 / 720.0, 1.0 / 5040.0];
        let shifted = self.all(ROUNDER).plus(LOG2_E, self);
        let exponent = shifted - ROUNDER;
        let r = self.plus(-PARTS[0], exponent).plus(-PARTS[1], exponent);
        (shifted.lowest_bits_as_exponent(), (r * r).mul_add(r.polynomial(TAYLOR), r))
    }

    /// Two to the power of a whole number from -126 to 127.
    #[inline(always)]
    pub(super) fn two_to_the(self) -> Self {
        (self + ROUNDER).lowest_bits_as_exponent()
    }

    #[inline(always)]
    fn lowest_bits_as_exponent(self) -> Self {
        let (simd, bits) = (self.0, self.0.transmute_u32s_f32s(self.1));
        Self(simd, simd.transmute_f32s_u32s(simd.wrapping_dyn_shl_u32s(bits, simd.splat_u32s(23))))
    }
}
