//! Pictures, with their classes in the names of their folders or in a list.

use std::{
    collections::{BTreeMap, HashSet},
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result, key, waiting};
use rayon::prelude::*;

use super::{
    picture_labels::{self, Classes},
    picture_tree::{Picture, Tree},
    reading::{Parts, Reading},
    table,
};
use crate::{
    Dataset, TargetKind,
    dataset::{Targets, inputs::Inputs},
    formats::{foreign, picture},
    schema::{Schema, names::in_order},
};

/// The longer side that large pictures are shrunk to, unless a shape is given.
const MAX_SIDE: usize = 128;
/// The pictures whose headers decide the shape.
const PROBED: usize = 1000;

pub(super) fn read(
    reading: &mut Reading,
    folder: &Path,
    entries: &[PathBuf],
) -> Result<Option<Parts>> {
    let mut others = Vec::new();
    let tree = Tree::scan(folder, 0, reading.rules.are_of_first_release(), &mut others)?;
    let Some(found) = picture_labels::sort(reading, &tree, &others, entries)? else {
        return Ok(None);
    };
    let taken = found.0.iter().flatten().flat_map(|(_, classes)| classes.values().flatten());
    let taken = HashSet::<_>::from_iter(taken.map(|(path, _)| path));
    let pictures = tree.all().into_iter().map(|(path, _)| path);
    let has_lists = !reading.used.is_empty();
    let unused = others.iter().filter(|path| !(has_lists && table::is_table(path)));
    let left = Vec::from_iter(unused.chain(pictures.filter(|path| !taken.contains(path))));
    if let Some(first) = left.first() {
        let count = left.len();
        reading
            .remark(format!("left out {count} that are no pictures of a class, such as {first:?}"));
    }
    if let Some(error) = others.iter().find_map(|path| foreign::picture(path)) {
        reading.warn(format!("pictures are left out, such as {error}"));
    }

    let parts =
        reading.parts(found, |_, _, classes| Ok(Some(classes).filter(|all| !all.is_empty())))?;
    let shape = sample_shape(reading, folder, &Vec::from_iter(parts.main.values().flatten()))?;
    let names = in_order(parts.iter().flat_map(Classes::keys).map(String::as_str));
    let numbers: Option<Vec<f32>> =
        names.iter().map(|name| name.parse().ok().filter(|n: &f32| n.is_finite())).collect();
    let kind = reading.kind();
    let is_measured =
        |numbers: &[f32]| has_lists && numbers.iter().any(|number| number.fract() != 0.0);
    let numbers =
        numbers.filter(|all| kind.map_or(is_measured(all), |kind| kind == TargetKind::Regression));
    if numbers.is_none() && has_lists {
        doubt_about_labels(&parts.main).into_iter().for_each(|doubt| reading.warn(doubt));
    }
    let schema = Schema::new(&shape, TargetKind::Classification, names);
    parts.try_map(|classes| Ok(dataset(classes, &schema, numbers.as_deref()))).map(Some)
}

/// A list may hold other labels than one class for each picture.
fn doubt_about_labels(classes: &Classes) -> Option<String> {
    if classes.len() > 20 && classes.values().all(|files| files.len() < 3) {
        return Some(format!(
            "hardly any two pictures have one label; for measurements, give {}",
            key("data.task").to("regression")
        ));
    }
    let is_several = |label: &&String| {
        label.split([' ', ',', ';', '|']).any(|part| part != *label && classes.contains_key(part))
    };
    let label = classes.keys().find(is_several)?;
    Some(format!("{label:?} looks like several labels, and is read as one class"))
}

/// The shape that is given or that the first weights have, or else that of the `pictures`.
pub(super) fn sample_shape(
    reading: &Reading,
    folder: &Path,
    pictures: &[&Picture],
) -> Result<Vec<usize>> {
    let known = reading
        .start
        .map(|start| &start.input_shape[..])
        .filter(|shape| picture::check_shape(shape).is_ok());
    let shape = reading
        .shape()
        .or(known)
        .map_or_else(|| common_shape(pictures), |shape| Ok(shape.to_vec()))?;
    picture::check_shape(&shape).map_err(|problem| Error::file(folder, problem))?;
    Ok(shape)
}

/// The shape of a sample: in colour if any picture is, and of the most common size.
fn common_shape(all: &[&Picture]) -> Result<Vec<usize>> {
    let probed =
        all.par_iter().step_by(all.len().div_ceil(PROBED)).map(|(path, _)| picture::shape(path));
    let (mut channels, mut counts) = (1, BTreeMap::new());
    for shape in waiting(|| Vec::from_par_iter(probed)) {
        let [own, height, width] = shape?;
        channels = own.max(channels);
        *counts.entry([height, width]).or_insert(0) += 1;
    }
    let (size, _) = counts.into_iter().max_by_key(|(_, count)| *count).expect("there is a picture");
    let longer = size[0].max(size[1]).max(MAX_SIDE);
    let [height, width] = size.map(|side| (side * MAX_SIDE / longer).max(1));
    Ok(vec![channels, height, width])
}

/// The classes take turns, so that the first few samples are of all of them.
///
/// With the `numbers` that their names stand for, it is a regression.
fn dataset(mut classes: Classes, schema: &Schema, numbers: Option<&[f32]>) -> Dataset {
    let mut samples = Vec::new();
    for (label, name) in schema.classes.iter().enumerate() {
        samples.extend(
            classes
                .remove(name)
                .into_iter()
                .flatten()
                .enumerate()
                .map(|(turn, file)| (turn, label, file)),
        );
    }
    samples.sort_unstable();
    let (labels, files): (Vec<_>, Vec<_>) =
        samples.into_iter().map(|(_, label, file)| (label, file)).unzip();
    let (targets, schema) = match numbers {
        Some(numbers) => (
            Targets::Rows(labels.into_iter().map(|label| numbers[label]).collect()),
            Schema::new(&schema.input_shape, TargetKind::Regression, vec!["0".into()]),
        ),
        None => (Targets::Labels(labels), schema.clone()),
    };
    Dataset::from_parts(Inputs::Pictures(files.into()), targets, schema)
}
