//! A checkpoint from an experiment's model and weights from elsewhere.

use std::path::Path;

use super::{
    Experiment, idle, model, plan,
    reader::Reader,
    sections::{StartingWeights, Time, Train},
    start::Start,
};
use crate::{Checkpoint, Error, Parameters, Result, Task};

/// What is said about the weights beside the experiment.
#[doc(hidden)]
pub struct Import<'a> {
    pub weights: &'a Path,
    /// In order.
    pub renames: &'a [(String, String)],
    pub partial: bool,
    pub input_shape: Option<&'a [usize]>,
    pub classes: Option<usize>,
}

impl Import<'_> {
    /// With remarks for the user.
    pub fn checkpoint(&self, experiment: &Experiment) -> Result<(Checkpoint, Vec<String>)> {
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
        let timing = reader.finish(timing)?;
        let renames = match (self.renames, settings.rename) {
            ([], Some(renames)) if is_meant => Vec::from_iter(renames),
            (given, _) => given.to_vec(),
        };
        let (start, mut remarks) = (Start::read(self.weights, renames)?, Vec::new());

        let says = |keys: &[&str]| keys.iter().any(|key| experiment.tree.get(key).is_some());
        let fits = |task: &Task| {
            self.input_shape.is_none_or(|shape| shape == task.input_shape())
                && self.classes.is_none_or(|classes| classes == task.classes().len())
        };
        let task = match (start.task.clone().filter(fits), self.input_shape, self.classes) {
            (Some(task), ..) if says(&["time.timesteps", "time.blank_after", "data.frames"]) => {
                task.with_timing(timing)
            }
            (Some(task), ..) => task,
            (None, Some(shape), Some(classes)) => Task::new(shape, 0..classes, timing),
            (None, shape, classes) => {
                let task = experiment.task().map_err(|error| {
                    Error::invalid(format!(
                        "{error} (with --input-shape and --classes no data is read)"
                    ))
                })?;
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
