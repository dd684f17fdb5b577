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
        let output = Output::Activations(epilogue);
        let filters = weight.chunks(self.window.taps());
        let turned = Vec::from_iter(filters.flat_map(|filter| filter.iter().rev().copied()));
        if let Some(mirrored) = self.mirrored() {
            return mirrored.depthwise_forward(isa, gradient, &turned, output);
        }
        let image = [0, 1, 2].map(|axis| self.image[axis] + self.window.extent()[axis] - 1);
        let window = Window { stride: [1; 3], padding: [0; 3], ..self.window };
        Self { image, window, ..*self }.depthwise_forward(
            isa,
            &self.spaced_out(gradient, image),
            &turned,
            output,
        )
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

    /// Images of zeros, with each pixel of `gradient` at the last tap of its window.
    fn spaced_out(&self, gradient: &[f32], sides: [usize; 3]) -> Vec<f32> {
        let (Window { stride, padding, .. }, channels) = (self.window, self.groups);
        let output = self.output_image();
        let places = [0, 1, 2].map(|axis| {
            let place = |position: usize| {
                (position * stride[axis] + self.window.extent()[axis] - 1)
                    .checked_sub(padding[axis])
            };
            Vec::from_iter((0..output[axis]).map(|at| place(at).filter(|&at| at < sides[axis])))
        });
        let len = sides.iter().product::<usize>() * channels;
        let images = gradient.chunks(self.output_len()).map(|image| (image, len));
        parallel::build(self.threads(images.len()), images, |image, out| {
            out.fill(0.0);
            for (index, row) in image.chunks(output[2] * channels).enumerate() {
                let (z, y) = (places[0][index / output[1]], places[1][index % output[1]]);
                for (pixel, &x) in row.chunks(channels).zip(&places[2]) {
                    if let (Some(z), Some(y), Some(x)) = (z, y, x) {
                        let at = (z * sides[1] + y) * sides[2] + x;
                        out[at * channels..][..channels].copy_from_slice(pixel);
                    }
                }
            }
        })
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
