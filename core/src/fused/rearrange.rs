//! Reshaping, cutting and joining large tensors on the CPU, which Burn would do on one thread.

use std::ops::Range;

use burn::backend::TensorMetadata;
use feedbacknets_kernels::join;

use super::backward::attach;
use crate::{Result, Tensor, cpu::Values, custom_gradients, tensor::Layout};

/// From this many values on, the threads save more than a node of our own costs.
const LARGE: usize = 1 << 15;

/// Whether `x` suits the functions here, if the larger of it and the result has `len` values.
pub(crate) fn suits(x: &Tensor, len: usize) -> bool {
    len >= LARGE && x.suits_kernels()
}

/// The channels stay last if the batch and the channels stay.
pub(crate) fn reshape(x: &Tensor, shape: &[usize]) -> Tensor {
    let keeps_channels = shape.len() > 2 && x.shape().starts_with(&shape[..2]);
    let layout = if keeps_channels { x.layout() } else { Layout::Plain };
    let (raw, before) = (x.clone().into_raw(layout), layout.arranged(x.shape()));
    let y = Values::reshaped(raw.clone(), &layout.arranged(shape));
    let rule = move |gradient, _| [Some(Values::reshaped(gradient, &before))];
    Tensor::wrap(attach([Some(raw)], y, rule), layout)
}

/// `part`, which is a constant with a `range` of `x` along `axis`, as a part of the graph.
pub(crate) fn slice(x: &Tensor, part: &Tensor, axis: usize, range: Range<usize>) -> Tensor {
    let (raw, axis) = (x.stored(), x.layout().position(axis, x.rank()));
    let whole = raw.shape();
    let rule = move |gradient, _| {
        let (rows, inner) =
            (whole[..axis].iter().product(), whole[axis + 1..].iter().product::<usize>());
        let gradient = Values::of(gradient);
        let parts =
            [(None, range.start), (Some(&*gradient), range.len()), (None, whole[axis] - range.end)];
        [Some(
            Values::new(join(&parts.map(|(values, size)| (values, size * inner)), rows), whole)
                .into_raw(),
        )]
    };
    Tensor::wrap(attach([Some(raw)], part.stored(), rule), x.layout())
}

/// The `parts` joined along `axis`, which gives this `shape`.
pub(crate) fn concat(parts: &[Tensor], axis: usize, shape: &[usize]) -> Result<Tensor> {
    let layout = super::common_layout(parts);
    let (stored, values) =
        (layout.arranged(shape), Vec::from_iter(parts.iter().map(|part| part.values(layout))));
    let rows = stored[..layout.position(axis, shape.len())].iter().product();
    let joined =
        join(&Vec::from_iter(values.iter().map(|own| (Some(&**own), own.len() / rows))), rows);
    let y = Tensor::wrap(Values::new(joined, stored).into_raw(), layout);
    let spans = parts
        .iter()
        .scan(0, |end, part| Some(std::mem::replace(end, *end + part.shape()[axis])..*end));
    let spans = Vec::from_iter(spans);
    let rule = move |given: Vec<Option<Tensor>>| {
        let gradient = given[0].as_ref().expect("only a gradient of the output starts the rule");
        spans.into_iter().map(|span| gradient.slice(axis, span)).collect()
    };
    Ok(custom_gradients(parts, &[y], rule)?.remove(0))
}
