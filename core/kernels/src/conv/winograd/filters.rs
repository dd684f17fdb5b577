//! Moving filters into Winograd's domain, and their gradients out of it.

use super::scheme::{Scheme, both_axes};
use crate::{
    Isa,
    buffer::arbitrary,
    isa::with_simd,
    panels::{Panels, Place},
    parallel,
    transpose::transpose_into,
    vector::{LINE, Lanes, lanes},
};

/// A matrix of `[inputs, outputs]` for each product of a tile.
///
/// If `is_mirrored`, the `weight` is `[inputs, outputs, taps]`, and each filter is turned round.
pub(super) fn pack<W: Scheme>(
    isa: Isa,
    weight: &[f32],
    [inputs, outputs]: [usize; 2],
    is_mirrored: bool,
) -> Panels {
    let taps = W::TAPS * W::TAPS;
    Panels::build(isa, [W::PRODUCTS, inputs, outputs], |Place { rows, columns, width }, targets| {
        // As `[rows, taps, width]`.
        let mut filters = vec![0.0; rows.len() * taps * width + LINE];
        if is_mirrored {
            for (row, filters) in rows.clone().zip(filters.chunks_mut(taps * width)) {
                let filter = |column| &weight[(row * outputs + columns.start + column) * taps..];
                transpose_into(filter, [columns.len(), taps], filters, *width);
            }
        } else {
            let of_output =
                |column| &weight[((columns.start + column) * inputs + rows.start) * taps..];
            transpose_into(of_output, [columns.len(), rows.len() * taps], &mut filters, *width);
        }
        let place = |tap: usize| width * if is_mirrored { taps - 1 - tap } else { tap };
        with_simd!(isa, |simd| {
            for row in 0..rows.len() {
                for column in (0..*width).step_by(lanes(simd)) {
                    let (filter, at) =
                        (&filters[row * taps * width + column..], row * width + column);
                    both_axes!(
                        simd,
                        W::filter,
                        [W::TAPS, W::IN],
                        |y, x| Lanes::whole(simd, &filter[place(y * W::TAPS + x)..]),
                        |product| product.store(&mut targets[y * W::IN + x][at..][..lanes(simd)])
                    );
                }
            }
        });
    })
}

/// The gradient of a weight, from `sums` as `[products, outputs, inputs]` with rows `width` apart.
pub(super) fn unpack<W: Scheme>(
    isa: Isa,
    sums: &[f32],
    [inputs, outputs]: [usize; 2],
    width: usize,
) -> Vec<f32> {
    let (taps, product_step) = (W::TAPS * W::TAPS, sums.len() / W::PRODUCTS);
    parallel::build_rows(outputs, inputs * taps, 32, |first, filters| {
        let mut by_tap = arbitrary(taps * width);
        for (output, filter) in (first..).zip(filters.chunks_mut(inputs * taps)) {
            with_simd!(isa, |simd| {
                for input in (0..inputs).step_by(lanes(simd)) {
                    let sums = &sums[output * width + input..];
                    both_axes!(
                        simd,
                        W::filter_gradient,
                        [W::IN, W::TAPS],
                        |y, x| Lanes::whole(simd, &sums[(y * W::IN + x) * product_step..]),
                        |tap| tap
                            .store(&mut by_tap[(y * W::TAPS + x) * width + input..][..lanes(simd)])
                    );
                }
            });
            transpose_into(|tap| &by_tap[tap * width..], [taps, inputs], filter, taps);
        }
    })
}
