//! The weight gradient: the weights of a filter are the rows of a product, and pixels its depth.

use super::{block::Patches, shape::Conv};
use crate::{
    Epilogue, Isa,
    buffer::arbitrary,
    panels::Panels,
    parallel::{self, shares},
    product::{Product, Row, Write, offsets},
    transpose::transpose_rows,
};

/// The fewest rows that pay for a thread's own packing of the output's gradient.
const LEAST_ROWS: usize = 128;

/// The inputs that are packed side by side for each pixel, and those that are packed at a time.
const STRIP: usize = 8;
const PACKED_ROWS: usize = 192;

impl Conv {
    pub(super) fn direct_weight_gradient(&self, isa: Isa, uses: &[[&[f32]; 2]]) -> Vec<f32> {
        let (taps, channels) = (self.window.taps(), self.group_inputs());
        let shape = [self.filter_len(), self.outputs];
        transpose_rows(&self.patch_sums(isa, uses), shape, |weight| {
            weight % taps * channels + weight / taps
        })
    }

    /// The gradient as `[taps, inputs of a group, outputs]`.
    pub(crate) fn patch_sums(&self, isa: Isa, uses: &[[&[f32]; 2]]) -> Vec<f32> {
        let (threads, sources) = (self.threads(self.images_in(uses)), self.patch_offsets());
        let (shape, columns) = ([self.filter_len(), self.outputs], self.group_outputs());
        // With rows of their own, threads all read every image. That pays only where the weight is large.
        let (copied, read) =
            (threads * self.weight_len(), uses.as_flattened().iter().map(|images| images.len()));
        let are_copies_cheap = copied <= parallel::MAX_COPIED.min(read.sum::<usize>() / 2);
        let bands = if are_copies_cheap { 1 } else { (shape[0] / LEAST_ROWS).clamp(1, threads) };
        let blocks = self.gradient_blocks(uses, threads / bands);
        parallel::sum(isa, threads, &blocks, shape, bands, |blocks, weights, sums| {
            let sources = &sources[weights];
            let rows = &self.rows(sources.iter().copied());
            let mut write =
                Write::Store { epilogue: Epilogue::default(), may_run_over: self.groups == 1 };
            for (block, [input, gradient]) in blocks {
                let Patches { values, corners: depth } = &self.patches(input, block);
                let next_block = &gradient[depth.len() * self.outputs..];
                let wanted = &next_block[..next_block.len().min(depth.len() * self.outputs)];
                for group in 0..self.groups {
                    let (first, a) = (group * columns, &values[group * self.group_inputs()..]);
                    let b = Panels::from_rows(
                        isa,
                        &gradient[first..],
                        [depth.len(), columns],
                        self.outputs,
                    );
                    let product = Product { a, rows, depth, b: b.matrix(0), write };
                    // In place, each pixel is another cache line, and is read again for each panel.
                    if self.inputs >= STRIP && columns > 2 * product.b.tile.width() {
                        self.multiply_packed(product, &mut sums[first..], wanted);
                    } else {
                        product.write_and_fetch(&mut sums[first..], wanted);
                    }
                }
                write = Write::Add;
            }
        })
    }

    fn rows(&self, sources: impl Iterator<Item = usize>) -> Vec<Row> {
        sources
            .enumerate()
            .map(|(row, source)| Row { source, target: row * self.outputs })
            .collect()
    }

    /// Writes `product` by way of copies of its left operand, as `[strips, pixels, STRIP]`.
    fn multiply_packed(&self, product: Product, sums: &mut [f32], wanted: &[f32]) {
        let (strip, parts) =
            (product.depth.len() * STRIP, product.rows.len().div_ceil(PACKED_ROWS));
        let most = product.rows.len().min(PACKED_ROWS);
        let mut packed = arbitrary(most.div_ceil(STRIP) * strip);
        let rows = self.rows((0..most).map(|row| row / STRIP * strip + row % STRIP));
        let (depth, mut wanted) =
            (&offsets(product.depth.len(), STRIP), wanted.chunks(wanted.len() / parts + 1));
        for part in shares(product.rows.len(), parts, 3 * STRIP) {
            let own = &product.rows[part.clone()];
            for (strip, rows) in packed.chunks_mut(strip).zip(own.chunks(STRIP)) {
                let lines = strip.as_chunks_mut::<STRIP>().0.iter_mut().zip(product.depth);
                if rows.iter().map(|row| row.source).eq(rows[0].source..rows[0].source + STRIP) {
                    let values = &product.a[rows[0].source..];
                    lines
                        .for_each(|(line, &pixel)| line.copy_from_slice(&values[pixel..][..STRIP]));
                } else {
                    for (line, pixel) in lines {
                        line.iter_mut()
                            .zip(rows)
                            .for_each(|(value, row)| *value = product.a[pixel + row.source]);
                    }
                }
            }
            Product { a: &packed, rows: &rows[..part.len()], depth, ..product }
                .write_and_fetch(&mut sums[own[0].target..], wanted.next().unwrap_or(&[]));
        }
    }
}
