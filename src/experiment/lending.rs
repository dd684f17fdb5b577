//! An experiment on a model or on data that a program has in memory.

use std::path::Path;

use serde_json::json;

use super::{
    Experiment,
    base::{BASE, LENT, is_saved_as},
};
use crate::{Arrays, Cell, Result, Source, TargetKind, Trained, folder::RUN_FILE};

impl Experiment {
    /// With `arrays` as its data. The run does not keep them, so resuming or testing it needs them again.
    ///
    /// ```
    /// # use feedbacknets::prelude::*;
    /// # let folder = tempfile::tempdir().unwrap();
    /// let arrays = Arrays::new()
    ///     .numbers("x", Rng::new(0).normal([50, 4]).to_vec()?, [50, 4])?
    ///     .numbers("y", [0.0, 1.0].repeat(25), [50])?;
    /// let experiment = Experiment::new().arrays(arrays)?.set_value("train.out", folder.path())?;
    /// assert_eq!(experiment.device("cpu").check()?.train()?.len(), 5);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn arrays(mut self, arrays: Arrays) -> Result<Self> {
        self.tree.arrays = Some(arrays.clone());
        self.set_value("data.source", Source::of_arrays(arrays).path())
    }

    /// With `model` as its base, with its timing and its kind of task. The run keeps a copy, as `base.ckpt`.
    pub fn base(mut self, model: &Trained) -> Result<Self> {
        let run = self.tree.get("train.out").and_then(|out| out.as_str()).map(Path::new);
        let run = run.filter(|run| self.resume && RUN_FILE.is_in(run));
        // A run that is given its own result goes on, and what it started from stays on record.
        if run.is_some_and(|run| {
            ["best.ckpt", "last.ckpt"].iter().any(|name| is_saved_as(model, &run.join(name)))
        }) {
            return Ok(self);
        }
        let (architecture, task) = (model.model().architecture(), model.task());
        let timing = task.timing();
        self.tree.root.remove("model");
        self.tree.base = Some(model.clone());
        let mut options = json!(timing.for_testing().course);
        if model.model().is_equilibrium() {
            options = json!(architecture.without("model"));
            (options["type"], options["equilibrium"]) = (json!(null), json!(true));
        }
        options["frames"] = timing.is_frames().into();
        options["task"] = json!(
            Some(task.kind())
                .filter(|kind| *kind != TargetKind::Classification && !task.is_blank())
        );
        let mut options = options.as_object().cloned().unwrap_or_default();
        options.retain(|_, value| !value.is_null());
        self.set_value(BASE, LENT)?.set_given(options)
    }
}
