//! Pictures with a mask for each, as in `images/a.jpg` and `masks/a.png`.
//!
//! The parts may lie above those two folders, or inside both.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result, waiting};
use rayon::prelude::*;

use super::{
    entries::{extension, list, own_name},
    image_folder,
    parts::Found,
    picture_tree::{MASKS, PICTURES, Picture, Tree},
    placed::{self, Placed},
    reading::{Parts, Reading},
};
use crate::{
    Per, TargetKind,
    dataset::inputs::Inputs,
    formats::picture,
    schema::{
        grid::Grid,
        names::{has_word, words},
    },
};

pub(super) fn read(
    reading: &mut Reading,
    folder: &Path,
    entries: &[PathBuf],
) -> Result<Option<Parts>> {
    if reading.per() != Some(Per::Pixel)
        || reading.kind().unwrap_or_default() != TargetKind::Classification
    {
        return Ok(None);
    }
    let named = |path: &Path| -> Result<Vec<_>> {
        Ok(Vec::from_iter(
            list(path)?
                .into_iter()
                .filter(|path| path.is_dir())
                .map(|path| (own_name(&path), path)),
        ))
    };
    let among = |folders| Found::among(folders).map_err(|problem| Error::file(folder, problem));
    let found = match pair(entries) {
        Some([pictures, masks]) => {
            let inside = named(&pictures)?
                .into_iter()
                .map(|(name, own)| (name.clone(), [own, masks.join(name)]));
            let parts = among(Vec::from_iter(inside))?;
            if parts.len() > 0 { parts } else { Found::whole(own_name(folder), [pictures, masks]) }
        }
        None => {
            let pairs = named(folder)?
                .into_iter()
                .map(|(name, part)| Ok(pair(&list(&part)?).map(|pair| (name, pair))));
            among(pairs.filter_map(Result::transpose).collect::<Result<_>>()?)?
        }
    };
    if found.len() == 0 {
        return Ok(None);
    }
    let parts = reading.parts(found, |_, _, [pictures, masks]| {
        masks.is_dir().then(|| matched(&pictures, &masks)).transpose()
    })?;
    let shape = image_folder::sample_shape(reading, folder, &Vec::from_iter(&parts.main.0))?;
    let grid = Grid {
        per: Per::Pixel,
        frames: 1,
        places: shape[1..].to_vec(),
        ignored: reading.ignored(),
    };
    let parts = parts.try_map(|(pictures, masks)| {
        let numbers = pictures
            .par_iter()
            .zip(&masks)
            .map(|(picture, mask)| classes_in(&picture.0, &mask.0, &grid));
        let numbers = waiting(|| Vec::from_par_iter(numbers))
            .into_iter()
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .flatten()
            .collect();
        let (len, grid) = (pictures.len(), grid.clone());
        let targets = Placed {
            values: Inputs::Masks(masks.into()),
            are_bytes: false,
            grid,
            width: 1,
            numbers,
        };
        Ok::<_, Error>((Inputs::Pictures(pictures.into()), [&[len], &shape[..]].concat(), targets))
    })?;
    placed::into_datasets(reading, parts).map(Some).map_err(|problem| Error::file(folder, problem))
}

/// The folder of pictures and that of masks.
fn pair(entries: &[PathBuf]) -> Option<[PathBuf; 2]> {
    let folders = || entries.iter().filter(|path| path.is_dir());
    let masks = folders().find(|path| has_word(&own_name(path), &MASKS))?;
    let pictures = folders().find(|path| *path != masks && has_word(&own_name(path), &PICTURES))?;
    Some([pictures.clone(), masks.clone()])
}

/// A mask has its picture's name, with any ending and perhaps a word such as `_mask`.
fn matched(pictures: &Path, masks: &Path) -> Result<(Vec<Picture>, Vec<Picture>)> {
    let by_name = |folder: &Path| {
        let mut all = BTreeMap::new();
        for file in Tree::scan(folder, 0, false, &mut Vec::new())?.all() {
            let name = file.0.strip_prefix(folder).unwrap_or(&file.0).with_extension("");
            let name = name.to_string_lossy().to_lowercase();
            let is_telling = |part: &&str| {
                !words(part)
                    .iter()
                    .any(|word| MASKS.contains(&&**word) || PICTURES.contains(&&**word))
            };
            let key = Vec::from_iter(
                name.split(['_', '-', '.', ' '])
                    .filter(|part| part.contains(char::is_numeric) || is_telling(part)),
            )
            .join("_");
            if let Some((other, _)) = all.insert(key, file.clone()) {
                return Err(Error::file(
                    &file.0,
                    format!("{} could be meant too; keep one", other.display()),
                ));
            }
        }
        Ok(all)
    };
    let (own, mut others) = (by_name(pictures)?, by_name(masks)?);
    if own.is_empty() {
        return Err(Error::file(pictures, "it has no pictures"));
    }
    let pairs = own.into_iter().map(|(name, picture)| match others.remove(&name) {
        Some((mask, _)) if extension(&mask).starts_with('j') => {
            Err(Error::file(&mask, "JPEG blurs the classes of a mask; save it as PNG"))
        }
        Some(mask) => Ok((picture, mask)),
        None => Err(Error::file(
            &picture.0,
            format!("it has no mask of its name in {}", masks.display()),
        )),
    });
    pairs.collect()
}

fn classes_in(picture: &Path, mask: &Path, grid: &Grid) -> Result<BTreeSet<i64>> {
    let ((classes, sides), [_, height, width]) =
        (picture::read_mask(mask, &grid.places)?, picture::shape(picture)?);
    if sides != [height, width] {
        return Err(Error::file(
            mask,
            format!("it is {sides:?}, and its picture {:?}", [height, width]),
        ));
    }
    Ok(classes
        .into_iter()
        .filter(|&class| Some(class) != grid.ignored)
        .map(|class| class as i64)
        .collect())
}
