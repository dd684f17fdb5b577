//! Pools, of `[batch, channels, height, width]` or of one sample.

use super::{
    Extremes, Kind,
    axes::{count, counts},
    pad,
    sliding::{batched, each, slides},
};
use crate::{
    Error, Result, Tensor,
    fused::{self, Pooling, Slide},
    primitive::Choose,
};

/// The window of a pool over images, with the margin that `ceil_mode` adds at the far ends.
fn pool_window(
    x: &Tensor,
    size: Vec<i64>,
    rest: [Option<Vec<i64>>; 3],
    ceil_mode: bool,
) -> Result<[Slide; 2]> {
    let sizes = each("kernel_size", counts("kernel_size", &size)?, 2)?;
    let settings =
        rest.map(|own| own.filter(|own| !own.is_empty()).unwrap_or_else(|| size.clone()));
    let mut slides = slides(&sizes, settings)?;
    for (slide, &side) in slides.iter_mut().zip(&x.shape()[2..]).filter(|_| ceil_mode) {
        let (extent, whole) = (slide.extent(), side + 2 * slide.padding);
        let last = (whole + slide.stride - 1).saturating_sub(extent) / slide.stride * slide.stride;
        // A window must start before the far margin.
        if last < side + slide.padding && whole + slide.stride > extent {
            slide.extra_padding = (last + extent).saturating_sub(whole);
        }
    }
    fused::pool_shape(x.shape(), &slides).map(|_| [slides[0], slides[1]])
}

/// `x` and its window, with margins of minus infinity in place of those that the kernels cannot take.
fn for_maxima(x: &Tensor, window: [Slide; 2]) -> Result<(Tensor, [Slide; 2])> {
    if window.iter().all(|slide| slide.dilation == 1 && slide.extra_padding == 0) {
        return Ok((x.clone(), window));
    }
    let margins =
        window.iter().rev().flat_map(|slide| [slide.padding, slide.padding + slide.extra_padding]);
    let x = pad(
        super::cast(x, Kind::Numbers)?,
        &Vec::from_iter(margins)[..],
        "constant",
        f64::NEG_INFINITY,
    )?;
    Ok((x, window.map(|slide| Slide { padding: 0, extra_padding: 0, ..slide })))
}

operations! { "Pools";
    /// The largest value of each window. The `stride` is its size, unless it is given.
    fn max_pool2d(
        input: Tensor, kernel_size: Vec<i64>, stride: Option<Vec<i64>> = None,
        padding: Vec<i64> = 0, dilation: Vec<i64> = 1, ceil_mode: bool = false,
    ) -> Tensor {
        batched(&input, 2, |x| {
            let window =
                pool_window(x, kernel_size, [stride, Some(padding), Some(dilation)], ceil_mode)?;
            let (x, window) = for_maxima(x, window)?;
            let largest = |x: &Tensor| fused::pool(x, &window, Pooling::Max);
            if x.device().is_cpu() {
                return Ok(largest(&x)?.marked_like(&input));
            }
            // Burn's pools pass over NaN.
            Ok(Choose::filled(&largest(&x)?, &largest(&super::isnan(&x)?)?, f32::NAN)?
                .marked_like(&input))
        })
    }

    /// `max_pool2d`, with the place that each value has within its channel.
    fn max_pool2d_with_indices(
        input: Tensor, kernel_size: Vec<i64>, stride: Option<Vec<i64>> = None,
        padding: Vec<i64> = 0, dilation: Vec<i64> = 1, ceil_mode: bool = false,
        return_indices: bool = true,
    ) -> Extremes {
        let _ = return_indices;
        let values = max_pool2d(
            &input,
            kernel_size.clone(),
            stride.clone(),
            padding.clone(),
            dilation.clone(),
            ceil_mode,
        )?;
        let indices = batched(&input, 2, |x| {
            let given =
                pool_window(x, kernel_size, [stride, Some(padding), Some(dilation)], ceil_mode)?;
            let (wide, window) = for_maxima(x, given)?;
            let (places, width) = (fused::first_largest(&wide, window)?, wide.shape()[3] as f32);
            let [top, left] =
                [0, 1].map(|axis| (given[axis].padding - window[axis].padding) as f32);
            let rows = super::floor((&places + 0.5) / width)?;
            Ok(((&rows - top) * x.shape()[3] as f32 + places - rows * width - left)
                .marked(Kind::Places, false))
        })?;
        Ok(Extremes { values, indices })
    }

    /// The mean of each window. The `stride` is its size, unless it is given.
    fn avg_pool2d(
        input: Tensor, kernel_size: Vec<i64>, stride: Option<Vec<i64>> = None,
        padding: Vec<i64> = 0, ceil_mode: bool = false, count_include_pad: bool = true,
        divisor_override: Option<i64> = None,
    ) -> Tensor {
        if divisor_override == Some(0) {
            return Err(Error::invalid("`divisor_override` cannot be 0"));
        }
        batched(&input, 2, |x| {
            let window =
                pool_window(x, kernel_size, [stride, Some(padding), Some(vec![1])], ceil_mode)?;
            let sides = fused::pool_shape(x.shape(), &window)?;
            let taps = [2, 3].map(|axis| {
                let (Slide { size, stride, padding, .. }, side) =
                    (window[axis - 2], x.shape()[axis]);
                let of_window = |start: usize| {
                    let end = (start + size).min(side + 2 * padding);
                    let pixels = start.saturating_sub(padding)..(end - padding).min(side);
                    let count = if count_include_pad { end - start } else { pixels.len() };
                    let share = divisor_override.map_or(1.0 / count as f32, |_| 1.0);
                    pixels.map(|pixel| (pixel, share)).collect()
                };
                (0..sides[axis]).map(|at| of_window(at * stride)).collect()
            });
            let y = fused::resample(x, taps.into())?;
            Ok(divisor_override.into_iter().fold(y, |y, divisor| y / divisor as f32))
        })
    }

    /// Means over windows that cover an image and give this `output_size`. A side of `None` stays.
    fn adaptive_avg_pool2d(input: Tensor, output_size: Vec<Option<i64>>) -> Tensor {
        batched(&input, 2, |x| {
            let given = each("output_size", output_size, 2)?.into_iter().zip(&x.shape()[2..]);
            let sides =
                given.map(|(side, own)| side.map_or(Ok(*own), |side| count("output_size", side)));
            fused::adaptive_pool(x, &sides.collect::<Result<Vec<_>>>()?, Pooling::Mean)
        })
    }
}
