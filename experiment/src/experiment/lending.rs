//! An experiment on a model or on data that a program has in memory.

use feedbacknets_data::Course;
use feedbacknets_feedback::Settling;
use feedbacknets_train::{RunFolder, adapt};
use toml::Value;

use super::Experiment;
use crate::{
    Arrays, Cell, Result, Settings, Source, TargetKind, Trained,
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
        let (architecture, task) = (model.model().architecture(), model.task());
        let (course, settles) = (Course::of(task.timing()), model.model().is_equilibrium());
        let mut time = Vec::from_iter(
            Settling::keys()
                .into_iter()
                .filter(|_| settles)
                .map(|key| (key, architecture.get::<Value>(key).ok())),
        );
        let steps = |steps: Option<usize>| {
            steps.filter(|_| !settles).map(|steps| Value::Integer(steps as i64))
        };
        time.extend([
            ("blank_after", steps(course.blank_after)),
            ("rollout_after", steps(course.rollout_after)),
            ("equilibrium", settles.then_some(true.into())),
        ]);

        self.tree.root.remove("model");
        self = self.set_value(BASE, RunFolder::new("").base())?;
        self.tree.base = Some(model.clone());
        for (key, value) in time.into_iter().filter_map(|(key, value)| Some((key, value?))) {
            self = self.set_value(&format!("time.{key}"), value)?;
        }
        if task.timing().is_frames() {
            self = self.set_value("data.frames", true)?;
        }
        if task.kind() != TargetKind::Classification && !adapt::is_blank(task) {
            self = self.set_value("data.task", task.kind())?;
        }
        Ok(self)
    }
}
