//! The model of an experiment without a run, for which the data is read only if a size is left open.

pub mod import;

use feedbacknets_core::key;

use crate::{
    Cell, Device, Error, Experiment, Model, Precision, Result, Summary, Task, Timing,
    model::Blueprint,
    preflight::memory::Step,
    settings::{
        reader::Reader,
        sections::{SOURCE, Train},
    },
};

/// For a model that has no data to count its classes in.
const USUAL_CLASSES: usize = 10;

/// What one training step takes, as far as the settings say without the data.
pub struct StepSize {
    /// The shape of a sample.
    pub shape: Option<Vec<usize>>,
    /// The samples in a batch.
    pub batch: usize,
    /// How a sample is shown.
    pub timing: Timing,
    /// What a GPU multiplies in.
    pub precision: Precision,
}

impl StepSize {
    /// Reads it from the settings of `experiment`.
    pub fn of(experiment: &Experiment) -> Result<Self> {
        Self::with(experiment).map(|(step, _)| step)
    }

    fn with(experiment: &Experiment) -> Result<(Self, Blueprint)> {
        let mut reader = Reader::new(&experiment.tree);
        let (Train { batch, precision, .. }, blueprint) =
            (reader.section("train"), Blueprint::read(&mut reader));
        let timing = blueprint.timing(&mut reader);
        let shape = sample_shape(&mut reader);
        reader.finish(
            timing.map(|timing| (Self { shape, batch: batch.0, timing, precision }, blueprint)),
        )
    }
}

/// Refuses a step of `model` on a `batch` of samples of this `shape` that is far too large for `device`.
pub fn check_memory(
    model: &Model,
    shape: &[usize],
    batch: usize,
    timing: Timing,
    device: &Device,
) -> Result<()> {
    let frame = &timing.frame_shape(shape)?;
    let steps =
        if model.is_recurrent() || timing.is_frames() { timing.step_count(shape)? } else { 1 };
    let summary = Summary::new(model, &[&[1], &frame[..]].concat())?;
    Step::new(&summary, frame, batch, timing, steps).check(model, 0, device).map(drop)
}

/// The model of `experiment` alone, with the shape of a sample and how that is shown.
pub fn sized_model(
    experiment: &Experiment,
    frame: Option<&[usize]>,
    classes: Option<usize>,
) -> Result<(Model, Vec<usize>, Timing)> {
    let (StepSize { timing, .. }, blueprint) = StepSize::with(experiment)?;
    let (frame, classes, frames) = match frame.zip(classes) {
        Some((frame, classes)) => (frame.to_vec(), classes, 1),
        None => {
            // What a base or a published network was made for counts unless there is data to go by.
            let of_model = blueprint.task.clone().filter(|_| experiment.tree.get("data").is_none());
            let task = match stated_shape(experiment)? {
                Some(shape) => Task::new(shape, 0..USUAL_CLASSES, timing),
                None => of_model.map_or_else(|| task_of_data(experiment), Ok)?,
            };
            let own = task.timing().frame_shape(task.input_shape())?;
            (
                frame.map_or(own, <[usize]>::to_vec),
                classes.unwrap_or(task.classes().len()),
                task.input_shape()[0],
            )
        }
    };
    let mut reader = Reader::new(&experiment.tree);
    let model = blueprint.build(&mut reader, Some(&frame), classes, false);
    Ok((
        reader.finish(model)?,
        timing.is_frames().then_some(frames).into_iter().chain(frame).collect(),
        timing,
    ))
}

fn sample_shape(reader: &mut Reader) -> Option<Vec<usize>> {
    let shape = reader.value("data.input_shape", None)?.try_into();
    reader
        .attempt("data.input_shape", shape.map_err(|_| Error::invalid("expected a list of sizes")))
}

/// A file may state the shape of a sample, and leave its data to the command line.
fn stated_shape(experiment: &Experiment) -> Result<Option<Vec<usize>>> {
    let (mut reader, has) =
        (Reader::new(&experiment.tree), |key| experiment.tree.get(key).is_some());
    let shape = (!has(SOURCE) && !has("data.digits")).then(|| sample_shape(&mut reader));
    reader.finish(Some(shape.flatten().filter(|shape| !shape.is_empty())))
}

fn task_of_data(experiment: &Experiment) -> Result<Task> {
    experiment.task().map_err(|error| {
        let [shape, classes] = ["data.input_shape", "classes"].map(key);
        Error::invalid(format!("{error} (with {shape} and {classes} no data is read)"))
    })
}
