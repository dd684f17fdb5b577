//! An experiment on a model or on data that a program has in memory.

use feedbacknets_train::RunFolder;
use toml::Value;

use super::Experiment;
use crate::{
    Arrays, Result, Source, Trained,
    settings::sections::{BASE, OUT, SOURCE},
};

impl Experiment {
    /// With `arrays` as its data. The run does not keep them, so resuming or testing it needs them again.
    ///
    /// ```
    /// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_experiment::*, feedbacknets_layers::*};
    /// # let folder = tempfile::tempdir().unwrap();
    /// let arrays = Arrays::new()
    ///     .numbers("x", Rng::new(0).normal([50, 4]).to_vec()?, [50, 4])?
    ///     .numbers("y", [0.0, 1.0].repeat(25), [50])?;
    /// let experiment = Experiment::new().arrays(arrays)?.set_value("train.out", folder.path())?;
    /// assert_eq!(experiment.device("cpu").check()?.train()?.len(), 5);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn arrays(mut self, arrays: Arrays) -> Result<Self> {
        self = self.set_value(SOURCE, Source::of_arrays(Arrays::new()).path())?;
        self.tree.arrays = Some(arrays);
        Ok(self)
    }

    /// With `model` as its base, with its timing and its kind of task. The run keeps a copy, as `base.ckpt`.
    pub fn base(mut self, model: &Trained) -> Result<Self> {
        let run = self.tree.get(OUT).and_then(Value::as_str).map(RunFolder::new);
        let run = run.filter(|run| self.resumes() && run.settings().exists());
        // A run that is given its own result goes on, and what it started from stays on record.
        if run.is_some_and(|run| model.is_saved_at(&run.best()) || model.is_saved_at(&run.last())) {
            return Ok(self);
        }
        self.tree.root.remove("model");
        self = self.set_value(BASE, RunFolder::new("").base())?;
        self.tree.base = Some(model.clone());
        Ok(self)
    }
}
