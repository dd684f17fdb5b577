//! Arrays such as `x_train` and `test_labels`, in an npz file or as npy files in a folder.

use std::path::{Path, PathBuf};

use feedbacknets_core::{Error, Result, text::listed};

use super::{
    EXPECTED, Parts, Reading,
    arrays::{self, Part},
    extension, own_name,
    parts::{Found, Role, has_word},
};
use crate::{
    files,
    formats::{
        Array,
        npy::{self, Archive},
    },
};

const INPUTS: [&str; 9] =
    ["x", "images", "image", "imgs", "inputs", "input", "features", "data", "samples"];
const TARGETS: [&str; 5] = ["y", "labels", "label", "targets", "target"];

pub(super) fn read_npz(reading: &mut Reading, path: &Path) -> Result<Parts> {
    let archive = Archive::open(files::open(path)?.0);
    let mut archive =
        archive.map_err(|problem| Error::file(path, format!("{problem}; {EXPECTED}")))?;
    let names = archive.names();
    let array = |name: &str| archive.array(name).map_err(|problem| Error::file(path, problem));
    read(reading, path, &names, array)?.ok_or_else(|| lacks(path, "x_train", &names))
}

pub(super) fn read_folder(
    reading: &mut Reading,
    folder: &Path,
    entries: &[PathBuf],
) -> Result<Option<Parts>> {
    let arrays = entries.iter().filter(|path| extension(path) == "npy");
    read(reading, folder, &Vec::from_iter(arrays.map(|path| own_name(path))), |name| {
        let path = folder.join(name);
        npy::read(files::open(&path)?.0).map_err(|problem| Error::file(&path, problem))
    })
}

fn read(
    reading: &mut Reading,
    path: &Path,
    names: &[String],
    mut array: impl FnMut(&str) -> Result<Array>,
) -> Result<Option<Parts>> {
    // `x_train` wins over `x_train_raw` and `train_data`.
    let find = |role: Option<Role>, words: &[&str]| {
        let is_meant = |name: &&String| {
            Role::of(name) == role
                && has_word(name, words)
                && (words == TARGETS || !has_word(name, &TARGETS))
        };
        let mut meant = Vec::from_iter(names.iter().filter(is_meant));
        let plain = format!("{}_{}", words[0], role.map_or("", Role::word));
        let is_plain = |name: &&String| name.to_lowercase().trim_end_matches(".npy") == plain;
        if meant.iter().any(is_plain) {
            meant.retain(is_plain);
        }
        match meant[..] {
            [first, second, ..] => Err(Error::file(
                path,
                format!("both {first:?} and {second:?} could be meant; call one {plain}"),
            )),
            _ => Ok(meant.pop()),
        }
    };
    let part = |role| Ok::<_, Error>(find(role, &INPUTS)?.map(|name| (name.clone(), (role, name))));
    let mut found = [None, None, None];
    for role in Role::ALL {
        found[role as usize] = part(Some(role))?;
        if found[role as usize].is_none() && find(Some(role), &TARGETS)?.is_some() {
            return Err(lacks(path, &format!("x_{}", role.word()), names));
        }
    }
    if found.iter().all(Option::is_none) {
        found[0] = find(None, &TARGETS)?.and(part(None)?);
        if found[0].is_none() {
            return Ok(None);
        }
    }
    let parts =
        reading.parts(Found(found), |_, role, (named, inputs)| match find(named, &TARGETS)? {
            Some(labels) => {
                Ok(Some(Part { name: role.word(), inputs: array(inputs)?, labels: array(labels)? }))
            }
            None if role == Role::Train => Err(lacks(path, "y_train", names)),
            None => Ok(None),
        })?;
    arrays::into_datasets(reading, parts).map(Some).map_err(|problem| Error::file(path, problem))
}

fn lacks(path: &Path, wanted: &str, names: &[String]) -> Error {
    let names = listed(names.iter().map(|name| format!("{name:?}")));
    Error::file(path, format!("it has no array {wanted}; its arrays are {names}"))
}
