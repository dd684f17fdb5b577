//! The forward pass: output pixels are the rows of a product, and a patch is its depth.

use super::shape::Conv2d;
use crate::{
    Epilogue, Isa, Weight,
    panels::Panels,
    product::{Product, Row, Write, offsets},
};

impl Conv2d {
    pub(super) fn direct_forward(
        &self,
        isa: Isa,
        input: &[f32],
        weight: Weight,
        epilogue: Epilogue,
    ) -> Vec<f32> {
        let filters = weight
            .packed(isa, "forward", &self.packing_key(), || self.pack_filters(isa, weight.values));
        let depth = &self.patch_offsets();
        self.build_output(input, |patches, out| {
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

    /// A matrix for each group, with a filter's weights in the order that a channels-last patch is read.
    fn pack_filters(&self, isa: Isa, weight: &[f32]) -> Panels {
        let (taps, channels, len) = (self.window.taps(), self.group_inputs(), self.filter_len());
        let groups = offsets(self.groups, self.group_outputs() * len);
        let within_filter = Vec::from_iter((0..len).map(|at| at % channels * taps + at / channels));
        Panels::gather(isa, weight, [&groups, &within_filter, &offsets(self.group_outputs(), len)])
    }
}
