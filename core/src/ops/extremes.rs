//! The largest and the smallest values, and sorting. NaN counts as both, and sorts last.

use super::{
    Kind,
    axes::{MAX_PLACE, axis, count, reduced, shaped},
    transpose,
};
use crate::{
    Error, Result, Tensor, dims,
    primitive::{Along, Ranking, Take, apply},
};

/// Values, with the places that they had.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Extremes {
    /// The values.
    pub values: Tensor,
    /// Their places along the axis.
    pub indices: Tensor,
}

fn check_places(x: &Tensor, axis: usize) -> Result<()> {
    if x.shape()[axis] > MAX_PLACE {
        return Err(Error::shape(format!("at most {MAX_PLACE} places along an axis"), x.shape()));
    }
    Ok(())
}

fn first_largest(x: &Tensor, axis: usize) -> Result<Tensor> {
    check_places(x, axis).and_then(|()| Along::FirstLargest(axis).of(x))
}

fn negated(x: &Tensor) -> Tensor {
    (-x).marked_like(x)
}

/// The first so many values along `dim` in sorted order.
fn ranked(x: &Tensor, dim: i64, is_descending: bool, first: Option<usize>) -> Result<Extremes> {
    let (axis, rows) = (axis(x, dim)?, transpose(x.detach(), dim, -1)?);
    check_places(x, axis)?;
    let count = first.unwrap_or(x.shape()[axis]);
    let order = transpose(apply(Ranking { is_descending, count }, vec![rows])?, dim, -1)?;
    let values = Take::each(x, axis, &order)?.marked_like(x);
    Ok(Extremes { values, indices: order.marked(Kind::Places, x.is_single()) })
}

operations! { "Extremes";
    /// The largest value over the axes `dim`, or over all. Equal ones share the gradient.
    fn amax(input: Tensor, dim: Option<Vec<i64>> = None, keepdim: bool = false) -> Tensor {
        reduced(&input, (dim, keepdim), input.kind(), |x, axis| Along::Largest(axis).of(x))
    }

    /// The smallest value.
    fn amin(input: Tensor, dim: Option<Vec<i64>> = None, keepdim: bool = false) -> Tensor {
        Ok(negated(&amax(negated(&input), dim, keepdim)?))
    }

    /// The place of the first largest value along `dim`, or among all values.
    fn argmax(input: Tensor, dim: Option<i64> = None, keepdim: bool = false) -> Tensor {
        reduced(&input.detach(), (dim.map(|dim| vec![dim]), keepdim), Kind::Places, first_largest)
    }

    /// The place of the first smallest value.
    fn argmin(input: Tensor, dim: Option<i64> = None, keepdim: bool = false) -> Tensor {
        argmax(negated(&input.detach()), dim, keepdim)
    }

    /// The first largest value along `dim`, with its place.
    fn max(input: Tensor, dim: i64, keepdim: bool = false) -> Extremes {
        let (axis, indices) = (axis(&input, dim)?, argmax(&input, dim, keepdim)?);
        let places = indices.reshape(super::axes::resized(input.shape(), axis, 1))?;
        let values = shaped(&Take::each(&input, axis, &places)?, dims(&indices), input.kind())?;
        Ok(Extremes { values, indices })
    }

    /// The first smallest value along `dim`, with its place.
    fn min(input: Tensor, dim: i64, keepdim: bool = false) -> Extremes {
        let Extremes { values, indices } = max(negated(&input), dim, keepdim)?;
        Ok(Extremes { values: negated(&values), indices })
    }

    /// The values in order along `dim`, with their places. Equal ones keep their order. A GPU
    /// waits.
    fn sort(input: Tensor, dim: i64 = -1, descending: bool = false) -> Extremes {
        ranked(&input, dim, descending, None)
    }

    /// The `k` largest or smallest values along `dim` in order, with their places. A GPU waits.
    fn topk(
        input: Tensor, k: i64, dim: i64 = -1, largest: bool = true, sorted: bool = true,
    ) -> Extremes {
        // Any order will do if they need not be sorted.
        let (k, _) = (count("k", k)?, sorted);
        if k > input.shape()[axis(&input, dim)?] || k == 0 && input.is_single() {
            return Err(Error::shape(format!("{k} values along the axis {dim}"), dims(&input)));
        }
        ranked(&input, dim, largest, Some(k))
    }
}
