//! Resizing by weighted sums along each axis.

use burn::backend::{
    Dispatch,
    ops::{InterpolateMode, InterpolateOptions, ModuleOps},
};
use feedbacknets_kernels::{Isa, Resample, Taps};

use super::{cpu::unary, window};
use crate::{Result, Tensor, cpu::Values, tensor::Layout};

/// Resizes to `sides`, by the nearest pixel or linearly between the centres of two.
pub fn upsample(x: &Tensor, sides: &[usize], linear: bool) -> Result<Tensor> {
    let image = window::spatial(x.shape(), sides.len())?;
    window::spatial(&[&x.shape()[..2], sides].concat(), sides.len())?;
    // Burn has a gradient for the nearest pixel only, and finds that pixel in floating point.
    let is_exact = image
        .iter()
        .zip(sides)
        .all(|(from, to)| to.is_multiple_of(*from) && (to / from).is_power_of_two());
    if let (&[height, width], true) =
        (sides, is_exact && !linear && !x.device().is_cpu() && !x.is_noted())
    {
        let options = InterpolateOptions::new(InterpolateMode::Nearest);
        return Ok(x.map_plain(|x| Dispatch::interpolate(x, [height, width], options)));
    }
    let taps = image.iter().zip(sides).map(|(&from, &to)| {
        let of_pixel = |pixel: usize| {
            if !linear {
                return vec![(pixel * from / to, 1.0)];
            }
            let centre = ((pixel as f64 + 0.5) * from as f64 / to as f64 - 0.5).max(0.0);
            let (left, share) = (centre as usize, centre.fract() as f32);
            vec![(left, 1.0 - share), ((left + 1).min(from - 1), share)]
        };
        (0..to).map(of_pixel).collect()
    });
    resample(x, taps.collect())
}

/// Each new position along each spatial axis is a weighted sum of old ones.
pub(crate) fn resample(x: &Tensor, taps: Vec<Taps>) -> Result<Tensor> {
    if !x.suits_kernels() {
        return (2..).zip(&taps).try_fold(x.clone(), |x, (axis, taps)| mix(&x, axis, taps));
    }
    let (values, channels) = (x.values(Layout::ChannelsLast), x.shape()[1]);
    let sizes = [x.shape()[0]].into_iter().chain(taps.iter().map(Vec::len)).chain([channels]);
    let (sizes, image) = (Vec::from_iter(sizes), window::of_volume(&x.shape()[2..], 1));
    let kernel = Resample { image, channels, taps: window::of_volume(&taps, vec![vec![(0, 1.0)]]) };
    let y = Values::new(kernel.apply(Isa::best(), &values), sizes);
    let shape = values.shape();
    Ok(unary(x, (y, Layout::ChannelsLast), move |gradient| {
        Values::new(kernel.transposed().apply(Isa::best(), &gradient), shape)
    }))
}

/// The definition for one axis.
fn mix(x: &Tensor, axis: usize, taps: &Taps) -> Result<Tensor> {
    let count = taps.iter().map(Vec::len).max().unwrap_or(1);
    // A short list is filled up with its first pixel, which has no weight there.
    let filled = taps
        .iter()
        .flat_map(|own| (0..count).map(|tap| own.get(tap).copied().unwrap_or((own[0].0, 0.0))));
    let (positions, weights): (Vec<_>, Vec<_>) = filled.unzip();
    let chosen = x.select(axis, &positions)?;
    if count == 1 && weights.iter().all(|&weight| weight == 1.0) {
        return Ok(chosen);
    }
    let (before, side, after) = (&x.shape()[..axis], taps.len(), &x.shape()[axis + 1..]);
    let grouped = chosen.reshape([before.iter().product(), side, count, after.iter().product()])?;
    let weights = Tensor::new(weights, [side, count, 1])?.to_again(&x.device());
    (grouped * weights).sum_along(2)?.reshape([before, &[side], after].concat())
}
