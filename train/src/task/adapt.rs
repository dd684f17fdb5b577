//! Making a task fit a model from elsewhere, for the crates that load such models.

use feedbacknets_core::{Cell, Error, Result};
use feedbacknets_data::{Dataset, Known, Per, Preprocessing, Schema, Source};

use super::Task;

/// What `task` knows of its data.
pub fn known(task: &Task) -> Known<'_> {
    task.known()
}

/// `task` as that of a published model, which takes pictures after `preprocessing`.
#[must_use]
pub fn published(task: Task, preprocessing: Option<Preprocessing>) -> Task {
    Task { schema: Schema { preprocessing, ..task.schema }, is_published: true, ..task }
}

/// Whether the classes of `task` are those of a published model.
pub fn is_published(task: &Task) -> bool {
    task.is_published
}

/// Whether no data and no publisher has said what the outputs stand for.
pub fn is_blank(task: &Task) -> bool {
    task.is_unnamed() && !task.is_published && task.schema.grid.is_none()
}

/// `task` for pictures of another size, if that is all that `shape` changes.
pub fn resized(task: &Task, shape: &[usize]) -> Option<Task> {
    let own = task.input_shape();
    if own == shape {
        return Some(task.clone());
    }
    let preprocessing = Some(task.schema.preprocessing.as_ref()?.for_shape(own, shape));
    let input_scaling = task.schema.input_scaling.as_ref().map(|scaling| scaling.for_frame(shape));
    let schema =
        Schema { input_shape: shape.to_vec(), preprocessing, input_scaling, ..task.schema.clone() };
    (schema.has_inputs_of(&task.schema) && schema.grid.is_none())
        .then(|| Task { schema, ..task.clone() })
}

/// `task` for samples of another `shape`, if they can be prepared in the same way and `model` takes them.
pub fn for_size(task: &Task, shape: &[usize], model: &dyn Cell) -> Result<Task> {
    let (own, device) = (task.input_shape(), model.device().unwrap_or_default());
    if own == shape {
        return Ok(task.clone());
    }
    let misfit =
        || Error::shape(format!("samples of shape {own:?}, as the model was made for"), shape);
    let output = |shape: &[usize]| {
        model.step_shape(&[vec![1], task.timing.frame_shape(shape)?].concat(), &device)
    };
    let mut grid = task.schema.grid.clone();
    let mut schema =
        task.schema.resized(shape, grid.as_ref(), task.timing.is_frames()).ok_or_else(misfit)?;
    schema.check()?;
    let given = output(shape).map_err(|cause| {
        Error::shape(
            format!("samples of shape {own:?}, or another that the layers take ({cause})"),
            shape,
        )
    })?;
    // A model that flattens its input would take the same number of values in any order.
    if schema.sample_len() == task.schema.sample_len() {
        let mut larger = shape.to_vec();
        larger
            .iter_mut()
            .zip(own)
            .rfind(|(now, then)| now != then)
            .into_iter()
            .for_each(|(now, _)| *now *= 2);
        output(&larger).map_err(|_| misfit())?;
    }
    if let Some(grid) = &mut grid {
        let places = if grid.per == Per::Token { 1..given.len() - 1 } else { 2..given.len() };
        grid.places = given.get(places).unwrap_or_default().to_vec();
        grid.frames = if grid.per == Per::Frame { shape[0] } else { 1 };
    }
    schema.grid = grid;
    Ok(Task { schema, ..task.clone() })
}

/// Checks that `model`, which is for `task`, answers for the samples of `data` at their size.
pub fn check_size(task: &Task, data: &Dataset, model: &dyn Cell) -> Result<()> {
    if data.sample_shape() == task.input_shape() {
        return Ok(());
    }
    for_size(task, data.sample_shape(), model)?;
    Task::of(data, task.timing).check(model)
}

/// `task` with what `source` states of its targets and its pictures, for a `model` that has met no data.
pub fn stated(task: Task, source: &Source, model: &dyn Cell) -> Result<Task> {
    let input = [vec![1], task.timing.frame_shape(task.input_shape())?].concat();
    let output = || model.step_shape(&input, &model.device().unwrap_or_default());
    Ok(Task { schema: task.schema.as_stated(source, output)?, ..task })
}

/// `task` as `model` takes its inputs.
pub fn for_model(task: Task, model: &dyn Cell) -> Task {
    Task { schema: task.schema.for_model(model), ..task }
}

/// `task` without its standardising, which a model does itself for arrays of floats.
pub fn unscaled(task: &Task) -> Task {
    Task { schema: Schema { input_scaling: None, ..task.schema.clone() }, ..task.clone() }
}
