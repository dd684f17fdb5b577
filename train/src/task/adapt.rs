//! Making a task fit a model from elsewhere, for the crates that load such models.

use feedbacknets_core::{Cell, Result};
use feedbacknets_data::{Known, Preprocessing, Schema, Source};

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

/// `task` for samples of another `shape` that are prepared in the same way, whatever the model gives for them.
pub fn for_other_size(task: &Task, shape: &[usize]) -> Option<Task> {
    let mut schema = resized(task, shape).map_or_else(|| task.schema.clone(), |task| task.schema);
    let is_fitted = schema.input_shape == shape || !schema.is_prepared();
    schema.input_shape = shape.to_vec();
    (is_fitted && shape.len() == task.input_shape().len()).then(|| Task { schema, ..task.clone() })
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
