//! Pictures, with their classes in the names of their folders or in a list.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result};
use rayon::prelude::*;

use super::{
    Parts, Reading, label_lists, own_name,
    parts::{Found, Role},
    picture_tree::{Picture, Tree},
    table,
};
use crate::{
    data::{Dataset, Schema, TargetKind, dataset::Targets, inputs::Inputs, schema::in_order},
    formats::{Parsed, foreign, picture},
};

/// The longer side that large pictures are shrunk to, unless a shape is given.
const MAX_SIDE: usize = 128;
/// The pictures whose headers decide the shape.
const PROBED: usize = 1000;

/// The files of each class.
type Classes = BTreeMap<String, Vec<Picture>>;

pub(super) fn read(
    reading: &mut Reading,
    folder: &Path,
    entries: &[PathBuf],
) -> Result<Option<Parts>> {
    let known = if reading.is_first_release { &picture::ENDINGS[..3] } else { &picture::ENDINGS };
    let mut others = Vec::new();
    let tree = Tree::scan(folder, 0, known, &mut others)?;
    let Some(found) = sort(reading, &tree, &others, entries)? else { return Ok(None) };
    let taken = found.0.iter().flatten().flat_map(|(_, classes)| classes.values().flatten());
    let taken = HashSet::<_>::from_iter(taken.map(|(path, _)| path));
    let pictures = tree.all().into_iter().map(|(path, _)| path);
    let left = Vec::from_iter(others.iter().chain(pictures.filter(|path| !taken.contains(path))));
    if let Some(first) = left.first() {
        let count = left.len();
        reading
            .remarks
            .push(format!("left out {count} that are no pictures of a class, such as {first:?}"));
    }
    if let Some(error) = others.iter().find_map(|path| foreign::picture(path)) {
        reading.warn(format!("pictures are left out, such as {error}"));
    }

    let parts =
        reading.parts(found, |_, _, classes| Ok(Some(classes).filter(|all| !all.is_empty())))?;
    let shape =
        reading.shape().map_or_else(|| common_shape(&parts.main), |shape| Ok(shape.to_vec()))?;
    picture::check_shape(&shape).map_err(|problem| Error::file(folder, problem))?;
    let names = in_order(parts.iter().flat_map(Classes::keys).map(String::as_str));
    let numbers: Option<Vec<f32>> =
        names.iter().map(|name| name.parse().ok().filter(|n: &f32| n.is_finite())).collect();
    let kind = reading.like.map(|schema| schema.kind).or(reading.source.task);
    let numbers = numbers.filter(|_| kind == Some(TargetKind::Regression));
    let schema = Schema::new(&shape, TargetKind::Classification, names);
    if numbers.is_none()
        && schema.classes.len() > 20
        && parts.main.values().all(|files| files.len() < 3)
    {
        reading.warn(
            "hardly any two pictures have one label; for measurements, give --task regression",
        );
    }
    parts.try_map(|classes| Ok(dataset(classes, &schema, numbers.as_deref()))).map(Some)
}

/// The pictures by part and class. There are none if they only lie beside the tables of the data.
fn sort(
    reading: &mut Reading,
    tree: &Tree,
    others: &[PathBuf],
    entries: &[PathBuf],
) -> Result<Option<Found<Classes>>> {
    let mut root = tree;
    let folders = loop {
        match (root.parts().map_err(|problem| Error::file(&root.path, problem))?, &root.folders[..])
        {
            (None, [only]) if !only.folders.is_empty() && !reading.is_first_release => root = only,
            (parts, _) => break parts,
        }
    };
    let is_parted = folders.is_some();
    let Found(folders) = folders.unwrap_or_else(|| Found::whole(root.name(), root));
    let roles = [Role::Train, Role::Validation, Role::Test].into_iter().zip(folders);
    let folders = Vec::from_iter(roles.filter_map(|(role, part)| {
        let (name, part) = part?;
        let part = if reading.is_first_release { part } else { part.unwrapped() };
        let is_released = reading.is_first_release && !part.folders.is_empty();
        Some((role, name, part, part.objection().filter(|_| !is_released)))
    }));

    let wants_lists = !reading.source.target.is_empty();
    let is_settled = reading.is_first_release
        || is_parted && !wants_lists && folders.iter().all(|(.., objection)| objection.is_none());
    let pictures =
        Vec::from_iter(folders.iter().filter(|_| !is_settled).flat_map(|(role, _, part, _)| {
            part.all().into_iter().map(|picture| (picture, is_parted.then_some(*role)))
        }));
    let listed = if is_settled {
        HashMap::new()
    } else {
        label_lists::read(reading, &root.path, others, &pictures)?
    };
    if tree.is_empty() || listed.is_empty() && table::has_parts(entries) {
        return Ok(None);
    }
    let is_split_by_lists =
        !is_parted && listed.values().any(|entry| entry.role == Some(Role::Train));

    let mut found = Found([None, None, None]);
    for (role, name, part, objection) in &folders {
        let is_only_class =
            part.folders.len() == 1 && (listed.is_empty() && !is_parted || objection.is_none());
        let by_folder =
            (objection.is_none() || is_only_class) && (!wants_lists || listed.is_empty());
        let mut classes = Vec::new();
        for picture in part.all() {
            let entry = listed.get(picture.0.as_path());
            let class = match entry {
                _ if by_folder => class_folder(part, &picture.0),
                Some(entry) => {
                    reading.used = &["target", "delimiter", "encoding"];
                    let label: Parsed<_> = entry.label.clone();
                    label.map_err(|problem| Error::file(entry.list, problem))?
                }
                None => None,
            };
            let by_list = entry.and_then(|entry| Some((entry.role?, entry.list)));
            match by_list.filter(|_| is_split_by_lists || !by_folder) {
                Some((role, list)) => classes.push((role, Some(list), class, picture)),
                None if is_split_by_lists => {}
                None => classes.push((*role, None, class, picture)),
            }
        }
        if *role == Role::Train && classes.iter().all(|(_, _, class, _)| class.is_none()) {
            let remedy = "pictures need a folder for each class, or a table beside them with file names and labels";
            return Err(Error::file(
                &part.path,
                format!("{}; {remedy}", objection.as_deref().unwrap_or("it has no labels")),
            ));
        }
        if let Some(class) = part.folders.iter().find(|class| by_folder && class.folders.len() > 1)
        {
            reading.remarks.push(format!(
                "the folders inside a class, as in {:?}, count as that one class",
                class.path
            ));
        }
        if let Some(entry) =
            listed.values().next().filter(|_| by_folder && !is_parted && !is_split_by_lists)
        {
            reading.remarks.push(format!(
                "the classes are the folders; --target takes them from {:?}",
                entry.list
            ));
        }
        for (role, list, class, picture) in classes {
            let named = || (list.map_or_else(|| name.clone(), own_name), Classes::new());
            let (_, all) = found.0[role as usize].get_or_insert_with(named);
            class.into_iter().for_each(|class| all.entry(class).or_default().push(picture.clone()));
        }
    }
    Ok(Some(found))
}

fn class_folder(part: &Tree, picture: &Path) -> Option<String> {
    let folder = picture.parent()?.strip_prefix(&part.path).ok()?.iter().next()?;
    Some(folder.to_string_lossy().into_owned())
}

/// In colour if any picture is, and of the most common size.
fn common_shape(classes: &Classes) -> Result<Vec<usize>> {
    let all = Vec::from_iter(classes.values().flatten());
    let probed =
        all.par_iter().step_by(all.len().div_ceil(PROBED)).map(|(path, _)| picture::shape(path));
    let (mut channels, mut counts) = (1, BTreeMap::new());
    for shape in Vec::from_par_iter(probed) {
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
    let (labels, files): (Vec<_>, _) =
        samples.into_iter().map(|(_, label, file)| (label, file)).unzip();
    let (targets, schema) = match numbers {
        Some(numbers) => (
            Targets::Rows(labels.into_iter().map(|label| numbers[label]).collect()),
            Schema::new(&schema.input_shape, TargetKind::Regression, vec!["0".into()]),
        ),
        None => (Targets::Labels(labels), schema.clone()),
    };
    Dataset::from_parts(Inputs::Pictures(files), targets, schema)
}
