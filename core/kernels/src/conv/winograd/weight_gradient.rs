//! The gradient of the filters. It is summed in Winograd's domain, and leaves that once.

use super::{
    filters,
    rounds::{TILE_UNIT, multiply, rounds, within_memory},
    scheme::Tiling,
    tiles::Tiles,
};
use crate::{
    Isa,
    buffer::arbitrary,
    conv::shape::Conv,
    panels::Right,
    parallel::{self, pieces, shares},
    product::{Product, Row, Write, offsets},
    threads::for_each_with_scratch,
    vector::LINE,
};

/// The floats up to which each thread keeps its own sums.
const OWN_SUMS: usize = 700_000;
/// The floats of a round that the threads share.
const SHARED_ROUND: usize = 1 << 21;

/// Summed over pairs of an input and the gradient of its output.
pub(super) fn weight_gradient<W: Tiling>(conv: &Conv, isa: Isa, uses: &[[&[f32]; 2]]) -> Vec<f32> {
    let ([from, to], threads) = (Tiles::<W>::of(conv), conv.threads(conv.images_in(uses)));
    let counts = Vec::from_iter(uses.iter().map(|[input, _]| from.count_in(input)));
    let (count, tile_len) = (counts.iter().sum::<usize>(), from.len() + to.len());
    let len = W::PRODUCTS * (conv.outputs * from.width() + LINE);
    let operands = uses.as_flattened().iter().map(|values| values.len()).sum();
    let have_room = within_memory(threads, len + 2 * TILE_UNIT * tile_len, operands) == threads;
    let (copies, round) = match len <= OWN_SUMS && have_room {
        true => (threads.min(count), count.min(2 * TILE_UNIT)),
        false => (1, (SHARED_ROUND / tile_len).max(8 * TILE_UNIT).min(count)),
    };
    let (rows, depth) = (Row::evenly(conv.outputs, 1, from.width()), offsets(round, to.len()));

    let mut sums = arbitrary(copies * len);
    let jobs = pieces(&mut sums, shares(count, copies, 1).map(|share| (share, len)));
    for_each_with_scratch(
        copies,
        jobs,
        round * tile_len + Right::SLACK,
        |(share, sums), scratch| {
            let (dy, x) = scratch.split_at_mut(round * to.len());
            let mut write = Write::STORE;
            for tiles in rounds(share, round) {
                let (mut first, mut wanted) = (0, [&[][..]; 2]);
                for (&[input, gradient], count) in uses.iter().zip(&counts) {
                    let [start, end] = [tiles.start, tiles.end]
                        .map(|tile| tile.clamp(first, first + count) - first);
                    if start < end {
                        let done = first + start - tiles.start;
                        from.enter_input(isa, input, start..end, &mut x[done * from.len()..]);
                        to.enter_gradient(isa, gradient, start..end, &mut dy[done * to.len()..]);
                        wanted = [
                            from.part_of(input, end..end + round),
                            to.part_of(gradient, end..end + round),
                        ];
                    }
                    first += count;
                }
                multiply::<W>(
                    sums,
                    [conv.outputs, tiles.len(), from.width()],
                    wanted,
                    |index, outputs| {
                        let (a, rows) =
                            (&dy[index * to.width() + outputs.start..], &rows[..outputs.len()]);
                        let b = Right::in_place(
                            isa,
                            &x[index * from.width()..],
                            from.used_width(),
                            from.len(),
                        );
                        Product { a, rows, depth: &depth[..tiles.len()], b, write }
                    },
                );
                write = Write::Add;
            }
        },
    );
    let sums = parallel::add_up(isa, sums, len);
    filters::unpack::<W>(isa, &sums, conv, from.width())
}
