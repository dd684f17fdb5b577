//! The input gradient, which is also the forward pass of a transposed convolution.
//!
//! One image row is made at a time. Vertically it gathers: the depth of the product is the output
//! channels of just those kernel rows that reach it. Horizontally it scatters: each output pixel
//! adds a whole kernel row of pixels. So nothing is multiplied by the zeros that a stride would
//! insert, and vectors are full even with few input channels.

use std::ops::Range;

use super::{block::Block, shape::Conv};
use crate::{
    Dense, Epilogue, Isa, Weight,
    panels::{Panels, Tile},
    parallel,
    product::{Product, Row, Write},
    vector::LINE,
};

/// A row of more pixels is made in parts, which stay in cache.
const LONGEST_ROW: usize = 512;

/// The weights of one slice of the kernel that add to one run of adjacent floats of an image row.
struct Run {
    slice: usize,
    first_weight: usize,
    first_output: usize,
    /// Where the run starts, from the corner of the patch.
    offset: usize,
}

impl Conv {
    pub(super) fn direct_input_gradient(
        &self,
        isa: Isa,
        gradient: &[f32],
        weight: Weight,
        epilogue: Epilogue,
    ) -> Vec<f32> {
        if self.groups == 1 && (0..3).all(|axis| self.window.ignores(axis)) {
            let dense = Dense { inputs: self.outputs, outputs: self.inputs, inputs_first: true };
            return dense.forward_packed(isa, gradient, weight, epilogue);
        }
        // Kernel rows that reach the same image row become neighbours.
        let mut kernel_rows: Vec<_> = (0..self.window.size[1]).collect();
        kernel_rows.sort_by_key(|row| row * self.window.dilation[1] % self.window.stride[1]);
        let (runs, batch) = (self.runs(), gradient.len() / self.output_len());
        let weights = weight.packed(isa, "input gradient", &self.packing_key(), || {
            self.pack_runs(isa, weight.values, &runs, &kernel_rows)
        });

        let (output, blocks) = (self.output_image(), self.input_blocks(isa, batch));
        let widest = blocks.iter().map(|block| block.columns.len()).max().unwrap_or(0);
        let row_bias = epilogue.bias.map(|bias| bias.repeat(widest));
        let jobs = blocks.iter().map(|block| (block, block.pixels() * self.inputs));
        parallel::build(self.threads(batch), jobs, |block, out| {
            let (positions, padded) = self.reaching_columns(&block.columns);
            let rows = self.pixel_rows(block, positions, &padded);
            let margin = block.columns.start + self.window.padding[2] - padded.start;
            let [row_len, padded_len, margin] =
                [block.columns.len(), padded.len(), margin].map(|pixels| pixels * self.inputs);
            let bias = row_bias.as_ref().map(|bias| &bias[..row_len]);
            // The spare floats let the last pixel be written with whole vectors too.
            let mut sums = vec![0.0; block.slices.len() * padded_len + LINE];
            let (z, mut depth) = (block.slices.start % self.image[0], Vec::new());
            let slices = Vec::from_iter(
                (0..self.window.size[0]).map(|tap| self.window.position(0, z, tap, output)),
            );
            for (row, y) in block.rows.clone().enumerate() {
                let first_b_row = self.reaching_rows(y, output, &kernel_rows, &mut depth);
                for (index, run) in runs.iter().enumerate() {
                    let Some(slice) = slices[run.slice] else { continue };
                    let a = &gradient
                        [slice * output[1] * output[2] * self.outputs + run.first_output..];
                    let b = weights.matrix(index).without_rows(first_b_row);
                    Product { a, rows: &rows, depth: &depth, b, write: Write::Add }
                        .write_to(&mut sums[run.offset.min(padded_len)..]);
                }
                for (slice, sums) in
                    out.chunks_mut(block.rows.len() * row_len).zip(sums.chunks(padded_len))
                {
                    let out = &mut slice[row * row_len..][..row_len];
                    out.copy_from_slice(&sums[margin..][..row_len]);
                    Epilogue { bias, ..epilogue }.apply(isa, out);
                }
                sums.fill(0.0);
            }
        })
    }

    /// The kernel columns whose pixels are adjacent in memory.
    fn run_columns(&self) -> usize {
        if self.groups == 1 && self.window.dilation[2] == 1 { self.window.size[2] } else { 1 }
    }

    fn runs(&self) -> Vec<Run> {
        let (inputs, outputs) = (self.group_inputs(), self.group_outputs());
        let [depth, height, width] = self.window.size;
        let of_slice = |(group, slice): (usize, usize)| {
            (0..width).step_by(self.run_columns()).map(move |x| Run {
                slice,
                first_weight: group * outputs * self.filter_len() + slice * height * width + x,
                first_output: group * outputs,
                offset: x * self.window.dilation[2] * self.inputs + group * inputs,
            })
        };
        (0..self.groups * depth).map(|at| (at / depth, at % depth)).flat_map(of_slice).collect()
    }

    /// One matrix for each run.
    fn pack_runs(&self, isa: Isa, weight: &[f32], runs: &[Run], kernel_rows: &[usize]) -> Panels {
        let (width, taps, filter_len) =
            (self.window.size[2], self.window.taps(), self.filter_len());
        let starts = Vec::from_iter(runs.iter().map(|run| run.first_weight));
        let rows: Vec<_> = (kernel_rows.iter())
            .flat_map(|y| {
                (0..self.group_outputs()).map(move |output| output * filter_len + y * width)
            })
            .collect();
        let columns: Vec<_> = (0..self.run_columns())
            .flat_map(|x| (0..self.group_inputs()).map(move |input| input * taps + x))
            .collect();
        Panels::gather(isa, weight, [&starts, &rows, &columns])
    }

    /// Blocks with as many images as keep both the tiles and the threads full. The slices of a volume each meet other weights.
    fn input_blocks(&self, isa: Isa, batch: usize) -> Vec<Block> {
        let ([depth, height, width], threads) = (self.image, self.threads(batch));
        let slices = batch * depth;
        let parts = width.div_ceil(LONGEST_ROW).max(threads / (slices * height));
        if parts > 1 {
            return Block::split_rows(slices, self.image, parts);
        }
        if slices < threads {
            return Block::split(slices, self.image, height.div_ceil(threads));
        }
        let tile = Tile::for_columns(isa, self.run_columns() * self.group_inputs());
        let width = self.output_image()[2];
        let time = |&images: &usize| {
            // One round more, for the block that the slowest thread starts last.
            let rounds = batch.div_ceil(images).div_ceil(threads) + usize::from(threads > 1);
            // Starting a product costs about as much as one more row.
            rounds * ((images * width).next_multiple_of(tile.rows) + 1)
        };
        let images = (1..=96_usize.div_ceil(width)).min_by_key(time).filter(|_| depth == 1);
        Block::split(slices, self.image, images.unwrap_or(1) * height)
    }

    /// The positions whose patches meet some `columns`, and the columns of the padded image that hold both.
    fn reaching_columns(&self, columns: &Range<usize>) -> (Range<usize>, Range<usize>) {
        let (stride, extent) = (self.window.stride[2], self.window.extent()[2]);
        let [start, end] = [columns.start, columns.end].map(|x| x + self.window.padding[2]);
        let first = (start + 1).saturating_sub(extent).div_ceil(stride);
        let last = ((end - 1) / stride).min(self.output_image()[2] - 1);
        (first..last + 1, start.min(first * stride)..end.max(last * stride + extent))
    }

    /// Some `positions` of one output row in each image. Images alternate, so that one row of a tile
    /// seldom has to wait for the store of the one before.
    fn pixel_rows(
        &self,
        block: &Block,
        positions: Range<usize>,
        padded: &Range<usize>,
    ) -> Vec<Row> {
        let (first, output_len) = (block.slices.start / self.image[0], self.output_len());
        let row = |x: usize, slot: usize| Row {
            source: (first + slot) * output_len + x * self.outputs,
            target: (slot * padded.len() + x * self.window.stride[2] - padded.start) * self.inputs,
        };
        positions.flat_map(|x| (0..block.slices.len()).map(move |slot| row(x, slot))).collect()
    }

    /// Sets `depth` to the gradients that reach image row `y`, and returns their first weight row.
    fn reaching_rows(
        &self,
        y: usize,
        output: [usize; 3],
        kernel_rows: &[usize],
        depth: &mut Vec<usize>,
    ) -> usize {
        let (mut first, outputs) = (None, self.group_outputs());
        depth.clear();
        for (index, &tap) in kernel_rows.iter().enumerate() {
            if let Some(row) = self.window.position(1, y, tap, output) {
                let start = row * output[2] * self.outputs;
                depth.extend(start..start + outputs);
                first.get_or_insert(index);
            }
        }
        first.unwrap_or(0) * outputs
    }
}
