//! Layer norm. A row stays in the first-level cache, so each direction is one pass over memory.

use super::NormGradients;
use crate::{
    Isa,
    buffer::arbitrary,
    channel_sums,
    lanewise::{lanewise, lanewise_sums},
    parallel::{self, rows_per_job},
    threads::{for_each, threads_for},
};

/// `(x - mean) / sqrt(variance + epsilon) * weight + bias` for each row of as many values as the weight has.
#[derive(Clone, Copy, Debug)]
pub struct RowNorm<'a> {
    /// One factor for each column.
    pub weight: &'a [f32],
    /// What is added to the variance.
    pub epsilon: f32,
}

impl RowNorm<'_> {
    /// The normalised `input`.
    pub fn forward(self, isa: Isa, input: &[f32], bias: &[f32]) -> Vec<f32> {
        let (weight, width) = (self.weight, self.weight.len());
        parallel::build_rows(input.len() / width, width, 16, |first, out| {
            for (y, x) in out.chunks_mut(width).zip(input[first * width..].chunks(width)) {
                let [mean, scale] = self.mean_and_scale(isa, x);
                lanewise!(
                    isa,
                    [x, weight, bias],
                    [y],
                    y = ((x - mean) * scale).mul_add(weight, bias)
                );
            }
        })
    }

    /// The gradients of the operands, from the output's `gradient`. The moments are computed again.
    pub fn backward(self, isa: Isa, input: &[f32], gradient: &[f32]) -> NormGradients {
        let (weight, width) = (self.weight, self.weight.len());
        let len = rows_per_job(width).max(16) * width;
        let mut of_input = arbitrary(input.len());
        let mut sums = arbitrary(input.len().div_ceil(len) * 2 * width);
        let jobs = input
            .chunks(len)
            .zip(gradient.chunks(len))
            .zip(of_input.chunks_mut(len).zip(sums.chunks_mut(2 * width)));
        for_each(threads_for(input.len() * 16), jobs, |((x, dy), (dx, sums))| {
            sums.fill(0.0);
            let (of_weight, of_bias) = sums.split_at_mut(width);
            for ((x, dy), dx) in x.chunks(width).zip(dy.chunks(width)).zip(dx.chunks_mut(width)) {
                let [mean, scale] = self.mean_and_scale(isa, x);
                let totals = lanewise_sums!(isa, [x, dy, weight], [of_weight, of_bias], {
                    let along = dy * ((x - mean) * scale);
                    (of_weight, of_bias) = (of_weight + along, of_bias + dy);
                    [dy * weight, along * weight]
                });
                let [shift, slope] = totals.map(|total| total / width as f32);
                lanewise!(isa, [x, dy, weight], [dx], {
                    dx = (dy * weight - shift).plus(-slope * scale, x - mean) * scale;
                });
            }
        });
        let mut of_weight = channel_sums(isa, &sums, 2 * width);
        let of_bias = of_weight.split_off(width);
        [of_input, of_weight, of_bias]
    }

    /// The mean, and one over the deviation.
    fn mean_and_scale(self, isa: Isa, x: &[f32]) -> [f32; 2] {
        let count = x.len() as f32;
        let mean = lanewise_sums!(isa, [x], [], [x])[0] / count;
        let [rest, squares] = lanewise_sums!(isa, [x], [], [x - mean, (x - mean) * (x - mean)])
            .map(|sum| sum / count);
        let variance = squares - rest * rest;
        [mean + rest, 1.0 / (if variance < 0.0 { 0.0 } else { variance } + self.epsilon).sqrt()]
    }
}
