//! The one-dimensional transforms of Winograd's minimal filtering, and how they apply to a tile.

use pulp::Simd;

use crate::vector::Lanes;

/// A row or column of a tile. What a shorter one leaves unused means nothing.
pub(super) type Line<S> = [Lanes<S>; 6];

/// Six multiplications use the points 0, ±`NEAR`, ±`FAR` and infinity. These two round about three
/// times less than the usual 1 and 2, since their powers stay nearer to each other.
const NEAR: f32 = 0.625;
const FAR: f32 = 1.5;
const SQUARES: [f32; 2] = [NEAR * NEAR, FAR * FAR];
/// The powers of both, from the zeroth on.
const POWERS: [[f32; 2]; 6] = {
    let (mut powers, mut at) = ([[1.0; 2]; 6], 1);
    while at < 6 {
        powers[at] = [powers[at - 1][0] * NEAR, powers[at - 1][1] * FAR];
        at += 1;
    }
    powers
};

/// Makes `OUT` outputs of a filter of `TAPS` taps from `IN` inputs, with `IN` multiplications.
pub(super) trait Scheme {
    const TAPS: usize;
    const OUT: usize;
    const IN: usize = Self::TAPS + Self::OUT - 1;

    #[inline(always)]
    fn input<S: Simd>([a, b, c, d, e, f]: Line<S>) -> Line<S> {
        let [near, far] = SQUARES;
        let (near_even, near_odd) = (e.plus(-far, c), d.plus(-far, b));
        let (far_even, far_odd) = (e.plus(-near, c), d.plus(-near, b));
        [
            e.plus(-near - far, c).plus(near * far, a),
            near_even.plus(NEAR, near_odd),
            near_even.plus(-NEAR, near_odd),
            far_even.plus(FAR, far_odd),
            far_even.plus(-FAR, far_odd),
            f.plus(-near - far, d).plus(near * far, b),
        ]
    }

    #[inline(always)]
    fn filter<S: Simd>(taps: Line<S>) -> Line<S> {
        scaled(at_points(taps, Self::TAPS))
    }

    #[inline(always)]
    fn output<S: Simd>(products: Line<S>) -> Line<S> {
        from_points(products, Self::OUT)
    }

    /// The transpose of [`Scheme::output`], which carries a gradient back to the products.
    #[inline(always)]
    fn output_gradient<S: Simd>(outputs: Line<S>) -> Line<S> {
        at_points(outputs, Self::OUT)
    }

    /// The transpose of [`Scheme::filter`].
    #[inline(always)]
    fn filter_gradient<S: Simd>(products: Line<S>) -> Line<S> {
        from_points(scaled(products), Self::TAPS)
    }
}

/// The schemes along the two axes of a tile.
pub(super) trait Tiling {
    type Down: Scheme;
    type Across: Scheme;
    const TAPS: [usize; 2] = [Self::Down::TAPS, Self::Across::TAPS];
    const OUT: [usize; 2] = [Self::Down::OUT, Self::Across::OUT];
    const IN: [usize; 2] = [Self::Down::IN, Self::Across::IN];
    /// The multiplications of a tile.
    const PRODUCTS: usize = Self::IN[0] * Self::IN[1];
}

impl<Down: Scheme, Across: Scheme> Tiling for (Down, Across) {
    type Down = Down;
    type Across = Across;
}

/// F(1, 1) leaves its axis alone.
pub(super) struct OneOfOne;

/// F(2, 3) only adds and halves, so it rounds no worse than the direct sum. It serves activations only.
pub(super) struct TwoOfThree;

/// F(4, 3) saves more, but all pixels of a tile touch each other's rounding. It serves gradients only.
pub(super) struct FourOfThree;

/// F(2, 5) rounds about one and a half times worse than the direct sum. It serves both.
pub(super) struct TwoOfFive;

macro_rules! unchanged {
    ($($transform:ident),*) => {$(
        #[inline(always)]
        fn $transform<S: Simd>(line: Line<S>) -> Line<S> {
            line
        }
    )*};
}

impl Scheme for OneOfOne {
    const TAPS: usize = 1;
    const OUT: usize = 1;

    unchanged!(input, filter, output, output_gradient, filter_gradient);
}

impl Scheme for TwoOfThree {
    const TAPS: usize = 3;
    const OUT: usize = 2;

    #[inline(always)]
    fn input<S: Simd>([a, b, c, d, ..]: Line<S>) -> Line<S> {
        [a - c, b + c, c - b, b - d, a, a]
    }

    #[inline(always)]
    fn filter<S: Simd>([a, b, c, ..]: Line<S>) -> Line<S> {
        [a, (a + c + b) * 0.5, (a + c - b) * 0.5, c, a, a]
    }

    #[inline(always)]
    fn output<S: Simd>([a, b, c, d, ..]: Line<S>) -> Line<S> {
        [a + b + c, b - c - d, a, a, a, a]
    }
}

impl Scheme for FourOfThree {
    const TAPS: usize = 3;
    const OUT: usize = 4;
}

impl Scheme for TwoOfFive {
    const TAPS: usize = 5;
    const OUT: usize = 2;
}

/// The polynomial with the first `len` of `terms` at each point.
#[inline(always)]
fn at_points<S: Simd>(terms: Line<S>, len: usize) -> Line<S> {
    let (mut near, mut far) = ([terms[0], terms[1]], [terms[0], terms[1]]);
    for power in 2..len {
        let (parity, term) = (power % 2, terms[power]);
        near[parity] = near[parity].plus(POWERS[power - parity][0], term);
        far[parity] = far[parity].plus(POWERS[power - parity][1], term);
    }
    let ([even, odd], [far_even, far_odd]) = (near, far);
    [
        terms[0],
        even.plus(NEAR, odd),
        even.plus(-NEAR, odd),
        far_even.plus(FAR, far_odd),
        far_even.plus(-FAR, far_odd),
        terms[len - 1],
    ]
}

/// The transpose of [`at_points`].
#[inline(always)]
fn from_points<S: Simd>([a, b, c, d, e, f]: Line<S>, len: usize) -> Line<S> {
    let (near, far, mut terms) = ([b + c, b - c], [d + e, d - e], [a; 6]);
    terms[0] = a + near[0] + far[0];
    for power in 1..len {
        terms[power] = (near[power % 2] * POWERS[power][0]).plus(POWERS[power][1], far[power % 2]);
    }
    terms[len - 1] = terms[len - 1] + f;
    terms
}

/// Each point's share in Lagrange's interpolation.
#[inline(always)]
fn scaled<S: Simd>([a, b, c, d, e, f]: Line<S>) -> Line<S> {
    let [p, q] = SQUARES;
    let (near, far) = (0.5 / (p * (p - q)), 0.5 / (q * (q - p)));
    [a * (1.0 / (p * q)), b * near, c * near, d * far, e * far, f]
}

/// Applies a `transform` of the `tiling` along the rows that `load` gives, and then along the columns.
/// Each result goes to `store`. `from` and `to` name the tiling's sizes before and after.
macro_rules! both_axes {
    ($simd:expr, $tiling:ident::$transform:ident, [$from:ident, $to:ident], |$y:ident, $x:ident| $load:expr, |$value:ident| $store:expr) => {
        let zero = $crate::vector::Lanes::splat($simd, 0.0);
        let mut columns = [[zero; 6]; 6];
        $crate::vector::unrolled!($tiling::$from[0], |$y| {
            let mut row = [zero; 6];
            #[allow(clippy::needless_range_loop, reason = "loops over constants are unrolled")]
            for $x in 0..$tiling::$from[1] {
                row[$x] = $load;
            }
            let row = $tiling::Across::$transform(row);
            for (column, value) in columns.iter_mut().zip(row) {
                column[$y] = value;
            }
        });
        $crate::vector::unrolled!($tiling::$to[1], |$x| {
            let column = $tiling::Down::$transform(columns[$x]);
            #[allow(clippy::needless_range_loop, reason = "loops over constants are unrolled")]
            for $y in 0..$tiling::$to[0] {
                let $value = column[$y];
                $store;
            }
        });
    };
}
pub(super) use both_axes;
