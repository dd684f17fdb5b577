//! The batches of CIFAR-10 and CIFAR-100, binary or pickled.

use std::path::{Path, PathBuf};

use feedbacknets_core::{Error, Result, text::listed};

use super::{
    arrays::{self, Part},
    entries::{name, own_name},
    parts::Found,
    reading::{Parts, Reading},
};
use crate::{
    Dataset,
    access::files,
    formats::{Array, Pickle, Values},
};

const IMAGE: usize = 3 * 32 * 32;
const MAX_BYTES: u64 = 1 << 34;

pub(super) fn read(
    reading: &mut Reading,
    folder: &Path,
    entries: &[PathBuf],
) -> Result<Option<Parts>> {
    let matching = |is_meant: fn(&str) -> bool| {
        Some(Vec::from_iter(entries.iter().filter(|path| is_meant(&name(path))).cloned()))
            .filter(|paths| !paths.is_empty())
            .map(|paths| (listed(paths.iter().map(|path| own_name(path))), paths))
    };
    let train = matching(|name| {
        name == "train.bin" || name.starts_with("data_batch") && name.ends_with(".bin")
    });
    let mut found =
        Found([train, None, matching(|name| name == "test.bin" || name == "test_batch.bin")]);
    if found.len() == 0 && entries.iter().any(|path| is_pickled(path)) {
        let train = matching(|name| {
            name == "train" || name.starts_with("data_batch") && !name.contains('.')
        });
        found = Found([train, None, matching(|name| name == "test" || name == "test_batch")]);
    }
    (found.len() > 0).then(|| read_parts(reading, folder, found)).transpose()
}

/// Whether it is named as a pickled batch is.
pub(super) fn is_pickled(path: &Path) -> bool {
    let own = name(path);
    let is_named =
        ["train", "test", "test_batch"].contains(&&*own) || own.starts_with("data_batch");
    is_named && !own.contains('.') && path.is_file()
}

fn unpickled(path: &Path) -> Result<Pickle> {
    let pickle = Pickle::with_arrays(&mut files::open(path)?.0);
    pickle.ok_or_else(|| {
        Error::file(path, "this is not a whole pickle, as CIFAR's batches for Python are")
    })
}

pub(super) fn read_batch(reading: &mut Reading, path: &Path) -> Result<Parts> {
    let found = Found::whole(own_name(path), vec![path.to_owned()]);
    read_parts(reading, path.parent().unwrap_or(path), found)
}

fn part(part: &'static str, paths: &[PathBuf]) -> Result<Part> {
    let (mut pixels, mut labels) = (Vec::<u8>::new(), Vec::new());
    // The files are read into the place where their pixels stay.
    let lens =
        paths.iter().filter_map(|path| path.metadata().ok()).map(|file| file.len().min(MAX_BYTES));
    pixels.try_reserve_exact(lens.sum::<u64>() as usize).ok();
    for path in paths {
        if is_pickled(path) {
            let pickle = unpickled(path)?;
            let own = pickle.numbers("fine_labels").or_else(|| pickle.numbers("labels"));
            let own = own.and_then(|all| {
                all.into_iter().map(|label| u8::try_from(label).ok()).collect::<Option<Vec<_>>>()
            });
            let both =
                pickle.bytes("data").zip(own).filter(|(all, own)| all.len() == IMAGE * own.len());
            let (all, own) = both.ok_or_else(|| Error::file(path, "it has no `data` with 3072 bytes for each of its `labels`, as CIFAR's batches have"))?;
            pixels.extend(all);
            labels.extend(own);
            continue;
        }
        // CIFAR-100 has a coarse label before the fine one.
        let before = if ["train.bin", "test.bin"].contains(&&*name(path)) { 2 } else { 1 };
        let start = pixels.len();
        let len = files::append(path, MAX_BYTES, &mut pixels)?;
        if len == 0 || !len.is_multiple_of(before + IMAGE) {
            let problem = format!(
                "this is not a whole CIFAR batch: its {len} bytes are not records of {}",
                before + IMAGE
            );
            return Err(Error::file(path, problem));
        }
        labels.extend(pixels[start..].chunks(before + IMAGE).map(|record| record[before - 1]));
        let records = len / (before + IMAGE);
        for record in 0..records {
            let image = start + record * (before + IMAGE) + before;
            pixels.copy_within(image..image + IMAGE, start + record * IMAGE);
        }
        pixels.truncate(start + records * IMAGE);
    }
    let inputs = Array { shape: vec![labels.len(), 3, 32, 32], values: Values::Bytes(pixels) };
    Ok(Part {
        others: Default::default(),
        name: part,
        inputs: inputs.into(),
        labels: Some(Array { shape: vec![labels.len()], values: Values::Bytes(labels) }.into()),
    })
}

/// The data sets, with the names of their classes if `folder` lists them and the model is not known to use numbers.
fn read_parts(reading: &mut Reading, folder: &Path, found: Found<Vec<PathBuf>>) -> Result<Parts> {
    reading.claim(found.0.iter().flatten().flat_map(|(_, paths)| paths));
    let parts = reading.parts(found, |_, role, paths| part(role.word(), &paths).map(Some))?;
    let parts =
        arrays::into_datasets(reading, parts).map_err(|problem| Error::file(folder, problem))?;
    let has_numbers = reading
        .like
        .is_some_and(|schema| schema.classes.iter().all(|class| class.parse::<u8>().is_ok()));
    let lists = ["batches.meta.txt", "fine_label_names.txt", "batches.meta", "meta"]
        .map(|name| folder.join(name));
    reading.claim(lists.iter().cloned().chain([folder.join("coarse_label_names.txt")]));
    let Some(list) = lists.iter().find(|list| list.is_file() && !has_numbers) else {
        return Ok(parts);
    };
    let text = match list.extension().is_some_and(|own| own == "txt") {
        true => String::from_utf8_lossy(&files::read(list, 1 << 20)?).into_owned(),
        false => {
            let pickle = unpickled(list)?;
            pickle
                .names("fine_label_names")
                .or_else(|| pickle.names("label_names"))
                .unwrap_or_default()
                .join("\n")
        }
    };
    let names = Vec::from_iter(
        text.trim_start_matches('\u{feff}').lines().map(str::trim).filter(|name| !name.is_empty()),
    );
    let named = |mut data: Dataset| {
        for class in &mut data.schema.classes {
            let name = class.parse().ok().and_then(|label: usize| names.get(label));
            *class = name
                .ok_or_else(|| Error::file(list, format!("it has no name for the label {class}")))?
                .to_string();
        }
        Ok::<_, Error>(data)
    };
    parts.try_map(named)
}
