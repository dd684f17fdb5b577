//! Measuring a model.

mod totals;

use feedbacknets_core::{Cell, Context, Device, Error, Result, Tensor, with_threads};
use feedbacknets_data::{Dataset, TargetKind, Timing};

use totals::Totals;

use crate::{Evaluation, Loss, LossAt, Prediction, Ranks};

/// Runs a model in test mode, keeping no graph.
///
/// ```
/// # use {feedbacknets_core::{*, functions::identity}, feedbacknets_data::*, feedbacknets_train::*};
/// let data = Dataset::new(&Tensor::from([[2.0, 0.0], [0.0, 2.0], [0.0, 2.0], [0.0, 2.0]]), &[0, 1, 1, 0])?;
/// assert_eq!(Evaluator::new().evaluate(&identity, &data)?.accuracy, Some(0.75));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Evaluator {
    timing: Timing,
    batch: usize,
    loss: Option<Loss>,
    loss_at: LossAt,
    confidences: Vec<f64>,
}

impl Default for Evaluator {
    fn default() -> Self {
        Self {
            timing: Timing::steps(4),
            batch: 64,
            loss: None,
            loss_at: LossAt::Every,
            confidences: Vec::new(),
        }
    }
}

impl Evaluator {
    /// Four timesteps, in batches of 64.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the steps that a recurrent model takes: a number, or any other [`Timing`].
    #[must_use]
    pub fn timesteps(self, timing: impl Into<Timing>) -> Self {
        Self { timing: timing.into(), ..self }
    }

    /// Sets the samples that are run at once.
    #[must_use]
    pub fn batch(self, batch: usize) -> Self {
        Self { batch, ..self }
    }

    /// Sets the loss, in place of the [usual](Loss::usual) one for the data.
    #[must_use]
    pub fn loss(self, loss: Loss) -> Self {
        Self { loss: Some(loss), ..self }
    }

    /// Sets the timesteps that the loss is taken at.
    #[must_use]
    pub fn loss_at(self, loss_at: LossAt) -> Self {
        Self { loss_at, ..self }
    }

    /// Also reports an [`EarlyExit`] for each of these probabilities, in a classification.
    #[must_use]
    pub fn confidences(self, confidences: impl Into<Vec<f64>>) -> Self {
        Self { confidences: confidences.into(), ..self }
    }

    /// The answer for each sample along the first axis of `inputs`.
    pub fn predict(&self, model: &dyn Cell, inputs: &Tensor) -> Result<Vec<Prediction>> {
        let (samples, mut all) = (inputs.shape()[0], Vec::new());
        for first in (0..samples).step_by(self.batch.max(1)) {
            let batch = inputs.slice(0, first..samples.min(first.saturating_add(self.batch)))?;
            all.extend(predictions(&self.logits(model, &batch)?)?);
        }
        Ok(all)
    }

    /// The loss and accuracy of `model` on `data`, whose labels count in the model's classes.
    pub fn evaluate(&self, model: &dyn Cell, data: &Dataset) -> Result<Evaluation> {
        self.evaluate_across(Ranks::default(), model, data)
    }

    pub(crate) fn evaluate_across(
        &self,
        ranks: Ranks,
        model: &dyn Cell,
        data: &Dataset,
    ) -> Result<Evaluation> {
        if data.is_empty() {
            return Err(Error::invalid("there are no samples to evaluate"));
        }
        if let Some(wrong) =
            self.confidences.iter().find(|confidence| !(0.0..=1.0).contains(*confidence))
        {
            return Err(Error::invalid(format!("a confidence must be from 0 to 1, not {wrong}")));
        }
        let loss = self.loss.clone().unwrap_or_else(|| Loss::usual(data.kind()));
        let batches = data.batches(self.batch)?;
        // A rank without a batch would not know how many sums there are.
        let ranks = if batches.len() < ranks.count() { Ranks::default() } else { ranks };
        let confidences =
            if data.kind() == TargetKind::Classification { &self.confidences[..] } else { &[] };
        let mut totals = Totals::new(confidences);
        with_threads(|| {
            batches.skip(ranks.rank()).step_by(ranks.count()).try_for_each(|batch| {
                let batch = batch?;
                let logits = self.logits(model, batch.inputs())?;
                let (samples, steps, outputs) =
                    (logits.shape()[0], logits.shape()[1], logits.shape()[2]);
                let by_step = (0..steps)
                    .map(|step| logits.slice(1, step..step + 1)?.reshape([samples, outputs]));
                let by_step = by_step.collect::<Result<Vec<_>>>()?;
                let mean = self.loss_at.total(&by_step, |logits| loss.of(logits, &batch))?;
                totals.add_loss(mean.item()?, loss.weight(&by_step[0], &batch)?);
                totals.add(data, &batch, &predictions(&logits)?)
            })
        })?;
        Ok(totals.into_means(ranks, data))
    }

    /// `[samples, timesteps, classes]` on the CPU, brought there in one transfer.
    fn logits(&self, model: &dyn Cell, inputs: &Tensor) -> Result<Tensor> {
        let outputs =
            model.run(&self.timing.unroll(model, inputs)?, &mut Context::testing())?.into_outputs();
        match *outputs[0].shape() {
            [rows, (1..)] if rows == inputs.shape()[0] => {
                Ok(Tensor::stack(&outputs, 1)?.to(&Device::cpu()))
            }
            _ => Err(Error::shape("one row of logits for each sample", outputs[0].shape())),
        }
    }
}

fn predictions(logits: &Tensor) -> Result<Vec<Prediction>> {
    let (steps, classes) = (logits.shape()[1], logits.shape()[2]);
    let of_sample =
        |logits: &[f32]| Prediction::new(logits.chunks(classes).map(<[f32]>::to_vec).collect());
    let logits = logits.to_vec()?;
    if let Some(wrong) = logits.iter().find(|logit| !logit.is_finite()) {
        return Err(Error::diverged(format!("the model's output is {wrong}")));
    }
    Ok(logits.chunks(steps * classes).map(of_sample).collect())
}
