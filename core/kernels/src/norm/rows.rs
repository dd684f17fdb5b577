//! Layer norm. Some rows stay in the cache, so each direction is one pass over memory.

use super::NormGradients;
use crate::{
    Isa,
    buffer::arbitrary,
    channel_sums,
    isa::with_simd,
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
            let x = &input[first * width..][..out.len()];
            let rows = out.chunks_mut(width).zip(x.chunks(width)).zip(self.moments(isa, x));
            with_simd!(isa, |simd| for ((y, x), [mean, scale]) in rows {
                lanewise!(in simd, [x, weight, bias], [y], y = ((x - mean) * scale).mul_add(weight, bias));
            });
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
            let rows = x
                .chunks(width)
                .zip(dy.chunks(width))
                .zip(dx.chunks_mut(width))
                .zip(self.moments(isa, x));
            with_simd!(isa, |simd| for (((x, dy), dx), [mean, scale]) in rows {
                let totals = lanewise_sums!(in simd, [x, dy, weight], [of_weight, of_bias], {
                    let along = dy * ((x - mean) * scale);
                    (of_weight, of_bias) = (of_weight + along, of_bias + dy);
                    [dy * weight, along * weight]
                });
                let (shift, slope) = (totals[0] / width as f32, totals[1] / width as f32);
                lanewise!(in simd, [x, dy, weight], [dx], {
                    dx = (dy * weight - shift).plus(-slope * scale, x - mean) * scale;
                });
            });
        });
        let mut of_weight = channel_sums(isa, &sums, 2 * width);
        let of_bias = of_weight.split_off(width);
        [of_input, of_weight, of_bias]
    }

    /// The mean of each row, and one over its deviation. Each stage takes all rows, so that none waits for its own sum.
    fn moments(self, isa: Isa, rows: &[f32]) -> Vec<[f32; 2]> {
        let (count, rows) = (self.weight.len() as f32, rows.chunks(self.weight.len()));
        let mut moments = vec![[0.0; 2]; rows.len()];
        with_simd!(isa, |simd| {
            for (own, x) in moments.iter_mut().zip(rows.clone()) {
                own[0] = lanewise_sums!(in simd, [x], [], [x])[0] / count;
            }
            for (own, x) in moments.iter_mut().zip(rows.clone()) {
                let mean = own[0];
                let sums = lanewise_sums!(in simd, [x], [], [x - mean, (x - mean) * (x - mean)]);
                let rest = sums[0] / count;
                *own = [mean + rest, sums[1] / count - rest * rest];
            }
        });
        for [_, variance] in &mut moments {
            *variance = 1.0 / (if *variance < 0.0 { 0.0 } else { *variance } + self.epsilon).sqrt();
        }
        moments
    }
}
