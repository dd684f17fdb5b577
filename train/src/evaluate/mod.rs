//! Measuring a model.

mod totals;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use feedbacknets_core::{
    Build, Cell, Context, Error, Result, Tensor, check_padding, for_testing, note::remark,
    with_threads,
};
use feedbacknets_data::{Batch, Dataset, Schema, TargetKind, Timing, unlabelled};
use totals::Totals;

use crate::{
    Evaluation, Loss, LossAt, Objective, Prediction, Ranks, Task, objective::Aim,
    prediction::predictions,
};

pub use totals::BySample;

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
    aim: Aim,
    batch: usize,
    confidences: Vec<f64>,
    is_stopped: Arc<AtomicBool>,
}

impl Default for Evaluator {
    fn default() -> Self {
        Self::with_aim(Aim::default())
    }
}

impl Evaluator {
    /// Four timesteps, in batches of 64.
    pub fn new() -> Self {
        Self::default()
    }

    /// With the timing of `task`, and with its [objective](Task::objective) if it has one.
    ///
    /// If that cannot be built here, the usual loss stands in for it where there is one, with a note.
    pub fn for_task(task: &Task) -> Result<Self> {
        let evaluator = match task.objective().map(<Box<dyn Objective>>::build) {
            Some(Ok(objective)) => Self::new().objective(objective),
            Some(Err(error)) if task.kind() == TargetKind::Unlabelled => return Err(error),
            Some(Err(error)) => {
                remark(format!("the loss is the usual one, since {error}"))
                    .about("objective")
                    .tell();
                Self::new()
            }
            None => Self::new(),
        };
        let is_timed = !evaluator.aim.is_usual() && evaluator.aim.timing() == task.timing();
        Ok(if is_timed { evaluator } else { evaluator.timesteps(task.timing()) })
    }

    /// Takes each loss at every step where its own steps are for another number of `steps`, with a note.
    #[must_use]
    pub fn fitted_to(mut self, steps: usize) -> Self {
        for at in self.aim.usual.steps_of_losses().filter(|at| at.shares(steps).is_err()) {
            remark(format!(
                "a loss at \"{at}\" does not fit {steps} timesteps, and is taken at every step"
            ))
            .about("time.loss_at")
            .tell();
            *at = LossAt::Every;
        }
        self
    }

    pub(crate) fn with_aim(aim: Aim) -> Self {
        Self { aim, batch: 64, confidences: Vec::new(), is_stopped: Arc::default() }
    }

    /// Measures by this `objective`. Otherwise that is a [`Supervised`](crate::Supervised), which `timesteps`, `loss` and `loss_at` change.
    #[must_use]
    pub fn objective(self, objective: impl Objective) -> Self {
        Self { aim: self.aim.replace(objective), ..self }
    }

    /// Sets the steps that a recurrent model takes: a number, or any other [`Timing`].
    #[must_use]
    pub fn timesteps(self, timing: impl Into<Timing>) -> Self {
        Self { aim: self.aim.change(|usual| usual.timesteps(timing)), ..self }
    }

    /// Sets the samples that are run at once.
    #[must_use]
    pub fn batch(self, batch: usize) -> Self {
        Self { batch, ..self }
    }

    /// Sets the loss, in place of the [usual](Loss::usual) one for the data.
    #[must_use]
    pub fn loss(self, loss: Loss) -> Self {
        Self { aim: self.aim.change(|usual| usual.loss(loss)), ..self }
    }

    /// Sets the timesteps that the loss is taken at.
    #[must_use]
    pub fn loss_at(self, loss_at: LossAt) -> Self {
        Self { aim: self.aim.change(|usual| usual.loss_at(loss_at)), ..self }
    }

    /// Also reports an [`EarlyExit`](crate::EarlyExit) for each of these probabilities, in a classification.
    #[must_use]
    pub fn confidences(self, confidences: impl Into<Vec<f64>>) -> Self {
        Self { confidences: confidences.into(), ..self }
    }

    /// Makes [`Evaluator::evaluate`] give up with an error once the flag `is_stopped` is set.
    #[must_use]
    pub fn until(self, is_stopped: Arc<AtomicBool>) -> Self {
        Self { is_stopped, ..self }
    }

    /// The answer for each sample along the first axis of `inputs`.
    pub fn predict(&self, model: &dyn Cell, inputs: &Tensor) -> Result<Vec<Prediction>> {
        if inputs.shape()[0] == 0 {
            Ok(Vec::new())
        } else {
            predictions(&self.outputs(model, inputs)?)
        }
    }

    /// What `model` gives for `inputs` at each step, as `[samples, timesteps, ...]` on the CPU.
    pub fn outputs(&self, model: &dyn Cell, inputs: &Tensor) -> Result<Tensor> {
        let samples = inputs.shape()[0];
        let batches = (0..samples).step_by(self.batch.max(1)).map(|first| {
            let batch = inputs.slice(0, first..samples.min(first.saturating_add(self.batch)))?;
            outputs_of(model, self.aim.timing(), &unlabelled(batch))
        });
        Tensor::concat(&batches.collect::<Result<Vec<_>>>()?, 0)
    }

    /// The loss and accuracy of `model` on `data`, whose labels count in the model's classes.
    pub fn evaluate(&self, model: &dyn Cell, data: &Dataset) -> Result<Evaluation> {
        model
            .device()
            .unwrap_or_default()
            .guarded(|| self.evaluate_across(Ranks::default(), model, data))
    }

    /// [`Evaluator::evaluate`], with the result of each sample, as a paired test needs it.
    pub fn evaluate_each(
        &self,
        model: &dyn Cell,
        data: &Dataset,
    ) -> Result<(Evaluation, BySample)> {
        model.device().unwrap_or_default().guarded(|| {
            let mut totals = self.totals(Ranks::default(), model, data, true)?;
            let by_sample = totals.by_sample.take().unwrap_or_default();
            Ok((totals.into_means(Ranks::default())?, by_sample))
        })
    }

    pub(crate) fn evaluate_across(
        &self,
        ranks: Ranks,
        model: &dyn Cell,
        data: &Dataset,
    ) -> Result<Evaluation> {
        self.totals(ranks, model, data, false)?.into_means(ranks)
    }

    /// The sums over this rank's batches.
    fn totals<'a>(
        &'a self,
        ranks: Ranks,
        model: &dyn Cell,
        data: &'a Dataset,
        keeps_each: bool,
    ) -> Result<Totals<'a>> {
        if data.is_empty() {
            return Err(Error::invalid("there are no samples to evaluate"));
        }
        if let Some(wrong) =
            self.confidences.iter().find(|confidence| !(0.0..=1.0).contains(*confidence))
        {
            return Err(Error::invalid(format!("a confidence must be from 0 to 1, not {wrong}")));
        }
        let can_stop = Task::of(data, 1).is_classifier();
        let mut totals =
            Totals::new(data, if can_stop { &self.confidences } else { &[] }, keeps_each);
        let model = &*for_testing(model);
        with_threads(|| {
            let data = Schema::suited(data, model);
            let own = data.batches(self.batch)?.skip(ranks.rank()).step_by(ranks.count());
            own.zip((ranks.rank()..).step_by(ranks.count())).try_for_each(|(batch, number)| {
                if self.is_stopped.load(Ordering::Relaxed) {
                    return Err(Error::invalid("the evaluation was stopped"));
                }
                let context = if self.aim.is_function() {
                    feedbacknets_core::evaluating(number)
                } else {
                    Context::testing()
                };
                let batch = batch?;
                if number == 0 && self.aim.is_usual() && batch.lengths()?.is_some() {
                    check_padding(model, &self.aim.timing().unroll_batch(model, &batch)?)?;
                }
                let measured =
                    self.aim.measure(model, &batch, context, &mut |own| totals.add_answer(&own))?;
                totals.add(&measured)
            })
        })?;
        Ok(totals)
    }
}

/// What `model` gives for one `batch` at each step of `timing`, as `[samples, timesteps, ...]` on the CPU.
pub fn outputs_of(model: &dyn Cell, timing: Timing, batch: &Batch) -> Result<Tensor> {
    let model = &*for_testing(model);
    model.device().unwrap_or_default().guarded(|| {
        let trace = model.run(&timing.unroll_batch(model, batch)?, &mut Context::testing())?;
        match trace.outputs()[0].shape() {
            [rows, _, ..] if *rows == batch.len() => Tensor::stack(trace.outputs(), 1)?.to_host(),
            other => Err(Error::shape("one row of logits for each sample", other)),
        }
    })
}
