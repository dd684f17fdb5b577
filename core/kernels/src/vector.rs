//! Vectors with operators, and loads and stores that cope with the end of a slice.

use std::{
    any::TypeId,
    ops::{Add, Div, Mul, Sub},
};

use pulp::Simd;

/// The floats in a cache line, which is also the widest vector.
pub(crate) const LINE: usize = 16;

/// A vector of floats.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Simd>(pub S, pub S::f32s);

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f32) -> Self {
        Self(simd, simd.splat_f32s(value))
    }

    /// `value` in every lane of a vector like this one.
    #[inline(always)]
    pub fn all(self, value: f32) -> Self {
        Self::splat(self.0, value)
    }

    /// The first vector of `values`, filled up with zeros.
    #[inline(always)]
    pub fn load(simd: S, values: &[f32]) -> Self {
        match values.get(..S::F32_LANES) {
            Some(whole) => Self::whole(simd, whole),
            None => Self(simd, simd.partial_load_f32s(values)),
        }
    }

    /// The first vector of `values`, which must have one.
    #[inline(always)]
    pub fn whole(simd: S, values: &[f32]) -> Self {
        Self(simd, bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..S::F32_LANES])))
    }

    /// Writes as many lanes as `target` has room for.
    #[inline(always)]
    pub fn store(self, target: &mut [f32]) {
        match target.get_mut(..S::F32_LANES) {
            Some(whole) => whole.copy_from_slice(bytemuck::cast_slice(&[self.1])),
            None => self.0.partial_store_f32s(target, self.1),
        }
    }

    /// This vector with zeros in all but the first `count` lanes, whatever those held.
    #[inline(always)]
    pub fn first(self, count: usize) -> Self {
        const MASKS: [[u32; LINE]; 2] = [[u32::MAX; LINE], [0; LINE]];
        let mask = bytemuck::cast_slice(&MASKS.as_flattened()[LINE - count.min(LINE)..]);
        Self(self.0, self.0.and_f32s(self.1, Self::load(self.0, mask).1))
    }

    /// Whether [`Lanes::mul_add`] rounds only once.
    #[inline(always)]
    pub fn fuses() -> bool {
        // pulp's portable vectors would call the C library's `fmaf` for each lane.
        TypeId::of::<S>() != TypeId::of::<pulp::Scalar128b>()
    }

    /// `self * factor + term`, fused only where the hardware does that.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        if Self::fuses() {
            Self(self.0, self.0.mul_add_e_f32s(self.1, factor.1, term.1))
        } else {
            self * factor + term
        }
    }

    /// `self + factor * other`
    #[inline(always)]
    pub fn plus(self, factor: f32, other: Self) -> Self {
        other.mul_add(self.all(factor), self)
    }

    /// `then` where `self < bound`, and `otherwise` elsewhere, as for NaN.
    #[inline(always)]
    pub fn if_below(self, bound: Self, then: Self, otherwise: Self) -> Self {
        let is_below = self.0.less_than_f32s(self.1, bound.1);
        Self(self.0, self.0.select_f32s(is_below, then.1, otherwise.1))
    }

    /// `then` where the two are equal, and `otherwise` elsewhere, as for NaN.
    #[inline(always)]
    pub fn if_equal(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self(self.0, self.0.select_f32s(self.0.equal_f32s(self.1, other.1), then.1, otherwise.1))
    }

    /// The larger of the two, or `self` if either is NaN.
    #[inline(always)]
    pub fn at_least(self, other: Self) -> Self {
        self.if_below(other, other, self)
    }

    /// `max(x, 0)` that keeps NaN.
    #[inline(always)]
    pub fn relu(self) -> Self {
        self.at_least(self.all(0.0))
    }

    /// This gradient carried back through a ReLU that had this input or `output`.
    #[inline(always)]
    pub fn before_relu(self, output: Self) -> Self {
        let (simd, zero) = (self.0, self.all(0.0));
        Self(simd, simd.select_f32s(simd.less_than_or_equal_f32s(output.1, zero.1), zero.1, self.1))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0, self.0.abs_f32s(self.1))
    }

    /// Zero in place of what is about to become a subnormal number, on which arithmetic is slow.
    #[inline(always)]
    pub fn flushed(self) -> Self {
        self.abs().if_below(self.all(1e-30), self.all(0.0), self)
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self(self.0, self.0.sqrt_f32s(self.1))
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        self.0.reduce_sum_f32s(self.1)
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, $op:ident) => {
        impl<S: Simd> $trait for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, self.0.$op(self.1, other.1))
            }
        }

        impl<S: Simd> $trait<f32> for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, number: f32) -> Self {
                self.$method(self.all(number))
            }
        }

        impl<S: Simd> $trait<Lanes<S>> for f32 {
            type Output = Lanes<S>;

            #[inline(always)]
            fn $method(self, lanes: Lanes<S>) -> Lanes<S> {
                lanes.all(self).$method(lanes)
            }
        }
    };
}
operator!(Add, add, add_f32s);
operator!(Sub, sub, sub_f32s);
operator!(Mul, mul, mul_f32s);
operator!(Div, div, div_f32s);

/// Asks for the cache line at `address`, which may be anywhere, so that it arrives while arithmetic goes on.
#[inline(always)]
pub(crate) fn prefetch(address: *const f32) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch neither faults nor changes what a program can see.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// The floats in one vector of an instruction set.
#[inline(always)]
pub(crate) fn lanes<S: Simd>(_: S) -> usize {
    S::F32_LANES
}

/// Writes `body` out for each index below a constant of at most eight.
///
/// The compiler unrolls only short loops, and an array that a loop indexes cannot stay in registers.
macro_rules! unrolled {
    ($count:expr, |$index:ident| $body:expr) => {
        $crate::vector::unrolled!(@each $count, $index, $body, 0 1 2 3 4 5 6 7)
    };
    (@each $count:expr, $index:ident, $body:expr, $($value:literal)*) => {{$(
        let $index: usize = std::convert::identity($value);
        if const { $value < ($count) } {
            $body;
        }
    )*}};
}
pub(crate) use unrolled;
