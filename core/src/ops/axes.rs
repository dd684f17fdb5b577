//! What the operations share: PyTorch's axes, kinds and single numbers, over the methods of `Tensor`.

use feedbacknets_kernels::build_rows;

use super::Kind;
use crate::{
    Error, Result, Tensor,
    cpu::Values,
    dims,
    listing::{is_listed, unlistable},
    primitive::{Slice, Take, apply},
    tensor::Layout,
};

/// The largest whole number up to which an `f32` holds every one.
pub(super) const MAX_PLACE: usize = 1 << 24;

/// `place` among so many, counted from the end if it is negative.
pub(super) fn wrapped(place: i64, count: usize) -> Option<usize> {
    let from_start = if place < 0 { place.checked_add_unsigned(count as u64)? } else { place };
    usize::try_from(from_start).ok().filter(|&at| at < count)
}

/// The axis `dim` of `x`. A single number counts as having one.
pub(super) fn axis(x: &Tensor, dim: i64) -> Result<usize> {
    wrapped(dim, x.rank()).ok_or_else(|| Error::shape(format!("an axis {dim}"), dims(x)))
}

/// Several axes of `x`, in the given order.
pub(super) fn axes(x: &Tensor, given: &[i64]) -> Result<Vec<usize>> {
    let all = given.iter().map(|&dim| axis(x, dim)).collect::<Result<Vec<_>>>()?;
    match (1..all.len()).find(|&at| all[..at].contains(&all[at])) {
        Some(at) => Err(Error::invalid(format!("the axis {} is given twice", all[at]))),
        None => Ok(all),
    }
}

/// The argument `name` as a size or a count.
pub(super) fn count(name: &str, given: i64) -> Result<usize> {
    usize::try_from(given).map_err(|_| Error::invalid(format!("`{name}` cannot be {given}")))
}

pub(super) fn counts(name: &str, given: &[i64]) -> Result<Vec<usize>> {
    given.iter().map(|&own| count(name, own)).collect()
}

/// `values` with these axes and of this `kind`.
pub(super) fn shaped(values: &Tensor, shape: &[usize], kind: Kind) -> Result<Tensor> {
    let values = values.reshape(if shape.is_empty() { &[1] } else { shape })?;
    Ok(values.marked(kind, shape.is_empty()))
}

/// `shape` with another `size` along `axis`.
pub(super) fn resized(shape: &[usize], axis: usize, size: usize) -> Vec<usize> {
    [&shape[..axis], &[size], &shape[axis + 1..]].concat()
}

/// `x` on the device of `other`, if it is a single number on the CPU, which goes with any tensor.
pub(super) fn beside(x: &Tensor, other: &Tensor) -> Tensor {
    match plain_number(x) {
        _ if !x.is_single() || other.device().is_cpu() || !x.device().is_cpu() => x.clone(),
        Some(value) => Tensor::full_on([1], value, &other.device()).marked_like(x),
        None => x.to(&other.device()),
    }
}

/// The value of a single constant on the CPU.
pub(super) fn plain_number(x: &Tensor) -> Option<f32> {
    (x.is_single() && x.device().is_cpu() && !x.is_differentiated()).then(|| x.item().ok())?
}

/// What `op` makes of two tensors that broadcast, with their later kind but at least this one.
pub(super) fn paired(
    [a, b]: [&Tensor; 2],
    least: Kind,
    op: impl FnOnce(Tensor, Tensor) -> Result<Tensor>,
) -> Result<Tensor> {
    let kind = least.max(a.kind()).max(b.kind());
    Ok(op(beside(a, b), beside(b, a))?.marked(kind, a.is_single() && b.is_single()))
}

/// `x`, unless it has whole numbers that an `f32` may have rounded. Neither a GPU nor a traced step is waited for to see that.
pub(super) fn exact(x: Tensor) -> Result<Tensor> {
    let is_seen = x.kind() == Kind::Places && x.device().is_cpu() && !x.is_looped();
    let values = if is_seen { x.to_vec()? } else { Vec::new() };
    match values.iter().find(|value| value.is_nan() || value.abs() >= MAX_PLACE as f32) {
        Some(value) => Err(Error::invalid(format!(
            "a whole number must be below {MAX_PLACE} in size, not {value}; take it as a float"
        ))),
        None => Ok(x),
    }
}

/// The `places` on an axis of this `size`, read on the host. With `wraps`, a negative one counts from the end.
pub(super) fn checked(places: &Tensor, size: usize, wraps: bool) -> Result<Vec<usize>> {
    if is_listed(places) {
        return Err(unlistable(
            "an index that depends on the input, except in `gather`, `index_select` and `embedding`",
        ));
    }
    let from_start =
        |&given: &f32| given as i32 as isize + if given < 0.0 { size as isize } else { 0 };
    Ok(check(places, size, wraps)?.iter().map(|given| from_start(given) as usize).collect())
}

/// [`checked`] that leaves the places as they were given.
pub(super) fn check(places: &Tensor, size: usize, wraps: bool) -> Result<Values> {
    /// Adding it to a size leaves no fraction. From there on, no `f32` has one.
    const WHOLE: f32 = (1 << 23) as f32;
    const RUN: usize = 1 << 12;
    if places.kind() == Kind::Truths {
        return Err(Error::invalid("places must be whole numbers, and these are truths"));
    }
    let (values, end) = (places.to_host()?.values(Layout::Plain), size.min(MAX_PLACE) as f32);
    let least = if wraps { -(size.min(MAX_PLACE - 1) as f32) } else { 0.0 };
    let is_right = |given: f32| {
        let size = given.abs().min(WHOLE);
        (given >= least) & (given < end) & (size + WHOLE - WHOLE == size)
    };
    // Without an early end, this pass runs in vectors.
    let faults = build_rows(values.len().div_ceil(RUN), 1, 8 * RUN, |first, faults| {
        for (fault, run) in faults.iter_mut().zip(values.chunks(RUN).skip(first)) {
            *fault = run.iter().map(|&given| u32::from(!is_right(given))).sum::<u32>() as f32;
        }
    });
    let wrong = faults
        .iter()
        .any(|&count| count > 0.0)
        .then(|| values.iter().find(|&&given| !is_right(given)));
    match wrong.flatten() {
        Some(given) => Err(Error::invalid(format!("there is no place {given} among {size}"))),
        None => Ok(values.clone()),
    }
}

/// `x` at `places` along `axis`, of which there may be none.
pub(super) fn taken(x: &Tensor, axis: usize, places: &[usize]) -> Result<Tensor> {
    let take = Take::given(axis, places, &[places.len()], &x.device());
    Ok(apply(take, vec![x.clone()])?.marked(x.kind(), false))
}

/// [`taken`] at the `places` that a tensor has.
pub(super) fn taken_at(x: &Tensor, axis: usize, places: &Tensor) -> Result<Tensor> {
    match is_listed(places) {
        true => {
            Ok(Take::listed(x, axis, &places.reshape([places.len()])?)?.marked(x.kind(), false))
        }
        false => taken(x, axis, &checked(places, x.shape()[axis], false)?),
    }
}

/// So many positions of `x` along `axis` from `start` on, which may be none.
pub(super) fn narrowed(x: &Tensor, axis: usize, start: usize, len: usize) -> Result<Tensor> {
    if (start, len) == (0, x.shape()[axis]) {
        return Ok(x.clone());
    }
    Ok(apply(Slice(axis, start..start + len), vec![x.clone()])?.marked(x.kind(), false))
}

/// `x` with its axes in another `order`.
pub(super) fn reordered(x: &Tensor, order: &[usize]) -> Result<Tensor> {
    if order.is_sorted() { Ok(x.clone()) } else { Ok(x.permute(order)?.marked_like(x)) }
}

/// What `reduce` makes of the axes `dim` of `x`, or of all. It gets them as one axis, and leaves that with size one.
pub(super) fn reduced(
    x: &Tensor,
    (dim, keepdim): (Option<Vec<i64>>, bool),
    kind: Kind,
    reduce: impl FnOnce(&Tensor, usize) -> Result<Tensor>,
) -> Result<Tensor> {
    let mut chosen = match dim.filter(|given| !given.is_empty()) {
        Some(given) => axes(x, &given)?,
        None => (0..x.rank()).collect(),
    };
    chosen.sort_unstable();
    let (first, last) = (chosen[0], chosen[chosen.len() - 1]);
    let len = |axes: &[usize]| axes.iter().map(|&axis| x.shape()[axis]).product::<usize>();
    let others = Vec::from_iter((0..x.rank()).filter(|axis| !chosen.contains(axis)));
    let y = if first == last {
        reduce(x, first)?
    } else if last - first + 1 == chosen.len() {
        reduce(
            &x.reshape([&x.shape()[..first], &[len(&chosen)], &x.shape()[last + 1..]].concat())?,
            first,
        )?
    } else {
        let turned = x.permute([&others[..], &chosen].concat())?;
        reduce(&turned.reshape([len(&others), len(&chosen)])?, 1)?
    };
    let sizes = dims(x).iter().enumerate();
    let kept =
        |(axis, &size)| if chosen.contains(&axis) { keepdim.then_some(1) } else { Some(size) };
    shaped(&y, &Vec::from_iter(sizes.filter_map(kept)), kind)
}

/// `y`, which has the axes of `x`, as numbers.
pub(super) fn numbers(y: Tensor, x: &Tensor) -> Result<Tensor> {
    Ok(y.marked(Kind::Numbers, x.is_single()))
}

/// `text` if it is among the `known` values of the argument `name`.
pub(super) fn among<'a>(name: &'static str, text: &'a str, known: &[&str]) -> Result<&'a str> {
    known.contains(&text).then_some(text).ok_or_else(|| Error::unknown(name, text, known))
}
