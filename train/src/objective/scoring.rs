//! Comparing what a model gives at each step with the targets of a batch.

use std::ops::Range;

use feedbacknets_core::{Result, Tensor};
use feedbacknets_data::{Batch, rows_at};

use super::Answer;
use crate::{Loss, LossAt, loss::Weight};

/// The mean of `loss` over the targets and the steps `at`, and what that counts for.
pub(super) fn score(
    outputs: &[Tensor],
    batch: &Batch,
    loss: &Loss,
    at: &LossAt,
) -> Result<(Tensor, Weight)> {
    // What is wrong with an output is better told of a single step.
    if let Some(steps) = pooled(outputs, loss, at)?
        && let Ok(Some((rows, targets))) =
            rows_at(batch, &in_a_row(&outputs[steps.clone()])?, steps.clone())
        && let Ok(mean) = loss.of(&rows, &targets)
    {
        return Ok((mean, Weight(loss.weight(&rows, &targets)?.0 / steps.len() as f64)));
    }
    let mut steps = Vec::new();
    for (step, share) in
        at.shares(outputs.len())?.into_iter().enumerate().filter(|(_, share)| *share > 0.0)
    {
        steps.extend(batch.rows(&outputs[step], step)?.map(|(rows, targets)| Answer {
            rows,
            targets,
            share,
        }));
    }
    let weigh = |step: &Answer| loss.weight(&step.rows, &step.targets);
    let mut weight = steps.first().map_or(Ok(Weight(0.0)), weigh)?;
    // Frames may differ in how many targets they have.
    if batch.has_targets_for_frames() {
        let weights = steps.iter().map(|step| Ok(f64::from(step.share) * weigh(step)?.0));
        let weights = weights.collect::<Result<Vec<_>>>()?;
        weight = Weight(weights.iter().sum());
        steps
            .iter_mut()
            .zip(weights)
            .for_each(|(step, own)| step.share = (own / weight.divisor()) as f32);
    }
    let mut means =
        steps.iter().map(|step| Ok(scaled(loss.of(&step.rows, &step.targets)?, step.share)));
    let first =
        means.next().unwrap_or_else(|| Ok(Tensor::full_on([1], 0.0, &outputs[0].device())))?;
    Ok((means.try_fold(first, |total, mean: Result<_>| total.try_add(&mean?))?, weight))
}

/// The steps `at`, if one mean over the rows of all their `outputs` is the loss, and is quicker than a mean for each.
pub(super) fn pooled(outputs: &[Tensor], loss: &Loss, at: &LossAt) -> Result<Option<Range<usize>>> {
    const FEWEST: usize = 8;
    /// With more values in a step, copying them together costs more than it saves.
    const MOST_VALUES: usize = 1 << 14;
    let shares = at.shares(outputs.len())?;
    let steps = shares.iter().take_while(|share| **share == 0.0).count()..outputs.len();
    let (first, is_even) =
        (&outputs[steps.start], shares[steps.clone()].windows(2).all(|two| two[0] == two[1]));
    let is_small = first.rank() == 2
        && first.len() <= MOST_VALUES
        && outputs.iter().all(|own| own.shape() == first.shape());
    Ok((is_even && is_small && steps.len() >= FEWEST && !loss.is_own).then_some(steps))
}

/// The values of some `steps` as one batch, in which those of each sample follow each other.
pub(super) fn in_a_row(steps: &[Tensor]) -> Result<Tensor> {
    let shape = steps[0].shape();
    Tensor::stack(steps, 1)?.reshape([&[shape[0] * steps.len()], &shape[1..]].concat())
}

/// The last step's answer is the model's, unless each frame has its targets: then those `at` are.
pub(super) fn answers(
    outputs: &[Tensor],
    batch: &Batch,
    at: &LossAt,
) -> Result<Vec<Option<Answer>>> {
    let shares =
        if batch.has_targets_for_frames() { at } else { &LossAt::Last }.shares(outputs.len())?;
    let each = outputs.iter().zip(shares).enumerate().map(|(step, (output, share))| {
        Ok(batch.rows(output, step)?.map(|(rows, targets)| Answer { rows, targets, share }))
    });
    each.collect()
}

pub(super) fn scaled(loss: Tensor, factor: f32) -> Tensor {
    if factor == 1.0 { loss } else { loss * factor }
}
