//! Targets for each pixel, frame or token as rows, so that each loss and measure is written once.

use std::ops::Range;

use feedbacknets_core::{Error, Result, Tensor};

use super::{Batch, Placed, TARGETS, WEIGHTS};
use crate::{Per, TargetKind};

/// [`Batch::rows`] for several `steps` at once. The `output` has each sample's steps in a row along its first axis.
pub fn rows_at(
    batch: &Batch,
    output: &Tensor,
    steps: Range<usize>,
) -> Result<Option<(Tensor, Batch)>> {
    let Some(Placed { grid, outputs, values, weights }) = batch.placed.as_deref() else {
        return Ok(Some((output.clone(), repeated(batch, steps.len())?)));
    };
    let shape = [vec![batch.len * steps.len()], grid.output_shape(*outputs)].concat();
    if output.shape() != shape {
        let expected = format!("an output of {shape:?}, for the targets of each {}", grid.per);
        return Err(Error::shape(expected, output.shape()));
    }
    let ahead = usize::from(batch.kind == TargetKind::NextFrame);
    let frame = |step: usize| if grid.per == Per::Frame { step.saturating_add(ahead) } else { 0 };
    if frame(steps.end - 1) >= grid.frames {
        return Err(Error::invalid(format!("there are targets for only {} frames", grid.frames)));
    }
    let has_labels = batch.kind == TargetKind::Classification;
    let width = if has_labels { 1 } else { *outputs };
    let len = grid.len() * width;
    let (mut kept, mut targets, mut own_weights) = (Vec::new(), Vec::new(), Vec::new());
    let mut counts = vec![0; batch.len];
    for (sample, count) in counts.iter_mut().enumerate() {
        for (taken, step) in steps.clone().enumerate() {
            let (start, before) = ((sample * grid.frames + frame(step)) * len, kept.len());
            for (place, row) in grid.rows(width).enumerate() {
                let row = row.map(|at| start + at);
                if !row.clone().any(|at| values[at].is_nan()) {
                    kept.push((sample * steps.len() + taken) * grid.len() + place);
                    targets.extend(row.clone().map(|at| values[at]));
                    weights
                        .iter()
                        .for_each(|all| own_weights.extend(row.clone().map(|at| all[at])));
                }
            }
            *count += kept.len() - before;
        }
    }
    if kept.is_empty() {
        return Ok(None);
    }

    let order = Vec::from_iter([0].into_iter().chain(2..shape.len()).chain([1]));
    let is_in_order = grid.per == Per::Token || *outputs == 1 || shape.len() == 2;
    let rows = if is_in_order { output.clone() } else { output.permute(order)? };
    let rows = rows.reshape([shape[0] * grid.len(), *outputs])?;
    let rows = if kept.len() < rows.shape()[0] { rows.select(0, &kept)? } else { rows };
    let mut batch = Batch {
        len: kept.len(),
        rows_of_samples: counts,
        has_extras: weights.is_some(),
        ..Batch::of(batch.inputs().clone(), batch.kind)
    };
    if weights.is_some() {
        batch = batch.with(WEIGHTS, Tensor::new(own_weights, [kept.len(), width])?)?;
    }
    Ok(Some(match has_labels {
        true => {
            (rows, Batch { labels: targets.iter().map(|&label| label as usize).collect(), ..batch })
        }
        false => (rows, batch.with(TARGETS, Tensor::new(targets, [kept.len(), width])?)?),
    }))
}

/// The targets of each sample of `batch` so many `times` in a row.
fn repeated(batch: &Batch, times: usize) -> Result<Batch> {
    let rows = (0..batch.len).flat_map(|row| std::iter::repeat_n(row, times));
    targets_at(batch, &Vec::from_iter(rows))
}

/// Some `rows` of the targets in a `batch` that has one row of them for each of its samples.
pub fn targets_at(batch: &Batch, rows: &[usize]) -> Result<Batch> {
    let some = Batch {
        labels: rows.iter().filter_map(|&row| batch.labels.get(row).copied()).collect(),
        len: rows.len(),
        device: batch.device.clone(),
        has_extras: batch.has_extras,
        ..Batch::of(batch.inputs().clone(), batch.kind)
    };
    let mut all = batch.tensors.iter().filter(|(name, _)| [TARGETS, WEIGHTS].contains(name));
    all.try_fold(some, |some, (name, all)| some.with(name, all.select(0, rows)?))
}

/// For each sample behind the `rows` of a batch, whether all of its own are `right`, unless it has none.
pub fn all_right(rows: &Batch, right: &[bool]) -> Vec<Option<bool>> {
    if rows.rows_of_samples.is_empty() {
        return right.iter().copied().map(Some).collect();
    }
    let each = rows.rows_of_samples.iter().scan(0, |first, &count| {
        *first += count;
        Some((count > 0).then(|| !right[*first - count..*first].contains(&false)))
    });
    each.collect()
}
