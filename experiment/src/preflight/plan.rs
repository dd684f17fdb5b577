//! An experiment that has passed its checks.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use feedbacknets_data::{memory, paths::Pinned};
use feedbacknets_train::{
    RunFolder, add_first,
    ranks::{of_lead, spread},
};

use super::{outputs::Outputs, record::Record};
use crate::{experiment::function::Fitted, *};

/// An [`Experiment`] that has passed its checks, and is ready to train. It prints as one line.
pub struct Plan<'a> {
    pub(super) name: String,
    pub(super) model: Model,
    pub(super) device: Device,
    pub(super) train: Dataset,
    pub(super) validation: Dataset,
    pub(super) test: Dataset,
    pub(super) trainer: Trainer<'a>,
    pub(super) function: Option<Fitted>,
    pub(super) batch: usize,
    pub(super) folder: Pinned,
    /// What is to be written there, until the folder is claimed.
    pub(super) outputs: Option<(Outputs, Record)>,
    pub(super) summary: Summary,
    pub(super) memory: u64,
    pub(super) data: String,
    pub(super) notes: Vec<Note>,
    pub(super) remarks: Vec<String>,
    pub(super) resolved: String,
}

impl<'a> Plan<'a> {
    /// The model, which [`Plan::train`] changes.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The device that it trains on.
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// The checksums of the three parts of the data.
    pub(crate) fn checksums(&self) -> [u32; 3] {
        [&self.train, &self.validation, &self.test].map(Dataset::fingerprint)
    }

    pub(crate) fn test_data(&self) -> &Dataset {
        &self.test
    }

    /// The layers and their shapes for one sample.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The folder that the run is written to. Unless it was set, [`Plan::train`] moves on if another run has taken it.
    pub fn folder(&self) -> &Path {
        self.folder.shown()
    }

    /// A rough estimate of the bytes that training takes.
    pub fn memory(&self) -> u64 {
        self.memory
    }

    /// Two lines on what was taken for the parts, the inputs and the target, and then any [layout](crate::Data::layout).
    pub fn data_summary(&self) -> &str {
        &self.data
    }

    /// What was guessed or left out, what may spoil a result, and which settings have no effect.
    pub fn notes(&self) -> &[Note] {
        &self.notes
    }

    /// The [notes](Plan::notes) as text, where a warning starts with `warning: `.
    pub fn remarks(&self) -> &[String] {
        &self.remarks
    }

    /// The resolved file that is stored with the run: no includes, no constants, and every default spelt out.
    pub fn to_toml(&self) -> &str {
        &self.resolved
    }

    /// Changes the trainer, such as by adding plugins.
    #[must_use]
    pub fn trainer(self, change: impl FnOnce(Trainer<'a>) -> Trainer<'a>) -> Self {
        Self { trainer: change(self.trainer), ..self }
    }

    /// Trains, and returns the results of each finished epoch.
    pub fn train(&mut self) -> Result<Vec<Epoch>> {
        claim(self)?;
        self.model.move_to(&self.device);
        self.trainer.fit(&mut self.model, &self.train)
    }

    /// The run's `best.ckpt`, or its `last.ckpt` if it has no other.
    pub fn best(&self) -> PathBuf {
        RunFolder::new(self.folder()).chosen()
    }

    /// Measures [`Plan::best`] on the test data, as the `eval` command does.
    pub fn test(&self) -> Result<Evaluation> {
        tested(self, |best| best.evaluator()).map(|(_, result, _)| result)
    }
}

/// Settles the folder of `plan`, which is made if the plan has chosen it.
pub fn claim(plan: &mut Plan) -> Result<()> {
    let Some((outputs, _)) = &plan.outputs else { return Ok(()) };
    plan.folder = outputs.claim(&plan.folder)?;
    let plugins = plan.outputs.take().map(|(own, record)| own.plugins(&plan.folder, record));
    add_first(&mut plan.trainer, plugins.unwrap_or_default());
    Ok(())
}

/// The best model of a `plan` that has been trained, and how it does on the test data by its `evaluator`.
pub(crate) fn tested(
    plan: &Plan,
    evaluator: impl FnOnce(&Trained) -> Result<Evaluator>,
) -> Result<(Trained, Evaluation, BySample)> {
    tested_from(&Checkpoint::load_without_optimiser(plan.best())?, plan, evaluator)
}

/// On each of the `ranks`, the best model of a trained `plan`, its test and its folder. Only rank 0 need see the files.
pub fn tested_by_all(plan: &Plan, ranks: Ranks) -> Result<(Trained, Evaluation, PathBuf)> {
    let load = || Checkpoint::load_without_optimiser(plan.best());
    let checkpoint = spread(ranks, load)?.map_or_else(load, Ok)?;
    let named = of_lead(ranks, || Ok(plan.folder().to_string_lossy().as_bytes().into()))?;
    let folder = named.map(|name| String::from_utf8_lossy(&name).into_owned().into());
    let (best, result, _) = tested_from(&checkpoint, plan, Trained::evaluator)?;
    Ok((best, result, folder.unwrap_or_else(|| plan.folder().into())))
}

fn tested_from(
    checkpoint: &Checkpoint,
    plan: &Plan,
    evaluator: impl FnOnce(&Trained) -> Result<Evaluator>,
) -> Result<(Trained, Evaluation, BySample)> {
    let mut model = plan.model.to(&plan.device);
    checkpoint.load_into(&mut model)?;
    let task = checkpoint.task().ok_or_else(|| Error::file(&plan.best(), "no run wrote this"))?;
    let best = Trained::new(model, task.clone());
    let evaluator = match plan.function.clone() {
        // Its loss may depend on the size of a batch.
        Some(function) => Evaluator::new().objective(function).batch(plan.batch),
        // A run may have needed smaller batches than the usual ones to fit.
        None => evaluator(&best)?.batch(best.batch_size().min(plan.batch)),
    };
    let (result, by_sample) = evaluator.evaluate_each(best.model(), &plan.test)?;
    Ok((best, result, by_sample))
}

impl fmt::Display for Plan<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{} ({} parameters): {} training, {} validation and {} test samples; about {} of memory; writing to {}",
            self.name,
            self.model.parameter_count(),
            self.train.len(),
            self.validation.len(),
            self.test.len(),
            memory::in_words(self.memory),
            self.folder().display(),
        )
    }
}

impl fmt::Debug for Plan<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
