//! An experiment that has passed its checks.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use feedbacknets_data::{files, memory};

use crate::{folder::RUN_FILE, *};

/// An [`Experiment`] that has passed its checks, and is ready to train. It prints as one line.
pub struct Plan<'a> {
    pub(super) name: String,
    pub(super) model: Model,
    pub(super) device: Device,
    pub(super) train: Dataset,
    pub(super) validation: Dataset,
    pub(super) test: Dataset,
    pub(super) trainer: Trainer<'a>,
    pub(super) batch: usize,
    pub(super) folder: PathBuf,
    pub(super) summary: Summary,
    pub(super) memory: u64,
    pub(super) data: String,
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

    pub(crate) fn batch_size(&self) -> usize {
        self.batch
    }

    /// Of the three parts of the data.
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

    /// The folder that the run is written to.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// A rough estimate of the bytes that training takes.
    pub fn memory(&self) -> u64 {
        self.memory
    }

    /// Two lines on what was taken for the parts, the inputs and the target.
    pub fn data_summary(&self) -> &str {
        &self.data
    }

    /// What was guessed or left out, for the user to check. What may spoil a result starts with `warning: `.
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
        self.model.move_to(&self.device);
        self.trainer.fit(&mut self.model, &self.train)
    }

    /// The run's `best.ckpt`, or its `last.ckpt` if it has no other.
    pub fn best(&self) -> PathBuf {
        Some(self.folder.join("best.ckpt"))
            .filter(|best| best.exists())
            .unwrap_or_else(|| self.folder.join("last.ckpt"))
    }

    /// Measures [`Plan::best`] on the test data, as the `eval` command does.
    pub fn test(&self) -> Result<Evaluation> {
        self.test_with(|evaluator| evaluator)
    }

    /// The same, after a `change` to the evaluator.
    #[doc(hidden)]
    pub fn test_with(&self, change: impl FnOnce(Evaluator) -> Evaluator) -> Result<Evaluation> {
        let mut model = self.model.to(&self.device);
        let checkpoint = Checkpoint::load_without_optimiser(self.best())?;
        checkpoint.load_into(&mut model)?;
        let evaluator =
            checkpoint.task().map_or_else(|| Ok(Evaluator::new()), Evaluator::for_task)?;
        // A run may have needed smaller batches than the usual ones to fit.
        change(evaluator.batch(self.batch.min(64))).evaluate(&model, &self.test)
    }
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
            self.folder.display(),
        )
    }
}

impl fmt::Debug for Plan<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Stores the resolved file in the run's folder and, with its metadata, in the checkpoints.
pub(super) struct Record {
    pub folder: PathBuf,
    pub text: String,
    pub metadata: toml::Table,
    /// A base that was lent, which that file needs beside it.
    pub base: Option<Checkpoint>,
}

/// `[metadata]` as a checkpoint keeps it, with dates as text.
pub(super) fn entries(metadata: &toml::Table) -> impl Iterator<Item = (&str, toml::Value)> {
    metadata.iter().map(|(key, value)| match value {
        toml::Value::Datetime(date) => (key.as_str(), date.to_string().into()),
        _ => (key.as_str(), value.clone()),
    })
}

impl Plugin for Record {
    fn setup(&mut self, run: &mut Run) -> Result<()> {
        entries(&self.metadata).try_for_each(|(key, value)| run.remember(key, value))?;
        let (done, wanted) = run.samples();
        if done <= wanted {
            run.remember(REMEMBERED, &self.text)?;
        }
        if !run.is_lead() {
            return Ok(());
        }
        if done > wanted {
            files::note(format_args!(
                "note: the run is already past epoch {}, so it and its settings stay as they are",
                run.epochs()
            ));
            return Ok(());
        }
        let (stored, is_foreign) =
            (RUN_FILE.path(&self.folder), RUN_FILE.is_foreign_in(&self.folder));
        let path = self.folder.join(super::base::LENT);
        if let Some(base) = self.base.take().filter(|_| done == 0 || !path.exists()) {
            let is_same = || std::fs::read(&path).ok() == base.to_bytes().ok();
            if path.exists() && (is_foreign || !stored.exists()) && !is_same() {
                return Err(Error::file(
                    &path,
                    "the run would replace this; choose another folder",
                ));
            }
            base.save(&path)?;
        }
        // A file of that name may be the user's own, with their comments.
        if is_foreign {
            let kept = (1..)
                .map(|number| stored.with_extension(format!("{number}.toml")))
                .find(|kept| !kept.exists());
            let kept = kept.expect("the numbers have no end");
            std::fs::copy(&stored, &kept).map_err(|error| Error::io("write", &kept, error))?;
            files::note(format_args!(
                "the earlier {} is kept as {}",
                stored.display(),
                kept.display()
            ));
        }
        RUN_FILE.write(&self.folder, &self.text)
    }
}

/// The key of the resolved file in a checkpoint.
pub(super) const REMEMBERED: &str = "feedbacknets.experiment";
