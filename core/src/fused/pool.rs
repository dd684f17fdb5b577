//! Pooling in one to three dimensions.

use std::ops::Range;

use burn::{
    backend::{Dispatch, ops::ModuleOps},
    tensor::IntDType,
};
use feedbacknets_kernels::{Isa, MaxPool};

use super::{Slide, cpu::unary, resample::resample, window};
use crate::{
    Error, Result, Tensor,
    cpu::{Values, census},
    listing::{Graph, Id, is_listed, unlistable},
    primitive::{Back, Listed, Op, Put, apply, of_places},
    tensor::Layout,
};

/// What a pooling keeps of a window.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pooling {
    /// The largest value.
    Max,
    /// The mean, in which padding counts as zeros.
    Mean,
}

/// The shape of [`pool`]'s result.
pub fn pool_shape(input: &[usize], slides: &[Slide]) -> Result<Vec<usize>> {
    window::check(slides)?;
    if let Some(Slide { size, padding, .. }) =
        slides.iter().find(|slide| slide.padding > slide.size / 2)
    {
        return Err(Error::invalid(format!(
            "the padding {padding} must be at most half the window {size}"
        )));
    }
    let sides = window::positions(slides, input)?;
    Ok([&input[..2], &sides].concat())
}

/// One value for each position of a window, which has no dilation and equal margins.
pub fn pool(x: &Tensor, slides: &[Slide], pooling: Pooling) -> Result<Tensor> {
    let shape = pool_shape(x.shape(), slides)?;
    let planar = |x: &Tensor, slides: [Slide; 2]| match pooling {
        Pooling::Max => largest(x, slides),
        Pooling::Mean => mean(x, &slides),
    };
    if x.suits_kernels() {
        let (image, window) = (window::of_volume(&x.shape()[2..], 1), window::for_kernels(slides));
        return match pooling {
            Pooling::Max => {
                Ok(largest_on_cpu(x, MaxPool::sliding(image, shape[1], window), &shape))
            }
            Pooling::Mean => mean(x, slides),
        };
    }
    match (slides, x.shape()) {
        (&[along], _) => planar(&window::as_row(x), [Slide::tiling(1), along])?.reshape(shape),
        (&[down, across], _) => planar(x, [down, across]),
        // Each slice of a volume first, and then along its depth.
        (&[deep, down, across], &[batch, channels, depth, height, width]) => {
            let slices =
                planar(&x.reshape([batch, channels * depth, height, width])?, [down, across])?;
            let columns = slices.reshape([batch, channels, depth, shape[3] * shape[4]])?;
            planar(&columns, [deep, Slide::tiling(1)])?.reshape(shape)
        }
        _ => unreachable!("`pool_shape` checked the axes"),
    }
}

/// Pools to the given `sides`. Output `i` of `m` covers the inputs from `floor(i n / m)` up to `ceil((i + 1) n / m)`.
pub fn adaptive_pool(x: &Tensor, sides: &[usize], pooling: Pooling) -> Result<Tensor> {
    let image = window::spatial(x.shape(), sides.len())?;
    window::spatial(&[&x.shape()[..2], sides].concat(), sides.len())?;
    if pooling == Pooling::Mean && sides.iter().all(|&side| side == 1) {
        return (2..x.rank()).try_fold(x.clone(), |x, axis| x.mean_along(axis));
    }
    if image.iter().zip(sides).all(|(from, to)| from.is_multiple_of(*to)) {
        return pool(
            x,
            &Vec::from_iter(image.iter().zip(sides).map(|(from, to)| Slide::tiling(from / to))),
            pooling,
        );
    }
    let spans = |axis: usize| {
        let (from, to) = (image[axis], sides[axis]);
        (0..to).map(move |output| output * from / to..((output + 1) * from).div_ceil(to))
    };
    if pooling == Pooling::Mean {
        let evenly = |span: Range<usize>| {
            span.clone().map(|pixel| (pixel, 1.0 / span.len() as f32)).collect()
        };
        return resample(
            x,
            (0..sides.len()).map(|axis| spans(axis).map(evenly).collect()).collect(),
        );
    }
    if x.suits_kernels() {
        let spans = Vec::from_iter((0..sides.len()).map(|axis| Vec::from_iter(spans(axis))));
        let (image, spans) =
            (window::of_volume(image, 1), window::of_volume(&spans, Vec::from_iter(Some(0..1))));
        let pool = MaxPool { image, channels: x.shape()[1], spans, dilation: [1; 3] };
        return Ok(largest_on_cpu(x, pool, &[&x.shape()[..2], sides].concat()));
    }
    (0..sides.len()).rev().try_fold(x.clone(), |x, axis| {
        let longest = spans(axis).map(|span| span.len()).max().unwrap_or(1);
        // A short span is filled up with its last pixel.
        let pixels = spans(axis)
            .flat_map(|span| (0..longest).map(move |tap| (span.start + tap).min(span.end - 1)));
        let mut slides = vec![Slide::tiling(1); sides.len()];
        slides[axis] = Slide::tiling(longest);
        pool(&x.select(2 + axis, &Vec::from_iter(pixels))?, &slides, pooling)
    })
}

fn mean(x: &Tensor, slides: &[Slide]) -> Result<Tensor> {
    if !x.device().is_cpu() && !x.is_noted() {
        let [size, stride, padding, _] = window::for_burn(slides);
        return Ok(x.map_plain(|x| Dispatch::avg_pool2d(x, size, stride, padding, true, false)));
    }
    let (window, image) = (window::for_kernels(slides), window::of_volume(&x.shape()[2..], 1));
    let positions = window.positions(image).expect("`pool_shape` checked that it fits");
    let taps = |axis: usize| {
        let share = |(_, pixel)| (pixel, 1.0 / window.size[axis] as f32);
        (0..positions[axis])
            .map(|at| window.covered(axis, at, image).map(share).collect())
            .collect()
    };
    resample(x, (3 - slides.len()..3).map(taps).collect())
}

/// For each position of a window, the place of its first largest value within the channel.
pub(crate) fn first_largest(x: &Tensor, slides: [Slide; 2]) -> Result<Tensor> {
    if is_listed(x) {
        return Err(unlistable("the places of a pool's largest values, or its gradient"));
    }
    let [size, stride, padding, dilation] = window::for_burn(&slides);
    Ok(x.detach().map_plain(|x| {
        let places = IntDType::I32;
        let found =
            Dispatch::max_pool2d_with_indices(x, size, stride, padding, dilation, false, places);
        of_places(found.indices)
    }))
}

/// The largest value at each position of a window over images.
struct Largest([Slide; 2]);

impl Op for Largest {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        pool_shape(inputs[0], &self.0)
    }

    fn evaluate(&self, inputs: Vec<Tensor>, _: &[usize]) -> Result<Tensor> {
        pool(&inputs[0], &self.0, Pooling::Max)
    }

    fn backward(&self, Back { inputs, gradient, .. }: Back) -> Result<Tensor> {
        let (x, planes) = (&inputs[0], |own: &Tensor| {
            own.reshaped(&[own.shape()[0] * own.shape()[1], own.shape()[2] * own.shape()[3]])
        });
        let winners = planes(&first_largest(x, self.0)?);
        Put::each(&planes(gradient), 1, &winners, x.shape()[2] * x.shape()[3])?.reshape(x.shape())
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        Ok(graph.apply_with("MaxPool", step.operands, window::for_onnx(&self.0)))
    }
}

fn largest(x: &Tensor, slides: [Slide; 2]) -> Result<Tensor> {
    if x.is_noted() {
        return apply(Largest(slides), vec![x.clone()]);
    }
    let [size, stride, padding, dilation] = window::for_burn(&slides);
    Ok(x.map_plain(|x| Dispatch::max_pool2d(x, size, stride, padding, dilation, false)))
}

fn largest_on_cpu(x: &Tensor, pool: MaxPool, shape: &[usize]) -> Tensor {
    let layout = Layout::ChannelsLast;
    let (maxima, winners) = pool.forward(Isa::best(), &x.values(layout));
    census::note_floats(winners.len());
    let stored = layout.arranged(x.shape());
    unary(x, (Values::new(maxima, layout.arranged(shape)), layout), move |gradient| {
        Values::new(pool.input_gradient(&winners, &gradient), stored)
    })
}
