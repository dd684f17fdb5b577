//! Arrays such as `x_train` and `test_labels`, in an npz file or as npy files in a folder.

use std::{
    collections::BTreeMap,
    io::Read,
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result, Tensor, TensorMap, text::listed};

use super::{
    arrays::{self, Part},
    entries::{extension, folder_of, list, own_name},
    parts::{Found, Role},
    reading::{EXPECTED, Parts, Reading},
};
use crate::{
    Arrays,
    access::files,
    batch::{LENGTHS, WEIGHTS},
    formats::{
        Held, Parsed,
        npy::{self, Archive},
    },
    schema::names::{has_word, words},
};

pub(super) const INPUTS: [&str; 9] =
    ["x", "images", "image", "imgs", "inputs", "input", "features", "data", "samples"];
/// A folder of more has a file for each sample.
const MAX_ARCHIVES: usize = 64;
pub(super) const TARGETS: [&str; 5] = ["y", "labels", "label", "targets", "target"];

pub(super) fn read_npz(reading: &mut Reading, path: &Path) -> Result<Parts> {
    let archive = Archive::open(files::open(path)?.0);
    let mut archive =
        archive.map_err(|problem| Error::file(path, format!("{problem}; {EXPECTED}")))?;
    let names = archive.names();
    let array =
        |name: &str| archive.array(name, path).map_err(|problem| Error::file(path, problem));
    read(reading, path, &names, array)?.ok_or_else(|| lacks(path, "x_train", &names))
}

pub(super) fn read_lent(reading: &mut Reading, path: &Path, arrays: &Arrays) -> Result<Parts> {
    let names = Vec::from_iter(arrays.arrays.keys().cloned());
    read(reading, path, &names, |name| Ok(arrays.held(name)))?
        .ok_or_else(|| lacks(path, "x_train", &names))
}

pub(super) fn read_folder(
    reading: &mut Reading,
    folder: &Path,
    entries: &[PathBuf],
) -> Result<Option<Parts>> {
    let arrays = entries.iter().filter(|path| extension(path) == "npy");
    let names = Vec::from_iter(arrays.map(|path| own_name(path)));
    // Beside folders, arrays under other names are what someone made of the data.
    let is_plain = |name: &String| ["x_train.npy", "x_test.npy"].contains(&&*name.to_lowercase());
    let has_targets =
        !reading.rules.are_of_first_release() && names.iter().any(|name| has_word(name, &TARGETS));
    if !has_targets && !names.iter().any(is_plain) && entries.iter().any(|path| path.is_dir()) {
        return Ok(None);
    }
    let parts = read(reading, folder, &names, |name| hold(&folder.join(name)))?;
    reading.claim(names.iter().filter(|_| parts.is_some()).map(|name| folder.join(name)));
    Ok(parts)
}

/// The arrays in a folder's npz files. Each goes by its file's name, and by its own if the file has several.
pub(super) fn read_archives(
    reading: &mut Reading,
    folder: &Path,
    entries: &[PathBuf],
) -> Result<Option<Parts>> {
    let open = |path: &Path| {
        Archive::open(files::open(path)?.0).map_err(|problem| Error::file(path, problem))
    };
    let mut all = BTreeMap::new();
    let archives = Vec::from_iter(entries.iter().filter(|path| extension(path) == "npz"));
    for &path in archives.iter().filter(|_| archives.len() <= MAX_ARCHIVES) {
        let (stem, names) = (own_name(&path.with_extension("")), open(path)?.names());
        let role = Role::of(&stem).map(Role::word);
        for own in &names {
            let name = match role.filter(|_| Role::of(own).is_none()) {
                _ if names.len() == 1 => stem.clone(),
                Some(role) if Role::of(&stem.to_lowercase().replace(role, "")).is_none() => {
                    format!("{own}_{role}")
                }
                _ => own.clone(),
            };
            if let Some((other, _)) = all.insert(name, (path, own.clone())) {
                return Err(Error::file(
                    path,
                    format!("{} could be meant too; name one of them", other.display()),
                ));
            }
        }
    }
    let array = |name: &str| {
        let (path, own) = &all[name];
        open(path)?.array(own, path).map_err(|problem| Error::file(path, problem))
    };
    let parts = read(reading, folder, &Vec::from_iter(all.keys().cloned()), array)?;
    reading.claim(archives.iter().filter(|_| parts.is_some()));
    Ok(parts)
}

/// One array of inputs, with the only array of labels for it in its folder.
pub(super) fn read_beside_labels(reading: &mut Reading, path: &Path) -> Result<Parts> {
    let (own, entries) = (own_name(path), list(folder_of(path))?);
    let others =
        entries.iter().filter(|other| extension(other) == "npy").map(|other| own_name(other));
    let others = Vec::from_iter(others.filter(|other| *other != own && has_word(other, &TARGETS)));
    let labels = match &others[..] {
        [only] if Role::of(only).is_none() => Some(only),
        _ => {
            find(&others, Role::of(&own), &TARGETS).map_err(|problem| Error::file(path, problem))?
        }
    };
    let lack = "one array has no labels; put labels.npy beside it, or give a folder with x_train.npy and y_train.npy, or an npz file";
    let labels = labels.ok_or_else(|| Error::file(path, lack))?;
    reading.remark(format!("the labels are those in {labels:?}"));
    read_one(reading, path, Some(&path.with_file_name(labels)))
}

/// One array of inputs, for a task that needs no labels.
pub(super) fn read_npy(reading: &mut Reading, path: &Path) -> Result<Parts> {
    read_one(reading, path, None)
}

fn read_one(reading: &mut Reading, path: &Path, labels: Option<&Path>) -> Result<Parts> {
    let part = |_: &mut Reading, role: Role, path| {
        Ok(Some(Part {
            name: role.word(),
            inputs: hold(path)?,
            labels: labels.map(hold).transpose()?,
            others: TensorMap::new(),
        }))
    };
    let parts = reading.parts(Found::whole(own_name(path), path), part)?;
    arrays::into_datasets(reading, parts).map_err(|problem| Error::file(path, problem))
}

fn hold(path: &Path) -> Result<Held> {
    let (file, len) = files::open(path)?;
    npy::hold(&mut file.take(len), Some((path, len))).map_err(|problem| Error::file(path, problem))
}

fn read(
    reading: &mut Reading,
    path: &Path,
    names: &[String],
    mut array: impl FnMut(&str) -> Result<Held>,
) -> Result<Option<Parts>> {
    let find = |role, kinds: &[&str]| {
        find(names, role, kinds).map_err(|problem| Error::file(path, problem))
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
        let has_answers = reading.needs_no_labels() || find(None, &TARGETS)?.is_some();
        found[0] = if has_answers { part(None)? } else { None };
        if found[0].is_none() {
            return Ok(None);
        }
    }
    let mut meant = Vec::new();
    for (_, (role, inputs)) in found.iter().flatten() {
        meant.extend(find(*role, &TARGETS)?.into_iter().chain([*inputs]));
    }
    let roles = Vec::from_iter(found.iter().flatten().map(|(_, (role, _))| *role));
    let is_kept = |name: &&String| {
        let is_extra =
            reading.rules.take_extras() && [LENGTHS, WEIGHTS].contains(&&*without_part(name));
        (reading.source.keeps_others || is_extra) && roles.contains(&Role::of(name))
    };
    let (others, unused): (Vec<_>, Vec<_>) =
        names.iter().filter(|name| !meant.contains(name)).partition(is_kept);
    if !unused.is_empty() {
        let unused = listed(unused.iter().map(|name| format!("{name:?}")));
        reading.warn(format!(
            "these arrays are no inputs or targets of a part, and are left out: {unused}"
        ));
    }
    let parts = reading.parts(Found(found), |reading, role, (named, inputs)| {
        let labels = match find(named, &TARGETS)? {
            unused if reading.needs_no_labels() => {
                if let Some(name) = unused.filter(|_| role == Role::Train) {
                    reading.remark(format!("the task needs no labels, so {name:?} is left out"));
                }
                None
            }
            Some(labels) => Some(labels),
            None if role == Role::Train => return Err(lacks(path, "y_train", names)),
            None => return Ok(None),
        };
        let inputs = array(inputs)?;
        let other = |name: &&String| {
            let own = array(name)?.into_array().map_err(|problem| Error::file(path, problem))?;
            Ok((without_part(name), Tensor::new(own.values.into_numbers(), own.shape)?))
        };
        let others = others.iter().filter(|name| Role::of(name) == named).map(other);
        let others = others.collect::<Result<_>>()?;
        Ok(Some(Part {
            name: role.word(),
            inputs,
            others,
            labels: labels.map(|name| array(name)).transpose()?,
        }))
    })?;
    arrays::into_datasets(reading, parts).map(Some).map_err(|problem| Error::file(path, problem))
}

/// What a batch calls a further array: `weights_train.npy` is `weights`.
fn without_part(name: &str) -> String {
    let words = name.trim_end_matches(".npy").split('_').filter(|word| Role::of(word).is_none());
    Vec::from_iter(words).join("_")
}

/// The array with one of `kinds` in its name. The plainest wins: `x_train` over `train_data` over `x_train_raw`.
pub(super) fn find<'a>(
    names: &'a [String],
    role: Option<Role>,
    kinds: &[&str],
) -> Parsed<Option<&'a String>> {
    let rank = |name: &'a String| {
        // `Xtrain` is two words.
        let (first, rest) = name.split_at_checked(1)?;
        let is_joined =
            "xXyY".contains(first) && Role::of(name).is_none() && Role::of(rest).is_some();
        let spaced = if is_joined { format!("{first}_{rest}") } else { name.clone() };
        let kind = kinds.iter().position(|kind| has_word(&spaced, &[kind]))?;
        let is_meant =
            Role::of(&spaced) == role && (kinds == TARGETS || !has_word(&spaced, &TARGETS));
        is_meant.then(|| ((words(&spaced).len(), kind), name))
    };
    let mut meant = Vec::from_iter(names.iter().filter_map(rank));
    meant.sort();
    match meant[..] {
        [(best, first), (next, second), ..] if best == next => {
            Err(format!("both {first:?} and {second:?} could be meant; keep one"))
        }
        _ => Ok(meant.first().map(|(_, name)| *name)),
    }
}

fn lacks(path: &Path, wanted: &str, names: &[String]) -> Error {
    let names = listed(names.iter().map(|name| format!("{name:?}")));
    Error::file(
        path,
        format!(
            "it has no array {wanted}; its arrays are {names}, and x_train, y_train, x_test and y_test are expected"
        ),
    )
}
