//! Logarithms and powers.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use pulp::Simd;

use super::WHOLE;
use crate::vector::Lanes;

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub fn ln(self) -> Self {
        let (exponent, rest) = self.ln_parts();
        rest.plus(LN_2, exponent).mended([self, self], |x, _| x.ln())
    }

    /// `log(1 + x)`, as exact for small `x`.
    #[inline(always)]
    pub fn ln_1p(self) -> Self {
        let sum = self + 1.0;
        let ((exponent, rest), lost) = (sum.ln_parts(), self - (sum - 1.0));
        (rest + lost / sum).plus(LN_2, exponent).mended([self, self], |x, _| x.ln_1p())
    }

    /// [`Lanes::pow`] with one `exponent` for all lanes.
    #[inline(always)]
    pub fn power(self, exponent: f32) -> Self {
        match exponent {
            -2.0 => 1.0 / self / self,
            -1.0 => 1.0 / self,
            1.0 => self,
            2.0 => self * self,
            3.0 => self * self * self,
            4.0 => (self * self) * (self * self),
            _ => self.pow(self.all(exponent)),
        }
    }

    /// This vector to the power of `exponent`. Whole powers of whole numbers are rounded only once.
    #[inline(always)]
    pub fn pow(self, exponent: Self) -> Self {
        let (whole, rest) = self.ln_parts();
        // The binary logarithm of the result is the sum of these three.
        let (large, small) = (whole * exponent, rest * LOG2_E * exponent);
        let lost = whole.mul_add(exponent, 0.0 - large);
        let twos = (large + small).round();
        let result = ((large - twos + small + lost) * LN_2).exp() * twos.two_to_the();
        // The error of the logarithm grows with the exponent.
        let result = exponent.abs().only_below(8.0, twos.abs().only_below(126.0, result));
        let fractions = (self - self.round()).abs() + (exponent - exponent.round()).abs();
        (0.0 - fractions).only_below(0.0, result).mended([self, exponent], f32::powf)
    }

    /// `x` as `2^exponent * e^rest`. The rest is NaN unless `x` is a positive normal number.
    #[inline(always)]
    fn ln_parts(self) -> (Self, Self) {
        /// The series of twice the area tangent, after its first term.
        const SERIES: [f32; 4] = [2.0 / 3.0, 0.4, 2.0 / 7.0, 2.0 / 9.0];
        let (simd, least) = (self.0, FRAC_1_SQRT_2.to_bits());
        // The exponent then steps up where the fraction passes the root of two.
        let bits = simd
            .add_u32s(simd.transmute_u32s_f32s(self.1), simd.splat_u32s(1_f32.to_bits() - least));
        let biased = simd.wrapping_dyn_shr_u32s(bits, simd.splat_u32s(23));
        let biased =
            simd.transmute_f32s_u32s(simd.or_u32s(biased, simd.splat_u32s(WHOLE.to_bits())));
        let fraction = simd
            .add_u32s(simd.and_u32s(bits, simd.splat_u32s((1 << 23) - 1)), simd.splat_u32s(least));
        let above = Self(simd, simd.transmute_f32s_u32s(fraction)) - 1.0;
        let ratio = above / (above + 2.0);
        // Twice the ratio is `above - above * ratio`, of which the larger part is exact.
        let rest = ratio.mul_add(
            (ratio * ratio).mul_add((ratio * ratio).polynomial(SERIES), 0.0 - above),
            above,
        );
        let rest =
            self.only_below(f32::INFINITY, (0.0 - self).only_below(-f32::MIN_POSITIVE, rest));
        (Self(simd, biased) - (WHOLE + 127.0), rest)
    }
}
