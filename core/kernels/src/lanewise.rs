//! The one loop behind all kernels that treat each value on its own.

use pulp::Simd;

use crate::{Isa, vector::Lanes};

/// Runs `body` for each vector of the slices named in the two lists, of which it may change the second.
///
/// Code that is compiled for one instruction set already gives `in simd` in place of an [`Isa`].
/// Inside `body` each name stands for a [`Lanes`]. The first slice that is changed sets the length.
macro_rules! lanewise {
    (in $simd:expr, $read:tt, $changed:tt, $body:expr) => {{
        let [] = $crate::lanewise::lanewise_sums!(in $simd, $read, $changed, {
            $body;
            []
        });
    }};
    ($isa:expr, $read:tt, $changed:tt, $body:expr) => {{
        let [] = $crate::lanewise::lanewise_sums!($isa, $read, $changed, {
            $body;
            []
        });
    }};
}
pub(crate) use lanewise;

/// [`lanewise`] for a `body` that gives an array of vectors. The result is the sum of each over all lanes.
macro_rules! lanewise_sums {
    (in $simd:expr, [$($read:ident),* $(,)?], [$($changed:ident),* $(,)?], $body:expr) => {
        $crate::lanewise::run(
            $simd,
            [$(&$read[..]),*],
            [$(&mut $changed[..]),*],
            #[inline(always)]
            #[allow(unused_assignments, unused_variables, reason = "a body may replace a value")]
            |[$($read),*], [$(mut $changed),*]| {
                let terms = $body;
                ([$($changed),*], terms)
            },
        )
    };
    ($isa:expr, $read:tt, $changed:tt, $body:expr) => {
        $crate::isa::with_simd!($isa, |simd| $crate::lanewise::lanewise_sums!(in simd, $read, $changed, $body))
    };
}
pub(crate) use lanewise_sums;

#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "loops over constants are unrolled")]
pub(crate) fn run<S: Simd, const READ: usize, const CHANGED: usize, const SUMS: usize>(
    simd: S,
    mut read: [&[f32]; READ],
    changed: [&mut [f32]; CHANGED],
    body: impl Fn([Lanes<S>; READ], [Lanes<S>; CHANGED]) -> ([Lanes<S>; CHANGED], [Lanes<S>; SUMS]),
) -> [f32; SUMS] {
    let len = changed.first().map_or_else(|| read[0].len(), |first| first.len());
    for index in 0..READ {
        read[index] = &read[index][..len];
    }
    for index in 0..CHANGED {
        assert!(changed[index].len() >= len);
    }
    let zero = Lanes::splat(simd, 0.0);
    let mut sums = [zero; SUMS];
    // A macro, so that the compiler sees that all but the last vector are whole.
    macro_rules! step {
        ($lanes:expr, |$term:ident| $counted:expr) => {
            let (mut inputs, mut outputs) = ([zero; READ], [zero; CHANGED]);
            for index in 0..READ {
                inputs[index] = Lanes::load(simd, &read[index][$lanes]);
            }
            for index in 0..CHANGED {
                outputs[index] = Lanes::load(simd, &changed[index][$lanes]);
            }
            let (outputs, terms) = body(inputs, outputs);
            for index in 0..CHANGED {
                outputs[index].store(&mut changed[index][$lanes]);
            }
            for index in 0..SUMS {
                let $term = terms[index];
                sums[index] = sums[index] + $counted;
            }
        };
    }
    let mut at = 0;
    // A loop that only sums would wait for each addition, so four sets of sums take turns.
    if const { CHANGED == 0 } && len >= 8 * S::F32_LANES {
        let mut sets = [sums; 4];
        while at + 4 * S::F32_LANES <= len {
            for set in &mut sets {
                sums = *set;
                step!(at..at + S::F32_LANES, |term| term);
                (*set, at) = (sums, at + S::F32_LANES);
            }
        }
        for index in 0..SUMS {
            sums[index] = (sets[0][index] + sets[1][index]) + (sets[2][index] + sets[3][index]);
        }
    }
    while at + S::F32_LANES <= len {
        step!(at..at + S::F32_LANES, |term| term);
        at += S::F32_LANES;
    }
    if at < len {
        step!(at..len, |term| term.first(len - at));
    }
    let mut totals = [0.0; SUMS];
    for index in 0..SUMS {
        totals[index] = sums[index].sum();
    }
    totals
}

/// Adds the start of `values` to `sums`.
pub(crate) fn add_to(isa: Isa, sums: &mut [f32], values: &[f32]) {
    lanewise!(isa, [values], [sums], sums = sums + values);
}
