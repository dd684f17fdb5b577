//! Batch, group and instance norm, with a residual and a ReLU in the same pass.
//!
//! Each direction first sums each channel over blocks of pixels, joins those sums in `f64`, and then
//! applies a few numbers for each channel. Loops take several pixels side by side, so vectors are
//! full at any number of channels.

use super::NormGradients;
use crate::{
    Activation, Epilogue, Isa,
    buffer::arbitrary,
    lanewise::{add_to, lanewise},
    parallel::{self, JOB, shares},
    threads::{for_each, threads_for},
};

/// Sets of `[pixels, channels]`, in which each group of adjacent channels has one mean and variance.
///
/// For batch norm the batch is one set. For the others each sample is one.
#[derive(Clone, Copy, Debug)]
pub struct ChannelNorm {
    /// The pixels of a set.
    pub pixels: usize,
    /// The channels of a pixel.
    pub channels: usize,
    /// The groups that they are divided into.
    pub groups: usize,
    /// What is added to the variance.
    pub epsilon: f32,
    /// What is applied to the result in place of a residual and a ReLU. Its gradient must go by its input.
    pub activation: Option<Activation>,
}

/// One value for each group of each set.
#[derive(Clone, Debug)]
pub struct Moments {
    /// The means.
    pub mean: Vec<f32>,
    /// The mean squares around those.
    pub variance: Vec<f32>,
    /// Whether they were given, so that no gradient passes through them.
    pub are_fixed: bool,
}

/// Some pixels of one set.
#[derive(Clone, Copy)]
struct Block {
    set: usize,
    start: usize,
    len: usize,
}

impl ChannelNorm {
    /// The means and variances of `input`.
    pub fn moments(&self, isa: Isa, input: &[f32]) -> Moments {
        let (channels, blocks) = (self.channels, self.blocks(input));
        // For each channel of a block: about its mean, and the sums of the distances and of their squares.
        let sums = self.for_each(
            &blocks,
            |_| 3 * channels,
            |block, out| {
                let (x, (centre, out)) =
                    (&input[block.start..][..block.len], out.split_at_mut(channels));
                self.sum_runs(isa, block, centre, |run, [sums]| add_to(isa, sums, &x[run..]));
                centre.iter_mut().for_each(|sum| *sum /= (block.len / channels) as f32);
                let centre = self.widened(block, centre);
                self.sum_runs(isa, block, out, |run, [sums, squares]| {
                    let x = &x[run..];
                    lanewise!(isa, [x, centre], [sums, squares], {
                        (sums, squares) =
                            (sums + (x - centre), (x - centre).mul_add(x - centre, squares));
                    });
                });
            },
        );
        let (per_set, size) = (blocks.len() / self.sets(input), channels / self.groups);
        let mut moments = Moments { mean: Vec::new(), variance: Vec::new(), are_fixed: false };
        for (blocks, sums) in blocks.chunks(per_set).zip(sums.chunks(per_set * 3 * channels)) {
            // Distances from one value of the group keep their precision however large the mean is.
            let origins =
                Vec::from_iter((0..channels).map(|channel| f64::from(sums[channel / size * size])));
            let mut totals = vec![[0.0; 2]; channels];
            for (block, sums) in blocks.iter().zip(sums.chunks(3 * channels)) {
                let count = (block.len / channels) as f64;
                for (channel, (total, origin)) in totals.iter_mut().zip(&origins).enumerate() {
                    let [centre, sum, squares] =
                        [0, 1, 2].map(|row| f64::from(sums[row * channels + channel]));
                    let away = centre - origin;
                    *total = [
                        total[0] + sum + count * away,
                        total[1] + squares + away * (2.0 * sum + count * away),
                    ];
                }
            }
            for (totals, origin) in totals.chunks(size).zip(origins.iter().step_by(size)) {
                let [away, squares] = self.group_means(totals.iter().copied());
                let variance = squares - away * away;
                moments.mean.push((origin + away) as f32);
                moments.variance.push(if variance < 0.0 { 0.0 } else { variance as f32 });
            }
        }
        moments
    }

    /// `(input - mean) / sqrt(variance + epsilon) * weight + bias + residual`, then a ReLU if asked.
    pub fn forward(
        &self,
        isa: Isa,
        input: &[f32],
        moments: &Moments,
        [weight, bias]: [&[f32]; 2],
        residual: Option<&[f32]>,
        relu: bool,
    ) -> Vec<f32> {
        self.for_each(
            &self.blocks(input),
            |block| block.len,
            |block, out| {
                let [mean, scale, bias] = self.factors(block, moments, weight, bias);
                let mut normed = self.activation.map(|own| (own, mean.clone()));
                for (y, at) in out.chunks_mut(mean.len()).zip((block.start..).step_by(mean.len())) {
                    let x = &input[at..];
                    if let Some((activation, z)) = &mut normed {
                        let z = &mut z[..y.len()];
                        lanewise!(
                            isa,
                            [x, mean, scale, bias],
                            [z],
                            z = (x - mean).mul_add(scale, bias)
                        );
                        activation.write(isa, z, y);
                        continue;
                    }
                    match residual.map(|residual| &residual[at..]) {
                        Some(residual) => lanewise!(isa, [x, mean, scale, bias, residual], [y], {
                            y = (x - mean).mul_add(scale, bias) + residual;
                        }),
                        None => lanewise!(
                            isa,
                            [x, mean, scale, bias],
                            [y],
                            y = (x - mean).mul_add(scale, bias)
                        ),
                    }
                    Epilogue { bias: None, relu }.apply(isa, y);
                }
            },
        )
    }

    /// The gradients of the operands, from the output's `gradient`. With `relu`, the output is that of
    /// a ReLU without a residual before it, whose signs are computed again.
    pub fn backward(
        &self,
        isa: Isa,
        input: &[f32],
        moments: &Moments,
        [weight, bias]: [&[f32]; 2],
        gradient: &[f32],
        relu: bool,
    ) -> NormGradients {
        let (channels, size, blocks) =
            (self.channels, self.channels / self.groups, self.blocks(input));
        // With an activation, the gradient before that waits here for the second pass.
        let (mut of_input, mut sums) =
            (arbitrary(input.len()), arbitrary(blocks.len() * 2 * channels));
        let (threads, lengths) =
            (Self::threads(&blocks), blocks.iter().map(|&block| (block, block.len)));
        let jobs =
            parallel::pieces(&mut of_input, lengths.clone()).zip(sums.chunks_mut(2 * channels));
        for_each(threads, jobs, |((block, before), out)| {
            let [mean, scale, bias] = self.factors(block, moments, weight, bias);
            let mut normed = self.activation.map(|own| (own, mean.clone()));
            self.sum_runs(isa, block, out, |run, [sums, along]| {
                let (x, mut dy) = (&input[block.start + run..], &gradient[block.start + run..]);
                if let Some((activation, z)) = &mut normed {
                    let (z, dz) = (&mut z[..sums.len()], &mut before[run..][..sums.len()]);
                    lanewise!(
                        isa,
                        [x, mean, scale, bias],
                        [z],
                        z = (x - mean).mul_add(scale, bias)
                    );
                    activation.write_gradient(isa, z, dy, dz);
                    dy = dz;
                }
                lanewise!(isa, [x, dy, mean, scale, bias], [sums, along], {
                    let dy =
                        if relu { dy.before_relu((x - mean).mul_add(scale, bias)) } else { dy };
                    (sums, along) = (sums + dy, dy.mul_add(x - mean, along));
                });
            });
        });

        // Through the moments, each input's gradient loses `shift + slope * (x - mean)`.
        let (mut shifts, mut slopes, mut of_affine) =
            (Vec::new(), Vec::new(), vec![[0.0; 2]; channels]);
        for (set, sums) in sums.chunks(sums.len() / self.sets(input)).enumerate() {
            let mut totals = vec![0.0; 2 * channels];
            for sums in sums.chunks(2 * channels) {
                totals.iter_mut().zip(sums).for_each(|(total, &sum)| *total += f64::from(sum));
            }
            for group in 0..self.groups {
                let scale = f64::from(self.scale(moments, set * self.groups + group));
                let [shift, slope] =
                    self.group_means((group * size..(group + 1) * size).map(|channel| {
                        let (sum, along) = (totals[channel], totals[channels + channel] * scale);
                        of_affine[channel] =
                            [of_affine[channel][0] + along, of_affine[channel][1] + sum];
                        [sum, along * scale].map(|total| total * scale * f64::from(weight[channel]))
                    }));
                shifts.extend(std::iter::repeat_n(shift as f32, size));
                slopes.extend(std::iter::repeat_n(slope as f32, size));
            }
        }

        for_each(threads, parallel::pieces(&mut of_input, lengths), |(block, out)| {
            let [mean, scale, bias] = self.factors(block, moments, weight, bias);
            let [shift, slope] = [&shifts, &slopes]
                .map(|all| self.widened(block, &all[block.set * channels..][..channels]));
            let are_fixed = moments.are_fixed;
            for (dx, at) in out.chunks_mut(mean.len()).zip((block.start..).step_by(mean.len())) {
                let (x, dy) = (&input[at..], &gradient[at..]);
                if self.activation.is_some() {
                    lanewise!(isa, [x, mean, scale, shift, slope], [dx], {
                        dx = if are_fixed {
                            dx * scale
                        } else {
                            dx * scale - (x - mean).mul_add(slope, shift)
                        };
                    });
                    continue;
                }
                lanewise!(isa, [x, dy, mean, scale, bias, shift, slope], [dx], {
                    let dy =
                        if relu { dy.before_relu((x - mean).mul_add(scale, bias)) } else { dy };
                    dx = if are_fixed {
                        dy * scale
                    } else {
                        dy * scale - (x - mean).mul_add(slope, shift)
                    };
                });
            }
        });
        let [of_weight, of_bias] =
            [0, 1].map(|which| of_affine.iter().map(|sums| sums[which] as f32).collect());
        [of_input, of_weight, of_bias]
    }

    fn sets(&self, input: &[f32]) -> usize {
        input.len() / (self.pixels * self.channels)
    }

    /// Equally many for each set. They do not depend on the threads, so neither do the results.
    fn blocks(&self, input: &[f32]) -> Vec<Block> {
        let Self { pixels, channels, .. } = *self;
        let rows = shares(pixels, pixels.div_ceil((4 * JOB / channels).max(128)), 1);
        let of_set = |set: usize| {
            rows.clone().map(move |rows| Block {
                set,
                start: (set * pixels + rows.start) * channels,
                len: rows.len() * channels,
            })
        };
        (0..self.sets(input)).flat_map(of_set).collect()
    }

    /// Builds `len` floats for each block.
    fn for_each(
        &self,
        blocks: &[Block],
        len: impl Fn(Block) -> usize,
        write: impl Fn(Block, &mut [f32]) + Sync,
    ) -> Vec<f32> {
        parallel::build(
            Self::threads(blocks),
            blocks.iter().map(|&block| (block, len(block))),
            write,
        )
    }

    fn threads(blocks: &[Block]) -> usize {
        threads_for(blocks.len() * blocks[0].len * 8)
    }

    /// The pixels that a loop takes side by side.
    fn run_pixels(&self, block: Block) -> usize {
        (1 << (1024 / self.channels).max(1).ilog2()).min(block.len / self.channels / 8).max(1)
    }

    /// One value for each channel, repeated for the pixels of a run.
    fn widened(&self, block: Block, values: &[f32]) -> Vec<f32> {
        values.repeat(self.run_pixels(block))
    }

    /// Sets `totals` to `N` sums for each channel. `add` gets where a run starts in the block, and the sums for it.
    fn sum_runs<const N: usize>(
        &self,
        isa: Isa,
        block: Block,
        totals: &mut [f32],
        mut add: impl FnMut(usize, [&mut [f32]; N]),
    ) {
        let width = self.run_pixels(block) * self.channels;
        let mut wide: [_; N] = std::array::from_fn(|_| vec![0.0; width]);
        for run in parallel::ranges(block.len, width) {
            add(run.start, wide.each_mut().map(|sums| &mut sums[..run.len()]));
        }
        totals.fill(0.0);
        for (totals, wide) in totals.chunks_mut(self.channels).zip(wide) {
            wide.chunks(self.channels).for_each(|pixel| add_to(isa, totals, pixel));
        }
    }

    /// A group's two means, from two sums for each of its channels.
    fn group_means(&self, sums: impl Iterator<Item = [f64; 2]>) -> [f64; 2] {
        let count = (self.pixels * self.channels / self.groups) as f64;
        sums.fold([0.0; 2], |[a, b], sums| [a + sums[0], b + sums[1]]).map(|total| total / count)
    }

    fn scale(&self, moments: &Moments, group: usize) -> f32 {
        1.0 / (moments.variance[group] + self.epsilon).sqrt()
    }

    /// The mean, the factor and the bias of each float in a run.
    fn factors(
        &self,
        block: Block,
        moments: &Moments,
        weight: &[f32],
        bias: &[f32],
    ) -> [Vec<f32>; 3] {
        self.channel_factors(block.set, moments, [weight, bias])
            .map(|values| self.widened(block, &values))
    }

    /// The mean, the factor and the bias of each channel of a `set`.
    pub(super) fn channel_factors(
        &self,
        set: usize,
        moments: &Moments,
        [weight, bias]: [&[f32]; 2],
    ) -> [Vec<f32>; 3] {
        let (size, mut mean, mut factor) =
            (self.channels / self.groups, weight.to_vec(), weight.to_vec());
        for (group, (mean, factor)) in
            (set * self.groups..).zip(mean.chunks_mut(size).zip(factor.chunks_mut(size)))
        {
            let scale = self.scale(moments, group);
            mean.fill(moments.mean[group]);
            factor.iter_mut().for_each(|weight| *weight *= scale);
        }
        [mean, factor, bias.to_vec()]
    }
}
