//! The weight gradient: the weights of a filter are the rows of a product, and pixels its depth.

use super::shape::Conv;
use crate::{
    Epilogue, Isa,
    panels::Panels,
    parallel,
    product::{Product, Row, Write},
    transpose::transpose_rows,
};

/// The fewest rows that pay for a thread's own packing of the output's gradient.
const LEAST_ROWS: usize = 128;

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
            let rows: Vec<_> = (sources[weights].iter().enumerate())
                .map(|(row, &source)| Row { source, target: row * self.outputs })
                .collect();
            let mut write =
                Write::Store { epilogue: Epilogue::default(), may_run_over: self.groups == 1 };
            for (block, [input, gradient]) in blocks {
                let patches = self.patches(input, block);
                let depth = &patches.corners;
                for group in 0..self.groups {
                    let first = group * columns;
                    let b = Panels::from_rows(
                        isa,
                        &gradient[first..],
                        [depth.len(), columns],
                        self.outputs,
                    );
                    let a = &patches.values[group * self.group_inputs()..];
                    let next_block = &gradient[depth.len() * self.outputs..];
                    let wanted = &next_block[..next_block.len().min(depth.len() * self.outputs)];
                    Product { a, rows: &rows, depth, b: b.matrix(0), write }
                        .write_and_fetch(&mut sums[first..], wanted);
                }
                write = Write::Add;
            }
        })
    }
}
