//! A checkpoint from an experiment's model and weights from elsewhere.

use std::path::{Path, PathBuf};

use super::{
    Experiment, idle, model, plan,
    reader::Reader,
    sections::{StartingWeights, Train},
    start::Start,
    time::Time,
};
use crate::{Checkpoint, Error, Parameters, Result, Task};

/// Makes a checkpoint from weights of PyTorch's and an [`Experiment`] that describes their model.
///
/// ```no_run
/// # use feedbacknets::prelude::*;
/// let import = Import::new("lenet.pt").rename("features", "").input_shape([1, 28, 28]).classes(10);
/// let (checkpoint, remarks) = import.checkpoint(&Experiment::named("lenet5")?)?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Import {
    weights: PathBuf,
    renames: Vec<(String, String)>,
    partial: bool,
    input_shape: Option<Vec<usize>>,
    classes: Option<usize>,
}

impl Import {
    /// Of a safetensors file, a state dict or a checkpoint.
    pub fn new(weights: impl Into<PathBuf>) -> Self {
        Self {
            weights: weights.into(),
            renames: Vec::new(),
            partial: false,
            input_shape: None,
            classes: None,
        }
    }

    /// Changes the start of the weights' names, after any earlier change.
    #[must_use]
    pub fn rename(mut self, from: &str, to: &str) -> Self {
        self.renames.push((from.to_owned(), to.to_owned()));
        self
    }

    /// Takes the weights that fit, where otherwise all must.
    #[must_use]
    pub fn partial(self, partial: bool) -> Self {
        Self { partial, ..self }
    }

    /// Sets the shape of one sample, in place of that of the experiment's data.
    #[must_use]
    pub fn input_shape(self, shape: impl Into<Vec<usize>>) -> Self {
        Self { input_shape: Some(shape.into()), ..self }
    }

    /// Sets the number of outputs, in place of that of the experiment's data.
    #[must_use]
    pub fn classes(self, classes: usize) -> Self {
        Self { classes: Some(classes), ..self }
    }

    /// Saves the `checkpoint` of an import. It replaces an earlier import, but nothing else.
    pub fn save(checkpoint: &Checkpoint, path: &Path) -> Result<()> {
        if path.exists() && !Checkpoint::load(path).is_ok_and(|old| old.step().is_none()) {
            return Err(Error::file(
                path,
                "this exists, and is not an earlier import; choose another name",
            ));
        }
        checkpoint.save(path)
    }

    /// The checkpoint, with remarks on what was guessed or left out.
    pub fn checkpoint(&self, experiment: &Experiment) -> Result<(Checkpoint, Vec<String>)> {
        let input_shape = self.input_shape.as_deref();
        let mut reader = Reader::new(&experiment.tree);
        let (train, time): (Train, Time) = (reader.section("train"), reader.section("time"));
        let settings: StartingWeights = reader.section("weights");
        let (metadata, frames) = (reader.table("metadata"), reader.is_on("data.frames"));
        let timing = reader.attempt("time", time.timing(frames));
        // What a file says about fitting weights is meant for those that it names.
        let is_meant = settings.init.as_deref().is_none_or(|init| {
            reader.file("weights.init", init).canonicalize().ok()
                == self.weights.canonicalize().ok()
        });
        let timing = reader.finish(timing)?.for_testing();
        let renames = match (&self.renames[..], settings.rename) {
            ([], Some(renames)) if is_meant => Vec::from_iter(renames),
            (given, _) => given.to_vec(),
        };
        let (start, mut remarks) = (Start::read(&self.weights, renames)?, Vec::new());

        let says = |keys: &[&str]| keys.iter().any(|key| experiment.tree.get(key).is_some());
        let fits = |task: &Task| {
            input_shape.is_none_or(|shape| shape == task.input_shape())
                && self.classes.is_none_or(|classes| classes == task.classes().len())
        };
        let task = match (start.task.clone().filter(fits), input_shape, self.classes) {
            (Some(task), ..)
                if says(&[
                    "time.timesteps",
                    "time.blank_after",
                    "time.rollout_after",
                    "data.frames",
                ]) =>
            {
                task.with_timing(timing)
            }
            (Some(task), ..) => task,
            (None, Some(shape), Some(classes)) => Task::new(shape, 0..classes, timing),
            (None, shape, classes) => {
                let task = experiment.task_for_sizes()?;
                let classes = classes.unwrap_or(task.classes().len());
                let bare = Task::new(shape.unwrap_or(task.input_shape()), 0..classes, timing);
                if says(&["data"]) && fits(&task) { task } else { bare }
            }
        };
        let mut reader = Reader::new(&experiment.tree);
        if task.source().is_none()
            && (reader.is_on("data.standardise") || says(&["data.task", "data.target"]))
        {
            remarks.push("warning: `[data]` has no effect, since --input-shape and --classes stand in for it".into());
        }

        let frame = task.timing().frame_shape(task.input_shape())?;
        let built = model::build(&mut reader, &time, Some(&frame), task.classes().len());
        let mut model = reader.finish(built)?.init(train.seed);
        let remedy = "check --model, --input-shape and --classes, or use --rename or --partial";
        remarks.extend(start.load(
            &mut model,
            self.partial || is_meant && settings.partial,
            remedy,
        )?);
        settings.freeze.iter().try_for_each(|name| model.freeze(name).map(drop))?;
        let steps = task.timing().step_count(task.input_shape())?;
        remarks.extend(idle::of_time(&time, &model, task.timing(), steps));
        let checkpoint = Checkpoint::new(&model).with_task(task);
        let checkpoint = plan::entries(&metadata)
            .try_fold(checkpoint, |all, (key, value)| all.with_metadata(key, value))?;
        Ok((checkpoint, remarks))
    }
}
