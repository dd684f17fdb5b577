//! The forward pass: output pixels are the rows of a product, and a patch is its depth.

use super::{
    block::Block,
    shape::{Conv, Output},
};
use crate::{
    Epilogue, Isa, Weight, join,
    panels::{Panels, Right},
    parallel::{self, pieces, shares},
    product::{Product, Row, Write, offsets},
};

/// With more output pixels, their patches would not stay in cache for one panel after another.
const FEW_PIXELS: usize = 1024;

impl Conv {
    pub(super) fn direct_forward(
        &self,
        isa: Isa,
        input: &[f32],
        weight: Weight,
        output: Output,
    ) -> Vec<f32> {
        let epilogue = output.epilogue();
        let filters = weight
            .packed(isa, "forward", &self.packing_key(), || self.pack_filters(isa, weight.values));
        let (depth, batch) = (&self.patch_offsets(), input.len() / self.input_len());
        let (threads, pixels) = (self.threads(batch), batch * self.output_len() / self.outputs);
        // Threads either each read all filters, or have their results copied together.
        let reads_more = (threads - 1) * depth.len() >= 2 * pixels && pixels <= FEW_PIXELS;
        if reads_more
            && self.groups == 1
            && self.outputs >= 2 * threads * filters.matrix(0).tile.width()
        {
            let mut values = self.forward_by_channels(input, depth, filters.matrix(0), epilogue);
            output.finish(isa, 0, &mut values);
            return values;
        }
        self.build_output(isa, input, output, |patches, out| {
            let rows: Vec<_> = (patches.corners.iter().enumerate())
                .map(|(pixel, &source)| Row { source, target: pixel * self.outputs })
                .collect();
            for group in 0..self.groups {
                let first = group * self.group_outputs();
                let epilogue =
                    Epilogue { bias: epilogue.bias.map(|bias| &bias[first..]), ..epilogue };
                let write = Write::Store { epilogue, may_run_over: self.groups == 1 };
                let a = &patches.values[group * self.group_inputs()..];
                Product { a, rows: &rows, depth, b: filters.matrix(group), write }
                    .write_to(&mut out[first..]);
            }
        })
    }

    /// Each thread makes some channels of all pixels.
    fn forward_by_channels(
        &self,
        input: &[f32],
        depth: &[usize],
        b: Right,
        epilogue: Epilogue,
    ) -> Vec<f32> {
        let (batch, [slices, height, width]) =
            (input.len() / self.input_len(), self.output_image());
        let patches = self.patches(
            input,
            &Block { slices: 0..batch * slices, rows: 0..height, columns: 0..width },
        );
        let (threads, pixels) = (self.threads(batch), patches.corners.len());
        let jobs = shares(self.outputs, threads, b.tile.width())
            .map(|own| (own.clone(), own.len() * pixels));
        let mut parts = parallel::build(threads, jobs.clone(), |channels, out| {
            let row = |(pixel, &source)| Row { source, target: pixel * channels.len() };
            let rows = &Vec::from_iter(patches.corners.iter().enumerate().map(row));
            let epilogue =
                Epilogue { bias: epilogue.bias.map(|bias| &bias[channels.start..]), ..epilogue };
            let write = Write::Store { epilogue, may_run_over: true };
            Product { a: &patches.values, rows, depth, b: b.part(channels), write }.write_to(out);
        });
        let parts = pieces(&mut parts, jobs).map(|(channels, part)| (Some(&*part), channels.len()));
        join(&Vec::from_iter(parts), pixels)
    }

    /// A matrix for each group, with a filter's weights in the order that a channels-last patch is read.
    fn pack_filters(&self, isa: Isa, weight: &[f32]) -> Panels {
        let (taps, channels, len) = (self.window.taps(), self.group_inputs(), self.filter_len());
        let groups = offsets(self.groups, self.group_outputs() * len);
        let within_filter = Vec::from_iter((0..len).map(|at| at % channels * taps + at / channels));
        Panels::gather(isa, weight, [&groups, &within_filter, &offsets(self.group_outputs(), len)])
    }
}
