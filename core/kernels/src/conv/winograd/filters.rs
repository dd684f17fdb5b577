//! Moving filters into Winograd's domain, and their gradients out of it.

use super::scheme::{Scheme, Tiling, both_axes};
use crate::{
    Isa,
    buffer::arbitrary,
    conv::shape::Conv,
    isa::with_simd,
    panels::{Panels, Place},
    parallel,
    transpose::transpose_into,
    vector::{LINE, Lanes, lanes},
};

/// A matrix of `[inputs * slices, outputs]` for each product of a tile.
///
/// If `is_mirrored`, the `weight` is `[inputs, outputs, slices, taps]`, and each filter is turned round.
pub(super) fn pack<W: Tiling>(isa: Isa, weight: &[f32], conv: &Conv, is_mirrored: bool) -> Panels {
    let (slices, taps) = (conv.window.size[0], W::TAPS[0] * W::TAPS[1]);
    let (inputs, outputs) = (conv.inputs * slices, conv.outputs);
    Panels::build(isa, [W::PRODUCTS, inputs, outputs], |Place { rows, columns, width }, targets| {
        // As `[rows, taps, width]`.
        let mut filters = vec![0.0; rows.len() * taps * width + LINE];
        if is_mirrored {
            for (row, filters) in rows.clone().zip(filters.chunks_mut(taps * width)) {
                let (first, slice) =
                    (row / slices * outputs + columns.start, slices - 1 - row % slices);
                let filter = |column| &weight[((first + column) * slices + slice) * taps..];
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
                        [TAPS, IN],
                        |y, x| Lanes::whole(simd, &filter[place(y * W::TAPS[1] + x)..]),
                        |product| product
                            .store(&mut targets[y * W::IN[1] + x][at..][..lanes(simd)])
                    );
                }
            }
        });
    })
}

/// The gradient of a weight, from `sums` as `[products, outputs, slices, inputs]` with an output's row `width` long.
pub(super) fn unpack<W: Tiling>(isa: Isa, sums: &[f32], conv: &Conv, width: usize) -> Vec<f32> {
    let (taps, product_step) = (W::TAPS[0] * W::TAPS[1], sums.len() / W::PRODUCTS);
    let (inputs, slices) = (conv.inputs, conv.window.size[0]);
    let starts =
        Vec::from_iter((0..slices * taps).map(|at| at % taps * width + at / taps * width / slices));
    parallel::build_rows(conv.outputs, conv.filter_len(), 32, |first, filters| {
        let mut by_tap = arbitrary(taps * width);
        for (output, filter) in (first..).zip(filters.chunks_mut(conv.filter_len())) {
            with_simd!(isa, |simd| {
                for input in (0..width - width / slices + inputs).step_by(lanes(simd)) {
                    let sums = &sums[output * width + input..];
                    both_axes!(
                        simd,
                        W::filter_gradient,
                        [IN, TAPS],
                        |y, x| Lanes::whole(simd, &sums[(y * W::IN[1] + x) * product_step..]),
                        |tap| tap.store(
                            &mut by_tap[(y * W::TAPS[1] + x) * width + input..][..lanes(simd)]
                        )
                    );
                }
            });
            transpose_into(
                |tap| &by_tap[starts[tap]..],
                [starts.len(), inputs],
                filter,
                starts.len(),
            );
        }
    })
}
