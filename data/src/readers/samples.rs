//! Reading inputs that have no targets.

use std::{io::BufRead, path::Path};

use feedbacknets_core::{Error, Result, Tensor};

use super::{arrangement::Arrangement, table};
use crate::{
    Source, files,
    formats::{Array, Parsed, Values, foreign, npy, picture},
    memory,
    range::Range,
    schema::Schema,
};

/// The samples in a picture, an npy file or a table, as a model for `schema` takes them.
///
/// What `source` leaves open is as in `training`.
pub fn read_unlabelled(
    source: &Source,
    schema: &Schema,
    training: Option<&Source>,
) -> Result<Tensor> {
    let (path, shape): (&Path, _) = (source.path(), &schema.input_shape[..]);
    let mut file = files::open(path)?.0;
    let start = file.fill_buf().map_err(|error| Error::io("read", path, error))?;
    let with_range = |values: Values| {
        let range = Range::of(&values);
        memory::check(4 * values.len() as u64).map_err(|problem| Error::file(path, problem))?;
        let mut inputs = vec![0.0; values.len()];
        values.copy_inputs(0, &mut inputs);
        Ok((inputs, range))
    };
    let keys = source.special_keys();
    if !keys.is_empty() && !table::is_table(path) {
        files::remark(format!(
            "warning: `{}` has no effect on {}, which is no table",
            keys[0],
            path.display()
        ));
    }
    let read = if start.starts_with(npy::MAGIC) {
        let values = npy::read(file).and_then(|array| from_array(array, shape));
        values.map_err(|problem| Error::file(path, problem)).and_then(with_range)
    } else if table::is_table(path) {
        table::read_features(&source.completed_by(training), schema)
            .map(Values::Floats)
            .and_then(with_range)
    } else {
        picture::read(path, shape).map(|values| (values, Some(Range::PICTURES)))
    };
    let (mut values, range) = read.map_err(|error| foreign::data(path).unwrap_or(error))?;
    let (gain, doubt) = schema.adapt(range);
    doubt
        .into_iter()
        .for_each(|doubt| files::remark(format!("warning: {}: {doubt}", path.display())));
    values.chunks_mut(schema.sample_len()).for_each(|sample| schema.prepare(sample, gain));
    let samples = values.len() / schema.sample_len().max(1);
    Tensor::new(values, [&[samples], shape].concat())
}

fn from_array(array: Array, shape: &[usize]) -> Parsed<Values> {
    let (own, len) = (array.shape.clone(), array.shape.iter().product::<usize>());
    if len == 0 {
        return Err("it holds no samples".into());
    }
    let single = [&[1], &own[..]].concat();
    let mut tried = [own.clone(), single].into_iter();
    let (from, Arrangement { shape, order }) = tried
        .find_map(|from| Arrangement::fitted(&from, shape).map(|fitted| (from, fitted)))
        .ok_or_else(|| {
            format!(
                "it has shape {own:?}, but the model takes one or more samples of shape {shape:?}"
            )
        })?;
    let array = order.into_iter().fold(Array { shape: from, ..array }, Array::permuted);
    if let Some(position) = array.values.first_not_finite() {
        return Err(format!(
            "sample {}, counting from 0, holds NaN or infinity",
            position / (len / shape[0])
        ));
    }
    Ok(array.values)
}
