//! Moving tiles of images into and out of Winograd's domain, a vector of channels at a time.
//!
//! There the channels are rounded up to whole vectors. What the spare lanes hold is never used.

use std::{marker::PhantomData, ops::Range};

use pulp::Simd;

use super::scheme::{Scheme, both_axes};
use crate::{
    Epilogue, Isa,
    conv::shape::Conv2d,
    isa::with_simd,
    parallel::{pieces, ranges, shares},
    threads::{for_each, threads_for},
    vector::{LINE, Lanes, lanes},
};

/// What moving one float of a tile costs, in multiply-adds.
const WORK: usize = 32;

/// The tiles that cover the outputs of a batch, numbered row by row, as one side of the convolution sees them.
pub(super) struct Tiles<W> {
    scheme: PhantomData<fn() -> W>,
    /// The tiles down and across an image.
    pub count: [usize; 2],
    image: [usize; 2],
    padding: [usize; 2],
    channels: usize,
}

impl<W: Scheme> Tiles<W> {
    /// The tiles of the input of `conv`, and the tiles of its output.
    pub fn of(conv: &Conv2d) -> [Self; 2] {
        let (scheme, output) = (PhantomData, conv.output_image());
        let count = output.map(|side| side.div_ceil(W::OUT));
        [
            Self {
                scheme,
                count,
                image: conv.image,
                padding: conv.window.padding,
                channels: conv.inputs,
            },
            Self { scheme, count, image: output, padding: [0, 0], channels: conv.outputs },
        ]
    }

    /// The tiles of these `images`.
    pub fn count_in(&self, images: &[f32]) -> usize {
        images.len() / (self.image[0] * self.image[1] * self.channels)
            * self.count[0]
            * self.count[1]
    }

    /// The floats of one product of a tile: whole vectors on any instruction set.
    pub fn width(&self) -> usize {
        self.channels.next_multiple_of(LINE)
    }

    /// The floats of a tile, with a gap so that the same product of each falls into another set of the cache.
    pub fn len(&self) -> usize {
        W::PRODUCTS * self.width() + LINE
    }

    /// Where a row of tiles starts in the batch.
    pub fn row_start(&self, row: usize) -> usize {
        let y = (row % self.count[0] * W::OUT).min(self.image[0]);
        (row / self.count[0] * self.image[0] + y) * self.image[1] * self.channels
    }

    /// The rows of tiles that hold `tiles`.
    pub fn rows_of(&self, tiles: &Range<usize>) -> Range<usize> {
        tiles.start / self.count[1]..tiles.end.div_ceil(self.count[1])
    }

    /// The rows of `images` that hold those of `tiles` that exist, without the margin of their windows.
    pub fn part_of<'a>(&self, images: &'a [f32], tiles: Range<usize>) -> &'a [f32] {
        let rows = self.rows_of(&tiles);
        let [start, end] = [rows.start, rows.end].map(|row| self.row_start(row).min(images.len()));
        &images[start..end]
    }

    /// Writes `tiles` of the convolution's input to `out`, as `[tiles, products, channels]`.
    pub fn enter_input(&self, isa: Isa, images: &[f32], tiles: Range<usize>, out: &mut [f32]) {
        self.share_out(tiles, out, |tiles, out| {
            with_simd!(isa, |simd| self.enter::<_, false>(simd, images, tiles, out));
        });
    }

    /// Writes `tiles` of the gradient of the convolution's output to `out`, as `[tiles, products, channels]`.
    pub fn enter_gradient(&self, isa: Isa, images: &[f32], tiles: Range<usize>, out: &mut [f32]) {
        self.share_out(tiles, out, |tiles, out| {
            with_simd!(isa, |simd| self.enter::<_, true>(simd, images, tiles, out));
        });
    }

    /// Writes the pixels of `tiles` from `products`, which is `[products, tiles, channels]`.
    /// `out` starts with the first of their rows.
    pub fn leave(
        &self,
        isa: Isa,
        products: &[f32],
        tiles: Range<usize>,
        epilogue: Epilogue,
        out: &mut [f32],
    ) {
        let (threads, rows) = (threads_for(products.len() * WORK), self.rows_of(&tiles));
        let step = products.len() / W::PRODUCTS;
        let jobs = ranges(rows.len(), rows.len().div_ceil(threads)).map(|share| {
            let [first, end] = [share.start, share.end].map(|row| rows.start + row);
            let own = tiles.start.max(first * self.count[1])..tiles.end.min(end * self.count[1]);
            ((own, self.row_start(first)), self.row_start(end) - self.row_start(first))
        });
        for_each(threads, pieces(out, jobs), |((own, start), out)| {
            with_simd!(isa, |simd| {
                for tile in own {
                    let (products, corner) =
                        (&products[(tile - tiles.start) * self.width()..], self.corner(tile));
                    let mut pixels = [[None; 6]; 6];
                    for (y, row) in pixels.iter_mut().enumerate().take(W::OUT) {
                        for (x, pixel) in row.iter_mut().enumerate().take(W::OUT) {
                            *pixel = self.offset(corner, y, x).map(|offset| offset - start);
                        }
                    }
                    for channel in (0..self.channels).step_by(lanes(simd)) {
                        let products =
                            &products[channel..][..(W::PRODUCTS - 1) * step + lanes(simd)];
                        let bias = match epilogue.bias {
                            Some(bias) => Lanes::load(simd, &bias[channel..]),
                            None => Lanes::splat(simd, 0.0),
                        };
                        both_axes!(
                            simd,
                            W::output,
                            [W::IN, W::OUT],
                            |y, x| Lanes::whole(simd, &products[(y * W::IN + x) * step..]),
                            |sum| if let Some(offset) = pixels[y][x] {
                                let pixel = &mut out[offset..][channel..self.channels];
                                if epilogue.relu { (sum + bias).relu() } else { sum + bias }
                                    .store(pixel);
                            }
                        );
                    }
                }
            });
        });
    }

    fn share_out(
        &self,
        tiles: Range<usize>,
        out: &mut [f32],
        enter: impl Fn(Range<usize>, &mut [f32]) + Sync,
    ) {
        let threads = threads_for(tiles.len() * self.len() * WORK);
        let jobs = shares(tiles.len(), threads, 1).map(|share| {
            (tiles.start + share.start..tiles.start + share.end, share.len() * self.len())
        });
        for_each(threads, pieces(out, jobs), |(tiles, out)| enter(tiles, out));
    }

    #[inline(always)]
    #[allow(clippy::needless_range_loop, reason = "loops over constants are unrolled")]
    fn enter<S: Simd, const IS_GRADIENT: bool>(
        &self,
        simd: S,
        images: &[f32],
        tiles: Range<usize>,
        out: &mut [f32],
    ) {
        let (width, side) = (self.width(), if IS_GRADIENT { W::OUT } else { W::IN });
        // Whole vectors would reach past the end of the last pixel, so that is read from a copy.
        let (mut spare, last) = (vec![0.0; 2 * width], images.len() - self.channels);
        spare[width..][..self.channels].copy_from_slice(&images[last..]);
        let (zeros, copy) = spare.split_at(width);
        let vectors = width / S::F32_LANES;
        for (tile, out) in tiles.zip(out.chunks_exact_mut(self.len())) {
            let (corner, mut pixels) = (self.corner(tile), [[zeros.as_ptr(); 6]; 6]);
            for y in 0..side {
                for x in 0..side {
                    if let Some(offset) = self.offset(corner, y, x) {
                        pixels[y][x] =
                            if offset == last { copy } else { &images[offset..][..width] }.as_ptr();
                    }
                }
            }
            let out = &mut S::as_mut_simd_f32s(out).0[..W::PRODUCTS * vectors];
            for vector in 0..self.channels.div_ceil(S::F32_LANES) {
                both_axes!(
                    simd,
                    transform::<W, S, IS_GRADIENT>,
                    [if IS_GRADIENT { W::OUT } else { W::IN }, W::IN],
                    // SAFETY: each pointer is that of a slice of `width` floats, which are `vectors` vectors.
                    |y, x| Lanes(simd, unsafe {
                        pixels[y][x].cast::<S::f32s>().add(vector).read_unaligned()
                    }),
                    // SAFETY: `out` has `vectors` vectors for each product.
                    |product| unsafe {
                        *out.get_unchecked_mut((y * W::IN + x) * vectors + vector) = product.1
                    }
                );
            }
        }
    }

    /// The image of a tile, and the row and column of its first pixel. One before the image has wrapped around.
    #[inline(always)]
    fn corner(&self, tile: usize) -> [usize; 3] {
        let (row, column) = (tile / self.count[1], tile % self.count[1]);
        let [y, x] = [row % self.count[0], column].map(|index| index * W::OUT);
        [row / self.count[0], y.wrapping_sub(self.padding[0]), x.wrapping_sub(self.padding[1])]
    }

    /// Where a pixel of a tile starts, if it lies in the image.
    #[inline(always)]
    fn offset(&self, [image, top, left]: [usize; 3], y: usize, x: usize) -> Option<usize> {
        let ([height, width], y, x) = (self.image, top.wrapping_add(y), left.wrapping_add(x));
        if y < height && x < width {
            Some(((image * height + y) * width + x) * self.channels)
        } else {
            None
        }
    }
}

#[inline(always)]
fn transform<W: Scheme, S: Simd, const IS_GRADIENT: bool>(line: [Lanes<S>; 6]) -> [Lanes<S>; 6] {
    if IS_GRADIENT { W::output_gradient(line) } else { W::input(line) }
}
