//! Pictures or films with a mask for each picture.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    path::Path,
};

use feedbacknets_core::{Error, Result, waiting};
use rayon::prelude::*;

use super::{
    Labelled,
    pattern::Field,
    samples::{File, Sample},
    shape::{self, Stored},
    tree::{MASKS, PICTURES},
};
use crate::{
    Per, TargetKind,
    dataset::inputs::Inputs,
    formats::picture,
    readers::{
        entries::{Entry, extension},
        parts::{Found, Role},
        placed::{self, Placed},
        reading::{Parts, Reading},
    },
    schema::{grid::Grid, names::has_word},
};

/// Of more classes than this that only ever fill thin lines, some are likely made by resizing.
const MAX_THIN: usize = 8;

pub(super) fn read(
    reading: &mut Reading,
    folder: &Path,
    Found(found): Found<Vec<Labelled>>,
    masks: &[File],
) -> Result<Parts> {
    if let Some(kind) = reading.kind().filter(|kind| *kind != TargetKind::Classification) {
        return Err(Error::file(
            folder,
            format!("masks give classes, and no targets for {kind}; save those as arrays"),
        ));
    }
    let mut paired = [None, None, None];
    for (place, (name, all)) in
        paired.iter_mut().zip(found).filter_map(|(place, part)| Some((place, part?)))
    {
        let mut samples = Vec::from_iter(all.into_iter().map(|(sample, _)| sample));
        samples.sort_by_cached_key(plain_name);
        let own = of_samples(&samples, masks)?;
        reading.claim(samples.iter().flat_map(|own| &own.files).map(|file| &file.entry.path));
        reading.claim(own.iter().flatten().flatten().map(|mask| &mask.path));
        *place = Some((name, own.map(|own| (samples, own))));
    }
    let parts = reading.parts(Found(paired), |_, _, own| Ok(own))?;
    let frame = shape::of_samples(reading, folder, &Vec::from_iter(&parts.main.0))?;
    let (mut extras, mut solid, mut all) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
    let mut counts = Vec::new();
    let parts = parts.try_map(|(samples, masks)| {
        let pairs = samples.iter().flat_map(|own| &own.files).zip(masks.iter().flatten());
        let classes = Vec::from_iter(pairs)
            .into_par_iter()
            .map(|(picture, mask)| classes_in(&picture.entry.path, &mask.path, &frame[1..]));
        let mut numbers = BTreeSet::new();
        for own in waiting(|| Vec::from_par_iter(classes)) {
            let [any, broad] = own?;
            numbers.extend(any.into_iter().filter(|own| Some(*own as f32) != reading.ignored()));
            solid.extend(broad);
        }
        counts.push((numbers.len(), &masks[0][0].name));
        all.extend(numbers.iter().copied());
        let mut stored = Stored::of_pictures(reading, &Vec::from_iter(&samples), &frame);
        let (per, frames) =
            if reading.wants_films() { (Per::Frame, stored.shape[0]) } else { (Per::Pixel, 1) };
        let grid = Grid { per, frames, places: frame[1..].to_vec(), ignored: reading.ignored() };
        let values = Stored::new(reading, masks, &frame, Inputs::Masks).inputs;
        let inputs = std::mem::replace(&mut stored.inputs, Inputs::of_floats(Vec::new()));
        let shape = [&[samples.len()], &stored.shape[..]].concat();
        extras.push(stored);
        Ok::<_, Error>((
            inputs,
            shape,
            Placed { values, are_bytes: false, grid, width: 1, numbers },
        ))
    })?;
    if let Some((count, mask)) =
        counts.into_iter().find(|(count, _)| 3 * count < all.len() || *count < 2)
    {
        reading.warn(format!(
            "the masks such as {mask:?} have only {count} of the {} classes, as if that part's answers were withheld", all.len()
        ));
    }
    let thin = all.difference(&solid).count();
    if thin > MAX_THIN.max(all.len() / 2) {
        reading.warn(format!(
            "{thin} of the {} classes are only at edges, as if the masks had been smoothed or resized; save them with one level for each class",
            all.len()
        ));
    }
    let parts =
        placed::into_datasets(reading, parts).map_err(|problem| Error::file(folder, problem))?;
    let mut extras = extras.into_iter();
    parts.try_map(|part| {
        extras.next().expect("there is one for each part").into_dataset(|_, _| Ok(part))
    })
}

/// What samples are put in order by: their path without the words for pictures and masks.
fn plain_name(sample: &Sample) -> String {
    let path = sample.files[0].entry.name.to_lowercase();
    let (folders, name) = path.rsplit_once('/').unwrap_or(("", &path));
    let name = name.rsplit_once('.').map_or(name, |(stem, _)| stem);
    let is_telling = |word: &&str| {
        word.contains(char::is_numeric) || !has_word(word, &MASKS) && !has_word(word, &PICTURES)
    };
    let separators = ['_', '-', '.', ' '];
    format!(
        "{}/{}",
        folders.replace(separators, "_"),
        Vec::from_iter(name.split(separators).filter(is_telling)).join("_")
    )
}

/// The mask of each picture of the `samples`, unless none has one.
///
/// They meet by the places that both patterns have, and by the folders that both leave open where those are needed.
fn of_samples<'a>(samples: &[Sample], masks: &[File<'a>]) -> Result<Option<Vec<Vec<&'a Entry>>>> {
    let pictures = || samples.iter().flat_map(|own| &own.files);
    let is_shared = |field| pictures().chain(masks).all(|file| file.values.get(field).is_some());
    let fields = Vec::from_iter(
        [Field::Part, Field::Class, Field::Id, Field::Frame]
            .into_iter()
            .filter(|own| is_shared(*own)),
    );
    if !fields.contains(&Field::Id) && !fields.contains(&Field::Frame) {
        return Err(Error::name(
            "target_files",
            "a picture and its mask meet by {id}, so both patterns need one",
        ));
    }
    let key = |file: &File, with_folders: bool| {
        let values = fields.iter().filter_map(|&field| match (field, file.values.get(field)?) {
            (Field::Part, name) => Some(Role::of(name).map_or(name, |role| role.word())),
            (_, value) => Some(value),
        });
        let folders = file.loose.iter().copied().filter(|_| with_folders);
        (with_folders, Vec::from_iter(values.chain(folders)).join("/").to_lowercase())
    };
    let mut index = HashMap::<_, Vec<_>>::new();
    for (mask, with_folders) in masks.iter().flat_map(|mask| [(mask, true), (mask, false)]) {
        index.entry(key(mask, with_folders)).or_default().push(mask.entry);
    }
    let candidates =
        |picture: &File| [true, false].into_iter().find_map(|own| index.get(&key(picture, own)));
    if pictures().all(|picture| candidates(picture).is_none()) {
        return Ok(None);
    }
    let mut taken = HashSet::new();
    let mut mask_of = |picture: &File| match candidates(picture).map(Vec::as_slice) {
        Some([one, other, ..]) => Err(Error::file(
            &one.path,
            format!("{} could be meant too; keep one", other.path.display()),
        )),
        Some([mask]) if extension(&mask.path).starts_with('j') => {
            Err(Error::file(&mask.path, "JPEG blurs the classes of a mask; save it as PNG"))
        }
        Some([mask]) if taken.insert(&mask.name) => Ok(*mask),
        Some([mask]) => Err(Error::file(
            &mask.path,
            format!("it is the mask of {:?}, and of another picture", picture.entry.name),
        )),
        _ => Err(Error::file(
            &picture.entry.path,
            format!("it has no mask of its name among those such as {:?}", masks[0].entry.name),
        )),
    };
    samples
        .iter()
        .map(|own| own.files.iter().map(&mut mask_of).collect())
        .collect::<Result<_>>()
        .map(Some)
}

/// The classes in a `mask` at these `sides`, and those of them that fill a square of four pixels.
fn classes_in(picture: &Path, mask: &Path, sides: &[usize]) -> Result<[BTreeSet<i64>; 2]> {
    let ((classes, own), [_, height, width]) =
        (picture::read_mask(mask, sides)?, picture::shape(picture)?);
    if own != [height, width] {
        return Err(Error::file(
            mask,
            format!("it is {own:?}, and its picture {:?}", [height, width]),
        ));
    }
    let (mut any, mut solid) = (BTreeSet::new(), BTreeSet::new());
    for (at, class) in classes.iter().enumerate() {
        any.insert(*class as i64);
        if [1, sides[1], sides[1] + 1].iter().all(|step| classes.get(at + step) == Some(class)) {
            solid.insert(*class as i64);
        }
    }
    Ok([any, solid])
}
