//! What convolutions, pools and resizing share.

use super::{
    axes::{counts, narrowed},
    squeeze, unsqueeze,
};
use crate::{
    Error, Result, Tensor, dims,
    fused::{self, Slide},
};

/// The argument `name` for each of so many `axes`.
pub(super) fn each<T: Clone>(name: &str, given: Vec<T>, axes: usize) -> Result<Vec<T>> {
    match given.len() {
        1 => Ok(vec![given[0].clone(); axes]),
        len if len == axes => Ok(given),
        len => Err(Error::invalid(format!("`{name}` has {len} values for {axes} axes"))),
    }
}

/// A window of these `sizes`, with a stride, a padding and a dilation.
pub(super) fn slides(sizes: &[usize], settings: [Vec<i64>; 3]) -> Result<Vec<Slide>> {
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
pub(super) fn batched(
    x: &Tensor,
    axes: usize,
    op: impl FnOnce(&Tensor) -> Result<Tensor>,
) -> Result<Tensor> {
    match dims(x) {
        own if own.len() == axes + 1 => squeeze(op(&unsqueeze(x, 0)?)?, 0),
        [0, ..] => narrowed(&op(&x.pad(0, 0, 1)?)?, 0, 0, 0),
        own => fused::spatial(own, axes).and_then(|_| op(x)),
    }
}
