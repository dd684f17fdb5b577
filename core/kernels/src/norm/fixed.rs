//! A norm with given moments, which a convolution applies to each piece of its output while that is in cache.

use super::{ChannelNorm, Moments};
use crate::{
    Epilogue, Isa,
    lanewise::lanewise,
    parallel::rows_per_job,
    threads::{for_each, threads_for},
};

/// What [`ChannelNorm::forward`] does to one set, to the same bits.
#[derive(Clone, Debug)]
pub struct FixedNorm<'a> {
    /// The mean, the factor and the bias of each float in a run of pixels.
    factors: [Vec<f32>; 3],
    residual: Option<&'a [f32]>,
    relu: bool,
}

impl<'a> FixedNorm<'a> {
    /// With the arguments of [`ChannelNorm::forward`].
    pub fn new(
        norm: ChannelNorm,
        moments: &Moments,
        affine: [&[f32]; 2],
        residual: Option<&'a [f32]>,
        relu: bool,
    ) -> Self {
        let factors = norm.channel_factors(0, moments, affine);
        Self {
            factors: factors.map(|own| own.repeat(256_usize.div_ceil(own.len()))),
            residual,
            relu,
        }
    }

    /// Changes whole pixels, which are the output from float `first` on.
    pub(crate) fn apply(&self, isa: Isa, first: usize, values: &mut [f32]) {
        let [mean, scale, bias] = &self.factors;
        let step = rows_per_job(mean.len()) * mean.len();
        let threads = threads_for(values.len() * 8);
        for_each(
            threads,
            (first..).step_by(step).zip(values.chunks_mut(step)),
            |(first, piece)| {
                for (at, y) in (first..).step_by(mean.len()).zip(piece.chunks_mut(mean.len())) {
                    match self.residual.map(|residual| &residual[at..]) {
                        Some(residual) => {
                            lanewise!(
                                isa,
                                [mean, scale, bias, residual],
                                [y],
                                y = (y - mean).mul_add(scale, bias) + residual
                            )
                        }
                        None => lanewise!(
                            isa,
                            [mean, scale, bias],
                            [y],
                            y = (y - mean).mul_add(scale, bias)
                        ),
                    }
                    Epilogue { bias: None, relu: self.relu }.apply(isa, y);
                }
            },
        );
    }
}
