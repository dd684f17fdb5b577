//! Moving tiles of images into and out of Winograd's domain, a vector of channels at a time.
//!
//! There the channels are rounded up to whole vectors. What the spare lanes hold is never used.

use std::{marker::PhantomData, ops::Range};

use pulp::Simd;

use super::scheme::{Scheme, Tiling, both_axes};
use crate::{
    Epilogue, Isa, Window,
    conv::shape::Conv,
    isa::with_simd,
    parallel::{pieces, ranges, shares},
    threads::{for_each, threads_for},
    vector::{LINE, Lanes, lanes},
};

/// What moving one float of a tile costs, in multiply-adds.
const WORK: usize = 32;

/// The tiles that cover the outputs of a batch, numbered row by row, as one side of the convolution sees them.
///
/// With a dilation tiles interleave, and a row of them is all those in one band of pixels.
pub(super) struct Tiles<W> {
    tiling: PhantomData<fn() -> W>,
    /// The rows of tiles in a slice, and the tiles in a row.
    pub count: [usize; 2],
    /// The first pixel of each tile in a row.
    corners: Vec<[usize; 2]>,
    /// The slices of an output image.
    slices: usize,
    image: [usize; 3],
    window: Window,
    channels: usize,
}

impl<W: Tiling> Tiles<W> {
    /// The tiles of the input of `conv`, and the tiles of its output.
    pub fn of(conv: &Conv) -> [Self; 2] {
        let output @ [slices, height, width] = conv.output_image();
        // Along an axis with one tap, a dilation means nothing.
        let dilation =
            [0, 1, 2].map(|at| if conv.window.size[at] > 1 { conv.window.dilation[at] } else { 1 });
        let [_, down, across] = dilation;
        let columns = (0..width).step_by(W::OUT[1] * across).flat_map(|x| x..width.min(x + across));
        let corners = Vec::from_iter((0..down).flat_map(|y| columns.clone().map(move |x| [y, x])));
        let count = [height.div_ceil(W::OUT[0] * down), corners.len()];
        let sides = [(conv.image, conv.window, conv.inputs), (output, Window::PIXEL, conv.outputs)];
        sides.map(|(image, window, channels)| {
            let (window, corners) = (Window { dilation, ..window }, corners.clone());
            Self { tiling: PhantomData, count, corners, slices, image, window, channels }
        })
    }

    /// The tiles of these `images`.
    pub fn count_in(&self, images: &[f32]) -> usize {
        let batch = images.len() / (self.image.iter().product::<usize>() * self.channels);
        batch * self.slices * self.count[0] * self.count[1]
    }

    /// The floats of one product of a tile: for each slice of the kernel, whole vectors on any instruction set.
    pub fn width(&self) -> usize {
        self.window.size[0] * self.slice_width()
    }

    /// Those up to the last channel.
    pub fn used_width(&self) -> usize {
        self.width() - self.slice_width() + self.channels
    }

    /// Where each slice of each channel is in a product.
    pub fn in_order_of_weights(&self) -> Vec<usize> {
        let slices = (0..self.width()).step_by(self.slice_width());
        (0..self.channels).flat_map(|channel| slices.clone().map(move |at| at + channel)).collect()
    }

    fn slice_width(&self) -> usize {
        self.channels.next_multiple_of(LINE)
    }

    /// The floats of a tile, with a gap so that the same product of each falls into another set of the cache.
    pub fn len(&self) -> usize {
        W::PRODUCTS * self.width() + LINE
    }

    /// Where a row of tiles starts in the batch.
    pub fn row_start(&self, row: usize) -> usize {
        let y = (row % self.count[0] * W::OUT[0] * self.window.dilation[1]).min(self.image[1]);
        (row / self.count[0] * self.image[1] + y) * self.image[2] * self.channels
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
                    let (products, (slice, corner)) =
                        (&products[(tile - tiles.start) * self.width()..], self.corner(tile));
                    let mut pixels = [[None; 6]; 6];
                    for (y, row) in pixels.iter_mut().enumerate().take(W::OUT[0]) {
                        for (x, pixel) in row.iter_mut().enumerate().take(W::OUT[1]) {
                            *pixel = self.offset(slice, corner, y, x).map(|offset| offset - start);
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
                            [IN, OUT],
                            |y, x| Lanes::whole(simd, &products[(y * W::IN[1] + x) * step..]),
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
        let (width, sides) = (self.slice_width(), if IS_GRADIENT { W::OUT } else { W::IN });
        // Whole vectors would reach past the end of the last pixel, so that is read from a copy.
        let (mut spare, last) = (vec![0.0; 2 * width], images.len() - self.channels);
        spare[width..][..self.channels].copy_from_slice(&images[last..]);
        let (zeros, copy) = spare.split_at(width);
        let (taps, vectors) = (self.window.size[0], width / S::F32_LANES);
        // Spare lanes between two slices are multiplied, and leftovers there could be slow subnormal numbers.
        let filled = if taps > 1 { vectors } else { self.channels.div_ceil(S::F32_LANES) };
        for (tile, out) in tiles.zip(out.chunks_exact_mut(self.len())) {
            let (out, (slice, corner)) = (S::as_mut_simd_f32s(out).0, self.corner(tile));
            let (image, position) = if self.slices == 1 {
                (slice, 0)
            } else {
                (slice / self.slices, slice % self.slices)
            };
            for tap in 0..taps {
                let mut pixels = [[zeros.as_ptr(); 6]; 6];
                if let Some(z) = self.window.pixel(0, position, tap, self.image) {
                    for y in 0..sides[0] {
                        for x in 0..sides[1] {
                            if let Some(at) = self.offset(image * self.image[0] + z, corner, y, x) {
                                pixels[y][x] =
                                    if at == last { copy } else { &images[at..][..width] }.as_ptr();
                            }
                        }
                    }
                }
                let step = taps * vectors;
                let out = &mut out[tap * vectors..][..(W::PRODUCTS - 1) * step + vectors];
                macro_rules! enter {
                    ($transform:ident, $from:ident) => {
                        for vector in 0..filled {
                            both_axes!(
                                simd,
                                W::$transform,
                                [$from, IN],
                                // SAFETY: each pointer is that of a slice of `width` floats, which are `vectors` vectors.
                                |y, x| Lanes(simd, unsafe {
                                    pixels[y][x].cast::<S::f32s>().add(vector).read_unaligned()
                                }),
                                // SAFETY: `out` has `vectors` vectors at each `step`, one for each product.
                                |product| unsafe {
                                    *out.get_unchecked_mut((y * W::IN[1] + x) * step + vector) = product.1
                                }
                            );
                        }
                    };
                }
                if IS_GRADIENT {
                    enter!(output_gradient, OUT);
                } else {
                    enter!(input, IN);
                }
            }
        }
    }

    /// The output slice of a tile, and the row and column of its first pixel. One before the image has wrapped around.
    #[inline(always)]
    fn corner(&self, tile: usize) -> (usize, [usize; 2]) {
        let (row, [y, x]) = (tile / self.count[1], self.corners[tile % self.count[1]]);
        let y = row % self.count[0] * W::OUT[0] * self.window.dilation[1] + y;
        let [_, top, left] = self.window.padding;
        (row / self.count[0], [y.wrapping_sub(top), x.wrapping_sub(left)])
    }

    /// Where a pixel of a tile starts in a `slice` of the batch, if it lies in the image.
    #[inline(always)]
    fn offset(&self, slice: usize, [top, left]: [usize; 2], y: usize, x: usize) -> Option<usize> {
        let ([_, height, width], [_, down, across]) = (self.image, self.window.dilation);
        let (y, x) = (top.wrapping_add(y * down), left.wrapping_add(x * across));
        if y < height && x < width {
            Some(((slice * height + y) * width + x) * self.channels)
        } else {
            None
        }
    }
}
