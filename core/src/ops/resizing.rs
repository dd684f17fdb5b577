//! Resizing `[batch, channels, ...]`.

use feedbacknets_kernels::Taps;

use super::{
    axes::{among, counts},
    sliding::{batched, each},
};
use crate::{
    Error, Tensor, dims,
    fused::{self, Pooling},
    primitive::check_room,
};

/// The old pixels that each of `to` new ones is made of. One new pixel spans `scale` old ones.
fn taps(mode: &str, [from, to]: [usize; 2], scale: f32, align_corners: bool) -> Taps {
    let inside = |pixel: f32| (pixel.max(0.0) as usize).min(from - 1);
    let of_pixel = |pixel: f32| {
        let centre = match align_corners {
            true => pixel * ((from - 1) as f32 / (to.max(2) - 1) as f32),
            false => (pixel + 0.5) * scale - 0.5,
        };
        let (left, share) = (centre.floor(), centre - centre.floor());
        // The cubic kernel of Keys (1981), with a slope of -0.75 at a distance of one.
        let cubic = |distance: f32| match distance.abs() {
            near @ ..=1.0 => (1.25 * near - 2.25) * near * near + 1.0,
            far => ((-0.75 * far + 3.75) * far - 6.0) * far + 3.0,
        };
        match mode {
            _ if from == to && mode != "bicubic" => vec![(pixel as usize, 1.0)],
            "nearest" => vec![(inside(pixel * scale), 1.0)],
            "nearest-exact" => vec![(inside((pixel + 0.5) * scale), 1.0)],
            "bicubic" => {
                [-1.0, 0.0, 1.0, 2.0].map(|tap| (inside(left + tap), cubic(tap - share))).into()
            }
            _ => vec![(inside(left), 1.0 - share), (inside(left + 1.0), share)],
        }
    };
    (0..to).map(|pixel| of_pixel(pixel as f32)).collect()
}

operations! { "Resizing";
    /// Resized to `size`, or by `scale_factor`. The `mode` is `nearest`, `nearest-exact`, `linear`,
    /// `bilinear`, `trilinear`, `bicubic` or `area`.
    fn interpolate(
        input: Tensor, size: Option<Vec<i64>> = None, scale_factor: Option<Vec<f64>> = None,
        mode: String = "nearest", align_corners: Option<bool> = None,
        recompute_scale_factor: Option<bool> = None,
    ) -> Tensor {
        let axes = dims(&input).len().saturating_sub(2).clamp(1, 3);
        let smooth = [&["linear"][..], &["bilinear", "bicubic"], &["trilinear"]][axes - 1];
        let mode = among(
            "mode for these axes",
            &mode,
            &[&["nearest", "nearest-exact", "area"], smooth].concat(),
        )?;
        if align_corners.is_some() && !smooth.contains(&mode)
            || size.is_some() == scale_factor.is_some()
        {
            return Err(Error::invalid(
                "it takes either `size` or `scale_factor`, and `align_corners` only with a mode that interpolates",
            ));
        }
        fused::spatial(&[&[1], dims(&input).get(1..).unwrap_or_default()].concat(), axes)?;
        let old = &input.shape()[2..];
        let factors = scale_factor.map(|given| each("scale_factor", given, axes)).transpose()?;
        let new = match &factors {
            Some(factors) => old
                .iter()
                .zip(factors)
                .map(|(&side, factor)| (side as f64 * factor) as usize)
                .collect(),
            None => each("size", counts("size", &size.unwrap_or_default())?, axes)?,
        };
        let shape = [&[input.shape()[0].max(1), input.shape()[1]], &new[..]].concat();
        fused::spatial(&shape, axes).and_then(|_| check_room(&shape))?;
        let factors = factors.filter(|_| recompute_scale_factor != Some(true));
        let of_axis = |axis: usize| {
            let scale = factors
                .as_ref()
                .map_or(old[axis] as f32 / new[axis] as f32, |own| (1.0 / own[axis]) as f32);
            taps(mode, [old[axis], new[axis]], scale, align_corners == Some(true))
        };
        batched(&input, axes, |x| match mode {
            "area" => fused::adaptive_pool(x, &new, Pooling::Mean),
            _ => fused::resample(x, (0..axes).map(of_axis).collect()),
        })
    }
}
