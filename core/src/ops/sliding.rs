//! Convolutions, pools and resizing. They take `[batch, channels, ...]`, and but for `interpolate` one sample too.

use feedbacknets_kernels::Taps;

use super::{
    Extremes, Kind,
    axes::{among, count, counts, narrowed},
    pad, squeeze, unsqueeze,
};
use crate::{
    Error, Result, Tensor, dims,
    fused::{self, Affine, Convolution, Pooling, Slide},
    primitive::{Choose, check_room},
};

/// The margins of a convolution. A whole number, an array of them, `"same"` and `"valid"` convert to it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Padding {
    /// So many pixels at both ends of each axis.
    Sides(Vec<i64>),
    /// By a name.
    Named(String),
}

/// The argument `name` for each of so many `axes`.
fn each<T: Clone>(name: &str, given: Vec<T>, axes: usize) -> Result<Vec<T>> {
    match given.len() {
        1 => Ok(vec![given[0].clone(); axes]),
        len if len == axes => Ok(given),
        len => Err(Error::invalid(format!("`{name}` has {len} values for {axes} axes"))),
    }
}

/// A window of these `sizes`, with a stride, a padding and a dilation.
fn slides(sizes: &[usize], settings: [Vec<i64>; 3]) -> Result<Vec<Slide>> {
    let read = |(name, given): (&str, Vec<i64>)| each(name, counts(name, &given)?, sizes.len());
    let all = ["stride", "padding", "dilation"].into_iter().zip(settings).map(read);
    let all = all.collect::<Result<Vec<_>>>()?;
    let slide = |(at, &size): (usize, &usize)| Slide {
        size,
        stride: all[0][at],
        padding: all[1][at],
        dilation: all[2][at],
        extra_padding: 0,
    };
    let slides = Vec::from_iter(sizes.iter().enumerate().map(slide));
    fused::check_slides(&slides).map(|()| slides)
}

/// What `op` makes of a batch with so many spatial `axes`. `x` may also be one sample, or none.
fn batched(x: &Tensor, axes: usize, op: impl FnOnce(&Tensor) -> Result<Tensor>) -> Result<Tensor> {
    match dims(x) {
        own if own.len() == axes + 1 => squeeze(op(&unsqueeze(x, 0)?)?, 0),
        [0, ..] => narrowed(&op(&x.pad(0, 0, 1)?)?, 0, 0, 0),
        own => fused::spatial(own, axes).and_then(|_| op(x)),
    }
}

fn kernel_of(weight: &Tensor, axes: usize) -> Result<&[usize]> {
    let kernel = dims(weight).get(2..).filter(|sizes| sizes.len() == axes);
    kernel.ok_or_else(|| Error::shape(format!("a weight of {} axes", axes + 2), dims(weight)))
}

fn convolve(
    axes: usize,
    (x, weight, bias): (Tensor, Tensor, Option<Tensor>),
    (stride, padding, dilation, groups): (Vec<i64>, Padding, Vec<i64>, i64),
) -> Result<Tensor> {
    let (sides, is_same) = match padding {
        Padding::Sides(sides) => (sides, false),
        Padding::Named(name) => (vec![0], among("padding", &name, &["same", "valid"])? == "same"),
    };
    let mut slides = slides(kernel_of(&weight, axes)?, [stride, sides, dilation])?;
    for slide in slides.iter_mut().filter(|_| is_same) {
        if slide.stride > 1 {
            return Err(Error::invalid("the padding \"same\" needs a stride of 1"));
        }
        (slide.padding, slide.extra_padding) = ((slide.extent() - 1) / 2, (slide.extent() - 1) % 2);
    }
    let (groups, outputs) = (count("groups", groups)?, weight.shape()[0]);
    let inputs = weight.shape()[1].saturating_mul(groups);
    let convolution = Convolution { inputs, outputs, slides, groups, transposed: None };
    let affine = Affine { weight: &weight, bias: bias.as_ref(), relu: false };
    batched(&x, axes, |x| convolution.apply(x, affine))
}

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

operations! { "Convolutions and pools";
    /// Slides the filters `weight` over signals. `padding` may be `same` or `valid`.
    fn conv1d(
        input: Tensor, weight: Tensor, bias: Option<Tensor> = None, stride: Vec<i64> = 1,
        padding: Padding = 0, dilation: Vec<i64> = 1, groups: i64 = 1,
    ) -> Tensor {
        convolve(1, (input, weight, bias), (stride, padding, dilation, groups))
    }

    /// Slides the filters `weight` over images.
    fn conv2d(
        input: Tensor, weight: Tensor, bias: Option<Tensor> = None, stride: Vec<i64> = 1,
        padding: Padding = 0, dilation: Vec<i64> = 1, groups: i64 = 1,
    ) -> Tensor {
        convolve(2, (input, weight, bias), (stride, padding, dilation, groups))
    }

    /// Slides the filters `weight` over volumes.
    fn conv3d(
        input: Tensor, weight: Tensor, bias: Option<Tensor> = None, stride: Vec<i64> = 1,
        padding: Padding = 0, dilation: Vec<i64> = 1, groups: i64 = 1,
    ) -> Tensor {
        convolve(3, (input, weight, bias), (stride, padding, dilation, groups))
    }

    /// The transpose of `conv2d`, with `output_padding` more pixels at the far ends.
    fn conv_transpose2d(
        input: Tensor, weight: Tensor, bias: Option<Tensor> = None, stride: Vec<i64> = 1,
        padding: Vec<i64> = 0, output_padding: Vec<i64> = 0, groups: i64 = 1, dilation: Vec<i64> = 1,
    ) -> Tensor {
        let slides = slides(kernel_of(&weight, 2)?, [stride, padding, dilation])?;
        let (groups, extra) = (count("groups", groups)?, each("output_padding", counts("output_padding", &output_padding)?, 2)?);
        let (inputs, outputs) = (weight.shape()[0], weight.shape()[1].saturating_mul(groups));
        let is_below = |limit: fn(&Slide) -> usize| slides.iter().zip(&extra).all(|(slide, extra)| *extra < limit(slide));
        let affine = Affine { weight: &weight, bias: bias.as_ref(), relu: false };
        let own = Convolution { inputs, outputs, slides: slides.clone(), groups, transposed: Some(extra.clone()) };
        if is_below(|slide| slide.stride) || !is_below(|slide| slide.stride.max(slide.dilation)) {
            return batched(&input, 2, |x| own.apply(x, affine));
        }
        // Zeros after the input give whole strides of the output padding.
        let [rows, columns] = [0, 1].map(|axis| extra[axis] / slides[axis].stride);
        let own = Convolution { transposed: Some([0, 1].map(|axis| extra[axis] % slides[axis].stride).into()), ..own };
        batched(&input, 2, |x| own.apply(&x.pad(2, 0, rows)?.pad(3, 0, columns)?, affine))
    }

    /// The largest value of each window. The `stride` is its size, unless it is given.
    fn max_pool2d(
        input: Tensor, kernel_size: Vec<i64>, stride: Option<Vec<i64>> = None, padding: Vec<i64> = 0,
        dilation: Vec<i64> = 1, ceil_mode: bool = false,
    ) -> Tensor {
        batched(&input, 2, |x| {
            let window = pool_window(x, kernel_size, [stride, Some(padding), Some(dilation)], ceil_mode)?;
            let (x, window) = for_maxima(x, window)?;
            let largest = |x: &Tensor| fused::pool(x, &window, Pooling::Max);
            if x.suits_kernels() {
                return Ok(largest(&x)?.marked_like(&input));
            }
            // Burn's pools pass over NaN.
            Ok(Choose::filled(&largest(&x)?, &largest(&super::isnan(&x)?)?, f32::NAN)?.marked_like(&input))
        })
    }

    /// `max_pool2d`, with the place that each value has within its channel.
    fn max_pool2d_with_indices(
        input: Tensor, kernel_size: Vec<i64>, stride: Option<Vec<i64>> = None, padding: Vec<i64> = 0,
        dilation: Vec<i64> = 1, ceil_mode: bool = false, return_indices: bool = true,
    ) -> Extremes {
        let _ = return_indices;
        let values = max_pool2d(&input, kernel_size.clone(), stride.clone(), padding.clone(), dilation.clone(), ceil_mode)?;
        let indices = batched(&input, 2, |x| {
            let given = pool_window(x, kernel_size, [stride, Some(padding), Some(dilation)], ceil_mode)?;
            let (wide, window) = for_maxima(x, given)?;
            let (places, width) = (fused::first_largest(&wide, window), wide.shape()[3] as f32);
            let [top, left] = [0, 1].map(|axis| (given[axis].padding - window[axis].padding) as f32);
            let rows = super::floor((&places + 0.5) / width)?;
            Ok(((&rows - top) * x.shape()[3] as f32 + places - rows * width - left).marked(Kind::Places, false))
        })?;
        Ok(Extremes { values, indices })
    }

    /// The mean of each window. The `stride` is its size, unless it is given.
    fn avg_pool2d(
        input: Tensor, kernel_size: Vec<i64>, stride: Option<Vec<i64>> = None, padding: Vec<i64> = 0,
        ceil_mode: bool = false, count_include_pad: bool = true, divisor_override: Option<i64> = None,
    ) -> Tensor {
        if divisor_override == Some(0) {
            return Err(Error::invalid("`divisor_override` cannot be 0"));
        }
        batched(&input, 2, |x| {
            let window = pool_window(x, kernel_size, [stride, Some(padding), Some(vec![1])], ceil_mode)?;
            let sides = fused::pool_shape(x.shape(), &window)?;
            let taps = [2, 3].map(|axis| {
                let (Slide { size, stride, padding, .. }, side) = (window[axis - 2], x.shape()[axis]);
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
            let sides = given.map(|(side, own)| side.map_or(Ok(*own), |side| count("output_size", side)));
            fused::adaptive_pool(x, &sides.collect::<Result<Vec<_>>>()?, Pooling::Mean)
        })
    }

    /// Resized to `size`, or by `scale_factor`. The `mode` is `nearest`, `nearest-exact`, `linear`, `bilinear`, `trilinear`, `bicubic` or `area`.
    fn interpolate(
        input: Tensor, size: Option<Vec<i64>> = None, scale_factor: Option<Vec<f64>> = None,
        mode: String = "nearest", align_corners: Option<bool> = None,
        recompute_scale_factor: Option<bool> = None,
    ) -> Tensor {
        let axes = dims(&input).len().saturating_sub(2).clamp(1, 3);
        let smooth = [&["linear"][..], &["bilinear", "bicubic"], &["trilinear"]][axes - 1];
        let mode = among("mode for these axes", &mode, &[&["nearest", "nearest-exact", "area"], smooth].concat())?;
        if align_corners.is_some() && !smooth.contains(&mode) || size.is_some() == scale_factor.is_some() {
            return Err(Error::invalid("it takes either `size` or `scale_factor`, and `align_corners` only with a mode that interpolates"));
        }
        fused::spatial(&[&[1], dims(&input).get(1..).unwrap_or_default()].concat(), axes)?;
        let old = &input.shape()[2..];
        let factors = scale_factor.map(|given| each("scale_factor", given, axes)).transpose()?;
        let new = match &factors {
            Some(factors) => old.iter().zip(factors).map(|(&side, factor)| (side as f64 * factor) as usize).collect(),
            None => each("size", counts("size", &size.unwrap_or_default())?, axes)?,
        };
        let shape = [&[input.shape()[0].max(1), input.shape()[1]], &new[..]].concat();
        fused::spatial(&shape, axes).and_then(|_| check_room(&shape))?;
        let factors = factors.filter(|_| recompute_scale_factor != Some(true));
        let of_axis = |axis: usize| {
            let scale = factors.as_ref().map_or(old[axis] as f32 / new[axis] as f32, |own| (1.0 / own[axis]) as f32);
            taps(mode, [old[axis], new[axis]], scale, align_corners == Some(true))
        };
        batched(&input, axes, |x| match mode {
            "area" => fused::adaptive_pool(x, &new, Pooling::Mean),
            _ => fused::resample(x, (0..axes).map(of_axis).collect()),
        })
    }
}
