//! A round moves some tiles into Winograd's domain, multiplies them, and moves the results on.
//!
//! With many tiles each thread takes whole rounds, which stay in its cache. With few, the threads
//! share each stage of one round, so that each reads only part of the filters.

use std::ops::Range;

use super::scheme::Tiling;
use crate::{
    parallel::{pieces, shares},
    product::Product,
    threads::{for_each, threads_for},
};

/// The usual tiles in a round are a multiple of this, which fills the rows of any register tile.
pub(super) const TILE_UNIT: usize = 24;

/// `tiles` in rounds of up to `most`.
pub(super) fn rounds(tiles: Range<usize>, most: usize) -> impl Iterator<Item = Range<usize>> {
    let unit = if most.is_multiple_of(TILE_UNIT) { TILE_UNIT / 2 } else { 1 };
    shares(tiles.len(), tiles.len().div_ceil(most), unit)
        .map(move |round| tiles.start + round.start..tiles.start + round.end)
}

/// Writes the products of a round to `out`, as `[products, rows, width]`. `product` gets the number
/// of one and some of its rows.
///
/// They touch no image, so meanwhile they fetch the two that are `wanted` next.
pub(super) fn multiply<'a, W: Tiling>(
    out: &mut [f32],
    [rows, depth, width]: [usize; 3],
    wanted: [&[f32]; 2],
    product: impl Fn(usize, Range<usize>) -> Product<'a> + Sync,
) {
    let threads = threads_for(out.len() * depth);
    let run = |index: usize, rows: Range<usize>, out: &mut [f32]| {
        let images = wanted[index % 2];
        let [start, end] =
            [index / 2, index / 2 + 1].map(|part| images.len() * 2 * part / W::PRODUCTS);
        product(index, rows).write_and_fetch(out, &images[start..end]);
    };
    let outs = out.chunks_mut(out.len() / W::PRODUCTS).enumerate();
    if threads == 1 {
        return outs.for_each(|(index, out)| run(index, 0..rows, out));
    }
    let bands = shares(rows, (2 * threads).div_ceil(W::PRODUCTS), TILE_UNIT / 2);
    let jobs = outs.flat_map(|(index, out)| {
        pieces(out, bands.clone().map(move |rows| ((index, rows.clone()), rows.len() * width)))
    });
    for_each(threads, jobs, |((index, rows), out)| run(index, rows, out));
}

/// As many of `threads` as can have `each` floats, if all together may have as many as the `operands`.
pub(super) fn within_memory(threads: usize, each: usize, operands: usize) -> usize {
    threads.min((operands / each).max(2))
}
