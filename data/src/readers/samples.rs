//! Reading inputs that have no targets.

use std::{
    io::BufRead,
    path::{Path, PathBuf},
};

use feedbacknets_core::{
    Error, Note, Result, Tensor, TensorMap,
    note::{doubt, remark, verbatim},
    text::listed,
};

use super::{
    arrangement::Arrangement,
    entries::{Entry, extension, walk},
    photographs::Shown,
    reading::Reading,
    table,
};
use crate::{
    Dataset, Known, Source, Stimuli, TargetKind,
    access::files,
    batch::LENGTHS,
    dataset::{Targets, inputs::Inputs, samples::Rows, stimuli::Part},
    formats::{
        Array, Held, Parsed, Values, foreign,
        npy::{self, Archive},
        picture,
    },
    schema::Schema,
};

/// A file with its length in bytes.
type Picture = (PathBuf, u64);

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
        if path.is_dir() && schema.input_shape.len() == 4 {
            let mut reading = Reading::new(source);
            (reading.like, reading.origin) = (Some(schema), known.origin);
            let films = super::pictures::read_films(&mut reading, path)?;
            let own = Schema { input_shape: films.sample_shape().to_vec(), ..bare.clone() };
            parts.push(Part { data: own.prepared(&films).0, path: path.to_owned() });
            continue;
        }
        let read = read(source, known, &mut pictures);
        if let Some((inputs, len)) = read.map_err(|error| foreign::data(path).unwrap_or(error))? {
            parts.extend(gather(&mut pictures));
            let mut own = part(inputs, len, path);
            if let Some((sequence, later)) = source.arrays().and_then(|own| own.sequence.as_ref()) {
                let later = Vec::from_iter(later.iter().cloned().map(Source::of_arrays));
                let later = read_unlabelled(&later, known)?.parts;
                own.data = own
                    .data
                    .in_sequence(sequence, &Vec::from_iter(later.iter().map(|own| &own.data)))?;
            }
            if let Some(lengths) = lengths_of(source, len)? {
                own.data.others = Some(Rows(TensorMap::from([(LENGTHS, lengths)])).into());
                own.data.has_extras = true;
            }
            parts.push(own);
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
    }
    if let Some((array, name)) = array_of(source)? {
        return from_array(array, known).map(Some).map_err(|problem| Error::file(&name, problem));
    }
    if path.is_dir() {
        return in_folder(path).map(|found| pictures.extend(found)).map(|()| None);
    }
    let len = files::open(path)?.1;
    if table::is_table(path) {
        return rows(path);
    }
    if !picture::ENDINGS.contains(&&*extension(path)) {
        picture::shape(path)?;
    }
    pictures.push((path.to_owned(), len));
    Ok(None)
}

/// The array of samples in `source`, if it is one, and what to call that.
fn array_of(source: &Source) -> Result<Option<(Held, PathBuf)>> {
    let path = source.path();
    let only = |names: Vec<String>| match &Vec::from_iter(
        names.iter().filter(|own| *own != LENGTHS),
    )[..]
    {
        [name] => Ok(name.to_string()),
        _ => Err(Error::invalid(format!(
            "expected one array of samples, perhaps beside their `lengths`, not {}",
            listed(&names)
        ))),
    };
    if let Some(arrays) = source.arrays() {
        let name = only(arrays.arrays.keys().cloned().collect())?;
        return Ok(Some((arrays.held(&name), name.into())));
    }
    if path.is_dir() {
        return Ok(None);
    }
    let (mut file, len) = files::open(path)?;
    let array = if extension(path) == "npz" {
        let mut archive = Archive::open(file).map_err(|problem| Error::file(path, problem))?;
        archive.array(&only(archive.names()).map_err(|error| Error::file(path, error))?, path)
    } else if file
        .fill_buf()
        .map_err(|error| Error::io("read", path, error))?
        .starts_with(npy::MAGIC)
    {
        npy::stream(file, len, path)
    } else {
        return Ok(None);
    };
    array.map(|array| Some((array, path.to_owned()))).map_err(|problem| Error::file(path, problem))
}

/// The `lengths` that `source` has beside its array of so many `samples`.
fn lengths_of(source: &Source, samples: usize) -> Result<Option<Tensor>> {
    let path = source.path();
    let held = match source.arrays() {
        Some(arrays) => arrays.arrays.contains_key(LENGTHS).then(|| Ok(arrays.held(LENGTHS))),
        None if extension(path) == "npz" => {
            let mut archive =
                Archive::open(files::open(path)?.0).map_err(|own| Error::file(path, own))?;
            archive.names().contains(&LENGTHS.into()).then(|| archive.array(LENGTHS, path))
        }
        None => None,
    };
    let Some(held) = held else { return Ok(None) };
    let array = held.and_then(Held::into_array).map_err(|problem| Error::file(path, problem))?;
    if array.shape != [samples] {
        return Err(Error::shape(
            format!("{samples} `lengths`, one for each sample"),
            &array.shape,
        ));
    }
    Tensor::new(array.values.into_numbers(), [samples]).map(Some)
}

/// The shape that the samples in the array of `source` would have, if they are like those that are `known` but for their size.
pub fn other_size(source: &Source, known: &[usize]) -> Option<Vec<usize>> {
    let own = array_of(source).ok()??.0.shape().to_vec();
    let resized =
        [own.clone(), [&[1], &own[..]].concat()].map(|all| Arrangement::resized(&all, known));
    Some(resized.into_iter().flatten().next()?.shape.split_off(1))
}

fn in_folder(path: &Path) -> Result<Vec<Picture>> {
    let (found, others): (Vec<_>, Vec<_>) = walk(path)?.into_iter().partition(Entry::is_picture);
    if found.is_empty() {
        return Err(Error::file(path, "this is a folder without pictures; name a file in it"));
    }
    if let Some(first) = others.first() {
        remark(format!("left out {} that are no pictures, such as {:?}", others.len(), first.path))
            .tell();
    }
    Ok(found.into_iter().map(|own| (own.path, own.len)).collect())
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
