//! A checkpoint that is ready to be measured, asked and recorded.

use std::path::{Path, PathBuf};

use feedbacknets_data::files;

use crate::{
    Batch, Cell, Checkpoint, Dataset, Description, Device, Error, Evaluator, Model, Parameters,
    Per, Result, TargetKind, Task, Tensor, TensorMap, Timing, record,
};

/// A checkpoint's model with its task: what `eval`, `predict` and `record` work on.
///
/// ```no_run
/// # use feedbacknets::prelude::*;
/// let longer = Description::new("time").with("timesteps", 8);
/// let trained = Trained::load("runs/blt")?.scale_link("l2", 0.0)?.with_time(&longer)?;
/// let test = trained.task().test_data(None)?;
/// println!("{:?}", trained.evaluator()?.evaluate(trained.model(), &test)?.accuracy);
/// write_npz("seen.npz", &trained.record_data(&test.take(100), &["l1"])?)?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Trained {
    model: Model,
    task: Task,
    batch: usize,
}

impl Trained {
    /// From a checkpoint, or from a run's folder for its `best.ckpt`.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::of(&Checkpoint::load_without_optimiser(Self::file(path))?)
            .map_err(|error| Error::file(path, error))
    }

    /// The checkpoint that `path` stands for.
    #[doc(hidden)]
    pub fn file(path: &Path) -> PathBuf {
        if path.is_dir() { path.join("best.ckpt") } else { path.to_owned() }
    }

    /// From a checkpoint that has a task.
    pub fn of(checkpoint: &Checkpoint) -> Result<Self> {
        let model: Model = checkpoint.model()?;
        let task = checkpoint.task().cloned().ok_or_else(|| {
            Error::invalid("it does not say what its model takes and gives; save it with `Checkpoint::with_task`")
        })?;
        task.check(&model)?;
        Ok(Self { model, task, batch: 64 })
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// What it takes and gives, and how it is shown a sample.
    pub fn task(&self) -> &Task {
        &self.task
    }

    /// On `device`.
    #[must_use]
    pub fn to(self, device: &Device) -> Self {
        Self { model: self.model.to(device), ..self }
    }

    /// Sets the samples that are run at once, which are 64 otherwise.
    #[must_use]
    pub fn batch(self, batch: usize) -> Self {
        Self { batch: batch.max(1), ..self }
    }

    /// With a link scaled or cut, as [`Model::scale_link`] does it.
    pub fn scale_link(self, name: &str, factor: f32) -> Result<Self> {
        Ok(Self { model: self.model.scale_link(name, factor)?, ..self })
    }

    /// With `changes` to keys of `[time]`: `timesteps`, `blank_after` and `rollout_after`, or else
    /// `equilibrium` with any of `tolerance`, `max_steps`, `solver` and `keep_best`.
    ///
    /// One that has no effect gets a warning.
    pub fn with_time(self, changes: &Description) -> Result<Self> {
        let (Self { mut model, task, batch }, settles) =
            (self, changes.get_or("equilibrium", false)?);
        let mut timing = task.timing();
        if settles {
            changes.allow(&["equilibrium", "tolerance", "max_steps", "solver", "keep_best"])?;
            if timing.is_frames() {
                return Err(Error::invalid(
                    "an equilibrium needs a steady input, and this model takes frames",
                ));
            }
        } else {
            changes.allow(&["equilibrium", "timesteps", "blank_after", "rollout_after"])?;
        }
        let count = |key| changes.get_or::<Option<usize>>(key, None);
        let (steps, blank, rollout) =
            (count("timesteps")?, count("blank_after")?, count("rollout_after")?);
        if steps.or(blank).or(rollout).is_some() {
            if !model.is_recurrent() && model.unsettled().is_recurrent() {
                files::note("note: the equilibrium is run for a fixed number of steps");
            }
            model = model.unsettled();
        }
        timing = steps.map_or(Ok(timing), |steps| timing.with_steps(steps))?;
        if blank.or(rollout).is_some() {
            (timing.course.blank_after, timing.course.rollout_after) = (blank, rollout);
        }

        let all = timing.step_count(task.input_shape())?;
        let is_still = !model.unsettled().is_recurrent() && !timing.is_frames();
        let is_late = |shown: Option<usize>| shown.is_some_and(|shown| shown >= all || is_still);
        let (stateless, late) =
            ("the model has no state from step to step", "no step comes after that");
        let idle = [
            ("--timesteps", steps.is_some() && is_still, stateless),
            ("--equilibrium", settles && is_still, stateless),
            ("--blank-after", is_late(blank), late),
            ("--rollout-after", is_late(rollout), late),
        ];
        for (flag, _, reason) in idle.into_iter().filter(|(_, is_idle, _)| *is_idle) {
            files::note(format_args!("warning: {flag} has no effect, since {reason}"));
        }
        Ok(Self {
            model: if settles { model.settled(changes)? } else { model },
            task: task.with_timing(timing),
            batch,
        })
    }

    /// An evaluator with its timing, its objective and its batch size.
    pub fn evaluator(&self) -> Result<Evaluator> {
        Ok(Evaluator::for_task(&self.task)?.batch(self.batch))
    }

    fn timing(&self) -> Timing {
        self.task.timing()
    }

    /// The `outputs` for `inputs` as `[samples, timesteps, ...]`, and for classes the `labels` that they give.
    ///
    /// The labels are those of the last step, or of each step where each frame has its own.
    pub fn answers(&self, inputs: &Tensor) -> Result<TensorMap> {
        let outputs = Evaluator::new()
            .timesteps(self.timing())
            .batch(self.batch)
            .outputs(&self.model, inputs)?;
        let (per, shape) = (self.task.targets_per(), outputs.shape().to_vec());
        if self.task.kind() != TargetKind::Classification {
            return Ok(TensorMap::from([(
                "outputs",
                Tensor::new(self.task.values(&outputs.to_vec()?), shape)?,
            )]));
        }
        let steps = if per == Per::Frame { 0..shape[1] } else { shape[1] - 1..shape[1] };
        let axis = if per == Per::Token { shape.len() - 1 } else { 2 };
        let order = Vec::from_iter((0..shape.len()).filter(|&other| other != axis).chain([axis]));
        let logits = outputs.slice(1, steps)?.permute(order)?;
        let mut places = logits.shape()[..shape.len() - 1].to_vec();
        if per != Per::Frame {
            places.remove(1);
        }
        let classes = logits.reshape([logits.len() / shape[axis], shape[axis]])?.argmax()?;
        let labels = Tensor::new(self.numbers(classes), places)?;
        Ok(TensorMap::from([("outputs", outputs), ("labels", labels)]))
    }

    /// The activations called `names`, or else those of all splitters, each as `[timesteps, samples, ...]` on the CPU.
    pub fn record(&self, inputs: &Tensor, names: &[impl AsRef<str>]) -> Result<TensorMap> {
        let mut names = Vec::from_iter(names.iter().map(|name| name.as_ref().to_owned()));
        if names.is_empty() {
            names =
                self.model.unsettled().as_net().map(|net| net.splitter_names()).unwrap_or_default();
        }
        if names.is_empty() {
            return Err(Error::invalid(
                "the model has no splitters; name a position from `summary` with --layer",
            ));
        }
        let samples = inputs.shape()[0];
        let batches = (0..samples).step_by(self.batch).map(|first| {
            let batch = inputs.slice(0, first..samples.min(first.saturating_add(self.batch)))?;
            Ok(record(&self.model, &self.timing().unroll(&self.model, &batch)?, &names)?
                .to(&Device::cpu()))
        });
        let batches = batches.collect::<Result<Vec<_>>>()?;
        let joined = |name: &String| {
            Tensor::concat(&Vec::from_iter(batches.iter().map(|batch| batch[name].clone())), 1)
        };
        names.iter().map(|name| Ok((name, joined(name)?))).collect()
    }

    /// [`Trained::record`] for all of `data`, with its targets as `labels`, unless an activation has that name.
    pub fn record_data(&self, data: &Dataset, names: &[impl AsRef<str>]) -> Result<TensorMap> {
        let all = data
            .batches(data.len().max(1))?
            .next()
            .ok_or_else(|| Error::invalid("there are no samples to record"))??;
        let mut arrays: TensorMap =
            self.labels(&all)?.into_iter().map(|labels| ("labels", labels)).collect();
        arrays.extend(self.record(all.inputs(), names)?);
        Ok(arrays)
    }

    /// The targets as the data had them, with NaN where one is ignored.
    fn labels(&self, batch: &Batch) -> Result<Option<Tensor>> {
        let has_classes = self.task.kind() == TargetKind::Classification;
        if self.task.kind().needs_no_labels() {
            return Ok(None);
        }
        if has_classes && self.task.targets_per() == Per::Sample {
            return Ok(Some(self.numbers(batch.labels().iter().copied()).into()));
        }
        let (targets, values) = (batch.get("targets")?, batch.get("targets")?.to_vec()?);
        let mut values = if has_classes {
            self.numbers(values.into_iter().map(|label| label as usize))
        } else {
            self.task.values(&values)
        };
        let mask = batch.get("mask").map_or(Ok(Vec::new()), Tensor::to_vec)?;
        values
            .iter_mut()
            .zip(mask)
            .filter(|(_, counts)| *counts == 0.0)
            .for_each(|(value, _)| *value = f32::NAN);
        Tensor::new(values, targets.shape()).map(Some)
    }

    /// Classes as the numbers that they are named by, or else by their position.
    fn numbers(&self, classes: impl IntoIterator<Item = usize>) -> Vec<f32> {
        let names: Option<Vec<i32>> =
            self.task.classes().iter().map(|class| class.parse().ok()).collect();
        classes
            .into_iter()
            .map(|class| names.as_ref().map_or(class as f32, |names| names[class] as f32))
            .collect()
    }
}
