//! Reading inputs that have no targets.

use std::{io::BufRead, path::Path};

use feedbacknets_core::{Error, Result, Tensor};

use super::{arrays::fitted, table};
use crate::{
    data::{Schema, Source},
    files,
    formats::{Array, Parsed, npy, picture},
};

/// The samples in a picture, an npy file or a table, as a model for `schema` takes them.
pub(crate) fn read_unlabelled(source: &Source, schema: &Schema) -> Result<Tensor> {
    let (path, shape): (&Path, _) = (source.path(), &schema.input_shape[..]);
    let mut file = files::open(path)?.0;
    let mut values =
        if file.fill_buf().map_err(|error| Error::io("read", path, error))?.starts_with(npy::MAGIC)
        {
            npy::read(file)
                .and_then(|array| from_array(array, shape))
                .map_err(|problem| Error::file(path, problem))?
        } else if table::is_table(path) {
            table::read_features(source, schema)?
        } else {
            picture::read(path, shape)?
        };
    schema.input_scaling.iter().for_each(|scaling| scaling.apply(&mut values));
    let samples = values.len() / schema.sample_len().max(1);
    Tensor::new(values, [&[samples], shape].concat())
}

fn from_array(array: Array, shape: &[usize]) -> Parsed<Vec<f32>> {
    let (own, len) = (array.shape.clone(), array.shape.iter().product());
    if len == 0 {
        return Err("it holds no samples".into());
    }
    let array = fitted(array, shape)
        .or_else(|single| fitted(Array { shape: [&[1], &own[..]].concat(), ..single }, shape))
        .map_err(|_| {
            format!(
                "it has shape {own:?}, but the model takes one or more samples of shape {shape:?}"
            )
        })?;
    if let Some(position) = array.values.first_not_finite() {
        return Err(format!(
            "sample {}, counting from 0, holds NaN or infinity",
            position / (len / array.shape[0])
        ));
    }
    let mut values = vec![0.0; len];
    array.values.copy_inputs(0, &mut values);
    Ok(values)
}
