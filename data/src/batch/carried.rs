//! Batches whose samples stay for several updates, and go on from their state.

use feedbacknets_core::{Cell, Context, Error, Result, State, Tensor, TensorMap, ops};

use super::{Batch, INPUTS, LENGTHS, MASK, TARGETS, WEIGHTS, extras::lengths_in};
use crate::{Per, TargetKind, schema::grid::Grid};

/// No array of a user's has this name.
const LABELS: &str = "#labels";

impl Batch {
    /// The state for `model` to start from, where `x` is the first input. With [`Timing::carry`](crate::Timing::carry), some samples have one already.
    pub fn start(&self, model: &dyn Cell, x: &Tensor, context: &mut Context) -> Result<State> {
        let begun = self.carried.iter().next().map_or(0, |(_, part)| part.shape()[0]);
        let device = model.device().unwrap_or_else(|| x.device());
        if begun == self.len {
            return Ok(self.carried.to(&device));
        }
        let fresh = model.first_state(&x.slice(0, begun..self.len)?.to(&device), context)?;
        joined(&self.carried.to(&device), &fresh)
    }
}

/// The samples of `first` and then those of `second`. Either may have no tensors.
pub fn joined(first: &TensorMap, second: &TensorMap) -> Result<TensorMap> {
    if first.is_empty() || second.is_empty() {
        return Ok(if first.is_empty() { second } else { first }.clone());
    }
    let both = |(name, own): (&str, &Tensor)| {
        let other = second.require(name)?;
        Ok((name.to_owned(), Tensor::concat(&[own.to(&other.device()), other.clone()], 0)?))
    };
    first.iter().map(both).collect()
}

/// All that the samples of `batch` are, for [`batch_like`].
pub fn samples_of(batch: &Batch) -> TensorMap {
    let mut all = batch.tensors.clone();
    if !batch.labels.is_empty() {
        all.insert(LABELS, Vec::from_iter(batch.labels.iter().map(|&own| own as f32)).into());
    }
    all
}

/// A batch of `samples` from data of which `like` is a batch. The first of them have been `carried` to a state.
pub fn batch_like(like: &Batch, mut samples: TensorMap, carried: State) -> Result<Batch> {
    let labels = samples.remove(LABELS).map(|all| all.to_vec()).transpose()?.unwrap_or_default();
    let inputs = samples.require(INPUTS)?.clone();
    let has_extras =
        like.has_extras || like.tensors.get(LENGTHS).is_none() && samples.get(LENGTHS).is_some();
    let mut batch = Batch {
        labels: labels.into_iter().map(|own| own as usize).collect(),
        carried,
        ..Batch::of(inputs.clone(), like.kind)
    };
    for (name, all) in samples {
        let kind = like.tensors.get(&name).map_or(all.kind(), Tensor::kind);
        batch = batch.with(&name, ops::cast(all, kind)?)?;
    }
    if let Some(placed) = &like.placed {
        let frames = if placed.grid.per == Per::Frame { inputs.shape()[1] } else { 1 };
        let each = batch.get(TARGETS)?.to_vec()?.into_iter().zip(batch.get(MASK)?.to_vec()?);
        let values = each.map(|(value, mask)| if mask == 0.0 { f32::NAN } else { value });
        let grid = Grid { frames, ..placed.grid.clone() };
        batch = batch.placed(&grid, placed.outputs, values.collect())?;
    }
    if has_extras { batch.with_extras() } else { Ok(batch) }
}

/// Of the films at these `rows` of `samples`, the piece with each of the `numbers`, where a film has so many `pieces`.
///
/// It also tells of each whether its film ends there.
pub fn pieces_of(
    like: &Batch,
    samples: &TensorMap,
    (rows, numbers): (&[usize], &[usize]),
    pieces: usize,
) -> Result<(TensorMap, Vec<bool>)> {
    // A frame that is only a target is also the first of the next piece.
    let overlap = usize::from(like.kind == TargetKind::NextFrame);
    let frames = samples.require(INPUTS)?.shape()[1];
    if pieces > frames - overlap {
        let problem = format!("`carry` cannot cut {} steps into {pieces} pieces", frames - overlap);
        return Err(Error::name("carry", problem));
    }
    let steps = (frames - overlap).div_ceil(pieces);
    let lengths = samples.get(LENGTHS).filter(|_| like.has_extras);
    let lengths = lengths.map(|all| lengths_in(&all.select(0, rows)?)).transpose()?;
    let left = numbers.iter().enumerate().map(|(at, number)| {
        lengths.as_ref().map_or(frames, |all| all[at].min(frames)) - number * steps
    });
    let left = Vec::from_iter(left);
    let shown =
        left.iter().map(|&own| own.min(steps + overlap)).max().unwrap_or(1).max(1 + overlap);
    let taken = rows.iter().zip(numbers).flat_map(|(row, number)| {
        (0..shown).map(move |at| row * frames + (number * steps + at).min(frames - 1))
    });
    let (taken, mut piece) = (Vec::from_iter(taken), TensorMap::new());
    for (name, all) in samples.iter() {
        let is_of_targets = [TARGETS, MASK, WEIGHTS].contains(&name);
        let own = match *all.shape() {
            [count, own, ref rest @ ..]
                if own == frames && (!is_of_targets || like.has_targets_for_frames()) =>
            {
                let each = all.reshape([&[count * frames], rest].concat())?.select(0, &taken)?;
                each.reshape([&[rows.len(), shown], rest].concat())?
            }
            _ => all.select(0, rows)?,
        };
        piece.insert(name, own);
    }
    if lengths.is_some() || left.iter().any(|&own| own < shown) {
        piece.insert(LENGTHS, Vec::from_iter(left.iter().map(|&own| own.min(shown) as f32)).into());
    }
    Ok((piece, left.iter().map(|&own| own <= steps + overlap).collect()))
}
