//! The convolution of images with filters.

use super::{
    filters,
    rounds::{TILE_UNIT, multiply, rounds, within_memory},
    scheme::Tiling,
    tiles::Tiles,
};
use crate::{
    Isa, Weight,
    buffer::arbitrary,
    conv::shape::{Conv, Output},
    parallel::{pieces, shares},
    product::{Product, Row, Write},
    threads::for_each_with_scratch,
    vector::LINE,
};

/// The most floats in a round that the threads share.
const MAX_SHARED_ROUND: usize = 1 << 23;

/// If `is_mirrored`, `weight` is that of the convolution whose input gradient `conv` gives.
pub(super) fn convolve<W: Tiling>(
    conv: &Conv,
    isa: Isa,
    input: &[f32],
    weight: Weight,
    result: Output,
    is_mirrored: bool,
) -> Vec<f32> {
    let key = [conv.inputs, conv.outputs, W::TAPS[0], W::TAPS[1], W::OUT[0], is_mirrored.into()];
    let filters = weight.packed(isa, "Winograd", &key, || {
        filters::pack::<W>(isa, weight.values, conv, is_mirrored)
    });
    let ([from, to], batch) = (Tiles::<W>::of(conv), input.len() / conv.input_len());
    let (count, across, threads) = (from.count_in(input), to.count[1], conv.threads(batch));
    // Larger filters come from further away, so more tiles must share each reading of them.
    let usual = TILE_UNIT * (1 + [100_000, 1_000_000].partition_point(|&len| len < filters.len()));
    // Threads either each read all filters, or hand each other the tiles twice.
    let tiles_len = count * (from.len() + to.len());
    let is_shared = tiles_len <= MAX_SHARED_ROUND
        && (2 * tiles_len < (threads - 1) * filters.len() || count / across < threads);
    let (blocks, round) = match is_shared {
        true => (1, count),
        false => (count.div_ceil(8 * usual).next_multiple_of(threads), usual.min(count)),
    };
    let products_len = |tiles: usize| W::PRODUCTS * (tiles * to.width() + LINE);
    let scratch_len = round * from.len() + products_len(round);
    let (rows, depth) = (Row::evenly(round, from.len(), to.width()), &from.in_order_of_weights());

    let mut output = arbitrary(batch * conv.output_len());
    let threads = within_memory(threads, scratch_len, input.len() + output.len());
    let blocks = shares(count / across, blocks, 1)
        .map(|block| (block.clone(), to.row_start(block.end) - to.row_start(block.start)));
    for_each_with_scratch(
        threads,
        pieces(&mut output, blocks),
        scratch_len,
        |(block, out), scratch| {
            let (entered, products) = scratch.split_at_mut(round * from.len());
            for tiles in rounds(block.start * across..block.end * across, round) {
                let image_rows = to.rows_of(&tiles);
                let [start, end] = [image_rows.start, image_rows.end]
                    .map(|row| to.row_start(row) - to.row_start(block.start));
                let (out, products) =
                    (&mut out[start..end], &mut products[..products_len(tiles.len())]);
                from.enter_input(isa, input, tiles.clone(), entered);
                let wanted = [&*out, from.part_of(input, tiles.end..tiles.end + round)];
                multiply::<W>(
                    products,
                    [tiles.len(), depth.len(), to.width()],
                    wanted,
                    |index, share| {
                        let (a, rows) = (
                            &entered[share.start * from.len() + index * from.width()..],
                            &rows[..share.len()],
                        );
                        Product { a, rows, depth, b: filters.matrix(index), write: Write::STORE }
                    },
                );
                to.leave(isa, products, tiles, result.epilogue(), out);
            }
            result.finish(isa, to.row_start(block.start), out);
        },
    );
    output
}
