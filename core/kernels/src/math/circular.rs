//! The sine, the cosine and the angle of a point.

use std::f32::consts::{FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, PI, SQRT_2};

use pulp::Simd;

use crate::vector::Lanes;

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub fn sin(self) -> Self {
        self.sine_after(0.0).mended([self, self], |x, _| x.sin())
    }

    #[inline(always)]
    pub fn cos(self) -> Self {
        self.sine_after(1.0).mended([self, self], |x, _| x.cos())
    }

    /// The angle of the point at this height above the position `x`.
    #[inline(always)]
    pub fn atan2(self, x: Self) -> Self {
        const SERIES: [f32; 9] = [
            1.0,
            -1.0 / 3.0,
            0.2,
            -1.0 / 7.0,
            1.0 / 9.0,
            -1.0 / 11.0,
            1.0 / 13.0,
            -1.0 / 15.0,
            1.0 / 17.0,
        ];
        let (up, along, zero) = (self.abs(), x.abs(), self.all(0.0));
        let slope = up.if_below(along, up, along) / up.if_below(along, along, up);
        // A steep slope is measured from the diagonal, so that the series is short.
        let steep = self.all(SQRT_2 - 1.0);
        let rest = slope.if_below(steep, slope, (slope - 1.0) / (slope + 1.0));
        let angle = rest.mul_add(
            (rest * rest).polynomial(SERIES),
            slope.if_below(steep, zero, self.all(FRAC_PI_4)),
        );
        let angle = up.if_below(along, angle, FRAC_PI_2 - angle);
        x.if_below(zero, PI - angle, angle).with_sign_of(self).mended([self, x], f32::atan2)
    }

    /// The sine of this angle and so many `quarters` of a turn.
    #[inline(always)]
    fn sine_after(self, quarters: f32) -> Self {
        /// A quarter turn in four parts. The first three are so short that their multiples up to 2^13 are exact.
        const QUARTER: [f32; 4] = {
            let (mut parts, mut rest, mut at) = ([0.0; 4], std::f64::consts::FRAC_PI_2, 0);
            while at < 4 {
                parts[at] =
                    f32::from_bits((rest as f32).to_bits() & if at < 3 { !0x1fff } else { !0 });
                (rest, at) = (rest - parts[at] as f64, at + 1);
            }
            parts
        };
        const SINE: [f32; 4] = [-1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0];
        const COSINE: [f32; 6] =
            [1.0, -0.5, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0, -1.0 / 3_628_800.0];
        let (count, mut rest) = ((self * FRAC_2_PI).round(), self);
        for part in QUARTER {
            rest = rest.plus(-part, count);
        }
        let square = rest * rest;
        let (sine, cosine) =
            ((square * rest).mul_add(square.polynomial(SINE), rest), square.polynomial(COSINE));
        let turns = (count + quarters) * 0.25;
        let phase = turns - turns.round();
        let even = phase.if_equal(self.all(0.0), sine, 0.0 - sine);
        let result = phase.abs().if_equal(self.all(0.25), cosine.with_sign_of(phase), even);
        count.abs().only_below(8192.0, result)
    }
}
