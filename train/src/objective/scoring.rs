//! Comparing what a model gives at each step with the targets of a batch.

use feedbacknets_core::{Result, Tensor};
use feedbacknets_data::Batch;

use super::Answer;
use crate::{Loss, LossAt, loss::Weight};

/// The mean of `loss` over the targets and the steps `at`, and what that counts for.
pub(super) fn score(
    outputs: &[Tensor],
    batch: &Batch,
    loss: &Loss,
    at: &LossAt,
) -> Result<(Tensor, Weight)> {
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
