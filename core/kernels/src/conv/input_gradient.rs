//! The input gradient, which is also the forward pass of a transposed convolution.
//!
//! One image row is made at a time. Vertically it gathers: the depth of the product is the output
//! channels of just those kernel rows that reach it. Horizontally it scatters: each output pixel
//! adds a whole kernel row of pixels. So nothing is multiplied by the zeros that a stride would
//! insert, and vectors are full even with few input channels.

use super::{block::Block, shape::Conv2d};
use crate::{
    Epilogue, Isa, Weight,
    panels::{Panels, Tile},
    parallel,
    product::{Product, Row, Write},
};

/// The weights that add to one run of adjacent floats of an image row.
struct Run {
    first_weight: usize,
    first_output: usize,
    /// Where the run starts, from the corner of the patch.
    offset: usize,
}

impl Conv2d {
    pub(super) fn direct_input_gradient(
        &self,
        isa: Isa,
        gradient: &[f32],
        weight: Weight,
        epilogue: Epilogue,
    ) -> Vec<f32> {
        // Kernel rows that reach the same image row become neighbours.
        let mut kernel_rows: Vec<_> = (0..self.window.size[0]).collect();
        kernel_rows.sort_by_key(|row| row * self.window.dilation[0] % self.window.stride[0]);
        let (runs, batch) = (self.runs(), gradient.len() / self.output_len());
        let weights = weight.packed(isa, "input gradient", &self.packing_key(), || {
            self.pack_runs(isa, weight.values, &runs, &kernel_rows)
        });

        let row_len = self.image[1] * self.inputs;
        let row_bias = epilogue.bias.map(|bias| bias.repeat(self.image[1]));
        let epilogue = Epilogue { bias: row_bias.as_deref(), ..epilogue };
        let (padded_len, margin) = (self.padded_row_len(), self.window.padding[1] * self.inputs);
        let blocks = self.input_blocks(isa, batch).into_iter().map(|block| {
            let len = block.row_count() * row_len;
            (block, len)
        });
        parallel::build(self.threads(batch), blocks, |block, out| {
            let rows = self.pixel_rows(&block);
            // The spare floats let the last pixel be written with whole vectors too.
            let mut sums = vec![0.0; block.images.len() * padded_len + 16];
            let mut depth = Vec::new();
            for (row, y) in block.rows.clone().enumerate() {
                let first_b_row = self.reaching(y, &kernel_rows, &mut depth);
                for (index, run) in runs.iter().enumerate() {
                    let a = &gradient[run.first_output..];
                    let b = weights.matrix(index).without_rows(first_b_row);
                    Product { a, rows: &rows, depth: &depth, b, write: Write::Add }
                        .write_to(&mut sums[run.offset..]);
                }
                for (image, sums) in
                    out.chunks_mut(block.rows.len() * row_len).zip(sums.chunks(padded_len))
                {
                    let out = &mut image[row * row_len..][..row_len];
                    out.copy_from_slice(&sums[margin..][..row_len]);
                    epilogue.apply(isa, out);
                }
                sums.fill(0.0);
            }
        })
    }

    /// The kernel columns whose pixels are adjacent in memory.
    fn run_columns(&self) -> usize {
        if self.groups == 1 && self.window.dilation[1] == 1 { self.window.size[1] } else { 1 }
    }

    fn runs(&self) -> Vec<Run> {
        let (inputs, outputs) = (self.group_inputs(), self.group_outputs());
        let of_group = |group: usize| {
            (0..self.window.size[1]).step_by(self.run_columns()).map(move |x| Run {
                first_weight: group * outputs * self.filter_len() + x,
                first_output: group * outputs,
                offset: x * self.window.dilation[1] * self.inputs + group * inputs,
            })
        };
        (0..self.groups).flat_map(of_group).collect()
    }

    /// One matrix for each run.
    fn pack_runs(&self, isa: Isa, weight: &[f32], runs: &[Run], kernel_rows: &[usize]) -> Panels {
        let (width, taps, filter_len) =
            (self.window.size[1], self.window.taps(), self.filter_len());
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

    /// Blocks with as many images as keep both the tiles and the threads full.
    fn input_blocks(&self, isa: Isa, batch: usize) -> Vec<Block> {
        let (height, threads) = (self.image[0], self.threads(batch));
        if batch < threads {
            return Block::split(batch, height, height.div_ceil(threads));
        }
        let tile = Tile::for_columns(isa, self.run_columns() * self.group_inputs());
        let width = self.output_image()[1];
        let time = |&images: &usize| {
            // One round more, for the block that the slowest thread starts last.
            let rounds = batch.div_ceil(images).div_ceil(threads) + usize::from(threads > 1);
            // Starting a product costs about as much as one more row.
            rounds * ((images * width).next_multiple_of(tile.rows) + 1)
        };
        let images = (1..=96_usize.div_ceil(width)).min_by_key(time).unwrap_or(1);
        Block::split(batch, height, images * height)
    }

    /// The pixels of one output row in each image. Images alternate, so that one row of a tile
    /// seldom has to wait for the store of the one before.
    fn pixel_rows(&self, block: &Block) -> Vec<Row> {
        let [height, width] = self.output_image();
        let row = |x: usize, slot: usize, image: usize| Row {
            source: (image * height * width + x) * self.outputs,
            target: slot * self.padded_row_len() + x * self.window.stride[1] * self.inputs,
        };
        (0..width)
            .flat_map(|x| {
                block.images.clone().enumerate().map(move |(slot, image)| row(x, slot, image))
            })
            .collect()
    }

    /// Sets `depth` to the gradients that reach image row `y`, and returns their first weight row.
    fn reaching(&self, y: usize, kernel_rows: &[usize], depth: &mut Vec<usize>) -> usize {
        let ([height, width], stride) = (self.output_image(), self.window.stride[0]);
        let mut first = None;
        depth.clear();
        for (position, kernel_row) in kernel_rows.iter().enumerate() {
            let above =
                (y + self.window.padding[0]).checked_sub(kernel_row * self.window.dilation[0]);
            if let Some(above) =
                above.filter(|above| above % stride == 0 && above / stride < height)
            {
                let start = above / stride * width * self.outputs;
                depth.extend(start..start + self.group_outputs());
                first.get_or_insert(position);
            }
        }
        first.unwrap_or(0) * self.group_outputs()
    }
}
