//! Reading inputs that have no targets.

use std::{io::BufRead, path::Path};

use feedbacknets_core::{
    Error, Note, Result,
    note::{doubt, remark, verbatim},
};

use super::{
    arrangement::Arrangement,
    entries::extension,
    photographs::Shown,
    picture_tree::{Picture, Tree},
    table,
};
use crate::{
    Dataset, Known, Source, Stimuli, TargetKind,
    access::files,
    dataset::{Targets, inputs::Inputs, stimuli::Part},
    formats::{Array, Held, Parsed, Values, foreign, npy, picture},
    schema::Schema,
};

/// The samples in pictures, folders of pictures, npy files and tables, as a `known` model takes them.
///
/// What a source leaves open is as in its training.
pub fn read_unlabelled(sources: &[Source], known: Known) -> Result<Stimuli> {
    let schema = known.schema;
    schema.check()?;
    let bare = Schema { kind: TargetKind::Unlabelled, grid: None, ..schema.clone() };
    let part = |inputs: Inputs, len: usize, path: &Path| {
        let (data, misfit) =
            bare.prepared(&Dataset::from_parts(inputs, Targets::Unneeded(len), bare.clone()));
        misfit.into_iter().for_each(|misfit| doubt(format!("{}: {misfit}", path.display())).tell());
        Part { data, path: path.to_owned() }
    };
    // Pictures in a row make one part, so that they share batches.
    let (mut parts, mut pictures) = (Vec::new(), Vec::<Picture>::new());
    let gather = |pictures: &mut Vec<Picture>| {
        let (first, len) = (pictures.first()?.0.clone(), pictures.len());
        Some(part(Inputs::Pictures(std::mem::take(pictures).into()), len, &first))
    };
    for source in sources {
        let path = source.path();
        if let Some(key) = source.special_keys().first().filter(|_| !table::is_table(path)) {
            verbatim(Note::idle(&format!("data.{key}"), format!("{} is no table", path.display())))
                .tell();
        }
        let read = read(source, known, &mut pictures);
        if let Some((inputs, len)) = read.map_err(|error| foreign::data(path).unwrap_or(error))? {
            parts.extend(gather(&mut pictures));
            parts.push(part(inputs, len, path));
        }
    }
    parts.extend(gather(&mut pictures));
    Ok(Stimuli { parts })
}

/// The samples of an array or a table with their number. Anything else is added to `pictures`.
fn read(
    source: &Source,
    known: Known,
    pictures: &mut Vec<Picture>,
) -> Result<Option<(Inputs, usize)>> {
    let (path, schema) = (source.path(), known.schema);
    let rows = |name: &Path| {
        let source = source.completed_by(known.origin.map(|origin| &origin.source));
        let values = table::read_features(&source, name, schema)?;
        let len = values.len() / schema.sample_len();
        Ok(Some((Inputs::of_floats(values), len)))
    };
    if let Some(arrays) = source.arrays() {
        if let Some(all) = &arrays.pictures {
            return Ok(Some((Inputs::Encoded(all.clone()), all.len())));
        }
        if let Some(name) = arrays.tables.keys().next() {
            return rows(name.as_ref());
        }
        let [name] = Vec::from_iter(arrays.arrays.keys())[..] else {
            return Err(Error::invalid(format!("expected one array of samples, not {arrays:?}")));
        };
        let array = from_array(arrays.held(name), known);
        return array.map(Some).map_err(|problem| Error::file(name.as_ref(), problem));
    }
    if path.is_dir() {
        return in_folder(path).map(|found| pictures.extend(found)).map(|()| None);
    }
    let (mut file, len) = files::open(path)?;
    if file.fill_buf().map_err(|error| Error::io("read", path, error))?.starts_with(npy::MAGIC) {
        let array = npy::stream(file, len, path).and_then(|array| from_array(array, known));
        return array.map(Some).map_err(|problem| Error::file(path, problem));
    }
    if table::is_table(path) {
        return rows(path);
    }
    if !picture::ENDINGS.contains(&&*extension(path)) {
        picture::shape(path)?;
    }
    pictures.push((path.to_owned(), len));
    Ok(None)
}

fn in_folder(path: &Path) -> Result<Vec<Picture>> {
    let mut others = Vec::new();
    let found = Vec::from_iter(Tree::scan(path, 0, false, &mut others)?.all().into_iter().cloned());
    if found.is_empty() {
        return Err(Error::file(path, "this is a folder without pictures; name a file in it"));
    }
    if let Some(first) = others.first() {
        remark(format!("left out {} that are no pictures, such as {first:?}", others.len())).tell();
    }
    Ok(found)
}

fn from_array(array: Held, known: Known) -> Parsed<(Inputs, usize)> {
    let mut notes = Vec::new();
    let array = match known.shown(array, &mut notes)? {
        Shown::AsFiles(inputs, len) => return Ok((inputs, len)),
        Shown::AsItIs(array) => array,
    };
    notes.iter().for_each(Note::tell_once);
    let (own, shape) = (array.shape().to_vec(), &known.schema.input_shape);
    if own.contains(&0) {
        return Err("it holds no samples".into());
    }
    let single = [&[1], &own[..]].concat();
    let (array, Arrangement { shape, order }) = match [&own, &single]
        .map(|from| Arrangement::fitted(from, shape))
    {
        [Some(fitted), _] => (array, fitted),
        [_, Some(fitted)] => (Array { shape: single, ..array.into_array()? }.into(), fitted),
        _ => {
            return Err(format!(
                "it has shape {own:?}, but the model takes one or more samples of shape {shape:?}"
            ));
        }
    };
    let check = |values: &Values, first: usize| match values.first_not_finite() {
        Some(position) => {
            let sample = first + position / shape[1..].iter().product::<usize>();
            Err(format!("sample {sample}, counting from 0, holds NaN or infinity"))
        }
        None => Ok(()),
    };
    Ok((Inputs::of_array(array, order, check)?, shape[0]))
}
