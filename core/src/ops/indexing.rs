//! Indexing, by PyTorch's rules.

use super::{
    Kind,
    axes::{beside, checked, narrowed, reordered, shaped, taken, wrapped},
    broadcast_to, cast, squeeze, unsqueeze,
};
use crate::{
    Error, Result, Tensor, dims,
    listing::{is_listed, unlistable},
    primitive::{broadcast, check_room},
};

/// One part of an index. A whole number, a range and a tensor convert to it.
///
/// ```
/// # use feedbacknets_core::{*, ops::At};
/// let x = ops::reshape(ops::arange(0, 12, 1, None, None)?, [2, 6])?;
/// let every_other = At::Range { start: None, end: None, step: 2 };
/// let y = ops::index(&x, (-1, At::NewAxis, every_other))?;
/// assert_eq!((y.shape(), y.to_vec()?), (&[1, 3][..], vec![6.0, 8.0, 10.0]));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum At {
    /// One position, whose axis goes.
    Place(i64),
    /// Positions as Python's `start:end:step` has them.
    Range {
        /// The first position.
        start: Option<i64>,
        /// The position that is not reached.
        end: Option<i64>,
        /// The distance between two, which may be negative.
        step: i64,
    },
    /// A new axis of size one: Python's `None`.
    NewAxis,
    /// All axes that the other parts leave: Python's `...`.
    Rest,
    /// Places along one axis, or a mask of truths for as many axes as it has.
    Places(Tensor),
}

impl At {
    /// The axes that it reads.
    fn reads(&self) -> usize {
        match self {
            Self::NewAxis | Self::Rest => 0,
            Self::Places(mask) if mask.kind() == Kind::Truths => dims(mask).len(),
            _ => 1,
        }
    }
}

/// The places that a tensor has chosen along an axis.
struct Chosen {
    axis: usize,
    places: Vec<usize>,
    shape: Vec<usize>,
}

pub(super) fn read(input: &Tensor, index: Vec<At>) -> Result<Tensor> {
    let rest = dims(input).len().checked_sub(index.iter().map(At::reads).sum());
    let mut rest =
        rest.ok_or_else(|| Error::shape("an axis for each part of the index", dims(input)))?;
    let (mut x, mut axis, mut chosen) = (input.clone(), 0, Vec::new());
    let missing =
        |place: i64| Error::shape(format!("a place {place} along that axis"), dims(input));
    for part in index {
        match part {
            At::Rest => axis += std::mem::take(&mut rest),
            At::NewAxis => (x, axis) = (unsqueeze(&x, axis)?, axis + 1),
            At::Range { start, end, step } => {
                (x, axis) = (range(&x, axis, start, end, step)?, axis + 1)
            }
            At::Place(place) => {
                let at = wrapped(place, x.shape()[axis]).ok_or_else(|| missing(place))?;
                x = squeeze(narrowed(&x, axis, at, 1)?, axis)?;
            }
            At::Places(mask) if mask.kind() == Kind::Truths => {
                let (before, after) = (&dims(&x)[..axis], &dims(&x)[axis + dims(&mask).len()..]);
                if dims(&x) != [before, dims(&mask), after].concat() {
                    return Err(Error::shape(
                        format!("a mask for the axes of {:?}", dims(input)),
                        dims(&mask),
                    ));
                }
                if is_listed(&mask) {
                    return Err(unlistable(
                        "a mask as an index, if it depends on the input; use `where`",
                    ));
                }
                let values = mask.to_vec()?;
                let places = Vec::from_iter((0..values.len()).filter(|&at| values[at] != 0.0));
                x = shaped(&x, &[before, &[mask.len()], after].concat(), x.kind())?;
                chosen.push(Chosen { axis, shape: vec![places.len()], places });
                axis += 1;
            }
            At::Places(given) => {
                let places = checked(&given, x.shape()[axis], true)?;
                if given.is_single() {
                    x = squeeze(narrowed(&x, axis, places[0], 1)?, axis)?;
                } else {
                    chosen.push(Chosen { axis, places, shape: given.shape().to_vec() });
                    axis += 1;
                }
            }
        }
    }
    if chosen.is_empty() { Ok(x) } else { pick(&x, &chosen) }
}

fn range(
    x: &Tensor,
    axis: usize,
    start: Option<i64>,
    end: Option<i64>,
    step: i64,
) -> Result<Tensor> {
    let size = x.shape()[axis] as i64;
    let (first, last) = if step > 0 { (0, size) } else { (-1, size - 1) };
    let bound = |at: i64| if at < 0 { at + size } else { at }.clamp(first, last);
    let (start, end, stride) = (start.map(bound), end.map(bound), step.unsigned_abs() as usize);
    let ahead = start.unwrap_or(first).max(0) as usize..end.unwrap_or(last).max(0) as usize;
    let back = (end.unwrap_or(first) + 1) as usize..(start.unwrap_or(last) + 1) as usize;
    match step {
        0 => Err(Error::invalid("the step of a range cannot be 0")),
        1 => narrowed(x, axis, ahead.start, ahead.len()),
        2.. => taken(x, axis, &Vec::from_iter(ahead.step_by(stride))),
        _ => taken(x, axis, &Vec::from_iter(back.rev().step_by(stride))),
    }
}

/// The tensors of places broadcast together. Their axes stand where they were if those are neighbours, and else in front.
fn pick(x: &Tensor, chosen: &[Chosen]) -> Result<Tensor> {
    let shape = broadcast(&Vec::from_iter(chosen.iter().map(|own| &own.shape[..])))?;
    let mut flat = vec![0; check_room(&shape)?];
    for own in chosen {
        let entries = numbers_of(&broadcast_to(numbered(&own.shape)?, &shape[..])?)?;
        let add =
            |(flat, at): (&mut usize, usize)| *flat = *flat * x.shape()[own.axis] + own.places[at];
        flat.iter_mut().zip(entries).for_each(add);
    }
    let picked = Vec::from_iter(chosen.iter().map(|own| own.axis));
    let mut order = Vec::from_iter((0..x.rank()).filter(|axis| !picked.contains(axis)));
    let at = if picked[picked.len() - 1] - picked[0] < picked.len() { picked[0] } else { 0 };
    let mut sizes = Vec::from_iter(order.iter().map(|&axis| x.shape()[axis]));
    sizes.insert(at, picked.iter().map(|&axis| x.shape()[axis]).product());
    order.splice(at..at, picked);
    let y = taken(&reordered(x, &order)?.reshape(&sizes)?, at, &flat)?;
    shaped(&y, &[&sizes[..at], &shape, &sizes[at + 1..]].concat(), x.kind())
}

/// A tensor that has the position of each value in its bits. It may be indexed and broadcast, which only copy.
fn numbered(shape: &[usize]) -> Result<Tensor> {
    let len = i32::try_from(check_room(shape)?).ok().filter(|&len| len < i32::MAX / 2);
    let len = len.ok_or_else(|| Error::shape("fewer than 2^30 values", shape))?;
    shaped(&Vec::from_iter((0..len as u32).map(f32::from_bits)).into(), shape, Kind::Numbers)
}

fn numbers_of(numbered: &Tensor) -> Result<Vec<usize>> {
    Ok(numbered.to_vec()?.into_iter().map(|own| own.to_bits() as usize).collect())
}

pub(super) fn written(input: &Tensor, index: Vec<At>, value: &Tensor) -> Result<Tensor> {
    let targets = read(&numbered(dims(input))?, index)?;
    let spare = dims(value).len().saturating_sub(dims(&targets).len());
    let own = if dims(value)[..spare].iter().all(|&size| size == 1) {
        &dims(value)[spare..]
    } else {
        dims(value)
    };
    let entries = numbers_of(&broadcast_to(numbered(own)?, dims(&targets))?)?;
    let mut sources = Vec::from_iter(0..input.len());
    for (target, entry) in numbers_of(&targets)?.into_iter().zip(entries) {
        sources[target] = input.len() + entry;
    }
    let value = beside(&cast(value, input.kind())?, input);
    let both = [input, &value].map(|x| x.reshaped(&[x.len()]));
    shaped(&taken(&Tensor::concat(&both, 0)?, 0, &sources)?, dims(input), input.kind())
}
