//! Showing a trained model samples of any size that it takes, and gathering its answers.

use feedbacknets_core::{check_padding, padded_axis};
use feedbacknets_data::{
    Course, for_testing, memory, other_size, padded_stimuli, sequence_steps, stimuli_steps,
};
use feedbacknets_feedback::decide_along;
use feedbacknets_train::{adapt, outputs_of};

use super::{Trained, USUAL_BATCH, reach::doubt_steps};
use crate::{
    Answers, Axes, Batch, Cell, Dataset, Error, Note, Parameters, Per, Result, Source, Stimuli,
    Stop, TargetKind, Task, Tensor, TensorMap,
};

impl Trained {
    /// [`Task::test_data`] of any size that the layers take, with the model for that size.
    pub fn with_test_data(&self, other: Option<&Source>) -> Result<(Self, Dataset)> {
        let data = for_testing(other, adapt::known(&self.task))?;
        let resized = self.resized(data.sample_shape())?.shown_for(sequence_steps(&data))?;
        resized.task.align(&data).map(|data| (resized, data))
    }

    /// [`Task::stimuli`] with the model for them. Arrays may have another size than in training, if the layers take that.
    pub fn with_stimuli(&self, sources: &[Source]) -> Result<(Self, Stimuli)> {
        let (trained, stimuli) = match self.task.stimuli(sources.to_vec()) {
            Ok(stimuli) => (self.clone(), stimuli),
            Err(misfit) => {
                let shape =
                    sources.first().and_then(|own| other_size(own, self.task.input_shape()));
                let resized = shape.and_then(|shape| self.resized(&shape).ok()).ok_or(misfit)?;
                resized.task.stimuli(sources.to_vec()).map(|stimuli| (resized, stimuli))?
            }
        };
        with_room(trained.shown_for(stimuli_steps(&stimuli))?, stimuli)
    }

    /// [`Trained::with_test_data`] for a built-in task at another `size`. By default the task is that of training.
    pub fn with_test_data_of_size(
        &self,
        other: Option<&Source>,
        size: Option<usize>,
    ) -> Result<(Self, Dataset)> {
        let Some(size) = size else { return self.with_test_data(other) };
        let source = other.or(self.task.source().filter(|own| own.has_any_size()));
        let source = source.ok_or_else(|| {
            Error::invalid("a size is for a model that was trained on `prefix-sums` or `mazes`")
        })?;
        self.with_test_data(Some(&source.clone().size(size)))
    }

    /// For the `steps` of a sequence, if its samples are that. It warns of steps that are too few for the model.
    fn shown_for(mut self, steps: Option<usize>) -> Result<Self> {
        if let Some(steps) = steps {
            let own = Course::of(self.timing().for_testing());
            let timing = Course { blank_after: None, rollout_after: None, ..own }
                .on(self.timing().with_steps(steps)?);
            (self.model, self.task) = (self.model.unsettled(), self.task.with_timing(timing));
        }
        let timing = self.timing().for_testing();
        let has_steps = steps.is_some() || self.model.is_recurrent() || timing.is_frames();
        let steps = if has_steps { timing.step_count(self.task.input_shape())? } else { 1 };
        doubt_steps(&self.model, steps);
        Ok(self)
    }

    fn resized(&self, shape: &[usize]) -> Result<Self> {
        if shape == self.task.input_shape() {
            Ok(self.clone())
        } else {
            self.clone().for_samples(shape)
        }
    }

    /// What it gives for a batch of prepared `inputs`, as `[samples, timesteps, ...]` in the units of the targets.
    pub fn outputs(&self, inputs: &Tensor) -> Result<Tensor> {
        self.in_own_units(&self.plain_evaluator().outputs(&self.model, inputs)?)
    }

    /// The `outputs` for `stimuli` as `[samples, timesteps, ...]`, and for classes the `labels` that they give.
    ///
    /// The labels are those of the last step, or of each step where each frame has its own.
    pub fn answers(&self, stimuli: &Stimuli) -> Result<TensorMap> {
        let mut outputs = Vec::new();
        stimuli.for_each_batch(self.batch, |batch| {
            outputs_for(self, batch).map(|own| outputs.push(own))
        })?;
        let outputs = Tensor::concat(&outputs, 0)?;
        let (mut shape, has_frames) =
            (outputs.shape().to_vec(), self.task.targets_per() == Per::Frame);
        let steps = shape.remove(1);
        let answered = if has_frames {
            outputs.clone()
        } else {
            outputs.slice(1, steps - 1..steps)?.reshape(shape)?
        };
        let labels = self.labels(&answered, 1 + usize::from(has_frames))?;
        Ok([("outputs", outputs)].into_iter().chain(labels).collect())
    }

    /// For each of the `stimuli`: its `outputs` at the step where it meets the rule to `stop`, the `steps` that it took, and for classes its `labels`.
    ///
    /// Memory does not grow with the steps.
    pub fn decide(&self, stimuli: &Stimuli, stop: &Stop) -> Result<TensorMap> {
        let (mut outputs, mut steps) = (Vec::new(), Vec::new());
        check_stop(self, stop)?;
        stimuli.for_each_batch(self.batch, |batch| {
            let answers = decided(self, batch, stop)?;
            outputs.push(self.in_own_units(&answers.logits)?);
            steps.extend(answers.steps.iter().map(|&own| own as f32));
            Ok(())
        })?;
        let outputs = Tensor::concat(&outputs, 0)?;
        let labels = self.labels(&outputs, 1)?;
        Ok([("outputs", outputs), ("steps", steps.into())].into_iter().chain(labels).collect())
    }

    fn in_own_units(&self, outputs: &Tensor) -> Result<Tensor> {
        Tensor::new(self.task.values(&outputs.to_vec()?), outputs.shape())
    }

    /// For classes: the likeliest at each place of `logits`, whose classes lie along this `axis` unless they are of tokens.
    fn labels(&self, logits: &Tensor, axis: usize) -> Result<Option<(&'static str, Tensor)>> {
        if self.task.kind() != TargetKind::Classification {
            return Ok(None);
        }
        let axis = if self.task.targets_per() == Per::Token { logits.rank() - 1 } else { axis };
        let order = Vec::from_iter((0..logits.rank()).filter(|&other| other != axis).chain([axis]));
        let (logits, classes) = (logits.permute(order)?, logits.shape()[axis]);
        let likeliest = logits.reshape([logits.len() / classes, classes])?.argmax()?;
        let labels =
            Tensor::new(numbers(&self.task, likeliest), &logits.shape()[..logits.rank() - 1])?;
        Ok(Some(("labels", labels)))
    }
}

/// [`Trained::outputs`] for one `batch`, which may have lengths.
pub fn outputs_for(trained: &Trained, batch: &Batch) -> Result<Tensor> {
    trained.in_own_units(&logits_for(trained, batch)?)
}

/// [`outputs_for`] as the model gives them.
pub fn logits_for(trained: &Trained, batch: &Batch) -> Result<Tensor> {
    outputs_of(&trained.model, trained.timing().for_testing(), batch)
}

/// Refuses a rule to `stop` that is not for the task, and warns of one that can have no effect.
pub fn check_stop(trained: &Trained, stop: &Stop) -> Result<()> {
    let key = match stop {
        Stop::Confidence(_) => "confidence",
        Stop::Entropy(_) => "entropy",
        Stop::Settled(_) => "settled",
        Stop::Halting(_) => "halting",
        _ => return Ok(()),
    };
    let kind = trained.task.kind();
    let has_logits = kind == TargetKind::Classification || adapt::is_blank(&trained.task);
    if matches!(stop, Stop::Confidence(_) | Stop::Entropy(_)) && !has_logits {
        let key = feedbacknets_core::key(key);
        return Err(Error::invalid(format!(
            "{key} is for classification, and this model is for {kind}"
        )));
    }
    if !trained.model.is_recurrent() && !trained.timing().is_frames() {
        Note::idle(key, "the model answers only once").tell();
    }
    Ok(())
}

/// [`Trained::decide`] for one `batch`, as the model gives them.
pub fn decided(trained: &Trained, batch: &Batch, stop: &Stop) -> Result<Answers> {
    let (model, timing) = (&trained.model, trained.timing().for_testing());
    let axes = match trained.task.targets_per() {
        Per::Token => Axes::Features,
        Per::Sample => model.cell_facts().places().at(""),
        _ => Axes::Channels,
    };
    let device = model.device().unwrap_or_default();
    device.guarded(|| decide_along(model, &timing.unroll_batch(model, batch)?, stop, axes))
}

/// Classes as the numbers that they are named by, or else by their position.
pub fn numbers(task: &Task, classes: impl IntoIterator<Item = usize>) -> Vec<f32> {
    let names: Option<Vec<i32>> = task.classes().iter().map(|class| class.parse().ok()).collect();
    classes
        .into_iter()
        .map(|class| names.as_ref().map_or(class as f32, |names| names[class] as f32))
        .collect()
}

/// Both, unless a batch that is larger than the usual one would not fit into memory. Padding that the model takes for data gets a warning.
fn with_room(trained: Trained, stimuli: Stimuli) -> Result<(Trained, Stimuli)> {
    let batch = trained.batch.min(stimuli.len());
    if batch > USUAL_BATCH && trained.model.device().is_none_or(|own| own.is_cpu()) {
        let outline = trained.outline()?;
        let sizes = outline.rows().iter().map(|row| row.output_shape.iter().product::<usize>());
        // Two timesteps are held at once.
        let bytes = (sizes.sum::<usize>() as u64).saturating_mul(2 * 4 * batch as u64);
        let refuse = |problem| Error::invalid(format!("a batch of {batch} samples: {problem}"));
        memory::check(bytes).map_err(refuse)?;
    }
    if let Some(padded) = padded_stimuli(&stimuli)? {
        check_padding(&trained.model, &trained.timing().unroll_batch(&trained.model, &padded)?)?;
    }
    Ok((trained, stimuli))
}

/// What `trained` makes of the samples in `sources`, but for its standardising.
pub fn preprocessed(trained: &Trained, sources: Vec<Source>) -> Result<Stimuli> {
    let unscaled = Trained { task: adapt::unscaled(&trained.task), ..trained.clone() };
    unscaled.with_stimuli(&sources).map(|(_, stimuli)| stimuli)
}

/// Refuses samples that were padded along another `axis` than the one which has a length for `model` in this `task`.
pub fn check_padded_axis(model: &dyn Cell, task: &Task, axis: usize) -> Result<()> {
    let is_film = task.timing().is_frames();
    let own = if is_film { 0 } else { padded_axis(model, 1 + task.input_shape().len()) - 1 };
    if own == axis {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "the samples differ in their axis {axis}, and this model takes unequal lengths only in axis {own}"
    )))
}
