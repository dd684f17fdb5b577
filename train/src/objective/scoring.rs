//! Comparing what a model gives at each step with the targets of a batch.

use std::ops::Range;

use feedbacknets_core::{Result, Tensor};
use feedbacknets_data::{Batch, rows_at};

use super::{Answer, Listener};
use crate::{Loss, LossAt, loss::Weight, prediction::largest};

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
        let is_last = step + 1 == outputs.len();
        let rows = batch.rows(&outputs[step], step)?;
        steps.extend(rows.map(|(rows, targets)| Answer { rows, targets, share, step, is_last }));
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

/// Tells the `listener` of these `outputs`, which are those from the `first` on of so many `steps`.
///
/// The last step's answer is the model's, unless each frame has its targets: then those `at` are.
pub(super) fn answers(
    outputs: &[Tensor],
    (first, steps): (usize, usize),
    batch: &Batch,
    at: &LossAt,
    listener: &mut Listener,
) -> Result<()> {
    let shares = batch.has_targets_for_frames().then(|| at.shares(steps)).transpose()?;
    for (step, output) in (first..).zip(outputs) {
        let is_last = step + 1 == steps;
        let share = shares.as_ref().map_or(is_last.into(), |all| all[step]);
        if let Some((rows, targets)) = batch.rows(output, step)? {
            listener(Answer { rows, targets, share, step, is_last })?;
        }
    }
    Ok(())
}

/// For each row of `logits`, whether it names the class or the classes of its `targets`.
pub(crate) fn rightness(logits: &[f32], targets: &Batch) -> Result<Vec<bool>> {
    let outputs = logits.len() / targets.len();
    let rows = logits.chunks(outputs);
    if !targets.labels().is_empty() {
        return Ok(rows.zip(targets.labels()).map(|(row, &label)| largest(row) == label).collect());
    }
    let is_right = |(row, wanted): (&[f32], &[f32])| {
        row.iter().zip(wanted).all(|(&logit, &wanted)| (logit > 0.0) == (wanted > 0.5))
    };
    Ok(rows.zip(targets.targets(outputs)?.to_vec()?.chunks(outputs)).map(is_right).collect())
}

pub(super) fn scaled(loss: Tensor, factor: f32) -> Tensor {
    if factor == 1.0 { loss } else { loss * factor }
}
