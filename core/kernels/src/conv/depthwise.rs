//! Convolution with one input and one output channel in each group.
//!
//! The other kernels would fill one lane of each vector. Here vectors run across the groups, and
//! the sums of several pixels or taps stay in registers.

use pulp::Simd;

use super::{
    block::Patches,
    shape::{Conv, Output},
};
use crate::{
    Epilogue, Isa, Window,
    isa::with_simd,
    parallel, transpose,
    vector::{Lanes, lanes},
};

/// The sums that are made side by side.
const SUMS: usize = 9;

impl Conv {
    pub(super) fn depthwise_forward(
        &self,
        isa: Isa,
        input: &[f32],
        weight: &[f32],
        output: Output,
    ) -> Vec<f32> {
        let (channels, epilogue) = (self.groups, output.epilogue());
        let (weight, taps) =
            (transpose(weight, channels, self.window.taps()), self.patch_offsets());
        self.build_output(isa, input, output, |Patches { values, corners }, out| {
            with_simd!(isa.fitted_to(channels), |simd| {
                for (corners, out) in corners.chunks(SUMS).zip(out.chunks_mut(SUMS * channels)) {
                    for channel in (0..channels).step_by(lanes(simd)) {
                        let bias = epilogue.bias.map_or(&[][..], |bias| &bias[channel..]);
                        let start = if bias.is_empty() {
                            Lanes::splat(simd, 0.0)
                        } else {
                            Lanes::load(simd, bias)
                        };
                        let sums = weighted_sums(
                            start,
                            &values[channel..],
                            corners,
                            &taps,
                            &weight[channel..],
                            channels,
                        );
                        for (sum, pixel) in sums.into_iter().zip(out.chunks_mut(channels)) {
                            if epilogue.relu { sum.relu() } else { sum }
                                .store(&mut pixel[channel..]);
                        }
                    }
                }
            });
        })
    }

    pub(super) fn depthwise_input_gradient(
        &self,
        isa: Isa,
        gradient: &[f32],
        weight: &[f32],
        epilogue: Epilogue,
    ) -> Vec<f32> {
        if let Some(mirrored) = self.mirrored() {
            let filters = weight.chunks(self.window.taps());
            let turned = Vec::from_iter(filters.flat_map(|filter| filter.iter().rev().copied()));
            return mirrored.depthwise_forward(
                isa,
                gradient,
                &turned,
                Output::Activations(epilogue),
            );
        }
        let (channels, [depth, height, width]) = (self.groups, self.image);
        let (weight, [slices, rows, columns]) = (
            transpose(weight, channels, self.window.taps()),
            [0, 1, 2].map(|axis| self.reaching(axis)),
        );
        let (count, row_len) =
            (gradient.len() / self.output_len() * depth * height, width * channels);
        parallel::build_rows(count, row_len, 4 * self.window.taps(), |first, out| {
            let mut pairs = Vec::new();
            for (row, out) in (first..).zip(out.chunks_mut(row_len)) {
                let gradient = &gradient[row / (depth * height) * self.output_len()..];
                let (slices, rows) = (&slices[row / height % depth], &rows[row % height]);
                with_simd!(isa.fitted_to(channels), |simd| {
                    for (columns, pixel) in columns.iter().zip(out.chunks_mut(channels)) {
                        pairs.clear();
                        for (z, y) in slices.iter().flat_map(|z| rows.iter().map(move |y| (z, y))) {
                            pairs.extend(
                                columns.iter().map(|x| [z[0] + y[0] + x[0], z[1] + y[1] + x[1]]),
                            );
                        }
                        for channel in (0..channels).step_by(lanes(simd)) {
                            let mut sum = Lanes::splat(simd, 0.0);
                            for [tap, from] in &pairs {
                                let weight = Lanes::load(simd, &weight[tap + channel..]);
                                sum = Lanes::load(simd, &gradient[from + channel..])
                                    .mul_add(weight, sum);
                            }
                            sum.store(&mut pixel[channel..]);
                        }
                    }
                });
                epilogue.apply(isa, out);
            }
        })
    }

    /// For each position of the input along an `axis`, the taps that reach it: how far each lies into the weights, and its window into the output.
    fn reaching(&self, axis: usize) -> Vec<Vec<[usize; 2]>> {
        let (Window { size, stride, padding, dilation, .. }, output) =
            (self.window, self.output_image());
        let [tap_len, len] =
            [size, output].map(|all| self.groups * all[axis + 1..].iter().product::<usize>());
        let of_tap = |at: usize, tap: usize| {
            let from = (at + padding[axis]).checked_sub(tap * dilation[axis])?;
            let is_window = from.is_multiple_of(stride[axis]) && from / stride[axis] < output[axis];
            is_window.then_some([tap * tap_len, from / stride[axis] * len])
        };
        let of_position = |at| (0..size[axis]).filter_map(|tap| of_tap(at, tap)).collect();
        (0..self.image[axis]).map(of_position).collect()
    }

    pub(super) fn depthwise_weight_gradient(&self, isa: Isa, uses: &[[&[f32]; 2]]) -> Vec<f32> {
        let (threads, channels, taps) =
            (self.threads(self.images_in(uses)), self.groups, self.patch_offsets());
        let (blocks, shape) = (self.gradient_blocks(uses, threads), [1, self.weight_len()]);
        let sums = parallel::sum(isa, threads, &blocks, shape, 1, |blocks, _, totals| {
            totals.fill(0.0);
            for (block, [input, gradient]) in blocks {
                let Patches { values, corners } = self.patches(input, block);
                with_simd!(isa.fitted_to(channels), |simd| {
                    for (taps, totals) in taps.chunks(SUMS).zip(totals.chunks_mut(SUMS * channels))
                    {
                        for channel in (0..channels).step_by(lanes(simd)) {
                            let zero = Lanes::splat(simd, 0.0);
                            let sums = weighted_sums(
                                zero,
                                &values[channel..],
                                taps,
                                &corners,
                                &gradient[channel..],
                                channels,
                            );
                            for (sum, tap) in sums.into_iter().zip(totals.chunks_mut(channels)) {
                                (sum + Lanes::load(simd, &tap[channel..]))
                                    .store(&mut tap[channel..]);
                            }
                        }
                    }
                });
            }
        });
        transpose(&sums, self.window.taps(), channels)
    }
}

/// For each of the `corners`, `start` plus the vector at each of the `offsets` from it times its weight.
/// The weights are `step` apart. Sums beyond the last corner mean nothing.
#[inline(always)]
fn weighted_sums<S: Simd>(
    start: Lanes<S>,
    values: &[f32],
    corners: &[usize],
    offsets: &[usize],
    weights: &[f32],
    step: usize,
) -> [Lanes<S>; SUMS] {
    let (simd, mut sums) = (start.0, [start; SUMS]);
    let corners: [_; SUMS] = std::array::from_fn(|index| *corners.get(index).unwrap_or(&0));
    let furthest = corners.into_iter().fold(0, usize::max);
    for (&offset, weights) in offsets.iter().zip(weights.chunks(step)) {
        let (values, weight) =
            (&values[offset..][..furthest + S::F32_LANES], Lanes::load(simd, weights));
        for (sum, corner) in sums.iter_mut().zip(corners) {
            // SAFETY: `values` holds a whole vector from the furthest corner on.
            let vector = unsafe { values.as_ptr().add(corner).cast::<S::f32s>().read_unaligned() };
            *sum = Lanes(simd, vector).mul_add(weight, *sum);
        }
    }
    sums
}
