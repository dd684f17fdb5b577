//! What a recording says of its stimuli.

use std::{io, path::Path};

use feedbacknets_data::NpzWriter;
use feedbacknets_experiment::numbers;

use crate::{Batch, Per, Result, Stimuli, TargetKind, Task, Tensor};

/// The targets of a batch as the data had them, with NaN where one is ignored.
pub(super) fn targets(task: &Task, batch: &Batch) -> Result<Option<Tensor>> {
    let has_classes = task.kind() == TargetKind::Classification;
    if batch.kind().needs_no_labels() {
        return Ok(None);
    }
    if has_classes && task.targets_per() == Per::Sample {
        return Ok(Some(numbers(task, batch.labels().iter().copied()).into()));
    }
    let (targets, values) = (batch.get("targets")?, batch.get("targets")?.to_vec()?);
    let mut values = if has_classes {
        numbers(task, values.into_iter().map(|label| label as usize))
    } else {
        task.values(&values)
    };
    let mask = batch.get("mask").map_or(Ok(Vec::new()), Tensor::to_vec)?;
    values
        .iter_mut()
        .zip(mask)
        .filter(|(_, counts)| *counts == 0.0)
        .for_each(|(value, _)| *value = f32::NAN);
    Tensor::new(values, targets.shape()).map(Some)
}

/// Adds `files`, `order` and `classes`, as far as their names are `free`.
///
/// Without `classes` from the data, pictures in several folders get the names of those.
pub(super) fn write(
    stimuli: &Stimuli,
    classes: &[&str],
    free: impl Fn(&str) -> bool,
    file: &mut NpzWriter,
) -> io::Result<()> {
    let origins = stimuli.origins();
    if free("files") {
        file.texts(
            "files",
            &Vec::from_iter(origins.iter().map(|(path, _)| path.to_string_lossy())),
        )?;
    }
    if free("order") {
        file.integers(
            "order",
            &Vec::from_iter(
                origins.iter().zip(0..).map(|((_, inside), count)| inside.unwrap_or(count)),
            ),
        )?;
    }
    let folder = |path: &Path| {
        path.parent().and_then(Path::file_name).unwrap_or_default().to_string_lossy().into_owned()
    };
    let folders = Vec::from_iter(
        origins.iter().filter(|(_, inside)| inside.is_none()).map(|(path, _)| folder(path)),
    );
    match classes {
        _ if !free("classes") => Ok(()),
        [_, ..] => file.texts("classes", classes),
        [] if folders.len() == origins.len() && folders.iter().any(|own| *own != folders[0]) => {
            file.texts("classes", &folders)
        }
        [] => Ok(()),
    }
}
