//! Cutting a batch into cache-sized blocks, and the padded input of one.

use std::{borrow::Cow, ops::Range};

use super::shape::Conv2d;
use crate::{
    parallel::{self, ranges},
    vector::LINE,
};

/// Whole images, or some rows of one image: either way one run of memory.
pub(super) struct Block {
    pub images: Range<usize>,
    pub rows: Range<usize>,
}

impl Block {
    /// Cuts `batch` images of `height` rows into blocks of at most `rows` rows in all.
    pub fn split(batch: usize, height: usize, rows: usize) -> Vec<Self> {
        if rows >= height {
            return ranges(batch, rows / height)
                .map(|images| Self { images, rows: 0..height })
                .collect();
        }
        let even = height.div_ceil(height.div_ceil(rows.max(1)));
        (0..batch)
            .flat_map(|image| {
                ranges(height, even).map(move |rows| Self { images: image..image + 1, rows })
            })
            .collect()
    }

    pub fn row_count(&self) -> usize {
        self.images.len() * self.rows.len()
    }
}

/// The input pixels under a block of output pixels, with the padding in place.
pub(super) struct Patches<'a> {
    pub values: Cow<'a, [f32]>,
    /// Where the patch of each output pixel starts.
    pub corners: Vec<usize>,
}

impl Conv2d {
    /// Blocks of about `pixels` output pixels, and enough of them for every thread.
    pub(super) fn output_blocks(&self, batch: usize, pixels: usize, threads: usize) -> Vec<Block> {
        let [height, width] = self.output_image();
        let count = (batch * height * width).div_ceil(pixels).next_multiple_of(threads);
        Block::split(batch, height, (batch * height).div_ceil(count))
    }

    /// Builds the output for a batch of `input` images; `write` gets the patches of some of its pixels.
    pub(super) fn build_output(
        &self,
        input: &[f32],
        write: impl Fn(&Patches, &mut [f32]) + Sync,
    ) -> Vec<f32> {
        /// Few enough that a block's input and output stay in the second-level cache.
        const PIXELS: usize = 400;
        let (batch, row_len) =
            (input.len() / self.input_len(), self.output_image()[1] * self.outputs);
        let threads = self.threads(batch);
        let blocks = self.output_blocks(batch, PIXELS, threads);
        let jobs = blocks.iter().map(|block| (block, block.row_count() * row_len));
        parallel::build(threads, jobs, |block, out| write(&self.patches(input, block), out))
    }

    /// The blocks of all `uses`, each with its input and the gradient from its first pixel on.
    pub(super) fn gradient_blocks<'a>(
        &self,
        uses: &[[&'a [f32]; 2]],
        threads: usize,
    ) -> Vec<(Block, [&'a [f32]; 2])> {
        /// Few enough that one panel of the gradient stays near the first-level cache.
        const PIXELS: usize = 256;
        let row_len = self.output_image()[1] * self.outputs;
        let of_use = |&[input, gradient]: &[&'a [f32]; 2]| {
            let blocks = self.output_blocks(input.len() / self.input_len(), PIXELS, threads);
            blocks.into_iter().map(move |block| {
                let first = block.images.start * self.output_len() + block.rows.start * row_len;
                (block, [input, &gradient[first..]])
            })
        };
        uses.iter().flat_map(of_use).collect()
    }

    /// The floats in one row of [`Patches::values`].
    pub(super) fn padded_row_len(&self) -> usize {
        (self.image[1] + 2 * self.window.padding[1]) * self.inputs
    }

    /// Where each input of a filter lies, from the corner of its patch.
    pub(super) fn patch_offsets(&self) -> Vec<usize> {
        let ([height, width], [down, across]) = (self.window.size, self.window.dilation);
        let mut offsets = Vec::with_capacity(self.filter_len());
        for y in 0..height {
            for x in 0..width {
                let pixel = y * down * self.padded_row_len() + x * across * self.inputs;
                offsets.extend(pixel..pixel + self.group_inputs());
            }
        }
        offsets
    }

    pub(super) fn patches<'a>(&self, input: &'a [f32], block: &Block) -> Patches<'a> {
        let ([down, across], row_len) = (self.window.stride, self.padded_row_len());
        let first_row = block.rows.start * down;
        let (values, height) = if self.window.padding == [0, 0] && !self.is_depthwise() {
            let start = (block.images.start * self.image[0] + first_row) * row_len;
            (Cow::Borrowed(&input[start..]), self.image[0])
        } else {
            let height = (block.rows.len() - 1) * down + self.window.extent()[0];
            (Cow::Owned(self.pad(input, &block.images, first_row..first_row + height)), height)
        };
        let width = self.output_image()[1];
        let mut corners = Vec::with_capacity(block.row_count() * width);
        for image in 0..block.images.len() {
            for y in 0..block.rows.len() {
                let row = (image * height + y * down) * row_len;
                corners.extend((0..width).map(|x| row + x * across * self.inputs));
            }
        }
        Patches { values, corners }
    }

    /// The given rows of the padded images, and room to read a whole vector at the last pixel.
    fn pad(&self, input: &[f32], images: &Range<usize>, rows: Range<usize>) -> Vec<f32> {
        let ([height, width], [top, left]) = (self.image, self.window.padding);
        let (row_len, margin) = (width * self.inputs, left * self.inputs);
        let mut padded =
            Vec::with_capacity(images.len() * rows.len() * self.padded_row_len() + LINE);
        for image in images.clone() {
            for row in rows.clone() {
                let end = padded.len() + self.padded_row_len();
                if let Some(y) = row.checked_sub(top).filter(|&y| y < height) {
                    padded.resize(padded.len() + margin, 0.0);
                    padded.extend_from_slice(&input[(image * height + y) * row_len..][..row_len]);
                }
                padded.resize(end, 0.0);
            }
        }
        padded.extend([0.0; LINE]);
        padded
    }
}
