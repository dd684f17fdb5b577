//! Cutting a batch into cache-sized blocks, and the padded input of one.

use std::{borrow::Cow, ops::Range};

use super::shape::{Conv, Output};
use crate::{
    Isa,
    parallel::{self, ranges, shares},
    vector::LINE,
};

/// Whole slices, some rows of one slice, or a part of one row: always one run of memory.
pub(super) struct Block {
    /// Numbered through the batch.
    pub slices: Range<usize>,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

impl Block {
    /// Cuts so many `slices` into blocks of at most `rows` rows in all.
    pub fn split(slices: usize, [_, height, width]: [usize; 3], rows: usize) -> Vec<Self> {
        if rows >= height {
            return ranges(slices, rows / height)
                .map(|slices| Self { slices, rows: 0..height, columns: 0..width })
                .collect();
        }
        let even = height.div_ceil(height.div_ceil(rows.max(1)));
        let of_slice = |slice: usize| {
            let part = move |rows| Self { slices: slice..slice + 1, rows, columns: 0..width };
            ranges(height, even).map(part)
        };
        (0..slices).flat_map(of_slice).collect()
    }

    /// Cuts each row into so many `parts`.
    pub fn split_rows(slices: usize, image: [usize; 3], parts: usize) -> Vec<Self> {
        let of_row = |Self { slices, rows, .. }| {
            let part = move |columns| Self { slices: slices.clone(), rows: rows.clone(), columns };
            shares(image[2], parts, 1).map(part)
        };
        Self::split(slices, image, 1).into_iter().flat_map(of_row).collect()
    }

    pub fn pixels(&self) -> usize {
        self.slices.len() * self.rows.len() * self.columns.len()
    }

    fn first_pixel(&self, [_, height, width]: [usize; 3]) -> usize {
        (self.slices.start * height + self.rows.start) * width + self.columns.start
    }
}

/// The input pixels under a block of output pixels, with the padding in place.
///
/// A row of them holds the rows of all slices that a patch spans, one after another.
pub(super) struct Patches<'a> {
    pub values: Cow<'a, [f32]>,
    /// Where the patch of each output pixel starts.
    pub corners: Vec<usize>,
}

impl Conv {
    /// Blocks of about `pixels` output pixels, and enough of them for every thread.
    pub(super) fn output_blocks(&self, batch: usize, pixels: usize, threads: usize) -> Vec<Block> {
        let image @ [depth, height, width] = self.output_image();
        let rows = batch * depth * height;
        let count = (rows * width).div_ceil(pixels).next_multiple_of(threads);
        // A patch of several rows needs them all to be equally long in every block.
        if count >= 2 * rows && self.window.size[..2] == [1, 1] {
            return Block::split_rows(batch * depth, image, count / rows);
        }
        Block::split(batch * depth, image, rows.div_ceil(count))
    }

    /// Builds the output for a batch of `input` images; `write` gets the patches of some of its pixels.
    pub(super) fn build_output(
        &self,
        isa: Isa,
        input: &[f32],
        output: Output,
        write: impl Fn(&Patches, &mut [f32]) + Sync,
    ) -> Vec<f32> {
        /// Few enough that a block's input and output stay in the second-level cache.
        const PIXELS: usize = 400;
        let batch = input.len() / self.input_len();
        let threads = self.threads(batch);
        let blocks = self.output_blocks(batch, PIXELS, threads);
        let jobs = blocks.iter().map(|block| (block, block.pixels() * self.outputs));
        parallel::build(threads, jobs, |block, out| {
            write(&self.patches(input, block), out);
            output.finish(isa, block.first_pixel(self.output_image()) * self.outputs, out);
        })
    }

    /// The blocks of all `uses`, each with its input and the gradient from its first pixel on.
    pub(super) fn gradient_blocks<'a>(
        &self,
        uses: &[[&'a [f32]; 2]],
        threads: usize,
    ) -> Vec<(Block, [&'a [f32]; 2])> {
        /// Few enough that one panel of the gradient stays near the first-level cache.
        const PIXELS: usize = 256;
        let image = self.output_image();
        let of_use = |&[input, gradient]: &[&'a [f32]; 2]| {
            let blocks = self.output_blocks(input.len() / self.input_len(), PIXELS, threads);
            blocks.into_iter().map(move |block| {
                let first = block.first_pixel(image) * self.outputs;
                (block, [input, &gradient[first..]])
            })
        };
        uses.iter().flat_map(of_use).collect()
    }

    fn padded_width(&self) -> usize {
        self.image[2] + 2 * self.window.padding[2]
    }

    /// Where each input of a filter lies, from the corner of its patch.
    pub(super) fn patch_offsets(&self) -> Vec<usize> {
        let ([depth, height, width], [_, down, across]) = (self.window.size, self.window.dilation);
        let mut offsets = Vec::with_capacity(self.filter_len());
        for (z, y) in (0..depth * height).map(|row| (row / height, row % height)) {
            for x in 0..width {
                let pixel = (y * down * depth + z) * self.padded_width() + x * across;
                offsets.extend(pixel * self.inputs..pixel * self.inputs + self.group_inputs());
            }
        }
        offsets
    }

    pub(super) fn patches<'a>(&self, input: &'a [f32], block: &Block) -> Patches<'a> {
        let (window, [_, down, across]) = (self.window, self.window.stride);
        let under = |axis: usize, positions: &Range<usize>| {
            let stride = window.stride[axis];
            positions.start * stride..(positions.end - 1) * stride + window.extent()[axis]
        };
        let (rows, mut columns) = (under(1, &block.rows), under(2, &block.columns));
        if block.columns.len() == self.output_image()[2] {
            columns = 0..self.padded_width();
        }
        let is_in_place = window.padding == [0; 3] && window.ignores(0) && !self.is_depthwise();
        let (values, height, width) = if is_in_place {
            let first =
                Block { slices: block.slices.clone(), rows, columns }.first_pixel(self.image);
            (Cow::Borrowed(&input[first * self.inputs..]), self.image[1], self.image[2])
        } else {
            let (height, width) = (rows.len(), window.size[0] * columns.len());
            let padded = self.pad(input, Block { slices: block.slices.clone(), rows, columns });
            (Cow::Owned(padded), height, width)
        };
        let mut corners = Vec::with_capacity(block.pixels());
        for slice in 0..block.slices.len() {
            for y in 0..block.rows.len() {
                let row = (slice * height + y * down) * width;
                corners.extend((0..block.columns.len()).map(|x| (row + x * across) * self.inputs));
            }
        }
        Patches { values, corners }
    }

    /// Some rows and columns of the padded images, for some slices of the output, and room to read a whole vector at the last pixel.
    fn pad(&self, input: &[f32], part: Block) -> Vec<f32> {
        let ([depth, height, width], [_, top, left]) = (self.image, self.window.padding);
        let (taps, row_len) = (self.window.size[0], part.columns.len() * self.inputs);
        let [start, end] =
            [part.columns.start, part.columns.end].map(|x| x.saturating_sub(left).min(width));
        let margin = (left.saturating_sub(part.columns.start) * self.inputs).min(row_len);
        let (mut padded, slices) =
            (Vec::with_capacity(part.pixels() * taps * self.inputs + LINE), self.output_image()[0]);
        for (image, position) in part.slices.map(|slice| (slice / slices, slice % slices)) {
            for row in part.rows.clone() {
                let y = row.checked_sub(top).filter(|&y| y < height);
                for tap in 0..taps {
                    let len = padded.len() + row_len;
                    if let (Some(z), Some(y)) = (self.window.pixel(0, position, tap, self.image), y)
                    {
                        let row =
                            &input[((image * depth + z) * height + y) * width * self.inputs..];
                        padded.resize(padded.len() + margin, 0.0);
                        padded.extend_from_slice(&row[start * self.inputs..end * self.inputs]);
                    }
                    padded.resize(len, 0.0);
                }
            }
        }
        padded.extend([0.0; LINE]);
        padded
    }
}
